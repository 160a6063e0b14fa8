"""`help()` and `--help` leave nothing out, and the reference page says what they say."""

import dataclasses
import inspect
import re
import runpy
import subprocess
import sys
import typing
import warnings
from pathlib import Path

import pytest
import typer

import gridtoll as gt
from gridtoll import cli
from gridtoll.case.schemas import SCHEMAS
from gridtoll.results import Result
from gridtoll.study.plan import MATRICES
from gridtoll.support.docstrings import entries, sections
from linked_grids import linked_grid
from release.surface import sample_results

GENERATOR = runpy.run_path(str(Path(__file__).parent.parent / "docs" / "make_reference.py"))
PUBLIC = {name: getattr(gt, name) for name in gt.__all__ if name != "__version__"}
CLASSES = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
RESULTS = {name: value for name, value in CLASSES.items() if issubclass(value, Result)}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if name not in CLASSES} | {
    f"{name}.{key}": member
    for name, value in CLASSES.items()
    for key, member in inspect.getmembers(value, inspect.isfunction)
    if not key.startswith("_")
}
# Results are made by their functions.
CALLABLES = FUNCTIONS | {name: CLASSES[name] for name in ("Case", "Hourly", "InputError")}


def test_the_page_is_current():
    is_current = GENERATOR["PAGE"].read_text(encoding="utf-8") == GENERATOR["page"]()
    assert is_current, "run `make reference`"


def test_the_page_has_no_broken_link_placeholder_or_example_to_run():
    page = GENERATOR["page"]()
    headings = re.findall(r"^#+ (.*)", page, re.M)
    anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
    assert len(set(anchors)) == len(anchors)
    assert set(re.findall(r"\]\(#(.*?)\)", page)) <= set(anchors)
    assert re.findall(r"```|\{[\w.]+\}", page) == []


@pytest.mark.parametrize("name", CALLABLES)
def test_every_argument_is_documented(name):
    parameters = set(inspect.signature(CALLABLES[name]).parameters) - {"self"}
    assert set(entries(CALLABLES[name], "Args")) == parameters


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_says_what_it_returns(name):
    returned = getattr(FUNCTIONS[name], "__annotations__", {}).get("return", "None")
    assert ("Returns" in sections(FUNCTIONS[name])) == (returned != "None")


@pytest.mark.parametrize(
    ("function", "argument", "title"),
    [
        (gt.dispatch, "model", "Models"),
        (gt.auction, "model", "Models"),
        (gt.recover_shadow_prices, "method", "Methods"),
    ],
)
def test_every_model_and_method_is_described(function, argument, title):
    choices = typing.get_args(typing.get_type_hints(function)[argument])
    assert tuple(entries(function, title)) == choices


@pytest.mark.parametrize("name", CLASSES)
def test_every_attribute_is_documented(name):
    owner = CLASSES[name]
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    undocumented = {field.name for field in fields} | {
        key
        for key, member in inspect.getmembers(owner, lambda one: hasattr(one, "__get__"))
        if not (key.startswith("_") or member.__doc__ or hasattr(Exception, key))
    }
    assert undocumented <= set(entries(owner, "Attributes"))


def test_a_case_names_the_columns_of_its_tables():
    listed = entries(gt.Case, "Columns")
    assert {name: re.findall(r"- `(\w+)`", text) for name, text in listed.items()} == {
        name: [field.name for field in schema.fields] for name, schema in SCHEMAS.items()
    }


def linked_results(folder):
    case = linked_grid(1, hours=2)
    yield (market := gt.dispatch(case, contingencies="all"))
    yield gt.power_flow(case, model="dc", generation=market.generation, link_flow=market.link_flow)
    yield gt.recover_shadow_prices(case, market.lmp)
    yield gt.run_study(case, folder, contingencies="all", keep=MATRICES, lang=None)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gt.GridtollWarning)
        plain = [result for _, result in sample_results(tmp_path_factory.mktemp("plain"))]
        return [*plain, *linked_results(tmp_path_factory.mktemp("linked"))]


@pytest.mark.parametrize("name", RESULTS)
def test_every_table_and_column_of_a_result_is_documented(results, name):
    documented, opening = entries(RESULTS[name], "Attributes"), sections(RESULTS[name])[""]
    samples = [result for result in results if isinstance(result, RESULTS[name])]
    assert samples
    assert all(text.endswith(".") for text in documented.values())
    for result in samples:
        assert {*result.tables, "tables", "case", "settings", "warnings"} <= set(documented)
        for table in result.tables:
            is_stored_matrix = name == "Study" and table in MATRICES
            if not (is_stored_matrix or isinstance(getattr(result, table), gt.Hourly)):
                named = set(re.findall(r"`(\w+)`", opening + documented[table]))
                assert set(result[table].column_names) <= named, table


def test_every_command_and_flag_has_help():
    group = typer.main.get_command(cli.app)
    for name, command in {"gridtoll": group, **group.commands}.items():
        assert command.help, name
        assert [one.name for one in command.params if not one.help] == [], name


def test_it_imports_without_docstrings():
    assert subprocess.run([sys.executable, "-B", "-OO", "-c", "import gridtoll"]).returncode == 0
