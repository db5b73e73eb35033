"""`sstnet check`: whether a study can run, and what it will cost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from sstnet.cli import recap
from sstnet.console import counted, duration, listing
from sstnet.cube.sites.table import Sites
from sstnet.cube.years.calendar import fold
from sstnet.dates import YEAR_LENGTH
from sstnet.errors import SstnetError
from sstnet.fitting.checks import check, stops
from sstnet.fitting.comparison import check_groups
from sstnet.fitting.unused_keys import unused_in_fit, unused_in_study
from sstnet.model.variants import variant_of
from sstnet.parallel import Workers
from sstnet.pipeline import inputs, maps
from sstnet.pipeline.comparison import comparing_study
from sstnet.pipeline.evaluation import record_members, record_studies
from sstnet.pipeline.preflight import (
    ashore,
    check_style,
    expected_days,
    expected_model,
    expected_shape,
    refuse_impossible,
    unnamed_variant,
    without_short_records,
)
from sstnet.settings.model import ModelSettings
from sstnet.settings.study import Study
from sstnet.sources.download.wanted import Wanted
from sstnet.sources.source import check_source, product_grid

_LONG_SECONDS = 3 * 3600
_COAST_CELLS = 2000  # of a region, which are looked up on the coastline


def check_study(study: Study, workers: int | None = None) -> Iterator[str]:
    """The lines of `sstnet check`. Nothing is downloaded or written."""
    refuse_impossible(study, fitting=True, fetch=False)
    yield f"Study: {study.name}"
    yield from unnamed_variant(study)
    yield from recap.warning_lines(unused_in_study(study))
    parts = study.by_source()
    tables = inputs.web_tables(study).values()
    if any(map(inputs.is_unfetched, parts)) or not all(table.cached() for table in tables):
        yield from _data(study)
        yield "The settings are valid. To check the data too, run `sstnet fetch`, and check again."
        return
    if any(map(inputs.wanted, parts)):
        days, shape, lines = _expected_cube(study)
        model, gaps, whole = expected_model(study, days), False, None
        lines += recap.warning_lines(unused_in_fit(study.model, study.sampler))
        start: str | None = study.cube.start
    else:
        check_source(study.source)
        whole = inputs.read_cube(study)
        cube = without_short_records(study, whole)
        check_style(study, cube)
        checked = check(cube, study.model, study.sampler)
        model, shape = checked.model, checked.labelled.shape
        gaps = bool(checked.labelled.isnull().any())
        lines = [
            recap.of_cube(cube),
            *recap.cube_warnings(cube),
            *recap.warning_lines(checked.warnings),
        ]
        lines += _maps(study, cube)
        start = checked.curves.start
    yield from lines
    yield f"{recap.of_model(model)}, {variant_of(model).wording.plan(model, start)}"
    yield from _cost(study, model, shape, gaps, workers)
    yield from _comparison(study, whole)
    yield from _evaluation(study)
    # Last, so that someone who has no credentials yet still sees the rest.
    yield from _data(study)
    yield "The study is ready to run."


def _data(study: Study) -> Iterator[str]:
    """Say what each source, and each table at an address, takes to download."""
    for table in inputs.web_tables(study).values():
        yield from (f"cube.remove: {line}" for line in table.describe())
    for number, each in enumerate(study.by_source()):
        wanted, label = inputs.wanted(each), f"Join {number}" if number else "Data"
        if wanted is not None and number:
            wanted = replace(wanted, background=False)  # maps show the first source's field
        yield from (f"{label}: {line}" for line in check_source(each.source, wanted))
    for asked in maps.asked_maps(study):
        with asked.at_fault():
            for part in asked.parts:
                lines = check_source(part.source, inputs.wanted(part))
                yield from (f"Map {asked.name}: {line}" for line in lines)


def _evaluation(study: Study) -> Iterator[str]:
    """Count the records of `[evaluate]`, if they are at hand."""
    if study.evaluate.source is None:
        return
    if inputs.is_unfetched(own := record_studies(study)[0]) or inputs.wanted(own):
        yield "Records: `sstnet evaluate` downloads them."
    else:
        groups = [member.group for member in record_members(study)]
        yield f"Records: {len(groups)}, in {counted(len(set(groups)), 'group')}"


def _maps(study: Study, cube: xr.Dataset) -> list[str]:
    """Check the maps whose data are at hand against the cube, and the steps of those to come."""
    asked = maps.asked_maps(study)
    return [
        f"Map {each.name}: {len(fields[0].cells):,} places in {len(fields[0].years)} years"
        for each, fields in zip(
            asked, maps.check_maps(study, cube, asked, download=False), strict=True
        )
        if fields
    ]


def _expected_cube(study: Study) -> tuple[np.ndarray, tuple[int, ...], list[str]]:
    """The days and shape that downloads will give, judging land by the bundled coastline."""
    steps, total, warnings = [], 0, []
    for each in study.by_source():
        land: list[str] = []
        if (wanted := inputs.wanted(each)) is None:
            series = inputs.first_series(each)
            steps.append(fold(series["time"], study.cube.start).days)
            count = len(inputs.place(each, series).sites)
        else:
            steps.append(expected_days(each))
            count, land = (_regions if wanted.regions else _points)(each, wanted)
        total += each.sites.regions if isinstance(each.sites.regions, int) else count
        if land:
            fate = "is an error" if wanted and wanted.named else "is dropped"
            warnings.append(
                f"By the coastline, these are on land: {listing(land)}. A site without data {fate}."
            )
    days = min(steps, key=len)
    years, size, _ = shape = expected_shape(study, days, total)
    unit = "days" if size == YEAR_LENGTH else "time steps"
    line = f"Cube: {years} years × {size} {unit} × {total} sites, once downloaded"
    return days, shape, [line, *recap.warning_lines(warnings)]


def _points(study: Study, wanted: Wanted) -> tuple[int, list[str]]:
    """Return the number of sites that will be kept, and the names of those on land."""
    sites = inputs.expected_sites(study, wanted)
    land = ashore(sites)
    count = len(sites) if study.sites.named or land.all() else int((~land).sum())
    return count, list(sites.subset(land).names)


def _regions(study: Study, wanted: Wanted) -> tuple[int, list[str]]:
    """Return the number of regions, and the names of those that lie wholly on land."""
    placed = inputs.place(study, inputs.download_axes(study, wanted))
    has_land = study.source.kind not in inputs.DOWNLOADED or product_grid(study.source)[1]
    land = []
    if placed.grid is not None and has_land:
        for site, name in enumerate(placed.sites.names):
            cells = placed.footprints.weights[[site]].indices
            sample = cells[:: len(cells) // _COAST_CELLS + 1]
            if ashore(Sites.at(*placed.grid.position(sample))).all():
                land.append(name)
    return len(placed.sites), land


def _comparison(study: Study, cube: xr.Dataset | None) -> list[str]:
    """Check `[compare]`. A fault there is only a warning, since a run does not read it."""
    if study.compare.years is None:
        return []
    try:
        compared = comparing_study(study)
        if cube is not None:
            cube = without_short_records(compared, cube)
            check_groups(cube, study.compare, compared.model, compared.sampler)
    except SstnetError as refusal:
        return recap.warning_lines([f"`sstnet compare` would refuse this study. {refusal}"])
    sizes = (f"{name} ({len(years)} years)" for name, years in study.compare.years.items())
    return [f"Compare: {' against '.join(sizes)}"]


def _cost(
    study: Study, model: ModelSettings, shape: tuple[int, ...], gaps: bool, workers: int | None
) -> Iterator[str]:
    with Workers(workers) as pool:
        count = pool.count
    chains, bootstrap = study.sampler.chains, study.bootstrap
    cost = variant_of(model).cost(shape, model, study.sampler, gaps)
    sampler, seconds = study.sampler, cost.seconds / chains * -(-chains // count)
    early = (sampler.warmup + stops(sampler, shape[2], variant_of(model).least_site_draws)[0]) / (
        sampler.warmup + sampler.draws
    )
    time = f"{duration(early * seconds)} to {duration(seconds)}" if early < 1 else duration(seconds)
    work = f"{counted(chains, 'chain')} on {counted(count, 'worker')}"
    yield f"Time: roughly {time} of sampling, for {work}"
    if seconds > _LONG_SECONDS:
        advice = "Fewer sites, such as sites.regions = 20, or more workers would shorten it."
        yield from recap.warning_lines([f"This fit may take {duration(seconds)}. {advice}"])
    if bootstrap.replicates:
        refits = study.sampler.changed(
            chains=bootstrap.replicates, warmup=bootstrap.warmup, draws=bootstrap.draws
        )
        seconds = variant_of(model).cost(shape, model, refits, gaps).seconds / count
        yield f"Bootstrap: roughly {duration(seconds)} more"
    yield f"Memory: roughly {cost.bytes / 1e9:.1f} GB a process"
