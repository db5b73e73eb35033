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
from sstnet.model.linalg import inverses
from sstnet.model.variants.seasonal.anomalies import lagged
from sstnet.model.variants.seasonal.contrasts import move_along_contrasts
from sstnet.model.variants.seasonal.gaps import observed_log_density
from sstnet.model.variants.seasonal.innovations import innovations
from sstnet.model.variants.seasonal.prior import SeasonalPrior
from sstnet.model.variants.seasonal.rotation import RotationTest
from sstnet.model.variants.seasonal.scatters import Series, Table
from sstnet.model.variants.seasonal.search import Influences, best_seasons
from sstnet.model.variants.seasonal.setup import matching_order
from sstnet.model.variants.seasonal.steps import step_firsts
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
    gain, firsts = best_seasons(arcs, count, circular=True)
    assert totals[tuple(firsts)] == max(totals.values()) == pytest.approx(gain)


def test_p_values_are_uniform_with_no_change():
    rng = np.random.default_rng(0)
    tails = (rng.standard_t(6, size=(12, 15, 1)) * rng.normal(size=(12, 15, 8)) for _ in range(40))
    found = [RotationTest(Influences.of(each), 2).p_value([]) for each in tails]
    # Where no pair passes the threshold the statistic ties, so only the lower tail is uniform.
    assert stats.binomtest(sum(p <= 0.25 for p in found), len(found), 0.25).pvalue > 0.01


def test_seasons_keep_their_numbers_round_the_circle():
    assert matching_order((70, 30), (31, 2), 73) == [1, 0]
    assert matching_order((5, 30, 50), (1, 28, 55), 73) == [0, 1, 2]
    assert matching_order((), (), 73) == [0]


def test_the_held_out_density_integrates_gaps_out():
    covariance = np.array([[[1, 0.5, 0.2], [0.5, 2, 0], [0.2, 0, 1]], np.eye(3)])
    year = np.array([[0.3, np.nan, -1], [1, 2, 3], [np.nan] * 3])
    expected = stats.multivariate_normal(cov=covariance[0][::2, ::2]).logpdf([0.3, -1])
    expected += stats.norm.logpdf([1, 2, 3]).sum()
    found = observed_log_density(year, np.linalg.inv(covariance), np.array([0, 1, 0]))
    assert found == pytest.approx(expected)


def swept(kernel, locations, seasons, guarded=np.array):
    rng, prior = np.random.default_rng(locations), SeasonalPrior(seasons)
    rows = rng.normal(size=(seasons, 200, locations))
    rows[..., 1:] += 0.5 * rows[..., :-1]
    networks, (loadings, own_sd, _) = prior.start(locations), prior.components
    precision, component = guarded(networks.precision), guarded(networks.component)
    for _ in range(2):
        state = (precision, guarded(inverses(precision)[0]), component, networks.weights)
        data = (guarded(rows.mT @ rows), np.full(seasons, 101.0), 1.0)
        kernel.sweep(*state, guarded(loadings), own_sd, *data, rng)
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


@pytest.mark.parametrize(("locations", "seasons"), [(2, 1), (7, 3), (33, 2)])
def test_both_forms_of_the_scatters_agree(locations, seasons):
    rng = np.random.default_rng(locations)
    values = rng.normal(size=(9, 4, locations))
    precision = rng.normal(size=(seasons, locations, locations)) * (rng.random(locations) < 0.4)
    precision = precision + precision.mT + 9 * np.eye(locations)
    table, series = Table(values), Series(values)
    expected = np.einsum("snj,mjk,snk->ms", values, precision, values)
    for form in (table, series):
        np.testing.assert_allclose(form.squares(precision), expected)
    for _ in range(2):
        weights = 0.7 * np.eye(seasons)[:, rng.integers(seasons, size=9)]
        np.testing.assert_allclose(series.totals(weights), table.totals(weights), atol=1e-12)


def test_moves_along_contrasts_keep_the_inverse_and_the_zeros_on_both_engines():
    rows = np.random.default_rng(0).normal(size=(2, 300, 80)).cumsum(axis=2)
    pairs, found = np.array([np.arange(79), np.arange(1, 80)]), []
    for engine in ("numba", "numpy"):
        precision, covariance = np.tile(np.eye(80), (2, 2, 1, 1))
        data = (rows.mT @ rows, np.full(2, 300.0), 1.0)
        parts = (np.full((2, 79), 0.3), np.full(79, 0.03))
        rng = np.random.default_rng(1)
        move_along_contrasts(precision, covariance, *data, pairs, *parts, engine, rng)
        np.testing.assert_allclose(covariance, np.linalg.inv(precision), atol=1e-10)
        assert precision[:, *pairs].astype(bool).mean() > 0.5 and not np.triu(precision, 2).any()
        found.append(precision)
    np.testing.assert_allclose(*found)
