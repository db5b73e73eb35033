"""The series of regions: area-weighted means, and differences of two."""

import numpy as np
import xarray as xr
from scipy import sparse

from sstnet.cube.sites.footprints import Footprints
from sstnet.cube.values.extract import Extracted, extract, read_sample
from sstnet.cube.years.timeline import Timeline
from sstnet.sources.units import is_anomaly

_MOST_TIMES_OF_YEAR = 73  # at which a cell's mean is kept, in case it comes and goes


def region_means(series: xr.DataArray, footprints: Footprints, timeline: Timeline) -> Extracted:
    """Read each region's mean. The poles of a dipole are averaged apart, and then subtracted."""
    weights, count = footprints.weights.copy(), len(footprints.home)
    if series["lat"].ndim == 2:
        weights.data /= _copies(series, weights.indices, timeline.steps)
    dipoles = np.unique(weights.tocoo().row[weights.data < 0])
    poles = sparse.csr_array(sparse.vstack([weights.maximum(0), -weights[dipoles].minimum(0)]))
    parts = Footprints(np.r_[footprints.home, footprints.home[dipoles]], poles)
    steps = len(timeline.folding.days)
    times_of_year = timeline.folding.slots % steps * min(steps, _MOST_TIMES_OF_YEAR) // steps
    # Anomalies have one base period, and a late cell's own mean would warm the early years.
    names = series.name, series.attrs.get("long_name"), series.attrs.get("standard_name")
    cycle = None if is_anomaly(" ".join(map(str, names))) else times_of_year
    read = extract(series, parts, timeline.slots, timeline.size, "mean", cycle)
    read.values[:, dipoles] -= read.values[:, count:]
    by_site = ("values", "sea_share", "home_is_sea", "steps", "held")
    return read._replace(**{name: getattr(read, name)[..., :count] for name in by_site})


def _copies(series: xr.DataArray, cells: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Count the cells with values at each cell's position: ocean models repeat their seams."""
    distinct, which = np.unique(cells, return_inverse=True)
    lat, lon = (series[name].values.ravel()[distinct] for name in ("lat", "lon"))
    position = np.unique(lat + 1j * lon, return_inverse=True)[1]
    has_values = np.isfinite(read_sample(series, distinct, steps)).any(axis=0)
    return np.bincount(position, has_values)[position].clip(1)[which]
