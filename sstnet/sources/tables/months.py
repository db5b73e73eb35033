"""Tables with a row for each year and a column for each month."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sstnet.errors import SstnetError
from sstnet.sources.tables.roles import (
    MONTH_NUMBERS,
    SEASON_NUMBERS,
    as_text,
    column_role,
    split_heading,
)
from sstnet.sources.tables.text import Table
from sstnet.sources.variables import squash

_NUMERALS = {f"{month:0{width}}": month for month in range(1, 13) for width in (1, 2)}


def month_columns(header: list[str]) -> dict[int, int]:
    """Map the columns that are headed by months, or else by running seasons, to months' numbers.

    The result is empty unless there are at least three such columns (twelve, if numbered), all
    different, and a column of years, and no column of dates, months or days of the year.
    """
    if set(map(column_role, header)) & {"year", "month", "doy", "time"} != {"year"}:
        return {}
    names = [squash(split_heading(heading)[0]) for heading in header]
    for known in (MONTH_NUMBERS, SEASON_NUMBERS, _NUMERALS):
        months = {column: known[name] for column, name in enumerate(names) if name in known}
        if known is _NUMERALS and not len(months) == sum(map(str.isdecimal, names)) == 12:
            break
        if len(set(months.values())) == len(months) > 2:
            return months
    return {}


def stack_months(table: Table, heading: str) -> Table:
    """Return the table with a row for each month, and the values in a last column, `heading`."""
    months = month_columns(table.header)
    steps = np.diff(list(months.values()))
    if (steps % 12 == 1).all() and (steps < 0).any():
        first, last = table.header[min(months)], table.header[max(months)]
        raise SstnetError(
            f"Each row runs from {first} to {last}, over a new year, and the table does not say "
            "which of the two years it names. Give each row one calendar year, from January on, "
            "or each month a row with its date."
        )
    kept = [column for column in table.cells if column not in months]
    others = table.cells[kept].apply(as_text)
    parts = [
        others.assign(month=str(number), value=as_text(table.cells[column]))
        for column, number in months.items()
    ]
    header = [*(table.header[index] for index in kept), "month", heading]
    cells = pd.concat(parts).set_axis(range(len(header)), axis=1).astype(object)
    units = [*(table.units[index] for index in kept), "", table.units[min(months)]]
    cells = cells.sort_index(kind="stable")
    return replace(table, header=header, units=units, cells=cells, nameless=True)
