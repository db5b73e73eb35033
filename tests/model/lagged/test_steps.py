"""The lagged variant's calendar, predictors, forecasts and held-out fits."""

import numpy as np
import pytest

from sstnet.fitting.curves import labelled_curves, plain_curves
from sstnet.model.dynamics import HARMONICS, Terms, forecasts, window_ends
from sstnet.model.series.anomalies import anomalies
from sstnet.model.variants.lagged import forecasting
from sstnet.model.variants.lagged.design import Calendar, design_of
from sstnet.model.variants.lagged.sampling import link_rule
from sstnet.settings.model import ModelSettings
from tests.model.lagged.worlds import MONTH_OF_DAY, world

MODEL = ModelSettings(variant="lagged")


def prepared(cube, **keys):
    curves = plain_curves(labelled_curves(cube))
    return curves, Calendar.of(curves.days, curves.start, MODEL.changed(**keys))


@pytest.mark.parametrize("start", ["01-01", "03-01", "07-20", "12-31"])
@pytest.mark.parametrize("steps", [12, 73, 365])
def test_a_step_has_the_month_of_its_middle(steps, start):
    curves, calendar = prepared(world(steps, start, years=1))
    middles = curves.days[calendar.firsts] + (2 if steps == 365 else 0)
    dates = np.datetime64(f"2001-{start}") + middles - 1
    assert calendar.months.tolist() == (dates.astype("datetime64[M]").astype(int) % 12).tolist()


@pytest.mark.parametrize(
    ("steps", "longest", "lags"),
    [
        (12, 90, [30, 61, 91]),
        (12, 1, [30]),
        (12, 180, [30, 61, 91, 152]),
        (73, 30, [5, 10, 15, 25]),
    ],
)
def test_links_use_the_windows_within_the_longest_lag(steps, longest, lags):
    _, calendar = prepared(world(steps, years=1), max_lag_days=longest)
    assert calendar.lag_days.round().tolist() == lags


def test_predictors_are_means_of_earlier_steps_and_absent_years_count_as_normal():
    cube = world(years=12).drop_sel(year=[1954, 1955])
    cube[7, 4:6, 0] = np.nan
    curves, calendar = prepared(cube)
    found = anomalies(curves, calendar.firsts)
    design = design_of(found, calendar)
    series = np.zeros((13, 12, 4))
    series[curves.years - 1949] = found.values / design.deviation
    series = series.reshape(-1, 4)
    for gap in np.flatnonzero(np.isnan(series[:, 0])):
        series[gap, 0] = design.persistence[0] * series[gap - 1, 0]
    now = 12 * (curves.years[design.year] - 1949) + design.step
    for window, lags in enumerate([[1], [2], [3], [4, 5, 6], range(7, 13)]):
        expected = np.mean([series[now - lag] for lag in lags], axis=0)
        np.testing.assert_allclose(design.predictors[:, window] * design.weight, expected.T)
    assert len(now) == 10 * 12 - 2  # less the first step of each run of years
    assert sorted(design.step[np.isnan(design.response[:, 0])]) == [4, 5, 6]
    assert (np.diff(design.month) >= 0).all() and (design.month == design.step).all()


def test_forecasts_equal_a_plain_recursion():
    rng, ends = np.random.default_rng(0), window_ends(73)
    places = np.indices((3, 3, len(ends) - 1)).reshape(3, -1)
    terms = Terms(*places, rng.normal(0, 0.1, (places.shape[1], 3)))
    past, months = rng.normal(size=(73, 1, 3)), MONTH_OF_DAY[200:300:5] - 1
    series = list(past[:, 0])
    for month in months:
        new = np.zeros(3)
        for source, target, window, coefficients in zip(*terms, strict=True):
            lags = range(ends[window] + 1, ends[window + 1] + 1)
            new[target] += (
                HARMONICS[month] @ coefficients * np.mean([series[-x][source] for x in lags])
            )
        series.append(new)
    made = np.array(list(forecasts(past, months[:, None], terms, ends)))
    np.testing.assert_allclose(made[:, 0], series[73:])


def test_the_skill_of_red_noise_falls_as_theory_says():
    curves, calendar = prepared(world(years=200, first=0, second=0))
    tested = forecasting.hindcasts(curves, calendar, link_rule(curves.names, MODEL), "numba")
    by_lead = tested.skill(calendar.step_days)
    assert [each["lead_days"] for each in by_lead] == [round(n * 365 / 12) for n in range(1, 13)]
    for name in ("with_links", "own_past"):
        assert [x[name] for x in by_lead] == pytest.approx(0.25 ** np.arange(1, 13), abs=0.03)


def test_a_trend_that_differs_by_season_is_removed():
    cube = world()
    warming = np.outer(0.05 * np.arange(60), np.cos(np.arange(12) * np.pi / 6 + 1))[..., None]
    curves = [plain_curves(labelled_curves(x)) for x in (cube, cube + warming)]
    calendar = Calendar.of(curves[0].days, "01-01", ModelSettings())
    plain, warmed = (calendar.anomalies(x).values for x in curves)
    slopes = np.polyfit(np.arange(60), warmed[..., 1], 1)[0]
    assert abs(slopes).max() < 0.005 and (plain - warmed)[..., 1].std() < 0.02
