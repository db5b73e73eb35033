"""The colours, fonts and sizes of all figures. Matplotlib's settings change only temporarily."""

import io
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from sstnet.errors import reporting
from sstnet.settings.figures import FigureSettings

POINTS_PER_INCH = 72
INK = "#1a1a1a"
NEUTRAL = "#333333"  # a relation that has no sign
MARKERS = "os^Dv"
# Embed TrueType fonts in PDF and draw text as outlines in SVG, so that files need no other fonts.
_FONTS: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "path"}
_FONTS["text.hinting"] = "no_hinting"  # labels are placed by their unhinted widths


@dataclass(frozen=True)
class Palette:
    """The colours of all figures. Only a sign is orange or blue, and the negative is the darker.

    Neighbours in `series` differ in lightness.
    """

    positive: str
    negative: str
    land: str
    land_by_regions: str  # darker in grey, where a region's fill would pass for land
    series: tuple[str, ...]
    regions: tuple[str, ...]
    colormaps: dict[str, str]

    @property
    def is_grey(self) -> bool:
        return self is PALETTES["grey"]

    def sign(self, value: float) -> str:
        """The colour of a value's sign."""
        return self.negative if value < 0 else self.positive

    def colour(self, index: int) -> str:
        """The colour of one of several chains, years or models."""
        return self.series[index % len(self.series)]

    def colormap(self, quantity: str, palest: float = 0, darkest: float = 1) -> Colormap:
        """A scale that darkens steadily, so that it survives printing in grey."""
        shades = mpl.colormaps[self.colormaps[quantity]](np.linspace(palest, darkest, 256))
        return ListedColormap(shades)

    def signed_colormap(self) -> Colormap:
        """A scale from the negative colour to the positive. In grey it shows the size alone."""
        ends = (NEUTRAL,) * 2 if self.is_grey else (self.negative, self.positive)
        return LinearSegmentedColormap.from_list("signed", [ends[0], "#fafafa", ends[1]], 255)


PALETTES = {
    "colour": Palette(
        positive="#dd5a0b",
        negative="#0b4f9e",
        land="#e4e0d6",
        land_by_regions="#e4e0d6",
        series=("#117755", "#cc88bb", "#1a1a1a", "#aaaa44", "#772266", "#999999", "#77cc99"),
        regions=("#6b9470", "#b8508c", "#999933", "#772266", "#666666", "#117755", "#cc88bb"),
        colormaps={"score": "Greys", "mean": "YlGn", "variability": "YlGn", "measure": "YlGn"},
    ),
    "grey": Palette(
        positive="#858585",
        negative="#000000",
        land="#e0e0e0",
        land_by_regions="#c4c4c4",
        series=("#555555", "#aaaaaa", "#000000", "#808080"),
        regions=("#8c8c8c", "#333333", "#b0b0b0", "#5e5e5e"),
        colormaps=dict.fromkeys(("score", "mean", "variability", "measure"), "Greys"),
    ),
}


def tint(colour: str, share: float) -> str:
    """Mix a share of a colour with white. Unlike transparency, this holds over a background."""
    return to_hex(tuple(1 - share * (1 - np.array(to_rgb(colour)))))


class Page(Figure):
    """A figure that pyplot does not know of. It shows itself in a notebook and embeds its fonts."""

    @cached_property
    def remarks(self) -> list[str]:
        """The sentences that are drawn in it, or that `figures.notes` leaves to its caption."""
        return []

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with mpl.rc_context(_FONTS):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=130)
        return image.getvalue()


@contextmanager
def styled(settings: FigureSettings | None, **keys: Any) -> Iterator[FigureSettings]:
    """Yield the settings with `keys` applied, while Matplotlib draws in sstnet's style.

    Messages from inside the block reach a Python caller in Python's terms.
    """
    with reporting(keywords=True):
        settings = (settings or FigureSettings()).changed(**keys)
        with _style(settings):
            yield settings


def _style(settings: FigureSettings) -> AbstractContextManager[Any]:
    sized = (
        "font.size", "axes.titlesize", "axes.labelsize", "xtick.labelsize", "ytick.labelsize",
        "legend.fontsize", "legend.title_fontsize", "figure.labelsize",
    )  # fmt: skip
    ruled = ("axes.linewidth", "xtick.major.width", "ytick.major.width", "patch.linewidth")
    style = {
        **_FONTS,
        **dict.fromkeys(sized, settings.font_size),
        **dict.fromkeys(ruled, 0.6),
        "font.family": list(dict.fromkeys([settings.font, "DejaVu Sans"])),
        "text.parse_math": False,
        "axes.titlelocation": "left",
        "axes.titlepad": 4,
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": (-5, 9),
        "xtick.major.size": 2.5,
        "ytick.major.size": 2.5,
        "xtick.major.pad": 2,
        "ytick.major.pad": 2,
        "lines.linewidth": 1,
        "lines.markersize": 4,
        "legend.frameon": False,
        "legend.borderpad": 0,
        "legend.borderaxespad": 0,
        "legend.columnspacing": 1.2,
        "legend.handletextpad": 0.5,
        "legend.labelspacing": 0.35,
        "svg.hashsalt": "sstnet",
    }
    return matplotlib.style.context(["default", style])


def series_look(index: int, settings: FigureSettings) -> dict[str, Any]:
    """Return the colour and the marker of one of a chart's series, as keywords for `Axes.plot`."""
    colour = PALETTES[settings.palette].colour(index)
    return {"color": colour, "marker": MARKERS[index % len(MARKERS)]}


def new_page(width: float, height: float, **options: Any) -> Page:
    """An empty figure, sized in points."""
    page = Page(figsize=(width / POINTS_PER_INCH, height / POINTS_PER_INCH), **options)
    FigureCanvasAgg(page)
    return page


def page_width(settings: FigureSettings) -> float:
    """The width of a figure, in points."""
    return settings.inches * POINTS_PER_INCH


def shown(ax: Axes) -> Axes:
    """Make axes display their figure when they are the last value of a notebook's cell."""
    setattr(ax, "_repr_png_", getattr(ax.figure, "_repr_png_"))  # noqa: B009, B010
    return ax


def chart_axes(ax: Axes | None, settings: FigureSettings) -> Axes:
    """Style the given axes, or new ones, as a chart without top and right borders."""
    if ax is None:
        width = page_width(settings)
        height = max(width / 2.4, 22 * settings.font_size)
        ax = shown(new_page(width, height, layout="constrained").add_subplot())
    ax.spines[["top", "right"]].set_visible(False)
    set_type(ax, settings)
    return ax


def set_type(ax: Axes, settings: FigureSettings) -> None:
    """Apply sstnet's font to axes that were made, or will be drawn, outside `styled`."""
    family = mpl.rcParams["font.family"]
    ax.tick_params(labelsize=settings.font_size, labelfontfamily=family)
    for text in (ax.xaxis.label, ax.yaxis.label):
        text.set(fontsize=settings.font_size, fontfamily=family, parse_math=False, usetex=False)


def set_title(ax: Axes, title: str, settings: FigureSettings, pad: float = 4) -> None:
    """Title a panel at its left, as plain text."""
    ax.set_title(
        title,
        loc="left",
        pad=pad,
        y=1,
        fontsize=settings.font_size,
        fontfamily=mpl.rcParams["font.family"],
        parse_math=False,
        usetex=False,
    )


def axes_size(ax: Axes) -> tuple[float, float]:
    """The width and height of axes, in points."""
    ax.apply_aspect()
    scale = POINTS_PER_INCH / ax.figure.dpi
    return ax.bbox.width * scale, ax.bbox.height * scale


def text_width(text: str, settings: FigureSettings) -> float:
    """The width of one line of text, in points."""
    return _text_width(text, settings.font, settings.font_size)


@lru_cache(maxsize=4096)
def _text_width(text: str, font: str, size: float) -> float:
    properties = FontProperties(family=[font, "DejaVu Sans"], size=size)
    return float(text_to_path.get_text_width_height_descent(text, properties, ismath=False)[0])


def with_remark(
    figure: Any, text: str, settings: FigureSettings, write: Callable[..., Any] | None = None
) -> None:
    """Keep a sentence for a figure's caption, and `write` it there unless notes are turned off."""
    if isinstance(figure, Page) and text and text not in figure.remarks:
        figure.remarks.append(text)
    if write is not None and settings.notes:
        write(text, fontsize=settings.font_size)


def laid_out(figure: Figure) -> Figure:
    """Fix a figure's layout, so that it is the same in every format."""
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)
    return figure
