"""A RAW file as sections of lines, and a line as cells.

Sections come in a fixed order, each ended by a 0. The comment after that 0 is optional; where it
names the section it is believed, since some programs leave sections out or add their own.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from gridtoll.io.foreign.psse.fields import REVISIONS, SYNONYMS, section_order
from gridtoll.support.omissions import Cost, Omissions
from gridtoll.tables.files import File

_END = re.compile(r"\s*0[\s,]*(/.*|END\b.*)?$", re.IGNORECASE)
_QUIT = re.compile(r"\s*[Qq]\s*(/.*)?$")
_COMMA_FIRST = re.compile(r"""([^\s,]*|['"].*?['"])\s*,""")
_ENDED = re.compile(r"END\s+(?:OF\s+)?(.*?)(?:,|\bBEGIN|$)")
_BEGUN = re.compile(r"BEGIN\s+(?:OF\s+)?(.*)")


def _cell(quoted: str, bare: str = r"[^\s,/]") -> re.Pattern[str]:
    """Its groups are the cell, and a quote that is never closed."""
    return re.compile(rf"""(?:({quoted}|[^\s,/'"]{bare}*|(?=,))|(['"]))\s*,?\s*|/.*""")


# The usual line, which can simply be split at its commas.
_PLAIN = re.compile(r"""(?: *+(?:'[^',]*+'|[^\s,/'"]*+) *+(?:,|$))++""")
_CELL = _cell(r"""(?:'[^']*'|"[^"]*")(?![^\s,/])""", r"""[^\s,/'"]""")
# For a name with an apostrophe, which ends only where a cell can: between commas, or spaces.
_CELL_TO_COMMA = _cell(r"""(?:'.*?'|".*?")(?=\s*(?:[,/]|$))""")
_CELL_TO_NUMBER = _cell(r"""(?:'.*?'|".*?")(?=\s*(?:[,/]|$)|\s+[-+.\d][-+.\dEeD]*(?![^\s,/]))""")


class Line(NamedTuple):
    number: int
    text: str

    @property
    def is_blank(self) -> bool:
        return self.text.lstrip()[:1] in ("", "/")


@dataclass(frozen=True)
class RawText:
    file: File
    revision: int
    # The first line is the section CASE. Blank lines are kept.
    sections: dict[str, list[Line]]

    @classmethod
    def of(cls, file: File, omissions: Omissions) -> RawText:
        text = file.utf8()[0].decode().rstrip("\x1a\r\n")
        lines = [Line(*line) for line in enumerate(re.split(r"\r*\n|\r", text), start=1)]
        at = next((at for at, line in enumerate(lines) if not _is_remark(line)), 0)
        revision = _revision(file, lines[at])
        sections = _sections(file, lines[at + 3 :], revision, omissions)
        return cls(file, revision, sections | {"CASE": [lines[at]]})

    def lines(self, section: str) -> list[Line]:
        return [line for line in self.sections.get(section, []) if not line.is_blank]


def cells(file: File, line: Line) -> list[str]:
    """Cells end at a comma or a space, and the record at a slash. They keep their quotes."""
    text = line.text.strip()
    if _PLAIN.fullmatch(text):
        return [cell.strip() for cell in text.split(",")]
    has_commas = _COMMA_FIRST.match(text)
    for pattern in (_CELL, _CELL_TO_COMMA if has_commas else _CELL_TO_NUMBER):
        found = pattern.findall(text)
        if ("", "'") not in found and ("", '"') not in found:
            return [cell for cell, _ in found]
    raise file.error("a quote is never closed", line.number)


def unquoted(cell: str) -> str:
    if cell[:1] in ("'", '"'):
        return cell[1:-1].replace(2 * cell[0], cell[0]).strip()
    return cell


def _is_remark(line: Line) -> bool:
    return line.text.lstrip().startswith("@!")


def _revision(file: File, head: Line) -> int:
    given = [*cells(file, head), "", "", ""][2]
    in_comment = re.search(r"PSS\S*E-(\d\d)", head.text)
    revision = given or (in_comment[1] if in_comment else "")
    if (whole := revision.partition(".")[0]) not in map(str, REVISIONS):
        said = f"has revision {revision!r}" if revision else "does not state its revision"
        raise file.error(
            f"{said}; revisions {REVISIONS[0]} to {REVISIONS[-1]} of PSS/E RAW are read",
            head.number,
        )
    return int(whole)


def _sections(
    file: File, lines: list[Line], revision: int, omissions: Omissions
) -> dict[str, list[Line]]:
    blocks, comments, has_quit = [list[Line]()], [""], False
    for line in lines:
        if end := _END.match(line.text):
            blocks.append([])
            comments.append((end[1] or "").upper())
        elif has_quit := bool(_QUIT.match(line.text)):
            break
        elif not _is_remark(line):
            blocks[-1].append(line)
    order = section_order(revision)
    if any(line.text.lstrip()[:1].isdigit() for line in blocks[0]):
        order = order[order.index("BUS") :]
    names = _name_blocks(comments, order)
    if not has_quit:
        if names[-1] in order[: order.index("TRANSFORMER") + 1]:
            last = lines[-1].number if lines else None
            raise file.error(f"is cut short in its {names[-1].lower()} data", last)
        if names[-1] in order and (
            _title(_BEGUN, comments[-1]) or not all(line.is_blank for line in blocks[-1])
        ):
            what = f"it stops in its {names[-1].lower()} data, and may have been cut short"
            omissions.add(Cost.CHANGES_RESULTS, what)
    sections: dict[str, list[Line]] = {}
    for name, block in zip(names, blocks, strict=True):
        sections.setdefault(name, []).extend(block)
    return sections


def _name_blocks(comments: list[str], order: list[str]) -> list[str]:
    """Each comment stands before its block."""
    titles = [
        _title(_ENDED, after) or _title(_BEGUN, before)
        for before, after in zip(comments, [*comments[1:], ""], strict=True)
    ]
    names: list[str] = []
    remaining = list(order)
    for title in titles:
        # A substation's record has ends of its own inside.
        if names[-1:] == ["SUBSTATION"] or title.startswith("SUBSTATION"):
            name = "SUBSTATION"
        elif title in order and title not in names:
            name = title
        elif remaining and (not title or title in order or remaining[0] not in titles):
            name = remaining[0]
        else:
            name = title if title and title not in order else "UNNAMED"
        names.append(name)
        if name in order:
            remaining = [later for later in order[order.index(name) :] if later not in names]
    return names


def _title(pattern: re.Pattern[str], comment: str) -> str:
    found = pattern.search(comment)
    words = re.findall("[A-Z]+", found[1]) if found else []
    title = " ".join(word for word in words if word != "DATA")
    return SYNONYMS.get(title, title)
