"""`sstnet check`: whether a study can run, and what it will cost."""

from collections.abc import Iterator

import xarray as xr

from sstnet.cli import recap
from sstnet.console import counted, duration, listing
from sstnet.cube.sites import Sites
from sstnet.errors import SstnetError
from sstnet.fitting.checks import check, stops
from sstnet.fitting.comparison import check_groups
from sstnet.fitting.unused_keys import unused_in_fit, unused_in_study
from sstnet.model.variants import variant_of
from sstnet.parallel import Workers
from sstnet.pipeline import inputs
from sstnet.pipeline.comparison import comparing_study
from sstnet.pipeline.preflight import (
    ashore,
    check_style,
    daily_model,
    daily_shape,
    refuse_impossible,
    without_short_records,
)
from sstnet.settings.model import ModelSettings
from sstnet.settings.study import Study
from sstnet.sources.source import check_source


def check_study(study: Study, workers: int | None = None) -> Iterator[str]:
    """The lines of `sstnet check`. Nothing is downloaded or written."""
    refuse_impossible(study, fitting=True)
    yield f"Study: {study.name}"
    yield from recap.warning_lines(unused_in_study(study))
    if (wanted := inputs.wanted(study)) is not None:
        model, gaps, whole = daily_model(study), False, None
        shape, lines = _expected_cube(study, inputs.expected_sites(study, wanted))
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
        start = checked.curves.start
    yield from lines
    yield f"{recap.of_model(model)}, {variant_of(model).wording.plan(model, start)}"
    yield from _cost(study, model, shape, gaps, workers)
    yield from _comparison(study, whole)
    # Last, so that someone who has no credentials yet still sees the rest.
    yield from (f"Data: {line}" for line in check_source(study.source, wanted))
    yield "The study is ready to run."


def _expected_cube(study: Study, sites: Sites) -> tuple[tuple[int, ...], list[str]]:
    """The shape that a download will give, judging land by the bundled coastline."""
    land = ashore(sites)
    count = len(sites) if study.sites.named or land.all() else int((~land).sum())
    shape = daily_shape(study, count)
    lines = ["Cube: {} years × {} days × {} sites, once downloaded".format(*shape)]
    if names := sites.subset(land).names:
        fate = "is an error" if study.sites.named else "is dropped"
        lines += recap.warning_lines(
            [f"By the coastline, these are on land: {listing(names)}. A site without data {fate}."]
        )
    return shape, lines


def _comparison(study: Study, cube: xr.Dataset | None) -> list[str]:
    """What `sstnet compare` would refuse is only a warning, since a run does not read it."""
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
    early = (sampler.warmup + stops(sampler, shape[2])[0]) / (sampler.warmup + sampler.draws)
    time = f"{duration(early * seconds)} to {duration(seconds)}" if early < 1 else duration(seconds)
    work = f"{counted(chains, 'chain')} on {counted(count, 'worker')}"
    yield f"Time: roughly {time} of sampling, for {work}"
    if bootstrap.replicates:
        refits = study.sampler.changed(
            chains=bootstrap.replicates, warmup=bootstrap.warmup, draws=bootstrap.draws
        )
        seconds = variant_of(model).cost(shape, model, refits, gaps).seconds / count
        yield f"Bootstrap: roughly {duration(seconds)} more"
    yield f"Memory: roughly {cost.bytes / 1e9:.1f} GB a process"
