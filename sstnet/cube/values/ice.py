"""Finding sea temperatures that ice holds at a floor.

Such values respond to no forcing, and would make edges between all the sites that freeze. They show
as ties between years, which detrending or scaling would break.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sstnet.cube.values.suspects import ROUNDING_CELSIUS

_TIED_YEARS = 3
_LEAST_SHARE = 0.005  # of a site's values; fewer ties can be chance
_ROUNDED_DAYS = 0.02  # the share of days with ties at the highest, beyond which values are rounded
_WARMEST_CELSIUS = 45  # above which values that pile up at 0 are amounts, such as rainfall


def ice_floor(curves: NDArray, may_freeze: ArrayLike) -> NDArray:
    """Return the (day, site) level at or below which (year, day, site) values are under ice.

    It is -inf at a site with no ice.
    """
    floor = np.full(curves.shape[1:], -np.inf)
    for site in np.flatnonzero(np.isfinite(curves).any(axis=(0, 1)) & np.asarray(may_freeze, bool)):
        values = np.ascontiguousarray(curves[..., site])
        level = _floor(values)
        amounts = np.nanmin(values) == 0 and np.nanmax(values) > _WARMEST_CELSIUS
        if not amounts and (values <= level).sum() > _LEAST_SHARE * np.isfinite(values).sum():
            floor[:, site] = level
    return floor


def _floor(values: NDArray) -> NDArray | float:
    """Return the level at which one site's (year, day) values pile up, or -inf.

    It is the lowest value of all, or in anomalies, each day's lowest where several years tie for
    it. Rounded values tie by chance, but then they do so at a day's highest too.
    """
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    noise = min(ROUNDING_CELSIUS, 1e-3 * np.nanmax(high - low))
    tied = (values <= low + noise).sum(axis=0) >= _TIED_YEARS
    if not noise or not tied.any():
        return -np.inf
    record = np.nanmin(low) + noise
    tied_above = ((values >= high - noise).sum(axis=0) >= _TIED_YEARS) & (high > low + noise)
    if tied_above.mean() <= _ROUNDED_DAYS and np.mean(low[tied] <= record) < 0.5:
        return np.where(tied, low + noise, -np.inf)
    above = values[values > record]
    at_next = (above <= above.min(initial=np.inf) + noise).sum()
    return record if (values <= record).sum() > at_next else -np.inf
