"""What the likelihood needs of (S, n, p) innovations z without gaps, in two forms.

Both give `squares`, each step's Σ zᵀΩz under each of (M, p, p) precisions, as (M, S); and `totals`,
each season's (M, p, p) Σ zzᵀ, given (M, S) weights of the steps.
"""

import numpy as np
from scipy import sparse

from sstnet.model.linalg import Array

_TABLE_ENTRIES = 500_000  # a larger table falls out of the processor's cache, and is the slower


class Table:
    """Every step's Σ zzᵀ, for few locations."""

    def __init__(self, innovations: Array) -> None:
        self._scatters = (innovations.mT @ innovations).reshape(len(innovations), -1)
        self._locations = innovations.shape[2]

    def squares(self, precision: Array) -> Array:
        return precision.reshape(len(precision), -1) @ self._scatters.T

    def totals(self, weights: Array) -> Array:
        return (weights @ self._scatters).reshape(-1, self._locations, self._locations)


class Series:
    """The innovations themselves, for many locations. Ω is then sparse, and seasons seldom move."""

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
    """The faster form for innovations of this size."""
    steps, _, locations = innovations.shape
    return (Table if steps * locations**2 <= _TABLE_ENTRIES else Series)(innovations)
