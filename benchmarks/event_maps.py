"""Time and memory of a map of a global monthly field, beside xarray's lagged regression.

Writes up to 2.2 GB of synthetic fields to a temporary folder (set TMPDIR to choose the disk).
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from harness import main, target
from scipy import stats
from threadpoolctl import threadpool_limits

import sstnet

YEARS, SITES, REPEATS = 70, 9, 3
TIME = pd.date_range("1951", periods=12 * YEARS, freq="MS")


def write_fit(path: Path) -> None:
    series = pd.DataFrame(np.random.default_rng(0).normal(size=(len(TIME), SITES)), TIME)
    table = series.ewm(alpha=0.2).mean().add_prefix("site")
    table["site1"] += table["site0"].shift(fill_value=0)
    sstnet.fit(table, variant="lagged", start="01-01", chains=1, workers=1, progress=False).save(
        path
    )


def write_field(path: Path, rows: int) -> None:
    """Write `rows` × 2 `rows` cells, a month to a chunk. None is missing, so all are fitted."""
    centres = (np.arange(2 * rows) + 0.5) * 180 / rows
    values = np.random.default_rng(1).standard_normal((len(TIME), rows, 2 * rows), np.float32)
    values += 288
    coords = {"time": TIME, "lat": centres[:rows] - 90, "lon": centres}
    field = xr.DataArray(values, coords, name="t2m", attrs={"units": "K"})
    field.to_netcdf(path, encoding={"t2m": {"chunksizes": (1, rows, 2 * rows)}})


def with_sstnet(fit: sstnet.Fit, path: Path) -> xr.Dataset:
    return fit.event_map(sstnet.open_files(path), "site0")


def with_xarray(fit: sstnet.Fit, path: Path) -> xr.Dataset:
    """Detrended anomalies, and each lead's slope and p-value. It computes no more than that."""
    field = xr.load_dataarray(path)
    field = field.groupby("time.month") - field.groupby("time.month").mean()
    years = xr.DataArray(np.linspace(-1, 1, len(TIME), dtype=np.float32), dims="time")
    field -= years * (xr.dot(field, years) / xr.dot(years, years))
    index, leads = xr.DataArray(fit.curves.values[:, 10, 0], dims="time"), []
    for lead in range(-12, 13):
        times = 12 * np.arange(YEARS) + 10 + lead
        inside = (times >= 0) & (times < len(TIME))
        values = field[times[inside]]
        r, freedom = xr.corr(values, index[inside], "time"), inside.sum() - 2
        p_value = r.copy(data=2 * stats.t.sf(abs(r) * np.sqrt(freedom / (1 - r**2)), freedom))
        leads.append(xr.Dataset({"slope": r * values.std("time"), "p_value": p_value}))
    return xr.concat(leads, "lead")


def measure(method: Callable, folder: Path) -> tuple[float, int]:
    """The seconds from the file to the result, and the process's peak resident bytes."""
    import sstnet.fitting.event_maps  # so that neither method's time includes imports

    fit = sstnet.load_fit(folder / "fit.nc")
    with threadpool_limits(1):
        started = time.perf_counter()
        assert method(fit, folder / "field.nc")["p_value"].notnull().all()
        seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024)


def global_field() -> None:
    """All 25 leads of 70 years at 1°, and with a tenth of those cells and ten times as many."""
    # A fresh process for each job, so that none inherits another's peak.
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as name, fresh:
        folder, found = Path(name), {}
        fresh.submit(write_fit, folder / "fit.nc").result()
        for rows in (57, 180, 569):
            fresh.submit(write_field, folder / "field.nc", rows).result()
            for method in (with_sstnet, with_xarray)[: 1 + (rows == 180)]:
                runs = [fresh.submit(measure, method, folder).result() for _ in range(REPEATS)]
                seconds, peak = found[method, rows] = np.median(runs, axis=0)
                print(f"  {method.__name__}, {2 * rows**2:,}: {seconds:.2f} s, {peak / 1e9:.2f} GB")
    seconds, peak = found[with_sstnet, 180]
    target("time over xarray's", seconds / found[with_xarray, 180][0], high=1)
    target("peak memory in GB", peak / 1e9, high=2)
    for fewer, more in ((57, 180), (180, 569)):
        growth = found[with_sstnet, more] / found[with_sstnet, fewer]
        target(f"time, from {2 * fewer**2:,} cells to ten times as many", growth[0], high=12)
        target("memory, the same", growth[1], high=2)


if __name__ == "__main__":
    main([global_field], __doc__)
