"""NetCDF files as CDO, xarray, the NetCDF library and climate models write them."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sstnet import SstnetError, open_files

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
