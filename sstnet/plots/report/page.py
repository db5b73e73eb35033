"""Filling in the report's template from a fit."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sstnet.plots.captions import CAPTIONS
from sstnet.plots.figures import draw_figures, usual_figures
from sstnet.plots.lines import HAIRLINE, POINTS_PER_STRENGTH
from sstnet.plots.maps.graticule import degrees_label
from sstnet.plots.names import long_names
from sstnet.plots.report.drawing import Drawing, draw
from sstnet.plots.report.events import events_section
from sstnet.plots.report.findings import changes_section, findings
from sstnet.plots.report.links import links_section, stability_section
from sstnet.plots.report.methods import methods
from sstnet.plots.report.rendering import as_toml, picture, render
from sstnet.plots.report.sites import regions, variables
from sstnet.plots.style import styled
from sstnet.plots.view import Graphs
from sstnet.posterior.edges import each_once
from sstnet.posterior.export import provenance
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings
from sstnet.settings.study import Study

_LEAST_SCORE = 0.05  # weaker pairs stay out of the page, which keeps it small
_MOST_ROWS = 12_000  # over all segments; beyond this, the pairs with the lowest scores stay out too
_FOLLOWED = {"projection", "central_longitude", "extent", "labels", "teleconnection_km"}
_FOLLOWED |= {"most_links", "response_source", "response_month", "map_leads", "names", "font"}
# For each of `Fit.contents` with a section of its own, the values for the template of its name.
_SECTIONS = {
    "events": events_section,
    "links": links_section,
    "stability": stability_section,
    "changepoints": changes_section,
}
# Key, title, kind and digits. A column with no values is left out.
_COLUMNS = (
    ("source", "Site", "site", 0),
    ("target", "Other site", "site", 0),
    ("score", "Probability", "number", 2),
    ("selected", "Selected", "flag", 0),
    ("strength", "Partial corr.", "number", 2),
    ("strength_low", "From", "number", 2),
    ("strength_high", "To", "number", 2),
    ("distance_km", "Length (km)", "number", 0),
    ("appears", "Just gained", "number", 2),
    ("lost_next", "Lost next", "number", 2),
    ("bootstrap", "Bootstrap", "number", 2),
)


def write_report(
    fit: Fit,
    path: str | Path,
    name: str = "sstnet",
    cube: xr.Dataset | None = None,
    settings: FigureSettings | None = None,
    *,
    maps: Mapping[str, xr.Dataset] | None = None,
    study: Study | None = None,
    files: Sequence[str] = (),
) -> Path:
    """Write one HTML page that explains a fit and needs no network.

    Parameters
    ----------
    fit
        From `fit` or `load_fit`.
    path
        The file to write or replace.
    name
        The study's, for the title.
    cube
        The cube that was fitted, which knows where values were interpolated.
    settings
        The maps follow their projection, extent, labels and `teleconnection_km`, and the links
        their `most_links`, `response_source` and `response_month`. All follow `names` and `font`.
    maps
        Results of `Fit.event_map` to show, each by a name.
    study
        The study that was run, whose settings the page then gives in full.
    files
        The names of files beside the page, to link to.
    """
    settings = FigureSettings(**settings.model_dump(include=_FOLLOWED) if settings else {})
    graphs, summary = Graphs.of(fit, "edges", settings), fit.summary()
    listed, least_score = _listed(graphs)
    pairs = graphs.pairs(listed.max(axis=0))
    highest = graphs.score.max(axis=0)
    pairs.sort(key=lambda pair: -highest[pair])
    with styled(settings):
        drawing = draw(replace(graphs, selected=graphs.selected & listed), pairs, settings)
        sections = {x: _SECTIONS[x](fit, settings) for x in fit.contents if x in _SECTIONS}
        pictured = settings.changed(include=[x for x in usual_figures(fit) if x in CAPTIONS])
        images = {
            key: picture(figure) for key, figure in draw_figures(fit, pictured, maps=maps).items()
        }
        opening = findings(fit, settings)
    paragraph, references = methods(fit, settings, maps)
    titles = {x: section["title"] for x, section in sections.items() if section["title"]}
    titles |= {"sites": "At a glance"} if "degree" in images else {}
    titles |= {"network": fit.relations["edges"].title or "Network", "diagnostics": "Diagnostics"}
    record = provenance(fit, "report")
    render(
        "report.html",
        Path(path),
        name=name,
        fit=fit,
        graphs=graphs,
        long_names=long_names(fit, settings),
        findings=opening,
        titles=titles | {"provenance": "Data", "methods": "Methods"},
        files=files,
        period=fit.variant.wording.period,
        summary=summary,
        date=fit.day_name,
        drawing=drawing,
        sections=sections,
        font_size=settings.font_size,
        least_score=least_score,
        left_out=np.count_nonzero(graphs.selected & ~listed) // 2,
        longest_km=np.nan_to_num(fit.edges(fit.selected)["distance_km"]).max(initial=0),
        teleconnection_km=settings.teleconnection_km,
        data=_map_data(fit, graphs, drawing, listed),
        images=images,
        captions=dict.fromkeys(maps or (), CAPTIONS["event-map"]) | CAPTIONS,
        maps=list(maps or ()),
        variables=variables(fit.curves),
        regions=regions(fit.curves),
        gaps=_gaps(fit, cube),
        methods=paragraph,
        references=references,
        record=record,
        settings=as_toml(_rerun_tables(fit, cube, study)),
    )
    return Path(path)


def _listed(graphs: Graphs) -> tuple[np.ndarray, float]:
    """Return a mask of the pairs that the page lists, and the score above which none is omitted."""
    rows = np.nonzero(each_once((graphs.score >= _LEAST_SCORE) | graphs.selected, graphs.directed))
    score, size = graphs.score[rows], np.abs(graphs.strength[rows])
    kept, dropped = np.split(np.lexsort((-size, -score, ~graphs.selected[rows])), [_MOST_ROWS])
    listed = np.zeros(graphs.score.shape, bool)
    listed[*(index[kept] for index in rows)] = True
    least = math.floor(100 * score[dropped].max() + 1) / 100 if len(dropped) else _LEAST_SCORE
    return listed if graphs.directed else listed | listed.mT, min(least, 1)


def _map_data(fit: Fit, graphs: Graphs, drawing: Drawing, listed: np.ndarray) -> dict[str, Any]:
    """What the page's script needs. Sites and paths are given by their positions in lists."""
    edges = fit.edges(listed)
    places = {str(label): place for place, label in enumerate(fit.curves["location"].values)}
    for end in ("source", "target"):
        edges[end] = edges[end].astype(str).map(places).astype(int)
    # An edge's loss belongs with the segment in which the map still shows it.
    edges["lost_next"] = np.nan
    for (before, _), probability in zip(graphs.sides, graphs.transitions[1], strict=True):
        rows = edges[edges["segment"] == before + 1]
        edges.loc[rows.index, "lost_next"] = probability[rows["source"], rows["target"]]
    unsure = np.zeros(listed.shape, bool)
    for change, sides in enumerate(graphs.sides if graphs.signed else ()):
        unsure[list(sides)] |= graphs.changes(change)["unsure"] & graphs.selected[list(sides)]
    known = edges.dropna(axis=1, how="all") if len(edges) else edges[["source", "target", "score"]]
    columns = [column for column in _COLUMNS if column[0] in known]
    paths = {pair: index for index, pair in enumerate(drawing.edges)}
    table = edges[["segment", *(column[0] for column in columns)]].assign(
        path=[paths[pair] for pair in zip(edges["source"], edges["target"], strict=True)],
        unsure=unsure[edges["segment"] - 1, edges["source"], edges["target"]],
    )
    threshold = fit.graph.threshold
    if fit.graph.rule == "fdr":
        threshold = np.floor(100 * graphs.score[graphs.selected].min(initial=1)) / 100
    positions = [
        f"{degrees_label(lat, 'NS')}, {degrees_label(lon, 'EW')}" if np.isfinite(lon) else ""
        for lon, lat in zip(*graphs.coordinates or ((), ()), strict=True)
    ]
    return {
        "names": graphs.names,
        "positions": positions,
        "periods": graphs.periods,
        "signed": graphs.signed,
        "hairline": HAIRLINE,
        "pointsPerStrength": POINTS_PER_STRENGTH,
        "threshold": float(threshold),
        "columns": [dict(zip(("key", "title", "kind", "digits"), c, strict=True)) for c in columns],
        "edges": json.loads(table.to_json(orient="records", double_precision=5)),
        "paths": list(drawing.edges.values()),
    }


def _gaps(fit: Fit, cube: xr.Dataset | None) -> list[dict[str, Any]]:
    """The sites that have missing or interpolated values. A count that is not known is None."""
    missing = fit.curves.isnull().sum(["year", "day"]).to_series()
    filled = {}
    if isinstance(cube, xr.Dataset) and "interpolated" in cube:
        filled = cube["interpolated"].to_series().to_dict()
    values = fit.curves.sizes["year"] * fit.curves.sizes["day"]
    return [
        {"site": site, "missing": count, "share": count / values, "filled": filled.get(site)}
        for site, count in missing.items()
        if count or filled.get(site)
    ]


def _rerun_tables(fit: Fit, cube: xr.Dataset | None, study: Study | None) -> dict[str, Any]:
    """Return the tables that give this fit again: those of its data, and its variant's own keys."""
    tables, used = json.loads(fit.tree.attrs["settings"]), fit.variant.keys(fit.model)
    tables["model"] = {
        k: v for k, v in tables["model"].items() if f"model.{k}" in used | {"model.variant"}
    }
    if "sampler.changepoint_update" not in used:
        del tables["sampler"]["changepoint_update"]
    tables["graph"] = {k: v for k, v in tables["graph"].items() if k not in fit.graph.unused()}
    if fit.bootstrap is None:
        tables.pop("bootstrap", None)
    if study is None:
        built = json.loads(cube.attrs.get("settings", "{}")) if cube is not None else {}
        return {name: built[name] for name in ("source", "sites", "cube") if name in built} | tables
    given = study.given_tables("source", "sites", "join", "map", "cube", "figures")
    return {name: table for name, table in given.items() if name != "figures"} | tables | given
