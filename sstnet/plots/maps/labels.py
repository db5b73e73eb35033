"""Where text goes on a map, so that it covers no site and no other text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, product
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes

from sstnet.plots.names import shorten
from sstnet.plots.style import text_width
from sstnet.settings.figures import FigureSettings

_COORDINATES = re.compile(r"[\d.]+°?[NS]?[ ,_]*[\d.]+°?[EW]?")
_ANGLES = np.radians([90, 45, 135, 0, 180, 270, 315, 225, 67, 113, 22, 158, 293, 247, 338, 202])
_DIRECTIONS = [np.array([np.cos(angle), np.sin(angle)]) for angle in _ANGLES]
LONGEST_NAME = 11  # font sizes
_LEADERS = (9, 14, 20, 28, 38)  # lengths of the line to a distant name, in points
_ALONG = (0.5, 0.6, 0.4, 0.7, 0.3, 0.8, 0.2)  # places for a tag on its line, the best first
_LEADER_COST = 4  # points of edge that a name may cover to make that line one point shorter


@dataclass(frozen=True)
class Label:
    """Text with its centre and size, in points. A label `inside` the map gets a pale backing.

    A label that stands away from its site has a line to it, which ends at `anchor`. `site` is
    the number of the site that it names, if any.
    """

    text: str
    x: float
    y: float
    width: float
    height: float
    inside: bool = False
    anchor: tuple[float, float] | None = None
    site: int | None = None

    @cached_property
    def box(self) -> shapely.Polygon:
        """The rectangle that the text covers."""
        across, up = self.width / 2, self.height / 2 * 1.05
        return shapely.box(self.x - across, self.y - up, self.x + across, self.y + up)

    @property
    def leader(self) -> np.ndarray:
        """The line (2, 2) from the text to its anchor, or no points if it has none."""
        if self.anchor is None:
            return np.empty((0, 2))
        return shapely.get_coordinates(shapely.shortest_line(self.box, shapely.Point(self.anchor)))

    @cached_property
    def ink(self) -> shapely.Geometry:
        """The text's rectangle and its line, which no other label may touch."""
        return self.box if self.anchor is None else self.box | shapely.LineString(self.leader)


def beside(
    text: str,
    point: np.ndarray,
    direction: np.ndarray,
    gap: float,
    settings: FigureSettings,
    *,
    inside: bool = False,
) -> Label:
    """A label that keeps `gap` points from `point`, in the direction of a unit vector."""
    size = np.array([text_width(text, settings), settings.font_size])
    x, y = point + gap * direction + size / 2 * direction / np.abs(direction).max()
    return Label(text, x, y, size[0], size[1], inside)


def names_are_coordinates(names: Sequence[str]) -> bool:
    """Whether the names, such as "30N 130W", say no more than the graticule does."""
    return all(_COORDINATES.fullmatch(name) and re.search("[NSEW]", name) for name in names)


def place_names(
    names: Sequence[str],
    sites: np.ndarray,
    radius: float,
    outline: shapely.Polygon,
    lines: Sequence[np.ndarray],
    taken: Sequence[Label],
    settings: FigureSettings,
    *,
    leaders: bool = False,
) -> list[Label]:
    """Label as many sites as there is room for, each where it covers the least of the edges.

    Parameters
    ----------
    names : a site with an empty name gets no label
    sites : (n, 2) points on paper, whose markers have the given `radius`
    lines : the edges, each (m, 2)
    taken : labels that are there already
    leaders : whether a name with no room beside its site may stand farther off, with a line to it
    """
    edges = shapely.STRtree([shapely.LineString(line) for line in lines])
    markers = shapely.points(sites)
    options: dict[int, list[Label]] = {}
    for index, (name, site) in enumerate(zip(names, sites, strict=True)):
        if not name:
            continue
        text = shorten(name, LONGEST_NAME * settings.font_size, settings, names)
        labels = [
            beside(text, site, way, radius + 1.5, settings, inside=True) for way in _DIRECTIONS
        ]
        gaps = np.repeat([0, *(_LEADERS if leaders else ())], len(_DIRECTIONS))
        labels += [
            replace(beside(text, site, way, gap, settings, inside=True), anchor=tuple(site))
            for gap, way in zip(gaps[len(labels) :], cycle(_DIRECTIONS))
        ]
        boxes = np.array([label.box for label in labels])
        others = shapely.MultiPoint(np.delete(sites, index, axis=0))
        # A label must be plainly nearer to its own site than to any other.
        free = shapely.distance(boxes, others) > shapely.distance(boxes, markers[index]) + 1.5
        free |= (gaps > 0) & ~(shapely.distance(boxes, others) < radius + 1)
        free &= shapely.contains(outline, shapely.buffer(boxes, 1, join_style="mitre"))
        which, edge = edges.query(boxes, "intersects")
        covered = shapely.length(shapely.intersection(boxes[which], edges.geometries[edge]))
        crossings = np.bincount(which, covered, minlength=len(boxes)) + _LEADER_COST * gaps
        options[index] = [labels[i] for i in np.argsort(crossings, kind="stable") if free[i]]

    placed: list[Label] = []
    for index in sorted(options, key=lambda index: len(options[index])):
        shapes = np.array([label.ink for label in (*taken, *placed)], dtype=object)
        for label in options[index]:
            if not (shapely.distance(label.ink, shapes) < 1.5).any():
                placed.append(replace(label, site=index))
                break
    return placed


def place_tags(
    texts: Sequence[str],
    lines: Sequence[shapely.LineString],
    every_line: Sequence[shapely.LineString],
    taken: Sequence[shapely.Geometry],
    sites: np.ndarray,
    settings: FigureSettings,
) -> list[Label]:
    """Put each text on its line, or beside one that it would hide, where it covers the least.

    It is worse to cover a site, a tag or an area that is `taken` than another of `every_line`.
    """
    x, y = sites[np.isfinite(sites).all(axis=1)].T
    solid, tags = [*taken, *shapely.box(x - 3, y - 3, x + 3, y + 3)], []
    for text, line in zip(texts, lines, strict=True):
        size = np.array([text_width(text, settings) + 2, settings.font_size + 1])
        places = shapely.get_coordinates(line.interpolate(_ALONG, normalized=True))
        options = [Label(text, x, y, size[0], size[1], True) for x, y in places]
        options = [one for one in options if (line - one.box).length > max(0.5 * line.length, 12)]
        on_line = len(options)
        for place, way in product(places[:5], _DIRECTIONS[:8]):
            x, y = place + (size / 2 + 1.5) * np.sign(way.round(6))
            options.append(Label(text, x, y, size[0], size[1], True))
        boxes = np.array([option.box for option in options])[:, None]
        others = np.array([other for other in every_line if other is not line], object)
        near = np.array(solid)[shapely.dwithin(solid, line, 2 * size.max())]
        cost = 8 * shapely.area(boxes & near).sum(axis=1)
        cost += 5 * shapely.length(boxes & others).sum(axis=1)
        # Beside its line, a tag must not be taken for a neighbour's.
        neighbours = shapely.distance(boxes, others).min(axis=1, initial=4)
        cost[on_line:] += (15 + shapely.length(boxes[:, 0] & line) + 5 * (4 - neighbours))[on_line:]
        tags.append(options[int(np.argmin(cost.round()))])
        solid.append(tags[-1].box)
    return tags


def draw_tag(ax: Axes, place: np.ndarray, text: str, rim: str) -> None:
    """Write a tag at data coordinates, in a box whose rim has its line's colour."""
    box = {"boxstyle": "round,pad=0.1,rounding_size=0.35", "fc": "white", "ec": rim, "lw": 0.5}
    look: dict[str, Any] = {"ha": "center", "va": "center_baseline", "usetex": False}
    ax.text(place[0], place[1], text, bbox=box, zorder=4.5, gid="tag", **look)
