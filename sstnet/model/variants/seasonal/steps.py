"""Grouping a year's days into the model's time steps, and placing a study's seasons among them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sstnet.dates import YEAR_LENGTH, as_days, day_of_year, last_day
from sstnet.errors import SstnetError
from sstnet.model.curves import counted_unit
from sstnet.model.linalg import Indices

SHORTEST_SEASON = 1 / 8  # of the year


def is_whole_year(days: NDArray) -> bool:
    """Return whether the days cover the whole year, to within five days."""
    return bool(counted_unit(days) or days[-1] - days[0] + np.diff(days).max() >= YEAR_LENGTH - 5)


def data_step(days: NDArray) -> float:
    """The length, in days, of the data's own time step."""
    return YEAR_LENGTH / len(days) if counted_unit(days) else float(np.median(np.diff(days)))


def shortest_season(steps: int) -> int:
    """Return the fewest steps that a season may have when its boundaries are sampled."""
    return max(2, round(SHORTEST_SEASON * steps))


def step_firsts(days: NDArray, step_days: int, cuts: Sequence[int], start: str | None) -> Indices:
    """Group the (T,) days into steps of about `step_days`; return the index of each first day.

    A step begins at each of the `cuts`, which are indices too. If the days cover the whole year,
    the last step may run on into the next year. If there are then no cuts, steps are counted from 1
    January, so that they do not depend on when the cube's year starts.
    """
    if not is_whole_year(days):
        cuts = [0, *cuts]
    elif not cuts:
        cuts = [int(np.searchsorted(days, day_of_year("01-01", start or "01-01"))) % len(days)]
    together = max(1, round(step_days / data_step(days)))
    parts = []
    for first, stop in pairwise([*sorted(set(cuts)), min(cuts) + len(days)]):
        count = max(1, round((stop - first) / together))
        parts.append(first + np.linspace(0, stop - first, count, endpoint=False).round())
    return np.sort(np.concatenate(parts).astype(np.intp) % len(days))


def step_of_days(firsts: Indices, days: int) -> Indices:
    """Return the step that each day belongs to; -1 is the last step of the year before."""
    return np.searchsorted(firsts, np.arange(days), side="right") - 1


def asked_days(seasons: Sequence[int | str], days: NDArray, start: str | None) -> list[int]:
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
