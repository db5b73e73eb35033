"""Tables with a row for each year and a column for each month."""

from dataclasses import replace

import pandas as pd

from sstnet.sources.tables.dates import MONTH_NUMBERS
from sstnet.sources.tables.text import Table, column_role, split_heading
from sstnet.sources.variables import squash


def month_columns(header: list[str]) -> dict[int, int]:
    """Map the columns that are named for months to the months' numbers.

    The result is empty unless there are at least three such columns, all different, and a column of
    years, and no column of dates, months or days of the year.
    """
    numbers = [MONTH_NUMBERS.get(squash(split_heading(heading)[0])) for heading in header]
    months = {column: number for column, number in enumerate(numbers) if number}
    times = set(map(column_role, header)) & {"year", "month", "doy", "time"}
    return months if times == {"year"} and len(set(months.values())) == len(months) > 2 else {}


def stack_months(table: Table, variable: str) -> Table:
    """The table with a row for each month. Other numbers, such as annual means, are left out."""
    months = month_columns(table.header)
    kept = [i for role in ("year", "name", "lat", "lon") for i in table.columns(role)]
    parts = [
        table.cells[kept].assign(month=str(number), value=table.cells[column])
        for column, number in months.items()
    ]
    header = [*(table.header[index] for index in kept), "month", variable]
    cells = pd.concat(parts).set_axis(range(len(header)), axis=1).astype(object)
    units = [*(table.units[index] for index in kept), "", table.units[min(months)]]
    return replace(table, header=header, units=units, cells=cells.sort_index(kind="stable"))
