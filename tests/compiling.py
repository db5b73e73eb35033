"""A pytest plug-in that fills Numba's cache once, before any xdist worker runs a test.

Otherwise each worker compiles the kernels that it needs, while the others do the same.
"""

import subprocess
import sys

import pytest

# Each group gets a process. They take about as long as each other, and share few kernels.
GROUPS = (("local",), ("published", "seasonal", "lagged"))
PROGRAM = """
import sys
from sstnet.model.variants import VARIANTS

for name in sys.argv[1:]:
    VARIANTS[name].load_kernels("numba")
"""
PROCESSES = pytest.StashKey[list[subprocess.Popen]]()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    """Start compiling, while the workers start and collect the tests."""
    config.stash[PROCESSES] = processes = [
        subprocess.Popen([sys.executable, "-c", PROGRAM, *group], cwd=config.rootpath)
        for group in GROUPS
    ]
    for process in processes:
        config.add_cleanup(process.wait)
        config.add_cleanup(process.kill)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_node_collection_finished(node):
    """Hold the tests back until that ends. If it fails, the kernels' own tests say why."""
    for process in node.config.stash[PROCESSES]:
        process.wait()
