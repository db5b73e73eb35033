"""Land, ice, dropouts and fill values stay out of the cube."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sstnet.cube.build import build_cube
from sstnet.errors import SstnetError
from sstnet.sources.files.normalise import normalise
from sstnet.sources.files.opening import open_files
from tests.cube.fields import RAW, field, flat, points

BOX = {"box": {"south": -10, "north": 10, "west": 170, "east": 200}, "step": 10}


@pytest.mark.parametrize("held", [0, -1.8, 12.5])
@pytest.mark.parametrize("method", ["mean", "bilinear"])
def test_land_at_any_constant_counts_as_masked_land(held, method):
    data, keys = field(freq="MS"), {"points": points((2, 182)), "method": method, "step": 15}
    data.sst[:, 2, 2] = np.nan
    masked, filled = (build_cube(each, **keys, **RAW) for each in (data, data.fillna(held)))
    assert_allclose(filled.observed, masked.observed)
    assert_allclose(filled.field_mean, masked.field_mean)
    assert f"held at {held:g}" in filled.curves.attrs["notes"]


def test_ice_is_constant_under_each_files_own_packing(tmp_path):
    data = field(freq="MS")
    data.sst[:, 2] = -1.69
    for year, step in (("2003", 0.013), ("2004", 0.017)):
        packing = {"sst": {"dtype": "int16", "scale_factor": step, "_FillValue": -32767}}
        data.sel(time=year).to_netcdf(tmp_path / f"{year}.nc", encoding=packing)
    series = open_files(tmp_path)
    assert np.ptp(series.values[:, 2]) > 0.005
    assert "Dropped 4 of 12 sites, constant" in build_cube(series, **BOX, **RAW).curves.notes
    with pytest.raises(SstnetError, match="as under sea ice"):
        build_cube(series, points=points((10, 180)), **RAW)


@pytest.mark.parametrize("value", [0, -1.8, np.nan])
def test_a_dropout_is_missing_and_named_by_its_date(value):
    data = field(freq="MS")
    expected = flat(build_cube(data, **BOX, **RAW))
    data.sst[3], expected[3] = value, np.nan
    cube = build_cube(data, **BOX, **RAW)
    assert_allclose(flat(cube), expected)
    assert "2003-04-01" in cube.curves.attrs["notes"]


def test_a_sea_that_freezes_each_winter_has_no_dropout():
    data = field()
    cycle = 5 * np.cos(2 * np.pi * np.arange(len(data.time)) / 365)[:, None, None]
    data.sst[:] = np.maximum(cycle + data.sst / 30, -1.8)
    cube = build_cube(data, **BOX, **RAW)
    assert cube.observed.notnull().all() and cube.observed.min() == -1.8


@pytest.mark.parametrize("sites", [BOX, {"points": points((0, 180))}])
def test_a_variable_without_values_is_not_called_land(tmp_path, sites):
    (field(freq="MS") * np.nan).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(SstnetError, match=r"sst in a\.nc has no values at all"):
        build_cube(open_files(tmp_path / "a.nc"), **sites, **RAW)


@pytest.mark.parametrize(
    ("stored", "spellings"),
    [
        (20, ["Celsius_scale", "degrees_C", "degsC", "deg C (ITS-90)", "&deg;C", "K @ 273.15"]),
        (293.15, ["Kelvin_scale", "degrees_K", "kelvins", "degK"]),
        (2000, ["0.01 degC"]),
        (68, ["degree_Fahrenheit"]),
        (527.67, ["degR"]),
    ],
)
def test_spellings_of_units(stored, spellings):
    for units in spellings:
        series = normalise((field(freq="MS").sst * 0 + stored).assign_attrs(units=units))
        assert series.attrs["units"] == "degC"
        assert_allclose(series, 20)


@pytest.mark.parametrize(("name", "marker"), [("sst", -1234.5), ("sst", 99.9), ("t", -999)])
def test_fill_values_are_caught_in_unknown_units(name, marker):
    data = field(freq="MS").sst.rename(name).assign_attrs(units="Grad")
    data[4, 1, 1] = marker
    with pytest.raises(SstnetError, match=f"2003-05-01.*add {marker} to source.missing"):
        build_cube(data, **BOX, **RAW)
    assert marker in build_cube(normalise(data, units="Grad"), **BOX, **RAW).observed
