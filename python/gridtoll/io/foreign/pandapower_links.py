"""pandapower's `dcline` as links.

A line runs one way: forward if its `p_mw` is positive, and otherwise in reverse. Of what it
sends, it loses `loss_percent`, and then `loss_mw`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gridtoll.errors import some_of

Row = dict[str, Any]


def dc_lines(net: Any, buses: list[Row], notes: list[str]) -> list[Row]:
    """The links. Each one's `loss_mw` is added to the `shunt_mw` of its receiving bus."""
    by_id, links = {bus["bus"]: bus for bus in buses}, []
    for line in net.dcline.itertuples():
        is_forward, efficiency = line.p_mw > 0, 1 - line.loss_percent / 100
        ends = str(line.from_bus), str(line.to_bus)
        most = np.inf if np.isnan(line.max_p_mw) else line.max_p_mw
        # It has to send enough to cover `loss_mw`.
        least = min(line.loss_mw / efficiency, most) if efficiency > 0 else 0.0
        # pandapower prices the flow at the from bus, with its sign.
        cost = _marginal_cost(net, line.Index, notes) * (1 if is_forward else -efficiency)
        links.append(
            {
                "link": f"dcline {line.Index}",
                "name": None if line.name is None else str(line.name),
                "from_bus": ends[0],
                "to_bus": ends[1],
                "max_mw": most if is_forward else 0.0 - least,
                "min_mw": least if is_forward else 0.0 - most,
                "efficiency": efficiency,
                "marginal_cost": cost + 0.0,
                "p_mw": line.p_mw,
                "in_service": bool(line.in_service),
            }
        )
        if line.in_service and all(by_id[end]["type"] != "isolated" for end in ends):
            receiver = by_id[ends[1] if is_forward else ends[0]]
            receiver["shunt_mw"] = receiver.get("shunt_mw", 0.0) + line.loss_mw
    live = net.dcline[net.dcline["in_service"].astype(bool)]
    notes += [
        f"{what} ({some_of(index)})"
        for what, index in (
            (
                "the voltage control of dcline is left out, which changes AC results only",
                live.index,
            ),
            ("loss_mw of dcline is a shunt at its receiving bus", live.index[live["loss_mw"] != 0]),
            (
                "loss_percent of dcline is a share of the power sent, as in pandapower's power "
                "flow but not in its OPF",
                live.index[live["loss_percent"] != 0],
            ),
            ("dcline with a p_mw of zero runs in reverse only", live.index[live["p_mw"] == 0]),
        )
        if len(index)
    ]
    return links


def _marginal_cost(net: Any, index: int, notes: list[str]) -> float:
    polynomial, pieces = (
        table[(table["et"] == "dcline") & (table["element"] == index)]
        for table in (net.poly_cost, net.pwl_cost)
    )
    for cost in polynomial.itertuples():
        if cost.cp0_eur or cost.cp2_eur_per_mw2:
            notes.append(f"only the linear term of the cost of dcline {index} is kept")
        return float(cost.cp1_eur_per_mw)
    for cost in pieces[pieces["power_type"] == "p"].itertuples():
        prices = [price for _, _, price in cost.points]
        if len(set(prices)) > 1:
            notes.append(f"only the first price of the piecewise cost of dcline {index} is kept")
        return float(prices[0])
    return 0.0
