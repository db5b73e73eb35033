"""The compiled update of links. `links_numpy` gives the method and the arguments.

The base's terms are eliminated from the normal equations, as in a Cholesky factorisation. What is
left of each candidate's own terms then gives its evidence in every form. Candidates are taken eight
at a time, in the lanes of a vector. A chain keeps coming back to the same few bases, so their
evidence is remembered. Every helper is inlined, or freshly compiled and cached code would round
differently.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sstnet.model.kernels.links_numpy import FREE, REQUIRED
from sstnet.model.kernels.simd import LANES, compiled, inlined, load, padded, store, vector_log
from sstnet.model.linalg import Array, Indices

_ONES = np.ones(LANES)
_NEGLIGIBLE = -30.0  # a log weight this far below the greatest is not worth its exponential


@compiled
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
    """Update every target's `form` in place; return the coefficients and the log evidence."""
    (sites, count), (forms, size), most = form.shape, form_sd.shape, moments.shape[1]
    coefficients, total = np.zeros((sites, most)), 0.0
    terms, pivots, whitened = np.empty(most, np.int64), np.empty(most), np.empty(most)
    # The last vector of candidates may run past them, into values that are computed but not used.
    rows, blocks = np.zeros((most, most + LANES)), np.zeros((size + 1, size, padded(count)))
    given, work = np.empty((size + 1, size, LANES)), np.empty((size + 1, size, LANES))
    sums, places, active = np.empty((2, LANES)), np.empty(size + 1, np.int64), form[0].copy()
    log_weights = np.empty(1 + (forms - 1) * count)
    for j in range(sites):
        regression, gathered = (form[j], form_sd, gram[j], moments[j]), False
        for move in range(uniforms.shape[1]):
            links = 0
            for c in range(count):
                if form[j, c]:
                    active[links], links = c, links + 1
            pick, taken = int(uniforms[j, move, 0] * (links + 1)), -1
            if pick < links:
                taken, links = active[pick], links - 1
                form[j, taken] = 0
            fixed = taken >= 0 and rule[j, taken] == REQUIRED
            slot = _slot(form[j], len(bases[j]))
            evidence = evidences[j, slot]
            if not _recall(form[j], bases[j, slot]):
                if not gathered:
                    _diagonal_blocks(gram[j], moments[j], count, blocks)
                    gathered = True
                used, explained, _ = _eliminate(regression, terms, pivots, whitened, rows)
                for first in range(0, count, LANES):
                    _condition(blocks, rows, whitened, used, count, first, given)
                    for f in range(1, forms):
                        _factorise(given, form_sd[f], places, work, sums)
                        _log_factors(sums, squares[j] - explained, freedom[j])
                        for c in range(first, min(first + LANES, count)):
                            evidence[f - 1, c] = sums[0, c - first]

            log_weights[0] = -1e300 if fixed else math.log1p(1 / (links + 1))
            for c in range(count):
                free = c == taken or (not fixed and rule[j, c] == FREE and not form[j, c])
                for f in range(forms - 1):
                    log_weights[1 + f * count + c] = (
                        log_odds[f] + evidence[f, c] if free else -1e300
                    )
            chosen = _draw(log_weights, uniforms[j, move, 1])
            if chosen > 0:
                form[j, (chosen - 1) % count] = 1 + (chosen - 1) // count

        used, explained, log_determinant = _eliminate(regression, terms, pivots, whitened, rows)
        total -= (log_determinant + freedom[j] * math.log(1 - explained / squares[j])) / 2
        spread = math.sqrt((squares[j] - explained) / chi_squares[j])
        for a in range(used - 1, -1, -1):
            value = whitened[a] + spread * normals[j, a]
            for b in range(a + 1, used):
                value -= rows[a, terms[b]] * coefficients[j, terms[b]]
            coefficients[j, terms[a]] = value / pivots[a]
    return coefficients.reshape(sites, size, count), total


@inlined
def _slot(base: Indices, slots: int) -> int:
    """Hash a base's forms to one of the slots."""
    number = 0
    for form in base:
        number = (number * 31 + form) % 1_000_003
    return number % slots


@inlined
def _recall(base: Indices, stored: Indices) -> bool:
    """Return whether a slot held this base, and give the slot to it."""
    same = True
    for c in range(len(base)):
        same &= stored[c] == base[c]
        stored[c] = base[c]
    return same


@inlined
def _log_factors(sums: Array, left: float, freedom: float) -> None:
    """Turn the first row of `_factorise`'s sums into log Bayes factors, of the squares `left`."""
    for lane in range(LANES):
        share = max(1 - sums[1, lane] / left, 1e-300)
        sums[0, lane] = -(vector_log(sums[0, lane]) + freedom * vector_log(share)) / 2


@inlined
def _diagonal_blocks(gram: Array, moments: Array, count: int, blocks: Array) -> None:
    """Gather the (T + 1, T, C) inner products of each candidate's terms, and then its moments."""
    size = blocks.shape[1]
    for t in range(size):
        for c in range(count):
            blocks[size, t, c] = moments[t * count + c]
            for u in range(t + 1):
                blocks[t, u, c] = gram[t * count + c, u * count + c]


@inlined
def _eliminate(
    regression: tuple[Indices, Array, Array, Array],
    terms: Indices,
    pivots: Array,
    whitened: Array,
    rows: Array,
) -> tuple[int, float, float]:
    """Factorise the posterior precision of the present links' terms as L Lᵀ.

    `pivots` is L's diagonal, `rows` is L⁻¹ times those terms' rows of the Gram matrix, and
    `whitened` is L⁻¹ times their moments. Returns the number of terms, the sum of squares that they
    explain, and the log determinant of their posterior precision over that of their prior.
    """
    form, form_sd, gram, moments = regression
    used, explained, log_determinant = 0, 0.0, 0.0
    for t in range(form_sd.shape[1]):
        for c in range(len(form)):
            sd = form_sd[form[c], t]
            if sd == 0:
                continue
            term = terms[used] = t * len(form) + c
            rest = moments[term]
            for k in range(len(moments)):
                rows[used, k] = gram[term, k]
            for b in range(used):
                share = rows[b, term]
                rest -= share * whitened[b]
                for k in range(len(moments)):
                    rows[used, k] -= share * rows[b, k]
            pivot = pivots[used] = math.sqrt(rows[used, term] + 1 / sd**2)
            for k in range(len(moments)):
                rows[used, k] /= pivot
            whitened[used] = rest / pivot
            explained += whitened[used] ** 2
            log_determinant += 2 * math.log(pivot * sd)
            used += 1
    return used, explained, log_determinant


@inlined
def _condition(
    blocks: Array, rows: Array, whitened: Array, used: int, count: int, first: int, given: Array
) -> None:
    """Integrate the base's terms out of the blocks of eight candidates: a Schur complement."""
    width, length = blocks.shape[2], rows.shape[1]
    for t in range(blocks.shape[1]):
        for u in range(t + 1):
            value = load(blocks, (t * blocks.shape[1] + u) * width + first)
            for a in range(used):
                start = a * length + first
                value = value - load(rows, start + t * count) * load(rows, start + u * count)
            store(given, (t * given.shape[1] + u) * LANES, value)
        value = load(blocks, (blocks.shape[1] ** 2 + t) * width + first)
        for a in range(used):
            value = value - whitened[a] * load(rows, a * length + first + t * count)
        store(given, (given.shape[1] ** 2 + t) * LANES, value)


@inlined
def _factorise(given: Array, sd: Array, places: Indices, work: Array, sums: Array) -> None:
    """Factorise eight candidates' posterior precisions in one form, by Gaussian elimination.

    `sums` gets their determinants over the prior's, and the sums of squares that they explain.
    """
    size, used = len(sd), 0
    for t in range(size):
        if sd[t]:
            places[used], used = t, used + 1
    places[used] = size  # the moments are one more row
    for a in range(used + 1):
        for b in range(min(a + 1, used)):
            store(work, (a * size + b) * LANES, load(given, (places[a] * size + places[b]) * LANES))
    determinant, explained = load(_ONES, 0), 0.0 * load(_ONES, 0)
    for a in range(used):
        variance = sd[places[a]] ** 2
        pivot = 1 / variance + load(work, (a * size + a) * LANES)
        determinant, inverse = determinant * (variance * pivot), 1.0 / pivot
        for b in range(a + 1, used + 1):
            share = load(work, (b * size + a) * LANES) * inverse
            for d in range(a + 1, min(b + 1, used)):
                place = (b * size + d) * LANES
                store(work, place, load(work, place) - share * load(work, (d * size + a) * LANES))
        moment = load(work, (used * size + a) * LANES)
        explained = explained + moment * moment * inverse
    store(sums, 0, determinant)
    store(sums, LANES, explained)


@inlined
def _draw(log_weights: Array, uniform: float) -> int:
    """Draw an index in proportion to the weights, which are overwritten by their running sums."""
    greatest, total = log_weights.max(), 0.0
    for k in range(len(log_weights)):
        if log_weights[k] - greatest > _NEGLIGIBLE:
            total += math.exp(log_weights[k] - greatest)
        log_weights[k] = total
    return int(np.searchsorted(log_weights[:-1], uniform * total, side="right"))
