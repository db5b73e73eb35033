"""How long edges are, and which way they run."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sstnet.geo import wrap
from sstnet.plots.charts import axes_legend, page_legend, titled_page
from sstnet.plots.style import INK, MARKERS, PALETTES, chart_axes, styled
from sstnet.plots.view import Graphs
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

DIRECTIONS = ("zonal", "meridional", "teleconnection")
_CROWDED = 200  # edges in a segment
_BINS = 40  # of length; edges in one bin are offset vertically, so that they do not hide each other


def directions(edges: pd.DataFrame, teleconnection_km: float) -> np.ndarray:
    """Class each row of `fit.edges()`: by its length if that is great, or else by its bearing."""
    middle = np.radians((edges["source_lat"] + edges["target_lat"]) / 2)
    east = np.abs(wrap(edges["target_lon"] - edges["source_lon"])) * np.cos(middle)
    north = np.abs(edges["target_lat"] - edges["source_lat"])
    bearing = np.where(east >= north, "zonal", "meridional")
    return np.where(edges["distance_km"] > teleconnection_km, "teleconnection", bearing)


def plot_lengths(
    fit: Fit,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Mark each selected edge at its great-circle length in km, in a row for each segment.

    Parameters
    ----------
    fit
        A fit whose sites have `lat` and `lon`.
    ax
        The axes to draw on; by default those of a new figure.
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
    """
    with styled(settings, **keys) as settings:
        periods, edges = _selected(fit, settings)
        ax = chart_axes(ax, settings)
        _draw_lengths(ax, periods, edges, settings)
        if legend:
            axes_legend(ax, _markers(settings), settings)
        return ax


def plot_directions(
    fit: Fit,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Count each segment's zonal edges, meridional edges and teleconnections.

    A teleconnection is an edge longer than the setting `teleconnection_km`.

    Parameters
    ----------
    fit
        A fit whose sites have `lat` and `lon`.
    ax
        The axes to draw on; by default those of a new figure.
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
    """
    with styled(settings, **keys) as settings:
        periods, edges = _selected(fit, settings)
        ax = chart_axes(ax, settings)
        _draw_counts(ax, periods, edges, settings)
        if legend:
            handles = [
                Patch(facecolor=_colour(index, settings), edgecolor=INK, label=label)
                for index, label in enumerate(_labels(settings))
            ]
            axes_legend(ax, handles, settings)
        return ax


def geometry_figure(fit: Fit, settings: FigureSettings) -> Figure:
    """Lengths beside counts by direction."""
    periods, edges = _selected(fit, settings)
    height = 4.5 + 4.6 * len(periods)
    figure, (lengths, counts) = titled_page(["Length", "Direction"], height, settings, sharey=True)
    _draw_lengths(lengths, periods, edges, settings)
    _draw_counts(counts, periods, edges, settings)
    page_legend(figure, _markers(settings), settings)
    return figure


def _selected(fit: Fit, settings: FigureSettings) -> tuple[list[str], pd.DataFrame]:
    graphs = Graphs.of(fit, "edges", settings)
    graphs.located()
    edges = fit.edges(fit.selected).dropna(subset="distance_km")
    return graphs.periods, edges.assign(direction=directions(edges, settings.teleconnection_km))


def _labels(settings: FigureSettings) -> tuple[str, ...]:
    return "Zonal", "Meridional", f"Teleconnection (> {settings.teleconnection_km:g} km)"


def _colour(index: int, settings: FigureSettings) -> str:
    return (*PALETTES[settings.palette].series[:2], "white")[index]


def _look(index: int, settings: FigureSettings) -> dict[str, Any]:
    return {
        "linestyle": "none",
        "marker": MARKERS[index],
        "markerfacecolor": _colour(index, settings),
        "markeredgecolor": INK,
        "markeredgewidth": 0.4,
    }


def _markers(settings: FigureSettings) -> list[Artist]:
    return [
        Line2D([], [], label=label, markersize=5, **_look(index, settings))
        for index, label in enumerate(_labels(settings))
    ]


def _segment_rows(ax: Axes, periods: list[str]) -> None:
    ax.set_yticks(range(1, len(periods) + 1), [text.replace("– ", "–\n") for text in periods])
    ax.set_ylim(len(periods) + 0.55, 0.45)
    ax.tick_params(axis="y", length=0, pad=3)
    for row in range(1, len(periods)):
        ax.axhline(row + 0.5, color="#cccccc", linewidth=0.4)


def _draw_lengths(
    ax: Axes, periods: list[str], edges: pd.DataFrame, settings: FigureSettings
) -> None:
    longest = edges["distance_km"].to_numpy().max(initial=0) or settings.teleconnection_km
    groups = edges.groupby([edges["segment"], edges["distance_km"] * _BINS // longest])
    sizes = groups["score"].transform("size")
    offsets = (groups.cumcount() - (sizes - 1) / 2) * np.minimum(0.11, 0.8 / sizes)
    for index, direction in enumerate(DIRECTIONS):
        these = edges["direction"] == direction
        rows = (edges["segment"] + offsets)[these]
        look: dict[str, Any] = _look(index, settings) | {"markersize": 3.2}
        if len(edges) > _CROWDED * len(periods):  # the markers' rims would merge into black
            rim = 0.3 if direction == "teleconnection" else 0
            look |= {"markersize": 1.6, "markeredgewidth": rim}
        ax.plot(edges["distance_km"][these], rows, **look)
    _segment_rows(ax, periods)
    ax.set_xlim(0, 1.06 * longest)
    ax.locator_params(axis="x", nbins=4)
    ax.set_xlabel("Great-circle distance (km)")


def _draw_counts(
    ax: Axes, periods: list[str], edges: pd.DataFrame, settings: FigureSettings
) -> None:
    rows, most = np.arange(1, len(periods) + 1), 1
    for index, direction in enumerate(DIRECTIONS):
        segments = edges["segment"][edges["direction"] == direction]
        counts = np.bincount(segments, minlength=len(rows) + 1)[1:]
        look: dict[str, Any] = {"color": _colour(index, settings), "edgecolor": INK}
        bars = ax.barh(rows + 0.29 * (index - 1), counts, 0.23, linewidth=0.4, **look)
        ax.bar_label(bars, padding=2, fontsize=settings.font_size)
        most = max(most, counts.max())
    _segment_rows(ax, periods)
    ax.set_xlim(0, 1.15 * most)
    ax.locator_params(axis="x", nbins=5, integer=True)
    ax.set_xlabel("Edges")
