"""Maps of the network in each segment, and of how it changes from one to the next."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sstnet.console import counted
from sstnet.geo import pair_distances
from sstnet.plots.layout import Key, panel_titles, title_panel
from sstnet.plots.links.maps import difference_maps
from sstnet.plots.maps.basemap import Basemap
from sstnet.plots.maps.field import Field, background
from sstnet.plots.maps.pages import map_on, map_page
from sstnet.plots.maps.regions import frame_around
from sstnet.plots.maps.routes import Pair
from sstnet.plots.style import INK, PALETTES, Palette, shown, styled
from sstnet.plots.view import Graphs
from sstnet.posterior.comparison import Comparison
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

_THINNEST, _THICKEST = 0.45, 1.7  # points, on an uncrowded map
_DASHED = (0, (3.2, 1.2))


@dataclass(frozen=True)
class _Stroke:
    """Edges that are drawn alike, but for their weights from 0 to 1."""

    name: str
    pairs: list[Pair]
    weights: np.ndarray
    colour: str
    dashes: Any = "-"


@dataclass(frozen=True)
class _Panel:
    title: str
    note: str
    strokes: list[_Stroke]


@dataclass(frozen=True)
class _Pen:
    """Turns a weight into a line. On a crowded map lines are finer, and weak ones paler."""

    crowding: float = 0

    def width(self, weight: Any) -> Any:
        thinnest = _THINNEST - 0.1 * self.crowding
        return thinnest + (_THICKEST - 1.05 * self.crowding - thinnest) * weight

    def colour(self, colour: str, weight: float) -> tuple[float, float, float, float]:
        return to_rgba(colour, 0.95 - 0.15 * self.crowding - 0.2 * (1 - weight))

    def sample(self, label: str, colour: str, weight: float, dashes: Any = "-") -> Line2D:
        style = {"color": self.colour(colour, weight), "linewidth": self.width(weight)}
        return Line2D([], [], label=label, linestyle=dashes, solid_capstyle="butt", **style)


@dataclass(frozen=True)
class _Maps:
    """Maps that are ready to draw. `key` makes their key, once the pen is known."""

    graphs: Graphs
    panels: list[_Panel]
    key: Callable[[_Pen], Key]
    settings: FigureSettings

    def draw_one(self, ax: Axes | None, cube: xr.Dataset | None, legend: bool) -> Axes:
        """Draw the only panel on the given axes, or on a page of its own."""
        if ax is None:
            return shown(self.page(cube, legend).axes[0])
        basemap = map_on(ax, self.graphs, self.settings)
        key = self._draw([ax], basemap, background(cube, basemap.frame, self.settings))
        if legend:
            key.draw(ax, 0.5, basemap.margins.bottom, basemap.width, self.settings)
        return ax

    def page(self, cube: xr.Dataset | None, legend: bool = True) -> Figure:
        """Draw all panels on a new page."""
        graphs, settings = self.graphs, self.settings
        frame = frame_around(graphs, settings)
        field = background(cube, frame, settings)
        room = self.key(_Pen()).with_field(field) if legend else Key()
        figure, axes, basemap, grid = map_page(graphs, frame, len(self.panels), room, settings)
        key = self._draw(axes, basemap, field)
        if legend:
            grid.draw_key(key, axes[-1])
        return figure

    def _draw(self, axes: list[Axes], basemap: Basemap, field: Field | None) -> Key:
        """Draw each panel on its axes, and return the key that explains them."""
        pen = _pen(basemap, self.panels)
        titles = panel_titles([panel.title for panel in self.panels])
        for ax, panel, title in zip(axes, self.panels, titles, strict=True):
            basemap.draw(ax, field)
            for stroke in panel.strokes:
                _draw_stroke(ax, basemap, stroke, pen)
            title_panel(ax, title, panel.note, basemap.margins.top, self.settings)
        return self.key(pen).with_field(field)


def plot_network(
    fit: Fit,
    segment: int = 1,
    ax: Axes | None = None,
    *,
    cube: xr.Dataset | None = None,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Map the edges of one segment.

    Parameters
    ----------
    fit
        A fit whose sites have `lat` and `lon`.
    segment
        Counted from 1.
    ax
        Plain axes, or Cartopy's, whose projection and extent are then kept; by default those of a
        new figure.
    cube
        The cube that was fitted, from which a `background` is drawn.
    legend
        Whether to draw the legend.
    settings
        The style, as in a study's `[figures]` table.
    **keys
        Any key of that table, such as `font_size=9`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import sstnet
    >>> points = [{"lat": 30, "lon": lon} for lon in (-170, -160, -150)]
    >>> cube = sstnet.build_cube(sstnet.open_sample(), points=points, years=(1980, 1989))
    >>> brief = dict(chains=1, warmup=20, draws=20, engine="numpy", workers=1, progress=False)
    >>> fit = sstnet.fit(cube, changepoints=[], basis_size=4, **brief)
    >>> ax = sstnet.plot_network(fit, palette="grey")
    >>> sstnet.save_figure(ax.figure, "network.png").name
    'network.png'
    """
    with styled(settings, **keys) as settings:
        graphs = Graphs.of(fit)
        return _networks(graphs, [graphs.index(segment)], settings).draw_one(ax, cube, legend)


def plot_change(
    fit: Fit,
    change: int = 1,
    ax: Axes | None = None,
    *,
    cube: xr.Dataset | None = None,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Map the edges kept, gained and lost at one changepoint.

    Parameters
    ----------
    fit
        A fit with at least one changepoint, whose sites have `lat` and `lon`.
    change
        The changepoint, counted from 1.
    ax, cube, legend, settings, **keys
        As for `plot_network`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with styled(settings, **keys) as settings:
        graphs = Graphs.of(fit)
        return _changes(graphs, [graphs.change_index(change)], settings).draw_one(ax, cube, legend)


def plot_teleconnections(
    fit: Fit,
    segment: int = 1,
    ax: Axes | None = None,
    *,
    cube: xr.Dataset | None = None,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Map only those edges of one segment that are longer than the setting `teleconnection_km`.

    Parameters
    ----------
    fit, segment, ax, cube, legend, settings, **keys
        As for `plot_network`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with styled(settings, **keys) as settings:
        graphs = Graphs.of(fit)
        maps = _teleconnections(graphs, [graphs.index(segment)], settings)
        return maps.draw_one(ax, cube, legend)


def teleconnections_figure(
    graphs: Graphs, cube: xr.Dataset | None, settings: FigureSettings
) -> Figure:
    """A map of each segment's long edges."""
    return _teleconnections(graphs, range(len(graphs.periods)), settings).page(cube)


def plot_comparison(
    comparison: Comparison,
    segment: int = 1,
    ax: Axes | None = None,
    *,
    cube: xr.Dataset | None = None,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Map the pairs that differ between two groups of years, in one segment.

    Parameters
    ----------
    comparison
        From `compare`. For a group's own network, give one of its `fits` to `plot_network`.
        With the lagged variant, the changed links are drawn as `plot_links` draws links.
    segment, ax, cube, legend, settings, **keys
        As for `plot_network`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with styled(settings, **keys) as settings:
        graphs = Graphs.of_differences(comparison)
        index = graphs.index(segment)
        if comparison.directed:
            return difference_maps(comparison, settings).draw_one(ax, cube, legend)
        return _differences(graphs, [index], comparison.fits, settings).draw_one(ax, cube, legend)


def comparison_figure(
    comparison: Comparison, cube: xr.Dataset | None, settings: FigureSettings
) -> Figure:
    """A map of the pairs that differ in each segment."""
    graphs = Graphs.of_differences(comparison)
    return _differences(graphs, range(len(graphs.periods)), comparison.fits, settings).page(cube)


def network_figure(graphs: Graphs, cube: xr.Dataset | None, settings: FigureSettings) -> Figure:
    """A map for each segment."""
    return _networks(graphs, range(len(graphs.periods)), settings).page(cube)


def change_figure(graphs: Graphs, cube: xr.Dataset | None, settings: FigureSettings) -> Figure:
    """A map for each changepoint."""
    return _changes(graphs, graphs.distinct_changes, settings).page(cube)


def _palette(settings: FigureSettings) -> Palette:
    """Return the palette, with dark lines for orange ones if the background is warm."""
    palette = PALETTES[settings.palette]
    return palette if settings.background == "none" else replace(palette, lost=INK)


def _networks(graphs: Graphs, segments: Sequence[int], settings: FigureSettings) -> _Maps:
    palette = _palette(settings)
    by_strength = settings.weight == "strength"
    values = np.nan_to_num(np.abs(graphs.strength)) if by_strength else graphs.score
    negative = graphs.selected & (graphs.strength < 0) & (by_strength or graphs.signed)
    drawn = values[graphs.selected]
    # One scale serves all segments, so that their maps can be compared.
    if by_strength:
        low, high = 0.0, float(drawn.max(initial=0)) or 1
        weakest = max(0.2 * high, drawn.min(initial=high))
        samples = sorted({float(f"{value:.1g}") for value in np.linspace(weakest, high, 3)})
        high = max(high, samples[-1])
    else:
        low, high = min(np.floor(10 * drawn.min(initial=1)) / 10, 0.5), 1
        samples = [low, (low + high) / 2, high]

    def weigh(value: Any) -> Any:
        weight = np.clip((value - low) / (high - low), 0, 1)
        return np.full_like(weight, 0.6) if settings.weight == "none" else weight

    def key(pen: _Pen) -> Key:
        sign = [pen.sample("Negative", palette.lost, 0.6, _DASHED)] if negative.any() else []
        if settings.weight == "none" or not len(drawn):
            return Key([pen.sample("Edge", palette.edge, 0.6), *sign])
        handles = [pen.sample(f"{value:g}", palette.edge, weigh(value)) for value in samples]
        return Key(handles + sign, "Partial correlation" if by_strength else graphs.score_name)

    def stroke(name: str, index: int, mask: np.ndarray, *look: Any) -> _Stroke:
        pairs = sorted(graphs.pairs(mask), key=lambda pair: values[index][pair])
        return _Stroke(name, pairs, weigh(np.array([values[index][p] for p in pairs])), *look)

    panels = []
    for index in segments:
        strokes = [
            stroke("edges", index, graphs.selected[index] & ~negative[index], palette.edge),
            stroke("negative", index, negative[index], palette.lost, _DASHED),
        ]
        panels.append(_Panel(graphs.periods[index], graphs.count(index), strokes))
    return _Maps(graphs, panels, key, settings)


def _teleconnections(graphs: Graphs, segments: Sequence[int], settings: FigureSettings) -> _Maps:
    far = pair_distances(*graphs.located()) > settings.teleconnection_km
    maps = _networks(replace(graphs, selected=graphs.selected & far), segments, settings)
    limit = f"over {settings.teleconnection_km:g} km"
    panels = [replace(panel, note=f"{panel.note} {limit}") for panel in maps.panels]
    return replace(maps, panels=panels)


def _plain(name: str, pairs: list[Pair], colour: str, weight: float, dashes: Any) -> _Stroke:
    return _Stroke(name, pairs, np.full(len(pairs), weight), colour, dashes)


def _differences(
    graphs: Graphs, segments: Sequence[int], groups: Iterable[str], settings: FigureSettings
) -> _Maps:
    palette = _palette(settings)
    looks = {1: (palette.gained, 0.8, "-"), -1: (palette.lost, 0.8, _DASHED)}
    names = {sign: f"Higher: {group}" for sign, group in zip(looks, groups, strict=True)}
    panels = []
    for index in segments:
        values = graphs.strength[index] * graphs.selected[index]
        strokes = [
            _plain(names[sign], graphs.pairs(sign * values > 0), *looks[sign]) for sign in looks
        ]
        note = counted(len(graphs.pairs(graphs.selected[index])), "changed pair")
        panels.append(_Panel(graphs.periods[index], note, strokes))

    def key(pen: _Pen) -> Key:
        return Key([pen.sample(names[sign], *looks[sign]) for sign in looks], "Partial correlation")

    return _Maps(graphs, panels, key, settings)


def _changes(graphs: Graphs, changes: Sequence[int], settings: FigureSettings) -> _Maps:
    palette = _palette(settings)
    looks = {
        "kept": (palette.kept, 0.3, "-"),
        "gained": (palette.gained, 1.0, _DASHED),
        "lost": (palette.lost, 0.85, (0, (1, 1.1))),
    }
    panels = []
    for index in changes:
        masks = graphs.changes(index)
        strokes = [_plain(name, graphs.pairs(mask), *looks[name]) for name, mask in masks.items()]
        note = ", ".join(f"{len(stroke.pairs)} {stroke.name}" for stroke in strokes)
        either = graphs.selected[list(graphs.sides[index])].any(axis=0)
        if uncertain := len(graphs.pairs(either & ~np.any(list(masks.values()), axis=0))):
            note += f", {uncertain} unsure"
        panels.append(_Panel(graphs.change_titles[index], note, strokes))

    def key(pen: _Pen) -> Key:
        return Key([pen.sample(name.title(), *looks[name]) for name in looks], graphs.change_key)

    return _Maps(graphs, panels, key, settings)


def _pen(basemap: Basemap, panels: list[_Panel]) -> _Pen:
    """Judge crowding by the share of the fullest panel that lines one point wide would cover."""
    lengths = {
        pair: sum(np.linalg.norm(np.diff(piece, axis=0), axis=1).sum() for piece in pieces)
        for pair, pieces in basemap.routes.items()
    }
    longest = max(
        sum(lengths[pair] for stroke in panel.strokes for pair in stroke.pairs) for panel in panels
    )
    by_ink = np.interp(longest / basemap.outline.area, (0.04, 0.3), (0, 1))
    by_sites = np.interp(basemap.radius, (1.2, 2.6), (0.7, 0))
    return _Pen(float(max(by_ink, by_sites)))


def _draw_stroke(ax: Axes, basemap: Basemap, stroke: _Stroke, pen: _Pen) -> None:
    pieces, widths, colours = [], [], []
    for pair, weight in zip(stroke.pairs, stroke.weights, strict=True):
        for piece in basemap.routes[pair]:
            pieces.append(basemap.unproject(piece))
            widths.append(pen.width(weight))
            colours.append(pen.colour(stroke.colour, weight))
    if pieces:
        look: dict[str, Any] = {"linestyles": [stroke.dashes], "zorder": 3, "gid": stroke.name}
        lines = LineCollection(pieces, linewidths=widths, colors=colours, **look)
        basemap.add(ax, lines, margin=True)
