"""The compiled update of links. `links_numpy` gives the method and the arguments.

A candidate link appends three rows to the base's Cholesky factor: the first gives the evidence for
a constant link, and all three that for a seasonal one. Those rows are computed for all candidates
at once, in loops that the compiler vectorises. Their part for the own terms serves every move.
Every helper is inlined, or freshly compiled and cached code would round differently.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sstnet.model.dynamics import HARMONICS
from sstnet.model.kernels.links_numpy import FREE, REQUIRED
from sstnet.model.kernels.simd import compiled, inlined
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
    candidates, own_terms = sites * forms // 2, np.count_nonzero(own_sd)
    cross, given_own = np.empty((most, 3, candidates)), np.empty((9, candidates))
    diagonal = np.empty((12, candidates))
    for m, c in np.ndindex(12, candidates):
        diagonal[m, c] = gram[c, m, c]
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

        first = 0
        for move in range(uniforms.shape[1]):
            active = np.flatnonzero(form[:, j])
            pick = int(uniforms[j, move, 0] * (len(active) + 1))
            taken, count = -1, len(active)
            if pick < len(active):
                taken, count = active[pick], count - 1
                form[taken, j] = 0
            fixed = taken >= 0 and rule[taken, j] == REQUIRED
            size = _list_terms(j, form, link_sd, own_sd, terms, sd)
            _append_rows(first, size, terms, sd, gram, weights, moments, factor, whitened)
            _candidate_rows(first, size, terms, gram, weights, factor, sites, cross)
            if move == 0:
                first = int(own_terms)
                _start_candidates(diagonal, weights, moments, link_sd[j], given_own)
                _condition(0, first, cross, whitened, given_own)
            given_base = given_own.copy()
            _condition(first, size, cross, whitened, given_base)

            log_weights[:] = -1e300
            if not fixed:
                log_weights[0] = math.log1p(1 / (count + 1))
            for i in range(sites):
                if i == taken or (not fixed and rule[i, j] == FREE and form[i, j] == 0):
                    for w in range(forms // 2):
                        constant, seasonal = _evidence(given_base, w * sites + i, link_sd[j])
                        log_weights[1 + i * forms + 2 * w] = constant + log_odds[2 * w]
                        log_weights[2 + i * forms + 2 * w] = seasonal + log_odds[2 * w + 1]
            chosen = _draw(log_weights, uniforms[j, move, 1])
            if chosen > 0:
                form[(chosen - 1) // forms, j] = (chosen - 1) % forms + 1

        size = _list_terms(j, form, link_sd, own_sd, terms, sd)
        _append_rows(first, size, terms, sd, gram, weights, moments, factor, whitened)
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


@inlined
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
        for h in range(0 if form[i, j] == 0 else 1 if form[i, j] % 2 else 3):
            terms[size, 0], terms[size, 1], terms[size, 2] = i, (form[i, j] - 1) // 2, h
            sd[size] = link_sd[j, h]
            size += 1
    return size


@inlined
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
) -> None:
    """Extend the Cholesky factor L of the posterior precision, and Lᵀ·mean, by some terms."""
    for a in range(first, stop):
        i, w, h = terms[a, 0], terms[a, 1], terms[a, 2]
        rest = moments[i, w, h]
        for b in range(a + 1):
            k, v, g, total = terms[b, 0], terms[b, 1], terms[b, 2], 0.0
            for m in range(12):
                total += gram[v * len(moments) + k, m, w * len(moments) + i] * weights[h, g, m]
            for c in range(b):
                total -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = total / factor[b, b]
                rest -= factor[a, b] * whitened[b]
            else:
                factor[a, a] = math.sqrt(total + 1 / sd[a] ** 2)
        whitened[a] = rest / factor[a, a]


@inlined
def _candidate_rows(
    first: int,
    stop: int,
    terms: Indices,
    gram: Array,
    weights: Array,
    factor: Array,
    sites: int,
    cross: Array,
) -> None:
    """Set cross[a, h, c]: column a of the factor's row for harmonic h of candidate c."""
    for a in range(first, stop):
        products = gram[terms[a, 1] * sites + terms[a, 0]]
        for h in range(3):
            row = cross[a, h]
            row[:] = 0
            for m in range(12):
                _add(row, weights[terms[a, 2], h, m] / factor[a, a], products[m])
            for b in range(a):
                _add(row, -factor[a, b] / factor[a, a], cross[b, h])


@inlined
def _start_candidates(
    diagonal: Array, weights: Array, moments: Array, sd: Array, summary: Array
) -> None:
    """Set each candidate's `summary` as if it were the only term.

    Its nine rows are the lower triangle of the 3 × 3 posterior precision, and then the moments.
    """
    summary[:] = 0
    for h in range(3):
        for g in range(h + 1):
            for m in range(12):
                _add(summary[h * (h + 1) // 2 + g], weights[h, g, m], diagonal[m])
        for c in range(summary.shape[1]):
            summary[h * (h + 3) // 2, c] += 1 / sd[h] ** 2
            summary[6 + h, c] = moments[c % len(moments), c // len(moments), h]


@inlined
def _condition(first: int, stop: int, cross: Array, whitened: Array, summary: Array) -> None:
    """Integrate some of the base's terms out of each candidate's summary: a Schur complement."""
    for a in range(first, stop):
        for h in range(3):
            _add(summary[6 + h], -whitened[a], cross[a, h])
            for g in range(h + 1):
                row, left, right = summary[h * (h + 1) // 2 + g], cross[a, h], cross[a, g]
                for c in range(len(row)):
                    row[c] -= left[c] * right[c]


@inlined
def _evidence(summary: Array, c: int, sd: Array) -> tuple[float, float]:
    """Return a candidate's log Bayes factors as a constant and a seasonal link, through LDLᵀ."""
    d0, r0 = summary[0, c], summary[6, c]
    l1, l2 = summary[1, c] / d0, summary[3, c] / d0
    d1, r1 = summary[2, c] - l1 * l1 * d0, summary[7, c] - l1 * r0
    l3 = (summary[4, c] - l1 * l2 * d0) / d1
    d2, r2 = summary[5, c] - l2 * l2 * d0 - l3 * l3 * d1, summary[8, c] - l2 * r0 - l3 * r1
    constant = (r0 * r0 / d0 - math.log(d0 * sd[0] ** 2)) / 2
    more = r1 * r1 / d1 + r2 * r2 / d2 - math.log(d1 * d2 * (sd[1] * sd[2]) ** 2)
    return constant, constant + more / 2


@inlined
def _add(total: Array, weight: float, values: Array) -> None:
    for c in range(len(total)):
        total[c] += weight * values[c]


@inlined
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


@inlined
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


@inlined
def _draw(log_weights: Array, uniform: float) -> int:
    """Draw an index in proportion to the weights, by inverting their cumulative sum."""
    sums = np.exp(log_weights - log_weights.max()).cumsum()
    return int(np.searchsorted(sums[:-1], uniform * sums[-1], side="right"))
