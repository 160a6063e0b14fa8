"""Finished blocks on disk, from which a study that was stopped resumes."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from gridtoll.errors import warn
from gridtoll.study.block import Block
from gridtoll.support.arrays import Floats
from gridtoll.tables.format_version import FORMAT_KEY, FORMAT_VERSION


class Checkpoints:
    """A block's folder gets its name, and a list of its files' sizes, once it is whole."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._folder, self._fingerprint = folder, fingerprint
        stamp = json.dumps({FORMAT_KEY: FORMAT_VERSION, "inputs": fingerprint})
        plan = folder / "plan.json"
        if folder.exists() and not (plan.exists() and plan.read_text(errors="replace") == stamp):
            warn(
                "the inputs or options differ from those of the unfinished study here, so it "
                "starts again"
            )
            shutil.rmtree(folder)
        if not folder.exists():
            folder.mkdir()
            plan.write_text(stamp)

    def stage(self, name: str) -> Checkpoints:
        """For another pass over the same blocks."""
        return Checkpoints(self._folder / name, self._fingerprint)

    def has(self, index: int) -> bool:
        block = self._folder / str(index)
        try:
            return bool(json.loads((block / "sizes.json").read_text()) == _sizes(block))
        except (OSError, ValueError):
            return False

    def save(self, index: int, block: Block) -> None:
        draft, final = self._folder / "draft", self._folder / str(index)
        for folder in (draft, final):
            shutil.rmtree(folder, ignore_errors=True)
        draft.mkdir()
        for name, table in block.tables.items():
            with (
                (draft / f"{name}.arrow").open("wb") as file,
                pa.ipc.new_file(file, table.schema) as writer,
            ):
                writer.write_table(table)
        for name, matrix in block.matrices.items():
            np.save(draft / f"{name}.npy", matrix)
        (draft / "sizes.json").write_text(json.dumps(_sizes(draft)))
        draft.rename(final)

    def tables(self, name: str, count: int) -> Iterator[pa.Table]:
        for index in range(count):
            yield pa.ipc.open_file(
                (self._folder / str(index) / f"{name}.arrow").read_bytes()
            ).read_all()

    def matrix(self, name: str, index: int) -> Floats:
        return np.asarray(np.load(self._folder / str(index) / f"{name}.npy"), dtype=np.float64)


def _sizes(folder: Path) -> dict[str, int]:
    return {path.name: path.stat().st_size for path in folder.iterdir() if path.suffix != ".json"}
