"""The stages of a study in order, each skipped when it is up to date."""

import json
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal, get_args

import xarray as xr

from sstnet.console import notice
from sstnet.cube.build import READER_REVISION
from sstnet.cube.regions.export import write_regions
from sstnet.cube.store import load_cube, same_cube, save_cube
from sstnet.errors import SstnetError, reporting, warn
from sstnet.fitting import chains
from sstnet.fitting.bootstrap import bootstrap
from sstnet.fitting.checks import check
from sstnet.fitting.selection import Selection, select
from sstnet.fitting.unused_keys import unused_in_analysis, unused_in_study
from sstnet.model.variants import variant_of
from sstnet.parallel import Workers, using
from sstnet.pipeline import inputs, maps, preflight, site_table
from sstnet.pipeline.outputs import FOUND_REGIONS, ResultsFolder, open_outputs, write_json
from sstnet.posterior.export import write_exports, write_sites
from sstnet.posterior.result import Fit, load_fit
from sstnet.settings.study import Study, load_study
from sstnet.storage import fingerprint, stamp, write_text

Stage = Literal["fetch", "cube", "fit", "plot"]
Folder = str | os.PathLike[str] | None
_SAMPLING_SECTIONS = ("model", "sampler")
_POSTERIOR_SECTIONS = (*_SAMPLING_SECTIONS, "graph", "bootstrap")


@dataclass(frozen=True)
class Result:
    """The result of `run` in `folder`. `cube` and `fit` are None if it stopped before them.

    `written` names the outputs that were not up to date, among "cube", "posterior", "tables"
    and "figures". sites.csv and the maps of fields are kept up to date too, and have no name here.
    """

    folder: Path
    cube: xr.Dataset | None = None
    fit: Fit | None = None
    written: tuple[str, ...] = ()


@reporting()
def run(
    study: Study | str | os.PathLike[str],
    out: Folder = None,
    *,
    until: Stage = "plot",
    workers: Workers | int | None = None,
) -> Result:
    """Run a study's stages, as `sstnet run` does.

    Parameters
    ----------
    study
        A study, its TOML file or a built-in name.
    out
        The folder of results; by default results/<name>.
    until
        The last stage: "fetch", "cube", "fit" or "plot".
    workers
        Open workers, or a number of local processes; by default one for each core.

    Returns
    -------
    Result
        The `folder`, the `cube`, the `fit`, and the stages that were `written`.

    Examples
    --------
    >>> import sstnet
    >>> study = sstnet.load_study("north-pacific", ["cube.years=[2008, 2017]"])
    >>> sstnet.run(study, "results/decade", until="cube").cube["curves"].shape
    (10, 365, 16)
    """
    if until not in get_args(Stage):
        raise SstnetError(f"until cannot be {until!r}. Choose from {', '.join(get_args(Stage))}.")
    study = study if isinstance(study, Study) else load_study(study)
    folder = results_folder(study, out)
    if until == "fetch":
        preflight.refuse_impossible(study, fitting=False)
        inputs.fetch(study)
        for each in maps.asked_maps(study):
            with each.at_fault():
                for part in each.parts:
                    inputs.fetch(part)
        return Result(folder)
    fit, fitting = None, until != "cube"
    preflight.refuse_impossible(study, fitting=fitting)
    with open_results(study, folder) as outputs, using(workers) as pool:
        if fitting and not outputs.has("posterior"):
            # The workers can start while the cube is built.
            pool.prepare(variant_of(study.model).load_kernels, study.sampler.engine)
        if fitting:
            _remark_on_settings(study)
        cube = update_cube(study, outputs, fitting=fitting)
        if until == "plot":
            preflight.check_style(study, cube)
            if not outputs.is_current("posterior", study.tables(*_SAMPLING_SECTIONS)):
                maps.check_maps(study, cube, maps.asked_maps(study))
        if fitting:
            fit = _update_fit(study, outputs, cube, pool)
        if fit is not None and until == "plot":
            _update_figures(study, outputs, cube, fit, pool)
    written = tuple(name for name in outputs.written if name not in ("sites", "maps"))
    return Result(folder, cube, fit, written)


def _remark_on_settings(study: Study) -> None:
    """Say if the study leaves its variant to the default, and warn of keys that have no effect."""
    for note in preflight.unnamed_variant(study):
        notice(note)
    warn(*unused_in_study(study))


def study_cube(study: Study, out: Folder = None) -> xr.Dataset:
    """The study's cube, built in `out` unless it is up to date there."""
    cube = run(study, out, until="cube").cube
    assert cube is not None
    return cube


def run_selection(
    study: Study, out: Folder = None, *, workers: Workers | int | None = None
) -> Selection:
    """Compare the models of `[select]`, and write selection.csv and its figure."""
    from sstnet.plots.figures import write_selection

    preflight.refuse_impossible(study, fitting=True)
    _remark_on_settings(study)
    with open_results(study, results_folder(study, out)) as outputs:
        cube = update_cube(study, outputs, fitting=True)
        selection = select(
            cube,
            study.model,
            study.sampler,
            study.select,
            workers=workers,
            checkpoints=outputs.checkpoints,
        )

        def write(folder: Path) -> None:
            table = selection.table.assign(best=selection.table["best"].astype(str).str.lower())
            write_text(folder / "selection.csv", table.to_csv(index=False))
            write_selection(selection.table, folder / "figures", study.figures)

        settings = study.tables(*_SAMPLING_SECTIONS, "select", "figures")
        revision = variant_of(study.model).corrections
        outputs.note_correction("selection", settings, revision)
        outputs.update("selection", settings, write, revision=revision)
    return selection


def results_folder(study: Study, out: Folder = None) -> Path:
    """Where a study's outputs go."""
    return Path("results", study.name) if out is None else Path(out).expanduser()


def open_results(study: Study, folder: Path) -> AbstractContextManager[ResultsFolder]:
    """Hold a study's folder of results."""
    return open_outputs(folder, study.sampler.seed, site_table.taken(study, folder))


def cube_settings(study: Study) -> dict[str, Any]:
    """The keys that decide a cube."""
    own, *joined = ({"source": x.source.data_keys()} | x.tables("sites") for x in study.by_source())
    return own | study.tables("cube") | {"join": joined or None}


def update_cube(study: Study, outputs: ResultsFolder, *, fitting: bool = False) -> xr.Dataset:
    """The study's cube; if `fitting`, without the sites that the model cannot use."""

    settings, digest = cube_settings(study), inputs.digest(study, outputs.folder)

    @cache
    def read() -> xr.Dataset:
        notice("Cube: reading the data")
        return inputs.read_cube(study)

    def write(folder: Path) -> None:
        cube = read()
        # A cube that cannot be fitted may be looked at, but may not cost an earlier fit. A
        # run that goes on to fit makes this check then, before anything is replaced.
        if not fitting and outputs.has("posterior"):
            check(preflight.without_short_records(study, cube), study.model, study.sampler)
        save_cube(cube, folder / "cube.nc", settings, study.sampler.seed)
        if "halves_agreement" in cube.coords:
            write_regions(cube, folder / FOUND_REGIONS)

    revision = READER_REVISION
    if outputs.is_current("cube", settings, digest) and outputs.revision("cube") < revision:
        revision = _review_cube(study, outputs, read, revision)
    if not outputs.update("cube", settings, write, digest, revision):
        notice("Cube: up to date")
    cube = load_cube(outputs.path("cube", "cube.nc"))
    cube = preflight.without_short_records(study, cube) if fitting else cube
    warn(*json.loads(cube["curves"].attrs.get("notes", "[]")))
    return cube


def _review_cube(
    study: Study, outputs: ResultsFolder, read: Callable[[], xr.Dataset], revision: int
) -> int:
    """Read the data again, and keep a cube of an earlier revision if it is the same.

    Returns the revision that the stored cube must have in order to count as up to date.
    """

    notice("Cube: stored by an earlier sstnet, so it is checked against the data once")
    try:
        fresh = read()
    except SstnetError as error:
        if study.source.kind not in inputs.DOWNLOADED:
            raise
        # The cache may be gone and the server out of reach, which must not lock a result away.
        warn(f"The stored cube is used unchecked. {error}")
        return outputs.revision("cube")
    stored = load_cube(outputs.folder / "cube.nc")
    if not same_cube(stored, fresh):
        notice(
            "Cube: rebuilding, because sstnet now reads other values or labels from these data. "
            "What was made from the stored cube is out of date."
        )
        return revision
    outputs.confirm("cube", revision)
    return revision


def _update_fit(study: Study, outputs: ResultsFolder, cube: xr.Dataset, workers: Workers) -> Fit:

    def write_posterior(folder: Path) -> None:
        _posterior(study, outputs, cube, workers).save(folder / "posterior.nc")

    settings, revision = study.tables(*_POSTERIOR_SECTIONS), variant_of(study.model).corrections
    if not outputs.update("posterior", settings, write_posterior, revision=revision):
        notice("Fit: up to date")
    fit = load_fit(outputs.path("posterior", "posterior.nc"))
    fit = fit.with_warnings(unused_in_analysis(study))
    warn(*fit.warnings)

    def write_tables(folder: Path) -> None:
        write_exports(fit, folder, study.figures)
        write_json(folder / "summary.json", _summary(study, fit))

    chosen = study.figures.model_dump(include={"response_source", "response_month"})
    event = {"event": chosen if "events" in fit.contents else None}
    outputs.update("tables", _heading(study) | event, write_tables)
    name = site_table.free_name(outputs.spared)
    if name is not None:
        outputs.update("sites", {"file": name}, lambda folder: write_sites(fit, folder / name))
    if "sites" in outputs.written or name is None:
        site_table.explain(name)
    return fit


def _posterior(study: Study, outputs: ResultsFolder, cube: xr.Dataset, workers: Workers) -> Fit:
    """Sample, unless the stored draws still serve; then apply [graph] and [bootstrap]."""

    options: dict[str, Any] = {"workers": workers, "checkpoints": outputs.checkpoints}
    settings, revision = study.tables(*_SAMPLING_SECTIONS), variant_of(study.model).corrections
    corrected = outputs.note_correction("posterior", settings, revision)
    if outputs.is_current("posterior", settings) and not corrected:
        notice("Fit: the draws are up to date")
        fit = load_fit(outputs.folder / "posterior.nc")
    else:
        fit = chains.fit(_with_record_end(study, cube), study.model, study.sampler, **options)
    fit = fit.with_graph(study.graph)
    return bootstrap(fit, study.bootstrap, replicates=study.bootstrap.replicates, **options)


def _with_record_end(study: Study, cube: xr.Dataset) -> xr.Dataset:
    """Read the data again for a forecast, if an earlier release kept only the cube's years."""
    earlier = "observed" in cube and "site_source" not in cube.coords
    if earlier and variant_of(study.model).forecasts and study.source.kind in ("files", "sample"):
        return preflight.without_short_records(study, inputs.read_cube(study))
    return cube


def _heading(study: Study) -> dict[str, Any]:
    """The study's own words in its summary and report, which are rewritten when these change."""
    return {"name": study.name, "warnings": unused_in_analysis(study) or None}


def _summary(study: Study, fit: Fit) -> dict[str, Any]:
    resolved = study.changed(model=fit.model, sampler=fit.sampler)
    settings = cube_settings(study) | resolved.tables(*_POSTERIOR_SECTIONS)
    mark = stamp("summary", settings, study.sampler.seed) | {"settings": settings}
    return {"name": study.name} | fit.summary() | mark


def _update_figures(
    study: Study, outputs: ResultsFolder, cube: xr.Dataset, fit: Fit, workers: Workers
) -> None:
    paths = maps.update_maps(study, outputs, cube, fit)

    def write(folder: Path) -> None:
        notice("Figures: drawing")
        from sstnet.plots.events.maps import at_leads
        from sstnet.plots.figures import write_figures
        from sstnet.plots.report.page import write_report

        page, drawn = (folder / "report.html").absolute(), {}
        for path in paths:
            with xr.open_dataset(path, engine="netcdf4") as found:
                drawn[path.stem] = at_leads(found, study.figures).load()
        beside = [
            x for stage in ("tables", "sites", "maps", "posterior") for x in outputs.files(stage)
        ]
        about: dict[str, Any] = {"maps": drawn, "study": study, "files": [*beside, "figures/"]}
        report = partial(write_report, fit, page, study.name, cube, study.figures, **about)
        figures = partial(write_figures, fit, folder / "figures", study.figures, cube, maps=drawn)
        if workers.local and workers.count > 1:  # a worker writes the report meanwhile
            with ThreadPoolExecutor(1) as thread:
                writing = thread.submit(workers.call, report)
                figures()
                writing.result()
        else:
            figures()
            report()

    digest = fingerprint(outputs.files("maps")) if paths else ""
    if not outputs.update("figures", _heading(study) | study.tables("figures"), write, digest):
        notice("Figures: up to date")
