"""A study's hourly matrices, each a Parquet file that grows by a row group for every block."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from zlib_ng import zlib_ng

from gridtoll.case.periods import Periods
from gridtoll.io.row_groups import MAGIC, RowGroup, footer

PAGES, _LIST = ".pages", "row_groups.json"
_PIECE_BYTES = 1 << 20


class MatrixFiles:
    """The files have the blocks in order, so their bytes do not depend on which finished first.

    The pages of a block that is early wait in its own folder, which also describes them. A file
    is no Parquet file until it is `closed`, and a study that resumes cuts that footer off again.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._appended = 0
        self._ends: dict[str, int] = {}
        self._waiting: set[int] = set()

    def take_up(self, index: int) -> bool:
        """Whether the pages of a block from an earlier run are sound. Ask in rising order."""
        groups = self._groups(index)
        if all(_holds(self._pages(index, name), 0, own) for name, own in groups.items()):
            self.add(index)
            return True
        if index != self._appended or not all(
            _holds(self._file(name), self._end(name), own) for name, own in groups.items()
        ):
            return False
        self._advance(groups)
        return True

    def write(self, index: int, groups: Mapping[str, RowGroup], draft: Path) -> None:
        """The pages of a block whose folder is still a `draft`."""
        for name, group in groups.items():
            if index == self._appended:
                self._append(name, (own.data for own in group.pages))
            else:
                with (draft / f"{name}{PAGES}").open("wb") as file:
                    file.writelines(own.data for own in group.pages)

    def add(self, index: int) -> None:
        """Counts a block that is stored, and appends those whose turn has come."""
        self._waiting.add(index)
        while self._appended in self._waiting:
            groups = self._groups(self._appended)
            for name, group in groups.items():
                if (path := self._pages(self._appended, name)).exists():
                    self._append(name, _pieces(path, 0, group.size))
            self._waiting.remove(self._appended)
            self._advance(groups)

    def closed(self, name: str, periods: Periods, ids: Iterable[str]) -> Path:
        """The whole file."""
        groups = (self._groups(index)[name] for index in range(self._appended))
        self._append(name, footer(periods, ids, groups))
        return self._file(name)

    def _advance(self, groups: Mapping[str, RowGroup]) -> None:
        for name, group in groups.items():
            self._ends[name] = self._end(name) + group.size
            self._pages(self._appended, name).unlink(missing_ok=True)
        self._appended += 1

    def _append(self, name: str, pieces: Iterable[bytes | memoryview]) -> None:
        path, end = self._file(name), self._end(name)
        path.touch()
        try:
            with path.open("r+b") as file:
                file.write(MAGIC)
                _cut(file, end).writelines(pieces)
        except OSError:
            # On a full disk, what fell short only takes up room.
            with suppress(OSError), path.open("r+b") as file:
                _cut(file, end)
            raise

    def _end(self, name: str) -> int:
        return self._ends.get(name, len(MAGIC))

    def _file(self, name: str) -> Path:
        return self._folder / f"{name}.growing"

    def _pages(self, index: int, name: str) -> Path:
        return self._folder / str(index) / f"{name}{PAGES}"

    def _groups(self, index: int) -> dict[str, RowGroup]:
        block = self._folder / str(index)
        listed = json.loads((block / _LIST).read_bytes()) if (block / _LIST).exists() else {}
        return {
            name: RowGroup(rows, [], np.load(block / f"{name}.sizes.npy").astype(np.int64), crc32)
            for name, (rows, crc32) in listed.items()
        }


def description(groups: Mapping[str, RowGroup]) -> tuple[dict[str, bytes], dict[str, NDArray[Any]]]:
    """The files and the arrays by which a block's folder describes its pages."""
    listed = {name: [group.rows, group.crc32] for name, group in groups.items()}
    sizes = {f"{name}.sizes": group.sizes.astype(np.int32) for name, group in groups.items()}
    return {_LIST: json.dumps(listed).encode()}, sizes


def _cut(file: BinaryIO, size: int) -> BinaryIO:
    file.truncate(size)
    file.seek(size)
    return file


def _pieces(path: Path, start: int, size: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        file.seek(start)
        for done in range(0, size, _PIECE_BYTES):
            yield file.read(min(_PIECE_BYTES, size - done))


def _holds(path: Path, start: int, group: RowGroup) -> bool:
    if not path.is_file() or path.stat().st_size < start + group.size:
        return False
    crc32 = 0
    for piece in _pieces(path, start, group.size):
        crc32 = zlib_ng.crc32(piece, crc32)
    return crc32 == group.crc32
