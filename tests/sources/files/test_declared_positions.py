"""Grid mappings, absent positions and CF's layouts for stations are honoured."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sstnet.errors import SstnetError
from sstnet.sources.files.normalise import normalise
from sstnet.sources.files.opening import open_files

TIME = pd.date_range("2001-01-01", periods=4)
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
POLAR = {
    "grid_mapping_name": "lambert_azimuthal_equal_area",
    "latitude_of_projection_origin": 90.0,
    "longitude_of_projection_origin": 0.0,
    "earth_radius": 6371000.0,
}


@pytest.fixture
def reopen(tmp_path):
    def through_a_file(data, **keys):
        data.to_netcdf(tmp_path / "data.nc")
        return open_files(tmp_path / "data.nc", **keys)

    return through_a_file


def mapped(mapping, names, y, x, y_attrs, x_attrs):
    values = np.arange(4.0 * len(y) * len(x)).reshape(4, len(y), len(x))
    return xr.Dataset(
        {"sst": (("time", *names), values, {"grid_mapping": "crs"}), "crs": ((), 0, mapping)},
        {"time": TIME, names[0]: (names[0], y, y_attrs), names[1]: (names[1], x, x_attrs)},
    )


def rotated(names=("rlat", "rlon")):
    about = ({"standard_name": f"grid_{axis}"} for axis in ("latitude", "longitude"))
    return mapped(ROTATED, names, [-2.0, 0.0], [0.0, 90.0], *about)


@pytest.mark.parametrize("names", [("rlat", "rlon"), ("lat", "lon")])
def test_a_rotated_pole(reopen, names):
    series = reopen(rotated(names))
    assert_allclose(series.lat.values.ravel()[[0, 2, 3]], [48.75, 50.75, 0], atol=1e-4)
    assert_allclose(series.lon.values.ravel()[[0, 2, 3]], [18, 18, 108], atol=1e-4)
    assert series.values[0].tolist() == [[0, 1], [2, 3]]


@pytest.mark.parametrize(("units", "km", "origin"), [("m", 1000, 0), ("km", 1, 0), ("km", 1, 500)])
def test_a_projected_grid(reopen, units, km, origin):
    y, x = np.array([[-1000, 0], [origin, origin + 1000]]) * km
    about = ({"standard_name": f"projection_{a}_coordinate", "units": units} for a in "yx")
    series = reopen(mapped(POLAR | {"false_easting": origin * km}, "yx", y, x, *about))
    lat = 90 - 2 * np.degrees(np.arcsin(np.array([[1, 2**0.5], [0, 1]]) * 1000 / (2 * 6371)))
    assert_allclose(series.lat, lat, atol=1e-4)
    assert_allclose(series.lon.values.ravel()[[0, 1, 3]], [0, 45, 90], atol=1e-4)


def test_x_and_y_in_degrees_are_a_plain_grid(reopen):
    plain = {"grid_mapping_name": "latitude_longitude"}
    series = reopen(mapped(plain, "yx", [5.0, 0.0], [10.0, 20.0], {}, {}))
    assert series.sel(lat=0, lon=10)[0] == 2


@pytest.mark.parametrize("names", [("rlat", "rlon"), ("lat", "lon")])
def test_rotated_axes_without_a_usable_mapping_are_refused(names):
    data = rotated(names)
    for broken in (data.sst, data.assign(crs=((), 0, {"grid_mapping_name": "unheard_of"}))):
        with pytest.raises(SstnetError, match=r"rotated or projected.*true latitude"):
            normalise(broken)


def test_true_positions_in_the_file_stand():
    lat, lon = (("rlat", "rlon"), [[1, 2], [3, 5]]), (("rlat", "rlon"), [[6, 7], [8, 9]])
    assert_allclose(normalise(rotated().assign_coords(lat=lat, lon=lon)).lat, lat[1])
    regridded = mapped(ROTATED, ("lat", "lon"), [1.0, 2.0], [3.0, 4.0], {}, {})
    assert "although the data has the grid mapping crs" in normalise(regridded).notes


def test_nominal_axes_are_named_until_the_grid_file_is_given(reopen, tmp_path):
    dims = ("yt_ocean", "xt_ocean")
    data = mapped({}, dims, [80.0, 81], [0.0, 1], {"units": "degrees_N"}, {"units": "degrees_E"})
    data = data.drop_vars("crs")
    data.sst.attrs = {"coordinates": "geolon_t geolat_t"}
    assert "geolon_t and geolat_t, which are absent. yt_ocean and xt_ocean" in reopen(data).notes
    grid = {"geolat_t": (dims, [[70.0, 71], [72, 74]]), "geolon_t": (dims, [[5.0, 6], [7, 9]])}
    xr.Dataset(grid).to_netcdf(tmp_path / "grid.nc")
    series = open_files(tmp_path)
    assert_allclose(series.lat, grid["geolat_t"][1])
    assert series.notes == "[]"


VALUES = np.array([[10, 11, 12, 13], [20, np.nan, 22, 23], [np.nan, np.nan, 32, 33]])


def stations(layout):
    """Three stations with records of different lengths."""
    owner, step = np.nonzero(np.isfinite(VALUES))
    places = {
        "id": ("station", list("ABC"), {"cf_role": "timeseries_id"}),
        "lat": ("station", [50.0, 30, 10]),
        "lon": ("station", [-20.0, -30, -40]),
    }
    days = {"units": "days since 2001-01-01"}
    records = {"sst": ("obs", VALUES[owner, step]), "time": ("obs", step, days)}
    data = xr.Dataset(places | records, attrs={"featureType": "timeSeries"})
    if layout == "contiguous":
        return data.assign(row_size=("station", np.bincount(owner), {"sample_dimension": "obs"}))
    if layout == "indexed":
        data["index"] = ("obs", owner, {"instance_dimension": "station"})
        return data.isel(obs=np.argsort(step, kind="stable"))
    if layout == "flat":
        return data.isel(station=xr.Variable("obs", owner))
    order = np.argsort(np.isnan(VALUES), axis=1, kind="stable")
    values = np.take_along_axis(VALUES, order, axis=1)
    times = np.where(np.isnan(values), np.nan, order)
    data = data.assign(sst=(("station", "obs"), values), time=(("station", "obs"), times, days))
    return data.transpose() if layout == "transposed" else data


@pytest.mark.parametrize("layout", ["contiguous", "indexed", "flat", "padded", "transposed"])
def test_stations_with_their_own_times(reopen, layout):
    data = stations(layout)
    for series in (reopen(data), normalise(xr.decode_cf(data))):
        assert series.station.values.tolist() == list("ABC")
        assert series.lat.values.tolist() == [50, 30, 10]
        assert (series.time.values == TIME).all()
        assert_allclose(series.T, VALUES)
    assert_allclose(reopen(data.drop_vars("id")).T, VALUES)
    if layout != "flat":
        assert_allclose(reopen(data.drop_vars(["id", "lat", "lon"])).T, VALUES)


def test_counts_that_do_not_fit_are_refused(reopen):
    with pytest.raises(SstnetError, match=r"row_size.*sample_dimension"):
        reopen(stations("contiguous").isel(obs=slice(5)))


def test_gathered_sea_points(reopen):
    data = xr.Dataset(
        {"sst": (("time", "sea"), VALUES.T)},
        {"time": TIME, "lat": [0.0, 5], "lon": [10.0, 20]},
    ).assign_coords(sea=("sea", [0, 2, 3], {"compress": "lat lon"}))
    series = reopen(data)
    assert series.station.values.tolist() == ["0N 10E", "5N 10E", "5N 20E"]
    assert_allclose(series.T, VALUES)


def test_records_of_several_depths_are_chosen_by_depth_not_by_overlap(reopen):
    top = stations("flat").assign(depth=("obs", np.ones(9)))
    both = xr.concat([top.assign(depth=top.depth * 50, sst=top.sst - 8), top], "obs")
    with pytest.raises(SstnetError, match=r"select = \{ depth = 1 \}"):
        reopen(both)
    assert_allclose(reopen(both, select={"depth": 1}).T, VALUES)
    assert "leaves out C" in reopen(both.isel(obs=slice(-2)), select={"depth": 1}).notes


def test_projection_axes_in_degrees_north_and_east_are_true_positions(reopen):
    about = (
        {"standard_name": f"projection_{axis}_coordinate", "units": f"degrees_{way}"}
        for axis, way in (("y", "north"), ("x", "east"))
    )
    data = mapped({}, ("lat", "lon"), [0.0, 1.0], [10.0, 11.0], *about).drop_vars("crs")
    series = reopen(data.assign(sst=data.sst.drop_attrs(deep=False)))
    assert (series.lat.values.tolist(), series.lon.values.tolist()) == ([0, 1], [10, 11])


def test_the_deployments_of_one_mooring_are_one_series(reopen):
    data = xr.Dataset(
        {"sst": ("time", [1.0, 2, 3, 4]), "name": ("time", list("aabb"))},
        {"time": TIME, "lat": 0.0, "lon": 1.0},
        {"featureType": "timeSeries"},
    )
    assert reopen(data).values.ravel().tolist() == [1, 2, 3, 4]
