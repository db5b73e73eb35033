"""The field behind a map: the data's mean, or their variability."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable

from sstnet.errors import SstnetError
from sstnet.geo import wrap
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
    left, bottom, right, top = frame.bounds
    rows = max(round(_PIXELS * frame.aspect), 2)
    lon, lat = frame.locate(
        *np.meshgrid(
            left + (right - left) * (np.arange(_PIXELS) + 0.5) / _PIXELS,
            bottom + (top - bottom) * (np.arange(rows) + 0.5) / rows,
        )
    )
    lon, lat = (np.where(np.isfinite(degrees), degrees, np.nan) for degrees in (lon, lat))
    row = _nearest(field["field_lat"].values, lat)
    column = _nearest(field["field_lon"].values, lon)
    values = field.values.copy()
    gaps, nearest = coastal_gaps(
        np.isfinite(values), field.field_lon.values, field.field_lat.values
    )
    values[gaps] = values[nearest]
    image = np.where((row >= 0) & (column >= 0), values[row, column], np.nan)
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
