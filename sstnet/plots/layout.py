"""Pages of equal panels with a fixed shape, such as maps, and the keys beneath them.

Sizes are in points. Panels are placed before anything is drawn, because the curves of edges and
the places of labels depend on the printed size.
"""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from sstnet.plots.maps.field import Field
from sstnet.plots.names import shorten
from sstnet.plots.style import (
    axes_size,
    new_page,
    page_width,
    set_title,
    set_type,
    text_width,
    with_remark,
)
from sstnet.plots.view import lettered
from sstnet.settings.figures import FigureSettings

_TALLEST_PAGE = 650  # 229 mm, which leaves a journal's page room for a caption
_TALLEST_PANEL = 380
_BORDER, _GUTTER = 2, 7
_HANDLE = 2.0  # font sizes
_BAR_THICKNESS, _BAR_LENGTH = 6, 200


class Margins(NamedTuple):
    """The space, in points, that a panel's labels need on each side, not counting its title."""

    left: float
    bottom: float
    right: float
    top: float


@dataclass(frozen=True)
class Key:
    """The legend, the colour bar, or both, drawn beneath the panels.

    `whole` keeps the bar's ticks to whole numbers. `notes` are short sentences beneath the legend.
    """

    handles: Sequence[Artist] = ()
    title: str = ""
    colours: ScalarMappable | None = None
    colours_title: str = ""
    whole: bool = False
    notes: Sequence[str] = ()

    def with_field(self, field: Field | None) -> "Key":
        """Return this key with the colour bar of a map's background, if there is one."""
        if field is None:
            return self
        return replace(self, colours=field.colours, colours_title=field.title)

    def _note_lines(self, width: float, settings: FigureSettings) -> list[str]:
        lines: list[str] = []
        for note in self.notes if settings.notes else ():
            if lines and text_width(f"{lines[-1]} {note}", settings) <= width:
                lines[-1] += f" {note}"
            else:
                lines += textwrap.wrap(note, int(len(note) * width / text_width(note, settings)))
        return lines

    def _notes_height(self, width: float, settings: FigureSettings) -> float:
        lines = len(self._note_lines(width, settings))
        return 3 + 1.3 * lines * settings.font_size if lines else 0

    def _shape(self, width: float, settings: FigureSettings) -> tuple[int, bool]:
        """The legend's columns, and whether its title fits on the same line."""
        entries = [
            text_width(str(handle.get_label()), settings) + (_HANDLE + 1.7) * settings.font_size
            for handle in self.handles
        ]
        spare = width + 1.2 * settings.font_size - sum(entries)
        if spare > 0:
            return len(entries), spare > text_width(self.title, settings) + 4 * settings.font_size
        for columns in range(len(entries) - 1, 1, -1):
            rows = math.ceil(len(entries) / columns)
            needed = sum(max(entries[column::columns]) for column in range(columns))
            if needed < width + 1.2 * settings.font_size and rows * (columns - 1) < len(entries):
                return columns, False
        return 1, False

    def _legend_height(self, width: float, settings: FigureSettings) -> float:
        if not self.handles:
            return 0
        columns, inline = self._shape(width, settings)
        rows = math.ceil(len(self.handles) / columns) + bool(self.title and not inline)
        return 4 + 1.4 * rows * settings.font_size

    def height(self, width: float, settings: FigureSettings) -> float:
        """Return the key's height in points, when it may be `width` wide."""
        bar = 0 if self.colours is None else _BAR_THICKNESS + 12 + 2.3 * settings.font_size
        return self._legend_height(width, settings) + self._notes_height(width, settings) + bar

    def draw(
        self, ax: Axes, middle: float, drop: float, width: float, settings: FigureSettings
    ) -> None:
        """Draw the key `drop` points below the axes, centred at the axes fraction `middle`."""
        for note in self.notes:
            with_remark(ax.figure.figure, note, settings)
        if self.handles:
            below = offset_copy(ax.transAxes, ax.figure.figure, y=-(drop + 5), units="points")
            legend = ax.legend(loc="upper center", **self.legend_options(width, settings))
            legend.set_bbox_to_anchor((middle, 0), below)
        drop += self._legend_height(width, settings)
        if lines := self._note_lines(width, settings):
            below = offset_copy(ax.transAxes, ax.figure.figure, y=-(drop + 3), units="points")
            look: dict[str, Any] = {
                "ha": "center",
                "va": "top",
                "color": "#444444",
                "usetex": False,
            }
            ax.text(middle, 0, "\n".join(lines), transform=below, **look)
        if self.colours is not None:
            across, up = axes_size(ax)
            length = min(_BAR_LENGTH, 0.8 * width) / across
            top = drop + self._notes_height(width, settings) + 6
            box = (middle - length / 2, -(top + _BAR_THICKNESS) / up, length, _BAR_THICKNESS / up)
            bar = ax.figure.colorbar(self.colours, ax.inset_axes(box), orientation="horizontal")
            bar.set_label(shorten(self.colours_title, width, settings), labelpad=2)
            bar.ax.locator_params("x", nbins=5, integer=self.whole)
            set_type(bar.ax, settings)

    def legend_options(self, width: float, settings: FigureSettings) -> dict[str, Any]:
        """Arguments for a legend that is no wider than `width`."""
        columns, inline = self._shape(width, settings)
        # Reorder the entries, so that they read along the rows.
        handles = [x for column in range(columns) for x in self.handles[column::columns]]
        if self.title and inline:
            handles.insert(0, Line2D([], [], linestyle="none", label=f"{self.title}:"))
        return {
            "handles": handles,
            "title": None if inline else self.title or None,
            "ncols": columns + len(handles) - len(self.handles),
            "handlelength": _HANDLE,
        }


@dataclass(frozen=True)
class Grid:
    """Where the panels of a page go. If `shared`, only the lowest have labels beneath them."""

    count: int
    columns: int
    width: float
    aspect: float
    margins: Margins
    key_height: float
    settings: FigureSettings
    shared: bool = False

    @classmethod
    def plan(
        cls,
        count: int,
        aspect: float,
        comfortable: float,
        margins_at: Callable[[float], Margins],
        key: Key,
        settings: FigureSettings,
        widest: float = math.inf,
        shared: bool = False,
    ) -> "Grid":
        """Choose the grid with the fewest rows whose panels are wide enough.

        Wide enough is `comfortable` points, or 55% of the widest possible if that is less. `aspect`
        is a panel's height over its width. `margins_at` gives the margins for a panel's width.
        """
        page = page_width(settings)
        key_height = key.height(page - 2 * _BORDER, settings)

        def arrange(columns: int, margins: Margins) -> Grid:
            rows = math.ceil(count / columns)
            across = (page - 2 * _BORDER + _GUTTER) / columns - _GUTTER
            tallest = max(_TALLEST_PAGE, 1.25 * page)
            up = (tallest - key_height) / rows - _headroom(margins, settings) - margins.bottom
            height = min(up - _GUTTER, max(_TALLEST_PANEL, 0.7 * page))
            # Panels do not shrink below 150 points to fit the height: the page grows instead.
            width = min(across - margins.left - margins.right, max(height / aspect, 150), widest)
            return cls(count, columns, width, aspect, margins, key_height, settings, shared)

        guess = margins_at(min(comfortable, page))
        grids = [arrange(columns, guess) for columns in range(1, min(count, 4) + 1)]
        enough = min(comfortable, 0.55 * max(grid.width for grid in grids))
        best = min((grid for grid in grids if grid.width >= enough), key=lambda grid: grid.rows)
        # Labels depend on the width, and the width on the labels: widen margins until they hold.
        best = arrange(best.columns, margins_at(best.width))
        for _ in range(5):
            needed = Margins(*map(max, margins_at(best.width), best.margins))
            if max(new - old for new, old in zip(needed, best.margins, strict=True)) < 1:
                break
            best = arrange(best.columns, needed)
        return best

    @property
    def rows(self) -> int:
        """The number of rows."""
        return math.ceil(self.count / self.columns)

    def build(self, **axes_options: Any) -> tuple[Figure, list[Axes]]:
        """The page and its empty panels."""
        margins, height = self.margins, self.width * self.aspect
        across = margins.left + self.width + margins.right + _GUTTER
        between = 0 if self.shared else margins.bottom
        up = _headroom(margins, self.settings) + height + between + _GUTTER
        page = page_width(self.settings)
        tall = self.rows * up - _GUTTER - between + margins.bottom + self.key_height + 2 * _BORDER
        figure = new_page(page, tall)
        axes = []
        for index in range(self.count):
            row, column = divmod(index, self.columns)
            left = (page - self.columns * across + _GUTTER) / 2 + column * across + margins.left
            bottom = tall - _BORDER - (row + 1) * up + _GUTTER + between
            box = (left / page, bottom / tall, self.width / page, height / tall)
            axes.append(figure.add_axes(box, **axes_options))
        return figure, axes

    def draw_key(self, key: Key, last: Axes) -> None:
        """Draw the key beneath the last panel, in the middle of the page."""
        box = last.get_position()
        width = page_width(self.settings) - 2 * _BORDER
        key.draw(last, (0.5 - box.x0) / box.width, self.margins.bottom, width, self.settings)


def _headroom(margins: Margins, settings: FigureSettings) -> float:
    return margins.top + 4 + 0.9 * settings.font_size


def panel_titles(titles: list[str]) -> list[str]:
    """Return the titles of a page's panels, lettered (a), (b) … if there are several."""
    if len(titles) == 1:
        return titles
    return [lettered(index, title) for index, title in enumerate(titles)]


def title_panel(ax: Axes, title: str, note: str, top: float, settings: FigureSettings) -> None:
    """Title a panel above its `top` margin, with a note after it if there is room."""
    with_remark(ax.figure.figure, note and f"{title}: {note}.", settings)
    fits = settings.notes and text_width(f"{title}: {note}", settings) <= axes_size(ax)[0]
    set_title(ax, f"{title}: {note}" if note and fits else title, settings, pad=top + 4)
