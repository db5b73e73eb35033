import sys

import numpy as np
import pytest

from sstnet.errors import SstnetError
from sstnet.experiments.competitors.bggm import bggm
from sstnet.experiments.competitors.blfgm import blfgm, haar_basis, sample_lasso
from sstnet.experiments.competitors.correlation import correlation_network
from sstnet.experiments.competitors.psfgm import psfgm
from sstnet.experiments.metrics import recovery
from sstnet.experiments.simulator import Truth, simulate

LOCATIONS = 7


def graph_of(*edges):
    graph = np.zeros((LOCATIONS, LOCATIONS), dtype=bool)
    graph[tuple(np.transpose(edges))] = True
    return graph | graph.T


# 0 and 2 correlate at 0.57, through 1 alone.
CHAIN = graph_of((0, 1), (1, 2), (4, 5))
OTHER = graph_of((0, 3), (2, 6))


def easy_curves(graph, days=16, seed=0):
    precision = np.kron(np.eye(LOCATIONS) - 0.6 * graph, np.eye(3))
    truth = Truth(graph[None], precision[None])
    curves = simulate(truth, 600, days, (), noise=0.002, seed=seed).curves.values
    return curves + 5 * np.sin(np.arange(days))[:, None]  # a seasonal cycle that all share


def test_correlation_finds_the_edges_and_also_the_indirect_pair():
    curves = easy_curves(CHAIN)
    np.testing.assert_array_equal(correlation_network(curves), CHAIN | graph_of((0, 2)))
    np.testing.assert_array_equal(correlation_network(curves, edges=2), graph_of((0, 1), (1, 2)))
    assert not correlation_network(curves, edges=0).any()


@pytest.mark.slow
def test_psfgm_recovers_an_easy_graph_and_prints_nothing(capsys):
    pytest.importorskip("gglasso")
    graph = graph_of((0, 1), (2, 5), (3, 6))
    np.testing.assert_array_equal(psfgm(easy_curves(graph), components=3), graph)
    assert capsys.readouterr().out == ""


def test_psfgm_names_the_extra_that_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "gglasso", None)
    with pytest.raises(SstnetError, match=r'pip install "\.\[reproduce\]"'):
        psfgm(easy_curves(CHAIN))


def test_bggm_recovers_each_days_own_graph():
    curves = np.concatenate([easy_curves(CHAIN)[:, :1], easy_curves(OTHER, seed=1)[:, :1]], axis=1)
    graphs = bggm(curves, np.random.default_rng(0), warmup=100, draws=300)
    np.testing.assert_array_equal(graphs, [CHAIN, OTHER])


def test_blfgm_finds_every_edge_and_few_others():
    graphs = blfgm(easy_curves(CHAIN), np.random.default_rng(0), wavelets=4, warmup=30, draws=200)
    scores = recovery(graphs, CHAIN)
    assert (scores.tpr == 1).all()
    # A 95% interval passes a twentieth of the 18 absent pairs; allow three standard errors.
    assert scores.fpr.mean() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 18)
    assert not graphs[:, 0, 2].any()


def test_blfgm_follows_a_graph_that_changes():
    halves = [easy_curves(CHAIN), easy_curves(OTHER, seed=1)]
    # Without a level of its own in either half, only wavelets within a half carry dependence.
    curves = np.concatenate([half - half.mean(axis=1, keepdims=True) for half in halves], axis=1)
    curves += np.random.default_rng(2).normal(0, 0.01, curves.shape)
    graphs = blfgm(curves, np.random.default_rng(0), wavelets=4, warmup=30, draws=200)
    for day, true, other in ((0, CHAIN, OTHER), (31, OTHER, CHAIN)):
        assert graphs[day][true].all()
        assert not graphs[day][other].all()


def test_blfgm_takes_least_squares_coefficients_in_an_overlapping_basis():
    rng = np.random.default_rng(0)
    # Only the first function carries the graph. The second overlaps it on all but the last day.
    basis = np.array([[1.0, 0], [1, 1], [1, 1], [1, 1], [0, 1]])
    first = rng.multivariate_normal(
        np.zeros(LOCATIONS), np.linalg.inv(np.eye(LOCATIONS) - 0.6 * CHAIN), 600
    )
    coefficients = np.stack([first, rng.standard_normal(first.shape)], axis=1)
    graphs = blfgm(basis @ coefficients, rng, warmup=30, draws=200, basis=basis)
    assert graphs[0][CHAIN].all()
    assert not graphs[-1][CHAIN].any()


@pytest.mark.parametrize("days", [1, 7, 16])
def test_haar_functions_are_a_complete_orthonormal_basis(days):
    basis = haar_basis(days, 100)
    np.testing.assert_allclose(basis @ basis.T, np.eye(days), atol=1e-12)
    np.testing.assert_array_equal(haar_basis(days, 3), basis[:, :3])


def test_the_lasso_sampler_matches_quadrature():
    scatter, count = np.array([[5.0, -2.5], [-2.5, 4.0]]), 6
    sizes = np.arange(0.05, 12, 0.1)
    first, second, rho = np.meshgrid(sizes, sizes, np.arange(-0.99, 1, 0.02), sparse=True)
    entry = rho * np.sqrt(first * second)
    # The penalty is integrated out of its Gamma(1, 0.01) prior; the square root is a Jacobian.
    weight = (
        (first * second - entry**2) ** (count / 2)
        * np.exp(-(5 * first + 4 * second - 5 * entry) / 2)
        * (0.01 + np.abs(entry) + (first + second) / 2) ** -4.0
        * np.sqrt(first * second)
    )
    exact = [(weight * value).sum() / weight.sum() for value in (first, entry, entry, second)]

    chains = np.tile(scatter, (4000, 1, 1))
    [draws] = sample_lasso(chains, count, 40, 1, np.random.default_rng(0))
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert (np.abs(draws.mean(axis=0) - np.reshape(exact, (2, 2))) < 4 * error).all()
