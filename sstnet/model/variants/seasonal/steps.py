"""The model's steps of the year, and the seasons that a study gives in it."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sstnet.dates import YEAR_LENGTH, day_of_year, last_day
from sstnet.errors import SstnetError
from sstnet.model.curves import counted_unit
from sstnet.model.linalg import Indices

SHORTEST_SEASON = 1 / 8  # of the year


def is_whole_year(days: NDArray) -> bool:
    """Whether the days run right round the year."""
    return bool(counted_unit(days) or days[-1] - days[0] + np.diff(days).max() >= YEAR_LENGTH - 5)


def data_step(days: NDArray) -> float:
    """The length, in days, of the data's own time step."""
    return YEAR_LENGTH / len(days) if counted_unit(days) else float(np.median(np.diff(days)))


def shortest_season(steps: int) -> int:
    """The fewest steps in a season whose boundaries are sampled."""
    return max(2, round(SHORTEST_SEASON * steps))


def step_firsts(days: NDArray, step_days: int, cuts: Sequence[int], start: str | None) -> Indices:
    """Group the (T,) days into steps of about `step_days`, of which one begins at each cut.

    In a whole year the last step may run on into the next one. Without cuts, steps are then
    counted from 1 January, so that they are the same wherever the cube's year starts.
    """
    if not is_whole_year(days):
        cuts = [0, *cuts]
    elif not cuts:
        cuts = [int(np.searchsorted(days, day_of_year("01-01", start or "01-01"))) % len(days)]
    together = max(1, round(step_days / data_step(days)))
    parts = [
        first
        + np.linspace(
            0, stop - first, max(1, round((stop - first) / together)), endpoint=False
        ).round()
        for first, stop in pairwise([*sorted(set(cuts)), min(cuts) + len(days)])
    ]
    return np.sort(np.concatenate(parts).astype(np.intp) % len(days))


def step_of_days(firsts: Indices, days: int) -> Indices:
    """The step that each of the curves' days is in; -1 is the last step of the year before."""
    return np.searchsorted(firsts, np.arange(days), side="right") - 1


def asked_days(seasons: Sequence[int | str], days: NDArray, start: str | None) -> list[int]:
    """The first days that a study gives, as days or dates, if the cube's year has them."""
    shown, final = f"model.seasons = {list(seasons)}", last_day(days.tolist(), start)
    if start is None and any(isinstance(each, str) for each in seasons):
        raise SstnetError(f"{shown} has dates, but this cube has no start date. Give it as days.")
    asked = [day_of_year(each, start or "") if isinstance(each, str) else each for each in seasons]
    first = 1 if is_whole_year(days) else days[0]
    if min(asked) < first or max(asked) > final:
        raise SstnetError(f"{shown} does not fit in the year. Keep to days {first} to {final}.")
    return asked


def nearest_positions(asked: Sequence[int], days: NDArray, start: str | None) -> list[int]:
    """The position of the cube's own day that is nearest to each."""
    apart = np.abs(days - np.array(asked, int)[:, None])
    if is_whole_year(days):
        apart = np.minimum(apart, last_day(days.tolist(), start) - apart)
    return apart.argmin(axis=1).tolist()
