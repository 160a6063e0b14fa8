"""One count of finished hours, over a study's stages and scenarios."""

from __future__ import annotations

from gridtoll.market.settings import Model
from gridtoll.support.arrays import OnProgress

# What a coupled hour counts for once it is scheduled. Its block makes up the rest.
_SCHEDULED_SHARE = {"dc": 0.75, "dc_losses": 0.2, "ac": 0.1}


class Progress:
    def __init__(
        self, on_progress: OnProgress | None, model: Model, scheduled: list[int | None]
    ) -> None:
        """By study, the periods already scheduled, or `None` if its hours are independent."""
        self._on_progress = on_progress
        self._share = [0 if done is None else _SCHEDULED_SHARE[model] for done in scheduled]
        self._scheduled = [done or 0 for done in scheduled]
        self.in_blocks = [0] * len(scheduled)

    def scheduled(self, study: int, done: int) -> None:
        self._scheduled[study] = done
        self.report(study)

    def report(self, study: int, more: int = 0) -> None:
        """With `more` periods of a block that is not finished."""
        if self._on_progress is None:
            return
        stages = zip(self._share, self._scheduled, self.in_blocks, strict=True)
        done = sum(share * first + (1 - share) * second for share, first, second in stages)
        self._on_progress(round(done + (1 - self._share[study]) * more))
