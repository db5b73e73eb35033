"""A bootstrap over years. Days are far from independent; years nearly are."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sstnet.errors import reporting
from sstnet.fitting.chains import run_jobs
from sstnet.fitting.checkpoints import Checkpoints
from sstnet.fitting.checks import check, required
from sstnet.model.chain import PAIRS, Arrays
from sstnet.model.curves import Curves
from sstnet.model.variants.abilities import Resampling
from sstnet.parallel import Workers
from sstnet.posterior.result import Fit, with_settings
from sstnet.posterior.tree import numbered
from sstnet.settings.base import with_keys
from sstnet.settings.model import BootstrapSettings, ModelSettings, SamplerSettings

_USUAL_REPLICATES = 100
_RESAMPLING_STREAM = 1
_DIMENSIONS = {"changepoint": ("change",), "score": PAIRS, "link_score": PAIRS}


@reporting(keywords=True)
def bootstrap(
    fit: Fit,
    settings: BootstrapSettings | None = None,
    *,
    workers: Workers | int | None = None,
    checkpoints: Path | str | None = None,
    progress: bool = True,
    **keys: Any,
) -> Fit:
    """Refit on years drawn with replacement; return the fit with these replicates in it.

    Parameters
    ----------
    fit
        From `fit` or `load_fit`.
    settings
        A study's `[bootstrap]` table.
    workers
        Open `Workers`, or a number of local processes, as for `fit`.
    checkpoints
        A folder from which the same call resumes.
    progress
        Whether to show a progress bar on stderr.
    **keys
        Any key of `[bootstrap]`. `replicates` is 100 unless it is given, and 0 removes an earlier
        bootstrap.

    Returns
    -------
    Fit
        Its changepoints have bootstrap intervals, in days, and its edges the share of replicates
        that select them.
    """
    (settings,) = with_keys([settings or BootstrapSettings()], keys)
    if "replicates" not in settings.model_fields_set:
        settings = settings.changed(replicates=_USUAL_REPLICATES)
    tree = with_settings(fit.tree, "bootstrap", settings.model_dump())
    tree = tree.drop_nodes("bootstrap", errors="ignore")
    if not settings.replicates:
        return Fit(tree)

    # A replicate's changepoint must be free to move, whichever update the fit itself used.
    short = {"warmup": settings.warmup, "draws": settings.draws, "changepoint_update": "collapsed"}
    checked = check(fit.curves, fit.model, fit.sampler.changed(**short))
    store = Checkpoints(checkpoints, checked, "bootstrap", settings.draws)
    days = [change["day"] for change in fit.changepoints]
    resampling = required(fit.variant.resampling, fit.model, "the bootstrap")
    refit = partial(_refit, resampling, checked.curves, checked.model, checked.sampler, days)
    jobs = [(store, f"replicate{n}", partial(refit, n)) for n in range(settings.replicates)]
    results = run_jobs("Bootstrap", jobs, workers, progress)

    variables = {
        name: (("replicate", *dimensions), np.array([result[name] for result in results]))
        for name, dimensions in _DIMENSIONS.items()
        if name in results[0]
    }
    names = fit.curves["location"].values
    tree["bootstrap"] = numbered(xr.Dataset(variables, {"source": names, "target": names}))
    return Fit(tree)


def _refit(
    resampling: Resampling,
    curves: Curves,
    model: ModelSettings,
    sampler: SamplerSettings,
    days: list[int],
    number: int,
) -> Arrays:
    """Draw the years of replicate `number` with replacement, and fit one chain to them."""
    rng = np.random.default_rng([sampler.seed, _RESAMPLING_STREAM, number])
    # One year, repeated, has no anomalies, so at least two different ones must be drawn.
    present = np.flatnonzero(np.isfinite(curves.values).any(axis=(1, 2)))
    years = np.zeros(1, np.intp)
    while len(np.intersect1d(years, present)) < 2:
        years = rng.integers(len(curves.years), size=len(curves.years))
    sampler = sampler.changed(seed=int(rng.integers(2**62)))
    return resampling.replicate(curves, years, model, sampler, days)
