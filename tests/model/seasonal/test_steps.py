"""The steps before sampling, and the compiled sweep, each against something slow and plain."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sstnet
from sstnet.dates import month_day
from sstnet.experiments.competitors.glasso import partial_correlations
from sstnet.fitting.curves import labelled_curves, plain_curves
from sstnet.model.kernels import seasons_numba
from sstnet.model.kernels.seasons_numpy import overrelaxed_gamma
from sstnet.model.linalg import inverses
from sstnet.model.networks import NetworkPrior, tiers
from sstnet.model.series.anomalies import lagged
from sstnet.model.series.gaps import observed_log_density
from sstnet.model.series.innovations import innovations, noise_variance
from sstnet.model.series.steps import step_firsts
from sstnet.model.variants.seasonal.boundaries import (
    CHANGES,
    arc_evidence,
    best_seasons,
    draw_seasons,
    matching_order,
)
from sstnet.model.variants.seasonal.rotation import RotationTest
from sstnet.model.variants.seasonal.search import Influences
from tests.model.kernels.bounds import Guards, interpreted

DAYS = np.arange(1, 366)


def innovations_of(cube):
    curves = plain_curves(labelled_curves(cube))
    return innovations(curves, step_firsts(curves.days, 5, [], curves.start))


@pytest.mark.parametrize("step_days", [5, 7, 10])
def test_steps_fall_on_the_same_dates_wherever_the_year_starts(step_days):
    dates = [
        {month_day(first + 1, start) for first in step_firsts(DAYS, step_days, [], start)}
        for start in ("01-01", "03-01", "07-19")
    ]
    assert dates[0] == dates[1] == dates[2] and len(dates[0]) == round(365 / step_days)


def test_steps_begin_at_given_days_and_are_never_finer_than_the_data():
    firsts = step_firsts(DAYS, 5, [92, 214], "03-01")
    assert {92, 214} <= set(firsts) and set(np.diff(firsts)) <= {4, 5, 6}
    assert step_firsts(DAYS[14::30], 5, [], "03-01").tolist() == list(range(12))
    assert step_firsts(DAYS[:90], 5, [], "03-01")[0] == 0


def test_innovations_are_white_with_unit_variance_all_year_whatever_the_cycle_and_trend():
    cube = sstnet.simulate_ocean(8, seasons=1, seed=1)["curves"]
    found = innovations_of(cube)
    for season in np.array_split(np.arange(73), 4):
        values, before = found.values[:, season], lagged(found.values, 1, found.follows)[:, season]
        assert np.nanmean(values**2) == pytest.approx(1, abs=0.03)
        assert abs(np.nanmean(values * before)) < 0.05
    warmer = 1000 * cube + 5 * np.sin(cube["day"] / 58) + 0.3 * cube["year"]
    moved = innovations_of(warmer.assign_attrs(cube.attrs)).values
    np.testing.assert_allclose(moved[1:-1], found.values[1:-1], atol=0.02)


def test_no_lag_is_taken_across_a_join():
    cube = sstnet.simulate_ocean(6, 12, seed=1)["curves"].sel(year=[1, 2, 3, 7, 8, 10, 12])
    first_steps = np.isfinite(innovations_of(cube).values[:, 0]).all(axis=1)
    assert first_steps.tolist() == [False, True, True, False, True, False, False]
    assert np.isnan(innovations_of(cube.isel(day=slice(200))).values[:, 0]).all()


def test_a_gap_costs_its_own_site_its_own_steps_and_one_more():
    cube = sstnet.simulate_ocean(6, 10, seed=1)["curves"].assign_attrs(start="01-01")
    cube[3, 100:130, 2] = np.nan
    lost = np.argwhere(np.isnan(innovations_of(cube).values[1:]))
    assert lost.tolist() == [[2, step, 2] for step in range(20, 27)]


def test_a_score_is_the_influence_on_a_partial_correlation():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(50, 100, 4)) @ np.linalg.cholesky(0.5 * np.eye(4) + 0.5).T
    values /= np.sqrt((values**2).mean(axis=1, keepdims=True))
    scores, rows = Influences.of(values), values.reshape(-1, 4)
    with_all, without = (
        partial_correlations(np.linalg.inv(each.T @ each))[*scores.pairs]
        for each in (rows, rows[1:])
    )
    influence = len(rows) * (with_all - without) / (1 - with_all**2)
    np.testing.assert_allclose(scores.values[0, 0], influence, atol=0.01)
    assert scores.dispersion() < 1.2
    assert Influences.of(values.repeat(2, axis=0)).dispersion() == pytest.approx(2, rel=0.2)


@given(st.integers(2, 4), st.integers(0, 99))
def test_the_best_seasons_are_those_of_a_full_search(count, seed):
    arcs = np.random.default_rng(seed).normal(size=(9, 9))
    totals = {
        firsts: arcs[firsts, np.roll(firsts, -1)].sum() for firsts in combinations(range(9), count)
    }
    assert totals[tuple(best_seasons(arcs, count, circular=True))] == max(totals.values())


@pytest.mark.parametrize(("count", "circular"), [(2, True), (3, False), (4, True)])
def test_drawn_seasons_follow_the_enumerated_posterior(count, circular):
    rng = np.random.default_rng(count)
    arcs = 0.5 * rng.normal(size=(7, 7))
    sets = [firsts for firsts in combinations(range(7), count) if circular or firsts[0] == 0]
    weights = np.exp([arcs[firsts, np.roll(firsts, -1)].sum() for firsts in sets])
    draws = draw_seasons(arcs, count, circular, 20_000, rng)
    seen = [(draws == firsts).all(axis=1).sum() for firsts in sets]
    assert stats.chisquare(seen, len(draws) * weights / weights.sum()).pvalue > 0.001


def test_an_arc_has_the_bayes_factor_of_its_mean_influences():
    values = np.random.default_rng(0).normal(size=(12, 30, 3))
    values[:4, :, 0] += values[:4, :, 1]
    found = Influences.of(values)
    arcs = arc_evidence(found, 2)
    for first, stop in ((0, 4), (9, 3)):
        inside = np.roll(found.values, -first, axis=0)[: (stop - first) % 12]
        mean, variance = inside.mean(axis=(0, 1)), found.dispersion() / inside[..., 0].size
        changed = sum(w * stats.norm.pdf(mean, 0, np.sqrt(variance + sd**2)) for w, sd in CHANGES)
        expected = np.log(changed / stats.norm.pdf(mean, 0, np.sqrt(variance))).sum()
        assert arcs[first, stop] == pytest.approx(expected)
    assert arcs[5, 6] == -np.inf


def test_a_pair_that_flips_its_sign_is_kept_and_its_change_is_found():
    values = np.random.default_rng(0).normal(size=(24, 60, 40))
    before = Influences.of(values)
    values[..., 0] += 0.4 * np.repeat([1, -1], 12)[:, None] * values[..., 1]
    values[..., 0] -= np.mean(values[..., 0] * values[..., 1]) * values[..., 1]
    after = Influences.of(values)
    assert before.pairs.shape == (2, 160) and after.pairs[:, 160:].T.tolist() == [[0, 1]]
    assert RotationTest(before).p_value([]) > 0.01 >= RotationTest(after).p_value([])


def test_observation_noise_is_estimated_and_fast_weather_is_not_taken_for_it():
    cube = sstnet.simulate_ocean(6, 20, noise=0, seed=1)["curves"]
    cube /= cube.std(["year", "day"])
    cube += np.random.default_rng(0).normal(size=cube.shape) * [0, 0.1, 0.2, 0.3, 0, 9]
    found = noise_variance(plain_curves(labelled_curves(cube)), np.arange(0, 365, 5))
    np.testing.assert_allclose(5 * found, [0, 0.01, 0.04, 0.09, 0, 0], rtol=0.15, atol=0.002)


def test_noise_makes_no_annual_cycle_in_the_influences():
    power = []
    for seed in range(4):
        found = innovations_of(sstnet.simulate_ocean(seasons=1, noise=0.3, abrupt=True, seed=seed))
        both = (Influences.of(found.values.swapaxes(0, 1), noise) for noise in (0, found.noise))
        power.append([abs(np.fft.rfft(x.values[..., :20].sum(axis=1).T)[:, 1]) ** 2 for x in both])
    plain, corrected = np.mean(power, axis=(0, 2)) / found.values[..., 0].size
    assert corrected < 1.3 < plain


@pytest.mark.parametrize("shape", [1.0, 4.0, 500.0])
def test_overrelaxation_keeps_a_gamma_distribution_and_leaves_its_tail(shape):
    rng = np.random.default_rng(0)
    old, fresh = rng.standard_gamma(shape, (2, 10_000))
    move = np.vectorize(overrelaxed_gamma)
    new = move(old, fresh, shape, rng.normal(size=len(old)), rng.random(len(old)))
    assert stats.kstest(new, stats.gamma(shape).cdf).pvalue > 0.001
    assert np.corrcoef(old, new)[0, 1] < (-0.6 if shape > 1 else 0)
    assert overrelaxed_gamma(100 * shape, shape, shape, 0, 0.5) == shape


@pytest.mark.slow
def test_p_values_are_uniform_with_no_change():
    rng = np.random.default_rng(0)
    tails = (rng.standard_t(6, size=(12, 15, 1)) * rng.normal(size=(12, 15, 8)) for _ in range(40))
    found = [
        RotationTest(Influences.of(each - each.mean(axis=1, keepdims=True))).p_value([])
        for each in tails
    ]
    # Where no pair passes the threshold the statistic ties, so only the lower tail is uniform.
    assert stats.binomtest(sum(p <= 0.25 for p in found), len(found), 0.25).pvalue > 0.01


def test_seasons_keep_their_numbers_round_the_circle():
    assert matching_order(np.array([[70, 30], [29, 70]]), [31, 2], 73).tolist() == [[1, 0], [0, 1]]
    assert matching_order(np.array([[30, 50, 72]]), [1, 28, 55], 73).tolist() == [[2, 0, 1]]


def test_the_held_out_density_integrates_gaps_out():
    covariance = np.array([[[1, 0.5, 0.2], [0.5, 2, 0], [0.2, 0, 1]], np.eye(3)])
    year = np.array([[0.3, np.nan, -1], [1, 2, 3], [np.nan] * 3])
    expected = stats.multivariate_normal(cov=covariance[0][::2, ::2]).logpdf([0.3, -1])
    expected += stats.norm.logpdf([1, 2, 3]).sum()
    found = observed_log_density(year, np.linalg.inv(covariance), np.array([0, 1, 0]))
    assert found == pytest.approx(expected)


def swept(kernel, locations, seasons, guarded=np.array):
    rng, prior = np.random.default_rng(locations), NetworkPrior(seasons)
    rows = rng.normal(size=(seasons, 200, locations))
    rows[..., 1:] += 0.6 * rows[..., :-1]
    rows[..., -1] += rows[..., max(locations - 129, 0)]  # a pair at the limit of a block's reach
    networks, (loadings, own_sd, _) = prior.start(tiers(np.vstack(rows))), prior.components
    precision, component = guarded(networks.precision), guarded(networks.component)
    for _ in range(2):
        state = (precision, guarded(inverses(precision)[0]), component, guarded(networks.tier))
        data = (guarded(rows.mT @ rows), np.full(seasons, 101.0), 1.0)
        kernel.sweep(*state, networks.weights, guarded(loadings), own_sd, prior.roots, *data, rng)
    return precision, component


@pytest.mark.parametrize(
    ("locations", "seasons"), [(2, 1), (7, 4), (31, 2), (33, 1), (65, 2), (163, 1)]
)
def test_the_compiled_sweep_is_the_same_in_panels_of_any_width(locations, seasons, monkeypatch):
    guards = Guards()
    precision, component = swept(seasons_numba, locations, seasons, guards)
    assert guards.intact() and component.any() and np.linalg.eigvalsh(precision).min() > 0
    assert ((precision != 0).any(axis=0) == (component > 0) | np.eye(locations, dtype=bool)).all()
    if locations < 10:
        np.testing.assert_allclose(
            swept(interpreted(seasons_numba), locations, seasons)[0], precision
        )
    monkeypatch.setattr(seasons_numba, "_PANEL", 1)
    np.testing.assert_allclose(swept(seasons_numba, locations, seasons)[0], precision, atol=1e-9)
