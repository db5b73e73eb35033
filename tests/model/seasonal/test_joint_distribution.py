"""Geweke's (2004) test of the seasonal sampler. tests/model/joint.py explains the method."""

import os

import numpy as np
import pytest

from sstnet.model.kernels import seasons_numba
from sstnet.model.variants.seasonal import contrasts, gibbs
from sstnet.model.variants.seasonal.prior import Networks, SeasonalPrior
from sstnet.model.variants.seasonal.boundaries import season_of_steps

RUNS = int(os.environ.get("SSTNET_JOINT_RUNS", 250))
STEPS, YEARS, LOCATIONS, SHORTEST, LENGTH = 9, 2, 3, 2, 10
PAIRS = np.triu_indices(LOCATIONS, 1)
LIMIT = 4.0


def draw_prior(prior, rng):
    """The prior is independent parts cut to positive definite Ω, so rejection is exact."""
    loadings, own_sd, concentrations = prior.components
    while True:
        weights = rng.dirichlet(concentrations) + 1e-300
        chosen = rng.choice(len(weights), len(PAIRS[0]), p=weights)
        entries = loadings[chosen].T * rng.normal(size=len(chosen))
        entries += own_sd[chosen] * rng.normal(size=entries.shape)
        diagonal = rng.exponential(2 / prior.diagonal_rate, (prior.seasons, LOCATIONS))
        precision = diagonal[..., None] * np.eye(LOCATIONS)
        precision[:, *PAIRS] = precision[:, *PAIRS[::-1]] = entries
        if np.linalg.eigvalsh(precision).min() > 0:
            break
    component = np.zeros((LOCATIONS, LOCATIONS), np.uint8)
    component[PAIRS] = component[PAIRS[::-1]] = chosen
    boundaries = []
    while prior.seasons > 1:
        boundaries = rng.integers(STEPS, size=prior.seasons).tolist()
        lengths = (np.roll(boundaries, -1) - boundaries) % STEPS
        if lengths.sum() == STEPS and lengths.min() >= SHORTEST:
            break
    return gibbs.State(boundaries, Networks(precision, component, weights), np.zeros(0))


def draw_problem(prior, state, engine, gaps, copies, weight, rng):
    """Fresh data. Copies of each year at a matching weight must count as that year alone."""
    roots = np.linalg.cholesky(np.linalg.inv(state.networks.precision))
    normal = rng.normal(size=(STEPS, YEARS, LOCATIONS))
    values = np.tile(normal @ roots[season_of_steps(state.boundaries, STEPS)].mT, (1, copies, 1))
    seen = values.copy()
    if gaps:
        seen[1:6, 0, 0] = seen[4:, 0, 1] = seen[2, 1] = np.nan
    problem = gibbs.Problem(seen, prior, SHORTEST, weight, engine)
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
        "weight of zeros": weights[0],
        "weight of the last slab": weights[3],
    }
    if state.boundaries:
        length = (state.boundaries[1] - state.boundaries[0]) % STEPS
        found |= {"differences": np.abs(entries[0] - entries[1]).mean(), "length": length}
        found |= {"length squared": length**2, "first step": state.boundaries[0]}
    return found


def z_scores(seasons, engine, gaps=False, copies=1, weight=1.0, runs=RUNS):
    rng = np.random.default_rng(1)
    prior = SeasonalPrior(seasons, ((0.3, 0.1), (0.9, 0.0), (0.5, 0.6)), 0.8, 2.0, 0.8)
    drifts, moves = [], 0
    for _ in range(runs):
        state = draw_prior(prior, rng)
        exact, sampled = features(state), []
        for _ in range(LENGTH):
            problem = draw_problem(prior, state, engine, gaps, copies, weight, rng)
            before = list(state.boundaries)
            for _ in range(3):  # on the same data, so that a wrong conditional has time to show
                problem.draw_gaps(state, rng)
                gibbs.iterate(problem, state, range(len(before)), rng)
            moves += state.boundaries != before
            sampled.append(list(features(state).values()))
        drifts.append(np.mean(sampled, axis=0) - list(exact.values()))
    scores = np.mean(drifts, axis=0) / (np.std(drifts, axis=0, ddof=1) + 1e-12) * np.sqrt(runs)
    return dict(zip(exact, scores, strict=True)), moves / (runs * LENGTH)


@pytest.mark.parametrize(
    "case",
    [
        {"seasons": 2, "engine": "numba", "gaps": True},
        {"seasons": 3, "engine": "numba", "copies": 2, "weight": 0.5},
        {"seasons": 1, "engine": "numba"},
        {"seasons": 2, "engine": "numpy", "gaps": True},
    ],
    ids=str,
)
def test_the_sampler_keeps_the_joint_distribution(case):
    scores, moved = z_scores(**case)
    assert moved > 0.3 or case["seasons"] == 1
    assert {name: z for name, z in scores.items() if not abs(z) < LIMIT} == {}


@pytest.fixture
def contrasts_alone(monkeypatch):
    """Without the sweep, which would hide a fault by undoing its drift."""
    monkeypatch.setattr("sstnet.model.variants.seasonal.prior.CONTRAST_LOCATIONS", 0)
    monkeypatch.setattr(contrasts, "CORRELATION", 0.2)
    monkeypatch.setattr(contrasts, "PANEL", 2)
    monkeypatch.setattr(seasons_numba, "sweep", lambda *_: None)


def test_moves_along_contrasts_keep_the_joint_distribution(contrasts_alone):
    scores, _ = z_scores(2, "numba", runs=RUNS // 2)
    assert {name: z for name, z in scores.items() if not abs(z) < LIMIT} == {}


def test_moves_along_contrasts_fail_with_a_wrong_determinant(contrasts_alone, monkeypatch):
    shifts = seasons_numba.contrast_shifts
    wrong = lambda gram, squares, counts, *rest: shifts(gram, squares, 2 * counts, *rest)  # noqa: E731
    monkeypatch.setattr(seasons_numba, "contrast_shifts", wrong)
    scores, _ = z_scores(2, "numba", runs=RUNS // 2)
    assert scores["log determinant"] > LIMIT


def test_a_wrong_boundary_step_fails(monkeypatch):
    draw = gibbs._draw_boundary
    monkeypatch.setattr(gibbs, "_draw_boundary", lambda b, c, gain, *rest: draw(b, c, -gain, *rest))
    scores, _ = z_scores(2, "numba", runs=100)
    assert max(map(abs, scores.values())) > LIMIT


def test_gaps_filled_with_zeros_fail(monkeypatch):
    monkeypatch.setattr(gibbs.Gaps, "draw", lambda self, values, *_: values.put(self.places, 0))
    scores, _ = z_scores(2, "numba", gaps=True, runs=100)
    assert scores["log diagonal"] > LIMIT
