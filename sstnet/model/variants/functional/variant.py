"""A variant whose curves are sums of basis functions, with changepoints in windows."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sstnet.console import counted
from sstnet.dates import day_label
from sstnet.errors import SstnetError
from sstnet.model.chain import Arrays, whole_chain
from sstnet.model.curves import Curves
from sstnet.model.designs import Design
from sstnet.model.linalg import Array, Indices
from sstnet.model.noise import NoisePrior
from sstnet.model.scan import Scan
from sstnet.model.state import Problem
from sstnet.model.summaries import PosteriorMean
from sstnet.model.variants.base import BASE_BYTES, Account, Cost, Variant
from sstnet.model.variants.functional import setup
from sstnet.model.variants.functional.selection import grid_notes, usable_sizes
from sstnet.model.variants.functional.windows import wide_windows, window_in_days
from sstnet.model.windows import Windows
from sstnet.settings.model import ModelSettings, SamplerSettings, SelectSettings

MAX_COEFFICIENTS = 2000
BASIS_NAMES = {
    "bspline": "B-spline",
    "fourier": "Fourier basis function",
    "polynomial": "Legendre polynomial",
    "pca": "principal component",
}


class Functional(Variant):
    """What `local` and `published` share.

    Attributes
    ----------
    basis, basis_size
        The defaults of those keys.
    move_chance
        The share of iterations that try the collapsed move of a changepoint.
    """

    figures = ("network", "change", "matrix", "geometry", "curves", "changepoint", "traces")
    narrow_intervals = True
    basis: ClassVar[str]
    basis_size: ClassVar[int]
    move_chance: ClassVar[float] = 1.0

    @abstractmethod
    def default_windows(self, days: NDArray) -> tuple[tuple[int, int], ...]:
        """The windows of a study that gives none."""

    @abstractmethod
    def largest_default_size(self, steps: int, segments: int) -> int:
        """The most basis functions that a year of so many steps gets unasked."""

    @abstractmethod
    def default_sizes(self, changepoints: int) -> tuple[int, ...]:
        """The basis sizes that `select` tries."""

    @abstractmethod
    def shortest_segment(self, size: int) -> int:
        """The fewest steps in a segment."""

    @abstractmethod
    def sweep_seconds(self, locations: int, order: int, engine: str) -> float:
        """The time of one update of one precision matrix, on one core of a recent server."""

    @abstractmethod
    def prior(self, model: ModelSettings, locations: int) -> Any:
        """The `GraphPrior`, which must be a dataclass."""

    @abstractmethod
    def likelihood(
        self, curves: Curves, model: ModelSettings, windows: Windows
    ) -> tuple[Design, NoisePrior, Scan, Array]:
        """The design, the noise prior, the scan, and the (T, p) mean cycle that was taken out."""

    def site_coefficients(self, model: ModelSettings) -> int:
        """How many of a site's coefficients are in the network."""
        return size_of(model)

    def keys(self, model: ModelSettings) -> set[str]:
        return {"basis", "basis_size", "changepoints", "diagonal_rate", "noise_shape", "noise_rate"}

    def resolve(self, model: ModelSettings, days: NDArray, start: str | None) -> ModelSettings:
        if model.changepoints is None:
            windows = self.default_windows(days)
        else:
            windows = tuple(window_in_days(window, days, start) for window in model.changepoints)
        room = self.largest_default_size(len(days), len(windows) + 1)
        size = model.basis_size or max(2, min(self.basis_size, room))
        model = model.changed(
            changepoints=windows, basis=model.basis or self.basis, basis_size=size
        )
        if size >= len(days):
            fitting = (
                smaller
                for smaller in range(len(days) - 1, 1, -1)
                if all(self._windows(days, model.changed(basis_size=smaller)).reachable())
            )
            raise SstnetError(
                f"model.basis_size is {size}, but a year has only {len(days)} time steps. "
                f"Choose at most {next(fitting, len(days) - 1)}."
            )
        if not all(self._windows(days, model).reachable()):
            listed, shortest = [list(window) for window in windows], self.shortest_segment(size)
            need = "" if shortest == 1 else f" of {shortest} steps (basis_size + 1)"
            raise SstnetError(
                f"No changepoints within model.changepoints = {listed} leave every segment room"
                f"{need}. List the windows in order, move them apart and away from the ends of the "
                f"year{', or lower model.basis_size' if need else ''}."
            )
        return model

    def _windows(self, days: NDArray, model: ModelSettings) -> Windows:
        ranges = tuple(
            range(int(np.searchsorted(days, first)), int(np.searchsorted(days, last, side="right")))
            for first, last in model.changepoints or ()
        )
        return Windows(ranges, len(days), self.shortest_segment(size_of(model)))

    def cost(
        self, shape: tuple[int, ...], model: ModelSettings, sampler: SamplerSettings, gaps: bool
    ) -> Cost:
        """With `gaps`, every year is taken to need its own factorisation."""
        (years, days, locations), size = shape, self.site_coefficients(model)
        order, segments = locations * size, len(model.changepoints or ()) + 1
        sweep = self.sweep_seconds(locations, order, sampler.engine)
        factors = 2 * (years if gaps else 1)
        iteration = segments * (2e-4 + sweep + (factors + 3) * (1e-11 * order**3 + 3e-5))
        matrices = segments * (10 + factors + 4 * sampler.chains)
        cost = Cost(
            seconds=iteration * sampler.chains * (sampler.warmup + sampler.draws),
            bytes=BASE_BYTES + 8 * (matrices * order**2 + 10 * years * days * locations),
        )
        if order > MAX_COEFFICIENTS:
            raise SstnetError(
                f"{locations} locations × {size} coefficients make {order} a year, and "
                f"the limit is {MAX_COEFFICIENTS}. This fit would take about "
                f"{cost.seconds / 3600:.0f} core-hours and {cost.bytes / 1e9:.1f} GB a process. "
                f"Use at most {MAX_COEFFICIENTS // size} locations (a larger sites.step), or a "
                "smaller model.basis_size."
            )
        return cost

    def constants(self) -> Any:
        # The prior's defaults can follow the number of locations, so both ends are taken.
        priors = [asdict(self.prior(ModelSettings(), locations)) for locations in (2, 1000)]
        return [priors, self.move_chance, setup.SETTLING]

    def load_kernels(self, engine: str) -> None:
        setup.load_kernels(self.prior(ModelSettings(), 2), engine)

    def set_up(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings
    ) -> setup.FunctionalSetup:
        windows, prior = self._windows(curves.days, model), self.prior(model, len(curves.names))
        design, noise, scan, cycle = self.likelihood(curves, model, windows)
        collapsed = sampler.changepoint_update == "collapsed"
        problem = Problem(
            design, windows, prior, noise, sampler.engine, collapsed, move_chance=self.move_chance
        )
        return setup.FunctionalSetup(problem, scan, cycle, curves.days)

    def _short_fit(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings
    ) -> tuple[PosteriorMean, Array]:
        ready = self.set_up(curves, model, sampler)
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
        scores = [summary.predictive_score(curves.values[[year]] - cycle) for year in fold]
        return {
            "days": curves.days[summary.changepoints],
            "dic": np.array(summary.dic() if summary.settled() else np.nan),
            "held_out": np.array(scores),
        }

    def candidates(
        self,
        curves: Curves,
        model: ModelSettings,
        settings: SelectSettings,
        training_years: int,
        check: Callable[[ModelSettings], object],
    ) -> list[ModelSettings]:
        """Its own windows serve for its own number of changepoints, and wide ones for others."""

        def check_folds(candidate: ModelSettings) -> None:
            if (needed := self.years_needed(candidate)) > training_years:
                raise SstnetError(
                    f"Basis size {candidate.basis_size} needs {needed} years, and {training_years} "
                    "are left once a fold is held out. Lower select.basis_sizes, or raise "
                    "select.folds."
                )
            check(candidate)

        own = self.resolve(model, curves.days, curves.start).changepoints or ()
        found, required = [], bool(settings.basis_sizes)
        for count in settings.changepoints:
            windows = own if count == len(own) else wide_windows(curves.days, count)
            sizes = settings.basis_sizes or self.default_sizes(count)
            found += usable_sizes(model.changed(changepoints=windows), sizes, required, check_folds)
        return found

    def columns(self, model: ModelSettings) -> dict[str, int]:
        return {"changepoints": len(model.changepoints or ()), "basis_size": size_of(model)}

    def choice(self, model: ModelSettings) -> str:
        windows = [list(window) for window in model.changepoints or ()]
        return f"model.basis_size = {model.basis_size}, model.changepoints = {windows}"

    def selection_notes(self, table: Arrays, best: int) -> list[str]:
        return grid_notes(table, best)

    def describe(self, model: ModelSettings) -> str:
        return f"{model.basis_size} {model.basis} basis functions"

    def plan(self, model: ModelSettings, start: str | None) -> str:
        windows = [f"a changepoint from {span}" for span in _spans(model, start)]
        return " and ".join(windows) or "no changepoint"

    def methods(self, account: Account) -> list[str]:
        """The sentences on the changepoints, which follow the variant's own."""
        spans = _spans(account.model, account.start)
        if not spans:
            return ["The model was static, with one network for the whole year."]
        update = (
            "after a scan of the whole window, by Metropolis steps with the coefficients "
            "integrated out"
            if account.sampler.changepoint_update == "collapsed"
            else "given the coefficients, from a start in the middle of the window"
        )
        return [
            f"The model had {counted(len(spans), 'changepoint')}, with a uniform prior on "
            f"{'its window' if len(spans) == 1 else 'ordered days in their windows'} "
            f"({'; '.join(spans)}), and a network for each segment.",
            f"Changepoints were updated {update}.",
        ]

    def conclusion(self, account: Account) -> str:
        if not account.model.changepoints:
            return "The model is static: it takes one network to hold all year."
        if all(first == last for first, last in account.model.changepoints):
            return "The study fixes the segments, and this variant does not test that they differ."
        stays = "The paper's update stays near its starting day, the middle of the window. "
        return stays * (account.sampler.changepoint_update == "published") + (
            "The date of a changepoint depends on cube.start, and is no evidence of a change in "
            'the network. For when and whether the network changes, use model.variant = "seasonal".'
        )

    def advice(self, sampler: SamplerSettings, bad: bool, changepoint: bool) -> list[str]:
        """The advice on the changepoints, which follows the variant's own."""
        if not changepoint:
            return []
        if sampler.changepoint_update == "collapsed":
            return ["Look at the changepoint's profile, and narrow its window to one peak."]
        return ['Use sampler.changepoint_update = "collapsed", which can move a changepoint.']

    def changepoint_warnings(self, day: int, searched: NDArray, likeliest: float) -> list[str]:
        warnings = []
        if len(searched) > 2 and not searched[0] < day < searched[-1]:
            warnings.append(
                f"The changepoint at day {day} lies at the edge of its window, so the window chose "
                "it. Widen the window in model.changepoints."
            )
        if likeliest <= 0.5:
            warnings.append(
                f"No edge is likely to appear or disappear at day {day}. This changepoint may mark "
                "a change in variance or smoothness alone, or none."
            )
        return warnings

    def check(self, curves: Curves, model: ModelSettings) -> list[str]:
        years, needed = curves.years_with_data, self.years_needed(model)
        if years < needed:
            sizes = [
                size
                for size in range(2, size_of(model))
                if self.years_needed(model.changed(basis_size=size)) <= years
            ]
            smaller = f", or set model.basis_size = {sizes[-1]}" if sizes else ""
            raise SstnetError(
                f"The cube has {years} years with data, and this model needs at least {needed}: "
                f"years are its replicates. Add years{smaller}."
            )
        return []


def size_of(model: ModelSettings) -> int:
    """The basis size, which a resolved model has."""
    assert model.basis_size is not None
    return model.basis_size


def _spans(model: ModelSettings, start: str | None) -> list[str]:
    return [
        f"{day_label(int(first), start)} to {day_label(int(last), start)}"
        for first, last in model.changepoints or ()
    ]
