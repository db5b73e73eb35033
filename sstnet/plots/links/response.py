"""The sites' responses to an anomaly at one of them, as curves with intervals."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sstnet.console import listing
from sstnet.dates import MONTHS
from sstnet.errors import SstnetError
from sstnet.plots.charts import axes_legend, columns_of, page_legend, small_multiples
from sstnet.plots.links.view import MONTH_DAYS
from sstnet.plots.names import shorten, site_names
from sstnet.plots.style import (
    chart_axes,
    page_width,
    series_look,
    set_title,
    styled,
    with_remark,
)
from sstnet.plots.view import lettered
from sstnet.posterior.links import sites_by_lead
from sstnet.posterior.result import Fit, require
from sstnet.settings.figures import FigureSettings

QUANTITY = "Response (standard deviations)"
_MOST_CURVES = 4
_PANEL_HEIGHT = 9  # font sizes


def response_of(
    fit: Fit, source: str | None, month: int | None, settings: FigureSettings
) -> xr.Dataset:
    """Return `fit.response`. The settings fill in the source and the month.

    The coordinate `name` has what figures call each target.
    """
    require(fit, "links")
    if source is None:
        first = sites_by_lead(fit.main_relations, settings.response_source)[0]
        source = fit.curves["location"].values.tolist()[first]
    response = fit.response(source, settings.response_month if month is None else month)
    return response.assign_coords(name=("target", list(site_names(fit, settings).values())))


def anomaly_name(response: xr.Dataset, width: float, settings: FigureSettings) -> str:
    """Such as "+1 s.d. at Niño 3.4 in November", with a name at most `width` points wide."""
    source = _name(response, response.attrs["source"], width, settings)
    return f"+1 s.d. at {source} in {MONTHS[response.attrs['month'] - 1]}"


def plot_response(
    fit: Fit,
    source: str | None = None,
    month: int | None = None,
    ax: Axes | None = None,
    *,
    targets: str | Sequence[str] | None = None,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Draw other sites' responses to an anomaly at one site, with 95% intervals, for a year.

    Parameters
    ----------
    fit
        A fit of the lagged variant.
    source
        The site that is one standard deviation above normal. By default the settings'
        `response_source`, or else the site that leads most.
    month
        The calendar month in which it is so; by default the settings' `response_month`, 11.
    ax
        Where to draw; by default a new figure.
    targets
        The sites to draw; by default the four others that respond most.
    legend
        Whether to name the curves.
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
        response = response_of(fit, source, month, settings)
        known = response["target"].values.tolist()
        if targets is None:
            targets = _responding_most(response)[:_MOST_CURVES]
        targets = [targets] if isinstance(targets, str) else list(targets)
        if not targets or not set(targets) <= set(known):
            raise SstnetError(f"targets cannot be {targets!r}. Choose from {listing(known)}.")
        own, ax = ax is None, chart_axes(ax, settings)
        handles = [_draw(ax, response, name, index, settings) for index, name in enumerate(targets)]
        ax.set_ylabel("Response (s.d.)")
        set_title(ax, f"After {anomaly_name(response, 80, settings)}", settings)
        _month_axis(ax, response)
        if legend and own:
            page_legend(ax.figure, handles, settings)  # type: ignore[arg-type]
        elif legend:
            axes_legend(ax, handles, settings)
        return ax


def response_figure(fit: Fit, settings: FigureSettings) -> Figure:
    """A panel for the source, and for each of the sites that respond most, on one scale."""
    response, width = response_of(fit, None, None, settings), page_width(settings)
    others = _responding_most(response)
    figure, axes = small_multiples(len(others) + 1, _PANEL_HEIGHT, settings)
    others, size, columns = others[: len(axes) - 1], settings.font_size, columns_of(axes)
    reach = response[["low", "high"]].sel(target=others).to_dataarray().values
    limits = 1.08 * reach.min(initial=-0.1), 1.08 * reach.max(initial=0.1)
    for index, (ax, name) in enumerate(zip(axes, [response.attrs["source"], *others], strict=True)):
        _draw(ax, response, name, 0 if index else 2, settings, marked=False)
        _month_axis(ax, response)
        title = _name(response, name, width / columns - 7.5 * size, settings)
        set_title(ax, lettered(index, title), settings)
        if index:
            ax.set_ylim(limits)
    title = f"After {anomaly_name(response, 0.3 * width, settings)}"
    with_remark(figure, title, settings, figure.suptitle)
    figure.supylabel(QUANTITY if len(axes) > columns else "Response (s.d.)")
    with_remark(figure, "Bands are 95% intervals.", settings, figure.supxlabel)
    return figure


def _name(response: xr.Dataset, target: str, width: float, settings: FigureSettings) -> str:
    names = response["name"]
    return shorten(str(names.sel(target=target).item()), width, settings, names.values.tolist())


def _responding_most(response: xr.Dataset) -> list[str]:
    """List the sites other than the source, by their largest absolute response."""
    peaks = abs(response["mean"]).max("lead").to_series().drop(response.attrs["source"])
    return peaks.sort_values(ascending=False, kind="stable").index.tolist()


def _draw(
    ax: Axes,
    response: xr.Dataset,
    target: str,
    index: int,
    settings: FigureSettings,
    marked: bool = True,
) -> Artist:
    curve, look = response.sel(target=target), series_look(index, settings)
    leads, label = curve["lead_days"] / MONTH_DAYS, _name(response, target, 90, settings)
    ax.fill_between(leads, curve["low"], curve["high"], color=look["color"], alpha=0.18, lw=0)
    look.update(markersize=3 if marked else 0, markevery=max(len(leads) // 12, 1))
    return ax.plot(leads, curve["mean"], linewidth=1.3, label=label, **look)[0]


def _month_axis(ax: Axes, response: xr.Dataset) -> None:
    leads = range(0, 13, 3)
    ax.set_xticks(leads, [MONTHS[(response.attrs["month"] - 1 + x) % 12][:3] for x in leads])
    ax.set_xlim(0, 12)
    ax.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10], min_n_ticks=3)
    ax.axhline(0, color="#999999", linewidth=0.5, zorder=0)
