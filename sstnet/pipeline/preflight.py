"""What can be known about a study before the long work: its mistakes and its cost."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from sstnet.cli import recap
from sstnet.dates import YEAR_LENGTH, day_label
from sstnet.errors import SstnetError
from sstnet.pipeline import inputs
from sstnet.settings.model import ModelSettings
from sstnet.settings.study import Study

if TYPE_CHECKING:
    import xarray as xr

    from sstnet.cube.sites import Sites


def refuse_impossible(study: Study, *, fitting: bool) -> None:
    """Refuse, before any data is read or downloaded, a model that no data could rescue.

    The windows are tried on a daily year, which has the most room. What depends on the data is
    checked once the cube is built. A cube of local files need not be small enough to fit.
    """
    from sstnet.cube.sites import resolve_sites
    from sstnet.fitting.cost import estimate
    from sstnet.posterior.edges import check_rule

    check_rule(study.graph, study.model)
    if study.source.kind == "cube":
        return
    model, sites = _daily_model(study), resolve_sites(study.sites)
    size_is_known = fitting and study.sites.box is None and study.model.basis_size is not None
    if sites is not None and (size_is_known or study.source.kind in inputs.DOWNLOADED):
        try:
            estimate(_shape(study, len(sites)), model, study.sampler)
        except SstnetError:
            if study.sites.box is None:
                raise
            # A box will lose its land cells, and may fit then.
            estimate(_shape(study, int((~_on_land(sites)).sum())), model, study.sampler)


def check_style(study: Study, cube: "xr.Dataset") -> None:
    """Refuse, before any sampling, maps that cannot be drawn for this cube."""
    if study.figures.model_fields_set:  # the defaults suit any cube, and Matplotlib is slow to load
        from sstnet.plots.figures import check_figures

        check_figures(cube, study.figures)


def check_study(study: Study, workers: int | None = None) -> Iterator[str]:
    """The lines of `sstnet check`. Nothing is downloaded or written."""
    from sstnet.fitting.chains import check
    from sstnet.sources.source import check_source

    refuse_impossible(study, fitting=True)
    yield f"Study: {study.name}"
    if (wanted := inputs.wanted(study)) is not None:
        model, gaps = _daily_model(study), False
        shape, lines = _expected_cube(study)
        start: str | None = study.cube.start
    else:
        check_source(study.source)
        cube = inputs.read_cube(study)
        check_style(study, cube)
        checked = check(cube, study.model, study.sampler)
        model, shape, gaps = (
            checked.model,
            checked.curves.shape,
            bool(checked.curves.isnull().any()),
        )
        lines = [recap.of_cube(cube), *recap.cube_warnings(cube), *recap.warn(checked.warnings)]
        start = checked.curves.attrs.get("start")
    yield from lines
    windows = [
        f"a changepoint from {day_label(int(first), start)} to {day_label(int(last), start)}"
        for first, last in model.changepoints or ()
    ]
    yield f"{recap.of_model(model)}, {' and '.join(windows) or 'no changepoint'}"
    yield from _cost(study, model, shape, gaps, workers)
    # Last, so that someone who has no credentials yet still sees the rest.
    yield from (f"Data: {line}" for line in check_source(study.source, wanted))
    yield "The study is ready to run."


def _daily_model(study: Study) -> ModelSettings:
    from sstnet.fitting.problem import resolve_model

    return resolve_model(study.model, np.arange(1, YEAR_LENGTH + 1), study.cube.start)


def _shape(study: Study, sites: int) -> tuple[int, int, int]:
    first, last = study.cube.years or (1, 1)
    return last - first + 1, YEAR_LENGTH, sites


def _on_land(sites: "Sites") -> np.ndarray:
    from sstnet.plots.maps.land import on_land

    return on_land(sites.lat, sites.lon)


def _expected_cube(study: Study) -> tuple[tuple[int, ...], list[str]]:
    """The shape that a download will give, judging land by the bundled coastline."""
    from sstnet.cube.sites import listing, resolve_sites

    sites = resolve_sites(study.sites)
    assert sites is not None
    shape = _shape(study, len(sites))
    lines = ["Cube: {} years × {} days × {} sites, once downloaded".format(*shape)]
    if ashore := sites.subset(_on_land(sites)).names:
        fate = "is an error" if study.sites.box is None else "is dropped"
        lines += recap.warn(
            [f"By the coastline, these are on land: {listing(ashore)}. A site without data {fate}."]
        )
    return shape, lines


def _cost(
    study: Study, model: ModelSettings, shape: tuple[int, ...], gaps: bool, workers: int | None
) -> Iterator[str]:
    from sstnet.fitting.cost import estimate
    from sstnet.parallel import Workers

    with Workers(workers) as pool:
        count = pool.count
    chains, bootstrap = study.sampler.chains, study.bootstrap
    cost = estimate(shape, model, study.sampler, gaps)
    rounds = -(-chains // count)
    yield (
        f"Time: roughly {_duration(cost.seconds / chains * rounds)} of sampling, for {chains} "
        f"chains on {count} workers"
    )
    if bootstrap.replicates:
        refits = study.sampler.changed(
            chains=bootstrap.replicates, warmup=bootstrap.warmup, draws=bootstrap.draws
        )
        seconds = estimate(shape, model, refits, gaps).seconds / count
        yield f"Bootstrap: roughly {_duration(seconds)} more"
    yield f"Memory: roughly {cost.bytes / 1e9:.1f} GB a process"


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
