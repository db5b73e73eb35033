"""Geweke's (2004) test of the seasonal sampler. tests/model/joint.py explains the method."""

import os

import numpy as np
import pytest

from sstnet.model.kernels import seasons_numpy
from sstnet.model.networks import NetworkPrior, Networks
from sstnet.model.variants.seasonal import gibbs

RUNS = int(os.environ.get("SSTNET_JOINT_RUNS", 250))
STEPS, YEARS, LOCATIONS, LENGTH = 9, 2, 3, 10
# The first site's block has two pairs, the others' have one, and one pair is in no block.
TIER = np.array([[3, 1, 2], [1, 3, 0], [2, 0, 3]], np.uint8)
PAIRS = np.triu_indices(LOCATIONS, 1)
LIMIT = 4.0


def draw_prior(prior, rng):
    """The prior is independent parts cut to positive definite Ω, so rejection is exact."""
    loadings, own_sd, concentrations = prior.components
    while True:
        weights = rng.dirichlet(concentrations, 4) + 1e-300
        chosen = [rng.choice(len(own_sd), p=each) for each in weights[TIER[PAIRS]]]
        entries = loadings[chosen].T * rng.normal(size=len(chosen))
        entries += own_sd[chosen] * rng.normal(size=entries.shape)
        diagonal = rng.exponential(2 / prior.diagonal_rate, (prior.seasons, LOCATIONS))
        precision = diagonal[..., None] * np.eye(LOCATIONS)
        precision[:, *PAIRS] = precision[:, *PAIRS[::-1]] = entries
        if np.linalg.eigvalsh(precision).min() > 0:
            break
    component = np.zeros((LOCATIONS, LOCATIONS), np.uint8)
    component[PAIRS] = component[PAIRS[::-1]] = chosen
    return gibbs.State(Networks(precision, component, TIER, weights), np.zeros(0))


def draw_problem(prior, state, engine, gaps, copies, weight, rng):
    """Fresh data. Copies of each year at a matching weight must count as that year alone."""
    roots = np.linalg.cholesky(np.linalg.inv(state.networks.precision))
    normal = rng.normal(size=(STEPS, YEARS, LOCATIONS))
    season = np.arange(STEPS) % prior.seasons
    values = np.tile(normal @ roots[season].mT, (1, copies, 1))
    seen = values.copy()
    if gaps:
        seen[1:6, ::YEARS, 0] = seen[4:, ::YEARS, 1] = seen[2, 1::YEARS] = np.nan
    problem = gibbs.Problem(seen, season, prior, weight, engine)
    state.imputed = values.take(problem.gaps.places)
    return problem


def features(state):
    precision, weights = state.networks.precision, state.networks.weights
    entries = precision[:, *PAIRS]
    found = {
        "log diagonal": np.log(precision.diagonal(axis1=1, axis2=2)).mean(),
        "last diagonal": np.log(precision[:, -1, -1]).mean(),
        "log determinant": np.linalg.slogdet(precision)[1].mean(),
        "entries": np.abs(entries).mean(),
        "zeros": (entries == 0).mean(),
        "weight of zeros": weights[0, 0],
        "weight of the last slab": weights[1, 3],
        "log pivot squared": (np.log(np.linalg.inv(precision)[:, 0, 0]) ** 2).mean(),
    }
    if len(entries) > 1:
        found["differences"] = np.abs(entries[0] - entries[1]).mean()
    return found


def z_scores(seasons, engine, gaps=False, copies=1, weight=1.0, runs=RUNS):
    rng = np.random.default_rng(1)
    prior = NetworkPrior(seasons, ((0.3, 0.1), (0.9, 0.0), (0.5, 0.6)), 0.8, 2.0, 0.8)
    drifts = []
    for _ in range(runs):
        state = draw_prior(prior, rng)
        exact, sampled = features(state), []
        for _ in range(LENGTH):
            problem = draw_problem(prior, state, engine, gaps, copies, weight, rng)
            for _ in range(3):  # on the same data, so that a wrong conditional has time to show
                problem.draw_gaps(state, rng)
                problem.draw_networks(state, rng)
            sampled.append(list(features(state).values()))
        drifts.append(np.mean(sampled, axis=0) - list(exact.values()))
    scores = np.mean(drifts, axis=0) / (np.std(drifts, axis=0, ddof=1) + 1e-12) * np.sqrt(runs)
    return dict(zip(exact, scores, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        {"seasons": 2, "engine": "numba", "gaps": True},
        {"seasons": 3, "engine": "numba", "copies": 2, "weight": 0.5},
        {"seasons": 1, "engine": "numba", "gaps": True, "copies": 2, "weight": 0.5},
        {"seasons": 2, "engine": "numpy", "gaps": True},
    ],
    ids=str,
)
def test_the_sampler_keeps_the_joint_distribution(case):
    assert {name: z for name, z in z_scores(**case).items() if not abs(z) < LIMIT} == {}


@pytest.mark.slow
def test_a_wrong_block_update_fails(monkeypatch):
    redraw = seasons_numpy._redraw_block
    wrong = lambda beta, block, slopes, *rest: redraw(beta, block, 1.5 * slopes, *rest)  # noqa: E731
    monkeypatch.setattr(seasons_numpy, "_redraw_block", wrong)
    assert max(map(abs, z_scores(2, "numpy", runs=40).values())) > LIMIT


def test_gaps_drawn_with_the_weight_fail(monkeypatch):
    draw = gibbs.Gaps.draw
    wider = lambda self, values, precision, *rest: draw(self, values, precision / 2, *rest)  # noqa: E731
    monkeypatch.setattr(gibbs.Gaps, "draw", wider)
    assert z_scores(1, "numba", True, 2, 0.5, runs=100)["log diagonal"] < -LIMIT


def test_gaps_filled_with_zeros_fail(monkeypatch):
    monkeypatch.setattr(gibbs.Gaps, "draw", lambda self, values, *_: values.put(self.places, 0))
    assert z_scores(2, "numba", gaps=True, runs=100)["log diagonal"] > LIMIT
