"""The forecast as a fan after the recent past, and one site's skill by starting month and lead."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sstnet.dates import MONTHS
from sstnet.plots.charts import columns_of, small_multiples
from sstnet.plots.layout import Grid, Key, Margins
from sstnet.plots.links.view import MONTH_DAYS
from sstnet.plots.names import shorten, site_names
from sstnet.plots.style import (
    INK,
    PALETTES,
    axes_size,
    chart_axes,
    page_width,
    series_look,
    set_title,
    set_type,
    shown,
    styled,
    with_remark,
)
from sstnet.plots.view import lettered
from sstnet.posterior.forecasts import recent_past
from sstnet.posterior.links import sites_by_lead
from sstnet.posterior.result import Fit, require
from sstnet.settings.figures import FigureSettings

_PANEL_HEIGHT = 10  # font sizes
_INNER_SHARE = 0.674 / 1.96  # of the 95% interval's width, which the 50% interval has
_USEFUL = 0.5  # the correlation above which a seasonal forecast counts as skilful
_FEWEST_HINDCASTS = 4


def plot_forecast(
    fit: Fit,
    site: str | None = None,
    ax: Axes | None = None,
    *,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Draw a site's recent anomalies, and then its forecast with 50% and 95% intervals.

    Parameters
    ----------
    fit
        A fit of the lagged variant.
    site
        By default the settings' `response_source`, or else the site that leads most.
    ax
        Where to draw; by default a new figure.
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
        forecast, (index, name) = fit.forecast(), _site(fit, site, settings)
        ax = chart_axes(ax, settings)
        _draw_fan(ax, recent_past(fit.tree)[:, index], forecast.isel(location=index), settings)
        set_title(ax, f"{shorten(name, 90, settings)}, from {_start(forecast)}", settings)
        return ax


def forecast_figure(fit: Fit, settings: FigureSettings) -> Figure:
    """A panel for each of the sites that lead most."""
    forecast, past, names = (
        fit.forecast(),
        recent_past(fit.tree),
        list(site_names(fit, settings).values()),
    )
    sites = sites_by_lead(fit.main_relations, settings.response_source)
    figure, axes = small_multiples(len(sites), _PANEL_HEIGHT, settings, 18)
    size, width = settings.font_size, page_width(settings) / columns_of(axes)
    for number, (ax, site) in enumerate(zip(axes, sites, strict=False)):
        _draw_fan(ax, past[:, site], forecast.isel(location=site), settings)
        title = shorten(names[site], width - 8 * size, settings, names)
        set_title(ax, lettered(number, title), settings)
    figure.suptitle(f"Forecast from {_start(forecast)}", fontsize=size)
    with_remark(figure, "Bands are 50% and 95% intervals.", settings, figure.supxlabel)
    return figure


def plot_hindcast_skill(
    fit: Fit,
    site: str | None = None,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Shade the correlation of a site's hindcasts with what was observed, by start and lead.

    Parameters
    ----------
    fit
        A fit of the lagged variant.
    site
        By default the settings' `response_source`, or else the site that leads most.
    ax
        Where to draw; by default a new figure.
    legend
        Whether to draw the colour bar.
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
        hindcasts, (index, name) = fit.hindcasts(), _site(fit, site, settings)
        skill = _correlations(hindcasts.isel(location=index))
        scale = ScalarMappable(Normalize(-1, 1), PALETTES[settings.palette].signed_colormap())
        key = Key(colours=scale, colours_title="Correlation", notes=[f"Dots: over {_USEFUL}."])
        size, (months, leads) = settings.font_size, skill.shape
        if ax is None:
            margins = Margins(4.5 * size, 3.5 * size, 2, 0)
            width = min(page_width(settings) - margins.left - 6, 30 * size)
            room = key.height(width, settings) if legend else 0
            ax = shown(Grid(1, 1, width, 0.65, margins, room, settings).build()[1][0])
        set_type(ax, settings)
        edges = np.arange(leads + 1) + 0.5, np.arange(months + 1) + 0.5
        ax.pcolormesh(*edges, skill, cmap=scale.cmap, vmin=-1, vmax=1, ec="white", lw=0.4)
        row, column = np.nonzero(skill.values > _USEFUL)
        inks = np.where(skill.values[row, column] > 0.62, "white", INK).tolist()
        ax.scatter(column + 1, row + 1, 4, inks, linewidths=0, gid="useful")
        ax.set_xticks(range(1, leads + 1), _lead_labels(skill["lead_days"].values))
        ax.set_yticks(range(1, months + 1), [MONTHS[x - 1][:3] for x in skill["month"].values])
        short = skill["lead_days"].min() < MONTH_DAYS - 3
        unit = "months, or days if marked d" if short else "months"
        ax.set(xlabel=f"Lead ({unit})", ylabel="Last month seen", ylim=(months + 0.5, 0.5))
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)
        set_title(ax, f"Hindcasts of {shorten(name, 110, settings)}", settings)
        if legend:
            key.draw(ax, 0.5, 3.5 * size, axes_size(ax)[0], settings)
        return ax


def _site(fit: Fit, site: str | None, settings: FigureSettings) -> tuple[int, str]:
    """Return the position of the site to draw, and what figures call it."""
    require(fit, "forecast")
    names = site_names(fit, settings)
    first = settings.response_source if site is None else site
    index = sites_by_lead(fit.main_relations, first)[0]
    return index, list(names.values())[index]


def _start(forecast: xr.Dataset) -> str:
    year, month, day = _date_parts(forecast["init"].values)
    monthly = forecast.sizes["lead"] <= 12
    return f"{'' if monthly else f'{day} '}{MONTHS[month - 1]} {year}"


def _date_parts(dates: np.ndarray) -> tuple[Any, Any, Any]:
    """Return years, months and days. A model's years may be beyond Matplotlib's and Python's."""
    months = dates.astype("M8[M]")
    year, month = np.divmod(months.astype(int), 12)
    return year + 1970, month + 1, (dates.astype("M8[D]") - months).astype(int) + 1


def _draw_fan(ax: Axes, past: xr.DataArray, ahead: xr.Dataset, settings: FigureSettings) -> None:
    year, month, day = _date_parts(np.r_[past["time"].values, ahead["time"].values])
    times = year + (month - 1 + (day - 1) / 31) / 12
    before, after = times[: len(past)], times[len(past) - 1 :]
    mean, high = (np.r_[past.values[-1], ahead[name]] for name in ("mean", "high"))
    colour = series_look(0, settings)["color"]
    for margin in (high - mean, _INNER_SHARE * (high - mean)):
        ax.fill_between(after, mean - margin, mean + margin, color=colour, alpha=0.2, lw=0)
    ax.plot(before, past, color=INK, linewidth=0.9, gid="past")
    ax.plot(after, mean, color=colour, linewidth=1.3, gid="forecast")
    if np.isnan(mean).all():
        ax.text(0.98, 0.9, "No value at the start", ha="right", transform=ax.transAxes)
    ax.axhline(0, color="#999999", linewidth=0.5, zorder=0)
    years = range(math.ceil(times[0]), math.floor(times[-1]) + 1)
    ax.set_xticks(years, [f"Jan {each}" for each in years])
    ax.set_xticks(np.arange(year[0], times[-1], 0.25), minor=True)
    ax.set_xlim(times[0], times[-1])
    units = ahead["units"].item().replace("degC", "°C")
    ax.set_ylabel(f"Anomaly ({units})" if units else "Anomaly", parse_math=False)
    ax.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10], min_n_ticks=3)


def _correlations(hindcasts: xr.Dataset) -> xr.DataArray:
    """Return the (month, lead) correlations of one site's hindcasts, by their starting month."""
    both = hindcasts[["mean", "observed"]].drop_vars("time")
    both = both.assign_coords(month=("init", _date_parts(both["init"].values)[1]))

    def correlation(part: xr.Dataset) -> xr.Dataset:
        enough = part["observed"].count("init") >= _FEWEST_HINDCASTS
        with np.errstate(divide="ignore", invalid="ignore"):
            return (
                xr.corr(part["mean"], part["observed"], "init").where(enough).to_dataset(name="r")
            )

    return both.groupby("month").map(correlation)["r"].transpose("month", "lead")


def _lead_labels(days: np.ndarray) -> list[str]:
    """Label the leads in months, or in days if shorter. Of many, every second one is labelled."""
    labels = [f"{x}d" if x < MONTH_DAYS - 3 else str(round(x / MONTH_DAYS)) for x in days]
    return [x if len(days) <= 12 or k % 2 == 0 else "" for k, x in enumerate(labels)]
