"""Gzips and zips, unpacked and measured a chunk at a time."""

from __future__ import annotations

import copy
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import IO

from zlib_ng import gzip_ng, zlib_ng

GZIP_MARK = b"\x1f\x8b"
ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
MOST_LAYERS = 8
GzipError: type[Exception] = zlib_ng.error  # type: ignore[assignment]  # typed as an instance
# What the libraries raise for a damaged, encrypted or unsupported file.
DAMAGE: tuple[type[Exception], ...] = (
    zipfile.BadZipFile,
    zlib.error,
    GzipError,
    lzma.LZMAError,
    RuntimeError,
    EOFError,
    OSError,
    ValueError,
)
_CHUNK_BYTES = 4 << 20
_MARK_BYTES = 4
# Deflate shrinks nothing by more than this.
_BEST_RATIO = 1032


class TooLargeError(Exception):
    """More bytes than there is room for."""


class TooDeepError(Exception):
    """More than `MOST_LAYERS` of gzip and zip, one inside another."""


def is_packed(data: bytes) -> bool:
    return data.startswith((GZIP_MARK, *ZIP_MARKS))


def holds_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def open_unpacked(path: Path) -> IO[bytes]:
    """A file's bytes, or if it is gzipped those that it unpacks to."""
    if not is_gzipped(path):
        return path.open("rb")
    file: IO[bytes] = gzip_ng.open(path, "rb")  # type: ignore[no-untyped-call]
    return file


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(GZIP_MARK)) == GZIP_MARK


def is_lines(start: bytes) -> bool:
    """Whether a file that starts so can be cut at each byte that ends a line."""
    return b"\n" in start and b"\0" not in start and not is_packed(start)


def chunks_of(data: bytes) -> Iterator[bytes]:
    return (data[at : at + _CHUNK_BYTES] for at in range(0, len(data), _CHUNK_BYTES))


def gunzip(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Every member of a gzip file. What follows the last is ignored, as by `gzip`."""
    # Twice as fast as the standard library's zlib.
    stream, rest = zlib_ng.decompressobj(wbits=31), b""
    for chunk in chunks:
        rest += chunk
        while not (stream.eof and len(rest) < len(GZIP_MARK)):
            if stream.eof:
                if not rest.startswith(GZIP_MARK):
                    return
                stream = zlib_ng.decompressobj(wbits=31)
            unpacked = stream.decompress(rest, _CHUNK_BYTES)
            rest = stream.unused_data if stream.eof else stream.unconsumed_tail
            if unpacked:
                yield unpacked
            elif not rest:
                break
    if not stream.eof:
        raise EOFError


def within(room: int, chunks: Iterable[bytes]) -> Iterator[bytes]:
    for chunk in chunks:
        room -= len(chunk)
        if room < 0:
            raise TooLargeError
        yield chunk


def joined(chunks: Iterable[bytes]) -> bytes:
    """In half the memory that `bytes.join` takes."""
    whole = io.BytesIO()
    whole.writelines(chunks)
    return whole.getvalue()


def require_room(data: bytes, room: int) -> None:
    """Counts the innermost files, through every layer. Damage is left for their reader to tell."""
    _Count(room).add(chunks_of(data), 0, data)


class _Count:
    def __init__(self, room: int) -> None:
        self._room = room

    def add(self, chunks: Iterator[bytes], layers: int, whole: bytes | None = None) -> None:
        if layers > MOST_LAYERS:
            raise TooDeepError
        with suppress(*DAMAGE):
            start = next(chunks, b"")
            chunks = within(self._room, chain([start], chunks))
            if start.startswith(GZIP_MARK):
                self.add(gunzip(chunks), layers + 1)
            elif start.startswith(ZIP_MARKS):
                self._add_zip(whole or joined(chunks), layers + 1)
            else:
                for chunk in chunks:
                    self._room -= len(chunk)

    def _add_zip(self, data: bytes, layers: int) -> None:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > self._room:
            raise TooLargeError
        # A workbook's reader takes no notice of the stated sizes. Ours stops at them.
        may_overrun = holds_workbook(archive) and len(data) * _BEST_RATIO > self._room
        for member in archive.infolist():
            with suppress(*DAMAGE), archive.open(member) as file:
                if may_overrun or is_packed(file.read(_MARK_BYTES)):
                    self.add(_whatever_its_stated_size(archive, member), layers)
                else:
                    self._room -= member.file_size
            if self._room < 0:
                raise TooLargeError


def _whatever_its_stated_size(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    member = copy.copy(member)
    member.file_size = 1 << 62
    with archive.open(member) as file:
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk
