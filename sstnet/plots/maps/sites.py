"""Maps of the sites' measures: filled cells on a grid, filled regions, and markers."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sstnet.errors import SstnetError
from sstnet.plots.layout import Key, panel_titles, title_panel
from sstnet.plots.maps.basemap import HALO, Basemap
from sstnet.plots.maps.cells import Cells
from sstnet.plots.maps.labels import Label
from sstnet.plots.maps.pages import map_on, map_page
from sstnet.plots.maps.regions import frame_around
from sstnet.plots.style import INK, MARKERS, PALETTES, shown, styled, text_width
from sstnet.plots.view import Graphs
from sstnet.posterior.result import Fit
from sstnet.posterior.sites import MEASURES
from sstnet.settings.figures import FigureSettings

_PALEST = 0.13  # of a colour scale, so that its lowest value is not taken for open sea
_NO_EDGES, _OTHERS = "white", "#d9d9d9"
_GREYS = ("#bdbdbd", "#525252", "#969696", "#737373")
_MOST_COMMUNITIES = 20
_ARROWS: dict[tuple[bool, bool], Any] = {  # by whether values lie below the scale, and above it
    (False, False): "neither",
    (True, False): "min",
    (False, True): "max",
    (True, True): "both",
}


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
    segment, ax, legend, settings, **keys
        As for `plot_network`. The legend may be a colour bar, and no `background` is drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if not isinstance(measure, str) or measure not in MEASURES:
        raise SstnetError(f"There is no measure {measure!r}. Choose from {', '.join(MEASURES)}.")
    with styled(settings, **keys) as settings:
        graphs = Graphs.of(fit)
        index = graphs.index(segment)
        shading = _Shading(fit, graphs, measure, settings)
        key = shading.key if legend else Key()
        if ax is None:
            return shown(_page(graphs, shading, [index], key, settings).axes[0])
        basemap = map_on(ax, graphs, settings)
        shading.draw(ax, basemap, index, graphs.periods[index])
        key.draw(ax, 0.5, basemap.margins.bottom, basemap.width, settings)
        return ax


def sites_figure(fit: Fit, graphs: Graphs, measure: str, settings: FigureSettings) -> Figure:
    """A map of one measure for each segment."""
    shading = _Shading(fit, graphs, measure, settings)
    return _page(graphs, shading, range(len(graphs.periods)), shading.key, settings)


class _Shading:
    """One measure's `colours` (segment, site, 4), the `shapes` of its markers, and their `key`."""

    def __init__(self, fit: Fit, graphs: Graphs, measure: str, settings: FigureSettings) -> None:
        lon, lat = graphs.located()
        scattered = graphs.regions or np.isnan(lon).any()
        self.settings, self.cells = settings, None if scattered else Cells.of(lon, lat)
        self.values, self.categorical = fit.sites()[measure].values, measure == "community"
        self.shapes = np.full(self.values.shape, "o")
        self.key = self._by_category() if self.categorical else self._by_value(MEASURES[measure])

    def _by_value(self, title: str) -> Key:
        known = self.values[np.isfinite(self.values)]
        low, high = _limits(known)
        ramp = PALETTES[self.settings.palette].colormap("measure")(np.linspace(_PALEST, 1, 256))
        scale = ListedColormap(ramp).with_extremes(bad=_NO_EDGES)
        scale.colorbar_extend = _ARROWS[bool((known < low).any()), bool((known > high).any())]
        colours = ScalarMappable(Normalize(low, high), scale)
        self.colours = colours.to_rgba(self.values.astype(float))
        handles = [self._sample("No edges", _NO_EDGES)] if len(known) < self.values.size else []
        return Key(handles, "", colours, title, whole=self.values.dtype.kind == "i")

    def _by_category(self) -> Key:
        """The largest communities get a look of their own, which they keep in every segment."""
        numbers, sizes = np.unique(self.values[self.values > 0], return_counts=True)
        self.largest = np.sort(numbers[np.argsort(-sizes, kind="stable")[:_MOST_COMMUNITIES]])
        self.colours = to_rgba_array([_NO_EDGES, _OTHERS])[np.minimum(self.values, 1)]
        pairs = mpl.colormaps["tab20"](np.arange(20))
        # That set's two greys are left to the land and the smaller communities.
        hues = [*np.delete(pairs[::2], 7, 0), *np.delete(pairs[1::2], 7, 0), "#393b79", "#ffed6f"]
        hues = list(_GREYS) if self.settings.palette == "grey" else hues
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

    def draw(self, ax: Axes, basemap: Basemap, index: int, title: str) -> None:
        """Draw the segment with this position."""
        land = None
        if self.settings.palette == "grey" and (self.cells or basemap.graphs.regions):
            land = "none" if self.cells else "white"  # grey land would pass for a value
        basemap.draw(ax, None, markers=False, land=land, fills=self.colours[index])
        if self.cells is None:
            self._draw_markers(ax, basemap, index)
        else:
            self._draw_cells(ax, basemap, self.cells, index)
        note = ""
        if self.categorical:
            count = len(set(self.values[index]) - {0})
            note = f"{count or 'no'} communit{'y' if count == 1 else 'ies'}"
        title_panel(ax, title, note, basemap.margins.top, self.settings)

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
        outlines, sites = cells.outlines(basemap.frame)
        colours = self.colours[index, sites]
        # A rim in the cell's own colour closes the hairlines that viewers leave between polygons.
        look: dict[str, Any] = {"facecolors": colours, "edgecolors": colours, "linewidths": 0.2}
        basemap.add(ax, PolyCollection(list(outlines), zorder=1.05, gid="cells", **look))
        if not self.categorical:
            return
        groups = self.values[index]
        borders = cells.borders(basemap.frame, groups)
        basemap.add(ax, LineCollection(borders, colors=INK, linewidths=0.4, zorder=2))
        numbers: list[Label] = []
        for number in self.largest:
            members = basemap.visible & (groups == number)
            numbers += _number(str(number), basemap.sites[members], basemap, numbers)
        basemap.write(ax, numbers)


def _limits(values: np.ndarray) -> tuple[float, float]:
    """From the 1st to the 99th percentile, so that a few sites do not flatten the rest."""
    if len(values):
        low, high = np.quantile(values, (0.01, 0.99), method="nearest")
        if not np.isclose(low, high):
            return float(low), float(high)
    return 0, float(values.max(initial=0)) or 1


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


def _page(
    graphs: Graphs, shading: _Shading, segments: Sequence[int], key: Key, settings: FigureSettings
) -> Figure:
    frame = frame_around(graphs, settings)
    figure, axes, basemap, grid = map_page(graphs, frame, len(segments), key, settings)
    titles = panel_titles([graphs.periods[index] for index in segments])
    for ax, index, title in zip(axes, segments, titles, strict=True):
        shading.draw(ax, basemap, index, title)
    grid.draw_key(key, axes[-1])
    return figure
