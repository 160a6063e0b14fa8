"""A Parquet file of an hourly matrix, put together from row groups that were encoded apart.

Arrow's writer takes a file's row groups in turn, on one thread, and spends more on each column than
on its few hundred values. So it is given many columns end to end as one, and cuts a page for each.
Those pages are the columns of a row group. Only the footer that points to them is made here, in
Thrift's compact protocol, with the field names of the format's `parquet.thrift`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray
from zlib_ng import zlib_ng

from gridtoll.case.periods import Periods
from gridtoll.io.writers import with_format_version
from gridtoll.support.arrays import Column, Floats, Integers, nullable

Bytes = NDArray[np.uint8]
MAGIC = b"PAR1"
# So many values are transposed and encoded while they are in the cache.
_CELLS_PER_STRIP = 1 << 19
# Bounds in bytes. Snappy may add a sixth to what it cannot compress.
_MOST_PER_VALUE, _MOST_PER_PAGE, _MOST_PER_FOOTER = 10, 128, 4096
_INT64, _DOUBLE = 2, 5
_STRUCT = 0x0C
# FileMetaData's num_rows and row_groups, in a file that has none.
_NO_ROWS = b"\x16\x00\x19\x0c"


@dataclass(frozen=True)
class RowGroup:
    rows: int
    # A page for the time, and one for each id. Empty once they are on disk.
    pages: list[Bytes]
    # The bytes of each page, as it is and if it were not compressed: two rows.
    sizes: Integers
    crc32: int

    @property
    def size(self) -> int:
        return int(self.sizes[0].sum())

    @classmethod
    def of(cls, periods: Periods, values: Floats) -> RowGroup:
        """NaN becomes null."""
        rows, step = len(periods), max(1, _CELLS_PER_STRIP // len(periods))
        firsts = range(0, values.shape[1], step)
        strips = (nullable(values[:, first : first + step].T.ravel()) for first in firsts)
        # Only what is used of it takes up memory.
        most = (1 + values.shape[1]) * (_MOST_PER_VALUE * rows + _MOST_PER_PAGE) + _MOST_PER_FOOTER
        room = np.empty(most, np.uint8)
        pages, sizes, crc32 = [], [], 0
        for strip in chain([periods.to_arrow()], strips):
            own, size = _encode(strip, rows, room)
            room, crc32 = room[len(MAGIC) + len(own) :], zlib_ng.crc32(own.data, crc32)
            pages.append(own)
            sizes.append(size)
        return cls(rows, pages, np.hstack(sizes), crc32)


def _encode(column: Column, rows: int, room: Bytes) -> tuple[Bytes, Integers]:
    """A page for every so many rows, which follow `MAGIC` in the `room`, and their sizes."""
    import pyarrow.parquet as pq

    sink, count = pa.FixedSizeBufferWriter(pa.py_buffer(room)), len(column) // rows
    pq.write_table(
        pa.table({"": column}),
        sink,
        row_group_size=len(column),
        write_batch_size=rows,
        data_page_size=0,
        data_page_version="1.0",
        compression="snappy",
        use_dictionary=False,
        write_statistics=False,
        write_page_index=True,
        store_schema=False,
    )
    file = room[: sink.tell()]
    total = (
        pq.read_metadata(pa.BufferReader(file.data)).row_group(0).column(0).total_compressed_size
    )
    data = file[len(MAGIC) :]
    # The OffsetIndex follows the pages. A PageLocation is three fields and a stop, and so seven
    # bytes without the top bit, of which the third is followed by compressed_page_size.
    index = data[total + 1 + len(_list_header(count)) :]
    size, _ = _read_integers(index, np.flatnonzero(index < 0x80)[2::7][:count] + 1)
    if len(size) != count or size.sum() != total:
        raise RuntimeError(f"pyarrow {pa.__version__} did not cut its pages as it was asked to")
    # A PageHeader starts with its type, uncompressed_page_size and compressed_page_size.
    plain, end = _read_integers(data, np.cumsum(size) - size + 3)
    compressed, _ = _read_integers(data, end + 1)
    return data[:total], np.array([size, size - compressed + plain])


def footer(periods: Periods, ids: Iterable[str], groups: Iterable[RowGroup]) -> list[bytes]:
    """What follows `MAGIC` and the pages of the groups."""
    import pyarrow.parquet as pq

    number = pa.float64()
    fields = [(periods.column, periods.to_arrow().type), *((key, number) for key in ids)]
    sink = pa.BufferOutputStream()
    pq.ParquetWriter(sink, with_format_version(pa.schema(fields))).close()
    # Arrow describes the schema. It comes before the rows, and may have any bytes in its names.
    empty = sink.getvalue().to_pybytes()[len(MAGIC) : -4 - len(MAGIC)]
    split = empty.rindex(_NO_ROWS)
    names = pa.array([name for name, _ in fields], pa.string()).cast(pa.large_binary())
    described = _join(
        b"\x26\x00\x1c\x15",  # file_offset, which is unused; meta_data; type
        _varints(2 * np.where(np.arange(len(fields)), _DOUBLE, _INT64)),
        b"\x19\x25\x06\x00\x19\x18",  # encodings: RLE, PLAIN; path_in_schema
        _varints(pc.binary_length(names).to_numpy()),
        names,
        b"\x15\x02\x16",  # codec: SNAPPY; num_values
    )
    listed, start, rows = [], len(MAGIC), 0
    for group in groups:
        listed.append(_describe(group, described, start))
        start, rows = start + group.size, rows + group.rows
    parts = [
        empty[:split],
        b"\x16" + _integer(rows) + b"\x19" + _list_header(len(listed)),
        *listed,
        empty[split + len(_NO_ROWS) :],
    ]
    return [*parts, sum(map(len, parts)).to_bytes(4, "little"), MAGIC]


def _describe(group: RowGroup, described: Column, start: int) -> bytes:
    size, plain = group.sizes
    chunks = _join(
        described,
        _integer(group.rows) + b"\x16",  # total_uncompressed_size
        _varints(2 * plain),
        b"\x16",  # total_compressed_size
        _varints(2 * size),
        b"\x26",  # data_page_offset
        _varints(2 * (start + np.cumsum(size) - size)),
        b"\x00\x00",
    )
    return b"".join(
        [
            b"\x19" + _list_header(len(size)),  # columns
            chunks.buffers()[2][: chunks.total_values_length],
            b"\x16" + _integer(plain.sum()),  # total_byte_size
            b"\x16" + _integer(group.rows),  # num_rows
            b"\x26" + _integer(start),  # file_offset
            b"\x16" + _integer(group.size) + b"\x00",  # total_compressed_size
        ]
    )


def _join(*parts: Column | bytes) -> Column:
    """Row by row."""
    typed = (pa.scalar(own, pa.large_binary()) if type(own) is bytes else own for own in parts)
    return pc.binary_join_element_wise(*typed, pa.scalar(b"", pa.large_binary()))


def _varints(values: ArrayLike) -> Column:
    """Seven bits a byte, the lowest first, with the top bit set in all bytes but the last."""
    own = np.asarray(values, dtype=np.int64)
    rest = own[:, np.newaxis] >> np.arange(0, max(int(own.max()).bit_length(), 1), 7)
    is_used = rest > 0
    is_used[:, 0] = True
    data = (rest & 0x7F | (rest > 0x7F) << 7).astype(np.uint8)[is_used]
    bounds = np.append(0, np.flatnonzero(data < 0x80) + 1)
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(own), buffers)


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _varint(value >> 7)


def _integer(value: int) -> bytes:
    """Thrift doubles an integer that is not negative, to keep the lowest bit for the sign."""
    return _varint(2 * int(value))


def _list_header(count: int) -> bytes:
    """Of a list of structs."""
    return bytes([count << 4 | _STRUCT]) if count < 15 else bytes([0xF0 | _STRUCT]) + _varint(count)


def _read_integers(data: Bytes, starts: Integers) -> tuple[Integers, Integers]:
    """Those of 32 bits that start at some places, and the place after each."""
    digits = data[starts[:, np.newaxis] + np.arange(5)].astype(np.int64)
    last = (digits < 0x80).argmax(axis=1)
    digits[np.arange(5) > last[:, np.newaxis]] = 0
    return ((digits & 0x7F) << 7 * np.arange(5)).sum(axis=1) // 2, starts + last + 1
