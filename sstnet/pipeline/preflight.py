"""Mistakes that can be refused before the long work begins."""

import json

import numpy as np
import xarray as xr

from sstnet.console import listing
from sstnet.cube.drivers import check_for_download
from sstnet.cube.regions import shapes_of
from sstnet.cube.sites import MAX_SITES, Sites, coarser_step, missing_step, too_many
from sstnet.cube.timeline import shared_timelines, source_name
from sstnet.dates import YEAR_LENGTH
from sstnet.errors import SstnetError, naming
from sstnet.model.variants import variant_of
from sstnet.pipeline import inputs
from sstnet.posterior.edges import check_rule
from sstnet.settings.model import ModelSettings
from sstnet.settings.study import Study
from sstnet.sources.source import product_grid
from sstnet.sources.tables.indices import read_indices


def refuse_impossible(study: Study, *, fitting: bool) -> None:
    """Refuse, before any data is read or downloaded, a model that no data could rescue.

    The windows are tried on a daily year, which has the most room. What depends on the data is
    checked once the cube is built. A cube of local files need not be small enough to fit.
    """

    if study.join:
        return _check_joined(study, fitting)
    check_rule(study.graph, study.model)
    if study.sites.listed_regions and study.source.kind != "cube":
        shapes_of(study.sites.listed_regions)
    if study.cube.remove is not None:
        _check_drivers(study)
    if study.source.kind == "cube":
        return
    model, sites = daily_model(study), inputs.known_sites(study)
    downloaded = study.source.kind in inputs.DOWNLOADED
    if sites is None:
        if study.sites.box is not None and downloaded and study.sites.regions is None:
            raise missing_step()
        return

    def check_size(count: int) -> None:
        variant_of(model).cost(daily_shape(study, count), model, study.sampler, gaps=False)

    if study.sites.named:
        if downloaded or (fitting and study.model.basis_size is not None):
            check_size(len(sites))
    elif downloaded:
        check_size(_count_to_download(study, sites))


def _check_joined(study: Study, fitting: bool) -> None:
    """Check each source, and before any download, that the local ones have the years."""
    parts = study.by_source()
    for each in parts:
        refuse_impossible(each, fitting=fitting)
    local = [each for each in parts if inputs.wanted(each) is None]
    if 0 < len(local) < len(parts):
        for each in local:
            series = inputs.open_series(each)
            with naming(source_name(series)):
                shared_timelines([series], study.cube)


def _check_drivers(study: Study) -> None:
    """With local files, the years are known only from the data; `build_cube` checks them first."""

    if study.source.kind == "cube":
        raise SstnetError(
            "A ready cube is used as it is, so cube.remove cannot act on it. Set cube.remove in "
            'the study that builds the cube, or read the series with source.kind = "files".'
        )
    for table in study.cube.index_tables:
        read_indices(table)
    if study.source.kind in inputs.DOWNLOADED or study.source.is_remote:
        check_for_download(study.cube)


def _count_to_download(study: Study, sites: Sites) -> int:
    """How many of a box's sites are at sea, by the coastline. Too many are refused."""

    grid, has_land = product_grid(study.source)

    def at_sea(sites: Sites) -> int:
        return int((~ashore(sites)).sum()) if has_land else len(sites)

    if (count := at_sea(sites)) > MAX_SITES:
        assert study.sites.box is not None  # without one, a product has too many points
        # A mean needs just one sea cell in its square, so land under its centre says little.
        counter = len if study.sites.method == "mean" else at_sea
        advice = coarser_step(study.sites.box, study.sites, counter, grid.step)
        raise too_many(count, study.sites, advice)
    return count


def without_short_records(study: Study, cube: xr.Dataset) -> xr.Dataset:
    """Drop, with a note, sites that the study did not name and that have too few years to fit.

    How many are too few depends on the model, so the stored cube keeps them.
    """
    if study.source.kind == "cube" or study.sites.named:
        return cube
    curves, variant = cube["curves"], variant_of(study.model)
    model = variant.resolve(study.model, cube["day"].values, study.cube.start)
    needed = variant.years_needed(model)
    short = (curves.notnull().any("day").sum("year") < needed).values
    if not short.any() or (~short).sum() < 2:
        return cube
    note = (
        f"Dropped {short.sum()} of {len(short)} sites, with data in fewer than the {needed} years "
        f"that this model needs: {listing(cube['location'].values[short].tolist())}."
    )
    cube = cube.isel(location=~short)
    cube["curves"] = cube["curves"].assign_attrs(
        notes=json.dumps([*json.loads(curves.attrs["notes"]), note], ensure_ascii=False),
        missing_values=int(cube["curves"].isnull().sum()),
        interpolated_values=int(cube["interpolated"].sum()),
    )
    return cube


def check_style(study: Study, cube: xr.Dataset) -> None:
    """Refuse, before any sampling, maps that cannot be drawn for this cube."""
    if study.figures.model_fields_set:  # the defaults suit any cube, and Matplotlib is slow to load
        from sstnet.plots.figures import check_figures

        check_figures(cube, study.figures)


def daily_model(study: Study) -> ModelSettings:
    """The model, resolved for a year of daily steps."""
    return variant_of(study.model).resolve(
        study.model, np.arange(1, YEAR_LENGTH + 1), study.cube.start
    )


def daily_shape(study: Study, sites: int) -> tuple[int, int, int]:
    """The shape of the cube, if its steps are days."""
    first, last = study.cube.years or (1, 1)
    return last - first + 1, YEAR_LENGTH, sites


def ashore(sites: Sites) -> np.ndarray:
    """Which sites are on land, by the bundled coastline."""
    from sstnet.plots.maps.land import on_land

    return on_land(sites.lat, sites.lon)
