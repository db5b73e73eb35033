"""The lagged variant's update of each target's links.

A target's equation is a weighted regression with a conjugate prior, so its coefficients and its
variance can be integrated out. It has C candidate sources, with T terms each: one for every window
and harmonic. A link's *form* says which of those terms it has, and 0 stands for no link.

One move adds, drops, swaps or alters a link. With n links, choose uniformly among n + 1 options:
take one of them away, or none. Call the rest the base. Then draw from the base alone and every way
of adding one link to it, in proportion to its posterior probability times the chance that it would
have led to this base. That is a Gibbs update with the base as an auxiliary variable.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.special import softmax

from sstnet.model.linalg import Array, Indices

FORBIDDEN, FREE, REQUIRED = 0, 1, 2


def sweep(
    form: Indices,
    gram: Array,
    moments: Array,
    squares: Array,
    freedom: Array,
    rule: NDArray[np.int8],
    form_sd: Array,
    log_odds: Array,
    uniforms: Array,
    normals: Array,
    chi_squares: Array,
    bases: Indices,
    evidences: Array,
) -> tuple[Array, float]:
    """Update every target's `form` in place, and draw the coefficients of its links.

    Parameters
    ----------
    form : (p, C)
    gram : (p, T C, T C)
    moments : (p, T C)
    squares, freedom : (p,)
        Each target's inner products of the terms and the response, and its degrees of freedom,
        given its own past. Term t of candidate c is number t C + c.
    rule : (p, C)
        `FORBIDDEN`, `FREE` or `REQUIRED`.
    form_sd : (1 + F, T)
        The prior standard deviations of a form's terms, over that of the forcing. 0 leaves one out.
    log_odds : (F,)
        The prior log odds of each form from 1 on, against no link.
    uniforms : (p, moves, 2)
    normals : (p, T C)
    chi_squares : (p,)
        Each target's random numbers.
    bases : (p, slots, C)
    evidences : (p, slots, F, C)
        Remembered bases, and each link's evidence given them. They change no draw.

    Returns
    -------
    coefficients : (p, T, C)
    log_evidence
        The sum of the targets' log Bayes factors, against no links.
    """
    coefficients, total = np.zeros(moments.shape), 0.0
    for j, forms in enumerate(form):
        regression = gram[j], moments[j], squares[j], freedom[j]
        for pick, draw in uniforms[j]:
            active = np.flatnonzero(forms)
            taken = active[int(pick * (len(active) + 1)) :][:1]
            forms[taken] = 0
            fixed, count = (rule[j, taken] == REQUIRED).any(), len(active) - len(taken)
            free = taken if fixed else np.flatnonzero((rule[j] == FREE) & (forms == 0))
            slot = hash(tuple(forms.tolist())) % len(bases[j])
            if (bases[j, slot] != forms).any():
                bases[j, slot] = forms
                evidences[j, slot] = _link_evidences(forms, rule[j], form_sd, regression)
            alone = np.log1p(1 / (count + 1))
            added = np.full((len(log_odds), len(forms)), -np.inf)
            added[:, free] = evidences[j, slot][:, free] + log_odds[:, None]
            weights = softmax(np.r_[-np.inf if fixed else alone, added.ravel()])
            if chosen := np.searchsorted(weights.cumsum()[:-1], draw, "right"):
                forms[(chosen - 1) % len(forms)] = 1 + (chosen - 1) // len(forms)

        sd = form_sd[forms].T.ravel()
        if len(terms := np.flatnonzero(sd)):
            factor = np.linalg.cholesky(gram[j][np.ix_(terms, terms)] + np.diag(sd[terms] ** -2.0))
            whitened = solve_triangular(factor, moments[j, terms], lower=True)
            spread = np.sqrt((squares[j] - whitened @ whitened) / chi_squares[j])
            whitened += spread * normals[j, : len(terms)]
            coefficients[j, terms] = solve_triangular(factor.T, whitened)
            total += _log_evidence(sd[None], *regression)[0]
    return coefficients.reshape(len(form), form_sd.shape[1], -1), total


def _link_evidences(
    forms: Indices,
    rule: NDArray[np.int8],
    form_sd: Array,
    regression: tuple[Array, Array, float, float],
) -> Array:
    """Return the (F, C) log Bayes factors for adding each allowed link to a base, in each form."""
    base, absent = form_sd[forms].T.ravel(), (forms == 0) & (rule != FORBIDDEN)
    evidences = np.zeros((len(form_sd) - 1, len(forms)))
    for number, sd in enumerate(form_sd[1:] if absent.any() else ()):
        options = base + np.kron(sd, np.eye(len(forms))[absent])
        evidences[number, absent] = _log_evidence(options, *regression)
    return evidences - _log_evidence(base[None], *regression)


def _log_evidence(sd: Array, gram: Array, moments: Array, squares: float, freedom: float) -> Array:
    """Return the log Bayes factor, against no links, of each row of prior standard deviations.

    All rows must have equally many terms.
    """
    terms = np.nonzero(sd)[1].reshape(len(sd), -1)
    sd = np.take_along_axis(sd, terms, 1)
    precision = gram[terms[..., None], terms[:, None]] * sd[..., None] * sd[:, None]
    precision += np.eye(terms.shape[1])
    scaled = (sd * moments[terms])[..., None]
    explained = (scaled * np.linalg.solve(precision, scaled)).sum(axis=(1, 2))
    return -(np.linalg.slogdet(precision)[1] + freedom * np.log(1 - explained / squares)) / 2
