"""The compiled update of links. `links_numpy` gives the method and the arguments.

The base's Cholesky factor is computed once for each target. A candidate link only appends three
rows to it: the first gives the evidence for a constant link, and all three that for a seasonal one.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sstnet.model.dynamics import HARMONICS
from sstnet.model.kernels.links_numpy import FREE, REQUIRED
from sstnet.model.kernels.simd import compiled
from sstnet.model.linalg import Array, Indices


@compiled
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
    """Update every target's `form`, `links` and `own` in place, and return the innovations."""
    sites, windows, rows = predictors.shape
    starts, most, forms = np.searchsorted(month, np.arange(13)), normals.shape[1], len(log_odds)
    terms, sd = np.empty((most, 3), np.int64), np.empty(most)
    factor, whitened = np.empty((most, most)), np.empty(most)
    moments, weights = np.empty((sites, windows, 3)), np.empty((3, 3, 12))
    innovations, log_weights = np.empty((sites, rows)), np.empty(1 + sites * forms)
    for j in range(sites):
        size = _list_terms(j, form, link_sd, own_sd, terms, sd)
        _innovation(j, terms, size, links, own, response, predictors, starts, scale, innovations)
    for j in range(sites):
        _innovation(j, terms, 0, links, own, response, predictors, starts, scale, innovations)
        _moments(j, innovations, predictors, starts, scale, precision, forms // 2, moments)
        for a, b, m in np.ndindex(3, 3, 12):
            weights[a, b, m] = (
                HARMONICS[m, a] * HARMONICS[m, b] * precision[j, j] / scale[m, j] ** 2
            )

        active = np.flatnonzero(form[:, j])
        pick = int(uniforms[j, 0] * (len(active) + 1))
        taken, count = -1, len(active)
        if pick < len(active):
            taken, count = active[pick], count - 1
        fixed = taken >= 0 and rule[taken, j] == REQUIRED
        if taken >= 0:
            form[taken, j] = 0
        size = _list_terms(j, form, link_sd, own_sd, terms, sd)
        _append_rows(0, size, terms, sd, gram, weights, moments, factor, whitened)
        log_weights[:] = -1e300
        if not fixed:
            log_weights[0] = math.log1p(1 / (count + 1))
        for i in range(sites):
            if i == taken or (not fixed and rule[i, j] == FREE and form[i, j] == 0):
                for w in range(forms // 2):
                    _add_link(size, i, w, 3, link_sd[j], terms, sd)
                    evidence = _append_rows(
                        size, size + 1, terms, sd, gram, weights, moments, factor, whitened
                    )
                    log_weights[1 + i * forms + 2 * w] = evidence + log_odds[2 * w]
                    evidence += _append_rows(
                        size + 1, size + 3, terms, sd, gram, weights, moments, factor, whitened
                    )
                    log_weights[2 + i * forms + 2 * w] = evidence + log_odds[2 * w + 1]
        chosen = _draw(log_weights, uniforms[j, 1])
        if chosen > 0:
            form[(chosen - 1) // forms, j] = (chosen - 1) % forms + 1

        size = _list_terms(j, form, link_sd, own_sd, terms, sd)
        _append_rows(0, size, terms, sd, gram, weights, moments, factor, whitened)
        links[:, j] = 0
        for a in range(size - 1, -1, -1):
            value = (whitened[a] + normals[j, a]) / factor[a, a]
            for b in range(a):
                whitened[b] -= factor[a, b] * value
            if terms[a, 0] == j:
                own[j, terms[a, 1], terms[a, 2]] = value
            else:
                links[terms[a, 0], j, terms[a, 2]] = value
        _innovation(j, terms, size, links, own, response, predictors, starts, scale, innovations)
    return innovations.T


@compiled
def _list_terms(
    j: int, form: Indices, link_sd: Array, own_sd: Array, terms: Indices, sd: Array
) -> int:
    """List a target's terms as (source, window, harmonic) with their prior `sd`; count them."""
    size = 0
    for w, h in np.ndindex(own_sd.shape):
        if own_sd[w, h]:
            terms[size, 0], terms[size, 1], terms[size, 2], sd[size] = j, w, h, own_sd[w, h]
            size += 1
    for i in range(len(form)):
        if form[i, j]:
            harmonics = 1 if form[i, j] % 2 else 3
            _add_link(size, i, (form[i, j] - 1) // 2, harmonics, link_sd[j], terms, sd)
            size += harmonics
    return size


@compiled
def _add_link(
    at: int, source: int, window: int, harmonics: int, link_sd: Array, terms: Indices, sd: Array
) -> None:
    for h in range(harmonics):
        terms[at + h, 0], terms[at + h, 1], terms[at + h, 2] = source, window, h
        sd[at + h] = link_sd[h]


@compiled
def _append_rows(
    first: int,
    stop: int,
    terms: Indices,
    sd: Array,
    gram: Array,
    weights: Array,
    moments: Array,
    factor: Array,
    whitened: Array,
) -> float:
    """Extend the Cholesky factor by some terms, and return the log evidence that they add."""
    evidence = 0.0
    for a in range(first, stop):
        i, w, h = terms[a, 0], terms[a, 1], terms[a, 2]
        rest = moments[i, w, h]
        for b in range(a + 1):
            k, v, g, total = terms[b, 0], terms[b, 1], terms[b, 2], 0.0
            for m in range(12):
                total += gram[k, v, i, w, m] * weights[h, g, m]
            for c in range(b):
                total -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = total / factor[b, b]
                rest -= factor[a, b] * whitened[b]
            else:
                factor[a, a] = math.sqrt(total + 1 / sd[a] ** 2)
        whitened[a] = rest / factor[a, a]
        evidence += whitened[a] ** 2 / 2 - math.log(factor[a, a] * sd[a])
    return evidence


@compiled
def _innovation(
    j: int,
    terms: Indices,
    size: int,
    links: Array,
    own: Array,
    response: Array,
    predictors: Array,
    starts: Indices,
    scale: Array,
    innovations: Array,
) -> None:
    """Set a site's innovations to its scaled residuals from the first `size` terms."""
    for m in range(12):
        values = innovations[j, starts[m] : starts[m + 1]]
        for t in range(len(values)):
            values[t] = response[starts[m] + t, j] / scale[m, j]
        for a in range(size):
            i, w, h = terms[a, 0], terms[a, 1], terms[a, 2]
            slope = (own[j, w, h] if i == j else links[i, j, h]) * HARMONICS[m, h] / scale[m, j]
            predictor = predictors[i, w, starts[m] : starts[m + 1]]
            for t in range(len(values)):
                values[t] -= slope * predictor[t]


@compiled
def _moments(
    j: int,
    innovations: Array,
    predictors: Array,
    starts: Indices,
    scale: Array,
    precision: Array,
    link_windows: int,
    moments: Array,
) -> None:
    """Set the inner products of the target's weighted response with each term that it may have."""
    weighted = np.zeros(innovations.shape[1])
    for k in range(len(precision)):
        if precision[j, k]:
            for t in range(len(weighted)):
                weighted[t] += precision[j, k] * innovations[k, t]
    moments[:] = 0
    for i in range(len(predictors)):
        for w in range(predictors.shape[1] if i == j else link_windows):
            for m in range(12):
                predictor = predictors[i, w, starts[m] : starts[m + 1]]
                values, total = weighted[starts[m] : starts[m + 1]], 0.0
                for t in range(len(values)):
                    total += predictor[t] * values[t]
                for h in range(3):
                    moments[i, w, h] += total * HARMONICS[m, h] / scale[m, j]


@compiled
def _draw(log_weights: Array, uniform: float) -> int:
    """Draw an index in proportion to the weights, by inverting their cumulative sum."""
    sums = np.exp(log_weights - log_weights.max()).cumsum()
    return int(np.searchsorted(sums[:-1], uniform * sums[-1], side="right"))
