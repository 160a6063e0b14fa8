from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "AcGrid",
    "Grid",
    "NetworkError",
    "Vertices",
    "__version__",
    "current_charges",
    "decimal_step",
    "exchange_charges",
    "influence_charges",
    "least_squares",
    "pay_rights",
    "profits",
    "read_hour",
    "read_hours",
    "screen_dispatch",
    "set_threads",
    "solve_coupled",
    "solve_dispatch",
    "solve_with_losses",
    "sparse",
    "thread_count",
    "trace",
    "verify_dispatch",
]

_Floats: TypeAlias = NDArray[np.float64]
_Complex: TypeAlias = NDArray[np.complex128]
_Integers: TypeAlias = NDArray[np.int64]
_Report: TypeAlias = Callable[[int], object] | None

__version__: str

class NetworkError(ValueError): ...

@final
class Grid:
    def __new__(
        cls,
        from_bus: _Integers,
        to_bus: _Integers,
        parameters: _Floats,
        slack_preference: _Integers,
    ) -> Self: ...
    def with_limits(self, sums: Sequence[Sequence[tuple[int, float]]]) -> Grid: ...
    def screen(
        self,
        flows: _Floats,
        options: tuple[_Floats, _Floats],
        bounds: object,
        outages: _Integers,
        most: int,
    ) -> list[tuple[int, int, float, float]]: ...
    def bridges(self) -> NDArray[np.bool_]: ...
    def island(self) -> _Integers: ...
    def slacks(self) -> _Integers: ...
    def idle_flow(self) -> _Floats: ...
    def ptdf(self, limits: _Integers, slack: Sequence[tuple[int, float]], out: _Floats) -> None: ...
    def outage_factors(self, outages: _Integers, out: _Floats) -> None: ...
    def lodf(self, out: _Floats) -> None: ...
    def flows(self, injection: _Floats, out: _Floats) -> None: ...

def solve_dispatch(
    problem: object, steps_per_limit: int, lmp: _Floats, generation: _Floats, report: _Report
) -> dict[str, Any]: ...
def solve_with_losses(
    problem: object, model: object, out: Sequence[_Floats], report: _Report
) -> dict[str, Any]: ...
def screen_dispatch(
    problem: object,
    dispatched: object,
    monitoring: tuple[Grid, object],
    hours: _Integers,
    outages: _Integers,
) -> tuple[list[tuple[int, int, float]], _Integers]: ...
def solve_coupled(program: object, candidate: object, report: _Report) -> dict[str, Any]: ...
def read_hour(problem: object, hour: int) -> tuple[_Floats, _Floats, _Floats, _Floats]: ...
def read_hours(
    problem: object, demand: _Floats, lower: _Floats, upper: _Floats, price: _Floats
) -> None: ...
def verify_dispatch(
    problem: object,
    hour: int,
    candidate: tuple[Sequence[float], Sequence[float], Sequence[tuple[int, float]]],
    lmp: _Floats,
    generation: _Floats,
) -> dict[str, Any]: ...
def least_squares(
    observations: object, tolerance: float | None, over_period: bool, out: _Floats, report: _Report
) -> _Floats: ...
def decimal_step(prices: _Floats) -> float: ...
def sparse(observations: object, market: object, report: _Report) -> dict[str, Any]: ...

@final
class AcGrid:
    def __new__(
        cls,
        ends: tuple[_Integers, _Integers],
        admittance: _Complex,
        shift: _Floats,
        shunt: _Complex,
        kind: _Integers,
    ) -> Self: ...
    def power_flow(
        self,
        power: _Complex,
        start: tuple[_Complex, bool],
        controls: tuple[_Floats | None, object | None],
        voltage: _Complex,
        report: _Report,
    ) -> dict[str, Any]: ...
    def solve(
        self,
        jacobian: bool,
        adjoint: bool,
        states: _Complex,
        roles: object | None,
        values: _Complex,
    ) -> None: ...
    def end_powers(self, voltage: _Complex, at_to: bool, out: _Complex) -> None: ...

def trace(
    flows: object, amount: _Floats, weight: _Floats, upstream: bool, with_detail: bool
) -> dict[str, Any]: ...
def influence_charges(
    grid: Grid, slack: Sequence[tuple[int, float]], costs: object, power: _Floats, flow: _Floats
) -> dict[str, _Floats]: ...
def exchange_charges(
    grid: Grid, costs: object, power: _Floats, source_share: float
) -> dict[str, _Floats]: ...
def current_charges(
    grid: AcGrid,
    costs: object,
    circuit: tuple[_Complex, _Complex, _Complex],
    by_voltage: bool,
) -> dict[str, _Floats]: ...
def pay_rights(
    rights: _Integers, mw: _Floats, prices: _Floats, lengths: _Floats, rent: _Floats
) -> list[_Floats]: ...

@final
class Vertices:
    def __new__(
        cls,
        problem: object,
        lmp: _Floats,
        generation: _Floats,
        binding: tuple[_Integers, _Integers, _Floats],
        taken: tuple[_Integers, _Integers, _Floats],
    ) -> Vertices: ...
    def without(
        self,
        problem: object,
        branch: int,
        factors: _Floats,
        dispatched: Sequence[_Floats],
        durations: _Floats,
    ) -> tuple[_Integers, _Floats]: ...

def profits(
    blocks: Sequence[tuple[int, tuple[float, float], float, int, float]],
    bus: _Integers,
    sales: Sequence[_Floats],
    out: _Floats,
) -> None: ...
def set_threads(count: int | None) -> None: ...
def thread_count() -> int: ...
