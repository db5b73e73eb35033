"""What release f831d72 stored still opens, and its seasonal results are fitted again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sstnet
from tests.release import seasonal
from tests.release.seasonal import FIXTURES, QUIET
from tests.running import command

STUDY, RESULTS = FIXTURES / "results.toml", FIXTURES / "results"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())
DRAWS = json.loads(Path(__file__).with_name("seasonal_draws.json").read_text())
SAME_DRAWS = {3: "2"}  # revision 3 differs only where there are dry seasons or wild values
CORRECTED = "Its sampler has been corrected since this fit was made. Fit it again."


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(RESULTS, tmp_path / "out")


def rerun(out, *overrides, until="plot"):
    return sstnet.run(sstnet.load_study(STUDY, overrides), out, until=until, workers=1)


def assert_holds(found, released, tolerance=1e-6, where=""):
    """Every released value is still there. A dictionary may have gained keys."""
    if isinstance(released, dict):
        assert not released.keys() - found.keys(), where
        for key, value in released.items():
            assert_holds(found[key], value, tolerance, f"{where}/{key}")
    elif isinstance(released, list):
        assert len(found) == len(released), where
        for index, value in enumerate(released):
            assert_holds(found[index], value, tolerance, f"{where}/{index}")
    else:
        assert found == pytest.approx(released, abs=tolerance), where


def test_the_check_of_released_values_sees_a_break():
    released = {"days": [1, 2], "kind": "robust"}
    assert_holds(released | {"new": 0}, released)
    for broken in ({"days": [1, 3]}, {"days": [1, 2, 3]}, {"kind": "posterior"}):
        with pytest.raises(AssertionError):
            assert_holds(released | broken, released)
    with pytest.raises(AssertionError):
        assert_holds({"days": [1, 2]}, released)


def test_a_released_folder_is_fitted_again_and_its_posterior_is_kept(out):
    stored = (out / "posterior.nc").read_bytes()
    outcome = command("fit", STUDY, "--out", out, "--workers", 1)
    assert outcome.status == 0
    assert "corrected" in outcome.err and "Resuming" not in outcome.err
    kept = [path for path in out.rglob("posterior*.nc") if path.read_bytes() == stored]
    assert len(kept) == 1 and sstnet.load_fit(out / "posterior.nc").account.revision == 3
    assert rerun(out, until="fit").written == ()


def test_a_released_fit_has_the_released_methods_paragraph(tmp_path):
    sstnet.write_report(sstnet.load_fit(RESULTS / "posterior.nc"), tmp_path / "report.html")
    data, rest = seasonal.methods_paragraph(tmp_path / "report.html").split("Preprocessing:")
    assert rest == EXPECTED["methods"].split("Preprocessing:")[1]
    assert "ERA5 reanalysis (Hersbach et al., 2020), as 10 yearly curves (1990 to 1999)" in data


def assert_opens_as_released(fit, released):
    """Only the warnings may have grown, and an interval that was widened is now named so."""
    found = seasonal.readings(fit)
    assert {*released["warnings"], CORRECTED} <= set(found["warnings"])
    changes = [
        each | {"interval": each["interval"].replace("bootstrap", "robust")}
        for each in released["changepoints"]
    ]
    assert_holds(found, released | {"warnings": found["warnings"], "changepoints": changes})


def test_a_released_fit_gives_the_released_results():
    fit = sstnet.load_fit(RESULTS / "posterior.nc")
    assert_opens_as_released(fit, EXPECTED["with bootstrap"])
    assert_opens_as_released(seasonal.without_bootstrap(fit), EXPECTED["without bootstrap"])


@pytest.mark.parametrize("name", ["comparison-1", "comparison-2"])
def test_the_fits_of_a_released_comparison_open(name):
    assert_opens_as_released(sstnet.load_fit(RESULTS / f"{name}.nc"), EXPECTED[name])


def test_a_seed_gives_the_released_test_of_a_comparison(out):
    study, cube = sstnet.load_study(STUDY), sstnet.load_cube(out / "cube.nc")
    stored = json.loads((RESULTS / "comparison.json").read_text(encoding="utf-8"))
    # The search for seasons has changed, so they are given.
    model = study.model.changed(seasons=[each["first_day"] for each in stored["segments"]])
    tables = {"model": model, "sampler": study.sampler, "settings": study.compare}
    found = sstnet.compare(cube, **tables, checkpoints=out / "checkpoints", **QUIET)
    assert found.p_value == pytest.approx(stored["p_value"])
    assert_holds(found.summary()["segments"], stored["segments"])
    table = pd.read_csv(RESULTS / "comparison.csv")[["difference", "changed", "q_value"]]
    assert_holds(seasonal.columns(found.edges()), seasonal.columns(table), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("engine", seasonal.ENGINES)
@pytest.mark.parametrize("case", seasonal.OCEANS)
def test_a_seed_gives_the_draws_of_this_revision(case, engine):
    """A sampler that must change needs a new `revision`, so that old chains start again."""
    fit = seasonal.fit_ocean(case, engine)
    assert_holds(
        seasonal.draws(fit), DRAWS[SAME_DRAWS[fit.account.revision]][f"{case}, {engine}"], 1e-3
    )


@pytest.mark.parametrize("name", seasonal.PROCESSED_CUBES)
def test_a_released_smoothed_or_scaled_cube_is_fitted_from_its_observed_values(name):
    fit = seasonal.fit_stored_cube(name)
    observed = sstnet.load_cube(FIXTURES / f"{name}.nc")["observed"]
    np.testing.assert_array_equal(fit.curves, observed)
    assert fit.summary()["data"]["preprocessing"] == EXPECTED[name]["preprocessing"]


def test_the_smoothed_curves_of_a_released_cube_are_refused_alone():
    curves = sstnet.load_cube(FIXTURES / "smoothed.nc")["curves"]
    with pytest.raises(sstnet.SstnetError, match="unsmoothed"):
        sstnet.fit(curves, **seasonal.SHORT, **QUIET)
