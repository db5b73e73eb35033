"""Compiled algebra on K×K matrices, where a LAPACK call would cost more than the arithmetic."""

import math

import numpy as np

from sstnet.model.kernels.simd import LANES, compiled, load, store
from sstnet.model.linalg import Array

_JACOBI_SWEEPS = 30
_JACOBI_TOLERANCE = 1e-22  # on the squared off-diagonal entries, relative to the diagonal


@compiled
def lower_inverse_root(matrix: Array) -> Array:
    """The inverse of the lower Cholesky factor. It holds NaN if the matrix is indefinite."""
    size = len(matrix)
    factor, inverse = np.zeros((size, size)), np.zeros((size, size))
    for a in range(size):
        for b in range(a + 1):
            remainder = matrix[a, b]
            for c in range(b):
                remainder -= factor[a, c] * factor[b, c]
            factor[a, b] = np.sqrt(remainder) if a == b else remainder / factor[b, b]
        for b in range(a + 1):
            remainder = 1.0 if a == b else 0.0
            for c in range(b, a):
                remainder -= factor[a, c] * inverse[c, b]
            inverse[a, b] = remainder / factor[a, a]
    return inverse


@compiled
def combine(weights: Array, rows: Array, out: Array) -> None:
    """out = weights @ rows, for a K×K matrix and K padded rows."""
    size, width = rows.shape
    for a in range(size):
        for at in range(0, width, LANES):
            total = weights[a, 0] * load(rows, at)
            for b in range(1, size):
                total = total + weights[a, b] * load(rows, b * width + at)
            store(out, a * width + at, total)


@compiled
def eigen_many(matrices: Array, vectors: Array) -> None:
    """Diagonalise (K, K, count) symmetric matrices in place, by Jacobi rotations.

    The matrices run along the last, padded axis, so that each rotation is applied to all of them
    with vector instructions. Only upper triangles are used. Eigenvalues are left on the
    diagonals, and eigenvectors in the columns of `vectors`.
    """
    size, _, count = matrices.shape
    cosine, sine = np.empty(count), np.empty(count)
    vectors[:] = 0.0
    for a in range(size):
        for i in range(count):
            vectors[a, a, i] = 1.0
    for _ in range(_JACOBI_SWEEPS):
        finished = True
        for a in range(size):
            for b in range(a + 1, size):
                large = 0
                for i in range(count):
                    scale = abs(matrices[a, a, i] * matrices[b, b, i])
                    large += matrices[a, b, i] ** 2 > _JACOBI_TOLERANCE * scale
                if large:
                    finished = False
                    _jacobi_rotation(matrices, vectors, a, b, cosine, sine)
        if finished:
            break


@compiled
def _jacobi_rotation(
    matrices: Array, vectors: Array, a: int, b: int, cosine: Array, sine: Array
) -> None:
    """The rotation that makes entry (a, b) of every matrix zero."""
    size, _, count = matrices.shape
    for i in range(count):
        gap, off_diagonal = matrices[b, b, i] - matrices[a, a, i], matrices[a, b, i]
        # The tiny term avoids 0/0 for a matrix of zeros, such as those that pad the last axis.
        denominator = abs(gap) + math.sqrt(gap * gap + 4 * off_diagonal * off_diagonal) + 1e-300
        sine[i] = 2 * off_diagonal / math.copysign(denominator, gap)  # holds the tangent
        cosine[i] = 1 / math.sqrt(1 + sine[i] * sine[i])
    for at in range(0, count, LANES):
        aa, bb, ab = ((a * size + a) * count, (b * size + b) * count, (a * size + b) * count)
        tangent, c = load(sine, at), load(cosine, at)
        s, shift = tangent * c, tangent * load(matrices, ab + at)
        store(matrices, aa + at, load(matrices, aa + at) - shift)
        store(matrices, bb + at, load(matrices, bb + at) + shift)
        store(matrices, ab + at, 0.0 * shift)
        for other in range(size):
            first, second = (other * size + a) * count + at, (other * size + b) * count + at
            x, y = load(vectors, first), load(vectors, second)
            store(vectors, first, c * x - s * y)
            store(vectors, second, s * x + c * y)
            if other != a and other != b:
                first = (min(a, other) * size + max(a, other)) * count + at
                second = (min(b, other) * size + max(b, other)) * count + at
                x, y = load(matrices, first), load(matrices, second)
                store(matrices, first, c * x - s * y)
                store(matrices, second, s * x + c * y)
