"""Whether `cube.remove` takes away the false edges that a hidden common driver makes."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from harness import Bench, main
from scipy.signal import lfilter

import sstnet
from sstnet.dates import YEAR_LENGTH
from sstnet.experiments.metrics import recovery_by_day

FIRST_SEED = 7000  # the regression was chosen on seeds below 100
OCEANS, SITES, YEARS = 10, 16, 40
FIRSTS = [93, 215]  # 1 June and 1 October
BOX = {"south": 50, "north": 60, "west": -170, "east": -160}
MODEL = {"variant": "seasonal", "seasons": ["06-01", "10-01"], "chains": 1, "draws": 500}


def damped(forcing: np.ndarray, memory: np.ndarray) -> np.ndarray:
    """The (day, site) response to a forcing, given each day's memory in days."""
    response, kept = forcing.copy(), np.exp(-1 / memory)
    for day in range(1, len(response)):
        response[day] += kept[day] * response[day - 1]
    return response


def driven_ocean(seed: int, missing: float) -> tuple[xr.Dataset, pd.DataFrame, pd.DataFrame]:
    """An ocean, its sites' response to a driver, and two indices of that driver.

    The driver is weather plus a slow swing. It forces six of the sites, up to three days late,
    with a strength and a memory that have seasons; their response is as large as their own
    anomalies. `forcing` is the driver itself, and `sst` a patch of sea that follows it alone.
    """
    ocean = sstnet.simulate_ocean(SITES, YEARS, FIRSTS, missing=missing, seed=seed)
    rng, days = np.random.default_rng(seed), (YEARS + 1) * YEAR_LENGTH
    weather, slow = (lfilter([1], [1, -kept], rng.standard_normal(days)) for kept in (0.6, 0.99))
    driver = weather / weather.std() + 0.1 * slow / slow.std()
    phase = 2 * np.pi * np.arange(days)[:, None] / YEAR_LENGTH
    strength, memory = np.exp(0.4 * np.cos(phase - rng.uniform(0, 2 * np.pi, (2, 1, SITES))))
    late = np.column_stack([np.roll(driver, lag) for lag in rng.integers(0, 4, SITES)])
    response = damped(strength * late, rng.uniform(20, 90, SITES) * memory)[YEAR_LENGTH:]
    response *= ocean["curves"].std(["year", "day"]).values / response.std(axis=0)
    response *= rng.choice([-1, 1], SITES) * (rng.permutation(SITES) < 6)
    sst = damped(driver, np.full(days, 60))
    time = pd.date_range("1980-03-01", f"{1980 + YEARS}-02-28", name="date")
    time = time[(time.month != 2) | (time.day != 29)]
    indices = pd.DataFrame({"forcing": driver, "sst": sst / sst.std()})[YEAR_LENGTH:]
    return ocean, pd.DataFrame(response, time), indices.set_index(time)


def score(seed: int, case: str, missing: float = 0, monthly: bool = False) -> tuple[float, float]:
    """The mean number of false edges on a day of the year, and the share of true ones found."""
    ocean, response, indices = driven_ocean(seed, missing)
    sites = ocean["curves"].values.reshape(-1, SITES) + response * ("no driver" not in case)
    data = sites.assign(patch=indices["sst"]).set_axis([*ocean["location"].values, "patch"], axis=1)
    data = data.resample("MS").mean() if monthly else data
    places = {"lat": [*ocean["lat"].values, 55], "lon": [*ocean["lon"].values, -165]}
    series = xr.DataArray(20 + data, dims=("time", "station"), name="sst", attrs={"units": "degC"})
    series = series.assign_coords({key: ("station", value) for key, value in places.items()})
    tables = {
        "forcing": indices["forcing"],
        "index": indices["sst"],
        "monthly forcing": indices["forcing"].resample("MS").mean(),
        "monthly index": indices["sst"].resample("MS").mean(),
        "sites' own mean": sites.mean(axis=1).rename("mean"),
    }
    with tempfile.TemporaryDirectory() as folder:
        removed, remove = case.partition("remove ")[2], None
        if removed in tables:
            tables[removed].to_csv(remove := Path(folder, "driver.csv"))
        cube = sstnet.build_cube(
            series,
            points=list(ocean["location"].values),
            smooth_days=0,
            remove=BOX if removed == "box" else remove,
        )
    selected = sstnet.fit(cube, workers=1, progress=False, **MODEL).selected.values
    true = ocean["true_graph"].values
    found = recovery_by_day(selected, FIRSTS, true, FIRSTS)
    return float(found.fpr) * (SITES * (SITES - 1) - true[0].sum()) / 2, float(found.tpr)


def compare(bench: Bench, cures: list[str], others: list[str], **data: float) -> None:
    """Each of `cures` must come within half an edge of the same oceans without a driver."""

    def false_edges(case: str) -> tuple[float, str]:
        job = partial(bench.workers.call, partial(score, case=case, **data))
        false, found = np.transpose(bench.workers.each(job, range(FIRST_SEED, FIRST_SEED + OCEANS)))
        error = false.std(ddof=1) / OCEANS**0.5
        return false.mean(), f"{false.mean():.2f} ± {error:.2f} false, {found.mean():.1%} found"

    level, figure = false_edges("no driver")
    bench.note(f"no driver: {figure}")
    mean, figure = false_edges("driver left in")
    bench.target("the driver makes false edges", figure, mean > level + 1)
    for case in cures:
        mean, figure = false_edges(case)
        bench.target(case, figure, mean <= level + 0.5)
    for case in others:
        bench.note(f"{case}: {false_edges(case)[1]}")


def daily(bench: Bench) -> None:
    """Daily oceans of 16 sites, 40 years and 20 edges; a driver forces six of the sites."""
    limits = [
        "remove monthly index",
        "no driver, remove index",
        "no driver, remove sites' own mean",
    ]
    compare(bench, ["remove forcing", "remove index", "remove box"], limits)


def gappy(bench: Bench) -> None:
    """The same with 10% missing, in month-long gaps."""
    compare(bench, ["remove index"], [], missing=0.1)


def monthly(bench: Bench) -> None:
    """The same as monthly means."""
    compare(
        bench,
        ["remove forcing", "remove monthly index", "remove box"],
        ["remove monthly forcing"],
        monthly=True,
    )


if __name__ == "__main__":
    main([daily, gappy, monthly], __doc__)
