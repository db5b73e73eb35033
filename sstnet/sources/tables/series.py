"""Series from a table: long, with a row for each time and site, or wide, with a column each."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.geo import eastward, wrap
from sstnet.settings.files import FileSettings
from sstnet.sources.drift import name_by_position, usual_places
from sstnet.sources.tables.headers import EXPECTED
from sstnet.sources.tables.layouts import read_dated_table
from sstnet.sources.tables.positions import AXES, read_degrees, read_position
from sstnet.sources.tables.roles import as_text, column_role, split_heading
from sstnet.sources.tables.selection import Choices, check_repeats, select_rows, split_rows
from sstnet.sources.tables.text import Advice, Table
from sstnet.sources.tables.times import read_times
from sstnet.sources.tables.values import USUAL_FILL_VALUES, number_columns, read_numbers
from sstnet.sources.tables.workbooks import is_workbook
from sstnet.sources.units import temperature_scale
from sstnet.sources.variables import is_sst_name, squash

_OWN_DIMENSIONS = ("time", "station", "lat", "lon")  # source.select chooses along these later
_NDBC_YEAR = r"(?<=^\w{5})h\d{4}$"  # 46042h2007 is one year of the station 46042
_MOST_VALUES = 10**8


def read_series_table(path: Path, settings: FileSettings) -> list[xr.Dataset]:
    """Read a file's table, and return its series as `table_series` does, once for each member."""
    wanted = [settings.variable] if settings.variable else []
    choices = dict(settings.select or {})
    sheet = choices.pop("sheet", None) if is_workbook(path) else None
    name = None if sheet is None else str(sheet).removesuffix(".0")
    table = read_dated_table(path, settings.encoding, Advice(), wanted, name)
    parts = split_rows(table, settings.members) if settings.members else [(table, {})]
    applied = () if sheet is None else ("sheet",)
    return [table_series(part, settings, applied).assign_attrs(labels) for part, labels in parts]


def table_series(table: Table, settings: FileSettings, applied: Sequence[str] = ()) -> xr.Dataset:
    """A table's series as (time, station) variables, or as a grid where its positions form one.

    Each column that `settings.select` names becomes a dimension of length one, as does each of its
    keys that was `applied` in reading the table.
    """
    variable, path = settings.variable, table.path
    table, position_rows = _take_position_rows(table)
    choices = {k: v for k, v in (settings.select or {}).items() if k not in _OWN_DIMENSIONS}
    table, selected = select_rows(table, {k: v for k, v in choices.items() if k not in applied})
    times, described = read_times(table, settings.date_order)
    places, notes = table.columns("name", "lat", "lon"), table.notes
    described += places + selected
    if not (numeric := number_columns(table, described)):
        raise SstnetError(f"No column holds numbers. {EXPECTED}")
    columns, asked = numeric, [c for c in numeric if _is_asked(table.header[c], variable)]
    has_units = any(table.units[column] for column in columns)
    if table.nameless:
        table.note_left_out(numeric[:-1], "not months")
        asked = numeric = [len(table.header) - 1]
        table = _renamed(table, {asked[0]: variable or "value"})
    elif table.sites_only:
        columns, asked = [c for c in numeric if table.header[c] == variable] or numeric, []
    elif not places and (sites := _bracketed_sites(table, asked)):
        variable = variable or split_heading(table.header[asked[0]])[0]
        table.note_left_out([c for c in columns if c not in asked], f"not {variable}")
        table, columns, asked = _renamed(table, sites), asked, []
    elif variable and not (places or asked or is_sst_name(variable)):
        read = "each" if columns[1:] else repr(table.header[columns[0]])
        notes.append(
            f"No column of {path.name} is named {variable!r}, so {read} was read as a site."
        )
    elif table.in_memory and asked and len(columns) > 1 and not (variable or places or has_units):
        notes.append(
            f"Each column of {path.name} was read as a site. To read {table.header[asked[0]]!r} "
            "alone, name it in source.variable."
        )
        asked = []
    if places or (asked and not position_rows):
        columns = asked or columns
        table.note_left_out([c for c in numeric if c not in columns], "not the variable in use")
        values, faults = _values(table, columns, settings)
        if faults and (asked or len(faults) == len(columns)):
            raise SstnetError(next(iter(faults.values())))
        notes += [f"A column of {path.name} was left out. {fault}" for fault in faults.values()]
        dataset = _long(table, times, columns, values, choices)
    else:
        texts = sorted(set(table.cells) - {*numeric, *described, *table.columns("row")})
        table.note_left_out(texts, "not numbers")
        table.note_left_out(others := _other_quantities(columns, table.units), "not temperatures")
        columns = [column for column in columns if column not in others]
        values, faults = _values(table, columns, settings)
        check_repeats(table, times, columns, values, None, choices)
        dataset = _wide(table, times, columns, values, faults, position_rows, variable)
        notes += [
            f"The column {name!r} of {path.name} cannot be used. {fault}"
            for name, fault in dataset.encoding["faults"].items()
        ]
    chosen = dataset.expand_dims({key: [choice] for key, choice in choices.items()})
    chosen.encoding = dataset.encoding | {"notes": notes}
    return chosen


def _renamed(table: Table, headings: dict[int, str]) -> Table:
    """Return a table with new headings. A new heading that stood in brackets is no unit."""
    header = [headings.get(column, heading) for column, heading in enumerate(table.header)]
    units = ["" if unit == headings.get(c) else unit for c, unit in enumerate(table.units)]
    return replace(table, header=header, units=units)


def _bracketed_sites(table: Table, columns: list[int]) -> dict[int, str]:
    """Map columns such as "SST (Hilo)" and "SST (Nauru)" to the site names in their brackets."""
    sites = {index: split_heading(table.header[index])[1] for index in columns}
    named = all(site and not temperature_scale(site) for site in sites.values())
    return sites if named and len(sites) > 1 else {}


def _other_quantities(columns: list[int], units: list[str]) -> list[int]:
    """Return the columns that state units other than a temperature's, if any column states one."""
    others = [index for index in columns if not temperature_scale(units[index])]
    return [index for index in others if units[index]] if len(others) < len(columns) else []


def _is_asked(heading: str, variable: str | None) -> bool:
    name = split_heading(heading)[0]
    if variable is None or is_sst_name(variable):
        return is_sst_name(name)
    return squash(name) == squash(split_heading(variable)[0])


def _take_position_rows(table: Table) -> tuple[Table, dict[str, pd.Series]]:
    """Split off the rows headed "lat" and "lon", which give the positions in a wide table."""
    rows = {
        str(role): as_text(table.cells.loc[line])
        for line, text in as_text(table.cells[0].iloc[:2]).items()
        if (role := column_role(text)) in AXES
    }
    if len(rows) < 2 or len(table.cells) < 3:
        return table, {}
    return replace(table, cells=table.cells.iloc[2:]), rows


def _values(
    table: Table, columns: list[int], settings: FileSettings
) -> tuple[np.ndarray, dict[int, str]]:
    values, faults = read_numbers(table, columns, settings.decimal)
    table.notes.extend(
        f"source.missing lists {code:g}, which matches no value in a table."
        for code in settings.missing
        if code not in table.codes and not np.isclose(values, code, 1e-6, 0, equal_nan=True).any()
    )
    single = np.array(USUAL_FILL_VALUES if "float32" in list(table.cells.dtypes) else [], "f4")
    fill = np.isin(values, np.union1d(USUAL_FILL_VALUES, single))
    if fill.any() and not (settings.missing or table.declares_codes):
        table.notes.append(
            f"{fill.sum():,} cells that hold {values[fill][0]:g} or the like were read as missing."
        )
        values = np.where(fill, np.nan, values)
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
    shared = len(kinds) == 1 and not table.sites_only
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
                positions[role][at] = read_degrees(cell, row[0], AXES[role])[0]
            except SstnetError as error:
                by_name.setdefault(name, str(error))
    if by_name.keys() >= set(names):
        raise SstnetError(next(iter(by_name.values())))
    if by_name:
        values = np.where(pd.Index(names).isin(by_name), np.nan, values)
    coords: dict = {"time": times, "station": names}
    coords |= {role: ("station", degrees) for role, degrees in positions.items()}
    attributes = {"units": stated[0] if shared else ""}
    dataset = xr.Dataset({variable or "value": (("time", "station"), values, attributes)}, coords)
    dataset = dataset.isel(station=~repeated) if repeated.any() else dataset
    dataset.encoding["faults"] = by_name
    return dataset


def _long(
    table: Table, times: np.ndarray, columns: list[int], values: np.ndarray, choices: Choices
) -> xr.Dataset:
    """Build a dataset from a long table, which has a row for each time and station."""
    rows = _row_sites(table, times)
    site, names = pd.factorize(rows["name"])
    step, distinct = pd.factorize(times, sort=True)
    if len(distinct) * len(names) * len(columns) > _MOST_VALUES:
        raise SstnetError(
            f"The table has {len(names):,} places and {len(distinct):,} times, as if its sites "
            "moved. Add a column named site that says which rows belong together."
        )
    check_repeats(table, times, columns, values, rows["name"], choices)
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
        | {key: ("station", places[key].to_numpy()) for key in AXES if table.columns(*AXES)},
    )
    if table.column("name") is None and _is_lattice(places):
        return dataset.drop_vars("station").set_index(station=list(AXES)).unstack("station")
    spelt = places.index.str.normalize("NFKC").str.casefold().str.rstrip(".")
    twins = {"position": places[places.duplicated(keep=False)].groupby(list(AXES))}
    twins["name, spelt differently"] = places.groupby(spelt.where(spelt.duplicated(keep=False)))
    table.notes.extend(
        f"The stations {' and '.join(map(repr, group.index))} have the same {what}."
        for what, groups in twins.items()
        for _, group in groups
    )
    return dataset


def _row_sites(table: Table, times: np.ndarray) -> pd.DataFrame:
    """Each row's name, lat and lon."""
    lone_name = table.label or re.sub(_NDBC_YEAR, "", table.path.stem)
    rows = pd.DataFrame({"name": lone_name, "lat": np.nan, "lon": np.nan}, table.cells.index)
    found = {role: table.column(role) for role in AXES}
    for role, column in found.items():
        if column is not None:
            rows[role] = read_position(table, column, AXES[role])
    rows["lon"] = wrap(rows["lon"].to_numpy())
    if (name := table.column("name")) is not None:
        rows["name"], unknown = table.cells[name], table.cells[name] == ""
    elif any(column is not None for column in found.values()):
        unknown = rows["lat"].isna() | rows["lon"].isna()
    else:
        return rows
    if unknown.any():
        raise SstnetError(
            f"Line {unknown.idxmax()} does not say which site it belongs to. Give every row a "
            "name, or both lat and lon."
        )
    if name is None:
        rows["name"] = name_by_position(
            rows["lat"].to_numpy(), rows["lon"].to_numpy(), times, table.notes
        )
    return rows


def _is_lattice(places: pd.DataFrame) -> bool:
    """Whether the positions fill more than half of an evenly spaced grid."""
    if places.isna().any(axis=None):
        return False
    axes = np.unique(places["lat"]), eastward(places["lon"])
    even = all(len(axis) > 1 and np.ptp(np.diff(axis)) < 1e-3 for axis in axes)
    return even and len(places) > len(axes[0]) * len(axes[1]) / 2
