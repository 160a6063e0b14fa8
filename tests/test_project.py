"""The docs' examples run, the stub is true, and imports point one way."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if "```python" in page.read_text()
]
PACKAGE = ROOT / "python" / "gridtoll"
MODULES = sorted(PACKAGE.rglob("*.py"))
# Each may import itself, and any on a later line.
LAYERS = """
__main__ __init__
cli
study
report
io
allocation
rights
congestion
market
network
solvers
results
case
tables
support
errors
_core
""".strip().splitlines()


# The tour explains this one.
@pytest.mark.filterwarnings("ignore:nodal prices pay .* the cost of 1-2, 1-3, 3-4;")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.S):
        exec(compile(block, page.name, "exec"), names)
    assert "gt" in names


def test_the_stub_matches_the_extension(tmp_path):
    # The stub names nothing else of the package, which mypy would otherwise analyse whole.
    config = tmp_path / "mypy.ini"
    config.write_text("[mypy]\nstrict = True\nfollow_imports = skip\n")
    result = subprocess.run(
        [sys.executable, "-m", "mypy.stubtest", "gridtoll._core", "--mypy-config-file", config],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for parts in ((start + alias.name).split(".") for alias in node.names):
                if parts[0] == "gridtoll":
                    yield parts[1] if len(parts) > 1 else "__init__"


def test_imports_point_down():
    height = {name: -at for at, line in enumerate(LAYERS) for name in line.split()}
    upward = [
        f"{path.relative_to(PACKAGE)} imports {layer}"
        for path in MODULES
        for layer in imported_layers(path)
        if layer != layer_of(path) and height[layer] >= height[layer_of(path)]
    ]
    assert upward == []


def test_no_module_reads_the_private_names_of_another():
    defined, used = {}, {}
    for path in MODULES:
        nodes = list(ast.walk(ast.parse(path.read_text())))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        names = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
        names |= {
            node.id
            for node in nodes
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        names |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        defined[path] = {name for name in names if re.match(r"_[a-z]", name, re.I)}
        used[path] = {node.name for node in nodes if isinstance(node, ast.alias)}
        used[path] |= {node.attr for node in attributes if getattr(node.value, "id", "") != "self"}
    private = set().union(*defined.values())
    foreign = {path.name: used[path] & private - defined[path] for path in MODULES}
    assert {module: names for module, names in foreign.items() if names} == {}


def test_the_tests_mirror_the_packages():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert folders - {"release"} == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}


def test_importing_loads_no_solver_or_plotting_library():
    loaded = subprocess.check_output(
        [sys.executable, "-c", "import gridtoll, sys; print(*sys.modules)"], text=True
    ).split()
    assert {"casadi", "distributed", "highspy", "jinja2", "plotly", "scipy", "typer"}.isdisjoint(
        loaded
    )
