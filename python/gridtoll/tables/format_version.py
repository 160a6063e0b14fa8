"""The format version that everything gridtoll writes carries."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from gridtoll.errors import InputError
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
        manifest = file.json()
    except InputError:
        manifest = None
    if isinstance(manifest, dict) and isinstance(manifest.get(FORMAT_KEY), int | str):
        require_known_format(file, manifest[FORMAT_KEY])
        if _is_well_formed(manifest):
            return manifest
    raise file.error("is damaged or is not gridtoll's; move it away to go on without it")


def _is_well_formed(manifest: dict[str, Any]) -> bool:
    by_name = [manifest.get(key, {}) for key in ("files", "text_columns", "options")]
    if not all(isinstance(entries, dict) for entries in by_name):
        return False
    files, text_columns, options = by_name
    lists = [manifest.get("written", []), manifest.get("warnings", [])]
    return (
        isinstance(manifest.get("complete", False), bool)
        and isinstance(options.get("dispatch", {}), dict)
        and all(
            isinstance(texts, list) and all(isinstance(text, str) for text in texts)
            for texts in (*lists, *files.values(), *text_columns.values())
        )
    )
