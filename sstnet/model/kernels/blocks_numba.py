"""The local prior's compiled sweep. `blocks_numpy` states the algebra and the letters.

Here a location's K columns are held as padded rows, turned into the eigenvectors V of C. The
update of Σ that ends one location and the one that begins the next share one pass.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sstnet.model.kernels.dense import padded_inverse, product
from sstnet.model.kernels.random import Stream, fill_normal, new_stream, uniform
from sstnet.model.kernels.simd import (
    LANES,
    aligned_empty,
    aligned_zeros,
    compiled,
    inlined,
    load,
    load_tile,
    padded,
    store,
    store_tile,
    vector_log,
)
from sstnet.model.kernels.small import combine, eigen_many, lower_inverse_root
from sstnet.model.linalg import Array

_LONGEST_PRODUCT = 32  # of shrinkage factors; a longer one could underflow
_NEGLIGIBLE_LOG = -40.0  # a relative weight below this is lost in rounding


def sweep(
    precision: Array,
    included: NDArray[np.uint8],
    probability: Array,
    scatter: Array,
    freedom: float,
    slabs: Array,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Update the precision and indicators in place. `slabs` holds the rows (sd of b, sd of E)."""
    locations = len(included)
    size = len(scatter) // locations
    _sweep(
        precision,
        included,
        scatter,
        rng.chisquare(freedom - np.arange(size), (locations, size)),
        probability,
        slabs,
        float(rate),
        new_stream(rng),
    )


@compiled
def _sweep(
    precision: Array,
    included: NDArray[np.uint8],
    scatter: Array,
    chi_squares: Array,
    probability: Array,
    spreads: Array,
    rate: float,
    stream: Stream,
) -> None:
    order, width, (locations, size) = len(scatter), padded(len(scatter)), chi_squares.shape
    matrix = padded_inverse(precision)
    roots = aligned_zeros(2 * size, width)  # Σ gains RᵀR for the first half, and loses the second
    raw, beta = aligned_zeros(size, width), aligned_zeros(size, width)
    pulled, data = aligned_zeros(size, width), aligned_zeros(size, width)
    weights, rights = _eigen_of_blocks(scatter, locations, size)
    slabs = aligned_zeros(3, padded(len(spreads)))
    slabs[2] = -np.inf
    for slab in range(len(spreads)):
        slabs[0, slab], slabs[1, slab] = spreads[slab, 0] ** 2, spreads[slab, 1] ** 2
        slabs[2, slab] = np.log(probability[slab + 1] / probability[0])

    for j in range(locations):
        first = j * size
        back, values = np.empty((size, size)), np.empty(size)  # V, and C's eigenvalues
        for a in range(size):
            values[a] = max(weights[a, a, j], 0.0) + rate
            for b in range(size):
                back[a, b] = rights[a, b, j]
        turn = back.T.copy()

        # From Σ's rows for j: the update that turns Σ into A, and U = AB = -Σ₋ⱼ,ⱼ Σⱼⱼ⁻¹.
        combine(roots[:size, first : first + size].T.copy(), roots[:size], raw)
        for a in range(size):
            for i in range(width):
                raw[a, i] += matrix[first + a, i]
        root = lower_inverse_root(raw[:, first : first + size].copy())
        combine(root, raw, roots[size:])
        combine(-(turn @ root.T.copy()), roots[size:], pulled)
        _update_covariance(matrix, roots)

        _turned_rows(scatter, first, turn, raw, data)
        _turned_rows(precision, first, turn, raw, beta)
        _draw_pairs(j, included, beta, pulled, data, matrix, back, values, slabs, stream)

        # Γ = GGᵀ in V's coordinates, by Bartlett's decomposition.
        factor = np.empty((size, size))
        fill_normal(stream, factor.ravel())
        for a in range(size):
            factor[a, a] = math.sqrt(chi_squares[j, a])
            for b in range(size):
                factor[a, b] = factor[a, b] / math.sqrt(values[a]) if b <= a else 0.0
                beta[a, first + b], pulled[a, first + b] = 0.0, -turn[a, b]
        gamma = factor @ factor.T
        own = back @ (gamma + beta @ pulled.T) @ turn
        combine(back, beta, raw)
        for a in range(size):
            for i in range(order):
                precision[first + a, i] = raw[a, i]
        for i in range(order):
            for a in range(size):
                precision[i, first + a] = raw[a, i]
        for a in range(size):
            for b in range(size):
                precision[first + a, first + b] = (own[a, b] + own[b, a]) / 2
        combine(lower_inverse_root(gamma), pulled, roots[:size])


@compiled
def _turned_rows(matrix: Array, first: int, turn: Array, work: Array, out: Array) -> None:
    for a in range(len(turn)):
        for i in range(len(matrix)):
            work[a, i] = matrix[first + a, i]
    combine(turn, work, out)


@compiled
def _eigen_of_blocks(matrix: Array, locations: int, size: int) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of each diagonal block, laid out as by `eigen_many`."""
    count = padded(locations)
    values = aligned_zeros(size * size, count).reshape(size, size, count)
    vectors = aligned_zeros(size * size, count).reshape(size, size, count)
    for k in range(locations):
        for a in range(size):
            for b in range(a, size):
                values[a, b, k] = matrix[k * size + a, k * size + b]
    eigen_many(values, vectors)
    return values, vectors


@compiled
def _update_covariance(matrix: Array, roots: Array) -> None:
    """Apply both low-rank updates in one pass."""
    width, half = len(matrix), len(roots) // 2
    signed = roots.copy()
    signed[half:] *= -1
    for top in range(0, width, LANES):
        for at in range(0, width, LANES):
            change = product(signed, top, 1, width, roots, at, 2 * half)
            store_tile(
                matrix, top * width + at, width, load_tile(matrix, top * width + at, width) + change
            )


@compiled
def _draw_pairs(
    j: int,
    included: NDArray[np.uint8],
    beta: Array,
    pulled: Array,
    data: Array,
    matrix: Array,
    right: Array,
    right_values: Array,
    slabs: Array,
    stream: Stream,
) -> None:
    """Draw each of j's blocks with its indicator. `beta`, `pulled`, `data`: (BV)ᵀ, (UV)ᵀ, (SV)ᵀ."""
    size, width, locations = len(right), len(matrix), len(included)
    left_values, lefts = _eigen_of_blocks(matrix, locations, size)
    linear, curvature = np.empty(size * size), np.empty(size * size)
    identity, drawn = np.empty(size * size), np.empty(size * size + 1)
    left, sums = np.empty((size, size)), aligned_empty(5, slabs.shape[1])

    for k in range(locations):
        if k == j:
            continue
        first, was_zero = np.uintp(k * size), included[j, k] == 0
        for a in range(size):
            for e in range(size):
                left[a, e] = lefts[a, e, k]
        for m in range(size):
            for e in range(size):
                pull = old = aligned = 0.0
                for a in range(size):
                    place = first + np.uintp(a)
                    pull += left[a, e] * (data[m, place] + right_values[m] * pulled[m, place])
                    old += left[a, e] * beta[m, place]
                    aligned += left[a, e] * right[a, m]
                i = np.uintp(m * size + e)
                curvature[i] = max(left_values[e, e, k], 0.0) * right_values[m]
                linear[i], identity[i] = curvature[i] * old - pull, aligned

        slab = _draw_block(linear, curvature, identity, slabs, sums, drawn, stream)
        if slab == 0 and was_zero:
            continue
        included[j, k] = included[k, j] = slab
        for m in range(size):
            for a in range(size):
                value = 0.0
                for e in range(size if slab else 0):
                    value += left[a, e] * drawn[m * size + e]
                row = k * size + a
                change, beta[m, row] = value - beta[m, row], value
                for at in range(0, width, LANES):
                    moved = change * load(matrix, row * width + at)
                    store(pulled, m * width + at, load(pulled, m * width + at) + moved)


@inlined
def _draw_block(
    linear: Array,
    curvature: Array,
    identity: Array,
    slabs: Array,
    sums: Array,
    drawn: Array,
    stream: Stream,
) -> int:
    """Draw an indicator, and unless it is 0 put the block's entries in `drawn`.

    `slabs` has a lane for each slab, and rows for the variances of b and of E and for the log
    prior odds against zero.
    """
    entries, count = len(linear), slabs.shape[1]
    fit, shared_linear, shared_curvature, volume, weight = 0, 1, 2, 3, 4  # the rows of `sums`
    for slab in range(count):
        sums[weight, slab] = 0.0
    for begin in range(0, entries, _LONGEST_PRODUCT):
        for at in range(0, count, LANES):
            variance = load(slabs, count + at)
            squares = first = second = 0.0 * variance
            if begin:
                squares, first = load(sums, at), load(sums, count + at)
                second = load(sums, 2 * count + at)
            shrunk = 1.0 + 0.0 * variance
            for i in range(begin, min(begin + _LONGEST_PRODUCT, entries)):
                shrink = 1.0 / (1.0 + curvature[i] * variance)
                shrunk = shrunk * shrink
                squares = squares + (linear[i] * linear[i]) * shrink
                first = first + (identity[i] * linear[i]) * shrink
                second = second + (identity[i] * identity[i] * curvature[i]) * shrink
            for row, lanes in enumerate((squares, first, second, shrunk)):
                store(sums, row * count + at, lanes)
        for slab in range(count):
            sums[weight, slab] += vector_log(sums[volume, slab])

    largest = 0.0
    for slab in range(count):
        shrink = 1 / (1 + slabs[0, slab] * sums[shared_curvature, slab])
        evidence = sums[weight, slab] + slabs[1, slab] * sums[fit, slab] + vector_log(shrink)
        evidence += slabs[0, slab] * shrink * sums[shared_linear, slab] ** 2
        sums[weight, slab] = slabs[2, slab] + evidence / 2
    for slab in range(count):
        largest = max(largest, sums[weight, slab])
    total = zero = math.exp(-largest)
    for slab in range(count):
        if sums[weight, slab] - largest > _NEGLIGIBLE_LOG:
            total += math.exp(sums[weight, slab] - largest)
        sums[weight, slab] = total
    target = uniform(stream) * total
    if not target > zero:
        return 0
    slab = 0
    while sums[weight, slab] < target:
        slab += 1

    fill_normal(stream, drawn)
    spread = slabs[0, slab] / (1 + slabs[0, slab] * sums[shared_curvature, slab])
    shared = spread * sums[shared_linear, slab] + math.sqrt(spread) * drawn[entries]
    for i in range(entries):
        spread = slabs[1, slab] / (1 + slabs[1, slab] * curvature[i])
        mean = shared * identity[i] + spread * (linear[i] - curvature[i] * shared * identity[i])
        drawn[i] = mean + math.sqrt(spread) * drawn[i]
    return slab + 1
