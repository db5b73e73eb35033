"""Numbers from a table's text."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from sstnet.errors import SstnetError
from sstnet.sources.tables.roles import as_numbers, is_text, wanders
from sstnet.sources.tables.text import Table

_ABSENT = {"", "na", "n/a", "n.a.", "nan", "null", "none", "missing", "-", "--", "—", ".", "?"}
_ABSENT |= {"#n/a", "#nv", "#value!", "#div/0!", "<na>", "\\n", "mm", "*", "***", "****"}
_PLAIN_NUMBER = r"-?[0-9]+(?:\.[0-9]*)?"
NUMBER_START = re.compile(r"[-+−–]?[.,]?\d")
_SIGNS = str.maketrans("−–", "--", " ’'")
USUAL_FILL_VALUES = (-99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -32767.0, -32768.0)


def is_absent(cells: pd.Series) -> pd.Series:
    """Where cells are empty or say that there is no value."""
    return cells.str.lower().isin(_ABSENT)


def looks_numeric(cells: pd.Series) -> bool:
    """Whether a column is mostly numbers, rather than remarks or flags."""
    if not is_text(cells):
        return pd.api.types.is_numeric_dtype(cells)
    sample = cells.iloc[:: len(cells) // 5000 + 1]
    present = sample[~is_absent(sample)]
    return present.empty or present.str.match(NUMBER_START).mean() >= 0.5


def number_columns(table: Table, described: Sequence[int]) -> list[int]:
    """Return the columns of numbers, other than those `described` and those that count the rows."""
    if table.sites_only:
        return [column for column in table.cells if column not in described]
    counters = table.columns("row")
    doubtful = [column for column in counters if wanders(as_numbers(table.cells[column]))]
    table.note_left_out(doubtful, "left out as row numbers (rename any that holds data)")
    free = [column for column in table.cells if column not in (*described, *counters)]
    return [column for column in free if looks_numeric(table.cells[column])]


def read_numbers(
    table: Table, columns: list[int], decimal: str | None
) -> tuple[np.ndarray, dict[int, str]]:
    """Return the (row, column) numbers, and a message for each column that cannot be read.

    Absent values are NaN, and so is every value of an unreadable column.
    """
    typed = [c for c, dtype in table.cells.dtypes.items() if dtype.kind != "O"]
    is_typed = np.isin(columns, typed)
    if is_typed.all():
        return table.cells[columns].to_numpy(float, na_value=np.nan), {}
    numbers = np.empty((len(table.cells), len(columns)))
    numbers[:, is_typed] = read_numbers(table, list(compress(columns, is_typed)), decimal)[0]
    numbers[:, ~is_typed], faults = _parse(table, list(compress(columns, ~is_typed)), decimal)
    return numbers, faults


def _parse(
    table: Table, columns: list[int], decimal: str | None
) -> tuple[np.ndarray, dict[int, str]]:
    """Do as `read_numbers` for columns of text."""
    # Each distinct text is parsed once, and has the line on which it first stands.
    which, texts = pd.factorize(table.cells[columns].to_numpy().ravel())
    first = pd.Series(which).drop_duplicates().index // len(columns)
    written = pd.Series(texts, table.cells.index[first], dtype=object)
    which = which.reshape(-1, len(columns))
    absent = is_absent(written).to_numpy()
    if decimal != "," and written[~absent].str.fullmatch(_PLAIN_NUMBER).all():
        return written.mask(absent, "nan").to_numpy(float)[which], {}
    text = written.str.translate(_SIGNS)
    mark = decimal or _decimal_mark(text[~absent], table)
    grouping = "," if mark == "." else "."
    grouped = text.str.fullmatch(_thousands(grouping) + rf"(?:{re.escape(mark)}\d*)?").to_numpy()
    text = text.mask(grouped, text.str.replace(grouping, "", regex=False))
    stray = text.str.contains(grouping, regex=False).to_numpy() & (decimal is not None)
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(float, copy=True)
    bad = ((~np.isfinite(numbers) | stray) & ~absent)[which]
    setting = f' with {table.advice.name("decimal")} = "{decimal}"' if decimal else ""
    example = table.advice.example("decimal") if decimal else ""
    faults = {
        column: f"Line {table.cells.index[row]} has {table.cells[column].iloc[row]!r} under "
        f"{table.header[column]!r}, which is not a number{setting}. Correct it, or leave the cell "
        f"empty.{example}"
        for column, row, faulty in zip(columns, bad.argmax(axis=0), bad.any(axis=0), strict=True)
        if faulty
    }
    numbers[absent] = np.nan
    return np.where(bad.any(axis=0), np.nan, numbers[which]), faults


def _thousands(mark: str) -> str:
    """Return a pattern for whole numbers whose thousands are separated by `mark`."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+"


def _decimal_mark(text: pd.Series, table: Table) -> str:
    """The decimal mark, from numbers in which a mark cannot be separating thousands."""
    last = text.str.extract(r"([.,])[^.,]*$", expand=False)
    marked = {mark: text[(last == mark).to_numpy()] for mark in ".,"}
    doubtful = {mark: marked[mark][marked[mark].str.fullmatch(_thousands(mark))] for mark in ".,"}
    if marked[","].empty:
        return "."
    if marked["."].empty and (len(doubtful[","]) < len(marked[","]) or table.separator == ";"):
        return ","
    # In a number with both marks, such as "1,234.5", the last is the decimal mark.
    for mark, other in (".,", ",."):
        if marked[mark].str.contains(other, regex=False).any():
            return mark
    unclear = pd.concat([doubtful[","], doubtful["."]])
    if unclear.empty:  # both marks occur, and each can only be a decimal one
        return "."
    raise SstnetError(
        f"On line {unclear.index[0]}, the mark in {unclear.iloc[0]!r} could be a decimal one or "
        f'separate thousands. Set {table.advice.name("decimal")} to "," or ".".'
        + table.advice.example("decimal")
    )
