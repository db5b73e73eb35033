"""The draws of each chain, in order."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sstnet.errors import SstnetError
from sstnet.plots.charts import axes_legend, page_legend, titled_page, whole_numbers
from sstnet.plots.style import PALETTES, chart_axes, set_title, styled
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

_TITLES = {
    "log_likelihood": "Log likelihood",
    "changepoint": "Day of change",
    "link_count": "Links",
    "edge_count": "Edges",
    "sigma": "Noise σ",
}
_SEGMENT_PANELS = 2  # with more segments than this, one panel sums them up
_POINTS = 500  # of a chain on the page; print cannot show more


def plot_trace(
    fit: Fit,
    variable: str = "log_likelihood",
    ax: Axes | None = None,
    *,
    index: int = 1,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Draw one quantity's draws, a line for each chain. Long chains are thinned to 500 points.

    Parameters
    ----------
    fit
        From `fit` or `load_fit`.
    variable
        "log_likelihood", "changepoint" (in days), "link_count", "edge_count" or "sigma" (in the
        curves' units).
    ax
        Where to draw; by default a new figure. It is returned.
    index
        Which changepoint or segment, counted from 1.
    legend
        Whether to name the chains.
    settings
        The style, as in a study's `[figures]` table.
    **keys
        Any key of that table, such as `font_size=9`.
    """
    with styled(settings, **keys) as settings:
        traces = _traces(fit, variable) if variable in _TITLES else []
        if index not in range(1, len(traces) + 1):
            known = [f"{name} ({len(_traces(fit, name))})" for name in _TITLES]
            raise SstnetError(
                f"The fit has no trace of {variable!r} with index {index!r}. Its traces, with the "
                f"number of each, are {', '.join(known)}."
            )
        title, draws = traces[index - 1]
        ax = chart_axes(ax, settings)
        handles = _draw(ax, draws, settings)
        set_title(ax, title, settings)
        if legend:
            axes_legend(ax, handles, settings, "Chain")
        return ax


def traces_figure(fit: Fit, settings: FigureSettings) -> Figure:
    """The log likelihood, each changepoint, the links, and the edges and noise of the segments."""
    panels = [*_traces(fit, "log_likelihood"), *_traces(fit, "changepoint")]
    panels += _traces(fit, "link_count")
    edges, noise = _traces(fit, "edge_count"), _traces(fit, "sigma")
    if len(edges) > _SEGMENT_PANELS:
        edges = [
            (
                f"{_title(fit, 'edge_count')}, all {fit.variant.wording.period}s",
                np.sum([d for _, d in edges], 0),
            )
        ]
        if noise:
            noise = [("Noise σ, mean of the segments", np.mean([d for _, d in noise], 0))]
    panels += edges + noise
    figure, axes = titled_page([title for title, _ in panels], 9.5, settings)
    columns = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    for index, (ax, (_, draws)) in enumerate(zip(axes, panels, strict=True)):
        handles = _draw(ax, draws, settings)
        if index < len(panels) - columns:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
    page_legend(figure, handles, settings, "Chain")
    return figure


def _traces(fit: Fit, variable: str) -> list[tuple[str, np.ndarray]]:
    """The title and the draws (chain, draw) of each of a variable's components."""
    group = fit.tree["sample_stats" if variable == "log_likelihood" else "posterior"]
    if variable not in group:
        return []
    array: xr.DataArray = group.dataset[variable].transpose(..., "chain", "draw")
    components = array.values.reshape(-1, *array.shape[-2:])
    title = _title(fit, variable)
    if len(components) == 1:
        return [(title, components[0])]
    title += "" if variable == "changepoint" else f", {fit.variant.wording.period}"
    return [(f"{title} {number}", draws) for number, draws in enumerate(components, start=1)]


def _title(fit: Fit, variable: str) -> str:
    if variable != "edge_count":
        return _TITLES[variable]
    return fit.variant.wording.edge_count_name


def _draw(ax: Axes, draws: np.ndarray, settings: FigureSettings) -> list[Artist]:
    kept = np.arange(0, draws.shape[1], math.ceil(draws.shape[1] / _POINTS))
    handles: list[Artist] = []
    for chain, values in enumerate(draws):
        handles += ax.plot(
            kept + 1,
            values[kept],
            color=PALETTES[settings.palette].colour(chain),
            linewidth=0.5,
            alpha=0.85,
            marker="." if len(kept) == 1 else "",
            label=str(chain + 1),
        )
    ax.set_xlim(0, max(draws.shape[1], 2))
    ax.locator_params(axis="x", nbins=5, integer=True)
    ax.locator_params(axis="y", nbins=4)
    if np.array_equal(draws, draws.round()):
        spare = max(0.3, 0.05 * np.ptp(draws))
        ax.set_ylim(draws.min() - spare, draws.max() + spare)
        whole_numbers(ax)
    ax.set_xlabel("Draw after warm-up")
    return handles
