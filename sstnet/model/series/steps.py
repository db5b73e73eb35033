"""Grouping a year's days into the model's time steps."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sstnet.dates import YEAR_LENGTH, day_of_year
from sstnet.model.curves import counted_unit, is_whole_year
from sstnet.model.linalg import Indices

SHORTEST_SEASON = 1 / 8  # of the year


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
