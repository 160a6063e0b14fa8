"""An error with many problems is a few lines, and keeps them all."""

import pickle
import re

import pytest

import gridtoll as gt
from gridtoll.errors import Problem, StoppedError


def test_thousands_of_bad_cells_are_a_line_for_each_kind(triangle_folder):
    cells = ["1,1"] * 9000 + [f"x{hour},{'oops' if hour == 4000 else 1}" for hour in range(5000)]
    rows = "".join(f"{hour},{pair}\n" for hour, pair in enumerate(cells))
    (triangle_folder / "load_mw.csv").write_text(f"hour,B,C\n{rows}")
    with pytest.raises(gt.InputError) as caught:
        gt.read_case(triangle_folder)
    count, many, one = str(caught.value).splitlines()
    assert (count, len(caught.value.problems)) == ("5,001 problems:", 5001)
    assert re.search(
        r"row 9002, column 'B'.*'x0'.*4,999 more like it, also in row 9003, 9004", many
    )
    assert re.search(r"row 13002, column 'C'.*'oops'", one)


@pytest.mark.parametrize(("files", "columns"), [(1, 500), (500, 1), (30, 30)])
def test_one_kind_in_many_columns_or_files_is_one_line(files, columns):
    problems = [
        Problem(f"{file * column} is too large", f"{file}.csv", 2, f"N{column}")
        for file in range(files)
        for column in range(columns)
    ]
    (line,) = str(gt.InputError(problems)).splitlines()
    assert f"and {files * columns - 1} more like it" in line


def test_a_few_problems_are_all_told_and_many_kinds_are_counted():
    few = [Problem("is empty", "a.csv", row) for row in range(12)]
    assert str(gt.InputError(few)).splitlines()[1:] == [f"  {problem}" for problem in few]
    kinds = [Problem("a" * size) for size in range(1, 101)]
    assert str(gt.InputError(kinds)).splitlines()[13:] == ["  and 88 more"]


def test_a_huge_cell_is_cut_short():
    text = str(gt.InputError(Problem(f"{'x' * 100_000!r} is not a number", "a.csv")))
    assert (len(text) < 2100, text[:7], text[-15:]) == (True, "a.csv: ", "is not a number")


def test_advice_survives_pickling():
    error = StoppedError("the disk is full")
    error.advice = "Run it again"
    assert str(pickle.loads(pickle.dumps(error))) == "the disk is full. Run it again"
