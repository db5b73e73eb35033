"""The coefficients' update, compiled. `coefficients_numpy` describes each function."""

import numpy as np

from sstnet.model.kernels.dense import cross_products, factorise, padded_copy, solve_back
from sstnet.model.kernels.random import Stream, fill_normal, new_stream
from sstnet.model.kernels.simd import LANES, add_rows, compiled, load, load_tile, store, zero_tile
from sstnet.model.linalg import Array
from sstnet.model.statistics import Statistics


@compiled
def condition(precision: Array, gram: Array, linear: Array, variance: Array) -> tuple[Array, float]:
    years, locations, size = linear.shape
    system = padded_copy(precision, years)  # one more column for each year
    first, by_year = len(system), linear.reshape(years, -1)
    for j in range(locations):
        weight = 1 / variance[j % len(variance)]
        for a in range(size):
            row = system[j * size + a]
            for b in range(size):
                row[j * size + b] += weight * gram[j, a, b]
            # Numba checks each signed index for a negative value, but not an unsigned one.
            source, target = np.uintp(j * size + a), np.uintp(first)
            for year in range(np.uintp(years)):
                row[target + year] = weight * by_year[year, source]
    log_determinant = factorise(system)
    width, squares, total = system.shape[1], zero_tile(), np.zeros(LANES)
    for top in range(0, first, LANES):
        for at in range(first, width, LANES):
            whitened = load_tile(system, top * width + at, width)
            squares = squares + whitened * whitened
    store(total, 0, add_rows(load(total, 0), squares))
    return system, total.sum() / 2 - years * log_determinant


def draw(factorised: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Draw the (m, q) coefficients. This overwrites `factorised`, so it can be done only once."""
    return _draw(factorised, *shape, new_stream(rng))


@compiled
def _draw(system: Array, years: int, order: int, stream: Stream) -> Array:
    normal, first = np.empty((order, years)), len(system)
    fill_normal(stream, normal.ravel())
    for index in range(order):
        columns = system[index, first:]
        for year in range(years):
            columns[year] += normal[index, year]
    solve_back(system)
    drawn = normal.reshape(years, order)
    for year in range(years):
        source = np.uintp(first + year)
        for index in range(order):
            drawn[year, index] = system[index, source]
    return drawn


def moments(statistics: Statistics, coefficients: Array) -> tuple[Array, Array]:
    return _moments(statistics.gram, statistics.linear, statistics.squares, coefficients)


@compiled
def _moments(
    gram: Array, linear: Array, squares: Array, coefficients: Array
) -> tuple[Array, Array]:
    years, locations, size = linear.shape
    rows, linear_rows = coefficients.reshape(years, -1), linear.reshape(years, -1)
    scatter, cross_term = cross_products(rows), np.zeros(locations * size)
    for year in range(years):
        for index in range(len(cross_term)):
            cross_term[index] += rows[year, index] * linear_rows[year, index]
    residual = np.empty(locations)
    for j in range(locations):
        total = squares[j]
        for a in range(size):
            total -= 2 * cross_term[j * size + a]
            for b in range(size):
                if len(gram) == 1:
                    total += gram[0, j, a, b] * scatter[j * size + a, j * size + b]
                else:
                    for i in range(years):
                        total += gram[i, j, a, b] * coefficients[i, j, a] * coefficients[i, j, b]
        residual[j] = max(total, 0.0)
    return residual, scatter
