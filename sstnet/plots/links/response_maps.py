"""Maps of the sites' responses to an anomaly at one of them, some months later."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sstnet.dates import MONTHS
from sstnet.errors import SstnetError
from sstnet.plots.layout import Key
from sstnet.plots.links.response import QUANTITY, anomaly_name, response_of
from sstnet.plots.links.view import MONTH_DAYS, duration
from sstnet.plots.maps.basemap import Basemap
from sstnet.plots.maps.field import Field
from sstnet.plots.maps.frame import Frame
from sstnet.plots.maps.pages import Canvas, Maps
from sstnet.plots.maps.regions import frame_around, stretched
from sstnet.plots.scales import signed_scale
from sstnet.plots.style import INK, styled
from sstnet.plots.view import Graphs
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

_LEADS = (2, 5, 8)  # months
_ROOMY = 115  # points; on a map this tall, names leave the regions' colours in view
_MARKS = {"*": "Source", "^": "Rises", "v": "Falls", "o": "95% interval holds 0"}


def plot_response_map(
    fit: Fit,
    source: str | None = None,
    month: int | None = None,
    ax: Axes | None = None,
    *,
    lead_months: float = 3,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Map every site's response to an anomaly at one site. All leads share the colour scale.

    Parameters
    ----------
    fit
        A fit of the lagged variant, whose sites have `lat` and `lon`.
    source
        The site that is one standard deviation above normal. By default the settings'
        `response_source`, or else the site that leads most.
    month
        The calendar month in which it is so; by default the settings' `response_month`, 11.
    ax
        Plain axes or Cartopy's, as for `plot_network`; by default those of a new figure.
    lead_months
        The time since that month, from 0 to 12. The nearest time step is drawn.
    legend
        Whether to draw the colour bar.
    settings
        The style, as in a study's `[figures]` table.
    **keys
        Any key of that table, such as `font_size=9`. No `background` is drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if not isinstance(lead_months, Real) or not 0 <= float(lead_months) <= 12:
        raise SstnetError(f"lead_months cannot be {lead_months!r}. Give a number from 0 to 12.")
    with styled(settings, **keys) as settings:
        response = response_of(fit, source, month, settings)
        return _ResponseMaps(fit, response, [lead_months], settings).draw_one(ax, None, legend)


def response_maps_figure(fit: Fit, settings: FigureSettings) -> Figure:
    """A map of the response at each of a few leads."""
    return _ResponseMaps(fit, response_of(fit, None, None, settings), _LEADS, settings).page()


class _ResponseMaps(Maps):
    """One response at some leads, with a colour scale for the sites other than its source."""

    def __init__(
        self, fit: Fit, response: xr.Dataset, leads: Sequence[float], settings: FigureSettings
    ) -> None:
        graphs = Graphs.of(fit, "links", settings)
        if graphs.coordinates is None:
            raise SstnetError(
                "This figure needs the sites' positions, and the cube has no lat and lon for any "
                "of them. Use plot_response."
            )
        days = response["lead_days"].values
        self.steps = [response.isel(lead=np.abs(days - x * MONTH_DAYS).argmin()) for x in leads]
        titles = [MONTHS[int(step["month"]) - 1] for step in self.steps]
        super().__init__(graphs, settings.changed(background="none"), titles)
        self.response = response
        self.source = response["target"].values == response.attrs["source"]
        # The fit knows only the difference of a dipole's poles, so neither pole gets a colour.
        self.filled = np.zeros(len(graphs.names), bool)
        self.filled[[site for site, area in graphs.regions.items() if not area.poles[1:]]] = True
        self.colours = signed_scale(response["mean"].values[:, ~self.source].T, settings)
        self.colours.cmap.colorbar_extend = "both"  # type: ignore[assignment]  # for the source

    def frame(self) -> Frame:
        return stretched(frame_around(self.graphs, self.settings, True), _ROOMY, self.settings)

    def key(self, width: float) -> Key:
        look: dict[str, Any] = {"ls": "", "mfc": "white", "mec": INK, "mew": 0.5, "markersize": 6}
        handles = [Line2D([], [], marker=x, label=name, **look) for x, name in _MARKS.items()]
        notes = [f"After {anomaly_name(self.response, 80, self.settings)}."]
        if len(self.graphs.regions) > self.filled.sum():
            notes.append("A dipole's marker shows its first pole less its hatched one.")
        return Key(handles, "", self.colours, QUANTITY, notes=notes)

    def draw(self, axes: list[Axes], canvas: Canvas, field: Field | None) -> list[str]:
        assert isinstance(canvas, Basemap)
        canvas.quieten()
        canvas.routes = {}  # no line is drawn, so names need avoid none
        land = "white" if self.settings.palette == "grey" and self.graphs.regions else None
        for ax, step in zip(axes, self.steps, strict=True):
            fills = self.colours.to_rgba(step["mean"].values)
            canvas.draw(ax, None, markers=False, land=land, fills=fills * self.filled[:, None])
            kinds = [self.source, step["low"].values > 0, step["high"].values < 0]
            self._draw_markers(ax, canvas, np.select(kinds, list(_MARKS)[:3], "o"), fills)
        days = [int(step["lead_days"]) for step in self.steps]
        return [f"{duration(lead)} later" if lead else "" for lead in days]

    def _draw_markers(self, ax: Axes, basemap: Basemap, marks: np.ndarray, fills: Any) -> None:
        size = max((2.3 if basemap.patches else 3.4) * basemap.radius, 4)
        fills = fills.copy()
        larger = np.isin(np.arange(len(fills)), list(self.graphs.regions)) & ~self.filled
        fills[self.filled] = 1  # white, to show on the region's own colour
        look: dict[str, Any] = {"edgecolors": INK, "linewidths": 0.4}
        for mark, name in _MARKS.items():
            sites = basemap.visible & (marks == mark)
            x, y = basemap.unproject(basemap.sites[sites]).T
            area = size**2 * {"*": 2.5, "o": 0.6}.get(mark, 1) * np.where(larger[sites], 3, 1)
            # GeoAxes would project the points, which are in their coordinates already.
            dots = Axes.scatter(ax, x, y, area, fills[sites], marker=mark, zorder=6, **look)
            dots.set(clip_on=False, gid=name)
