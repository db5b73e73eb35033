"""Folding a time axis into years that all have the same steps."""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from sstnet.console import listing
from sstnet.dates import YEAR_LENGTH, day_label, day_of_year
from sstnet.errors import SstnetError
from sstnet.settings.cube import CubeSettings
from sstnet.sources.times import calendar_months, calendar_name, date_text

LEAP_DAY = np.iinfo(np.int64).min // 2  # the slot of 29 February, which is in no cube
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


@dataclass(frozen=True)
class Folding:
    """The assignment of a series' time steps to slots, of which every year has the same number.

    Slots are numbered consecutively through the years: the step on day `days[k]` of the year that
    starts in `y` has the slot `y * len(days) + k`.
    """

    days: np.ndarray  # each step's day of the study's year, from 1
    begins: np.ndarray  # where each step's period begins, in days from the start of the year
    slots: np.ndarray  # for each time step
    step_days: float
    description: str
    notes: tuple[str, ...] = ()
    monthly: bool = False
    steps_a_slot: float = 1  # above 1 where finer data are averaged to join coarser ones

    def steps_within(self, days: int) -> int:
        """How many whole steps fit into some days, allowing for steps of uneven length."""
        return int(days / self.step_days + 0.05)


def date_range(settings: CubeSettings) -> tuple[datetime.date, datetime.date]:
    """The first and last dates that a cube needs, with the margin that smoothing reaches into."""
    if settings.years is None or settings.years[0] < 2:
        raise SstnetError(
            "To download data, the study must say which years. Set cube.years, such as "
            "[1979, 2021]."
        )
    start, margin = day_of_year(settings.start, "01-01") - 1, settings.smooth_days // 2

    def date(count: int) -> datetime.date:
        year, day = divmod(count, YEAR_LENGTH)
        return (datetime.date(2001, 1, 1) + datetime.timedelta(day)).replace(year=year)

    first, last = settings.years
    return (
        date(first * YEAR_LENGTH + start - margin),
        date((last + 1) * YEAR_LENGTH + start - 1 + margin),
    )


def fold(time: xr.DataArray, start: str) -> Folding:
    """Work out a series' step, and give each of its rising times a slot."""
    year, month, day = (
        getattr(time.dt, part).values.astype(int) for part in ("year", "month", "day")
    )
    if calendar_name(time.values) == "360_day":
        start_month, start_day = map(int, start.split("-"))
        length, origin = 360, (start_month - 1) * 30 + min(start_day, 30) - 1
        count, leap = year * length + (month - 1) * 30 + day - 1, np.zeros(len(day), bool)
    else:
        length, origin = YEAR_LENGTH, day_of_year(start, "01-01") - 1
        leap = (month == 2) & (day == 29)
        count = year * length + _MONTH_STARTS[month - 1] + day - 1 - leap
    count -= origin
    gaps = np.diff(np.unique(count))
    notes: list[str] = []
    if not gaps.size or np.mean(gaps == 1) >= 0.25:
        offsets, slots, step = np.arange(length), np.where(leap, LEAP_DAY, count), 1.0
        description = _describe_days(count[~leap], notes)
    elif (months := _months(time.values, count, notes)) is not None:
        return replace(_fold_months(months, start, length), notes=tuple(notes))
    else:
        offsets = _usual_offsets(count, year, float(np.median(gaps)), length, notes)
        slots, step = _nearest_slots(count, offsets, length), length / len(offsets)
        description = f"values every {step:.3g} days"
    if length == 360:
        description += " in a 360-day calendar"
    days = ((offsets + 0.5) * YEAR_LENGTH / length).astype(int) + 1
    return Folding(days, _beginnings(days, start), slots, step, description, tuple(notes))


def stored_folding(days: np.ndarray, start: str) -> Folding:
    """Return the folding, without any times, of a cube whose steps are on these days."""
    months = _fold_months(np.zeros(0, int), start, YEAR_LENGTH)
    if np.array_equal(days, months.days):
        return months
    step = YEAR_LENGTH / len(days)
    return Folding(days, _beginnings(days, start), months.slots, step, f"steps of {step:.3g} days")


def _beginnings(days: np.ndarray, start: str) -> np.ndarray:
    """Begin each period midway between two steps, or a season on the first day of its month."""
    begins = (days + np.r_[days[-1] - YEAR_LENGTH, days[:-1]] - 1) / 2
    if len(days) not in (1, 2, 3, 4, 6):
        return begins
    firsts = np.add.outer([-2 * YEAR_LENGTH, -YEAR_LENGTH, 0, YEAR_LENGTH], _MONTH_STARTS).ravel()
    firsts -= day_of_year(start, "01-01") - 1
    # A season that is dated on the 1st of its middle month is a tie, which goes to the later month.
    months = np.abs(firsts - begins[:, None] - 7).argmin(axis=1)
    return firsts[months] if (np.diff(months) == 12 // len(days)).all() else begins


def _fold_months(months: np.ndarray, start: str, length: int) -> Folding:
    """Fold monthly values, placing each on the first day of its month in a 365-day year."""
    origin = day_of_year(start, "01-01") - 1
    offsets = (_MONTH_STARTS - origin) % YEAR_LENGTH
    first = int(np.searchsorted(_MONTH_STARTS, origin))
    description = "monthly values in a 360-day calendar" if length == 360 else "monthly values"
    days = np.sort(offsets) + 1
    return Folding(days, days - 1, months - first, YEAR_LENGTH / 12, description, monthly=True)


def _months(times: np.ndarray, count: np.ndarray, notes: list[str]) -> np.ndarray | None:
    """Return each step's month, counted from the year 0, or None if the steps are not monthly.

    The day of the month may change within a record, and a few months may have several dates.
    """
    days, first = np.unique(count, return_index=True)
    if not any(28 < gap <= 31.5 for gap in np.quantile(np.diff(days), [0.25, 0.5])):
        return None
    months = calendar_months(times[first])
    again = times[first[1:][np.diff(months) == 0]]
    if len(again) > 0.2 * len(days):
        return None
    if len(again):
        listed = listing(list(dict.fromkeys(date_text(time)[:7] for time in again)), 4)
        notes.append(f"These months have several dates, whose values were averaged: {listed}.")
    return months[np.searchsorted(days, count)]


def _describe_days(count: np.ndarray, notes: list[str]) -> str:
    steps = np.unique(count, return_counts=True)[1]
    if not steps.size:
        return "daily values"
    usual = int(np.bincount(steps).argmax())
    if unusual := int((steps != usual).sum()):
        notes.append(
            f"Most days have {usual} time steps, but {unusual} have another number. Each day is "
            "the mean of the steps that it has."
        )
    return f"daily means of {usual} steps" if usual > 1 else "daily values"


def _usual_offsets(
    count: np.ndarray, year: np.ndarray, step: float, length: int, notes: list[str]
) -> np.ndarray:
    """Return the days of the year, from 0, on which the steps fall, without a few stray ones.

    If the steps fall on other dates each year, evenly spaced days are returned and a note is added.
    """
    common = year % 4 != 0  # steps counted from 1 January fall a day earlier after a leap day
    days = np.unique(count[common] if common.any() else count)
    offsets, years = np.unique(days % length, return_counts=True)
    apart = np.abs((offsets[:, None] - offsets + length // 2) % length - length // 2)
    stray = ((apart <= 0.6 * step) & (years >= 2 * years[:, None])).any(axis=1)
    if years[stray].sum() <= 0.2 * len(days):
        offsets = offsets[~stray]
    if len(offsets) <= 1.1 * length / step + 1:
        slots = _nearest_slots(np.unique(count), offsets, length)
        if shared := int((np.diff(slots) == 0).sum()):
            notes.append(f"{shared} dates lie between the usual steps, and joined the nearest.")
        return offsets
    size = max(int(length / step), 1)
    notes.append(
        f"The steps, {step:g} days apart, fall on other dates each year. Each went to the nearest "
        f"of {size} fixed days, and two that met there were averaged."
    )
    return ((np.arange(size) + 0.5) * length / size).astype(int)


def _nearest_slots(count: np.ndarray, offsets: np.ndarray, length: int) -> np.ndarray:
    """Assign each day in `count` to the slot of the nearest offset, across New Year if nearer."""
    around = np.concatenate([offsets[-1:] - length, offsets, offsets[:1] + length])
    year, offset = np.divmod(count, length)
    return year * len(offsets) + np.searchsorted((around[1:] + around[:-1]) / 2, offset) - 1


def slot_edges(folding: Folding, first: int, count: int) -> np.ndarray:
    """Return the `count + 1` boundaries of the slots from `first` on, in days from the year 0."""
    years, steps = np.divmod(np.arange(first, first + count + 1), len(folding.days))
    return years * float(YEAR_LENGTH) + folding.begins[steps]


def coarsened(own: Folding, coarse: Folding, time: xr.DataArray, start: str) -> Folding:
    """Give a series' times the slots of a coarser folding, by the middle of each of its steps.

    Days go to their own calendar month, which in a 360-day calendar has other limits.
    """
    if np.array_equal(own.days, coarse.days):
        return own
    dated = own.slots != LEAP_DAY
    first, last = own.slots[dated].min(), own.slots[dated].max()
    edges = slot_edges(own, first, last - first + 1)
    middles = ((edges[1:] + edges[:-1]) / 2)[np.where(dated, own.slots - first, 0)]
    low, high = (np.array([first, last]) // len(own.days) + [-1, 2]) * len(coarse.days)
    slots = low + np.searchsorted(slot_edges(coarse, low, high - low), middles, "right") - 1
    if coarse.monthly and own.step_days == 1:
        months = time.dt.year.values * 12 + time.dt.month.values - 1
        slots = _fold_months(months, start, YEAR_LENGTH).slots
    times_a_step = np.median(np.unique(own.slots[dated], return_counts=True)[1])
    return replace(
        coarse,
        slots=np.where(dated, slots, LEAP_DAY),
        description=f"{coarse.description} from {own.description}",
        notes=own.notes,
        steps_a_slot=times_a_step * len(own.days) / len(coarse.days),
    )


def whole_years(folding: Folding) -> range:
    """The years that lie wholly between the first time step and the last."""
    slots, size = folding.slots[folding.slots != LEAP_DAY], len(folding.days)
    return range(-(-slots.min() // size), (slots.max() + 1) // size) if slots.size else range(0)


def choose_years(
    folding: Folding, series: xr.DataArray, settings: CubeSettings, shared: range | None = None
) -> range:
    """Return the cube's years, after checking that the data cover them.

    `shared` are the years that all sources cover, which an error then suggests.
    """
    whole = whole_years(folding)
    first, last = (date_text(value) for value in series["time"].values[[0, -1]])
    covered = f"The data runs from {first} to {last}"
    begins = day_label(1, settings.start)
    if not whole:
        raise SstnetError(
            f"{covered}, which holds no whole year from {begins}. Add data, or change cube.start."
        )
    years = range(settings.years[0], settings.years[1] + 1) if settings.years else whole
    if years[0] < whole[0] or years[-1] > whole[-1]:
        whole = shared or whole
        raise SstnetError(
            f"{covered}, which does not cover cube.years = [{years[0]}, {years[-1]}], each "
            f"starting on {begins}. Choose years within [{whole[0]}, {whole[-1]}], or add data. "
            f"{series.attrs.get('copies', '')}".strip()
        )
    if absent := np.setdiff1d(years, folding.slots // len(folding.days)).tolist():
        raise SstnetError(
            f"{covered}, but has nothing for the year from {begins} {absent[0]}"
            + (f" or for {len(absent) - 1} more" if len(absent) > 1 else "")
            + ". Add the missing files, or set cube.years to an unbroken run."
        )
    return years
