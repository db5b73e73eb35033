"""What release 525057c stored still opens: a lagged result, its cube and a cached file."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import sstnet
from sstnet.cube.store import same_cube
from sstnet.sources.download.web_files import WebFile
from tests.release import lagged
from tests.release.lagged import FIXTURES
from tests.release.seasonal import ENGINES, methods_paragraph
from tests.release.test_seasonal_results import assert_holds
from tests.running import contents

STUDY, RESULTS = FIXTURES / "results.toml", FIXTURES / "results"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())
DRAWS = json.loads((FIXTURES / "draws-revision-2.json").read_text())


@pytest.fixture(autouse=True)
def released_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SSTNET_CACHE", str(shutil.copytree(FIXTURES / "cache", tmp_path / "cache")))
    monkeypatch.setattr(WebFile, "_download", lambda _: pytest.fail("It was fetched again."))


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(RESULTS, tmp_path / "out")


def rerun(out, *overrides, until="fit"):
    return sstnet.run(sstnet.load_study(STUDY, overrides), out, until=until, workers=1)


def test_a_released_cache_gives_the_released_cube(tmp_path):
    stored = sstnet.load_cube(RESULTS / "cube.nc")
    assert stored["location"].values.tolist() == ["west", "centre", "east", "made_up"]
    assert stored["is_region"].values.tolist() == [True, True, True, False]
    assert same_cube(stored, rerun(tmp_path / "new", until="cube").cube)


def test_a_released_cube_is_up_to_date(out):
    assert rerun(out, until="cube").written == ()


def test_a_released_fit_gives_the_released_results():
    fit = sstnet.load_fit(RESULTS / "posterior.nc")
    found = lagged.readings(fit)
    assert "has been corrected" in found["warnings"].pop(1)
    assert_holds(found, EXPECTED["readings"])
    assert fit.links().eval("firm == (score > 0.9)").all()
    with pytest.raises(sstnet.SstnetError, match=r"0\.3\.0, which kept no forecast\. To refit"):
        fit.forecast()


@pytest.mark.slow
def test_a_released_fit_is_drawn_and_has_the_released_methods_paragraph(tmp_path):
    fit = sstnet.load_fit(RESULTS / "posterior.nc")
    report = sstnet.write_report(fit, tmp_path / "report.html")
    data, rest = methods_paragraph(report).split("Preprocessing:")
    assert rest == EXPECTED["methods"].split("Preprocessing:")[1]
    assert "temperature from the ERA5 reanalysis (Hersbach et al., 2020), as 20 yearly" in data
    assert sstnet.plot_links(fit).figure.axes


@pytest.mark.slow
def test_a_released_folder_is_fitted_again_and_forecasts_from_the_records_end(out, tmp_path):
    before, fresh = contents(out), rerun(tmp_path / "new").fit.forecast()
    assert fresh["init"] == np.datetime64("2018-12")  # where the sample ends
    xr.testing.assert_allclose(rerun(out).fit.forecast(), fresh)
    for name, now in (("posterior.nc", "set-aside/posterior.nc"), ("cube.nc", "cube.nc")):
        assert contents(out)[now] == before[name]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", lagged.CASES)
def test_a_seed_gives_the_draws_of_this_revision(case, engine):
    """A sampler that must change needs a new `revision`, so that old chains start again."""
    fit = lagged.fit_stored_cube(case, engine)
    assert_holds(lagged.draws(fit), DRAWS[f"{case}, {engine}"], 1e-3)
