"""`sites.step = "grid"`, and the limit on sites at sea."""

import re
import tomllib

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import sstnet
from sstnet import SstnetError, build_cube
from tests.cube.fields import RAW, field, flat, stations

YEAR = {"years": (2003, 2003), "freq": "MS"}
DATELINE = {"south": 0, "north": 10, "west": 175, "east": -170}


def basin(land_rows):
    """2,600 cells of 1°, of which 50 a row are land."""
    data = field(lat=np.arange(-26, 26), lon=np.arange(160, 210), **YEAR)
    data.sst[:, :land_rows] = np.nan
    return data


def curvilinear(data):
    lat, lon = xr.broadcast(data.lat, data.lon)
    lat = lat + 0.01 * (lon == 200)  # or the reader would find a plain grid in it
    positions = {"lat": (("y", "x"), lat.values), "lon": (("y", "x"), lon.values)}
    sst = (("time", "y", "x"), data.sst.values, data.sst.attrs)
    return xr.Dataset({"sst": sst}, positions | {"time": data.time})


@pytest.mark.parametrize("layout", [xr.Dataset.copy, curvilinear])
def test_every_sea_cell_is_a_site_with_its_own_values(layout):
    data = field(**YEAR)
    data.sst[:, 2, 2] = np.nan
    assert build_cube(layout(data), step="grid", **RAW).sizes["location"] == 11
    cube = build_cube(layout(data), step="grid", box=DATELINE, **RAW)
    assert sorted(cube.location.values) == ["0N 170W", "0N 180", "10N 180"]
    assert_array_equal(flat(cube), data.sst.sel(lat=cube.lat, lon=cube.lon % 360, method="nearest"))


def test_a_models_repeated_column_counts_once_even_if_one_copy_is_masked():
    data = field(lon=(170, 180, 190, 170), **YEAR)
    data.sst[:, 0, 0] = np.nan
    data = curvilinear(data)
    cube = build_cube(data.assign_coords(lon=data.lon + data.lat / 10), step="grid", **RAW)
    assert len(set(cube.location.values)) == cube.sizes["location"] == 9


def test_the_sample_has_62_sea_cells():
    study = sstnet.load_study("north-pacific", ["sites.step=grid"])
    assert build_cube(sstnet.open_sample(), study.sites, years=(2000, 2001)).sizes["location"] == 62


def test_real_monthly_era5_has_689(test_data):
    series = sstnet.open_files(test_data / "samples/studies/era5_monthly_sst_5x5.nc")
    assert build_cube(series, step="grid").sizes["location"] == 689


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"points": [{"lat": 0, "lon": 180}]}, "cannot go with sites.points"),
        ({"file": "sites.csv"}, "cannot go with sites.file"),
        ({"method": "mean"}, 'Set sites.method = "nearest"'),
        ({"box": DATELINE | {"south": 2, "north": 3}}, "No cell has its centre"),
        ({"step": "gird"}, 'or "grid"'),
    ],
)
def test_what_makes_no_sense_is_refused(keys, message):
    with pytest.raises(SstnetError, match=message):
        build_cube(field(**YEAR), **{"step": "grid"} | RAW | keys)


BASIN = {"south": -26, "north": 25, "west": 160, "east": 209}
WAYS = [{"step": "grid"}, {"step": 1, "box": BASIN}]


@pytest.mark.parametrize("keys", WAYS)
def test_land_does_not_count_and_a_cell_with_gaps_is_not_land(keys):
    data = basin(land_rows=14)
    data.sst[1:3, 0, 0] = [20, 21]
    assert build_cube(data, **keys, **RAW).sizes["location"] == 1901


@pytest.mark.parametrize("keys", WAYS)
def test_too_many_are_refused_unread_with_a_step_that_fits(keys, monkeypatch):
    data = basin(land_rows=11)
    with monkeypatch.context() as patch:
        patch.delattr("sstnet.cube.site_series.extract")
        with pytest.raises(SstnetError, match=r"2,050 sites.*limit is 2,000") as refusal:
            build_cube(data, **keys, **RAW)
    advice = re.findall(r"sites\.(\w+ = (?:\{.*?\}|[\d.]+))", str(refusal.value))
    cube = build_cube(data, **keys | tomllib.loads("\n".join(advice)), **RAW)
    assert 500 < cube.sizes["location"] <= 2000


def test_stations_without_values_do_not_count():
    values = np.random.default_rng(0).uniform(5, 30, (12, 2100))
    data = stations(values, field(**YEAR).time, [f"s{n}" for n in range(2100)])
    data["lon"] = data.lon / 200
    with pytest.raises(SstnetError, match="2,100 sites"):
        build_cube(data, **RAW)
    data.sst[:, :100] = np.nan
    assert build_cube(data, **RAW).sizes["location"] == 2000
