import pytest

from gridtoll import GridtollWarning
from gridtoll.support.omissions import Cost, Omissions


def test_what_costs_most_is_told_first_and_once():
    omissions = Omissions("grid.raw")
    omissions.add(Cost.AC_ONLY, "taps are fixed", ["T1"])
    omissions.add(Cost.CHANGES_RESULTS, "stores are left out", range(3))
    omissions.add(Cost.CHANGES_RESULTS, "stores are left out", range(5))
    omissions.add(Cost.CHANGES_RESULTS, "no branch has a rating")
    with pytest.warns(GridtollWarning) as caught:
        omissions.warn()
    omissions.warn()
    assert [str(warning.message) for warning in caught] == [
        "grid.raw: stores are left out: 0, 1, 2 and 2 more; no branch has a rating",
        "grid.raw: taps are fixed: T1",
    ]
