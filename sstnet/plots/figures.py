"""The set of figures that a run writes."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, cast, get_args

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sstnet.geo import site_coordinates
from sstnet.plots.changepoints import changepoint_figure
from sstnet.plots.curves import curves_figure
from sstnet.plots.geometry import geometry_figure
from sstnet.plots.maps.field import background
from sstnet.plots.maps.frame import choose_frame
from sstnet.plots.maps.network import change_figure, network_figure
from sstnet.plots.matrix import change_matrix_figure, matrix_figure
from sstnet.plots.saving import drawn_by_sstnet, save_figure
from sstnet.plots.selection import plot_selection
from sstnet.plots.style import styled
from sstnet.plots.traces import traces_figure
from sstnet.plots.view import Graphs
from sstnet.posterior.export import provenance
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureName, FigureSettings, Format
from sstnet.storage import stamp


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
    with styled(settings, **keys) as settings:
        # All are built before any is saved, so a style that cannot be drawn spoils nothing.
        figures = draw_figures(fit, settings, cube)
        record = provenance(fit, "figure", figures=settings)
    return _save_all(figures, get_args(FigureName), Path(folder), settings, record)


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
    return _save_all({"selection": figure}, ["selection"], Path(folder), settings, record)


def _save_all(
    figures: dict[str, Figure],
    ours: Iterable[str],
    folder: Path,
    settings: FigureSettings,
    record: dict[str, Any],
) -> list[Path]:
    """Save figures, then remove any other file of `ours` that sstnet drew earlier."""
    written = [
        save_figure(figure, folder / f"{name}.{kind}", settings, record=record)
        for name, figure in figures.items()
        for kind in dict.fromkeys(settings.formats)
    ]
    for path in (folder / f"{name}.{kind}" for name in ours for kind in get_args(Format)):
        if path not in written and drawn_by_sstnet(path):
            path.unlink()
    return written


def draw_figures(
    fit: Fit, settings: FigureSettings, cube: xr.Dataset | None = None
) -> dict[str, Figure]:
    """The figures that apply to a fit and that the settings include, laid out, by name."""
    graphs = Graphs.of(fit)
    makers: dict[str, Callable[[FigureSettings], Figure]] = {
        "network": partial(network_figure, graphs, cube),
        "change": partial(change_figure, graphs, cube),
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
    with styled(settings):
        return {
            name: _settled(make(settings))
            for name, make in makers.items()
            if settings.include is None or name in settings.include
        }


def _settled(figure: Figure) -> Figure:
    """Lay a figure out once, rather than again for each format."""
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)
    return figure
