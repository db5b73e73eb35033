"""The areas of cells as a file declares them, which weigh a region's mean."""

import numpy as np
import xarray as xr

from sstnet.geo import unit_vectors
from sstnet.settings.degrees import Axis
from sstnet.sources import variables
from sstnet.sources.files.positions import STATIONS, in_degrees
from sstnet.sources.files.stations import GATHERED

CELL_AREA = "cell_area"  # a series' coordinate, in any unit
_NAMES = ("cellarea", "areacello", "areacella", "areacell", "tarea", "areat")


def declared_areas(
    dataset: xr.Dataset, name: str, layout: tuple[str, ...], dims: tuple, lat: np.ndarray
) -> xr.Variable | None:
    """Return the areas along a variable's spatial `dims`, still unread, or None if it has none.

    The cells of an unstructured grid may instead give their corners.
    """
    if None in dims:
        return None
    named = [key for key in dataset.variables if variables.squash(key) in _NAMES]
    for key in (*variables.area_measure(dataset[name]), *named):
        if key in dataset.variables and set(dataset.variables[key].dims) == set(dims):
            return dataset.variables[key].to_base_variable().transpose(*dims)
    if layout != STATIONS:
        return None
    if dataset.encoding.get(GATHERED):
        return xr.Variable(dims, np.cos(np.radians(lat)))
    north, east = (_corners(dataset, name, axis) for axis in ("latitude", "longitude"))
    if north is None or east is None:
        return None
    corners = unit_vectors(north, east)
    spokes = np.nan_to_num(corners - corners[:, :1])  # a cell may have fewer corners than others
    area = np.cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1)
    return xr.Variable(dims, np.linalg.norm(area, axis=-1) / 2)


def _corners(dataset: xr.Dataset, name: str, axis: Axis) -> np.ndarray | None:
    """Return the (cell, corner) bounds of a variable's latitude or longitude, in degrees."""
    for position in variables.find_positions(dataset, name, axis)[:1]:
        for key in variables.declared(position, "bounds"):
            if (
                key in dataset
                and dataset[key].dims[:-1] == position.dims
                and dataset[key].shape[-1] > 2
            ):
                return in_degrees(dataset[key].assign_attrs(position.attrs), axis)
    return None
