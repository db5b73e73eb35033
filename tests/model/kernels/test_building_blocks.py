"""The compiled building blocks against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import stats

from sstnet.model.kernels import dense, random, small
from sstnet.model.kernels.simd import vector_log
from tests.model.test_likelihood import random_precision


@given(order=st.integers(1, 35), columns=st.integers(1, 18))
def test_factorise_and_solve_at_any_size(order, columns):
    rng = np.random.default_rng(order)
    matrix, right = random_precision(rng, order), rng.normal(size=(order, columns))
    system = dense.padded_copy(matrix, columns)
    solution = system[:order, len(system) : len(system) + columns]
    solution[...] = right
    assert 2 * dense.factorise(system) == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-9)
    dense.solve_back(system)
    np.testing.assert_allclose(matrix @ solution, right, atol=1e-9)
    inverse = dense.padded_inverse(matrix)[:order, :order]
    np.testing.assert_allclose(matrix @ inverse, np.eye(order), atol=1e-9)


def test_an_indefinite_matrix_is_an_error():
    with pytest.raises(np.linalg.LinAlgError):
        dense.padded_inverse(np.diag([1.0, -1.0, -2.0]))


@given(size=st.integers(1, 12))
def test_many_eigenproblems_at_once(size):
    rng = np.random.default_rng(size)
    matrices = np.array([random_precision(rng, size) for _ in range(8)])
    matrices[0], matrices[1] = 0, np.eye(size)
    work, vectors = matrices.transpose(1, 2, 0).copy(), np.empty((size, size, 8))
    small.eigen_many(work, vectors)
    rebuilt = np.einsum("aei,eei,bei->iab", vectors, work, vectors)
    np.testing.assert_allclose(rebuilt, matrices, atol=1e-9)


def test_vector_log():
    log = njit(lambda x: vector_log(x))
    values = np.concatenate([10.0 ** np.linspace(-300, 300, 999), np.linspace(0.5, 2, 999)])
    np.testing.assert_allclose([log(x) for x in values], np.log(values), rtol=2e-15, atol=2e-16)


def test_random_numbers_have_their_distributions():
    stream, count = random.new_stream(np.random.default_rng(1)), 2_000_000
    uniform, normal = np.empty(count), np.empty(count)
    random.fill_uniform(stream, uniform)
    random.fill_normal(stream, normal)
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3
    # Fine bins see the ziggurat's wedges, and the outer ones its tail.
    edges = np.concatenate([[-np.inf, -4.2], np.linspace(-3.8, 3.8, 200), [4.2, np.inf]])
    expected = count * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(normal, edges)[0], expected).pvalue > 1e-3
    for series in (uniform, normal):
        assert abs(np.corrcoef(series[1:], series[:-1])[0, 1]) < 4 / np.sqrt(count)
