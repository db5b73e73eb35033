"""Time and peak memory of whole `sstnet run` commands, in the folder results/benchmarks."""

import contextlib
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from harness import main, monthly_era5, target

import sstnet
from sstnet.experiments.metrics import boundary_errors, recovery, recovery_by_day

FOLDER = Path("results/benchmarks")


def run(study: str, limit: float, *options: str) -> float:
    """Run a study afresh, and return its seconds. No process may pass `limit` GB."""
    out = FOLDER / Path(study).stem
    shutil.rmtree(out, ignore_errors=True)
    command = [sys.executable, "-m", "sstnet", "run", study, "--out", str(out), *options]
    began, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as parent:
        while parent.poll() is None:
            with contextlib.suppress(psutil.Error):
                for process in [parent, *parent.children(recursive=True)]:
                    peak = max(peak, process.memory_info().rss)
            time.sleep(0.05)
    if parent.returncode:
        sys.exit(f"{study} failed.")
    seconds = time.perf_counter() - began
    target(f"{out.name}, {seconds:.0f} s, GB in the largest process", peak / 1e9, high=limit)
    return seconds


def run_cube(name: str, cube: xr.Dataset, limit: float, *options: str) -> sstnet.Fit:
    FOLDER.mkdir(parents=True, exist_ok=True)
    cube[["curves"]].to_netcdf(FOLDER / f"{name}.nc")
    study = FOLDER / f"{name}.toml"
    study.write_text(f'[source]\nkind = "cube"\npath = "{name}.nc"\n')
    run(str(study), limit, *options)
    return sstnet.load_fit(FOLDER / name / "posterior.nc")


def sample() -> None:
    """Both studies of the sample, in turn: medians of three runs, after one that compiles."""
    studies = ("north-pacific", "north-pacific-seasons")
    local, seasonal = np.median([[run(name, 1) for name in studies] for _ in range(4)][1:], axis=0)
    target(f"{seasonal:.1f} s over {local:.1f} s", seasonal / local, high=0.65)


def teleconnections() -> None:
    """That study, from a local copy of its file: the median of three runs after a first."""
    source = f"source.path={monthly_era5()}"
    seconds = [run("teleconnections", 1, "--set", source) for _ in range(4)]
    print(f"teleconnections: a median of {np.median(seconds[1:]):.1f} s")


def hundred() -> None:
    """`local` on the paper's simulation, with 100 sites and a changepoint on day 183."""
    truth = sstnet.draw_truth(locations=100, seed=1000)
    fit = run_cube("hundred", sstnet.simulate(truth, days=365, changepoints=(183,), seed=1000), 2)
    name = f"MCC, with day {fit.changepoints[0]['day']} and a {fit.diagnostics['verdict']} verdict"
    target(name, recovery(fit.selected.values, truth.graph).mcc.mean(), low=0.75)


def thousand() -> None:
    """`seasonal` on a simulated ocean of 1000 sites, 40 years and two seasons."""
    ocean = sstnet.simulate_ocean(1000, seed=6000)
    fit = run_cube("thousand", ocean, 4, "--set", "model.variant=seasonal")
    days, true = [c["day"] for c in fit.changepoints], ocean["true_changepoint"].values
    mcc = recovery_by_day(fit.selected.values, days, ocean["true_graph"].values, true).mcc
    target(f"MCC, from {fit.sampler.draws} draws", mcc, low=0.99)
    target("largest error of a boundary, in days", boundary_errors(days, true).max(), high=10)
    verdict = fit.diagnostics["verdict"]
    target(f"a {verdict} verdict", verdict == "good", low=1)


if __name__ == "__main__":
    main([sample, teleconnections, hundred, thousand], __doc__)
