"""A copy of the package for which Numba can make none of its usual cache folders."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sstnet

pytestmark = pytest.mark.skipif(os.name != "posix", reason="moves the user's cache with HOME")

PROGRAM = """
import sys
from sstnet.model.engines import kernel, numba_problem
from sstnet.parallel import Workers

def use_a_kernel():
    import numpy as np
    from sstnet.model.kernels import random

    kernel("columns", "numba")
    random.fill_uniform(np.ones(1, np.uint64), out := np.zeros(1))
    return 0 < out[0] < 1

assert numba_problem() is None and numba_problem() is None
with Workers(int(sys.argv[1])) as workers:
    assert workers.call(use_a_kernel) and use_a_kernel()
"""


@pytest.fixture
def run(tmp_path):
    package, ignored = tmp_path / "sstnet", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(sstnet.__file__).parent, package, ignore=ignored)
    # Permissions do not stop root, but nobody can make a folder where there is a file.
    blocked = package / "model" / "kernels" / "__pycache__"
    blocked.touch()

    def run(workers, cache=blocked):
        folders = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": cache}
        variables = os.environ | folders | {"PYTHONPATH": tmp_path}
        command = [sys.executable, "-P", "-c", PROGRAM, str(workers)]
        done = subprocess.run(command, env=variables, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stderr

    return run


@pytest.mark.slow
def test_it_compiles_without_a_cache_and_says_so_once(run):
    (line,) = run(workers=2).splitlines()
    assert "set NUMBA_CACHE_DIR" in line


@pytest.mark.slow
def test_the_fix_that_it_gives_works(run, tmp_path):
    assert run(workers=1, cache=tmp_path / "cache") == ""
    assert list((tmp_path / "cache").rglob("*fill_uniform*.nbc"))
