"""The local variant's plug-in steps: the mean cycle, and the scales of the coefficients."""

import numpy as np
from numpy.typing import NDArray

from sstnet.model.basis import principal_components
from sstnet.model.cycle import seasonal_mean
from sstnet.model.designs import Design
from sstnet.model.linalg import Array
from sstnet.model.noise import NoisePrior
from sstnet.model.scan import Scan, fit_independent, scan
from sstnet.model.variants.local.design import LocalDesign
from sstnet.model.windows import Windows
from sstnet.settings.model import ModelSettings


def standardised_design(
    curves: Array, days: NDArray, windows: Windows, model: ModelSettings
) -> tuple[Design, NoisePrior, Scan, Array]:
    """Centre the curves, and standardise their coefficients on the segments that the scan finds."""
    assert model.basis is not None and model.basis_size is not None
    size, cycle = model.basis_size, seasonal_mean(curves)
    curves = curves - cycle
    counts = np.isfinite(curves).sum(axis=(0, 1))
    variance = np.nansum(curves**2, axis=(0, 1)) / np.maximum(counts, 1)
    variance[variance == 0] = variance.mean()  # resampled years can leave a location no data
    noise = NoisePrior(model.noise_shape, model.noise_rate * variance)

    # Principal components need their segment, so the scan that finds it uses polynomials.
    kind = "polynomial" if model.basis == "pca" else model.basis
    found = scan(LocalDesign(curves, days, kind, size), noise, windows)
    segments = windows.segments(found.changepoints)
    shapes = None
    if model.basis == "pca":
        shapes = [_shapes(curves[:, a:b] / np.sqrt(variance), size) for _, a, b in segments]

    plain = LocalDesign(curves, days, kind, size, shapes)
    fits = [fit_independent(plain.statistics(*segment), noise)[1:] for segment in segments]
    covariances, variances = (np.array(part) for part in zip(*fits, strict=True))
    ratios = None
    if not model.include_level:
        ratios, covariances = covariances[..., 0, 0] / variances, covariances[..., 1:, 1:]
    scales = np.array([_standard_scales(each) for each in covariances])
    return LocalDesign(curves, days, kind, size, shapes, ratios, scales), noise, found, cycle


def _shapes(curves: Array, size: int) -> Array:
    """A constant, and the principal components of the curves about their own means."""
    counts = np.maximum(np.isfinite(curves).sum(axis=1, keepdims=True), 1)
    centred = curves - np.nansum(curves, axis=1, keepdims=True) / counts
    return np.column_stack([np.ones(curves.shape[1]), principal_components(centred, size - 1)])


def _standard_scales(covariances: Array) -> Array:
    """From (p, K, K) covariances, a matrix W for each location that makes W⁻¹c standard.

    All locations share W up to one factor each, so that a coefficient means the same shape
    everywhere. The factor is a geometric mean and the shared part a harmonic one. Both discount
    the few directions that a location's neighbours inflate, so Ω is near a matrix of partial
    correlations, on which one set of slabs suits every pair.
    """
    size = covariances.shape[1]
    factors = np.exp(np.linalg.slogdet(covariances)[1] / size)[:, None, None]
    shared = np.linalg.inv(np.linalg.inv(covariances / factors).mean(axis=0))
    return np.sqrt(factors) * np.linalg.cholesky(shared)
