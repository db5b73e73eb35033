"""From curves and settings to the seasonal sampler: its steps, innovations and boundaries."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sstnet.dates import as_days, last_day
from sstnet.errors import SstnetError
from sstnet.model.curves import Curves, is_whole_year
from sstnet.model.linalg import Array, Indices
from sstnet.model.networks import NetworkPrior, tiers
from sstnet.model.series import innovations, steps
from sstnet.model.variants.seasonal import search, setup
from sstnet.model.variants.seasonal.boundaries import best_seasons, season_of_steps
from sstnet.model.variants.seasonal.gibbs import Problem
from sstnet.model.variants.seasonal.rotation import RotationTest
from sstnet.settings.model import ModelSettings, SamplerSettings

WATCHED = 4  # the strongest pairs, whose partial correlations are traced


def season_count(model: ModelSettings) -> int | None:
    """The number of seasons that the study fixes; None if it is to be found."""
    if isinstance(model.seasons, tuple):
        return len(model.seasons)
    return None if model.seasons == "auto" else model.seasons


def given_days(days: NDArray, start: str | None, model: ModelSettings) -> list[int]:
    """The days on which the study says that seasons begin, if it does."""
    return _asked_days(model.seasons, days, start) if isinstance(model.seasons, tuple) else []


def given_positions(days: NDArray, start: str | None, model: ModelSettings) -> list[int]:
    """The positions of `given_days` among the curves' days."""
    cuts = nearest_positions(given_days(days, start, model), days, start)
    if len(set(cuts)) < len(cuts):
        raise SstnetError("model.seasons begins two seasons in one time step. Move them apart.")
    return sorted({0, *cuts} if cuts and not is_whole_year(days) else cuts)


def _asked_days(seasons: Sequence[int | str], days: NDArray, start: str | None) -> list[int]:
    """Convert `model.seasons`, given as days or "MM-DD" dates, to days of the cube's year.

    Raises `SstnetError` if one lies outside that year, or is a date and the cube has no start date.
    """
    shown, final = f"model.seasons = {list(seasons)}", last_day(days.tolist(), start)
    asked = as_days(seasons, start, shown)
    first = 1 if is_whole_year(days) else days[0]
    if min(asked) < first or max(asked) > final:
        raise SstnetError(f"{shown} does not fit in the year. Keep to days {first} to {final}.")
    return asked


def nearest_positions(asked: Sequence[int], days: NDArray, start: str | None) -> list[int]:
    """Return the index in `days` of the nearest day to each of `asked`. A whole year wraps."""
    apart = np.abs(days - np.array(asked, int)[:, None])
    if is_whole_year(days):
        apart = np.minimum(apart, last_day(days.tolist(), start) - apart)
    return apart.argmin(axis=1).tolist()


def model_steps(days: NDArray, start: str | None, model: ModelSettings) -> Indices:
    """The position among the curves' days at which each of the model's steps begins."""
    return steps.step_firsts(days, model.step_days, given_positions(days, start, model), start)


def checked_innovations(curves: Curves, model: ModelSettings) -> innovations.Innovations:
    """Compute the innovations, and refuse a site that has too few."""
    found = innovations.innovations(curves, model_steps(curves.days, curves.start, model))
    usable = np.isfinite(found.values).sum(axis=(0, 1))
    if usable.min() < len(found.firsts):
        raise SstnetError(
            f"Location {curves.names[usable.argmin()]!r} has only {usable.min()} usable steps. One "
            "needs values on half of its days, the step before it, and the same step in two other "
            "years. Leave the location out, or raise cube.max_gap_days."
        )
    return found


def find_seasons(
    curves: Curves, test: RotationTest, model: ModelSettings, count: int | None = None
) -> setup.Seasons:
    """Return the study's own seasons, or else the best ones.

    Their number is the study's, or else `count`, or else the fewest that the test accepts.
    """
    days, start, circular = curves.days, curves.start, is_whole_year(curves.days)
    if cuts := given_positions(days, start, model):
        firsts = np.searchsorted(model_steps(days, start, model), cuts).tolist()
        return setup.Seasons(firsts, circular, None)
    count = season_count(model) or count or test.seasons(circular)
    if count == 1:
        return setup.Seasons([], circular, None)
    return setup.Seasons(best_seasons(test.arcs, count, circular), circular, test.arcs)


def seasonal_setup(
    values: Array,
    influences: search.Influences,
    seasons: setup.Seasons,
    model: ModelSettings,
    sampler: SamplerSettings,
) -> setup.SeasonalSetup:
    """Build the sampler for (n, S, p) innovations."""
    season = season_of_steps(seasons.firsts, values.shape[1])
    scaled, weight = values.swapaxes(0, 1) / influences.scales, 1 / influences.dispersion()
    problem = Problem(scaled, season, NetworkPrior(season.max() + 1), weight, sampler.engine)
    tier, watched = tiers(np.concatenate(values)), influences.pairs[:, :WATCHED]
    # Observation noise and errors of estimation are a site's own, and so dilute its correlations.
    noise = np.array([influences.noise[season == s].mean(axis=0) for s in np.unique(season)])
    gain = ((1 - noise) * (1 - innovations.estimation_share(values))) ** -0.5
    return setup.SeasonalSetup(problem, tier, gain, model.min_strength, watched)
