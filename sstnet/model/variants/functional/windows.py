"""Windows for changepoints, as days of a given year."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sstnet.dates import as_days, last_day
from sstnet.errors import SstnetError


def wide_windows(days: ArrayLike, count: int) -> tuple[tuple[int, int], ...]:
    """Return the first and last day of a wide window for each of `count` changepoints.

    The windows are centred on the points that divide the days into equal parts. Each extends two
    thirds of a part to either side, so neighbouring windows overlap.
    """
    steps = np.asarray(days)
    spacing = len(steps) / (count + 1)
    ends = (np.arange(1, count + 1)[:, None] + [-2 / 3, 2 / 3]) * spacing
    indices = np.clip(np.round(ends).astype(int), 1, len(steps) - 1)
    return tuple((int(steps[first]), int(steps[last])) for first, last in indices)


def window_in_days(window: Sequence[int | str], days: np.ndarray, start: str | None) -> tuple:
    """Convert a window of days or "MM-DD" dates to its first and last day.

    Raises `SstnetError` if it is reversed, does not fit in the cube's year or holds no time step.
    """
    shown = f"The window {list(window)} in model.changepoints"
    first, last = as_days(window, start, shown)
    if first > last:
        raise SstnetError(
            f"{shown} ends (day {last}) before it begins (day {first}). Give [first, last]. A "
            "window cannot cross the start of the year: for that, move cube.start."
        )
    final = last_day(days.tolist(), start)
    if first <= days[0] or last > final:
        raise SstnetError(
            f"{shown} does not fit in the year. A changepoint is the first day of the later "
            f"segment, so keep the window within days {days[0] + 1} to {final}."
        )
    if start is not None and len(days) == 12 and not ((days >= first) & (days <= last)).any():
        # A monthly step is labelled by its first day, so a window inside a month means that day.
        month = days[days <= first][-1]
        if month > days[0]:
            first = last = int(month)
    if not ((days >= first) & (days <= last)).any():
        nearest = days[1:][np.abs(days[1:] - first).argmin()]
        raise SstnetError(
            f"{shown} holds none of the cube's time steps. Widen it; the nearest is day {nearest}."
        )
    return first, last
