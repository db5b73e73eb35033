"""A basis that is stretched over each segment."""

import numpy as np
from numpy.typing import NDArray

from sstnet.model.basis import evaluate_basis, unit_positions
from sstnet.model.designs import Design
from sstnet.model.linalg import Array
from sstnet.model.statistics import Statistics


class LocalDesign(Design):
    """A basis for each segment, stretched over that segment's own days.

    Parameters
    ----------
    days : (T,)
        The time of each step.
    kind, functions
        The kind and size of the basis, as for `evaluate_basis`. Its first function is made the
        constant 1, which leaves its span as it was.
    shapes : a (steps, functions) array for each segment, optional
        Functions to stretch in place of a basis of that `kind`.
    level_ratios : (segments, p), optional
        If given, a curve's level (the constant's coefficient) is kept out of the network. It is
        independent of all else, with a variance of this ratio times σ², and is integrated out.
        K is then `functions` - 1.
    scales : (segments, p, K, K), optional
        Site j's basis is F @ scales[segment, j], which standardises its coefficients.
    """

    def __init__(
        self,
        curves: Array,
        days: NDArray,
        kind: str,
        functions: int,
        shapes: list[Array] | None = None,
        level_ratios: Array | None = None,
        scales: Array | None = None,
    ) -> None:
        super().__init__(curves, functions - (level_ratios is not None))
        self.days = days
        self.kind = kind
        self.functions = functions
        self.shapes = shapes
        self.level_ratios = level_ratios
        self.scales = scales

    def basis(self, segment: int, start: int, stop: int) -> Array:
        shared = self._shared_basis(segment, start, stop)[:, -self.size :]
        if self.scales is None:
            return np.broadcast_to(shared, (self.curves.shape[2], *shared.shape))
        return shared @ self.scales[segment]

    def fitted(self, segment: int, start: int, stop: int, coefficients: Array) -> Array:
        curves = super().fitted(segment, start, stop, coefficients)
        if self.level_ratios is not None:
            # Add each curve's level: its posterior mean, given the other coefficients.
            rest = self.curves[:, start:stop] - curves
            weight = np.isfinite(rest).sum(axis=1) + 1 / self.level_ratios[segment]
            curves += (np.nansum(rest, axis=1) / weight)[:, None, :]
        return curves

    def _shared_basis(self, segment: int, start: int, stop: int) -> Array:
        """Return the (days, functions) basis before scaling: a constant, then centred functions."""
        if self.shapes is None:
            basis = evaluate_basis(self.kind, self.days[start:stop], self.functions)
        else:
            shape = self.shapes[segment]
            position, grid = unit_positions(self.days[start:stop]), np.linspace(0, 1, len(shape))
            basis = np.column_stack([np.interp(position, grid, column) for column in shape.T])
        basis = basis - basis.mean(axis=0)
        basis[:, 0] = 1
        return basis

    def _compute(self, segment: int, start: int, stop: int) -> Statistics:
        found = Statistics.of(self.curves[:, start:stop], self._shared_basis(segment, start, stop))
        if self.level_ratios is not None:
            found = found.without_first(self.level_ratios[segment])
        return found if self.scales is None else found.rescaled(self.scales[segment])
