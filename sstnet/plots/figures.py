"""The set of figures that a run writes."""

from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, cast, get_args

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sstnet.console import notice
from sstnet.geo import site_coordinates
from sstnet.parallel import Workers
from sstnet.plots.changepoints import changepoint_figure
from sstnet.plots.curves import curves_figure
from sstnet.plots.geometry import geometry_figure
from sstnet.plots.maps.field import background
from sstnet.plots.maps.frame import choose_frame
from sstnet.plots.maps.network import (
    change_figure,
    comparison_figure,
    network_figure,
    teleconnections_figure,
)
from sstnet.plots.maps.sites import sites_figure
from sstnet.plots.matrix import change_matrix_figure, matrix_figure
from sstnet.plots.pixels import halved, pixels_of, png_bytes
from sstnet.plots.saving import drawn_by_sstnet, figure_bytes, metadata
from sstnet.plots.selection import plot_selection
from sstnet.plots.style import styled
from sstnet.plots.traces import traces_figure
from sstnet.plots.view import Graphs
from sstnet.plots.year import has_year, year_figure
from sstnet.posterior.comparison import Comparison
from sstnet.posterior.export import provenance
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureName, FigureSettings, Format, OverviewName
from sstnet.storage import stamp, write_bytes

_SLOW_CHARTS = ("matrix", "curves", "traces")
_MEASURES = {name: name for name in ("degree", "strength", "connectivity", "betweenness")}
_MEASURES |= {"length": "mean_length_km", "communities": "community"}
PREVIEW_DPI = 150


@dataclass(frozen=True)
class _Rendered:
    """The contents of files by their names, and PNGs at `PREVIEW_DPI` by their figures' names."""

    files: dict[str, bytes] = field(default_factory=dict)
    previews: dict[str, bytes] = field(default_factory=dict)


def write_figures(
    fit: Fit,
    folder: str | Path,
    settings: FigureSettings | None = None,
    cube: xr.Dataset | None = None,
    **keys: Any,
) -> list[Path]:
    """Write every figure that applies to a fit, and remove earlier ones that no longer do.

    Parameters
    ----------
    fit
        From `fit` or `load_fit`.
    folder
        Where they go, as network.pdf and so on.
    settings, **keys
        The `[figures]` table, and any of its keys.
    cube
        The cube that was fitted, for the maps' background.

    Returns
    -------
    list of Path
    """
    settings = (settings or FigureSettings()).changed(**keys)
    # All are drawn before any is saved, so a style that cannot be drawn spoils nothing.
    return _save_all(_files(fit, settings, cube).files, get_args(FigureName), Path(folder))


def write_figures_in_parallel(
    fit: Fit,
    folder: Path,
    settings: FigureSettings,
    cube: xr.Dataset,
    workers: Workers,
    previewed: Container[str] = (),
) -> dict[str, bytes]:
    """`write_figures`, with the slowest charts on a worker while this process does the rest.

    One worker is enough, since each must first load Matplotlib. A cluster may lack the fonts, and
    a large fit would be slow to send. Returns those previews of `previewed` that come cheaply.
    """
    pool = workers if workers.local and not Graphs.of(fit).large else Workers(1)
    others = [name for name in get_args(FigureName) if name not in _SLOW_CHARTS]
    jobs: list[Callable[[], _Rendered]] = [
        partial(pool.call, _files, fit, settings, None, _SLOW_CHARTS, previewed),
        partial(_files, fit, settings, cube, others, previewed),
    ]
    if site_coordinates(fit.curves) is None:
        notice(
            "The cube has no positions for some or all sites, so the network is drawn as a matrix. "
            "For maps, give each site a lat and a lon."
        )
    first, second = pool.each(lambda job: job(), jobs)
    _save_all(first.files | second.files, get_args(FigureName), folder)
    return first.previews | second.previews


def _files(
    fit: Fit,
    settings: FigureSettings,
    cube: xr.Dataset | None,
    among: Container[str] | None = None,
    previewed: Container[str] = (),
) -> _Rendered:
    record = provenance(fit, "figure", figures=settings)
    return _render(draw_figures(fit, settings, cube, among), settings, record, previewed)


def _render(
    figures: dict[str, Figure],
    settings: FigureSettings,
    record: dict[str, Any],
    previewed: Container[str] = (),
) -> _Rendered:
    rendered = _Rendered()
    with styled(settings):
        for (name, figure), kind in product(figures.items(), dict.fromkeys(settings.formats)):
            if kind != "png":
                rendered.files[f"{name}.{kind}"] = figure_bytes(figure, kind, settings, record)
                continue
            pixels = pixels_of(figure, settings.dpi)
            rendered.files[f"{name}.png"] = png_bytes(pixels, settings.dpi, metadata(kind, record))
            if name in previewed and settings.dpi == 2 * PREVIEW_DPI:
                rendered.previews[name] = png_bytes(halved(pixels), PREVIEW_DPI)
    return rendered


def check_figures(cube: xr.Dataset, settings: FigureSettings) -> None:
    """Refuse, before any sampling, a projection, extent or background that does not suit a cube."""
    coordinates = site_coordinates(cube["curves"])
    if coordinates is not None:
        background(cube, choose_frame(*coordinates, settings), settings)


def write_selection(
    table: pd.DataFrame, folder: str | Path, settings: FigureSettings | None = None
) -> list[Path]:
    """Write `plot_selection` of a `Selection.table` as selection.pdf, and so on."""
    with styled(settings) as settings:
        figure = _laid_out(cast(Figure, plot_selection(table, settings=settings).figure))
    record = stamp("figure", {"figures": settings.model_dump(mode="json")})
    return _save_all(
        _render({"selection": figure}, settings, record).files, ["selection"], Path(folder)
    )


def write_comparison(
    comparison: Comparison, folder: Path, settings: FigureSettings, cube: xr.Dataset
) -> None:
    """Write the maps of the differences and of both networks, if the sites have positions."""
    if site_coordinates(comparison.first.curves) is None:
        notice("The cube has no positions for some or all sites, so no maps are drawn.")
        return
    with styled(settings):
        figures = {
            "comparison": comparison_figure(comparison, cube, settings),
            "comparison-networks": network_figure(Graphs.side_by_side(comparison), cube, settings),
        }
    record = provenance(comparison.first, "figure", compare=comparison.settings, figures=settings)
    _save_all(_render(figures, settings, record).files, figures, folder)


def _save_all(files: dict[str, bytes], ours: Iterable[str], folder: Path) -> list[Path]:
    """Write files, then remove any other figure of `ours` that sstnet drew earlier."""
    for name, contents in files.items():
        write_bytes(folder / name, contents)
    written = [folder / name for name in files]
    for path in (folder / f"{name}.{kind}" for name in ours for kind in get_args(Format)):
        if path not in written and drawn_by_sstnet(path):
            path.unlink()
    return written


def usual_figures(fit: Fit) -> tuple[str, ...]:
    """The figures that are drawn, where they apply, unless the settings name others."""
    return fit.variant.figures + get_args(OverviewName) * Graphs.of(fit).large


def draw_figures(
    fit: Fit,
    settings: FigureSettings,
    cube: xr.Dataset | None = None,
    among: Container[str] | None = None,
) -> dict[str, Figure]:
    """The figures that apply to a fit and that the settings include, laid out, by name."""
    graphs = Graphs.of(fit)
    makers: dict[str, Callable[[FigureSettings], Figure]] = {
        "network": partial(network_figure, graphs, cube),
        "change": partial(change_figure, graphs, cube),
        "year": partial(year_figure, fit),
        "matrix": partial(matrix_figure, graphs),
        "geometry": partial(geometry_figure, fit),
        "curves": partial(curves_figure, fit),
        "changepoint": partial(changepoint_figure, fit),
        "traces": partial(traces_figure, fit),
    }
    if graphs.coordinates is None:
        makers["network"] = makers["matrix"]
        makers["change"] = partial(change_matrix_figure, graphs)
        del makers["geometry"]
        if settings.include is None:
            del makers["matrix"]
    else:
        makers |= {name: partial(sites_figure, fit, graphs, x) for name, x in _MEASURES.items()}
        makers["teleconnections"] = partial(teleconnections_figure, graphs, cube)
    if not fit.changepoints:
        del makers["change"], makers["changepoint"]
    if not has_year(fit):
        del makers["year"]
    wanted = usual_figures(fit) if settings.include is None else settings.include
    with styled(settings):
        return {
            name: _laid_out(make(settings))
            for name, make in makers.items()
            if name in wanted and (among is None or name in among)
        }


def _laid_out(figure: Figure) -> Figure:
    """Lay a figure out once, and spare each format the work that cannot change its picture."""
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        # There are no minor ticks, and Matplotlib would find the major ones again to avoid them.
        axis.remove_overlapping_locs = False
        if not axis.get_label_text():  # or all tick labels are measured to place an empty one
            axis.set_label_coords(0, 0)
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)
    return figure
