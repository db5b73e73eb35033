import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sstnet.cube.build import build_cube
from sstnet.errors import SstnetError
from sstnet.sources.files import zips
from sstnet.sources.files.describe import describe
from sstnet.sources.files.normalise import normalise
from sstnet.sources.files.opening import open_files
from sstnet.sources.files.paths import list_files
from sstnet.sources.files.pieces import Piece
from tests.cube.fields import RAW, field, points

DATA = field(freq="MS")


def shifted(data, amount):
    return data.assign(sst=data.sst.copy(data=data.sst.values + amount))


def test_folders_patterns_and_awkward_names(tmp_path):
    folder = tmp_path / "sst [v2]"
    (folder / "2004").mkdir(parents=True)
    DATA.isel(time=slice(12)).to_netcdf(folder / "b.nc")
    DATA.isel(time=slice(12, None)).to_netcdf(folder / "2004/a.nc")
    for junk in ("README.txt", "._b.nc"):
        (folder / junk).write_text("not data")
    assert list_files(folder) == list_files(folder / "**/*.nc")
    assert [path.name for path in list_files(folder)] == ["a.nc", "b.nc"]
    (folder / "sites.csv").write_text("name,lat,lon\nA,0,180\n")
    series = open_files(folder)
    assert_allclose(series, DATA.sst)
    assert "sites.csv" in series.attrs["notes"]
    with pytest.raises(SstnetError, match="no data files"):
        list_files(folder / "*.grib")


def test_only_the_cells_and_years_wanted_are_read(tmp_path, monkeypatch):
    field(years=(2001, 2009), freq="MS").to_netcdf(tmp_path / "a.nc")
    shapes, read = [], Piece.read
    monkeypatch.setattr(Piece, "read", lambda p, i: shapes.append(tuple(map(len, i))) or read(p, i))
    series = open_files(tmp_path)
    assert not shapes
    build_cube(series, points=points((0, 180)), years=(2003, 2003), **RAW)
    # The site, the maps' background, and the site's last two years, for a forecast.
    assert shapes == [(12, 1, 1), (12, 3, 4), (24, 1, 1)]


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="needs the list of open files")
def test_no_file_stays_open(tmp_path):
    for step in range(3):
        DATA.isel(time=[step]).to_netcdf(tmp_path / f"{step}.nc")
    series = open_files(tmp_path)
    assert_allclose(series, DATA.sst[:3])
    assert not [fd for fd in Path("/proc/self/fd").iterdir() if fd.resolve().parent == tmp_path]


def test_files_that_disagree(tmp_path):
    DATA.to_netcdf(tmp_path / "a.nc")
    shifted(DATA, 1).isel(time=[3]).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(SstnetError, match=r"two values for 2003-04-01.*a\.nc and .*b\.nc"):
        open_files(tmp_path).load()
    assert_allclose(open_files(tmp_path, overlap="first"), DATA.sst)
    assert_allclose(open_files(tmp_path, overlap="last")[3], DATA.sst[3] + 1)


def test_final_era5_replaces_the_preliminary_release(tmp_path):
    early = shifted(DATA, 1).assign_coords(expver=("time", ["0005"] * 24))
    early.rename(time="valid_time").to_netcdf(tmp_path / "a.nc")
    DATA.isel(time=slice(20)).to_netcdf(tmp_path / "b.nc")
    assert_allclose(open_files(tmp_path), DATA.sst + (np.arange(24) >= 20)[:, None, None])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (DATA.assign_coords(lon=DATA.lon + 2), "different grids"),
        (field(calendar="noleap"), "different calendars"),
        (DATA.assign(sst=DATA.sst.drop_attrs()), r"different units \(degC; none\)"),
    ],
)
def test_files_that_do_not_belong_together(tmp_path, other, message):
    DATA.to_netcdf(tmp_path / "a.nc")
    other.to_netcdf(tmp_path / "b.nc")
    with pytest.raises(SstnetError, match=message):
        open_files(tmp_path)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_a_cut_file_is_never_read_as_zeros(tmp_path, kind, unlimited):
    path = tmp_path / "a.nc"
    odd = DATA.isel(lon=slice(3))  # each record of 16-bit values then needs padding
    packing = {"sst": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -1}}
    odd.to_netcdf(path, format=kind, unlimited_dims=unlimited, encoding=packing)
    assert_allclose(open_files(path), odd.sst, atol=0.005)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(SstnetError, match=r"a\.nc.*cut short"):
        open_files(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"<html>\nLog in</html>", "not a data file"),
        (b"\x1f\x8b\x08", "cannot be unpacked"),
        (b"BZh9", "Decompress"),
        (b"PK\x03\x04 cut", "cannot be unpacked"),
        (b"GRIB\x00\x10\x00\x01 cut", "GRIB file is damaged"),
    ],
)
def test_files_that_are_not_data(tmp_path, content, message):
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(SstnetError, match=message):
        describe(tmp_path / "a.nc")


@pytest.mark.parametrize(("limit", "value"), [("MAX_EXPANDED_BYTES", 10**5), ("MAX_MEMBERS", 1)])
def test_a_zip_past_the_limits_is_not_unpacked(tmp_path, monkeypatch, limit, value):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("a.nc", "b.nc"):
            archive.writestr(name, bytes(10**5))
    monkeypatch.setattr(zips, limit, value)
    monkeypatch.setattr(zipfile.ZipFile, "extractall", lambda *_: pytest.fail("unpacked"))
    with pytest.raises(SstnetError, match=r"would expand to .* in 2 files.*unpack it yourself"):
        open_files(tmp_path / "a.zip")


def test_choosing_a_variable_and_a_level():
    deep = xr.concat([DATA.sst, DATA.sst - 1], pd.Index([0.494, 10.0], name="depth"))
    data = xr.Dataset({"thetao": deep, "so": deep * 0})
    with pytest.raises(SstnetError, match="one of: thetao, so"):
        normalise(data)
    with pytest.raises(SstnetError, match=r"source.select = \{ depth = 0.494 \}"):
        normalise(data, "thetao")
    assert_allclose(normalise(data, "thetao", select={"depth": 10}), DATA.sst - 1)
    near = normalise(data, "thetao", select={"depth": 0.5})
    assert_allclose(near, DATA.sst)
    assert "depth = 0.494, the nearest to 0.5" in near.attrs["notes"]
    with pytest.raises(SstnetError, match="no value 5"):
        normalise(data, "thetao", select={"depth": 5})


@pytest.mark.parametrize(
    ("units", "long_name", "expected"),
    [
        ("kelvin", "SST", -223.15),
        ("degrees_K", "SST", -223.15),
        ("K", "SST anomaly", 50),
        ("Celsius", "SST", 50),
        ("°F", "SST", 10),
        ("Pa", "pressure", 50),
    ],
)
def test_units(units, long_name, expected):
    array = xr.full_like(DATA.sst, 50).assign_attrs(units=units, long_name=long_name)
    assert_allclose(normalise(array), expected)


def test_declared_and_huge_fill_values_are_missing():
    data = DATA.copy(deep=True)
    data.sst[0], data.sst[1] = -9.99, 9.96921e36
    assert normalise(data, missing=-9.99).isnull().sum() == 24


def test_a_repeated_meridian_is_dropped():
    data = field(lon=np.arange(0, 361, 90), freq="MS")
    series = normalise(data)
    assert series.lon.values.tolist() == [-180, -90, 0, 90]
    assert_allclose(series, data.sst[..., [2, 3, 0, 1]])


@pytest.mark.parametrize(
    ("values", "attributes", "expected"),
    [
        ([20240101, 20240201], {}, ["2024-01-01", "2024-02-01"]),
        ([0.5, 13.5], {"units": "months since 1960-01-01"}, ["1960-01-15", "1961-02-15"]),
        ([0.999999999, 2.0], {"units": "days since 2000-01-01"}, ["2000-01-02", "2000-01-03"]),
        (["2020-01-01", "2020-01-02"], {}, ["2020-01-01", "2020-01-02"]),
    ],
)
def test_time_conventions(values, attributes, expected):
    data = DATA.isel(time=[0, 1]).assign_coords(time=("time", values, attributes))
    assert np.array_equal(normalise(data).time, np.array(expected, "M8[s]"))


def test_a_mean_stamped_at_the_end_of_its_month_stays_in_that_month():
    attributes = {"units": "days since 2000-01-01", "calendar": "noleap", "bounds": "time_bound"}
    data = DATA.isel(time=[0, 1]).assign_coords(time=("time", [31.0, 59.0], attributes))
    data["time_bound"] = (("time", "d2"), [[0.0, 31], [31, 59]])
    assert normalise(data).time.dt.month.values.tolist() == [1, 2]


def test_times_without_units_are_refused():
    with pytest.raises(SstnetError, match="plain numbers"):
        normalise(DATA.assign_coords(time=np.arange(24)))


def test_longitudes_in_degrees_west():
    west = DATA.assign_coords(lon=("lon", [130, 140, 150, 160], {"units": "degrees_west"}))
    assert_allclose(normalise(west).sel(lon=-130), DATA.sst.isel(lon=0))


@pytest.mark.parametrize("long_name", ["Bias-corrected SST", "SST, bias adjusted", "Debiased SST"])
def test_a_corrected_temperature_is_no_anomaly(long_name):
    fahrenheit = (DATA.sst * 1.8 + 32).assign_attrs(units="degF", long_name=long_name)
    assert_allclose(normalise(fahrenheit), DATA.sst)
