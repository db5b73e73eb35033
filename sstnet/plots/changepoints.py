"""The evidence for each changepoint: its profile, its posterior and its bootstrap."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sstnet.errors import SstnetError
from sstnet.plots.charts import CHANGEPOINT_LINE, axes_legend, date_axis, page_legend, titled_page
from sstnet.plots.style import INK, PALETTES, chart_axes, styled
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings


def plot_profile(
    fit: Fit,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Draw the scan's log likelihood for each candidate day of a changepoint, minus its maximum.

    Parameters
    ----------
    fit
        A fit with at least one changepoint.
    ax
        The axes to draw on; by default those of a new figure.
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
        return _chart(_draw_profile, fit, ax, legend, settings)


def plot_changepoint(
    fit: Fit,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Draw each changepoint's posterior, and its bootstrap over years if the fit has one.

    Parameters
    ----------
    fit
        A fit with at least one changepoint.
    ax
        The axes to draw on; by default those of a new figure.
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
        return _chart(_draw_shares, fit, ax, legend, settings)


def changepoint_figure(fit: Fit, settings: FigureSettings) -> Figure:
    """The profile above the posterior and the bootstrap."""
    shares = "Posterior" if fit.bootstrap is None else "Posterior and bootstrap"
    titles = ["Profile from the scan", shares]
    figure, (upper, lower) = titled_page(titles, 13, settings, stacked=True, sharex=True)
    handles = _draw_profile(upper, fit, settings) + _draw_shares(lower, fit, settings)
    upper.set_xlabel("")
    figure.align_ylabels()
    page_legend(figure, handles, settings)
    return figure


def _chart(
    draw: Callable, fit: Fit, ax: Axes | None, legend: bool, settings: FigureSettings
) -> Axes:
    if not fit.changepoints:
        raise SstnetError(
            "This fit is static: it has no changepoint to draw. Fit a model that has one."
        )
    ax = chart_axes(ax, settings)
    handles = draw(ax, fit, settings)
    if legend:
        axes_legend(ax, handles, settings)
    return ax


def _draw_profile(ax: Axes, fit: Fit, settings: FigureSettings) -> list[Artist]:
    days = fit.profile["day"].values
    handles: list[Artist] = []
    for index, values in enumerate(fit.profile.transpose("change", "day").values):
        known = np.isfinite(values)
        day = fit.changepoints[index]["day"]
        # A window that wraps round the year is drawn in two pieces.
        apart = np.diff(days[known])
        breaks = 1 + np.flatnonzero(apart > 3 * apart.min(initial=days[-1]))
        heights = values[known] - values[known].max(initial=-np.inf)
        handles += ax.plot(
            *(np.insert(each.astype(float), breaks, np.nan) for each in (days[known], heights)),
            color=PALETTES[settings.palette].colour(index),
            marker="o" if len(days) < 100 or known.sum() == 1 else "",
            markersize=2.5,
            label=f"Change {index + 1} ({fit.day_name(day, short=True)})",
        )
        ax.axvline(day, **CHANGEPOINT_LINE)
    ax.set_ylabel("Log likelihood\nless its peak")
    ax.locator_params(axis="y", nbins=5)
    _day_axis(ax, fit, settings)
    if len(handles) > 1:
        return [*handles, Line2D([], [], label="Estimate", **CHANGEPOINT_LINE)]
    return [Line2D([], [], label=f"Estimate: {fit.day_name(day, short=True)}", **CHANGEPOINT_LINE)]


def _draw_shares(ax: Axes, fit: Fit, settings: FigureSettings) -> list[Artist]:
    palette, days = PALETTES[settings.palette], fit.curves["day"].values
    handles: list[Artist] = []
    if fit.bootstrap is not None:
        look: dict[str, Any] = {"facecolor": palette.colour(1), "edgecolor": palette.colour(1)}
        values, shares = _shares(fit.bootstrap["changepoint"].transpose(..., "change").values)
        ax.bar(values, shares, width=0.8 * np.diff(days).min(), linewidth=0.3, **look)
        count = fit.bootstrap.sizes["replicate"]
        handles.append(Patch(label=f"Bootstrap ({count} resamples)", **look))
    values, shares = _shares(fit.tree["posterior"]["changepoint"].transpose(..., "change").values)
    ax.vlines(values, 0, shares, color=INK, linewidth=0.8)
    handles[:0] = ax.plot(
        values, shares, "o", color=INK, markersize=2.5, label="Posterior", clip_on=False
    )
    ax.set_ylim(0, None)
    ax.set_ylabel("Probability")
    _day_axis(ax, fit, settings)
    return handles


def _shares(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the days in (..., change) draws, and the share of draws with a change on each."""
    values, counts = np.unique(draws, return_counts=True)
    return values, counts * draws.shape[-1] / draws.size


def _day_axis(ax: Axes, fit: Fit, settings: FigureSettings) -> None:
    """Show the days that were scanned or drawn, and no more."""
    allowed = fit.profile["day"].values[fit.profile.notnull().any("change").values]
    draws = [fit.tree["posterior"], *([] if fit.bootstrap is None else [fit.bootstrap])]
    days = np.concatenate([allowed, *(np.asarray(group["changepoint"]).ravel() for group in draws)])
    margin = max(0.02 * np.ptp(days), 0.6 * np.diff(fit.curves["day"].values).min())
    ax.set_xlim(days.min() - margin, days.max() + margin)
    date_axis(ax, fit.curves.attrs.get("start"), settings)
