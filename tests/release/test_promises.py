"""Programs written against a release keep working, and what it stored still opens."""

import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from release import stored
from release.surface import describe_surface

HERE = Path(__file__).parent
FORMATS = sorted(HERE.glob("format*"))
# The released default named the outaged circuit of an N-1 limit as congested.
CORRECTED = {
    "/name recover_shadow_prices/arguments/contingencies/default was 'None', and is \"'auto'\""
}


def breaks(promised, now, where=""):
    """What is gone or changed. Anything may be added but an argument without a default."""
    if not (isinstance(promised, dict) and isinstance(now, dict)):
        return [] if promised == now else [f"{where} was {promised!r}, and is {now!r}"]
    found = [f"{where}/{key} is gone" for key in promised if key not in now]
    for key, value in now.items():
        if key in promised:
            found += breaks(promised[key], value, f"{where}/{key}")
        elif isinstance(value, dict) and _is_required(value):
            found.append(f"{where}/{key} is new, and is required")
    return found


def _is_required(argument):
    is_named = not str(argument.get("kind")).startswith("VAR")
    return argument.get("required") is True or (argument.get("default") == "required" and is_named)


@pytest.mark.parametrize("record", sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def test_the_released_surface_is_kept(record):
    assert set(breaks(json.loads(record.read_text()), describe_surface())) <= CORRECTED


def test_each_kind_of_break_is_noticed():
    old = {"f": {"a": {"default": "1"}, "b": {"default": "2"}}}
    new = {"f": {"a": {"default": "3"}, "c": {"default": "required"}, "d": {"default": "0"}}}
    assert breaks(old, new) == [
        "/f/b is gone",
        "/f/a/default was '1', and is '3'",
        "/f/c is new, and is required",
    ]


def recorded(folder, name):
    return json.loads((folder / "contents.json").read_text())[name]


@pytest.mark.parametrize("name", stored.CASES)
@pytest.mark.parametrize("folder", FORMATS, ids=lambda path: path.name)
def test_a_stored_case_opens_whole(folder, name):
    path = folder / "cases" / name
    assert breaks(recorded(folder, f"cases/{name}"), stored.case_contents(path)) == []
    prices = gt.open_study(folder / "studies" / "parquet").hourly("lmp")
    assert_allclose(gt.dispatch(gt.read_case(path)).lmp, prices)


@pytest.mark.parametrize("name", stored.STUDIES)
@pytest.mark.parametrize("folder", FORMATS, ids=lambda path: path.name)
def test_a_stored_study_opens_whole(folder, name):
    path = folder / "studies" / name
    assert breaks(recorded(folder, f"studies/{name}"), stored.study_contents(path)) == []
    assert gt.open_study(path).hourly("flow", ["AC"]).shape == (3, 1)


@pytest.mark.parametrize("folder", FORMATS, ids=lambda path: path.name)
def test_a_stored_study_can_be_run_again_in_its_folder(folder, tmp_path):
    path = shutil.copytree(folder / "studies" / "parquet", tmp_path / "study")
    before = gt.open_study(path).hourly("lmp")
    again = gt.run_study(gt.read_case(folder / "cases" / "csv"), path, lang=None)
    assert_allclose(again.hourly("lmp"), before)
