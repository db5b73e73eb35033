"""The cells or stations that each site's values come from."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from sstnet.console import listing
from sstnet.cube.sites.grids import Grid
from sstnet.cube.sites.table import Sites
from sstnet.errors import SstnetError
from sstnet.geo import unit_vectors


@dataclass(frozen=True)
class Footprints:
    """Each site's (site, cell) `weights`, and the `home` cell in which it lies.

    A site's weights sum to 1. A dipole also has negative ones, which sum to -1.
    """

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

    def weights_on(self, cells: np.ndarray) -> sparse.csr_array:
        """Return `weights[:, cells]`, for which SciPy would take gigabytes on a 1 km grid."""
        used = np.union1d(self.weights.indices, cells)
        return on_used_cells(self.weights, used)[:, used.searchsorted(cells)]

    def subset(self, keep: np.ndarray) -> "Footprints":
        """Keep the sites where a boolean array is true."""
        return Footprints(self.home[keep], self.weights[np.flatnonzero(keep)])


def on_used_cells(weights: sparse.csr_array, used: np.ndarray) -> sparse.csr_array:
    """Keep the columns `used`, which must rise and include all that have weights."""
    entries = weights.data, used.searchsorted(weights.indices), weights.indptr
    return sparse.csr_array(entries, (weights.shape[0], len(used)))


@dataclass(frozen=True)
class Placement:
    """A table of sites with their footprints in one source. `grid` is None for stations."""

    sites: Sites
    footprints: Footprints
    grid: Grid | None
    optional: bool  # the sites were not named one by one, so useless ones may be dropped
    notes: tuple[str, ...] = ()
    spare: frozenset[str] = frozenset()  # sites that may be dropped although others were named

    @property
    def required(self) -> np.ndarray:
        """Which sites the study named, so that it is an error if they cannot be used."""
        return np.array([not (self.optional or name in self.spare) for name in self.sites.names])

    @property
    def empty_reason(self) -> str:
        """Why a site has no values."""
        return "on land" if self.grid else "without values in these years"

    def duplicates(self) -> np.ndarray:
        """Which sites of a grid lie where an earlier one does, as on a model's seams or a pole."""
        if self.grid is None or not self.optional:
            return np.zeros(len(self.sites), bool)
        places = unit_vectors(self.sites.lat.round(3), self.sites.lon.round(3)).round(9)
        return pd.DataFrame(places + 0.0).duplicated().to_numpy()

    def without(self, dropped: np.ndarray, reason: str) -> "Placement":
        """Leave out the sites where `dropped` is true, and say why."""
        if not dropped.any():
            return self
        if dropped.all():
            raise SstnetError(f"Every site is {reason}. Choose other sites, or other data.")
        names = self.sites.subset(dropped).names
        note = f"Dropped {len(names)} of {len(dropped)} sites, {reason}: {listing(names)}."
        return replace(
            self,
            sites=self.sites.subset(~dropped),
            footprints=self.footprints.subset(~dropped),
            notes=(*self.notes, note),
        )
