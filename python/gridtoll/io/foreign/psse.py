"""PSS/E RAW files, parsed by powerio."""

from __future__ import annotations

import io
import re
from typing import Any

from gridtoll.errors import some_of, warn
from gridtoll.io.foreign.psse_dc import read_dc_lines
from gridtoll.io.foreign.psse_text import standard_text
from gridtoll.network.dc import BASE_MVA
from gridtoll.tables.files import File
from gridtoll.tables.sheet import Sheet, as_sheet

FOREIGN_SUFFIXES = (".raw",)
_BUS_TYPES = {"ref": "slack", "pv": "pv", "pq": "pq", "isolated": "isolated"}
# Sections that only label things.
_LABELS = re.compile(r"PSS/E (OWNER|ZONE|AREA|INTER-AREA TRANSFER|MULTI-SECTION LINE) section")
Row = dict[str, Any]


def read_foreign(file: File) -> dict[str, Sheet]:
    try:
        import powerio
    except ImportError:
        raise file.error("needs the extra 'formats': pip install 'gridtoll[formats]'") from None
    text, dc_lines = standard_text(file)
    try:
        module = powerio.parse(io.StringIO(text), format="psse")
    except powerio.PowerIOError as error:
        raise file.error(f"cannot be read as PSS/E RAW: {error}") from None
    network: Any = module.value
    notes = [
        re.sub(r": preserved only.*", "", note.message)
        for note in module.diagnostics
        if not _LABELS.search(note.message)
    ]
    for kind, name in (
        ("hvdc", "DC lines"),
        ("static_var_compensators", "static compensators"),
        ("storage", "stores"),
    ):
        if elements := getattr(network, kind):
            notes.append(
                f"{name} are not modelled, and are left out: "
                f"{some_of(element['uid'] for element in elements)}"
            )
    if notes:
        warn(f"{file.name}: " + "; ".join(dict.fromkeys(notes)))

    base, names = network.base_mva, _bus_names(text)
    buses = {bus["id"]: _bus(bus, names.get(bus["id"])) for bus in network.buses}
    for kind, columns in (
        ("loads", {"load_mw": "p", "load_mvar": "q"}),
        ("shunts", {"shunt_mw": "g", "shunt_mvar": "b"}),
    ):
        for element in getattr(network, kind):
            for column, key in columns.items():
                buses[element["bus"]][column] += element[key] * element["in_service"]
    branches = [_branch(branch, base, buses) for branch in network.branches]
    for switch in network.switches:
        branches.append(
            {
                "from_bus": switch["from_id"],
                "to_bus": switch["to_id"],
                "r": 0.0,
                "x": 0.0,
                "in_service": switch["closed"],
            }
        )
    for transformer in network.transformers_3w:
        branches += _star(transformer, base, buses)
    tables = {
        "buses": list(buses.values()),
        "branches": [{"branch": number} | row for number, row in enumerate(branches, start=1)],
        "generators": [
            _generator(number, unit) for number, unit in enumerate(network.generators, start=1)
        ],
    }
    sheets = {name: as_sheet(rows, f"{file.name}, {name}") for name, rows in tables.items()}
    return sheets | ({"links": read_dc_lines(file, dc_lines)} if dc_lines else {})


def _bus_names(text: str) -> dict[int, str]:
    names: dict[int, str] = {}
    for match in re.finditer(r"^\s*(\d+)\s*,?\s*'([^']*)'", text.partition("\n")[2], re.MULTILINE):
        names.setdefault(int(match[1]), match[2].strip())
    return names


def _bus(bus: Row, name: str | None) -> Row:
    return {
        "bus": bus["id"],
        "name": name,
        "type": _BUS_TYPES[bus["kind"].lower()],
        "area": bus["area"],
        "base_kv": bus["base_kv"],
        "v_min": bus["vmin"],
        "v_max": bus["vmax"],
        "v_pu": bus["vm"],
        "angle_deg": bus["va"],
    } | dict.fromkeys(("load_mw", "load_mvar", "shunt_mw", "shunt_mvar"), 0.0)


def _branch(branch: Row, base: float, buses: dict[int, Row]) -> Row:
    """What the two ends' shunts do not have in common goes to their buses."""
    charging = min(branch["b_fr"], branch["b_to"], key=abs)
    for end, bus in (("fr", branch["from_id"]), ("to", branch["to_id"])):
        buses[bus]["shunt_mw"] += branch[f"g_{end}"] * base * branch["in_service"]
        buses[bus]["shunt_mvar"] += (branch[f"b_{end}"] - charging) * base * branch["in_service"]
    return {
        "name": branch["name"] or branch["uid"],
        "from_bus": branch["from_id"],
        "to_bus": branch["to_id"],
        "r": branch["r"] * BASE_MVA / base,
        "x": branch["x"] * BASE_MVA / base,
        "b": 2 * charging * base / BASE_MVA,
        "tap": branch["tap"] or 1.0,
        "shift_deg": branch["shift"],
        "rating_mw": branch["rate_a"] or None,
        "in_service": branch["in_service"],
    }


def _star(transformer: Row, base: float, buses: dict[int, Row]) -> list[Row]:
    """A three-winding transformer is three branches to a new bus."""
    star, live = max(100_000, *buses) + 1, transformer["in_service"]
    first = buses[transformer["windings"][0]["bus"]]
    buses[star] = first | {
        "bus": star,
        "name": transformer["name"],
        "type": "pq" if live else "isolated",
    }
    buses[star] |= {
        "v_pu": transformer["star_vm"],
        "angle_deg": transformer["star_va"],
        "load_mw": 0.0,
        "load_mvar": 0.0,
    }
    buses[star] |= {
        "shunt_mw": transformer["mag_g"] * base * live,
        "shunt_mvar": transformer["mag_b"] * base * live,
    }
    # Between windings 1 and 2, 2 and 3, and 3 and 1.
    pairs = [complex(pair["r"], pair["x"]) * BASE_MVA / base for pair in transformer["z"]]
    statuses = transformer["extras"].get("winding_in_service", [True] * 3)
    return [
        {
            "name": transformer["name"] or transformer["uid"],
            "from_bus": winding["bus"],
            "to_bus": star,
            "r": (sum(pairs) / 2 - pairs[(at + 1) % 3]).real,
            "x": (sum(pairs) / 2 - pairs[(at + 1) % 3]).imag,
            "tap": winding["tap"] or 1.0,
            "shift_deg": winding["shift"],
            "rating_mw": winding["rate_a"] or None,
            "in_service": live and statuses[at],
        }
        for at, winding in enumerate(transformer["windings"])
    ]


def _generator(number: int, unit: Row) -> Row:
    columns = {
        "p_mw": "pg",
        "q_mvar": "qg",
        "p_min_mw": "pmin",
        "p_max_mw": "pmax",
        "q_min_mvar": "qmin",
        "q_max_mvar": "qmax",
        "v_set": "vg",
    }
    return {"generator": number, "bus": unit["bus"], "in_service": unit["in_service"]} | {
        column: unit[key] for column, key in columns.items()
    }
