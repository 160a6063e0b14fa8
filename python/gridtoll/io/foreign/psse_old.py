"""RAW revisions 29 and 30, rewritten as revision 33, which powerio reads."""

from __future__ import annotations

import re

from gridtoll.errors import warn
from gridtoll.io.files import File

_SECTIONS = (
    "bus", "load", "generator", "branch", "transformer", "area", "two-terminal DC line", "VSC DC line",
    "switched shunt", "impedance correction", "multi-terminal DC line", "multi-section line", "zone",
    "transfer", "owner", "FACTS device",
)  # fmt: skip
_NOT_MODELLED = (6, 7, 9, 10, 15)
_END = re.compile(r"\s*0\s*(/.*)?$")
_CELL = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/]*)\s*(,|/.*)?""")


def to_revision_33(file: File, text: str) -> str:
    lines = text.splitlines()
    if not lines or lines[0].startswith("@!"):
        return text
    head = _cells(lines[0])
    stated = re.search(r"PSS\S*E-(\d\d)", lines[0])
    revision = head[2] if len(head) > 2 and head[2] else stated and stated[1]
    if revision is None or revision == "31" or (revision.isdigit() and int(revision) < 29):
        said = "does not state its revision" if revision is None else f"has revision {revision}"
        raise file.error(f"{said}; revisions 29, 30 and 32 to 35 are read", 1)
    if revision not in ("29", "30"):
        return text

    sections: list[list[list[str]]] = [[]]
    for line in lines[3:]:
        if _END.match(line):
            sections.append([])
        elif line.strip() not in ("", "Q"):
            sections[-1].append(_cells(line))
    sections += [[] for _ in _SECTIONS]
    if left_out := [_SECTIONS[at] for at in _NOT_MODELLED if sections[at]]:
        warn(
            f"{file.name}: these records are not modelled, and are left out: {', '.join(left_out)}"
        )
    buses, loads, generators, branches, transformers = sections[:5]
    try:
        shunts = [[bus[0], "'1'", "1", bus[4], bus[5]] for bus in buses]
        shunts += [
            [shunt[0], "'2'", "1", "0", shunt[7 if revision == "30" else 6]]
            for shunt in sections[8]
        ]
        buses = [[*bus[:4], bus[6], bus[7], "1", bus[8], bus[9]] for bus in buses]
        branches = [[branch[0], branch[1].lstrip("-"), *branch[2:14]] for branch in branches]
    except IndexError:
        raise file.error(
            f"has a bus, branch or shunt record that is too short for revision {revision}"
        ) from None
    body = [
        "\n".join([*(",".join(record) for record in section), "0 /"])
        for section in (buses, loads, shunts, generators, branches, transformers)
    ]
    return "\n".join([f"0, {head[1]}, 33", *lines[1:3], *body, "Q", ""])


def _cells(line: str) -> list[str]:
    """Cells end at a comma or a space, and the record at a slash."""
    return [match[1] for match in _CELL.finditer(line.strip()) if match[0]]
