"""A portrait of records by links, and their events beside the reference's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sstnet.console import listing, unit_name
from sstnet.dates import MONTHS
from sstnet.errors import SstnetError
from sstnet.plots.charts import page_legend
from sstnet.plots.links.view import MONTH_DAYS
from sstnet.plots.names import display_names, shorten
from sstnet.plots.scales import signed_scale
from sstnet.plots.style import (
    INK,
    PALETTES,
    chart_axes,
    new_page,
    page_width,
    set_title,
    set_type,
    text_width,
    with_remark,
)
from sstnet.plots.view import lettered
from sstnet.posterior.evaluation import LEVEL, Evaluation
from sstnet.settings.figures import FigureSettings

_MOST_ROWS, _FEWEST_LINKS = 110, 6
_ROW, _COLUMN = 1.25, 2.4  # font sizes
_REFERENCE = "Reference"


def _row_names(groups: list[str], settings: FigureSettings) -> list[str]:
    return [shorten(group, 0.3 * page_width(settings), settings, groups) for group in groups]


def _label_rows(ax: Axes, rows: list[str], settings: FigureSettings) -> None:
    set_type(ax, settings)
    ax.set_yticks(range(len(rows)), rows, parse_math=False, usetex=False)
    ax.set_ylim(len(rows) - 0.5, -0.5)


def portrait_figure(evaluation: Evaluation, settings: FigureSettings) -> Figure:
    """Shade the reference's main links in a row for each group, the nearest first."""
    width, size = page_width(settings), settings.font_size
    table = evaluation.table().query("members > 0").head(_MOST_ROWS)
    consensus, groups = evaluation.consensus(), table["group"].tolist()
    count = settings.most_links or max(consensus["main"].sum(), _FEWEST_LINKS)
    main = consensus.head(min(count, int(0.55 * width / (_COLUMN * size))))
    pairs = list(zip(main["source"], main["target"], strict=True))
    links = evaluation.links().set_index(["group", "source", "target"])
    chosen = links.loc[[(group, *pair) for group in groups for pair in pairs]]
    values, differs = (
        chosen[x].to_numpy().reshape(len(groups), -1) for x in ("coefficient", "differs")
    )
    values, colours = np.vstack([main["reference"], values]), signed_scale(values.T, settings)
    names = display_names(evaluation.curves["location"], settings)
    heads = [" → ".join(shorten(names[x], 75, settings, names.values()) for x in y) for y in pairs]
    height = (len(values) * _ROW + 9) * size + max(text_width(x, settings) for x in heads)
    figure = new_page(width, height, layout="constrained")
    ax, side = figure.subplots(1, 2, width_ratios=[4, 1])
    edges = (np.arange(x + 1) - 0.5 for x in values.shape[::-1])
    ax.pcolormesh(*edges, values, cmap=colours.cmap, ec="white", lw=0.4).set_clim(
        colours.get_clim()
    )
    row, column = np.nonzero(differs)
    handles: list[Artist] = [
        ax.scatter(column, row + 1, 9, INK, linewidths=0, label="This link differs")
    ]
    if PALETTES[settings.palette].is_grey:
        row, column = np.nonzero(values < 0)
        handles.append(ax.scatter(column - 0.3, row, 12, INK, marker="_", lw=0.6, label="Negative"))
    ax.axhline(0.5, color=INK, linewidth=0.8)
    _label_rows(ax, [_REFERENCE, *_row_names(groups, settings)], settings)
    ax.set_xticks(range(len(heads)), heads, rotation=90, parse_math=False, usetex=False)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    handles += _distances(chart_axes(side, settings), table, settings)
    bar = figure.colorbar(colours, ax=ax, location="bottom", shrink=0.7, aspect=28, pad=4 / height)
    bar.set_label("Coefficient (s.d. a month, for 1 s.d.)")
    bar.ax.locator_params("x", nbins=5)
    page_legend(figure, handles, settings)
    return figure


def _distances(ax: Axes, table: pd.DataFrame, settings: FigureSettings) -> list[Artist]:
    rows, colour = np.arange(1, len(table) + 1), PALETTES[settings.palette].colour(0)
    kinds: dict[str, Any] = {
        f"Its links differ (p ≤ {LEVEL})": (table["p_value"] <= LEVEL, {"color": colour}),
        "Not detectably": (table["p_value"] > LEVEL, {"fc": "white", "ec": colour}),
        "Not tested": (table["p_value"].isna(), {"color": "#bbbbbb"}),
    }
    bars: list[Any] = [
        ax.barh(rows[own], table["distance"][own], 0.7, label=label, **look)
        for label, (own, look) in kinds.items()
        if own.any()
    ]
    ax.set(ylim=(len(rows) + 0.5, -0.5), yticks=[], xlabel="Distance")
    ax.locator_params("x", nbins=2)
    return bars


def events_figure(
    evaluation: Evaluation, settings: FigureSettings, targets: str | Sequence[str] = ()
) -> Figure:
    """For each target, by default the surest, all groups' curves, and beneath them their peaks."""
    source, width = settings.response_source or evaluation.leader, page_width(settings)
    events = evaluation.events(source, settings.response_month).isel(group=slice(_MOST_ROWS))
    later = events.sel(lead=slice(0, None))
    at_peak = later.isel(lead=abs(later["reference"]).argmax("lead"))
    sureness = abs(at_peak["reference"]) / (at_peak["reference_high"] - at_peak["reference"])
    others = sureness.to_series().drop(source).sort_values(ascending=False).index.tolist()
    size, names = settings.font_size, display_names(evaluation.curves["location"], settings)
    targets = [targets] if isinstance(targets, str) else targets
    if len(targets) > 3 or not set(targets) <= set(names):
        raise SstnetError(f"targets cannot be {targets!r}. Choose up to 3 of {listing([*names])}.")
    targets = targets or [*others, source][: int(np.clip(width // (20 * size), 1, 3))]
    rows = [_REFERENCE, *_row_names(events["group"].values.tolist(), settings)]
    heights = [10, len(rows) * _ROW]
    figure = new_page(width, (sum(heights) + 13) * size, layout="constrained")
    panels = figure.subplots(2, len(targets), squeeze=False, height_ratios=heights)
    for index, (target, top, bottom) in enumerate(zip(targets, *panels, strict=True)):
        handles = _curves(chart_axes(top, settings), events.sel(target=target), settings)
        title = shorten(names[target], 0.5 * width / len(targets), settings, names.values())
        set_title(top, lettered(index, title), settings)
        handles += _peaks(chart_axes(bottom, settings), at_peak.sel(target=target), settings)
        _label_rows(bottom, rows, settings)
        bottom.tick_params(labelleft=not index, left=False)
    title = f"+1 s.d. at {shorten(names[source], 0.4 * width, settings)}"
    with_remark(
        figure, f"{title} in {MONTHS[settings.response_month - 1]}", settings, figure.suptitle
    )
    page_legend(figure, handles, settings)
    return figure


def _curves(ax: Axes, event: xr.Dataset, settings: FigureSettings) -> list[Artist]:
    leads, colour = event["lead_days"] / MONTH_DAYS, PALETTES[settings.palette].colour(0)
    alpha = float(np.clip(10 / event.sizes["group"], 0.25, 1))
    ax.plot(leads, event["mean"].T, color=colour, linewidth=0.5, alpha=alpha)
    bounds = event["reference_low"], event["reference_high"]
    ax.fill_between(leads, *bounds, color=INK, alpha=0.2, linewidth=0, zorder=3)
    ax.axhline(0, color="#999999", linewidth=0.5, zorder=0)
    ax.set(xlim=(-12, 12), xticks=[-12, 0, 12], xlabel="Lead (months)")
    ax.set_ylabel(unit_name(event["units"].item()) or "Anomaly")
    ax.locator_params(axis="y", nbins=4)
    look = {"color": INK, "linewidth": 1.4, "zorder": 4, "label": "Reference, with 95% interval"}
    return [*ax.plot(leads, event["reference"], **look)]  # type: ignore[arg-type]


def _peaks(ax: Axes, peak: xr.Dataset, settings: FigureSettings) -> list[Artist]:
    rows, colour = np.arange(1, peak.sizes["group"] + 1), PALETTES[settings.palette].colour(0)
    ax.axvspan(
        peak["reference_low"].item(), peak["reference_high"].item(), color=INK, alpha=0.15, lw=0
    )
    ax.axvline(0, color="#999999", linewidth=0.5, zorder=0)
    ax.plot(peak["reference"].item(), 0, "D", color=INK, markersize=3.5)
    ax.hlines(rows, peak["least"], peak["most"], color=colour, linewidth=1)
    units = unit_name(peak["units"].item())
    ax.set_xlabel(f"In {MONTHS[peak['month'].item() - 1]}{f' ({units})' if units else ''}")
    ax.locator_params(axis="x", nbins=3)
    ax.grid(axis="y", color="#eeeeee", linewidth=0.4)
    ax.set_axisbelow(True)
    ax.plot(peak["mean"], rows, "o", color=colour, markersize=3)
    label = "Group, with its members' range" if (peak["most"] > peak["least"]).any() else "Record"
    return [*ax.plot([], [], "o-", color=colour, markersize=3, label=label)]
