"""Each year's curve at a site, and the model's fit to it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sstnet.console import listing
from sstnet.errors import SstnetError
from sstnet.plots.charts import CHANGEPOINT_LINE, axes_legend, chart_page, date_axis, page_legend
from sstnet.plots.names import shorten, site_names
from sstnet.plots.style import PALETTES, axes_size, chart_axes, set_title, styled
from sstnet.plots.view import lettered, with_units
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

_PANELS = 4
_OTHER_YEARS: dict[str, Any] = {"color": "#d6d6d6", "linewidth": 0.4}
_FITTED: dict[str, Any] = {"linewidth": 1.4, "linestyle": (0, (3, 1.2))}
_QUANTITIES = {"per-curve": "Standardised value", "anomaly": "Anomaly"}


def plot_curves(
    fit: Fit,
    site: str | None = None,
    ax: Axes | None = None,
    *,
    years: Sequence[Any] | None = None,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Draw every year's curve at one site, and the fit to a few of them.

    Parameters
    ----------
    fit
        From `fit` or `load_fit`.
    site
        A site's name; by default the first site.
    ax
        The axes to draw on; by default those of a new figure.
    years
        The years to show with their fit; by default two, with the fewest gaps.
    legend
        Whether to draw the legend.
    settings
        The style, as in a study's `[figures]` table.
    **keys
        Any key of that table, such as `font_size=9`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with styled(settings, **keys) as settings:
        site_index = 0 if site is None else _position(fit.curves, "location", site)
        if years is None:
            chosen = _example_years(fit.curves.isel(location=[site_index]))
        else:
            chosen = [_position(fit.curves, "year", year) for year in np.atleast_1d(years)]
        ax = chart_axes(ax, settings)
        handles = _draw(ax, fit, fit.fitted(), site_index, chosen, settings)
        names = list(site_names(fit, settings).values())
        set_title(ax, shorten(names[site_index], 0.9 * axes_size(ax)[0], settings, names), settings)
        if legend:
            axes_legend(ax, handles, settings)
        return ax


def curves_figure(fit: Fit, settings: FigureSettings) -> Figure:
    """The curves of up to four sites, spread through the cube's order."""
    names = list(site_names(fit, settings).values())
    site_indices = np.unique(np.linspace(0, len(names) - 1, _PANELS).round().astype(int))
    years, fitted = _example_years(fit.curves.isel(location=site_indices)), fit.fitted()
    figure, axes = chart_page(len(site_indices), 13.5, settings)
    for index, (ax, site_index) in enumerate(zip(axes, site_indices, strict=True)):
        handles = _draw(chart_axes(ax, settings), fit, fitted, site_index, years, settings)
        name = shorten(names[site_index], 0.7 * axes_size(ax)[0], settings, names)
        set_title(ax, lettered(index, name), settings)
        if fit.curves.attrs.get("start"):
            ax.set_xlabel("")
    page_legend(figure, handles, settings)
    return figure


def _position(curves: xr.DataArray, dimension: str, label: Any) -> int:
    labels = [str(value) for value in curves[dimension].values]
    if str(label) not in labels:
        raise SstnetError(
            f"The fit has no {dimension} {str(label)!r}. Choose from {listing(labels)}."
        )
    return labels.index(str(label))


def _example_years(curves: xr.DataArray) -> list[int]:
    """Return the indices of the first and last years with at least 90% of the best coverage."""
    counts = curves.notnull().sum(["day", "location"]).values
    complete = np.flatnonzero(counts >= 0.9 * counts.max())
    return sorted({int(complete[0]), int(complete[-1])})


def _draw(
    ax: Axes,
    fit: Fit,
    fitted: xr.DataArray,
    site_index: int,
    years: list[int],
    settings: FigureSettings,
) -> list[Line2D]:
    """Draw one site's curves, with the fit to the example `years`. Return the legend's entries."""
    days, labels = fit.curves["day"].values, fit.curves["year"].values
    values, smooth = (
        array.isel(location=site_index).transpose("year", "day").values
        for array in (fit.curves, fitted)
    )
    everything = np.stack(np.broadcast_arrays(days, values), axis=-1)
    ax.add_collection(LineCollection(list(everything), **_OTHER_YEARS), autolim=False)
    ax.update_datalim(everything[np.isfinite(values)])
    dots: dict[str, Any] = {"marker": "o", "markersize": 1.8} if len(days) < 60 else {}
    # The grey palette starts at black, since its pale grey would be lost among the other years.
    first_shade = 2 if settings.palette == "grey" else 0
    handles = []
    for shade, year in enumerate(years, first_shade):
        colour = PALETTES[settings.palette].colour(shade)
        ax.plot(days, values[year], color=colour, linewidth=0.6, **dots)
        handles.append(Line2D([], [], color=colour, linewidth=0.6, label=f"Year {labels[year]}"))
        handles.append(Line2D([], [], color=colour, label="Its fit", **_FITTED))
        for segment in fit.segments:
            first, last = segment["first_day"], segment["last_day"]
            begun, not_ended = days >= first, days <= last
            for within in [begun & not_ended] if first <= last else [begun, not_ended]:
                ax.plot(days[within], smooth[year, within], color=colour, gid="fit", **_FITTED)
    for changepoint in fit.changepoints:
        ax.axvline(changepoint["day"], **CHANGEPOINT_LINE)
    ax.set_xlim(days[0], days[-1])
    ax.locator_params(axis="y", nbins=5)
    attributes = fit.curves.attrs
    date_axis(ax, attributes.get("start"), settings)
    quantity = _QUANTITIES.get(attributes.get("scale", ""), "Value")
    label = with_units(quantity, attributes.get("units"))
    ax.set_ylabel(shorten(label, 11.5 * settings.font_size, settings))
    handles.append(Line2D([], [], label="Other years", color=_OTHER_YEARS["color"]))
    if fit.changepoints:
        handles.append(Line2D([], [], label="Changepoint", **CHANGEPOINT_LINE))
    return handles
