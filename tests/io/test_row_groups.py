"""A file put together from row groups is, to every reader, the one that Arrow would write."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import gridtoll as gt
from gridtoll.case.hourly import periods_in
from gridtoll.io.row_groups import MAGIC, RowGroup, footer
from gridtoll.io.writers import write_parquet

# Also the bytes that stand for no rows in a footer.
ODD_IDS = ["Río", "a.b", "x" * 300, "\x16\x00\x19\x0c"]


@pytest.mark.parametrize(
    ("columns", "cuts", "zone"),
    [
        (0, [3], None),
        (1, [1], "America/Mexico_City"),
        (13, list(range(2, 32, 2)), None),
        (14, [2400, 2401], "UTC"),
        (150, [2400, 2500], None),
    ],
)
def test_every_reader_gets_the_matrix(tmp_path, columns, cuts, zone):
    rng, rows = np.random.default_rng(columns), cuts[-1]
    # Random bits do not compress at all.
    values = rng.integers(0, 1 << 62, (rows, columns)).view(np.float64)
    values[:, 100:], values[:, 2::7], values[1::9, :5], values[:, 3:4] = 0, -np.inf, np.nan, np.nan
    ids = [*ODD_IDS[: 3 + (columns == 13)], *map(str, range(columns))][:columns]
    time = zone and pd.date_range("2024", periods=rows, freq="h", tz=zone)
    hourly = gt.Hourly(values, ids, time)
    periods, blocks = periods_in(hourly), list(map(slice, [0, *cuts], cuts))
    groups = [RowGroup.of(periods[block], values[block]) for block in blocks]
    ours, arrows = tmp_path / "ours.parquet", tmp_path / "arrows.parquet"
    pages = [page for group in groups for page in group.pages]
    ours.write_bytes(b"".join([MAGIC, *pages, *footer(periods, ids, groups)]))
    write_parquet(arrows, [hourly.to_arrow()])

    assert pq.read_table(ours).equals(pq.read_table(arrows), check_metadata=True)
    assert pq.read_metadata(ours).metadata == pq.read_metadata(arrows).metadata
    assert_array_equal(pd.read_parquet(ours).iloc[:, 1:], values)
    assert pl.read_parquet(ours).equals(pl.read_parquet(arrows))
    if columns != 13:
        found, expected = (duckdb.read_parquet(str(path)).df() for path in (ours, arrows))
        assert found.equals(expected)


def test_the_footer_has_the_sizes_that_arrow_states(tmp_path):
    hourly = gt.Hourly(np.random.default_rng(0).integers(0, 3, (500, 40)), range(40))
    group = RowGroup.of(periods_in(hourly), np.asarray(hourly))
    end = footer(periods_in(hourly), hourly.ids, [group])
    (tmp_path / "ours").write_bytes(b"".join([MAGIC, *group.pages, *end]))
    plain = {"use_dictionary": False, "write_statistics": False, "data_page_version": "1.0"}
    pq.write_table(hourly.to_arrow(), tmp_path / "arrows", write_page_index=True, **plain)
    ours, arrows = (pq.read_metadata(tmp_path / name).row_group(0) for name in ("ours", "arrows"))
    assert ours.to_dict() == arrows.to_dict()
