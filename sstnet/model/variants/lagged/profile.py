"""A record in brief: what one short fit of it keeps, so that it can be set beside others."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sstnet.model.chain import Arrays
from sstnet.model.curves import Curves
from sstnet.model.dynamics import ModelDraws, Terms
from sstnet.model.events import Event
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.gaps import PLUG_IN_SEED, completed_by_one_network
from sstnet.model.series.trends import Timing
from sstnet.model.variants.lagged.design import Calendar, Design, design_of
from sstnet.model.variants.lagged.equations import Equations
from sstnet.model.variants.lagged.estimates import short_estimates
from sstnet.model.variants.lagged.records import pseudo_values
from sstnet.model.variants.lagged.sampling import link_rule
from sstnet.settings.model import ModelSettings

LINK_DRAWS, MODEL_DRAWS = 150, 100
_SHARED_CORRELATION, _SHARED_ERRORS = 0.3, 5  # at any site, and in standard errors


@dataclass(frozen=True)
class Profile:
    """One record's short fit, as plain arrays.

    Attributes
    ----------
    values : (n, pair, 6)
        The links' `pseudo_values`.
    score : (p, p)
        The probability of each (source, target) link.
    places, mean, draws
        The model's `Terms`: their (3, m) ends and windows, and their coefficients.
    scale, precision
        The forcing's (12, p) standard deviations, and its precision matrix once divided by them.
    anomalies, residuals : (n, S, p)
        In units of the (p,) `deviation`.
    """

    values: Array
    score: Array
    places: Indices
    mean: Array
    draws: Array
    scale: Array
    precision: Array
    varies: NDArray[np.bool_]
    ends: Indices
    deviation: Array
    anomalies: Array
    residuals: Array
    time: Array
    follows: NDArray[np.bool_]
    months: Indices
    first_days: Indices

    def event(self, source: int, month: int) -> Event:
        """Set up the event of a source in a month, both from 0."""
        count, (sources, targets, windows) = len(self.draws), self.places
        first = len(self.deviation) * np.arange(count)[:, None]
        ends = (first + sources).ravel(), (first + targets).ravel(), np.tile(windows, count)
        model = ModelDraws(Terms(*ends, self.draws.reshape(-1, 3)), count, self.ends, self.varies)
        timing = Timing(self.time, self.follows, self.months, self.first_days)
        return Event(model, timing, self.anomalies, self.residuals, source, month)

    def surprise(self, design: Design) -> float:
        """Return minus the mean log density of a design's steps under this model, less a constant.

        Both are in their own standard deviations, so that a record's amplitude plays no part.
        """
        sources, targets, windows = self.places
        errors = (
            design.errors(Terms(sources, targets, windows, self.mean)) / self.scale[design.month]
        )
        known, present = np.nan_to_num(errors), np.isfinite(errors).astype(float)
        products = known.T @ known / (present.T @ present).clip(1)
        logs = (present * np.log(self.scale[design.month])).sum(axis=0) / present.sum(axis=0).clip(
            1
        )
        spread = np.vdot(self.precision, products) - np.linalg.slogdet(self.precision)[1]
        return float(spread / 2 + logs.sum())

    def shares_weather(self, other: "Profile") -> bool:
        """Whether two records' residuals correlate on the same dates, as two products' do."""
        rows, columns = np.nonzero(self.time[:, None] == other.time)
        one, two = self.residuals[rows], other.residuals[columns]
        both = np.isfinite(one + two)
        one, two = np.where(both, one, 0), np.where(both, two, 0)
        products, first, second = (x.sum(axis=(0, 1)) for x in (one * two, one**2, two**2))
        correlation, count = products / np.sqrt(first * second).clip(1e-12), both.sum(axis=(0, 1))
        sure = correlation * np.sqrt(count) > _SHARED_ERRORS
        return bool((sure & (correlation > _SHARED_CORRELATION)).any())


def profile_arrays(curves: Curves, model: ModelSettings, engine: str) -> Arrays:
    """Fit one short chain to a record, and return the fields of its `Profile`."""
    calendar = Calendar.of(curves.days, curves.start, model)
    found, rule = calendar.anomalies(curves), link_rule(curves.names, model)
    equations = Equations(design := design_of(found, calendar), rule, calendar.link_windows)
    estimates = short_estimates(equations, engine, LINK_DRAWS)
    *places, mean = estimates.terms()
    draws = estimates.draws(MODEL_DRAWS, np.random.default_rng(PLUG_IN_SEED)).coefficients
    anomalies, residuals = estimates.by_step(found)
    return vars(calendar.timing(curves)) | {
        "values": pseudo_values(equations).astype(np.float32),
        "score": equations.by_pair(1 - estimates.probabilities[..., 0]),
        "places": np.array(places),
        "mean": mean,
        "draws": draws.astype(np.float32),
        "scale": design.scale,
        "precision": completed_by_one_network(estimates.residuals[None])[1],
        "varies": design.varies,
        "ends": calendar.ends,
        "deviation": design.deviation,
        "anomalies": anomalies,
        "residuals": residuals,
    }
