"""Time and peak memory of finding 30 regions in a global monthly field of 70 years.

The field is compressed NetCDF, as agencies publish it, in a temporary folder.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from harness import main, target
from scipy.ndimage import gaussian_filter, zoom
from threadpoolctl import threadpool_limits

from sstnet.cube.build import build_cube
from sstnet.sources.files.opening import open_files

YEARS, REGIONS = 70, 30
FINE, COARSE = (180, 360), (57, 114)  # 1°, and a tenth as many cells


def write_field(path: Path, shape: tuple[int, int]) -> None:
    """Write smooth anomalies plus noise, with 30% land."""
    rng = np.random.default_rng(0)

    def smooth() -> np.ndarray:
        coarse = gaussian_filter(rng.standard_normal((36, 72)), 2, mode=("nearest", "wrap"))
        return zoom(coarse / coarse.std(), np.divide(shape, coarse.shape), order=1)

    height = smooth()
    sea = np.where(height < np.quantile(height, 0.7), 15, np.nan)
    values = np.empty((12 * YEARS, *shape), np.float32)
    for month in values:
        month[:] = sea + smooth() + 0.3 * rng.standard_normal(shape)
    coords = {
        "time": pd.date_range("1951-01-01", periods=len(values), freq="MS"),
        "lat": (np.arange(shape[0]) + 0.5) * 180 / shape[0] - 90,
        "lon": (np.arange(shape[1]) + 0.5) * 360 / shape[1],
    }
    sst = xr.DataArray(values, coords, name="sst", attrs={"units": "degC"})
    sst.to_netcdf(path, encoding={"sst": {"zlib": True, "complevel": 1, "chunksizes": (1, *shape)}})


def measure(path: Path) -> tuple[float, float, int]:
    """Return the seconds to load the file, the seconds to build its cube, and the peak bytes."""
    with threadpool_limits(1):
        started = time.perf_counter()
        xr.load_dataset(path)
        loaded = time.perf_counter()
        cube = build_cube(open_files(path), regions=REGIONS, start="01-01")
        built = time.perf_counter()
    assert cube.sizes["location"] == REGIONS
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return loaded - started, built - loaded, peak * (1 if sys.platform == "darwin" else 1024)


def globe() -> None:
    """The whole cube at 1°, against loading the file, and against a tenth of the cells."""
    # A fresh process for each job, so that none inherits another's peak.
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    seconds = {}
    with tempfile.TemporaryDirectory() as folder, fresh:
        for shape in (COARSE, FINE):
            fresh.submit(write_field, path := Path(folder, "sst.nc"), shape).result()
            load, seconds[shape], peak = fresh.submit(measure, path).result()
            print(
                f"  {shape[0]} by {shape[1]} cells: loading {load:.2f} s, "
                f"cube {seconds[shape]:.1f} s, peak {peak / 1e6:.0f} MB"
            )
    target("peak in GB", peak / 1e9, high=4)
    target("time over that of loading the file", seconds[FINE] / load, high=10)
    target("time over that for a tenth of the cells", seconds[FINE] / seconds[COARSE], high=15)


if __name__ == "__main__":
    main([globe], __doc__)
