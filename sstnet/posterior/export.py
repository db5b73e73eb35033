"""A fit's edges and sites for other programs: CSV, GraphML, GeoJSON and NetworkX."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sstnet.errors import SstnetError, warn
from sstnet.geo import cut_at_antimeridian, site_coordinates
from sstnet.posterior.comparison import Comparison
from sstnet.posterior.evaluation import Evaluation
from sstnet.posterior.events import event_table
from sstnet.posterior.forecasts import forecast_table
from sstnet.posterior.relations import Relations
from sstnet.posterior.result import Fit, main_events
from sstnet.settings.figures import FigureSettings
from sstnet.storage import atomic_path, stamp, write_text

if TYPE_CHECKING:
    import networkx as nx

_FORMULA = re.compile(r"['\s]*[=+\-@]|'*[\t\r]")
_PLAIN_NUMBER = re.compile(r"-\d+(\.\d+)?")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_KM_BETWEEN_POINTS = 200
_EVERY_PAIR_UP_TO = 500  # sites
_LEAST_SCORE = 0.05
_MOST_EVENTS = 10


def write_exports(
    fit: Fit, folder: str | Path, figures: FigureSettings | None = None
) -> list[Path]:
    """Write a CSV of each set of relations, any events and forecasts, and the network."""
    folder = Path(folder)
    paths = [_write_table(each, folder / f"{name}.csv") for name, each in fit.relations.items()]
    if events := main_events(fit, figures, _MOST_EVENTS):
        paths.append(_write_csv(event_table(events), folder / "events.csv"))
    if "forecast" in fit.contents:
        paths.append(_write_csv(forecast_table(fit.forecast()), folder / "forecast.csv"))
        paths.append(_write_hindcasts(fit, folder / "hindcasts.nc"))
    paths.append(write_graphml(fit, folder / "network.graphml"))
    geojson = folder / "network.geojson"
    if site_coordinates(fit.curves) is not None:
        paths.append(write_geojson(fit, geojson))
    elif geojson.is_file() and b'"sstnet_kind"' in geojson.read_bytes():
        geojson.unlink()
    return paths


def write_edges(fit: Fit, path: str | Path) -> Path:
    """Write `fit.edges()` as UTF-8 CSV.

    Beyond 500 sites, it keeps the pairs that are selected, or score 0.05 or more, in some segment.
    A name that a spreadsheet would run as a formula gets an apostrophe before it.

    Parameters
    ----------
    fit
        From `fit` or `load_fit`.
    path
        The file to write or replace.

    Returns
    -------
    pathlib.Path
        The file, with a row for each segment and pair of sites.
    """
    return _write_table(fit.relations["edges"], Path(path))


def _write_table(relations: Relations, path: Path) -> Path:
    return _write_csv(relations.listing(_written_pairs([relations])), path)


def _write_hindcasts(fit: Fit, path: Path) -> Path:
    found = fit.hindcasts().assign_attrs(provenance(fit, "hindcasts"))
    with atomic_path(path) as temporary:
        encoding = {name: {"dtype": "float32"} for name in found}
        found.to_netcdf(temporary, engine="netcdf4", encoding=encoding)
    return path


def write_differences(comparison: Comparison, path: Path) -> Path:
    """Write `comparison.edges()` in the same way as `write_edges`."""
    pairs = _written_pairs([fit.main_relations for fit in comparison.fits.values()])
    pairs |= comparison.changed.values.any(axis=0)
    return _write_csv(comparison.edges(pairs), path)


def write_evaluation_tables(evaluation: Evaluation, folder: Path, figures: FigureSettings) -> None:
    """Write an evaluation's table, its links and, if the reference has it, the figures' event."""
    _write_csv(evaluation.table(), folder / "evaluation.csv")
    _write_csv(evaluation.links(), folder / "evaluation-links.csv")
    source, month = figures.response_source or evaluation.leader, figures.response_month
    try:
        table = evaluation.events(source, month).to_dataframe(["group", "target", "lead"])
    except SstnetError as error:
        return warn(str(error))
    table = table.reset_index().assign(source=source, source_month=month)
    _write_csv(table, folder / "evaluation-events.csv")


def _written_pairs(sets: list[Relations]) -> np.ndarray:
    notable = np.any([each.selected | (each.score >= _LEAST_SCORE) for each in sets], axis=(0, 1))
    return notable | (len(notable) <= _EVERY_PAIR_UP_TO)


def write_sites(fit: Fit, path: str | Path) -> Path:
    """Write `fit.sites()` as UTF-8 CSV, in the same way as `write_edges`.

    Parameters
    ----------
    fit
        From `fit` or `load_fit`.
    path
        The file to write or replace.

    Returns
    -------
    pathlib.Path
        The file, with a row for each segment and site.
    """
    sites = fit.sites()
    table = sites.to_dataframe(["segment", "location"]).rename_axis(["segment", "site"])
    table = table.reindex(columns=["lat", "lon", *sites.data_vars]).reset_index()
    return _write_csv(table.assign(interval=sites.attrs["interval"]), Path(path))


def to_networkx(fit: Fit, segment: int | None = None) -> "nx.Graph":
    """The selected edges, or the links of a lagged fit, with every site as a node.

    Parameters
    ----------
    fit
        From `fit` or `load_fit`.
    segment
        One segment, counted from 1; by default all.

    Returns
    -------
    networkx.Graph
        For all segments, a `MultiGraph` whose edge keys are the segments. Links make it
        directed, and have the columns of `Fit.links`. Nodes have `lat` and
        `lon` in degrees. Edges have `segment`, `score`, `strength`, `distance_km`, `appears`,
        `disappears` and `bootstrap`, as in `Fit.edges`. Unknown values are left out.

    Examples
    --------
    >>> import sstnet
    >>> points = [{"lat": 30, "lon": lon} for lon in (-170, -160, -150)]
    >>> cube = sstnet.build_cube(sstnet.open_sample(), points=points, years=(1980, 1989))
    >>> brief = dict(chains=1, warmup=20, draws=20, engine="numpy", workers=1, progress=False)
    >>> fit = sstnet.fit(cube, changepoints=[], basis_size=4, **brief)
    >>> graph = sstnet.to_networkx(fit, segment=1)
    >>> graph.nodes["30N 170W"]
    {'lat': 30.0, 'lon': -170.0}
    """
    return fit.to_networkx(segment)


def write_graphml(fit: Fit, path: str | Path, segment: int | None = None) -> Path:
    """Write the graph of `to_networkx` as GraphML.

    Parameters
    ----------
    fit
        From `fit` or `load_fit`.
    path
        The file to write or replace.
    segment
        One segment, counted from 1; by default all.

    Returns
    -------
    pathlib.Path
        The file that was written.
    """
    import networkx as nx

    source = to_networkx(fit, segment)
    safe = {name: _NOT_IN_XML.sub(lambda found: repr(found[0])[1:-1], name) for name in source}
    graph = type(source)(**source.graph, **provenance(fit, "network"))
    graph.add_nodes_from((safe[name], values) for name, values in source.nodes(data=True))
    # NetworkX writes keys as the edges' identifiers, which GraphML wants to be unique.
    for number, (first, second, values) in enumerate(source.edges(data=True)):
        key = {"key": f"e{number}"} if segment is None else {}
        graph.add_edge(safe[first], safe[second], **key, **values)
    with atomic_path(Path(path)) as temporary:
        # One segment's graph and its edges both have a `segment`, and keys need distinct ids.
        nx.write_graphml_xml(graph, temporary, named_key_ids=segment is None)
    return Path(path)


def write_geojson(fit: Fit, path: str | Path, segment: int | None = None) -> Path:
    """Write sites as points, and selected edges as geodesics cut at the antimeridian.

    Parameters
    ----------
    fit
        A fit whose sites have `lat` and `lon`. One without them, and its edges, get no geometry.
    path
        The file to write or replace.
    segment
        One segment, counted from 1; by default all.

    Returns
    -------
    pathlib.Path
        The file, whose positions are longitude and latitude in degrees.
    """
    if site_coordinates(fit.curves) is None:
        raise SstnetError(
            "GeoJSON needs the sites' positions, and the cube has no lat and lon for any of "
            "them. Add both as coordinates on location, or write GraphML."
        )
    sites = fit.relations["edges"].positions()
    features = [
        _feature("Point", site and [site["lon"], site["lat"]], {"kind": "site", "name": name})
        for name, site in sites.items()
    ]
    for relations in fit.relations.values():
        for source, target, values in relations.records(segment):
            properties = {"kind": relations.noun, "source": source, "target": target, **values}
            line = _geodesic(sites[source], sites[target])
            features.append(_feature("MultiLineString", line, properties))
    collection = {"type": "FeatureCollection", **provenance(fit, "network"), "features": features}
    write_text(Path(path), json.dumps(collection, ensure_ascii=False, allow_nan=False) + "\n")
    return Path(path)


def provenance(fit: Fit, kind: str, **more_settings: Any) -> dict[str, Any]:
    """The stamp of a file that is made from a fit."""
    sections = {"model": fit.model, "sampler": fit.sampler, "graph": fit.graph, **more_settings}
    settings = {name: section.model_dump(mode="json") for name, section in sections.items()}
    return stamp(kind, settings, fit.sampler.seed)


def _write_csv(table: pd.DataFrame, path: Path) -> Path:
    words = {
        name: column.map({value: _cell(value) for value in column.unique()})
        for name, column in table.select_dtypes(exclude="number").items()
    }
    write_text(path, table.assign(**words).to_csv(index=False, lineterminator="\r\n"))
    return path


def _cell(value: Any) -> str:
    """Write a flag in lower case, and keep a spreadsheet from running a name as a formula."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, str) and _FORMULA.match(value) and not _PLAIN_NUMBER.fullmatch(value):
        return f"'{value}"
    return str(value)


def _geodesic(start: dict[str, float], end: dict[str, float]) -> list[list]:
    from pyproj import Geod

    if not (start and end):
        return []
    earth, ends = Geod(ellps="WGS84"), (start["lon"], start["lat"], end["lon"], end["lat"])
    count = 2 + int(earth.inv(*ends)[2] / 1000 / _KM_BETWEEN_POINTS)
    points = np.array(earth.npts(*ends, count, initial_idx=0, terminus_idx=0))
    return [piece.round(5).tolist() for piece in cut_at_antimeridian(*points.T)]


def _feature(shape: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
    geometry = {"type": shape, "coordinates": coordinates} if coordinates else None
    return {"type": "Feature", "geometry": geometry, "properties": properties}
