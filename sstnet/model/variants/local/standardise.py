"""The local variant's plug-in estimates: the mean cycle, and the scales of the coefficients."""

import numpy as np

from sstnet.model.basis import principal_components
from sstnet.model.curves import Curves
from sstnet.model.cycle import seasonal_mean
from sstnet.model.designs import Design
from sstnet.model.linalg import Array
from sstnet.model.noise import NoisePrior
from sstnet.model.scan import Scan, fit_independent, scan
from sstnet.model.variants.local.design import LocalDesign
from sstnet.model.windows import Windows
from sstnet.settings.model import ModelSettings


def standardised_design(
    curves: Curves, model: ModelSettings, windows: Windows
) -> tuple[Design, NoisePrior, Scan, Array]:
    """Centre the curves, and standardise their coefficients on the segments that the scan finds.

    Returns the design, the noise prior, the scan, and the (T, p) mean cycle that was subtracted.
    """
    assert model.basis is not None and model.basis_size is not None
    size, cycle = model.basis_size, seasonal_mean(curves.values)
    values, days = curves.values - cycle, curves.days
    counts = np.isfinite(values).sum(axis=(0, 1))
    variance = np.nansum(values**2, axis=(0, 1)) / np.maximum(counts, 1)
    variance[variance == 0] = variance.mean()  # resampled years can leave a site no data
    noise = NoisePrior(model.noise_shape, model.noise_rate * variance)

    # Principal components need their segment, so the scan that finds it uses polynomials.
    kind = "polynomial" if model.basis == "pca" else model.basis
    found = scan(LocalDesign(values, days, kind, size), noise, windows)
    segments = windows.segments(found.changepoints)
    shapes = None
    if model.basis == "pca":
        shapes = [_shapes(values[:, a:b] / np.sqrt(variance), size) for _, a, b in segments]

    plain = LocalDesign(values, days, kind, size, shapes)
    fits = [fit_independent(plain.statistics(*segment), noise)[1:] for segment in segments]
    covariances, variances = (np.array(part) for part in zip(*fits, strict=True))
    ratios = None
    if not model.include_level:
        ratios, covariances = covariances[..., 0, 0] / variances, covariances[..., 1:, 1:]
    scales = np.array([_standard_scales(each) for each in covariances])
    return LocalDesign(values, days, kind, size, shapes, ratios, scales), noise, found, cycle


def _shapes(curves: Array, size: int) -> Array:
    """Return a basis: a constant, then the principal components of the curves less their levels."""
    counts = np.maximum(np.isfinite(curves).sum(axis=1, keepdims=True), 1)
    centred = curves - np.nansum(curves, axis=1, keepdims=True) / counts
    return np.column_stack([np.ones(curves.shape[1]), principal_components(centred, size - 1)])


def _standard_scales(covariances: Array) -> Array:
    """Return a matrix W for each site such that W⁻¹c has roughly the identity as covariance.

    `covariances` are the (p, K, K) covariances of the coefficients c. All sites share W up to a
    scalar factor, so that a coefficient stands for the same shape everywhere. The squared factor is
    the geometric mean of a site's eigenvalues, and the shared matrix is the Cholesky factor of
    the harmonic mean of the rescaled covariances. Both means give little weight to the few
    directions whose variance a site's neighbours inflate. So Ω is near a matrix of partial
    correlations, and one set of slabs suits every pair.
    """
    size = covariances.shape[1]
    factors = np.exp(np.linalg.slogdet(covariances)[1] / size)[:, None, None]
    shared = np.linalg.inv(np.linalg.inv(covariances / factors).mean(axis=0))
    return np.sqrt(factors) * np.linalg.cholesky(shared)
