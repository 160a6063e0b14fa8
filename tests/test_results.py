"""What every result has."""

import pickle
import warnings

import pyarrow as pa
import pytest

import gridtoll as gt
from grids import triangle
from release.surface import sample_results

INPUTS = (gt.Case, gt.Hourly)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gt.GridtollWarning)
        found = sample_results(tmp_path_factory.mktemp("results"))
        return {call: result for call, result in found if not isinstance(result, INPUTS)}


def test_the_samples_cover_every_kind_of_result(results):
    classes = (getattr(gt, name) for name in gt.__all__)
    kinds = {kind for kind in classes if isinstance(kind, type) and not issubclass(kind, Exception)}
    assert {type(result) for result in results.values()} == kinds - set(INPUTS)


def test_every_result_lists_and_shows_its_tables(results):
    for call, result in results.items():
        assert result.tables, call
        assert all(isinstance(result[name], pa.Table) for name in result.tables), call
        assert repr(result).startswith(f"<{type(result).__name__}"), call
        assert "\n" not in repr(result), call
        assert "<table>" in result._repr_html_(), call
        with pytest.raises(gt.InputError, match=result.tables[0]):
            result["no such table"]


def test_every_result_knows_its_case_and_survives_pickling(results):
    for call, result in results.items():
        copy = pickle.loads(pickle.dumps(result))
        assert (copy.tables, copy.settings.keys()) == (result.tables, result.settings.keys()), call
        assert (copy.case is None) == (call in ("prices", "settle")), call


def test_settings_repeat_the_calculation():
    market = gt.dispatch(triangle(), contingencies=iter(["AB"]), on_progress=lambda done: None)
    assert market.settings == {
        "model": "dc",
        "contingencies": ("AB",),
        "susceptance": "reactance_tap",
        "window_hours": None,
        "lookahead_hours": 0,
    }
    assert gt.dispatch(market.case, **market.settings).hours == market.hours


def test_warnings_reach_the_next_step_and_a_stored_study(tmp_path):
    case = triangle(min_mw={"GB": [90]}, available_mw={"GB": [70]})
    right = {"right": ["r"], "source_bus": ["A"], "sink_bus": ["C"], "mw": [1]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        market = gt.dispatch(case)
        gt.run_study(case, tmp_path, lang=None)
    assert "gives way" in market.warnings[0]
    assert gt.pay_rights(right, market).warnings == market.warnings
    assert gt.open_study(tmp_path).warnings == market.warnings
    assert gt.dispatch(triangle()).warnings == ()


def test_tables_print_as_text(capsys, mexico):
    market = gt.dispatch(mexico)
    market.show("corridors", rows=2)
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 100
    assert lines[-1] == f"and {market.corridors.num_rows - 2} more"
    assert all(name in " ".join(lines).split() for name in market.corridors.column_names)
    assert f"{market.corridors['rent'][0].as_py():,.2f}" in " ".join(lines)
