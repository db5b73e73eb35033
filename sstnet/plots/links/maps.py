"""Maps with an arrow for each main link: of a year, a season, or two groups of years."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal, Stroke

from sstnet.console import counted
from sstnet.plots.layout import Key, panel_titles, title_panel
from sstnet.plots.links.arrows import Arrow, Pen, lag_labels, seam_labels, usual_lag
from sstnet.plots.links.canvas import (
    Canvas,
    canvas_on,
    canvas_page,
    lay_arrows,
    link_frame,
    make_way,
)
from sstnet.plots.links.view import FIRM, Link, checked_months, ranked_links, season_name
from sstnet.plots.maps.basemap import Basemap
from sstnet.plots.maps.field import background
from sstnet.plots.style import INK, PALETTES, page_width, shown, styled
from sstnet.plots.view import Graphs
from sstnet.posterior.comparison import Comparison
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

_FAINT = 0.4  # the opacity of a link that is not firm
_CENTRED: dict[str, Any] = {"ha": "center", "va": "center_baseline", "usetex": False, "zorder": 4.5}
_RIM = 0.5  # points
_POINTS_A_LINK = 32  # of a map's width, unless the settings give `most_links`


def most_links(width: float, settings: FigureSettings) -> int:
    """Return how many links a map `width` points wide shows."""
    return settings.most_links or max(round(width / _POINTS_A_LINK), 8)


@dataclass(frozen=True)
class LinkMaps:
    """Panels that are ready to draw, each as its title and its ranked links."""

    graphs: Graphs
    panels: list[tuple[str, list[Link]]]
    settings: FigureSettings
    quantity: str = "Peak strength"
    signs: Sequence[str] = ("Positive", "Negative")
    noun: str = "link"
    scaled_by: Sequence[Link] = ()

    def draw_one(self, ax: Axes | None, cube: xr.Dataset | None, legend: bool) -> Axes:
        """Draw the only panel on the given axes, or on a page of its own."""
        if ax is None:
            return shown(self.page(cube, legend).axes[0])
        canvas = canvas_on(ax, self.graphs, self.settings)
        key = self._draw([ax], canvas, cube)
        if legend:
            key.draw(ax, 0.5, canvas.margins.bottom, canvas.width, self.settings)
        return ax

    def page(self, cube: xr.Dataset | None, legend: bool = True) -> Figure:
        """Draw all panels on a new page."""
        graphs, settings, room = self.graphs, self.settings, Key()
        if legend:
            room = self._key(page_width(settings))
            if graphs.coordinates is not None:
                room = room.with_field(background(cube, link_frame(graphs, settings), settings))
        figure, axes, canvas, grid = canvas_page(graphs, len(self.panels), room, settings)
        key = self._draw(axes, canvas, cube)
        if legend:
            grid.draw_key(key, axes[-1])
        return figure

    def _main(self, width: float) -> list[list[Link]]:
        return [links[: most_links(width, self.settings)] for _, links in self.panels]

    def _pen(self, width: float) -> Pen:
        return Pen.suiting(
            self.scaled_by or [x for links in self._main(width) for x in links], width
        )

    def _draw(self, axes: list[Axes], canvas: Canvas, cube: xr.Dataset | None) -> Key:
        """Draw each panel on its axes, and return the key that explains them."""
        settings, main = self.settings, self._main(canvas.width)
        field = background(cube, canvas.frame, settings) if isinstance(canvas, Basemap) else None
        laid = lay_arrows(canvas, main, self._pen(canvas.width))
        make_way(canvas, [arrow for arrows in laid for arrow in arrows])
        usual = usual_lag([link for links in main for link in links])
        titles = panel_titles([title for title, _ in self.panels])
        for ax, arrows, title, (_, links) in zip(axes, laid, titles, self.panels, strict=True):
            canvas.draw(ax, field)  # type: ignore[arg-type]
            _draw_arrows(ax, canvas, arrows, settings)
            _annotate(ax, canvas, arrows, usual, settings)
            note = counted(len(links), self.noun)
            if len(arrows) < len(links):
                note = f"the main {len(arrows)} of {note}"
            title_panel(ax, title, note, canvas.margins.top, settings)
        return self._key(canvas.width).with_field(field)

    def _key(self, width: float) -> Key:
        links = [link for links in self._main(width) for link in links]
        if not links:
            return Key()
        pen, (warm, cool) = self._pen(width), PALETTES[self.settings.palette].arrows
        middle = pen.width(0.5 * pen.top)
        handles = [
            _sample(f"{share * pen.top:g}", pen.width(share * pen.top), ("#666666", "#666666"))
            for share in (0.2, 0.6, 1)
        ]
        handles += [_sample(self.signs[0], middle, warm), _sample(self.signs[1], middle, cool)]
        notes = ["An arrow is a gain in prediction, not proof of a cause."]
        if usual := usual_lag(links):
            marked = " unless marked" if any(link.lag != usual for link in links) else ""
            notes.append(f"Lag: {usual}{marked}.")
        if not all(link.firm for link in links):
            notes.append(f"Faint: probability of {FIRM} or less.")
        return Key(handles, self.quantity, notes=notes)


def plot_links(
    fit: Fit,
    months: int | Iterable[int] | None = None,
    ax: Axes | None = None,
    *,
    cube: xr.Dataset | None = None,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Map the main links as arrows from source to target, the firm and strong ones first.

    Parameters
    ----------
    fit
        A fit of the lagged variant. If no site has a position, the sites stand in a ring.
    months
        Calendar months of the target, such as `[12, 1, 2]`, over which strengths are averaged. By
        default each link is drawn at its peak. Widths have the same scale in every season.
    ax, cube, legend, settings, **keys
        As for `plot_network`. The key `most_links` sets how many links are drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with styled(settings, **keys) as settings:
        return link_maps(fit, settings, months).draw_one(ax, cube, legend)


def link_maps(
    fit: Fit, settings: FigureSettings, months: int | Iterable[int] | None = None
) -> LinkMaps:
    """Prepare the map of a fit's links, for the whole year or for some months."""
    links, graphs = ranked_links(fit), Graphs.of(fit, "links")
    maps = LinkMaps(graphs, [("Which site leads which", links)], settings, scaled_by=links)
    if months is None:
        return maps
    season = checked_months(months)
    panel = season_name(season), ranked_links(fit, season)
    return replace(maps, panels=[panel], quantity="Strength")


def group_maps(comparison: Comparison, settings: FigureSettings) -> LinkMaps:
    """Prepare a map of each group's links."""
    panels = [(name, ranked_links(fit)) for name, fit in comparison.fits.items()]
    return LinkMaps(Graphs.of(comparison.first, "links"), panels, settings)


def difference_maps(comparison: Comparison, settings: FigureSettings) -> LinkMaps:
    """Prepare the map of the links whose mean strength differs between two groups of years."""
    difference, changed = comparison.difference.values[0], comparison.changed.values[0]
    links = [Link(a, b, float(difference[a, b])) for a, b in np.argwhere(changed).tolist()]
    links.sort(key=lambda link: -abs(link.strength))
    graphs, signs = Graphs.of(comparison.first, "links"), [f"Higher: {x}" for x in comparison.fits]
    panel = "Differences", links
    return LinkMaps(graphs, [panel], settings, "Difference in strength", signs, "changed link")


def _sample(label: str, width: float, colours: tuple[str, str]) -> Line2D:
    fill, rim = colours
    outline = [Stroke(linewidth=width + _RIM, foreground=rim), Normal()]
    look: dict[str, Any] = {"solid_capstyle": "butt", "path_effects": outline}
    return Line2D([], [], label=label, linewidth=width - _RIM, color=fill, **look)


def _draw_arrows(ax: Axes, canvas: Canvas, arrows: list[Arrow], settings: FigureSettings) -> None:
    """Draw the first arrow on top. A white casing parts each from those that it crosses."""
    warm, cool = PALETTES[settings.palette].arrows
    for arrow in reversed(arrows):
        # Shapes are cut to the map here, because a clip path leaves specks on them in PNG files.
        inside = replace(arrow, shape=arrow.shape & canvas.room)
        link, rings = arrow.link, [canvas.unproject(ring) for ring in inside.rings]
        fill, rim = warm if link.strength > 0 else cool
        if link.firm:
            casing = PolyCollection(rings, color="white", alpha=0.85, linewidths=1.7, zorder=3)
            _add(ax, casing)
        look: dict[str, Any] = {"alpha": 1 if link.firm else _FAINT, "zorder": 3, "gid": "link"}
        shape = PolyCollection(rings, facecolors=fill, edgecolors=rim, linewidths=_RIM, **look)
        _add(ax, shape)


def _add(ax: Axes, shapes: PolyCollection) -> None:
    ax.add_collection(shapes, autolim=False).set(clip_on=False, in_layout=False)


def _annotate(
    ax: Axes, canvas: Canvas, arrows: list[Arrow], usual: str, settings: FigureSettings
) -> None:
    """Write the lags that are not the `usual` one, and the far ends of arrows at the seam."""
    marked = [arrow for arrow in arrows if arrow.link.lag != usual]
    sites = shapely.buffer(shapely.points(np.nan_to_num(canvas.sites, posinf=0)), 5)
    others = [x.shape for x in arrows] + 5 * [*sites, *(label.box for label in canvas.labels)]
    lags = lag_labels(marked, others, settings)
    if isinstance(canvas, Basemap) and canvas.names:
        taken, free = [*canvas.labels, *lags], canvas.outline - shapely.union_all(sites)
        for label in seam_labels(arrows, canvas.graphs.names, free, taken, settings):
            x, y = canvas.unproject(np.array([label.x, label.y]))
            ax.text(x, y, label.text, color="#555555", style="italic", gid="seam", **_CENTRED)
    for arrow, label in zip(marked, lags, strict=True):
        _, rim = PALETTES[settings.palette].arrows[arrow.link.strength <= 0]
        box = {"boxstyle": "round,pad=0.1,rounding_size=0.4", "fc": "white", "ec": rim, "lw": 0.4}
        x, y = canvas.unproject(np.array([label.x, label.y]))
        ax.text(x, y, label.text, color=INK, bbox=box, gid="lag", **_CENTRED)
