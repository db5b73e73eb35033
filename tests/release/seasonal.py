"""The seasonal variant's draws, and what is read from its stored results, as plain data.

`python -m tests.release.seasonal` prints them, which is how release f831d72 made its expected.json.
"""

import html
import json
import re
import tempfile
from pathlib import Path

import sstnet

FIXTURES = Path(__file__).parents[1] / "fixtures" / "v1-seasonal"
SHORT = {"variant": "seasonal", "chains": 2, "warmup": 4, "draws": 4}
QUIET = {"workers": 1, "progress": False}
ENGINES = ("numba", "numpy")
# Each case's arguments for `simulate_ocean`, and for `fit`.
OCEANS = {
    "searched": ({}, {}),
    "gaps": ({"missing": 0.05}, {"seasons": 2}),
    "given dates": ({}, {"seasons": ["06-01", "10-01", "01-15"]}),
}
PROCESSED_CUBES = ("smoothed", "per-curve")


def fit_ocean(case, engine):
    ocean, keys = OCEANS[case]
    cube = sstnet.simulate_ocean(8, 20, [93, 215], strengths=(0.35, 0.45), seed=1, **ocean)
    return sstnet.fit(cube, engine=engine, **keys, **SHORT, **QUIET)


def fit_stored_cube(name):
    return sstnet.fit(sstnet.load_cube(FIXTURES / f"{name}.nc"), seasons=2, **SHORT, **QUIET)


def draws(fit):
    """Each draw's log likelihood and changepoints."""
    return {
        "log_likelihood": fit.tree["sample_stats"]["log_likelihood"].values.ravel().tolist(),
        "changepoint": fit.tree["posterior"]["changepoint"].values.ravel().tolist(),
    }


def without_bootstrap(fit):
    return sstnet.Fit(fit.tree.drop_nodes("bootstrap"))


def columns(table):
    """A DataFrame as a list for each column, with None for NaN."""
    rows = json.loads(table.to_json(orient="records"))
    return {name: [row[name] for row in rows] for name in table}


def readings(fit):
    """The results that a user reads from a fit."""
    return {
        "changepoints": fit.changepoints,
        "segments": fit.segments,
        "change_test": fit.change_test,
        "warnings": fit.summary()["warnings"],
        "edges": columns(fit.edges()),
        "sites": columns(fit.sites().to_dataframe().reset_index()),
    }


def methods_paragraph(report):
    """The paragraph under "Methods" in a report's file."""
    page = report.read_text(encoding="utf-8")
    return html.unescape(re.search(r'id="methods".*?<p\b[^>]*>(.*?)</p>', page, re.DOTALL)[1])


def expected():
    stored = sstnet.load_fit(FIXTURES / "results" / "posterior.nc")
    found = {"with bootstrap": readings(stored)}
    found["without bootstrap"] = readings(without_bootstrap(stored))
    for name in ("comparison-1", "comparison-2"):
        found[name] = readings(sstnet.load_fit(FIXTURES / "results" / f"{name}.nc"))
    with tempfile.TemporaryDirectory() as folder:
        sstnet.write_report(stored, Path(folder, "report.html"))
        found["methods"] = methods_paragraph(Path(folder, "report.html"))
    for case in OCEANS:
        found |= {f"{case}, {engine}": draws(fit_ocean(case, engine)) for engine in ENGINES}
    for name in PROCESSED_CUBES:
        fit = fit_stored_cube(name)
        found[name] = {"draws": draws(fit), "preprocessing": fit.summary()["data"]["preprocessing"]}
    return found


if __name__ == "__main__":
    entries = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in expected().items())
    print("{\n" + ",\n".join(entries) + "\n}")
