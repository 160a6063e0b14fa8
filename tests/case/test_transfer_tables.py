"""Bad rows in the tables of interfaces and links, and in the hourly ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import triangle

LINK = {"link": "D", "from_bus": "A", "to_bus": "C", "max_mw": 50}
MEMBER = {"interface": "I", "branch": "AB", "max_mw": 70}


def places(**tables):
    with pytest.raises(gt.InputError) as error:
        triangle(**tables)
    return [(found.source, found.row, found.column, found.id) for found in error.value.problems]


@pytest.mark.parametrize(
    ("change", "column"),
    [
        ({"to_bus": "Z"}, "to_bus"),
        ({"to_bus": "A"}, "to_bus"),
        ({"max_mw": None}, "max_mw"),
        ({"max_mw": -5}, "max_mw"),
        ({"max_mw": "much"}, "max_mw"),
        ({"min_mw": 60}, "min_mw"),
        ({"efficiency": 97}, "efficiency"),
        ({"efficiency": 0}, "efficiency"),
        ({"marginal_cost": -1}, "marginal_cost"),
        ({"cost": -1}, "cost"),
    ],
)
def test_a_bad_link(change, column):
    assert places(links=[LINK, LINK | {"link": "E"} | change]) == [("links", 2, column, "E")]


@pytest.mark.parametrize(
    ("row", "column"),
    [
        (MEMBER, "branch"),
        (MEMBER | {"branch": "ZZ"}, "branch"),
        (MEMBER | {"branch": "AC", "max_mw": 80}, "max_mw"),
        (MEMBER | {"branch": "AC", "factor": "half"}, "factor"),
        (MEMBER | {"interface": "J", "max_mw": None}, "max_mw"),
        (MEMBER | {"interface": "J", "min_mw": 80}, "min_mw"),
    ],
)
def test_a_bad_member_of_an_interface(row, column):
    assert places(interfaces=[MEMBER, row]) == [("interfaces", 2, column, row["interface"])]


def test_a_link_is_no_member():
    with pytest.raises(gt.InputError, match="a link cannot be a member"):
        triangle(links=[LINK], interfaces=[MEMBER | {"branch": "D"}])


@pytest.mark.parametrize(
    ("table", "columns", "place"),
    [
        ("rating_mw", {"AC": [80, -1]}, (2, "AC")),
        ("rating_mw", {"GA": [80]}, (None, "GA")),
        ("marginal_cost", {"GA": [np.nan]}, (1, "GA")),
        ("min_mw", {"AC": [1]}, (None, "AC")),
    ],
)
def test_a_bad_hourly_value(table, columns, place):
    assert places(**{table: columns}) == [(table, *place, None)]


@pytest.mark.parametrize(("header", "flow"), [("link AC", 10), ("AC", 30)])
def test_an_id_that_a_branch_and_a_link_share(header, flow):
    case = triangle(
        links=[LINK | {"link": "AC", "max_mw": 30}],
        rating_mw={header: [10 if header != "AC" else 60]},
    )
    assert_allclose(gt.dispatch(case).link_flow, [[flow]])


def test_a_synthetic_year_replaces_every_hourly_table():
    case = gt.synthetic_year(triangle(rating_mw={"AC": [80, 70]}, links=[LINK]))
    assert (case.rating_mw, case.links.num_rows, len(case.load_profile)) == (None, 1, 8760)
