"""What every kind of map shares: its page of panels, or a caller's axes, and its key."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sstnet.plots.layout import Grid, Key, panel_titles, title_panel
from sstnet.plots.maps.basemap import Basemap, fit_axes
from sstnet.plots.maps.field import Field, background
from sstnet.plots.maps.frame import Frame, frame_of
from sstnet.plots.maps.regions import frame_around, points_to_frame
from sstnet.plots.maps.ring import Ring
from sstnet.plots.style import axes_size, page_width, shown
from sstnet.plots.view import Graphs
from sstnet.settings.figures import FigureSettings

Canvas = Basemap | Ring
_RING_ASPECT, _WIDEST_RING = 0.62, 470


@dataclass
class Maps(ABC):
    """Panels that are ready to draw, one for each of the `titles`."""

    graphs: Graphs
    settings: FigureSettings
    titles: list[str]

    def frame(self) -> Frame | None:
        """Return the part of the globe to show, or None to set the sites in a ring."""
        return frame_around(self.graphs, self.settings, snug=len(self.titles) > 1)

    @abstractmethod
    def key(self, width: float) -> Key:
        """Return the key of panels that are `width` points wide."""

    @abstractmethod
    def draw(self, axes: list[Axes], canvas: Canvas, field: Field | None) -> list[str]:
        """Draw each panel on its axes, and return the notes that follow their titles."""

    def draw_one(self, ax: Axes | None, cube: xr.Dataset | None, legend: bool) -> Axes:
        """Draw the only panel on the given axes, or on a page of its own."""
        if ax is None:
            return shown(self.page(cube, legend).axes[0])
        if isinstance(ax, GeoAxes):
            frame: Frame | None = frame_of(ax, *points_to_frame(self.graphs, ax.projection))
        else:
            frame = self.frame()
        if frame is None:
            ax.set_axis_off()
        else:
            fit_axes(ax, frame)
        if engine := ax.figure.figure.get_layout_engine():
            engine.execute(ax.figure.figure)  # labels and curves are placed for the final size
        canvas = self._canvas(frame, *axes_size(ax))
        key = self._fill([ax], canvas, self._field(cube, frame))
        if legend:
            key.draw(ax, 0.5, canvas.margins.bottom, canvas.width, self.settings)
        return ax

    def page(self, cube: xr.Dataset | None = None, legend: bool = True) -> Figure:
        """Draw all panels on a new page."""
        frame, settings, count = self.frame(), self.settings, len(self.titles)
        field = self._field(cube, frame)
        # The key depends on the panels' width, which depends on its room: take the tallest.
        width = page_width(settings)
        keys = [self.key(share * width).with_field(field) for share in (0.4, 0.7, 1)]
        room = max(keys, key=lambda key: key.height(width - 4, settings)) if legend else Key()
        aspect = _RING_ASPECT if frame is None else frame.aspect
        canvas_at = cache(lambda width: self._canvas(frame, width, aspect * width))
        comfortable, widest = 240.0, float(_WIDEST_RING)
        if frame is not None:
            world = frame.has_seam and frame.window[2] - frame.window[0] > 200
            dense = 32 * np.sqrt(len(self.graphs.names) / aspect)
            comfortable, widest = max(dense, 400 if world else 190), np.inf
        grid = Grid.plan(
            count, aspect, comfortable, lambda x: canvas_at(x).margins, room, settings, widest, True
        )
        figure, axes = grid.build(projection=frame and frame.crs)
        canvas = canvas_at(grid.width)
        if isinstance(canvas, Basemap):
            canvas.stacked = axes[: -grid.columns]
            for ax in axes:
                fit_axes(ax, canvas.frame)
        key = self._fill(axes, canvas, field)
        if legend:
            grid.draw_key(key, axes[-1])
        return figure

    def _field(self, cube: xr.Dataset | None, frame: Frame | None) -> Field | None:
        return None if frame is None else background(cube, frame, self.settings)

    def _canvas(self, frame: Frame | None, width: float, height: float) -> Canvas:
        if frame is None:
            return Ring(self.graphs.names, width, height, self.settings)
        return Basemap(self.graphs, frame, width, self.settings)

    def _fill(self, axes: list[Axes], canvas: Canvas, field: Field | None) -> Key:
        """Draw and title the panels, and return their key."""
        notes = self.draw(axes, canvas, field)
        for ax, title, note in zip(axes, panel_titles(self.titles), notes, strict=True):
            title_panel(ax, title, note, canvas.margins.top, self.settings)
        return self.key(canvas.width).with_field(field)
