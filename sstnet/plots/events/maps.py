"""Maps of a field's response to an event: shaded cells, stations, or a wind's arrows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.quiver import Quiver
from matplotlib.ticker import MaxNLocator

from sstnet.console import unit_name
from sstnet.dates import MONTHS
from sstnet.errors import SstnetError
from sstnet.geo import placed
from sstnet.plots.layout import Key
from sstnet.plots.links.view import MONTH_DAYS, duration, season_name
from sstnet.plots.maps.basemap import HALO, Basemap
from sstnet.plots.maps.field import Field, cells_at, pixel_cells
from sstnet.plots.maps.frame import Frame, choose_frame, longitude_span
from sstnet.plots.maps.pages import Canvas, Maps
from sstnet.plots.names import display_names, shorten
from sstnet.plots.style import INK, PALETTES, shown, styled
from sstnet.plots.view import Graphs, with_units
from sstnet.posterior.events import event_name
from sstnet.settings.figures import FigureSettings

_RAIN = re.compile(r"precip|rain(?!t)|\b(pr|tp|prate)\b", re.IGNORECASE)
_DOT_SPACING, _ARROW_SPACING = 3.6, 11  # points
_NO_DATA = "#c9c9c9"
_GLOBAL_SPAN, _PACIFIC = 330, -155  # degrees of longitude; the seam is then in Africa
Shown = Literal["mean", "regression"]


def plot_event_map(
    event_map: xr.Dataset,
    ax: Axes | None = None,
    *,
    lead_months: float | Sequence[float] | None = None,
    show: Shown = "mean",
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Map a field's response to an event, with a panel for each lead and one colour scale.

    Parameters
    ----------
    event_map
        From `Fit.event_map`, or a run's event-map.nc as xarray opens it.
    ax
        Where to draw one lead; by default a new figure.
    lead_months
        The times since the source's month, from -12 to 12; by default the settings' `map_leads`.
    show
        "mean" for the response, or "regression", which is drawn without marks of significance.
    legend
        Whether to draw the key.
    settings
        The `[figures]` table.
    **keys
        Any of its keys.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel. Its `figure` is the whole page.
    """
    if not isinstance(event_map, xr.Dataset) or "significant" not in event_map:
        raise SstnetError("plot_event_map draws the result of fit.event_map(field, source).")
    if show not in ("mean", "regression"):
        raise SstnetError(f'show cannot be {show!r}. Give "mean" or "regression".')
    if lead_months is not None:
        keys["map_leads"] = [lead_months] if isinstance(lead_months, Real) else lead_months
    with styled(settings, **keys) as settings:
        maps = EventMaps(at_leads(event_map, settings), settings, show)
        if ax is None:
            return shown(maps.page(legend=legend).axes[0])
        if len(settings.map_leads) > 1:
            raise SstnetError("One ax holds one lead. Give lead_months as one number.")
        return maps.draw_one(ax, None, legend)


def at_leads(event_map: xr.Dataset, settings: FigureSettings) -> xr.Dataset:
    """Keep the steps that are nearest to the settings' `map_leads`."""
    days = event_map["lead_days"].values
    return event_map.isel(lead=[abs(days - x * MONTH_DAYS).argmin() for x in settings.map_leads])


def can_be_drawn(event_map: xr.Dataset) -> bool:
    """Whether any cell or station with a response has a position."""
    return bool((event_map["mean"] + event_map["lat"] + event_map["lon"]).notnull().any())


class EventMaps(Maps):
    """A panel for each lead of a map. Its arrays are (component, lead, cell)."""

    def __init__(self, found: xr.Dataset, settings: FigureSettings, show: Shown = "mean") -> None:
        if not can_be_drawn(found):
            raise SstnetError(
                "The field has no response with a position at these leads. Give its stations a "
                "lat and a lon, as with source.positions, or choose other leads."
            )
        self.found, self.show, self.stations = found, show, "station" in found.dims
        self.is_wind, source = "component" in found.dims, _source_site(found.attrs)
        places = [dim for dim in found["mean"].dims if dim not in ("component", "lead")]
        self.lat, self.lon = (
            x.transpose(*places).values.ravel() for x in xr.broadcast(found["lat"], found["lon"])
        )
        self.values, self.marked = (
            found[name]
            .transpose(..., "lead", *places)
            .values.reshape(-1, found.sizes["lead"], len(self.lat))
            for name in (show, "significant")
        )
        self.marked = self.marked.any(axis=0) & (show == "mean")
        self.used = np.isfinite(self.values + self.lat + self.lon).any(axis=(0, 1))
        self.source_name = display_names(source["location"], settings)[found.attrs["source"]]
        steps = [found.isel(lead=lead) for lead in range(found.sizes["lead"])]
        titles = [_title(int(x["month"]), int(x["lead_days"]), x.attrs) for x in steps]
        quiet = settings.changed(background="none", labels=False)
        super().__init__(Graphs.of_sites(source["location"], [self.source_name]), quiet, titles)
        self.colours = self._scale()
        self.arrow = _round_top(np.hypot(*self.values)) if self.is_wind else 0

    def _scale(self) -> ScalarMappable:
        """Return a symmetric scale in steps, with white round zero. Rain is brown where dry."""
        top, palette = _round_top(abs(self.values[0])), PALETTES[self.settings.palette]
        words = " ".join(self.found.attrs[key] for key in ("quantity", "variable"))
        rain = _RAIN.search(words) and not palette.is_grey
        colormap = (mpl.colormaps["BrBG"] if rain else palette.signed_colormap()).resampled(21)
        colormap.colorbar_extend = "both"  # type: ignore[assignment]
        return ScalarMappable(Normalize(-1.05 * top, 1.05 * top), colormap)

    def frame(self) -> Frame:
        lon, lat, settings = self.lon[self.used], self.lat[self.used], self.settings
        whole = longitude_span(lon)[1] > _GLOBAL_SPAN
        if whole and settings.central_longitude is None and settings.extent is None:
            settings = settings.changed(central_longitude=_PACIFIC)
        return choose_frame(*placed(lon, lat), settings, snug=True, filled=not self.stations)

    def key(self, width: float) -> Key:
        attrs, units = self.found.attrs, self.found["mean"].attrs.get("units")
        significant = f"Significant (false discovery rate {attrs['fdr'] * 100:g}%)"
        look: dict[str, Any] = {"linestyle": "none", "color": INK}
        if self.is_wind:
            size = f"{self.arrow:g} {unit_name(units)}".strip()
            arrow = {"marker": [(-1, 0), (1, 0), (0.6, 0.2), (1, 0), (0.6, -0.2), (1, 0), (-1, 0)]}
            look |= arrow | {"markersize": _ARROW_SPACING, "markeredgewidth": 0.7}
            handles = [Line2D([], [], label=f"{size}, {significant.lower()}", **look)]
            handles += [Line2D([], [], label="Not significant", **look | {"color": "#8c8c8c"})]
        elif self.stations:
            handles = [Line2D([], [], marker="o", mfc="none", label=significant, **look)]
        else:
            handles = [Line2D([], [], marker=".", markersize=2.5, label=significant, **look)]
        if self.show != "mean":
            handles = [Line2D([], [], label=size, **look)] if self.is_wind else []
        if self._grey_signs:
            handles.append(
                Line2D([], [], color=INK, ls="--", lw=0.5, label="Round negative values")
            )
        name = shorten(self.source_name, 90, self.settings)
        if self._source_in_view:
            star = {"marker": "*", "ls": "none", "ms": 7} if not self.graphs.regions else {"lw": 1}
            handles.append(Line2D([], [], color=INK, label=name, **star))
        quantity = "Eastward wind" if self.is_wind else attrs["quantity"].replace("_", " ")
        kind = "Response to" if self.show == "mean" else "Regression on"
        notes = [f"{kind} {event_name(attrs, name)}, {attrs['years']}."]
        title = with_units(quantity[:1].upper() + quantity[1:], units)
        return Key(handles, "", self.colours, title, notes=notes)

    @property
    def _grey_signs(self) -> bool:
        return PALETTES[self.settings.palette].is_grey and not self.stations

    @property
    def _source_in_view(self) -> bool:
        if self.graphs.coordinates is None:
            return False
        frame = self.frame()
        return bool(
            shapely.intersects_xy(frame.outline, *frame.project(*self.graphs.coordinates).T)
        )

    def draw(self, axes: list[Axes], canvas: Canvas, field: Field | None) -> list[str]:
        assert isinstance(canvas, Basemap)
        borders, canvas.patches = [patch.border for patch in canvas.patches], []
        cells = None if self.stations else pixel_cells(self.found, canvas.frame)
        for ax, values, marked in zip(axes, self.values.swapaxes(0, 1), self.marked, strict=True):
            if cells is None:
                canvas.draw(ax, None, markers=False)
                self._draw_stations(ax, canvas, values[0], marked)
            else:
                self._shade(ax, canvas, np.where(cells >= 0, values[0][cells], np.nan))
            if self.is_wind:
                self._draw_arrows(ax, canvas, values, marked)
            elif cells is not None:
                chosen, points = self._lattice(canvas, _DOT_SPACING)
                x, y = canvas.unproject(points[marked[chosen]]).T
                level = 0.9 if self.found.attrs["sea_only"] else 1.08
                dots = Line2D(
                    x, y, ls="none", marker="o", ms=0.9, mew=0, color=INK, gid="stippling"
                )
                canvas.add(ax, dots)
                dots.set_zorder(level)
            self._draw_source(ax, canvas, borders)
        return [""] * len(axes)

    def _shade(self, ax: Axes, canvas: Basemap, image: np.ndarray) -> None:
        """Draw the cells. A sea temperature goes under the land, and any other field over it."""
        over = not self.found.attrs["sea_only"]
        canvas.draw(ax, Field(image, self.colours, "", over), markers=False, land=_NO_DATA)
        if self._grey_signs and np.nanmin(image, initial=0) < -self.colours.get_clim()[1] / 21:
            left, bottom, right, top = canvas.frame.bounds
            level, extent = [-self.colours.get_clim()[1] / 21], (left, right, bottom, top)
            look: dict[str, Any] = {"colors": INK, "linewidths": 0.5, "linestyles": "--"}
            Axes.contour(ax, np.nan_to_num(image), level, extent=extent, origin="lower", **look)

    def _lattice(self, canvas: Basemap, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Return cells, and their points on paper, about `spacing` points apart or more.

        Cells that are larger than that are marked at their centres.
        """
        frame, (_, _, right, top) = canvas.frame, canvas.outline.bounds
        cells = np.flatnonzero(self.used)
        if not self.stations:
            axes = (np.arange(spacing / 2, end, spacing) for end in (right, top))
            points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
            points = points[shapely.contains_xy(canvas.outline, *points.T)]
            cells = cells_at(self.found, *frame.locate(*canvas.unproject(points).T))
            cells, points = cells[cells >= 0], points[cells >= 0]
            if not 0.2 < len(np.unique(cells)) / max(len(cells), 1) < 0.9:
                return cells, points
        cells = np.unique(cells)
        points = frame.place(self.lon[cells], self.lat[cells], canvas.width)
        inside = shapely.contains_xy(canvas.outline, *points.T)
        return cells[inside], points[inside]

    def _draw_stations(
        self, ax: Axes, canvas: Basemap, values: np.ndarray, marked: np.ndarray
    ) -> None:
        cells, points = self._lattice(canvas, 0)
        known = np.isfinite(values[cells])
        cells, (x, y) = cells[known], canvas.unproject(points[known]).T
        area = np.clip(canvas.outline.area / 12 / max(len(cells), 1), 6, 45)
        look: dict[str, Any] = {"zorder": 3, "gid": "stations", "clip_on": False}
        look["edgecolors"] = np.where(marked[cells], INK, "#b0b0b0").tolist()
        look["linewidths"] = np.where(marked[cells], 0.9, 0.3)
        # GeoAxes would project the points, which are in their coordinates already.
        Axes.scatter(ax, x, y, area, self.colours.to_rgba(values[cells]), **look)

    def _draw_arrows(self, ax: Axes, canvas: Basemap, wind: np.ndarray, marked: np.ndarray) -> None:
        """Draw each arrow along the map's own east and north at its place."""
        cells, points = self._lattice(canvas, _ARROW_SPACING)
        known = np.isfinite(wind[:, cells]).all(axis=0)
        cells, places = cells[known], canvas.unproject(points[known])
        lon, lat = canvas.frame.locate(*places.T)
        vectors = np.zeros_like(places)
        for part, (east, north) in zip(wind[:, cells], np.eye(2) * 0.01, strict=True):
            way = canvas.frame.place(lon + east, lat + north, canvas.width) - points[known]
            vectors += part[:, None] * way / np.linalg.norm(way, axis=1, keepdims=True)
        look: dict[str, Any] = {"units": "inches", "scale_units": "inches", "width": 0.008}
        look |= {"scale": 72 * self.arrow / _ARROW_SPACING, "pivot": "middle", "minlength": 0}
        colours = np.where(marked[cells] | (self.show != "mean"), INK, "#8c8c8c").tolist()
        arrows = Quiver(ax, *places.T, *vectors.T, color=colours, zorder=3, gid="arrows", **look)
        canvas.add(ax, arrows)

    def _draw_source(self, ax: Axes, canvas: Basemap, borders: list[Any]) -> None:
        look: dict[str, Any] = {"zorder": 4, "path_effects": HALO, "gid": "source"}
        for border in borders:
            canvas.add(ax, PathPatch(border, fill=False, edgecolor=INK, linewidth=1, **look))
        if not borders and self._source_in_view:
            x, y = canvas.frame.project(*self.graphs.located()).T
            canvas.add(ax, Line2D(x, y, marker="*", markersize=7, color=INK, **look))

    def _canvas(self, frame: Frame | None, width: float, height: float) -> Canvas:
        assert frame is not None
        # A source without a position is not drawn, where a site would stand in a margin.
        nowhere = np.zeros(0), np.zeros(0)
        graphs = replace(self.graphs, coordinates=self.graphs.coordinates or nowhere)
        return Basemap(graphs, frame, width, self.settings)


def _source_site(attributes: dict[Any, Any]) -> xr.Dataset:
    """Return the source as a site, with those of its coordinates that a map records."""
    names = ("lat", "lon", "outline", "minus_outline", "is_region")
    coords = {
        x: ("location", [attributes[f"source_{x}"]]) for x in names if f"source_{x}" in attributes
    }
    return xr.Dataset(coords=coords | {"location": [attributes["source"]]})


def _title(month: int, days: int, attributes: dict[Any, Any]) -> str:
    """Such as "April, 5 months later". A mean over several months is named by all of them."""
    months = [(month - back - 1) % 12 + 1 for back in range(attributes["mean_months"])][::-1]
    when = f"{duration(abs(days))} {'later' if days > 0 else 'before'}" if days else "at the event"
    return (
        f"{MONTHS[month - 1]}, {when}"
        if len(months) == 1
        else f"{season_name(months)}, ending {when}"
    )


def _round_top(sizes: np.ndarray) -> float:
    """Return a round number near the 98th percentile."""
    top = np.nanquantile(sizes, 0.98) or np.nanmax(sizes) or 1
    return float(MaxNLocator(4, steps=[1, 2, 4, 5, 10]).tick_values(0, top)[-1])
