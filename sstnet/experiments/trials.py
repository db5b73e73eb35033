"""One method on one simulated data set: running it, storing it and scoring it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.experiments.competitors.bggm import bggm
from sstnet.experiments.competitors.blfgm import blfgm
from sstnet.experiments.competitors.correlation import correlation_network
from sstnet.experiments.competitors.psfgm import psfgm
from sstnet.experiments.metrics import Recovery, recovery
from sstnet.experiments.run import Run
from sstnet.experiments.settings import VARIANTS, ReproduceSettings
from sstnet.experiments.simulator import Truth, block_norms, draw_truth, simulate
from sstnet.fitting.chains import fit
from sstnet.fitting.problem import resolve_model
from sstnet.settings.model import ModelSettings, SamplerSettings

DAYS = 256
WAVELETS = 32
LABELS = {
    "published": "published",
    "local": "local",
    "ps-fgm": "PS-FGM",
    "bl-fgm-indp": "BL-FGM-indp",
    "bl-fgm-full": "BL-FGM-full",
    "b-ggm": "B-GGM",
    "correlation": "Correlation",
    "correlation-top": "Correlation, top",
}
_MODELS: dict[str, dict[str, Any]] = {
    "published": {"variant": "published", "basis_size": 5, "alpha": 2, "beta": 7},
    "local": {"variant": "local"},
}
# The competitors' samplers mix within tens of iterations, so their chains are cut to these.
_LASSO_LENGTH, _GGM_LENGTH = (100, 500), (500, 1000)
_PAIRS = ("source", "target")


@dataclass(frozen=True)
class Trial:
    """A method, and the data set that it is tried on. The defaults are those of Table 1."""

    method: str
    truth: Truth
    seed: int
    years: int = 50
    changepoints: tuple[int, ...] = (129,)
    windows: tuple[tuple[int, int], ...] = ((109, 149),)
    model: dict[str, Any] = field(default_factory=dict)
    sampler: dict[str, Any] = field(default_factory=dict)

    def model_settings(self) -> ModelSettings:
        keys = _MODELS[self.method] | self.model
        keys["changepoints"] = self.windows
        return resolve_model(ModelSettings(**keys), np.arange(1, DAYS + 1), None)


@dataclass(frozen=True)
class Outcome:
    """A finished trial.

    `result` has `selected(estimate, source, target)`, with the `segment` index of each estimate:
    one graph a segment, or one a day. sstnet's variants add `changepoint` and `cpu_seconds`, and
    the published one `pi` and `block_norm`.
    """

    trial: Trial
    result: xr.Dataset

    def scores(self) -> pd.DataFrame:
        """TPR, FPR and MCC by segment, from 1, averaged over the days of a method that has days."""
        segment = self.result["segment"].values
        scores = recovery(self.result["selected"].values, self.trial.truth.graph[segment])
        return pd.DataFrame(scores._asdict()).groupby(pd.Index(segment + 1, name="segment")).mean()


def summarise(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Each segment's mean scores, with their standard deviations over the data sets."""
    groups = pd.concat([outcome.scores() for outcome in outcomes]).groupby("segment")
    summary = groups.mean().join(groups.std().add_suffix("_sd")).assign(data_sets=len(outcomes))
    order = [name + suffix for name in Recovery._fields for suffix in ("", "_sd")]
    return summary[["data_sets", *order]].reset_index()


def run_trials(
    run: Run,
    studies: dict[Any, list[Trial]],
    settings: ReproduceSettings,
    sampler: SamplerSettings,
) -> dict[Any, list[Outcome]]:
    """Run whichever trials are not stored yet, and return them all under the same keys."""

    def finish(trial: Trial) -> Outcome:
        curves = simulate(
            trial.truth, trial.years, DAYS, trial.changepoints, seed=trial.seed
        ).curves
        own = sampler.changed(seed=(sampler.seed + trial.seed) % 2**63, **trial.sampler)
        if trial.method in VARIANTS:
            model = trial.model_settings()
            record = {"model": model.model_dump(), "sampler": own.model_dump()}
            compute = partial(_fit_variant, curves, model, own)
        else:
            record = _competitor_settings(trial, settings, own)
            compute = partial(_fit_competitor, trial.method, curves.values, own.seed, record)
        result = run.store.dataset(trial.method, compute, record, own.seed, curves.values)
        return Outcome(trial, result)

    trials = [trial for study in studies.values() for trial in study]
    outcomes = iter(run.each("Fitting", finish, trials))
    return {key: [next(outcomes) for _ in study] for key, study in studies.items()}


def _fit_variant(
    curves: xr.DataArray, model: ModelSettings, sampler: SamplerSettings
) -> xr.Dataset:
    _load_kernels(model.variant, sampler.engine)
    started = time.process_time()
    fitted = fit(curves, model, sampler, workers=1, progress=False)
    seconds = time.process_time() - started
    result = _graphs([graph[None] for graph in fitted.selected.values])
    result["changepoint"] = "change", np.array([c["day"] for c in fitted.changepoints], dtype=int)
    result["cpu_seconds"] = seconds
    if model.variant == "published":
        means = fitted.tree["means"].to_dataset().mean("chain")
        norms = block_norms(means["precision"].values, curves.sizes["location"])
        result["block_norm"] = ("estimate", *_PAIRS), norms
        result["pi"] = ("estimate", *_PAIRS), means["pi"].values
    return result


@cache
def _load_kernels(variant: str, engine: str) -> None:
    """A tiny fit, so that no timed one pays for imports and compilation."""
    cube = simulate(draw_truth(3, basis_size=2), years=12, days=24, changepoints=(13,))
    keys: dict[str, Any] = {"variant": variant, "basis_size": 2, "changepoints": [[10, 16]]}
    keys |= {"engine": engine, "chains": 1, "warmup": 5, "draws": 5}
    fit(cube, workers=1, progress=False, **keys)


def _competitor_settings(
    trial: Trial, settings: ReproduceSettings, sampler: SamplerSettings
) -> dict[str, Any]:
    """All that a competitor is told. Unlike sstnet's variants, it learns the changepoints."""
    record: dict[str, Any] = {"bounds": [0, *(day - 1 for day in trial.changepoints), DAYS]}
    if trial.method == "correlation-top":
        record["edges"] = (trial.truth.graph.sum(axis=(1, 2)) // 2).tolist()
    elif trial.method.startswith("b"):
        warmup, draws = _GGM_LENGTH if trial.method == "b-ggm" else _LASSO_LENGTH
        record["length"] = {
            "warmup": min(warmup, sampler.warmup),
            "draws": min(draws, sampler.draws),
        }
    if trial.method == "b-ggm":
        record |= {"days": settings.ggm_days, "engine": sampler.engine}
    return record


def _fit_competitor(method: str, curves: np.ndarray, seed: int, told: dict[str, Any]) -> xr.Dataset:
    rng = np.random.default_rng(seed)
    spans = [slice(*ends) for ends in pairwise(told["bounds"])]
    parts = [curves[:, span] for span in spans]
    match method:
        case "ps-fgm":
            graphs = [psfgm(part)[None] for part in parts]
        case "bl-fgm-indp":
            graphs = [blfgm(part, rng, WAVELETS // len(parts), **told["length"]) for part in parts]
        case "bl-fgm-full":
            daily = blfgm(curves, rng, WAVELETS, **told["length"])
            graphs = [daily[span] for span in spans]
        case "b-ggm":
            chosen = np.zeros(DAYS, dtype=bool)
            chosen[((np.arange(told["days"]) + 0.5) * DAYS / told["days"]).astype(int)] = True
            graphs = [
                bggm(part[:, chosen[span]], rng, engine=told["engine"], **told["length"])
                for part, span in zip(parts, spans, strict=True)
            ]
        case _:
            counts = told.get("edges", [None] * len(parts))
            graphs = [
                correlation_network(part, edges=count)[None]
                for part, count in zip(parts, counts, strict=True)
            ]
    return _graphs(graphs)


def _graphs(by_segment: Sequence[np.ndarray]) -> xr.Dataset:
    segment = np.repeat(np.arange(len(by_segment)), [len(graphs) for graphs in by_segment])
    selected = np.concatenate(by_segment)
    return xr.Dataset(
        {"selected": (("estimate", *_PAIRS), selected), "segment": ("estimate", segment)}
    )
