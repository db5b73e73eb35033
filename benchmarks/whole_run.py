"""Time and peak memory of whole `sstnet run` commands: the sample's, and 100 sites from a box.

The 100 sites are the paper's simulation at that size, written as a gridded daily file, so the same
run also gives the accuracy.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr

import sstnet
from sstnet.experiments.metrics import recovery

BOX = """
[source]
kind = "files"
path = "simulated.nc"

[sites]
box = { south = -22.5, north = 22.5, west = -160, east = -115 }
step = 5

[cube]
years = [1971, 2020]
start = "01-01"
smooth_days = 0
"""


def run(study: str, out: Path, limit: float) -> float:
    """Run a study; return its seconds, or NaN if it failed or a process passed `limit` GB."""
    command = [sys.executable, "-m", "sstnet", "run", study, "--out", str(out)]
    began, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as main:
        while main.poll() is None:
            with contextlib.suppress(psutil.Error):
                for process in [main, *main.children(recursive=True)]:
                    peak = max(peak, process.memory_info().rss)
            time.sleep(0.05)
    seconds = time.perf_counter() - began
    met = main.returncode == 0 and peak < limit * 1e9
    print(
        f"{'met   ' if met else 'MISSED'}  {Path(study).stem}: {seconds:.0f} s, "
        f"{peak / 1e9:.2f} GB in the largest process (under {limit})",
        flush=True,
    )
    return seconds if met else np.nan


def sample(folder: Path) -> bool:
    """Both studies of the sample, in turn: medians of three runs, after one that compiles."""
    studies = ("north-pacific", "north-pacific-seasons")
    seconds = [[run(name, folder / f"{name}-{n}", limit=1) for name in studies] for n in range(4)]
    local, seasonal = np.median(seconds[1:], axis=0)
    met = seasonal <= 0.5 * local
    figure = f"{seasonal:.1f} s over {local:.1f} s: {seasonal / local:.2f} (at most 0.5)"
    print(f"{'met   ' if met else 'MISSED'}  {figure}")
    return met


def hundred(folder: Path) -> bool:
    truth = sstnet.draw_truth(locations=100, seed=1000)
    curves = sstnet.simulate(truth, days=365, changepoints=(183,), seed=1000)["curves"].values
    dates = pd.date_range("1971-01-01", "2020-12-31")
    coordinates = {
        "time": dates[(dates.month != 2) | (dates.day != 29)],
        "lat": np.arange(-22.5, 23, 5),
        "lon": np.arange(-160.0, -114, 5),
    }
    field = xr.DataArray(curves.reshape(-1, 10, 10), coordinates, name="simulated")
    field.to_netcdf(folder / "simulated.nc")
    (folder / "hundred.toml").write_text(BOX)
    if np.isnan(run(str(folder / "hundred.toml"), folder / "hundred", limit=2)):
        return False

    fit = sstnet.load_fit(folder / "hundred" / "posterior.nc")
    cell = np.round((fit.curves["lat"] + 22.5) * 2 + (fit.curves["lon"] + 160) / 5).values.astype(
        int
    )
    found = recovery(fit.selected.values, truth.graph[:, cell][:, :, cell])
    print(
        f"        TPR {found.tpr.round(2)}, FPR {found.fpr.round(4)}, MCC {found.mcc.round(2)}, "
        f"day {fit.changepoints[0]['day']} (true: 183), verdict {fit.diagnostics['verdict']}, "
        f"overlap of chains {np.round(fit.diagnostics['overlap'], 2)}"
    )
    return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["sample", "hundred"])
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the results")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(exist_ok=arguments.keep is None)
        sys.exit(not {"sample": sample, "hundred": hundred}[arguments.study](folder))
