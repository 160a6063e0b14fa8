"""Tables as plain text."""

from __future__ import annotations

import pyarrow as pa

_WIDEST = 100


def cell_of(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3g}" if 1e-9 < abs(value) < 0.1 else f"{value:z,.2f}"
    return "" if value is None else "".join(own if own.isprintable() else " " for own in str(value))


def as_text(table: pa.Table, rows: int) -> str:
    """Aligned columns. Those that do not fit beside the others continue below, by the first."""
    columns = []
    for name, column in zip(table.column_names, table.slice(0, max(rows, 0)).columns, strict=True):
        cells = [cell_of(value) for value in (name, *column.to_pylist())]
        pad = str.ljust if pa.types.is_string(column.type) else str.rjust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    blocks = columns[:1]
    for cells in columns[1:]:
        if blocks[-1] is not columns[0] and len(blocks[-1][0]) + 2 + len(cells[0]) > _WIDEST:
            blocks.append(columns[0])
        blocks[-1] = [f"{line}  {cell}" for line, cell in zip(blocks[-1], cells, strict=True)]
    text = "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks)
    return str(text + f"\nand {table.num_rows - rows:,} more" * (table.num_rows > rows))
