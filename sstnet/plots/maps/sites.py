"""Maps of the sites' measures: filled cells on a grid, filled regions, and markers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sstnet.errors import SstnetError
from sstnet.plots.layout import Key
from sstnet.plots.maps.basemap import HALO, Basemap
from sstnet.plots.maps.cells import Cells
from sstnet.plots.maps.field import Field
from sstnet.plots.maps.frame import Frame
from sstnet.plots.maps.labels import Label
from sstnet.plots.maps.pages import Canvas, Maps
from sstnet.plots.maps.regions import frame_around
from sstnet.plots.scales import sequential_scale
from sstnet.plots.style import INK, MARKERS, PALETTES, styled, text_width
from sstnet.plots.view import Graphs
from sstnet.posterior.result import Fit
from sstnet.posterior.sites import MEASURES
from sstnet.settings.figures import FigureSettings

_PALEST = 0.13  # of a colour scale, so that its lowest value is not taken for open sea
_NO_EDGES, _OTHERS = "white", "#d9d9d9"
_GREYS = ("#bdbdbd", "#525252", "#969696", "#737373")
_HUES = (  # without orange and blue, which are signs
    "#44aa77", "#aa4499", "#bbbb44", "#117733", "#dd99cc", "#8c6d5a", "#aaddaa", "#772255",
    "#eeee99", "#666622", "#c9b3a6", "#cc6688", "#77cc44",
)  # fmt: skip
_MOST_COMMUNITIES = 20


def plot_sites(
    fit: Fit,
    measure: str = "degree",
    segment: int = 1,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Map one measure of the sites in one segment. All segments share its colour scale.

    Parameters
    ----------
    fit
        A fit whose sites have `lat` and `lon`.
    measure
        Any variable of `fit.sites()`, such as "degree", "mean_length_km" or "community".
    segment
        The segment, counted from 1.
    ax
        Plain axes or Cartopy's, as for `plot_network`; by default those of a new figure.
    legend
        Whether to draw the legend, which may be a colour bar.
    settings
        The style, as in a study's `[figures]` table.
    **keys
        Any key of that table, such as `font_size=9`. No `background` is drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if not isinstance(measure, str) or measure not in MEASURES:
        raise SstnetError(f"There is no measure {measure!r}. Choose from {', '.join(MEASURES)}.")
    with styled(settings, **keys) as settings:
        graphs = Graphs.of(fit, "edges", settings)
        maps = _SiteMaps(fit, graphs, measure, [graphs.index(segment)], settings)
        return maps.draw_one(ax, None, legend)


def sites_figure(fit: Fit, graphs: Graphs, measure: str, settings: FigureSettings) -> Figure:
    """A map of one measure for each segment."""
    return _SiteMaps(fit, graphs, measure, range(len(graphs.periods)), settings).page()


class _SiteMaps(Maps):
    """One measure's `colours` (segment, site, 4), and the `shapes` of its markers."""

    def __init__(
        self,
        fit: Fit,
        graphs: Graphs,
        measure: str,
        segments: Sequence[int],
        settings: FigureSettings,
    ) -> None:
        titles = [graphs.periods[index] for index in segments]
        super().__init__(graphs, settings.changed(background="none"), titles)
        lon, lat = graphs.located()
        scattered = graphs.regions or np.isnan(lon).any()
        self.segments, self.cells = segments, None if scattered else Cells.of(lon, lat)
        self.values, self.categorical = fit.sites()[measure].values, measure == "community"
        self.shapes = np.full(self.values.shape, "o")
        self._key = self._by_category() if self.categorical else self._by_value(MEASURES[measure])
        if not graphs.selected[list(segments)].any():
            self._key = Key(notes=["No edge was selected."])
            self.colours[:] = to_rgba_array(_OTHERS)

    def frame(self) -> Frame:
        return frame_around(self.graphs, self.settings, snug=True)

    def key(self, width: float) -> Key:
        return self._key

    def _by_value(self, title: str) -> Key:
        ramp = PALETTES[self.settings.palette].colormap("measure", _PALEST)
        colours = sequential_scale(self.values.T.astype(float), ramp.with_extremes(bad=_NO_EDGES))
        self.colours = colours.to_rgba(self.values.astype(float))
        handles = [self._sample("No edges", _NO_EDGES)] if np.isnan(self.values).any() else []
        return Key(handles, "", colours, title, whole=self.values.dtype.kind == "i")

    def _by_category(self) -> Key:
        """The largest communities get a look of their own, which they keep in every segment."""
        numbers, sizes = np.unique(self.values[self.values > 0], return_counts=True)
        self.largest = np.sort(numbers[np.argsort(-sizes, kind="stable")[:_MOST_COMMUNITIES]])
        self.colours = to_rgba_array([_NO_EDGES, _OTHERS])[np.minimum(self.values, 1)]
        hues = _GREYS if self.settings.palette == "grey" else _HUES
        handles = []
        for place, number in enumerate(self.largest):
            colour, shape = to_rgba_array(hues[place % len(hues)])[0], MARKERS[place % len(MARKERS)]
            self.colours[self.values == number], self.shapes[self.values == number] = colour, shape
            handles.append(self._sample(str(number), colour, shape))
        if self.cells is not None:  # cells carry their numbers on the map
            handles = []
        if len(numbers) > len(self.largest):
            handles.append(self._sample("Smaller", _OTHERS))
        if (self.values == 0).any():
            handles.append(self._sample("No edges", _NO_EDGES))
        return Key(handles, "Community")

    def _sample(self, label: str, colour: Any, shape: str = "o") -> Line2D:
        look: dict[str, Any] = {"markeredgecolor": INK, "markeredgewidth": 0.4, "markersize": 6}
        marker = shape if self.cells is None else "s"
        return Line2D([], [], linestyle="", marker=marker, color=colour, label=label, **look)

    def draw(self, axes: list[Axes], canvas: Canvas, field: Field | None) -> list[str]:
        assert isinstance(canvas, Basemap)
        land, notes = None, []
        if self.settings.palette == "grey" and (self.cells or self.graphs.regions):
            land = "white"  # grey land would pass for a value
        for ax, index in zip(axes, self.segments, strict=True):
            canvas.draw(ax, None, markers=False, land=land, fills=self.colours[index])
            if self.cells is None:
                self._draw_markers(ax, canvas, index)
            else:
                self._draw_cells(ax, canvas, self.cells, index)
            count = len(set(self.values[index]) - {0})
            note = f"{count} communit{'y' if count == 1 else 'ies'}" if self.categorical else ""
            notes.append(note if self.graphs.selected[index].any() else "no edges")
        return notes

    def _draw_markers(self, ax: Axes, basemap: Basemap, index: int) -> None:
        size = max(3.2 * basemap.radius, 3.5)
        look: dict[str, Any] = {"edgecolors": INK, "linewidths": 0.4, "zorder": 6, "gid": "markers"}
        if basemap.patches:  # the fills show the values, so markers need less room
            size, look["path_effects"] = max(2 * basemap.radius, 3.5), HALO
        for shape in np.unique(self.shapes[index]):
            sites = basemap.visible & (self.shapes[index] == shape)
            x, y = basemap.unproject(basemap.sites[sites]).T
            # GeoAxes would project the points, which are in their coordinates already.
            dots = Axes.scatter(ax, x, y, size**2, self.colours[index, sites], marker=shape, **look)
            dots.set_clip_on(not basemap.margin_labels)

    def _draw_cells(self, ax: Axes, basemap: Basemap, cells: Cells, index: int) -> None:
        layers = {"cells": (cells, np.arange(len(cells.lon)))}
        if cells.at_sea:
            layers = {"coast": cells.coast()} | layers
        level = 0.5 if cells.at_sea else 1.05  # the land is at 1
        for name, (layer, sites) in layers.items():
            outlines, pieces = layer.outlines(basemap.frame)
            colours = self.colours[index, sites[pieces]]
            # A rim in the cell's colour closes the hairlines that viewers leave between polygons.
            look: dict[str, Any] = {"facecolors": colours, "edgecolors": colours, "linewidths": 0.2}
            basemap.add(ax, PolyCollection(list(outlines), zorder=level, gid=name, **look))
        if not self.categorical:
            return
        groups = self.values[index]
        borders = cells.borders(basemap.frame, groups)
        basemap.add(ax, LineCollection(borders, colors=INK, linewidths=0.4, zorder=level + 0.01))
        numbers: list[Label] = []
        for number in self.largest:
            members = basemap.visible & (groups == number)
            numbers += _number(str(number), basemap.sites[members], basemap, numbers)
        basemap.write(ax, numbers)


def _number(text: str, members: np.ndarray, basemap: Basemap, taken: list[Label]) -> list[Label]:
    """A label on the member with the most others close by, if one has room."""
    size = basemap.settings.font_size
    distances = np.linalg.norm(members[:, None] - members, axis=-1)
    closeness = (1 / (2 * size + distances) ** 2).sum(axis=1)
    others = shapely.union_all([label.box for label in (*taken, *basemap.names)])
    for x, y in members[np.argsort(-closeness, kind="stable")]:
        label = Label(text, x, y, text_width(text, basemap.settings), size, inside=True)
        if basemap.outline.contains(label.box) and not label.box.distance(others) < 2:
            return [label]
    return []
