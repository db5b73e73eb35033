"""Peak memory of building a cube from a large archive, against one a tenth of its size.

Writes 5.3 GB of synthetic global daily fields, one file a month, to a temporary folder (set TMPDIR
to choose the disk), and deletes them at the end.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from harness import main, target

FIRST_YEAR, YEARS, SMALL_YEARS = 2001, 20, 2
POINTS = [{"lat": a, "lon": o} for a in (30, 10, -10, -30) for o in (150, 179, -140, -90)]
CASES: dict[str, dict[str, Any]] = {
    "16 points, nearest": {"points": POINTS},
    "108 sites, 20° means": {
        "box": {"south": -50, "north": 50, "west": -180, "east": 180},
        "step": 20,
        "method": "mean",
    },
}


def write_archive(folder: Path) -> None:
    import numpy as np
    import pandas as pd
    import xarray as xr

    rng = np.random.default_rng(0)
    grid = {"latitude": 89.7 - 0.6 * np.arange(300), "longitude": 0.6 * np.arange(600)}
    for month in pd.period_range(f"{FIRST_YEAR}-01", periods=12 * YEARS, freq="M"):
        days = pd.date_range(month.start_time, periods=month.days_in_month)
        values = 285 + 10 * rng.random((len(days), 300, 600), dtype="float32")
        sst = xr.DataArray(values, {"valid_time": days, **grid}, name="sst", attrs={"units": "K"})
        sst.to_netcdf(folder / f"sst_{month}.nc", encoding={"sst": {"chunksizes": (1, 300, 600)}})


def measure(files: list[Path], sites: dict[str, Any]) -> tuple[int, float]:
    """Peak resident bytes and seconds of opening the files and building their cube."""
    from sstnet.cube.build import build_cube
    from sstnet.sources.files.opening import open_files

    started = time.perf_counter()
    cube = build_cube(open_files(files), start="01-01", **sites)
    assert cube.sizes["year"] == len(files) // 12 and cube["curves"].notnull().all()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024), time.perf_counter() - started


def memory() -> None:
    """The peak with the whole archive, and its growth from a tenth of the files."""
    # A fresh process for each job, so that none inherits another's peak.
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as name, fresh:
        fresh.submit(write_archive, Path(name)).result()
        archive = sorted(Path(name).iterdir())
        for case, sites in CASES.items():
            peaks = []
            for files in (archive[: 12 * SMALL_YEARS], archive):
                peak, seconds = fresh.submit(measure, files, sites).result()
                size = sum(file.stat().st_size for file in files)
                print(
                    f"  {case}: {size / 1e9:.2f} GB in {len(files)} files, "
                    f"peak {peak / 1e6:.0f} MB, {seconds:.0f} s"
                )
                peaks.append(peak)
            target(f"{case}, peak in GB", peaks[1] / 1e9, high=1)
            target(f"{case}, growth of the peak", peaks[1] / peaks[0], high=1.25)


if __name__ == "__main__":
    main([memory], __doc__)
