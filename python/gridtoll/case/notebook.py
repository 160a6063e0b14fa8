"""How a result shows itself in a notebook."""

from __future__ import annotations

from html import escape

import pyarrow as pa

_ROWS = 6


def summary_html(result: object, table: pa.Table) -> str:
    def row(tag: str, cells: list[object]) -> str:
        texts = (f"{cell:,.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    rows = [row("td", list(cells.values())) for cells in table.slice(0, _ROWS).to_pylist()]
    return (
        f"<p><b>{escape(repr(result)[1:-1])}</b></p>"
        f"<table>{row('th', table.column_names)}{''.join(rows)}</table>"
        f"<p>{len(rows)} of {table.num_rows:,} rows. <code>gridtoll.plots(result)</code> gives "
        "the charts.</p>"
    )
