"""A DataFrame gives the same series wherever its dates are, and whatever its sites are called."""

import io
import tempfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sstnet import SstnetError, build_cube, open_files
from sstnet.sources.memory import as_series

MONTHS = pd.date_range("2000-01-01", periods=48, freq="MS")
RAW = {"smooth_days": 1, "scale": "none", "start": "01-01"}


def frame(times=MONTHS, names="ABC"):
    values = np.random.default_rng(0).normal(size=(len(times), len(names)))
    return pd.DataFrame(values, times, list(names))


def long(wide):
    return wide.reset_index(names="date").melt("date", var_name="site")


LAYOUTS = {
    "index": lambda wide: wide,
    "index named month": lambda wide: wide.rename_axis("month"),
    "column": lambda wide: wide.reset_index(names="date"),
    "column of objects": lambda wide: wide.reset_index(names="date").astype({"date": object}),
    "with a remark": lambda wide: wide.assign(remark="checked"),
    "long": long,
    "long and indexed": lambda wide: long(wide).set_index(["site", "date"])["value"],
}
every_layout = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)


@every_layout
@pytest.mark.parametrize("names", ["ABC", ["MO", "B", "C"], ["sst", "B", "C"]], ids=str)
def test_columns_are_sites_with_their_exact_values(layout, names, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    wide = frame(names=names) * [1, 1e-9, 1e17]
    series = as_series(layout(wide))
    assert series["station"].values.tolist() == list(names)
    assert_array_equal(series["time"], MONTHS)
    assert_array_equal(series, wide)


@pytest.mark.parametrize("layout", ["index", "column"])
def test_variable_picks_one_column(layout):
    wide = frame(names=["sst", "B", "C"])
    assert_array_equal(as_series(LAYOUTS[layout](wide), "sst"), wide[["sst"]])


def test_labels_over_an_index_of_dates_are_names_as_they_stand():
    names = ["T (K)", "u (m/s)", "index", "MO"]
    series = as_series(wide := frame(names=names))
    assert series["station"].values.tolist() == names
    assert_array_equal(series, wide)


@pytest.mark.parametrize("name", ["nino3.4", "station", "MO"])
def test_a_series_is_a_site_of_its_name(name):
    assert as_series(frame()["A"].rename(name))["station"].values.tolist() == [name]


@pytest.mark.slow
@every_layout
@pytest.mark.parametrize("dtype", ["float64", "float32", "Float64"])
def test_the_usual_codes_are_missing_and_the_frame_is_untouched(layout, dtype):
    wide = frame()
    wide.iloc[5, 1] = -99.9
    given = layout(wide.astype(dtype))
    before = given.copy()
    series = as_series(given)
    assert np.argwhere(np.isnan(series.values)).tolist() == [[5, 1]]
    assert "-99.9 or the like were read as missing" in series.attrs["notes"]
    assert given.equals(before)
    assert as_series(given, missing=[-1]).values[5, 1] == pytest.approx(-99.9)


@every_layout
@pytest.mark.parametrize("step", ["MS", "D"])
@pytest.mark.parametrize(("zone", "hour"), [("Australia/Brisbane", 9), ("Pacific/Honolulu", 20)])
def test_times_with_a_zone_keep_their_local_dates(layout, step, zone, hour):
    clock = pd.date_range(f"2000-01-01 {hour}:00", periods=48, freq=step)
    series = as_series(layout(frame(clock.tz_localize(zone))))
    assert_array_equal(series["time"], clock)
    assert_array_equal(series, frame())


def test_sites_in_several_zones_keep_their_local_dates():
    clock, zones = MONTHS + pd.Timedelta("9h"), {"A": "Australia/Brisbane", "B": "Europe/Paris"}
    parts = [long(frame(clock.tz_localize(zone))[[site]]) for site, zone in zones.items()]
    series = as_series(pd.concat(parts))
    assert_array_equal(series["time"], clock)
    assert_array_equal(series, frame()[["A", "B"]])


def test_monthly_text_with_an_offset_keeps_its_months(tmp_path):
    clock = MONTHS + pd.Timedelta("9h")
    frame(clock.tz_localize("Australia/Brisbane")).to_csv(path := tmp_path / "sst.csv")
    assert_array_equal(open_files(path)["time"], clock)
    assert_array_equal(as_series(pd.read_csv(path, index_col=0))["time"], clock)


@pytest.mark.slow
@pytest.mark.parametrize(
    "layout",
    [*LAYOUTS.values(), lambda wide: wide.rename_axis("time").to_xarray()],
    ids=[*LAYOUTS, "xarray"],
)
def test_the_hour_that_the_clocks_repeat_counts_twice(layout):
    wide = frame(pd.date_range("1991", "1994", freq="h", tz="Australia/Sydney"), "AB")
    cube = build_cube(layout(wide), years=(1993, 1993), **RAW)
    days = wide.loc["1993"].resample("D")
    assert set(days.size()) == {23, 24, 25}
    assert_allclose(cube["observed"].values[0], days.mean(), atol=1e-6)


@every_layout
def test_periods_and_a_models_calendar(layout):
    assert_array_equal(as_series(layout(frame(MONTHS.to_period())))["time"], MONTHS)
    days = xr.date_range("2000-01-01", periods=90, calendar="360_day", use_cftime=True)
    assert_array_equal(as_series(layout(frame(days)))["time"], days)


@pytest.mark.parametrize("reset", [False, True])
def test_levels_of_the_columns_give_positions(reset):
    levels = pd.MultiIndex.from_arrays([[1.5, 2, 3], [10, 20, 30]], names=["lat", "lon"])
    wide = frame().set_axis(levels, axis=1).rename_axis("date")
    series = as_series(wide.reset_index() if reset else wide)
    assert_array_equal([series["lat"], series["lon"]], [[1.5, 2, 3], [10, 20, 30]])


CSV = frame().round(3).to_csv(index_label="date")
YEARS = "Year,Jan,Feb,Mar\n2000,1.5,2.5,3.5\n2001,4.5,5.5,-99.9\n"


@pytest.mark.parametrize(
    "text",
    [
        CSV.replace("C\n", "C\nUTC,degF,degF,degF\n"),
        CSV.replace("C\n", "C\nlat,1,2,3\nlon,4,5,6\n"),
        "Buoys,,,\n,,,\n" + CSV,
        CSV + ",,,\nTotal,1,2,3\nFrom the harbour office,,,\n",
        CSV + CSV,
        YEARS,
        "date,hour,A,B\n2000-01-01,0,1.5,2\n2000-01-01,12,2.5,3\n",
    ],
    ids=["units", "positions", "title", "total", "twice", "years", "hours"],
)
def test_a_file_read_by_pandas_gives_what_the_file_gives(text, tmp_path):
    (path := tmp_path / "the table.csv").write_text(text)
    xr.testing.assert_equal(as_series(pd.read_csv(io.StringIO(text))), open_files(path))


def test_rows_are_selected_by_a_column_of_numbers():
    depths = pd.concat([long(frame()).assign(depth=1), long(frame() - 1).assign(depth=5.5)])
    with pytest.raises(SstnetError, match=r"Choose one of 1.0, 5.5, as in .*depth = 1"):
        as_series(depths, "value")
    assert_array_equal(as_series(depths, select={"depth": 5.5}), frame() - 1)


def test_columns_of_other_objects_are_left_out():
    assert_array_equal(as_series(frame().assign(tags=[["a"]] * 48)), frame())


@every_layout
def test_a_row_without_a_time_is_refused(layout):
    with pytest.raises(SstnetError, match=r"Line 7 has no time"):
        as_series(layout(frame(MONTHS.where(MONTHS[5] != MONTHS))))
