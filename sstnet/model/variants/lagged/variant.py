"""The lagged variant: its defaults, checks, cost and set-up."""

from dataclasses import asdict, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sstnet.errors import SstnetError
from sstnet.model import dynamics, networks
from sstnet.model.curves import Curves, is_whole_year
from sstnet.model.series import gaps, innovations
from sstnet.model.series.anomalies import (
    CONSTANT_SHARE,
    FEWEST_YEARS_A_STEP,
    LEAST_F_RATIO,
    QUIET_SHARE,
)
from sstnet.model.series.memory import smoothing_warnings
from sstnet.model.series.trends import Timing
from sstnet.model.variants.base import BASE_BYTES, Cost, Variant
from sstnet.model.variants.lagged import design, firmness, forecasting, setup
from sstnet.model.variants.lagged.abilities import LinkTests, ShortFits
from sstnet.model.variants.lagged.design import Calendar, check_steps, design_of
from sstnet.model.variants.lagged.equations import CANDIDATES, Equations
from sstnet.model.variants.lagged.estimates import WEAK_SHARE
from sstnet.model.variants.lagged.gibbs import MOVES, SHORT_WARMUP
from sstnet.model.variants.lagged.outputs import Context
from sstnet.model.variants.lagged.prior import LaggedPrior
from sstnet.model.variants.lagged.sampling import PILOT_DRAWS, lagged_setup, link_rule
from sstnet.model.variants.lagged.wording import LaggedWording
from sstnet.settings.model import ModelSettings, SamplerSettings

MAX_LOCATIONS = 250
_FEWEST_STEPS = 4


class Lagged(Variant):
    """A sparse periodic vector autoregression, with a same-step network of its innovations."""

    name = "lagged"
    defaults: ClassVar = {
        "cube": {"scale": "anomaly", "smooth_days": 0},
        "sampler": {"warmup": 100, "draws": 6400, "early_stop": True},
    }
    revision = 2
    signed = needs_unsmoothed = forecasts = has_events = True
    least_site_draws = 12_000
    figures = (
        *("links", "event", "event-map", "calendar", "stability", "response", "response-maps"),
        *("skill", "forecast", "hindcast-skill", "network", "traces"),
    )
    overview, weight = (), "strength"
    wording = LaggedWording()
    resampling = selecting = ShortFits()
    comparing = LinkTests()

    def keys(self, model: ModelSettings) -> set[str]:
        own = (
            "step_days",
            "min_strength",
            "max_lag_days",
            "min_link_strength",
            "require",
            "forbid",
        )
        return {f"model.{key}" for key in own} | {"select.max_lag_days"}

    def resolve(self, model: ModelSettings, days: NDArray, start: str | None) -> ModelSettings:
        if not is_whole_year(days):
            raise SstnetError(
                f"The cube has only days {days[0]} to {days[-1]}, and the lagged variant follows "
                "anomalies round the whole year. Give whole years, with NaN in the gaps."
            )
        if len(Calendar.of(days, start, model).firsts) < _FEWEST_STEPS:
            raise SstnetError(
                f"The lagged variant needs at least {_FEWEST_STEPS} steps a year. Use finer data, "
                "or set model.step_days = 90 or less."
            )
        return model

    def years_needed(self, model: ModelSettings) -> int:
        return forecasting.FOLDS

    def check(self, curves: Curves, model: ModelSettings) -> list[str]:
        if (years := curves.years_with_data) < forecasting.FOLDS:
            raise SstnetError(
                f"The cube has {years} years with data, and the lagged variant needs at least "
                f"{forecasting.FOLDS}. Add years."
            )
        link_rule(curves.names, model)
        calendar = Calendar.of(curves.days, curves.start, model)
        check_steps(curves, calendar.anomalies(curves))
        warnings = smoothing_warnings(curves)
        if empty := int(np.isnan(curves.values).all(axis=(0, 2)).sum() * 100 / len(curves.days)):
            warnings.append(
                f"No year has data for {empty}% of the calendar. Peak months, and responses that "
                "pass through those times, are then extrapolated: do not quote them."
            )
        if curves.start is None:
            warnings.append("The cube has no start date, so its year is taken to begin in January.")
        if model.max_lag_days < calendar.step_days / 2:
            warnings.append(
                "model.max_lag_days is less than a time step, so links have a lag of one step."
            )
        return warnings

    def cost(
        self, shape: tuple[int, ...], model: ModelSettings, sampler: SamplerSettings, gaps: bool
    ) -> Cost:
        years, days, locations = shape
        if locations > MAX_LOCATIONS:
            raise SstnetError(
                f"The cube has {locations} sites, and the lagged variant takes up to "
                f"{MAX_LOCATIONS}. Links show best between regions: name some in sites.regions, or "
                "set sites.regions = 20 to find them."
            )
        count = min(days, 365 // model.step_days)
        ends, rows = dynamics.window_ends(count), years * count
        link_windows = max(int((ends[1:] * 365 <= (model.max_lag_days + 1) * count).sum()), 1)
        terms = 45 + 3 * link_windows * min(CANDIDATES, locations)  # of one target
        a_site = 1e-5 + 2e-7 * locations if sampler.engine == "numba" else 5e-3
        iterations = sampler.chains * (sampler.warmup + sampler.draws)
        before = 1e-9 * locations * rows * terms**2
        arrays = 8 * locations * terms**2 + 8 * len(ends) * rows * locations
        arrays += 10 * years * days * locations + 150 * sampler.chains * locations**2
        return Cost(before + iterations * (4e-4 + a_site * locations), BASE_BYTES + 8 * arrays)

    def constants(self) -> Any:
        return {
            "windows": dynamics.WINDOW_ENDS_DAYS,
            "plugged in": [FEWEST_YEARS_A_STEP, innovations.TAIL_DEGREES_OF_FREEDOM],
            "screen": [design.SCREEN_CHI_SQUARE, design.MOST_SCREENED, CANDIDATES],
            "months": [CONSTANT_SHARE, design.LEAST_VARIANCE, QUIET_SHARE],
            "slow": [design.SLOWEST_FAST_YEARS, design.MOST_COSINES],
            "gaps": [gaps.IMPUTATIONS, gaps.PLUG_IN_SEED],
            "prior": [asdict(LaggedPrior()), WEAK_SHARE, LEAST_F_RATIO],
            "sweep": networks.SWEEP_CONSTANTS,
            "chain": [MOVES, SHORT_WARMUP, PILOT_DRAWS, setup.WATCHED],
        }

    def timing(self, curves: Curves, model: ModelSettings) -> Timing:
        return Calendar.of(curves.days, curves.start, model).timing(curves)

    def labels(self, curves: Curves) -> list[Any]:
        return [curves.years.tolist(), curves.start, curves.names]

    def load_kernels(self, engine: str) -> None:
        setup.load_kernels(engine)

    def set_up(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings
    ) -> setup.LaggedSetup:
        calendar = Calendar.of(curves.days, curves.start, model)
        found, rule = calendar.anomalies(curves), link_rule(curves.names, model)
        equations = Equations(design_of(found, calendar), rule, calendar.link_windows)
        outstanding = firmness.outstanding_years(equations.design)
        doubts = firmness.refit_doubts(equations, outstanding, sampler.engine)
        tested = forecasting.hindcasts(curves, calendar, rule, sampler.engine)
        ahead = forecasting.forecast(curves, calendar, tested)
        findings = {
            "steps": len(calendar.firsts),
            "longest_lag_days": round(calendar.ends[calendar.link_windows] * calendar.step_days),
            "skill": tested.skill(calendar.step_days),
            "outstanding_years": list(dict.fromkeys(map(str, curves.years[outstanding]))),
        }
        context = Context(curves, found, calendar, equations, doubts, tested, ahead, findings)
        return replace(lagged_setup(equations, model, sampler.engine), gather=context)
