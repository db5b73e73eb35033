"""`cube.remove`, on made-up series whose response to a driver is known."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import sstnet
from sstnet import SstnetError, build_cube
from sstnet.cube.drivers.regression import regress_out
from sstnet.cube.drivers.removed_regions import mean_anomalies, place_removed
from sstnet.cube.years.timeline import shared_timelines
from sstnet.fitting.curves import unsmoothed_curves
from sstnet.settings.cube import CubeSettings
from sstnet.settings.places import Box
from sstnet.sources.files.normalise import normalise
from tests.cube.fields import RAW, field, flat, points, stations

DAYS = pd.date_range("1990-01-01", "2009-12-31", name="date")
DAYS = DAYS[(DAYS.month != 2) | (DAYS.day != 29)]
PHASE = 2 * np.pi * np.arange(len(DAYS))[:, None] / 365
WEST = {"south": -10, "north": 10, "west": 165, "east": 175}
MONTHS = {"years": (1990, 2009), "freq": "MS"}


def red(seed, kept, columns=1):
    return lfilter(
        [1], [1, -kept], np.random.default_rng(seed).normal(size=(len(DAYS), columns)), 0
    )


DRIVER = pd.DataFrame(red(0, 0.6), DAYS, ["wind"])
OWN = pd.DataFrame(20 + 3 * np.cos(PHASE) + 0.1 * red(1, 0.97, 2), DAYS)
DRIVEN = OWN + 0.1 * (1 + 0.5 * np.sin(PHASE)) * lfilter([0, 1], [1, -0.98], DRIVER, 0) * [1, -1]


def cube_of(data, **keys):
    return build_cube(stations(data.values, data.index.values, "ABC"), **RAW | keys)


def error(cube, truth):
    """How far the cube's anomalies are from the true ones, as a share of those."""
    true = truth.values.reshape(cube["observed"].shape)
    wrong = cube["observed"] - true
    return float((wrong - wrong.mean("year")).std() / np.nanstd(true - np.nanmean(true, axis=0)))


@pytest.fixture
def table(tmp_path):
    def write(data=DRIVER, name="wind.csv"):
        data.to_csv(tmp_path / name)
        return tmp_path / name

    return write


def test_a_lagged_seasonal_response_goes_and_the_mean_cycle_stays(table):
    before, after = cube_of(DRIVEN), cube_of(DRIVEN, remove=table())
    assert error(before, OWN) > 2
    assert error(after, OWN) < 0.35
    assert_allclose(after["observed"].mean("year"), before["observed"].mean("year"))
    assert_array_equal(after["curves"], after["observed"])


def test_the_fit_is_plain_cochrane_orcutt():
    terms, values = red(2, 0.5, 3), red(3, 0.9) + red(2, 0.5, 3)[:, :1]
    values[100:400] = np.nan
    data = pd.DataFrame(np.hstack([values, terms])).dropna()
    data = (data - data.groupby(data.index % 365).transform("mean")).reindex(range(len(values)))
    pairs = pd.concat([data, data.shift()], axis=1).dropna().to_numpy()
    now, before = pairs[:, :4], pairs[:, 4:]

    def fitted(rows):
        return np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0]

    errors, earlier = (rows[:, 0] - rows[:, 1:] @ fitted(now) for rows in (now, before))
    coefficients = fitted(now - errors @ earlier / (earlier @ earlier) * before)
    expected = values[:, 0] - data.to_numpy()[:, 1:] @ coefficients
    regress_out(values, terms, slice(0, None), 365, trend=False)
    assert_allclose(values[:, 0], expected, atol=1e-9)


def test_long_gaps_stay_and_short_ones_are_interpolated_afterwards(table):
    gappy = DRIVEN.copy()
    gappy.iloc[1000:1400, 0] = gappy.iloc[3000, 1] = np.nan
    cube = cube_of(gappy, remove=table())
    assert np.isnan(flat(cube)).sum(axis=0).tolist() == [400, 0]
    assert cube["interpolated"].values.tolist() == [0, 1]
    assert flat(cube)[3000, 1] == pytest.approx(flat(cube)[[2999, 3001], 1].mean())
    assert error(cube, OWN) < 0.35


@pytest.mark.parametrize("start", ["01-01", "03-01", "07-15"])
@pytest.mark.parametrize("stamp", [0, 14])
def test_months_meet_their_own_months(table, start, stamp):
    index, own = DRIVER.resample("MS").mean(), OWN.resample("MS").mean()
    path = table(index.shift(stamp, "D"))
    cubes = [cube_of(own + size * index.values, remove=path, start=start) for size in (0, 5)]
    anomalies = [cube["observed"] - cube["observed"].mean("year") for cube in cubes]
    assert_allclose(*anomalies, atol=1e-7)


def test_a_daily_index_serves_monthly_data(table):
    driven, own = (data.resample("MS").mean() for data in (DRIVEN, OWN))
    assert error(cube_of(driven, remove=table()), own) < 0.5 < 2 < error(cube_of(driven), own)


def test_a_monthly_index_is_interpolated_between_the_middles_of_months(table):
    index = DRIVER.resample("MS").mean()
    starts = np.append(DAYS.get_indexer(index.index), len(DAYS))
    daily = np.interp(np.arange(len(DAYS)) + 0.5, (starts[1:] + starts[:-1]) / 2, index["wind"])
    cube = cube_of(OWN + 5 * daily[:, None], remove=table(index))
    assert error(cube, OWN) < 0.35
    assert "is not removed" in cube["curves"].attrs["notes"]


def test_smoothing_reaches_into_margins_without_the_driver(table):
    keys = {"years": (1992, 2007), "smooth_days": 31, "scale": "anomaly"}
    cube, own = cube_of(DRIVEN, remove=table(), **keys), cube_of(OWN, **keys)
    wrong = abs(cube["curves"] - own["curves"])
    assert wrong[-1, -1].max() < own["curves"].std()
    assert np.isfinite(cube_of(DRIVEN, remove=table(DRIVER["1992":"2007"]), **keys)["curves"]).all()


def test_an_indexs_units_cycle_and_repeats_change_nothing(table):
    other = table(27 + 100 * DRIVER + 50 * np.cos(PHASE), "raw.csv")
    expected = cube_of(DRIVEN, remove=table())["observed"]
    for remove in (other, [other, table()]):
        assert_allclose(cube_of(DRIVEN, remove=remove)["observed"], expected, atol=1e-6)


def test_with_detrend_a_trend_is_not_put_down_to_the_index(table):
    path, keys = table(DRIVER + PHASE / 50), {"detrend": True, "scale": "anomaly"}
    level, rising = (cube_of(DRIVEN + size * PHASE, remove=path, **keys) for size in (0, 0.05))
    assert_allclose(level["curves"], rising["curves"], atol=1e-6)


def test_values_under_ice_do_not_take_on_the_driver(table):
    cube = cube_of(DRIVEN.clip(lower=18), remove=table())
    assert_array_equal(np.isnan(flat(cube)), DRIVEN <= 18.002)
    assert "sea ice" in cube["curves"].attrs["notes"]


def test_the_record_survives_saving_and_unsmoothing(table, tmp_path):
    cube = cube_of(DRIVEN, remove=table(DRIVER.add_suffix(", smoothed")), smooth_days=11)
    sstnet.save_cube(cube, tmp_path / "cube.nc")
    about = unsmoothed_curves(sstnet.load_cube(tmp_path / "cube.nc")).attrs
    assert json.loads(about["removed"]) == [{"name": "wind, smoothed", "file": "wind.csv"}]
    assert "wind, smoothed from wind.csv regressed out" in about["preprocessing"]
    assert "moving average" not in about["preprocessing"]


def test_an_empty_list_removes_nothing():
    cube = cube_of(OWN, remove=[])
    assert "removed" not in cube["curves"].attrs
    assert cube.identical(cube_of(OWN))


def changed(value, rows=slice(500, 501)):
    index = DRIVER.copy()
    index.iloc[rows] = value
    return index


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "message"),
    [
        (DRIVER["1991":], r"no value for 1 January in the cube's year 1990.*within \[1991, 2009\]"),
        (DRIVER[:-1], r"31 December.*within \[1990, 2008\]"),
        (DRIVER.resample("MS").mean()[:-1], r"December.*within \[1990, 2008\]"),
        (changed(np.nan, slice(500, 506)), "year 1991. Fill the gap"),
        *(
            (changed(code), "line 502 of wind.csv .* code for a missing")
            for code in (-99.99, -9.99, 99.9, -999, -888, 1e20)
        ),
        (DRIVER * 0 + 1, "is constant"),
        (DRIVER * 0 + np.cos(PHASE), "only a seasonal cycle or a trend"),
        (DRIVER.assign(row=DAYS.to_julian_date()), "'row' in wind.csv is only"),
        (DRIVER.assign(empty=np.nan), "'empty' in wind.csv has no values"),
        (DRIVER.resample("YS").mean(), "Give daily or monthly"),
    ],
)
def test_a_bad_index_is_refused_before_the_data_is_read(table, monkeypatch, index, message):
    monkeypatch.delattr("sstnet.cube.site_series.extract")
    with pytest.raises(SstnetError, match=message):
        cube_of(DRIVEN, remove=table(index))


def test_codes_outside_the_years_and_short_gaps_do_no_harm(table):
    index, keys = changed(-99.99, slice(-365, None)), {"years": (1990, 2008), "smooth_days": 11}
    index.iloc[500] = np.nan
    cube = cube_of(DRIVEN, remove=table(index), **keys)
    assert_allclose(cube["curves"], cube_of(DRIVEN, remove=table(), **keys)["curves"], atol=0.5)
    assert "Interpolated 1 missing values of wind.csv" in cube["curves"].attrs["notes"]


def test_too_little_data_is_refused_or_dropped(table):
    with pytest.raises(SstnetError, match="at least 5 years"):
        cube_of(DRIVEN["2006":], remove=table())
    with pytest.raises(SstnetError, match="takes 10 years of monthly values"):
        cube_of(DRIVEN["2001":].resample("MS").mean(), remove=table())
    assert cube_of(DRIVEN["2000":].resample("MS").mean(), remove=table()).sizes["year"] == 10
    short = DRIVEN.assign(short=OWN[0][:400])
    assert cube_of(short, remove=table())["location"].values.tolist() == ["A", "B"]
    with pytest.raises(SstnetError, match="these have fewer: C"):
        cube_of(short, remove=table(), points=["A", "C"])


def test_a_site_that_is_the_index_is_refused(table):
    with pytest.raises(SstnetError, match="leaves nothing of A"):
        cube_of(DRIVEN, remove=table(DRIVEN[0].rename("a")))


def test_a_table_of_the_sites_own_mean_gets_a_warning(table):
    for index, warned in ((OWN.mean(axis=1).rename("mean").round(3), True), (DRIVER, False)):
        notes = cube_of(OWN, remove=table(index))["curves"].attrs["notes"]
        assert ("false negative edges" in notes) == warned


def test_a_box_is_its_area_weighted_mean_and_its_sites_are_dropped(table):
    data = field(lat=(0, 30, 60), **MONTHS)
    mean = data.sst[..., 0].weighted(np.cos(np.radians(data.lat))).mean("lat").to_pandas()
    box = WEST | {"north": 60}
    cube = build_cube(data, step="grid", remove=box, **RAW)
    expected = build_cube(data, step="grid", remove=table(mean.rename("mean")), **RAW)
    assert cube.sizes["location"] == 9
    assert "Dropped 3 of 12 sites, which are part of the mean" in cube["curves"].attrs["notes"]
    assert_allclose(cube["observed"], expected["observed"].sel(location=cube["location"]))
    assert json.loads(cube["curves"].attrs["removed"])[0]["box"] == box


def box_mean(series, box):
    (timeline,), _ = shared_timelines([series], sstnet.CubeSettings(start="01-01", smooth_days=0))
    return mean_anomalies(series, *place_removed(series, box), timeline)


def test_a_gap_in_a_warm_cell_is_no_cold_anomaly():
    data = field(**MONTHS)
    data["sst"] = data.sst.copy(data=data.sst / 100 + [[5], [15], [30]])
    data.sst[50, 2] = np.nan
    mean = box_mean(normalise(data), Box(**WEST))
    assert np.abs(mean).max() < 0.2


@pytest.mark.parametrize("masked", [[], [0], [-1]])
def test_a_models_repeated_column_counts_once_in_a_box(masked):
    def mean(data):
        lat, lon = xr.broadcast(data.lat, data.lon % 360)
        positions = {"lat": (("y", "x"), lat.values), "lon": (("y", "x"), (lon + lat / 10).values)}
        sst = (("time", "y", "x"), data.sst.values, data.sst.attrs)
        series = normalise(xr.Dataset({"sst": sst}, positions | {"time": data.time}))
        return box_mean(series, box)

    box = Box(**WEST | {"east": 195})
    plain = field(lon=range(170, 530, 10), **MONTHS)
    repeated = plain.isel(lon=[*range(36), 0])
    repeated.sst[..., masked] = np.nan
    assert_allclose(mean(repeated), mean(plain), atol=0.1)


def test_where_a_box_has_no_value_no_site_has_one():
    data = field(**MONTHS)
    data.sst[50:53, :, 0] = np.nan
    cube = build_cube(data, points=points((0, 190)), remove=WEST, **RAW)
    assert np.flatnonzero(np.isnan(flat(cube))).tolist() == [50, 51, 52]


@pytest.mark.parametrize(
    ("value", "keys", "message"),
    [
        (None, {"remove": WEST | {"west": 10, "east": 20}}, "none of the data lies in that box"),
        (None, {"points": points((0, 170), (0, 190))}, "part of it: 0N 170E"),
        (None, {"points": points((0, 178)), "method": "bilinear"}, "false negative edges"),
        (np.nan, {}, "no values, as on land"),
        (7.0, {}, "the same values every year"),
    ],
)
def test_a_bad_box_is_refused_before_the_sites_are_read(monkeypatch, value, keys, message):
    monkeypatch.delattr("sstnet.cube.site_series.extract")
    data = field(**MONTHS)
    if value is not None:
        data.sst[..., 0] = value
    with pytest.raises(SstnetError, match=message):
        build_cube(data, **RAW | {"points": points((0, 190)), "remove": WEST} | keys)


@pytest.mark.parametrize(
    ("remove", "message"),
    [
        (3, "cube.remove cannot be 3"),
        ([-5, 5, -170, -120], "a box such as"),
        (WEST | {"south": 20}, "cube.remove has south = 20 above"),
        ({"south": 0, "north": 5, "west": 0}, "cube.remove.east is missing"),
        ({"file": "a.csv", "column": "a"}, "Did you mean columns"),
    ],
)
def test_bad_settings(remove, message):
    with pytest.raises(SstnetError, match=message):
        CubeSettings(remove=remove)


def test_settings_can_be_read_back():
    settings = CubeSettings(remove=["a.csv", {"lat": [-5, 5], "lon": ["170W", "120W"]}])
    assert CubeSettings(**settings.model_dump(mode="json")) == settings
