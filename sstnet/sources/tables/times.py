"""Each row's time, from a table's columns of dates, clock times or their parts."""

import datetime
import re

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.sources.tables.dates import read_dates
from sstnet.sources.tables.roles import (
    CLOCK,
    MONTH_NUMBERS,
    SEASON_NUMBERS,
    TIME_PARTS,
    TIME_ROLES,
    as_numbers,
    as_text,
    is_text,
)
from sstnet.sources.tables.text import Table
from sstnet.sources.tables.values import looks_numeric
from sstnet.sources.variables import squash

_CENTURY = 100
_HEADING_ORDERS = {"dmy": "ddm+yy", "mdy": "mmd+yy", "ymd": "yym+dd"}


def read_times(table: Table, order: str | None) -> tuple[np.ndarray, list[int]]:
    """Return each row's time, and all the columns that describe time.

    A column of whole dates is preferred to columns of years, months and days.
    """
    cells, stamps = table.cells, table.columns("time")
    clocks = [c for c in stamps if is_text(cells[c]) and cells[c].str.match(CLOCK).all()]
    dates = [column for column in stamps if column not in clocks]
    valid = [column for column in dates if squash(table.header[column]) == "validtime"]
    if len(valid or dates) > 1:
        table.column("time")  # raises, and names the columns
    used: list[int] = []
    if not dates and table.columns("year") and table.columns("month", "doy"):
        text = _dates_from_parts(table, used)
        if order:
            table.notes.append(
                f"{table.advice.name('date_order')} has no effect on columns of years and months."
            )
    else:
        used.append((valid or dates or [0])[0])
        text, heading = cells[used[0]], squash(table.header[used[0]])
        stated = (each for each, form in _HEADING_ORDERS.items() if re.search(form, heading))
        order = order or next(stated, None)
    clocks += [c for c in table.columns("hour") if cells[c].str.contains(":").any()]
    if not is_text(text) and (clocks or table.columns("hour")):
        text = as_text(text)
    if clocks and (clocks[0] in stamps or not text.str.contains(":").any()):
        text, used = text + " " + cells[clocks[0]], [*used, clocks[0]]
    elif table.columns("hour") and not text.str.contains(":").any():
        hours = _part(table, "hour", used)
        if text.is_unique and hours.nunique() > 4:
            table.note_left_out(used[-1:], "read as hours (rename any that is a site)")
        minutes = _part(table, "minute", used) if table.columns("minute") else "00"
        text = text + " " + hours + ":" + minutes
    times = _in_order(table, read_dates(text, order, table.notes, table.advice), used[0])
    unused = [c for c in table.columns("doy", *TIME_PARTS) if c not in used]
    unused = [c for c in unused if looks_numeric(cells[c]) and not _repeats(table, c, times)]
    table.note_left_out(unused, "left out as parts of dates (rename any that is a site)")
    return times, [*used, *table.columns(*TIME_ROLES)]


def _in_order(table: Table, times: np.ndarray, column: int) -> np.ndarray:
    """Give two-digit years the centuries that keep rows in order, where they would jump by one."""
    if not is_text(cells := table.cells[column]):
        return times
    years = times.astype("M8[Y]").astype(int) + 1970
    jumps = [
        at
        for at in np.flatnonzero(np.abs(np.diff(years)) >= _CENTURY - 2) + 1
        if f"{years[at] % 100:02}" in cells.iloc[at] and str(years[at]) not in cells.iloc[at]
    ]
    if not jumps:
        return times
    running = np.unwrap(years, period=_CENTURY)
    running -= _CENTURY * -((datetime.date.today().year + 1 - running.max()) // _CENTURY)
    steps = np.diff(running)
    if table.columns("name", "lat", "lon") or steps.min() < 0 < steps.max():
        raise SstnetError(
            f"Line {cells.index[jumps[0]]} has {cells.iloc[jumps[0]]!r}, a year of two digits, at "
            f"which the dates would jump from {years[jumps[0] - 1]} to {years[jumps[0]]}. Write "
            "the years with four digits."
        )
    table.notes.append(
        f"The years of {table.path.name} have two digits, and were read in the order of the rows, "
        f"as {running[0]} to {running[-1]}. If that is the wrong century, write four digits."
    )
    months = times.astype("M8[M]")
    return months + (12 * (running - years)).astype("m8[M]") + (times - months)


def _repeats(table: Table, column: int, times: np.ndarray) -> bool:
    """Whether a column of years, months or the like mostly repeats what the times say."""
    part = getattr(xr.DataArray(times).dt, str(table.roles[column]).replace("doy", "dayofyear"))
    return bool(np.mean(as_numbers(table.cells[column]) == part.values) > 0.5)


def _part(table: Table, role: str, used: list[int]) -> pd.Series:
    """Return the years, months or the like as whole numbers in text. Add their column to `used`."""
    column = table.column(role)
    assert column is not None
    cells = table.cells[column]
    numbers, (low, high) = as_numbers(cells), TIME_PARTS[role]
    if role == "month":
        names = cells.str.lower().str.rstrip(".").map(MONTH_NUMBERS | SEASON_NUMBERS)
        numbers = np.where(np.isnan(numbers), names.to_numpy(float), numbers)
    fits = (numbers >= low) & (numbers <= high) & (numbers % 1 == 0)
    if role == "year":
        fits &= cells.str.match(r"(\d\d){1,2}(?!\d)").to_numpy(bool)
    if not fits.all():
        wanted = "two or four digits" if role == "year" else f"a number from {low} to {high}"
        raise SstnetError(
            f"Line {cells.index[fits.argmin()]} has {cells.iloc[fits.argmin()]!r} under "
            f"{table.header[column]!r}, where the {role} belongs, as {wanted}. Correct the line, "
            "or rename the column if it holds something else."
        )
    used.append(column)
    if role == "year":
        return cells.str.replace(r"\D.*", "", regex=True)  # "0001" is not "01"
    return pd.Series(numbers.astype(int), cells.index).astype(str).str.zfill(2)


def _dates_from_parts(table: Table, used: list[int]) -> pd.Series:
    """Return dates as text, from years and months or days. A fraction of a day is a time of day."""
    years, doy = _part(table, "year", used), table.column("doy")
    has_days = table.columns("month") and table.columns("day")
    if doy is not None and not has_days:
        period, unit, months, days = "year", "M8[Y]", "01", as_numbers(table.cells[doy])
        used.append(doy)
    else:
        period, unit, months = "month", "M8[M]", _part(table, "month", used)
        days = _part(table, "day", used).to_numpy(float) if has_days else np.ones(len(years))
    starts = read_dates(years + "-" + months + "-01", "ymd", [], table.advice)
    seconds = (np.nan_to_num(days).clip(0, 367) - 1) * 86400
    times = starts + seconds.round().astype("int64").astype("m8[s]")
    if (wrong := times.astype(unit) != starts.astype(unit)).any():
        at = int(wrong.argmax())
        raise SstnetError(
            f"Line {years.index[at]} has {table.cells[used[-1]].iloc[at]!r} as a day of the "
            f"{period} {starts.astype(unit)[at]}, which has no such day. Days count from 1. "
            "Correct the line."
        )
    written = times.astype("M8[s]" if (days % 1).any() else "M8[D]").astype(str)
    return pd.Series(written, years.index, dtype=object)
