"""The auction on a lossless DC network, by HiGHS.

The model has an angle per bus and a flow per branch, so it stays sparse. Limits after an outage,
and those that options take up, join it only when an answer breaks them.
"""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from gridtoll.case.arrays import Floats
from gridtoll.errors import InputError, some_of
from gridtoll.network.controls import Controls
from gridtoll.network.dc import DcNetwork
from gridtoll.network.security import Security
from gridtoll.rights.book import Book
from gridtoll.rights.outcome import Limits, Outcome
from gridtoll.rights.usage import Cut, Usage

# Limits are widened by this share to pick, of all optimal prices, those with the least rent.
_WIDENING = 1e-6


class LinearAuction:
    """Columns: awards, flows, angles, phase shifts. Rows: balances, flow equations, cuts."""

    def __init__(
        self,
        network: DcNetwork,
        bids: Book,
        held: Book,
        controls: Controls,
        security: Security | None,
    ) -> None:
        self._network, self._bids, self._held, self._controls = network, bids, held, controls
        self._usage = Usage(network, bids, held, security)
        self._cuts: list[Cut] = []
        count, self._buses = len(network.from_bus), network.case.buses.num_rows
        self._flows = np.arange(len(bids), len(bids) + count)
        rows = np.arange(count)
        links = sparse.csr_array(
            (
                np.repeat([1.0, -1.0], count),
                (np.tile(rows, 2), np.concatenate([network.from_bus, network.to_bus])),
            ),
            (count, self._buses),
        )
        is_tie, live = np.isinf(network.susceptance), network.susceptance != 0
        # Angles are in units that keep the coefficients of a typical branch near 1.
        self._angle_unit = (
            1 / np.median(np.abs(network.susceptance[live & ~is_tie]))
            if (live & ~is_tie).any()
            else 1.0
        )
        reactance = np.where(
            live, 1 / np.where(live, network.susceptance, 1) / self._angle_unit, 1.0
        )
        shifts = sparse.csr_array(
            (
                np.full(len(controls.row), np.pi / 180 / self._angle_unit) * live[controls.row],
                (controls.row, np.arange(len(controls.row))),
            ),
            (count, len(controls.row)),
        )
        blocks: Any = sparse.block_array(
            [
                [
                    -(bids.paths * (bids.sign * ~bids.is_option)[:, np.newaxis]).T,
                    links.T,
                    None,
                    None,
                ],
                [None, sparse.diags_array(reactance), -(links * live[:, np.newaxis]), shifts],
            ]
        )
        matrix = blocks.tocsc()
        target = np.concatenate(
            [self._usage.held_injection, -network.shift * live / self._angle_unit]
        )
        free = np.where(np.isin(np.arange(self._buses), network.factorise().slacks()), 0, np.inf)
        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_ = np.pad(-bids.sign * bids.price, (0, matrix.shape[1] - len(bids)))
        program.col_lower_ = np.concatenate([bids.least, network.min_flow, -free, controls.least])
        program.col_upper_ = np.concatenate([bids.most, network.max_flow, free, controls.most])
        program.row_lower_ = program.row_upper_ = target
        program.a_matrix_.start_ = matrix.indptr
        program.a_matrix_.index_ = matrix.indices
        program.a_matrix_.value_ = matrix.data
        self._first_cut = matrix.shape[0]
        self._model: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in (
            ("output_flag", False),
            ("small_matrix_value", 1e-12),
            ("solver", "ipm"),
        ):
            self._model.setOptionValue(name, value)
        self._model.passModel(program)

    def clear(self) -> Outcome:
        values = self._run()
        self._model.setOptionValue("solver", "simplex")
        while new := self._usage.broken(values[self._flows], values[: len(self._bids)], self._cuts):
            self._add(new)
            values = self._run()
        self._widen(_WIDENING)
        self._run()
        solution = self._model.getSolution()
        return self._read(values, np.array(solution.col_dual), np.array(solution.row_dual))

    def _run(self) -> Floats:
        self._model.run()
        if self._model.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return np.array(self._model.getSolution().col_value)
        status = self._model.modelStatusToString(self._model.getModelStatus()).lower()
        if "infeasible" in status and self._bids.least.any():
            raise InputError(
                "the network cannot carry the minimum quantities of these bids: "
                f"{some_of(np.array(self._bids.ids)[self._bids.least > 0])}"
            )
        raise InputError(f"the auction has no optimum; HiGHS reports: {status}")

    def _add(self, cuts: list[Cut]) -> None:
        options = np.flatnonzero(self._bids.is_option)
        starts = [0]
        columns = []
        entries = []
        for cut in cuts:
            use = self._usage.of_options(cut)
            taken = np.flatnonzero(use > 1e-10)
            own = self._flows[[cut.branch, cut.outage][: 1 + (cut.outage >= 0)]]
            columns.append(np.concatenate([options[taken], own]))
            entries.append(
                np.concatenate(
                    [
                        use[taken] * self._bids.sign[options[taken]],
                        cut.direction * np.array([1, cut.factor])[: len(own)],
                    ]
                )
            )
            starts.append(starts[-1] + len(columns[-1]))
        room = np.array([self._usage.room(cut) for cut in cuts])
        self._model.addRows(
            len(cuts),
            np.full(len(cuts), -np.inf),
            room,
            starts[-1],
            np.array(starts[:-1], np.int32),
            np.concatenate(columns).astype(np.int32),
            np.concatenate(entries),
        )
        self._cuts += cuts

    def _widen(self, share: float) -> None:
        least, most = self._network.min_flow, self._network.max_flow
        self._model.changeColsBounds(
            len(least),
            self._flows.astype(np.int32),
            least - share * (1 + np.abs(least)),
            most + share * (1 + np.abs(most)),
        )
        for row, cut in enumerate(self._cuts, start=self._first_cut):
            self._model.changeRowBounds(
                row, -np.inf, self._usage.room(cut) + share * (1 + abs(cut.limit))
            )

    def _read(self, values: Floats, column_duals: Floats, row_duals: Floats) -> Outcome:
        network, bids, usage = self._network, self._bids, self._usage
        awards = np.clip(values[: len(bids)], bids.least, bids.most)
        flow = values[self._flows]
        bound = -column_duals[self._flows]
        priced = [
            (usage.base_cut(branch, np.sign(bound[branch])), abs(bound[branch]))
            for branch in np.flatnonzero(
                (np.abs(bound) > 1e-9) & (network.susceptance != 0)
            ).tolist()
        ]
        priced += [
            (cut, -dual)
            for cut, dual in zip(self._cuts, row_duals[self._first_cut :], strict=True)
            if dual < -1e-9
        ]
        price = -row_duals[: self._buses]
        clearing_price = -(bids.paths @ price)
        clearing_price[bids.is_option] = 0
        rows, change = [], flow - usage.held_flow
        for cut, dual in priced:
            use = usage.of_options(cut)
            clearing_price[bids.is_option] += dual * use
            optional = use @ (awards * bids.sign)[bids.is_option]
            rows.append(
                (
                    cut.branch,
                    cut.outage,
                    cut.direction,
                    cut.limit,
                    dual,
                    cut.direction * cut.of(change) + optional,
                    optional,
                )
            )
        branch, outage, *rest = np.array(rows, dtype=np.float64).reshape(-1, 7).T
        angle = values[len(bids) + len(flow) :][: self._buses] * self._angle_unit
        across = flow / np.where(network.susceptance, network.susceptance, np.inf)
        limits = Limits(branch.astype(np.int64), outage.astype(np.int64), *rest)
        idle = np.zeros(network.case.generators.num_rows)
        return Outcome(
            False,
            awards,
            clearing_price,
            price,
            angle,
            across,
            flow,
            -flow,
            usage.held_flow,
            limits,
            idle,
            0.0,
            values[len(values) - len(self._controls.row) :],
        )
