"""The single-chain fits behind `bootstrap` and `select`, for the variants with a basis."""

from collections.abc import Callable, Sequence

import numpy as np

from sstnet.console import counted
from sstnet.errors import SstnetError
from sstnet.model.chain import Arrays, whole_chain
from sstnet.model.curves import Curves
from sstnet.model.linalg import Array, Indices
from sstnet.model.summaries import PosteriorMean
from sstnet.model.variants.functional.setup import FunctionalSetup
from sstnet.settings.model import ModelSettings, SamplerSettings

_SIZES_A_COUNT = 4


class ShortFits:
    """Implements `Resampling` and `Selecting`, from a variant's `set_up` and `candidates`."""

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
        """Warn where the list of candidates, not the data, may have decided the best."""
        notes, counts, sizes = [], table["changepoints"], table["basis_size"]
        if unsettled := int(np.isnan(table["dic"]).sum()):
            notes.append(
                f"DIC is withheld for {counted(unsettled, 'model')} whose chain was still "
                "drifting, which inflates it. Raise select.warmup, to 3000 or more for the "
                "published variant."
            )
        functions, simpler = sizes * (counts + 1), counts < counts[best]
        if simpler.any() and functions[simpler].max() < functions[best]:
            notes.append(
                "No model with fewer changepoints has as many basis functions in all, so the "
                "best may win by that freedom alone. Add larger select.basis_sizes to find out."
            )
        same = sizes[counts == counts[best]]
        if len(same) > 1 and sizes[best] == same.max():
            notes.append(
                "The best basis size is the largest tried. Smooth data reward every added "
                "function, so choose the size by the time scales that matter to you."
            )
        for count in np.unique(counts[counts > 0]):
            days = np.array([row.split() for row in table["days"][counts == count]], dtype=int)
            spans = ", ".join(f"{column.min()} to {column.max()}" for column in days.T)
            if len(days) > 1:
                notes.append(
                    f"With {counted(count, 'changepoint')}, basis size moves the day over: {spans}."
                )
        return notes


def usable_sizes(
    model: ModelSettings,
    sizes: Sequence[int],
    required: bool,
    check: Callable[[ModelSettings], object],
) -> list[ModelSettings]:
    """Return the model at each basis size, smallest first.

    If the sizes are `required`, one that fails `check` is an error. Otherwise the largest few that
    pass are kept.
    """
    found: list[ModelSettings] = []
    for size in sorted(set(sizes), reverse=True):
        try:
            check(candidate := model.changed(basis_size=size))
            found.insert(0, candidate)
        except SstnetError as refusal:
            if required or (size == min(sizes) and not found):
                raise SstnetError(
                    f"The model with {counted(len(model.changepoints or ()), 'changepoint')} and "
                    f"basis size {size} cannot be compared. {refusal}"
                ) from None
    return found if required else found[-_SIZES_A_COUNT:]
