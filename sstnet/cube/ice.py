"""Finding sea temperatures that ice holds at a floor.

Such values respond to no forcing, and would make edges between all the sites that freeze. They show
as ties between years, which detrending or scaling would break.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

_TIED_YEARS = 3
_PACKING_NOISE = 1e-3  # of a site's largest range over years; files often pack values into integers
_LEAST_SHARE = 0.005  # of a site's values; fewer ties can be chance
_ROUNDED_DAYS = 0.02  # the share of days with ties at the highest, beyond which values are rounded


def ice_floor(curves: NDArray, may_freeze: ArrayLike) -> NDArray:
    """Return the (day, site) level at or below which (year, day, site) values are under ice.

    It is -inf at a site with no ice. A floor is a day's lowest value, if several years tie for it,
    and the site's lowest of all. Rounded values tie anyway, at a day's highest too. For those, only
    the lowest of all counts, and only if values pile up there.
    """
    floor = np.full(curves.shape[1:], -np.inf)
    for site in np.flatnonzero(np.isfinite(curves).any(axis=(0, 1)) & np.asarray(may_freeze, bool)):
        values = np.ascontiguousarray(curves[..., site])
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        noise = _PACKING_NOISE * np.nanmax(high - low)
        tied = (values <= low + noise).sum(axis=0) >= _TIED_YEARS
        if not noise or not tied.any():
            continue
        record = np.nanmin(low) + noise
        level = np.where(tied, low + noise, record)
        tied_above = ((values >= high - noise).sum(axis=0) >= _TIED_YEARS) & (high > level)
        if tied_above.mean() > _ROUNDED_DAYS:
            level, above = record, values[values > record]
            if (values <= record).sum() < (above <= above.min() + noise).sum():
                continue
        if (values <= level).sum() > _LEAST_SHARE * np.isfinite(values).sum():
            floor[:, site] = level
    return floor
