"""The end of a record, where it runs past the cube's last year. A forecast starts from there."""

import numpy as np
import xarray as xr

from sstnet.cube.years.timeline import Timeline

_YEARS = 2  # so that a whole year of steps comes before the last one
RECENT_DIMS = ("recent_year", "day", "location")


def recent_years(timelines: list[Timeline]) -> range:
    """Return the last two years that all sources reach into, less any that the cube has."""
    last = min(int(each.folding.slots.max()) // len(each.folding.days) for each in timelines)
    return range(max(last + 1 - _YEARS, timelines[0].years.stop), last + 1)


def recent_variable(values: np.ndarray, years: range, after: int) -> xr.DataArray:
    """Label (slot, site) values of the recent years. `after` is the cube's last year."""
    about = {"long_name": "the end of the record, in the units of `observed`", "after_year": after}
    curves = values.reshape(len(years), -1, values.shape[1])
    return xr.DataArray(curves, {RECENT_DIMS[0]: np.array(years)}, RECENT_DIMS, attrs=about)
