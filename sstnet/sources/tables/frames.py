"""A pandas DataFrame as a table, whose numbers and dates are never turned into text."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import cftime
import pandas as pd

from sstnet.console import listing
from sstnet.errors import SstnetError
from sstnet.sources.tables.headers import EXPECTED, find_header
from sstnet.sources.tables.layouts import declared_codes, drop_remarks, one_row_per_time
from sstnet.sources.tables.roles import as_text, column_role, column_roles, is_text
from sstnet.sources.tables.text import Advice, Sheet, Table, as_table, plain_cell
from sstnet.sources.times import local_times, period_dates

_PATH = Path("the table")  # for notes
_END_ROWS = 20  # titles, totals and remarks are looked for in this many rows at each end


def frame_headings(frame: pd.DataFrame) -> list[str]:
    """Return the labels of the columns as text, with the levels of each joined by spaces."""
    return [" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in frame.columns]


def frame_table(frame: pd.DataFrame, wanted: Sequence[str]) -> Table:
    """Return a frame as a table, with its index in the first columns and its header as line 1.

    Columns of measurements on an index of dates are sites, under their labels as they stand.
    """
    header, cells = _with_index(frame)
    dates = _convert_dates(cells)
    if 0 in dates and {"time", "year"}.isdisjoint(map(column_role, header[1:])):
        header[0] = "time"
    roles = column_roles(header, cells)
    numbers = {c for c, dtype in cells.dtypes.items() if pd.api.types.is_numeric_dtype(dtype)}
    on_dates = dates == [0] and len(numbers) == frame.shape[1] == len(header) - 1
    if on_dates and not any(roles[c] and column_role(header[c]) for c in numbers):
        return Table(
            _PATH,
            header,
            [""] * len(header),
            cells,
            ",",
            [],
            Advice(),
            in_memory=True,
            sites_only=True,
        )
    for column, dtype in cells.dtypes.items():
        measured = column in numbers and column > 0 and dtype.kind != "b" and not roles[column]
        if not (measured or (column in dates and roles[column] == "time")):
            cells[column] = as_text(cells[column], plain_cell)
    return _laid_out(list(map(plain_cell, header)), cells, wanted)


def _with_index(frame: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """Return the headings and the cells, after the index unless it counts rows or is a column."""
    index, header = frame.index, frame_headings(frame)
    lines = pd.RangeIndex(2, len(frame) + 2)
    cells = frame.set_axis(lines)
    unnamed = index.names == [None]
    if not (pd.api.types.is_integer_dtype(index) if unnamed else set(index.names) <= set(header)):
        header = [*(["time"] if unnamed else [str(name or "") for name in index.names]), *header]
        levels = {n: index.get_level_values(n).array for n in range(index.nlevels)}
        cells = pd.concat([pd.DataFrame(levels, lines), cells], axis=1)
    return header, cells.set_axis(range(len(header)), axis=1)


def _convert_dates(cells: pd.DataFrame) -> list[int]:
    """Turn each column of dates or periods into local datetime64 or cftime, and list them."""
    found = []
    for column, dtype in cells.dtypes.items():
        if dtype.kind not in "OM" or is_text(values := cells[column]):
            continue
        if isinstance(dtype, pd.PeriodDtype):
            values = pd.Series(period_dates(pd.PeriodIndex(values)), cells.index)
        elif dtype.kind == "M":
            values = pd.Series(local_times(pd.DatetimeIndex(values)), cells.index)
        else:
            values = pd.Series(list(map(_scalar, values)), cells.index)
        cells[column] = values
        if values.dtype.kind == "M" or all(isinstance(x, cftime.datetime) for x in values):
            found.append(column)
    return found


def _scalar(cell: object) -> object:
    """Return a time as `local_times` would, a list or the like as text, and others unchanged."""
    if isinstance(cell, datetime.datetime) and cell.tzinfo:
        return cell.replace(tzinfo=None) + datetime.timedelta(seconds=cell.fold)
    return cell if pd.api.types.is_hashable(cell) else str(cell)


def _laid_out(header: list[str], cells: pd.DataFrame, wanted: Sequence[str]) -> Table:
    """Drop the rows that are not data, and apply the layouts that files have."""
    first = as_text(cells[0])
    if (spare := first.isin(["", header[0]])).any():  # blank rows, and repeats of the header
        text = cells[spare].apply(as_text)
        cells = cells.drop(text.index[(text == "").all(axis=1) | (text == header).all(axis=1)])
    ends = cells.drop(cells.index[_END_ROWS:-_END_ROWS])
    text = as_text(pd.Series(ends.to_numpy(object).ravel(), dtype=object)).to_numpy()
    rows = {1: header} | dict(zip(ends.index, text.reshape(ends.shape).tolist(), strict=True))
    if not (found := find_header(rows, ",")):
        raise SstnetError(f"No column of dates is among {listing(header, 5)}. {EXPECTED}")
    start, header = found
    above = [rows.pop(line) for line in list(rows) if line <= start]
    sheet = Sheet(_PATH, above, header, find_header, rows, ",", None, [])
    drop_remarks(sheet)
    table = as_table(sheet, Advice())
    table = replace(table, cells=cells.loc[start + 1 : table.cells.index[-1]], in_memory=True)
    return one_row_per_time(table, declared_codes(sheet), [], wanted)
