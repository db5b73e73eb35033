"""What release f831d72 stored is still of use, and its seeds still give its seasonal draws."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import sstnet
from tests.release import seasonal
from tests.release.seasonal import FIXTURES, QUIET
from tests.running import command, contents

STUDY, RESULTS = FIXTURES / "results.toml", FIXTURES / "results"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(RESULTS, tmp_path / "out")


def rerun(out, *overrides, until="plot"):
    return sstnet.run(sstnet.load_study(STUDY, overrides), out, until=until, workers=1)


def checkpoints(out):
    """Each checkpoint's time of writing, which changes if its work is done again."""
    return {path.name: path.stat().st_mtime_ns for path in (out / "checkpoints").iterdir()}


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


def test_a_released_folder_is_up_to_date(out):
    shutil.rmtree(out / "checkpoints")
    before = contents(out)
    outcome = command("fit", STUDY, "--out", out, "--workers", 1)
    assert outcome.status == 0
    assert "Fit: up to date" in outcome.err
    assert rerun(out, until="fit").written == ()
    assert not (out / "checkpoints").exists()
    del before["manifest.json"], before[".recap.json"]
    assert before.items() <= contents(out).items()


def test_a_released_folder_is_redrawn_with_the_released_methods_paragraph(out):
    shutil.rmtree(out / "checkpoints")
    before = contents(out)
    assert rerun(out, 'figures.include=["network", "year"]').written == ("figures",)
    assert not (out / "checkpoints").exists()
    del before["manifest.json"], before[".recap.json"]
    assert before.items() < contents(out).items()
    assert {"figures/network.png", "figures/year.png"} < contents(out).keys()
    assert seasonal.methods_paragraph(out / "report.html") == EXPECTED["methods"]


def test_a_released_folder_is_extended(out, capsys):
    fit = rerun(out, "sampler.draws=25", "bootstrap.replicates=0", until="fit").fit
    assert "Resuming from checkpoints, at 60 of 70 iterations" in capsys.readouterr().err
    stored = sstnet.load_fit(RESULTS / "posterior.nc")
    longer, shorter = (each.tree["sample_stats"]["log_likelihood"].values for each in (fit, stored))
    assert longer.shape == (2, 25)
    np.testing.assert_array_equal(longer[:, :20], shorter)


def test_a_released_bootstrap_gains_a_replicate_and_keeps_the_others(out):
    before = checkpoints(out)
    fit = rerun(out, "bootstrap.replicates=4", until="fit").fit
    assert fit.bootstrap.sizes["replicate"] == 4
    assert before.items() < checkpoints(out).items()
    assert len(checkpoints(out)) == len(before) + 1


def test_a_released_fit_gives_the_released_results():
    fit = sstnet.load_fit(RESULTS / "posterior.nc")
    assert_holds(seasonal.readings(fit), EXPECTED["with bootstrap"])
    assert_holds(seasonal.readings(seasonal.without_bootstrap(fit)), EXPECTED["without bootstrap"])


@pytest.mark.parametrize("name", ["comparison-1", "comparison-2"])
def test_the_fits_of_a_released_comparison_open(name):
    assert_holds(seasonal.readings(sstnet.load_fit(RESULTS / f"{name}.nc")), EXPECTED[name])


def assert_released_comparison(found):
    stored = json.loads((RESULTS / "comparison.json").read_text(encoding="utf-8"))
    assert found.p_value == pytest.approx(stored["p_value"])
    assert list(found.fits) == ["early", "late"]
    assert_holds(found.summary()["segments"], stored["segments"])
    table = pd.read_csv(RESULTS / "comparison.csv")
    assert_holds(seasonal.columns(found.edges()), seasonal.columns(table), 1e-3)


def test_a_released_comparison_is_rebuilt_from_its_checkpoints(out):
    before = checkpoints(out)
    study, cube = sstnet.load_study(STUDY), sstnet.load_cube(out / "cube.nc")
    tables = {"model": study.model, "sampler": study.sampler, "settings": study.compare}
    assert_released_comparison(
        sstnet.compare(cube, **tables, checkpoints=out / "checkpoints", **QUIET)
    )
    assert checkpoints(out) == before


def test_a_seed_gives_the_released_comparison():
    study, cube = sstnet.load_study(STUDY), sstnet.load_cube(RESULTS / "cube.nc")
    tables = {"model": study.model, "sampler": study.sampler, "settings": study.compare}
    assert_released_comparison(sstnet.compare(cube, **tables, **QUIET))


@pytest.mark.parametrize("engine", seasonal.ENGINES)
@pytest.mark.parametrize("case", seasonal.OCEANS)
def test_a_seed_gives_the_released_draws(case, engine):
    """A sampler that must change needs a new `revision`, so that old chains start again."""
    found = seasonal.draws(seasonal.fit_ocean(case, engine))
    assert_holds(found, EXPECTED[f"{case}, {engine}"], 1e-3)


@pytest.mark.parametrize("name", seasonal.PROCESSED_CUBES)
def test_a_released_smoothed_or_scaled_cube_is_fitted_from_its_observed_values(name):
    fit = seasonal.fit_stored_cube(name)
    observed = sstnet.load_cube(FIXTURES / f"{name}.nc")["observed"]
    np.testing.assert_array_equal(fit.curves, observed)
    assert_holds(seasonal.draws(fit), EXPECTED[name]["draws"], 1e-3)
    assert fit.summary()["data"]["preprocessing"] == EXPECTED[name]["preprocessing"]


def test_the_smoothed_curves_of_a_released_cube_are_refused_alone():
    curves = sstnet.load_cube(FIXTURES / "smoothed.nc")["curves"]
    with pytest.raises(sstnet.SstnetError, match="unsmoothed"):
        sstnet.fit(curves, **seasonal.SHORT, **QUIET)
