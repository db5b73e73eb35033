"""The local prior's compiled sweep. `blocks_numpy` gives the algebra and the notation.

Here a site's K columns are held as padded rows, rotated into the basis of C's eigenvectors V.
The update of Σ that ends one site and the one that begins the next share one pass.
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

# Shrinkage factors are multiplied together so that one logarithm serves many. Each is at most 1,
# so a product of more than this number could underflow.
_LONGEST_PRODUCT = 32
# A log weight this far below the largest adds less to their sum than its rounding error.
_NEGLIGIBLE_LOG = -40.0


def sweep(
    precision: Array,
    included: NDArray[np.uint8],
    probability: Array,
    scatter: Array,
    degrees_of_freedom: float,
    slabs: Array,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Update the precision and indicators in place, with the arguments of `blocks_numpy.sweep`."""
    locations = len(included)
    size = len(scatter) // locations
    _sweep(
        precision,
        included,
        scatter,
        rng.chisquare(degrees_of_freedom - np.arange(size), (locations, size)),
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
    slab_sds: Array,
    rate: float,
    stream: Stream,
) -> None:
    order, width, (locations, size) = len(scatter), padded(len(scatter)), chi_squares.shape
    matrix = padded_inverse(precision)
    # Two K-row factors R of pending updates: Σ gains RᵀR for the first and loses it for the second.
    roots = aligned_zeros(2 * size, width)
    unrotated, beta = aligned_zeros(size, width), aligned_zeros(size, width)
    a_beta, scatter_rows = aligned_zeros(size, width), aligned_zeros(size, width)
    scatter_values, all_c_vectors = _eigen_of_blocks(scatter, locations, size)
    slabs = aligned_zeros(3, padded(len(slab_sds)))
    slabs[2] = -np.inf
    for slab in range(len(slab_sds)):
        slabs[0, slab], slabs[1, slab] = slab_sds[slab, 0] ** 2, slab_sds[slab, 1] ** 2
        slabs[2, slab] = np.log(probability[slab + 1] / probability[0])

    for j in range(locations):
        first = j * size
        c_vectors, c_values = np.empty((size, size)), np.empty(size)
        for a in range(size):
            c_values[a] = max(scatter_values[a, a, j], 0.0) + rate
            for b in range(size):
                c_vectors[a, b] = all_c_vectors[a, b, j]
        c_vectors_t = c_vectors.T.copy()

        # From Σ's rows for j: the update that turns Σ into A, and U = AB = -Σ₋ⱼ,ⱼ Σⱼⱼ⁻¹.
        combine(roots[:size, first : first + size].T.copy(), roots[:size], unrotated)
        for a in range(size):
            for i in range(width):
                unrotated[a, i] += matrix[first + a, i]
        inverse_factor = lower_inverse_root(unrotated[:, first : first + size].copy())
        combine(inverse_factor, unrotated, roots[size:])
        combine(-(c_vectors_t @ inverse_factor.T.copy()), roots[size:], a_beta)
        _update_covariance(matrix, roots)

        _rotated_rows(scatter, first, c_vectors_t, unrotated, scatter_rows)
        _rotated_rows(precision, first, c_vectors_t, unrotated, beta)
        _draw_pairs(
            j, included, beta, a_beta, scatter_rows, matrix, c_vectors, c_values, slabs, stream
        )

        # Γ = GGᵀ in V's coordinates, by Bartlett's decomposition.
        factor = np.empty((size, size))
        fill_normal(stream, factor.ravel())
        for a in range(size):
            factor[a, a] = math.sqrt(chi_squares[j, a])
            for b in range(size):
                factor[a, b] = factor[a, b] / math.sqrt(c_values[a]) if b <= a else 0.0
                beta[a, first + b], a_beta[a, first + b] = 0.0, -c_vectors_t[a, b]
        gamma = factor @ factor.T
        own = c_vectors @ (gamma + beta @ a_beta.T) @ c_vectors_t
        combine(c_vectors, beta, unrotated)
        for a in range(size):
            for i in range(order):
                precision[first + a, i] = unrotated[a, i]
        for i in range(order):
            for a in range(size):
                precision[i, first + a] = unrotated[a, i]
        for a in range(size):
            for b in range(size):
                precision[first + a, first + b] = (own[a, b] + own[b, a]) / 2
        combine(lower_inverse_root(gamma), a_beta, roots[:size])


@compiled
def _rotated_rows(matrix: Array, first: int, c_vectors_t: Array, work: Array, out: Array) -> None:
    """out = Vᵀ @ matrix[first : first + K]. The rows are copied to `work` to pad them."""
    for a in range(len(c_vectors_t)):
        for i in range(len(matrix)):
            work[a, i] = matrix[first + a, i]
    combine(c_vectors_t, work, out)


@compiled
def _eigen_of_blocks(matrix: Array, locations: int, size: int) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of each diagonal block, laid out as by `eigen_many`."""
    count = padded(locations)
    eigenvalues = aligned_zeros(size * size, count).reshape(size, size, count)
    vectors = aligned_zeros(size * size, count).reshape(size, size, count)
    for k in range(locations):
        for a in range(size):
            for b in range(a, size):
                eigenvalues[a, b, k] = matrix[k * size + a, k * size + b]
    eigen_many(eigenvalues, vectors)
    return eigenvalues, vectors


@compiled
def _update_covariance(matrix: Array, roots: Array) -> None:
    """Add R₁ᵀR₁ - R₂ᵀR₂ to Σ in one pass, where R₁ and R₂ are the two halves of `roots`."""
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
    a_beta: Array,
    scatter_rows: Array,
    matrix: Array,
    c_vectors: Array,
    c_values: Array,
    slabs: Array,
    stream: Stream,
) -> None:
    """Draw each of site j's blocks with its indicator.

    `beta`, `a_beta` and `scatter_rows` hold (BV)ᵀ, (ABV)ᵀ and (SⱼV)ᵀ, and `matrix` holds A.
    """
    size, width, locations = len(c_vectors), len(matrix), len(included)
    a_values, all_a_vectors = _eigen_of_blocks(matrix, locations, size)
    linear, curvature = np.empty(size * size), np.empty(size * size)
    identity, drawn = np.empty(size * size), np.empty(size * size + 1)
    a_vectors, sums = np.empty((size, size)), aligned_empty(5, slabs.shape[1])

    for k in range(locations):
        if k == j:
            continue
        first, was_zero = np.uintp(k * size), included[j, k] == 0
        for a in range(size):
            for e in range(size):
                a_vectors[a, e] = all_a_vectors[a, e, k]
        for m in range(size):
            for e in range(size):
                gradient = old = rotated_identity = 0.0
                for a in range(size):
                    place = first + np.uintp(a)
                    gradient += a_vectors[a, e] * (
                        scatter_rows[m, place] + c_values[m] * a_beta[m, place]
                    )
                    old += a_vectors[a, e] * beta[m, place]
                    rotated_identity += a_vectors[a, e] * c_vectors[a, m]
                i = np.uintp(m * size + e)
                curvature[i] = max(a_values[e, e, k], 0.0) * c_values[m]
                linear[i], identity[i] = curvature[i] * old - gradient, rotated_identity

        slab = _draw_block(linear, curvature, identity, slabs, sums, drawn, stream)
        if slab == 0 and was_zero:
            continue
        included[j, k] = included[k, j] = slab
        for m in range(size):
            for a in range(size):
                value = 0.0
                for e in range(size if slab else 0):
                    value += a_vectors[a, e] * drawn[m * size + e]
                row = k * size + a
                change, beta[m, row] = value - beta[m, row], value
                for at in range(0, width, LANES):
                    moved = change * load(matrix, row * width + at)
                    store(a_beta, m * width + at, load(a_beta, m * width + at) + moved)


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

    `slabs` has a column for each slab. Its rows are the variance of b, the variance of an entry of
    E, and the log of the slab's prior probability over that of a zero block.
    """
    entries, count = len(linear), slabs.shape[1]
    # The rows of `sums`. The determinant is that of E's posterior covariance over its prior one.
    quadratic, shared_linear, shared_curvature, determinant, weight = 0, 1, 2, 3, 4
    for slab in range(count):
        sums[weight, slab] = 0.0
    for begin in range(0, entries, _LONGEST_PRODUCT):
        for at in range(0, count, LANES):
            variance = load(slabs, count + at)
            squares = first = second = 0.0 * variance
            if begin:
                squares, first = load(sums, at), load(sums, count + at)
                second = load(sums, 2 * count + at)
            shrinkage_product = 1.0 + 0.0 * variance
            for i in range(begin, min(begin + _LONGEST_PRODUCT, entries)):
                shrinkage = 1.0 / (1.0 + curvature[i] * variance)
                shrinkage_product = shrinkage_product * shrinkage
                squares = squares + (linear[i] * linear[i]) * shrinkage
                first = first + (identity[i] * linear[i]) * shrinkage
                second = second + (identity[i] * identity[i] * curvature[i]) * shrinkage
            for row, lanes in enumerate((squares, first, second, shrinkage_product)):
                store(sums, row * count + at, lanes)
        for slab in range(count):
            sums[weight, slab] += vector_log(sums[determinant, slab])

    largest = 0.0
    for slab in range(count):
        shrinkage = 1 / (1 + slabs[0, slab] * sums[shared_curvature, slab])
        evidence = (
            sums[weight, slab] + slabs[1, slab] * sums[quadratic, slab] + vector_log(shrinkage)
        )
        evidence += slabs[0, slab] * shrinkage * sums[shared_linear, slab] ** 2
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
    # Draw b with E integrated out, and then each entry of the block given b.
    b_variance = slabs[0, slab] / (1 + slabs[0, slab] * sums[shared_curvature, slab])
    shared = b_variance * sums[shared_linear, slab] + math.sqrt(b_variance) * drawn[entries]
    for i in range(entries):
        e_variance = slabs[1, slab] / (1 + slabs[1, slab] * curvature[i])
        mean = shared * identity[i] + e_variance * (linear[i] - curvature[i] * shared * identity[i])
        drawn[i] = mean + math.sqrt(e_variance) * drawn[i]
    return slab + 1
