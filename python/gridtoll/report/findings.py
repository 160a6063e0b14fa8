"""What the report and the terminal both say of a recovery: its period, and how much to believe."""

from __future__ import annotations

from dataclasses import dataclass

from gridtoll.case.periods import hours_text
from gridtoll.congestion.summary import Summary
from gridtoll.report.contents import Contents
from gridtoll.report.names import case_name
from gridtoll.report.translations import Words
from gridtoll.support.arrays import numbers


@dataclass(frozen=True)
class RentPart:
    name: str
    meaning: str
    amount: str
    share: float

    @property
    def percent(self) -> str:
        return f"{self.share:.1%}"


def period_of(summary: Summary, say: Words) -> str:
    """The first and the last day in local time, and the number of periods unless they are hours."""
    periods, text = summary.periods, say("undated")
    if periods.is_dated:
        days = periods.local().labels.astype("datetime64[D]")
        first, last = str(days.min()), str(days.max())
        text = first if first == last else say("period", first, last)
        text += f" ({periods.timezone})" if periods.timezone else ""
    return text if (periods.length_h == 1).all() else f"{text}, {say('period_count', len(periods))}"


def headline(contents: Contents, say: Words) -> list[str]:
    if (summary := contents.summary) is None:
        return []
    key = "congested_unrated" if 0 < summary.unrated == summary.rows else "congested"
    counts = hours_text(summary.congested_hours), hours_text(summary.hours)
    lines = [say(key, *counts, say.money(summary.rent))]
    if summary.is_simulated:
        dispatched = say.money(numbers(contents.tables["hours"], "congestion_rent", 0).sum())
        lines += [say("dispatch_rent", dispatched)] * (dispatched != say.money(summary.rent))
    return lines


def rent_parts(summary: Summary, say: Words) -> list[RentPart]:
    """Confident, ambiguous and unexplained; or nothing, if there is no rent."""
    return [
        RentPart(say(name), say(f"{name}_meaning"), say.money(summary.rents[name]), share)
        for name, share in summary.shares.items()
    ]


def horizon(contents: Contents, say: Words) -> list[str]:
    """How far ahead the schedule of coupled hours saw, on which its water values rest."""
    if (windows := contents.having("windows")) is None:
        return []
    window_h, ahead_h = (numbers(windows, name).max() for name in ("duration_h", "lookahead_h"))
    key = "one_problem" if windows.num_rows == 1 else "rolling" if ahead_h else "rolling_blind"
    lines = [say(key, windows.num_rows, hours_text(window_h), hours_text(ahead_h))]
    return lines + [say("dc_schedule")] * (contents.options.get("model", "dc") != "dc")


def basis(summary: Summary, say: Words) -> list[str]:
    """What the prices include, and what the rent rests on."""
    losses = say("with_losses" if summary.with_losses else "without_losses")
    outages = say("with_contingencies" if summary.with_contingencies else "without_contingencies")
    lines = [say("simulated" if summary.is_simulated else "fitted", losses, outages)]
    if summary.rows > summary.unrated:
        key = "simulated_ratings" if summary.is_simulated else "ratings"
        lines.append(say(key, case_name(summary.case_name, say)))
    if summary.unrated:
        lines.append(say("unrated", summary.unrated, summary.rows))
    return lines
