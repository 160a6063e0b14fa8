"""One count of finished hours, over a study's stages and scenarios."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import partial

from gridtoll.study.plan import Options
from gridtoll.support.arrays import OnProgress
from gridtoll.support.progress import tracking
from gridtoll.support.threads import stop_if_cancelled

# What a coupled hour counts for once it is scheduled. The passes over its block make up the rest.
_SCHEDULED_SHARE = {"dc": 0.75, "dc_losses": 0.4, "ac": 0.1}
# Of that rest, what the pass that finds the rent counts for.
_INCOME_SHARE = 0.3


class Progress:
    """Any thread may count. The caller hears of it on its own."""

    def __init__(self, options: Options, is_coupled: list[bool]) -> None:
        """`is_coupled` is by study."""
        self._shares = []
        for own in is_coupled:
            scheduled = _SCHEDULED_SHARE[options.dispatch.model] * own
            income = (1 - scheduled) * _INCOME_SHARE * options.credit_rent
            self._shares.append(
                {"schedule": scheduled, "income": income, "blocks": 1 - scheduled - income}
            )
        self._counts: dict[Hashable, float] = {}
        self._caller = threading.get_ident()
        self._tell: OnProgress = lambda done: None

    def counter(self, study: int, stage: str, part: int = 0) -> OnProgress:
        """Takes the periods that are finished of a block in one pass, or of a schedule."""
        return partial(self._count, (study, stage, part), self._shares[study][stage])

    def _count(self, key: Hashable, share: float, done: int) -> None:
        stop_if_cancelled()
        self._counts[key] = max(share * done, self._counts.get(key, 0))
        if threading.get_ident() == self._caller:
            self.report()

    def _done(self) -> int:
        return round(sum(self._counts.copy().values()))

    def report(self) -> None:
        self._tell(self._done())

    @contextmanager
    def shown(self, total: int, on_progress: OnProgress | None) -> Iterator[None]:
        """A display leaves out what an earlier run did, which would flatter the time left."""
        earlier = 0 if on_progress is not None else self._done()
        label = "The rest of the study" if earlier else "Study"
        with tracking(label, total - earlier, on_progress) as report:
            self._tell = lambda done: report(done - earlier)
            yield
