"""Large hourly tables, read a piece at a time into a temporary file that stands for memory."""

from __future__ import annotations

import gzip
import mmap
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from gridtoll.case.hourly import read_values
from gridtoll.errors import InputError, Problem, raise_if_any
from gridtoll.tables.delimited import refuse_unnamed_cells
from gridtoll.tables.files import File, note_read
from gridtoll.tables.headers import HeaderTest
from gridtoll.tables.reader import read_table, require_parquet_format
from gridtoll.tables.sheet import Origin, Sheet, as_sheet

# A file larger than this, or a Parquet file with as many cells, is read in pieces of this size.
PIECE_BYTES = 16 << 20


def read_hourly_file(path: Path, is_header: HeaderTest) -> Sheet:
    try:
        pieces = _pieces(path, is_header)
        return read_table(File.read(path), is_header) if pieces is None else _spool(path, pieces)
    except (OSError, EOFError, zlib.error, pa.ArrowException) as error:
        raise InputError(Problem(f"cannot be read: {error}", str(path))) from None


def _pieces(path: Path, is_header: HeaderTest) -> Iterator[Sheet] | None:
    with path.open("rb") as file:
        start = file.read(200)
    if start.startswith(b"PAR1"):
        return _parquet_pieces(path)
    is_zipped = start.startswith(b"\x1f\x8b")
    if path.stat().st_size * (4 if is_zipped else 1) <= PIECE_BYTES:
        return None
    with (gzip.open if is_zipped else open)(path, "rb") as text:
        start = text.read(1 << 20)
    is_lines = b"\0" not in start and b"\n" in start
    return _text_pieces(path, is_zipped, is_header) if is_lines else None


def _parquet_pieces(path: Path) -> Iterator[Sheet] | None:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(path, buffer_size=4096, pre_buffer=False)
    if file.metadata.num_rows * file.metadata.num_columns * 8 <= PIECE_BYTES:
        return None
    require_parquet_format(File(str(path), b""), file.schema_arrow)
    step = max(64, PIECE_BYTES // (8 * file.metadata.num_columns))
    return (
        replace(
            as_sheet(batch, str(path)),
            origin=Origin(str(path), np.arange(len(batch)) + index * step + 1),
        )
        for index, batch in enumerate(file.iter_batches(step))
    )


def _text_pieces(path: Path, is_zipped: bool, is_header: HeaderTest) -> Iterator[Sheet]:
    """Each piece is read with the file's own header on top."""
    top: list[bytes] = []
    skipped = 0
    with (gzip.open if is_zipped else open)(path, "rb") as text:
        while lines := text.readlines(PIECE_BYTES):
            sheet = read_table(File(str(path), b"".join(top + lines)), is_header)
            rows = np.asarray(sheet.origin.rows)
            yield refuse_unnamed_cells(replace(sheet, origin=Origin(str(path), rows + skipped)))
            skipped += len(lines)
            if not top and len(rows):
                top = lines[: rows[0] - 1]
                skipped -= len(top)


def _spool(path: Path, pieces: Iterator[Sheet]) -> Sheet:
    times: list[Sheet] = []
    problems: list[Problem] = []
    with tempfile.TemporaryFile() as spool:
        for sheet in pieces:
            clock, ids, matrix = read_values(sheet, problems)
            times.append(clock)
            spool.write(matrix.tobytes())
        raise_if_any(problems)
        spool.flush()
        if spool.tell() == 0:
            raise InputError(Problem("has no values", str(path)))
        values = np.frombuffer(mmap.mmap(spool.fileno(), 0, access=mmap.ACCESS_READ)).reshape(
            -1, len(ids)
        )
    note_read(path)
    columns = [
        pa.concat_arrays(list(parts))
        for parts in zip(*(sheet.columns for sheet in times), strict=True)
    ]
    origin = Origin(str(path), np.concatenate([np.asarray(sheet.origin.rows) for sheet in times]))
    return replace(times[0], origin=origin, columns=columns, values=(ids, values))
