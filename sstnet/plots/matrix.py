"""Site-by-site matrices of edges. They stand in for maps where sites have no coordinates."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sstnet.plots.layout import Grid, Key, Margins, title_panel
from sstnet.plots.style import (
    INK,
    PALETTES,
    axes_size,
    set_type,
    shorten,
    shown,
    styled,
    text_width,
)
from sstnet.plots.view import Graphs, lettered
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

_LONGEST_NAME = 8.5  # font sizes
_LINE = 1.12  # font sizes from one name to the next
_DOT: dict[str, Any] = {"marker": "o", "markerfacecolor": "white", "markeredgecolor": INK}
_SOLID_DOT = _DOT | {"markerfacecolor": INK}  # where cells are too small to hold a ring


def plot_matrix(
    fit: Fit,
    segment: int = 1,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Shade every pair of sites by its score in one segment, and mark the selected edges.

    Parameters
    ----------
    fit
        Any fit; its sites need no positions. The lagged variant's links are drawn, each from its
        row to its column.
    segment
        Counted from 1.
    ax
        The axes to draw on; by default those of a new figure.
    legend
        Whether to draw the legend and the colour bar.
    settings, **keys
        The style: a study's `[figures]` table, and any of its keys, such as `font_size=9`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with styled(settings, **keys) as settings:
        graphs = Graphs.of(fit, next(iter(fit.relations)))
        index = graphs.index(segment)
        key = _score_key(graphs, settings) if legend else Key()
        if ax is None:
            return shown(_page(graphs, [index], _draw_scores, key, settings).axes[0])
        _draw_scores(ax, graphs, index, None, settings)
        width = axes_size(ax)[0]
        key.draw(ax, 0.5, _margins(graphs, width, settings).bottom, width, settings)
        return ax


def matrix_figure(graphs: Graphs, settings: FigureSettings) -> Figure:
    """A matrix for each segment."""
    segments = range(len(graphs.periods))
    return _page(graphs, segments, _draw_scores, _score_key(graphs, settings), settings)


def change_matrix_figure(graphs: Graphs, settings: FigureSettings) -> Figure:
    """A matrix of the edges kept, gained and lost at each changepoint."""
    handles = [
        Line2D([], [], linestyle="none", markersize=5, label=name.title(), **look)
        for name, look in _change_marks(settings).items()
    ]
    key = Key(handles, graphs.change_key)
    return _page(graphs, graphs.distinct_changes, _draw_changes, key, settings)


def _page(
    graphs: Graphs, panels: Sequence[int], draw: Callable, key: Key, settings: FigureSettings
) -> Figure:
    comfortable = max(_LINE * settings.font_size * len(graphs.names), 150)
    enough, widest = min(comfortable, 220), max(1.6 * comfortable, 220)
    margins_at = partial(_margins, graphs, settings=settings)
    grid = Grid.plan(len(panels), 1, enough, margins_at, key, settings, widest)
    figure, axes = grid.build()
    for letter, (ax, index) in enumerate(zip(axes, panels, strict=True)):
        draw(ax, graphs, index, letter if len(panels) > 1 else None, settings)
    grid.draw_key(key, axes[-1])
    return figure


def _score_key(graphs: Graphs, settings: FigureSettings) -> Key:
    look = _SOLID_DOT if graphs.large else _DOT
    label = f"Selected {graphs.noun}"
    title = "Link probability" if graphs.directed else graphs.score_name
    dot = Line2D([], [], linestyle="none", markeredgewidth=0.5, label=label, **look)
    return Key([dot], "", _score_colours(settings), title)


def _score_colours(settings: FigureSettings) -> ScalarMappable:
    return ScalarMappable(Normalize(0, 1), PALETTES[settings.palette].colormap("score", 0.95))


def _change_marks(settings: FigureSettings) -> dict[str, dict[str, Any]]:
    palette = PALETTES[settings.palette]
    return {
        "kept": {"marker": "s", "color": palette.kept, "markeredgewidth": 0},
        "gained": {"marker": "P", "color": palette.gained, "markeredgewidth": 0},
        "lost": {"marker": "o", "color": palette.lost, "fillstyle": "none"},
    }


def _ticks(graphs: Graphs, width: float, settings: FigureSettings) -> tuple[range, list[str]]:
    """Every site's name, or every so many where they would touch."""
    count = len(graphs.names)
    places = range(0, count, math.ceil(count * _LINE * settings.font_size / width))
    longest = _LONGEST_NAME * settings.font_size
    return places, [shorten(graphs.names[place], longest, settings) for place in places]


def _upright(names: list[str], width: float, settings: FigureSettings) -> bool:
    """Whether names fit side by side beneath the matrix without being turned."""
    return (max(text_width(name, settings) for name in names) + 6) * len(names) < width


def _margins(graphs: Graphs, width: float, settings: FigureSettings) -> Margins:
    names = _ticks(graphs, width, settings)[1]
    longest = max(text_width(name, settings) for name in names) + 5
    below = settings.font_size + 5 if _upright(names, width, settings) else longest
    return Margins(longest, below, settings.font_size / 2, 0)


def _draw_frame(ax: Axes, graphs: Graphs, settings: FigureSettings) -> float:
    """Draw the axes and the diagonal, and return the size of a cell in points."""
    count = len(graphs.names)
    ax.set(xlim=(-0.5, count - 0.5), ylim=(count - 0.5, -0.5), aspect="equal")
    width = axes_size(ax)[0]
    places, names = _ticks(graphs, width, settings)
    set_type(ax, settings)
    plain: dict[str, Any] = {"parse_math": False, "usetex": False}
    ax.set_xticks(places, names, rotation=0 if _upright(names, width, settings) else 90, **plain)
    ax.set_yticks(places, names, **plain)
    ax.plot([-0.5, count], [-0.5, count], color="#999999", linewidth=0.5)
    return width / count


def _draw_scores(
    ax: Axes, graphs: Graphs, index: int, letter: int | None, settings: FigureSettings
) -> None:
    scores = np.where(np.eye(len(graphs.names), dtype=bool), np.nan, graphs.score[index])
    colours = _score_colours(settings)
    ax.imshow(scores, cmap=colours.cmap, vmin=0, vmax=1, interpolation="none")
    cell = _draw_frame(ax, graphs, settings)
    size, look = (
        (max(0.6 * cell, 0.7), _SOLID_DOT) if graphs.large else (min(0.42 * cell, 4.5), _DOT)
    )
    rows, columns = np.nonzero(graphs.selected[index])
    ax.plot(columns, rows, linestyle="none", markersize=size, markeredgewidth=size / 9, **look)
    note = graphs.count(index)
    title = graphs.periods[index]
    title_panel(ax, title if letter is None else lettered(letter, title), note, 0, settings)


def _draw_changes(
    ax: Axes, graphs: Graphs, index: int, letter: int | None, settings: FigureSettings
) -> None:
    cell = _draw_frame(ax, graphs, settings)
    borders = np.arange(len(graphs.names) - 1) + 0.5
    for rule in (ax.hlines, ax.vlines):
        rule(borders, -0.5, len(borders) + 0.5, color="#e4e4e4", linewidth=0.3, zorder=0)
    changes, size = graphs.changes(index), min(0.7 * cell, 9)
    for name, look in _change_marks(settings).items():
        rows, columns = np.nonzero(changes[name])
        look.setdefault("markeredgewidth", size / 6)
        ax.plot(columns, rows, linestyle="", markersize=size, **look)
    note = ", ".join(f"{len(graphs.pairs(mask))} {name}" for name, mask in changes.items())
    title = graphs.change_titles[index]
    title_panel(ax, title if letter is None else lettered(letter, title), note, 0, settings)
