import networkx as nx
import numpy as np
import pytest
from scipy import stats

from sstnet.experiments.gwishart import draw_gwishart

CYCLE = nx.to_numpy_array(nx.cycle_graph(4))  # the smallest graph that is not decomposable


@pytest.fixture(scope="module")
def cycle_draws():
    rng = np.random.default_rng(0)
    return np.array([draw_gwishart(CYCLE, rng, sweeps=12) for _ in range(800)])


def test_each_diagonal_entry_is_chi_square_in_the_degree():
    # This follows, for any graph, from how the density changes when one variable is rescaled.
    graph = nx.to_numpy_array(nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (1, 4), (5, 5)]))
    rng = np.random.default_rng(0)
    draws = np.array([draw_gwishart(graph, rng, block=2, sweeps=20) for _ in range(200)])
    neighbours = np.repeat(2 * np.array([3, 3, 2, 2, 2, 0]) + 1, 2)
    uniform = stats.chi2.cdf(np.diagonal(draws, axis1=1, axis2=2), 3 + neighbours)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.001
    absent = np.kron(graph + np.eye(6), np.ones((2, 2))) == 0
    assert (draws[:, absent] == 0).all()
    assert (draws[:, ~absent] != 0).all()
    assert np.linalg.eigvalsh(draws).min() > 0


@pytest.mark.slow
def test_a_cliques_marginal_precision_has_wishart_moments(cycle_draws):
    marginal = np.linalg.inv(np.linalg.inv(cycle_draws)[:, :2, :2])
    wishart = stats.wishart(4, np.eye(2))
    error = np.sqrt(wishart.var() / len(marginal))
    assert (np.abs(marginal.mean(axis=0) - wishart.mean()) < 4 * error).all()


def test_a_cycle_matches_rejection_sampling(cycle_draws):
    # At unit diagonal the density is the square root of the determinant, which is at most one.
    rng = np.random.default_rng(1)
    upper = np.triu(rng.uniform(-1, 1, (60_000, 4, 4)) * CYCLE, 1)
    proposals = np.eye(4) + upper + upper.transpose(0, 2, 1)
    proposals = proposals[np.linalg.eigvalsh(proposals)[:, 0] > 0]
    exact = proposals[rng.random(len(proposals)) < np.sqrt(np.linalg.det(proposals))]
    scale = np.sqrt(np.diagonal(cycle_draws, axis1=1, axis2=2))
    ours = cycle_draws / scale[:, :, None] / scale[:, None, :]
    for statistic in (
        np.linalg.det,
        lambda draws: draws[:, 0, 1],
        lambda draws: draws[:, 0, 1] * draws[:, 1, 2] * draws[:, 2, 3] * draws[:, 3, 0],
    ):
        assert stats.ks_2samp(statistic(ours), statistic(exact)).pvalue > 0.001
