"""The single-chain fits behind `bootstrap` and `select`, for the variants with a basis."""

from collections.abc import Callable

import numpy as np

from sstnet.model.chain import Arrays, whole_chain
from sstnet.model.curves import Curves
from sstnet.model.linalg import Array, Indices
from sstnet.model.summaries import PosteriorMean
from sstnet.model.variants.functional.selection import grid_notes
from sstnet.model.variants.functional.setup import FunctionalSetup
from sstnet.settings.model import ModelSettings, SamplerSettings


class ShortFits:
    """`Resampling` and `Selecting`, given a variant's `set_up` and its list of candidates."""

    def __init__(
        self, set_up: Callable[..., FunctionalSetup], candidates: Callable[..., list[ModelSettings]]
    ) -> None:
        self._set_up, self.candidates = set_up, candidates

    def _short_fit(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings
    ) -> tuple[PosteriorMean, Array]:
        ready = self._set_up(curves, model, sampler)
        chain = whole_chain(ready, sampler.seed, sampler.warmup, sampler.draws)
        return PosteriorMean.of(ready.problem, chain, sampler.warmup), ready.cycle

    def replicate(
        self,
        curves: Curves,
        years: Indices,
        model: ModelSettings,
        sampler: SamplerSettings,
        days: list[int],
    ) -> Arrays:
        summary, _ = self._short_fit(curves.of_years(years), model, sampler)
        return {"changepoint": curves.days[summary.changepoints], "score": summary.pair_score()}

    def held_out(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings, fold: Indices
    ) -> Arrays:
        training = curves.of_years(np.delete(np.arange(len(curves.years)), fold))
        summary, cycle = self._short_fit(training, model, sampler)
        densities = [summary.log_density(curves.values[[year]] - cycle) for year in fold]
        return {
            "days": curves.days[summary.changepoints],
            "dic": np.array(summary.dic() if summary.settled() else np.nan),
            "held_out": np.array(densities),
        }

    def columns(self, model: ModelSettings) -> dict[str, int]:
        return {"changepoints": len(model.changepoints or ()), "basis_size": model.basis_size or 0}

    def choice(self, model: ModelSettings) -> str:
        windows = [list(window) for window in model.changepoints or ()]
        return f"model.basis_size = {model.basis_size}, model.changepoints = {windows}"

    def cautions(self, table: Arrays, best: int) -> list[str]:
        return grid_notes(table, best)
