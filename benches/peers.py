"""The same cases in the peers' own forms."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np
from scipy.sparse.linalg import splu

import gridtoll as gt
from harness import Floats, bus_rows, column, incidence


def lightsim_grid(tables: dict[str, Any]) -> tuple[Any, Any]:
    """The grid, and the place of each branch in it: lines come before transformers."""
    from lightsim2grid.network import init_from_matpower

    numbered = {name: np.array(tables[name]) for name in ("bus", "gen", "branch")}
    for table, at in (("gen", 0), ("branch", 0), ("branch", 1), ("bus", 0)):
        numbered[table][:, at] += 1
    is_transformer = (tables["branch"][:, 8] != 0) | (tables["branch"][:, 9] != 0)
    return init_from_matpower(tables | numbered), np.argsort(
        np.argsort(is_transformer, kind="stable")
    )


def pypsa_network(case: gt.Case) -> Any:
    """Every branch is a line, so phase shifts and angle limits are lost."""
    import pypsa

    network, branches = pypsa.Network(), case.branches
    network.add("Bus", case.buses["bus"].to_pylist())
    ends = {"bus0": branches["from_bus"].to_pylist(), "bus1": branches["to_bus"].to_pylist()}
    x = column(branches, "x") * column(branches, "tap") / 100
    network.add(
        "Line",
        branches["branch"].to_pylist(),
        x=x,
        r=1e-6,
        s_nom=column(branches, "rating_mw", 1e6),
        **ends,
    )
    return network


class WarmHighs:
    """One HiGHS model for all hours, which gains a branch's row when that is overloaded."""

    def __init__(self, case: gt.Case) -> None:
        branches, units, links = case.branches, case.generators, incidence(case)
        b = 100 * column(branches, "in_service") / column(branches, "x") / column(branches, "tap")
        shift = np.radians(column(branches, "shift_deg"))
        self.flow_matrix = (links * b[:, None]).tocsr()[:, 1:]
        self.factor = splu(
            (links.T @ self.flow_matrix)[1:].tocsc(),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
        idle = self.flows(links.T @ (b * shift)) - b * shift
        by_angle = np.sort(
            [
                b * (np.radians(column(branches, name, sign * 1e9)) - shift)
                for name, sign in (("angle_min_deg", -1), ("angle_max_deg", 1))
            ],
            axis=0,
        )
        rating = column(branches, "rating_mw", np.inf)
        self.least = np.maximum(-rating, by_angle[0]) - idle
        self.most = np.minimum(rating, by_angle[1]) - idle
        self.bus, live = bus_rows(case, units["bus"]), column(units, "in_service")
        self.floor = column(units, "p_min_mw") * live
        self.fixed = column(units, "fixed_cost") @ live
        self.columns = np.arange(units.num_rows, dtype=np.int32)
        self.watched, self.rows = np.arange(0), np.empty((0, links.shape[1]))
        self.model = highspy.Highs()
        for option, value in (
            ("output_flag", False),
            ("presolve", "off"),
            ("qp_regularization_value", 0.0),
        ):
            self.model.setOptionValue(option, value)
        self.model.addVars(units.num_rows, self.floor, self.floor)
        self.model.changeColsCost(units.num_rows, self.columns, column(units, "marginal_cost"))
        self.model.addRow(0, 0, units.num_rows, self.columns, np.ones(units.num_rows))
        if (slope := 2 * column(units, "quadratic_cost")).any():
            self.model.passHessian(
                units.num_rows,
                units.num_rows,
                highspy.HessianFormat.kTriangular,
                self.columns,
                self.columns,
                slope,
            )

    def flows(self, injection: Floats) -> Floats:
        return self.flow_matrix @ self.factor.solve(injection[1:])

    def solve(self, demand: Floats, capacity: Floats) -> tuple[float, Floats]:
        """An hour's cost and prices; NaN if HiGHS finds no optimum."""
        model = self.model
        model.changeColsBounds(
            len(self.columns), self.columns, np.minimum(self.floor, capacity), capacity
        )
        while True:
            offset, total = self.rows @ demand, [demand.sum()]
            least, most = (
                np.concatenate([total, limit[self.watched] + offset])
                for limit in (self.least, self.most)
            )
            model.changeRowsBounds(len(least), np.arange(len(least), dtype=np.int32), least, most)
            model.run()
            if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return np.nan, np.full(len(demand), np.nan)
            solution = model.getSolution()
            flow = self.flows(np.bincount(self.bus, solution.col_value, len(demand)) - demand)
            excess = np.maximum(flow - self.most, self.least - flow)
            excess[self.watched] = 0
            if excess.max() <= 1e-6:
                duals = np.array(solution.row_dual)
                binding = np.flatnonzero(duals[1:])
                return model.getObjectiveValue() + self.fixed, duals[0] + duals[
                    1 + binding
                ] @ self.rows[binding]
            self._watch(np.argsort(-excess)[: min(8, (excess > 1e-6).sum())])

    def _watch(self, branches: Any) -> None:
        rows = np.pad(self.factor.solve(self.flow_matrix[branches].toarray().T).T, ((0, 0), (1, 0)))
        for row in rows:
            self.model.addRow(-np.inf, np.inf, len(self.columns), self.columns, row[self.bus])
        self.watched = np.concatenate([self.watched, branches])
        self.rows = np.vstack([self.rows, rows])
