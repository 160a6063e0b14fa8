"""A nonlinear program that is built once and solved for many hours, by Ipopt."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gridtoll.errors import InputError
from gridtoll.support.arrays import Floats, Integers

# A column of CasADi's symbols.
Symbols: TypeAlias = Any
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "constr_viol_tol": 1e-8,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-7,
    "max_iter": 1000,
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
}
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-5,
    "warm_start_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
    "max_iter": 100,
}


def has_casadi() -> bool:
    try:
        casadi()
    except InputError:
        return False
    return True


def casadi() -> Any:
    try:
        import casadi
    except ImportError:
        raise InputError("this model needs the extra 'ac': pip install 'gridtoll[ac]'") from None
    return casadi


@dataclass(frozen=True)
class Point:
    """`failure` is Ipopt's word for why this is no local optimum."""

    failure: str | None
    objective: float
    values: dict[str, Floats]
    # By how much the objective falls as each constraint's or variable's bounds rise.
    duals: dict[str, Floats]
    raw: dict[str, Any]


class Program:
    def __init__(self) -> None:
        self.math = casadi()
        self._symbols: dict[str, dict[str, Symbols]] = {"x": {}, "g": {}, "p": {}, "outputs": {}}
        self._bounds: dict[str, tuple[Floats, Floats]] = {}
        self._start: dict[str, Floats] = {}
        self._solvers: dict[bool, Any] = {}

    def variable(
        self, name: str, least: ArrayLike, most: ArrayLike, start: ArrayLike = 0.0
    ) -> Symbols:
        least, most, self._start[name] = (
            np.array(part, dtype=np.float64) for part in np.broadcast_arrays(least, most, start)
        )
        self._bounds[name] = (least, most)
        self._symbols["x"][name] = self.math.SX.sym(name, len(least))
        return self._symbols["x"][name]

    def parameter(self, name: str, size: int) -> Symbols:
        return self._symbols["p"].setdefault(name, self.math.SX.sym(name, size))

    def constrain(self, name: str, expression: Symbols, least: ArrayLike, most: ArrayLike) -> None:
        self._symbols["g"][name] = self.math.densify(expression)
        self._bounds[name] = (
            np.full(expression.numel(), least, np.float64),
            np.full(expression.numel(), most, np.float64),
        )

    def report(self, **expressions: Symbols) -> None:
        self._symbols["outputs"] |= expressions

    def pick(self, symbols: Symbols, rows: Integers) -> Symbols:
        return symbols[rows.tolist(), 0] if len(rows) else self.math.SX(0, 1)

    def gather(
        self,
        symbols: Symbols,
        group: Integers,
        count: int,
        weight: ArrayLike = 1.0,
        columns: Integers | None = None,
    ) -> Symbols:
        """Adds up the symbols, or those at `columns`, by group."""
        from scipy.sparse import csc_matrix

        places = group, np.arange(len(group)) if columns is None else columns
        matrix = csc_matrix(
            (np.full(len(group), weight, np.float64), places), shape=(count, symbols.numel())
        )
        return (
            self.math.mtimes(self.math.DM(matrix), symbols)
            if len(group)
            else self.math.SX.zeros(count)
        )

    def minimise(self, objective: Symbols) -> None:
        self._problem = {
            kind: self.math.vertcat(self.math.SX(0, 1), *self._symbols[kind].values())
            for kind in "xgp"
        } | {"f": objective}
        self._evaluate = self.math.Function(
            "outputs",
            [self._problem["x"], self._problem["p"]],
            list(self._symbols["outputs"].values()),
        )

    def solve(
        self,
        parameters: dict[str, Floats],
        bounds: dict[str, tuple[Floats, Floats]],
        *,
        after: Point | None = None,
        start: dict[str, Floats] | None = None,
    ) -> Point:
        """Starts from an earlier optimum if there is one, and afresh if that fails."""
        limits = self._bounds | bounds
        given = {
            f"{side}{kind}": _join([limits[name][at] for name in self._symbols[kind]])
            for at, side in enumerate(("lb", "ub"))
            for kind in "xg"
        }
        given["p"] = _join(
            [
                parameters.get(name, np.zeros(symbols.numel()))
                for name, symbols in self._symbols["p"].items()
            ]
        )
        if after is not None:
            point = self._run(
                True, given | {f"{name}0": after.raw[name] for name in ("x", "lam_x", "lam_g")}
            )
            if point.failure is None:
                return point
        return self._run(
            False,
            given
            | {
                "x0": np.clip(
                    _join(list((self._start | (start or {})).values())), given["lbx"], given["ubx"]
                )
            },
        )

    def _run(self, is_warm: bool, given: dict[str, Any]) -> Point:
        if is_warm not in self._solvers:
            options = {
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "ipopt": _OPTIONS | (_WARM if is_warm else {}),
            }
            self._solvers[is_warm] = self.math.nlpsol("solver", "ipopt", self._problem, options)
        raw = self._solvers[is_warm](**given)
        statistics = self._solvers[is_warm].stats()
        if statistics["return_status"] in ("NonIpopt_Exception_Thrown", "User_Requested_Stop"):
            raise KeyboardInterrupt
        values = {
            name: value.full().ravel()
            for name, value in zip(
                self._symbols["outputs"], self._evaluate.call([raw["x"], given["p"]]), strict=True
            )
        }
        failure = (
            None if statistics["success"] else statistics["return_status"].replace("_", " ").lower()
        )
        return Point(
            failure,
            float(raw["f"]),
            values | self._split("x", raw["x"]),
            self._split("x", raw["lam_x"]) | self._split("g", raw["lam_g"]),
            raw,
        )

    def _split(self, kind: str, vector: Any) -> dict[str, Floats]:
        ends = np.cumsum([symbols.numel() for symbols in self._symbols[kind].values()])
        return dict(
            zip(self._symbols[kind], np.split(vector.full().ravel(), ends[:-1]), strict=True)
        )


def _join(parts: list[Floats]) -> Floats:
    return np.concatenate([np.empty(0), *parts])
