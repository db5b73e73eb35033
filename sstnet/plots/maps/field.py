"""The field behind a map: the data's mean, or their variability."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from scipy.spatial import KDTree

from sstnet.errors import SstnetError
from sstnet.geo import unit_vectors, wrap
from sstnet.plots.maps.frame import Frame
from sstnet.plots.maps.land import coastal_gaps
from sstnet.plots.scales import sequential_scale
from sstnet.plots.style import PALETTES
from sstnet.plots.view import with_units
from sstnet.settings.figures import FigureSettings

_VARIABLES = {"mean": "field_mean", "variability": "field_sd"}
_TITLES = {"mean": "Mean {}", "variability": "Standard deviation of {}, cycle included"}
_PIXELS = 700  # across a map
_SHADES = (0.04, 0.35)  # of the colour scale, so that edges stand out against all of it


@dataclass(frozen=True)
class Field:
    """An image (row, column) that fills a frame's bounds from the bottom, and its colour scale."""

    image: np.ndarray
    colours: ScalarMappable
    title: str
    over_land: bool = False


def background(cube: xr.Dataset | None, frame: Frame, settings: FigureSettings) -> Field | None:
    """The background that the settings ask for. Each pixel takes its own cell's value."""
    if settings.background == "none":
        return None
    name = _VARIABLES[settings.background]
    if not isinstance(cube, xr.Dataset) or name not in cube:
        raise SstnetError(
            f'figures.background = "{settings.background}" needs the cube\'s {name}, which only '
            'a cube built from gridded data has. Pass such a cube, or set the background to "none".'
        )
    field = cube[name].transpose("field_lat", "field_lon")
    cells = pixel_cells(field.rename(field_lat="lat", field_lon="lon"), frame)
    values = field.values.copy()
    gaps, nearest = coastal_gaps(
        np.isfinite(values), field.field_lon.values, field.field_lat.values
    )
    values[gaps] = values[nearest]
    image = np.where(cells >= 0, values.ravel()[cells], np.nan)
    if np.isnan(image).all():
        raise SstnetError(
            f"The cube's {name} has no value on this map. Widen figures.extent, or set "
            'figures.background to "none".'
        )
    colormap = PALETTES[settings.palette].colormap(settings.background, *_SHADES)
    colours = sequential_scale(np.unique(image)[:, None], colormap)
    quantity = str(cube["curves"].attrs.get("long_name", "")).lower()
    quantity = "SST" if "sea surface temperature" in quantity.replace("_", " ") else quantity
    title = _TITLES[settings.background].format(quantity or "value")
    return Field(image, colours, with_units(title, field.attrs.get("units")))


def pixel_cells(grid: xr.DataArray | xr.Dataset, frame: Frame) -> np.ndarray:
    """Return the `cells_at` the (row, column) pixels of an image that fills a frame's bounds."""
    left, bottom, right, top = frame.bounds
    rows = max(round(_PIXELS * frame.aspect), 2)
    x = left + (right - left) * (np.arange(_PIXELS) + 0.5) / _PIXELS
    y = bottom + (top - bottom) * (np.arange(rows) + 0.5) / rows
    return cells_at(grid, *frame.locate(*np.meshgrid(x, y)))


def cells_at(grid: xr.DataArray | xr.Dataset, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Return the number of the cell that holds each position, counted row by row; or -1."""
    lon, lat = (np.where(np.isfinite(degrees), degrees, np.nan) for degrees in (lon, lat))
    if grid["lat"].ndim == 1:
        row, column = _nearest(grid["lat"].values, lat), _nearest(grid["lon"].values, lon)
        return np.where((row >= 0) & (column >= 0), row * grid["lon"].size + column, -1)
    centres = unit_vectors(grid["lat"].values, grid["lon"].values)
    # A curvilinear cell reaches as far as its corners, by its nearer neighbour along each axis.
    steps = (np.diff(centres, axis=x, prepend=np.nan, append=np.nan) for x in (0, 1))
    lengths = [np.linalg.norm(step, axis=2) for step in steps]
    sides = [
        np.fmin(np.delete(x, 0, axis), np.delete(x, -1, axis)) for axis, x in enumerate(lengths)
    ]
    reach = 0.6 * np.hypot(*sides).ravel()
    known, cells = np.flatnonzero(reach > 0), np.full(lon.shape, -1)
    seen = np.isfinite(lon + lat)
    tree, points = KDTree(centres.reshape(-1, 3)[known]), unit_vectors(lat[seen], lon[seen])
    distance, nearest = tree.query(points, distance_upper_bound=np.nanmax(reach))
    nearest = known[nearest.clip(None, len(known) - 1)]
    cells[seen] = np.where(distance <= reach[nearest], nearest, -1)
    return cells


def _nearest(centres: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The cell that holds each angle, or -1. Angles are compared round the circle."""
    order = np.argsort(wrap(centres))
    ring = np.concatenate([wrap(centres)[order] + turn for turn in (-360, 0, 360)])
    nearest = np.searchsorted((ring[1:] + ring[:-1]) / 2, wrap(wanted))
    gaps = np.sort(np.diff(ring[: len(centres) + 1]))
    # The widest gap is the part of the circle that a regional grid leaves out, so the second widest
    # gives the size of a cell.
    reach = 0.501 * (gaps[-2] if len(gaps) > 1 else 1)
    return np.where(np.abs(ring[nearest] - wrap(wanted)) <= reach, order[nearest % len(order)], -1)
