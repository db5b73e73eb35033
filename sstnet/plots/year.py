"""The year at a glance: how the main edges' strengths move through the calendar."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from sstnet.dates import last_day
from sstnet.errors import SstnetError
from sstnet.plots.charts import date_axis
from sstnet.plots.layout import Key
from sstnet.plots.lines import PLAIN, Relation
from sstnet.plots.maps.basemap import Basemap
from sstnet.plots.maps.edges import EdgeMaps
from sstnet.plots.maps.field import Field
from sstnet.plots.maps.frame import Frame
from sstnet.plots.maps.labels import draw_tag, place_tags
from sstnet.plots.maps.pages import Canvas
from sstnet.plots.maps.regions import frame_around
from sstnet.plots.names import shorten
from sstnet.plots.scales import signed_scale
from sstnet.plots.style import (
    INK,
    axes_size,
    new_page,
    page_width,
    set_type,
    shown,
    styled,
    text_width,
)
from sstnet.plots.view import Graphs
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

_ROW = 1.3  # font sizes
_FEWEST_ROWS = 6
_TALLEST_MAP = 200  # points
_BOUNDARY: dict[str, Any] = {"color": INK, "linewidth": 0.9}
_NEGATIVE: dict[str, Any] = {"color": INK, "linestyle": "none", "marker": ".", "markersize": 1.5}
_INTERVAL: dict[str, Any] = {"color": INK, "linewidth": 3, "solid_capstyle": "butt"}


def plot_year(
    fit: Fit,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Shade the main edges by their strength through the year, with the seasons' boundaries.

    The strengths are partial correlations in a moving window. They do not use the seasons, so they
    show whether the network jumps at a boundary or drifts past it.

    Parameters
    ----------
    fit
        A fit of the seasonal variant.
    ax
        The axes to draw on; by default those of a new figure, which also has a map of the rows.
    legend
        Whether to draw the legend and the colour bar.
    settings
        The style, as in a study's `[figures]` table.
    **keys
        Any key of that table, such as `font_size=9`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if not has_year(fit):
        raise SstnetError(
            f"The {fit.model.variant} variant does not follow edges through the year. Fit with "
            'variant="seasonal".'
        )
    with styled(settings, **keys) as settings:
        graphs, (ends, strengths) = Graphs.of(fit, "edges", settings), _main_edges(fit)
        longest = 0.42 * page_width(settings) if ax is None else 0.8 * axes_size(ax)[0]
        pairs = [
            [shorten(graphs.names[i], longest, settings, graphs.names) for i in row] for row in ends
        ]
        rows = [" – ".join(pair) for pair in pairs]
        if max(text_width(row, settings) for row in rows) > longest:
            rows = [" –\n".join(pair) for pair in pairs]
        key = _key(fit, strengths, settings)
        whole = ax is None or ax.figure.axes == [ax]
        if ax is None:
            ax = shown(_page(graphs, ends, rows, key if legend else Key(), settings))
        _draw(ax, fit, rows, strengths, key, settings)
        if legend:
            middle = (0.5 - ax.get_position().x0) / ax.get_position().width
            width = page_width(settings) - 4 if whole else axes_size(ax)[0]
            key.draw(ax, middle if whole else 0.5, 1.8 * settings.font_size, width, settings)
        return ax


def has_year(fit: Fit) -> bool:
    """Whether the fit follows its edges through the year."""
    return "moving_strength" in fit.tree["derived"]


def year_figure(fit: Fit, settings: FigureSettings) -> Figure:
    """`plot_year` on a page of its own."""
    return plot_year(fit, settings=settings).figure.figure


def _main_edges(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the (row, 2) sites and the (row, day) moving strengths of the edges to draw.

    Of the pairs that have a moving strength, these are the first `_FEWEST_ROWS` and all that are
    selected in some season. Edges whose strength changes come first, grouped by their strongest
    season. Steady edges follow, the strongest first.
    """
    derived = fit.tree["derived"].to_dataset()
    ends, moving = derived["pair_ends"].values, derived["moving_strength"].values
    wanted = fit.selected.values[:, *ends.T].any(axis=0) | (np.arange(len(ends)) < _FEWEST_ROWS)
    ends, moving = ends[wanted], moving[wanted]
    size = np.abs(fit.strength.values[:, *ends.T])
    season, change = size.argmax(axis=0), np.ptp(size, axis=0)
    steady = change < fit.model.min_strength / 2
    order = np.lexsort((-np.where(steady, size.mean(axis=0), change), season * ~steady, steady))
    return ends[order], moving[order]


def _key(fit: Fit, strengths: np.ndarray, settings: FigureSettings) -> Key:
    handles = [Line2D([], [], label="First day of a season", **_BOUNDARY)] if fit.sides else []
    if any(change["interval"] != "given" for change in fit.changepoints):
        handles.append(Line2D([], [], label="Its 95% interval", **_INTERVAL))
    if settings.palette == "grey":  # it has no second hue, so dots mark the negative values
        handles.append(Line2D([], [], label="Negative", **_NEGATIVE))
    days = fit.tree["derived"]["moving_strength"].attrs["window_days"]
    return Key(
        handles, "", signed_scale(strengths, settings), f"Partial correlation over {days} days"
    )


class _RowMap(EdgeMaps):
    """The rows' edges in the order of the rows, each tagged with its row's number."""

    def frame(self) -> Frame:
        return frame_around(self.graphs, self.settings, snug=True)

    def draw(self, axes: list[Axes], canvas: Canvas, field: Field | None) -> list[str]:
        assert isinstance(canvas, Basemap)
        notes = super().draw(axes, canvas, field)
        edges = {str(n): x for n, x in enumerate(self.panels[0], 1) if canvas.routes[x.ends]}
        lines = [shapely.LineString(canvas.routes[edge.ends][0]) for edge in edges.values()]
        taken = [label.box for label in canvas.labels]
        for tag in place_tags(list(edges), lines, lines, taken, canvas.sites, self.settings):
            place = canvas.unproject(np.array([tag.x, tag.y]))
            draw_tag(axes[0], place, tag.text, self.pen.colour(edges[tag.text].strength))
        return notes


def _row_map(graphs: Graphs, ends: np.ndarray, settings: FigureSettings) -> _RowMap:
    """Prepare the map of the rows' edges, each with the sign that it has when it is strongest."""
    strengths, chosen = graphs.strength[:, *ends.T], np.zeros_like(graphs.selected)
    peaks = strengths[np.abs(strengths).argmax(axis=0), range(len(ends))]
    edges = [Relation(a, b, np.copysign(PLAIN, x)) for (a, b), x in zip(ends, peaks, strict=True)]
    chosen[:, *ends.T] = True
    where = replace(graphs, selected=chosen), settings.changed(background="none")
    return _RowMap(*where, ["The rows, by number"], [edges], [""], True, "", lambda _: [])


def _page(
    graphs: Graphs, ends: np.ndarray, rows: list[str], key: Key, settings: FigureSettings
) -> Axes:
    """Return the chart's empty axes, beneath a map of its rows if the sites have positions."""
    width, size = page_width(settings), settings.font_size
    left = max(text_width(line, settings) for row in rows for line in row.split("\n")) + 7
    bottom = 1.8 * size + key.height(width - 4, settings) + 2
    height = _ROW * size * len(rows) * len(rows[0].split("\n"))
    tall = chart_top = bottom + height + 2.6 * size
    if graphs.coordinates is not None:
        maps = _row_map(graphs, ends, settings)
        frame = maps.frame()
        across = min(width - 7 * size, _TALLEST_MAP / frame.aspect)
        margins, up = Basemap(graphs, frame, across, settings).margins, across * frame.aspect
        tall += margins.bottom + up + margins.top + 2.4 * size
    figure = new_page(width, tall)
    page = np.array([width, tall, width, tall])
    ax = figure.add_axes(tuple((left, bottom, width - left - 2.4 * size, height) / page))
    if graphs.coordinates is not None:
        corner = (width - across + margins.left) / 2, chart_top + margins.bottom + 0.6 * size
        maps.draw_one(figure.add_axes(tuple((*corner, across, up) / page)), None, legend=False)
        beside = offset_copy(ax.get_yaxis_transform(), figure, x=3, units="points")
        for row in range(len(rows)):
            ax.text(1, row + 0.5, str(row + 1), transform=beside, va="center_baseline", gid="row")
    return ax


def _draw(
    ax: Axes, fit: Fit, rows: list[str], strengths: np.ndarray, key: Key, settings: FigureSettings
) -> None:
    assert key.colours is not None
    days, start = fit.curves["day"].values.tolist(), fit.curves.attrs.get("start")
    borders = np.array([*days, last_day(days, start) + 1])
    # Runs of days with the same strengths become one column, which gets one dot if negative.
    firsts = np.flatnonzero(np.r_[True, (np.diff(np.nan_to_num(strengths)) != 0).any(axis=0)])
    look: dict[str, Any] = {"cmap": key.colours.cmap, "norm": key.colours.norm, "rasterized": True}
    steps, values = borders[[*firsts, -1]], strengths[:, firsts]
    if settings.palette == "grey":
        row, step = np.nonzero(values < -0.05)
        ax.plot((steps[step] + steps[step + 1]) / 2, row + 0.5, **_NEGATIVE)
    ax.pcolormesh(steps, np.arange(len(rows) + 1), values, **look)
    ax.hlines(np.arange(1, len(rows)), borders[0], borders[-1], color="white", linewidth=0.6)
    ax.set(xlim=borders[[0, -1]], ylim=(len(rows), 0))
    set_type(ax, settings)
    ax.set_yticks(np.arange(len(rows)) + 0.5, rows, parse_math=False, usetex=False)
    ax.tick_params(axis="y", length=0)
    date_axis(ax, start, settings)
    ax.set_xlabel("")

    above = offset_copy(ax.get_xaxis_transform(), ax.figure.figure, y=3, units="points")
    higher = offset_copy(above, ax.figure.figure, y=3, units="points")
    for change in fit.changepoints:
        day, low, high = change["day"], change["low"], change["high"]
        ax.axvline(day, **_BOUNDARY)
        for span in [(low, high)] if low <= high else [(low, borders[-1]), (borders[0], high)]:
            ax.plot(span, (1, 1), transform=above, clip_on=False, scaley=False, **_INTERVAL)
        name = fit.day_name(day, short=True)
        ax.text(day, 1, name, transform=higher, ha="center", va="bottom", size=settings.font_size)
