"""How a basis lies over a segment, and the statistics that it gives there.

A segment is a number, from 0, and a range of time steps from `start` up to but without `stop`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import copy
from itertools import pairwise
from typing import Any, Self

import numpy as np

from sstnet.model.linalg import Array
from sstnet.model.statistics import Statistics

_CACHE_BYTES = 2**26


class Design(ABC):
    """(n, T, p) curves with NaN in the gaps, and their basis."""

    def __init__(self, curves: Array, size: int) -> None:
        self.curves = curves
        self.size = size
        self._cache: dict[tuple[int, int, int], Statistics] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles start with empty caches, which are the private attributes."""
        return {key: {} if key.startswith("_") else value for key, value in vars(self).items()}

    def for_curves(self, curves: Array) -> Self:
        """The same basis over other years' curves."""
        other = copy(self)
        other.curves = curves
        return other

    @abstractmethod
    def basis(self, segment: int, start: int, stop: int) -> Array:
        """The (p, days, K) basis of each location."""

    def fitted(self, segment: int, start: int, stop: int, coefficients: Array) -> Array:
        """A segment's (n, days, p) curves without noise, given its (n, p, K) coefficients."""
        return np.einsum("jtk,ijk->itj", self.basis(segment, start, stop), coefficients)

    @abstractmethod
    def _compute(self, segment: int, start: int, stop: int) -> Statistics: ...

    def statistics(self, segment: int, start: int, stop: int) -> Statistics:
        """A segment's statistics. A chain visits few segments, so they are kept."""
        key = (segment, start, stop)
        found = self._cache.pop(key, None)
        if found is None:
            found = self._compute(*key)
            each = 2 * found.linear.nbytes + found.gram.nbytes
            if len(self._cache) > max(16, _CACHE_BYTES // each):
                del self._cache[next(iter(self._cache))]
        self._cache[key] = found
        return found


class WholeYearDesign(Design):
    """The paper's design: one (T, K) basis for the year, cut where the segments meet.

    Running sums up to each of the `candidates` for a changepoint give every segment's statistics.
    """

    def __init__(self, curves: Array, basis: Array, candidates: Iterable[int]) -> None:
        super().__init__(curves, basis.shape[1])
        self.whole_basis = basis
        self.cuts = sorted({0, *candidates, curves.shape[1]})
        self._sums: dict[int, Statistics] = {}

    def basis(self, segment: int, start: int, stop: int) -> Array:
        shape = (self.curves.shape[2], stop - start, self.size)
        return np.broadcast_to(self.whole_basis[start:stop], shape)

    def _compute(self, segment: int, start: int, stop: int) -> Statistics:
        if not self._sums:
            total = self._sums[0] = Statistics.of(self.curves[:, :0], self.whole_basis[:0])
            for first, last in pairwise(self.cuts):
                part = Statistics.of(self.curves[:, first:last], self.whole_basis[first:last])
                total = self._sums[last] = total.plus(part)
        return self._sums[stop].plus(self._sums[start], -1)
