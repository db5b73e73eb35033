"""The published prior's compiled sweep. It has the paper's posterior, and costs O(q³).

It keeps Σ = Ω⁻¹. For column j, A is the inverse of Ω without row and column j (kept as zeros),
c = Sⱼⱼ + λ, β is the column off the diagonal and u = Aβ. Each entry's indicator is drawn with the
entry integrated out, then the entry; then the few, strongly correlated slab entries together.
At the end Σ = A + wwᵀ/γ, where w is u with -1 at j.

So each column changes Σ by two terms of rank one. These are deferred, and stored as `vectors` and
`factors`. If Σ fits in the processor's cache, the next column applies them in the same pass as its
draws. For a larger Σ, that pass only reads the lower triangle, and the terms of a whole panel of
columns are applied together by matrix products.

In the code, c is `weight`, β is `beta`, and u is `a_beta`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sstnet.model.kernels.dense import factorise, padded_inverse, product, solve_back
from sstnet.model.kernels.random import Stream, fill_normal, fill_uniform, new_stream
from sstnet.model.kernels.simd import (
    LANES,
    add_rows,
    add_scaled,
    aligned_empty,
    aligned_zeros,
    broadcast,
    compiled,
    inlined,
    load,
    load_tile,
    padded,
    store,
    store_tile,
    vector_log,
    zero_tile,
)
from sstnet.model.linalg import Array, aligned_copy, inverses

LARGE_ORDER = 1200
_PANEL, _STRIP = 24, 64  # columns in a panel, and rows of Σ in one matrix product
_ROWS = 8


def sweep(
    precision: Array,
    included: NDArray[np.uint8],
    probability: Array,
    scatter: Array,
    shape: float,
    spike_sd: float,
    slab_sd: float,
    rate: float,
    rng: np.random.Generator,
) -> Array:
    """Update the precision and indicators in place; return each block's (p, p) slab count."""
    # Σ is recomputed for each sweep, so that the rounding errors of its updates cannot build up.
    large = len(scatter) >= LARGE_ORDER
    _sweep(
        precision,
        _large_inverse(precision) if large else padded_inverse(precision),
        included,
        probability,
        scatter,
        rng.standard_gamma(shape, len(scatter)),
        float(spike_sd),
        float(slab_sd),
        float(rate),
        new_stream(rng),
        _PANEL if large else None,
    )
    return _mirror_and_count(included, len(probability))


def _large_inverse(precision: Array) -> Array:
    """`padded_inverse` by LAPACK, which is the faster for a large matrix."""
    square = np.eye(padded(len(precision)))
    square[: len(precision), : len(precision)] = precision
    return aligned_copy(inverses(square[None])[0][0]).T


@compiled
def _sweep(
    precision: Array,
    covariance: Array,
    included: NDArray[np.uint8],
    probability: Array,
    scatter: Array,
    gammas: Array,
    spike_sd: float,
    slab_sd: float,
    rate: float,
    stream: Stream,
    panel: int | None,
) -> None:
    """Update each column in turn. If `panel` is None, Numba leaves out the code for a large Σ."""
    large, most = panel is not None, 2
    if panel is not None:
        most = 2 * panel
    order, width = len(scatter), padded(len(scatter))
    size = order // len(probability)
    vectors, factors, terms = aligned_zeros(most, width), np.zeros(most), 1
    along, sums, work = np.zeros(most), np.zeros(LANES * LANES), aligned_zeros(9, width)
    diagonal, a_beta, prior_log_odds, changes = work[0], work[1], work[2], work[3]
    sd_if_spike, sd_if_slab, threshold, normal, offset = work[4], work[5], work[6], work[7], work[8]
    system = aligned_empty(width, width + LANES).ravel()
    in_slab = np.empty(order, np.uintp)  # unsigned, so Numba does not check for negatives
    for k in range(order):
        diagonal[k] = covariance[k, k]

    for j in range(order):
        beta, weight = precision[j], scatter[j, j] + rate
        if j % size == 0:
            for other, inclusion in enumerate(probability[j // size]):
                log_odds = np.log(inclusion / (1 - inclusion) * spike_sd / slab_sd)
                for k in range(other * size, (other + 1) * size):
                    prior_log_odds[k] = log_odds

        # The entries must be drawn in turn, since each changes u. Everything that does not depend
        # on u is computed first, for the whole column, in loops that run on vectors.
        pending, pending_weight, column = vectors[terms - 1], factors[terms - 1], vectors[terms]
        pending_scale = pending_weight * pending[j]
        for k in range(width):
            column[k] = covariance[j, k] + pending_scale * pending[k]
        for term in range(terms - 1):
            add_scaled(column, factors[term] * vectors[term, j], vectors[term])
        factors[terms] = column_weight = -1 / column[j]
        terms += 1
        for k in range(width):
            diagonal[k] += pending_weight * pending[k] ** 2 + column_weight * column[k] ** 2
            a_beta[k] = column_weight * column[k]
        fill_uniform(stream, threshold)
        fill_normal(stream, normal)
        # An entry's conditional standard deviation, under each value of its indicator.
        for k in range(width):
            sd_if_spike[k] = 1 / math.sqrt(weight * diagonal[k] + 1 / spike_sd**2)
            sd_if_slab[k] = 1 / math.sqrt(weight * diagonal[k] + 1 / slab_sd**2)
        # The slab's posterior log odds rise with h², where h is the entry's linear term. So the
        # Bernoulli draw, logit(uniform) < log odds, is solved for h²: the entry is in the slab if
        # h² exceeds a threshold. That keeps the logarithm out of the sequential loop below.
        for k in range(width):
            logit = vector_log(threshold[k] * sd_if_spike[k] / ((1 - threshold[k]) * sd_if_slab[k]))
            threshold[k] = (
                2 * (logit - prior_log_odds[k]) / (sd_if_slab[k] ** 2 - sd_if_spike[k] ** 2)
            )
        for k in range(order):
            offset[k] = weight * diagonal[k] * beta[k] - scatter[j, k]

        # Entries of β are drawn eight at a time. They affect one another only through Σ's diagonal
        # tile, and through the deferred terms, whose part in u is Σᵣ along[r]·vᵣ.
        terms, count, along[:] = terms if large else 0, 0, 0.0
        for top in range(0, width, LANES):
            pending_rows = pending_weight * broadcast(pending, top, 1)
            column_rows = column_weight * broadcast(column, top, 1)
            corner = top * width + top
            if large:  # by symmetry, the tiles on the left bring the earlier changes to u
                rows = zero_tile()
                for at in range(0, top, LANES):
                    rows = rows + load_tile(covariance, top * width + at, width) * load(changes, at)
                store_tile(sums, 0, LANES, rows)
                for lane in range(LANES * LANES):
                    a_beta[top + lane // LANES] += sums[lane]
            else:
                rows = load_tile(covariance, corner, width) + pending_rows * load(pending, top)
                store_tile(covariance, corner, width, rows + column_rows * load(column, top))
            for k in range(np.uintp(top), np.uintp(min(top + LANES, order))):
                changes[k] = 0.0
                if k == j:
                    continue
                linear = offset[k] - weight * a_beta[k]
                for term in range(terms):
                    linear -= weight * along[term] * vectors[term, k]
                sd, included[j, k] = sd_if_spike[k], 0
                if linear * linear > threshold[k]:
                    sd, included[j, k], in_slab[count] = sd_if_slab[k], 1, k
                    count += 1
                change = linear * (sd * sd) + (normal[k] * sd - beta[k])
                row = load(covariance, np.intp(k) * width + top)
                store(a_beta, top, load(a_beta, top) + change * row)
                for term in range(terms):
                    along[term] += change * factors[term] * vectors[term, k]
                changes[k] = change
                beta[k] += change
            row_changes = broadcast(changes, top, 1)
            for at in range(0, top if large else width, LANES):
                if at != top:
                    rows = load_tile(covariance, top * width + at, width)
                    if not large:
                        rows = rows + pending_rows * load(pending, at)
                        rows = rows + column_rows * load(column, at)
                        store_tile(covariance, top * width + at, width, rows)
                    store(a_beta, at, add_rows(load(a_beta, at), row_changes * rows))
        for term in range(terms):
            add_scaled(a_beta, along[term], vectors[term])

        # Slab entries are strongly correlated, so one-at-a-time draws alone would mix slowly.
        if count > 1:
            fill_normal(stream, normal[:count])
            matrix, slab = (covariance, vectors[:terms], factors[:terms]), in_slab[:count]
            _redraw_slab(slab, beta, a_beta, matrix, scatter[j], weight, slab_sd, normal, system)

        if panel is not None:  # noqa: SIM102  (Numba prunes only a plain test)
            if terms == most:
                _apply_terms(covariance, vectors, factors)
                terms = 0
        gamma = gammas[j] * 2 / weight
        beta[j] = quadratic = 0.0
        for k in range(order):
            quadratic += beta[k] * a_beta[k]
        beta[j] = gamma + quadratic
        for k in range(order):
            precision[k, j] = beta[k]
        for at in range(0, width, LANES):
            store(vectors, terms * width + at, load(a_beta, at))
        vectors[terms, j], factors[terms] = -1.0, 1 / gamma
        terms += 1


@compiled
def _apply_terms(covariance: Array, vectors: Array, factors: Array) -> None:
    """Add Σᵣ factors[r]·vᵣvᵣᵀ to the lower triangle, a strip at a time, and mirror it."""
    columns = np.ascontiguousarray(vectors.T)
    for top in range(0, len(covariance), _STRIP):
        stop = min(top + _STRIP, len(covariance))
        strip = (columns[top:stop] * factors) @ columns[:stop].T
        for row in range(top, stop):
            add_scaled(covariance[row], 1.0, strip[row - top])
        for row in range(top):
            for column in range(np.uintp(top), np.uintp(stop)):
                covariance[row, column] = covariance[column, row]


@inlined
def _redraw_slab(
    in_slab: NDArray[np.uintp],
    beta: Array,
    a_beta: Array,
    matrix: tuple[Array, Array, Array],
    scatter: Array,
    weight: float,
    slab_sd: float,
    change: Array,
    memory: Array,
) -> None:
    """Draw the slab entries jointly. On entry, `change` holds standard normal numbers.

    On these entries the change has precision cA + I/v₁², and linear term -(s + cu + β/v₁²). A is
    given as a matrix with the vectors and factors of its deferred terms.
    """
    covariance, vectors, factors = matrix
    terms = len(factors)
    count, rows, width = len(in_slab), padded(len(in_slab)), len(covariance)
    system = memory[: rows * (rows + LANES)].reshape(rows, rows + LANES)
    for at in range(0, system.size, LANES * LANES):
        store_tile(memory, at, LANES, zero_tile())
    for a in range(count):
        k = in_slab[a]
        for b in range(np.uintp(a), np.uintp(count)):
            system[a, b] = weight * covariance[k, in_slab[b]]
        system[a, a] += 1 / slab_sd**2
        system[a, rows] = -(scatter[k] + weight * a_beta[k] + beta[k] / slab_sd**2)
    if terms:
        gathered, scaled = aligned_zeros(terms, rows), aligned_zeros(terms, rows)
        for term in range(terms):
            for a in range(count):
                gathered[term, a] = vectors[term, in_slab[a]]
                scaled[term, a] = weight * factors[term] * gathered[term, a]
        for top in range(0, rows, LANES):
            for at in range(top, rows, LANES):
                place, step = top * (rows + LANES) + at, rows + LANES
                waiting = product(scaled, top, 1, rows, gathered, at, terms)
                store_tile(system, place, step, load_tile(system, place, step) + waiting)
    for a in range(count, rows):
        system[a, a] = 1.0
    factorise(system)
    for a in range(count):
        system[a, rows] += change[a]
    solve_back(system)
    for a in range(count):
        change[a] = system[a, rows]
        beta[in_slab[a]] += change[a]
    # A few rows at a time, since the processor can prefetch only a few rows at once.
    for first in range(0, count, _ROWS):
        for at in range(0, width, LANES):
            total = load(a_beta, at)
            for a in range(first, min(first + _ROWS, count)):
                total = total + change[a] * load(covariance, np.intp(in_slab[a]) * width + at)
            store(a_beta, at, total)
    for term in range(terms):
        along = 0.0
        for a in range(count):
            along += change[a] * vectors[term, in_slab[a]]
        add_scaled(a_beta, factors[term] * along, vectors[term])


@compiled
def _mirror_and_count(included: NDArray[np.uint8], locations: int) -> Array:
    """Make the indicators symmetric, and return the (p, p) number of slab entries in each block.

    Each entry was drawn with both of its columns. The later draw, below the diagonal, is kept.
    """
    order = len(included)
    size = order // locations
    for row in range(order):
        for column in range(row):
            included[column, row] = included[row, column]
    counts = np.zeros((locations, locations))
    totals = np.empty(order, np.int32)
    for source in range(locations):
        totals[:] = 0
        for row in range(source * size, (source + 1) * size):
            for column in range(order):
                totals[column] += included[row, column]
        for target in range(locations):
            for column in range(target * size, (target + 1) * size):
                counts[source, target] += totals[column]
    return counts
