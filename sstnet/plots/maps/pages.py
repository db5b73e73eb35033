"""Room for maps: a page with a panel for each, or a caller's axes."""

from functools import cache

import numpy as np
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sstnet.plots.layout import Grid, Key
from sstnet.plots.maps.basemap import Basemap, fit_axes
from sstnet.plots.maps.frame import Frame, frame_of
from sstnet.plots.maps.regions import frame_around, points_to_frame
from sstnet.plots.style import axes_size
from sstnet.plots.view import Graphs
from sstnet.settings.figures import FigureSettings


def map_page(
    graphs: Graphs, frame: Frame, panels: int, key: Key, settings: FigureSettings
) -> tuple[Figure, list[Axes], Basemap, Grid]:
    """A page of empty maps with room for a key, and the basemap that suits their width."""
    basemap_at = cache(lambda width: Basemap(graphs, frame, width, settings))
    west, _, east, _ = frame.window
    world = frame.has_seam and east - west > 200
    comfortable = max(32 * np.sqrt(len(graphs.names) / frame.aspect), 400 if world else 190)
    grid = Grid.plan(
        panels, frame.aspect, comfortable, lambda width: basemap_at(width).margins, key, settings
    )
    figure, axes = grid.build(projection=frame.crs)
    for ax in axes:
        fit_axes(ax, frame)
    return figure, axes, basemap_at(grid.width), grid


def map_on(
    ax: Axes, graphs: Graphs, settings: FigureSettings, frame: Frame | None = None
) -> Basemap:
    """Prepare a caller's axes, and give the basemap that suits them. Plain ones take `frame`."""
    if isinstance(ax, GeoAxes):
        frame = frame_of(ax, *points_to_frame(graphs, ax.projection))
    elif frame is None:
        frame = frame_around(graphs, settings)
    fit_axes(ax, frame)
    page = ax.figure.figure
    if engine := page.get_layout_engine():
        engine.execute(page)  # labels and curves are placed for the size that the axes will have
    return Basemap(graphs, frame, axes_size(ax)[0], settings)
