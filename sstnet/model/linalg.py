"""Thin LAPACK calls. At these sizes, scipy.linalg's checks and copies cost as much as the work."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[np.float64]
Indices = NDArray[np.intp]


def cholesky(matrix: Array) -> Array:
    """Return the lower Cholesky factor, computed in place.

    Only the lower triangle of `matrix` is read, and only that of the result is valid.

    `matrix` must be in Fortran order; for a symmetric one in C order, pass its transpose.
    """
    factor, failed = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("a precision matrix is not positive definite")
    return factor


def lower_inverse(precision: Array) -> Array:
    """The inverse of a positive definite matrix, in the lower triangle of a Fortran array."""
    inverse, _ = lapack.dpotri(cholesky(aligned_copy(precision.T)), lower=1, overwrite_c=1)
    return inverse


def inverses(precisions: Array) -> tuple[Array, Array]:
    """Return the inverses of a stack of positive definite matrices, and log|Ω| of each input Ω."""
    found, roots = precisions.copy(), np.empty(precisions.shape[:2])
    for matrix, root in zip(found, roots, strict=True):
        root[:] = cholesky(matrix.T).diagonal()
        lapack.dpotri(matrix.T, lower=1, overwrite_c=1)
    return np.where(_upper(len(root)), found, found.mT), 2 * np.log(roots).sum(axis=1)


@lru_cache(maxsize=4)
def _upper(order: int) -> NDArray[np.bool_]:
    """Return the mask of the entries above the diagonal."""
    return ~np.tri(order, dtype=bool)


def aligned_copy(matrix: Array) -> Array:
    """A copy in Fortran order that starts on a cache line, where BLAS is a little faster."""
    memory = np.empty(matrix.size + 8)
    skip = -memory.ctypes.data // 8 % 8
    copy = memory[skip : skip + matrix.size].reshape(matrix.shape, order="F")
    copy[...] = matrix
    return copy


def diagonal_blocks(matrix: Array, size: int) -> Array:
    """A writable (blocks, size, size) view of the diagonal blocks of a C-ordered matrix."""
    row, column = matrix.strides
    shape = (len(matrix) // size, size, size)
    return np.ndarray(shape, matrix.dtype, matrix, 0, (size * (row + column), row, column))
