"""The shapes of arrows, in points on paper. The figures and the report both draw them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.ops import substring

from sstnet.plots.lines import Pen, Relation, side_by_side
from sstnet.plots.maps.basemap import NARROW
from sstnet.plots.maps.frame import Frame
from sstnet.plots.maps.labels import Label, place_tags
from sstnet.plots.maps.pages import Canvas
from sstnet.plots.maps.regions import frame_around, stretched
from sstnet.plots.maps.ring import Ring
from sstnet.plots.maps.routes import route_edges
from sstnet.plots.view import Graphs
from sstnet.settings.figures import FigureSettings

_MOST_STAGGERED = 8  # arrows at one site that a further head tries to avoid
_SETBACK = 18  # points by which it may stop short for that
_ROOMY = 190  # points; a map this tall has room for arrows


@dataclass(frozen=True)
class Arrow:
    """A link's shaft and head, and the `shape` that both cover."""

    link: Relation
    shaft: shapely.LineString
    head: shapely.Polygon
    shape: shapely.Geometry


def link_frame(graphs: Graphs, settings: FigureSettings) -> Frame | None:
    """Frame the sites with room for arrows, or return None if they have no positions."""
    return graphs.coordinates and stretched(frame_around(graphs, settings), _ROOMY, settings)


def lay_arrows(canvas: Canvas, panels: Sequence[Sequence[Relation]], pen: Pen) -> list[list[Arrow]]:
    """Return each panel's arrows. A pair has one route in all, and earlier links get the best.

    A link whose site is out of view gets no arrow.
    """
    pairs = list(dict.fromkeys(link.ends for links in panels for link in links))
    if isinstance(canvas, Ring):
        routes = canvas.connect(pairs)
    else:
        # Arrows give sites a wide berth, but among many sites there is no clear path.
        clear = 0.1 if canvas.graphs.large else max(canvas.radius + 2, canvas.width / 70)
        where = canvas.frame, canvas.lon, canvas.lat
        routes = route_edges(*where, pairs, canvas.width, clear, canvas.sites, canvas.room, True)
    laid: list[list[Arrow]] = [[] for _ in panels]
    for links, arrows in zip(panels, laid, strict=True):
        for link, pieces in zip(links, side_by_side(links, routes, pen), strict=True):
            if pieces and np.ptp(pieces[0], axis=0).any():
                line, width = shapely.LineString(pieces[0]), pen.width(link.strength)
                arrows.append(_arrow(link, line, width, canvas.radius, arrows))
    return laid


def _arrow(
    link: Relation, line: shapely.LineString, width: float, radius: float, earlier: list[Arrow]
) -> Arrow:
    """Join a shaft to a head that stops short of the target, and of earlier arrows if it can."""
    length = min(3.8 + 1.2 * width, 0.55 * line.length)
    nearest = min(radius + 1.5, 0.25 * line.length)
    taken = [arrow.shape for arrow in earlier if link.target in arrow.link.pair][:_MOST_STAGGERED]
    farthest = max(nearest, min(nearest + _SETBACK, 0.5 * line.length - length))
    gaps = np.linspace(nearest, farthest, 10)
    heads = ((gap, _head(line, gap, length, 1.5 + 0.75 * width)) for gap in gaps)
    gap, head = min(heads, key=lambda x: shapely.area(x[1].intersection(taken)).sum() + 0.3 * x[0])
    shaft = substring(line, min(radius + 1, 0.15 * line.length), line.length - gap - 0.9 * length)
    return Arrow(link, shaft, head, shaft.buffer(width / 2, cap_style="flat") | head)


def _head(line: shapely.LineString, gap: float, length: float, reach: float) -> shapely.Polygon:
    """Return a triangle whose tip is `gap` before the line's end. `reach` is half its width."""
    neck, tip = shapely.get_coordinates(line.interpolate([-gap - length, -gap]))
    across = (tip - neck)[::-1] * (1, -1) * reach / length
    return shapely.Polygon([neck + across, tip, neck - across])


def make_way(canvas: Canvas, drawn: Sequence[Arrow]) -> None:
    """Have a map place its names clear of these arrows, above all of heads and tags."""
    if isinstance(canvas, Ring):
        return
    canvas.quieten()
    canvas.routes = {}
    for index, arrow in enumerate(drawn):
        tag = arrow.shaft.interpolate(0.5, normalized=True).buffer(7, quad_segs=2)
        # A name costs the length of line that it covers, so a repeated line counts for more.
        shapes = 4 * [arrow.shape] + 8 * [arrow.head] + (8 * [tag] if arrow.link.season else [])
        canvas.routes[index, index] = [shapely.get_coordinates(shape) for shape in shapes]


def usual_lag(links: Sequence[Relation]) -> str:
    """Return the commonest lag. The key states it, and arrows carry only the others."""
    return Counter(link.lag for link in links).most_common(1)[0][0] if links else ""


def arrow_tags(
    marked: Sequence[Arrow], drawn: Sequence[Arrow], canvas: Canvas, usual: str
) -> dict[Relation, Label]:
    """Label links with their season, and their lag unless it is `usual`, as in "Apr, 2 mo".

    A narrow map has no room for lags.
    """
    texts, shafts = {}, []
    for arrow in marked:
        link = arrow.link
        lag = "" if link.lag == usual or canvas.width < NARROW else re.sub("nths?", "", link.lag)
        if text := ", ".join(filter(None, [link.season, lag])):
            texts[link] = text
            shafts.append(arrow.shaft)
    others = (
        [arrow.shaft for arrow in drawn],
        [*(x.head for x in drawn), *(x.box for x in canvas.labels)],
    )
    tags = place_tags(list(texts.values()), shafts, *others, canvas.sites, canvas.settings)
    return dict(zip(texts, tags, strict=True))
