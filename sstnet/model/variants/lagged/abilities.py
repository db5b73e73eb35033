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
from sstnet.model.dynamics import HARMONICS, Terms
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.gaps import completed_by_one_network, observed_log_density
from sstnet.model.variants.abilities import Test
from sstnet.model.variants.lagged.design import (
    Calendar,
    Design,
    check_steps,
    design_of,
    own_residuals,
)
from sstnet.model.variants.lagged.equations import Equations
from sstnet.model.variants.lagged.estimates import short_estimates
from sstnet.model.variants.lagged.sampling import chain_means, link_rule
from sstnet.settings.model import ModelSettings, SamplerSettings, SelectSettings

_POOLED_DRAWS = 150  # of the fit that `compare` tests against


def _equations(curves: Curves, model: ModelSettings) -> Equations:
    calendar = Calendar.of(curves.days, curves.start, model)
    design = design_of(calendar.anomalies(curves), calendar)
    return Equations(design, link_rule(curves.names, model), calendar.link_windows)


def _on_years(equations: Equations, years: Indices) -> Equations:
    return replace(equations, design=equations.design.of_years(years))


def _errors(design: Design, terms: Terms) -> Array:
    """Return the (N, p) responses of a design, less their means under a model."""
    errors, waves = design.response.copy(), HARMONICS[design.month]
    for source, target, window, coefficients in zip(*terms, strict=True):
        errors[:, target] -= design.predictors[source, window] * (waves @ coefficients)
    return errors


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
        errors = _errors(design, estimates.terms()) / design.scale[design.month]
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
    """`Comparing`: a score test of each link's mean strength, against a fit to both groups."""

    def tests(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings, years: Indices
    ) -> tuple[ModelSettings, list[Test]]:
        equations = _on_years(_equations(curves, model), years)
        pooled, design = short_estimates(equations, sampler.engine, _POOLED_DRAWS), equations.design
        window = equations.by_pair(pooled.likeliest_lags).astype(np.intp)
        errors = pooled.residuals * design.scale[design.month] / design.unit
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
