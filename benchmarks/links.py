"""The lagged variant beside PCMCI: accuracy, time and memory.

PCMCI comes from tigramite, which is under the GPL and is no dependency of sstnet.
"""

import importlib.util
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from harness import main, target
from threadpoolctl import threadpool_limits

import sstnet
from sstnet.errors import without_warnings
from sstnet.experiments.metrics import recovery
from sstnet.experiments.parts.links import RATES, monthly_anomalies

SEEDS = range(1000, 1020)  # as in validation/lagged.py, which has the variant's MCC
LEAST_MCC = 0.96  # that check's bound
LAGS, ALPHAS = (2, 3), (0.05, 0.2)  # the longest lag, and the level at which parents are kept
SIZES = (15, 40, 100, 200)


def require_tigramite() -> None:
    if importlib.util.find_spec("tigramite") is None:
        sys.exit("This part needs PCMCI. Install it with: pip install tigramite")


def pcmci_q_values(world: xr.Dataset, lags: int, alpha: float) -> np.ndarray:
    """Return each (source, target) pair's smallest q-value over the lags, using ParCorr."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    method = PCMCI(DataFrame(monthly_anomalies(world)), ParCorr())
    found = method.run_pcmci(tau_min=1, tau_max=lags, pc_alpha=alpha, fdr_method="fdr_bh")
    return found["p_matrix"][..., 1:].min(axis=2)


def pcmci(world: xr.Dataset) -> np.ndarray:
    """PCMCI with the same longest lag as the variant's default."""
    return pcmci_q_values(world, 3, 0.05) <= 0.05


def lagged(world: xr.Dataset) -> np.ndarray:
    fit = sstnet.fit(world, variant="lagged", workers=1, progress=False)
    return fit.main_relations.selected[0]


def measure(method: Callable, sites: int, links: int | None) -> tuple[float, float, float]:
    """Return a method's seconds, peak gigabytes and MCC. A tiny world first loads its code."""
    world = sstnet.simulate_links(sites, links=links, seed=SEEDS[0])
    with threadpool_limits(1), without_warnings():
        method(sstnet.simulate_links(3, 10))
        started = time.perf_counter()
        found = method(world)
        seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    return seconds, peak / 1e9, float(recovery(found, world["true_link"], directed=True).mcc)


def timed(method: Callable, sites: int, links: int | None = None) -> Any:
    """Measure in a fresh process, so that no job inherits another's peak."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        seconds, peak, mcc = fresh.submit(measure, method, sites, links).result()
    figures = f"{seconds:.1f} s, peak {peak:.2f} GB, MCC {mcc:.2f}"
    print(f"  {method.__name__}, {sites} sites: {figures}", flush=True)
    return seconds, peak


def accuracy() -> None:
    """PCMCI's mean MCC at each of its settings, in 20 worlds of 15 sites and 70 years."""
    require_tigramite()
    rows = []
    for seed, lags, alpha in product(SEEDS, LAGS, ALPHAS):
        world = sstnet.simulate_links(seed=seed)
        q_values = pcmci_q_values(world, lags, alpha)
        for rate in RATES:
            mcc = recovery(q_values <= rate, world["true_link"], directed=True).mcc
            rows.append({"lags": lags, "pc_alpha": alpha, "fdr": rate, "mcc": float(mcc)})
    table = pd.DataFrame(rows).groupby(["lags", "pc_alpha", "fdr"])["mcc"].agg(["mean", "sem"])
    print(table.to_string(float_format="%.3f"))
    target("PCMCI's best", table["mean"].max(), high=LEAST_MCC)


def speed() -> None:
    """A whole default fit of 40 sites and 55 links, skill included, and PCMCI, on one core each."""
    require_tigramite()
    (seconds, peak), (theirs, _) = timed(lagged, 40, 55), timed(pcmci, 40, 55)
    target("time over PCMCI's", seconds / theirs, high=0.6)
    target("peak in GB", peak, high=1)


def growth() -> None:
    """Whole default fits of up to 200 sites, on one core."""
    seconds = [timed(lagged, sites)[0] for sites in SIZES]
    powers = np.diff(np.log(seconds)) / np.diff(np.log(SIZES))
    print(f"  from each size to the next, time grows as the sites to the power {powers.round(1)}")


if __name__ == "__main__":
    main([accuracy, speed, growth], __doc__)
