"""Files as bytes: unpacked, and turned into UTF-8."""

from __future__ import annotations

import codecs
import hashlib
import io
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

from zlib_ng import zlib_ng

from gridtoll.errors import InputError, Problem
from gridtoll.support.provenance import current_record, is_recording

# A file may unpack to this much. A year of 20,000 nodes as text is about 10 GB, in daily files.
MAX_UNPACKED_BYTES = 2 << 30
_TOO_LARGE = f"unpacks to more than {MAX_UNPACKED_BYTES >> 30} GB; split it, or save it as Parquet"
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
        """Reads a file, and unpacks it if it is gzipped."""
        try:
            if path.stat().st_size > MAX_UNPACKED_BYTES:
                raise InputError(
                    Problem(f"is larger than {MAX_UNPACKED_BYTES >> 30} GB; split it", str(path))
                )
            note_read(path)
            return cls(str(path), path.read_bytes()).gunzipped()
        except OSError as error:
            raise InputError(Problem(f"cannot be read: {error.strerror}", str(path))) from None

    def error(self, message: str, row: int | None = None) -> InputError:
        return InputError(Problem(message, self.name, row))

    def gunzipped(self) -> File:
        rest, parts, room = self.data, [], MAX_UNPACKED_BYTES
        while rest.startswith(b"\x1f\x8b"):
            # Twice as fast as the standard library's zlib.
            stream = zlib_ng.decompressobj(wbits=31)
            try:
                parts.append(stream.decompress(rest, room + 1))
            except zlib_ng.error as error:  # type: ignore[misc]  # its stub types an instance
                raise self.error(f"is a damaged gzip file: {error}") from None
            room -= len(parts[-1])
            if not stream.eof or room < 0:
                raise self.error(_TOO_LARGE if room < 0 else "is a gzip file that was cut short")
            rest = stream.unused_data
        return File(self.name, b"".join(parts)) if parts else self

    @property
    def is_parquet(self) -> bool:
        return self.data.startswith(b"PAR1")

    @property
    def is_workbook(self) -> bool:
        if self.data.startswith(b"\xd0\xcf\x11\xe0"):
            return True
        return self._is_zip and any(
            name.startswith("xl/") or name == "content.xml" for name in self._archive().namelist()
        )

    @property
    def is_archive(self) -> bool:
        return self._is_zip and not self.is_workbook

    @property
    def _is_zip(self) -> bool:
        return self.data.startswith((b"PK\x03\x04", b"PK\x05\x06"))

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
        names = [
            name
            for name in sorted(archive.namelist())
            if not name.endswith("/") and not is_litter(name)
        ]
        try:
            return [File(f"{self.name}/{name}", archive.read(name)).gunzipped() for name in names]
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
            raise self.error(f"cannot be unpacked: {error}") from None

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
