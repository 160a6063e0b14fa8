"""Finished blocks on disk, from which a study that was stopped resumes."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from zlib_ng import zlib_ng

from gridtoll.errors import warn
from gridtoll.study.block import Block
from gridtoll.study.matrix_files import PAGES, MatrixFiles, description
from gridtoll.support.arrays import Floats
from gridtoll.support.system_errors import writing_to
from gridtoll.tables.format_version import FORMAT_KEY, FORMAT_VERSION

_PLAN, _CHECKSUMS, _WARNINGS = "plan.json", "checksums.json", "warnings.json"
_RECORDS = "records.json"


class Checkpoints:
    """A block's folder gets its name, and its files' checksums, once it is whole."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._folder, self.fingerprint = folder, fingerprint
        self.matrix_files = MatrixFiles(folder)
        self._stamp = json.dumps({FORMAT_KEY: FORMAT_VERSION, "inputs": fingerprint}).encode()
        if folder.exists() and not _holds(folder / _PLAN, self._stamp):
            if self.has_any():
                warn(
                    "the inputs or options differ from those of the unfinished study here, so it "
                    "starts again"
                )
            shutil.rmtree(folder)

    def has_any(self) -> bool:
        """Whether a block of any pass is kept."""
        return any(path.name.isdecimal() for path in self._folder.rglob("*"))

    def stage(self, name: str) -> Checkpoints:
        """For another pass over the same hours."""
        self._begin()
        return Checkpoints(self._folder / name, self.fingerprint)

    def take_up(self, index: int) -> bool:
        """Whether an earlier run's block is sound. Ask of each once, in rising order.

        A power cut can leave a file with its size and without its contents.
        """
        block = self._folder / str(index)
        try:
            is_sound = _holds(block / _CHECKSUMS, _checksums(block))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return False
        with writing_to(self._folder):
            return is_sound and self.matrix_files.take_up(index)

    def save(self, index: int, block: Block) -> None:
        draft, final = self._folder / "draft", self._folder / str(index)
        for folder in (draft, final):
            shutil.rmtree(folder, ignore_errors=True)
        self._begin()
        try:
            with writing_to(self._folder):
                _write(draft, block)
                self.matrix_files.write(index, block.row_groups, draft)
                draft.rename(final)
                self.matrix_files.add(index)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _begin(self) -> None:
        with writing_to(self._folder):
            if not _holds(self._folder / _PLAN, self._stamp):
                self._folder.mkdir(exist_ok=True)
                (self._folder / _PLAN).write_bytes(self._stamp)

    def keep_only(self, names: Iterable[str]) -> None:
        """Removes every other block and stage."""
        kept = set(names)
        with writing_to(self._folder):
            for path in list(self._folder.glob("*")):
                if path.is_dir() and path.name not in kept:
                    shutil.rmtree(path)

    def remove_if_empty(self) -> None:
        with suppress(OSError):
            if not self.has_any():
                shutil.rmtree(self._folder)

    def warnings(self, index: int) -> list[str]:
        return list(json.loads((self._folder / str(index) / _WARNINGS).read_bytes()))

    def tables(self, name: str, count: int) -> Iterator[pa.Table]:
        for index in range(count):
            yield pa.ipc.open_file(
                (self._folder / str(index) / f"{name}.arrow").read_bytes(),
                options=pa.ipc.IpcReadOptions(use_threads=False),
            ).read_all()

    def matrix(self, name: str, index: int) -> Floats:
        return np.asarray(np.load(self._folder / str(index) / f"{name}.npy"), dtype=np.float64)

    def mapped(self, index: int) -> dict[str, NDArray[Any]]:
        """A block's arrays, which are read only as they are used."""
        paths = (self._folder / str(index)).glob("*.npy")
        return {path.stem: np.asarray(np.load(path, mmap_mode="r")) for path in paths}

    def records(self, index: int) -> dict[str, Any]:
        return dict(json.loads((self._folder / str(index) / _RECORDS).read_bytes()))


def _write(folder: Path, block: Block) -> None:
    folder.mkdir()
    files, sizes = description(block.row_groups)
    files |= {f"{name}.arrow": table for name, table in block.tables.items()}
    for name, contents in files.items():
        (folder / name).write_bytes(contents)
    for name, matrix in (block.matrices | sizes).items():
        rows = np.ascontiguousarray(matrix)
        # np.save does not say why a write fell short.
        with (folder / f"{name}.npy").open("wb") as file:
            np.lib.format.write_array_header_1_0(
                file, np.lib.format.header_data_from_array_1_0(rows)
            )
            file.write(rows.reshape(-1).data)
    if block.records:
        (folder / _RECORDS).write_text(json.dumps(block.records))
    (folder / _WARNINGS).write_text(json.dumps(block.warnings))
    (folder / _CHECKSUMS).write_bytes(_checksums(folder))


def _holds(path: Path, contents: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(contents) and path.read_bytes() == contents


def _checksums(folder: Path) -> bytes:
    """Pages have their own, since they move."""
    paths = [own for own in folder.iterdir() if own.name != _CHECKSUMS and own.suffix != PAGES]
    return json.dumps({path.name: _checksum(path) for path in sorted(paths)}).encode()


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            checksum = zlib_ng.crc32(chunk, checksum)
    return checksum
