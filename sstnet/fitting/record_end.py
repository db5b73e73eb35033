"""Giving a model the end of a cube's record, from which it forecasts."""

from dataclasses import replace

import numpy as np
import xarray as xr

from sstnet.console import listing
from sstnet.cube.years.recent import recent_values
from sstnet.fitting.curves import labelled_curves
from sstnet.fitting.wild_values import wild_values
from sstnet.model.curves import Curves
from sstnet.model.linalg import Array
from sstnet.model.series.anomalies import mean_present


def with_record_end(curves: Curves, cube: xr.Dataset | xr.DataArray) -> tuple[Curves, list[str]]:
    """Add the `later` years to a cube's curves, unless it was cut short or edited.

    Also returns a warning of any wild values among them.
    """
    if not isinstance(cube, xr.Dataset) or "observed" not in cube:
        return curves, []
    observed = labelled_curves(cube["observed"]).values
    if (recent := recent_values(cube, observed)) is None:
        return curves, []
    given, time = recent[0], curves.time[-1] + recent[1]
    if (taken := _extended(observed - curves.values, curves, time)) is None:
        return curves, []
    wild = wild_values(np.concatenate([curves.values, given - taken]))[len(observed) :]
    last = curves.of_years(np.full(len(time), -1))
    later = replace(last, values=np.where(wild, np.nan, given - taken), time=time)
    places = [f"{given[*place]:.6g} at {curves.names[place[2]]}" for place in np.argwhere(wild)]
    warning = f"After the cube's last year, wild values count as missing: {listing(places)}."
    return replace(curves, later=later), [warning] if places else []


def _extended(taken: Array, curves: Curves, later: Array) -> Array | None:
    """Extend to `later` times what a cube took from its curves: a mean cycle, and any trend.

    That is a line in time at each step and site. If it is not, the curves have been edited.
    """
    time = np.where(np.isfinite(taken), curves.time[:, None, None], np.nan)
    middle, level = mean_present(time, 0), mean_present(taken, 0)
    spread = np.fmax(mean_present((time - middle) ** 2, 0), 1e-12)
    slope = mean_present((time - middle) * taken, 0) / spread
    misfit = abs(taken - level - slope * (time - middle))
    if (misfit > 1e-6 * np.nanstd(curves.values, axis=(0, 1))).any():
        return None
    return level + slope * (later[:, None, None] - middle)
