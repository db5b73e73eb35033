"""The main links' strengths in running windows, against the band of a constant link."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sstnet.errors import SstnetError
from sstnet.plots.charts import axes_legend, page_legend, small_multiples
from sstnet.plots.lines import Relation
from sstnet.plots.links.view import ranked_links
from sstnet.plots.names import shorten, site_names
from sstnet.plots.style import PALETTES, axes_size, chart_axes, set_title, shown, styled
from sstnet.plots.view import lettered
from sstnet.posterior.links import site_index
from sstnet.posterior.result import Fit, require
from sstnet.posterior.stability import running_strength
from sstnet.settings.figures import FigureSettings


def plot_stability(
    fit: Fit,
    link: tuple[str, str] | None = None,
    ax: Axes | None = None,
    *,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Draw links' annual mean strengths in running windows, against what chance would give.

    Parameters
    ----------
    fit
        A fit of the lagged variant.
    link
        One link's source and target; by default the main links, or with `ax` the first of them.
    ax
        Where to draw one link; by default a new figure.
    legend
        Whether to name the curve and the band.
    settings
        The `[figures]` table.
    **keys
        Any of its keys, such as `most_links` and `links_of`.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel. Its `figure` is the whole page.
    """
    with styled(settings, **keys) as settings:
        require(fit, "stability")
        links = ranked_links(fit, of=settings.links_of)
        if link is not None:
            labels = fit.curves["location"].values.tolist()
            links = [Relation(site_index(labels, link[0]), site_index(labels, link[1]), 1)]
        if not links:
            raise SstnetError("No link was selected. Name one, as in link=(source, target).")
        if ax is None:
            return shown(stability_figure(fit, links, settings, legend).axes[0])
        handles = _draw(chart_axes(ax, settings), fit, links[0], None, settings)
        if legend:
            axes_legend(ax, handles, settings)
        return ax


def stability_figure(
    fit: Fit, links: list[Relation], settings: FigureSettings, legend: bool = True
) -> Figure:
    """A panel for each of the first links."""
    count = min(len(links), settings.most_links or len(links))
    figure, axes = small_multiples(count, 11, settings, 28, settings.most_links or 4)
    for index, (ax, link) in enumerate(zip(axes, links, strict=False)):
        handles = _draw(ax, fit, link, index if len(axes) > 1 else None, settings)
    figure.supylabel("Annual mean strength")
    if legend:
        page_legend(figure, handles, settings)
    return figure


def _draw(ax: Axes, fit: Fit, link: Relation, index: int | None, settings: FigureSettings) -> list:
    names = list(site_names(fit, settings).values())
    room = axes_size(ax)[0] / 2 - 2 * settings.font_size
    title = " → ".join(shorten(names[site], room, settings, names) for site in link.pair)
    p_value = fit.main_relations.columns["change_p_value"][0, *link.pair]
    if (found := running_strength(fit.tree, *link.pair)) is None or not p_value > 0:
        raise SstnetError(f"The link {title} was not tested, as it is forbidden or no candidate.")
    mean = fit.link_calendar()["mean"].values[:, *link.pair].mean()
    colour = PALETTES[settings.palette].sign(mean)
    band = ax.axhspan(mean - found.band, mean + found.band, color="#e2e2e2", linewidth=0)
    band.set_label("A constant link (95%)")
    middle = ax.axhline(mean, color="#777777", linewidth=0.6, linestyle="--", label="All years")
    ax.axhline(0, color="#444444", linewidth=0.5)
    label = f"{found.years}-year windows"
    [curve] = ax.plot(found.time, mean + found.departure, color=colour, lw=1.4, label=label)
    ax.margins(x=0, y=0.3)
    ax.locator_params(nbins=4, steps=[1, 2, 5, 10])
    ax.text(0.02, 0.99, f"Change: p = {p_value:.2g}", transform=ax.transAxes, va="top")
    set_title(ax, title if index is None else lettered(index, title), settings)
    return [curve, middle, band]
