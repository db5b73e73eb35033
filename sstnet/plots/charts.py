"""Helpers for the charts that are not maps: a page of panels, a date axis and legends."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

from sstnet.dates import day_of_year
from sstnet.plots.layout import Key
from sstnet.plots.style import (
    INK,
    POINTS_PER_INCH,
    axes_size,
    chart_axes,
    new_page,
    page_width,
    set_title,
)
from sstnet.plots.view import lettered, short_date
from sstnet.settings.figures import FigureSettings

CHANGEPOINT_LINE: dict[str, Any] = {"color": INK, "linewidth": 0.7}
_NARROWEST_PANEL = 28  # font sizes
_DATE_ROOM = 5.2  # font sizes from one date to the next


def chart_page(
    count: int, height: float, settings: FigureSettings, *, stacked: bool = False, **sharing: bool
) -> tuple[Figure, list[Axes]]:
    """A page of `count` panels, each `height` font sizes tall, in two columns where they fit."""
    width = page_width(settings)
    paired = count > 1 and not stacked and width >= 2 * _NARROWEST_PANEL * settings.font_size
    columns = 2 if paired else 1
    rows = math.ceil(count / columns)
    figure = new_page(width, (rows * height + 4) * settings.font_size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)  # type: ignore[call-overload]
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def small_multiples(
    count: int, height: float, settings: FigureSettings, narrowest: float = 15, rows: int = 3
) -> tuple[Figure, list[Axes]]:
    """A page of as many of `count` charts as fit in `rows`, and in up to three columns.

    Each is `height` font sizes tall, and at least `narrowest` wide.
    """
    width, size = page_width(settings), settings.font_size
    columns = int(np.clip(width // (narrowest * size), 1, min(3, count)))
    count = min(count, rows * columns)
    rows = math.ceil(count / columns)
    figure = new_page(width, (rows * height + 4) * size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    return figure, [chart_axes(ax, settings) for ax in axes]


def columns_of(axes: list[Axes]) -> int:
    """The number of columns on a page of `small_multiples`."""
    return len({ax.get_position().x0 for ax in axes})


def titled_page(
    titles: Sequence[str], height: float, settings: FigureSettings, **options: bool
) -> tuple[Figure, list[Axes]]:
    """Return a `chart_page` with an empty chart for each title, lettered (a), (b) and so on."""
    figure, axes = chart_page(len(titles), height, settings, **options)
    for index, (ax, title) in enumerate(zip(axes, titles, strict=True)):
        set_title(chart_axes(ax, settings), lettered(index, title), settings)
    return figure, axes


def page_legend(
    figure: Figure, handles: Sequence[Artist], settings: FigureSettings, title: str = ""
) -> None:
    """Put one legend beneath all panels."""
    options = Key(handles, title).legend_options(page_width(settings) - 8, settings)
    figure.legend(loc="outside lower center", borderaxespad=0.4, **options)


def axes_legend(
    ax: Axes, handles: Sequence[Artist], settings: FigureSettings, title: str = "", lines: int = 1
) -> None:
    """Put a legend beneath the axis label of one chart, whose ticks have so many lines."""
    drop = (1.8 + 1.2 * lines) * settings.font_size
    Key(handles, title).draw(ax, 0.5, drop, axes_size(ax)[0], settings)


class _DateLocator(Locator):
    """Places ticks on round dates, at least `room` points apart at the axis's drawn size."""

    def __init__(self, ax: Axes, start: str, room: float) -> None:
        self.ax, self.start, self.room = ax, start, room

    def __call__(self) -> list[float]:
        low, high = self.ax.get_xlim()
        width = self.ax.bbox.width * POINTS_PER_INCH / self.ax.figure.dpi
        closest = (high - low) * self.room / width  # days
        if closest <= 8:
            step = next(step for step in (1, 2, 5, 10) if step >= closest)
            return [day for day in range(max(math.ceil(low), 1), int(high) + 1) if day % step == 0]
        dates = (1, 15) if closest <= 14 else (1,)
        days = sorted(day_of_year(f"{m}-{d}", self.start) for m in range(1, 13) for d in dates)
        inside = [float(day) for day in days if low <= day <= high]
        return inside[:: max(math.ceil(closest / 30), 1)]


def date_axis(ax: Axes, start: str | None, settings: FigureSettings) -> None:
    """Label the horizontal axis, whose values are days of the study's year, with dates."""
    if start is None:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        ax.set_xlabel("Day")
    else:
        ax.xaxis.set_major_locator(_DateLocator(ax, start, _DATE_ROOM * settings.font_size))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda day, _: short_date(day, start)))
        ax.set_xlabel("Date")


def whole_numbers(ax: Axes) -> None:
    """Keep the vertical axis to whole numbers, even where all values are the same."""
    low, high = ax.get_ylim()
    if high - low < 2:
        ax.set_ylim(np.floor(low + 0.3) - 0.3, np.ceil(high - 0.3) + 0.3)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
