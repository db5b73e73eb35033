"""All of a map but its edges, worked out once for its printed width and drawn on each panel."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from sstnet.errors import warn
from sstnet.plots.layout import Margins
from sstnet.plots.lines import Pair
from sstnet.plots.maps.field import Field
from sstnet.plots.maps.frame import Frame
from sstnet.plots.maps.graticule import graticule
from sstnet.plots.maps.labels import Label, names_are_coordinates, place_names
from sstnet.plots.maps.land import land_and_coasts
from sstnet.plots.maps.positions import at_sea, in_margin, parted
from sstnet.plots.maps.regions import FILL_OPACITY, Patch, patches
from sstnet.plots.maps.routes import plain_arcs, route_edges
from sstnet.plots.style import INK, PALETTES
from sstnet.plots.view import Graphs
from sstnet.settings.figures import FigureSettings

HALO = [withStroke(linewidth=1.2, foreground="white")]  # shows a dark line on a dark region
NARROW = 300  # points; a map of less width carries less text
_POSITION = re.compile(r" \d+[NS] \d+[EW]$")  # ends the name of a region found from the data
_MOST_AUTOMATIC_NAMES = 40
_MOST_AUTOMATIC_COVER = 0.1  # of the map


class Basemap:
    """Land, graticule, regions, sites and the routes of edges, on a map `width` points wide.

    `sites` (site, 2) is where the markers stand on paper, and `lon` and `lat` are the same places
    in degrees. They may differ from the sites' own positions. A site with no position has NaN
    degrees, and stands in a margin above the map. `room` is the map's `outline` with that margin.
    Axes that are `stacked` above others leave the longitudes to those.
    """

    def __init__(self, graphs: Graphs, frame: Frame, width: float, settings: FigureSettings):
        self.graphs, self.frame, self.width, self.settings = graphs, frame, width, settings
        self.room = self.outline = frame.paper_outline(width)
        self.lon, self.lat = at_sea(graphs)
        exact = frame.place(self.lon, self.lat, width)
        self.sites = parted(exact, list(graphs.regions), frame, width)
        self.visible = shapely.intersects_xy(self.outline, *self.sites.T)
        moved = self.visible & (self.sites != exact).any(axis=1)
        self.lon[moved], self.lat[moved] = frame.locate(*self.unproject(self.sites[moved]).T)
        self.graticule = graticule(frame, width, self.sites[self.visible], settings)
        self.margin_labels: list[Label] = []
        self.stacked: list[Axes] = []
        if (unplaced := np.isnan(self.lon)).any():
            names = [graphs.names[site] for site in np.flatnonzero(unplaced)]
            top = shapely.total_bounds([self.outline, *(x.box for x in self.graticule.labels)])[3]
            self.sites[unplaced], self.margin_labels = in_margin(names, width, top, settings)
            self.visible |= unplaced
            margin = shapely.box(0, top, width, self.sites[unplaced, 1].max() + 5)
            self.room = (self.outline | margin).convex_hull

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

    @cached_property
    def patches(self) -> list[Patch]:
        """The regions, in the order in which they are drawn."""
        return patches(self.graphs, self.frame, self.width, self.settings)

    def quieten(self) -> None:
        """Give the regions one colour, and drop the positions that end their names.

        A map that is not narrow keeps a position that tells two names apart.
        """
        colour, names = PALETTES[self.settings.palette].regions[0], self.graphs.names.copy()
        self.patches = [replace(patch, colour=colour) for patch in self.patches]
        brief = [_POSITION.sub("", name) for name in names]
        for site in self.graphs.regions:
            if self.width < NARROW or brief.count(brief[site]) == 1:
                names[site] = brief[site]
        self.graphs = replace(self.graphs, names=names)

    @property
    def labels(self) -> list[Label]:
        """All the text on the map and round it."""
        return [*self.graticule.labels, *self.margin_labels, *self.names]

    @property
    def margins(self) -> Margins:
        """The room that the graticule's labels and the sites with no position take."""
        shapes = [self.outline, *(x.box for x in (*self.graticule.labels, *self.margin_labels))]
        left, bottom, right, top = shapely.total_bounds(shapes)
        return Margins(-left, -bottom, right - self.width, top - self.outline.bounds[3])

    @cached_property
    def routes(self) -> dict[Pair, list[np.ndarray]]:
        """The curves of the edges of all segments, so that an edge looks the same in each."""
        return self.route()

    def route(self, further: Sequence[Pair] = ()) -> dict[Pair, list[np.ndarray]]:
        """Curves for the selected edges, short ones first, and then for any further pairs."""
        pairs = self.graphs.pairs(self.graphs.selected.max(axis=0))
        where = self.frame, self.lon, self.lat
        if self.graphs.large:
            every = list(dict.fromkeys([*pairs, *further]))
            arcs = plain_arcs(*where, every, self.width, self.spacing, self.sites)
            # A plain arc between two sites in the margin would rise out of it.
            above = [pair for pair in every if np.isnan(self.lon[[*pair]]).all()]
            return arcs | route_edges(*where, above, self.width, self.radius, self.sites, self.room)
        pairs.sort(key=lambda pair: round(float(np.hypot(*np.subtract(*self.sites[[*pair]]))), 3))
        ordered = dict.fromkeys([*pairs, *further])
        return route_edges(*where, ordered, self.width, self.radius, self.sites, self.room)

    @cached_property
    def names(self) -> list[Label]:
        """The labels of the sites on the map.

        Unless asked for, points are named only if all names help and fit. Up to 40 regions are
        named as far as there is room.
        """
        wanted, regions = self.settings.labels, self.graphs.regions
        shown = np.flatnonzero(self.visible & np.isfinite(self.lon))
        names = [self.graphs.names[site] for site in shown]
        if wanted == "auto" and (
            len(names) > _MOST_AUTOMATIC_NAMES or names_are_coordinates(names)
        ):
            few = len(regions) <= _MOST_AUTOMATIC_NAMES
            names = [self.graphs.names[site] if few and site in regions else "" for site in shown]
        if wanted is False or not any(names):
            return []
        sites, owners = self.sites[shown], shown.tolist()
        for site, area in regions.items():
            for pole in area.poles[1:]:
                lon, lat = shapely.get_coordinates(pole.representative_point()).T
                place = self.frame.place(lon, lat, self.width)
                if shapely.contains_xy(self.outline, *place[0]):
                    names.append(f"{self.graphs.names[site]} (\N{MINUS SIGN})")
                    sites, owners = np.r_[sites, place], [*owners, site]
        lines = [piece for pieces in self.routes.values() for piece in pieces]
        lines += [piece for patch in self.patches for piece in self.on_paper(patch.border)]
        around = self.radius, self.outline, lines, self.graticule.labels
        placed = place_names(names, sites, *around, self.settings, leaders=bool(regions))
        placed = [replace(label, site=owners[label.site or 0]) for label in placed]
        count = sum(map(bool, names))
        if wanted == "auto" and not regions:
            cover = sum(label.box.area for label in placed) / self.outline.area
            return placed if len(placed) == count and cover < _MOST_AUTOMATIC_COVER else []
        if len(placed) < count:
            warn(
                f"The map has no room for the names of {count - len(placed)} of {count} "
                "sites. Use a wider figure or shorter names."
            )
        return placed

    def on_paper(self, path: Path) -> list[np.ndarray]:
        """Split a path in the frame's coordinates into its lines (n, 2) on paper."""
        if path.codes is None:
            return []
        points = self.frame.to_paper(np.asarray(path.vertices), self.width)
        return np.split(points, np.flatnonzero(np.asarray(path.codes) == Path.MOVETO)[1:])

    def unproject(self, points: np.ndarray) -> np.ndarray:
        """Points on paper to the axes' data coordinates."""
        return self.frame.from_paper(points, self.width)

    def draw(
        self,
        ax: Axes,
        field: Field | None,
        *,
        markers: bool = True,
        land: str | None = None,
        fills: np.ndarray | None = None,
    ) -> None:
        """Draw on axes that `fit_axes` has prepared.

        `land` replaces the palette's colour of the land, and `fills` (site, 4) those of regions.
        """
        clip = (_outline_path(self.frame), ax.transData)
        areas, coasts = self.land
        palette = PALETTES[self.settings.palette]
        colour = land or (palette.land_by_regions if self.patches else palette.land)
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
                zorder=1.05 if field.over_land else 0,
            ).set_clip_path(*clip)
        for patch in self.patches:
            # A tint would falsify the colours of a background.
            tint = to_rgba(patch.colour, FILL_OPACITY if field is None else 0)
            self._draw_patch(ax, patch, tint if fills is None else tuple(fills[patch.site]))
        lines = [self.unproject(line) for line in self.graticule.lines]
        coast: dict[str, Any] = {"edgecolor": "#8a8a8a", "linewidth": 0.3}
        if field is not None and field.over_land:
            coast = {"edgecolor": "#404040", "linewidth": 0.45}
        for artist in (
            PathPatch(areas, facecolor=colour, linewidth=0, zorder=1, gid="land"),
            PathPatch(coasts, fill=False, zorder=1.1, gid="coasts", **coast),
            LineCollection(lines, colors="black", alpha=0.13, linewidths=0.35, zorder=1.2),
        ):
            self.add(ax, artist)
        ax.add_artist(
            PathPatch(clip[0], fill=False, edgecolor=INK, linewidth=0.6, zorder=5, clip_on=False)
        )
        if markers:
            self._draw_markers(ax)
        self.write(ax, [x for x in self.labels if x.y > 0 or ax not in self.stacked])

    def _draw_patch(self, ax: Axes, patch: Patch, fill: tuple[float, ...]) -> None:
        """Draw a region. If its fill is opaque, the lines are whichever neutral shows on it."""
        ink = patch.colour
        if fill[3] == 1:
            ink = "#b0b0b0" if np.mean(fill[:3]) < 0.4 else "#404040"
        level = 0.5 if patch.under_land else 1.02
        face = "none" if patch.subtracted and fill[3] < 1 else fill
        self.add(ax, PathPatch(patch.fill, fc=face, linewidth=0, zorder=level, gid="region"))
        line: dict[str, Any] = {"fill": False, "edgecolor": ink, "zorder": level + 0.01}
        self.add(ax, PathPatch(patch.border, linewidth=0.6, gid="border", **line))
        if patch.subtracted:
            self.add(ax, PathPatch(patch.hatching, linewidth=0.35, gid="hatching", **line))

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
        if leaders := [self.unproject(label.leader) for label in labels if label.anchor]:
            look: dict[str, Any] = {"linewidths": 0.45, "path_effects": HALO, "gid": "leaders"}
            self.add(ax, LineCollection(leaders, colors=INK, zorder=4, snap=False, **look))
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

    def add(self, ax: Axes, artist: Artist, *, margin: bool = False) -> None:
        """Add something in the frame's coordinates, cut off at the outline.

        With `margin`, it may also reach the sites that have no position, as edges must.
        """
        if isinstance(artist, Collection):
            ax.add_collection(artist, autolim=False)
        else:
            ax.add_artist(artist)
        clip = _outline_path(self.frame)
        if margin and self.margin_labels:
            clip = Path(self.unproject(shapely.get_coordinates(self.room)), closed=True)
            artist.set_clip_box(None)
        artist.set_clip_path(clip, ax.transData)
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
