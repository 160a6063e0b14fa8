"""The time zones of what gridtoll wrote as CSV or as a workbook, whose cells keep only offsets."""

from __future__ import annotations

import io
import re
import zipfile
from pathlib import Path

from gridtoll.errors import InputError
from gridtoll.tables.files import File
from gridtoll.tables.format_version import read_manifest

# A property of a workbook, and a key of a folder's manifest.
ZONES_KEY = "gridtoll_timezones"
_PROPERTY = re.compile(rf'name="{ZONES_KEY}"[^>]*><vt:lpwstr>([^<]*)'.encode())


def noted_zones(file: File) -> list[str]:
    """None for anyone else's file. They are hints, which its offsets have to bear out."""
    try:
        if file.is_workbook:
            with zipfile.ZipFile(io.BytesIO(file.data)) as book:
                found = _PROPERTY.search(book.read("docProps/custom.xml"))
            return found[1].decode().split() if found else []
        return str(read_manifest(Path(file.name).parent).get(ZONES_KEY, "")).split()
    except (InputError, KeyError, OSError, ValueError, zipfile.BadZipFile):
        return []
