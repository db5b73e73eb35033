"""What the benchmarks share: their arguments, and how they report. Run them on an idle machine."""

import argparse
import os
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

_failed = []


def target(name: str, figure: float, low: float = 0, high: float = np.inf) -> None:
    """Print a figure, and note it if it is outside the bounds that mark a regression."""
    limit = f"at most {high}" if high < np.inf else f"at least {low}"
    met = low <= figure <= high
    print(f"  {'ok    ' if met else 'FAILED'}  {name}: {figure:.3g} ({limit})", flush=True)
    if not met:
        _failed.append(name)


def main(parts: list[Callable[[], None]], description: str) -> None:
    """Run the named parts, or all of them, on one BLAS thread; exit with 1 after a regression."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(by_name)}; by default all")
    chosen = parser.parse_args().parts or list(by_name)
    if unknown := set(chosen) - set(by_name):
        parser.error(f"no part named {', '.join(unknown)}")
    print({(lib["internal_api"], lib.get("architecture")) for lib in threadpool_info()})
    with threadpool_limits(1):
        for name in chosen:
            print(f"{name}: {by_name[name].__doc__}", flush=True)
            by_name[name]()
    sys.exit(bool(_failed))


def monthly_era5() -> Path:
    """The path of the `teleconnections` study's file, among the real files for checks."""
    return Path(os.environ.get("SSTNET_TEST_DATA", ""), "samples/studies/era5_monthly_sst_5x5.nc")
