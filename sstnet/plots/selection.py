"""The models that `select` compared."""

import math
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sstnet.errors import SstnetError
from sstnet.plots.charts import axes_legend, chart_page, page_legend, whole_numbers
from sstnet.plots.style import INK, chart_axes, series_look, set_title, shown, styled
from sstnet.plots.view import lettered
from sstnet.settings.figures import FigureSettings

_TITLES = {
    "held_out": "Held-out log density (higher is better)",
    "dic": "DIC (lower is better)",
    "days": "Day of each changepoint",
}
_AXES = {"max_lag_days": "Longest lag (days)"}
_BEST: dict[str, Any] = {
    "linestyle": "none", "marker": "o", "markersize": 9, "fillstyle": "none", "color": INK,
}  # fmt: skip


def plot_selection(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    quantity: str | None = None,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Draw the held-out log density, DIC and changepoint days against the setting that varies.

    Parameters
    ----------
    table
        The `table` of what `select` returns, with a row for each model.
    ax
        Axes to divide among the panels; by default a new figure is made.
    quantity
        "held_out", "dic" or "days", for that panel alone.
    legend
        Whether to draw the legend.
    settings
        The style, as in a study's `[figures]` table.
    **keys
        Any key of that table, such as `font_size=9`.

    Returns
    -------
    matplotlib.axes.Axes
        The given axes, or the first panel of the new figure.
    """
    if quantity is not None and quantity not in _TITLES:
        raise SstnetError(f"quantity cannot be {quantity!r}. Choose from {', '.join(_TITLES)}.")
    # The columns before `days` tell the models apart. The last of them lies along the axis, and an
    # earlier one, if there is one, makes a series for each of its values.
    *series, across = table.columns[: list(table.columns).index("days")]
    known = {name: (table[name].dropna() != "").any() for name in _TITLES}
    names = [quantity] if quantity else [name for name in _TITLES if known[name]]
    key = "".join(series).capitalize()
    with styled(settings, **keys) as settings:
        if ax is None:
            figure, panels = chart_page(len(names), 11.5, settings, stacked=True)
        else:
            panels = [ax] if len(names) == 1 else _divide(ax, len(names))
        for index, (panel, name) in enumerate(zip(panels, names, strict=True)):
            handles = _draw(chart_axes(panel, settings), table, name, series, across, settings)
            title = _TITLES[name] if quantity or across in _AXES else lettered(index, _TITLES[name])
            set_title(panel, title, settings)
            panel.tick_params(labelbottom=panel is panels[-1])
        panels[-1].set_xlabel(_AXES.get(across, across.replace("_", " ").capitalize()))
        if legend and ax is None:
            page_legend(figure, handles, settings, key)
        elif legend:
            axes_legend(panels[-1], handles, settings, key)
        return shown(panels[0]) if ax is None else ax


def _divide(ax: Axes, count: int) -> list[Axes]:
    ax.set_axis_off()
    return [ax.inset_axes((0, 1 - (row + 1) / count, 1, 0.74 / count)) for row in range(count)]


def _draw(
    ax: Axes,
    table: pd.DataFrame,
    name: str,
    series: list[str],
    across: str,
    settings: FigureSettings,
) -> list[Artist]:
    handles: list[Artist] = []
    groups = table.sort_values(across).groupby(series[0] if series else lambda _: 0)
    for index, (count, rows) in enumerate(groups):
        look = series_look(index, settings)
        sizes, best = rows[across].to_numpy(), rows["best"].to_numpy(bool)
        # A cell of `days` is text such as "86 171"; read from CSV, it may be a number or NaN.
        cells = ["" if pd.isna(cell) else str(cell) for cell in rows[name]]
        lines = list(zip_longest(*(cell.split() for cell in cells), fillvalue="nan"))
        if name == "days" and not series:
            look["linestyle"] = "none"  # one model's boundaries are not another's
        for line in np.array(lines, float):
            errors = rows["held_out_se"] if name == "held_out" else None
            ax.errorbar(sizes, line, errors, elinewidth=0.6, **look)
            ax.plot(sizes[best], line[best], **_BEST)
        handles += [Line2D([], [], label=str(count), **look)] if series else []
    sizes = np.unique(table[across])
    ax.set_xticks(sizes[:: math.ceil(len(sizes) / 10)])
    spare = max(0.05 * np.ptp(sizes), 0.3)
    ax.set_xlim(sizes[0] - spare, sizes[-1] + spare)
    ax.margins(y=0.14)
    ax.locator_params(axis="y", nbins=4)
    if name == "days":
        whole_numbers(ax)
    return [*handles, Line2D([], [], label="Best", **_BEST)]
