"""Holding a box or a whole grid to the limit on sites, which land does not count towards."""

import numpy as np
import xarray as xr

from sstnet.cube.sites.footprints import Placement
from sstnet.cube.sites.placement import fewer_sites_advice
from sstnet.cube.sites.table import MAX_SITES, Sites, too_many
from sstnet.cube.values.extract import batches, read_sample
from sstnet.cube.values.suspects import varies
from sstnet.settings.cube import SiteSettings


def check_sea_count(
    series: xr.DataArray, placement: Placement, settings: SiteSettings, steps: np.ndarray
) -> None:
    """Refuse too many sites at sea, from a sample of the given time steps."""
    if len(placement.sites) <= MAX_SITES:
        return
    cells = placement.footprints.cells
    sample = read_sample(series, cells, steps)
    # Land may be held at a constant, so only cells that change are sure to be sea.
    sea = varies(np.fmin.reduce(sample), np.fmax.reduce(sample), series)
    count = int((_at_sea(placement, cells, sea, settings) & ~placement.duplicates()).sum())
    if count <= MAX_SITES:
        return

    def count_at_sea(sites: Sites) -> int:
        assert placement.grid is not None
        home = placement.grid.nearest(sites.lat, sites.lon)
        home = home[home >= 0]
        # A mean needs just one sea cell in its square, so land under its centre says little.
        if settings.method == "mean":
            return len(home)
        return int(np.isfinite(read_sample(series, home, steps)).any(axis=0).sum())

    raise too_many(count, settings, fewer_sites_advice(placement.grid, settings, count_at_sea))


def without_land(
    series: xr.DataArray, placement: Placement, settings: SiteSettings, steps: np.ndarray
) -> Placement:
    """Where sites are too many, drop those on land before any series is held in memory."""
    if len(placement.sites) <= MAX_SITES:
        return placement
    check_sea_count(series, placement, settings, steps)
    cells = placement.footprints.cells
    sea = np.isfinite(read_sample(series, cells, steps)).any(axis=0)
    # A cell that was empty at a few steps may only have had gaps there.
    if (doubtful := np.flatnonzero(~sea)).size:
        for _, block in batches(series, cells[doubtful], steps):
            sea[doubtful] |= np.isfinite(block).any(axis=0)
    return placement.without(~_at_sea(placement, cells, sea, settings), placement.empty_reason)


def _at_sea(
    placement: Placement, cells: np.ndarray, sea: np.ndarray, settings: SiteSettings
) -> np.ndarray:
    """Which sites have values, given which of the rising `cells` do."""
    if settings.method == "mean":
        return placement.footprints.weights_on(cells) @ sea > 0
    return sea[np.searchsorted(cells, placement.footprints.home)]
