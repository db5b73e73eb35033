"""`evaluate` beside PCMCI, on climate models' runs: ranking, time and memory.

PCMCI comes from tigramite, which is under the GPL and is no dependency of sstnet.
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import xarray as xr
from harness import main, monthly_era5, target
from links import require_tigramite
from scipy import signal
from threadpoolctl import threadpool_limits

import sstnet
from sstnet.errors import without_warnings

STUDIES, YEARS = monthly_era5().parent, slice("1950", "2014")
QUIET = {"start": "01-01", "workers": 1, "progress": False}


def pcmci_graph(record: pd.DataFrame) -> np.ndarray:
    """Return the signs of the (source, target) links that PCMCI finds, up to three months."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    sites = record.shape[1]
    anomalies = signal.detrend(record.to_numpy(float).reshape(-1, 12, sites), axis=0)
    method = PCMCI(DataFrame(anomalies.reshape(-1, sites)), ParCorr())
    found = method.run_pcmci(tau_min=1, tau_max=3, pc_alpha=0.05, fdr_method="fdr_bh")
    q_values, values = found["p_matrix"][..., 1:], found["val_matrix"][..., 1:]
    signs = np.sign(np.take_along_axis(values, q_values.argmin(axis=2)[..., None], 2)[..., 0])
    return signs * (q_values.min(axis=2) <= 0.05) * ~np.eye(sites, dtype=bool)


def f1_score(one: np.ndarray, other: np.ndarray) -> float:
    return 2 * (one * other > 0).sum() / max((one != 0).sum() + (other != 0).sum(), 1)


def ranking() -> None:
    """Which of 22 control runs gave these 40 years? For the 11 that were not used in design."""
    require_tigramite()
    runs = xr.load_dataset(STUDIES / "cmip_control_indices.nc", decode_times=False)
    values = runs.to_dataarray().transpose("model", ..., "variable").values
    dates = pd.date_range("1901", periods=480, freq="MS")
    early, late = (
        [pd.DataFrame(run[first : first + 480], dates, list(runs)) for run in values]
        for first in (0, 3000)
    )
    graphs, firsts = [pcmci_graph(each) for each in late], np.zeros(2)
    for model in range(1, len(values), 2):
        with without_warnings():
            table = sstnet.evaluate(early[model], dict(enumerate(late)), **QUIET).table()
        own = pcmci_graph(early[model])
        scores = [f1_score(own, graph) for graph in graphs]
        firsts += table["group"][0] == str(model), scores[model] == max(scores)
    print(f"  the own run is first: by distance {firsts[0]:.0f}, by F1 score {firsts[1]:.0f}")
    target("their ratio", firsts[0] / max(firsts[1], 1), low=2)


def with_sstnet(reference: pd.DataFrame, runs: xr.Dataset) -> None:
    found = sstnet.evaluate(reference, runs, members="member", **QUIET)
    assert found.table()["p_value"].notna().all() and found.events("nino34").sizes["group"]


def with_pcmci(reference: pd.DataFrame, runs: xr.Dataset) -> None:
    own = pcmci_graph(reference)
    for member in runs["member"]:
        f1_score(own, pcmci_graph(runs.sel(member=member, drop=True).to_dataframe()))


def measure(method: Callable, count: int) -> tuple[float, float]:
    """Return the seconds and peak gigabytes for so many members. One first loads the code."""
    runs = xr.load_dataset(STUDIES / "cmip6_historical_regions.nc").sel(time=YEARS)
    runs = runs.drop_vars("model")
    table = pd.read_csv(STUDIES / "ersst_regions.csv", index_col=0, parse_dates=True)
    reference = table.loc[YEARS, list(runs)]
    with threadpool_limits(1), without_warnings():
        method(reference, runs.isel(member=[0]))
        started = time.perf_counter()
        method(reference, runs.isel(member=slice(count)))
        seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def speed() -> None:
    """103 CMIP6 runs against ERSST, 1950-2014, on one core; and a quarter of them."""
    require_tigramite()
    found = []
    for method, count in ((with_sstnet, 103), (with_sstnet, 25), (with_pcmci, 103)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            found.append(fresh.submit(measure, method, count).result())
        print("  {}, {}: {:.1f} s, {:.2f} GB".format(method.__name__, count, *found[-1]))
    target("time over PCMCI's", found[0][0] / found[2][0], high=1)
    target("peak memory in GB", found[0][1], high=1)
    target("time, from 26 records to 104", found[0][0] / found[1][0], high=4.8)


if __name__ == "__main__":
    main([ranking, speed], __doc__)
