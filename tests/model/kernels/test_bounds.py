"""The kernels' unchecked offsets, at sizes that do not fit their tiles of 8.

Each test runs twice: on the machine code, and on the source with every access checked. Either
way, all arrays passed in lie between guards, which must be intact at the end.
"""

import numpy as np
import pytest

from sstnet.model.kernels import (
    blocks_numba,
    coefficients_numba,
    coefficients_numpy,
    columns_numba,
    dense,
    random,
    small,
)
from sstnet.model.kernels.simd import padded
from sstnet.model.statistics import Statistics
from tests.model.kernels.bounds import Guards, interpreted

ORDERS = [1, 2, 3, 5, 7, 8, 9, 13, 15, 16, 17, 23]
# Locations and basis sizes. Each of them, and their product, falls on both sides of a tile.
SHAPES = [(1, 1), (2, 1), (1, 7), (7, 1), (2, 4), (3, 3), (9, 1), (13, 1), (3, 5), (2, 8), (17, 1)]
SHAPES += [(2, 9), (1, 17)]
# Each count of years or of right-hand sides goes with one size, in a different order.
COUNTS = [17, 1, 9, 16, 7, 15, 8, 3, 1, 17, 2, 9, 5]
with_orders = pytest.mark.parametrize(("order", "count"), list(zip(ORDERS, COUNTS, strict=False)))
with_shapes = pytest.mark.parametrize(
    ("locations", "size", "count"),
    [(*shape, count) for shape, count in zip(SHAPES, COUNTS, strict=True)],
)


@pytest.fixture(params=["compiled", "interpreted"])
def version(request):
    return interpreted if request.param == "interpreted" else lambda module: module


@pytest.fixture
def guarded():
    guards = Guards()
    yield guards
    assert guards.intact()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def positive_definite(rng, order):
    root = rng.normal(size=(order, order + 3))
    return root @ root.T / order + 0.1 * np.eye(order)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9, equal_nan=False)


@with_orders
def test_factorise_and_solve(version, guarded, rng, order, count):
    kernels, rows = version(dense), padded(order)
    matrix, right = positive_definite(rng, order), rng.normal(size=(order, count))
    system = guarded(kernels.padded_copy(guarded(matrix), count))
    expected = np.eye(rows, rows + padded(count))
    expected[:order, :order] = matrix
    np.testing.assert_array_equal(system, expected)

    solution = system[:order, rows : rows + count]
    solution[...] = right
    assert_close(2 * kernels.factorise(system), np.linalg.slogdet(matrix)[1])
    assert_close(solution, np.linalg.solve(np.linalg.cholesky(matrix), right))
    kernels.solve_back(system)
    assert_close(solution, np.linalg.solve(matrix, right))


@pytest.mark.parametrize("order", ORDERS)
def test_inverses(version, guarded, rng, order):
    matrix, expected = guarded(positive_definite(rng, order)), np.eye(padded(order))
    expected[:order, :order] = np.linalg.inv(matrix)
    assert_close(version(dense).padded_inverse(matrix), expected)
    factor = np.linalg.cholesky(matrix)
    assert_close(version(small).lower_inverse_root(matrix), np.linalg.inv(factor))


@with_orders
def test_products(version, guarded, rng, order, count):
    rows = guarded(rng.normal(size=(count, order)))
    assert_close(version(dense).cross_products(rows), rows.T @ rows)

    weights = guarded(rng.normal(size=(order, order)))
    rows = guarded(rng.normal(size=(order, padded(count))))
    out = guarded(np.full(rows.shape, np.nan))
    version(small).combine(weights, rows, out)
    assert_close(out, weights @ rows)


@pytest.mark.parametrize(("size", "count"), [(1, 17), (2, 9), (3, 16), (7, 7), (8, 8), (9, 1)])
def test_eigenproblems(version, guarded, rng, size, count):
    matrices = np.zeros((padded(count), size, size))
    matrices[:count] = [positive_definite(rng, size) for _ in range(count)]
    work = guarded(matrices.transpose(1, 2, 0))
    vectors = guarded(np.full(work.shape, np.nan))
    version(small).eigen_many(work, vectors)
    assert_close(np.sort(work.diagonal()), np.linalg.eigvalsh(matrices))
    assert_close(np.einsum("aei,eei,bei->iab", vectors, work, vectors), matrices)


@with_shapes
@pytest.mark.parametrize("shared_noise", [True, False])
def test_drawing_coefficients(version, guarded, rng, locations, size, count, shared_noise):
    kernels, order = version(coefficients_numba), locations * size
    arguments = (
        positive_definite(rng, order),
        np.array([positive_definite(rng, size) for _ in range(locations)]),
        rng.normal(size=(count, locations, size)),
        rng.uniform(0.5, 2, 1 if shared_noise else locations),
    )
    (factor, whitened), expected = coefficients_numpy.condition(*arguments)
    system, evidence = kernels.condition(*map(guarded, arguments))
    assert_close(evidence, expected)

    normals = guarded(np.empty(order * count))
    random.fill_normal(random.new_stream(np.random.default_rng(1)), normals)
    drawn = kernels.draw(guarded(system), (count, order), np.random.default_rng(1))
    shifted = whitened.T + normals.reshape(order, count)
    assert_close(drawn, np.linalg.solve(np.tril(factor).T, shifted).T)


@with_shapes
@pytest.mark.parametrize("gaps", [False, True])
def test_moments(version, guarded, rng, locations, size, count, gaps):
    curves = rng.normal(size=(count, 20, locations))
    curves[0, 0, 0] = np.nan if gaps else 0.0
    plain = Statistics.of(curves, rng.normal(size=(20, size)))
    statistics = Statistics(*map(guarded, (plain.gram, plain.linear, plain.squares, plain.counts)))
    coefficients = guarded(rng.normal(size=(count, locations, size)))
    found = version(coefficients_numba).moments(statistics, coefficients)
    for pair in zip(found, coefficients_numpy.moments(plain, coefficients), strict=True):
        assert_close(*pair)


def swept(kernels, guarded, locations, size, years, indicators, probability, *prior):
    """The precision and indicators after two sweeps, which must leave them valid."""
    rng, order = np.random.default_rng(0), locations * size
    rows = rng.normal(size=(years, order)) + rng.normal(size=(years, 1))
    precision, scatter = guarded(np.eye(order)), guarded(rows.T @ rows)
    included = guarded(np.zeros((indicators, indicators), np.uint8))
    for _ in range(2):
        counts = kernels.sweep(precision, included, guarded(probability), scatter, *prior, rng)
        assert np.isfinite(precision).all()
        np.testing.assert_array_equal(precision, precision.T)
        assert np.linalg.eigvalsh(precision)[0] > 0
        np.testing.assert_array_equal(included, included.T)
        assert not included.diagonal().any()
    np.testing.assert_array_equal(scatter, rows.T @ rows)
    return precision, included, counts


def swept_both_ways(module, *arguments):
    """The two versions must agree, which shows that the checked one is a faithful twin."""
    compiled, checked = swept(module, *arguments), swept(interpreted(module), *arguments)
    assert_close(checked[0], compiled[0])
    np.testing.assert_array_equal(checked[1], compiled[1])
    return compiled


@pytest.mark.slow
@with_shapes
@pytest.mark.parametrize("inclusion", [0.0, 0.5, 1.0])
@pytest.mark.filterwarnings("ignore:divide by zero")  # the log odds of 0 and 1
def test_the_column_sweep(guarded, locations, size, count, inclusion):
    probability, prior = np.full((locations, locations), inclusion), (count / 2 + 1, 0.1, 1.0, 1.0)
    _, included, counts = swept_both_ways(
        columns_numba, guarded, locations, size, count, locations * size, probability, *prior
    )
    blocks = included.reshape(locations, size, locations, size)
    np.testing.assert_array_equal(counts, blocks.sum(axis=(1, 3)))
    if inclusion != 0.5:
        assert included.sum() == inclusion * (included.size - len(included))


@pytest.mark.slow
@with_shapes
def test_the_block_sweep(guarded, rng, locations, size, count):
    """There are `count` slabs, since each slab takes a lane of a vector."""
    # With fewer years than basis functions, eigenvalues repeat and rounding picks the eigenvectors.
    # The two versions would then make different, equally valid draws.
    years = count + size
    probability = np.append(0.5, np.full(count, 0.5 / count))
    prior = (years + size + 1, guarded(rng.uniform(0.05, 0.5, (count, 2))), 1.0)
    precision, included, _ = swept_both_ways(
        blocks_numba, guarded, locations, size, years, locations, probability, *prior
    )
    assert included.max() <= count
    largest = abs(precision).reshape(locations, size, locations, size).max(axis=(1, 3))
    np.testing.assert_array_equal(largest > 1e-12, (included > 0) | np.eye(locations, dtype=bool))


def test_the_guards_show_a_stray_read_and_a_stray_write():
    """Rows of 7 are not padded, so `combine` runs one value past the end of both arrays."""
    guards = Guards()
    out = np.zeros((1, 8))
    small.combine(np.ones((1, 1)), guards(np.ones((1, 7))), out)
    assert np.isnan(out[0, 7])
    assert guards.intact()
    small.combine(np.ones((1, 1)), guards(np.ones((1, 7))), guards(np.ones((1, 7))))
    assert not guards.intact()


def test_the_interpreter_shows_a_scratch_array_that_is_too_short(monkeypatch):
    kernel = interpreted(dense).cross_products
    allocate = kernel.__globals__["aligned_empty"]
    monkeypatch.setitem(
        kernel.__globals__, "aligned_empty", lambda rows, width: allocate(min(rows, 7), width)
    )
    with pytest.raises(IndexError, match="offsets"):
        kernel(np.ones((3, 3)))
