"""Climate indices from a table: a column of dates, and a column for each index."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError, naming
from sstnet.settings.cube import IndexTable
from sstnet.settings.files import is_web_address
from sstnet.sources.download.web_files import WebFile, local_file
from sstnet.sources.tables.headers import EXPECTED
from sstnet.sources.tables.layouts import read_dated_table
from sstnet.sources.tables.roles import split_heading
from sstnet.sources.tables.text import Advice, Table
from sstnet.sources.tables.times import read_times
from sstnet.sources.tables.values import looks_numeric, number_columns, read_numbers
from sstnet.sources.times import date_text


def read_indices(settings: IndexTable) -> xr.DataArray:
    """The table as (time, index), in order of time, with each row's `line` and any `notes`.

    Empty cells are NaN, and so are the codes for missing values that the file declares or that
    belong to its layout. Other numbers are as written.
    """
    path = settings.file if "://" in settings.file else Path(settings.file).expanduser()
    if not (is_web_address(settings.file) or Path(path).is_file()):
        raise SstnetError(
            f"cube.remove names {path}, and there is no such file. Give the path or the https "
            "address of a table of indices, or a box such as "
            "{ south = -5, north = 5, west = -170, east = -120 }."
        )
    with naming("cube.remove"):
        file = local_file(settings.file, settings.sha256)
    with naming(f"cube.remove, {path}"):
        indices = _read(file, settings)
    age = WebFile(settings.file, settings.sha256).age() if is_web_address(settings.file) else ""
    return indices.assign_attrs(copies=age)


def _read(path: Path, settings: IndexTable) -> xr.DataArray:
    table = read_dated_table(path, settings.encoding, Advice(path.name), settings.columns or ())
    times, time_columns = read_times(table, settings.date_order)
    numeric = number_columns(table, time_columns)
    if table.nameless and not settings.columns:
        table.note_left_out(numeric[:-1], "not months")
        columns = [len(table.header) - 1]
    elif settings.columns is not None:
        columns = [_find(table, numeric, heading) for heading in settings.columns]
    else:
        others = [i for i in table.cells if i not in numeric + time_columns + table.columns("row")]
        # A column with some numbers, and the rest written as "(0.5)", is an index with a fault.
        faulty = [i for i in others if _is_partly_numbers(table.cells[i])]
        if not (columns := numeric + faulty):
            raise SstnetError(f"No named column holds numbers, other than row numbers. {EXPECTED}")
        table.note_left_out(others, "not indices")
    values, faults = read_numbers(table, columns, settings.decimal)
    if faults:
        raise SstnetError(next(iter(faults.values())))
    _check_repeats(times, values, table.cells.index)
    names = [path.stem if table.nameless else table.header[index] for index in columns]
    rows = np.unique(times, return_index=True)[1]
    coords = {"time": times, "index": names, "line": ("time", table.cells.index.to_numpy())}
    return xr.DataArray(values, coords, ("time", "index"), attrs={"notes": table.notes})[rows]


def _is_partly_numbers(cells: pd.Series) -> bool:
    """Whether a column is mostly text, but over a tenth of its entries are plain numbers."""
    return not looks_numeric(cells) and cells.str.fullmatch(r"[-+−]?\d+([.,]\d+)?").mean() > 0.1


def _find(table: Table, numeric: list[int], heading: str) -> int:
    found = [i for i in numeric if heading in (table.header[i], split_heading(table.header[i])[0])]
    if len(found) > 1:
        raise SstnetError(f"{len(found)} columns are named {heading!r}. Rename the one to use.")
    if not found:
        raise SstnetError(
            f"No column of numbers is named {heading!r}. Choose columns from: "
            f"{', '.join(table.header[index] for index in numeric)}."
        )
    return found[0]


def _check_repeats(times: np.ndarray, values: np.ndarray, lines: pd.Index) -> None:
    distinct = np.flatnonzero(~pd.DataFrame(values).assign(time=times).duplicated())
    if (again := distinct[pd.Index(times[distinct]).duplicated()]).size:
        first = int((times == times[again[0]]).argmax())
        raise SstnetError(
            f"Lines {lines[first]} and {lines[again[0]]} give different values for "
            f"{date_text(times[first])}. Keep one row for each date, and give each index a column "
            "of its own."
        )
