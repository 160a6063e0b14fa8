import os

import pytest

import gridtoll as gt
from grids import triangle_tables
from gridtoll.cli import main

# What a test prints must not depend on how busy the machine is.
os.environ["GRIDTOLL_PROGRESS"] = "0"


@pytest.fixture
def run(capsys):
    """Runs a command, and gives its exit status and everything that it printed."""

    def command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return stop.value.code or 0, printed.out + printed.err

    return command


@pytest.fixture
def triangle_folder(tmp_path):
    gt.write_case(gt.Case(**triangle_tables()), tmp_path / "triangle")
    return tmp_path / "triangle"


@pytest.fixture(scope="session")
def mexico():
    return gt.example("mexico")
