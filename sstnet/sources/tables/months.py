"""Tables with a row for each year and a column for each month."""

from dataclasses import replace

import pandas as pd

from sstnet.sources.tables.dates import MONTH_NUMBERS
from sstnet.sources.tables.text import Table, column_role, split_heading
from sstnet.sources.variables import squash


def month_columns(header: list[str]) -> list[int]:
    """The columns from January to December, if a header has each of them once and a year."""
    numbers = [MONTH_NUMBERS.get(squash(split_heading(heading)[0])) for heading in header]
    whole = sorted(filter(None, numbers)) == list(range(1, 13))
    dated = "year" in map(column_role, header)
    return [numbers.index(month) for month in range(1, 13)] if whole and dated else []


def stack_months(table: Table, units: list[str], variable: str) -> tuple[Table, list[str]]:
    """The table with a row for each month. Other numbers, such as annual means, are left out."""
    months = month_columns(table.header)
    kept = [i for role in ("year", "name", "lat", "lon") for i in table.columns(role)]
    parts = [
        table.cells[kept].assign(month=str(number), value=table.cells[column])
        for number, column in enumerate(months, 1)
    ]
    header = [*(table.header[index] for index in kept), "month", variable]
    cells = pd.concat(parts).set_axis(range(len(header)), axis=1).astype(object)
    stacked = replace(table, header=header, cells=cells.sort_index(kind="stable"))
    return stacked, [*(units[index] for index in kept), "", units[months[0]]]
