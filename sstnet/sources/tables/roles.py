"""What each column of a table holds, from its heading and its values."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from sstnet.dates import MONTHS
from sstnet.sources.variables import squash

MONTH_NUMBERS = {
    name.lower()[:length]: number for number, name in enumerate(MONTHS, 1) for length in (3, 4, 9)
}
# A running season stands for its middle month: DJF for January, NDJ for December.
SEASON_NUMBERS = {"djfmamjjasondj"[month : month + 3]: month + 1 for month in range(12)}
# The parts of a time that may have columns of their own, and their ranges.
TIME_PARTS = {"year": (0, 9999), "month": (1, 12), "day": (1, 31)}
TIME_PARTS |= {"hour": (0, 24), "minute": (0, 59)}
TIME_ROLES = ("time", "doy", *TIME_PARTS)
CLOCK = r"\d{1,2}:\d\d"
# What R, pandas and GIS programs write over the numbers of the rows.
_COUNTERS = re.compile(r"X(\.\d+)?|\.\.\.\d+|V1|level_\d|(system:)?index|rowid|[FO]ID_?|OBJECTID")
_COLUMN_NAMES = {
    "lat": r"lat(itude|itud)?(deg(rees?)?|dd)?(n|north|s|south)?|breite(ngrad)?",
    "lon": r"(lon|lng|long|longitude|longitud)(deg(rees?)?|dd)?(e|east|w|west)?|länge(ngrad)?",
    "name": r"(site|station|location|buoy|place|point)(name|id|code)?|name|label|id|stn",
    "time": r"(valid)?(time|date|datetime|timestamp)(utc|gmt)?|datum|fecha|yyyymm(dd)?|yearmonth",
    "year": r"year|yr|yy|yyyy",
    "month": r"month|mon?|mm|seas",
    "day": r"day|dd|dy",
    "hour": r"hour|hr|hh",
    "minute": r"minutes?",
    "doy": r"doy|dayofyear",
}


def split_heading(heading: str) -> tuple[str, str]:
    """A heading's name, and what follows it in brackets: ("sst", "°C") from "sst (°C)"."""
    match = re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", heading)
    if not match:
        return heading, ""
    return match[1], re.sub(r"^units? *[=:] *", "", match[2].strip()).strip("\"'")  # as THREDDS


def column_role(heading: str) -> str | None:
    """Return the role that a heading gives its column, such as "lat" or "year", or None."""
    name = squash(split_heading(heading)[0].replace("º", ""))
    return next((role for role, names in _COLUMN_NAMES.items() if re.fullmatch(names, name)), None)


def looks_like_date(text: str) -> bool:
    """Whether text starts with a day, month and year in any order, or is a month of a year."""
    pattern = r"\d{1,4}([-/.])\w{1,3}\1\d{2}|\d{4}-\d\d$|\d\d[A-Za-z]{3}\d{4}$"
    if month := re.fullmatch(r"([a-z]+)\.?[- /]\d\d(?:\d\d)?|\d{4}[- /]([a-z]+)", text.lower()):
        return (month[1] or month[2]) in MONTH_NUMBERS
    return re.match(pattern, text) is not None


def look_like_times(texts: Sequence[str]) -> bool:
    """Whether the first cells of a column are dates, or years of which some have a fraction."""
    years = [re.fullmatch(r"[12]\d{3}([.,]\d+)?", text) for text in texts]
    fractional = all(years) and any(year and year[1] and int(year[1][1:]) for year in years)
    return bool(texts) and (looks_like_date(texts[0]) or fractional)


def likely_times(header: list[str]) -> list[int]:
    """List the columns that may hold whole dates under another heading, as R's "Index" does."""
    named = [c for c, x in enumerate(header) if x == "Index" or column_role(x) in ("year", "month")]
    labelled = not header[0] or _COUNTERS.fullmatch(header[0]) or column_role(header[0]) == "name"
    return [*named, 0, 1] if labelled and header[1:] else [*named, 0]


def is_text(cells: pd.Series) -> bool:
    """Whether a column holds text. Only a DataFrame's columns can hold numbers or dates."""
    return pd.api.types.infer_dtype(cells) in ("string", "empty")


def as_text(cells: pd.Series, tidy: Callable[[str], str] = str) -> pd.Series:
    """Return a column as text, with numbers in full precision and "" for missing values."""
    which, distinct = pd.factorize(cells)
    if distinct.dtype.kind == "M":
        distinct = distinct.astype(str)  # without the time of day, if it is always midnight
    texts = [
        np.format_float_positional(x, trim="0") if pd.api.types.is_float(x) else tidy(str(x))
        for x in distinct.to_numpy()
    ]
    return pd.Series(np.array([*texts, ""], object)[which], cells.index, dtype=object)


def as_numbers(cells: pd.Series) -> np.ndarray:
    """Return cells as numbers, with either decimal mark, and NaN for any other text."""
    which, distinct = pd.factorize(cells if is_text(cells) else as_text(cells))
    plain = pd.Series(distinct, dtype=object).str.replace(",", ".").str.replace("−", "-")
    numbers = pd.to_numeric(plain, errors="coerce").to_numpy(float)
    return np.where(np.isfinite(numbers), numbers, np.nan)[which]


def column_roles(header: list[str], cells: pd.DataFrame) -> list[str | None]:
    """Return each column's role: that of its heading, unless its values say otherwise.

    Sites have names such as MO, HR, ID and LON, so a column of measurements has no role. One that
    numbers the rows has the role "row".
    """
    roles, names = list(map(column_role, header)), list(map(squash, header))
    for column, role in enumerate(roles):
        # In "YY MM DD hh mm", only its place tells the minute from the month.
        after_hour = roles[column - 1] == "hour" and "month" in roles[:column]
        if after_hour and names[column] in ("mm", "mn"):
            roles[column] = "minute"
        elif role in TIME_PARTS and _is_measured(as_numbers(cells[column]), role):
            roles[column] = None
        elif role in TIME_PARTS and set(as_text(cells[column])) <= {"", "NA"}:
            roles[column] = "row"  # a form's unused field, as the day of monthly values
        elif re.fullmatch(r"|Unnamed: \d+(\.\d+)?|#", header[column]) or _counts_rows(
            header[column], cells[column]
        ):
            roles[column] = "row"
        elif column and re.fullmatch("dec(imal)?(date|year)", names[column]):
            roles[column] = "row"  # it repeats the date
    _complete_time(roles, header, cells)
    times = [column for column, role in enumerate(roles) if role in TIME_ROLES]
    if not times and len(cells) and looks_like_date(str(cells[0].iloc[0])):
        times = [0]
    for column, role in enumerate(roles):
        if times and role in ("name", "lat", "lon"):
            numbers, is_id = as_numbers(cells[column]), names[column] == "id"
            if is_id and "time" in roles and cells[column].is_unique and not _fractional(numbers):
                roles[column] = "row"
            elif not {"lat", "lon"} <= set(roles) and _is_series(numbers, cells[times], is_id):
                roles[column] = None
    return roles


def _counts_rows(heading: str, cells: pd.Series) -> bool:
    """Whether a column has a heading that programs give to row numbers, and holds such numbers."""
    if not _COUNTERS.fullmatch(heading) or not as_text(cells).str.isdecimal().all():
        return False
    return heading == "index" or not wanders(as_numbers(cells))


def _complete_time(roles: list[str | None], header: list[str], cells: pd.DataFrame) -> None:
    """Where the headings give no whole date, find one by the values, and update `roles`."""
    if "time" in roles or ("year" in roles and not {"month", "doy"}.isdisjoint(roles)):
        return
    if {"year", "day"} <= set(roles) and (as_numbers(cells[roles.index("day")]) > 31).any():
        roles[roles.index("day")] = "doy"
        return
    for column in likely_times(header):
        # A row of units, or two of positions, may come first.
        if is_text(cells[column]) and look_like_times(cells[column].iloc[:8].tolist()[-5:]):
            roles[column] = "time"
            return


def wanders(numbers: np.ndarray) -> bool:
    """Whether numbers both rise and fall often, which a count of rows, days or years does not."""
    steps = np.diff(numbers[np.isfinite(numbers)])
    return bool(min((steps > 0).sum(), (steps < 0).sum()) > 0.3 * len(steps))


def _fractional(numbers: np.ndarray) -> bool:
    """Whether more of the numbers have a fraction than a few slips would explain."""
    return bool((numbers % 1 > 0).sum() > 0.2 * np.isfinite(numbers).sum())


def _is_measured(numbers: np.ndarray, part: str) -> bool:
    """Whether numbers headed as a part of time have fractions, or wander out of its range."""
    known, (low, high) = numbers[np.isfinite(numbers)], TIME_PARTS[part]
    if _fractional(known):
        return part != "year" or not 1000 < np.median(known) < 3000  # unless decimal years
    return wanders(known) and ((known < low) | (known > high)).mean() > 0.2


def _is_series(numbers: np.ndarray, times: pd.DataFrame, is_id: bool) -> bool:
    """Whether numbers under the heading of a name or a position vary while few times repeat.

    Stations' codes are numbers too, so many must be distinct, and whole ones count only under "id".
    """
    distinct = len(np.unique(numbers[np.isfinite(numbers)]))
    many = distinct**2 > len(numbers)
    varied = many or distinct > 20 if _fractional(numbers) else is_id and many
    return varied and times.duplicated().mean() < 0.1
