"""Maps with an arrow for each main link: of a year, a season, or two groups of years."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from sstnet.console import counted
from sstnet.plots.layout import Key
from sstnet.plots.lines import GROUP_STATES, Pen, Relation
from sstnet.plots.links.arrows import Arrow, arrow_tags, lay_arrows, link_frame, make_way, usual_lag
from sstnet.plots.links.view import TURNS, checked_months, ranked_links, season_name
from sstnet.plots.maps.basemap import NARROW
from sstnet.plots.maps.field import Field
from sstnet.plots.maps.frame import Frame
from sstnet.plots.maps.labels import draw_tag
from sstnet.plots.maps.pages import Canvas, Maps
from sstnet.plots.names import shorten
from sstnet.plots.style import PALETTES, styled
from sstnet.plots.view import Graphs
from sstnet.posterior.comparison import Comparison, mean_strengths
from sstnet.posterior.links import site_index
from sstnet.posterior.result import Fit, require
from sstnet.settings.figures import FigureSettings

_PEAK = "Peak strength"
_FEWEST = 6
_POINTS_A_LINK = 36  # of a map's width, unless the settings give `most_links`


def main_links(links: list[Relation], width: float, settings: FigureSettings) -> list[Relation]:
    """Return the ranked links that a map `width` points wide shows.

    If there is no room for all, unsure links only make up the fewest that a map has.
    """
    room = max(round(width / _POINTS_A_LINK), _FEWEST)
    if len(links) > room:
        room = min(room, max(sum(link.state != "unsure" for link in links), _FEWEST))
    return links[: settings.most_links or room]


@dataclass
class LinkMaps(Maps):
    """Each panel's ranked links. In a comparison of `groups`, a link has an arrow for each."""

    panels: list[list[Relation]]
    quantity: str = _PEAK
    groups: Sequence[str] = ()

    @property
    def pen(self) -> Pen:
        return Pen(PALETTES[self.settings.palette])

    def frame(self) -> Frame | None:
        return link_frame(self.graphs, self.settings)

    def _main(self, width: float) -> list[list[Relation]]:
        main = []
        for links in self.panels:
            each_once = list({link.pair: link for link in links}.values())
            pairs = {link.pair for link in main_links(each_once, width, self.settings)}
            main.append([link for link in links if link.pair in pairs])
        return main

    def draw(self, axes: list[Axes], canvas: Canvas, field: Field | None) -> list[str]:
        main, notes = self._main(canvas.width), []
        laid = lay_arrows(canvas, main, self.pen)
        usual = usual_lag([link for links in main for link in links])
        make_way(canvas, [arrow for arrows in laid for arrow in arrows])
        for ax, arrows, links in zip(axes, laid, self.panels, strict=True):
            canvas.draw(ax, field)
            for arrow in reversed(arrows):
                _draw_arrow(ax, canvas, arrow, self.pen)
            for link, tag in arrow_tags(arrows, arrows, canvas, usual).items():
                place = canvas.unproject(np.array([tag.x, tag.y]))
                draw_tag(ax, place, tag.text, self.pen.colour(link.strength))
            drawn, every = len({x.link.pair for x in arrows}), len({x.pair for x in links})
            note = counted(every, "changed link" if self.groups else "link")
            notes.append(f"the main {drawn} of {note}" if drawn < every else note)
        return notes

    def key(self, width: float) -> Key:
        links, pen = [link for links in self._main(width) for link in links], self.pen
        if not links:
            return Key(
                notes=["No difference was detected." if self.groups else "No link was selected."]
            )
        handles = [*pen.widths(links), *pen.signs()]
        handles += [pen.sample(x, state=y) for x, y in zip(self.groups, GROUP_STATES, strict=False)]
        if any(link.state == "unsure" for link in links):
            handles.append(pen.sample("Not firm", state="unsure"))
        notes = []
        if any(link.season for link in links):
            notes += ["Month: when a link peaks.", "No month: no clear season."]
            if any(TURNS in link.season for link in links):
                notes.append(f"After {TURNS}: when its sign is the opposite.")
        elif self.quantity == _PEAK:
            notes.append("No link has a clear season.")
        if usual := usual_lag(links):
            lag = "Lag: {} unless marked." if width >= NARROW else "Commonest lag: {}."
            notes.append((lag if any(x.lag != usual for x in links) else "Lag: {}.").format(usual))
        notes.append("An arrow is a gain in prediction, not proof of a cause.")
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
        default each link is drawn at its peak. It is then marked with its month, if it has one.
    ax
        Plain axes or Cartopy's, as for `plot_network`; by default those of a new figure.
    cube
        The cube that was fitted, from which a `background` is drawn.
    legend
        Whether to draw the legend.
    settings
        The style, as in a study's `[figures]` table.
    **keys
        Any key of that table. `most_links` sets how many links are drawn, and `links_of` names a
        site whose links, to it and from it, are drawn alone.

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
    require(fit, "links")
    graphs = Graphs.of(fit, "links", settings)
    season = None if months is None else checked_months(months)
    links, titles = (
        ranked_links(fit, season, settings.links_of),
        [season_name(season)] if season else [],
    )
    if settings.links_of is not None:
        site = site_index(fit.curves["location"].values.tolist(), settings.links_of)
        titles.insert(0, shorten(graphs.names[site], 110, settings, graphs.names))
    title = ", ".join(titles) or "Which site leads which"
    return LinkMaps(graphs, settings, [title], [links], "Strength" if season else _PEAK)


def group_maps(comparison: Comparison, settings: FigureSettings) -> LinkMaps:
    """Prepare a map of each group's links."""
    panels = [ranked_links(fit) for fit in comparison.fits.values()]
    return LinkMaps(
        Graphs.of(comparison.first, "links", settings), settings, list(comparison.fits), panels
    )


def difference_maps(comparison: Comparison, settings: FigureSettings) -> LinkMaps:
    """Prepare the map of the links that differ, with both groups' mean strengths over the year."""
    graphs, difference = (
        Graphs.of(comparison.first, "links", settings),
        comparison.difference.values[0],
    )
    pairs = sorted(graphs.pairs(comparison.changed.values[0]), key=lambda x: -abs(difference[x]))
    means = [mean_strengths(fit)[0] for fit in comparison.fits.values()]
    links = [
        Relation(*pair, float(mean[pair]), state)
        for pair in pairs
        for mean, state in zip(means, GROUP_STATES, strict=True)
    ]
    groups = list(comparison.fits)
    return LinkMaps(graphs, settings, ["Differences"], [links], "Mean strength", groups)


def _draw_arrow(ax: Axes, canvas: Canvas, arrow: Arrow, pen: Pen) -> None:
    """Draw an arrow over a white casing, which parts it from those that it crosses."""

    def on_map(shape: shapely.Geometry) -> list[np.ndarray]:
        # Shapes are cut to the map here, because a clip path leaves specks on them in PNG files.
        parts = shapely.get_parts(shape & canvas.room)
        return [canvas.unproject(shapely.get_coordinates(x)) for x in parts if x.length]

    link, shaft = arrow.link, on_map(arrow.shaft)
    if not shaft:
        return
    head = PolyCollection(on_map(arrow.head), color=pen.colour(link.strength), linewidths=0)
    for name, artist in {
        "casing": PolyCollection(on_map(arrow.shape), color="white", linewidths=1.1),
        "link": pen.lines(shaft, [link.strength] * len(shaft), link.state),
        "head": head,
    }.items():
        ax.add_collection(artist, autolim=False)
        artist.set(clip_on=False, in_layout=False, snap=False, zorder=3, gid=name)
