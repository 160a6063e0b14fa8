"""pandapower's `dcline` as links.

A line runs one way: forward if its `p_mw` is positive, and otherwise in reverse. Of what it
sends, it loses `loss_percent`, and then `loss_mw`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gridtoll.io.foreign.hours import Imported, typical, varies
from gridtoll.io.foreign.pandapower_costs import Costs
from gridtoll.io.foreign.pandapower_generators import voltage_source
from gridtoll.io.foreign.pandapower_power import Buses
from gridtoll.io.foreign.pandapower_tables import Elements

Row = dict[str, Any]


def dc_lines(lines: Elements, buses: Buses) -> tuple[Imported, list[Row]]:
    """The links, and their converters as generators. Each `loss_mw` is added to a bus's shunt."""
    mw, loss_mw = lines.required("p_mw"), lines.required("loss_mw")
    is_forward, efficiency = mw > 0, 1 - lines.required("loss_percent") / 100
    ends = np.array([lines.bus_rows("from_bus"), lines.bus_rows("to_bus")])
    most = lines.numbers("max_p_mw", np.inf)
    # It has to send enough to cover `loss_mw`.
    least = np.minimum(loss_mw / np.where(efficiency > 0, efficiency, np.inf), most)
    costs = Costs.of(lines)
    # pandapower prices the flow at the from bus, with its sign.
    cost = np.nan_to_num(costs.marginal) * np.where(is_forward, 1, -efficiency) + 0.0
    links = Imported(
        {
            "link": lines.ids,
            "name": lines.names,
            "from_bus": [buses.ids[at] for at in ends[0]],
            "to_bus": [buses.ids[at] for at in ends[1]],
            "max_mw": np.where(is_forward, most, 0.0 - least),
            "min_mw": np.where(is_forward, least, 0.0 - most),
            "efficiency": efficiency,
            "marginal_cost": typical(cost),
            "p_mw": mw,
            "in_service": lines.in_service,
        }
    )
    links.add_hourly("marginal_cost", lines.ids, cost, varies(cost))
    live = lines.in_service & buses.in_service[ends].all(axis=0)
    np.add.at(buses.shunt, np.where(is_forward, ends[1], ends[0]), loss_mw * live)
    for what, named in (
        (
            "only the linear term of a cost of MW is kept",
            np.vstack([costs.fixed, costs.quadratic, costs.reactive]) != 0,
        ),
        (
            "only the first price of a piecewise cost is kept",
            np.isin(np.arange(len(lines)), list(costs.pieces)),
        ),
        ("loss_mw is a shunt at the receiving bus", loss_mw != 0),
        (
            "loss_percent is a share of the power sent, as in pandapower's power flow but not in "
            "its OPF",
            efficiency != 1,
        ),
        ("a line with a p_mw of zero runs in reverse only", mw == 0),
    ):
        lines.name(what, named)
    return links, _converters(lines[live], buses)


def _converters(lines: Elements, buses: Buses) -> list[Row]:
    """Each end holds its bus's voltage."""
    rows = []
    for end in ("from", "to"):
        at = lines.bus_rows(f"{end}_bus")
        buses.kind[at[buses.kind[at] == "pq"]] = "pv"
        rows += [
            voltage_source(f"{key} {end}", buses.ids[bus], voltage, (least, most))
            for key, bus, voltage, least, most in zip(
                lines.ids,
                at,
                lines.required(f"vm_{end}_pu"),
                lines.numbers(f"min_q_{end}_mvar", -np.inf),
                lines.numbers(f"max_q_{end}_mvar", np.inf),
                strict=True,
            )
        ]
    return rows
