"""A simulated field with a planted response, and a pattern that only seems to be one."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import solve_discrete_lyapunov
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

SITES = ("source", "leader", "follower", "opposite", "alone")
_MEMORY = (0.88, 0.85, 0.7, 0.7, 0.6)
_LINKS = {("leader", "source"): 0.15, ("source", "follower"): 0.25, ("source", "opposite"): -0.1}
_FORCING_SD, _NOISE_SD, _CELL_MEMORY = 0.4, 0.7, 0.7
_SPIN_UP = 60  # months


class World(NamedTuple):
    """Monthly `sites` and their `field`, with the true (lead, ...) `event` and `response` in it.

    `misleading` marks the cells that follow the leader. They go with the source, which the leader
    drives, but do not respond to it.
    """

    sites: pd.DataFrame
    field: xr.DataArray
    event: xr.DataArray
    response: xr.DataArray
    misleading: xr.DataArray


def simulate_field(seed: int, years: int = 70, season: tuple[int, ...] = ()) -> World:
    """Simulate five sites and 800 cells, whose noise is correlated in space and in time.

    One patch of cells gathers the source's past, one follows the leader, and one the follower.
    With a `season`, the first does so only in those months. The truth is a November event's.
    """
    rng, count = np.random.default_rng(seed), 12 * years + _SPIN_UP
    matrix = np.diag(_MEMORY)
    for (source, target), value in _LINKS.items():
        matrix[SITES.index(target), SITES.index(source)] = value
    series = rng.normal(0, _FORCING_SD, (count, len(SITES)))
    for month in range(1, count):
        series[month] += matrix @ series[month - 1]
    grid = {"lat": np.arange(-19.0, 20, 2), "lon": np.arange(-179.0, -100, 2)}
    lat, lon = np.meshgrid(*grid.values(), indexing="ij")
    patches = np.array([(1 - (lat**2 + (lon - x) ** 2) / 100).clip(0) for x in (-167, -143, -119)])

    def signal(sites: np.ndarray, first_month: int) -> np.ndarray:
        gathered = lfilter([0, 0.2], [1, -_CELL_MEMORY], sites[:, 0])
        gathered *= np.isin((first_month - 1 + np.arange(len(sites))) % 12 + 1, season or range(13))
        return np.tensordot(np.column_stack([gathered, sites[:, 1], 0.6 * sites[:, 2]]), patches, 1)

    noise = gaussian_filter(rng.normal(size=(count, *lat.shape)), (0, 2, 2), mode="wrap")
    noise = lfilter([1], [1, -_CELL_MEMORY], noise, axis=0)
    values = (signal(series, 1) + _NOISE_SD * noise / noise.std())[_SPIN_UP:]
    time, leads = pd.date_range("1951", periods=12 * years, freq="MS"), np.arange(-12, 13)
    event = _true_event(matrix)
    return World(
        pd.DataFrame(series[_SPIN_UP:], time, SITES),
        xr.DataArray(values, {"time": time} | grid, name="field", attrs={"units": "hPa"}),
        xr.DataArray(event[-len(leads) :], {"lead": leads, "target": list(SITES)}),
        xr.DataArray(signal(event, 11)[-len(leads) :], {"lead": leads} | grid),
        xr.DataArray(patches[1] > 0, grid),
    )


def _true_event(matrix: np.ndarray) -> np.ndarray:
    """Hold the source to its autocovariance, from the spin-up's start to a year after its peak."""
    covariance = solve_discrete_lyapunov(matrix, _FORCING_SD**2 * np.eye(len(matrix)))
    path = [np.zeros(len(matrix))]
    for lead in range(-_SPIN_UP, 13):
        lagged = np.linalg.matrix_power(matrix, abs(lead)) @ covariance
        path.append(np.r_[lagged[0, 0] / np.sqrt(covariance[0, 0]), (matrix @ path[-1])[1:]])
    return np.array(path[1:])
