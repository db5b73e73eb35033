"""A list of sites from a CSV file."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sstnet.errors import SstnetError, naming
from sstnet.settings.places import Point
from sstnet.sources.tables.positions import hemisphere_column, read_position
from sstnet.sources.tables.roles import column_role
from sstnet.sources.tables.text import Advice, Rows, Table, as_table, read_sheet
from sstnet.sources.tables.values import looks_numeric

_EXPECTED = "A site list needs a row that names its columns: lat and lon, and optionally name."
_UNITS = re.compile(r"[(\[][^0-9]*[)\]]|(deg|°)[^0-9]*|-", re.IGNORECASE)  # in a row of their own


class SiteTable(NamedTuple):
    """The sites of a list, the columns that could also identify them (such as codes), and notes."""

    points: list[Point]
    other_names: list[tuple[str, ...]]
    notes: list[str]


def read_site_table(path: Path, encoding: str | None = None) -> SiteTable:
    """Read a table with columns for latitude, longitude and name."""
    with naming(path):
        table = _read(path, encoding)
        points = _points(table)
    rows = table.cells.iloc[len(table.cells) - len(points) :]  # without a row of units
    others = [tuple(rows[c]) for c in rows if rows[c].is_unique and (rows[c] != "").all()]
    return SiteTable(points, others, table.notes)


def is_site_table(path: Path, encoding: str | None) -> bool:
    """Whether a file is a list of places, with nothing in it about time."""
    try:
        table = _read(path, encoding)
    except SstnetError:
        return False
    roles = set(map(column_role, table.header)) - {None}
    return {"lat", "lon"} <= roles <= {"name", "lat", "lon"} and len(table.header) <= len(roles) + 1


def _read(path: Path, encoding: str | None) -> Table:
    return as_table(read_sheet(path, encoding, [_find_header], _EXPECTED, Advice()), Advice())


def _find_header(rows: Rows, separator: str) -> tuple[int, list[str]] | None:
    """Return the first row that has headings of positions, or stands over names alone."""
    for (line, row), below in zip(rows.items(), [*list(rows.values())[1:], []], strict=False):
        roles = set(map(column_role, row))
        one_column = len(below) <= 1 and not any(mark in "".join(below) for mark in ",;|")
        if {"lat", "lon"} <= roles or (roles == {"name"} and one_column):
            return line, row
    return None


def _points(table: Table) -> list[Point]:
    cells = table.cells
    name, north, east = (table.column(role) for role in ("name", "lat", "lon"))
    if north is None or east is None:
        return [Point(name=text) for text in cells[name] if text]
    first, body = cells.iloc[0], table
    if all(_UNITS.fullmatch(text) for text in first if text) or first[north].startswith("deg"):
        cells = cells.iloc[1:]
        body = replace(table, cells=cells, units=first.tolist())
    if name is None:
        taken = {north, hemisphere_column(body, north, "latitude")}
        taken |= {east, hemisphere_column(body, east, "longitude")}
        texts = (c for c in cells if c not in taken and not looks_numeric(cells[c]))
        name = next(texts, None)
    lat = read_position(body, north, "latitude")
    lon = read_position(body, east, "longitude")
    if (incomplete := np.isnan(lat + lon)).any() or cells.empty:
        line = table.cells.index[0] if cells.empty else cells.index[incomplete.argmax()]
        raise SstnetError(f"Line {line} lacks a latitude or a longitude. Complete or remove it.")
    names = [""] * len(cells) if name is None else cells[name]
    return [
        Point(name=text or None, lat=y, lon=x)
        for text, y, x in zip(names, lat.tolist(), lon.tolist(), strict=True)
    ]
