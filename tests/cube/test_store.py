from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from sstnet.cube.build import build_cube
from sstnet.cube.store import load_cube, save_cube
from sstnet.errors import SstnetError
from sstnet.storage import FORMAT_VERSION, NewerFormatError, UnreadableFileError
from tests.cube.fields import field, points

VERSION_1 = Path(__file__).parents[1] / "fixtures/v1/cube.nc"


def test_round_trip(tmp_path):
    cube = build_cube(field(), points=points((0, 180), (10, 190)), start="01-01")
    save_cube(cube, tmp_path / "cube.nc", seed=3)
    loaded = load_cube(tmp_path / "cube.nc")
    xr.testing.assert_identical(loaded.curves, cube.curves)
    xr.testing.assert_equal(loaded, cube)
    assert (loaded.attrs["format_version"], loaded.attrs["seed"]) == (FORMAT_VERSION, 3)


def test_format_version_1_opens():
    cube = load_cube(VERSION_1)
    assert cube.attrs["format_version"] == 1
    assert cube.curves.values.ravel().tolist() == list(range(48))
    assert cube.location.values.tolist() == ["A", "B"]
    assert cube.lon.values.tolist() == [0, 10]
    assert cube.curves.attrs["start"] == "01-01"


@pytest.mark.parametrize("keep", [0, 100, -100])
def test_a_truncated_file(tmp_path, keep):
    (tmp_path / "cube.nc").write_bytes(VERSION_1.read_bytes()[:keep])
    with pytest.raises(UnreadableFileError, match="cut short"):
        load_cube(tmp_path / "cube.nc")


@pytest.mark.parametrize(
    ("attributes", "error"),
    [({"format_version": 99}, NewerFormatError), ({"sstnet_kind": "fit"}, UnreadableFileError)],
)
def test_other_stamps(tmp_path, attributes, error):
    load_cube(VERSION_1).assign_attrs(attributes).to_netcdf(tmp_path / "cube.nc")
    with pytest.raises(error):
        load_cube(tmp_path / "cube.nc")


def test_a_foreign_file(tmp_path):
    field().to_netcdf(tmp_path / "cube.nc")
    with pytest.raises(UnreadableFileError, match="not a cube"):
        load_cube(tmp_path / "cube.nc")


def test_a_ready_array_from_another_tool(tmp_path):
    values = np.arange(24.0).reshape(2, 3, 4)
    coords = {"latitude": ("site", [1, 2]), "longitude": ("site", [10, 200]), "day": range(4)}
    data = xr.Dataset({"y": (("site", "Year", "day"), values)}, coords)
    data.to_netcdf(tmp_path / "one.nc")
    cube = load_cube(tmp_path / "one.nc")
    assert np.array_equal(cube.curves, values.transpose(1, 2, 0))
    assert cube.day.values.tolist() == [1, 2, 3, 4]
    assert cube.location.values.tolist() == ["1", "2"]
    assert cube.lon.values.tolist() == [10, -160]
    data.assign(z=-data.y).to_netcdf(tmp_path / "two.nc")
    assert load_cube(tmp_path / "two.nc", "z").curves.max() == 0
    with pytest.raises(SstnetError, match="one of: y, z"):
        load_cube(tmp_path / "two.nc")


def test_a_ready_cube_is_checked(tmp_path):
    path, values = tmp_path / "cube.nc", np.ones((2, 3, 2))
    values[0, 0, 0] = 9.96921e36
    ready = xr.Dataset(
        {"curves": (("year", "day", "location"), values, {"start": "3-1"})},
        {"lat": ("location", ["10S", "20N"]), "lon": ("location", [230, 10.5])},
    )
    ready.to_netcdf(path)
    cube = load_cube(path)
    assert (cube.curves.max(), cube.curves.missing_values, cube.curves.start) == (1, 1, "03-01")
    assert (cube.lat.values.tolist(), cube.lon.values.tolist()) == ([-10, 20], [-130, 10.5])
    ready.assign_coords(lat=ready.lon).to_netcdf(path)
    with pytest.raises(SstnetError, match="not swapped"):
        load_cube(path)
    ready.curves.assign_attrs(start=3).to_netcdf(path)
    with pytest.raises(SstnetError, match="MM-DD"):
        load_cube(path)


def test_days_that_wrap_are_not_spliced(tmp_path):
    days = {"day": [364, 365, 1, 2]}
    array = xr.DataArray(np.ones((2, 4, 2)), days, ("year", "day", "location"), "sst")
    array.to_netcdf(tmp_path / "winter.nc")
    with pytest.raises(SstnetError, match="from 364 up to 365, and then from 1"):
        load_cube(tmp_path / "winter.nc")


def test_observed_values_keep_their_start(tmp_path):
    save_cube(build_cube(field(), points=points((0, 180)), start="01-01"), tmp_path / "cube.nc")
    assert load_cube(tmp_path / "cube.nc", "observed").curves.start == "01-01"
