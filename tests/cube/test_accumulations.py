"""Every step of an accumulation is read, and running totals become amounts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sstnet.cube.build import build_cube
from sstnet.errors import SstnetError
from sstnet.pipeline import stages
from sstnet.sources.files.normalise import normalise
from sstnet.sources.files.opening import open_files
from tests.cube.fields import RAW, flat
from tests.running import command

CELLS = {"lat": [50.0], "lon": [8.0, 9.0]}


def showers(*shape):
    rng = np.random.default_rng(0)
    return rng.exponential(1e-3, (*shape, 1, 2)) * (rng.random((*shape, 1, 2)) < 0.2)


def series(values, hours, units="m"):
    """Values from the first step of 2001, dated at the ends of their steps."""
    time = pd.date_range("2001-01-01", periods=len(values) + 1, freq=f"{hours}h")[1:]
    return xr.DataArray(values, {"time": time} | CELLS, name="tp", attrs={"units": units})


def totals(amounts, run):
    return amounts.reshape(-1, run, 1, 2).cumsum(axis=1).reshape(amounts.shape)


def forecasts(values, hours, leads, first="2001-01-01"):
    time = pd.date_range(first, periods=len(values), freq=f"{hours}h")
    coords = {"time": time, "step": ("step", leads, {"units": "hours"})} | CELLS
    return xr.Dataset({"tp": (("time", "step", *CELLS), values, {"units": "m"})}, coords)


def daily(amounts):
    return amounts.reshape(365, -1, 2).mean(axis=1)


def cube_of(data):
    return build_cube(data, step="grid", **RAW)


@pytest.mark.parametrize(("hours", "run"), [(1, 24), (3, 4), (3, 2), (6, 4)])
def test_running_totals_become_amounts(hours, run):
    amounts = showers(365 * 24 // hours)
    cube = cube_of(series(totals(amounts, run), hours))
    assert_allclose(flat(cube), daily(amounts), atol=1e-12)
    assert "running totals" in cube.curves.notes
    assert "No cell" not in cube.curves.notes


def test_a_total_of_either_sign():
    hours = np.arange(365 * 24)[:, None, None]
    flux = np.random.default_rng(0).normal(-50, 30, (len(hours), 1, 2)) + 40 * np.sin(hours / 3.82)
    assert_allclose(flat(cube_of(series(totals(flux, 24), 1, "J m**-2"))), daily(flux))


def test_regions_and_the_maps_background_are_of_amounts_too():
    rng = np.random.default_rng(0)
    time = pd.date_range("2001-01-01", "2011-01-01", freq="3h")[1:]
    amounts = rng.uniform(0.9, 1.1, (len(time) // 8, 8, 2, 3))
    coords = {"time": time, "lat": [0.0, 1], "lon": [0.0, 1, 2]}
    data = xr.DataArray(amounts.cumsum(1).reshape(-1, 2, 3), coords, attrs={"units": "mm"})
    cube = build_cube(data, regions=2, **RAW)
    assert_allclose([cube.observed.mean(), cube.field_mean.mean()], 1, atol=0.02)
    assert cube.curves.notes.count("running totals") == 1


@pytest.mark.parametrize("hours", [1, 3, 6])
def test_rain_and_sunshine_by_the_step_stay_as_they_are(hours):
    rain = showers(365 * 24 // hours)
    sun = np.sin(2 * np.pi * (np.arange(len(rain)) * hours - 5) / 24).clip(0)[:, None, None]
    for data in (series(rain, hours), series(sun * (1 + 99 * rain), hours, "J m**-2")):
        means = data.resample(time="D").mean().values[:365, 0]
        assert_allclose(flat(cube_of(data)), means)


@pytest.mark.parametrize(
    "day", [[200, 400, 1000, 1900], [250, 220, 200, 600, 1000, 1400, 1600, 1700]]
)
def test_a_boundary_layer_that_collapses_each_evening_is_not_differenced(day):
    depth = np.tile(day, 365)[:, None, None] * (1 + 50 * showers(365 * len(day)))
    data = series(depth, 24 // len(day))
    assert_allclose(flat(cube_of(data)), data.resample(time="D").mean().values[:365, 0])


@pytest.mark.parametrize("run", [73, 730])
def test_totals_that_do_not_restart_by_the_clock_are_refused(run):
    data = series(totals(showers(730) + 1e-4, run), 24)
    with pytest.raises(SstnetError, match=r'look accumulated.*set source\.units = "m"'):
        cube_of(data)
    assert "look accumulated" in cube_of(normalise(data, units="m")).curves.notes


def test_a_shower_on_every_cell_is_no_dropout():
    rain = showers(365 * 4)
    rain[5] = 0.05
    assert_allclose(flat(cube_of(series(rain, 6)))[1], rain[3:7, 0].mean(axis=0))


@pytest.mark.parametrize("stated", [True, False])
def test_starts_and_steps_that_make_one_series_are_all_read(tmp_path, stated):
    data = forecasts(showers(6, 12), 12, np.arange(1, 13), "2000-12-31 18:00")
    if stated:
        data.coords["valid_time"] = (data.time + data.step.astype("m8[h]")).drop_attrs()
    data.to_netcdf(tmp_path / "tp.nc")
    read = open_files(tmp_path / "tp.nc")
    assert (read.time.values == pd.date_range("2000-12-31 19:00", periods=72, freq="h")).all()
    assert_allclose(read, data.tp.values.reshape(72, 1, 2))
    assert "only a part of the times" in open_files(tmp_path / "tp.nc", select={"step": 1}).notes


def test_overlapping_forecasts_of_totals():
    amounts = showers(367, 8)
    data = forecasts(amounts.cumsum(axis=1), 24, np.arange(6, 49, 6), "2000-12-31")
    cube = cube_of(data.drop_isel(time=100))
    expected = daily(amounts[1:-1, :4])
    expected[99] = (expected[98] + expected[100]) / 2  # the missing start is a gap, interpolated
    assert_allclose(flat(cube), expected, atol=1e-12)
    assert "step was read only from 6 to 24" in cube.curves.notes


def test_leads_that_each_make_a_whole_series_must_be_chosen():
    data = forecasts(showers(5, 2), 24, [24, 48])
    with pytest.raises(SstnetError, match=r"select = \{ step = 24 \}"):
        normalise(data)
    assert_allclose(normalise(data, select={"step": 48}), data.tp[:, 1])


@pytest.mark.parametrize("leads", [(6, 12), (6, 12, 18)])
def test_grib_forecasts(tmp_path, leads):
    eccodes = pytest.importorskip("eccodes")
    with (tmp_path / "a.grib").open("wb") as file:
        for start in (0, 12):
            for lead in leads:
                message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
                keys = {"paramId": 228, "dataDate": 20010101, "dataTime": 100 * start, "step": lead}
                eccodes.codes_set_key_vals(message, keys)
                size = eccodes.codes_get_size(message, "values")
                eccodes.codes_set_values(message, np.full(size, 100.0 * start + lead))
                eccodes.codes_write(message, file)
                eccodes.codes_release(message)
    read = open_files(tmp_path / "a.grib")[:4, 0, 0]
    assert read.time.dt.hour.values.tolist() == [6, 12, 18, 0]
    assert read.values.tolist() == [6, 12, 1206, 1212]


def test_a_cube_of_averaged_totals_is_rebuilt_with_a_notice(tmp_path, monkeypatch):
    amounts = showers(730 * 4)
    series(totals(amounts, 4), 6).to_netcdf(tmp_path / "tp.nc")
    study = '[source]\npath = "tp.nc"\n[sites]\nstep = "grid"\n[cube]\nstart = "01-01"\n'
    (tmp_path / "study.toml").write_text(study)
    run = ("cube", tmp_path / "study.toml", "--out", tmp_path / "out")
    with monkeypatch.context() as earlier:
        earlier.setattr(stages, "READER_REVISION", 2)
        earlier.setattr("sstnet.cube.values.accumulations.RunningTotals.amounts", lambda *_: None)
        assert command(*run).status == 0
    assert "Cube: rebuilding" in command(*run).err
    cube = xr.load_dataset(tmp_path / "out/cube.nc")
    assert_allclose(cube.observed[1], daily(amounts[365 * 4 :]), atol=1e-12)
    assert "Cube: up to date" in command(*run).err


def test_a_mixed_layer_that_collapses_each_spring_is_no_total():
    year = [120.0, 160, 200, 30, 20, 22, 25, 30, 40, 55, 70, 95]
    depth = np.tile(year, 3)[:, None, None] * np.ones((1, 2))
    time = pd.date_range("2001-01-01", periods=36, freq="MS")
    data = xr.DataArray(depth, {"time": time} | CELLS, name="mlotst", attrs={"units": "m"})
    assert_allclose(flat(cube_of(data)), depth[:, 0])
