"""How well held-out years are predicted, with the links and without."""

from typing import Any

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator, PercentFormatter

from sstnet.plots.links.view import MONTH_DAYS
from sstnet.plots.style import chart_axes, series_look, set_title, styled
from sstnet.posterior.result import Fit, require
from sstnet.settings.figures import FigureSettings

_SERIES = {"with_links": "With links", "own_past": "Own past alone"}


def plot_skill(
    fit: Fit,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Draw the share of variance predicted in held-out years by lead, with links and without.

    Parameters
    ----------
    fit
        A fit of the lagged variant.
    ax
        Where to draw; by default a new figure.
    legend
        Whether to name the two curves.
    settings
        The style, as in a study's `[figures]` table.
    **keys
        Any key of that table, such as `font_size=9`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    require(fit, "skill")
    skill = pd.DataFrame(fit.skill, columns=["lead_days", *_SERIES], dtype=float)
    with styled(settings, **keys) as settings:
        ax, leads = chart_axes(ax, settings), skill["lead_days"] / MONTH_DAYS
        handles: list[Artist] = []
        for index, (column, label) in enumerate(_SERIES.items()):
            look = series_look(index, settings)
            handles += ax.plot(leads, skill[column], label=label, ms=3, zorder=3 - index, **look)
        ax.axhline(0, color="#999999", linewidth=0.5, zorder=0)
        ax.set(xlabel="Lead (months)", ylabel="Variance predicted", xlim=(0, 12.4))
        low, high = ax.get_ylim()
        ax.set_ylim(low - 0.01, max(high, 0.1))  # so that noise about zero looks like it
        ax.xaxis.set_major_locator(MultipleLocator(3))
        ax.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        title = "Skill in held-out years" if len(skill) else "No held-out year could be forecast"
        set_title(ax, title, settings)
        if legend and len(skill):
            ax.legend(handles=handles, loc="best", borderaxespad=0.5)
        return ax
