"""The format version that everything gridtoll writes carries."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from gridtoll.tables.files import File

FORMAT_VERSION = 2
FORMAT_KEY = "gridtoll_format_version"
MANIFEST = "gridtoll.json"


def require_known_format(file: File, version: object) -> None:
    if str(version) not in {str(known) for known in range(1, FORMAT_VERSION + 1)}:
        raise file.error(
            f"has format version {version}, which this gridtoll cannot read; upgrade it"
        )


def read_manifest(folder: Path) -> dict[str, Any]:
    """What gridtoll noted in a folder that it wrote to; empty for any other."""
    if not (folder / MANIFEST).exists():
        return {}
    file = File.read(folder / MANIFEST)
    try:
        manifest: dict[str, Any] = json.loads(file.data)
        require_known_format(file, manifest[FORMAT_KEY])
        if not all(isinstance(marks, list) for marks in manifest.get("files", {}).values()):
            raise TypeError
    except (json.JSONDecodeError, UnicodeError, TypeError, KeyError, AttributeError):
        raise file.error(
            "is damaged or is not gridtoll's; move it away to go on without it"
        ) from None
    return manifest
