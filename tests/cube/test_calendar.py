import datetime
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sstnet.cube.build import build_cube
from sstnet.cube.years.calendar import date_range
from sstnet.errors import SstnetError
from sstnet.settings.cube import CubeSettings
from sstnet.sources.files.opening import open_files
from tests.cube.fields import RAW, flat, stations


def dated(time):
    """A series whose value spells its date: month + day / 100."""
    time = xr.DataArray(time, dims="time")
    return stations((time.dt.month + time.dt.day / 100).values[:, None], time.values)


def test_date_range_steps_over_the_leap_day():
    first, last = date_range(CubeSettings(years=(1980, 2021)))
    assert (first, last) == (datetime.date(1980, 2, 24), datetime.date(2022, 3, 5))


@pytest.mark.parametrize("calendar", ["standard", "noleap", "all_leap", "julian"])
def test_every_year_has_the_same_365_dates(calendar):
    time = xr.date_range("2003-01-01", "2005-12-31", calendar=calendar)
    cube = build_cube(dated(time), **RAW | {"start": "03-01"})
    dates = pd.date_range("2001-03-01", periods=365)
    assert cube.year.values.tolist() == [2003, 2004]
    assert_allclose(cube.curves.squeeze(), [dates.month + dates.day / 100] * 2)


def test_360_days_are_spread_over_the_year_and_none_invented():
    time = xr.date_range("2003-01-01", periods=1080, calendar="360_day")
    cube = build_cube(dated(time), **RAW | {"start": "03-01"})
    assert cube.curves.shape == (2, 360, 1)
    assert cube.curves.values[0, [0, -1], 0].tolist() == [3.01, 2.30]
    assert cube.day.values[[0, -1]].tolist() == [1, 365]
    assert set(np.diff(cube.day)) == {1, 2}
    assert cube.curves.attrs["interpolated_values"] == 0


def test_hours_are_averaged_and_short_days_noted():
    time = pd.date_range("2003-01-01 00:30", "2003-12-31 23:30", freq="h")
    values = pd.Series(np.random.default_rng(0).uniform(5, 30, len(time)), time).drop(time[30:40])
    cube = build_cube(stations(values.to_numpy()[:, None], values.index), **RAW)
    assert_allclose(flat(cube)[:, 0], values.resample("D").mean())
    assert "1 have another number" in cube.curves.attrs["notes"]


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize(("freq", "shift"), [("MS", 0), ("MS", 14), ("ME", 0)])
def test_months_lie_on_their_first_days(freq, shift, calendar):
    time = xr.date_range("2003-01-01", periods=36, freq=freq, calendar=calendar)
    time = time + datetime.timedelta(days=shift)
    late = build_cube(dated(time), **RAW | {"start": "03-10"})
    assert (late.day.values[0], int(late.curves[0, 0, 0])) == (23, 4)
    cube = build_cube(dated(time), **RAW | {"start": "03-01", "smooth_days": 11})
    assert cube.day.values.tolist() == [1, 32, 62, 93, 123, 154, 185, 215, 246, 276, 307, 338]
    assert cube.curves.values.astype(int).ravel().tolist() == [*range(3, 13), 1, 2] * 2


def test_a_missing_month_is_filled_only_if_allowed():
    time = pd.date_range("2003-01-01", periods=24, freq="MS").delete(5)
    assert build_cube(dated(time), **RAW).curves.attrs["missing_values"] == 1
    assert_allclose(build_cube(dated(time), **RAW, max_gap_days=31).curves[0, 5], 6.01)


@pytest.mark.parametrize("counted_from_january", [True, False])
def test_pentads_stay_pentads(counted_from_january):
    common = pd.date_range("2003-01-03", periods=73, freq="5D")
    leap = [date.replace(year=2004) for date in common]
    if counted_from_january:
        leap = pd.date_range("2004-01-03", periods=73, freq="5D")
    values = np.arange(146.0)[:, None] ** 2 / 1000
    cube = build_cube(stations(values, [*common, *leap]), **RAW | {"smooth_days": 15})
    assert cube.day.values.tolist() == list(range(3, 366, 5))
    assert_allclose(flat(cube), values)
    assert_allclose(flat(cube, "curves")[1:-1], (values[:-2] + values[1:-1] + values[2:]) / 3)


def test_weeks_go_to_fixed_days_with_a_note():
    time = pd.date_range("2001-01-01", "2010-12-31", freq="W")
    cube = build_cube(stations(time.day_of_year.values[:, None] / 10, time), **RAW)
    assert cube.curves.shape == (10, 52, 1)
    assert abs(cube.curves * 10 - cube.day)[:, 1:-1].max(skipna=False) <= 5
    assert "7 days apart" in json.loads(cube.curves.attrs["notes"])[0]


def test_twice_monthly_file(test_data):
    series = open_files(test_data / "samples/layouts/cds_zip_named_nc_sst.nc")
    cube = build_cube(series, points=[{"lat": -40, "lon": -74}], **RAW)
    assert cube.day.values[:4].tolist() == [1, 15, 32, 46]
    assert_allclose(flat(cube)[:, 0], series.sel(lat=-40, lon=-74))


def test_years_that_are_not_there():
    time = pd.date_range("2001-01-01", "2003-12-31")
    with pytest.raises(SstnetError, match="nothing for the year from 1 January 2002"):
        build_cube(dated(time[time.year != 2002]), **RAW)
    with pytest.raises(SstnetError, match="no whole year from 1 March"):
        build_cube(dated(time[:365]))


FIRSTS = pd.date_range("2001-01-01", periods=48, freq="MS")


@pytest.mark.parametrize(
    "time",
    [
        (FIRSTS[:24] + pd.Timedelta(days=14)).append(FIRSTS[24:]),
        FIRSTS[0] + pd.to_timedelta(np.arange(48) * 30.4375, "D"),
    ],
)
def test_months_keep_their_values_however_they_are_stamped(time):
    cube = build_cube(stations(np.arange(48)[:, None], time), **RAW)
    assert_allclose(cube.curves.squeeze(), np.arange(48).reshape(4, 12))


def test_four_weeks_are_not_a_month():
    time = pd.date_range("2001-01-01", periods=60, freq="28D")
    cube = build_cube(stations(np.arange(60)[:, None], time), **RAW)
    assert cube.sizes["day"] == 13
    assert "28 days apart" in cube.curves.attrs["notes"]
