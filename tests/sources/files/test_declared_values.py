"""Declared times and valid values are honoured, and a key that matches nothing says so."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sstnet.cube.build import build_cube
from sstnet.errors import SstnetError
from sstnet.sources.files import formats
from sstnet.sources.files.normalise import normalise
from sstnet.sources.files.opening import open_files
from tests.cube.fields import RAW, field, flat, points, stations

MONTHS = pd.date_range("2001-01-01", periods=24, freq="MS")
DAYS = pd.date_range("2003-01-01", "2004-12-31")
PACKED = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 10.0, "_FillValue": -32768}


def dates(values, units, unit):
    data = stations(np.ones((len(values), 2)), ("time", values, {"units": units}))
    return normalise(data).time.values.astype(f"M8[{unit}]")


@pytest.mark.parametrize(
    ("values", "units"),
    [
        (np.arange(24) / 12, "years since 2001-1-1 00:00:00"),
        (np.float32(0.5 + np.arange(24) / 12), "years since 2000-07-01"),
        ((2001 + (np.arange(24) + 0.5) / 12).round(3), "year A.D."),
        ((2001 + np.arange(24) / 12).round(2), ""),
        (np.float32(MONTHS.year + MONTHS.month / 100), "year"),
        (2001 + (MONTHS.year - 2001) + (MONTHS.day_of_year - 1) / 365, "decimal_year"),
    ],
)
def test_months_counted_in_years(values, units):
    assert (dates(values, units, "M") == MONTHS).all()


@pytest.mark.parametrize("hour", [0, 12])
def test_days_counted_in_years(hour):
    years = DAYS.year + (DAYS.day_of_year - 1 + hour / 24) / (365 + DAYS.is_leap_year)
    assert (dates(np.round(years, 4), "year", "D") == DAYS).all()


def test_years_from_no_date_are_refused():
    with pytest.raises(SstnetError, match="no stated date"):
        dates(np.arange(24) / 12, "years", "M")


@pytest.mark.parametrize("year", ["2001", "0001"])
def test_mpas_text_times_and_radians(tmp_path, year):
    texts = np.array([f"{year}-{month:02}-01_00:00:00".ljust(64) for month in range(1, 13)], "S")
    xr.Dataset(
        {
            "sst": (("Time", "nCells"), np.arange(24.0).reshape(12, 2)),
            "xtime": ("Time", texts),
            "latCell": ("nCells", np.radians([0, 10])),
            "lonCell": ("nCells", np.radians([1, 350])),
        }
    ).to_netcdf(tmp_path / "mpas.nc")
    cube = build_cube(open_files(tmp_path / "mpas.nc"), **RAW)
    assert cube.location.values.tolist() == ["0N 1E", "10N 10W"]
    assert cube.year.values.tolist() == [int(year)]
    assert flat(cube).ravel().tolist() == [*range(24)]


def cube_of(tmp_path, attrs, encoding=None, **keys):
    """A cube of values from 10 to 20, except for one of -5 and one of 60."""
    values = np.random.default_rng(0).uniform(10, 20, (24, 2)).round(2)
    values[3, 0], values[7, 1] = -5, 60
    data = stations(values, MONTHS)
    data.sst.attrs |= attrs
    data.to_netcdf(tmp_path / "a.nc", encoding={"sst": encoding or {}})
    return values, build_cube(open_files(tmp_path / "a.nc", **keys), **RAW)


@pytest.mark.parametrize(
    ("attrs", "encoding"),
    [
        ({"valid_range": [-2.0, 45.0]}, None),
        ({"valid_min": "-2", "valid_max": "45"}, None),
        ({"valid_range": np.int16([-1200, 3500])}, PACKED),
        ({"valid_range": np.float32([-2, 45])}, PACKED),
    ],
)
def test_values_outside_the_valid_range_are_missing(tmp_path, attrs, encoding):
    values, cube = cube_of(tmp_path, attrs, encoding)
    assert_allclose(flat(cube), np.where((values < 0) | (values > 45), np.nan, values))
    assert "valid range, -2 to 45. They were read as missing" in cube.curves.notes


@pytest.mark.parametrize("stale", [[271.0, 310.0], [-10.0, 11.0]])
def test_a_range_that_excludes_most_values_is_refused_with_a_way_out(tmp_path, stale):
    with pytest.raises(SstnetError, match=r"valid range.*source\.units"):
        cube_of(tmp_path, {"valid_range": stale})
    values, cube = cube_of(tmp_path, {"valid_range": stale}, units="degC")
    assert_allclose(flat(cube), values)
    assert "They were kept" in cube.curves.notes


def test_what_is_declared_and_not_applied_is_named():
    data = field(freq="MS")
    data["quality"] = data.sst.astype(int).assign_attrs(flag_values=[0, 1])
    data.sst.attrs |= {"ancillary_variables": "quality", "valid_range": [45, -2]}
    data.time.attrs["climatology"] = "climatology_bounds"
    notes = normalise(data).notes
    assert all(text in notes for text in ("flags in quality", "not two rising", "a climatology"))


def test_a_marker_that_matches_nothing_is_named(tmp_path):
    _, cube = cube_of(tmp_path, {}, missing=[60, -999])
    assert np.isnan(flat(cube)).sum() == 1
    assert "source.missing lists -999, which matches no value" in cube.curves.notes
    assert "source.missing" not in cube_of(tmp_path, {}, missing=[60])[1].curves.notes


def test_other_keys_that_match_nothing_are_named():
    data = field(freq="MS").assign_coords(depth=[0, 5])
    assert "depth, which has no effect" in normalise(data, select={"depth": 5}).notes
    assert "overlap has no effect" in normalise(data, overlap="first").notes
    with pytest.raises(SstnetError, match="'level', which is not a dimension"):
        normalise(data, select={"level": 5})
    with pytest.raises(SstnetError, match="depth has no value 50"):
        normalise(data, select={"depth": 50})


@pytest.mark.parametrize(
    ("name", "levels", "attrs", "surface"),
    [
        ("depth", [100, 10, 0.5], {}, "0.5"),
        ("s_rho", [-0.9, -0.5, -0.1], {}, "-0.1"),
        ("level", [200, 500, 1000], {"units": "hPa"}, "1000"),
    ],
)
def test_the_advice_on_levels_gives_the_surface(name, levels, attrs, surface):
    data = field(freq="MS").expand_dims({name: levels})
    data[name].attrs = attrs
    with pytest.raises(SstnetError, match=rf"select = \{{ {name} = {surface} \}}"):
        build_cube(data, points=points((0, 180)))


def test_a_path_that_netcdf_cannot_open_on_windows(tmp_path, monkeypatch):
    def refuse(path, **options):
        raise PermissionError(13, "Permission denied", str(path))

    field(freq="MS").to_netcdf(tmp_path / "a.nc")
    path = (tmp_path / "a.nc").rename(tmp_path / "Niño.nc")
    monkeypatch.setattr(formats, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(xr, "open_dataset", refuse)
    with pytest.raises(SstnetError, match="letters outside ASCII"):
        open_files(path)
