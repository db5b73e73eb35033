"""Find the header of a table that has times, or infer one from its values."""

import re

import numpy as np
import pandas as pd

from sstnet.dates import MONTHS
from sstnet.sources.tables.dates import decimal_months
from sstnet.sources.tables.months import month_columns
from sstnet.sources.tables.roles import (
    TIME_ROLES,
    as_numbers,
    column_role,
    likely_times,
    look_like_times,
    looks_like_date,
)
from sstnet.sources.tables.text import Rows
from sstnet.sources.tables.values import looks_numeric

EXPECTED = (
    "A table needs a row that names its columns: date (or year, month and day) and then one for "
    "each site or index, or site and value; or year and then Jan to Dec."
)
YEAR = re.compile(r"[12]\d{3}")
_CODE = r"(?:-9+|99+)(?:\.\d*)?|\d\.\d*E\+?\d\d"
# As in "Missing Value= 1.E36 or 999", which closes a header.
DECLARED_CODES = re.compile(rf"(?i)\s+missing value\s*=?\s*({_CODE})(?: or ({_CODE}))?(?!\S).*")
_NO_HEADING = re.compile(r"[(\[].*[)\]]|-|-?\d*[.,]\d+")  # a unit, or a measurement
_COMPACT_DATE = re.compile(r"[12]\d{3}(0[1-9]|1[0-2])([0-3]\d)?")


def find_header(rows: Rows, separator: str) -> tuple[int, list[str]] | None:
    """Return the line and the headings of the first row that names columns, one of them of time."""
    listed = list(rows.values())
    for at, (line, row) in enumerate(rows.items()):
        words = " ".join(row).split()
        if len(words) == 13 and YEAR.fullmatch(words[0]) and _is_record(words):
            break  # whatever lies under a year of months is a footer
        following = listed[at + 1 : at + 4]
        below = next((each for each in following if not each[0].startswith("#")), [])
        header, is_comment = _headings(row, below, separator), row[0].startswith("#")
        if any(map(looks_like_date, row)) or sum(map(bool, header)) < 2 - (not header[0]):
            continue
        roles = list(map(column_role, header))
        named = "time" in roles or ("year" in roles and bool({"month", "doy", "day"} & set(roles)))
        dated = following[:1] == [below] and len(header) == len(below)
        dated = dated and not _is_record(row) and _stands_over_times(header, following, separator)
        # Comments and titles mention times too, but do not match the width of what follows.
        if separator != " ":
            fits = len(below) > 1 if below else not is_comment
        elif is_comment:
            fits = len(below) == len(header) and roles[0] is not None
        else:
            fits = any(len(each) - len(header) in (0, 1) for each in following)
            fits |= roles[0] in TIME_ROLES and _is_record(below)
        if month_columns(header) or (len(header) > 1 and fits and (named or dated)):
            return line, header
    return None


def _stands_over_times(header: list[str], rows: list[list[str]], separator: str) -> bool:
    """Whether rows have times in a likely column, perhaps after one of units or with a slip."""
    passed = separator != " " and all(header[1:]) and all(map(_NO_HEADING.fullmatch, rows[0][1:]))
    return any(
        look_like_times([row[column] for row in part if column < len(row)])
        for part in ([rows, rows[1:]] if passed else [rows])
        for column in likely_times(header)
    )


def _headings(row: list[str], below: list[str], separator: str) -> list[str]:
    """Return a row as headings, without remarks, and with one added over a first column without."""
    if separator == " ":
        text = DECLARED_CODES.sub("", " ".join(row))
        if row[0].endswith(","):  # a list in prose: "year, month, day, RMM1, RMM2."
            row = text.rstrip(".").split(", ")
        elif len(row) > len(below):  # "Expl. Var." and "sst (K)" are one heading each
            row = re.split(r"(?<!\.) (?![(\[])", text.removeprefix("# "))
    row = [DECLARED_CODES.sub("", cell) for cell in row]
    if below and YEAR.fullmatch(below[0]) and "year" not in map(column_role, row):
        with_years = ["year", *(row if len(row) < len(below) else row[1:])]
        if month_columns(with_years) and not any(map(YEAR.fullmatch, row)):
            return with_years
    return ["", *row] if _lacks_first_heading(row, below) else row


def _lacks_first_heading(row: list[str], below: list[str]) -> bool:
    """Whether a header has no cell over the names of the rows, as R's write.table leaves it."""
    if len(below) != len(row) + 1 or row[0].startswith("#"):
        return False
    timed = [looks_like_date(cell) or bool(re.match(r"[12]\d{3}(?!\d)", cell)) for cell in below]
    named = [c for c, heading in enumerate(row) if column_role(heading) in ("time", "year")]
    if not named and looks_like_date(below[0]):
        return len(row) > 1
    column = named[0] if named else 0
    return below[0].isdecimal() and timed[column + 1] and not timed[column]


def infer_header(rows: Rows, separator: str) -> tuple[int, list[str]] | None:
    """Return the line above the data and headings for them, if their values show the layout.

    These are the layouts of published indices: a year and twelve months, or a time and one value.
    A row that may be the file's own header is never overruled.
    """
    # A spreadsheet pads rows with empty cells.
    rows = {line: row[: np.flatnonzero(row)[-1] + 1] for line, row in rows.items()}
    if not (records := [line for line, row in rows.items() if _is_record(row)]):
        return None
    start, width = records[0], len(rows[records[0]])
    for above in (rows[line] for line in reversed(rows) if line < start):
        words = " ".join(above).lstrip("# ").split()
        if not above[0].startswith("#") or column_role("".join(words[:1])) in TIME_ROLES:
            if width == len(words if separator == " " else above):
                return None
            break
    sample = pd.DataFrame([rows[n] for n in records if len(rows[n]) == width], dtype=object)
    if width == 13 and YEAR.fullmatch(rows[start][0]) and sample[0].is_unique:
        return start - 1, ["year", *MONTHS]
    times = _time_headings(sample.iloc[:, :-1])
    return (start - 1, [*times, "value"]) if times else None


def _is_record(row: list[str]) -> bool:
    """Whether a row begins with a time and a value. A first and a last year are no record."""
    if len(row) < 2 or (len(row) < 13 and all(map(YEAR.fullmatch, row[:2]))):
        return False
    timed = re.fullmatch(r"[12]\d{3}([.,]\d+|\d\d|\d{4})?", row[0]) or looks_like_date(row[0])
    return bool(timed) and looks_numeric(pd.Series(row[1:2], dtype=object))


def _time_headings(sample: pd.DataFrame) -> list[str]:
    """Return headings for columns that hold a date, a period's two ends, or a date's parts."""
    width, first = sample.shape[1], sample[:5].to_numpy().ravel()
    if width < 3 and all(_COMPACT_DATE.fullmatch(cell) or looks_like_date(cell) for cell in first):
        return ["date", "last day"][:width]
    if width == 1:
        return [] if decimal_months(sample[0]) is None else ["date"]
    parts = np.column_stack([as_numbers(sample[column]) for column in sample])
    if width > 3 or len(parts) < 2 or (parts % 1 != 0).any() or parts[:, 1].max() > 12:
        return []
    step = np.median(np.abs(np.diff(12 * parts[:, 0] + parts[:, 1])))
    monthly = step == 1 and (parts[:, 1].max() == 12 or not np.ptp(parts[:, 0]))
    return ["year", "month", "day"][:width] if (monthly if width == 2 else step == 0) else []
