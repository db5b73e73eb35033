"""All of a map but its edges, worked out once for its printed width and drawn on each panel."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import shapely
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from sstnet.console import listing
from sstnet.errors import warn
from sstnet.plots.layout import Margins
from sstnet.plots.maps.field import Field
from sstnet.plots.maps.frame import Frame
from sstnet.plots.maps.graticule import graticule
from sstnet.plots.maps.labels import Label, names_are_coordinates, place_names
from sstnet.plots.maps.land import land_and_coasts
from sstnet.plots.maps.routes import Pair, plain_arcs, route_edges
from sstnet.plots.style import INK, PALETTES
from sstnet.plots.view import Graphs
from sstnet.settings.figures import FigureSettings

_MOST_AUTOMATIC_NAMES = 40
_MOST_AUTOMATIC_COVER = 0.1  # of the map


class Basemap:
    """Land, graticule, sites and the routes of edges, on a map `width` points wide."""

    def __init__(self, graphs: Graphs, frame: Frame, width: float, settings: FigureSettings):
        self.graphs, self.frame, self.width, self.settings = graphs, frame, width, settings
        self.sites = frame.place(*graphs.located(), width)
        if unplaced := np.array(graphs.names)[np.isnan(graphs.located()[0])].tolist():
            warn(f"The maps leave out the sites that have no position: {listing(unplaced)}.")
        self.outline = frame.paper_outline(width)
        self.visible = shapely.intersects_xy(self.outline, *self.sites.T)
        self.graticule = graticule(frame, width, self.sites[self.visible], settings)

    @cached_property
    def spacing(self) -> float:
        """The lower quartile of the distances from each site to its nearest, in points."""
        sites = self.sites[self.visible]
        distances = np.linalg.norm(sites[:, None] - sites, axis=-1)
        np.fill_diagonal(distances, np.inf)
        return float(np.quantile(distances.min(axis=1), 0.25)) if len(sites) > 1 else np.inf

    @cached_property
    def radius(self) -> float:
        """Of a site's marker, in points: smaller where sites crowd."""
        room = min(0.13 * self.spacing, 17 / np.sqrt(self.visible.sum() + 1))
        return float(np.clip(room, 0.5 if self.graphs.large else 1.2, 2.6))

    @cached_property
    def land(self) -> tuple[Path, Path]:
        """Land and coasts, in the frame's coordinates."""
        return land_and_coasts(self.frame)

    @property
    def margins(self) -> Margins:
        """The room that the graticule's labels take."""
        shapes = [self.outline, *(label.box for label in self.graticule.labels)]
        left, bottom, right, top = shapely.total_bounds(shapes)
        return Margins(-left, -bottom, right - self.width, top - self.outline.bounds[3])

    @cached_property
    def routes(self) -> dict[Pair, list[np.ndarray]]:
        """The curves of the edges of all segments, so that an edge looks the same in each."""
        return self.route()

    def route(self, further: Sequence[Pair] = ()) -> dict[Pair, list[np.ndarray]]:
        """Curves for the selected edges, short ones first, and then for any further pairs."""
        pairs = self.graphs.pairs(self.graphs.selected.max(axis=0))
        if self.graphs.large:
            every = list(dict.fromkeys([*pairs, *further]))
            return plain_arcs(self.frame, *self.graphs.located(), every, self.width, self.spacing)
        pairs.sort(key=lambda pair: round(float(np.hypot(*np.subtract(*self.sites[[*pair]]))), 3))
        ordered = dict.fromkeys([*pairs, *further])
        return route_edges(self.frame, *self.graphs.located(), ordered, self.width, self.radius)

    @cached_property
    def names(self) -> list[Label]:
        """The sites' labels. Unless asked for, they are there only if they all help and all fit."""
        names = [self.graphs.names[index] for index in np.flatnonzero(self.visible)]
        wanted = self.settings.labels
        unhelpful = len(names) > _MOST_AUTOMATIC_NAMES or names_are_coordinates(names)
        if wanted is False or (wanted == "auto" and unhelpful):
            return []
        lines = [piece for pieces in self.routes.values() for piece in pieces]
        sites, taken = self.sites[self.visible], self.graticule.labels
        placed = place_names(names, sites, self.radius, self.outline, lines, taken, self.settings)
        if wanted == "auto":
            cover = sum(label.box.area for label in placed) / self.outline.area
            return placed if len(placed) == len(names) and cover < _MOST_AUTOMATIC_COVER else []
        if len(placed) == len(names):
            return placed
        warn(
            f"The map has no room for the names of {len(names) - len(placed)} of {len(names)} "
            "sites. Use a wider figure or shorter names."
        )
        return placed

    def unproject(self, points: np.ndarray) -> np.ndarray:
        """Points on paper to the axes' data coordinates."""
        return self.frame.from_paper(points, self.width)

    def draw(
        self, ax: Axes, field: Field | None, *, markers: bool = True, land: bool = True
    ) -> None:
        """Draw on axes that `fit_axes` has prepared. Without `land`, only coasts are drawn."""
        clip = (_outline_path(self.frame), ax.transData)
        areas, coasts = self.land
        colour = PALETTES[self.settings.palette].land if land else "none"
        if field is not None:
            left, bottom, right, top = self.frame.bounds
            # GeoAxes would regrid the image, which is in their coordinates already.
            Axes.imshow(
                ax,
                field.image,
                cmap=field.colours.cmap,
                clim=field.colours.get_clim(),
                extent=(left, right, bottom, top),
                origin="lower",
                aspect=self.frame.stretch,
                interpolation="none",
            ).set_clip_path(*clip)
        lines = [self.unproject(line) for line in self.graticule.lines]
        for artist in (
            PathPatch(areas, facecolor=colour, linewidth=0, zorder=1, gid="land"),
            PathPatch(coasts, fill=False, edgecolor="#8a8a8a", linewidth=0.3, zorder=1.1),
            LineCollection(lines, colors="black", alpha=0.13, linewidths=0.35, zorder=1.2),
        ):
            self.add(ax, artist)
        ax.add_artist(
            PathPatch(clip[0], fill=False, edgecolor=INK, linewidth=0.6, zorder=5, clip_on=False)
        )
        if markers:
            self._draw_markers(ax)
        self.write(ax, [*self.graticule.labels, *self.names])

    def _draw_markers(self, ax: Axes) -> None:
        x, y = self.unproject(self.sites[self.visible]).T
        ax.add_artist(
            Line2D(
                x,
                y,
                linestyle="none",
                marker="o",
                markersize=2 * self.radius,
                markerfacecolor="white",
                markeredgecolor=INK,
                markeredgewidth=0.3 * self.radius,
                zorder=6,
                clip_on=False,
                gid="sites",
            )
        )

    def write(self, ax: Axes, labels: Sequence[Label]) -> None:
        """Draw labels that were placed on paper."""
        backing = {"boxstyle": "round,pad=0.08", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
        for label in labels:
            x, y = self.unproject(np.array([label.x, label.y]))
            ax.text(
                x,
                y,
                label.text,
                ha="center",
                va="center_baseline",
                bbox=backing if label.inside else None,
                clip_on=False,
                usetex=False,
                zorder=4,
            )

    def add(self, ax: Axes, artist: PathPatch | Collection) -> None:
        """Add something in the frame's coordinates, cut off at the outline."""
        if isinstance(artist, Collection):
            ax.add_collection(artist, autolim=False)
        else:
            ax.add_artist(artist)
        artist.set_clip_path(_outline_path(self.frame), ax.transData)
        artist.set_in_layout(False)


def fit_axes(ax: Axes, frame: Frame) -> None:
    """Give axes the frame's limits and shape, and take away their own box and ticks."""
    left, bottom, right, top = frame.bounds
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set_aspect(frame.stretch, adjustable="box")
    ax.spines[:].set_visible(False)
    ax.xaxis.set_visible(False)
    ax.yaxis.set_visible(False)
    if isinstance(ax, GeoAxes):
        ax.set_boundary(_outline_path(frame), ax.transData)


def _outline_path(frame: Frame) -> Path:
    return Path(np.array(frame.outline.exterior.coords), closed=True)
