"""What stands on a field's map: stippling, stations and a wind's arrows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.quiver import Quiver

from sstnet.plots.maps.basemap import Basemap
from sstnet.plots.maps.field import cells_at
from sstnet.plots.style import INK

DOT_SPACING, ARROW_SPACING = 3.6, 11  # points
FAINT = "#8c8c8c"  # an arrow that is not significant


@dataclass(frozen=True)
class Marks:
    """Marks about `spacing` points apart, on the cells or stations of a `grid` at `lon` and `lat`.

    The methods take a value for every cell.
    """

    canvas: Basemap
    grid: xr.Dataset
    lon: np.ndarray
    lat: np.ndarray
    spacing: float

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """The marked cells, and their points on paper.

        Marks stand on a lattice. They move to the centres of cells of about the lattice's size,
        which would otherwise get uneven numbers of them.
        """
        canvas, cells = self.canvas, np.arange(len(self.lon))
        if "station" not in self.grid.dims:
            axes = (np.arange(self.spacing / 2, x, self.spacing) for x in canvas.outline.bounds[2:])
            points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
            points = points[shapely.contains_xy(canvas.outline, *points.T)]
            cells = cells_at(self.grid, *canvas.frame.locate(*canvas.unproject(points).T))
            cells, points = cells[cells >= 0], points[cells >= 0]
            if not 0.2 < len(np.unique(cells)) / max(len(cells), 1) < 0.9:
                return cells, points
        cells = np.unique(cells)
        points = canvas.frame.place(self.lon[cells], self.lat[cells], canvas.width)
        inside = shapely.contains_xy(canvas.outline, *points.T)
        return cells[inside], points[inside]

    def _where(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cells, points = self._places
        return cells[wanted[cells]], points[wanted[cells]]

    def stipple(self, ax: Axes, marked: np.ndarray, level: float) -> None:
        x, y = self.canvas.unproject(self._where(marked)[1]).T
        look: dict[str, Any] = {"linestyle": "none", "marker": "o", "ms": 1, "mew": 0}
        self.canvas.add(ax, Line2D(x, y, color=INK, zorder=level, gid="stippling", **look))

    def stations(
        self, ax: Axes, values: np.ndarray, marked: np.ndarray, colours: ScalarMappable
    ) -> None:
        """Draw each station as a triangle that points as its sign, with a dark rim if marked."""
        for sign, marker in ((values >= 0, "^"), (values < 0, "v")):
            cells, points = self._where(sign)
            area = np.clip(self.canvas.outline.area / 12 / max(len(self._places[0]), 1), 8, 55)
            look: dict[str, Any] = {"marker": marker, "zorder": 3, "gid": "stations"}
            look["edgecolors"] = np.where(marked[cells], INK, "#b0b0b0").tolist()
            look["linewidths"] = np.where(marked[cells], 0.9, 0.3)
            x, y = self.canvas.unproject(points).T
            # GeoAxes would project the points, which are in their coordinates already.
            Axes.scatter(ax, x, y, area, colours.to_rgba(values[cells]), clip_on=False, **look)

    def arrows(self, ax: Axes, wind: np.ndarray, marked: np.ndarray) -> None:
        """Draw a (2, cell) wind along the map's own east and north. A speed of 1 is `spacing`."""
        canvas, (cells, points) = self.canvas, self._where(np.isfinite(wind).all(axis=0))
        places, vectors = canvas.unproject(points), np.zeros_like(points)
        lon, lat = canvas.frame.locate(*places.T)
        for part, (east, north) in zip(wind[:, cells], np.eye(2) * 0.01, strict=True):
            way = canvas.frame.place(lon + east, lat + north, canvas.width) - points
            vectors += part[:, None] * way / np.linalg.norm(way, axis=1, keepdims=True)
        look: dict[str, Any] = {"units": "inches", "scale_units": "inches", "width": 0.008}
        look |= {"scale": 72 / self.spacing, "pivot": "middle", "minlength": 0, "zorder": 3}
        colours = np.where(marked[cells], INK, FAINT).tolist()
        if len(cells):
            canvas.add(ax, Quiver(ax, *places.T, *vectors.T, color=colours, gid="arrows", **look))
