"""Large hourly tables, read a piece at a time into a temporary file that stands for memory."""

from __future__ import annotations

import mmap
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from gridtoll.case.hourly import read_values
from gridtoll.errors import InputError, Problem, raise_if_any
from gridtoll.support.system_errors import reason_for, writing_to
from gridtoll.tables import packing
from gridtoll.tables.delimited import refuse_unnamed_cells
from gridtoll.tables.files import File, note_read
from gridtoll.tables.headers import HeaderTest
from gridtoll.tables.reader import read_table, require_parquet_format
from gridtoll.tables.sheet import Origin, Sheet, as_sheet
from gridtoll.tables.sizes import require_few_hours_in

# A file larger than this, or a Parquet file with as many cells, is read in pieces of this size.
PIECE_BYTES = 16 << 20
_TOP_BYTES = 1 << 20


def read_hourly_file(path: Path, is_header: HeaderTest) -> Sheet:
    with _reading(path):
        pieces = _pieces(path, is_header)
        return read_table(File.read(path), is_header) if pieces is None else _spool(path, pieces)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, packing.GzipError, pa.ArrowException) as error:
        raise InputError(Problem(f"cannot be read: {reason_for(error)}", str(path))) from None


def _pieces(path: Path, is_header: HeaderTest) -> Iterator[Sheet] | None:
    require_few_hours_in(path, is_header)
    with packing.open_unpacked(path) as file:
        start = file.read(PIECE_BYTES + 1)
    if start.startswith(b"PAR1"):
        return None if packing.is_gzipped(path) else _parquet_pieces(path)
    is_large = len(start) > PIECE_BYTES
    return (
        _text_pieces(path, is_header) if is_large and packing.is_lines(start[:_TOP_BYTES]) else None
    )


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


def _text_pieces(path: Path, is_header: HeaderTest) -> Iterator[Sheet]:
    """Each piece is read with the file's own header on top."""
    top: list[bytes] = []
    skipped = 0
    with packing.open_unpacked(path) as text:
        while lines := text.readlines(PIECE_BYTES):
            sheet = read_table(File(str(path), b"".join(top + lines)), is_header)
            rows = np.asarray(sheet.origin.rows)
            yield refuse_unnamed_cells(replace(sheet, origin=Origin(str(path), rows + skipped)))
            skipped += len(lines)
            if not top and len(rows):
                top = lines[: rows[0] - 1]
                skipped -= len(top)


def _read_from(path: Path, pieces: Iterator[Sheet]) -> Iterator[Sheet]:
    """So that a failure to read is not taken for one to write."""
    with _reading(path):
        yield from pieces


def _spool(path: Path, pieces: Iterator[Sheet]) -> Sheet:
    times: list[Sheet] = []
    problems: list[Problem] = []
    with writing_to("the temporary folder"):
        folder = tempfile.gettempdir()
    with (
        writing_to(f"the temporary folder {folder} (TMPDIR), for {path.name}"),
        tempfile.TemporaryFile() as spool,
    ):
        for sheet in _read_from(path, pieces):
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
