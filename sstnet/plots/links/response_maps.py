"""Maps of the sites' responses to an anomaly at one of them, some months later."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sstnet.dates import MONTHS
from sstnet.errors import SstnetError
from sstnet.plots.layout import Key, panel_titles, title_panel
from sstnet.plots.links.canvas import make_way
from sstnet.plots.links.response import QUANTITY, anomaly_name, response_of
from sstnet.plots.links.view import MONTH_DAYS, duration
from sstnet.plots.maps.basemap import Basemap
from sstnet.plots.maps.pages import map_on, map_page
from sstnet.plots.maps.regions import frame_around
from sstnet.plots.style import INK, PALETTES, shown, styled
from sstnet.plots.view import Graphs
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

_LEADS = (2, 5, 8)  # months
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
    source, month
        As for `plot_response`.
    lead_months
        The time since that month, from 0 to 12. The nearest time step is drawn.
    ax, legend, settings, **keys
        As for `plot_network`. No `background` is drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if not isinstance(lead_months, Real) or not 0 <= float(lead_months) <= 12:
        raise SstnetError(f"lead_months cannot be {lead_months!r}. Give a number from 0 to 12.")
    with styled(settings, **keys) as settings:
        maps = _ResponseMaps(fit, response_of(fit, source, month, settings), settings)
        key = maps.key if legend else Key()
        if ax is None:
            return shown(maps.page([lead_months], key).axes[0])
        basemap = map_on(ax, maps.graphs, settings)
        maps.draw([ax], basemap, [lead_months])
        key.draw(ax, 0.5, basemap.margins.bottom, basemap.width, settings)
        return ax


def response_maps_figure(fit: Fit, settings: FigureSettings) -> Figure:
    """A map of the response at each of a few leads."""
    maps = _ResponseMaps(fit, response_of(fit, None, None, settings), settings)
    return maps.page(_LEADS, maps.key)


class _ResponseMaps:
    """One response, with a colour scale that spans the sites other than its source."""

    def __init__(self, fit: Fit, response: xr.Dataset, settings: FigureSettings) -> None:
        graphs = Graphs.of(fit, "links")
        if graphs.coordinates is None:
            raise SstnetError(
                "This figure needs the sites' positions, and the cube has no lat and lon for any "
                "of them. Use plot_response."
            )
        self.graphs, self.response, self.settings = graphs, response, settings
        self.source = response["target"].values == response.attrs["source"]
        top = np.abs(response["mean"].values[:, ~self.source]).max(initial=0.1)
        scale = PALETTES[settings.palette].signed_colormap()
        scale.colorbar_extend = "max"  # type: ignore[assignment]  # the source may lie beyond
        self.colours = ScalarMappable(Normalize(-top, top), scale)
        look: dict[str, Any] = {"ls": "", "mfc": "white", "mec": INK, "mew": 0.5, "markersize": 6}
        handles = [Line2D([], [], marker=x, label=name, **look) for x, name in _MARKS.items()]
        notes = [f"After {anomaly_name(response, 80, settings)}."]
        self.key = Key(handles, "", self.colours, QUANTITY, notes=notes)

    def page(self, leads: Sequence[float], key: Key) -> Figure:
        frame = frame_around(self.graphs, self.settings)
        figure, axes, basemap, grid = map_page(self.graphs, frame, len(leads), key, self.settings)
        self.draw(axes, basemap, leads)
        grid.draw_key(key, axes[-1])
        return figure

    def draw(self, axes: list[Axes], basemap: Basemap, leads: Sequence[float]) -> None:
        make_way(basemap, [])
        days = self.response["lead_days"].values
        steps = [self.response.isel(lead=np.abs(days - x * MONTH_DAYS).argmin()) for x in leads]
        titles = panel_titles([MONTHS[int(step["month"]) - 1] for step in steps])
        land = "white" if self.settings.palette == "grey" and self.graphs.regions else None
        for ax, step, title in zip(axes, steps, titles, strict=True):
            fills = self.colours.to_rgba(step["mean"].values)
            basemap.draw(ax, None, markers=False, land=land, fills=fills)
            kinds = [self.source, step["low"].values > 0, step["high"].values < 0]
            self._draw_markers(ax, basemap, np.select(kinds, list(_MARKS)[:3], "o"), fills)
            note = f"{duration(int(step['lead_days']))} later" if step["lead_days"] else ""
            title_panel(ax, title, note, basemap.margins.top, self.settings)

    def _draw_markers(self, ax: Axes, basemap: Basemap, marks: np.ndarray, fills: Any) -> None:
        size = max((2.3 if basemap.patches else 3.4) * basemap.radius, 4)
        fills = fills.copy()
        fills[list(self.graphs.regions)] = 1  # white, to show on the region's own colour
        look: dict[str, Any] = {"edgecolors": INK, "linewidths": 0.4}
        for mark, name in _MARKS.items():
            sites = basemap.visible & (marks == mark)
            x, y = basemap.unproject(basemap.sites[sites]).T
            area = size**2 * {"*": 2.5, "o": 0.6}.get(mark, 1)
            # GeoAxes would project the points, which are in their coordinates already.
            dots = Axes.scatter(ax, x, y, area, fills[sites], marker=mark, zorder=6, **look)
            dots.set(clip_on=False, gid=name)
