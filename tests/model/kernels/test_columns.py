"""Both fast column updates against the plain one that follows the paper."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from sstnet.model.kernels import columns_numba, columns_numpy
from sstnet.model.kernels.random import fill_normal, fill_uniform, new_stream
from sstnet.model.kernels.simd import padded
from tests.model.kernels import columns_reference

YEARS, SPIKE_SD, SLAB_SD, RATE = 12, 0.15, 0.6, 1.5
SHAPE = YEARS / 2 + 1
SIZES = [(1, 1), (3, 1), (1, 7), (2, 4), (3, 3), (3, 5), (4, 4), (17, 1)]
FAST = pytest.mark.parametrize("fast", [columns_numpy, columns_numba], ids=["numpy", "numba"])


def problem(locations, size):
    """A starting precision and indicators, a different probability for each block, and data."""
    rng, order = np.random.default_rng(0), locations * size
    rows = rng.normal(size=(YEARS, order))
    rows[:, 1:] += 0.7 * rows[:, :-1]
    halves = rng.uniform(0.1, 0.4, (locations, locations))
    return np.eye(order), np.zeros((order, order), np.uint8), halves + halves.T, rows.T @ rows


@pytest.mark.parametrize(("locations", "size"), SIZES)
def test_numpy_makes_the_same_draws(locations, size):
    plain, fast = problem(locations, size), problem(locations, size)
    plain_rng, fast_rng = np.random.default_rng(1), np.random.default_rng(1)
    for _ in range(5):
        columns_reference.sweep(*plain, YEARS, SPIKE_SD, SLAB_SD, RATE, plain_rng)
        columns_numpy.sweep(*fast, SHAPE, SPIKE_SD, SLAB_SD, RATE, fast_rng)
        np.testing.assert_allclose(fast[0], plain[0], atol=1e-10)
        np.testing.assert_array_equal(fast[1], plain[1])


def numbers_of_numba(rng, order):
    """A generator's stand-in, with the numbers that the compiled sweep gives to full columns."""
    gammas, stream = rng.standard_gamma(SHAPE, order), new_stream(rng)
    normals = np.zeros((order, order))
    for j in range(order):
        # The one-at-a-time draws come first, and the joint draw then replaces them.
        fill_uniform(stream, np.empty(padded(order)))
        fill_normal(stream, np.empty(padded(order)))
        fill_normal(stream, joint := np.empty(order - 1))
        normals[j] = np.insert(joint, j, 0.0)
    return SimpleNamespace(
        standard_gamma=lambda *_: gammas, standard_normal=lambda _: normals, random=np.zeros
    )


@pytest.mark.parametrize(("locations", "size"), SIZES)
def test_numba_makes_the_same_draws_when_every_entry_is_in_the_slab(locations, size):
    """Its joint draw of the slab entries is then the paper's draw of the whole column."""
    plain, fast = problem(locations, size), problem(locations, size)
    for _, included, probability, _ in (plain, fast):
        included[...], probability[...] = 1, 1.0
    plain_rng, fast_rng = np.random.default_rng(1), np.random.default_rng(1)
    for _ in range(5):
        numbers = numbers_of_numba(plain_rng, locations * size)
        columns_reference.sweep(*plain, YEARS, SPIKE_SD, SLAB_SD, RATE, numbers)
        columns_numba.sweep(*fast, SHAPE, SPIKE_SD, SLAB_SD, RATE, fast_rng)
        np.testing.assert_allclose(fast[0], plain[0], atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("locations", "size"), [*SIZES, (15, 5)])
def test_the_sweep_for_large_matrices_makes_the_same_draws(locations, size, monkeypatch):
    states = []
    for large_order in (columns_numba.LARGE_ORDER, 1):
        monkeypatch.setattr(columns_numba, "LARGE_ORDER", large_order)
        state, rng = problem(locations, size), np.random.default_rng(1)
        for _ in range(5):
            columns_numba.sweep(*state, SHAPE, SPIKE_SD, SLAB_SD, RATE, rng)
        states.append(state)
    np.testing.assert_allclose(states[1][0], states[0][0], atol=1e-9)
    np.testing.assert_array_equal(states[1][1], states[0][1])


def batch_means(module, years_or_shape, seed, spike_sd=SPIKE_SD, slab_sd=SLAB_SD):
    """Means of Ω's entries, their squares and the indicators, in 30 batches of one chain.

    The matrix is 9×9, so it has more than one tile. A batch of 100 sweeps is much longer than the
    chain's memory, so the batches' scatter measures the Monte Carlo error.
    """
    rng, state = np.random.default_rng(seed), problem(3, 3)
    entries, pairs, draws = np.triu_indices(9), np.triu_indices(9, 1), []
    for _ in range(3100):
        module.sweep(*state, years_or_shape, spike_sd, slab_sd, RATE, rng)
        omega, slab = state[0][entries], state[1][pairs]
        draws.append(np.concatenate([omega, omega**2, slab, [state[0].trace(), slab.sum()]]))
    return np.array(draws)[100:].reshape(30, 100, -1).mean(axis=1)


@pytest.fixture(scope="module")
def oracle():
    return batch_means(columns_reference, YEARS, seed=1)


def agree(first, second):
    """A t-test for each mean, with a chance of 1 in 1000 that any of them rejects wrongly."""
    p_values = stats.ttest_ind(first, second).pvalue
    assert np.isfinite(p_values).all()
    return p_values.min() > 1e-3 / len(p_values)


@pytest.mark.slow
@FAST
def test_the_stationary_distribution_is_the_same(fast, oracle):
    assert agree(batch_means(fast, SHAPE, seed=2), oracle)


@pytest.mark.parametrize(
    "mistake",
    [
        {"years_or_shape": SHAPE - 0.5},
        {"spike_sd": 1.3 * SPIKE_SD},
        {"slab_sd": 1.3 * SLAB_SD},
    ],
    ids=["one year fewer", "a wider spike", "a wider slab"],
)
def test_a_slightly_wrong_sweep_is_told_apart(mistake, oracle):
    wrong = batch_means(columns_numba, seed=2, **{"years_or_shape": SHAPE} | mistake)
    assert not agree(wrong, oracle)
