"""The set of figures that a run writes."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sstnet.console import listing, notice
from sstnet.errors import SstnetError, reporting
from sstnet.geo import placed, site_coordinates
from sstnet.plots.captions import caption
from sstnet.plots.changepoints import changepoint_figure
from sstnet.plots.curves import curves_figure
from sstnet.plots.evaluation.figures import plot_evaluation
from sstnet.plots.events.curves import event_figure
from sstnet.plots.events.maps import EventMaps, at_leads, can_be_drawn
from sstnet.plots.geometry import geometry_figure
from sstnet.plots.links.calendar import plot_calendar
from sstnet.plots.links.forecast import forecast_figure, plot_hindcast_skill
from sstnet.plots.links.maps import difference_maps, group_maps, link_maps
from sstnet.plots.links.response import response_figure
from sstnet.plots.links.response_maps import response_maps_figure
from sstnet.plots.links.skill import plot_skill
from sstnet.plots.links.stability import stability_figure
from sstnet.plots.links.view import ranked_links
from sstnet.plots.maps.edges import change_maps, comparison_maps, network_maps, teleconnection_maps
from sstnet.plots.maps.field import background
from sstnet.plots.maps.frame import choose_frame
from sstnet.plots.maps.sites import sites_figure
from sstnet.plots.matrix import change_matrix_figure, matrix_figure
from sstnet.plots.names import site_names
from sstnet.plots.saving import drawn_by_sstnet, save_figure
from sstnet.plots.selection import plot_selection
from sstnet.plots.style import laid_out, styled
from sstnet.plots.traces import traces_figure
from sstnet.plots.view import Graphs
from sstnet.plots.year import has_year, year_figure
from sstnet.posterior.comparison import Comparison
from sstnet.posterior.evaluation import Evaluation
from sstnet.posterior.export import provenance
from sstnet.posterior.result import Fit, main_events
from sstnet.settings.figures import FigureName, FigureSettings, Format
from sstnet.storage import stamp, write_text

Makers = dict[str, Callable[[FigureSettings], Figure]]

_MEASURES = {name: name for name in ("degree", "strength", "connectivity", "betweenness")}
_MEASURES |= {"length": "mean_length_km", "communities": "community"}


@reporting(keywords=True)
def write_figures(
    fit: Fit,
    folder: str | Path,
    settings: FigureSettings | None = None,
    cube: xr.Dataset | None = None,
    *,
    maps: Mapping[str, xr.Dataset] | None = None,
    **keys: Any,
) -> list[Path]:
    """Write every figure that applies to a fit, and remove earlier ones that no longer do.

    Parameters
    ----------
    fit
        From `fit` or `load_fit`.
    folder
        Where they go, as network.pdf and so on.
    settings
        A study's `[figures]` table.
    cube
        The cube that was fitted, for the maps' background.
    maps
        Results of `Fit.event_map` to draw too, each by the name of its figure.
    **keys
        Any key of `settings`, such as `dpi=600`.

    Returns
    -------
    list of Path
    """
    settings = (settings or FigureSettings()).changed(**keys)
    if site_coordinates(fit.curves) is None and not fit.main_relations.directed:
        notice(
            "The cube has no positions for its sites, so the network is drawn as a matrix. For "
            "maps, give each site a lat and a lon."
        )
    # All are drawn before any is saved, so a style that cannot be drawn spoils nothing.
    figures = draw_figures(fit, settings, cube, maps)
    record = provenance(fit, "figure", figures=settings)
    return _save_all(figures, get_args(FigureName), Path(folder), settings, record)


def plot_main(
    fit: Fit,
    *,
    months: int | Iterable[int] | None = None,
    cube: xr.Dataset | None = None,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Figure:
    """Draw a fit's main figure, as `write_figures` does: its links, or else its networks.

    Parameters
    ----------
    fit
        From `fit` or `load_fit`. If no site has a position, networks are drawn as matrices.
    months
        As for `plot_links`: the season whose links to draw.
    cube
        The cube that was fitted, for the maps' background.
    settings, **keys
        The `[figures]` table, and any of its keys. `include` has no effect. If the variant's edges
        are signed, `weight` is "strength" unless it is given.

    Returns
    -------
    matplotlib.figure.Figure
    """
    name = fit.variant.figures[0]
    with styled(settings, **keys | {"include": [name]}) as settings:
        if months is not None:
            return laid_out(link_maps(fit, settings, months).page(cube))
        if fit.variant.signed and "weight" not in settings.model_fields_set:
            settings = settings.changed(weight="strength")
        return draw_figures(fit, settings, cube)[name]


def check_figures(cube: xr.Dataset, settings: FigureSettings) -> None:
    """Refuse, before any sampling, a map or a site's name that does not suit a cube."""
    names = cube["location"].values.tolist()
    named = [("response_source", settings.response_source), ("links_of", settings.links_of)]
    for key, site in (*named, *(("names", label) for label in settings.names)):
        if site not in (None, *names):
            raise SstnetError(
                f"figures.{key} cannot {'hold' if key == 'names' else 'be'} {site!r}: the cube has "
                f"no such site. Choose from {listing(names)}."
            )
    coordinates = site_coordinates(cube["curves"])
    if coordinates is not None:
        background(cube, choose_frame(*placed(*coordinates), settings), settings)


def write_selection(
    table: pd.DataFrame, folder: str | Path, settings: FigureSettings | None = None
) -> list[Path]:
    """Write `plot_selection` of a `Selection.table` as selection.pdf, and so on."""
    with styled(settings) as settings:
        figure = laid_out(cast(Figure, plot_selection(table, settings=settings).figure))
    record = stamp("figure", {"figures": settings.model_dump(mode="json")})
    return _save_all({"selection": figure}, ["selection"], Path(folder), settings, record)


def write_comparison(
    comparison: Comparison, folder: Path, settings: FigureSettings, cube: xr.Dataset
) -> None:
    """Write the maps of the differences and of both networks. Edges need the sites' positions."""
    if site_coordinates(comparison.first.curves) is None and not comparison.directed:
        notice("The cube has no positions for its sites, so no maps are drawn.")
        return
    with styled(settings):
        if comparison.directed:
            changes = difference_maps(comparison, settings).page(cube)
            groups = group_maps(comparison, settings).page(cube)
        else:
            both, segments = (
                Graphs.side_by_side(comparison, settings),
                len(comparison.first.segments),
            )
            changes = comparison_maps(comparison, range(segments), settings).page(cube)
            groups = network_maps(both, range(2 * segments), settings).page(cube)
    figures = {"comparison": changes, "comparison-networks": groups}
    ours = list(figures)
    if comparison.directed and not comparison.changed.any():
        del figures["comparison"]
    record = provenance(comparison.first, "figure", compare=comparison.settings, figures=settings)
    _save_all(figures, ours, folder, settings, record)


def write_evaluation_figures(
    evaluation: Evaluation, folder: Path, settings: FigureSettings, record: dict[str, Any]
) -> dict[str, Figure]:
    """Write an evaluation's figures, and return them by name. Its event may have been refused."""
    figures = {
        f"evaluation-{x}": plot_evaluation(evaluation, x, settings) for x in ("portrait", "links")
    }
    with suppress(SstnetError):
        figures["evaluation-events"] = plot_evaluation(evaluation, "events", settings)
    _save_all(figures, figures, folder, settings, record)
    return figures


def _save_all(
    figures: dict[str, Figure],
    ours: Iterable[str],
    folder: Path,
    settings: FigureSettings,
    record: dict[str, Any],
) -> list[Path]:
    """Save figures in each format, then remove any other of `ours` that sstnet drew earlier."""
    written = [
        save_figure(figure, folder / f"{name}.{kind}", settings, record=record)
        for (name, figure), kind in product(figures.items(), dict.fromkeys(settings.formats))
    ]
    for path in (folder / f"{name}.{kind}" for name in ours for kind in get_args(Format)):
        if path not in written and drawn_by_sstnet(path):
            path.unlink()
    if not settings.notes:
        for name, figure in figures.items():
            written.append(folder / f"{name}.txt")
            write_text(written[-1], caption(name, figure) + "\n")
    return written


def usual_figures(fit: Fit) -> tuple[str, ...]:
    """The figures that are drawn, where they apply, unless the settings name others."""
    return fit.variant.figures + (fit.variant.overview if Graphs.of(fit).large else ())


def draw_figures(
    fit: Fit,
    settings: FigureSettings,
    cube: xr.Dataset | None = None,
    maps: Mapping[str, xr.Dataset] | None = None,
) -> dict[str, Figure]:
    """The figures that apply to a fit and that the settings include, laid out, by name."""
    makers: Makers = {}
    # Where two kinds of result have a figure of one name, the more important one draws it.
    for content in reversed(fit.contents):
        makers |= _MAKERS[content](fit, cube, settings)
    wanted = usual_figures(fit) if settings.include is None else settings.include
    with styled(settings):
        names = (name for name in get_args(FigureName) if name in wanted and name in makers)
        figures = {name: laid_out(makers[name](settings)) for name in names}
        for name, found in (maps or {}).items() if "event-map" in wanted else ():
            if can_be_drawn(found := at_leads(found, settings)):
                figures[name] = EventMaps(found, settings).page()
            else:
                notice(f"{name} is not drawn: it has no response with a position at those leads.")
        return figures


def _event_figures(fit: Fit, cube: xr.Dataset | None, settings: FigureSettings) -> Makers:
    events, names = main_events(fit, settings), site_names(fit, settings)
    return {"event": partial(event_figure, events[0], names)} if events else {}


def _edge_figures(fit: Fit, cube: xr.Dataset | None, settings: FigureSettings) -> Makers:
    graphs = Graphs.of(fit, "edges", settings)
    segments = range(len(graphs.periods))
    makers: Makers = {"curves": partial(curves_figure, fit), "traces": partial(traces_figure, fit)}
    if has_year(fit):
        makers["year"] = partial(year_figure, fit)
    if graphs.coordinates is None:  # the matrix stands in for the map, and is not drawn twice
        names = ("network",) if settings.include is None else ("network", "matrix")
        return makers | dict.fromkeys(names, partial(matrix_figure, graphs))
    makers |= {name: partial(sites_figure, fit, graphs, x) for name, x in _MEASURES.items()}
    return makers | {
        "network": lambda style: network_maps(graphs, segments, style).page(cube),
        "teleconnections": lambda style: teleconnection_maps(graphs, segments, style).page(cube),
        "matrix": partial(matrix_figure, graphs),
        "geometry": partial(geometry_figure, fit),
    }


def _changepoint_figures(fit: Fit, cube: xr.Dataset | None, settings: FigureSettings) -> Makers:
    graphs = Graphs.of(fit, "edges", settings)

    def change(style: FigureSettings) -> Figure:
        if graphs.coordinates is None:
            return change_matrix_figure(graphs, style)
        return change_maps(graphs, graphs.distinct_changes, style).page(cube)

    return {"change": change, "changepoint": partial(changepoint_figure, fit)}


def _link_figures(fit: Fit, cube: xr.Dataset | None, settings: FigureSettings) -> Makers:
    graphs = Graphs.of(fit, "links", settings)
    makers: Makers = {
        "links": lambda style: link_maps(fit, style).page(cube),
        "calendar": lambda style: cast(Figure, plot_calendar(fit, settings=style).figure),
        "response": partial(response_figure, fit),
        "matrix": partial(matrix_figure, graphs),
    }
    if graphs.coordinates is not None:
        makers["response-maps"] = partial(response_maps_figure, fit)
    return makers


def _stability_figures(fit: Fit, cube: xr.Dataset | None, settings: FigureSettings) -> Makers:
    tested = np.isfinite(fit.main_relations.columns["change_p_value"][0])
    links = [link for link in ranked_links(fit, of=settings.links_of) if tested[link.pair]]
    return {"stability": partial(stability_figure, fit, links)} if links else {}


def _skill_figures(fit: Fit, cube: xr.Dataset | None, settings: FigureSettings) -> Makers:
    return {"skill": lambda style: cast(Figure, plot_skill(fit, settings=style).figure)}


def _forecast_figures(fit: Fit, cube: xr.Dataset | None, settings: FigureSettings) -> Makers:
    return {
        "forecast": partial(forecast_figure, fit),
        "hindcast-skill": lambda x: cast(Figure, plot_hindcast_skill(fit, settings=x).figure),
    }


# The figures of each of `Fit.contents`.
_MAKERS = {
    "events": _event_figures,
    "links": _link_figures,
    "stability": _stability_figures,
    "skill": _skill_figures,
    "forecast": _forecast_figures,
    "changepoints": _changepoint_figures,
    "edges": _edge_figures,
}
