"""The paper's application, on its tropical Pacific study or on any other."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sstnet.console import counted, notice
from sstnet.cube.sites.table import resolve_sites
from sstnet.dates import YEAR_LENGTH
from sstnet.errors import SstnetError
from sstnet.experiments import paper
from sstnet.experiments.parts import sst_tables as tables
from sstnet.experiments.parts.sst_claims import claims
from sstnet.experiments.run import Run
from sstnet.fitting.chains import fit
from sstnet.fitting.checks import check
from sstnet.geo import distance_km
from sstnet.pipeline.stages import study_cube
from sstnet.plots.charts import chart_page, date_axis
from sstnet.plots.figures import draw_figures
from sstnet.plots.names import shorten
from sstnet.plots.style import PALETTES, chart_axes, page_width, set_title
from sstnet.plots.view import with_units
from sstnet.posterior.edges import check_rule
from sstnet.posterior.result import Fit, load_fit
from sstnet.settings.figures import FigureSettings
from sstnet.settings.model import ModelSettings
from sstnet.settings.study import Study, load_study, parse_overrides, study_tables
from sstnet.sources.download.era5.variables import SST, find_variable

PAPER_STUDY = "tropical-pacific"
_CURVE_SITE = (30, -160)
_SEASONS = ((71, 111), (140, 160), (253, 293))
_BASIS_SIZES = (5, 8, 10, 12)
_MAPS = ("static", "one_changepoint", "four_seasons", "sparse_prior")
_STUCK = "The paper's changepoint update stays near its starting day, the middle of the window."


def published_study(name: str | Path, overrides: Sequence[str]) -> Study:
    """Load a study, and switch it to the published variant.

    It gets the paper's changepoint update unless it names another. If the study has another
    variant, its model keys are dropped, except for a single changepoint window and the `overrides`.
    """
    model = study_tables(name).get("model", {})
    keys = study_tables(name, overrides)
    changes = parse_overrides(overrides)
    given = changes.get("model", {})
    if given.get("variant", "published") != "published":
        raise SstnetError(
            f"The sst part fits the published variant, not {given['variant']!r}. Leave "
            "model.variant out, or use `sstnet run`."
        )
    kept = {
        key: value
        for key, value in keys.get("model", {}).items()
        if model.get("variant") == "published" or key in given
    }
    windows = keys.get("model", {}).get("changepoints")
    usable = "changepoints" in given or (isinstance(windows, list) and len(windows) == 1)
    kept |= {"variant": "published", "changepoints": windows if usable else None}
    if "rule" not in changes.get("graph", {}):
        keys["graph"] = keys.get("graph", {}) | {"rule": "threshold"}
    keys["sampler"] = {"changepoint_update": "published"} | keys.get("sampler", {})
    study = Study(**keys | {"model": kept})
    check_rule(study.graph, study.model)
    if study.model.changepoints is not None and len(study.model.changepoints) != 1:
        raise SstnetError(
            f"The sst part cannot take model.changepoints = {windows}. Give the one window of its "
            "one-changepoint fits; it adds the static and four-season fits itself."
        )
    return study


def has_paper_data(study: Study) -> bool:
    """Whether a study reads the paper's product, hour, sites and years, by any name or route."""
    original = load_study(PAPER_STUDY)
    if study.source.kind != "era5" or find_variable(study.source.variable).name != SST:
        return False
    if study.source.hour != original.source.hour:
        return False
    places = [resolve_sites(each.sites) for each in (study, original)]
    ours, theirs = (sites and sorted(zip(sites.lat, sites.lon, strict=True)) for sites in places)
    return ours == theirs and study.cube.model_dump() == original.cube.model_dump()


def reproduce_sst(run: Run, study: Study) -> None:
    """Write the curves, the four sets of maps, the DIC table, the Geweke checks and the claims."""
    cube = study_cube(study, run.folder / "data")
    same_data = has_paper_data(study)
    run.labels.insert(0, f"Study {study.name}: {'' if same_data else 'NOT '}the paper's data.")
    caveats = [_STUCK] if study.sampler.changepoint_update == "published" else []
    models, refused = _models(cube, study)

    def finish(model: ModelSettings) -> Fit:
        curves = cube["curves"]
        record = {"model": model.model_dump(), "sampler": study.sampler.model_dump()}
        # A fit carries the labels of its curves into the maps, so they are part of its key.
        record["labels"] = curves.to_dict(data=False)["attrs"] | {
            str(name): coordinate.values.tolist() for name, coordinate in curves.coords.items()
        }
        compute = partial(fit, curves, model, study.sampler, workers=1, progress=False)
        path = run.store.path("sst", record, curves.values)
        return run.store.keep(path, compute, Fit.save, load_fit).with_graph(study.graph)

    fits = dict(zip(models, run.each("Fitting", finish, list(models.values())), strict=True))
    made = [tables.models(fits, refused, same_data), tables.convergence(fits, same_data)]
    main = models["one_changepoint"]
    if same_data and not refused and (main.basis_size, main.alpha, main.beta) == paper.SST_MODEL:
        made.append(claims(fits))
    for table in made:
        run.table(replace(table, notes=[*table.notes, *caveats]))
    run.figure("curves", _curves_figure(cube, run.style))
    for name in _MAPS:
        if name in fits:
            only_maps = run.style.changed(include=["network"])
            figure = draw_figures(fits[name], only_maps, cube)["network"]
            run.figure(name, figure, _subject(fits[name]), *(caveats if name != "static" else []))
    for caveat in caveats:
        notice(caveat)
    if doubts := [name for name, each in fits.items() if each.diagnostics["verdict"] == "bad"]:
        notice(f"The chains disagree in {len(doubts)} of {len(fits)} fits: see convergence.md.")


def _subject(fitted: Fit) -> str:
    model = fitted.model
    subject = f"Published model, K = {model.basis_size}, α = {model.alpha:g}, β = {model.beta:g}, "
    disagree = " The chains disagree." if fitted.diagnostics["verdict"] == "bad" else ""
    return f"{subject}{counted(fitted.sampler.chains, 'chain')}.{disagree}"


def _models(cube: xr.Dataset, study: Study) -> tuple[dict[str, ModelSettings], list[str]]:
    """Return the paper's models by name, and a sentence on each that cannot be fitted here."""
    main = check(cube, study.model, study.sampler).model
    days = cube["day"].values
    seasons = [[int(days[day * len(days) // YEAR_LENGTH - 1]) for day in ends] for ends in _SEASONS]
    changes: dict[str, dict[str, Any]] = {
        "static": {"changepoints": []},
        "one_changepoint": {},
        "four_seasons": {"changepoints": seasons},
        "sparse_prior": {"alpha": 2, "beta": 7},
    }
    changes |= {f"basis_{n}": {"basis_size": n} for n in _BASIS_SIZES if n != main.basis_size}
    models, refused = {}, []
    for name, keys in changes.items():
        try:
            models[name] = check(cube, main.changed(**keys), study.sampler).model
        except SstnetError as error:
            refused.append(f"The model {name} was not fitted. {error}")
            notice(refused[-1])
    return models, refused


def _curves_figure(cube: xr.Dataset, style: FigureSettings) -> Figure:
    """Every year at 160W 30N, or at the site nearest to it, as observed and as fitted."""
    place = 0
    if "lat" in cube.coords and "lon" in cube.coords:
        lat, lon = (np.full(cube.sizes["location"], value) for value in _CURVE_SITE)
        away = distance_km(cube["lat"].values, cube["lon"].values, lat, lon)
        place = int(np.nan_to_num(away, nan=np.inf).argmin())
    site = cube.isel(location=place)
    titles = {"observed": "Observed", "curves": "As given to the model"}
    names = [name for name in titles if name in site]
    figure, axes = chart_page(len(names), 17, style)
    for ax, name in zip(axes, names, strict=True):
        colour = PALETTES[style.palette].colour(0)
        values = site[name].transpose("day", "year")
        ax.plot(site["day"], values, color=colour, linewidth=0.4, alpha=0.6)
        ax.margins(x=0)
        date_axis(chart_axes(ax, style), cube["curves"].attrs.get("start"), style)
        ax.set_ylabel(with_units("Value", site[name].attrs.get("units")))
        title = f"{titles[name]}: {site.sizes['year']} years at {site['location'].item()}"
        set_title(ax, shorten(title, 0.85 * page_width(style) / len(names), style), style)
    return figure
