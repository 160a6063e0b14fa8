"""PSS/E RAW files. Each section and field is read, listed as irrelevant in `fields`, or named."""

from __future__ import annotations

import numpy as np

from gridtoll.io.foreign.psse.branches import line_columns, switch_columns
from gridtoll.io.foreign.psse.dc_lines import read_dc_lines
from gridtoll.io.foreign.psse.fields import IRRELEVANT, IRRELEVANT_SECTIONS
from gridtoll.io.foreign.psse.injections import add_loads, add_shunts, generator_columns
from gridtoll.io.foreign.psse.network import Network, bus_columns, stacked
from gridtoll.io.foreign.psse.records import as_number
from gridtoll.io.foreign.psse.text import RawText, cells, unquoted
from gridtoll.io.foreign.psse.transformers import transformer_columns
from gridtoll.support.omissions import Cost, Omissions
from gridtoll.tables.files import File
from gridtoll.tables.sheet import Sheet

FOREIGN_SUFFIXES = (".raw",)
_READ_SECTIONS = (*IRRELEVANT, "TWO TERMINAL DC", "IMPEDANCE CORRECTION")
# What a case cannot hold: its name, the lines of a record, and the cell that is 0 when it is off.
_DEVICES = {
    "VOLTAGE SOURCE CONVERTER": ("VSC DC lines", 3, 1),
    "FACTS DEVICE": ("FACTS devices", 1, 3),
    "INDUCTION MACHINE": ("induction machines", 1, 2),
}
_NOT_MODELLED = {
    "MULTI TERMINAL DC": "multi-terminal DC lines",
    "GNE DEVICE": "GNE devices",
    "SUBSTATION": "substations' nodes and switches",
}


def read_foreign(file: File) -> dict[str, Sheet]:
    omissions = Omissions(file.name)
    raw = RawText.of(file, omissions)
    _name_other_sections(raw, omissions)
    network = Network(raw, omissions)
    links = read_dc_lines(raw, omissions)
    add_loads(network)
    add_shunts(network)
    generators, lines = generator_columns(network), line_columns(network)
    two_winding, three_winding, stars = transformer_columns(network)
    branches = stacked(lines, two_winding, switch_columns(network), three_winding)
    if np.isnan(branches["emergency_rating_mw"]).all():
        del branches["emergency_rating_mw"]
    sheets = {
        "buses": network.sheet(stacked(bus_columns(network), stars)),
        "branches": network.sheet({"branch": np.arange(1, len(branches["row"]) + 1)} | branches),
        "generators": network.sheet(generators),
    }
    network.name_unread_fields()
    omissions.warn()
    return sheets if links is None else sheets | {"links": links}


def _name_other_sections(raw: RawText, omissions: Omissions) -> None:
    for section in raw.sections:
        if section in (*_READ_SECTIONS, *IRRELEVANT_SECTIONS) or not (lines := raw.lines(section)):
            continue
        if section in _DEVICES:
            what, length, status = _DEVICES[section]
            records = {
                line.number: [*cells(raw.file, line), "", "", ""] for line in lines[::length]
            }
            if live := [
                unquoted(record[0]) or f"row {row}"
                for row, record in records.items()
                if as_number(record[status]) != 0
            ]:
                omissions.add(Cost.CHANGES_RESULTS, f"{what} are left out", live)
        elif section in _NOT_MODELLED:
            omissions.add(Cost.CHANGES_RESULTS, f"{_NOT_MODELLED[section]} are left out")
        else:
            where = f"{section.lower()} data, from row {lines[0].number}"
            omissions.add(Cost.UNKNOWN, "unknown sections are left out", [where])
