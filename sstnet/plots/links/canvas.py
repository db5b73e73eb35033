"""What links are drawn on: a map if any site has a position, and otherwise a ring."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sstnet.plots.layout import Grid, Key
from sstnet.plots.links.arrows import Arrow, Pen, arrows, unordered
from sstnet.plots.links.ring import Ring
from sstnet.plots.links.view import Link
from sstnet.plots.maps.basemap import Basemap
from sstnet.plots.maps.frame import Frame
from sstnet.plots.maps.pages import map_on, map_page
from sstnet.plots.maps.regions import frame_around
from sstnet.plots.maps.routes import route_edges
from sstnet.plots.style import axes_size
from sstnet.plots.view import Graphs
from sstnet.settings.figures import FigureSettings

Canvas = Basemap | Ring
RING_ASPECT, _WIDEST_RING = 0.62, 470
_ROOMY, _MOST_STRETCH = 0.36, 1.6  # a map's height over its width, and the most that is done for it
_REGION = "#62948a"
_POSITION = re.compile(r" \d+[NS] \d+[EW]$")  # ends the name of a region found from the data
_FAN = np.radians(35)  # between arrows at one site, whose heads need more room than lines do


def link_frame(graphs: Graphs, settings: FigureSettings) -> Frame:
    """Frame the sites. An automatic map of a belt is stretched north to south, to part arrows."""
    frame = frame_around(graphs, settings)
    if settings.projection != "auto" or not frame.boxed:
        return frame
    more = float(np.clip(_ROOMY / frame.aspect, 1, _MOST_STRETCH))
    return replace(frame, stretch=more * frame.stretch)


def canvas_page(
    graphs: Graphs, panels: int, key: Key, settings: FigureSettings
) -> tuple[Figure, list[Axes], Canvas, Grid]:
    """Return a page of empty panels with room for a key, and the canvas that suits their size."""
    if graphs.coordinates is not None:
        return map_page(graphs, link_frame(graphs, settings), panels, key, settings)
    grid = Grid.plan(panels, RING_ASPECT, 240, lambda _: Ring.margins, key, settings, _WIDEST_RING)
    figure, axes = grid.build()
    return figure, axes, Ring(graphs.names, grid.width, RING_ASPECT * grid.width, settings), grid


def canvas_on(ax: Axes, graphs: Graphs, settings: FigureSettings) -> Canvas:
    """Prepare a caller's axes, and return the canvas that suits them."""
    if graphs.coordinates is not None:
        return map_on(ax, graphs, settings, link_frame(graphs, settings))
    ax.set_axis_off()
    if engine := ax.figure.figure.get_layout_engine():
        engine.execute(ax.figure.figure)
    return Ring(graphs.names, *axes_size(ax), settings)


def lay_arrows(canvas: Canvas, panels: Sequence[Sequence[Link]], pen: Pen) -> list[list[Arrow]]:
    """Return each panel's arrows. A pair has one route in all, and earlier links get the best."""
    pairs = unordered([link for links in panels for link in links])
    if isinstance(canvas, Ring):
        routes = canvas.connect(pairs)
    else:
        where, clear = (canvas.frame, canvas.lon, canvas.lat), canvas.radius + 2.5 * pen.scale
        if canvas.graphs.large:  # there is no clear path among many sites
            clear = 0.1
        routes = route_edges(*where, pairs, canvas.width, clear, canvas.sites, canvas.room, _FAN)
    return [arrows(links, routes, pen, canvas.radius) for links in panels]


def make_way(canvas: Canvas, drawn: Sequence[Arrow]) -> None:
    """Quieten a map for these arrows, before it is drawn.

    Regions take one colour, names lose the positions that the graticule gives anyway, and they are
    placed clear of the arrows, above all of their heads.
    """
    if isinstance(canvas, Ring):
        return
    if canvas.settings.palette == "colour":
        canvas.patches = [replace(patch, colour=_REGION) for patch in canvas.patches]
    graphs = canvas.graphs
    names = [
        _POSITION.sub("", name) if site in graphs.regions else name
        for site, name in enumerate(graphs.names)
    ]
    canvas.graphs = replace(graphs, names=names)
    # A name costs the length of line that it covers, so a repeated line counts for more.
    canvas.routes = {
        arrow.link.pair: 2 * arrow.rings + 8 * [shapely.get_coordinates(arrow.head)]
        for arrow in drawn
    }
