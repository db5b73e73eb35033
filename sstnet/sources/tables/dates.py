"""Dates from a column of text."""

import datetime
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from sstnet.errors import SstnetError
from sstnet.sources.tables.roles import MONTH_NUMBERS, as_numbers, is_text
from sstnet.sources.tables.text import Advice
from sstnet.sources.times import dotted_months

_CLOCK = (
    r"(?i)(?:(?<=\d)T|,? )(?P<hour>\d{1,2})(?::(?P<minute>\d\d))(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zone>\d\d):?(?P<zone_minute>\d\d)?)?$"
)
_PLAIN_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?"
_WEEKDAY = r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
_EXCEL_ORIGIN = np.datetime64("1899-12-30", "s")
_EXAMPLES = {"dmy": "31/01/2020", "mdy": "01/31/2020", "ymd": "2020-01-31"}


def read_dates(cells: pd.Series, order: str | None, notes: list[str], advice: Advice) -> np.ndarray:
    """Parse a column of text, indexed by line number, to UTC times as datetime64[s].

    Rows that stand for local days or months are not shifted to UTC. A DataFrame's column of dates
    is returned as it is.
    """
    if not is_text(cells):
        if (absent := cells.isna()).any():
            raise SstnetError(f"Line {absent.idxmax()} has no time. Give it one, or remove it.")
        return cells.to_numpy()
    if cells.str.fullmatch(_PLAIN_ISO).all():
        with suppress(ValueError):  # an impossible date gets its message below
            return cells.to_numpy(str).astype("M8[s]")
    distinct = cells.drop_duplicates()
    if distinct.str.fullmatch(r"\d{5}([.,]\d+)?").all():  # a spreadsheet's count of days
        seconds = distinct.str.replace(",", ".").to_numpy(float) * 86400
        times = _EXCEL_ORIGIN + (seconds / 60).round().astype("int64") * np.timedelta64(60, "s")
    elif (months := decimal_months(distinct)) is not None:
        times = months
    else:
        days = distinct.str.replace(_CLOCK, "", regex=True)
        dates = days.drop_duplicates()
        clock, offset = _clock(distinct, advice)
        local = _read_days(dates, order, notes, advice)[pd.Index(dates).get_indexer(days)] + clock
        times = local - offset if clock.any() else local
        if offset.any() and not clock.any():
            notes.append("The rows are stamped at local midnight, and keep their local dates.")
        elif _is_monthly(local) and (times.astype("M8[M]") != local.astype("M8[M]")).any():
            notes.append("The rows stand for months, and keep their local dates.")
            times = local
        elif (times.astype("M8[D]") != local.astype("M8[D]")).any():
            notes.append("Local times were turned into UTC, which moves some to another date.")
    return times[pd.Index(distinct).get_indexer(cells)]


def _is_monthly(times: np.ndarray) -> bool:
    """Whether there are several distinct times, all at least four weeks apart."""
    steps = np.diff(np.unique(times))
    return bool(steps.size and steps.min() >= np.timedelta64(28, "D"))


def decimal_months(cells: pd.Series) -> np.ndarray | None:
    """Return the months that decimal years stand for, or None unless they step by months.

    They may mark a month's start or its middle: February 1950 is 1950.083 or 1950.125, or
    1950.02 if all the fractions are such.
    """
    if not cells.str.fullmatch(r"[12]\d{3}([.,]\d+)?").all():
        return None
    if (dotted := dotted_months(as_numbers(cells))) is not None:
        return dotted
    months = 12 * (as_numbers(cells) - 1970)
    steps = np.diff(np.unique(months))
    if not steps.size or round(np.median(steps)) != 1 or np.abs(steps - steps.round()).max() > 0.2:
        return None
    return np.floor(months + 0.25).astype("int64").astype("M8[M]").astype("M8[s]")


def _clock(cells: pd.Series, advice: Advice) -> tuple[np.ndarray, np.ndarray]:
    """The times of day, and their offsets from UTC."""
    parts = cells.str.extract(_CLOCK)
    hour, minute, second, zone, zone_minute = (
        parts[name].astype(float).fillna(0).to_numpy()
        for name in ("hour", "minute", "second", "zone", "zone_minute")
    )
    if (wrong := (hour > 24) | (minute > 59) | (second > 60)).any():
        raise _not_a_date(cells, int(wrong.argmax()), None, advice)
    half = parts["half"].fillna("").astype(str).str.upper().to_numpy()
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "PM"))
    shift = np.where(parts["sign"] == "-", -1, 1) * (zone * 60 + zone_minute)
    seconds = np.array([(hour * 60 + minute) * 60 + second, shift * 60])
    clock, offset = seconds.astype("int64").astype("m8[s]")
    return clock, offset


def _read_days(cells: pd.Series, order: str | None, notes: list[str], advice: Advice) -> np.ndarray:
    """Parse distinct dates in `order`.

    Without one, the orders that fit must give the same dates, or only one a regular time axis.
    """
    parts = [_parts(text) for text in cells]
    short = [part[0] for part in parts if list(map(len, part))[1:] == [2] and part[0].isalpha()]
    if len(short) > 2 and np.mean(np.array(short[1:]) == short[:-1]) > 0.5:
        raise _not_a_date(cells, 0, None, advice)  # Jan-01, Jan-02: days without a year
    orders = [order] if order else list(_EXAMPLES)
    if order is None and parts[0][1:2] and parts[0][1] in MONTH_NUMBERS:
        orders = ["dmy"]  # 15-Jan-20, as spreadsheets write it
    readings = {each: np.array([_date(part, each) for part in parts], "M8[s]") for each in orders}
    valid = {each: dates for each, dates in readings.items() if not np.isnat(dates).any()}
    if not valid:
        best = min(readings.values(), key=lambda dates: np.isnat(dates).sum())
        raise _not_a_date(cells, int(np.isnat(best).argmax()), order, advice)
    first, *others = valid.values()
    for other in others:
        if (first != other).any():
            coverage = {each: _coverage(dates) for each, dates in valid.items()}
            *_, rival, chosen = sorted(valid, key=coverage.__getitem__)
            if coverage[chosen] >= 0.75 and coverage[rival] < 0.25:
                notes.append(
                    f'Dates were read in the order "{chosen}" (as in {_EXAMPLES[chosen]}), since '
                    "no other gives regular time steps."
                )
                return valid[chosen]
            at = int((first != other).argmax())
            options = " or ".join(f'"{each}" (as in {_EXAMPLES[each]})' for each in valid)
            raise SstnetError(
                f"The date {cells.iloc[at]!r} on line {cells.index[at]} could be "
                f"{first[at].astype('M8[D]')} or {other[at].astype('M8[D]')}. Set "
                f"{advice.name('date_order')} to {options}.{advice.example('date_order')}"
            )
    return first


def _coverage(dates: np.ndarray) -> float:
    """Return the share of a regular axis, in steps of days or of months, that the dates fill."""
    shares = []
    for unit in ("M8[D]", "M8[M]"):
        steps = np.diff(np.sort(dates.astype(unit).astype("int64")))
        if steps.size and steps.all():
            shares.append(len(dates) / (steps.sum() / np.gcd.reduce(steps) + 1))
    return max(shares, default=1.0)


def _parts(text: str) -> list[str]:
    text = re.sub(r"(?<=\d{6})[.,]0+$", "", text)  # a whole number may be saved as 200101.0
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return list(compact.groups())
    if month := re.fullmatch(r"(1[6-9]\d\d|2[0-3]\d\d)(0[1-9]|1[0-2])", text):
        return list(month.groups())
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", re.sub(_WEEKDAY, "", text).lower())
    return re.findall(r"[0-9]+|[a-z]+", text)


def _date(parts: list[str], order: str) -> datetime.date | None:
    """The date that the parts make in an order. A leading year or a named month overrides it."""
    named = [index for index, part in enumerate(parts) if part in MONTH_NUMBERS]
    if len(parts) == 2 and 4 in map(len, parts):  # a month of a year
        parts, order = [*sorted(parts, key=lambda p: not (p.isdigit() and len(p) == 4)), "1"], "ymd"
    elif len(parts) == 2 and named == [0]:  # Jan-91, as Excel saves a month
        parts, order = [parts[1], parts[0], "1"], "ymd"
    elif len(parts) != 3:
        return None
    elif parts[0].isdigit() and len(parts[0]) == 4:
        order = "ymd"
    elif named == [0]:
        order = "mdy"
    elif named == [1] and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        return None
    try:
        full_year = int(year)
        if len(year) == 2:  # the latest such year that is not in the future
            now = datetime.date.today().year
            full_year = now - (now - full_year) % 100
        return datetime.date(full_year, MONTH_NUMBERS.get(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return None


def _not_a_date(cells: pd.Series, at: int, order: str | None, advice: Advice) -> SstnetError:
    like = f'with {advice.name("date_order")} = "{order}"' if order else "like the others"
    like = like if order or at else "as one"
    example = advice.example("date_order") if order else ""
    return SstnetError(
        f"Line {cells.index[at]} has {cells.iloc[at]!r} where a date belongs, which cannot be "
        f"read {like}. Write it as 2020-01-31, or remove the line.{example}"
    )
