"""The seasonal variant's parts in `bootstrap`, `select` and `compare`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sstnet.model.chain import Arrays, whole_chain
from sstnet.model.curves import Curves, is_whole_year
from sstnet.model.linalg import Indices
from sstnet.model.series import gaps, steps
from sstnet.model.series.innovations import Innovations
from sstnet.model.variants.abilities import Test
from sstnet.model.variants.seasonal import preparation, search, setup
from sstnet.model.variants.seasonal.assumptions import coverage_warnings
from sstnet.model.variants.seasonal.boundaries import matching_order, season_of_steps
from sstnet.model.variants.seasonal.differences import season_differences
from sstnet.model.variants.seasonal.rotation import RotationTest
from sstnet.settings.model import ModelSettings, SamplerSettings, SelectSettings


class ShortFits:
    """Implements `Resampling` and `Selecting`, by single chains on some years' innovations."""

    def replicate(
        self,
        curves: Curves,
        years: Indices,
        model: ModelSettings,
        sampler: SamplerSettings,
        days: list[int],
    ) -> Arrays:
        """Resample years of innovations, not of curves, so that no lag crosses a false join."""
        found = preparation.checked_innovations(curves, model)
        first_days = curves.days[found.firsts]
        # In part of a year, the first season begins with no change.
        reference = [0] if days and not is_whole_year(curves.days) else []
        reference += np.searchsorted(first_days, days).tolist()
        count = len(reference) or 1
        seasons, means = _short_fit(
            curves, replace(found, values=found.values[years]), count, model, sampler
        )
        firsts, order = np.array(seasons.firsts, int), np.arange(count)
        if days and seasons.circular:
            order = matching_order(firsts[None], reference, len(first_days))[0]
        changepoints = first_days[firsts[order] if days else firsts][seasons.changes]
        return {"changepoint": changepoints, "score": means["pair_score"][order]}

    def held_out(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings, fold: Indices
    ) -> Arrays:
        """Fit without the years in `fold`. All candidates share innovations from all the years."""
        found = preparation.checked_innovations(curves, model)
        training = replace(found, values=np.delete(found.values, fold, axis=0))
        seasons, means = _short_fit(curves, training, 1, model, sampler)
        season = season_of_steps(seasons.firsts, len(found.firsts))
        densities = [
            gaps.observed_log_density(z, means["precision"], season) for z in found.values[fold]
        ]
        days = curves.days[found.firsts[seasons.firsts[seasons.changes]]]
        return {"days": days, "dic": np.array(np.nan), "held_out": np.array(densities)}

    def candidates(
        self,
        curves: Curves,
        model: ModelSettings,
        settings: SelectSettings,
        training_years: int,
        check: Callable[[ModelSettings], object],
    ) -> list[ModelSettings]:
        """List a model for each number of seasons, capped at what the year has room for."""
        check(model := model.changed(seasons=1))
        count = len(preparation.model_steps(curves.days, curves.start, model))
        most = count // steps.shortest_season(count)
        return [model.changed(seasons=n) for n in sorted({min(n, most) for n in settings.seasons})]

    def columns(self, model: ModelSettings) -> dict[str, int]:
        return {"seasons": preparation.season_count(model) or 1}

    def choice(self, model: ModelSettings) -> str:
        return f"model.seasons = {model.seasons}"

    def cautions(self, table: Arrays, best: int) -> list[str]:
        return [
            "Held-out years reward only a change that is large and lasts from decade to decade. "
            "The test that `sstnet run` reports can find a smaller one."
        ]


class YearTests:
    """Implements `Comparing`, within seasons that are found from all the years and then fixed."""

    def tests(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings, groups: list[Indices]
    ) -> tuple[ModelSettings, list[Test]]:
        found = preparation.checked_innovations(curves, model)
        values, step_count = found.values.swapaxes(0, 1), len(found.firsts)
        influences = search.Influences.of(values, found.noise)
        boundaries = preparation.find_seasons(curves, RotationTest(influences), model).firsts
        if not isinstance(model.seasons, tuple):
            first_days = curves.days[found.firsts[boundaries]]
            model = model.changed(seasons=tuple(first_days.tolist()) or 1)
        residuals = np.where(np.isnan(values), np.nan, influences.residuals)
        season = season_of_steps(boundaries, step_count)
        return model, [
            partial(season_differences, residuals[np.ix_(season == number, np.concatenate(groups))])
            for number in range(season.max() + 1)
        ]

    def check_group(self, curves: Curves, model: ModelSettings) -> None:
        found = preparation.checked_innovations(curves, model)
        cuts = preparation.given_positions(curves.days, curves.start, model)
        coverage_warnings(curves, found, np.searchsorted(found.firsts, cuts).tolist())


def _short_fit(
    curves: Curves, found: Innovations, count: int, model: ModelSettings, sampler: SamplerSettings
) -> tuple[setup.Seasons, Arrays]:
    """Run one chain, with `count` seasons unless the study fixes them.

    Returns the seasons, and the chain's means on the scale of the innovations.
    """
    values = found.values
    influences = search.Influences.of(values.swapaxes(0, 1), found.noise)
    seasons = preparation.find_seasons(curves, RotationTest(influences), model, count)
    ready = preparation.seasonal_setup(values, influences, seasons, model, sampler)
    chain = whole_chain(ready, sampler.seed, sampler.warmup, sampler.draws)
    means = {name: total / sampler.draws for name, total in chain.sums.items()}
    means["precision"] /= np.outer(influences.scales, influences.scales)
    return seasons, means
