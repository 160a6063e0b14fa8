"""The docs' examples run, the stub is true, and imports point one way."""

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
LAYERS = [
    "cli",
    "study",
    "report",
    "io",
    "allocation",
    "rights",
    "congestion",
    "market",
    "network",
    "case",
    "workers",
    "blas",
    "errors",
    "witness",
    "_core",
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.S):
        exec(compile(block, page.name, "exec"), names)
    assert "gt" in names


def test_the_stub_matches_the_extension():
    result = subprocess.run(
        [
            sys.executable,
            "-m",
            "mypy.stubtest",
            "gridtoll._core",
            "--mypy-config-file",
            "pyproject.toml",
        ],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout


def test_imports_point_down():
    for path in (ROOT / "python" / "gridtoll").glob("*/**/*.py"):
        own = LAYERS.index(path.relative_to(ROOT / "python" / "gridtoll").parts[0])
        assert all(
            LAYERS.index(layer) >= own
            for layer in re.findall(r"from gridtoll\.(\w+)", path.read_text())
        ), path


def test_importing_loads_no_solver_or_plotting_library():
    loaded = subprocess.check_output(
        [sys.executable, "-c", "import gridtoll, sys; print(*sys.modules)"], text=True
    ).split()
    assert {"casadi", "distributed", "highspy", "jinja2", "plotly", "scipy", "typer"}.isdisjoint(
        loaded
    )
