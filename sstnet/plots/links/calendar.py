"""Each main link's strength in the twelve months."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from sstnet.console import counted
from sstnet.dates import MONTHS
from sstnet.plots.layout import Grid, Key, Margins, title_panel
from sstnet.plots.lines import Relation
from sstnet.plots.links.view import ranked_links
from sstnet.plots.names import shorten, site_names
from sstnet.plots.scales import signed_scale
from sstnet.plots.style import INK, axes_size, page_width, set_type, shown, styled, text_width
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

_MOST_ROWS = 16
_ROW, _COLUMN = 1.5, 3.4  # font sizes; a column may be narrower


def plot_calendar(
    fit: Fit,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Shade each main link's strength by the target's month, the firm and strong links first.

    Parameters
    ----------
    fit
        A fit of the lagged variant.
    ax
        Where to draw; by default a new figure.
    legend
        Whether to draw the colour bar.
    settings
        The style, as in a study's `[figures]` table.
    **keys
        Any key of that table. `most_links` sets the number of rows.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with styled(settings, **keys) as settings:
        links = ranked_links(fit)
        main = links[: settings.most_links or _MOST_ROWS]
        sources, targets = np.array([link.pair for link in main], int).reshape(-1, 2).T
        calendar = {
            name: x.values[:, sources, targets].T for name, x in fit.link_calendar().items()
        }
        rows = _row_names(main, list(site_names(fit, settings).values()), settings)
        colours = signed_scale(calendar["mean"], settings)
        notes = ["+ and \N{MINUS SIGN}: the 95% interval excludes 0."]
        key = Key(colours=colours, colours_title="Strength in the target's month", notes=notes)
        ax = _axes(rows, key if legend and main else Key(), settings) if ax is None else ax
        if main:
            _draw(ax, rows, calendar, colours, settings)
        else:
            ax.set_axis_off()
        count = counted(len(links), "link")
        note = f"{len(main)} of {count}" if len(main) < len(links) else count
        title_panel(ax, "By month", note, 0, settings)
        if legend and main:
            width = axes_size(ax)[0]
            left = _widest(rows, settings)
            key.draw(ax, 0.5 - left / 2 / width, 2 * settings.font_size, width + left, settings)
        return ax


def _row_names(links: list[Relation], names: list[str], settings: FigureSettings) -> list[str]:
    """Name each link on one line, or all on two if that spares a name from being cut."""
    longest = 0.5 * page_width(settings)
    rows = [f"{names[link.source]} → {names[link.target]}" for link in links]
    if all(text_width(row, settings) <= longest and "\n" not in row for row in rows):
        return rows
    ends = ([shorten(names[x], 0.85 * longest, settings, names) for x in y.pair] for y in links)
    return [f"{source}\n→ {target}" for source, target in ends]


def _widest(rows: list[str], settings: FigureSettings) -> float:
    return max((text_width(line, settings) for row in rows for line in row.split("\n")), default=0)


def _axes(rows: list[str], key: Key, settings: FigureSettings) -> Axes:
    size = settings.font_size
    left = _widest(rows, settings) + 5
    width, height = min(page_width(settings) - left - 6, 12 * _COLUMN * size), _ROW * size
    height *= 1.8 if any("\n" in row for row in rows) else 1
    margins, room = Margins(left, 2 * size, 2, 0), key.height(left + width, settings)
    grid = Grid(1, 1, width, height * max(len(rows), 1) / width, margins, room, settings)
    return shown(grid.build()[1][0])


def _draw(
    ax: Axes,
    rows: list[str],
    calendar: dict[Any, np.ndarray],
    colours: ScalarMappable,
    settings: FigureSettings,
) -> None:
    mean = calendar["mean"]
    edges = np.arange(13) + 0.5, np.arange(len(rows) + 1) - 0.5
    ax.pcolormesh(*edges, mean, cmap=colours.cmap, ec="white", lw=0.4).set_clim(colours.get_clim())
    ax.set_ylim(len(rows) - 0.5, -0.5)
    for marker, sure in (("+", calendar["low"] > 0), ("_", calendar["high"] < 0)):
        row, month = np.nonzero(sure)
        inks = np.where(np.abs(mean[sure]) > 0.62 * colours.get_clim()[1], "white", INK)
        ax.scatter(month + 1, row, 14, inks.tolist(), marker=marker, linewidths=0.6, gid=marker)
    letters = 3 if axes_size(ax)[0] > 12 * 2.4 * settings.font_size else 1
    set_type(ax, settings)
    ax.set_xticks(range(1, 13), [name[:letters] for name in MONTHS])
    ax.set_yticks(range(len(rows)), rows, parse_math=False, usetex=False)
    ax.tick_params(length=0, pad=3)
    ax.spines[:].set_visible(False)
