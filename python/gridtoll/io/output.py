"""A folder of results: written whole or not at all, and never over someone else's files."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa

from gridtoll._core import __version__
from gridtoll.case.hourly import Hourly, rows_of_hourly
from gridtoll.errors import InputError, Problem, raise_if_any, require_choice
from gridtoll.io.writers import peek, write_csv, write_parquet, write_workbook
from gridtoll.tables.format_version import FORMAT_KEY, FORMAT_VERSION, MANIFEST, read_manifest

Format = Literal["parquet", "csv", "xlsx"]
FORMATS = ("parquet", "csv", "xlsx")
_WORK = ".gridtoll-work"
_CELLS_PER_PART = 8 << 20
_SAMPLED_BYTES = 1 << 20


class Output:
    """Files are made in a hidden folder inside the target, and moved out together."""

    def __init__(self, folder: Path, format: Format) -> None:
        self.folder, self.format = folder, format
        self.work = folder / _WORK
        self.manifest: dict[str, Any] = {}
        self.written: list[str] = []
        # By file, the fingerprints that gridtoll's own copy may have.
        self._ours: dict[str, list[str]] = read_manifest(folder).get("files", {})

    def reserve(self, tables: Iterable[str], *files: str) -> None:
        """Refuses before the work is done what would be refused after."""
        self._require_ours([*(f"{name}.{self.format}" for name in tables), *files])

    def file(self, name: str) -> Path:
        """Where to make a file."""
        self.written.append(name)
        return self.work / name

    def table(self, name: str, table: pa.Table | Hourly | Iterable[pa.Table]) -> None:
        path = self.file(f"{name}.{self.format}")
        first, parts = peek(in_parts(table))
        if self.format != "parquet":
            self.manifest.setdefault("text_columns", {})[name] = [
                field.name for field in first.schema if pa.types.is_string(field.type)
            ]
        del first
        if self.format == "xlsx":
            write_workbook(path, {name: parts})
        else:
            (write_csv if self.format == "csv" else write_parquet)(path, parts)

    def _require_ours(self, names: Iterable[str]) -> None:
        message = (
            "was not written by gridtoll, or has been changed since; move it, or choose "
            "another folder"
        )
        paths = (self.folder / name for name in names)
        raise_if_any(
            [
                Problem(message, str(path))
                for path in paths
                if os.path.lexists(path)
                and not (path.is_file() and _fingerprint(path) in self._ours.get(path.name, ()))
            ]
        )

    def commit(self) -> None:
        self._require_ours(self.written)
        new = {name: [_fingerprint(self.work / name)] for name in self.written}
        kept = {name: marks for name, marks in self._ours.items() if (self.folder / name).exists()}
        # A run that dies between two renames leaves a manifest that owns both sets, and says so.
        self._stamp(
            {
                "complete": False,
                "files": kept | {name: kept.get(name, []) + marks for name, marks in new.items()},
            }
        )
        for name in self.written:
            (self.work / name).replace(self.folder / name)
        self._stamp(
            self.manifest | {"complete": True, "written": self.written, "files": kept | new}
        )

    def _stamp(self, contents: dict[str, Any]) -> None:
        contents = {FORMAT_KEY: FORMAT_VERSION, "gridtoll_version": __version__} | contents
        (self.work / MANIFEST).write_text(json.dumps(contents, indent=1) + "\n", encoding="utf-8")
        (self.work / MANIFEST).replace(self.folder / MANIFEST)


@contextmanager
def writing(
    folder: str | os.PathLike[str], format: Format, *, keep_work: bool = False
) -> Iterator[Output]:
    """Holds the folder against other runs. With `keep_work`, a failure leaves what was made."""
    from filelock import FileLock, Timeout

    require_choice("the format", format, FORMATS)
    path = Path(folder).expanduser()
    is_new, work = not path.exists(), path / _WORK
    try:
        work.mkdir(parents=True, exist_ok=True)
        with FileLock(work / "lock", timeout=0):
            try:
                output = Output(path, format)
                yield output
                output.commit()
                keep_work = False
            finally:
                if not keep_work or {entry.name for entry in work.iterdir()} <= {"lock"}:
                    shutil.rmtree(work, ignore_errors=True)
                    if is_new and not any(path.iterdir()):
                        path.rmdir()
    except Timeout:
        raise InputError(
            Problem("another gridtoll run is writing to this folder", str(path))
        ) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            Problem(f"cannot be written: {error.strerror or error}", str(path))
        ) from None


def in_parts(table: pa.Table | Hourly | Iterable[pa.Table]) -> Iterable[pa.Table]:
    """A matrix is turned into columns a few hours at a time, so that it is never held twice."""
    if isinstance(table, Hourly):
        step = max(1, _CELLS_PER_PART // max(table.shape[1], 1))
        return (
            rows_of_hourly(table, slice(first, first + step)).to_arrow()
            for first in range(0, max(len(table), 1), step)
        )
    return [table] if isinstance(table, pa.Table) else table


def _fingerprint(path: Path) -> str:
    """The size and a hash of both ends, which any save by another program changes."""
    size = path.stat().st_size
    with path.open("rb") as file:
        digest = hashlib.sha256(file.read(_SAMPLED_BYTES))
        file.seek(max(size - _SAMPLED_BYTES, 0))
        digest.update(file.read())
    return f"{size}:{digest.hexdigest()[:16]}"
