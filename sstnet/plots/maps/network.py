"""The functions that map one segment's network, one change or one comparison."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from sstnet.plots.links.maps import difference_maps
from sstnet.plots.maps.edges import change_maps, comparison_maps, network_maps, teleconnection_maps
from sstnet.plots.style import styled
from sstnet.plots.view import Graphs
from sstnet.posterior.comparison import Comparison
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings


def plot_network(
    fit: Fit,
    segment: int = 1,
    ax: Axes | None = None,
    *,
    cube: xr.Dataset | None = None,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Map the edges of one segment.

    Parameters
    ----------
    fit
        A fit whose sites have `lat` and `lon`.
    segment
        Counted from 1.
    ax
        Plain axes, or Cartopy's, whose projection and extent are then kept; by default those of a
        new figure.
    cube
        The cube that was fitted, from which a `background` is drawn.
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

    Examples
    --------
    >>> import sstnet
    >>> points = [{"lat": 30, "lon": lon} for lon in (-170, -160, -150)]
    >>> cube = sstnet.build_cube(sstnet.open_sample(), points=points, years=(1980, 1989))
    >>> brief = dict(chains=1, warmup=20, draws=20, engine="numpy", workers=1, progress=False)
    >>> fit = sstnet.fit(cube, changepoints=[], basis_size=4, **brief)
    >>> ax = sstnet.plot_network(fit, palette="grey")
    >>> sstnet.save_figure(ax.figure, "network.png").name
    'network.png'
    """
    with styled(settings, **keys) as settings:
        graphs = Graphs.of(fit, "edges", settings)
        return network_maps(graphs, [graphs.index(segment)], settings).draw_one(ax, cube, legend)


def plot_change(
    fit: Fit,
    change: int = 1,
    ax: Axes | None = None,
    *,
    cube: xr.Dataset | None = None,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Map the edges kept, gained and lost at one changepoint.

    Parameters
    ----------
    fit
        A fit with at least one changepoint, whose sites have `lat` and `lon`.
    change
        The changepoint, counted from 1.
    ax
        Plain axes or Cartopy's, as for `plot_network`; by default those of a new figure.
    cube
        The cube that was fitted, from which a `background` is drawn.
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
        graphs = Graphs.of(fit, "edges", settings)
        maps = change_maps(graphs, [graphs.change_index(change)], settings)
        return maps.draw_one(ax, cube, legend)


def plot_teleconnections(
    fit: Fit,
    segment: int = 1,
    ax: Axes | None = None,
    *,
    cube: xr.Dataset | None = None,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Map only those edges of one segment that are longer than the setting `teleconnection_km`.

    Parameters
    ----------
    fit
        A fit whose sites have `lat` and `lon`.
    segment
        The segment, counted from 1.
    ax
        Plain axes or Cartopy's, as for `plot_network`; by default those of a new figure.
    cube
        The cube that was fitted, from which a `background` is drawn.
    legend
        Whether to draw the legend.
    settings
        The style, as in a study's `[figures]` table.
    **keys
        Any key of that table, such as `teleconnection_km=3000`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with styled(settings, **keys) as settings:
        graphs = Graphs.of(fit, "edges", settings)
        maps = teleconnection_maps(graphs, [graphs.index(segment)], settings)
        return maps.draw_one(ax, cube, legend)


def plot_comparison(
    comparison: Comparison,
    segment: int = 1,
    ax: Axes | None = None,
    *,
    cube: xr.Dataset | None = None,
    legend: bool = True,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Axes:
    """Map the pairs that differ between two groups of years, in one segment.

    Each pair has a dashed line for its value in the first group, and a solid one for the second.

    Parameters
    ----------
    comparison
        From `compare`. For a group's own network, give one of its `fits` to `plot_network`.
        With the lagged variant, the changed links are drawn as `plot_links` draws links.
    segment
        The segment, counted from 1.
    ax
        Plain axes or Cartopy's, as for `plot_network`; by default those of a new figure.
    cube
        The cube that was fitted, from which a `background` is drawn.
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
        index = Graphs.of(comparison.first).index(segment)
        if comparison.directed:
            return difference_maps(comparison, settings).draw_one(ax, cube, legend)
        return comparison_maps(comparison, [index], settings).draw_one(ax, cube, legend)
