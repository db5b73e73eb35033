"""The lagged variant's update of each site's links and coefficients.

Given the precision matrix and the other sites' innovations, a target's equation is an ordinary
weighted regression with normal priors, so all its coefficients can be integrated out.

One move adds, drops, swaps or alters a link. With n links, choose uniformly among n + 1 options:
take one of them away, or none. Call the rest the base. Then draw from the base alone and every way
of adding one link to it, in proportion to its posterior probability times the chance that it would
have led to this base. That is a Gibbs update with the base as an auxiliary variable.

A link's *form* is 0 for none, 1 + 2w for a constant link from window w, and 2 + 2w for a seasonal
one. Arrays of pairs are (source, target).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.special import softmax

from sstnet.model.dynamics import HARMONICS
from sstnet.model.linalg import Array, Indices

FORBIDDEN, FREE, REQUIRED = 0, 1, 2
Term = tuple[int, int, int, float]  # source, window, harmonic and the prior's standard deviation


def sweep(
    form: Indices,
    links: Array,
    own: Array,
    response: Array,
    predictors: Array,
    gram: Array,
    month: Indices,
    scale: Array,
    precision: Array,
    rule: NDArray[np.int8],
    log_odds: Array,
    link_sd: Array,
    own_sd: Array,
    uniforms: Array,
    normals: Array,
) -> Array:
    """Update every target's `form`, `links` and `own` in place, and return the (N, p) innovations.

    Parameters
    ----------
    form : (p, p)
    links : (p, p, 3)
    own : (p, K, 3)
        The coefficients of the links and of each site's own K windows, by harmonic.
    response : (N, p)
    predictors : (p, K, N)
    gram : (K p, 12, K p)
        The predictors' inner products within each month. Window w of site i is number w p + i.
    month : (N,)
        In rising order.
    scale : (12, p)
        Divides a residual to give an innovation.
    rule : (p, p)
        `FORBIDDEN`, `FREE` or `REQUIRED`.
    log_odds
        The prior log odds of each form from 1 on, against no link.
    link_sd : (p, 3)
    own_sd : (K, 3)
        The prior standard deviations, by target or window. A term with 0 is left out.
    uniforms : (p, moves, 2)
    normals : (p, 3 (K + p))
        Each target's random numbers.
    """
    waves, row_scale, sites = HARMONICS[month], scale[month], range(len(form))

    def terms_of(j: int) -> list[Term]:
        terms = [(j, w, h, sd) for (w, h), sd in np.ndenumerate(own_sd) if sd]
        return terms + [x for i in sites for x in _link_terms(i, form[i, j], link_sd[j])]

    def innovation(j: int) -> Array:
        mean = sum(
            predictors[i, w] * waves[:, h] * (own[j, w, h] if i == j else links[i, j, h])
            for i, w, h, _ in terms_of(j)
        )
        return (response[:, j] - mean) / row_scale[:, j]

    innovations = np.column_stack([innovation(j) for j in sites])
    for j in sites:
        innovations[:, j] = response[:, j] / row_scale[:, j]
        moments = predictors @ (waves * (innovations @ precision[j] / row_scale[:, j])[:, None])
        regression = gram, precision[j, j] / scale[:, j] ** 2, moments

        for pick, draw in uniforms[j]:
            active = np.flatnonzero(form[:, j])
            taken = active[int(pick * (len(active) + 1)) :][:1]
            form[taken, j] = 0
            fixed, count = (rule[taken, j] == REQUIRED).any(), len(active) - len(taken)
            free = taken if fixed else np.flatnonzero((rule[:, j] == FREE) & (form[:, j] == 0))
            options = [(i, f) for i in free for f in range(1, len(log_odds) + 1)]
            base = terms_of(j)
            alone = (
                -np.inf if fixed else _log_evidence(base, *regression) + np.log1p(1 / (count + 1))
            )
            added = [
                _log_evidence(base + _link_terms(i, f, link_sd[j]), *regression) + log_odds[f - 1]
                for i, f in options
            ]
            chosen = np.searchsorted(softmax([alone, *added]).cumsum()[:-1], draw, "right")
            if chosen:
                source, form[source, j] = options[chosen - 1]

        terms = terms_of(j)
        factor, whitened = _posterior(terms, *regression)
        drawn = solve_triangular(factor.T, whitened + normals[j, : len(terms)])
        links[:, j] = 0
        for (i, w, h, _), value in zip(terms, drawn, strict=True):
            (own[j, w] if i == j else links[i, j])[h] = value
        innovations[:, j] = innovation(j)
    return innovations


def _link_terms(source: int, form: int, sd: Array) -> list[Term]:
    harmonics = range(0 if form == 0 else 1 if form % 2 else 3)
    return [(source, (form - 1) // 2, h, sd[h]) for h in harmonics]


def _posterior(
    terms: list[Term], gram: Array, weights: Array, moments: Array
) -> tuple[Array, Array]:
    """Return the Cholesky factor L of the coefficients' posterior precision, and Lᵀ·their mean."""
    i, w, h, sd = map(np.array, zip(*terms, strict=True))
    waves = HARMONICS.T[h]
    columns = w * len(moments) + i
    products = (gram[columns[:, None], :, columns] * waves[:, None] * waves) @ weights
    factor = np.linalg.cholesky(products + np.diag(sd**-2.0))
    return factor, solve_triangular(factor, moments[i, w, h], lower=True, check_finite=False)


def _log_evidence(terms: list[Term], gram: Array, weights: Array, moments: Array) -> float:
    """Return the log marginal likelihood of a regression on these terms, up to a constant."""
    factor, whitened = _posterior(terms, gram, weights, moments)
    return whitened @ whitened / 2 - np.log(factor.diagonal() * [x[3] for x in terms]).sum()
