"""Series from a CSV file: long, with a row for each time and site, or wide, with a column each."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.geo import eastward, wrap
from sstnet.settings.degrees import Axis, position_name
from sstnet.settings.files import FileSettings
from sstnet.sources.drift import usual_places
from sstnet.sources.tables.dates import dates_from_day_numbers, looks_like_date, read_dates
from sstnet.sources.tables.months import month_columns, stack_months
from sstnet.sources.tables.positions import read_degrees, read_position
from sstnet.sources.tables.text import Advice, Table, column_role, read_table, split_heading
from sstnet.sources.tables.values import USUAL_FILL_VALUES, looks_numeric, read_numbers
from sstnet.sources.times import date_text
from sstnet.sources.units import KELVIN_RANGE, temperature_scale
from sstnet.sources.variables import is_sst_name, squash

_EXPECTED = (
    "A series needs a row that names its columns: date or time (or year, month and day), and "
    "then either site and value, or one column for each site."
)
_AXES: dict[str, Axis] = {"lat": "latitude", "lon": "longitude"}
# The CDS's CSV replies state no units, so ERA5's temperatures are known by their names.
_ERA5_TEMPERATURES = ("sst", "skt", "t2m", "d2m")
_NDBC_YEAR = r"(?<=^\w{5})h\d{4}$"  # 46042h2007 is one year of the station 46042
_MOST_VALUES = 10**8


def read_series_table(path: Path, settings: FileSettings) -> xr.Dataset:
    """A table's series as (time, station) variables, or as a grid where its positions form one."""
    table = take_units(read_table(path, settings.encoding, is_header, _EXPECTED, Advice()))
    variable, notes = settings.variable, table.notes
    if by_month := bool(month_columns(table.header)):
        table = stack_months(table, variable or "value")
    table, position_rows = _take_position_rows(table)
    times, time_columns = read_times(table, settings.date_order)
    places = [table.column(role) for role in ("name", "lat", "lon")]
    described = {*time_columns, *places, *table.columns("name")}
    columns = number_columns(table, described)
    if not columns:
        raise SstnetError(f"No column holds numbers. {_EXPECTED}")
    asked = [index for index in columns if _is_asked(table.header[index], settings.variable)]
    placed = any(place is not None for place in places)
    if not placed and (sites := _bracketed_sites(table, asked)):
        variable = variable or split_heading(table.header[asked[0]])[0]
        header = [sites.get(i, heading) for i, heading in enumerate(table.header)]
        units = ["" if unit == sites.get(i) else unit for i, unit in enumerate(table.units)]
        table = replace(table, header=header, units=units)
        described |= set(columns) - set(asked)
        columns, asked = asked, []
    if placed or by_month or (asked and not position_rows):
        columns = asked or columns
        values, faults = _values(table, columns, settings)
        if faults and (asked or len(faults) == len(columns)):
            raise SstnetError(next(iter(faults.values())))
        notes += [f"A column of {path.name} was left out. {fault}" for fault in faults.values()]
        dataset = _long(table, times, columns, values, re.sub(_NDBC_YEAR, "", path.stem))
        notes += _same_position_notes(dataset)
    else:
        taken = {*columns, *described}
        if texts := [h for i, h in enumerate(table.header) if h and i not in taken]:
            notes.append(f"In {path.name}, these columns are not numbers: {', '.join(texts)}.")
        if others := _other_quantities(columns, table.units):
            listed = ", ".join(table.header[index] for index in others)
            notes.append(f"In {path.name}, these columns are not temperatures: {listed}.")
            columns = [index for index in columns if index not in others]
        values, faults = _values(table, columns, settings)
        dataset = _wide(table, times, columns, values, faults, position_rows, variable)
        notes += [
            f"The column {name!r} of {path.name} cannot be used. {fault}"
            for name, fault in dataset.encoding["faults"].items()
        ]
    dataset.encoding["notes"] = notes
    return dataset


def number_columns(table: Table, described: set[int | None]) -> list[int]:
    """The columns of numbers, other than those `described` and those that count the rows."""
    return [
        index
        for index, heading in enumerate(table.header)
        if index not in described
        and not re.fullmatch(r"|Unnamed: \d+|#|index", heading)
        and looks_numeric(table.cells[index])
    ]


def _bracketed_sites(table: Table, columns: list[int]) -> dict[int, str]:
    """Map columns such as "SST (Hilo)" and "SST (Nauru)" to the site names in their brackets."""
    sites = {index: split_heading(table.header[index])[1] for index in columns}
    named = all(site and not temperature_scale(site) for site in sites.values())
    return sites if named and len(sites) > 1 else {}


def _other_quantities(columns: list[int], units: list[str]) -> list[int]:
    """Return the columns that state units other than a temperature's, if any column states one."""
    others = [index for index in columns if not temperature_scale(units[index])]
    return [index for index in others if units[index]] if len(others) < len(columns) else []


def is_header(row: list[str], below: list[str]) -> bool:
    """Whether a row names the columns of a table that has times."""
    roles = {column_role(cell) for cell in row}
    if sum(map(bool, row)) < 2 - (not row[0]) or any(map(looks_like_date, row)):
        return False
    if month_columns(row):
        return True
    if "time" in roles or ("year" in roles and bool(roles & {"month", "doy"})):
        return len(row) > 1 and (not below or len(below) > 1)
    return len(row) == len(below) > 1 and looks_like_date(below[0])


def _is_asked(heading: str, variable: str | None) -> bool:
    name = split_heading(heading)[0]
    if variable is None or is_sst_name(variable):
        return is_sst_name(name)
    return squash(name) == squash(split_heading(variable)[0])


def take_units(table: Table) -> Table:
    """Move a row of units under the header, as ERDDAP writes one, into the table's `units`.

    Without such a row, ERA5's temperatures in a reply of the CDS are given the units K.
    """
    first, units = table.cells.iloc[0].tolist(), list(table.units)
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


def _take_position_rows(table: Table) -> tuple[Table, dict[str, pd.Series]]:
    """Split off the rows headed "lat" and "lon", which give the positions in a wide table."""
    rows = {
        str(role): table.cells.loc[line]
        for line, text in table.cells[0].iloc[:2].items()
        if (role := column_role(text)) in _AXES
    }
    if len(rows) < 2 or len(table.cells) < 3:
        return table, {}
    return replace(table, cells=table.cells.iloc[2:]), rows


def read_times(table: Table, order: str | None) -> tuple[np.ndarray, list[int]]:
    """Each row's time, and all the columns that describe time."""
    cells = table.cells.copy()
    stamps = table.columns("time")
    roles = ("year", "month", "day", "hour", "minute", "doy")
    used = stamps + [column for role in roles for column in table.columns(role)]
    for column in used[len(stamps) :]:  # a column of whole numbers may be saved as 2001.0
        cells[column] = cells[column].str.replace(r"[.,]0+$", "", regex=True)
    clocks = [c for c in stamps if cells[c].str.match(r"\d{1,2}:\d\d").all()]
    dates = [column for column in stamps if column not in clocks]
    valid = [column for column in dates if squash(table.header[column]) == "validtime"]
    if len(valid or dates) > 1:
        table.column("time")  # raises, and names the columns
    # If there is a column of whole dates, columns of years, months and days are ignored.
    year, month, day, doy = (
        None if dates else table.column(role) for role in ("year", "month", "day", "doy")
    )
    if dates:
        text = cells[(valid or dates)[0]]
    elif year is not None and doy is not None and (month is None or day is None):
        text = dates_from_day_numbers(cells[year], cells[doy], table.advice)
    elif year is not None and month is not None:
        text = cells[year] + "-" + cells[month] + "-" + ("1" if day is None else cells[day])
        order = "ymd"
    else:
        text, used = cells[0], [*used, 0]
    if clocks:
        text = text + " " + cells[clocks[0]]
    elif not text.str.contains(":").any() and (hour := table.column("hour")) is not None:
        minute = table.column("minute")
        past = ":00" if minute is None else ":" + cells[minute].str.zfill(2)
        text = text + " " + cells[hour] + np.where(cells[hour].str.contains(":"), "", past)
    return read_dates(text, order, table.notes, table.advice), used


def _values(
    table: Table, columns: list[int], settings: FileSettings
) -> tuple[np.ndarray, dict[int, str]]:
    values, faults = read_numbers(table, columns, settings.decimal)
    fill = np.isin(values, USUAL_FILL_VALUES)
    if fill.any() and not settings.missing:
        table.notes.append(
            f"{fill.sum():,} cells that hold {values[fill][0]:g} or the like were read as missing."
        )
        values[fill] = np.nan
    return values, faults


def _wide(
    table: Table,
    times: np.ndarray,
    columns: list[int],
    values: np.ndarray,
    faults: dict[int, str],
    position_rows: dict[str, pd.Series],
    variable: str | None,
) -> xr.Dataset:
    """Build a dataset from a wide table, which has a column for each station.

    A column that cannot be read becomes NaN, and the reason goes into `encoding["faults"]`, so that
    only a study that uses that station fails.
    """
    headings = [table.header[index] for index in columns]
    stated = [table.units[index] for index in columns]
    kinds = {temperature_scale(unit) or unit for unit in stated}
    if len(kinds) > 1 and any(map(temperature_scale, stated)):
        raise SstnetError(
            f"The columns differ in their units ({', '.join(k or 'none' for k in sorted(kinds))}), "
            "so they cannot be sites of one variable. Name one column in source.variable, or "
            "give all the same units."
        )
    # Brackets that differ from column to column are part of the names.
    shared = len(kinds) == 1
    names = [split_heading(heading)[0] if shared else heading for heading in headings]
    by_name = {name: faults[i] for i, name in zip(columns, names, strict=True) if i in faults}
    repeated = pd.Index(names).duplicated()
    for name in pd.Index(names)[repeated]:
        by_name[name] = f"Two columns are named {name!r}. Rename or remove one."
    positions = {role: np.full(len(names), np.nan) for role in position_rows}
    for role, row in position_rows.items():
        for at, (name, column) in enumerate(zip(names, columns, strict=True)):
            try:
                cell = pd.Series([row[column]], [row.name], dtype=object)
                positions[role][at] = read_degrees(cell, row[0], _AXES[role])[0]
            except SstnetError as error:
                by_name.setdefault(name, str(error))
    if by_name.keys() >= set(names):
        raise SstnetError(next(iter(by_name.values())))
    values = np.where(pd.Index(names).isin(by_name), np.nan, values)
    coords: dict = {"time": times, "station": names}
    coords |= {role: ("station", degrees) for role, degrees in positions.items()}
    attributes = {"units": stated[0] if shared else ""}
    dataset = xr.Dataset({variable or "value": (("time", "station"), values, attributes)}, coords)
    dataset = dataset.isel(station=~repeated)
    dataset.encoding["faults"] = by_name
    return dataset


def _long(
    table: Table, times: np.ndarray, columns: list[int], values: np.ndarray, lone_name: str
) -> xr.Dataset:
    """Build a dataset from a long table, which has a row for each time and station."""
    rows = _row_sites(table, lone_name)
    site, names = pd.factorize(rows["name"])
    step, distinct = pd.factorize(times, sort=True)
    if len(distinct) * len(names) * len(columns) > _MOST_VALUES:
        raise SstnetError(
            f"The table has {len(names):,} places and {len(distinct):,} times, as if its sites "
            "moved. Add a column named site that says which rows belong together."
        )
    _check_repeats(rows["name"], times, values, step * len(names) + site)
    fields = np.full((len(columns), len(distinct), len(names)), np.nan)
    for field, column in zip(fields, values.T, strict=True):
        present = ~np.isnan(column)
        field[step[present], site[present]] = column[present]
    places, drift = usual_places(rows, lambda at: f"Line {rows.index[at]}")
    table.notes.extend(drift)
    headings = [split_heading(table.header[index])[0] for index in columns]
    if len(set(headings)) < len(headings):
        raise SstnetError(
            f"Two columns have the same name: {', '.join(headings)}. Rename one, or name the "
            "column to read in source.variable."
        )
    dataset = xr.Dataset(
        {
            heading: (("time", "station"), field, {"units": table.units[index]})
            for heading, index, field in zip(headings, columns, fields, strict=True)
        },
        {"time": distinct, "station": list(names)}
        | {key: ("station", places[key].to_numpy()) for key in _AXES},
    )
    if table.column("name") is None and _is_lattice(places):
        return dataset.drop_vars("station").set_index(station=list(_AXES)).unstack("station")
    return dataset


def _row_sites(table: Table, lone_name: str) -> pd.DataFrame:
    """Each row's name, lat and lon."""
    rows = pd.DataFrame({"name": lone_name, "lat": np.nan, "lon": np.nan}, table.cells.index)
    found = {role: table.column(role) for role in _AXES}
    for role, column in found.items():
        if column is not None:
            rows[role] = read_position(table, column, _AXES[role])
    rows["lon"] = wrap(rows["lon"].to_numpy())
    if (name := table.column("name")) is not None:
        rows["name"], unknown = table.cells[name], table.cells[name] == ""
    elif any(column is not None for column in found.values()):
        unknown = rows["lat"].isna() | rows["lon"].isna()
        pairs = list(zip(rows["lat"].tolist(), rows["lon"].tolist(), strict=True))
        labels = {pair: position_name(*pair) for pair in set(pairs)}
        rows["name"] = [labels[pair] for pair in pairs]
    else:
        return rows
    if unknown.any():
        raise SstnetError(
            f"Line {unknown.idxmax()} does not say which site it belongs to. Give every row a "
            "name, or both lat and lon."
        )
    return rows


def _check_repeats(
    names: pd.Series, times: np.ndarray, values: np.ndarray, key: np.ndarray
) -> None:
    groups = pd.DataFrame(values).groupby(key)
    clash = ((groups.transform("max") - groups.transform("min")) > 0).any(axis=1).to_numpy()
    if clash.any():
        first, second = np.flatnonzero(key == key[clash.argmax()])[:2]
        raise SstnetError(
            f"Lines {names.index[first]} and {names.index[second]} give different values for "
            f"{names.iloc[first]!r} on {date_text(times[first])}. Remove one, or add a column "
            "named site that tells them apart."
        )


def _same_position_notes(dataset: xr.Dataset) -> list[str]:
    """Point out stations at one position, most often one name spelt in two ways."""
    if "station" not in dataset.dims:
        return []
    places = dataset[list(_AXES)].to_dataframe().dropna()
    return [
        f"The stations {' and '.join(map(repr, group.index))} have the same position."
        for _, group in places[places.duplicated(keep=False)].groupby(list(_AXES))
    ]


def _is_lattice(places: pd.DataFrame) -> bool:
    """Whether the positions fill more than half of an evenly spaced grid."""
    if places.isna().any(axis=None):
        return False
    axes = np.unique(places["lat"]), eastward(places["lon"])
    even = all(len(axis) > 1 and np.ptp(np.diff(axis)) < 1e-3 for axis in axes)
    return even and len(places) > len(axes[0]) * len(axes[1]) / 2
