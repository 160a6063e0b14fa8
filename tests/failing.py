"""What the tests of failures share: limits on this process, and a study of three blocks."""

import resource
import signal
import subprocess
import sys
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

import gridtoll as gt
from grids import triangle


def three_blocks(**changes):
    load = np.random.default_rng(0).uniform(50, 150, (5000, 1))
    return triangle(load_mw=gt.Hourly(load, ["C"]), **changes)


def assert_same_tables(study, reference):
    assert study.tables == reference.tables
    assert [name for name in study.tables if not study[name].equals(reference[name])] == []


def contents_of(folder):
    return {
        str(path.relative_to(folder)): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


@contextmanager
def limited(kind, most):
    before, handler = resource.getrlimit(kind), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(kind, (most, before[1]))
    try:
        # An import would leave half a file of bytecode, and break every later one of that module.
        with patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(kind, before)
        signal.signal(signal.SIGXFSZ, handler)


def files_of_at_most(size):
    """Writes fall short and then fail, as on a full disk."""
    return limited(resource.RLIMIT_FSIZE, size)


_CAPPED = """
import os, resource, sys
import numpy as np, pyarrow as pa, pyarrow.parquet, gridtoll as gt
pa.set_memory_pool(pa.system_memory_pool())
gt.set_threads(1)
pa.array([])  # loads pandas once for all
for call in sys.argv[2:]:
    if os.fork():
        os.wait()
        continue
    with open("/proc/self/statm") as sizes:
        cap = int(sizes.read().split()[0]) * resource.getpagesize() + (int(sys.argv[1]) << 20)
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    try:
        exec(call)
        print("accepted", flush=True)
    except BaseException as error:
        print(error if isinstance(error, gt.InputError) else repr(error), flush=True)
    os._exit(0)
"""


def refusals(folder, megabytes, *calls):
    """The lines that some calls fail with, when each has this much memory to spare."""
    command = [sys.executable, "-c", _CAPPED, str(megabytes), *calls]
    return subprocess.check_output(command, cwd=folder, text=True).splitlines()
