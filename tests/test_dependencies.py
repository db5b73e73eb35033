"""pyproject.toml declares what the package imports, and nothing else without a reason."""

import ast
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
# Where a module's name is not its distribution's.
DISTRIBUTIONS = {
    "ecmwf": "ecmwf-datastores-client",
    "sklearn": "scikit-learn",
    "shapefile": "pyshp",
}
NOT_IMPORTED = {
    "eccodes": "cfgrib decodes with it, but accepts old releases that do not bring the C library",
    "s3fs": "fsspec reads s3:// addresses with it",
}


def declared():
    """What a user can install: the requirements, and every extra but the developers' own."""
    extras = [lines for name, lines in PROJECT["optional-dependencies"].items() if name != "dev"]
    lines = [line for group in (PROJECT["dependencies"], *extras) for line in group]
    return {canonicalize_name(Requirement(line).name) for line in lines}


@pytest.fixture(scope="module")
def imported():
    """The distributions that the package imports, at the top of a file or inside a function."""
    modules = set()
    for path in (ROOT / "sstnet").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                modules.add(node.module)
    names = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names - {"sstnet"}
    return {canonicalize_name(DISTRIBUTIONS.get(name, name)) for name in names}


@pytest.mark.slow
def test_every_import_is_declared(imported):
    assert imported - declared() == set()


def test_every_dependency_is_imported_or_has_a_reason(imported):
    assert declared() - imported == set(NOT_IMPORTED)


@pytest.mark.parametrize(
    ("system", "machine", "allowed"),
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("linux", "x86_64", True)],
)
def test_only_intel_macs_are_held_to_an_older_numba(system, machine, allowed):
    platform = {"sys_platform": system, "platform_machine": machine}
    requirements = map(Requirement, PROJECT["dependencies"])
    applying = [each for each in requirements if not each.marker or each.marker.evaluate(platform)]

    def allows(name, version):
        return all(version in each.specifier for each in applying if each.name == name)

    assert allows("numba", "0.62.1") and allows("llvmlite", "0.45.1")
    assert allows("numba", "0.63.0") == allows("llvmlite", "0.46.0") == allowed
