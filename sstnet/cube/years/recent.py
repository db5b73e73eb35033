"""The end of a record, where it runs past the cube's last year. A forecast starts from there.

A cube keeps it as variables on `day` and `location`, so that it has no further dimension. An edit
of the cube may pass those by, so a sum of its last year tells whether they still belong to it.
"""

from typing import Any

import numpy as np
import xarray as xr

from sstnet.cube.years.timeline import Timeline

_YEARS = ("recent_1", "recent_2")  # two, so that a whole year of steps comes before the last one
_CHECK, _DIMS = "recent_check", ("day", "location")


def recent_years(timeline: Timeline) -> range:
    """Return the last two years that a source reaches into, less any that the cube has."""
    last = int(timeline.folding.slots.max()) // len(timeline.folding.days)
    return range(max(last + 1 - len(_YEARS), timeline.years.stop), last + 1)


def recent_variables(values: np.ndarray, years_later: int, observed: np.ndarray) -> dict[str, Any]:
    """Label the (year, day, site) recent values, which begin so long after `observed` ends."""
    padded = np.concatenate([values, np.full((len(_YEARS), *observed.shape[1:]), np.nan)])
    about = {"long_name": "a year at the record's end, like `observed`", "years_later": years_later}
    check = "location", np.nansum(observed[-1], axis=0), {"long_name": "sum of the last year"}
    return {name: (_DIMS, padded[k], about) for k, name in enumerate(_YEARS)} | {_CHECK: check}


def recent_values(cube: xr.Dataset, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a cube's recent values and their years after its last, if it still ends as built."""
    if not {*_YEARS, _CHECK} <= set(cube):
        return None
    cube = cube.isel(year=-1)  # `where` and `concat` repeat every variable for each year
    values = np.array([cube[name].transpose(*_DIMS).sortby("day") for name in _YEARS])
    later = cube[_YEARS[0]].attrs.get("years_later")
    unchanged = np.allclose(np.nansum(observed[-1], axis=0), cube[_CHECK], rtol=1e-9, atol=0)
    if later is None or not unchanged or np.isnan(values).all():
        return None
    return values, later + np.arange(len(values))
