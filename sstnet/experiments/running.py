"""Running trials: sstnet's variants and their competitors, each fit stored as it ends."""

import time
from collections.abc import Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from sstnet.experiments.competitors.bggm import bggm
from sstnet.experiments.competitors.blfgm import blfgm
from sstnet.experiments.competitors.correlation import correlation_network
from sstnet.experiments.competitors.psfgm import psfgm
from sstnet.experiments.run import Run
from sstnet.experiments.settings import VARIANTS, ReproduceSettings
from sstnet.experiments.simulator import block_norms, draw_truth, simulate
from sstnet.experiments.trials import DAYS, Outcome, Trial
from sstnet.fitting.chains import fit
from sstnet.model.basis import evaluate_basis
from sstnet.settings.model import ModelSettings, SamplerSettings

# As in the authors' scripts: BL-FGM-full has B-splines, BL-FGM-indp Haar wavelets on each segment,
# and B-GGM sees two days, though the paper says every day.
SPLINES, WAVELETS = 10, 16
SCRIPT_DAYS = (64, 192)
# The competitors' samplers mix within tens of iterations, so their chains are cut to these.
_LASSO_LENGTH, _GGM_LENGTH = (100, 500), (500, 1000)
_PAIRS = ("source", "target")


def run_trials(
    run: Run,
    studies: dict[Any, list[Trial]],
    settings: ReproduceSettings,
    sampler: SamplerSettings,
) -> dict[Any, list[Outcome]]:
    """Run the trials that are not stored yet; return all outcomes under the keys of `studies`."""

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
    """Run a tiny fit, so that imports and compilation do not count towards a timed one."""
    cube = simulate(draw_truth(3, basis_size=2), years=12, days=24, changepoints=(13,))
    keys: dict[str, Any] = {"variant": variant, "basis_size": 2, "changepoints": [[10, 16]]}
    keys |= {"engine": engine, "chains": 1, "warmup": 5, "draws": 5}
    fit(cube, workers=1, progress=False, **keys)


def _competitor_settings(
    trial: Trial, settings: ReproduceSettings, sampler: SamplerSettings
) -> dict[str, Any]:
    """Return a competitor's settings. Unlike sstnet's variants, it gets the true changepoints."""
    record: dict[str, Any] = {"bounds": [0, *(day - 1 for day in trial.changepoints), DAYS]}
    if trial.method == "correlation-top":
        record["edges"] = (trial.truth.graph.sum(axis=(1, 2)) // 2).tolist()
    elif trial.method.startswith("b"):
        warmup, draws = _GGM_LENGTH if trial.method.startswith("b-ggm") else _LASSO_LENGTH
        record["length"] = {
            "warmup": min(warmup, sampler.warmup),
            "draws": min(draws, sampler.draws),
        }
    if trial.method == "bl-fgm-full":
        record["splines"] = SPLINES
    elif trial.method.startswith("b-ggm"):
        days = settings.ggm_days if trial.method == "b-ggm" else SCRIPT_DAYS
        record |= {"days": days, "engine": sampler.engine}
    return record


def _fit_competitor(method: str, curves: np.ndarray, seed: int, told: dict[str, Any]) -> xr.Dataset:
    rng = np.random.default_rng(seed)
    spans = [slice(*ends) for ends in pairwise(told["bounds"])]
    parts = [curves[:, span] for span in spans]
    match method:
        case "ps-fgm":
            graphs = [psfgm(part)[None] for part in parts]
        case "bl-fgm-indp":
            graphs = [blfgm(part, rng, WAVELETS, **told["length"]) for part in parts]
        case "bl-fgm-full":
            basis = evaluate_basis("bspline", np.arange(DAYS), told["splines"], knots="authors")
            daily = blfgm(curves, rng, basis=basis, **told["length"])
            graphs = [daily[span] for span in spans]
        case "b-ggm" | "b-ggm-script":
            days = told["days"]
            if method == "b-ggm":
                days = ((np.arange(days) + 0.5) * DAYS / days).astype(int) + 1
            chosen = np.isin(np.arange(1, DAYS + 1), days)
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
    """Stack each segment's (estimate, p, p) graphs into the Dataset that `Outcome` describes."""
    segment = np.repeat(np.arange(len(by_segment)), [len(graphs) for graphs in by_segment])
    selected = np.concatenate(by_segment)
    return xr.Dataset(
        {"selected": (("estimate", *_PAIRS), selected), "segment": ("estimate", segment)}
    )
