"""Each method is declared once, and the help follows from the declarations."""

import ast
import inspect
import re
from pathlib import Path

import pytest
import typer
from costed_grids import linked_grid

import gridtoll as gt
from gridtoll import cli
from gridtoll.allocation.methods import COST_METHODS, LOSS_METHODS
from gridtoll.allocation.methods.declaration import Payers

PACKAGE = Path(gt.__file__).parent
METHODS = [*COST_METHODS.values(), *LOSS_METHODS.values()]
# A flag's default, and columns and a step that happen to have a method's name.
NOT_LISTS = {
    "io/prices/headers.py": {"marginal"},
    "cli/settle.py": {"tracing"},
    "case/market_schemas.py": {"benefit"},
    "allocation/methods/benefit.py": {"benefit"},
}


def test_no_module_names_a_method():
    names, found = {method.name for method in METHODS}, {}
    for path in PACKAGE.rglob("*.py"):
        nodes, name = (
            list(ast.walk(ast.parse(path.read_text()))),
            path.relative_to(PACKAGE).as_posix(),
        )
        named = {node.value for node in nodes if isinstance(node, ast.Constant)} & names
        if not name.startswith("allocation/methods/"):
            named |= {
                alias.name
                for node in nodes
                if isinstance(node, ast.ImportFrom) and "allocation.methods" in node.module
                for alias in node.names
            } & names
        if named:
            found[name] = named
    assert found == NOT_LISTS


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_a_declaration_is_complete(method):
    assert list(method.options) == list(method.defaults)
    assert all([method.needs, method.source, *method.options.values()])
    assert "link" in method.rule.lower()


@pytest.mark.parametrize(
    ("function", "methods"),
    [
        (gt.allocate_costs, COST_METHODS),
        (gt.allocate_losses, LOSS_METHODS),
        (gt.settle, {}),
        (gt.run_study, {}),
    ],
)
def test_help_gives_every_argument_method_and_option(function, methods):
    text = inspect.getdoc(function)
    for name in [*inspect.signature(function).parameters, *methods]:
        assert re.search(rf"^    \**{name}: ", text, re.M), name
    for method in methods.values():
        assert all(f"`{option}=" in text for option in method.options)


@pytest.mark.filterwarnings("ignore:.*generator that runs")
def test_results_describe_every_column():
    case = linked_grid(0)
    deals = {"transaction": ["T"], "source_bus": ["a0"], "sink_bus": ["b0"], "mw": [1]}
    deals["seller"] = ["S"]
    usage = {"month": ["2025-01"], "agent": ["a"], "side": ["load"], "charge": [1]}
    for result in (
        gt.allocate_costs(case, "modulus", transactions=deals, by_branch=True),
        gt.allocate_losses(case, "aumann_shapley", parts=True),
        gt.settle(usage),
    ):
        entries = dict(
            re.findall(r"^    (\w+): (.*(?:\n        .*)*)", inspect.getdoc(type(result)), re.M)
        )
        for name in result.tables:
            assert re.findall(r"`(\w+)`", entries[name]) == result[name].column_names


@pytest.mark.parametrize("command", ["allocate", "settle", "study"])
def test_a_command_explains_its_flags_and_methods(run, command):
    assert all(flag.help for flag in typer.main.get_command(cli.app).commands[command].params)
    listed = {
        "allocate": METHODS,
        "settle": [method for method in COST_METHODS.values() if Payers.AGENTS in method.bills],
        "study": [method for method in COST_METHODS.values() if method.adds_up],
    }[command]
    printed = run(command, "--help")[1]
    for method in listed:
        for name in [method.name, *(() if command == "study" else method.options)]:
            assert re.search(rf"^ +{name}[:=]", printed, re.M), name


def test_the_command_writes_links_under_their_kind(run, tmp_path):
    gt.write_case(linked_grid(0), tmp_path / "case")
    assert run("allocate", tmp_path / "case", "--by-branch", "--out", tmp_path / "out")[0] == 0
    detail = gt.open_study(tmp_path / "out")["by_branch"]
    assert detail.column_names[-2:] == ["method", "kind"]
    assert set(detail["kind"].to_pylist()) == {"branch", "link"}
