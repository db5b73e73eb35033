"""The report's map, as SVG geometry. Sites without coordinates stand in a ring."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from sstnet.plots.lines import Pair
from sstnet.plots.maps.basemap import Basemap
from sstnet.plots.maps.frame import Frame
from sstnet.plots.maps.labels import Label
from sstnet.plots.maps.pages import Canvas
from sstnet.plots.maps.regions import FILL_OPACITY, frame_around
from sstnet.plots.maps.ring import Ring
from sstnet.plots.view import Graphs
from sstnet.settings.figures import FigureSettings

WIDTH, _TALLEST = 620, 400  # points; the page scales the drawing
_REGION_PATHS = ("fill", "border", "hatching")


@dataclass(frozen=True)
class Drawing:
    """Points with y upwards, as in the figures; paths are SVG's, with y turned over already."""

    sites: dict[int, np.ndarray]
    radius: float
    edges: dict[Pair, str]
    labels: list[Label]
    extent: shapely.Polygon
    layers: dict[str, str] = field(default_factory=dict)
    regions: list[dict[str, Any]] = field(default_factory=list)

    @property
    def view_box(self) -> str:
        """The SVG viewBox that holds the map and its labels."""
        left, bottom, right, top = shapely.total_bounds(
            [self.extent, *(label.box for label in self.labels)]
        )
        return f"{left - 6:.1f} {-top - 6:.1f} {right - left + 12:.1f} {top - bottom + 12:.1f}"


def draw(graphs: Graphs, pairs: list[Pair], settings: FigureSettings) -> Drawing:
    """The sites, their surroundings, and a curve for each pair."""
    canvas = canvas_for(graphs, graphs.coordinates and frame_around(graphs, settings), settings)
    routes = canvas.connect(pairs) if isinstance(canvas, Ring) else canvas.route(pairs)
    return as_drawing(canvas, routes)


def canvas_for(graphs: Graphs, frame: Frame | None, settings: FigureSettings) -> Canvas:
    """Return a map of the page's size, or a ring if there is no frame."""
    if frame is None:
        return Ring(graphs.names, WIDTH, 0.55 * WIDTH, settings)
    return Basemap(graphs, frame, min(WIDTH, _TALLEST / frame.aspect), settings)


def as_drawing(basemap: Canvas, routes: dict[Pair, list[np.ndarray]]) -> Drawing:
    """Convert a map or a ring, and the curves of edges on it."""
    edges = {pair: svg_path(pieces) for pair, pieces in routes.items()}
    radius = 1.3 * basemap.radius
    if isinstance(basemap, Ring):
        sites = dict(enumerate(basemap.sites))
        return Drawing(sites, radius, edges, basemap.labels, basemap.outline)
    land, coasts = (svg_path(basemap.on_paper(path)) for path in basemap.land)
    layers = {
        "outline": svg_path([np.array(basemap.outline.exterior.coords)]) + "Z",
        "room": svg_path([np.array(basemap.room.exterior.coords)]) + "Z",
        "leaders": svg_path([label.leader for label in basemap.labels]),
        "land": land,
        "coasts": coasts,
        "graticule": svg_path(basemap.graticule.lines),
    }
    regions = [
        vars(patch)
        | {key: svg_path(basemap.on_paper(vars(patch)[key])) for key in _REGION_PATHS}
        | {"opacity": 0 if patch.subtracted else FILL_OPACITY}
        for patch in basemap.patches
    ]
    sites = {int(site): basemap.sites[site] for site in np.flatnonzero(basemap.visible)}
    return Drawing(sites, radius, edges, basemap.labels, basemap.outline, layers, regions)


def svg_path(pieces: list[np.ndarray]) -> str:
    """Return the `d` attribute of lines, each (n, 2) on paper."""
    lines = [
        shapely.LineString(piece).simplify(0.12, preserve_topology=False)
        for piece in pieces
        if len(piece) > 1
    ]
    return "".join(
        "M" + " ".join(f"{x:.1f},{-y:.1f}" for x, y in shapely.get_coordinates(line).tolist())
        for line in lines
        if not line.is_empty
    )
