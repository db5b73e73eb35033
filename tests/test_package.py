"""The package's shape: what it exports, and which way its imports run."""

import ast
import doctest
import inspect
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import sstnet
from sstnet.model.variants import VARIANTS

PACKAGE = Path(sstnet.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
# What each folder may import, besides itself and the root. docs/architecture.md has the same table.
MAY_IMPORT = {
    "settings": set(),
    "sources": {"settings"},
    "cube": {"settings", "sources"},
    "model": {"settings"},
    "posterior": {"settings", "model"},
    "fitting": {"settings", "cube", "model", "posterior"},
    "plots": {"settings", "model", "posterior"},
}
for upper in ("pipeline", "experiments", "cli"):
    MAY_IMPORT[upper] = set(MAY_IMPORT)
FUNCTIONS = [name for name in sstnet.__all__ if inspect.isfunction(getattr(sstnet, name))]
MAIN_FUNCTIONS = ["open_files", "build_cube", "fit", "plot_network", "run", "simulate"]


def imports(path):
    """Every module that a file imports: at its top, inside a function, or for types alone."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            for alias in node.names:
                name = f"{node.module}.{alias.name}"
                yield name if name in MODULES else node.module


GRAPH = {name: set(imports(path)) & MODULES.keys() for name, path in MODULES.items()}


def folder(module):
    """The folder that a module is in; None in the root."""
    part = [*module.split("."), None][1]
    return part if part in MAY_IMPORT else None


def test_no_import_runs_against_the_flow():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == MAY_IMPORT.keys()
    assert not [
        f"{module} imports {other}"
        for module, others in GRAPH.items()
        for other in others
        if folder(other) not in {None, folder(module), *MAY_IMPORT.get(folder(module), ())}
        and module != "sstnet.__main__"
    ]


def test_no_modules_import_each_other_in_a_circle():
    assert "sstnet.errors" in GRAPH["sstnet.dates"]
    TopologicalSorter(GRAPH).prepare()


def test_the_seasonal_and_lagged_variants_import_nothing_from_each_other():
    for one, other in (("seasonal", "lagged"), ("lagged", "seasonal")):
        used = {x for name, others in GRAPH.items() if f".variants.{one}." in name for x in others}
        assert "sstnet.model.series.anomalies" in used
        assert not [name for name in used if f".variants.{other}" in name]


def test_the_model_knows_nothing_of_labels_or_files():
    used = {name for path in (PACKAGE / "model").rglob("*.py") for name in imports(path)}
    assert "numpy" in used
    banned = ("xarray", "pandas", "netCDF4", "sstnet.sources", "sstnet.cube", "sstnet.storage")
    assert not {name for name in used if name.startswith(banned)}


def test_only_variants_and_experiments_test_a_variants_name():
    names = "|".join(VARIANTS)
    test = re.compile(rf"""variant(\.name)? +(==|!=|(not )?in )|["']({names})["'](:|\])""")
    assert test.search('if model.variant == "local"') and test.search('{"published": 10}')
    assert not [
        f"{path.relative_to(PACKAGE)}: {line}"
        for path in (*MODULES.values(), *PACKAGE.rglob("*.html"))
        if not {"variants", "experiments"} & set(path.relative_to(PACKAGE).parts)
        for line in path.read_text(encoding="utf-8").splitlines()
        if test.search(line) and "Literal[" not in line
    ]


def test_every_variant_can_be_named_in_a_study():
    assert sstnet.ModelSettings.model_fields["variant"].annotation.__args__ == tuple(VARIANTS)


def test_the_lazy_exports_are_the_ones_that_type_checkers_see():
    declared = re.findall(r"from (\S+) import (\w+) as", (PACKAGE / "__init__.pyi").read_text())
    assert sorted(name for _, name in declared) == sorted(dir(sstnet))
    for module, name in declared:
        assert name == "__version__" or getattr(sstnet, name).__module__ == f"sstnet{module}"


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_its_parameters_and_its_example_runs(
    name, tmp_path, monkeypatch
):
    function = getattr(sstnet, name)
    text = inspect.getdoc(function)
    entries = re.findall(r"(?m)^([\w*, ]+?)(?: :.*)?$", text.partition("Parameters\n")[2])
    described = set(re.findall(r"\w+", " ".join(entries)))
    assert not inspect.signature(function).parameters.keys() - described

    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    assert not failed and (tried or name not in MAIN_FUNCTIONS)


def test_the_citation_file_names_this_version():
    citation = (Path(__file__).parents[1] / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {sstnet.__version__}\n" in citation
