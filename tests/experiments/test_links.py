"""The simulated worlds with links, the lagged variant's peers, and the part that compares them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from sstnet import ModelSettings, SstnetError, simulate_links
from sstnet.experiments.competitors.granger import discoveries, granger_p_values
from sstnet.experiments.competitors.inverse import inverse_model, inverse_skill
from sstnet.experiments.links import simulate_oscillator, true_responses
from sstnet.experiments.metrics import recovery
from sstnet.experiments.reproduce import reproduce
from sstnet.fitting.curves import plain_curves
from sstnet.model.dynamics import HARMONICS, Terms
from sstnet.model.variants.lagged import forecasting
from sstnet.model.variants.lagged.design import Calendar, design_of


def flat(world):
    return world["curves"].values.reshape(-1, world.sizes["location"])


@pytest.fixture(scope="module")
def long_world():
    return simulate_links(4, 3000, 5, noise=0, seed=1)


def test_the_links_are_as_described():
    world = simulate_links(seed=2)
    true = world["true_link"].values
    strength = world["true_strength"].values
    assert world["curves"].shape == (70, 12, 15) and true.sum() == 20 and not true.trace()
    assert set(world["true_lag"].values[true]) == {1, 2} and not strength[:, ~true].any()
    means = abs(strength[:, true].mean(axis=0))
    assert means.min() >= 0.12 and means.max() <= 0.3
    assert (np.ptp(strength[:, true], axis=0) > 0).sum() == 10
    assert not simulate_links(links=0)["true_coefficient"].any()


def test_a_seed_keeps_its_links():
    world = simulate_links(5, 3, 6)
    xr.testing.assert_identical(world, simulate_links(5, 3, 6))
    other = simulate_links(5, 4, 6, noise=0, missing=0.1, daily=True)
    xr.testing.assert_equal(world["true_coefficient"], other["true_coefficient"])
    fewer = simulate_links(5, 3, 4)
    assert (fewer["true_strength"] == world["true_strength"].where(fewer["true_link"], 0)).all()


def test_a_strength_is_the_push_of_one_standard_deviation(long_world):
    pushes = long_world["true_coefficient"].values * flat(long_world).std(axis=0)[:, None]
    np.testing.assert_allclose(pushes, long_world["true_strength"], rtol=0.06)


@pytest.mark.parametrize(("month", "lead"), [(1, 1), (6, 2), (11, 4)])
def test_true_responses_are_the_slopes_of_the_later_values(long_world, month, lead):
    series, now = flat(long_world), 12 * np.arange(1, 2999) + month - 1
    slopes = np.linalg.lstsq(np.hstack([series[now], series[now - 1]]), series[now + lead])[0]
    np.testing.assert_allclose(slopes[:4], true_responses(long_world, month)[lead], atol=0.09)


def test_daily_worlds_have_the_monthly_dynamics():
    worlds = [simulate_links(2, 200, 1, strengths=(0.6, 0.6), noise=0, daily=x) for x in (0, 1)]
    assert worlds[1].sizes["day"] == 365
    month_ends = np.roll(worlds[0]["day"], -1) - 2
    monthly, daily = flat(worlds[0]), flat(worlds[1].isel(day=month_ends))
    np.testing.assert_allclose(daily.std(axis=0), monthly.std(axis=0), rtol=0.12)
    lagged = [np.corrcoef(x[2:].T, x[:-2].T) for x in (monthly, daily)]
    np.testing.assert_allclose(*lagged, atol=0.12)


def test_noise_and_gaps():
    clean, noisy = flat(simulate_links(noise=0)), flat(simulate_links(missing=0.1))
    gaps = np.isnan(noisy)
    assert (gaps.sum(axis=0) == 84).all()
    assert (np.diff(gaps, axis=0).sum(axis=0) <= 8).all()
    assert np.nanstd((noisy - clean) / clean.std(axis=0)) == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize(
    "keys",
    [{"links": 211}, {"links": -1}, {"missing": 1}, {"correlation": 1}, {"strengths": (0.3, 0.1)}],
)
def test_impossible_worlds_are_refused(keys):
    with pytest.raises(SstnetError, match=f"{next(iter(keys))} cannot be"):
        simulate_links(**keys)


def test_hiding_the_heat_content_reverses_links():
    series = flat(simulate_oscillator(1000, noise=0))
    assert granger_p_values(series, 3)[2:, 0].min() > 1e-3
    noisy = flat(simulate_oscillator(1000).drop_sel(location="heat"))
    assert granger_p_values(noisy, 3)[1:, 0].min() < 1e-6


def test_granger_is_the_f_test_of_two_regressions():
    series = flat(simulate_links(3, 10))
    past = np.hstack([series[1:-1], series[:-2]])
    full, without = (np.linalg.lstsq(x, series[2:, 2])[1][0] for x in (past, past[:, [0, 2, 3, 5]]))
    expected = stats.f.sf((without - full) / 2 / (full / 112), 2, 112)
    assert granger_p_values(series, 2)[1, 2] == pytest.approx(expected)
    assert discoveries(np.array([[0, 0.01], [0.5, 0]]), 0.05).tolist() == [[0, 1], [0, 0]]


def test_a_link_in_the_wrong_direction_is_false():
    true = np.eye(3, k=1)
    assert recovery(true.T, true, directed=True)[:2] == (0, 0.5)


@pytest.mark.parametrize("harmonic", [False, True])
def test_inverse_models_are_scored_as_the_variant_is(harmonic, monkeypatch):
    def inverse_fits(known, calendar, *_):
        design = design_of(known, calendar)
        maps = inverse_model(known.values.reshape(-1, 3) / design.deviation, harmonic)
        coefficients = np.linalg.lstsq(HARMONICS, maps.reshape(12, -1))[0].T
        terms = Terms(*np.divmod(np.arange(9), 3), np.zeros(9, int), coefficients)
        return [forecasting.Forecaster.of(calendar, design, terms)] * 2

    monkeypatch.setattr(forecasting, "fold_fits", inverse_fits)
    world = simulate_links(3, 22, missing=0.05)
    curves = plain_curves(world["curves"])
    calendar = Calendar.of(curves.days, "01-01", ModelSettings())
    rows = forecasting.hindcasts(curves, calendar, None, "numba").skill(calendar.step_days)
    np.testing.assert_allclose(inverse_skill(world, harmonic), [x["with_links"] for x in rows])


@pytest.mark.slow
def test_the_part(tmp_path):
    written = reproduce("links", tmp_path, quick=True, workers=1)
    assert len(written) == 7 and "Quick run" in (tmp_path / "tables/links.md").read_text("utf-8")
    links, skills = (pd.read_csv(tmp_path / f"tables/{name}.csv") for name in ("links", "skill"))
    assert links["method"][0] == "lagged" and links["mcc"][0] > 0.7
    assert links["best_peer"].sum() == 1 and not links["best_peer"][0]
    assert skills["forecast"][skills["lead_3"].idxmax()] == "lagged" and len(skills) == 4
