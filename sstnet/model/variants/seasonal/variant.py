"""The seasonal variant: its defaults, checks, cost and set-up."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sstnet.errors import SstnetError
from sstnet.model.chain import Arrays, whole_chain
from sstnet.model.curves import Curves
from sstnet.model.linalg import Array, Indices
from sstnet.model.variants.base import BASE_BYTES, Account, Cost, Variant, run_longer
from sstnet.model.variants.seasonal import (
    contrasts,
    gaps,
    innovations,
    prior,
    rotation,
    search,
    setup,
    steps,
    wording,
)
from sstnet.model.variants.seasonal.assumptions import (
    assumption_warnings,
    coverage_warnings,
    data_warnings,
)
from sstnet.model.variants.seasonal.gibbs import Problem
from sstnet.model.variants.seasonal.prior import SeasonalPrior
from sstnet.settings.model import ModelSettings, SamplerSettings, SelectSettings

MAX_LOCATIONS = 2000
_FEWEST_STEPS = 6
_FEWEST_YEARS = 5
_WATCHED = 4


class Seasonal(Variant):
    """Networks on the sites' innovations, in seasons that are arcs of the year."""

    name = "seasonal"
    defaults: ClassVar = {
        "cube": {"scale": "anomaly", "smooth_days": 0},
        "sampler": {"warmup": 100, "draws": 5000, "early_stop": True},
    }
    circular = signed = needs_unsmoothed = compares_years = True
    figures = ("network", "change", "year", "matrix", "geometry", "traces")

    def keys(self, model: ModelSettings) -> set[str]:
        return {"seasons", "step_days", "min_strength"}

    def resolve(self, model: ModelSettings, days: NDArray, start: str | None) -> ModelSettings:
        count = len(_step_firsts(days, start, model))
        if count < _FEWEST_STEPS:
            fix = "Use curves with more time steps"
            if len(days) >= _FEWEST_STEPS:
                longest = int(steps.data_step(days) * (len(days) // _FEWEST_STEPS))
                fix = f"Set model.step_days = {longest} or less"
            raise SstnetError(
                f"A year has {count} steps of {model.step_days} days or more, and the seasonal "
                f"variant needs at least {_FEWEST_STEPS}. {fix}."
            )
        most = count // steps.shortest_season(count)
        if isinstance(model.seasons, int) and model.seasons > most:
            raise SstnetError(
                f"A year of {count} steps has no room for {model.seasons} seasons. Set "
                f"model.seasons = {most} or less."
            )
        return model

    def years_needed(self, model: ModelSettings) -> int:
        return _FEWEST_YEARS

    def check(self, curves: Curves, model: ModelSettings) -> list[str]:
        years, locations = curves.years_with_data, len(curves.names)
        if years < _FEWEST_YEARS:
            raise SstnetError(
                f"The cube has {years} years with data, and the seasonal variant needs at least "
                f"{_FEWEST_YEARS}, to learn each step's mean and variance. Add years."
            )
        # Taking out the mean cycle uses up one year. The search needs an invertible covariance.
        count = (years - 1) * len(_step_firsts(curves.days, curves.start, model))
        if count < locations:
            raise SstnetError(
                f"{years} years give {count} independent steps, and {locations} locations need at "
                f"least as many. Use at most {count} locations (a larger sites.step), more years, "
                "or finer data with a smaller model.step_days."
            )
        asked = _asked(curves.days, curves.start, model)
        used = curves.days[steps.nearest_positions(asked, curves.days, curves.start)].tolist()
        return wording.moved_days(asked, used, curves.start) + data_warnings(curves)

    def cost(
        self, shape: tuple[int, ...], model: ModelSettings, sampler: SamplerSettings, gaps: bool
    ) -> Cost:
        years, days, locations = shape
        if locations > MAX_LOCATIONS:
            raise SstnetError(
                f"The cube has {locations} locations, and the seasonal variant takes up to "
                f"{MAX_LOCATIONS}. Use a larger sites.step, or a smaller region."
            )
        seasons, count = _count(model) or 2, min(days, 365 // model.step_days)
        pair = 2e-7 if sampler.engine == "numba" else 3e-5
        iteration = 1.5e-4 + pair * locations**2 + seasons * 6e-11 * locations**3
        iteration += gaps * (1e-5 * locations + 3e-11 * years * count * locations**2)
        matrices = seasons * (12 + 18 * sampler.chains)
        return Cost(
            seconds=iteration * sampler.chains * (sampler.warmup + sampler.draws),
            bytes=BASE_BYTES + 8 * (matrices * locations**2 + 10 * years * days * locations),
        )

    def constants(self) -> Any:
        modules = (steps, innovations, gaps, search, rotation, prior, contrasts, setup)
        numbers = {
            name: value
            for names in map(vars, modules)
            for name, value in names.items()
            if name.isupper() and isinstance(value, int | float)
        }
        return [asdict(SeasonalPrior(1)), numbers]

    def labels(self, curves: Curves) -> list[Any]:
        return [curves.years.tolist(), curves.start]

    def load_kernels(self, engine: str) -> None:
        setup.load_kernels(engine)

    def set_up(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings
    ) -> setup.SeasonalSetup:
        found = _innovations(curves, model)
        scores = search.Scores.of(found.values.swapaxes(0, 1))
        test = rotation.RotationTest(scores, steps.shortest_season(len(found.firsts)))
        count = _count(model) or test.seasons(steps.is_whole_year(curves.days))
        ready = _set_up(curves, found.values, scores, count, model, sampler)
        count, p_value = ready.problem.prior.seasons, test.p_value([])
        findings = {
            "change_test": wording.change_test(p_value),
            "steps": len(found.firsts),
            "dispersion": 1 / ready.problem.weight,
            "seasons": count,
            "boundaries_given": ready.given,
            # A step's innovation answers to the forcing since the step before it began.
            "boundary_lag": 0 if ready.given else round(len(curves.days) / len(found.firsts)),
        }
        warnings = coverage_warnings(curves, found, ready.boundaries)
        warnings += wording.disagreement(count, p_value)
        warnings += assumption_warnings(curves, found, scores, model.min_strength)
        return replace(ready, search=setup.Search(curves.days, found, scores, findings, warnings))

    def replicate(
        self,
        curves: Curves,
        years: Indices,
        model: ModelSettings,
        sampler: SamplerSettings,
        days: list[int],
    ) -> Arrays:
        """Years of innovations are resampled, so each keeps the lags of the year before it."""
        found = _innovations(curves, model)
        first_days = curves.days[found.firsts]
        # In part of a year, the first season begins with no change.
        reference = [0] * (bool(days) and not steps.is_whole_year(curves.days))
        reference += np.searchsorted(first_days, days).tolist()
        count = len(reference) or 1
        ready, medians, means = _short_fit(curves, found.values[years], count, model, sampler)
        order = ready.order(medians, reference)
        changepoints = first_days[[medians[season] for season in order if medians]][ready.changes]
        return {"changepoint": changepoints, "score": means["pair_score"][order]}

    def held_out(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings, fold: Indices
    ) -> Arrays:
        """The innovations come from all years. They are the same for every number of seasons."""
        found = _innovations(curves, model)
        training = np.delete(found.values, fold, axis=0)
        ready, medians, means = _short_fit(curves, training, _count(model) or 1, model, sampler)
        season = search.season_of_steps(medians, len(found.firsts))
        scores = [
            gaps.observed_log_density(z, means["precision"], season) for z in found.values[fold]
        ]
        days = np.sort(curves.days[found.firsts[medians[ready.changes]]])
        return {"days": days, "dic": np.array(np.nan), "held_out": np.array(scores)}

    def candidates(
        self,
        curves: Curves,
        model: ModelSettings,
        settings: SelectSettings,
        training_years: int,
        check: Callable[[ModelSettings], object],
    ) -> list[ModelSettings]:
        """Every candidate finds its own dates. Those that the year has no room for are left out."""
        model = self.resolve(model.changed(seasons=1), curves.days, curves.start)
        count = len(_step_firsts(curves.days, curves.start, model))
        most = count // steps.shortest_season(count)
        return [model.changed(seasons=n) for n in sorted({min(n, most) for n in settings.seasons})]

    def columns(self, model: ModelSettings) -> dict[str, int]:
        return {"seasons": _count(model) or 1}

    def choice(self, model: ModelSettings) -> str:
        return f"model.seasons = {model.seasons}"

    def selection_notes(self, table: Arrays, best: int) -> list[str]:
        return [
            "Held-out years reward only a change that is large and lasts from decade to decade. "
            "The test that `sstnet run` reports can find a smaller one."
        ]

    def describe(self, model: ModelSettings) -> str:
        return f"edges beyond a partial correlation of {model.min_strength:g}"

    def plan(self, model: ModelSettings, start: str | None) -> str:
        return wording.plan(model, start)

    def methods(self, account: Account) -> list[str]:
        return wording.methods(account)

    def conclusion(self, account: Account) -> str:
        return wording.conclusion(account)

    def advice(self, sampler: SamplerSettings, bad: bool, changepoint: bool) -> list[str]:
        vague = "A boundary that the data hardly fix mixes slowly; see the width of its interval."
        return run_longer(sampler) + [vague] * changepoint


def residuals_by_season(
    curves: Curves, model: ModelSettings
) -> tuple[ModelSettings, Array, Indices]:
    """The model with its dates settled, `Scores.residuals` with gaps, and each step's season."""
    found = _innovations(curves, model)
    scores = search.Scores.of(found.values.swapaxes(0, 1))
    shortest, circular = steps.shortest_season(len(found.firsts)), steps.is_whole_year(curves.days)
    count = _count(model) or rotation.RotationTest(scores, shortest).seasons(circular)
    boundaries = _boundaries(curves, scores, count, model)
    if not isinstance(model.seasons, tuple):
        model = model.changed(seasons=tuple(curves.days[found.firsts[boundaries]].tolist()) or 1)
    residuals = np.where(np.isnan(found.values.swapaxes(0, 1)), np.nan, scores.residuals)
    return model, residuals, search.season_of_steps(boundaries, len(found.firsts))


def check_coverage(curves: Curves, model: ModelSettings) -> None:
    """Refuse a location, or a season with given dates, that has too few innovations."""
    found = _innovations(curves, model)
    boundaries = np.searchsorted(found.firsts, _cuts(curves.days, curves.start, model))
    coverage_warnings(curves, found, boundaries.tolist())


def _count(model: ModelSettings) -> int | None:
    """The number of seasons, unless it is to be found."""
    if isinstance(model.seasons, tuple):
        return len(model.seasons)
    return None if model.seasons == "auto" else model.seasons


def _asked(days: NDArray, start: str | None, model: ModelSettings) -> list[int]:
    return steps.asked_days(model.seasons, days, start) if isinstance(model.seasons, tuple) else []


def _cuts(days: NDArray, start: str | None, model: ModelSettings) -> list[int]:
    """The positions among the days at which the study says that seasons begin."""
    cuts = steps.nearest_positions(_asked(days, start, model), days, start)
    if len(set(cuts)) < len(cuts):
        raise SstnetError("model.seasons begins two seasons in one time step. Move them apart.")
    return sorted({0, *cuts} if cuts and not steps.is_whole_year(days) else cuts)


def _step_firsts(days: NDArray, start: str | None, model: ModelSettings) -> Indices:
    return steps.step_firsts(days, model.step_days, _cuts(days, start, model), start)


def _innovations(curves: Curves, model: ModelSettings) -> innovations.Innovations:
    found = innovations.innovations(curves, _step_firsts(curves.days, curves.start, model))
    usable = np.isfinite(found.values).sum(axis=(0, 1))
    if usable.min() < len(found.firsts):
        raise SstnetError(
            f"Location {curves.names[usable.argmin()]!r} has only {usable.min()} usable steps. One "
            "needs values on half of its days, the step before it, and the same step in two other "
            "years. Leave the location out, or raise cube.max_gap_days."
        )
    return found


def _boundaries(
    curves: Curves, scores: search.Scores, count: int, model: ModelSettings
) -> list[int]:
    """The first steps of the study's own seasons, or else of the best `count` seasons."""
    days, start = curves.days, curves.start
    if cuts := _cuts(days, start, model):
        return np.searchsorted(_step_firsts(days, start, model), cuts).tolist()
    arcs = scores.arc_gains(steps.shortest_season(len(scores.present)))
    return search.best_seasons(arcs, count, steps.is_whole_year(days))[1]


def _set_up(
    curves: Curves,
    values: Array,
    scores: search.Scores,
    count: int,
    model: ModelSettings,
    sampler: SamplerSettings,
) -> setup.SeasonalSetup:
    """From (n, S, p) innovations and their scores, for `count` seasons unless dates are given."""
    boundaries = _boundaries(curves, scores, count, model)
    shortest = steps.shortest_season(values.shape[1])
    scaled, weight = values.swapaxes(0, 1) / scores.scales, 1 / scores.dispersion()
    problem = Problem(scaled, SeasonalPrior(len(boundaries) or 1), shortest, weight, sampler.engine)
    given, circular = isinstance(model.seasons, tuple), steps.is_whole_year(curves.days)
    watched = scores.pairs[:, :_WATCHED]
    return setup.SeasonalSetup(problem, boundaries, given, circular, model.min_strength, watched)


def _short_fit(
    curves: Curves, values: Array, count: int, model: ModelSettings, sampler: SamplerSettings
) -> tuple[setup.SeasonalSetup, list[int], Arrays]:
    """One chain's median boundaries and its means, with precisions on the scale of `values`."""
    scores = search.Scores.of(values.swapaxes(0, 1))
    ready = _set_up(curves, values, scores, count, model, sampler)
    chain = whole_chain(ready, sampler.seed, sampler.warmup, sampler.draws)
    means = {name: total / sampler.draws for name, total in chain.sums.items()}
    means["precision"] /= np.outer(scores.scales, scores.scales)
    return ready, ready.medians([chain], sampler.warmup), means
