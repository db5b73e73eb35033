"""A value stands for the period that its bounds, its Period or its units state."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sstnet import SstnetError, build_cube, open_files
from sstnet.sources.files.normalise import normalise
from tests.cube.fields import RAW, flat, stations

DAYS = pd.date_range("2000-12-01", "2006-02-28")
DAILY = pd.Series(np.random.default_rng(0).normal(size=len(DAYS)), DAYS, name="daily")
MONTHS = pd.date_range("2001-01-01", periods=48, freq="MS")
VALUES = np.random.default_rng(1).normal(size=(48, 2)).round(2)


def notes(cube):
    return cube.curves.attrs["notes"]


def bounded(values, stamps, lower, upper):
    data = {
        "mean": ("time", np.asarray(values)),
        "time_bnds": (("time", "nv"), np.c_[lower, upper]),
    }
    return xr.Dataset(data, {"time": ("time", np.asarray(stamps), {"bounds": "time_bnds"})})


@pytest.mark.parametrize("freq", ["Q-NOV", "Q-DEC"])
@pytest.mark.parametrize("form", ["start", "last day", "end", "Period", "xarray", "key"])
def test_seasons_line_up_with_their_own_days_wherever_they_are_stamped(form, freq):
    means = DAILY.groupby(DAYS.to_period(freq)).mean().rename("mean").rename_axis("time")[1:-1]
    lower, upper = means.index.start_time, (means.index + 1).start_time
    stamps = {"last day": upper - pd.Timedelta(days=1), "end": upper}.get(form, lower)
    other = {
        "Period": means,
        "xarray": means.to_xarray(),
        "key": (means.set_axis(lower), {"stamps": "start"}),
    }.get(form, bounded(means, stamps, lower, upper))
    cube = build_cube(DAILY, join=[other], years=(2002, 2003), **RAW)
    assert cube.sizes["day"] == 4
    assert_allclose(*flat(cube).T)
    assert "centred" not in notes(cube)


def test_seasons_of_months_without_bounds_as_cdo_averages_them():
    lower, upper = MONTHS[2:-3:3], MONTHS[4::3]  # the first and the last month's own stamps
    means = VALUES[2:-1, 0].reshape(-1, 3).mean(axis=1)
    seasons = bounded(means, MONTHS[3::3], lower, upper)
    cube = build_cube(pd.Series(VALUES[:, 0], MONTHS), join=[seasons], **RAW)
    assert_allclose(*flat(cube).T)


def test_weeks_move_to_their_middle_and_months_and_days_keep_their_stamps():
    for freq, shift in ("W", 3.5), ("M", 0), ("D", 0):
        periods = pd.period_range("2001-01-01", periods=9, freq=freq)
        lower, upper = periods.start_time, (periods + 1).start_time
        times = normalise(bounded(np.arange(9.0), lower, lower, upper)).time.values
        assert (times == lower + pd.Timedelta(days=shift)).all()
    assert "were not used" in normalise(bounded([1.0] * 9, MONTHS[20:29], lower, upper)).notes


@pytest.mark.parametrize("has_bounds", [True, False])
def test_partial_seasons_at_the_ends_leave_four_steps(has_bounds):
    edges = pd.DatetimeIndex([MONTHS[0], *MONTHS[2::3], "2005-01-01"])
    data = bounded(np.arange(17.0), edges[:-1] + np.diff(edges) / 2, edges[:-1], edges[1:])
    cube = build_cube(data if has_bounds else data["mean"].drop_attrs(), scale="none")
    assert cube.sizes["day"] == 4
    assert flat(cube).ravel().tolist() == list(range(1, 13 if has_bounds else 17))
    assert ("2004-12-16. Any that covers under half" in notes(cube)) == has_bounds


@pytest.mark.parametrize("day", [15, "last"])
def test_files_that_date_one_month_differently_overlap_there(day, tmp_path):
    late = MONTHS + (pd.offsets.MonthEnd() if day == "last" else pd.Timedelta(days=day))
    stations(VALUES[:24], MONTHS[:24]).to_netcdf(tmp_path / "a.nc")
    stations(VALUES[23:], late[23:]).to_netcdf(tmp_path / "b.nc")
    assert_allclose(flat(build_cube(open_files(tmp_path), **RAW)), VALUES)
    stations(VALUES[23:] + 1, late[23:]).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(SstnetError, match="two values for 2002-12-01"):
        build_cube(open_files(tmp_path), **RAW)
    assert_allclose(open_files(tmp_path, overlap="last")[23], VALUES[23] + 1)


def test_a_month_with_two_cruises_is_their_mean():
    dates = (MONTHS + pd.offsets.MonthEnd()).insert(0, pd.Timestamp("2001-01-02"))
    cube = build_cube(pd.Series([VALUES[0, 0] + 2, *VALUES[:, 0]], dates), **RAW)
    assert_allclose(flat(cube)[:, 0], VALUES[:, 0] + np.eye(48)[0])
    assert "averaged: 2001-01" in notes(cube)


@pytest.mark.parametrize("layout", ["wide", "long", "netcdf"])
def test_monthly_sites_that_are_dated_differently_share_their_months(layout, tmp_path):
    first = pd.Series(VALUES[:, 0], MONTHS)
    first[pd.Timestamp("2001-03-20")] = VALUES[2, 0] + 2
    second = pd.Series(VALUES[:, 1], MONTHS + pd.offsets.MonthEnd())
    data = pd.DataFrame({"A": first, "B": second}).rename_axis("date")
    if layout == "long":
        data = data.reset_index().melt("date", var_name="site").dropna()
    elif layout == "netcdf":
        stations(data, data.index.values).to_netcdf(tmp_path / "both.nc")
        data = open_files(tmp_path)
    cube = build_cube(data, **RAW)
    assert_allclose(flat(cube), VALUES + np.outer(np.eye(48)[2], [1, 0]))
    assert "averaged: 2001-03" in notes(cube)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(
    ("units", "second"),
    [
        ("hours since 2001-01-01 12", "2001-01-01 13:00"),
        ("hours since 2001-1-1  0630", "2001-01-01 07:30"),
        ("hours since 2001-01-01 12:00:00 UTC+10", "2001-01-01 03:00"),
        ("days since 2001/03", "2001-03-02 00:00"),
        ("months since 2001-01-15", "2001-02-15 00:00"),
    ],
)
def test_every_part_of_the_units_counts(units, second, calendar):
    time = "time", [0, 1, 2], {"units": units, "calendar": calendar}
    assert (
        str(normalise(stations(VALUES[:3], time)).time.values[1]).replace("T", " ")[:16] == second
    )


def test_periods_before_1677_and_nullable_numbers():
    frame = pd.DataFrame(VALUES, pd.period_range("0850-01", periods=48, freq="M"), ["A", "B"])
    assert build_cube(frame, **RAW).year.values.tolist() == [850, 851, 852, 853]
    nullable = frame.set_axis(MONTHS.rename("time")).astype("Float64").mask(frame.to_numpy() > 2)
    cube = build_cube(nullable.to_xarray(), **RAW)
    assert_allclose(flat(cube), np.where(VALUES > 2, np.nan, VALUES))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("header", "form"), [("date", "%d-%b-%y"), ("yy,mm", "%y,%m")])
def test_rows_with_years_of_two_digits_stay_in_order(header, form, order, tmp_path):
    dates = pd.date_range("1880-01-01", "2009-12-01", freq="MS")
    rows = [f"{date:{form}},{date.year + 0.5}" for date in dates[::order]]
    (tmp_path / "a.csv").write_text("\n".join([f"{header},A", *rows]))
    series = open_files(tmp_path)
    assert (series.time.values == dates).all()
    assert_allclose(series[:, 0], dates.year + 0.5)
    assert "in the order of the rows" in series.notes
    (tmp_path / "a.csv").write_text("\n".join([f"{header},A,site", *(f"{x},B" for x in rows)]))
    with pytest.raises(SstnetError, match=r"Line \d+ .* would jump from .* four digits"):
        open_files(tmp_path)
