"""Latitudes and longitudes from a table's text."""

import re

import numpy as np
import pandas as pd

from sstnet.errors import SstnetError, naming
from sstnet.settings.degrees import Axis, counts_backward, parse_degrees
from sstnet.sources.tables.text import Table
from sstnet.sources.tables.values import is_absent
from sstnet.sources.variables import squash

AXES: dict[str, Axis] = {"lat": "latitude", "lon": "longitude"}
_HEMISPHERES = {"latitude": {"n", "north", "s", "south"}, "longitude": {"e", "east", "w", "west"}}


def read_position(table: Table, column: int, axis: Axis) -> np.ndarray:
    """Read a column of degrees, taking the hemisphere from its heading, unit or another column."""
    headings = {squash(heading): heading for heading in table.header}
    for name, heading in headings.items():
        minutes = re.fullmatch(rf"({axis[:3]}(g|g?itude)?)min(ute)?s?", name)
        if minutes and f"{minutes[1]}max" not in headings:
            raise SstnetError(
                f"The column {heading!r} seems to hold minutes of {axis}. Give each {axis} in "
                "one column, as 12.5 or 12°30', and remove this one."
            )
    cells, heading, unit = table.cells[column], table.header[column], table.units[column]
    if (letters := hemisphere_column(table, column, axis)) is not None:
        cells = cells.mask(~is_absent(cells), cells + " " + table.cells[letters])
    return read_degrees(cells, heading if unit in heading else f"{heading} ({unit})", axis)


def hemisphere_column(table: Table, column: int, axis: Axis) -> int | None:
    """The column of N and S, or of E and W, that goes with a column of degrees."""
    for other, heading in enumerate(table.header):
        named = re.search(rf"hemi|^(ns|ew|we)$|^{axis[:3]}", squash(heading))
        if (named or other == column + 1) and table.roles[other] != "name":
            letters = {str(cell).lower() for cell in table.cells[other].unique()} - {""}
            if letters and letters <= _HEMISPHERES[axis]:
                return other
    return None


def read_degrees(cells: pd.Series, heading: str, axis: Axis) -> np.ndarray:
    """A column of latitudes or longitudes, with NaN where a cell is empty.

    Under a heading such as "lon (°W)", plain numbers count westward or southward.
    """
    backward = counts_backward(heading, axis)
    degrees = {}
    for line, text in cells[~is_absent(cells)].drop_duplicates().items():
        with naming(f"Line {line}"):
            degrees[text] = parse_degrees(text, axis)
        if backward and not re.search("[nsew]", text, re.I):
            if degrees[text] < 0:
                raise SstnetError(
                    f"Line {line} has {text} under {heading!r}, so its direction is unclear. "
                    f"Rename the column {axis}, with west and south negative."
                )
            degrees[text] *= -1
    return cells.map(degrees).to_numpy(float)
