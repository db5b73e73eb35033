"""The report's map, as SVG geometry. Sites without coordinates stand in a circle."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from sstnet.plots.maps.basemap import Basemap
from sstnet.plots.maps.labels import Label, beside
from sstnet.plots.maps.regions import FILL_OPACITY, frame_around
from sstnet.plots.maps.routes import Pair
from sstnet.plots.style import shorten
from sstnet.plots.view import Graphs
from sstnet.settings.figures import FigureSettings

WIDTH, TALLEST = 620, 400  # points; the page scales the drawing
_CIRCLE_RADIUS = 150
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
    if graphs.coordinates is None:
        return _circle(graphs.names, pairs, settings)
    frame = frame_around(graphs, settings)
    basemap = Basemap(graphs, frame, min(WIDTH, TALLEST / frame.aspect), settings)
    return map_drawing(basemap, basemap.route(pairs))


def map_drawing(basemap: Basemap, routes: dict[Pair, list[np.ndarray]]) -> Drawing:
    """Convert a basemap, and the curves of edges on it."""
    land, coasts = (svg_path(basemap.on_paper(path)) for path in basemap.land)
    layers = {
        "outline": svg_path([np.array(basemap.outline.exterior.coords)]) + "Z",
        "room": svg_path([np.array(basemap.room.exterior.coords)]) + "Z",
        "leaders": svg_path([label.leader for label in basemap.labels]),
        "land": land,
        "coasts": coasts,
        "graticule": svg_path(basemap.graticule.lines),
    }
    edges = {pair: svg_path(pieces) for pair, pieces in routes.items()}
    regions = [
        vars(patch)
        | {key: svg_path(basemap.on_paper(vars(patch)[key])) for key in _REGION_PATHS}
        | {"opacity": 0 if patch.subtracted else FILL_OPACITY}
        for patch in basemap.patches
    ]
    sites = {int(site): basemap.sites[site] for site in np.flatnonzero(basemap.visible)}
    radius = 1.3 * basemap.radius
    return Drawing(sites, radius, edges, basemap.labels, basemap.outline, layers, regions)


def _circle(names: list[str], pairs: list[Pair], settings: FigureSettings) -> Drawing:
    angles = 2 * np.pi * np.arange(len(names)) / len(names)
    outward = np.column_stack([np.sin(angles), np.cos(angles)])
    sites = _CIRCLE_RADIUS * outward
    labels: list[Label] = []
    for name, site, direction in zip(names, sites, outward, strict=True):
        label = beside(shorten(name, 110, settings), site, direction, 7, settings)
        if not any(label.box.distance(other.box) < 2 for other in labels):
            labels.append(label)
    along = np.linspace(0, 1, 33)[:, None]
    edges = {}
    for first, second in pairs:
        pull = 0.35 * (sites[first] + sites[second])  # a control point, drawn in to the centre
        curve = (1 - along) ** 2 * sites[first] + 2 * along * (1 - along) * pull
        edges[first, second] = svg_path([curve + along**2 * sites[second]])
    extent = shapely.box(-WIDTH / 2, -_CIRCLE_RADIUS, WIDTH / 2, _CIRCLE_RADIUS)
    return Drawing(dict(enumerate(sites)), min(3.4, 300 / len(names)), edges, labels, extent)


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
