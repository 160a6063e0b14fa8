"""What an infeasible run of coupled periods lacks.

It is solved again with a slack on every level, ramp and budget, and with load that may go unserved
and minimum output that may find no load. The slacks cost far more than power, so the optimum is the
least that has to give. Load gives way last: only where no coupling is to blame.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from gridtoll.errors import some_of
from gridtoll.market.coupled.formulation import Formulation, Part
from gridtoll.market.coupled.program import UNLIMITED, Answer, Columns, Program
from gridtoll.market.shortage import Shortage
from gridtoll.network.limits import Limits
from gridtoll.support.arrays import Floats, Integers, sum_by, texts

# What a MWh of each slack costs. A budget or a ramp is blamed before a store that cannot make up
# for it.
_POWER, _BUDGET, _RAMP, _LEVEL, _LOAD = 1e-3, 1.0, 1.0, 1.5, 200.0
# Slack is taken as late as it can be, and by as few as can be.
_TILT = 1e-2
_NOTHING = 1e-5


@dataclass(frozen=True)
class Fault:
    kind: str
    # Its places in the run, and the MW that give way in each, or NaN for what is not power.
    periods: Integers
    mw: Floats
    detail: str


@dataclass(frozen=True)
class Relaxation:
    """The further columns are a pair for each store, ramp and budget, and then those of load."""

    formulation: Formulation
    program: Program
    buses: Integers

    @classmethod
    def of(cls, formulation: Formulation, program: Program) -> Relaxation:
        coupling, own, periods = formulation.coupling, program.columns, program.periods
        counts = len(coupling.stores), len(coupling.ramped), len(coupling.budgets)
        # A period that has a dispatch on its own needs no load to give way.
        is_doubtful = np.isnan(program.guess).any(axis=1, keepdims=True)
        forced = sum_by(
            np.clip(0, own.lower, own.upper) * own.gain[:, 0],
            own.bus[:, 0],
            program.demand.shape[1],
        )
        unserved = np.maximum(program.demand, 0) * is_doubtful
        stranded = (np.maximum(forced, 0) + np.maximum(-program.demand, 0)) * is_doubtful
        short, long = (np.flatnonzero(mw.any(axis=0)) for mw in (unserved, stranded))
        buses, pairs = np.concatenate([short, long]), 2 * sum(counts)

        row = np.column_stack(
            [
                np.broadcast_to(part, (periods, part.shape[-1]))
                for part in formulation.split(np.arange(len(program.couplings.lower), dtype=float))
            ]
        ).astype(np.int64)
        h = program.length_h[:, np.newaxis]
        size = np.abs(coupling.factors).max(axis=1, initial=0)
        unit = np.append(np.ones(counts[0] + counts[1]), np.where(size, size, 1)) * h
        unit[:, counts[0] : counts[0] + counts[1]] = 1
        is_open = np.ones(row.shape, dtype=bool)
        covers = coupling.covers[formulation.span.rows]
        is_open[:, counts[0] + counts[1] :] = covers & (np.cumsum(covers[::-1], axis=0)[::-1] == 1)
        cost = np.repeat([_LEVEL, _RAMP, _BUDGET], counts) * np.linspace(1, 1 + _TILT, sum(counts))
        cost = cost * np.linspace(1 + _TILT, 1, periods)[:, np.newaxis]

        more, width = pairs + len(buses), own.slope.size
        gain = np.concatenate([np.zeros(pairs), np.ones(len(short)), -np.ones(len(long))])
        bus = np.append(np.zeros(pairs, dtype=np.int64), buses)
        # Were power quite free, each of the countless equal dispatches would overload other lines.
        rank = np.unique(own.price[0], return_inverse=True)[1]
        merit = _POWER * (1 + rank / (rank.max() + 1)) * own.gain.any(axis=1)
        columns = Columns(
            np.vstack([own.bus, np.column_stack([bus, bus])]),
            np.vstack([own.gain, np.column_stack([gain, np.zeros(more)])]),
            np.zeros(width + more),
            np.hstack([own.lower, np.zeros((periods, more))]),
            np.hstack(
                [own.upper, np.tile(is_open * UNLIMITED, 2), unserved[:, short], stranded[:, long]]
            ),
            np.hstack(
                [np.tile(merit, (periods, 1)), cost, cost, np.full((periods, len(buses)), _LOAD)]
            ),
            use_price=np.zeros(width + more),
            haste=np.zeros(width + more),
            shares=np.zeros(width + more, dtype=bool),
        )
        old = program.couplings.matrix.tocoo()
        period, item = np.nonzero(is_open)
        slack = period * (width + more) + width + item
        matrix = csr_array(
            (
                np.concatenate([old.data, -unit[is_open], unit[is_open]]),
                (
                    np.concatenate([old.row, row[is_open], row[is_open]]),
                    np.concatenate([old.col + old.col // width * more, slack, slack + pairs // 2]),
                ),
            ),
            (old.shape[0], periods * (width + more)),
        )
        relaxed = replace(
            program,
            columns=columns,
            couplings=replace(program.couplings, matrix=matrix, levels=0),
            guess=np.hstack([program.guess, np.zeros((periods, more))]),
        )
        return cls(formulation, relaxed, buses)

    def faults(self, answer: Answer, limits: list[Limits]) -> list[Fault]:
        """`limits` are by topology."""
        coupling, width = self.formulation.coupling, self.formulation.width
        stores, ramps = len(coupling.stores), len(coupling.ramped)
        count = stores + ramps + len(coupling.budgets)
        over, under, load = np.split(answer.values[:, width:], [count, 2 * count], axis=1)
        excess, faults = over - under, self._of_load(answer, load, limits)
        for item in np.flatnonzero((np.abs(excess) > _NOTHING).any(axis=0)).tolist():
            periods = np.flatnonzero(np.abs(excess[:, item]) > _NOTHING)
            if item < stores:
                faults.append(self._of_store(item, periods, excess[periods, item]))
            elif item < stores + ramps:
                faults.append(self._of_ramp(item - stores, periods, excess[periods, item]))
            else:
                faults.append(
                    self._of_budget(item - stores - ramps, periods, excess[periods, item])
                )
        return faults

    def _when(self, periods: Integers) -> str:
        clock, rows = self.formulation.coupling.periods, self.formulation.span.rows
        return some_of((clock.describe(row) for row in rows[periods].tolist()), 3)

    def _of_store(self, store: int, periods: Integers, mw: Floats) -> Fault:
        stores, program = self.formulation.coupling.stores, self.program
        mwh, level = mw @ program.length_h[periods], self.formulation.part(Part.LEVEL)[store]
        least, most = program.columns.lower[-1, level], program.columns.upper[-1, level]
        what = f"lacks {mwh:,.6g} MWh" if mwh > 0 else f"has no room for {-mwh:,.6g} MWh"
        aim = ""
        if periods[-1] == program.periods - 1 and least == most:
            aim = f", if it is to end at {least:,.6g} MWh"
        elif np.isnan(self.formulation.span.start_mwh[store]):
            aim = ", if it is to end where it starts"
        detail = f"store {stores.ids[store]} {what} at {self._when(periods)}{aim}"
        return Fault("storage", periods, np.abs(mw), detail)

    def _of_ramp(self, ramp: int, periods: Integers, mw: Floats) -> Fault:
        coupling, worst = self.formulation.coupling, mw[np.abs(mw).argmax()]
        generator = texts(coupling.case.generators, "generator")[coupling.ramped[ramp]]
        detail = (
            f"generator {generator} would pass its ramp_{'up' if worst > 0 else 'down'}_mw by "
            f"{'up to ' * (len(mw) > 1)}{abs(worst):,.6g} MW at {self._when(periods)}"
        )
        return Fault("ramp", periods, np.abs(mw), detail)

    def _of_budget(self, budget: int, periods: Integers, mw: Floats) -> Fault:
        coupling = self.formulation.coupling
        amount = mw @ self.program.length_h[periods] * (np.abs(coupling.factors[budget]).max() or 1)
        inside = np.flatnonzero(coupling.covers[self.formulation.span.rows, budget])
        detail = (
            f"budget {coupling.budgets.ids[budget]} would "
            f"{'pass its max' if amount > 0 else 'miss its min'} by {abs(amount):,.6g} from "
            f"{self._when(inside[:1])} to {self._when(inside[-1:])}"
        )
        return Fault("budget", inside, np.full(len(inside), np.nan), detail)

    def _of_load(self, answer: Answer, load: Floats, limits: list[Limits]) -> list[Fault]:
        ids, faults = np.array(texts(self.formulation.coupling.case.buses, "bus")), []
        sign = self.program.columns.gain[len(self.program.columns.gain) - len(self.buses) :, 0]
        for period in np.flatnonzero((load > _NOTHING).any(axis=1)).tolist():
            binding, prices = answer.binding.at(period)
            tight = map(
                limits[self.program.topology[period]].describe,
                binding[np.abs(prices) > _LOAD / 100],
            )
            because = some_of(tight, 5)
            for side, lacking, what in (
                (1, "generation", "of load cannot be served"),
                (-1, "load", "of minimum output has no load"),
            ):
                if (mw := load[period] * (sign == side)).max() <= _NOTHING:
                    continue
                detail = f"{mw.sum():,.6g} MW {what} at {self._when(np.array([period]))}"
                if because:
                    places = np.argsort(-mw, kind="stable")[: np.count_nonzero(mw > _NOTHING)]
                    detail += (
                        f", at bus {some_of(ids[self.buses[places]], 5)}, limited by {because}"
                    )
                kind = f"short of {'transmission' if because else lacking}"
                faults.append(Fault(kind, np.array([period]), mw.sum(keepdims=True), detail))
        return faults


def shortages(faults: list[Fault], periods: int) -> list[Shortage]:
    """By period. One that has no fault of its own fails with those that do."""
    if not faults:
        return [Shortage("infeasible", "the limits are missed by less than 0.00001 MW")] * periods
    own: list[list[tuple[Fault, float]]] = [[] for _ in range(periods)]
    for fault in faults:
        for period, mw in zip(fault.periods.tolist(), fault.mw.tolist(), strict=True):
            own[period].append((fault, mw))
    other = Shortage("infeasible: coupled to other hours", summary(faults))
    return [
        Shortage(
            f"infeasible: {found[0][0].kind}",
            summary([fault for fault, _ in found]),
            float(np.nansum([mw for _, mw in found]) or np.nan),
        )
        if found
        else other
        for found in own
    ]


def summary(faults: list[Fault]) -> str:
    rest = f"; and {len(faults) - 3:,} more" if len(faults) > 3 else ""
    return "; ".join(fault.detail for fault in faults[:3]) + rest
