"""The sites' responses to an event, beside their lagged regressions."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sstnet.console import listing, unit_name
from sstnet.dates import MONTHS
from sstnet.errors import SstnetError
from sstnet.plots.charts import axes_legend, columns_of, page_legend, small_multiples
from sstnet.plots.links.view import MONTH_DAYS
from sstnet.plots.names import shorten, site_names
from sstnet.plots.style import (
    INK,
    PALETTES,
    axes_size,
    chart_axes,
    page_width,
    set_title,
    shown,
    styled,
    with_remark,
)
from sstnet.plots.view import lettered
from sstnet.posterior.events import event_name, peaks
from sstnet.posterior.links import sites_by_lead
from sstnet.posterior.result import Fit, require
from sstnet.settings.figures import FigureSettings


def plot_event(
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
    """Draw sites' responses to an event and their lagged regressions, a panel for each site.

    Parameters
    ----------
    fit
        A fit of the lagged variant.
    source
        As for `Fit.event`; by default the settings' `response_source`, or the site that leads most.
    month
        By default the settings' `response_month`, 11.
    ax
        Where to draw one target; by default a new figure.
    targets
        The sites to draw; by default the source, and those with the surest responses.
    legend
        Whether to name the curves.
    settings
        The `[figures]` table.
    **keys
        Any of its keys.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel. Its `figure` is the whole page.
    """
    with styled(settings, **keys) as settings:
        require(fit, "events")
        names = site_names(fit, settings)
        if source is None:
            source = list(names)[sites_by_lead(fit.main_relations, settings.response_source)[0]]
        event = fit.event(source, settings.response_month if month is None else month)
        chosen = [targets] if isinstance(targets, str) else targets
        if chosen is not None and not (len(chosen) and set(chosen) <= set(names)):
            raise SstnetError(f"targets cannot be {targets!r}. Choose from {listing(list(names))}.")
        if ax is None:
            return shown(event_figure(event, names, settings, chosen, legend).axes[0])
        if chosen is not None and len(chosen) > 1:
            raise SstnetError("One ax holds one target. Give one name, or leave ax out.")
        target = peaks(event).index[0] if chosen is None else chosen[0]
        handles = _draw(chart_axes(ax, settings), event.sel(target=target), settings)
        set_title(ax, shorten(names[target], 150, settings, names.values()), settings)
        if legend:
            axes_legend(ax, handles, settings, lines=2)
        return ax


def event_figure(
    event: xr.Dataset,
    names: dict[Any, str],
    settings: FigureSettings,
    targets: Sequence[str] | None = None,
    legend: bool = True,
) -> Figure:
    """A panel for each target, in its own units."""
    source, rows = event.attrs["source"], 3 if targets is None else len(targets)
    targets = [source, *peaks(event).index] if targets is None else targets
    figure, axes = small_multiples(len(targets), 11.6, settings, rows=rows)
    width, columns = page_width(settings), columns_of(axes)
    for index, (ax, target) in enumerate(zip(axes, targets, strict=False)):
        handles = _draw(ax, event.sel(target=target), settings)
        room = width / columns - 8 * settings.font_size
        title = shorten(names[target], room, settings, names.values())
        set_title(ax, lettered(index, title) if len(axes) > 1 else title, settings)
        if index < len(axes) - columns:
            ax.set_xlabel("")
    title = event_name(event.attrs, shorten(names[source], 0.25 * width, settings, names.values()))
    with_remark(figure, title, settings, figure.suptitle)
    if legend:
        page_legend(figure, handles, settings, "With 95% intervals")
    return figure


def _draw(ax: Axes, curve: xr.Dataset, settings: FigureSettings) -> list[Artist]:
    leads, colour = curve["lead_days"] / MONTH_DAYS, PALETTES[settings.palette].colour(0)
    ax.fill_between(leads, curve["low"], curve["high"], color=colour, alpha=0.22, linewidth=0)
    for bound in ("regression_low", "regression_high"):
        ax.plot(leads, curve[bound], color=INK, linewidth=0.5, linestyle=":")
    handles: list[Artist] = [
        *ax.plot(leads, curve["mean"], color=colour, linewidth=1.5, label="Event"),
        *ax.plot(leads, curve["regression"], "--", color=INK, lw=0.9, label="Lagged regression"),
    ]
    ticks, month = (
        range(-12, 13, 6 if axes_size(ax)[0] > 14 * settings.font_size else 12),
        curve.attrs["month"] - 1,
    )
    labels = [f"{x:+d}".replace("-", "\N{MINUS SIGN}") if x else "0" for x in ticks]
    labels = [
        f"{x}\n{MONTHS[(month + lead) % 12][:3]}" for x, lead in zip(labels, ticks, strict=True)
    ]
    ax.set_xticks(ticks, labels)
    ax.set(xlim=(-12, 12), xlabel="Lead (months)")
    ax.set_ylabel(shorten(unit_name(curve["units"].item()) or "Anomaly", 60, settings))
    bins = 5 if axes_size(ax)[1] > 8 * settings.font_size else 3
    ax.locator_params(axis="y", nbins=bins, steps=[1, 2, 5, 10], min_n_ticks=2)
    for line in (ax.axhline, ax.axvline):
        line(0, color="#999999", linewidth=0.5, zorder=0)
    return handles
