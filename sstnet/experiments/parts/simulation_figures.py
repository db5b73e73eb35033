"""The figures of the simulation study. Draw them within `styled`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from sstnet.experiments import paper
from sstnet.experiments.parts.simulation_tables import Groups, block_values
from sstnet.experiments.simulator import Truth
from sstnet.experiments.trials import LABELS, Outcome, summarise
from sstnet.plots.charts import chart_page, page_legend, titled_page
from sstnet.plots.style import INK, PALETTES, series_look, set_title
from sstnet.plots.view import lettered
from sstnet.settings.figures import FigureSettings

_SEGMENTS = ("Before the changepoint", "After the changepoint")


def true_graphs(truth: Truth, style: FigureSettings) -> Figure:
    """Each segment's adjacency matrix."""
    figure, axes = chart_page(2, 25, style)
    ends = np.arange(truth.locations + 1) + 0.5
    colours = ListedColormap(["#eeeeee", INK])
    for index, (ax, graph) in enumerate(zip(axes, truth.graph, strict=True)):
        ax.pcolormesh(ends, ends, graph, cmap=colours, vmin=0, vmax=1, edgecolor="white", lw=0.3)
        ax.set(aspect=1, xlabel="Location", ylabel="Location", ylim=ends[[-1, 0]])
        ax.locator_params(integer=True)
        set_title(ax, lettered(index, f"{_SEGMENTS[index]}: {graph.sum() // 2} edges"), style)
    return figure


def recovery(groups: Groups, style: FigureSettings) -> Figure:
    """Each method's MCC, ours and the paper's."""
    figure, axes = titled_page(_SEGMENTS, 3 + 2 * len(groups), style, sharex=True, sharey=True)
    rows = np.arange(len(groups))
    summaries = [summarise(outcomes) for outcomes in groups.values()]
    for index, ax in enumerate(axes):
        ours = np.array([summary.loc[index, ["mcc", "mcc_sd"]] for summary in summaries])
        theirs = np.array(
            [paper.RECOVERY[m][index][2] if m in paper.RECOVERY else [np.nan] * 2 for m in groups]
        )
        for number, (label, values) in enumerate({"This run": ours, "Paper": theirs}.items()):
            (means, sds), heights = values.T, rows + 0.3 * number - 0.15
            ax.errorbar(means, heights, xerr=sds, ls="", label=label, **series_look(number, style))
        ax.set_yticks(rows, [LABELS[method] for method in groups])
        ax.set(
            xlabel="MCC, mean ± standard deviation", xlim=(-0.1, 1), ylim=(len(rows) - 0.5, -0.5)
        )
        ax.grid(axis="x", color="#e6e6e6", linewidth=0.5)
    page_legend(figure, axes[0].get_legend_handles_labels()[0], style)
    return figure


def blocks(outcomes: Sequence[Outcome], style: FigureSettings) -> Figure:
    """Draw histograms of the blocks' norms and of π, for edges and for non-edges."""
    values = block_values(outcomes)
    figure, axes = titled_page(["By the selected graph", "By the true graph"], 16, style)
    panels = (
        ("selected", "block_norm", "Frobenius norm of the mean block"),
        ("true", "pi", "Posterior mean of π"),
    )
    for ax, (graph, name, label) in zip(axes, panels, strict=True):
        bins = np.linspace(0, values[name].max(), 60).tolist()
        for number, edge in enumerate((True, False)):
            part = values.loc[values[graph] == edge, name]
            look: dict[str, Any] = {"color": PALETTES[style.palette].colour(number), "alpha": 0.7}
            if len(part):
                kind = "Edges" if edge else "Non-edges"
                ax.hist(part, bins, density=True, histtype="stepfilled", label=kind, **look)
        ax.set(xlabel=label, ylabel="Density")
    for mean in paper.MEAN_PI.values():
        line = axes[1].axvline(mean, color=INK, linestyle=":", linewidth=0.8)
    line.set_label("The paper's means")
    page_legend(figure, axes[1].get_legend_handles_labels()[0], style)
    return figure
