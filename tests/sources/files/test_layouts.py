"""Real files, each compared with a direct read that shares no code with sstnet's."""

import csv
import datetime
import zipfile

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sstnet.sources.files.describe import describe
from sstnet.sources.files.opening import open_files

# file: the variable to ask for, its stored name, its time coordinate, and its units as read
NETCDF = {
    "cds_daily_statistics_t2m.nc": (None, "t2m", "valid_time", "degC"),
    "cds_new_sst_daily_1995-2020.nc": (None, "sst", "valid_time", "degC"),
    "cds_old_expver_mix.nc": ("u100", "u100", "time", "m s**-1"),
    "cds_old_sst_packed.nc": (None, "sst", "time", "degC"),
    "cds_zip_named_nc_sst.nc": (None, "sst", "valid_time", "degC"),
    "cmip6_tos_curvilinear_365day.nc": (None, "tos", "time", "degC"),
    "erddap_point_sst_daily.nc": (None, "analysed_sst", "time", "degC"),
    "ersst_v5_2010-2020.nc": (None, "sst", "time", "degC"),
    "merra2_point_halfhour.nc": ("swgdn", "SWGDN", "time", "W m-2"),
    "ncep_air_ltm_year1.nc": ("air", "air", "time", "degC"),
    "nemo_tos_curvilinear_360day.nc": (None, "tos", "time_centered", "degC"),
    "oisst_v2_zlev_2deg.nc": (None, "sst", "time", "degC"),
    "tao_buoy_0n110w.cdf": (None, "T_25", "time", "degC"),
}
DESCRIPTIONS = {
    "cds_daily_statistics_t2m.nc": "2020-01-01 to 2020-01-31, 31 steps, daily",
    "cds_new_sst_daily_1995-2020.nc": "66.7% missing or land",
    "cds_old_expver_mix.nc": "22 steps, monthly",
    "cds_old_sst_packed.nc": "69 × 173 cells, 29N 6W to 46N 37E",
    "cds_timeseries_point_2024.csv": "8,784 steps, hourly",
    "cds_zip_named_nc_sst.nc": "zip of NetCDF 4",
    "cmip6_tos_curvilinear_365day.nc": "curvilinear grid of 218 × 360 cells",
    "era5_single_level.grib": "degC (stored as K)",
    "erddap_point_sst_daily.nc": "daily (3 absent)",
    "ersst_v5_2010-2020.nc": "128 steps, monthly",
    "merra2_point_halfhour.nc": "2020-01-01 00:30 to 2020-01-01 23:30",
    "ncep_air_ltm_year1.nc": "0001-01-01 to 0001-12-01",
    "nemo_tos_curvilinear_360day.nc": "360_day calendar",
    "oisst_v2_zlev_2deg.nc": "Other variables: anom, err, ice",
    "tao_buoy_0n110w.cdf": "one cell, at 0N 110W",
}


@pytest.fixture
def layouts(test_data):
    return test_data / "samples/layouts"


def minutes(times):
    return [str(time).replace("T", " ")[:16] for time in times]


@pytest.mark.parametrize("name", NETCDF)
def test_netcdf(layouts, name):
    asked, stored, time_name, units = NETCDF[name]
    series = open_files(layouts / name, asked)
    content = (layouts / name).read_bytes()
    if zipfile.is_zipfile(layouts / name):
        content = zipfile.ZipFile(layouts / name).read("data_stream-oper_stepType-instant.nc")
    with netCDF4.Dataset(name, memory=content) as file:
        values = file[stored][:].astype(float).filled(np.nan) - 273.15 * (file[stored].units == "K")
        lat, lon = (
            next(np.asarray(file[n][:], float) for n in file.variables if n in names)
            for names in (("lat", "latitude", "nav_lat"), ("lon", "longitude", "nav_lon"))
        )
        time = file[time_name]
        if "Julian" in time.units:  # by PMEL's definition, day 2440000 is 23 May 1968
            noon = datetime.datetime(1968, 5, 23, 12)
            times = [noon + datetime.timedelta(int(day) - 2440000) for day in time[:]]
        else:
            times = netCDF4.num2date(time[:], time.units, getattr(time, "calendar", "standard"))
            times = [date + datetime.timedelta(seconds=1) for date in times]
    if values.ndim == 4:
        values = np.where(np.isnan(values[:, 0]), values[:, -1], values[:, 0])
    if lat.ndim == 1:
        rows = [abs(lat - north).argmin() for north in series.lat.values]
        columns = [abs((lon - east + 180) % 360 - 180).argmin() for east in series.lon.values]
        assert (len(set(rows)), len(set(columns))) == (len(lat), len(lon))
        values, lat, lon = values[:, rows][:, :, columns], lat[rows], lon[columns]
    assert series.chunks is not None
    assert (series.name, series.attrs["units"]) == (stored, units)
    assert minutes(series.time.values) == minutes(times)
    assert_allclose(series.lat, lat, atol=1e-4)
    assert_allclose((series.lon.values - lon + 180) % 360, 180, atol=1e-4)
    assert_allclose(series, values, atol=1e-5)


def test_grib(layouts):
    eccodes = pytest.importorskip("eccodes")
    series = open_files(layouts / "era5_single_level.grib")
    message = eccodes.codes_new_from_message((layouts / "era5_single_level.grib").read_bytes())
    lat, lon, values = (
        eccodes.codes_get_array(message, key).reshape(121, 201)
        for key in ("latitudes", "longitudes", "values")
    )
    assert eccodes.codes_get(message, "validityDate") == 20170101
    assert eccodes.codes_get(message, "validityTime") == 1200
    assert minutes(series.time.values) == ["2017-01-01 12:00"]
    assert_allclose(series.sel(lat=lat[:, 0], lon=lon[0])[0], values - 273.15, atol=1e-4)


def test_csv(layouts):
    path = layouts / "cds_timeseries_point_2024.csv"
    series = open_files(path, "v10")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert minutes(series.time.values) == minutes(row["valid_time"] for row in rows)
    assert_allclose(series[:, 0], [float(row["v10"]) for row in rows])
    assert (series.lat.item(), series.lon.item()) == (56.75, -2)


def test_every_file_is_described(layouts):
    assert {path.name for path in layouts.iterdir()} == set(DESCRIPTIONS)
    for name, fact in DESCRIPTIONS.items():
        assert fact in describe(layouts / name)
