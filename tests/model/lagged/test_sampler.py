"""The lagged sampler, against a posterior that is small enough to enumerate."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.special import betaln, gammaln, softmax

from sstnet.model.chain import whole_chain
from sstnet.model.kernels.links_numpy import FORBIDDEN, FREE, REQUIRED
from sstnet.model.series.gaps import Gaps
from sstnet.model.variants.lagged import gibbs
from sstnet.model.variants.lagged.equations import LinkProblem
from sstnet.model.variants.lagged.prior import LaggedPrior
from sstnet.model.variants.lagged.setup import LaggedSetup
from sstnet.settings.model import ModelSettings

TARGETS, CANDIDATES, ROWS, OTHER_PAIRS = 2, 2, 25, 1
PRIOR = LaggedPrior(0.5, 0.3, links_a_site=2.5, lag_decay=0.5)
# The prior as `LaggedPrior` states it for two windows, with none of that class's own methods.
CONSTANT, SEASONAL, NONE = [0.5, 0, 0], [0.5, 0.3, 0.3], [0, 0, 0]
FORM_SD = np.array(
    [
        *(NONE + NONE, CONSTANT + NONE, SEASONAL + NONE, NONE + CONSTANT, NONE + SEASONAL),
        *(CONSTANT + CONSTANT, SEASONAL + SEASONAL),
    ]
)
CONCENTRATIONS = 2.5 * np.array([2, 2, 1, 1, 1, 1]) / 8
RULES = {"free": [[FREE, FREE], [FREE, FREE]], "ruled": [[REQUIRED, FREE], [FORBIDDEN, FREE]]}


def regressions(candidates=CANDIDATES):
    """Each target's correlated (term, row) predictors, and its response."""
    rng = np.random.default_rng(0)
    terms = rng.normal(size=(TARGETS, 6 * candidates, ROWS)) + 0.7 * rng.normal(size=ROWS)
    return terms, 3 * (0.35 * terms[:, 1] + rng.normal(size=(TARGETS, ROWS)))


def make_problem(rule):
    rule = np.array(rule, np.int8)
    terms, response = regressions(rule.shape[1])
    sums = terms @ terms.mT, np.einsum("ptn,pn->pt", terms, response), (response**2).sum(axis=1)
    layout = np.array([[1], [0]]) + 0 * rule, np.tile(np.eye(2), (*rule.shape, 1, 1))
    free = int((rule == FREE).sum()) + OTHER_PAIRS
    return LinkProblem(
        *sums, np.full(TARGETS, float(ROWS)), rule, *layout, np.ones((12, 2), bool), free, PRIOR
    )


@cache
def one_target(target, forms):
    """The log evidence, and the coefficients' mean and mean square, from the rows' covariance."""
    terms, response = (each[target] for each in regressions())
    variances = FORM_SD[list(forms)].T.ravel() ** 2
    covariance = np.eye(ROWS) + terms.T * variances @ terms
    misfit = response @ np.linalg.solve(covariance, response)
    gain = np.linalg.solve(covariance, terms.T * variances).T
    mean, left = gain @ response, variances - np.diag(gain @ terms.T * variances)
    evidence = -(np.linalg.slogdet(covariance)[1] + ROWS * np.log(misfit)) / 2
    return evidence, mean, mean**2 + left * misfit / (ROWS - 2)


def exact(rule):
    """The posterior means of the forms' indicators, the coefficients and their squares."""
    choices = {FORBIDDEN: [0], FREE: range(7), REQUIRED: range(1, 7)}
    free, logs, values = np.equal(rule, FREE), [], []
    for form in product(*(choices[each] for each in np.ravel(rule))):
        form = np.reshape(form, free.shape)
        present, counts = np.count_nonzero(form[free]), np.bincount(form.ravel(), minlength=7)[1:]
        log = betaln(2.5 + present, TARGETS + free.sum() + OTHER_PAIRS - present)
        log += gammaln(CONCENTRATIONS + counts).sum() - gammaln(2.5 + counts.sum())
        evidence, mean, square = zip(
            *map(one_target, range(TARGETS), map(tuple, form)), strict=True
        )
        logs.append(log + sum(evidence))
        values.append(np.r_[np.eye(7)[form].ravel(), np.ravel(mean), np.ravel(square)])
    return softmax(logs) @ np.array(values)


def largest_z(rule, engine="numba", draws=20_000):
    """The sampler's largest error in any of those means, by the spread of 40 batches."""
    problem, rng, rows = make_problem(rule), np.random.default_rng(1), []
    form = gibbs.first_forms(problem)
    for _ in range(draws):
        coefficients = gibbs.iterate(problem, form, engine, rng)[0].ravel()
        rows.append(np.r_[np.eye(7)[form].ravel(), coefficients, coefficients**2])
    batches, truth = np.reshape(rows, (40, draws // 40, -1)).mean(axis=1), exact(rule)
    error = batches.std(axis=0, ddof=1) / np.sqrt(40) + 1 / draws
    return np.abs((batches.mean(axis=0) - truth) / error).max()


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_the_draws_have_the_exact_posterior(rule):
    assert largest_z(rule) < 4


@pytest.mark.slow
def test_a_move_with_the_wrong_correction_for_the_number_of_links_fails(monkeypatch):
    assert largest_z(RULES["free"], "numpy", 400) < 4
    monkeypatch.setattr(np, "log1p", lambda x: -2 * np.log(1 + x))
    assert largest_z(RULES["free"], "numpy", 400) > 4


@pytest.mark.parametrize("candidates", [2, 11])
def test_both_engines_make_the_same_moves_from_the_same_seed(candidates):
    rule = np.full((TARGETS, candidates), FREE)
    rule[:, 0] = REQUIRED, FORBIDDEN
    # Each engine has a problem of its own, so that neither recalls what the other computed.
    problems, seen = {engine: make_problem(rule) for engine in ("numba", "numpy")}, set()
    forms = {engine: gibbs.first_forms(problem) for engine, problem in problems.items()}
    for seed in range(60):
        fast, plain = (
            gibbs.iterate(problems[engine], form, engine, np.random.default_rng(seed))
            for engine, form in forms.items()
        )
        np.testing.assert_array_equal(*forms.values())
        np.testing.assert_allclose(np.append(*fast), np.append(*plain), atol=1e-8)
        seen.add(forms["numba"].tobytes())
    assert len(seen) > 20


def test_gaps_do_not_weaken_an_edge(monkeypatch):
    rng = np.random.default_rng(0)
    innovations = rng.multivariate_normal([0, 0], np.linalg.inv([[1, -0.6], [-0.6, 1]]), 2000)
    innovations[::2, 1] = np.nan
    links, watched = make_problem([[FREE], [FREE]]), np.array([[1], [0]])
    setup = LaggedSetup(links, innovations, ModelSettings(), "numba", watched, 0 * watched)

    def strength():
        return whole_chain(setup, 0, 50, 100).traces["strength"][50:].mean()

    assert strength() == pytest.approx(0.6, abs=0.05)
    monkeypatch.setattr(Gaps, "draw", lambda *_: None)
    assert strength() < 0.5
