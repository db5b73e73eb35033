"""Cholesky factors, solves and products on tiles.

At the usual sizes, q of 50 to 200, these are several times as fast as calls to LAPACK, whose
packing and dispatch outweigh the arithmetic there. Matrices are aligned and padded, with ones on
the padded part of the diagonal.
"""

import math
from typing import Any

import numpy as np

from sstnet.model.kernels.simd import (
    LANES,
    aligned_empty,
    broadcast,
    compiled,
    inlined,
    load,
    load_tile,
    padded,
    store,
    store_tile,
    zero_tile,
)
from sstnet.model.linalg import Array

_IDENTITY = np.eye(LANES)
_ABOVE_DIAGONAL = np.triu(np.ones((LANES, LANES)), 1)


@inlined
def product(
    left: Array, at: int, down: int, across: int, right: Array, right_at: int, count: int
) -> Any:
    """Return one 8×8 tile of a matrix product, summed over k < `count`.

    Its row r is Σₖ left[at + r·down + k·across] times the vector of `right` that lies k rows below
    `right_at`. Offsets are flat, so the strides `down` and `across` can transpose `left`.
    """
    total, width = zero_tile(), right.shape[1]
    for k in range(count):
        total = total + broadcast(left, at + k * across, down) * load(right, right_at + k * width)
    return total


@compiled
def padded_copy(matrix: Array, extra: int) -> Array:
    """Copy a square matrix, aligned and padded for `factorise`, with `extra` more zero columns."""
    order, rows = len(matrix), padded(len(matrix))
    copy = aligned_empty(rows, rows + padded(extra))
    width, whole = copy.shape[1], order // LANES * LANES
    zeros = 0.0 * load(_IDENTITY, 0)
    for row in range(rows):
        filled = whole if row < order else 0
        for at in range(0, filled, LANES):
            store(copy, row * width + at, load(matrix, row * order + at))
        for at in range(filled, width, LANES):
            store(copy, row * width + at, zeros)
        if row < order:
            for column in range(whole, order):
                copy[row, column] = matrix[row, column]
        else:
            copy[row, row] = 1.0
    return copy


@compiled
def factorise(matrix: Array) -> float:
    """Turn [Q B] into [U U⁻ᵀB], where U is the upper Cholesky factor of Q: UᵀU = Q.

    Returns the log determinant of U, which is half that of Q. Only Q's upper tiles are used. Each
    diagonal tile is left holding its own part of U⁻ᵀ, so that a solve needs only multiplications.
    """
    rows, width = matrix.shape
    log_determinant, work = 0.0, aligned_empty(LANES + 1, LANES)
    for top in range(0, rows, LANES):
        corner = top * width + top
        for at in range(top, width, LANES):
            place = top * width + at
            remainder = load_tile(matrix, place, width) - product(
                matrix, top, 1, width, matrix, at, top
            )
            store_tile(matrix, place, width, remainder)
        log_determinant += _invert_corner(matrix, top, work)
        for at in range(top + LANES, width, LANES):
            place = top * width + at
            store_tile(
                matrix, place, width, product(matrix, corner, width, 1, matrix, place, LANES)
            )
    if not math.isfinite(log_determinant):
        raise np.linalg.LinAlgError("a precision matrix is not positive definite")
    return log_determinant


@inlined
def _invert_corner(matrix: Array, top: int, work: Array) -> float:
    """Replace a diagonal tile by U⁻ᵀ, for its Cholesky factor U; return U's log determinant.

    The row operations of Gaussian elimination, applied to an identity as well, give that inverse.
    """
    width, determinant = matrix.shape[1], 1.0
    corner = top * width + top
    multipliers_at = LANES * LANES  # the offset of the spare row of `work`, after the identity
    store_tile(work, 0, LANES, load_tile(_IDENTITY, 0, LANES))
    for a in range(LANES):
        pivot = matrix[np.uintp(top + a), np.uintp(top + a)]
        row, inverse_row = load(matrix, corner + a * width), load(work, a * LANES)
        store(work, multipliers_at, (1 / pivot) * (row * load(_ABOVE_DIAGONAL, a * LANES)))
        multipliers = broadcast(work, multipliers_at, 1)
        store_tile(matrix, corner, width, load_tile(matrix, corner, width) - multipliers * row)
        store_tile(work, 0, LANES, load_tile(work, 0, LANES) - multipliers * inverse_row)
        root_pivot = np.sqrt(pivot)
        store(matrix, corner + a * width, (1 / root_pivot) * inverse_row)
        determinant *= root_pivot
    return np.log(determinant)


@compiled
def solve_back(matrix: Array) -> None:
    """Turn a factorised [U B] into [U U⁻¹B], by back substitution."""
    rows, width = matrix.shape
    for top in range(rows - LANES, -1, -LANES):
        corner, below = top * width + top, top + LANES
        for at in range(rows, width, LANES):
            place = top * width + at
            known = product(
                matrix, corner + LANES, width, 1, matrix, below * width + at, rows - below
            )
            store_tile(matrix, place, width, load_tile(matrix, place, width) - known)
            store_tile(
                matrix, place, width, product(matrix, corner, 1, width, matrix, place, LANES)
            )


@compiled
def padded_inverse(precision: Array) -> Array:
    """The inverse of a positive definite matrix, in full, aligned and padded."""
    factor = padded_copy(precision, 0)
    factorise(factor)
    width = len(factor)
    lower = aligned_empty(width, width)  # U⁻ᵀ
    for at in range(0, width, LANES):
        first = at * width + at
        store_tile(lower, first, width, load_tile(factor, first, width))
        for top in range(at + LANES, width, LANES):
            corner, place = top * width + top, top * width + at
            known = product(factor, at * width + top, 1, width, lower, first, top - at)
            store_tile(lower, place, width, zero_tile() - known)
            store_tile(lower, place, width, product(factor, corner, width, 1, lower, place, LANES))
    for top in range(0, width, LANES):
        for at in range(0, width, LANES):
            begin = max(top, at)
            start = begin * width
            square = product(lower, start + top, 1, width, lower, start + at, width - begin)
            store_tile(factor, top * width + at, width, square)
    return factor


@compiled
def cross_products(rows: Array) -> Array:
    """rowsᵀ @ rows, for rows of any length."""
    count, order = rows.shape
    width = padded(order)
    source, strip = aligned_empty(count, width), aligned_empty(LANES, width)
    for row in range(count):
        for column in range(order):
            source[row, column] = rows[row, column]
        for column in range(order, width):
            source[row, column] = 0.0
    result = np.empty((order, order))
    for top in range(0, width, LANES):
        for at in range(0, width, LANES):
            store_tile(strip, at, width, product(source, top, 1, width, source, at, count))
        for row in range(min(LANES, order - top)):
            target = result[top + row]
            for column in range(order):
                target[column] = strip[row, column]
    return result
