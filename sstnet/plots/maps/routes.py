"""The curve of each edge: the gentlest that stays on the map and clear of other sites."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain

import numpy as np
import shapely

from sstnet.geo import cut_at_antimeridian, wrap
from sstnet.plots.lines import Pair
from sstnet.plots.maps.frame import Frame

# The bulge at an edge's middle, as a share of the distance between its ends.
_BULGES = np.outer(np.geomspace(0.04, 0.36, 20), [1, -1]).ravel()
_ALONG = np.linspace(0, 1, 33)
_PARABOLA = 4 * _ALONG * (1 - _ALONG)
_CLEARANCE = 2.2  # radii from the middle of a site to an edge that passes it
_DISTINCT_ANGLE, _ARROW_ANGLE = np.radians([15, 35])  # between lines at a site; heads need more
_APART, _MOST_AVOIDED = 9, 30  # points between arrows, and how many of the first ones others avoid
_PLAIN_BULGE, _PLAIN_RISE = 0.1, 0.06  # shares of an edge's length, and (a cap) of map height
_SHORT_EDGE = 40  # points; such a curve looks smooth with a quarter of the points


def route_edges(
    frame: Frame,
    lon: np.ndarray,
    lat: np.ndarray,
    pairs: Iterable[Pair],
    width: float,
    radius: float,
    sites: np.ndarray | None = None,
    room: shapely.Polygon | None = None,
    arrows: bool = False,
) -> dict[Pair, list[np.ndarray]]:
    """Find a curve for each pair of sites. Earlier pairs get the better ones.

    An edge always takes the short way round the globe. Where that crosses the projection's seam,
    it leaves by one side of the map and comes back by the other.

    Parameters
    ----------
    lon, lat : (site,) degrees
    width, radius : of the map and of a site's marker, in points
    sites : (site, 2) markers on paper, if some are not at their `lon` and `lat`
    room : the area on paper that curves should keep to, if it is more than the map
    arrows : whether the curves are for arrows, which keep apart and never cross the seam

    Returns
    -------
    dict
        For each pair, one piece (n, 2) or two, in points from the map's lower left.
    """
    sites = frame.place(lon, lat, width) if sites is None else sites
    east = wrap(lon - frame.centre)
    inner = (room or frame.paper_outline(width)).buffer(-1.5)
    shapely.prepare(inner)
    departures: dict[int, list[float]] = defaultdict(list)
    routes: dict[Pair, list[np.ndarray]] = {}
    fan = _ARROW_ANGLE if arrows else _DISTINCT_ANGLE
    for first, second in pairs:
        others = np.delete(sites, [first, second], axis=0)
        if not np.isfinite(sites[[first, second]]).all():
            routes[first, second] = []
        elif frame.has_seam and not arrows and abs(east[first] - east[second]) > 180 + 1e-6:
            ends = np.array([[east[first], lat[first]], [east[second], lat[second]]])
            routes[first, second] = _across_seam(frame, ends, others, width, radius)
        else:
            curves = _candidates(sites[first], sites[second])
            angles = _end_angles(curves)
            cost = _cost(_distances(sites[first], sites[second], others), radius)
            cost += 20 * (~shapely.contains_xy(inner, curves[..., 0], curves[..., 1])).mean(axis=1)
            for site, angle in zip((first, second), angles, strict=True):
                apart = np.abs(np.angle(np.exp(1j * (angle[:, None] - departures[site]))))
                cost += 1.3 * np.clip(1 - apart / fan, 0, 1).max(axis=1, initial=0) ** 2
            if arrows:
                cost += _closeness(curves, list(chain(*routes.values()))[:_MOST_AVOIDED])
            best = int(np.argmin(cost))
            departures[first].append(angles[0][best])
            departures[second].append(angles[1][best])
            routes[first, second] = [curves[best]]
    return routes


def plain_arcs(
    frame: Frame,
    lon: np.ndarray,
    lat: np.ndarray,
    pairs: list[Pair],
    width: float,
    spacing: float,
    sites: np.ndarray,
) -> dict[Pair, list[np.ndarray]]:
    """Like `route_edges`, but give each edge one shallow arc without searching for a clear path.

    Among many sites there is no clear path. Neighbours, which stand about `spacing` points apart,
    are joined by straight lines.
    """
    first, second = np.array(pairs, int).reshape(-1, 2).T
    east = wrap(lon - frame.centre)
    with np.errstate(invalid="ignore"):  # a site may be out of view
        curves = _arcs(sites[first], sites[second], _PLAIN_RISE * width * frame.aspect)
        lengths = np.linalg.norm(sites[first] - sites[second], axis=1)
    strides = np.select([lengths < 1.7 * spacing, lengths < _SHORT_EDGE], [len(_ALONG) - 1, 4], 1)
    routes = {
        pair: [curve[::stride]] if np.isfinite(curve).all() else []
        for pair, curve, stride in zip(pairs, curves, strides, strict=True)
    }
    torn = np.flatnonzero(frame.has_seam & (np.abs(east[first] - east[second]) > 180 + 1e-6))
    starts = np.column_stack([east, lat])[first[torn]]
    ends = np.column_stack(
        [starts[:, 0] + wrap(east[second] - east[first])[torn], lat[second[torn]]]
    )
    _, south, _, north = frame.window
    for index, curve in zip(torn, _arcs(starts, ends, _PLAIN_RISE * (north - south)), strict=True):
        pieces = cut_at_antimeridian(*curve[::2].T)
        routes[pairs[index]] = [frame.to_paper(frame.project_from_centre(x), width) for x in pieces]
    return routes


def _arcs(starts: np.ndarray, ends: np.ndarray, highest: float) -> np.ndarray:
    """Parabolas (edge, along, 2) that arch upwards, by `highest` at most."""
    chords = ends - starts
    lengths = np.maximum(np.linalg.norm(chords, axis=1, keepdims=True), 1e-9)
    rises = _normal(chords) * np.minimum(_PLAIN_BULGE, highest / lengths)
    return starts[:, None] + _ALONG[:, None] * chords[:, None] + _PARABOLA[:, None] * rises[:, None]


def _normal(chord: np.ndarray) -> np.ndarray:
    """The chord turned by a right angle, to its upper side, so that free edges arch upwards."""
    return chord[..., ::-1] * (-1, 1) * np.where(chord[..., :1] >= -1e-9, 1, -1)


def _candidates(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Parabolas between two points, shape (bulge, along, 2)."""
    straight = start + _ALONG[:, None] * (end - start)
    return straight + np.outer(_BULGES, _PARABOLA)[..., None] * _normal(end - start)


def _distances(start: np.ndarray, end: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the approximate (bulge, site) distances from the curves to the sites alongside."""
    chord = end - start
    squared = max(float(chord @ chord), 1e-12)
    along, off = ((others - start) @ np.array([chord, _normal(chord)]).T / squared).T
    alongside = (along > 0) & (along < 1)
    along, off, bulge = along[alongside], off[alongside], _BULGES[:, None]
    slope = 4 * bulge * (1 - 2 * along)
    return np.sqrt(squared) * np.abs(off - 4 * bulge * along * (1 - along)) / np.hypot(1, slope)


def _end_angles(curves: np.ndarray) -> np.ndarray:
    """The directions in which curves leave their two ends, shape (2, bulge)."""
    steps = np.array([curves[:, 2] - curves[:, 0], curves[:, -3] - curves[:, -1]])
    return np.arctan2(steps[..., 1], steps[..., 0])


def _cost(distances: np.ndarray, radius: float) -> np.ndarray:
    """Return each candidate curve's penalty for bulging and for passing close to other sites."""
    crowding = np.clip(1 - distances / (radius * _CLEARANCE), 0, 1)
    touching = distances < 1.4 * radius
    return (
        2 * np.abs(_BULGES)
        + 6 * _BULGES**2
        + 0.01 * (_BULGES < 0)
        + (4 * crowding + 3 * touching).sum(axis=1)
    )


def _closeness(curves: np.ndarray, earlier: list[np.ndarray]) -> np.ndarray:
    """Return each candidate's penalty for the share of it that runs close to earlier curves."""
    if not earlier:
        return np.zeros(len(curves))
    gaps = shapely.distance(shapely.points(curves[:, 2:-2:2]), shapely.MultiLineString(earlier))
    return 4 * np.clip(1 - gaps / _APART, 0, 1).mean(axis=1)


def _across_seam(
    frame: Frame, ends: np.ndarray, others: np.ndarray, width: float, radius: float
) -> list[np.ndarray]:
    """Route an edge that crosses the seam: choose its curve in degrees, then cut it in two."""
    start, end = ends
    curves = _candidates(start, np.array([start[0] + wrap(end[0] - start[0]), end[1]]))
    _, south, _, north = frame.window
    astray = ((curves[..., 1] < south) | (curves[..., 1] > north)).mean(axis=1)
    curves[..., 1] = np.clip(curves[..., 1], -90, 90)
    fine = np.concatenate([curves, (curves[:, 1:] + curves[:, :-1]) / 2], axis=1)
    paper = frame.to_paper(frame.project(frame.centre + fine[..., 0], fine[..., 1]), width)
    distances = np.linalg.norm(paper[:, :, None] - others, axis=-1).min(axis=1)
    best = curves[np.argmin(_cost(np.nan_to_num(distances, nan=np.inf), radius) + 20 * astray)]
    pieces = cut_at_antimeridian(best[:, 0], best[:, 1])
    return [frame.to_paper(frame.project_from_centre(piece), width) for piece in pieces]
