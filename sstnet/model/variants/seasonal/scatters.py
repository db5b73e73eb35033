"""The sums that the likelihood needs from (S, n, p) innovations z without gaps.

`Table` and `Series` compute the same two quantities, and differ only in speed and memory.
"""

import numpy as np
from scipy import sparse

from sstnet.model.linalg import Array

_TABLE_ENTRIES = 500_000  # a larger table falls out of the processor's cache, and is the slower


class Table:
    """Stores each step's scatter matrix, the sum over years of zzᵀ. It suits few sites."""

    def __init__(self, innovations: Array) -> None:
        self._scatters = (innovations.mT @ innovations).reshape(len(innovations), -1)
        self._locations = innovations.shape[2]

    def squares(self, precision: Array) -> Array:
        """Return each step's sum over years of zᵀΩz for each of (M, p, p) precisions, as (M, S)."""
        return precision.reshape(len(precision), -1) @ self._scatters.T

    def totals(self, weights: Array) -> Array:
        """Return each season's (M, p, p) weighted sum of zzᵀ, given (M, S) weights of the steps."""
        return (weights @ self._scatters).reshape(-1, self._locations, self._locations)


class Series:
    """Stores the innovations themselves, and has the methods of `Table`. It suits many sites.

    With many sites Ω is sparse, which `squares` exploits. The boundaries also seldom move, so
    `totals` caches its last result.
    """

    def __init__(self, innovations: Array) -> None:
        self._steps, self._years, locations = innovations.shape
        self._series = np.ascontiguousarray(innovations.reshape(-1, locations).T)
        self._last = np.zeros(0), np.zeros(0)

    def squares(self, precision: Array) -> Array:
        places = np.flatnonzero(precision.any(axis=0))
        rows, columns = np.divmod(places, len(self._series))
        upper = rows <= columns
        pairs = rows[upper], columns[upper]
        entries = precision[:, *pairs] * np.where(np.equal(*pairs), 1, 2)
        products = (sparse.csr_array((each, pairs)) @ self._series for each in entries)
        squares = np.array([np.einsum("jt,jt->t", self._series, each) for each in products])
        return squares.reshape(-1, self._steps, self._years).sum(axis=2)

    def totals(self, weights: Array) -> Array:
        if not np.array_equal(weights, self._last[0]):
            roots = np.sqrt(weights).repeat(self._years, axis=1)
            parts = (self._series.compress(root > 0, axis=1) * root[root > 0] for root in roots)
            self._last = weights, np.array([part @ part.T for part in parts])
        return self._last[1]


def scatters_of(innovations: Array) -> Table | Series:
    """Return a `Table` or a `Series`, whichever is faster for innovations of this size."""
    steps, _, locations = innovations.shape
    return (Table if steps * locations**2 <= _TABLE_ENTRIES else Series)(innovations)
