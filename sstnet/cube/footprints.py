"""The cells or stations that each site's values come from."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Footprints:
    """Each site's (site, cell) `weights`, which sum to 1, and the `home` cell in which it lies."""

    home: np.ndarray
    weights: sparse.csr_array

    @classmethod
    def single(cls, home: np.ndarray, size: int) -> "Footprints":
        """Give each site its home cell alone, among `size` cells. A home of -1 is off the grid."""
        rows = np.arange(len(home))
        weights = sparse.csr_array((np.ones(len(home)), (rows, home.clip(0))), (len(home), size))
        return cls(home, weights)

    @property
    def cells(self) -> np.ndarray:
        """All the cells that must be read, in rising order."""
        return np.union1d(self.weights.indices, self.home)

    def subset(self, keep: np.ndarray) -> "Footprints":
        """Keep the sites where a boolean array is true."""
        return Footprints(self.home[keep], self.weights[np.flatnonzero(keep)])
