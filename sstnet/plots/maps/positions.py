"""Where markers stand: in the sea, clear of each other, or in a margin if they have no position."""

from functools import lru_cache

import numpy as np
import shapely
from shapely.ops import nearest_points, polylabel

from sstnet.geo import wrap
from sstnet.plots.maps.frame import Frame
from sstnet.plots.maps.labels import LONGEST_NAME, Label, beside
from sstnet.plots.maps.land import on_land, repeated, without_land
from sstnet.plots.names import shorten
from sstnet.plots.style import text_width
from sstnet.plots.view import Graphs
from sstnet.settings.figures import FigureSettings

_OFFSHORE = 2.5  # degrees from the coast that a moved marker keeps, if its sea is wide enough
_TOUCHING, _APART = 6, 12  # points between markers: too few, and enough to show an edge
_AROUND = np.outer([1, 1.5, 2, 3], np.exp(2j * np.pi * np.arange(12) / 12)).ravel()
_MARGIN_GAP = 9  # points beneath each row of the margin's markers
_MARGIN_SLOT = 36  # points between those markers, if there is room
_MARGIN_TITLE = "No position:"


def at_sea(graphs: Graphs) -> tuple[np.ndarray, np.ndarray]:
    """Return longitudes and latitudes, with each sea temperature in the main sea of its outline."""
    lon, lat = np.array(graphs.located())
    for site, area in graphs.areas.items():
        if area.is_sea:
            lon[site], lat[site] = _in_main_sea(area.outline, lon[site], lat[site])
    return lon, lat


@lru_cache(maxsize=20_000)  # a page is planned at several widths
def _in_main_sea(outline: shapely.Geometry, lon: float, lat: float) -> tuple[float, float]:
    """Keep a position that is in the outline's largest stretch of sea, or move it well inside."""
    whole = repeated(without_land(outline)) & shapely.box(lon - 180, -90, lon + 180, 90)
    sea = max(shapely.get_parts(whole), key=shapely.area, default=whole)
    is_sliver = sea.area <= 1e-3 * sea.length  # a section has no interior to move the mark to
    if is_sliver or shapely.intersects_xy(sea, lon, lat):
        return lon, lat
    widest = polylabel(sea, np.sqrt(sea.area) / 50)
    offshore = sea.buffer(-min(0.8 * sea.boundary.distance(widest), _OFFSHORE)) | widest
    nearest = nearest_points(offshore, shapely.Point(lon, lat))[0]
    return float(wrap(nearest.x)), nearest.y


def parted(sites: np.ndarray, regions: list[int], frame: Frame, width: float) -> np.ndarray:
    """Move each marker that hides an earlier one to a free place nearby, at sea if there is one.

    A region's marker moves if it touches another. Any other marker shows an exact position, so it
    moves only if it shares that position. `sites` (n, 2) and `width` are in points.
    """
    outline = frame.paper_outline(width)
    places = sites.copy().view(complex)[:, 0]
    shown = np.flatnonzero(shapely.intersects_xy(outline, *sites.T))
    shown = shown[np.argsort(np.isin(shown, regions), kind="stable")]
    for count, site in enumerate(shown):
        nearest = np.abs(places[shown[:count]] - places[site]).min(initial=np.inf)
        if nearest < (_TOUCHING if site in regions else 1e-3):
            options = places[site] + _APART * _AROUND
            room = np.abs(options[:, None] - places[shown]).min(axis=1).round(3).clip(max=_APART)
            paper = np.column_stack([options.real, options.imag])
            lon, lat = np.nan_to_num(frame.locate(*frame.from_paper(paper, width).T), posinf=0)
            room[on_land(lat, lon)] *= 0.6
            room[~shapely.contains_xy(outline, *paper.T)] = 0
            places[site] = options[room.argmax()]
    return np.column_stack([places.real, places.imag])


def in_margin(
    names: list[str], width: float, bottom: float, settings: FigureSettings
) -> tuple[np.ndarray, list[Label]]:
    """Return the (n, 2) places and the labels of sites in rows above the height `bottom`."""
    size, up = settings.font_size, np.array([0, 1])
    indent = text_width(_MARGIN_TITLE, settings)
    texts = [
        shorten(name, min(LONGEST_NAME * size, width - indent), settings, names) for name in names
    ]
    widest = max(text_width(text, settings) for text in texts) + size
    rows = int(np.ceil(len(names) / max((width - indent) // widest, 1)))
    columns = np.ceil(len(names) / rows)
    slot = min((width - indent) / columns, max(widest, _MARGIN_SLOT))
    left = (width + indent - columns * slot) / 2
    row, column = np.divmod(np.arange(len(names)), columns)
    rises = _MARGIN_GAP + (row.max() - row) * (_MARGIN_GAP + size + 5)
    places = np.column_stack([left + slot * (column + 0.5), bottom + rises])
    labels = [
        beside(text, place, up, 5, settings, inside=True)
        for text, place in zip(texts, places, strict=True)
    ]
    return places, [*labels, Label(_MARGIN_TITLE, left - indent / 2, labels[0].y, indent, size)]
