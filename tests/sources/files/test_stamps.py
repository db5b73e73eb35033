"""A value belongs to the period for which it is valid, however it is stamped."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sstnet.sources.files.normalise import normalise
from sstnet.sources.files.opening import open_files
from tests.cube.fields import field, stations

MONTHS = [*range(1, 13)] * 2
EDGES = np.cumsum([0, *[31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] * 2]).astype(float)
MODEL = {"units": "days since 2001-01-01", "calendar": "noleap"}


def monthly(stamps, **attributes):
    """Two years in which each value is the number of its month."""
    return stations(np.array(MONTHS)[:, None], ("time", stamps, attributes))


def months(series):
    return series.time.dt.month.values.tolist()


@pytest.mark.parametrize("name", ["time_bound", "time_bnds", None])
@pytest.mark.parametrize("decoded", [False, True])
def test_means_stamped_at_their_end_with_bounds_kept_renamed_or_lost(name, decoded):
    data = monthly(EDGES[1:], **MODEL, bounds="time_bound")
    if name:
        data[name] = ("time", "d2"), np.column_stack([EDGES[:-1], EDGES[1:]])
    series = normalise(xr.decode_cf(data) if decoded else data)
    assert months(series) == MONTHS
    assert ("source.stamps" in series.attrs["notes"]) == (name is None)


def test_a_key_settles_stamps_that_the_files_leave_open(tmp_path):
    data = monthly(EDGES[1:], **MODEL, bounds="gone")
    assert months(normalise(data, stamps="start"))[0] == 2
    for step in range(3):
        data.isel(time=[step]).to_netcdf(tmp_path / f"{step}.nc")
    assert "source.stamps" in open_files(tmp_path).attrs["notes"]
    assert months(open_files(tmp_path, stamps="end")) == [1, 2, 3]
    daily = normalise(field(), stamps="end")
    assert daily.time.values[0] == np.datetime64("2002-12-31T12")


@pytest.mark.parametrize(
    ("stamps", "attributes"),
    [
        ([200100 + 100 * (n // 12) + m for n, m in enumerate(MONTHS)], {"units": "yyyymm"}),
        (EDGES[:-1] + 365, {"units": "days since 0000-00-00 00:00:00", "calendar": "365_days"}),
        (EDGES[:-1], {"units": "days since 2001-01-01 00:00:00 +10:00"}),
        ([f"{2001 + n // 12}-{m:02}-01T00:00+10:00" for n, m in enumerate(MONTHS)], {}),
    ],
)
def test_forms_of_time(stamps, attributes):
    series = normalise(monthly(stamps, **attributes))
    assert months(series) == MONTHS
    assert (series.time.dt.day == 1).all()


def test_months_join_across_calendars_and_across_stations_stamps(tmp_path):
    starts = pd.date_range("2001-01-01", periods=24, freq="MS")
    middles = monthly(starts + pd.Timedelta(days=14))
    middles.isel(time=slice(12)).to_netcdf(tmp_path / "a.nc")
    later = monthly(np.arange(24) * 30, units="days since 2001-01-01", calendar="360_day")
    later.isel(time=slice(12, None)).to_netcdf(tmp_path / "b.nc")
    series = open_files(tmp_path)
    assert months(series) == series.values.ravel().tolist() == MONTHS
    middles.to_netcdf(tmp_path / "a.nc")
    monthly(starts).assign_coords(station=["B"]).to_netcdf(tmp_path / "b.nc")
    assert_allclose(open_files(tmp_path), np.column_stack([MONTHS, MONTHS]))


@pytest.mark.parametrize(
    ("lead", "values", "units", "first"),
    [
        ("step", [24, 48], "hours", "2003-01-03"),
        ("step", pd.to_timedelta([1, 2], "D"), None, "2003-01-03"),
        ("forecastMonth", [1, 2], "1", "2003-02-01"),
    ],
)
def test_a_forecast_belongs_to_its_valid_time(lead, values, units, first):
    data = field(freq="MS").expand_dims({lead: values})
    data.time.attrs["standard_name"] = "forecast_reference_time"
    data[lead].attrs = {"units": units} if units else {}
    for chosen in (data.isel({lead: 1}), data.isel({lead: [1]})):
        assert normalise(chosen).time.values[0] == np.datetime64(first)


def test_one_forecast_is_a_series_along_its_leads():
    data = field().isel(time=slice(3)).rename(time="step")
    data = data.assign_coords(step=("step", [0, 1, 2], {"units": "days"}))
    series = normalise(data.assign_coords(reftime=np.datetime64("2010-05-01", "s")))
    assert series.time.dt.day.values.tolist() == [1, 2, 3]
