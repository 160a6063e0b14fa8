from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "Grid",
    "NetworkError",
    "__version__",
    "least_squares",
    "read_hour",
    "solve_dispatch",
    "sparse",
    "verify_dispatch",
]

_Floats: TypeAlias = NDArray[np.float64]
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
    def island(self) -> _Integers: ...
    def slacks(self) -> _Integers: ...
    def idle_flow(self) -> _Floats: ...
    def ptdf(
        self, branches: _Integers, slack: Sequence[tuple[int, float]], out: _Floats
    ) -> None: ...
    def lodf(self, out: _Floats) -> None: ...
    def flows(self, injection: _Floats, out: _Floats) -> None: ...

def solve_dispatch(
    problem: object, steps_per_limit: int, lmp: _Floats, generation: _Floats, report: _Report
) -> dict[str, Any]: ...
def read_hour(problem: object, hour: int) -> tuple[_Floats, _Floats, _Floats]: ...
def verify_dispatch(
    problem: object,
    hour: int,
    candidate: tuple[Sequence[float], Sequence[float], Sequence[tuple[int, float]]],
    lmp: _Floats,
    generation: _Floats,
) -> dict[str, Any]: ...
def least_squares(
    evidence: object, tolerance: float | None, over_period: bool, out: _Floats, report: _Report
) -> _Floats: ...
def sparse(evidence: object, report: _Report) -> dict[str, Any]: ...
