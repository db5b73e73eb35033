import numpy as np
import pytest
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.experiments.simulator import (
    block_norms,
    draw_truth,
    load_truth,
    orthonormal_polynomials,
    simulate,
)


@pytest.fixture(scope="module")
def truth():
    return draw_truth(locations=5, basis_size=3, seed=1)


def test_a_truth_has_unit_diagonal_and_its_graphs_blocks(truth):
    np.testing.assert_allclose(np.diagonal(truth.precision, axis1=1, axis2=2), 1)
    assert truth.graph.any()
    assert ((block_norms(truth.precision, 5) > 0) == truth.graph | np.eye(5, dtype=bool)).all()


def test_static_coefficients_have_the_true_precision():
    truth = draw_truth(locations=4, segments=1, basis_size=2, seed=2)
    curves = simulate(truth, years=5000, days=9, changepoints=(), noise=0).curves.values
    coefficients = np.einsum("ytp,tk->ypk", curves, orthonormal_polynomials(9, 2)).reshape(-1, 8)
    white = coefficients @ np.linalg.cholesky(truth.precision[0])
    np.testing.assert_allclose(white.T @ white / 5000, np.eye(8), atol=4 * np.sqrt(2 / 5000))


@pytest.mark.parametrize("changepoints", [(2,), (40,), (10, 25), (8, 20, 31)])
def test_curves_are_continuous_at_every_changepoint_and_move_elsewhere(changepoints):
    truth = draw_truth(locations=3, segments=len(changepoints) + 1, basis_size=3)
    curves = simulate(truth, years=4, days=40, changepoints=changepoints, noise=0).curves
    still = abs(curves.diff("day")).max(["year", "location"]) < 1e-12
    assert tuple(still.day[still].values) == changepoints


def test_the_seed_decides_the_data(truth):
    xr.testing.assert_identical(simulate(truth, seed=3), simulate(truth, seed=3))
    assert not simulate(truth, seed=3).curves.equals(simulate(truth, seed=4).curves)


@pytest.mark.slow
def test_the_authors_data_have_the_distribution_of_ours(test_data):
    path = test_data / "reference" / "simulation.nc"
    truth = load_truth(path)
    halves = np.kron(np.eye(2), orthonormal_polynomials(128, 5))

    def project(curves):
        scores = np.einsum("ytp,tk->ypk", curves, halves)
        residual = curves - np.einsum("ypk,tk->ytp", scores, halves)
        return scores.reshape(len(curves), -1), residual.std()

    ours, our_noise = project(simulate(truth, years=3000).curves.values)
    theirs, their_noise = project(xr.load_dataset(path).curves.values)
    assert their_noise == pytest.approx(our_noise, rel=4 / np.sqrt(2 * 50 * 15 * 246))
    # Whitened by our covariance, their 7500 scores must have variance one. A wrong scale, sign
    # or continuity rule makes it larger or smaller.
    precision = np.linalg.inv(ours.T @ ours / (3000 - 150 - 1))
    variance = np.einsum("yi,ij,yj->", theirs, precision, theirs) / theirs.size
    assert variance == pytest.approx(1, abs=4 * np.sqrt(2 / theirs.size))


def test_a_saved_data_set_gives_its_truth_back(truth, tmp_path):
    simulate(truth, years=2).transpose(..., "segment").to_netcdf(tmp_path / "truth.nc")
    loaded = load_truth(tmp_path / "truth.nc")
    np.testing.assert_array_equal(loaded.graph, truth.graph)
    np.testing.assert_array_equal(loaded.precision, truth.precision)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.drop_vars("true_precision"), "Could not read"),
        (lambda data: data.isel(row=slice(14), column=slice(14)), "do not fit"),
        (lambda data: data.assign(true_precision=-data.true_precision), "positive definite"),
        (lambda data: data.assign(true_graph=~data.true_graph), "not the edges"),
        (lambda data: data.assign(true_graph=data.true_graph / 2), "0 and 1"),
    ],
)
def test_a_bad_truth_file_is_refused(truth, tmp_path, spoil, message):
    spoil(simulate(truth, years=2)).to_netcdf(tmp_path / "truth.nc")
    with pytest.raises(SstnetError, match=message):
        load_truth(tmp_path / "truth.nc")


@pytest.mark.parametrize("changepoints", [(), (1,), (257,), (50, 100)])
def test_impossible_changepoints_are_refused(truth, changepoints):
    with pytest.raises(SstnetError, match="give 1 increasing"):
        simulate(truth, changepoints=changepoints)
