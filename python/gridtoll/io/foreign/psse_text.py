"""A RAW file as the text that powerio reads rightly.

powerio takes revisions 32 to 35, finds the sections by their comments, which are optional, and
does not notice a file that was cut short.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from gridtoll.errors import some_of, warn
from gridtoll.tables.files import File

_DEVICES = "TRANSFORMER,AREA,TWO-TERMINAL DC,VOLTAGE SOURCE CONVERTER"
_LABELS = "IMPEDANCE CORRECTION,MULTI-TERMINAL DC,MULTI-SECTION LINE,ZONE,INTER-AREA TRANSFER,OWNER"
_OLD_SECTIONS = (
    f"BUS,LOAD,GENERATOR,BRANCH,{_DEVICES},SWITCHED SHUNT,{_LABELS},FACTS CONTROL DEVICE".split(",")
)
_SECTIONS = (
    f"BUS,LOAD,FIXED SHUNT,GENERATOR,BRANCH,{_DEVICES},{_LABELS},FACTS CONTROL DEVICE,SWITCHED "
    "SHUNT,GNE DEVICE,INDUCTION MACHINE"
).split(",")
_NOT_MODELLED = (
    "VOLTAGE SOURCE CONVERTER",
    "IMPEDANCE CORRECTION",
    "MULTI-TERMINAL DC",
    "FACTS CONTROL DEVICE",
)
_END = re.compile(r"\s*0\s*(/.*)?$")
_CELL = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/]*)\s*(,|/.*)?""")
Sections = dict[str, list[str]]


class Line(NamedTuple):
    number: int
    text: str


def standard_text(file: File) -> tuple[str, list[Line]]:
    """The text without its two-terminal DC lines, and those lines' data."""
    lines = file.utf8()[0].decode().splitlines()
    head = cells(next((line for line in lines if not line.startswith("@!")), ""))
    stated = re.search(r"PSS\S*E-(\d\d)", lines[0]) if lines else None
    revision = head[2] if len(head) > 2 and head[2] else stated and stated[1]
    if revision not in ("29", "30", "32", "33", "34", "35"):
        said = "does not state its revision" if revision is None else f"has revision {revision!r}"
        raise file.error(f"{said}; revisions 29, 30 and 32 to 35 of PSS/E RAW are read", 1)
    if revision in ("34", "35"):
        if not any(_END.match(line) and "END OF TRANSFORMER" in line.upper() for line in lines):
            raise file.error(
                "is cut short, or lacks the comments that end its sections; save it again"
            )
        dc_lines = _commented_dc_lines(lines)
        taken = {line.number for line in dc_lines}
        kept = [line for number, line in enumerate(lines, start=1) if number not in taken]
        return "\n".join([*kept, ""]), dc_lines

    is_old = revision in ("29", "30")
    numbered = _split(file, lines[3:], _OLD_SECTIONS if is_old else _SECTIONS)
    dc_lines = numbered.pop("TWO-TERMINAL DC")
    sections = {name: [line.text for line in section] for name, section in numbered.items()}
    _name_voltage_dependence(file, sections["LOAD"])
    text = [f"0, {head[1]}, 33" if is_old else lines[0], *lines[1:3]]
    if is_old:
        sections = _upgrade(file, sections, revision)
    for name, following in zip(_SECTIONS, [*_SECTIONS[1:], None], strict=True):
        text += [
            *sections.get(name, []),
            f"0 / END OF {name} DATA" + (f", BEGIN {following} DATA" if following else ""),
        ]
    return "\n".join([*text, "Q", ""]), dc_lines


def cells(line: str) -> list[str]:
    """Cells end at a comma or a space, and the record at a slash."""
    return [match[1] for match in _CELL.finditer(line.strip()) if match[0]]


def _commented_dc_lines(lines: list[str]) -> list[Line]:
    section: list[Line] = []
    for number, line in enumerate(lines, start=1):
        if _END.match(line):
            if re.search("END OF TWO.TERMINAL", line.upper()):
                return section
            section = []
        elif _is_data(line):
            section.append(Line(number, line))
    return []


def _is_data(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith("@!")


def _split(file: File, lines: list[str], names: list[str]) -> dict[str, list[Line]]:
    sections: list[list[Line]] = [[]]
    for number, line in enumerate(lines, start=4):
        if line.strip() == "Q":
            break
        if _END.match(line):
            sections.append([])
        elif _is_data(line):
            sections[-1].append(Line(number, line))
    else:
        if len(sections) <= names.index("TRANSFORMER") + 1:
            raise file.error(
                f"is cut short in its {names[len(sections) - 1].lower()} data", len(lines) + 3
            )
    return dict(zip(names, [*sections, *([] for _ in names)], strict=False))


def _name_voltage_dependence(file: File, loads: list[str]) -> None:
    records = map(cells, loads)
    if buses := [
        load[0]
        for load in records
        if any(re.search("[1-9]", cell.lower().partition("e")[0]) for cell in load[7:11])
    ]:
        warn(
            f"{file.name}: loads of constant current or admittance are taken as constant power, "
            f"at bus {some_of(buses)}"
        )


def _upgrade(file: File, old: Sections, revision: str) -> Sections:
    if left_out := [name.lower() for name in _NOT_MODELLED if old[name]]:
        warn(
            f"{file.name}: these records are not modelled, and are left out: {', '.join(left_out)}"
        )
    new = {
        name: list(map(cells, old[name]))
        for name in ("BUS", "LOAD", "GENERATOR", "BRANCH", "TRANSFORMER")
    }
    try:
        switched = [
            [shunt[0], "'2'", "1", "0", shunt[7 if revision == "30" else 6]]
            for shunt in map(cells, old["SWITCHED SHUNT"])
        ]
        new["FIXED SHUNT"] = [[bus[0], "'1'", "1", bus[4], bus[5]] for bus in new["BUS"]] + switched
        new["BUS"] = [[*bus[:4], bus[6], bus[7], "1", bus[8], bus[9]] for bus in new["BUS"]]
        new["BRANCH"] = [
            [branch[0], branch[1].lstrip("-"), *branch[2:14]] for branch in new["BRANCH"]
        ]
    except IndexError:
        raise file.error(
            f"has a bus, branch or shunt record that is too short for revision {revision}"
        ) from None
    return {name: [",".join(record) for record in records] for name, records in new.items()}
