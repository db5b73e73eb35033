"""The lagged variant's parts in `bootstrap`, `select` and `compare`.

All three lay out the regression once, on all years, and then take some years' rows. So every row
keeps the true past of its year.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sstnet.model.chain import Arrays
from sstnet.model.curves import Curves
from sstnet.model.linalg import Indices
from sstnet.model.series.gaps import completed_by_one_network, observed_log_density
from sstnet.model.variants.abilities import Test
from sstnet.model.variants.lagged.design import (
    Calendar,
    check_steps,
    design_of,
)
from sstnet.model.variants.lagged.equations import Equations
from sstnet.model.variants.lagged.estimates import short_estimates
from sstnet.model.variants.lagged.records import score_differences, yearly_scores
from sstnet.model.variants.lagged.sampling import chain_means, link_rule
from sstnet.settings.model import ModelSettings, SamplerSettings, SelectSettings

_POOLED_DRAWS = 200


def _equations(curves: Curves, model: ModelSettings) -> Equations:
    calendar = Calendar.of(curves.days, curves.start, model)
    design = design_of(calendar.anomalies(curves), calendar)
    return Equations(design, link_rule(curves.names, model), calendar.link_windows)


def _on_years(equations: Equations, years: Indices) -> Equations:
    return replace(equations, design=equations.design.of_years(years))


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
        means = chain_means(_on_years(_equations(curves, model), years), model, sampler)
        return {
            "changepoint": np.zeros(0, int),
            "score": means["pair_score"],
            "link_score": means["link_score"],
        }

    def held_out(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings, fold: Indices
    ) -> Arrays:
        """A year's log density is that of its one-step forecast errors, on a common scale."""
        whole = _equations(curves, model)
        design, training = whole.design.without_slow(), np.delete(range(len(curves.years)), fold)
        equations = replace(whole, design=design.of_years(training))
        estimates = short_estimates(equations, sampler.engine, sampler.draws)
        precision = completed_by_one_network(estimates.residuals[None])[1][None]
        errors = design.errors(estimates.terms()) / design.scale[design.month]
        by_year = [errors[design.year == year] for year in fold]
        densities = [observed_log_density(z, precision, np.zeros(len(z), int)) for z in by_year]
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
    """`Comparing`: score tests of every link's seasonal cycle, against a fit to both groups.

    Anomalies and their scales are those of all the years, so a group keeps its mean event.
    """

    def tests(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings, groups: list[Indices]
    ) -> tuple[ModelSettings, list[Test]]:
        years = np.concatenate(groups)
        whole = _equations(curves, model)
        # A slow level would take up much of what a persistent source does.
        both = replace(whole, design=whole.design.without_slow().of_years(years))
        scores = yearly_scores(short_estimates(both, sampler.engine, _POOLED_DRAWS), years)
        return model, [partial(score_differences, *scores)]

    def check_group(self, curves: Curves, model: ModelSettings) -> None:
        check_steps(curves, Calendar.of(curves.days, curves.start, model).anomalies(curves))
