"""The seasonal variant: its defaults, checks, cost and set-up."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import NDArray

from sstnet.errors import SstnetError
from sstnet.model import networks
from sstnet.model.curves import Curves
from sstnet.model.linalg import Indices
from sstnet.model.series import anomalies, gaps, innovations, steps
from sstnet.model.series.memory import smoothing_warnings
from sstnet.model.variants.base import BASE_BYTES, Cost, Intervals, Variant
from sstnet.model.variants.seasonal import (
    assumptions,
    boundaries,
    preparation,
    rotation,
    search,
    setup,
)
from sstnet.model.variants.seasonal.abilities import ShortFits, YearTests
from sstnet.model.variants.seasonal.wording import (
    SeasonalWording,
    change_test,
    disagreement,
    moved_days,
)
from sstnet.settings.model import ModelSettings, SamplerSettings

MAX_LOCATIONS = 2000
_FEWEST_STEPS = 6
_FEWEST_YEARS = 5
_USUAL_STEP_DAYS = ModelSettings().step_days


class Seasonal(Variant):
    """Networks on the sites' innovations, in seasons that are arcs of the year."""

    name = "seasonal"
    revision = 3
    defaults: ClassVar = {
        "cube": {"scale": "anomaly", "smooth_days": 0},
        "sampler": {"warmup": 100, "draws": 5000, "early_stop": True},
    }
    signed = needs_unsmoothed = True
    figures = ("network", "change", "year", "matrix", "geometry", "traces")
    wording = SeasonalWording()
    resampling = selecting = ShortFits()
    comparing = YearTests()

    def keys(self, model: ModelSettings) -> set[str]:
        return {"model.seasons", "model.step_days", "model.min_strength", "select.seasons"}

    def resolve(self, model: ModelSettings, days: NDArray, start: str | None) -> ModelSettings:
        count = len(preparation.model_steps(days, start, model))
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
        count = (years - 1) * len(preparation.model_steps(curves.days, curves.start, model))
        if count < locations:
            raise SstnetError(
                f"{years} years give {count} independent steps, and {locations} locations need at "
                f"least as many. Use at most {count} locations (a larger sites.step), more years, "
                "or finer data with a smaller model.step_days."
            )
        asked = preparation.given_days(curves.days, curves.start, model)
        used = curves.days[preparation.nearest_positions(asked, curves.days, curves.start)].tolist()
        warnings = moved_days(asked, used, curves.start) + smoothing_warnings(curves)
        if _USUAL_STEP_DAYS < model.step_days <= steps.data_step(curves.days):
            warnings.append("model.step_days has no effect, as the data's own steps are as long.")
        return warnings

    def cost(
        self, shape: tuple[int, ...], model: ModelSettings, sampler: SamplerSettings, gaps: bool
    ) -> Cost:
        years, days, locations = shape
        if locations > MAX_LOCATIONS:
            raise SstnetError(
                f"The cube has {locations} locations, and the seasonal variant takes up to "
                f"{MAX_LOCATIONS}. Use a larger sites.step, or a smaller region."
            )
        seasons, count = preparation.season_count(model) or 2, min(days, 365 // model.step_days)
        pair = 2e-7 if sampler.engine == "numba" else 3e-5
        iteration = 1.5e-4 + pair * locations**2 + seasons * 6e-11 * locations**3
        if gaps:
            iteration += 5e-5 * locations + 3e-11 * years * count * locations**2
        matrices = seasons * (12 + 18 * sampler.chains)
        return Cost(
            seconds=iteration * sampler.chains * (sampler.warmup + sampler.draws),
            bytes=BASE_BYTES + 8 * (matrices * locations**2 + 10 * years * days * locations),
        )

    def constants(self) -> Any:
        return {
            "steps": [steps.SHORTEST_SEASON, anomalies.FEWEST_YEARS_A_STEP],
            "memory": [innovations.LAGS, innovations.HARMONICS],
            "tails": innovations.TAIL_DEGREES_OF_FREEDOM,
            "variance": [innovations.ERA, innovations.ERA_PRIOR_STEPS, innovations.VARIANCE_WINDOW],
            "gaps": [gaps.IMPUTATIONS, gaps.PLUG_IN_SEED, setup.GAP_INTERVAL],
            "search": [search.PAIRS_A_LOCATION, search.FEWEST_PAIRS, rotation.MOST_SEASONS],
            "cycles": search.CYCLE_LEVEL,
            "noise": [innovations.MOST_NOISE, search.MOST_NOISE_SHARE],
            "test": [rotation.ROTATIONS, rotation.LEVEL, rotation.ARC_ENDS],
            "statistic": [rotation.PAIR_THRESHOLD, rotation.COMMON_CHANGE],
            "prior": [asdict(networks.NetworkPrior(1)), boundaries.CHANGES],
            "sweep": networks.SWEEP_CONSTANTS,
            "warm-up": [setup.SETTLING, setup.FIRST_SHARE],
            "traces": preparation.WATCHED,
        }

    def labels(self, curves: Curves) -> list[Any]:
        return [curves.years.tolist(), curves.start]

    def load_kernels(self, engine: str) -> None:
        setup.load_kernels(engine)

    def set_up(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings
    ) -> setup.SeasonalSetup:
        found = preparation.checked_innovations(curves, model)
        influences = search.Influences.of(found.values.swapaxes(0, 1), found.noise)
        test = rotation.RotationTest(influences)
        seasons, p_value = preparation.find_seasons(curves, test, model), test.p_value([])
        ready = preparation.seasonal_setup(found.values, influences, seasons, model, sampler)
        count, given = len(seasons.firsts) or 1, isinstance(model.seasons, tuple)
        findings: setup.Findings = {
            "change_test": change_test(p_value),
            "steps": len(found.firsts),
            "dispersion": 1 / ready.problem.weight,
            "seasons": count,
            "boundaries_given": given,
            # A step's innovation reflects the forcing since the step before it began.
            "boundary_lag": 0 if given else round(len(curves.days) / len(found.firsts)),
        }
        warnings = assumptions.coverage_warnings(curves, found, seasons.firsts)
        warnings += disagreement(count, p_value)
        warnings += assumptions.assumption_warnings(curves, found, influences, model.min_strength)
        results = (found, influences, seasons, sampler.seed, findings, warnings)
        return replace(ready, search=setup.Search(curves.days, *results))

    def changepoints(self, draws: Indices, period: int, findings: Mapping[str, Any]) -> Indices:
        """Return the boundaries that the networks were fitted to."""
        if "boundaries" in findings:
            return np.array(findings["boundaries"])
        return super().changepoints(draws, period, findings)

    def widen(self, intervals: Intervals, findings: Mapping[str, Any]) -> Intervals:
        """Include every date that fits about as well, and the lag from forcing to innovation."""
        found = cast(setup.Findings, findings)
        kind, low, middle, high = intervals
        if found["boundaries_given"]:
            return intervals._replace(kind="given")
        earliest, latest = middle + np.array(found["boundary_shifts"], int).T
        if kind == "posterior" or (earliest < low).any() or (latest > high).any():
            kind = "robust"
        low = np.minimum(low, earliest) - found["boundary_lag"]
        return Intervals(kind, low, middle, np.maximum(high, latest))
