"""A variant whose curves are sums of basis functions, with changepoints in windows."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sstnet.errors import SstnetError
from sstnet.model.curves import Curves
from sstnet.model.designs import Design
from sstnet.model.linalg import Array
from sstnet.model.noise import NoisePrior
from sstnet.model.scan import Scan
from sstnet.model.state import Problem
from sstnet.model.variants.base import BASE_BYTES, Cost, Variant
from sstnet.model.variants.functional import setup
from sstnet.model.variants.functional.short_fits import ShortFits, usable_sizes
from sstnet.model.variants.functional.windows import wide_windows, window_in_days
from sstnet.model.windows import Windows
from sstnet.settings.model import ModelSettings, SamplerSettings, SelectSettings

MAX_COEFFICIENTS = 2000


class Functional(Variant):
    """The common part of `local` and `published`.

    Attributes
    ----------
    basis, basis_size
        The defaults of those keys.
    move_chance
        The share of iterations that try to move a changepoint with the coefficients integrated out.
    """

    figures = ("network", "change", "matrix", "geometry", "curves", "changepoint", "traces")
    fits_collinear = True
    basis: ClassVar[str]
    basis_size: ClassVar[int]
    move_chance: ClassVar[float] = 1.0

    def __init__(self) -> None:
        self.resampling = self.selecting = ShortFits(self.set_up, self._sized_models)

    @abstractmethod
    def default_windows(self, days: NDArray) -> tuple[tuple[int, int], ...]:
        """The windows of a study that gives none."""

    @abstractmethod
    def largest_default_size(self, steps: int, segments: int) -> int:
        """The upper limit on the default basis size, for a year of so many steps."""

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
        keys = {"model.basis", "model.basis_size", "model.changepoints", "model.diagonal_rate"}
        keys |= {"model.noise_shape", "model.noise_rate", "cube.smooth_days", "cube.scale"}
        keys |= {"select.basis_sizes", "select.changepoints"}
        return keys if model.changepoints == () else keys | {"sampler.changepoint_update"}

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
        """Estimate a fit's cost. With `gaps`, assume one Cholesky factorisation for each year."""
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
        return [priors, self.move_chance, setup.SETTLING, setup.WATCHED, setup.FEWEST_FINE_STEPS]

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

    def _sized_models(
        self,
        curves: Curves,
        model: ModelSettings,
        settings: SelectSettings,
        training_years: int,
        check: Callable[[ModelSettings], object],
    ) -> list[ModelSettings]:
        """List a model for each number of changepoints and basis size that `select` compares.

        The study's windows serve for its own number of changepoints, and wide ones for the others.
        """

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
