"""Events, and maps of fields, in a world whose true response is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import sstnet
from sstnet.cube import fields
from sstnet.errors import SstnetError
from sstnet.experiments.fields import simulate_field
from sstnet.fitting import event_maps
from sstnet.model import followers
from sstnet.posterior.export import write_exports
from tests.model.lagged.worlds import LAGGED, world

KEYS = LAGGED | {"draws": 40, "start": "01-01"}
NUMBERS = ["mean", "low", "high", "regression", "regression_low", "regression_high"]


@pytest.fixture(scope="module")
def planted():
    return simulate_field(0, years=150)


@pytest.fixture(scope="module")
def fit(planted):
    return sstnet.fit(planted.sites, units="degC", **KEYS)


@pytest.fixture(scope="module")
def found(fit, planted):
    return fit.event_map(planted.field, "source")


@pytest.fixture
def strip(planted):
    """Six cells across the patch that responds."""
    return planted.field.isel(lat=[9, 10], lon=[4, 6, 8])


def assert_same_map(one, other, **tolerance):
    for name in NUMBERS:
        assert_allclose(one[name].values, other[name].values, **({"atol": 1e-4} | tolerance))


def test_an_event_is_the_true_one_and_leaves_out_what_leads_the_source(fit, planted):
    event, truth = fit.event("source"), planted.event
    assert event["mean"].dims == ("lead", "target") and event["mean"].attrs["units"] == "degC"
    assert_array_equal(event["lead"], np.arange(-12, 13))
    assert_array_equal(event["month"].sel(lead=[-11, 0, 2]), [12, 11, 1])
    assert abs(event["mean"] - truth).max() < 0.2 * truth.max()
    assert ((event["low"] <= truth) & (truth <= event["high"])).mean() > 0.85
    leader = event.sel(target="leader", lead=-3)
    assert leader["low"] < 0 < leader["high"] < leader["regression_low"]


@pytest.mark.slow
def test_the_regression_is_the_familiar_one_in_the_sites_units(planted):
    table = planted.sites[: 12 * 39] * [1, 1, 1000, 1, 1]
    event = sstnet.fit(table, **KEYS).event("source", month=12)
    source, follower = (
        signal.detrend(table[x].values.reshape(-1, 12), 0) for x in ("source", "follower")
    )
    size = source[:, 11].std(ddof=2)
    plain = stats.linregress(source[:, 11] / size, follower[:, 8])
    at = event.sel(target="follower", lead=-3)
    assert_allclose([event.attrs["source_size"], at["regression"]], [size, plain.slope], rtol=1e-4)
    assert_allclose(at["regression_high"] - at["regression"], 2.03 * plain.stderr, rtol=0.03)
    assert_allclose(event["mean"].sel(target="source", lead=0), size, rtol=0.01)


@pytest.mark.slow
def test_a_dependence_within_one_step_counts_as_the_sources_effect(planted):
    table = planted.sites[: 12 * 60].assign(alone=lambda x: x["alone"] + 2 * x["source"])
    at = sstnet.fit(table, **KEYS).event("source")["mean"].sel(lead=0)
    assert_allclose(at.sel(target="alone") / at.sel(target="source"), 2, rtol=0.15)


@pytest.mark.slow
@pytest.mark.slow
def test_a_curved_trend_that_all_sites_share_is_no_part_of_an_event(fit, planted):
    bend = 8 * np.linspace(-1, 1, len(planted.sites))[:, None] ** 2
    event = sstnet.fit(planted.sites + bend, **KEYS).event("source")
    assert_allclose(event["regression"], fit.event("source")["regression"], atol=0.02)
    assert abs(event["mean"].sel(target="alone")).max() < 0.2


@pytest.mark.slow
@pytest.mark.slow
def test_shorter_steps_and_gaps_give_the_same_event():
    cube = world(steps=73, start="03-01", years=50)
    whole = sstnet.fit(cube, **LAGGED | {"draws": 20}).event("a", month=10)
    cube[5:8, :, 0] = cube[20, 10:40, 1] = np.nan
    event = sstnet.fit(cube.drop_isel(year=30), **LAGGED | {"draws": 20}).event("a", month=10)
    assert event.sizes["lead"] == 147 and event["month"].sel(lead=0) == 10
    assert_array_equal(event["lead_days"][[0, -1]], [-365, 365])
    assert event[NUMBERS].notnull().to_dataarray().all()
    assert (abs(event["mean"] - whole["mean"]) < whole["high"] - whole["mean"] + 0.02).all()
    assert event["low"].sel(target="b", lead=8) > 0 > event["mean"].sel(target="c", lead=18)


@pytest.mark.slow
def test_events_that_cannot_be_had_are_refused_and_left_out_of_the_table(planted, tmp_path):
    table = planted.sites[: 12 * 20].copy()
    table.loc[table.index.month >= 10, "source"] = 0
    table.loc[(table.index.month == 11) & (table.index.year > 1956), "alone"] = np.nan
    fit = sstnet.fit(table, units="hPa", **KEYS)
    for source, month, words in [
        ("sauce", 11, "Did you mean 'source'"),
        ("source", 13, "month cannot be 13"),
        ("source", 11, "hardly varies from year to year in November"),
        ("alone", 11, "November in 6 years, and an event needs 8"),
    ]:
        with pytest.raises(SstnetError, match=words):
            fit.event(source, month)
    assert (fit.event("leader")["mean"].sel(target="source", lead=[-1, 0, 1]) == 0).all()
    write_exports(fit, tmp_path)
    events = (
        pd.read_csv(tmp_path / "events.csv").set_index(["source", "target", "lead"]).sort_index()
    )
    assert set(events.index.levels[0]) == {"leader", "follower", "opposite"}
    assert_allclose(events.loc["leader", "follower"]["mean"], fit.event("leader")["mean"][:, 2])


def test_a_map_finds_the_planted_response_and_not_the_leaders_pattern(found, planted):
    truth, marked = planted.response, found["significant"]
    assert marked.dims == ("lead", "lat", "lon") and marked.dtype == bool
    assert ((found["mean"] - truth) ** 2).mean() < 0.3 * ((found["regression"] - truth) ** 2).mean()
    assert marked.where(truth > 0.25).mean() > 0.95
    assert (marked & (truth == 0)).sum() < 0.1 * marked.sum()
    other = found.where(planted.misleading).mean()
    assert abs(other["mean"]) < 0.25 * other["regression"]
    adjusted = stats.false_discovery_control(found["p_value"].values.reshape(25, -1), axis=1)
    assert_array_equal(marked.values.reshape(25, -1), adjusted <= 0.1)


def test_a_site_mapped_as_a_station_has_its_own_event(fit, planted):
    event, found = fit.event("source"), fit.event_map(planted.sites, "source")
    assert_array_equal(found["station"], event["target"])
    assert_allclose(found["regression"], event["regression"], atol=1e-4)
    assert_allclose(found["mean"], event["mean"], atol=0.12)


def test_a_cell_does_not_depend_on_the_others_or_on_how_it_is_read(
    fit, found, strip, tmp_path, monkeypatch
):
    monkeypatch.setattr(fields, "_TILE_VALUES", 4 * 1800)
    monkeypatch.setattr(followers, "_BATCH", 3)
    warming = 1000 + 0.1 * (strip["time"].dt.year - 2000) + 5 * np.sin(strip["time"].dt.month)
    field = (strip + warming).rename("field")
    field[:500, 0, 0] = np.nan
    field.to_netcdf(tmp_path / "field.nc")
    alone = fit.event_map(sstnet.open_files(tmp_path / "field.nc"), "source")
    assert_same_map(alone.isel(lat=[1]), found.isel(lat=[10], lon=[4, 6, 8]), atol=1e-3)
    late = fit.event_map(strip[500:, :1, :1], "source")
    assert_same_map(alone.isel(lat=[0], lon=[0]), late, atol=1e-3)
    assert late.attrs["years"] == "1992 to 2100"


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_daily_field_is_averaged_to_the_fits_months(fit, strip, calendar):
    monthly = strip[: 12 * 10]
    days = xr.date_range("1951", "1961", inclusive="left", calendar=calendar)
    months = [12 * (day.year - 1951) + day.month - 1 for day in days]
    daily = monthly[months].assign_coords(time=days)
    daily[40:50] = np.nan
    assert_same_map(fit.event_map(daily, "source"), fit.event_map(monthly, "source"))


@pytest.mark.slow
def test_a_year_from_march_lines_up_with_the_field(planted, found, strip):
    fit = sstnet.fit(planted.sites, **KEYS | {"start": "03-01"})
    same = found.isel(lat=[9, 10], lon=[4, 6, 8])
    assert_allclose(fit.event_map(strip, "source")["regression"], same["regression"], atol=0.04)


def test_dry_months_constant_cells_and_short_records_are_not_marked(fit, strip):
    field = strip.copy()
    field[:, 0, 0], field[12 * 7 :, 0, 1] = 3.3, np.nan
    field[:, 0, 2] = field[:, 0, 2].where(field["time"].dt.month != 12, 0)
    found = fit.event_map(field, "source").isel(lat=0)
    assert found[NUMBERS].isel(lon=[0, 1]).isnull().to_dataarray().all()
    dry = found.isel(lon=2).sel(lead=[0, 1, 2])
    assert dry["significant"].values.tolist() == [True, False, True] and dry["mean"][1] == 0
    assert not found["significant"].isel(lon=[0, 1]).any()


def test_a_season_is_the_mean_of_the_months_up_to_each_lead(fit, strip):
    months, season = (fit.event_map(strip, "source", mean_months=x) for x in (1, 3))
    for name in ("mean", "regression"):
        assert_allclose(season[name][2:], months[name].rolling(lead=3).mean()[2:], atol=0.05)


def test_a_box_across_the_grids_ends_is_one_piece(fit, planted, found):
    field = planted.field.assign_coords(lon=np.arange(40) * 9.0 - 180)
    part = fit.event_map(field, "source", box={"south": 0, "north": 2, "west": 160, "east": -170})
    assert part["lon"].values.tolist() == [162, 171, 180, 189]
    assert_same_map(part, found.isel(lat=[10], lon=[38, 39, 0, 1]))


def test_a_curvilinear_wind_keeps_its_grid_and_is_saved_as_cf(fit, strip, tmp_path):
    lat, lon = (x.values for x in xr.broadcast(strip["lat"], strip["lon"]))
    places = {"lat": (("y", "x"), lat + 0.1 * np.arange(3)), "lon": (("y", "x"), lon)}
    parts = {"u": strip.values, "v": -2 * strip.values}
    wind = xr.Dataset({k: (("time", "y", "x"), v, {"units": "m s-1"}) for k, v in parts.items()})
    found = fit.event_map(
        wind.assign_coords(**places, time=strip["time"]), "source", wind=("u", "v")
    )
    found.to_netcdf(tmp_path / "wind.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "wind.nc"), found)
    assert found["mean"].dims == ("component", "lead", "y", "x")
    assert (
        found["mean"].attrs["units"] == "m s-1" and found["lat"].attrs["units"] == "degrees_north"
    )
    assert_allclose(found["mean"][1], -2 * found["mean"][0], atol=1e-5)


def test_a_step_at_which_the_field_drops_out_is_missing(fit, strip):
    field = (strip + 1000).rename("field")
    dropped, gap = field.copy(), field.copy()
    dropped[130], gap[130] = 0, np.nan
    with pytest.warns(sstnet.SstnetWarning, match="holds 0 on 1961-11-01"):
        found = fit.event_map(dropped, "source")
    assert_same_map(found, fit.event_map(gap, "source"))


REFUSED = {
    "no years in common": lambda x: x[:240].assign_coords(
        time=x["time"][:240] - pd.Timedelta(days=36524)
    ),
    "5 years in common": lambda x: x[:60],
    "4 steps a year, and the fit has 12.*step_days = 91": lambda x: x[1::3],
    "No cell of the field varies": lambda x: 0 * x + x["time"].dt.month,
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_field_that_cannot_be_mapped_is_refused_before_it_is_read(fit, strip, words, monkeypatch):
    monkeypatch.delattr(fields.Field, "tiles")
    with pytest.raises(SstnetError, match=words):
        fit.event_map(REFUSED[words](strip), "source")


def test_other_refusals(fit, strip, monkeypatch):
    marked = strip.copy()
    marked[7, 0, 0] = -999.9
    for field, keys, words in [
        (0 * strip + strip["time"].dt.year, {}, "apart from a trend"),
        (
            strip,
            {"box": {"south": 50, "north": 60, "west": 0, "east": 9}},
            "no cell inside the box",
        ),
        (strip, {"years": (1900, 1953)}, "3 years in common within map.years"),
        (strip, {"fdr": 5}, "map.fdr cannot be 5"),
        (marked, {}, "add -999.9 to source.missing"),
    ]:
        with pytest.raises(SstnetError, match=words):
            fit.event_map(field, "source", **keys)
    monkeypatch.setattr(event_maps, "MOST_VALUES", 100)
    with pytest.raises(SstnetError, match="150 values"):
        fit.event_map(strip, "source")


@pytest.mark.slow
def test_many_sites_are_reduced_to_components_with_little_loss(fit, found, strip, monkeypatch):
    monkeypatch.setattr(followers, "MOST_COMPONENTS", 30)
    same = found.isel(lat=[9, 10], lon=[4, 6, 8])
    assert_same_map(fit.event_map(strip, "source"), same, atol=0.03)
