"""Comparing a variant's models by how well they predict held-out years."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sstnet.errors import SstnetError, reporting, warn
from sstnet.fitting.chains import Job, run_jobs
from sstnet.fitting.checkpoints import Checkpoints
from sstnet.fitting.checks import Checked, check, required
from sstnet.fitting.cubes import CUBE_KEYS, Data, cube_for
from sstnet.fitting.curves import labelled_curves, plain_curves
from sstnet.model.chain import Arrays
from sstnet.model.variants import variant_of
from sstnet.model.variants.abilities import Selecting
from sstnet.parallel import Workers
from sstnet.settings.base import with_keys
from sstnet.settings.model import ModelSettings, SamplerSettings, SelectSettings


@dataclass(frozen=True)
class Selection:
    """The models compared, and the one to prefer.

    Attributes
    ----------
    table
        One row a model: `seasons`, or `changepoints` (how many) and `basis_size`; `days` (where
        they change); `dic` (lower is better; NaN if there is none or its chain had not settled);
        `held_out` (the mean log density of a held-out year; higher is better),
        `held_out_se` (the standard error of its difference from the highest) and `best`.
    best
        The simplest model whose held-out log density is within one standard error of the highest.
    notes
        Cautions about reading the table.
    warnings
        Warnings about the data and the settings.
    """

    table: pd.DataFrame
    best: ModelSettings
    notes: list[str]
    warnings: Sequence[str] = ()

    def __repr__(self) -> str:
        return "\n".join([self.findings(), *(f"Warning: {x}" for x in self.warnings)])

    def findings(self) -> str:
        """The table, the best model's settings and the cautions, as text."""
        marked = self.table.assign(best=np.where(self.table["best"], "<-", ""))
        shown = marked.dropna(axis=1, how="all")
        selecting = required(variant_of(self.best).selecting, self.best, "select")
        choice = f"Best: {selecting.choice(self.best)}"
        table = shown.to_string(index=False, float_format="{:.1f}".format, na_rep="–")
        return "\n".join([table, "", choice, *self.notes])


@reporting(keywords=True)
def select(
    cube: Data,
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

    Parameters
    ----------
    cube
        A cube or data with dates, as for `fit`.
    model
        A study's `[model]` table.
    sampler
        A study's `[sampler]` table.
    settings
        The `[select]` table: which models to compare, and how.
    workers
        Open `Workers`, or a number of local processes, as for `fit`.
    checkpoints
        A folder from which the same call resumes.
    progress
        Whether to show a progress bar on stderr.
    **keys
        A key goes to `settings` if that has it, so here `changepoints` lists numbers of
        changepoints and `seasons` numbers of seasons; otherwise as for `fit`.

    Returns
    -------
    Selection
        Its `table`, the `best` model's settings, and cautionary `notes`.
    """
    given = [settings or SelectSettings(), model or ModelSettings(), sampler or SamplerSettings()]
    if "basis_size" in keys:
        raise SstnetError(f"select compares sizes: write basis_sizes=[{keys['basis_size']}].")
    settings, model, sampler, cube_keys = with_keys(given, keys, CUBE_KEYS)
    cube = cube_for(cube, model, cube_keys)
    sampler = sampler.changed(warmup=settings.warmup, draws=settings.draws)
    selecting = required(variant_of(model).selecting, model, "select")
    curves = plain_curves(labelled_curves(cube))
    years = len(curves.years)
    if settings.folds > years:
        raise SstnetError(
            f"select.folds is {settings.folds}, but there are {years} years. Choose fewer."
        )
    folds = [np.arange(0), *curves.folds(settings.folds, np.arange(years))]
    checked = cache(lambda candidate: check(cube, candidate, sampler))
    models = selecting.candidates(curves, model, settings, years - max(map(len, folds)), checked)
    candidates: list[Checked] = [checked(candidate) for candidate in models]
    warn(*candidates[0].notes, *candidates[0].warnings)

    jobs: list[Job] = []
    for candidate in candidates:
        store = Checkpoints(checkpoints, candidate, "select", settings.draws, settings.folds)
        held_out = partial(selecting.held_out, candidate.curves, candidate.model, candidate.sampler)
        for number, fold in enumerate(folds):
            # The first release kept the fit to all years as fold0, with an unchecked DIC.
            name = f"fold{number}" if number else "all-years"
            jobs.append((store, name, partial(held_out, fold)))
    results = run_jobs("Comparing models", jobs, workers, progress)
    by_model = [results[at : at + len(folds)] for at in range(0, len(jobs), len(folds))]
    return _compare(selecting, candidates, by_model)


def _compare(
    selecting: Selecting, candidates: list[Checked], results: list[list[Arrays]]
) -> Selection:
    """Choose by the one-standard-error rule, from each candidate's results by fold."""
    models = [candidate.model for candidate in candidates]
    densities = np.array([np.concatenate([fit["held_out"] for fit in fits]) for fits in results])
    # Models are compared year by year, since some years are hard for all of them.
    shortfall = densities[densities.mean(axis=1).argmax()] - densities
    error = shortfall.std(axis=1, ddof=1) / np.sqrt(densities.shape[1])
    best = int(np.argmax(shortfall.mean(axis=1) <= error))
    table = pd.DataFrame([selecting.columns(model) for model in models]).assign(
        days=[" ".join(map(str, fits[0]["days"])) for fits in results],
        dic=[float(fits[0]["dic"]) for fits in results],
        held_out=densities.mean(axis=1),
        held_out_se=error,
        best=np.arange(len(models)) == best,
    )
    notes = selecting.cautions({name: table[name].to_numpy() for name in table}, best)
    return Selection(table, models[best], notes, candidates[0].notes + candidates[0].warnings)
