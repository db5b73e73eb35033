"""The fast likelihoods against slow, obvious ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from sstnet.model.basis import evaluate_basis
from sstnet.model.coefficients import Conditional, collapsed_log_likelihood
from sstnet.model.designs import WholeYearDesign
from sstnet.model.engines import kernel
from sstnet.model.statistics import Statistics
from sstnet.model.summaries import partial_correlations
from sstnet.model.variants.local.design import LocalDesign

ENGINES = ["numba", "numpy"]


def random_precision(rng, order):
    root = rng.normal(size=(order, order + 3))
    return root @ root.T / order


def random_curves(rng, shape, gaps):
    curves = rng.normal(size=shape)
    if gaps:
        curves[1:][rng.random(curves[1:].shape) < 0.3] = np.nan
        curves[-1, :, 0] = np.nan
    return curves


def brute_force(curves, covariance):
    """Each year as one normal vector, location by location, with its gaps left out."""
    total = 0.0
    for year in curves:
        values = year.T.ravel()
        seen = np.isfinite(values)
        total += multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(values[seen])
    return total


@pytest.mark.parametrize("engine", ENGINES)
@given(
    seed=st.integers(0, 999),
    locations=st.integers(2, 6),
    size=st.integers(1, 5),
    years=st.integers(2, 11),
    gaps=st.booleans(),
)
def test_collapsed_likelihood_is_the_normal_density(engine, seed, locations, size, years, gaps):
    rng = np.random.default_rng(seed)
    curves = random_curves(rng, (years, 14, locations), gaps)
    basis = evaluate_basis("bspline", np.arange(14), size)
    precision = random_precision(rng, locations * size)
    statistics = WholeYearDesign(curves, basis, [3, 5, 12]).statistics(1, 3, 12)

    design = np.kron(np.eye(locations), basis[3:12])
    covariance = design @ np.linalg.solve(precision, design.T) + 0.7 * np.eye(len(design))
    found = collapsed_log_likelihood(statistics, precision, np.array([0.7]), engine)
    assert found == pytest.approx(brute_force(curves[:, 3:12], covariance), rel=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("gaps", [False, True])
def test_local_likelihood_integrates_out_independent_levels(engine, gaps):
    rng = np.random.default_rng(1)
    curves = random_curves(rng, (4, 15, 3), gaps)
    ratios, scales = rng.uniform(1, 5, (1, 3)), rng.normal(size=(1, 3, 3, 3))
    design = LocalDesign(curves, np.arange(15), "polynomial", 4, None, ratios, scales)
    precision, variance = random_precision(rng, 9), rng.uniform(0.5, 2, 3)

    bases = block_diag(*design.basis(0, 2, 13))
    noise = [v * (np.eye(11) + ratio) for v, ratio in zip(variance, ratios[0], strict=True)]
    covariance = bases @ np.linalg.solve(precision, bases.T) + block_diag(*noise)
    found = collapsed_log_likelihood(design.statistics(0, 2, 13), precision, variance, engine)
    assert found == pytest.approx(brute_force(curves[:, 2:13], covariance), rel=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_coefficients_are_drawn_from_their_conditional(engine):
    rng = np.random.default_rng(2)
    years, basis = 20_000, evaluate_basis("polynomial", np.arange(6), 3)
    curve, precision = rng.normal(size=(6, 4)), random_precision(rng, 12)
    statistics = Statistics.of(np.tile(curve, (years, 1, 1)), basis)
    drawn = Conditional(statistics, precision, np.array([3.0]), engine).draw(rng).reshape(years, 12)

    posterior = precision + np.kron(np.eye(4), basis.T @ basis) / 3
    mean = np.linalg.solve(posterior, (curve.T @ basis).ravel() / 3)
    standard = (drawn - mean) @ np.linalg.cholesky(posterior)
    assert np.abs(standard.mean(axis=0)).max() < 4.5 / np.sqrt(years)
    assert np.abs(standard.T @ standard / years - np.eye(12)).max() < 4.5 * np.sqrt(2 / years)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("gaps", [False, True])
def test_moments_need_no_raw_curves(engine, gaps):
    rng = np.random.default_rng(3)
    curves, basis = random_curves(rng, (5, 20, 4), gaps), rng.normal(size=(20, 3))
    coefficients = rng.normal(size=(5, 4, 3))
    residual, scatter = kernel("coefficients", engine).moments(
        Statistics.of(curves, basis), coefficients
    )
    errors = curves - np.einsum("tk,ijk->itj", basis, coefficients)
    np.testing.assert_allclose(residual, np.nansum(errors**2, axis=(0, 1)))
    np.testing.assert_allclose(scatter, sum(np.outer(c, c) for c in coefficients.reshape(5, 12)))


def test_strength_of_a_same_day_coupling_is_its_partial_correlation():
    between = np.array([[2.0, -0.9, 0.0], [-0.9, 1.0, 0.4], [0.0, 0.4, 4.0]])
    rng = np.random.default_rng(4)
    basis = np.tile(rng.normal(size=(30, 4)), (3, 1, 1))
    found = partial_correlations(np.kron(between, random_precision(rng, 4)), basis)
    expected = [[0, 0.9 / 2**0.5, 0], [0.9 / 2**0.5, 0, -0.2], [0, -0.2, 0]]
    np.testing.assert_allclose(found, expected, atol=1e-12)
