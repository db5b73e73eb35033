"""What the validation commands share: their arguments, their data and how they report."""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import sstnet
from sstnet.errors import without_warnings

BUOYS = (
    "0n156e 5s125w 5s155w 5n165e 2s140w 8s125w 0n140w 5n125w "
    "8s155w 2s165e 0n170w 5n110w 9n140w 5n155w 2n180w 8n165e"
)
Check = Callable[["Bench"], None]


class Bench:
    """Runs fits in parallel, and counts the figures that show a regression."""

    def __init__(self, workers: sstnet.Workers) -> None:
        self.workers = workers
        self.missed = 0

    def fit(self, cube: xr.Dataset | xr.DataArray, **keys: Any) -> sstnet.Fit:
        return sstnet.fit(cube, workers=self.workers, progress=False, **keys)

    def fit_each(self, cubes: Iterable[Any], **keys: Any) -> list[sstnet.Fit]:
        """One worker for each cube."""
        fit = partial(sstnet.fit, workers=1, progress=False, **keys)
        return self.workers.each(lambda cube: self.workers.call(fit, cube), cubes)

    def target(self, name: str, figure: str, met: bool) -> None:
        self.missed += not met
        print(f"  {'ok    ' if met else 'FAILED'}  {name}: {figure}", flush=True)

    def note(self, text: str) -> None:
        print(f"          {text}", flush=True)


def outside_file(name: str) -> Path:
    """One of the real files that are not distributed with sstnet."""
    path = Path(os.environ.get("SSTNET_TEST_DATA", "")) / name
    if not path.is_file():
        sys.exit(f"This check needs {name} in the folder that SSTNET_TEST_DATA names.")
    return path


def sample_cube(*overrides: str) -> xr.Dataset:
    """The cube of the north-pacific study."""
    with tempfile.TemporaryDirectory() as folder:
        study = sstnet.load_study("north-pacific", overrides)
        return sstnet.run(study, folder, until="cube").cube.load()


def buoy_cube() -> xr.Dataset:
    """Sixteen tropical Pacific buoys, 1992-2019, with their gaps."""
    series = sstnet.open_files(outside_file("samples/studies/tao_daily_sst.nc"), "sst")
    points = [{"name": name} for name in BUOYS.split()]
    return sstnet.build_cube(series, points=points, years=[1992, 2019])


def deal_years(bench: Bench, cube: xr.Dataset, **keys: Any) -> None:
    """Report how often `compare` finds a difference between 100 random halves of the years."""
    keys |= {"chains": 1, "warmup": 0, "draws": 4, "workers": 1, "progress": False}

    def compared(seed: int) -> tuple[float, bool]:
        years = np.random.default_rng(seed).permutation(cube["year"].values).tolist()
        found = sstnet.compare(cube, {"one": years[::2], "other": years[1::2]}, **keys)
        return found.p_value, bool(found.changed.any())

    job = partial(bench.workers.call, compared)
    p_values, changed = np.transpose(bench.workers.each(job, range(9000, 9100)))
    most = 0.1  # 5%, and two standard errors of a rate in 100 deals
    rejected, false = np.mean(p_values <= 0.05), changed.mean()
    bench.target("rejects at the 5% level", f"{rejected:.0%}", rejected <= most)
    bench.target("any pair counts as changed", f"{false:.0%}", false <= most)


def main(checks: list[Check], description: str) -> None:
    """Run the named checks, or all of them; exit with 1 after a regression."""
    by_name = {check.__name__: check for check in checks}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("checks", nargs="*", help=f"any of {', '.join(by_name)}; by default all")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.checks) - set(by_name):
        parser.error(f"no check named {', '.join(unknown)}")
    with sstnet.Workers(arguments.workers) as workers, without_warnings():
        bench = Bench(workers)
        for name in arguments.checks or by_name:
            print(f"{name}: {by_name[name].__doc__}", flush=True)
            by_name[name](bench)
    sys.exit(bench.missed > 0)
