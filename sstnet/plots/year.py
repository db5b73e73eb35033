"""The year at a glance: how the main edges' strengths move through the calendar."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from sstnet.dates import last_day
from sstnet.errors import SstnetError
from sstnet.plots.charts import date_axis
from sstnet.plots.layout import Key
from sstnet.plots.style import (
    INK,
    PALETTES,
    axes_size,
    new_page,
    page_width,
    set_type,
    shorten,
    shown,
    styled,
    text_width,
)
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

_ROW = 1.3  # font sizes
_FEWEST_ROWS = 6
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
    if not has_year(fit):
        raise SstnetError(
            f"The {fit.model.variant} variant does not follow edges through the year. Fit with "
            'model.variant = "seasonal".'
        )
    with styled(settings, **keys) as settings:
        ends, strengths = _main_edges(fit)
        names = fit.curves["location"].values
        longest = 0.42 * page_width(settings) if ax is None else 0.8 * axes_size(ax)[0]
        pairs = [[shorten(str(names[i]), longest, settings) for i in row] for row in ends]
        rows = [" – ".join(pair) for pair in pairs]
        if max(text_width(row, settings) for row in rows) > longest:
            rows = [" –\n".join(pair) for pair in pairs]
        key = _key(fit, strengths, settings)
        if ax is None:
            ax = shown(_page(rows, key if legend else Key(), settings))
        _draw(ax, fit, rows, strengths, key, settings)
        if legend:
            middle = (0.5 - ax.get_position().x0) / ax.get_position().width
            whole = ax.figure.axes == [ax]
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
    limit = max(np.ceil(10 * np.nanquantile(np.abs(strengths), 0.98)) / 10, 0.2)
    grey = settings.palette == "grey"  # grey has no second hue, so dots mark the negative values
    shades = PALETTES["grey"].colormap("score", 0.75) if grey else "RdBu"
    colours = ScalarMappable(Normalize(0 if grey else -limit, limit), shades)
    handles = [Line2D([], [], label="First day of a season", **_BOUNDARY)] if fit.sides else []
    if any(change["interval"] != "given" for change in fit.changepoints):
        handles.append(Line2D([], [], label="Its 95% interval", **_INTERVAL))
    if grey:
        handles.append(Line2D([], [], label="Negative", **_NEGATIVE))
    days = fit.tree["derived"]["moving_strength"].attrs["window_days"]
    return Key(handles, "", colours, f"Partial correlation over {days} days")


def _page(rows: list[str], key: Key, settings: FigureSettings) -> Axes:
    width, size = page_width(settings), settings.font_size
    left = max(text_width(line, settings) for row in rows for line in row.split("\n")) + 7
    bottom = 1.8 * size + key.height(width - 4, settings) + 2
    height = _ROW * size * len(rows) * len(rows[0].split("\n"))
    tall = bottom + height + 2.6 * size
    box = (left / width, bottom / tall, 1 - (left + 2 * size) / width, height / tall)
    return new_page(width, tall).add_axes(box)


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
        values = np.abs(values)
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
