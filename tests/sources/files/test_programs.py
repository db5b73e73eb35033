"""NetCDF files as CDO, xarray, the NetCDF library and climate models write them."""

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sstnet import SstnetError, build_cube, open_files
from sstnet.sources.files.normalise import normalise
from tests.cube.fields import RAW, flat

MONTHS = pd.date_range("1991-01-01", periods=120, freq="MS")
VALUES = np.random.default_rng(0).normal(size=(2, 2, 120))


def test_members_are_chosen_and_are_never_sites(tmp_path):
    indices = {"A": (("member", "time"), VALUES[0]), "B": (("member", "time"), VALUES[1])}
    indices |= {"datesec": ("time", np.arange(120)), "month": ("time", MONTHS.month)}
    xr.Dataset(indices, {"member": [1, 2], "time": MONTHS}).to_netcdf(tmp_path / "a.nc")
    for variable in None, "A":
        with pytest.raises(SstnetError, match=r"source\.select = \{ member = 1 \}"):
            open_files(tmp_path, variable)
    series = open_files(tmp_path, select={"member": 2})
    assert series.station.values.tolist() == ["A", "B"]
    assert_allclose(series.T, VALUES[:, 1])


def test_anomalies_outgrow_the_valid_range_of_their_temperatures(tmp_path):
    anomalies, attributes = 1.5 * VALUES[0, 0], {"units": "degC", "valid_range": [-1.8, 45]}
    data = xr.DataArray(anomalies, {"time": MONTHS}, name="sst", attrs=attributes)
    data.to_netcdf(tmp_path / "anomalies.nc")
    series = open_files(tmp_path / "anomalies.nc")
    assert series[anomalies.argmin()].values.item() == anomalies.min() < -1.8
    assert_allclose(series[:, 0], anomalies)
    data.where(data > -1.8, -2).to_netcdf(tmp_path / "marked.nc")
    assert_allclose(open_files(tmp_path / "marked.nc")[:, 0], data.where(data > -1.8))


def test_a_packed_value_that_was_never_written_is_missing(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 3)
        time, sst = (
            file.createVariable("time", "f8", "time"),
            file.createVariable("sst", "i2", "time"),
        )
        time.units, time[:] = "days since 2000-01-01", range(3)
        sst.setncatts({"scale_factor": np.float32(0.0005), "add_offset": np.float32(15)})
        sst[:2] = [20, -1.383]  # the second is one step above the default fill value
    assert_allclose(open_files(tmp_path)[:, 0], [20, -1.383, np.nan], atol=1e-5)


def cdo_mean(values, time=MONTHS, **attributes):
    data = {"sst": (("time", "lat", "lon"), values[:, None, None])}
    return xr.Dataset(data, {"time": time, "lat": [0.0], "lon": [0.0]}, {"CDO": "2.5"} | attributes)


def test_cdos_field_means_have_no_position(tmp_path):
    for name, values in zip("AB", VALUES[0], strict=True):
        cdo_mean(values, history="cdo fldmean in.nc out.nc").to_netcdf(tmp_path / f"{name}.nc")
    merged = xr.merge([cdo_mean(x).rename(sst=n) for n, x in zip("AB", VALUES[0], strict=True)])
    for cube in (
        build_cube(open_files(tmp_path), **RAW),
        build_cube(open_files(tmp_path / "A.nc"), join=[open_files(tmp_path / "B.nc")], **RAW),
        build_cube(merged.assign_attrs(CDO="2.5"), **RAW),
    ):
        assert cube.location.values.tolist() == ["A", "B"]
        assert "lat" not in cube.coords
        assert_allclose(flat(cube).T, VALUES[0])
    buoy = normalise(cdo_mean(VALUES[0, 0], history="cdo mergetime a.nc b.nc"))
    assert buoy.lat.item() == 0
    assert "placeholder" in buoy.notes


def test_a_mean_in_a_file_for_each_span_of_time_is_one_series(tmp_path):
    for part in slice(60), slice(60, None):
        cdo_mean(VALUES[0, 0, part], MONTHS[part]).to_netcdf(tmp_path / f"{part.stop}.nc")
    assert_allclose(open_files(tmp_path).T, VALUES[0, :1])


POLAR = {"grid_mapping_name": "polar_stereographic", "standard_parallel": 70.0}
CONE = {"standard_parallel": 55.0, "latitude_of_projection_origin": 40.0}
CONIC = "+lat_1=55 +lat_2=55 +lat_0=40"


@pytest.mark.parametrize(
    ("mapping", "truth"),
    [
        (POLAR | {"latitude_of_projection_origin": 90.0}, "stere +lat_0=90 +lat_ts=70"),
        (POLAR | {"latitude_of_projection_origin": -90.0}, "stere +lat_0=-90 +lat_ts=-70"),
        (CONE | {"grid_mapping_name": "albers_conical_equal_area"}, f"aea {CONIC}"),
        (CONE | {"grid_mapping_name": "lambert_conformal_conic"}, f"lcc {CONIC}"),
        ({"grid_mapping_name": "mercator", "longitude_of_prime_meridian": 20.0}, "merc +pm=20"),
    ],
)
def test_what_a_grid_mapping_leaves_implied(mapping, truth):
    axes = {
        key: (key, [-1e6, 1e5, 1.5e6], {"standard_name": f"projection_{key}_coordinate"})
        for key in "xy"
    }
    data = {
        "sst": (("time", "y", "x"), np.ones((120, 3, 3)), {"grid_mapping": "plain: a b crs: x y"}),
        "plain": ((), 0, {"grid_mapping_name": "latitude_longitude"}),
        "crs": ((), 0, mapping | {"longitude_of_projection_origin": -45.0}),
    }
    series = normalise(xr.Dataset(data, {"time": MONTHS, **axes}))
    inverse = pyproj.Transformer.from_crs(f"+proj={truth} +lon_0=-45", 4326).transform
    expected = inverse(*np.meshgrid(axes["x"][1], axes["y"][1]))
    assert_allclose(xr.broadcast(series.lat, series.lon), expected, atol=1e-3)
