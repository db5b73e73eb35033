"""`sstnet init --data` writes a study that suits a file, and runs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sstnet
from tests.running import command


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_grid(frequency, side, last="2011-12-31"):
    """Noise on a square grid whose first row is land."""
    axes = {"time": pd.date_range("2000-01-01", last, freq=frequency)}
    axes |= {"lat": np.arange(side) * 2.0, "lon": np.arange(side) * 2.0 + 170}
    values = np.random.default_rng(1).normal(20, 1, [len(x) for x in axes.values()])
    values[:, 0] = np.nan
    xr.DataArray(values.astype("f4"), axes, name="sst").to_netcdf("sst.nc")


def written(*arguments):
    outcome = command("init", "own", *arguments)
    assert outcome.status == 0, outcome.err
    return sstnet.load_study("own.toml")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frequency", "side", "sites", "variant"),
    [
        ("MS", 3, {"step": "grid"}, "lagged"),
        ("MS", 6, {"regions": 7}, "lagged"),
        ("D", 4, {"step": "grid"}, "seasonal"),
        ("D", 11, {"regions": 12}, "lagged"),
    ],
)
def test_sites_and_variant_follow_the_size_and_the_step(frequency, side, sites, variant):
    write_grid(frequency, side)
    study = written("--data", "sst.nc")
    assert (study.sites, study.model.variant) == (sstnet.SiteSettings(**sites), variant)
    assert (study.cube.years, study.cube.start) == ((2000, 2011), "01-01")


def test_settings_that_are_given_stay():
    write_grid("MS", 9, last="2012-06-30")
    box = "sites.box={south=0, north=8, west=170, east=178}"
    study = written("--data", "sst.nc", "--set", box, "--set", "model.variant=seasonal")
    assert (study.sites.regions, study.sites.box.north, study.model.variant) == (5, 8, "seasonal")
    assert (study.cube.years, study.cube.start) == ((2000, 2011), "03-01")


@pytest.mark.slow
def test_the_study_of_a_table_and_that_of_its_cube_run_from_any_folder(tmp_path, monkeypatch):
    dates = pd.date_range("1990-01-01", "2009-12-01", freq="MS", name="date")
    noise = np.random.default_rng(2).normal(size=(240, 3))
    pd.DataFrame(noise, dates, list("abc")).to_csv("my table.csv")
    assert written("--data", "my table.csv").sites == sstnet.SiteSettings()
    assert 'path = "my table.csv"' in (tmp_path / "own.toml").read_text()
    (tmp_path / "other").mkdir()
    monkeypatch.chdir("other")
    assert command("fit", "../own.toml", "--workers", 1, "--set", "sampler.draws=20").status == 0
    assert written("--data", "results/own/cube.nc").source.kind == "cube"
    assert command("check", "own.toml").status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--data", "sst.nc"], "Add years"),
        (["--data", "absent.nc"], "no data files"),
        (["--data", "sst.nc", "--from", "teleconnections"], "--set source.path"),
    ],
)
def test_a_study_that_would_not_run_is_not_written(arguments, message, tmp_path):
    write_grid("MS", 3, last="2002-12-31")
    outcome = command("init", "own", *arguments)
    assert outcome.status == 2 and message in outcome.err
    assert not (tmp_path / "own.toml").exists()
