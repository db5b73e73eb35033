"""Bases, windows, the seasonal mean and the scan."""

from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sstnet.experiments.simulator import draw_truth, simulate
from sstnet.model.basis import evaluate_basis, principal_components
from sstnet.model.cycle import seasonal_mean
from sstnet.model.noise import NoisePrior
from sstnet.model.scan import fit_independent, scan
from sstnet.model.variants.local.design import LocalDesign
from sstnet.model.windows import Windows


@pytest.mark.parametrize(
    ("days", "size", "knots", "expected"),
    [
        (256, 5, "authors", [0.6627]),
        (364, 10, "authors", [0.2479, 0.3719, 0.4986, 0.6226, 0.7493, 0.8733]),
        (301, 6, "even", [1 / 3, 2 / 3]),
    ],
)
def test_cubic_bsplines_begin_at_their_knots(days, size, knots, expected):
    basis = evaluate_basis("bspline", np.arange(days), size, knots)
    last_zero = (basis[:, 4:] > 1e-12).argmax(axis=0) - 1
    np.testing.assert_allclose(last_zero / (days - 1), expected, atol=1e-4)
    np.testing.assert_allclose(basis.sum(axis=1), 1)


@pytest.mark.parametrize(("kind", "error"), [("fourier", 1e-12), ("polynomial", 0.02)])
def test_orthonormal_bases(kind, error):
    basis = evaluate_basis(kind, np.arange(730), 6)
    np.testing.assert_allclose(basis.T @ basis / 730, np.eye(6), atol=error)


def test_principal_components_span_the_curves():
    rng = np.random.default_rng(0)
    shapes = rng.normal(size=(40, 3))
    curves = np.einsum("tk,ijk->itj", shapes, rng.normal(size=(20, 5, 3)))
    found = principal_components(curves, 3)
    np.testing.assert_allclose(found @ found.T @ shapes / 40, shapes, atol=1e-9)


@given(
    st.lists(st.tuples(st.integers(1, 14), st.integers(1, 8)), min_size=1, max_size=3),
    st.integers(1, 4),
)
def test_reachable_steps_are_those_of_some_valid_set(spans, shortest):
    ranges = tuple(range(first, min(first + length, 15)) for first, length in spans)
    windows = Windows(ranges, 15, shortest)
    valid = [
        list(steps)
        for steps in product(*ranges)
        if all(b - a >= shortest for a, b in pairwise([0, *steps, 15]))
    ]
    assert all(windows.reachable()) == bool(valid)
    if valid:
        assert [set(w) for w in windows.reachable()] == [set(s) for s in zip(*valid, strict=True)]
        assert windows.middles() in valid


def test_the_seasonal_mean_does_not_jump_at_a_gap():
    cycle = np.sin(np.linspace(0, 6, 100))
    curves = (cycle + np.array([-9.0, 1, 2, 6])[:, None])[..., None]
    curves[0, 30:60] = np.nan
    np.testing.assert_allclose(seasonal_mean(curves)[:, 0], cycle, atol=1e-4)


def test_the_scan_finds_the_best_pair_of_changepoints():
    truth = draw_truth(locations=5, segments=3, seed=1)
    curves = simulate(truth, years=20, days=90, changepoints=(25, 56), noise=0.01)["curves"].values
    design = LocalDesign(curves, np.arange(90), "polynomial", 5)
    noise, windows = NoisePrior(1, np.full(5, 1e-9)), Windows((range(6, 84),) * 2, 90, 6)
    found = scan(design, noise, windows)
    assert np.abs(np.subtract(found.changepoints, [24, 55])).max() <= 1

    def total(steps):
        return sum(
            fit_independent(design.statistics(*s), noise)[0] for s in windows.segments(steps)
        )

    nearby = max(product(range(21, 28), range(52, 59)), key=total)
    assert found.changepoints == list(nearby) == np.nanargmax(found.profile, axis=1).tolist()
