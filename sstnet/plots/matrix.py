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
from matplotlib.patches import Patch, Rectangle

from sstnet.plots.layout import Grid, Key, Margins, title_panel
from sstnet.plots.lines import Pen, State
from sstnet.plots.names import shorten
from sstnet.plots.style import INK, PALETTES, axes_size, set_type, shown, styled, text_width
from sstnet.plots.view import Graphs, lettered
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

_LONGEST_NAME = 8.5  # font sizes
_LINE = 1.12  # font sizes from one name to the next
_MINUS = [(-1, -0.3), (1, -0.3), (1, 0.3), (-1, 0.3), (-1, -0.3)]
_OUTLINES: dict[State, Any] = {"lost": (0, (2.5, 1.2)), "unsure": (0, (1, 1.2))}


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

    Where edges have a sign, the shade and the mark both show it.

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
        graphs = Graphs.of(fit, next(iter(fit.relations)), settings)
        index = graphs.index(segment)
        key = _score_key(graphs, [index], settings) if legend else Key()
        if ax is None:
            return shown(_page(graphs, [index], _draw_scores, key, settings).axes[0])
        _draw_scores(ax, graphs, index, None, settings)
        width = axes_size(ax)[0]
        key.draw(ax, 0.5, _margins(graphs, width, settings).bottom, width, settings)
        return ax


def matrix_figure(graphs: Graphs, settings: FigureSettings) -> Figure:
    """A matrix for each segment."""
    segments = range(len(graphs.periods))
    return _page(graphs, segments, _draw_scores, _score_key(graphs, segments, settings), settings)


def change_matrix_figure(graphs: Graphs, settings: FigureSettings) -> Figure:
    """A matrix of the edges kept, gained, lost and unsure at each changepoint."""
    palette, changes = PALETTES[settings.palette], graphs.distinct_changes
    plain, signs = Pen(palette, False), {"Positive": 1, "Negative": -1} if graphs.signed else {}
    handles = [Patch(label=x.title(), **_square(plain, 1, x)) for x in graphs.changes(0)]
    handles += [Patch(label=name, color=palette.sign(x)) for name, x in signs.items()]
    key = Key(handles, notes=graphs.change_remarks)
    if not any(map(graphs.changed_edges, changes)):
        key = Key(notes=["No edge was selected."])
    return _page(graphs, changes, _draw_changes, key, settings)


def _page(
    graphs: Graphs, panels: Sequence[int], draw: Callable, key: Key, settings: FigureSettings
) -> Figure:
    comfortable = max(_LINE * settings.font_size * len(graphs.names), 150)
    enough, widest = min(comfortable, 220), max(1.6 * comfortable, 220)
    margins_at = partial(_margins, graphs, settings=settings)
    grid = Grid.plan(len(panels), 1, enough, margins_at, key, settings, widest, shared=True)
    figure, axes = grid.build()
    for letter, (ax, index) in enumerate(zip(axes, panels, strict=True)):
        draw(ax, graphs, index, letter if len(panels) > 1 else None, settings)
    for ax in axes[: -grid.columns]:
        ax.tick_params(labelbottom=False)
    grid.draw_key(key, axes[-1])
    return figure


def _score_key(graphs: Graphs, segments: Sequence[int], settings: FigureSettings) -> Key:
    title = "Link probability" if graphs.directed else graphs.score_name
    colours = _score_colours(graphs, settings)
    if graphs.signed:
        title += ", with its sign"
    if not graphs.selected[list(segments)].any():
        return Key([], "", colours, title, notes=[f"No {graphs.noun} was selected."])
    handles = [
        Line2D([], [], label=name, markersize=6, markeredgewidth=0.7, **look)
        for name, (_, look) in _marks(graphs, settings).items()
    ]
    return Key(handles, "Selected" if graphs.signed else "", colours, title)


def _score_colours(graphs: Graphs, settings: FigureSettings) -> ScalarMappable:
    palette = PALETTES[settings.palette]
    if graphs.signed:
        return ScalarMappable(Normalize(-1, 1), palette.signed_colormap())
    return ScalarMappable(Normalize(0, 1), palette.colormap("score", darkest=0.85))


def _marks(graphs: Graphs, settings: FigureSettings) -> dict[str, tuple[np.ndarray, dict]]:
    """Return each kind of mark by its name, as the mask of its pairs and its look."""
    palette, negative = PALETTES[settings.palette], graphs.strength < 0
    kinds: dict[str, tuple[Any, Any, str]] = {f"Selected {graphs.noun}": (True, "o", INK)}
    if graphs.signed:
        kinds = {
            "Positive": (~negative, "P", palette.positive),
            "Negative": (negative, _MINUS, palette.negative),
        }
    # Among many sites, a cell is too small to hold a hollow mark.
    return {
        name: (
            graphs.selected & mask,
            {"ls": "none", "marker": marker, "mec": ink, "mfc": ink if graphs.large else "white"},
        )
        for name, (mask, marker, ink) in kinds.items()
    }


def _square(pen: Pen, strength: float, state: State) -> dict[str, Any]:
    """Return the look of a changed edge's square: filled if it is there, and else an outline."""
    colour = pen.colour(strength, state)
    if state in _OUTLINES:
        return {"facecolor": "none", "edgecolor": colour, "ls": _OUTLINES[state], "lw": 0.8}
    return {"facecolor": colour, "lw": 0}


def _ticks(graphs: Graphs, width: float, settings: FigureSettings) -> tuple[range, list[str]]:
    """Every site's name, or every so many where they would touch."""
    count = len(graphs.names)
    places = range(0, count, math.ceil(count * _LINE * settings.font_size / width))
    longest = _LONGEST_NAME * settings.font_size
    return places, [
        shorten(graphs.names[place], longest, settings, graphs.names) for place in places
    ]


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
    signs = np.where(graphs.signed & (graphs.strength[index] < 0), -1, 1)
    scores = np.where(np.eye(len(graphs.names), dtype=bool), np.nan, signs * graphs.score[index])
    colours = _score_colours(graphs, settings)
    ax.imshow(scores, cmap=colours.cmap, clim=colours.get_clim(), interpolation="none")
    cell = _draw_frame(ax, graphs, settings)
    size = max(0.6 * cell, 0.7) if graphs.large else min((0.7 if graphs.signed else 0.42) * cell, 7)
    for name, (mask, look) in _marks(graphs, settings).items():
        rows, columns = np.nonzero(mask[index])
        ax.plot(columns, rows, markersize=size, markeredgewidth=size / 12, gid=name, **look)
    note = graphs.count(index)
    title = graphs.periods[index]
    title_panel(ax, title if letter is None else lettered(letter, title), note, 0, settings)


def _draw_changes(
    ax: Axes, graphs: Graphs, index: int, letter: int | None, settings: FigureSettings
) -> None:
    _draw_frame(ax, graphs, settings)
    borders = np.arange(len(graphs.names) - 1) + 0.5
    for rule in (ax.hlines, ax.vlines):
        rule(borders, -0.5, len(borders) + 0.5, color="#e4e4e4", linewidth=0.3, zorder=0)
    pen = Pen(PALETTES[settings.palette], graphs.signed)
    for edge in graphs.changed_edges(index):
        # An edge that changes its sign is a filled square inside a dashed one.
        side, look = (
            0.8 if edge.state in _OUTLINES else 0.6,
            _square(pen, edge.strength, edge.state),
        )
        for x, y in (edge.pair, edge.pair[::-1]):
            ax.add_artist(
                Rectangle((x - side / 2, y - side / 2), side, side, gid=edge.state, **look)
            )
    note = graphs.change_note(index)
    title = graphs.change_titles[index]
    title_panel(ax, title if letter is None else lettered(letter, title), note, 0, settings)
