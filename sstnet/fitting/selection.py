"""Comparing basis sizes and numbers of changepoints, by DIC and by held-out years."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sstnet import console
from sstnet.errors import SstnetError
from sstnet.fitting.chains import Checked, check, explained_failure
from sstnet.fitting.checkpoints import Arrays
from sstnet.fitting.curves import labelled_curves
from sstnet.fitting.problem import resolve_model, wide_windows, with_keys
from sstnet.model.linalg import Array
from sstnet.model.short_fit import short_fit
from sstnet.parallel import Workers, using
from sstnet.settings.model import ModelSettings, SamplerSettings, SelectSettings

_PAPER_SIZES = (5, 8, 10, 12)
_SIZES_A_COUNT = 4
_LOCAL_SIZES = (2, 3, 4, 5, 6, 8, 12)
_LOCAL_FUNCTIONS = 12  # over all segments together


@dataclass(frozen=True)
class Selection:
    """The models compared, and the one to prefer.

    Attributes
    ----------
    table
        One row a model: `changepoints` (how many), `basis_size`, `days` (where they lie), `dic`
        (lower is better), `held_out` (the mean log density of a held-out year; higher is better),
        `held_out_se` (the standard error of its difference from the highest) and `best`.
    best
        The simplest model whose held-out score is within one standard error of the highest.
    notes
        Cautions about reading the table.
    """

    table: pd.DataFrame
    best: ModelSettings
    notes: list[str]

    def __repr__(self) -> str:
        shown = self.table.assign(best=np.where(self.table["best"], "<-", ""))
        windows = [list(window) for window in self.best.changepoints or ()]
        choice = f"Best: model.basis_size = {self.best.basis_size}, model.changepoints = {windows}"
        table = shown.to_string(index=False, float_format="{:.1f}".format)
        return "\n".join([table, "", choice, *self.notes])


def select(
    cube: xr.Dataset | xr.DataArray,
    model: ModelSettings | None = None,
    sampler: SamplerSettings | None = None,
    settings: SelectSettings | None = None,
    *,
    workers: Workers | int | None = None,
    checkpoints: Path | str | None = None,
    progress: bool = True,
    **keys: Any,
) -> Selection:
    """Fit each model to all years, and again without each fold of consecutive years.

    The model's own windows serve for its own number of changepoints, and wide ones for the
    others. A keyword goes to `settings` if that has the key, so here `changepoints` lists
    numbers of changepoints, and otherwise to `model` or `sampler`. The rest is as for `fit`.
    """
    given = [settings or SelectSettings(), model or ModelSettings(), sampler or SamplerSettings()]
    if "basis_size" in keys:
        raise SstnetError(f"select compares sizes: write basis_sizes=[{keys['basis_size']}].")
    settings, model, sampler = with_keys(given, keys)
    sampler = sampler.changed(warmup=settings.warmup, draws=settings.draws)
    curves = labelled_curves(cube)
    if settings.folds > len(curves):
        raise SstnetError(
            f"select.folds is {settings.folds}, but there are {len(curves)} years. Choose fewer."
        )
    folds = [np.arange(0), *np.array_split(np.arange(len(curves)), settings.folds)]
    candidates = _candidates(curves, model, sampler, settings, len(curves) - len(folds[1]))

    for warning in candidates[0].warnings if progress else []:
        console.notice(f"Warning: {warning}")

    jobs = list(product(candidates, enumerate(folds)))
    with (
        using(workers) as pool,
        explained_failure(),
        console.progress("Comparing models", len(jobs), show=progress) as report,
    ):

        def run(job: tuple[Checked, tuple[int, np.ndarray]]) -> Arrays:
            candidate, (number, fold) = job
            store = candidate.checkpoints(checkpoints, "select", settings.draws, settings.folds)
            data = (curves.values, curves["day"].values, candidate.model, candidate.sampler, fold)
            result = store.cached(f"fold{number}", lambda: pool.call(_fit_without, *data))
            report(1)
            return result

        results = pool.each(run, jobs)
    by_model = [results[at : at + len(folds)] for at in range(0, len(jobs), len(folds))]
    return _compare([candidate.model for candidate in candidates], by_model)


def _candidates(
    curves: xr.DataArray,
    model: ModelSettings,
    sampler: SamplerSettings,
    settings: SelectSettings,
    training_years: int,
) -> list[Checked]:
    """The grid, simplest first. Of the default sizes, the largest few that the cube can carry."""
    days, start = curves["day"].values, curves.attrs.get("start")
    own = resolve_model(model, days, start).changepoints or ()
    candidates = []
    for count in settings.changepoints:
        windows = own if count == len(own) else wide_windows(days, count)
        sizes = settings.basis_sizes or _default_sizes(model.variant, count)
        found: list[Checked] = []
        for size in sorted(set(sizes), reverse=True):
            try:
                if model.variant == "local" and size + 2 > training_years:
                    raise SstnetError(
                        f"Basis size {size} needs {size + 2} years, and {training_years} are left "
                        "once a fold is held out. Lower select.basis_sizes, or raise select.folds."
                    )
                candidate = model.changed(changepoints=windows, basis_size=size)
                found.insert(0, check(curves, candidate, sampler))
            except SstnetError as refusal:
                if settings.basis_sizes or (size == min(sizes) and not found):
                    raise SstnetError(
                        f"The model with {count} changepoint(s) and basis size {size} cannot be "
                        f"compared. {refusal}"
                    ) from None
        candidates += found if settings.basis_sizes else found[-_SIZES_A_COUNT:]
    return candidates


def _default_sizes(variant: str, changepoints: int) -> tuple[int, ...]:
    """Local models get equal totals of functions, or more segments would win by freedom alone."""
    if variant == "published":
        return _PAPER_SIZES
    fitting = [size for size in _LOCAL_SIZES if size * (changepoints + 1) <= _LOCAL_FUNCTIONS]
    return tuple(fitting) or (2,)


def _fit_without(
    curves: Array, days: Array, model: ModelSettings, sampler: SamplerSettings, fold: np.ndarray
) -> Arrays:
    setup, summary = short_fit(np.delete(curves, fold, axis=0), days, model, sampler)
    scores = [summary.predictive_score(curves[[year]] - setup.cycle) for year in fold]
    return {
        "days": days[summary.changepoints],
        "dic": np.array(summary.dic()),
        "held_out": np.array(scores),
    }


def _compare(models: list[ModelSettings], results: list[list[Arrays]]) -> Selection:
    scores = np.array([np.concatenate([fit["held_out"] for fit in fits]) for fits in results])
    # Models are compared year by year, since some years are hard for all of them.
    shortfall = scores[scores.mean(axis=1).argmax()] - scores
    error = shortfall.std(axis=1, ddof=1) / np.sqrt(scores.shape[1])
    best = int(np.argmax(shortfall.mean(axis=1) <= error))
    table = pd.DataFrame(
        {
            "changepoints": [len(model.changepoints or ()) for model in models],
            "basis_size": [model.basis_size for model in models],
            "days": [" ".join(map(str, fits[0]["days"])) for fits in results],
            "dic": [float(fits[0]["dic"]) for fits in results],
            "held_out": scores.mean(axis=1),
            "held_out_se": error,
            "best": np.arange(len(models)) == best,
        }
    )
    return Selection(table, models[best], _notes(table, best))


def _notes(table: pd.DataFrame, best: int) -> list[str]:
    notes = []
    functions = table["basis_size"] * (table["changepoints"] + 1)
    simpler = table["changepoints"] < table["changepoints"][best]
    if simpler.any() and functions[simpler].max() < functions[best]:
        notes.append(
            "No model with fewer changepoints has as many basis functions in all, so the best may "
            "win by that freedom alone. Add larger select.basis_sizes to find out."
        )
    same = table[table["changepoints"] == table["changepoints"][best]]
    if len(same) > 1 and table["basis_size"][best] == same["basis_size"].max():
        notes.append(
            "The best basis size is the largest tried. Smooth data reward every added function, "
            "so choose the size by the time scales that matter to you."
        )
    for count, rows in table[table["changepoints"] > 0].groupby("changepoints"):
        days = np.array([row.split() for row in rows["days"]], dtype=int)
        spans = ", ".join(
            f"{low} to {high}" for low, high in zip(days.min(0), days.max(0), strict=True)
        )
        if len(rows) > 1:
            notes.append(f"With {count} changepoint(s), basis size moves the day over: {spans}.")
    return notes
