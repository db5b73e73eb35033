"""The seasonal variant: its defaults, checks, cost and set-up."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sstnet.dates import day_of_year, last_day
from sstnet.errors import SstnetError
from sstnet.model.chain import Arrays, whole_chain
from sstnet.model.curves import Curves
from sstnet.model.linalg import Array, Indices
from sstnet.model.variants.base import BASE_BYTES, Account, Cost, Variant, run_longer
from sstnet.model.variants.seasonal import innovations, rotation, search, setup, wording
from sstnet.model.variants.seasonal.assumptions import assumption_warnings, smoothing_warnings
from sstnet.model.variants.seasonal.gaps import observed_log_density
from sstnet.model.variants.seasonal.gibbs import Problem
from sstnet.model.variants.seasonal.prior import SeasonalPrior
from sstnet.settings.model import ModelSettings, SamplerSettings, SelectSettings

MAX_LOCATIONS = 500
_FEWEST_STEPS = 6
_FEWEST_YEARS = 5
_STEPS_A_LOCATION = 2  # with fewer in all, partial correlations over the year are mostly noise
_SHORTEST_SEASON = 1 / 8  # of the year
_WATCHED = 4
# The steps before sampling draw from a stream of their own, so that no seed can change the
# number of seasons.
_SEARCH_SEED = 0


class Seasonal(Variant):
    """Networks on the sites' innovations, in seasons that are arcs of the year."""

    name = "seasonal"
    defaults: ClassVar = {
        "cube": {"scale": "anomaly", "smooth_days": 0},
        "sampler": {"warmup": 200, "draws": 5000},
    }
    circular = signed = needs_unsmoothed = True
    figures = ("network", "change", "year", "matrix", "geometry", "traces")

    def keys(self, model: ModelSettings) -> set[str]:
        return {"seasons", "step_days", "min_strength"}

    def resolve(self, model: ModelSettings, days: NDArray, start: str | None) -> ModelSettings:
        if isinstance(model.seasons, tuple):
            model = model.changed(seasons=_first_days(model.seasons, days, start))
        steps = len(_step_firsts(days, start, model))
        if steps < _FEWEST_STEPS:
            fix = "Use curves with more time steps"
            if len(days) >= _FEWEST_STEPS:
                longest = int(np.median(np.diff(days)) * (len(days) // _FEWEST_STEPS))
                fix = f"Set model.step_days = {longest} or less"
            raise SstnetError(
                f"A year has {steps} steps of {model.step_days} days or more, and the seasonal "
                f"variant needs at least {_FEWEST_STEPS}. {fix}."
            )
        if isinstance(model.seasons, int) and model.seasons > (most := steps // _shortest(steps)):
            raise SstnetError(
                f"A year of {steps} steps has no room for {model.seasons} seasons. Set "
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
        # Taking out the mean cycle uses up one year.
        steps = (years - 1) * len(_step_firsts(curves.days, curves.start, model))
        if steps < _STEPS_A_LOCATION * locations:
            raise SstnetError(
                f"{years} years give {steps} independent steps, and {locations} locations need at "
                f"least {_STEPS_A_LOCATION * locations}. Use at most {steps // _STEPS_A_LOCATION} "
                "locations (a larger sites.step), more years, or finer data with a smaller "
                "model.step_days."
            )
        return smoothing_warnings(curves)

    def cost(
        self, shape: tuple[int, ...], model: ModelSettings, sampler: SamplerSettings, gaps: bool
    ) -> Cost:
        years, days, locations = shape
        if locations > MAX_LOCATIONS:
            raise SstnetError(
                f"The cube has {locations} locations, and the seasonal variant takes up to "
                f"{MAX_LOCATIONS}. Use a larger sites.step, or a smaller region."
            )
        seasons, steps = _count(model) or 2, min(days, 365 // model.step_days)
        pair = 3e-7 if sampler.engine == "numba" else 3e-5
        iteration = 1.5e-4 + pair * locations**2 + seasons * 1e-10 * locations**3
        iteration += gaps * (2e-5 * locations + 1e-10 * years * steps * locations**2)
        matrices = steps + seasons * (12 + 10 * sampler.chains)
        return Cost(
            seconds=iteration * sampler.chains * (sampler.warmup + sampler.draws),
            bytes=BASE_BYTES + 8 * (matrices * locations**2 + 10 * years * days * locations),
        )

    def constants(self) -> Any:
        modules = (innovations, search, rotation, setup)
        numbers = {
            name: value
            for names in (globals(), *map(vars, modules))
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
        found, rng = _innovations(curves, model), np.random.default_rng(_SEARCH_SEED)
        scores = search.Scores.of(found.values.swapaxes(0, 1), rng)
        test = rotation.RotationTest(scores, _shortest(len(found.firsts)), rng)
        count, p_value = _count(model) or test.seasons(), test.p_value([])
        ready = _set_up(found.values, scores, count, _given(curves.days, model), model, sampler)
        findings = {
            "change_test": wording.change_test(p_value),
            "steps": len(found.firsts),
            "dispersion": 1 / ready.problem.weight,
            "seasons": count,
            "boundaries_given": not ready.moving,
            # A step's innovation answers to the forcing since the step before it began.
            "boundary_lag": round(len(curves.days) / len(found.firsts)) if ready.moving else 0,
        }
        warnings = wording.disagreement(count, p_value)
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
        given = _given(curves.days, model)
        medians, means, _ = _short_fit(found.values[years], len(days) or 1, given, model, sampler)
        reference = np.searchsorted(first_days, days).tolist()
        order = setup.matching_order(tuple(medians), tuple(reference), len(first_days))
        changepoints = first_days[[medians[season] for season in order if medians]]
        return {"changepoint": changepoints, "score": means["pair_score"][order]}

    def held_out(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings, fold: Indices
    ) -> Arrays:
        """The innovations come from all years. They are the same for every number of seasons."""
        found, given = _innovations(curves, model), _given(curves.days, model)
        training = np.delete(found.values, fold, axis=0)
        medians, means, scales = _short_fit(training, _count(model) or 1, given, model, sampler)
        precision = means["precision"] / np.outer(scales, scales)
        season = search.season_of_steps(medians, len(found.firsts))
        return {
            "days": np.sort(curves.days[found.firsts[medians]]),
            "dic": np.array(np.nan),
            "held_out": np.array(
                [observed_log_density(year, precision, season) for year in found.values[fold]]
            ),
        }

    def candidates(
        self,
        curves: Curves,
        model: ModelSettings,
        settings: SelectSettings,
        training_years: int,
        check: Callable[[ModelSettings], object],
    ) -> list[ModelSettings]:
        """Dates that the study gives serve for their own number of seasons."""
        return [
            model if count == _count(model) else model.changed(seasons=count)
            for count in settings.seasons
        ]

    def columns(self, model: ModelSettings) -> dict[str, int]:
        return {"seasons": _count(model) or 1}

    def choice(self, model: ModelSettings) -> str:
        seasons = model.seasons
        return f"model.seasons = {list(seasons) if isinstance(seasons, tuple) else seasons}"

    def describe(self, model: ModelSettings) -> str:
        return f"edges beyond a partial correlation of {model.min_strength:g}"

    def plan(self, model: ModelSettings, start: str | None) -> str:
        return wording.plan(model, start)

    def methods(self, account: Account) -> list[str]:
        return wording.methods(account)

    def conclusion(self, account: Account) -> str:
        return wording.conclusion(account)

    def advice(self, sampler: SamplerSettings, bad: bool, changepoint: bool) -> list[str]:
        vague = "A boundary that the data hardly fix mixes slowly: set fewer model.seasons."
        return run_longer(sampler) + [vague] * changepoint


def _count(model: ModelSettings) -> int | None:
    """The number of seasons, unless it is to be found."""
    if isinstance(model.seasons, tuple):
        return len(model.seasons)
    return None if model.seasons == "auto" else model.seasons


def _shortest(steps: int) -> int:
    return max(2, round(_SHORTEST_SEASON * steps))


def _first_days(seasons: tuple[int | str, ...], days: NDArray, start: str | None) -> tuple:
    """Given first days, in order, each moved to the nearest of the cube's own days."""
    shown, final = f"model.seasons = {list(seasons)}", last_day(days.tolist(), start)
    if start is None and any(isinstance(each, str) for each in seasons):
        raise SstnetError(f"{shown} has dates, but this cube has no start date. Give it as days.")
    asked = np.array([day_of_year(x, start or "") if isinstance(x, str) else x for x in seasons])
    if asked.min() < 1 or asked.max() > final:
        raise SstnetError(f"{shown} does not fit in the year. Keep to days 1 to {final}.")
    apart = np.abs(days - asked[:, None])
    nearest = np.unique(days[np.minimum(apart, final - apart).argmin(axis=1)])
    if len(nearest) < len(asked):
        raise SstnetError(f"{shown} begins two seasons in one time step. Move them apart.")
    return tuple(nearest.tolist())


def _cuts(days: NDArray, model: ModelSettings) -> list[int]:
    given = model.seasons if isinstance(model.seasons, tuple) else ()
    return np.searchsorted(days, given).tolist()


def _step_firsts(days: NDArray, start: str | None, model: ModelSettings) -> Indices:
    return innovations.step_firsts(days, model.step_days, _cuts(days, model), start)


def _given(days: NDArray, model: ModelSettings) -> list[int]:
    """The steps at which the study says that seasons begin."""
    return np.searchsorted(_step_firsts(days, None, model), _cuts(days, model)).tolist()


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


def _set_up(
    values: Array,
    scores: search.Scores,
    count: int,
    given: list[int],
    model: ModelSettings,
    sampler: SamplerSettings,
) -> setup.SeasonalSetup:
    """From (n, S, p) innovations and their scores. `given` boundaries stay where they are."""
    shortest = _shortest(values.shape[1])
    boundaries = given or search.best_seasons(scores.arc_gains(shortest), count)[1]
    scaled, weight = values.swapaxes(0, 1) / scores.scales, 1 / scores.dispersion()
    problem = Problem(scaled, SeasonalPrior(count), shortest, weight, sampler.engine)
    watched = scores.pairs[:, :_WATCHED]
    return setup.SeasonalSetup(problem, boundaries, not given, model.min_strength, watched)


def _short_fit(
    values: Array, count: int, given: list[int], model: ModelSettings, sampler: SamplerSettings
) -> tuple[list[int], Arrays, Array]:
    """One chain's median boundaries and its means, and the scales that it divided by."""
    scores = search.Scores.of(values.swapaxes(0, 1), np.random.default_rng(_SEARCH_SEED))
    ready = _set_up(values, scores, count, given, model, sampler)
    chain = whole_chain(ready, sampler.seed, sampler.warmup, sampler.draws)
    means = {name: total / sampler.draws for name, total in chain.sums.items()}
    return ready.medians([chain], sampler.warmup), means, scores.scales
