"""The files of a case's folder or archive, or the sheets of its workbook."""

from __future__ import annotations

import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cached_property, partial
from itertools import islice
from pathlib import Path, PurePosixPath

import pyarrow as pa

from gridtoll.case.schemas import SCHEMAS
from gridtoll.errors import InputError
from gridtoll.io.foreign.psse import FOREIGN_SUFFIXES
from gridtoll.io.spool import read_hourly_file
from gridtoll.io.table_names import BESIDE_A_CASE, table_named
from gridtoll.tables.accounting import on_trial
from gridtoll.tables.files import File, is_litter
from gridtoll.tables.format_version import MANIFEST, read_manifest
from gridtoll.tables.headers import TITLE_ROWS, HeaderTest
from gridtoll.tables.names import fold, set_of
from gridtoll.tables.reader import TABLE_SUFFIXES, read_cells, read_table
from gridtoll.tables.sheet import Sheet, as_sheet
from gridtoll.tables.vocabulary import is_for_people
from gridtoll.tables.wide import WideHeader, count_time_headers
from gridtoll.tables.workbook import workbook_rows

# Lists the files and folders, one name or pattern a line, that are no part of a case.
IGNORE_FILE = ".gridtollignore"
_DOCUMENTS = tuple(
    f".{suffix}"
    for suffix in set_of(
        "md rst pdf doc docx odt rtf ppt pptx tex bib cff html htm png jpg jpeg gif svg py pyc "
        "ipynb r jl sh bat ps1 toml ini cfg lock log lnk url"
    )
)
_OTHER_FOLDERS = set_of(
    "out output outputs result results resultados expected prices precios doc docs figures "
    "scripts pycache venv"
)
# A header is looked for in this much of a text file.
_TOP_BYTES = 1 << 15
_FILES_LOOKED_AT = 2000


@dataclass(frozen=True)
class Source:
    """A file, a folder or a sheet, named from the top of the case. `read` is `None` for whatever
    cannot be a table."""

    name: str
    stem: str
    read: Callable[[HeaderTest], Sheet] | None = None
    path: Path | None = None
    is_hidden: bool = False
    # In an archive: outside the folder of the buses.
    is_apart: bool = False
    # Written there by gridtoll.
    is_result: bool = False
    # Reads only the first rows, where that is quicker.
    read_top: Callable[[HeaderTest], Sheet] | None = None

    @cached_property
    def header(self) -> list[str]:
        """Whatever table it is. Empty if it cannot be read."""
        try:
            with on_trial():
                read = self.read_top or self.read
                return read(_count_any_header).header if read else []
        except (InputError, OSError, EOFError, zlib.error, pa.ArrowException):
            return []


def _count_any_header(cells: list[str]) -> int:
    if not any(cell[:1].isalpha() for cell in cells[:12]):
        return 0
    schemas = (*SCHEMAS.values(), *BESIDE_A_CASE)
    return max(count_time_headers(cells), *(schema.count_known(cells[:12]) for schema in schemas))


def _read_top_of_path(path: Path, is_header: HeaderTest) -> Sheet:
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        top = file.read(_TOP_BYTES)
    if top.startswith(b"PAR1") and path.suffix.lower() != ".gz":
        import pyarrow.parquet as pq

        return as_sheet({name: [0] for name in pq.read_schema(path).names}, path.name)
    return _read_top(File(path.name, top) if _is_plain_text(top) else File.read(path), is_header)


def _read_top(file: File, is_header: HeaderTest) -> Sheet:
    top = file.data[:_TOP_BYTES]
    if len(top) == _TOP_BYTES and _is_plain_text(top):
        # A wide table's header may be longer still, and is then cut between two cells.
        ends = (top.rfind(mark) for mark in (b"\n", b"\r", b";", b"\t", b"|", b","))
        file = File(file.name, top[: next((end for end in ends if end > 0), None)])
    return read_table(file, is_header)


def _is_plain_text(top: bytes) -> bool:
    return b"\0" not in top and not top.startswith((b"PK", b"PAR1"))


def stem_of(name: str) -> str:
    """The name without its suffixes. Windows hides them, so people end up with two."""
    path = Path(name)
    while path.suffix.lower() in (*TABLE_SUFFIXES, ".gz", ".zip", ".m", ".mat", *FOREIGN_SUFFIXES):
        path = Path(path.stem)
    return path.name


def is_table_file(name: str) -> bool:
    return not is_litter(name) and name.lower().removesuffix(".gz").endswith(TABLE_SUFFIXES)


def _is_irrelevant(name: str, ignored: list[str]) -> bool:
    parts = PurePosixPath(name).parts
    return (
        is_litter(name)
        or parts[-1].lower() in (MANIFEST, "thumbs.db", "makefile")
        or name.lower().endswith(_DOCUMENTS)
        or any(fnmatch(part, pattern) for pattern in ignored for part in (name, *parts))
    )


def _patterns(file: File) -> list[str]:
    lines = (line.strip() for line in file.utf8()[0].decode().splitlines())
    return [line.strip("/") for line in lines if line and not line.startswith("#")]


def folder_sources(folder: Path) -> list[Source]:
    """Without documents, and what the user has set aside."""
    results = read_manifest(folder).get("files", {})
    has_list = (folder / IGNORE_FILE).is_file()
    ignored = _patterns(File.read(folder / IGNORE_FILE)) if has_list else []
    sources = []
    for entry in sorted(folder.iterdir()):
        name, stem = entry.name, stem_of(entry.name)
        if _is_irrelevant(name, ignored):
            continue
        if entry.is_dir():
            if tables := _tables_under(entry):
                sources.append(Source(f"{name}/ (with {tables})", stem, path=entry))
        elif is_table_file(name):
            read = partial(_read_path, entry, stem)
            top = partial(_read_top_of_path, entry)
            sources.append(Source(name, stem, read, entry, is_result=name in results, read_top=top))
        else:
            sources.append(Source(name, stem, path=entry, is_result=name in results))
    return sources


def _tables_under(folder: Path) -> str:
    """The first tables in a subfolder, unless it holds results or another case."""
    names = [name for name in islice(_file_names(folder), _FILES_LOOKED_AT) if is_table_file(name)]
    names = [name for name in names if not is_for_people(stem_of(name))]
    known = [name for name in names if table_named(stem_of(name))]
    is_case = any(table_named(stem_of(name)) is SCHEMAS["buses"] for name in known)
    if is_case or fold(folder.name) in _OTHER_FOLDERS:
        return ""
    return ", ".join(sorted(known or names)[:3])


def _file_names(folder: Path) -> Iterator[str]:
    for _, folders, names in os.walk(folder):
        if MANIFEST in names:
            folders.clear()
        else:
            yield from names


def _read_path(path: Path, stem: str, is_header: HeaderTest) -> Sheet:
    if isinstance(is_header, WideHeader) and path.suffix.lower() not in (".xlsx", ".xlsm", ".ods"):
        return read_hourly_file(path, is_header)
    return read_table(File.read(path), is_header, stem)


def archive_sources(file: File) -> list[Source]:
    members = {member.name.removeprefix(f"{file.name}/"): member for member in file.members()}
    buses = [name for name in members if table_named(stem_of(name)) is SCHEMAS["buses"]]
    top = min((PurePosixPath(name).parent for name in buses), key=_depth, default=None)
    results = {PurePosixPath(name).parent for name in members if name.endswith(MANIFEST)}
    ignored = _ignored_in_archive(file, top)
    sources = []
    for name, member in members.items():
        folder, stem = PurePosixPath(name).parent, stem_of(name)
        is_apart = top is not None and folder != top
        is_other = folder in results or fold(folder.name) in _OTHER_FOLDERS
        if not (_is_irrelevant(name, ignored) or (is_apart and is_other)):
            read = partial(_read_member, member, stem) if is_table_file(name) else None
            read_top = read and partial(_read_top, member)
            sources.append(Source(name, stem, read, is_apart=is_apart, read_top=read_top))
    return sources


def _depth(folder: PurePosixPath) -> int:
    return len(folder.parts)


def _ignored_in_archive(file: File, top: PurePosixPath | None) -> list[str]:

    name = str((top or PurePosixPath()) / IGNORE_FILE)
    archive = zipfile.ZipFile(io.BytesIO(file.data))
    try:
        return _patterns(File(f"{file.name}/{name}", archive.read(name)))
    except (KeyError, zipfile.BadZipFile):
        return []


def _read_member(member: File, stem: str, is_header: HeaderTest) -> Sheet:
    return read_table(member, is_header, stem)


def workbook_sources(file: File) -> list[Source]:
    return [
        Source(
            f"sheet {sheet}",
            stem_of(sheet.replace("/", " ")),
            partial(read_cells, f"{file.name}, sheet {sheet}", rows),
            is_hidden=rows.is_hidden,
            read_top=partial(read_cells, sheet, rows[: TITLE_ROWS + 1]),
        )
        for sheet, rows in workbook_rows(file).items()
    ]
