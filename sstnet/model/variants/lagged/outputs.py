"""What a lagged fit stores: its chains' draws and means, and all that is derived from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sstnet.model.chain import PAIRS, Chain, Outputs, Variable, by_chain
from sstnet.model.curves import Curves
from sstnet.model.kernels.links_numpy import FORBIDDEN
from sstnet.model.linalg import Array
from sstnet.model.series.anomalies import Anomalies
from sstnet.model.series.gaps import PLUG_IN_SEED
from sstnet.model.series.innovations import Innovations
from sstnet.model.series.memory import leftover_memory
from sstnet.model.stability import change_p_values, zero_p_values
from sstnet.model.variants.lagged import artefacts, wording
from sstnet.model.variants.lagged.design import Calendar
from sstnet.model.variants.lagged.equations import Equations
from sstnet.model.variants.lagged.estimates import Estimates
from sstnet.model.variants.lagged.firmness import FIRM_SCORE, Doubt
from sstnet.model.variants.lagged.forecasting import Forecast, Hindcasts
from sstnet.model.variants.lagged.influence import link_influences, prior_lags
from sstnet.model.variants.lagged.setup import LaggedSetup

FEWEST_DRAWS, MOST_DRAWS, _STORED_TERMS = 100, 400, 200_000  # of all the coefficients
_LINKS = PAIRS[1:]
_TRACES = {
    "edge_count": (("draw", "segment"), "edges"),
    "link_count": (("draw", "segment"), "links"),
    "strength": (("draw", "segment", "entry"), "partial correlations of the strongest pairs"),
    "link_strength": (("draw", "segment", "entry"), "annual mean strengths of the likeliest links"),
    "log_likelihood": (("draw",), "log evidence for the links, plus Ω's log likelihood"),
}
_MEANS = {
    "precision": (PAIRS, "precision matrix of the scaled innovations"),
    "pair_score": (PAIRS, "probability of an edge"),
    "strength": (PAIRS, "partial correlation"),
    "strength_square": (PAIRS, "square of the partial correlation"),
    "link_score": (PAIRS, "probability of a link"),
    "link_varies": (PAIRS, "probability of a link that varies with the season"),
    "link_lag": (("lag", *_LINKS), "probability of a link with this main lag"),
    "link_strength": (("month", *_LINKS), "strength, counted as 0 where there is no link"),
    "link_square": (("month", *_LINKS), "square of that strength"),
}


@dataclass(frozen=True)
class Context:
    """The data, and the results of the work before sampling. `doubts` are from the refits."""

    curves: Curves
    anomalies: Anomalies
    calendar: Calendar
    equations: Equations
    doubts: NDArray[np.int8]
    hindcasts: Hindcasts
    forecast: Forecast
    findings: dict[str, Any]

    def __call__(self, setup: LaggedSetup, chains: list[Chain], warmup: int) -> Outputs:
        """Gather finished chains."""
        equations, sources = self.equations, self.equations.sources
        traces = by_chain(_TRACES, [chain.traces for chain in chains])
        watched_links = sources[*setup.watched_links], setup.watched_links[0]
        for name, ends in (("strength", setup.watched_edges), ("link_strength", watched_links)):
            traces[name].attributes.update(sources=ends[0], targets=ends[1])
        means = [{k: v / (x.iteration - warmup) for k, v in x.sums.items()} for x in chains]
        forms, lags, score = (
            np.mean([each[name] for each in means], axis=0)
            for name in ("link_form", "link_lag", "link_score")
        )
        forms = np.moveaxis(equations.by_candidate(forms), 0, -1)
        estimates = Estimates(equations, np.dstack([1 - forms.sum(axis=-1), forms]).clip(0))
        window, rng = lags.argmax(axis=0), np.random.default_rng(PLUG_IN_SEED)

        doubts, warnings = self._artefacts(estimates, score[0] > FIRM_SCORE)
        innovations = self._innovations(estimates)
        warnings += leftover_memory(self.curves, innovations, len(self.calendar.firsts) - 1)
        derived = self._layout(innovations) | self._links(estimates, window, rng)
        derived |= _draws(estimates, rng) | self._forecasts() | self._for_events(estimates)
        derived |= self._stability(np.moveaxis(equations.by_candidate(lags), 0, -1))
        meanings = " ".join(doubt.name.lower() for doubt in Doubt)
        flags = {"flag_values": np.array(Doubt, np.int8), "flag_meanings": meanings}
        derived["link_doubt"] = Variable(_LINKS, doubts, flags)
        return Outputs(traces, by_chain(_MEANS, means), derived, self.findings, warnings)

    def _artefacts(
        self, estimates: Estimates, high: NDArray[np.bool_]
    ) -> tuple[NDArray[np.int8], list[str]]:
        """Add the doubts that no refit shows, and warn of those that touch the `high` scores."""
        design, windows, names = self.equations.design, self.equations.windows, self.curves.names
        twins = artefacts.twins(self.anomalies)
        shifted = artefacts.shifted_sources(self.anomalies, design, self.curves.site_origins)
        doubts = np.select([twins, shifted], [Doubt.TWINS, Doubt.SHIFTED], self.doubts)
        longer = artefacts.longer_lags(design, estimates.residuals, windows)
        longer &= self.equations.rule != FORBIDDEN
        return doubts.astype(np.int8), [
            *wording.skill_warnings(self.hindcasts.gain_p_value()),
            *wording.twin_warnings(names, np.argwhere(np.triu(twins & (high | high.T)))),
            *wording.shift_warnings(names, shifted),
            *wording.lag_warnings(names, np.argwhere(longer), self.findings["longest_lag_days"]),
        ]

    def _innovations(self, estimates: Estimates) -> Innovations:
        design, found = self.equations.design, self.anomalies
        predicted, values = np.full((2, *found.values.shape), np.nan)
        by_row = design.response - estimates.residuals * design.scale[design.month]
        predicted[design.year, design.step] = by_row * design.weight[:, None] * design.deviation
        values[design.year, design.step] = estimates.residuals
        fitted = found.expected + np.nan_to_num(predicted)
        return Innovations(values, fitted, self.calendar.firsts, found.follows)

    def _layout(self, innovations: Innovations) -> dict[str, Variable]:
        calendar, design, days = self.calendar, self.equations.design, self.curves.days
        return {
            "fitted": Variable(("year", "day", "location"), innovations.by_day(len(days)), {}),
            "profile": Variable(("change", "day"), np.zeros((0, len(days))), {}),
            "window_ends": Variable(("window_end",), calendar.ends, {}),
            "lag_days": Variable(("lag",), calendar.lag_days, {}),
            "step_months": Variable(("step",), calendar.months + 1, {}),
            "step_days": Variable(("step",), calendar.first_days(days), {}),
            "standard_deviation": Variable(("location",), design.deviation, {}),
            "strength_unit": Variable(("location",), design.unit, {}),
            "varying_months": Variable(("month", "location"), design.varies, {}),
        }

    def _links(
        self, estimates: Estimates, window: NDArray, rng: np.random.Generator
    ) -> dict[str, Variable]:
        equations, design = self.equations, self.equations.design
        found = estimates.strengths(equations.by_candidate(window), rng)
        # A strength of 1 is a coefficient of `unit` between standardised anomalies, at each step.
        physical = design.unit * design.deviation / design.deviation[:, None].clip(1e-300)
        coefficient = equations.by_pair(found.total) * physical * len(self.calendar.months) / 12
        by_month = ("month", *_LINKS)
        return {
            "link_mean": Variable(by_month, equations.by_pair(found.mean), {}),
            "link_sd": Variable(by_month, equations.by_pair(found.sd, estimates.weak_sd), {}),
            "link_coefficient": Variable(_LINKS, coefficient, {}),
            "link_reverses": Variable(_LINKS, equations.by_pair(found.reverses), {}),
        }

    def _stability(self, main_lags: Array) -> dict[str, Variable]:
        """Test each candidate for change and asymmetry, given its (p, C, W) chances of each lag.

        Members' influences in the same calendar year are added together.
        """
        equations, time = self.equations, self.anomalies.time
        absent = 1 - main_lags.sum(axis=-1, keepdims=True)
        lags = main_lags + absent * prior_lags(equations)
        links, warm = link_influences(equations, equations.sources, lags, warm=True)
        times = np.unique(time[equations.design.year])
        together = (time[: len(links.yearly)] == times[:, None]).astype(float)
        yearly, share = (np.tensordot(together, x, 1) for x in links[1:])
        change = change_p_values(yearly.reshape(len(times), -1, 3), times)
        by_candidate = {
            "change_p_value": change.reshape(equations.sources.shape),
            "error": np.linalg.norm(links.yearly[..., 0], axis=0),
            "asymmetry": warm.estimate[..., 0],
            "asymmetry_p_value": zero_p_values(warm.estimate, warm.yearly)[..., 0],
            "asymmetry_error": np.linalg.norm(warm.yearly[..., 0], axis=0),
        }
        allowed, by_year = equations.rule != FORBIDDEN, ("calendar_year", "location", "candidate")
        return {
            f"link_{name}": Variable(
                _LINKS, np.where(allowed, equations.by_pair(x, np.nan), np.nan), {}
            )
            for name, x in by_candidate.items()
        } | {
            "calendar_time": Variable(by_year[:1], times, {}),
            "link_candidates": Variable(by_year[1:], equations.sources, {}),
            "link_influence": Variable(by_year, yearly[..., 0].astype(np.float32), {}),
            "link_information": Variable(by_year, share.astype(np.float32), {}),
        }

    def _for_events(self, estimates: Estimates) -> dict[str, Variable]:
        """Return the standardised anomalies and residuals at the model's steps, and their years."""
        found, (values, residuals) = self.anomalies, estimates.by_step(self.anomalies)
        by_step = ("year", "step", "location")
        return {
            "step_anomalies": Variable(by_step, values.astype(np.float32), {}),
            "step_residuals": Variable(by_step, residuals.astype(np.float32), {}),
            "year_time": Variable(("year",), found.time, {}),
            "year_follows": Variable(("year",), found.follows, {}),
        }

    def _forecasts(self) -> dict[str, Variable]:
        tested, runs, ahead = self.hindcasts, self.hindcasts.runs, self.forecast

        def by_site(values: Array, *dimensions: str) -> Variable:
            return Variable((*dimensions, "location"), values.astype(np.float32), {})

        start = {"time": ahead.time, "step": ahead.step}
        return {
            "hindcast_time": Variable(("init",), self.curves.time[runs.year], {}),
            "hindcast_year": Variable(("init",), runs.year, {}),
            "hindcast_step": Variable(("init",), runs.step, {}),
            "hindcast_lead": Variable(("lead",), tested.leads, {}),
            "hindcast_mean": by_site(runs.mean, "init", "lead"),
            "hindcast_sd": by_site(tested.sd, "init", "lead"),
            "hindcast_observed": by_site(runs.observed, "init", "lead"),
            "forecast_mean": by_site(ahead.mean, "ahead")._replace(attributes=start),
            "forecast_sd": by_site(ahead.sd, "ahead"),
            "forecast_past": by_site(ahead.past, "past"),
        }


def _draws(estimates: Estimates, rng: np.random.Generator) -> dict[str, Variable]:
    """Return draws of all the coefficients, with a row for each draw and term."""
    size = len(estimates.terms().source)
    count = int(np.clip(_STORED_TERMS // size, FEWEST_DRAWS, MOST_DRAWS)) // 2 * 2
    *ends, coefficients = estimates.draws(count, rng)
    places = np.column_stack(
        [np.arange(count).repeat(size), np.tile(np.transpose(ends), (count, 1))]
    )
    about = {"long_name": "draw, source, target and window, from 0"}
    values = coefficients.reshape(-1, 3).astype(np.float32)
    return {
        "term_places": Variable(("term", "place"), places.astype(np.int32), about),
        "term_coefficients": Variable(("term", "harmonic"), values, {}),
    }
