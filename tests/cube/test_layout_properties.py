"""The same field, in any layout, gives the same cube."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sstnet.cube.build import build_cube
from sstnet.sources.files.opening import open_files
from tests.cube.fields import RAW, field, flat, points, without_leap_days

PACKING_ERROR = 25 / 60000


def write(part, path, layout):
    """Write some of a field as one of the products would."""
    sst = part.sst
    if layout["kelvin"]:
        sst = (sst + 273.15).assign_attrs(units="K")
    lon = sst.lon % 360 if layout["positive"] else (sst.lon + 180) % 360 - 180
    sst = sst.assign_coords(lon=lon.astype("float32")).sortby("lon")
    sst = sst.sortby("lat", ascending=layout["ascending"])
    if layout["twice_daily"]:
        later = sst.copy(data=sst.values + 1).assign_coords(time=sst.time.to_index().shift(12, "h"))
        sst = xr.concat([later, sst.copy(data=sst.values - 1)], "time")
    if layout["extra"] == "zlev":
        sst = sst.expand_dims(zlev=[0.0])
    elif layout["extra"] == "expver":
        final = xr.DataArray(np.arange(len(sst)) < len(sst) - 9, dims="time")
        sst = xr.concat([sst.where(final), sst.where(~final)], pd.Index([1, 5], name="expver"))
    sst = sst.transpose(*layout["order"], ...)
    encoding = {}
    if layout["packed"]:
        low, high = float(sst.min()), float(sst.max())
        packing = {"scale_factor": (high - low) / 60000, "add_offset": (high + low) / 2}
        encoding = {"sst": packing | {"dtype": "int16", "_FillValue": -32767}}
    data = sst.to_dataset(name="sst").rename(
        dict(zip(("time", "lat", "lon"), layout["names"], strict=True))
    )
    if layout["format"] == "zarr":
        data.to_zarr(path.with_suffix(".zarr"), encoding=encoding, zarr_format=2)
    else:
        data.to_netcdf(path.with_suffix(".nc"), format=layout["format"], encoding=encoding)


switches = ("kelvin", "positive", "ascending", "packed")
layouts = st.fixed_dictionaries(
    dict.fromkeys(switches, st.booleans())
    | {
        "extra": st.sampled_from([None, "zlev", "expver"]),
        "order": st.permutations(["time", "lat", "lon"]),
        "names": st.sampled_from([("time", "lat", "lon"), ("valid_time", "latitude", "longitude")]),
        "format": st.sampled_from(["NETCDF4", "NETCDF3_64BIT", "zarr"]),
    }
)


@pytest.mark.slow
@settings(max_examples=30)
@given(
    files=st.lists(layouts, min_size=1, max_size=3),
    seam=st.sampled_from([0, 180]),
    method=st.sampled_from(["nearest", "bilinear", "mean"]),
    split=st.sampled_from(["time", "lon"]),
    overlap=st.integers(0, 1),
    noleap=st.booleans(),
    twice_daily=st.booleans(),
    zipped=st.booleans(),
)
def test_gridded_layouts(files, seam, method, split, overlap, noleap, twice_daily, zipped):
    data = field(lat=(-10.1, -0.1, 9.9), lon=seam + np.arange(-20.1, 30, 10))
    data.sst[:, 0, 0] = np.nan
    keys = {"points": points((2, seam - 3), (-3, seam - 16), (8, seam + 14)), "step": 15}
    keys |= {"method": method, "start": "01-01"}
    expected = build_cube(data, **keys)
    if noleap:
        data = data.convert_calendar("noleap")
    edges = np.linspace(0, data.sizes[split], len(files) + 1).astype(int)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "data"
        folder.mkdir()
        for index, layout in enumerate(files):
            part = data.isel({split: slice(edges[index], edges[index + 1] + overlap)})
            write(part, folder / f"part{9 - index}", layout | {"twice_daily": twice_daily})
        path = shutil.make_archive(str(folder), "zip", folder) if zipped else folder
        cube = build_cube(open_files(path), **keys)
    for variable in ("observed", "curves"):
        xr.testing.assert_allclose(cube[variable], expected[variable], atol=2 * PACKING_ERROR)


SITES = {"A": (0, 170), "B": (10, 180), "C": (-10, 200)}


def as_stations(data):
    lat, lon = (xr.DataArray(list(axis), dims="site") for axis in zip(*SITES.values(), strict=True))
    return data.sel(lat=lat, lon=lon).assign_coords(site=list(SITES))


def station_file(data, folder):
    as_stations(data).transpose().to_netcdf(folder / "a.nc", format="NETCDF3_64BIT")


def file_for_each_buoy(data, folder):
    for name, (lat, lon) in SITES.items():
        data.sel(lat=[lat], lon=[lon]).to_netcdf(folder / f"{name}.cdf")


def long_table(data, folder):
    as_stations(data).to_dataframe().sample(frac=1, random_state=0).to_csv(folder / "a.csv")


def wide_table(data, folder):
    as_stations(data).sst.to_pandas().to_csv(folder / "a.csv", sep=";", decimal=",")


def grid_table(data, folder):
    data.to_dataframe().to_csv(folder / "a.csv")


def curvilinear(data, folder):
    lat, lon = np.meshgrid(data.lat, data.lon, indexing="ij")
    coords = {"time": data.time, "nav_lat": (("y", "x"), lat + lon / 1000)}
    coords["nav_lon"] = (("y", "x"), lon)
    xr.Dataset({"tos": (("time", "y", "x"), data.sst.values)}, coords).to_netcdf(folder / "a.nc")


def grib(data, folder):
    eccodes = pytest.importorskip("eccodes")
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    keys = {"paramId": 34, "Ni": 4, "Nj": 3, "bitsPerValue": 24}
    keys |= {"iDirectionIncrementInDegrees": 10, "jDirectionIncrementInDegrees": 10}
    for end, lat, lon in (("First", 10, 170), ("Last", -10, 200)):
        keys[f"latitudeOf{end}GridPointInDegrees"] = lat
        keys[f"longitudeOf{end}GridPointInDegrees"] = lon
    for key, value in keys.items():
        eccodes.codes_set(message, key, value)
    with (folder / "a.grib").open("wb") as file:
        for time, values in zip(data.time.to_index(), data.sst.values, strict=True):
            eccodes.codes_set(message, "dataDate", int(f"{time:%Y%m%d}"))
            eccodes.codes_set_values(message, values[::-1].ravel() + 273.15)
            eccodes.codes_write(message, file)
    eccodes.codes_release(message)


@pytest.mark.slow
@pytest.mark.parametrize(
    "save",
    [station_file, file_for_each_buoy, long_table, wide_table, grid_table, curvilinear, grib],
)
def test_other_layouts(save, tmp_path):
    data = field(years=(2004, 2004))
    save(data, tmp_path)
    before = set(tmp_path.iterdir())
    sites = [{"name": name, "lat": lat, "lon": lon} for name, (lat, lon) in SITES.items()]
    cube = build_cube(open_files(tmp_path), points=sites, **RAW)
    assert_allclose(flat(cube), without_leap_days(as_stations(data).sst), atol=1e-4)
    assert cube.lon.values.tolist() == [170, -180, -160]
    assert set(tmp_path.iterdir()) == before
