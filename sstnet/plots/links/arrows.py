"""The shapes of arrows, in points on paper. The figures and the report both draw them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.ops import substring

from sstnet.plots.links.view import Link
from sstnet.plots.maps.labels import Label
from sstnet.plots.maps.routes import Pair
from sstnet.plots.style import text_width
from sstnet.settings.figures import FigureSettings

_THINNEST, _THICKEST = 0.7, 5.2  # points, on a page of full size
_MOST_STAGGERED = 8  # arrows at one site that a further head tries to avoid
_SETBACK = 24  # points by which it may stop short for that
_FULL_SIZE = 480  # points across
_ALONG = (0.5, 0.6, 0.4, 0.7, 0.3, 0.8, 0.2)  # places for a lag's label, the best first


@dataclass(frozen=True)
class Pen:
    """Turns a strength into a width. `top` is the strength of the widest arrow."""

    top: float
    scale: float = 1

    @classmethod
    def suiting(cls, links: Sequence[Link], width: float = _FULL_SIZE) -> "Pen":
        """Return a pen for a map `width` points wide, whose `top` is a multiple of 0.5."""
        strongest = max((abs(link.strength) for link in links), default=0)
        scale = float(np.clip(np.sqrt(width / _FULL_SIZE), 0.6, 1.2))
        return cls(0.5 * max(np.ceil(2 * strongest - 0.3), 1), scale)

    def width(self, strength: float) -> float:
        return self.scale * (_THINNEST + (_THICKEST - _THINNEST) * abs(strength) / self.top)


@dataclass(frozen=True)
class Arrow:
    """A link's outline and centre lines. Across the map's seam it has two of each."""

    link: Link
    shape: shapely.Geometry
    head: shapely.Polygon
    lines: list[shapely.LineString]

    @property
    def rings(self) -> list[np.ndarray]:
        """The (n, 2) outline of each part."""
        parts = shapely.get_parts(self.shape)
        return [shapely.get_coordinates(part.exterior) for part in parts if part.area]


def unordered(links: Sequence[Link]) -> list[Pair]:
    """List the pairs to route, each once and with its lower index first."""
    return list(dict.fromkeys((min(link.pair), max(link.pair)) for link in links))


def arrows(
    links: Sequence[Link], routes: dict[Pair, list[np.ndarray]], pen: Pen, radius: float
) -> list[Arrow]:
    """Lay each link along its pair's route. Links each way run side by side.

    `radius` is that of a site's marker. A link whose site is out of view gets no arrow.
    """
    pairs = {link.pair for link in links}
    found: list[Arrow] = []
    for link in links:
        pieces = routes[min(link.pair), max(link.pair)]
        if link.source > link.target:
            pieces = [piece[::-1] for piece in pieces[::-1]]
        width = pen.width(link.strength)
        aside = width / 2 + 1.1 * pen.scale if link.pair[::-1] in pairs else 0
        lines = [_beside(piece, aside) for piece in pieces if np.ptp(piece, axis=0).any()]
        if lines:
            found.append(_arrow(link, lines, pen, radius, found))
    return found


def _beside(piece: np.ndarray, distance: float) -> shapely.LineString:
    """Shift a curve to its right."""
    ahead = np.gradient(piece, axis=0)
    ahead /= np.linalg.norm(ahead, axis=1, keepdims=True).clip(1e-9)
    return shapely.LineString(piece + distance * ahead[:, ::-1] * (1, -1))


def _arrow(
    link: Link, lines: list[shapely.LineString], pen: Pen, radius: float, earlier: list[Arrow]
) -> Arrow:
    """Join a shaft to a head that stops short of the target, and of earlier arrows if it can."""
    width, last = pen.width(link.strength), lines[-1]
    length = min(4.2 * pen.scale + 1.3 * width, 0.55 * last.length)
    nearest = min(radius + 2 * pen.scale, 0.25 * last.length)
    taken = [arrow.shape for arrow in earlier if link.target in arrow.link.pair][:_MOST_STAGGERED]
    gaps = np.linspace(
        nearest, max(nearest, min(nearest + _SETBACK * pen.scale, 0.5 * last.length - length)), 10
    )
    heads = ((gap, _head(last, gap, length, 1.7 * pen.scale + 0.8 * width)) for gap in gaps)
    gap, head = min(heads, key=lambda x: shapely.area(x[1].intersection(taken)).sum() + 0.3 * x[0])
    start = min(radius + pen.scale, 0.15 * lines[0].length)
    lines = [*lines[:-1], substring(last, 0, last.length - gap - 0.9 * length)]
    lines[0] = substring(lines[0], start, lines[0].length)
    shafts = shapely.buffer(lines, width / 2, cap_style="flat")
    return Arrow(link, shapely.union_all([*shafts, head]).simplify(0.02), head, lines)


def _head(line: shapely.LineString, gap: float, length: float, reach: float) -> shapely.Polygon:
    """Return a triangle whose tip is `gap` before the line's end. `reach` is half its width."""
    neck, tip = shapely.get_coordinates(line.interpolate([-gap - length, -gap]))
    across = (tip - neck)[::-1] * (1, -1) * reach / length
    return shapely.Polygon([neck + across, tip, neck - across])


def seam_labels(
    drawn: Sequence[Arrow],
    names: list[str],
    outline: shapely.Geometry,
    taken: Sequence[Label],
    settings: FigureSettings,
) -> list[Label]:
    """Name the far end of an arrow at each side of the map's seam, if there is room."""
    labels: list[Label] = []
    shapes = [arrow.shape for arrow in drawn]
    for arrow in (arrow for arrow in drawn if len(arrow.lines) == 2):
        source, target = (names[site] for site in arrow.link.pair)
        ends = {
            f"to {target}": arrow.lines[0].coords[-1],
            f"from {source}": arrow.lines[1].coords[0],
        }
        for text, (x, y) in ends.items():
            width, height = text_width(text, settings), settings.font_size
            middle = x + np.sign(outline.centroid.x - x) * (width / 2 + 3)
            for rise in (7, -7, 9, -9, 11, -11):
                label = Label(text, middle, y + rise * height / 8, width, height)
                others = [*shapes, *(other.ink for other in (*taken, *labels))]
                if outline.contains(label.box) and not label.box.intersects(others).any():
                    labels.append(label)
                    break
    return labels


def usual_lag(links: Sequence[Link]) -> str:
    """Return the commonest lag. The key states it, and arrows carry only the others."""
    return Counter(link.lag for link in links).most_common(1)[0][0] if links else ""


def lag_labels(
    marked: Sequence[Arrow], others: Sequence[shapely.Geometry], settings: FigureSettings
) -> list[Label]:
    """Place each arrow's lag on it, where it covers the least of the `others` and of the labels."""
    labels: list[Label] = []
    for arrow in marked:
        text = arrow.link.lag.split()[0] + ("m" if "month" in arrow.link.lag else "d")
        size = text_width(text, settings) + 2, settings.font_size + 1
        line = max(arrow.lines, key=lambda line: line.length)
        places = shapely.get_coordinates(line.interpolate(_ALONG, normalized=True))
        if line.length < 1.5 * size[0]:  # the label would hide the arrow, so it goes beside it
            places = places[0] + np.array([[0, 1], [0, -1], [1, 0], [-1, 0]]) * size
        options = [Label(text, x, y, *size, inside=True) for x, y in places]
        taken = [x for x in others if x is not arrow.shape] + 5 * [x.box for x in labels]
        costs = [shapely.area(option.box.intersection(taken)).sum() for option in options]
        labels.append(options[int(np.argmin(np.round(costs)))])
    return labels
