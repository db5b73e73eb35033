"""A lagged fit's forecast and hindcasts: their dates, their values and their intervals."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import sstnet
from sstnet.experiments.misleading import dry_season
from sstnet.posterior.export import write_exports
from sstnet.posterior.forecasts import recent_past
from tests.fitting.test_lagged import warned
from tests.model.lagged.worlds import LAGGED, world

KEYS = LAGGED | {"draws": 10}
KEPT = 0.8  # of an anomaly, after a step


def record(last="2019-08-01", step="MS", first="1940-01-01"):
    """Red noise about a cycle and a trend, whose last value is 4 above those at the first site."""
    dates = pd.date_range(first, last, freq=step)
    noise = lfilter(
        [0.6], [1, -KEPT], np.random.default_rng(0).normal(size=(len(dates), 3)), axis=0
    )
    noise[-3:, 0] = 2, 3, 4
    usual = (
        20 + 5 * np.cos(dates.day_of_year / 58.1) + 0.05 * (dates.year + dates.month / 12 - 1980)
    )
    return pd.DataFrame(noise + usual.to_numpy()[:, None], dates, list("ABC"))


@pytest.fixture(scope="module")
def fit():
    return sstnet.fit(record(), units="degC", **KEYS)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"start": "10-01", "detrend": True},
        {"years": (1940, 2017), "start": "01-01", "scale": "per-curve"},
        {"years": (1940, 2010), "scale": "none"},
    ],
    ids=str,
)
def test_a_forecast_starts_from_the_records_last_step(keys):
    found = sstnet.fit(record(), **KEYS, **keys).forecast()
    assert found["mean"].dims == ("lead", "location") and found["init"] == np.datetime64("2019-08")
    assert_array_equal(found["time"], pd.date_range("2019-09", periods=12, freq="MS"))
    assert_allclose(found["mean"][:3, 0], 4 * KEPT ** np.arange(1, 4), atol=0.4)
    spread = np.sqrt(1 - KEPT ** (2 * found["lead"]))
    assert_allclose((found["high"] - found["low"]).mean("location"), 3.92 * spread, rtol=0.12)


EDITS = {
    "sites": (lambda x: x.sel(location=["C", "A"]), "2019-08"),
    "transposed": (lambda x: x.transpose("location", "year", "day"), "2019-08"),
    "masked": (lambda x: x.where(x["year"] != 1997), "2019-08"),
    "joined": (
        lambda x: xr.concat([x.isel(year=range(9)), x.isel(year=range(20, 79))], "year", "minimal"),
        "2019-08",
    ),
    "labels": (lambda x: x.assign_coords(year=x["year"] + 10.0), "2029-08"),
    "cut": (lambda x: x.sel(year=slice(2000)), "2001-02"),
    "curves": (lambda x: x["curves"], "2019-02"),
    "doubled": (
        lambda x: x.assign(curves=x["curves"].copy(data=2 * x["curves"].values)),
        "2019-02",
    ),
    "centred": (lambda x: (x - x.mean("year")).assign_attrs(start="03-01"), "2019-02"),
}


@pytest.mark.slow
@pytest.mark.parametrize(("edit", "start"), EDITS.values(), ids=EDITS)
def test_a_stored_cube_keeps_the_end_unless_its_values_change(edit, start, fit, tmp_path):
    sstnet.save_cube(sstnet.build_cube(record(), smooth_days=0), tmp_path / "cube.nc")
    found = sstnet.fit(edit(sstnet.load_cube(tmp_path / "cube.nc")), **KEYS).forecast()
    assert found["init"] == np.datetime64(start)
    if start.endswith("08"):
        first = (each["mean"].sel(lead=1, location="A") for each in (found, fit.forecast()))
        assert_allclose(*first, atol=0.3)


def test_no_forecast_starts_from_ice_or_from_a_wild_value():
    table = record()
    table["C"] = (table["C"] - 20).clip(-1.8)
    found = sstnet.fit(table, units="degC", start="01-01", **KEYS)
    assert table["C"].iloc[-1] == -1.8 and np.isnan(recent_past(found.tree)[:, 2]).any()
    assert found.forecast()["init"] < np.datetime64("2019-08")
    table = record()
    table.iloc[-1, 0] = 200
    found = sstnet.fit(table, **KEYS)
    assert warned(found, "200 at A") and found.forecast()["init"] == np.datetime64("2019-07")


def test_intervals_are_nil_in_a_dry_season_and_exist_at_every_lead():
    table = dry_season(np.random.default_rng(0))
    cube = sstnet.build_cube(table, start="01-01", smooth_days=0).isel(year=slice(1, None, 2))
    found = sstnet.fit(cube, **KEYS).forecast().sel(location="E")
    width = (found["high"] - found["low"]).values
    assert (width[4:11] < 1e-3).all() and (width[[0, 1, 2, 3, 11]] > 150).all()


def test_a_forecast_waits_for_a_source_that_ends_a_little_earlier():
    table = record()
    found = sstnet.fit(table[["A", "B"]], join=[table["C"][:-2]], **KEYS).forecast()
    assert found["init"] == np.datetime64("2019-06") and found["mean"].notnull().all()
    table.loc["2015":, "C"] = np.nan
    found = sstnet.fit(table, **KEYS).forecast()
    assert found["init"] == np.datetime64("2019-08")
    assert found["mean"].isnull().all("lead").values.tolist() == [False, False, True]


def test_a_fault_in_the_years_left_out_stops_nothing():
    table = record()
    table.iloc[-1, 1] = 999
    found = sstnet.fit(table, years=(1940, 2017), start="01-01", **KEYS).forecast()
    assert found["init"] == np.datetime64("2017-12")


def test_hindcasts_are_dated_and_their_intervals_hold(fit):
    found = fit.hindcasts()
    assert found["observed"].dims == ("init", "lead", "location") and found["init"][
        0
    ] == np.datetime64("1940-03")
    one = found.sel(init="1997-05-01", lead=7, location="B")
    assert one["time"] == np.datetime64("1997-12") and one["units"] == "degC"
    cycle_and_trend = 20 + 5 * np.cos(335 / 58.1) + 0.05 * 18
    assert one["observed"] == pytest.approx(
        record().loc["1997-12-01", "B"] - cycle_and_trend, abs=0.3
    )
    inside = (found["low"] < found["observed"]) & (found["observed"] < found["high"])
    assert 0.93 < inside.sum() / found["observed"].count() < 0.97


def test_the_skill_is_that_of_the_hindcasts(fit):
    found = fit.hindcasts()
    errors, totals = (((found["observed"] - x) ** 2).sum("init") for x in (found["mean"], 0))
    shares = (1 - errors / totals).mean("location")
    assert_allclose([each["with_links"] for each in fit.skill], shares, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("steps", "start"), [(12, "01-01"), (73, "03-01")])
def test_nothing_of_a_year_enters_its_own_hindcast(steps, start):
    cube = world(steps, start, years=15)
    changed = cube.copy()
    changed[7:9] += np.random.default_rng(1).normal(2, 1, cube[7:9].shape)  # the fold is 6 to 8
    first, second = (sstnet.fit(x, **KEYS).hindcasts() for x in (cube, changed))
    begins = [np.datetime64(f"{year}-{start}") for year in (1956, 1957)]
    before = (first["time"] > begins[0]) & (first["time"] < begins[1] - np.timedelta64(5, "D"))
    xr.testing.assert_allclose(first.where(before), second.where(before))
    assert first["mean"].where(before).count() > 300
    assert abs(first["mean"] - second["mean"]).where(~before).max() > 0.1


@pytest.mark.slow
def test_daily_links_have_skill_at_one_day():
    table = record("1989-12-31", "D", "1980-01-01")
    table["B"] += (table["A"] - table["A"].rolling(9, min_periods=1).mean()).shift(fill_value=0)
    found = sstnet.fit(table, step_days=1, start="01-01", **KEYS)
    first = found.skill[0]
    assert first["lead_days"] == 1 and first["with_links"] > first["own_past"] + 0.02
    assert not warned(found, "add nothing") and found.forecast().sizes["lead"] == 365
    assert found.forecast()["time"][0] == np.datetime64("1990-01-01")


def test_a_run_writes_both(fit, tmp_path):
    write_exports(fit, tmp_path)
    table = pd.read_csv(tmp_path / "forecast.csv")
    row = table.query("site == 'B' and lead == 2").iloc[0]
    assert (row["init"], row["time"], row["units"]) == ("2019-08-01", "2019-10-01", "degC")
    assert row["high"] == pytest.approx(fit.forecast()["high"].sel(lead=2, location="B").item())
    xr.testing.assert_allclose(
        xr.load_dataset(tmp_path / "hindcasts.nc"), fit.hindcasts(), atol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "years", [range(1, 16), range(9990, 10005), list("abcdefghijklmno")], ids=str
)
def test_a_models_years_are_written_and_drawn(years, tmp_path):
    found = sstnet.fit(world(years=15).assign_coords(year=list(years)), **KEYS)
    write_exports(found, tmp_path)
    assert sstnet.plot_forecast(found).lines and sstnet.plot_hindcast_skill(found).collections


def test_the_figures_show_the_results(fit):
    lines = {line.get_gid(): line for line in sstnet.plot_forecast(fit, "A").lines}
    assert_allclose(lines["forecast"].get_ydata()[1:], fit.forecast()["mean"][:, 0], rtol=1e-6)
    assert lines["past"].get_xydata()[-1] == pytest.approx([2019 + 7 / 12, 4], abs=0.3)
    may = fit.hindcasts().sel(location="B", lead=3)
    may = may.isel(init=may["init"].dt.month == 5)
    shaded = sstnet.plot_hindcast_skill(fit, "B").collections[0].get_array()
    assert shaded[4, 2] == pytest.approx(xr.corr(may["mean"], may["observed"]).item(), abs=1e-6)
    with pytest.raises(sstnet.SstnetError, match="no site 'D'"):
        sstnet.plot_forecast(fit, "D")
