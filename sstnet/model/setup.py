"""From curves and settings to a problem that chains can run."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from sstnet.model.basis import evaluate_basis, principal_components
from sstnet.model.cycle import seasonal_mean
from sstnet.model.designs import LocalDesign, WholeYearDesign
from sstnet.model.linalg import Array
from sstnet.model.local import LocalPrior, default_edge_prior
from sstnet.model.noise import NoisePrior
from sstnet.model.published import PublishedPrior
from sstnet.model.scan import Scan, fit_independent, scan
from sstnet.model.state import Problem
from sstnet.model.windows import Windows
from sstnet.settings.model import ModelSettings, SamplerSettings


@dataclass(frozen=True)
class Setup:
    """A problem, the scan of its windows, and the (T, p) mean cycle taken from the data."""

    problem: Problem
    scan: Scan
    cycle: Array

    @property
    def start(self) -> list[int]:
        """Where changepoints begin. The paper's own update begins mid-window, as in the paper."""
        return self.scan.changepoints if self.problem.collapsed else self.problem.windows.middles()


def windows_of(days: Array, model: ModelSettings) -> Windows:
    """The steps that the windows of resolved settings cover."""
    assert model.changepoints is not None and model.basis_size is not None
    ranges = tuple(
        range(int(np.searchsorted(days, first)), int(np.searchsorted(days, last, side="right")))
        for first, last in model.changepoints
    )
    # A local basis must leave a residual from which to learn the noise.
    return Windows(ranges, len(days), model.basis_size + 1 if model.variant == "local" else 1)


def set_up(curves: Array, days: Array, model: ModelSettings, sampler: SamplerSettings) -> Setup:
    """Build the problem for (n, T, p) curves on (T,) days, and scan it. `model` is resolved."""
    build = _local if model.variant == "local" else _published
    windows = windows_of(days, model)
    design, prior, noise, found, cycle = build(curves, days, windows, model)
    collapsed = sampler.changepoint_update == "collapsed"
    # A try costs a fifth of an iteration, and the published model's graph needs those far more.
    chance = 0.5 if model.variant == "published" else 1.0
    problem = Problem(design, windows, prior, noise, sampler.engine, collapsed, move_chance=chance)
    return Setup(problem, found, cycle)


def _published(curves: Array, days: Array, windows: Windows, model: ModelSettings) -> tuple:
    assert model.basis is not None and model.basis_size is not None
    if model.basis == "pca":
        basis = principal_components(curves, model.basis_size)
    else:
        basis = evaluate_basis(model.basis, days, model.basis_size, model.knots)
    design = WholeYearDesign(curves, basis, chain(*windows.ranges))
    noise = NoisePrior(model.noise_shape, np.array([model.noise_rate]))
    prior = PublishedPrior(
        alpha=model.alpha,
        beta=model.beta,
        spike_sd=model.spike_sd,
        slab_sd=model.spike_sd * model.slab_ratio,
        diagonal_rate=model.diagonal_rate,
        within_inclusion=None if model.within_inclusion == "sampled" else model.within_inclusion,
        within_alpha=model.within_alpha,
        within_beta=model.within_beta,
    )
    return design, prior, noise, scan(design, noise, windows), np.zeros(curves.shape[1:])


def _local(curves: Array, days: Array, windows: Windows, model: ModelSettings) -> tuple:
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
    prior = LocalPrior(model.edge_prior or default_edge_prior(len(variance)), model.diagonal_rate)
    return LocalDesign(curves, days, kind, size, shapes, ratios, scales), prior, noise, found, cycle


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
