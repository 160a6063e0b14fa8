"""The format version that everything gridtoll writes carries."""

from __future__ import annotations

from gridtoll.io.files import File

FORMAT_VERSION = 1
FORMAT_KEY = "gridtoll_format_version"
MANIFEST = "gridtoll.json"


def require_known_format(file: File, version: object) -> None:
    if str(version) not in {str(known) for known in range(1, FORMAT_VERSION + 1)}:
        raise file.error(
            f"has format version {version}, which this gridtoll cannot read; upgrade it"
        )
