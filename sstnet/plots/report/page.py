"""Filling in the report's template from a fit."""

import base64
import io
import json
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from sstnet.console import counted
from sstnet.plots.figures import draw_figures
from sstnet.plots.maps.graticule import degrees_label
from sstnet.plots.report.drawing import Drawing, draw
from sstnet.plots.report.methods import methods
from sstnet.plots.style import styled
from sstnet.plots.view import Graphs, pairs_of
from sstnet.posterior.export import provenance
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings
from sstnet.storage import write_text

_LEAST_SCORE = 0.05  # weaker pairs stay out of the page, which keeps it small
_IMAGE_DPI = 170
_CAPTIONS = {
    "year": "The main edges through the year, from a moving window that does not use the seasons. "
    "The colours scatter by chance; a real change lasts for months.",
    "changepoint": "Each day's support as the changepoint. A second peak nearly as high means "
    "that the date is not settled.",
    "traces": "The draws of each chain. Chains that agree overlap and show no drift.",
    "curves": "Every year's curve at some of the sites, and the fit to example years.",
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
        The map follows their projection, extent and labels.
    """
    kept = {"projection", "central_longitude", "extent", "labels"}
    look = settings.model_dump(include=kept) if settings else {}
    graphs, summary = Graphs.of(fit), fit.summary()
    listed = (graphs.score >= _LEAST_SCORE) | graphs.selected
    pairs = pairs_of(listed.any(axis=0))
    pairs.sort(key=lambda pair: -graphs.score[:, pair[0], pair[1]].max())
    with styled(
        None, include=[name for name in _CAPTIONS if name in fit.variant.figures], **look
    ) as settings:
        drawing = draw(graphs, pairs, settings)
        images = _images(fit, settings)
    paragraph, references = methods(fit)
    record = provenance(fit, "report")
    page = _template().render(
        name=name,
        fit=fit,
        graphs=graphs,
        summary=summary,
        conclusion=fit.variant.conclusion(fit.account),
        date=fit.day_name,
        counted=counted,
        drawing=drawing,
        font_size=settings.font_size,
        least_score=_LEAST_SCORE,
        data=_map_data(fit, graphs, drawing, listed),
        images=images,
        captions=_CAPTIONS,
        gaps=_gaps(fit, cube),
        methods=paragraph,
        references=references,
        record=record,
        settings=_as_toml(json.loads(fit.tree.attrs["settings"])),
    )
    write_text(Path(path), page)
    return Path(path)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files(__package__) / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("report.html")


def _images(fit: Fit, settings: FigureSettings) -> dict[str, str]:
    images = {}
    for name, figure in draw_figures(fit, settings).items():
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=_IMAGE_DPI, metadata={"Software": None})
        images[name] = base64.b64encode(image.getvalue()).decode()
    return images


def _map_data(fit: Fit, graphs: Graphs, drawing: Drawing, listed: np.ndarray) -> dict[str, Any]:
    """What the page's script needs. Sites and paths are given by their positions in lists."""
    edges = fit.edges()
    places = {name: place for place, name in enumerate(graphs.names)}
    for end in ("source", "target"):
        edges[end] = edges[end].astype(str).map(places)
    # An edge's loss belongs with the segment in which the map still shows it.
    lost_next = np.full(graphs.score.shape, np.nan)
    lost_next[[before for before, _ in graphs.sides]] = graphs.transitions[1]
    where = edges["segment"] - 1, edges["source"], edges["target"]
    edges["lost_next"] = lost_next[where]
    columns = [column for column in _COLUMNS if column[0] in edges.dropna(axis=1, how="all")]
    edges = edges[listed[where]]
    paths = {pair: index for index, pair in enumerate(drawing.edges)}
    table = edges[["segment", *(column[0] for column in columns)]].assign(
        path=[paths[pair] for pair in zip(edges["source"], edges["target"], strict=True)]
    )
    threshold = fit.graph.threshold
    if fit.graph.rule == "fdr":
        threshold = np.floor(100 * graphs.score[graphs.selected].min(initial=1)) / 100
    positions = [
        f"{degrees_label(lat, 'NS')}, {degrees_label(lon, 'EW')}"
        for lon, lat in zip(*graphs.coordinates or ((), ()), strict=True)
    ]
    return {
        "names": graphs.names,
        "positions": positions,
        "periods": graphs.periods,
        "signed": graphs.signed,
        "threshold": float(threshold),
        "columns": [dict(zip(("key", "title", "kind", "digits"), c, strict=True)) for c in columns],
        "edges": json.loads(table.to_json(orient="records", double_precision=5)),
        "paths": list(drawing.edges.values()),
    }


def _gaps(fit: Fit, cube: xr.Dataset | None) -> list[dict[str, Any]]:
    """The sites that have missing or interpolated values. A count that is not known is None."""
    missing = fit.curves.isnull().sum(["year", "day"]).to_series()
    known = isinstance(cube, xr.Dataset) and "interpolated" in cube
    filled = cube["interpolated"].to_series().to_dict() if cube is not None and known else {}
    values = fit.curves.sizes["year"] * fit.curves.sizes["day"]
    return [
        {"site": site, "missing": count, "share": count / values, "filled": filled.get(site)}
        for site, count in missing.items()
        if count or filled.get(site)
    ]


def _as_toml(settings: dict[str, dict[str, Any]]) -> str:
    """Tables for a study file. TOML writes these values as JSON does."""
    tables = [
        f"[{section}]\n"
        + "".join(f"{key} = {json.dumps(x)}\n" for key, x in values.items() if x is not None)
        for section, values in settings.items()
    ]
    return "\n".join(tables)
