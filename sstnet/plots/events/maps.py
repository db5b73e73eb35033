"""Maps of a field's response to an event: shaded cells, stations, or a wind's arrows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from sstnet.console import unit_name
from sstnet.errors import SstnetError
from sstnet.plots.events.marks import ARROW_SPACING, DOT_SPACING, FAINT, Marks
from sstnet.plots.layout import Key
from sstnet.plots.links.view import MONTH_DAYS, duration, season_name
from sstnet.plots.maps.basemap import HALO, Basemap
from sstnet.plots.maps.field import Field, pixel_cells
from sstnet.plots.maps.frame import Frame, choose_frame, longitude_span
from sstnet.plots.maps.pages import Canvas, Maps
from sstnet.plots.names import display_names, shorten
from sstnet.plots.style import INK, PALETTES, page_width, shown, styled
from sstnet.plots.view import Graphs, with_units
from sstnet.posterior.events import event_name
from sstnet.settings.figures import FigureSettings

_RAIN = re.compile(r"precip|rain(?!t)|\b(pr|tp|prate)\b", re.IGNORECASE)
_STEPS = 21  # of the colour scale
_ARROW = [(-1, 0), (1, 0), (0.6, 0.2), (1, 0), (0.6, -0.2), (1, 0), (-1, 0)]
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
    """A panel for each lead of a map.

    Attributes
    ----------
    values : (component, lead, cell)
    marked : (lead, cell)
        Where any component is significant.
    """

    def __init__(self, found: xr.Dataset, settings: FigureSettings, show: Shown = "mean") -> None:
        if not can_be_drawn(found):
            raise SstnetError(
                "The field has no response with a position at these leads. Give its stations a "
                "lat and a lon, as with source.positions, or choose other leads."
            )
        places = [dim for dim in found["mean"].dims if dim not in ("component", "lead")]
        self.found = found = found.transpose(..., "lead", *places)
        self.lat, self.lon = (
            x.transpose(*places).values.ravel() for x in xr.broadcast(found["lat"], found["lon"])
        )
        shape = -1, found.sizes["lead"], len(self.lat)
        self.values, self.tested = found[show].values.reshape(shape), show == "mean"
        self.marked = np.logical_or.reduce(found["significant"].values.reshape(shape)) & self.tested
        self.is_wind, self.has_stations = "component" in found.dims, "station" in found.dims
        source = _source_site(found.attrs)["location"]
        graphs = Graphs.of_sites(source, list(display_names(source, settings).values()))
        leads = zip(found["month"].values.tolist(), found["lead_days"].values.tolist(), strict=True)
        titles = [_title(*lead, int(found.attrs["mean_months"])) for lead in leads]
        if page_width(settings) < 36 * settings.font_size:
            titles = [re.sub(r"^(\w{3})\w+,", r"\1,", title) for title in titles]  # "Jan, …"
        super().__init__(graphs, settings.changed(background="none", labels=False), titles)
        self.is_grey = PALETTES[settings.palette].is_grey

    @cached_property
    def colours(self) -> ScalarMappable:
        """A symmetric scale in steps, with white round zero. Rain is brown where it is dry."""
        top, colormap = (
            _round_top(self.values[0]),
            PALETTES[self.settings.palette].signed_colormap(),
        )
        words = " ".join(self.found.attrs[key] for key in ("quantity", "variable"))
        shades = colormap(np.linspace(0, 1, _STEPS))
        if self.is_grey:  # the darkest would hide the marks
            shades = colormap(np.linspace(0.2, 0.8, _STEPS))
        elif _RAIN.search(words):
            shades = mpl.colormaps["BrBG"](np.linspace(0.16, 0.84, _STEPS))
        stepped, end = ListedColormap(shades), top * _STEPS / (_STEPS - 1)
        stepped.colorbar_extend = "both"  # type: ignore[assignment]
        return ScalarMappable(Normalize(-end, end), stepped)

    @cached_property
    def _speed(self) -> float:
        """That of the key's arrow."""
        return _round_top(np.hypot(*self.values))

    @cached_property
    def _frame(self) -> Frame:
        used = np.isfinite(self.values + self.lat + self.lon).any(axis=(0, 1))
        lon, lat, settings = self.lon[used], self.lat[used], self.settings
        whole = longitude_span(lon)[1] > _GLOBAL_SPAN
        if whole and settings.central_longitude is None and settings.extent is None:
            settings = settings.changed(central_longitude=_PACIFIC)
        return choose_frame(lon, lat, settings, snug=True, filled=not self.has_stations)

    def frame(self) -> Frame:
        return self._frame

    @property
    def _shows_source(self) -> bool:
        place = self.graphs.coordinates
        outline = self._frame.outline
        return bool(place and shapely.intersects_xy(outline, *self._frame.project(*place).T).all())

    def key(self, width: float) -> Key:
        attrs, handles = self.found.attrs, self._mark_samples()
        name = shorten(self.graphs.names[0], 90, self.settings)
        if self._shows_source:
            look: dict[str, Any] = {} if self.graphs.regions else {"marker": "*", "ls": "", "ms": 7}
            handles.append(Line2D([], [], color=INK, label=name, **look))
        if self.is_grey and not self.has_stations:
            handles.append(
                Line2D([], [], color=INK, ls="--", lw=0.5, label="Round negative values")
            )
        quantity = "eastward wind" if self.is_wind else attrs["quantity"].replace("_", " ")
        quantity += "" if "anomal" in quantity.lower() else " anomaly"
        title = with_units(
            quantity[0].upper() + quantity[1:], self.found["mean"].attrs.get("units")
        )
        kind = "Response to" if self.tested else "Regression on"
        notes = [f"{kind} {event_name(attrs, name)}, {attrs['years']}."]
        return Key(handles, "", self.colours, title, notes=notes)

    def _mark_samples(self) -> list[Line2D]:
        def sample(label: str, colour: str = INK, **look: Any) -> Line2D:
            return Line2D([], [], linestyle="none", color=colour, label=label, **look)

        significant = f"Significant (false discovery rate {self.found.attrs['fdr'] * 100:g}%)"
        if self.is_wind:
            arrow: dict[str, Any] = {"marker": _ARROW, "ms": ARROW_SPACING, "mew": 0.7}
            size = f"{self._speed:g} {unit_name(self.found['mean'].attrs.get('units'))}"
            kinds = [sample(significant, **arrow), sample("Not significant", FAINT, **arrow)]
            return [sample(size.strip(), **arrow), *kinds * self.tested]
        dot: dict[str, Any] = {"marker": "o", "ms": 1}
        if self.has_stations:
            dot = {"marker": "^", "ms": 6, "mfc": "none"}
        return [sample(significant, **dot)] * self.tested

    def draw(self, axes: list[Axes], canvas: Canvas, field: Field | None) -> list[str]:
        assert isinstance(canvas, Basemap)
        borders, canvas.patches = [patch.border for patch in canvas.patches], []
        spacing = ARROW_SPACING if self.is_wind else DOT_SPACING
        marks = Marks(canvas, self.found, self.lon, self.lat, spacing)
        cells = None if self.has_stations else pixel_cells(self.found, canvas.frame)
        over_land = not self.found.attrs["sea_only"]
        for ax, values, marked in zip(axes, self.values.swapaxes(0, 1), self.marked, strict=True):
            if cells is None:
                canvas.draw(ax, None, markers=False)
                marks.stations(ax, values[0], marked, self.colours)
            else:
                image = np.where(cells >= 0, values[0][cells], np.nan)
                shaded = Field(image, self.colours, "", over_land)
                canvas.draw(ax, shaded, markers=False, land=_NO_DATA)
                self._outline_negatives(ax, canvas, image)
            if self.is_wind:
                marks.arrows(ax, values / self._speed, marked | (not self.tested))
            elif cells is not None:
                marks.stipple(ax, marked, 1.08 if over_land else 0.9)
            self._draw_source(ax, canvas, borders)
        return [""] * len(axes)

    def _outline_negatives(self, ax: Axes, canvas: Basemap, image: np.ndarray) -> None:
        """In grey, shades show only the size, so a dashed line goes round the negative ones."""
        level, (left, bottom, right, top) = self.colours.get_clim()[0] / _STEPS, canvas.frame.bounds
        if self.is_grey and (image < level).any():
            look: dict[str, Any] = {"colors": INK, "linewidths": 0.5, "linestyles": "--"}
            look |= {"extent": (left, right, bottom, top), "origin": "lower", "zorder": 1.09}
            Axes.contour(ax, np.nan_to_num(image), [level], gid="negative", **look)

    def _draw_source(self, ax: Axes, canvas: Basemap, borders: list[Path]) -> None:
        look: dict[str, Any] = {"zorder": 4, "path_effects": HALO, "gid": "source"}
        for border in borders:
            canvas.add(ax, PathPatch(border, fill=False, edgecolor=INK, linewidth=1, **look))
        if not borders and self._shows_source:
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


def _title(month: int, days: int, months: int) -> str:
    """Such as "April, 5 months later". A mean over several `months` is named by all of them."""
    name = season_name([(month - back) % 12 + 1 for back in range(months, 0, -1)])
    if not days:
        return name
    when = f"{duration(abs(days))} {'later' if days > 0 else 'before'}"
    return f"{name}, {'ending ' * (months > 1)}{when}"


def _round_top(values: np.ndarray) -> float:
    """Return a round number just above the 98th percentile of the values' sizes."""
    top = np.nanquantile(abs(values), 0.98) or np.nanmax(abs(values)) or 1
    return float(MaxNLocator(4, steps=[1, 2, 4, 5, 10]).tick_values(0, float(top))[-1])
