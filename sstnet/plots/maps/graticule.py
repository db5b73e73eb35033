"""Meridians and parallels at round values, as many as their labels leave room for.

Cartopy's gridlines need its own axes, whereas these also serve plain axes and the report's SVG map,
and give the labels' sizes before the page is laid out. Left to choose its own steps, Cartopy draws
a single meridian on the sample's map, and on polar maps it puts labels over sites.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from sstnet.geo import wrap
from sstnet.plots.maps.frame import Frame
from sstnet.plots.maps.labels import Label, beside
from sstnet.plots.style import text_width
from sstnet.settings.figures import FigureSettings

_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 90)
_GAP = 2.5  # points between the outline and a label


@dataclass(frozen=True)
class Graticule:
    """Lines (n, 2) and labels, in points from the map's lower left."""

    lines: list[np.ndarray]
    labels: list[Label]


def degrees_label(value: float, hemispheres: str) -> str:
    """Format an angle as "150°W" or "0°". `hemispheres` is "EW" or "NS"."""
    value = round(float(wrap(value)), 6)
    suffix = "" if abs(value) in (0, 180) else hemispheres[value < 0]
    return f"{abs(value):g}°{suffix}"


def graticule(frame: Frame, width: float, sites: np.ndarray, settings: FigureSettings) -> Graticule:
    """The graticule of a map `width` points wide. Labels inside it avoid `sites` (n, 2)."""
    west, south, east, north = frame.window
    outline = frame.paper_outline(width)
    around_pole = east - west == 360 and not frame.has_seam and not frame.boxed

    def trace(lon: np.ndarray | float, lat: np.ndarray | float) -> list[np.ndarray]:
        degrees = np.column_stack(np.broadcast_arrays(lon, lat))
        points = frame.to_paper(frame.project_from_centre(degrees), width)
        points = points[np.isfinite(points).all(axis=1)]
        if len(points) < 2:
            return []
        inside = shapely.LineString(points).intersection(outline.buffer(0.01))
        return [np.array(part.coords) for part in shapely.get_parts(inside) if part.length > 1]

    lines: list[np.ndarray] = []
    labels: list[Label] = []
    beyond = 0.02 * max(east - west, north - south)
    along_meridian = np.linspace(max(south - beyond, -90), min(north + beyond, 90), 91)
    along_parallel = np.linspace(west - beyond, east + beyond, 181)
    room = text_width("170°W", settings) + 1.5 * settings.font_size
    length, degrees = (outline.length / 2, 360.0) if around_pole else _bottom(frame, width)
    step = _round_step(degrees, min(length / room, 12))
    short = 1e-3 if east - west == 360 else 0  # the two sides of a world map are one meridian
    meridians = _multiples(step, frame.centre + west, frame.centre + east - short)
    for lon in meridians:
        pieces = trace(lon - frame.centre, along_meridian)
        lines += pieces
        text = degrees_label(lon, "EW")
        labels += _rim_labels(text, pieces, outline, None if around_pole else 1, settings)
    most = width * frame.aspect / (3 * settings.font_size) / (2.4 if around_pole else 1)
    step, inner = _round_step(north - south, min(most, 7)), []
    for lat in _multiples(step, max(south, -89.9), min(north, 89.9)):
        pieces = trace(along_parallel, lat)
        lines += pieces
        text = degrees_label(lat, "NS")
        on_rim = [] if around_pole else _rim_labels(text, pieces, outline, 0, settings)
        labels += on_rim
        if pieces and not on_rim and not frame.has_seam:
            inner.append((text, lat))
    labels += _inner_labels(frame, width, inner, meridians, sites, settings)

    kept: list[Label] = []
    for label in labels:
        if not any(label.box.distance(other.box) < 1.5 for other in kept):
            kept.append(label)
    return Graticule(lines, kept)


def _bottom(frame: Frame, width: float) -> tuple[float, float]:
    """Return the length of the map's bottom side, in points and in degrees of longitude."""
    points = shapely.get_coordinates(shapely.segmentize(frame.paper_outline(width), 5))
    points = points[points[:, 1] < 0.5]
    lon = frame.locate(*frame.from_paper(points[points[:, 0].argsort()], width).T)[0]
    degrees = np.ptp(np.unwrap(lon, period=360))
    if degrees > 0 and np.ptp(points[:, 0]) > width / 4:
        return float(np.ptp(points[:, 0])), float(degrees)
    return width, frame.window[2] - frame.window[0]


def _round_step(degrees: float, most: float) -> float:
    """The smallest round step that divides a range into `most` parts or fewer."""
    return next((step for step in _STEPS if degrees / step <= max(most, 2.5)), 120)


def _multiples(step: float, low: float, high: float) -> np.ndarray:
    return step * np.arange(np.ceil(low / step - 1e-6), np.floor(high / step + 1e-6) + 1)


def _rim_labels(
    text: str,
    pieces: list[np.ndarray],
    outline: shapely.Polygon,
    axis: int | None,
    settings: FigureSettings,
) -> list[Label]:
    """Label a line where it leaves by the left (axis 0), by the bottom (1), or anywhere (None)."""
    middle = np.array(outline.centroid.coords[0])
    ends = [end for piece in pieces for end in (piece[0], piece[-1])]
    for end in sorted(ends, key=lambda end: end[axis or 0]):
        if outline.exterior.distance(shapely.Point(end)) > 0.1:
            continue
        outward = end - middle if axis is None else -np.eye(2)[axis]
        if axis is not None and outline.intersects(shapely.Point(end + 0.5 * outward)):
            continue
        if axis == 1 and end[1] > 0.5:
            continue
        for gap in _GAP * np.arange(1, 6):  # a slanting outline needs a wider gap
            label = beside(text, end, outward / np.linalg.norm(outward), gap, settings)
            if label.box.distance(outline) > 1:
                overhangs = axis == 1 and label.box.bounds[2] > outline.bounds[2] + 3
                return [] if overhangs else [label]
    return []


def _inner_labels(
    frame: Frame,
    width: float,
    parallels: list[tuple[str, float]],
    meridians: np.ndarray,
    sites: np.ndarray,
    settings: FigureSettings,
) -> list[Label]:
    """Label parallels that never reach the outline, along the meridian farthest from the sites."""
    if not parallels or not len(meridians):
        return []
    outline, site_points = frame.paper_outline(width), shapely.MultiPoint(sites)
    options = []
    for lon in np.linspace(meridians[0], meridians[0] + 360, 48, endpoint=False):
        places = frame.to_paper(frame.project(lon, [lat for _, lat in parallels]), width)
        labels = [
            Label(text, x, y, text_width(text, settings), settings.font_size, inside=True)
            for (text, _), (x, y) in zip(parallels, places, strict=True)
            if np.isfinite([x, y]).all()
        ]
        on_map = [label for label in labels if outline.contains(label.box)]
        options.append([label for label in on_map if label.box.distance(site_points) > 3.5])

    def legibility(labels: list[Label]) -> tuple[int, float]:
        apart = sum(not a.box.intersects(b.box) for a, b in pairwise(labels))
        return len(labels) + apart, min((x.box.distance(site_points) for x in labels), default=0)

    return max(options, key=legibility)
