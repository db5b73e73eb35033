"""The sufficient statistics of the curves on one segment."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sstnet.model.linalg import Array, Indices


@dataclass(frozen=True, eq=False)
class Statistics:
    """Sums over the observed days of a segment, for n years, p sites and a basis F of size K.

    Attributes
    ----------
    gram : (1, p, K, K), or (n, p, K, K) where the data have gaps
        FᵀF.
    linear : (n, p, K)
        Fᵀy.
    squares : (p,)
        The sum of y² over years and days.
    counts : (n, p)
        The number of observed values.
    offset
        A term of the log likelihood that depends on no parameter.
    """

    gram: Array
    linear: Array
    squares: Array
    counts: Array
    offset: float = 0.0

    def __post_init__(self) -> None:
        for name in ("gram", "linear"):  # the compiled kernels take C order
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name)))

    @classmethod
    def of(cls, curves: Array, basis: Array) -> "Statistics":
        """Summarise (n, T, p) curves, NaN in the gaps, on a (T, K) basis."""
        years, days, locations = curves.shape
        size = basis.shape[1]
        seen = np.isfinite(curves)
        if seen.all():
            gram = np.tile(basis.T @ basis, (1, locations, 1, 1))
        else:
            curves = np.where(seen, curves, 0.0)
            products = (basis[:, :, None] * basis[:, None, :]).reshape(days, size * size)
            gram = (seen.transpose(0, 2, 1) @ products).reshape(years, locations, size, size)
        return cls(
            gram=gram,
            linear=curves.transpose(0, 2, 1) @ basis,
            squares=np.einsum("itj,itj->j", curves, curves),
            counts=seen.sum(axis=1).astype(float),
        )

    def plus(self, other: "Statistics", sign: int = 1) -> "Statistics":
        """Return the statistics with another run of days added, or removed if `sign` is -1."""
        return Statistics(
            self.gram + sign * other.gram,
            self.linear + sign * other.linear,
            self.squares + sign * other.squares,
            self.counts + sign * other.counts,
        )

    def rescaled(self, scales: Array) -> "Statistics":
        """Return the statistics for the basis F @ scales[j] at each site j."""
        linear = (self.linear[:, :, None, :] @ scales)[:, :, 0, :]
        return replace(self, gram=scales.mT @ self.gram @ scales, linear=linear)

    def without_first(self, ratios: Array) -> "Statistics":
        """Return the statistics with the first basis function's coefficient integrated out.

        At site j that coefficient is independent of all others, and normal with mean 0 and
        variance ratios[j]·σ². The result is again a normal likelihood, on K - 1 functions.
        """
        weight = self.gram[..., 0, 0] + 1 / ratios
        cross, first = self.gram[..., 1:, 0], self.linear[..., 0]
        share = cross / weight[..., None]
        return Statistics(
            gram=self.gram[..., 1:, 1:] - share[..., :, None] * cross[..., None, :],
            linear=self.linear[..., 1:] - share * first[..., None],
            squares=self.squares - (first**2 / weight).sum(axis=0),
            counts=self.counts,
            offset=-len(first) / 2 * float(np.log(weight * ratios).mean(axis=0).sum()),
        )

    @cached_property
    def total_counts(self) -> Array:
        """The (p,) number of observed values at each site."""
        return self.counts.sum(axis=0)

    @cached_property
    def groups(self) -> list[tuple[Indices | slice, Array, Array]]:
        """The years grouped by Gram matrix FᵀF, as (year indices, their FᵀF, their Fᵀy).

        Years with the same gaps have the same FᵀF, and so can share one factorisation.
        """
        if len(self.gram) == 1:
            return [(slice(None), self.gram[0], self.linear)]
        members: dict[bytes, list[int]] = {}
        for year, gram in enumerate(self.gram):
            members.setdefault(gram.tobytes(), []).append(year)
        return [
            (np.array(same), self.gram[same[0]], self.linear[same]) for same in members.values()
        ]

    def residual_squares(self, coefficients: Array) -> Array:
        """(p,) residual sums of squares, given (n, p, K) coefficients."""
        difference = multiply(self.gram, coefficients) - 2 * self.linear
        residual = self.squares + np.einsum("ijk,ijk->j", difference, coefficients)
        return np.maximum(residual, 0.0)

    def log_likelihood(self, residual: Array, variance: Array) -> float:
        """Return the normal log likelihood, given the (p,) residual sums of squares.

        `variance` holds σ²: one value that all sites share, or one for each.
        """
        if len(variance) == 1:  # plain floats: this is called several times an iteration
            shared = variance.item()
            total = sum(residual.tolist()) / shared + self._count * math.log(shared)
        else:
            total = residual @ (1 / variance) + self.total_counts @ np.log(variance)
        return self.offset - (total + self._count * math.log(2 * math.pi)) / 2

    @cached_property
    def _count(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def least_squares_residual(self) -> Array:
        """The (p,) residual sums of squares from fitting each curve by least squares.

        A tiny ridge allows for a singular FᵀF. A tiny multiple of Σy² is added, so that a perfect
        fit does not give a variance of zero.
        """
        size = self.gram.shape[-1]
        ridge = 1e-9 * np.trace(self.gram, axis1=2, axis2=3).max(axis=0) / size + 1e-100
        inverse = np.linalg.inv(self.gram + ridge[:, None, None] * np.eye(size))
        residual = self.residual_squares(multiply(inverse, self.linear))
        return residual + 1e-12 * self.squares


def multiply(matrices: Array, vectors: Array) -> Array:
    """Multiply (n, p, K) vectors by symmetric (1 or n, p, K, K) matrices."""
    if len(matrices) == 1:
        return (vectors.swapaxes(0, 1) @ matrices[0]).swapaxes(0, 1)
    return np.einsum("ijkl,ijl->ijk", matrices, vectors)
