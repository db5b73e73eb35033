"""Days of a study's 365-day year, and the calendar dates that they stand for."""

import datetime
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sstnet.errors import SstnetError, naming

YEAR_LENGTH = 365
_NEW_YEAR = datetime.date(2001, 1, 1)  # any year without a leap day
MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip


def _days_since_new_year(month_day: str) -> int:
    match = re.fullmatch(r"(\d{1,2})-(\d{1,2})", month_day.strip())
    try:
        if match:
            return (datetime.date(_NEW_YEAR.year, int(match[1]), int(match[2])) - _NEW_YEAR).days
    except ValueError:
        pass
    raise SstnetError(
        f'{month_day!r} is not a date of a 365-day year. Write it as "MM-DD", such as "03-01".'
    )


def day_of_year(month_day: str, start: str) -> int:
    """The day, from 1, on which "MM-DD" falls in a year that begins on `start`."""
    return (_days_since_new_year(month_day) - _days_since_new_year(start)) % YEAR_LENGTH + 1


def as_days(given: Sequence[int | str], start: str | None, subject: str) -> list[int]:
    """Convert a mix of days and "MM-DD" dates to days. `subject` names them in an error."""
    if start is None and any(isinstance(each, str) for each in given):
        raise SstnetError(f"{subject} has dates, but this cube has no start date. Give it as days.")
    return [day_of_year(each, start or "") if isinstance(each, str) else each for each in given]


def month_day(day: int, start: str) -> str:
    """The "MM-DD" of a day, from 1, of a year that begins on `start`."""
    offset = (_days_since_new_year(start) + int(day) - 1) % YEAR_LENGTH
    return f"{_NEW_YEAR + datetime.timedelta(days=offset):%m-%d}"


def step_dates(years: np.ndarray, days: np.ndarray, start: str | None) -> np.ndarray:
    """Return the dates of days, from 1, of years that begin on `start`, or else on 1 January."""
    later, day = np.divmod(_days_since_new_year(start or "01-01") + days - 1, YEAR_LENGTH)
    date = np.datetime64(_NEW_YEAR) + day
    month = date.astype("M8[M]")
    moved = month + 12 * (years + later - _NEW_YEAR.year)
    return (moved + (date - month)).astype("M8[s]")


def last_day(days: Sequence[int], start: str | None) -> int:
    """Return the last day of the year that a cube with these day labels covers.

    That is its last label, with one exception. If the cube has a start date and steps longer than a
    day, such as months, and its last step reaches the end of the year, the result is day 365.
    """
    step = max(later - earlier for earlier, later in pairwise(days))
    whole = start is not None and step > 1 and days[-1] + step > YEAR_LENGTH
    return max(days[-1], YEAR_LENGTH) if whole else days[-1]


def _refuse_wrapped(days: Sequence[int]) -> None:
    """Refuse days that run over a new year, like 335 … 365, 1 … 59. Sorting would reorder time."""
    falls = sum(later < earlier for earlier, later in pairwise(days))
    if falls == 1 and len(days) > 2 and days[-1] < days[0]:
        raise SstnetError(
            f"The days run from {days[0]} up to {max(days)}, and then from {min(days)} again. "
            "Number them from 1 in time order, and give the first one's date as the attribute "
            'start = "MM-DD".'
        )


def whole_days(labels: np.ndarray) -> np.ndarray:
    """Check a cube's day labels, and return them as integers counted from 1, in their given order.

    Labels that count from 0 are shifted by one.
    """
    if labels.dtype.kind not in "fiu" or (labels % 1 != 0).any():
        raise SstnetError(
            f"The days begin {', '.join(map(str, labels[:3]))}. They must be whole days of the "
            "year, counted from 1, as from cube.assign_coords(day=range(1, cube.sizes['day'] + 1))."
        )
    if len(set(labels)) < len(labels):
        raise SstnetError("The cube repeats a day. Give each day a label of its own.")
    days = labels.astype(np.int64)
    _refuse_wrapped(days.tolist())
    return days + (days.min() == 0)


def start_date(attribute: object) -> str:
    """Check a cube's attribute `start`, and return it as zero-padded "MM-DD"."""
    with naming("The cube's attribute start is the date of day 1"):
        return month_day(1, str(attribute))


def circular_quantile(
    draws: np.ndarray, q: float, period: int, about: np.ndarray | None = None
) -> np.ndarray:
    """Return quantile `q` of each column of (draw, change) positions, which wrap at `period`.

    The circle is unrolled about the positions `about`, by default each column's circular mean. The
    result is not reduced modulo the period, so that quantiles keep their order. Between two draws,
    the higher is taken if `q` is above ½, and otherwise the lower.
    """
    if about is None:
        direction = np.angle(np.exp(2j * np.pi * draws / period).sum(axis=0))
        about = np.round(direction * period / (2 * np.pi)).astype(int)
    offsets = (draws - about + period // 2) % period - period // 2
    return about + np.quantile(offsets, q, axis=0, method="higher" if q > 0.5 else "lower")


def day_label(day: int, start: str | None) -> str:
    """A day for people to read: "29 August", or "day 182" where the year has no start date."""
    if start is None:
        return f"day {day}"
    month, date = month_day(day, start).split("-")
    return f"{int(date)} {MONTHS[int(month) - 1]}"
