"""PSS/E's two-terminal DC lines as links.

A record has a schedule and no rating. With current I in kA, the inverter is at
VSCHD - RCOMP I kV, and the rectifier RDC I above that.
"""

from __future__ import annotations

from math import isfinite, isnan, sqrt

import numpy as np

from gridtoll.errors import Problem, raise_if_any
from gridtoll.io.foreign.psse.records import as_number
from gridtoll.io.foreign.psse.text import RawText, cells, unquoted
from gridtoll.support.omissions import Cost, Omissions
from gridtoll.tables.sheet import Origin, Sheet, as_sheet

_CONTROL = ("NAME", "MDC", "RDC", "SETVL", "VSCHD", "VCMOD", "RCOMP")
_BLOCKED, _POWER, _CURRENT = 0, 1, 2


class _CellError(ValueError):
    """Its arguments are the column and what is wrong with it."""


def read_dc_lines(raw: RawText, omissions: Omissions) -> Sheet | None:
    """Lines come in threes: the controls, the rectifier and the inverter."""
    file, lines = raw.file, raw.lines("TWO TERMINAL DC")
    if not lines:
        return None
    if len(lines) % 3:
        raise file.error("a two-terminal DC line needs three lines of data", lines[-1].number)
    origin = Origin(file.name, np.array([line.number for line in lines[::3]], dtype=np.int64))
    links, problems = [], list[Problem]()
    for row in range(len(lines) // 3):
        control, rectifier, inverter = (cells(file, line) for line in lines[3 * row : 3 * row + 3])
        try:
            mode, *settings = (_number(control, name) for name in _CONTROL[1:] if name != "VCMOD")
            sent, lost = _schedule(mode, *settings)
        except _CellError as error:
            problems.append(origin.problem(error.args[1], row, error.args[0], str(row + 1)))
            continue
        links.append(
            {
                "link": row + 1,
                "name": unquoted(control[0]),
                "from_bus": rectifier[0],
                "to_bus": inverter[0],
                "max_mw": sent,
                "min_mw": 0.0,
                "efficiency": 1 - lost / sent if sent else 1.0,
                "p_mw": sent,
                "in_service": mode != _BLOCKED,
            }
        )
    raise_if_any(problems)
    if live := [link["link"] for link in links if link["in_service"]]:
        what = "DC lines have no rating, so each may carry from zero to its scheduled power"
        omissions.add(Cost.CHANGES_RESULTS, f"{what}, with ideal converters, as link", live)
    sheet = as_sheet(links, file.name)
    sheet.origin = origin
    return sheet


def _number(control: list[str], name: str) -> float:
    text = dict(zip(_CONTROL, control, strict=False)).get(name)
    if not text and name in ("MDC", "RCOMP"):
        return 0.0
    if isnan(value := as_number(text or "")):
        raise _CellError(name, f"{text!r} is not a number" if text else "is empty")
    if not isfinite(value):
        raise _CellError(name, "must be finite")
    return value


def _schedule(
    mode: float, ohms: float, setting: float, kv: float, compounding: float
) -> tuple[float, float]:
    """The MW that the rectifier takes, and those lost in the line."""
    if mode not in (_BLOCKED, _POWER, _CURRENT):
        raise _CellError("MDC", "must be 0 (blocked), 1 (power) or 2 (current)")
    if mode == _BLOCKED or setting == 0:
        return 0.0, 0.0
    if ohms < 0:
        raise _CellError("RDC", "must be at least 0")
    if kv <= 0:
        raise _CellError("VSCHD", "must be above 0")
    is_at_rectifier = mode == _POWER and setting > 0
    if mode == _CURRENT:
        current = abs(setting) / 1000
    else:
        # |SETVL| = I (VSCHD + slope I), at the rectifier if positive and else at the inverter.
        slope = ohms * is_at_rectifier - compounding
        discriminant = kv**2 + 4 * slope * abs(setting)
        current = 2 * abs(setting) / (kv + sqrt(discriminant)) if discriminant >= 0 else np.nan
    received, lost = current * (kv - compounding * current), ohms * current**2
    if not received > 0:
        raise _CellError("SETVL", f"is more than the line can carry at {kv:g} kV")
    return setting if is_at_rectifier else received + lost, lost
