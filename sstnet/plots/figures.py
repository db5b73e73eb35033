"""The set of figures that a run writes."""

from collections.abc import Callable, Container, Iterable
from functools import partial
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
from sstnet.plots.maps.network import change_figure, network_figure
from sstnet.plots.matrix import change_matrix_figure, matrix_figure
from sstnet.plots.saving import drawn_by_sstnet, figure_bytes
from sstnet.plots.selection import plot_selection
from sstnet.plots.style import styled
from sstnet.plots.traces import traces_figure
from sstnet.plots.view import Graphs
from sstnet.plots.year import has_year, year_figure
from sstnet.posterior.export import provenance
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureName, FigureSettings, Format
from sstnet.storage import stamp, write_bytes

_SLOW_CHARTS = ("matrix", "curves", "traces")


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
    return _save_all(_files(fit, settings, cube), get_args(FigureName), Path(folder))


def write_figures_beside(
    other_work: Callable[[], object],
    fit: Fit,
    folder: Path,
    settings: FigureSettings,
    cube: xr.Dataset,
    workers: Workers,
) -> None:
    """`write_figures`, with the slowest charts on a worker while this process does the rest.

    One worker is enough, since each must first load Matplotlib. A cluster may lack the fonts.
    """

    def here() -> dict[str, bytes]:
        other_work()
        return _files(
            fit, settings, cube, [n for n in get_args(FigureName) if n not in _SLOW_CHARTS]
        )

    pool = workers if workers.local else Workers(1)
    there = partial(pool.call, _files, fit, settings, None, _SLOW_CHARTS)
    jobs: list[Callable[[], dict[str, bytes]]] = [there, here]
    if site_coordinates(fit.curves) is None:
        notice(
            "The cube has no positions for some or all sites, so the network is drawn as a matrix. "
            "For maps, give each site a lat and a lon."
        )
    first, second = pool.each(lambda job: job(), jobs)
    _save_all(first | second, get_args(FigureName), folder)


def _files(
    fit: Fit, settings: FigureSettings, cube: xr.Dataset | None, among: Container[str] | None = None
) -> dict[str, bytes]:
    record = provenance(fit, "figure", figures=settings)
    return _rendered(draw_figures(fit, settings, cube, among), settings, record)


def _rendered(
    figures: dict[str, Figure], settings: FigureSettings, record: dict[str, Any]
) -> dict[str, bytes]:
    """The contents of each file, by its name."""
    with styled(settings):
        return {
            f"{name}.{kind}": figure_bytes(figure, kind, settings, record)
            for name, figure in figures.items()
            for kind in dict.fromkeys(settings.formats)
        }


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
        figure = _settled(cast(Figure, plot_selection(table, settings=settings).figure))
    record = stamp("figure", {"figures": settings.model_dump(mode="json")})
    return _save_all(
        _rendered({"selection": figure}, settings, record), ["selection"], Path(folder)
    )


def _save_all(files: dict[str, bytes], ours: Iterable[str], folder: Path) -> list[Path]:
    """Write files, then remove any other figure of `ours` that sstnet drew earlier."""
    for name, contents in files.items():
        write_bytes(folder / name, contents)
    written = [folder / name for name in files]
    for path in (folder / f"{name}.{kind}" for name in ours for kind in get_args(Format)):
        if path not in written and drawn_by_sstnet(path):
            path.unlink()
    return written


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
    if not fit.changepoints:
        del makers["change"], makers["changepoint"]
    if not has_year(fit):
        del makers["year"]
    wanted = fit.variant.figures if settings.include is None else settings.include
    with styled(settings):
        return {
            name: _settled(make(settings))
            for name, make in makers.items()
            if name in wanted and (among is None or name in among)
        }


def _settled(figure: Figure) -> Figure:
    """Lay a figure out once, rather than again for each format."""
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)
    return figure
