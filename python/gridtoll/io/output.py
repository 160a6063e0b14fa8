"""A folder of results: written whole or not at all, and never over someone else's files."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa

from gridtoll._core import __version__
from gridtoll.case.hourly import Hourly, rows_of_hourly
from gridtoll.errors import InputError, Problem, raise_if_any, require_choice
from gridtoll.io.writers import (
    peek,
    require_sheet_fit,
    with_zones_of,
    write_csv,
    write_parquet,
    write_workbook,
)
from gridtoll.support.provenance import current_record
from gridtoll.support.system_errors import writing_to
from gridtoll.tables.format_version import FORMAT_KEY, FORMAT_VERSION, MANIFEST, read_manifest
from gridtoll.tables.noted_zones import ZONES_KEY

Format = Literal["parquet", "csv", "xlsx"]
FORMATS = ("parquet", "csv", "xlsx")
WORK = ".gridtoll-work"
_LOCK, _BLOCKS = "lock", "blocks"
_CELLS_PER_PART = 8 << 20
_SAMPLED_BYTES = 1 << 20


class Output:
    """Files are made in a hidden folder inside the target, and moved out together."""

    def __init__(self, folder: Path, format: Format) -> None:
        self.folder, self.format = folder, format
        self.work = folder / WORK
        # Where a study keeps what it has finished.
        self.blocks = self.work / _BLOCKS
        earlier = read_manifest(folder)
        # Earlier files may stay in the folder, and need their time zones.
        self.manifest: dict[str, Any] = {
            key: str(earlier[key]) for key in [ZONES_KEY] if key in earlier
        }
        # By file, where it is until they all move.
        self._drafts: dict[str, Path] = {}
        # By file, the fingerprints that gridtoll's own copy may have.
        self._ours: dict[str, list[str]] = earlier.get("files", {})

    @property
    def written(self) -> list[str]:
        return list(self._drafts)

    def reserve(self, tables: Iterable[str], *files: str) -> None:
        """Refuses before the work is done what would be refused after."""
        self._require_ours([*(f"{name}.{self.format}" for name in tables), *files])

    def require_fit(self, name: str, rows: int, columns: int) -> None:
        """Refuses, before the work is done, a table too large for the format."""
        if self.format == "xlsx":
            require_sheet_fit(name, rows, columns)

    def file(self, name: str) -> Path:
        """Where to make a file."""
        return self._drafts.setdefault(name, self.work / name)

    def adopt(self, name: str, parquet: Path) -> None:
        """Takes a table that is already a Parquet file among the `blocks`."""
        import pyarrow.parquet as pq

        if self.format == "parquet":
            self._drafts[f"{name}.parquet"] = parquet
            return
        with pq.ParquetFile(parquet) as file:
            self.table(name, map(file.read_row_group, range(file.num_row_groups)))

    def table(self, name: str, table: pa.Table | Hourly | Iterable[pa.Table]) -> None:
        if isinstance(table, pa.Table | Hourly):
            self.require_fit(name, len(table), table.shape[1] + isinstance(table, Hourly))
        path = self.file(f"{name}.{self.format}")
        first, parts = peek(in_parts(table))
        if self.format != "parquet":
            self.manifest.setdefault("text_columns", {})[name] = [
                field.name for field in first.schema if pa.types.is_string(field.type)
            ]
        if self.format == "csv" and (
            zones := with_zones_of(first, self.manifest.get(ZONES_KEY, ""))
        ):
            self.manifest[ZONES_KEY] = zones
        del first
        with writing_to(self.folder / path.name):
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
        self._require_ours(self._drafts)
        new = {name: [_fingerprint(draft)] for name, draft in self._drafts.items()}
        kept = {name: marks for name, marks in self._ours.items() if (self.folder / name).exists()}
        if self.manifest.get("kind") != "case" and current_record().warnings:
            heard = [*current_record().warnings, *self.manifest.get("warnings", ())]
            self.manifest["warnings"] = list(dict.fromkeys(heard))
        # A run that dies between two renames leaves a manifest that owns both sets, and says so.
        both = kept | {name: kept.get(name, []) + marks for name, marks in new.items()}
        # Both are made before anything moves, so that a full disk leaves the earlier results whole.
        meanwhile = self._draft("meanwhile", {"complete": False, "files": both})
        final = self._draft(
            "final",
            self.manifest | {"complete": True, "written": self.written, "files": kept | new},
        )
        meanwhile.replace(self.folder / MANIFEST)
        for name, draft in self._drafts.items():
            draft.replace(self.folder / name)
        final.replace(self.folder / MANIFEST)

    def _draft(self, name: str, contents: dict[str, Any]) -> Path:
        contents = {FORMAT_KEY: FORMAT_VERSION, "gridtoll_version": __version__} | contents
        path = self.work / f"{name}.{MANIFEST}"
        path.write_text(json.dumps(contents, indent=1) + "\n", encoding="utf-8")
        return path


@contextmanager
def writing(folder: str | os.PathLike[str], format: Format) -> Iterator[Output]:
    """Holds the folder against other runs. Only a study that succeeds removes a study's blocks."""
    from filelock import FileLock, Timeout

    require_choice("the format", format, FORMATS)
    path = Path(folder).expanduser()
    work = path / WORK
    with writing_to(path):
        if path.exists() and not path.is_dir():
            raise InputError(Problem("cannot be written: it is a file, not a folder", str(path)))
        new_folders = [work, *(made for made in (path, *path.parents) if not made.exists())]
        try:
            work.mkdir(parents=True, exist_ok=True)
            with FileLock(work / _LOCK, timeout=0):
                try:
                    # A run that was killed has left its drafts, which take up room.
                    _clear(work, but=(_LOCK, _BLOCKS))
                    output = Output(path, format)
                    yield output
                    output.commit()
                    if output.manifest.get("kind") == "study":
                        shutil.rmtree(output.blocks, ignore_errors=True)
                finally:
                    _clear(work, but=(_LOCK, _BLOCKS))
                    with suppress(OSError):
                        (work / _LOCK).unlink()
        except Timeout:
            raise InputError(
                Problem("another gridtoll run is writing to this folder", str(path))
            ) from None
        finally:
            for made in new_folders:
                with suppress(OSError):
                    made.rmdir()


def _clear(work: Path, but: tuple[str, ...]) -> None:
    with suppress(OSError):
        for entry in [entry for entry in work.iterdir() if entry.name not in but]:
            shutil.rmtree(entry, ignore_errors=True) if entry.is_dir() else entry.unlink()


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
