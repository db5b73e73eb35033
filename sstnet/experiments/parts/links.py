"""The lagged variant beside Granger's tests and linear inverse models, on simulated worlds."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.experiments.competitors.granger import discoveries, granger_p_values
from sstnet.experiments.competitors.inverse import inverse_skill
from sstnet.experiments.links import simulate_links
from sstnet.experiments.metrics import Recovery, recovery
from sstnet.experiments.run import Run
from sstnet.experiments.settings import ReproduceSettings
from sstnet.experiments.tables import Table, column
from sstnet.fitting.chains import fit
from sstnet.fitting.curves import plain_curves
from sstnet.model.linalg import Array
from sstnet.model.series.anomalies import anomalies
from sstnet.settings.model import ModelSettings, SamplerSettings

LAGS, RATES = (1, 2, 3), (0.001, 0.01, 0.05)  # a peer is tried with every pair of these
_SHOWN_LEADS = (1, 3, 6, 9, 12)
_WORLDS = "simulated worlds of 15 sites, 20 links and 70 years"
_MEANS = "Means over worlds, with standard deviations in brackets."


def reproduce_links(run: Run, settings: ReproduceSettings, sampler: SamplerSettings) -> None:
    """Write one table of the links that are recovered, and one of held-out skill."""

    def finish(seed: int) -> xr.Dataset:
        record = {"world": seed, "sampler": sampler.model_dump()}
        return run.store.dataset("links", partial(_evaluate, seed, sampler), record, sampler.seed)

    seeds = range(settings.seed, settings.seed + settings.worlds)
    results = xr.concat(run.each("Fitting", finish, seeds), "world")
    run.table(_recovery_table(results))
    run.table(_skill_table(results))


def monthly_anomalies(world: xr.Dataset) -> Array:
    """Return the (month, site) anomalies that the lagged variant fits, for its peers."""
    found = anomalies(plain_curves(world["curves"]), np.arange(12)).values
    return found.reshape(-1, found.shape[2])


def granger_links(world: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the links that Granger's tests select, by a description of each setting."""
    series = monthly_anomalies(world)
    return {
        f"Granger, lags to {lags}, FDR {rate:.1%}": discoveries(
            granger_p_values(series, lags), rate
        )
        for lags, rate in product(LAGS, RATES)
    }


def _evaluate(seed: int, sampler: SamplerSettings) -> xr.Dataset:
    """Simulate one world, and return each method's recovery and each forecast's skill."""
    world = simulate_links(seed=seed)
    found = fit(world, ModelSettings(variant="lagged"), sampler, workers=1, progress=False)
    graphs = {"lagged": found.main_relations.selected[0]} | granger_links(world)
    metrics = recovery(list(graphs.values()), world["true_link"], directed=True)
    own = pd.DataFrame(found.skill)
    skill = {
        "lagged": own["with_links"],
        "Own past": own["own_past"],
        "Linear inverse model": inverse_skill(world, harmonic=False),
        "The same, with an annual harmonic": inverse_skill(world, harmonic=True),
    }
    variables = {name: ("method", values) for name, values in metrics._asdict().items()}
    return xr.Dataset(
        variables | {"skill": (("forecast", "lead"), np.array(list(skill.values())))},
        {"method": list(graphs), "forecast": list(skill), "lead": np.arange(1, 13)},
    )


def _summary(by_world: pd.DataFrame, level: str) -> pd.DataFrame:
    """Return the mean and standard deviation over worlds, with a row for each of `level`."""
    groups = by_world.groupby(level, sort=False)
    data = groups.mean().join(groups.std().add_suffix("_sd"))
    return data.assign(worlds=groups.size()).reset_index()


def _recovery_table(results: xr.Dataset) -> Table:
    data = _summary(results[list(Recovery._fields)].to_dataframe(), "method")
    data["best_peer"] = data.index == data["mcc"][1:].idxmax()
    shown = {"Method": data["method"] + np.where(data["best_peer"], " (their best)", "")}
    shown |= {field.upper(): column(data, field, 3) for field in Recovery._fields}
    notes = _MEANS, "Granger's F-tests are in one autoregression of all the sites."
    return Table("links", f"Links found in {_WORLDS}.", data, pd.DataFrame(shown), notes)


def _skill_table(results: xr.Dataset) -> Table:
    by_lead = results["skill"].assign_coords(lead=[f"lead_{x}" for x in results["lead"].values])
    data = _summary(by_lead.to_dataset("lead").to_dataframe(), "forecast")
    shown = {"Months ahead": data["forecast"]}
    shown |= {str(lead): column(data, f"lead_{lead}", 3) for lead in _SHOWN_LEADS}
    caption = f"The share of variance predicted in held-out years, in {_WORLDS}."
    notes = _MEANS, "Each fifth of the years is forecast from a fit to the rest."
    return Table("skill", caption, data, pd.DataFrame(shown), notes)
