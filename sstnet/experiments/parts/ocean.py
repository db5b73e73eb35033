"""The three variants and two usual methods, on simulated oceans and on the paper's simulation."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.cube.values.preprocess import smooth, standardise
from sstnet.experiments.competitors.correlation import correlation_network
from sstnet.experiments.competitors.glasso import graphical_lasso
from sstnet.experiments.metrics import Recovery, boundary_errors, recovery_by_day
from sstnet.experiments.ocean import simulate_ocean
from sstnet.experiments.run import Run
from sstnet.experiments.settings import ReproduceSettings
from sstnet.experiments.simulator import draw_truth, simulate
from sstnet.experiments.tables import Table, column
from sstnet.experiments.trials import Trial
from sstnet.fitting.chains import fit
from sstnet.settings.cube import CubeSettings
from sstnet.settings.model import ModelSettings, SamplerSettings

_WINDOW = ((62, 305),)
_VARIANTS = ("seasonal", "local", "published")
_TOLD_THE_SEASONS = ("Graphical lasso", "Graphical lasso, beyond 0.15", "Correlation")
_OCEAN_NOTES = (
    "Means over data sets, with standard deviations in brackets. Each day's graph is scored, so a "
    "wrong date costs too. The date's error is that of the boundary inside the year.",
    "One season begins with the year, as local and published assume. They get their usual "
    "preprocessing and one changepoint in days 62 to 305; seasonal is told nothing. The graphical "
    "lasso, on 5-day anomalies, and the correlation network, at 0.5, are told the seasons.",
)


def reproduce_ocean(run: Run, settings: ReproduceSettings, sampler: SamplerSettings) -> None:
    """Write one table for the oceans and one for the paper's simulation."""
    seeds = range(settings.seed, settings.seed + settings.oceans)
    jobs = [("ocean", method, seed) for method in _VARIANTS + _TOLD_THE_SEASONS for seed in seeds]
    jobs += [("paper", method, seed) for method in _VARIANTS for seed in seeds]

    def finish(job: tuple[str, str, int]) -> dict[str, Any]:
        record = {"job": job, "sampler": sampler.model_dump()}
        result = run.store.dataset(job[0], partial(_evaluate, *job, sampler), record, sampler.seed)
        return {"data": job[0], "method": job[1]} | {str(k): v.item() for k, v in result.items()}

    results = pd.DataFrame(run.each("Fitting", finish, jobs))
    caption = "Simulated oceans of 16 sites and 40 years, with two seasons."
    run.table(_table("ocean", caption, results, _OCEAN_NOTES))
    caption = "The paper's simulation, with a truth of its own for each data set."
    run.table(_table("paper", caption, results, _OCEAN_NOTES[:1]))


def _evaluate(data: str, method: str, seed: int, sampler: SamplerSettings) -> xr.Dataset:
    """Simulate one data set, fit one method, and return its recovery and its boundary's error."""
    model: dict[str, Any]
    if data == "ocean":
        boundary = int(np.random.default_rng(seed).integers(100, 266))
        cube = simulate_ocean(seasons=[1, boundary], seed=seed)
        model = {} if method == "seasonal" else {"changepoints": _WINDOW}
        curves = _preprocessed(cube["curves"], method)
    else:
        trial = Trial(method, draw_truth(seed=seed), seed)
        cube, (boundary,) = simulate(trial.truth, seed=seed), trial.changepoints
        model = {} if method == "seasonal" else trial.model_settings().model_dump()
        curves = cube["curves"]
    days, firsts, error = cube.sizes["day"], [1, boundary], np.nan
    if method in _VARIANTS:
        settings = ModelSettings(**model).changed(variant=method)
        found = fit(curves, settings, sampler, workers=1, progress=False)
        graphs, firsts = found.selected.values, [each["first_day"] for each in found.segments]
        if found.changepoints:
            error = boundary_errors([c["day"] for c in found.changepoints], [boundary], days).item()
    else:
        seasons = np.split(curves.values, [boundary - 1], 1)
        graphs = np.array([_competitor_graph(method, season) for season in seasons])
    metrics = recovery_by_day(graphs, firsts, cube["true_graph"].values, [1, boundary], days)
    return xr.Dataset(metrics._asdict() | {"error": error, "two_segments": len(graphs) == 2})


def _preprocessed(curves: xr.DataArray, method: str) -> xr.DataArray:
    """Smooth the curves for `local` and `published`, and standardise them for `published`.

    A study with one of those variants does the same by default.
    """
    if method not in ("local", "published"):
        return curves
    series = curves.values.reshape(-1, curves.sizes["location"])
    smoothed = smooth(series, CubeSettings().smooth_days).reshape(curves.shape)
    return curves.copy(data=standardise(smoothed) if method == "published" else smoothed)


def _competitor_graph(method: str, season: np.ndarray) -> np.ndarray:
    """Return the graph that a competitor finds in the curves of one true season."""
    if method == "Correlation":
        return correlation_network(season)
    return np.abs(graphical_lasso(season)) > (0.15 if "beyond" in method else 0)


def _table(name: str, caption: str, results: pd.DataFrame, notes: tuple[str, ...]) -> Table:
    groups = results[results["data"] == name].drop(columns="data").groupby("method", sort=False)
    figures = groups[[*Recovery._fields, "error"]]
    data = figures.mean().join(figures.std().add_suffix("_sd"))
    data = data.assign(
        two_segments=groups["two_segments"].sum(), data_sets=groups.size()
    ).reset_index()
    found = [
        f"{row.two_segments} of {row.data_sets}" if row.method == "seasonal" else "told"
        for row in data.itertuples()
    ]
    shown = {
        "Method": data["method"],
        "Two seasons": found,
        "Date's error (days)": column(data, "error", 0),
    }
    shown |= {field.upper(): column(data, field) for field in Recovery._fields}
    return Table(name, caption, data, pd.DataFrame(shown), notes)
