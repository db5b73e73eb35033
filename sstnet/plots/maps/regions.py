"""Regions on a map: the frame that holds them, and their fills, borders and colours."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

import cartopy.crs as ccrs
import numpy as np
import shapely
from matplotlib.path import Path

from sstnet.errors import SstnetError
from sstnet.geo import eastward, placed, wrap
from sstnet.plots.maps.cells import to_the_coast
from sstnet.plots.maps.frame import GEOGRAPHIC, Frame, choose_frame, longitude_span
from sstnet.plots.maps.land import project_areas, project_lines, repeated
from sstnet.plots.style import PALETTES, page_width
from sstnet.plots.view import Graphs
from sstnet.settings.figures import FigureSettings

FILL_OPACITY = 0.16
_BELT_SPAN, _BELT_LATITUDE = 220, 35  # degrees: a belt is longer, and comes nearer the equator
_SEAMS, _AFRICA = np.arange(-75, 105, 5), 25  # meridians outside the Pacific, and the best of them
_OFF_THE_POLES = shapely.box(-180, -89.9, 180, 89.9)
_MOST_STRETCH, _TALLEST_BELT = 2.5, 0.7  # the second is a height over a width
_NEIGHBOURING = 3  # degrees; regions that come this close differ in colour


@dataclass(frozen=True)
class Patch:
    """A region, or the `subtracted` pole of a dipole. Its paths are in the frame's coordinates.

    A sea temperature's patch goes under the land. Other variables may have values on land.
    """

    site: int
    subtracted: bool
    under_land: bool
    colour: str
    fill: Path
    border: Path
    hatching: Path


def points_to_frame(
    graphs: Graphs, crs: ccrs.Projection = GEOGRAPHIC
) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitudes and latitudes of the sites, and of the outlines that `crs` shows."""
    rims = shapely.get_coordinates(shapely.segmentize(_extents(graphs), 5))
    rims = rims[np.isfinite(crs.transform_points(GEOGRAPHIC, *rims.T)).all(axis=1)]
    lon, lat = placed(*graphs.located())
    return np.r_[lon, rims[:, 0]], np.r_[lat, rims[:, 1]]


def frame_around(graphs: Graphs, settings: FigureSettings, snug: bool = False) -> Frame:
    """Frame the sites and the whole of their regions, without cutting a belt in the Pacific."""
    if graphs.regions and settings.extent is None:
        lon, lat = points_to_frame(graphs)
        belt = longitude_span(lon)[1] > _BELT_SPAN and np.abs(lat).min() < _BELT_LATITUDE
        centred = settings
        if belt and settings.central_longitude is None:
            centred = settings.changed(central_longitude=float(wrap(_seam(graphs) + 180)))
        with suppress(SstnetError):  # the chosen projection may hold the sites but not the outlines
            return choose_frame(lon, lat, centred, snug)
    lon, lat = placed(*graphs.located())
    if settings.projection != "auto" or settings.extent or not _in_close_columns(lon, lat):
        return choose_frame(lon, lat, settings, snug)
    frame = choose_frame(lon, lat, settings, snug=True)
    return replace(frame, stretch=2 * frame.stretch) if frame.boxed else frame


def stretched(frame: Frame, height: float, settings: FigureSettings) -> Frame:
    """Stretch an automatic map of a belt north to south, towards `height` points on a page."""
    if settings.projection != "auto" or not frame.boxed:
        return frame
    aspect = min(height / page_width(settings), _TALLEST_BELT)
    return replace(frame, stretch=np.clip(aspect / frame.aspect, 1, _MOST_STRETCH) * frame.stretch)


def _in_close_columns(lon: np.ndarray, lat: np.ndarray) -> bool:
    """Whether a belt's many sites are far closer north to south than east to west, like buoys."""
    across, up = np.diff(eastward(lon)), np.diff(np.unique(lat))
    belt = len(lon) > 20 and 0 < 4 * np.ptp(lat) < longitude_span(lon)[1]
    return belt and bool(np.median(across) > 3 * np.median(up))


def _extents(graphs: Graphs) -> np.ndarray:
    """Return each region as one shape, with both poles of a dipole."""
    return np.array([shapely.union_all(area.poles) for area in graphs.regions.values()], object)


def _seam(graphs: Graphs) -> float:
    """Return the meridian outside the Pacific that cuts the least of the regions."""
    meridians = shapely.linestrings([[(lon, -90), (lon, 90)] for lon in _SEAMS])
    cut = shapely.length(shapely.intersection(meridians[:, None], _extents(graphs))).sum(axis=1)
    return float(_SEAMS[np.argmin(cut + 0.3 * np.abs(_SEAMS - _AFRICA))])


def patches(graphs: Graphs, frame: Frame, width: float, settings: FigureSettings) -> list[Patch]:
    """Project the regions for a map `width` points wide, largest first so that none is hidden."""
    west, _, east, _ = frame.window
    step = 3.5 * (east - west) / width  # of the hatching, in degrees
    hues, found = PALETTES[settings.palette].regions, []
    tiles = {site: x.outline for site, x in graphs.regions.items() if x.is_found and x.is_sea}
    tiles = dict(zip(tiles, to_the_coast([*tiles.values()]), strict=True)) if tiles else {}
    for (site, area), number in zip(graphs.regions.items(), _colouring(graphs), strict=True):
        for index, pole in enumerate([tiles[site]] if site in tiles else area.poles):
            # Joining the parts at ±180° leaves a border there only where the region really ends.
            border = repeated(pole).boundary & _OFF_THE_POLES
            hatching = _hatching(pole, step) if index else shapely.LineString()
            lines = project_lines(frame, border), project_lines(frame, hatching)
            look = site, bool(index), area.is_sea, hues[number % len(hues)]
            found.append((pole.area, Patch(*look, project_areas(frame, pole), *lines)))
    return [patch for _, patch in sorted(found, key=lambda each: -each[0])]


def _colouring(graphs: Graphs) -> list[int]:
    """Number the regions greedily, so that those that overlap or are neighbours differ."""
    extents = _extents(graphs)
    numbers: list[int] = []
    for index, extent in enumerate(extents):
        near = shapely.distance(repeated(extent), extents[:index]) < _NEIGHBOURING
        taken = {numbers[other] for other in np.flatnonzero(near)}
        numbers.append(next(number for number in count() if number not in taken))
    return numbers


def _hatching(area: shapely.Geometry, step: float) -> shapely.Geometry:
    """Return diagonal lines across an area. Figures and the report's SVG can both draw these."""
    west, south, east, north = area.bounds
    starts = np.arange(west - (north - south), east, step)
    lines = [[(lon, south), (lon + north - south, north)] for lon in starts]
    return shapely.MultiLineString(lines) & area
