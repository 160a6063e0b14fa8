"""Files as bytes: unpacked, and turned into UTF-8."""

from __future__ import annotations

import codecs
import hashlib
import io
import json
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridtoll.errors import InputError, Problem
from gridtoll.support.provenance import current_record, is_recording
from gridtoll.support.system_errors import reason_for
from gridtoll.tables import packing

# A file may unpack to this much. A year of 20,000 nodes as text is about 10 GB, in daily files.
MAX_UNPACKED_BYTES = 2 << 30
_TOO_LARGE = f"unpacks to more than {MAX_UNPACKED_BYTES >> 30} GB; split it, or save it as Parquet"
_NO_MEMORY = "cannot be read: out of memory; split it"
# A gzip that unpacks to more than this is measured before it is held.
_HELD_UNMEASURED = 128 << 20
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# An accented letter in UTF-8, or a run of bytes that no Western word has.
_NOT_WINDOWS_1252 = re.compile(rb"\xc3[\x80-\xbf]|[\xa1-\xff]{5}")


@dataclass(frozen=True)
class File:
    """`name` stands for it in messages."""

    name: str
    data: bytes

    @classmethod
    def read(cls, path: Path) -> File:
        """Reads a file, and unpacks it if it is gzipped. The limit counts every layer in it."""
        try:
            if path.stat().st_size > MAX_UNPACKED_BYTES:
                raise packing.TooLargeError
            note_read(path)
            return cls(str(path), _contents(path))._opened()
        except packing.TooLargeError:
            message = f"is larger than {MAX_UNPACKED_BYTES >> 30} GB; split it"
        except OSError as error:
            message = f"cannot be read: {reason_for(error)}"
        except MemoryError:
            message = _NO_MEMORY
        raise InputError(Problem(message, str(path)))

    def error(self, message: str, row: int | None = None) -> InputError:
        return InputError(Problem(message, self.name, row))

    def _opened(self) -> File:
        if not packing.is_packed(self.data):
            return self
        with suppress(packing.TooLargeError):
            file = self._gunzipped_once(min(_HELD_UNMEASURED, MAX_UNPACKED_BYTES))
            if not packing.is_packed(file.data):
                return file
        try:
            packing.require_room(self.data, MAX_UNPACKED_BYTES)
        except packing.TooLargeError:
            raise self.error(_TOO_LARGE) from None
        except packing.TooDeepError:
            raise self.error(
                f"has archives within archives, more than {packing.MOST_LAYERS} deep; unpack it"
            ) from None
        return self.gunzipped()

    def gunzipped(self) -> File:
        """Without its layers of gzip, of which a download may have two."""
        file = self
        try:
            for _ in range(packing.MOST_LAYERS):
                file = file._gunzipped_once(MAX_UNPACKED_BYTES)
        except packing.TooLargeError:
            raise self.error(_TOO_LARGE) from None
        return file

    def _gunzipped_once(self, room: int) -> File:
        if not self.data.startswith(packing.GZIP_MARK):
            return self
        chunks = packing.within(room, packing.gunzip(packing.chunks_of(self.data)))
        try:
            return File(self.name, packing.joined(chunks))
        except EOFError:
            raise self.error("is a gzip file that was cut short") from None
        except packing.DAMAGE as error:
            raise self.error(f"is a damaged gzip file: {error}") from None

    @property
    def is_parquet(self) -> bool:
        return self.data.startswith(b"PAR1")

    @property
    def is_workbook(self) -> bool:
        if self.data.startswith(b"\xd0\xcf\x11\xe0"):
            return True
        return self._is_zip and packing.holds_workbook(self._archive())

    @property
    def is_archive(self) -> bool:
        return self._is_zip and not self.is_workbook

    @property
    def _is_zip(self) -> bool:
        return self.data.startswith(packing.ZIP_MARKS)

    def _archive(self) -> zipfile.ZipFile:
        try:
            archive = zipfile.ZipFile(io.BytesIO(self.data))
        except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
            raise self.error(f"is a damaged zip file or workbook: {error}") from None
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise self.error(_TOO_LARGE)
        return archive

    def members(self) -> list[File]:
        """The files in a zip archive."""
        archive = self._archive()
        members = [
            member
            for member in sorted(archive.infolist(), key=lambda member: member.filename)
            if not member.filename.endswith("/") and not is_litter(member.filename)
        ]
        try:
            files = [
                File(f"{self.name}/{member.filename}", _member_contents(archive, member))
                for member in members
            ]
        except packing.DAMAGE as error:
            raise self.error(f"cannot be unpacked: {error}") from None
        except MemoryError:
            raise self.error(_NO_MEMORY) from None
        return [file.gunzipped() for file in files]

    def json(self) -> Any:
        """The value that its text has as JSON."""
        text = self.utf8()[0]
        try:
            return json.loads(text)
        except RecursionError:
            raise self.error("is JSON that is nested too deeply to read") from None
        except ValueError as error:
            line = getattr(error, "lineno", None)
            raise self.error(f"is not valid JSON: {error}", line) from None
        except MemoryError:
            raise self.error(_NO_MEMORY) from None

    def utf8(self) -> tuple[bytes, str | None]:
        """The text as UTF-8, and a note on its encoding if that was another."""
        data = self.data.removeprefix(codecs.BOM_UTF8)
        encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
        if encoding is None and b"\0" in data[:200]:
            odd, even = data[1:200:2].count(0), data[:200:2].count(0)
            if 4 * min(odd, even) > max(odd, even) or 5 * max(odd, even) < len(data[:200]):
                raise self.error("is not a text file, a Parquet file or a workbook")
            encoding = "utf-16-le" if odd > even else "utf-16-be"
        if encoding is None:
            if data.isascii() or _is_utf8(data):
                return data, None
            encoding = "windows-1252"
            if odd_letter := _NOT_WINDOWS_1252.search(data):
                line = data.count(b"\n", 0, odd_letter.start()) + 1
                raise self.error("mixes encodings, or is in an unknown one; save it as UTF-8", line)
        try:
            return data.decode(encoding).encode(), f"encoding {encoding}"
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise self.error(f"is neither UTF-8 nor {encoding}; save it as UTF-8", line) from None


def _contents(path: Path) -> bytes:
    if path.is_file():
        return path.read_bytes()
    # A pipe states no size.
    with path.open("rb") as file:
        return packing.joined(
            packing.within(MAX_UNPACKED_BYTES, iter(lambda: file.read(1 << 20), b""))
        )


def _member_contents(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Asked for no size, zipfile unpacks gigabytes before it finds the stated one false."""
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def is_litter(name: str) -> bool:
    """What operating systems and spreadsheets leave beside the user's files."""
    return any(part.startswith((".", "~$", "__MACOSX")) for part in Path(name).parts)


def note_read(path: Path) -> None:
    if is_recording() and path.is_file() and path.name != "gridtoll.json":
        with path.open("rb") as file:
            current_record().files[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
