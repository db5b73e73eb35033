"""Designs: the basis functions on each segment, and the sufficient statistics that they give.

A segment is given by its index, from 0, and its time steps, `range(start, stop)`.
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
        """Empty the caches in copies and pickles. Every private attribute must be a cache."""
        return {key: {} if key.startswith("_") else value for key, value in vars(self).items()}

    def for_curves(self, curves: Array) -> Self:
        """Return a design with the same basis and other curves, such as held-out years."""
        other = copy(self)
        other.curves = curves
        return other

    @abstractmethod
    def basis(self, segment: int, start: int, stop: int) -> Array:
        """The (p, days, K) basis of each site."""

    def fitted(self, segment: int, start: int, stop: int, coefficients: Array) -> Array:
        """A segment's (n, days, p) curves without noise, given its (n, p, K) coefficients."""
        return np.einsum("jtk,ijk->itj", self.basis(segment, start, stop), coefficients)

    @abstractmethod
    def _compute(self, segment: int, start: int, stop: int) -> Statistics: ...

    def statistics(self, segment: int, start: int, stop: int) -> Statistics:
        """Return a segment's sufficient statistics.

        A chain visits few distinct segments, so they are cached. When the cache is full, the least
        recently used one is dropped.
        """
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
    """The paper's design: one (T, K) basis for the whole year, of which a segment uses its rows.

    Cumulative sums are stored at each of the `candidates`, the steps where a changepoint may lie. A
    segment's statistics are the difference of two such sums.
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
