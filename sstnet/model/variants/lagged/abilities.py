"""The lagged variant's parts in `bootstrap`, `select` and `compare`.

All three lay out the regression once, on all years, and then take some years' rows. So every row
keeps the true past of its year.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sstnet.model.chain import Arrays
from sstnet.model.curves import Curves
from sstnet.model.differences import group_differences
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.gaps import PLUG_IN_SEED, observed_log_density
from sstnet.model.variants.abilities import Test
from sstnet.model.variants.lagged.design import Calendar, check_steps, design_of, own_residuals
from sstnet.model.variants.lagged.gibbs import Problem
from sstnet.model.variants.lagged.sampling import link_rule, short_fit
from sstnet.model.variants.lagged.setup import predictions
from sstnet.settings.model import ModelSettings, SamplerSettings, SelectSettings

_POOLED = {"warmup": 50, "draws": 150, "seed": PLUG_IN_SEED}  # the fit that `compare` tests against


def _problem(curves: Curves, model: ModelSettings, engine: str) -> Problem:
    calendar = Calendar.of(curves.days, curves.start, model)
    design = design_of(calendar.anomalies(curves), calendar)
    return Problem(design, calendar.link_windows, link_rule(curves.names, model), engine)


def _on_years(problem: Problem, years: Indices) -> Problem:
    return replace(problem, design=problem.design.of_years(years))


class ShortFits:
    """`Resampling`, and `Selecting` among longest lags."""

    def replicate(
        self,
        curves: Curves,
        years: Indices,
        model: ModelSettings,
        sampler: SamplerSettings,
        days: list[int],
    ) -> Arrays:
        problem = _on_years(_problem(curves, model, sampler.engine), years)
        means = short_fit(problem, model, sampler)[1]
        return {
            "changepoint": np.zeros(0, int),
            "score": means["pair_score"],
            "link_score": means["link_score"],
        }

    def held_out(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings, fold: Indices
    ) -> Arrays:
        """A year's log density is that of its one-step forecast errors, on a common scale."""
        problem = _problem(curves, model, sampler.engine)
        design, training = problem.design, np.delete(np.arange(len(curves.years)), fold)
        terms, means = short_fit(_on_years(problem, training), model, sampler)
        errors = (design.response - predictions(design, terms)) / design.scale[design.month]
        by_year = [errors[design.year == year] for year in fold]
        densities = [
            observed_log_density(z, means["precision"], np.zeros(len(z), int)) for z in by_year
        ]
        return {"days": np.zeros(0, int), "dic": np.array(np.nan), "held_out": np.array(densities)}

    def candidates(
        self,
        curves: Curves,
        model: ModelSettings,
        settings: SelectSettings,
        training_years: int,
        check: Callable[[ModelSettings], object],
    ) -> list[ModelSettings]:
        """Of longest lags that allow the same windows, only the shortest is tried."""
        check(model)
        found: dict[int, ModelSettings] = {}
        for days in sorted(settings.max_lag_days):
            candidate = model.changed(max_lag_days=days)
            found.setdefault(
                Calendar.of(curves.days, curves.start, candidate).link_windows, candidate
            )
        return list(found.values())

    def columns(self, model: ModelSettings) -> dict[str, int]:
        return {"max_lag_days": model.max_lag_days}

    def choice(self, model: ModelSettings) -> str:
        return f"model.max_lag_days = {model.max_lag_days}"

    def cautions(self, table: Arrays, best: int) -> list[str]:
        return [
            "A source that persists predicts nearly as well at a short lag as at its true one, so "
            "a longer limit changes the links' lags more than it changes the forecasts."
        ]


class LinkTests:
    """`Comparing`: a score test of each link's mean strength, against a fit to both groups."""

    def tests(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings, years: Indices
    ) -> tuple[ModelSettings, list[Test]]:
        problem = _on_years(_problem(curves, model, sampler.engine), years)
        terms, means = short_fit(problem, model, sampler.changed(**_POOLED))
        design, window = problem.design, means["link_lag"].argmax(axis=0)
        errors = (design.response - predictions(design, terms)) / design.unit
        members, sites = (design.year == years[:, None]).astype(float), np.arange(len(window))
        sums, counts = np.zeros((2, len(years), *window.shape))
        for target, error in enumerate(errors.T):
            # The part of each source, at its likeliest lag, that the target's own past leaves.
            sources = np.where(np.isnan(error), np.nan, design.predictors[sites, window[:, target]])
            sources = np.column_stack(
                [own_residuals(x, design.predictors[target], design.month) for x in sources]
            )
            influences = sources * error[:, None] / np.nanmean(sources**2, axis=0).clip(1e-12)
            sums[..., target] = members @ np.nan_to_num(influences)
            counts[..., target] = members @ np.isfinite(influences)
        pairs = ~np.eye(len(window), dtype=bool)
        return model, [partial(_differences, sums[:, pairs], counts[:, pairs])]

    def check_group(self, curves: Curves, model: ModelSettings) -> None:
        check_steps(curves, Calendar.of(curves.days, curves.start, model).anomalies(curves))


def _differences(sums: Array, counts: Array, in_first: NDArray[np.bool_]) -> Arrays:
    parts = np.array_split(np.arange(sums.shape[1]), 1 + sums.shape[1] // 200)
    return group_differences(((sums[:, part], counts[:, part]) for part in parts), in_first)
