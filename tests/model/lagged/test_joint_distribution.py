"""Geweke's (2004) test of the lagged sampler. tests/model/joint.py explains the method.

The predictors are fixed, as in any regression, and only the responses are drawn afresh.
"""

import copy
import os

import numpy as np
import pytest

from sstnet.model.dynamics import HARMONICS
from sstnet.model.kernels.links_numpy import FORBIDDEN, FREE, REQUIRED
from sstnet.model.networks import NetworkPrior
from sstnet.model.variants.lagged import gibbs
from sstnet.model.variants.lagged.design import Design
from tests.model.seasonal.test_joint_distribution import draw_prior as draw_seasonal_prior

RUNS = int(os.environ.get("SSTNET_JOINT_RUNS", 250))
SITES, WINDOWS, LINK_WINDOWS, LENGTH = 3, 4, 2, 8
MONTH = np.array([0, 0, 1, 3, 4, 4, 5, 7, 8, 9, 11, 11])  # some months have no row
LIMIT = 4.0
NETWORK = NetworkPrior(1, ((0.3, 0.1), (0.9, 0.0), (0.5, 0.6)), 0.8, 2.0, 0.8)
PRIOR = gibbs.LaggedPrior(0.5, 0.3, (0.5, 0.3, 0.2), (0.3, 0.2), 2.5, 0.5, NETWORK)
ALL_FREE = FREE * (1 - np.eye(SITES, dtype=np.int8))
RULED = ALL_FREE.copy()
RULED[0, 1], RULED[1, 2] = REQUIRED, FORBIDDEN


def make_problem(engine, rule, gaps):
    """Correlated predictors, with scales and units that differ by month and by site."""
    rng, rows, ones = np.random.default_rng(0), len(MONTH), np.ones(SITES)
    predictors = rng.normal(size=(SITES, WINDOWS, rows)) + 0.7 * rng.normal(size=rows)
    response = np.zeros((rows, SITES))
    if gaps:
        response[1:7, 0] = response[5:, 1] = np.nan
    scale, unit = rng.uniform(0.3, 2, (12, SITES)) * [0.5, 1, 1], np.array([0.6, 1.0, 1.6])
    labels = np.zeros(rows, int), np.arange(rows), MONTH
    design = Design(response, predictors, *labels, np.ones(rows), scale, unit, ones, ones)
    return gibbs.Problem(design, LINK_WINDOWS, rule, engine, PRIOR)


def draw_prior(problem, rng):
    """Draw from the prior as `LaggedPrior` states it, with none of that class's own methods."""
    share = rng.beta(2.5, SITES)
    shares = rng.dirichlet(2.5 * np.array([2, 2, 1, 1]) / 6) + 1e-300
    present = (problem.rule == FREE) & (rng.random((SITES, SITES)) < share)
    form = (1 + rng.choice(4, (SITES, SITES), p=shares)) * (present | (problem.rule == REQUIRED))
    seasonal = (form > 0) & (form % 2 == 0)
    links = np.stack([0.5 * (form > 0), 0.3 * seasonal, 0.3 * seasonal], axis=2)
    links *= rng.normal(size=links.shape) * problem.design.unit[:, None]
    own_sd = [[0.5, 0.3, 0.3], [0.3, 0.2, 0.2], [0.2, 0, 0], [0.2, 0, 0]]
    own = own_sd * rng.normal(size=(SITES, WINDOWS, 3))
    log_odds, networks = np.log(share / (1 - share) * shares), draw_seasonal_prior(NETWORK, rng)
    return gibbs.State(form, links, own, log_odds, np.zeros(0), networks.networks)


def means(design, state):
    coefficients = np.zeros((SITES, SITES, WINDOWS, 3))
    coefficients[range(SITES), range(SITES)] = state.own
    source, target = np.nonzero(state.form)
    coefficients[source, target, (state.form[source, target] - 1) // 2] = state.links[
        source, target
    ]
    return np.einsum("ijwh,iwt,th->tj", coefficients, design.predictors, HARMONICS[MONTH])


def draw_data(problem, state, rng):
    """Replace the responses in place, and return them with their gaps filled."""
    design = problem.design
    root = np.linalg.cholesky(np.linalg.inv(state.networks.precision[0]))
    forcing = rng.normal(size=design.response.shape) @ root.T * design.scale[MONTH]
    values = means(design, state) + forcing
    design.response[:] = np.where(np.isnan(design.response), np.nan, values)
    state.imputed = values.take(problem.gaps.places)
    return values


def features(problem, state, values):
    form, design, precision = state.form, problem.design, state.networks.precision[0]
    odds, completed = np.exp(state.log_odds), values.copy()
    completed.put(problem.gaps.places, state.imputed)
    innovations = (completed - means(design, state)) / design.scale[MONTH]
    share, strengths = odds.sum() / (1 + odds.sum()), state.links / design.unit[:, None]
    return {
        "links": np.count_nonzero(form),
        "sites with two links": (np.count_nonzero(form, axis=0) == 2).sum(),
        "seasonal links": np.isin(form, (2, 4)).sum(),
        "late links": (form > 2).sum(),
        "form of one link": form[0, 1],
        "link beside that one": form[2, 1] > 0,
        "mean strengths": np.abs(strengths[..., 0]).sum(),
        "strengths into the first site": np.abs(strengths[:, 0]).sum(),
        "seasonal parts": np.abs(strengths[..., 1:]).sum(),
        "own means": np.abs(state.own[..., 0]).sum(),
        "own seasonal parts": np.abs(state.own[..., 1:]).sum(),
        "share of links": share,
        "share times links": share * np.count_nonzero(form),
        "share of late forms": odds[2:].sum() / odds.sum(),
        "share of one link's form": odds[form[0, 1] - 1] / odds.sum() if form[0, 1] else 0,
        "log diagonal": np.log(precision.diagonal()).mean(),
        "first diagonal": np.log(precision[0, 0]),
        "entries": np.abs(np.triu(precision, 1)).sum(),
        "zeros": (precision == 0).sum(),
        "misfit": np.vdot(innovations @ precision, innovations),
    }


def z_scores(engine="numba", rule=ALL_FREE, gaps=False, runs=RUNS, repeats=2):
    problem, rng, drifts = make_problem(engine, rule, gaps), np.random.default_rng(1), []
    for _ in range(runs):
        state, sampled = draw_prior(problem, rng), []
        exact = features(problem, state, draw_data(problem, state, rng))
        for _ in range(LENGTH):
            values = draw_data(problem, state, rng)
            for _ in range(repeats):  # on the same data, so that a wrong conditional can show
                gibbs.draw_odds(problem, state, rng)
                gibbs.iterate(problem, state, rng)
            sampled.append(list(features(problem, state, values).values()))
        assert state.form[rule == REQUIRED].all() and not state.form[rule == FORBIDDEN].any()
        drifts.append(np.mean(sampled, axis=0) - list(exact.values()))
    assert np.std(drifts, axis=0).all()  # everything moves
    scores = np.mean(drifts, axis=0) / np.std(drifts, axis=0, ddof=1) * np.sqrt(runs)
    return dict(zip(exact, scores, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        {},
        {"rule": RULED, "gaps": True},
        {"engine": "numpy", "rule": RULED, "gaps": True, "runs": RUNS // 10, "repeats": 1},
    ],
    ids=["free", "rules and gaps", "numpy"],
)
def test_the_sampler_keeps_the_joint_distribution(case):
    assert {name: z for name, z in z_scores(**case).items() if not abs(z) < LIMIT} == {}


@pytest.mark.slow
def test_a_move_with_the_wrong_correction_for_the_number_of_links_fails(monkeypatch):
    monkeypatch.setattr(np, "log1p", lambda x: -2 * np.log(1 + x))
    assert z_scores("numpy", runs=40, repeats=1)["links"] > LIMIT


def test_gaps_filled_with_their_predictions_fail(monkeypatch):
    monkeypatch.setattr(gibbs.Gaps, "draw", lambda self, values, *_: values.put(self.places, 0))
    assert z_scores(rule=RULED, gaps=True, runs=40)["log diagonal"] > LIMIT


def test_both_engines_make_the_same_moves_from_the_same_seed():
    problems = [make_problem(engine, RULED, gaps=True) for engine in ("numba", "numpy")]
    rng, forms = np.random.default_rng(2), set()
    state = draw_prior(problems[0], rng)
    for seed in range(100):
        draw_data(problems[0], state, rng)
        problems[1].design.response[:] = problems[0].design.response
        gibbs.draw_odds(problems[0], state, rng)
        other = copy.deepcopy(state)
        for problem, each in zip(problems, (state, other), strict=True):
            gibbs.iterate(problem, each, np.random.default_rng(seed))
        np.testing.assert_array_equal(state.form, other.form)
        for name in ("links", "own", "imputed"):
            np.testing.assert_allclose(getattr(state, name), getattr(other, name), atol=1e-8)
        forms.add(state.form.tobytes())
    assert len(forms) > 30
