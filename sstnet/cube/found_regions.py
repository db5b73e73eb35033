"""Finding contiguous regions of cells that vary together."""

import numpy as np
import xarray as xr

from sstnet.cube.footprints import Placement
from sstnet.cube.timeline import Timeline


def find_regions(
    series: xr.DataArray, area: Placement, excluded: np.ndarray, timeline: Timeline, count: int
) -> Placement:
    """Divide the sea cells of a `search_area`, less the `excluded` cells, into `count` regions."""
    raise NotImplementedError
