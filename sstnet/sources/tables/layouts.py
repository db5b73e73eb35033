"""Read a table that has times into one form, with a row for each time, whatever its layout.

Besides users' own tables, these are the layouts in which agencies publish climate indices.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.console import listing
from sstnet.errors import SstnetError
from sstnet.sources.tables.dates import read_dates
from sstnet.sources.tables.headers import DECLARED_CODES, EXPECTED, YEAR, find_header, infer_header
from sstnet.sources.tables.months import month_columns, stack_months
from sstnet.sources.tables.roles import as_numbers, as_text, column_role
from sstnet.sources.tables.text import Advice, Rows, Sheet, Table, as_table, read_head, read_sheet
from sstnet.sources.tables.times import read_times
from sstnet.sources.tables.values import NUMBER_START, USUAL_FILL_VALUES, is_absent
from sstnet.sources.times import month_and_day
from sstnet.sources.units import KELVIN_RANGE
from sstnet.sources.variables import squash

# The CDS's CSV replies state no units, so ERA5's temperatures are known by their names.
_ERA5_TEMPERATURES = ("sst", "skt", "t2m", "d2m")
_AGENCY_CODES = (*USUAL_FILL_VALUES, -99.0, 3e33)  # the last two are CPC's and KNMI's


def read_dated_table(
    path: Path, encoding: str | None, advice: Advice, wanted: Sequence[str], name: str | None = None
) -> Table:
    """Read a table that has times, which in a workbook may be the sheet of this `name`.

    `wanted` are the columns asked for, which may instead name a title or a sheet.
    """
    sheet = read_sheet(path, encoding, [find_header, infer_header], EXPECTED, advice, wanted, name)
    header, inferred, title = sheet.header, sheet.found_by is infer_header, ""
    codes = declared_codes(sheet)
    if inferred and not (codes := _cut_at_code(sheet)):
        columns = "year, Jan to Dec" if len(header) == 13 else ", ".join(header)
        sheet.notes.append(f"{path.name} has no header. Its columns were read as: {columns}.")
    if month_columns(header):
        title = _choose_table(sheet, wanted, advice)
    drop_remarks(sheet)
    padded = _even_rows(sheet)
    table = replace(as_table(sheet, advice), nameless=inferred)
    return one_row_per_time(table, codes, sheet.above[-2:-1], wanted, title, padded)


def check_is_table(path: Path) -> None:
    """Refuse text that does not begin as a table with times does, whatever keys might read it."""
    if not read_head(path, [find_header, infer_header])[0]:
        with path.open("rb") as file:
            first = file.readline(60).strip().decode("utf-8", "replace")
        raise SstnetError(f"It begins {first!r}, and has no header. {EXPECTED}")


def fewest_sites(path: Path) -> int:
    """Count the sites of a wide table that vary in its first rows, without reading the rest."""
    header, rows = read_head(path, [find_header])
    roles = list(map(column_role, header))
    if not {"name", "lat", "lon"}.isdisjoint(roles):
        return 0
    columns = zip(*(row for row in rows if len(row) == len(header)), strict=True)
    return sum(
        bool(heading) and not role and len(set(filter(NUMBER_START.match, cells))) > 1
        for heading, role, cells in islice(zip(header, roles, columns, strict=False), 1, None)
    )


def one_row_per_time(
    table: Table,
    codes: list[float],
    above: list[list[str]],
    wanted: Sequence[str],
    title: str = "",
    padded: bool = False,
) -> Table:
    """Return a table with a row for each time, without its row of units and its `codes`.

    `above` is the row over the header, if any, and `title` that of one table among several. A
    `padded` table had its last year filled with empty cells.
    """
    table, inferred = _take_units(table), table.nameless
    if month_columns(table.header):
        table = stack_months(table, title or "value")
        padding = _padding_code(table, [*codes, *USUAL_FILL_VALUES])
        table = _without_codes(table, padding, trim=False) if padding else table
    elif inferred and table.header[1] == "last day":  # a period's mean belongs to its middle day
        first, last = (read_dates(table.cells[c], None, table.notes, table.advice) for c in (0, 1))
        table.cells[0] = (first + (last - first) // 2).astype("M8[D]").astype(str).astype(object)
        table = _without(table, [1])
    _refuse_times_in_headings(table)
    if codes:
        table = _without_codes(table, [*codes, *_undeclared_codes(table, codes)])
        table = replace(table, declares_codes=True)
    elif inferred or title or padded:
        table = _without_codes(table, [*_AGENCY_CODES] if inferred or title else [])
    return _one_form(table, above, wanted)


def declared_codes(sheet: Sheet) -> list[float]:
    """Return the codes for missing values that close a sheet's header."""
    declared = DECLARED_CODES.search(" ".join(sheet.above[-1] if sheet.above else []))
    return [float(code) for code in declared.groups() if code] if declared else []


def drop_remarks(sheet: Sheet) -> None:
    """Remove a sheet's closing rows of prose, with a note."""
    if remarks := _pop_remarks(sheet.rows, sheet):
        sheet.notes.append(
            f"From line {remarks[0]} on, {sheet.path.name} holds text, which was left out."
        )


def _cut_at_code(sheet: Sheet) -> list[float]:
    """End a sheet at a line that holds only its code for missing values, as NOAA PSL's do."""
    for line in reversed(sheet.rows if month_columns(sheet.header) else {}):
        first, *rest = filter(None, sheet.rows[line])
        if rest and YEAR.fullmatch(first) and all(map(NUMBER_START.match, rest)):
            break  # the last year
        if not rest and re.fullmatch(r"(-\d+|99+)([.,]\d*)?", first):
            sheet.rows = {number: row for number, row in sheet.rows.items() if number < line}
            return [float(first.replace(",", "."))]
    return []


def _pop_remarks(rows: Rows, sheet: Sheet) -> list[int]:
    """Remove the closing rows that are prose, not data, and return their lines."""
    lines: list[int] = []
    while rows:
        row = rows[line := next(reversed(rows))]
        numbers = [bool(NUMBER_START.match(cell)) for cell in row]
        misfit = sheet.separator == " " and len(row) != len(sheet.header) and np.mean(numbers) < 0.5
        if numbers[0] or (any(numbers) and not misfit):
            break
        lines.insert(0, line)
        del rows[line]
    return lines


def _choose_table(sheet: Sheet, wanted: Sequence[str], advice: Advice) -> str:
    """Of several titled tables with one header, keep one and return its title; otherwise "".

    That is the table that is `wanted`, or else the standardised form of an index.
    """
    title = "".join(" ".join(filter(None, row)) for row in sheet.above[-2:-1])
    tables: dict[str, Rows] = {title: {}}
    for line, row in sheet.rows.items():
        if row != sheet.header:
            tables[title][line] = row
        elif remarks := _pop_remarks(tables[title], sheet):
            tables.setdefault(title := " ".join(filter(None, sheet.rows[remarks[-1]])), {})
    if len(tables) > 1:
        key = "columns" if advice.index_file else "source.variable"
        named = [each for each in tables if squash(each) in map(squash, wanted)]
        usual = [each for each in tables if not wanted and re.search("(?i)standardi[sz]ed", each)]
        choice = f"{key} to the title of one: {listing(list(map(repr, tables)))}."
        if len(named or usual) != 1:
            raise SstnetError(f"The file holds several tables. Set {choice}{advice.example(key)}")
        title = (named or usual)[0]
        if usual:
            sheet.notes.append(f"Read {title!r} in {sheet.path.name}. For another, set {choice}")
    sheet.rows = tables[title]
    return title if len(tables) > 1 else ""


def _even_rows(sheet: Sheet) -> bool:
    """Give rows that spaces separate the header's width, where it is clear which cells differ.

    All rows may close with a remark, and the last year may lack its last months. Return
    whether it did lack them.
    """
    width, rows = len(sheet.header), sheet.rows
    if sheet.separator != " " or not rows:
        return False
    if all(len(row) == width + 1 and row[-1][:1].isalpha() for row in rows.values()):
        sheet.header = [*sheet.header, ""]
    last = rows[max(rows)]
    if short := len(last) < width and width - 1 in month_columns(sheet.header):
        last += [""] * (width - len(last))
    return short


def _take_units(table: Table) -> Table:
    """Move a row of units under the header, as ERDDAP writes one, into the table's `units`.

    Without such a row, ERA5's temperatures in a reply of the CDS are given the units K.
    """
    first, units = as_text(table.cells.iloc[0]).tolist(), list(table.units)
    if len(table.cells) > 1 and not any(re.match(r"[-+−]?\d|.*\b\d{4}$", cell) for cell in first):
        stated = [cell.strip("()[]").strip("-–—") for cell in first]  # a dash stands for none
        units = [row or header for row, header in zip(stated, units, strict=True)]
        return replace(table, cells=table.cells.iloc[1:], units=units)
    if table.header[0] == "valid_time":
        for index, heading in enumerate(table.header):
            if heading in _ERA5_TEMPERATURES and not units[index]:
                numbers = pd.to_numeric(table.cells[index], errors="coerce")
                units[index] = "K" if numbers.between(*KELVIN_RANGE).any() else ""
    return replace(table, units=units)


def _refuse_times_in_headings(table: Table) -> None:
    """Refuse a column for each day of the month or time of day, which would pass for sites."""
    numbered = [m for h in table.header if (m := re.fullmatch(r"(?i)(?:d|day)?[ _]?(\d+)", h))]
    days = [m[0] for m in numbered] if [int(m[1]) for m in numbered] == [*range(1, 32)] else []
    clocks = [heading for heading in table.header if re.fullmatch(r"\d\d?:\d\d(:00)?", heading)]
    if len(clocks) > 1 or (days and _lacks_impossible_days(table, days)):
        raise SstnetError(
            f"The headings {listing(clocks or days, 3)} are "
            f"{'times of day' if clocks else 'days of the month'}, not sites. Give each time a "
            "row of its own, as pandas' melt does."
        )


def _lacks_impossible_days(table: Table, days: list[str]) -> bool:
    """Whether rows are months, and dates such as 30 February all hold one mark for no value."""
    try:
        times = read_times(replace(table, notes=[]), None)[0]
    except SstnetError:  # the reader reports it, or has a date_order that settles it
        return False
    months, _ = month_and_day(times)
    impossible = np.arange(1, 32) > xr.DataArray(times).dt.days_in_month.values[:, None]
    cells = table.cells[[table.header.index(day) for day in days]].apply(as_text).to_numpy()
    monthly = len(set(months)) == len(set(times))
    return monthly and impossible.sum() > 1 and len(set(cells[impossible])) == 1


def _without(table: Table, columns: list[int]) -> Table:
    kept = [column for column in table.cells if column not in columns]
    header, units = [table.header[c] for c in kept], [table.units[c] for c in kept]
    cells = table.cells[kept].set_axis(range(len(kept)), axis=1)
    return replace(table, header=header, units=units, cells=cells)


def _padding_code(table: Table, known: list[float]) -> list[float]:
    """Return the nines, such as 99.99, that fill the last year, if far beyond all other values."""
    values, last = as_numbers(table.cells.iloc[:, -1]), table.cells.iloc[-1, -1]
    if not re.fullmatch(r"-?9+[.,]9+0*|-?99+([.,]0*)?", last) or values[-1] in known:
        return []
    if (np.abs(values[values != values[-1]]) > abs(values[-1]) / 2).any():
        return []
    table.notes.append(f"{table.path.name} ends in {last}, which was read as missing.")
    return [values[-1]]


def _undeclared_codes(table: Table, declared: list[float]) -> list[float]:
    """Return the usual codes that a table holds besides its own, if they lie outside its data."""
    numbers = table.cells[[c for c in table.cells if not table.roles[c]]].apply(as_numbers)
    values = numbers.to_numpy(float).ravel()
    data = values[np.isfinite(values) & ~np.isin(values, [*declared, *_AGENCY_CODES])]
    low, high = (data.min(), data.max()) if data.size else (0, 0)
    found = [code for code in _AGENCY_CODES if code in values and code not in declared]
    codes = [code for code in found if max(low - code, code - high) > (high - low) / 4]
    table.notes.extend(
        f"{table.path.name} declares {declared[0]:g} for a missing value. {code:g} lies far "
        "outside its other values, and was read as missing too."
        for code in codes
    )
    return codes


def _without_codes(table: Table, codes: list[float], trim: bool = True) -> Table:
    """Empty the cells that hold a code, and `trim` the empty rows that pad a lone series' ends."""
    numbers = table.cells.apply(as_numbers).to_numpy()
    cells = table.cells.apply(as_text).astype(object)
    cells = cells.mask(np.isclose(numbers[..., None], codes, 1e-6, 0).any(axis=-1), "")
    present = np.flatnonzero(~is_absent(cells.iloc[:, -1]))
    if trim and table.nameless and present.size:
        cells = cells.iloc[present[0] : present[-1] + 1]
    return replace(table, cells=cells, codes=[*table.codes, *codes])


def _one_form(table: Table, above: list[list[str]], wanted: Sequence[str]) -> Table:
    """Keep one of each quantity and its anomaly, which CPC prints side by side, or those `wanted`.

    A heading of anomalies that repeats takes its name from the column before it. If that repeats
    too, the row `above` the header has the names.
    """
    header, names = list(table.header), list(map(squash, table.header))
    spare = anomalies = [column for column, name in enumerate(names) if name in ("anom", "ssta")]
    free = {name for name, role in zip(names, table.roles, strict=True) if role is None}
    lone = "anom" in free and free <= {"total", "climadjust", "anom"}
    if lone := lone and not {"seas", "total"}.isdisjoint(names):
        spare = [column for column, name in enumerate(names) if name in free - {"anom"}]
    elif len(anomalies) > 1 and not any(c - 1 in (-1, *anomalies) for c in anomalies):
        quantities = [header[column - 1] for column in anomalies]
        if len(set(quantities)) == 1 and above and len(above[0]) == len(anomalies):
            quantities = above[0]
        for column, quantity in zip(anomalies, quantities, strict=True):
            header[column - 1 : column + 1] = quantity, f"{quantity} {header[column]}"
    else:
        return table
    table = replace(table, header=header)
    if set(map(squash, wanted)) & set(map(squash, header)):
        return table
    table.note_left_out(spare, "left out as other forms of the same series")
    table = _without(table, spare + table.columns("row") if lone else spare)
    return replace(table, nameless=lone and squash(table.header[-1]) == "anom")
