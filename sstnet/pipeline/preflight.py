"""Mistakes that can be refused before the long work begins."""

import numpy as np
import xarray as xr

from sstnet.console import wrapped
from sstnet.cube.drivers.removal import check_for_download
from sstnet.cube.regions.geometry import shapes_of
from sstnet.cube.sites.table import (
    MAX_SITES,
    Sites,
    check_site_count,
    coarser_step,
    missing_step,
    too_many,
)
from sstnet.cube.years.calendar import fold
from sstnet.cube.years.timeline import shared_timelines, source_name
from sstnet.dates import YEAR_LENGTH
from sstnet.errors import SstnetError, naming
from sstnet.fitting.cubes import drop_short_records
from sstnet.model.variants import variant_of
from sstnet.pipeline import inputs
from sstnet.posterior.edges import check_rule
from sstnet.settings.model import ModelSettings
from sstnet.settings.study import Study
from sstnet.sources.download.web_files import fetching_like
from sstnet.sources.source import product_grid, sites_in_header
from sstnet.sources.tables.indices import read_indices


def refuse_impossible(study: Study, *, fitting: bool, fetch: bool = True) -> None:
    """Refuse, before any data is read or downloaded, a model that no data could rescue.

    The windows are tried on a daily year, which has the most room, unless monthly means are asked
    for. What depends on the data is checked once the cube is built. A cube of local files need not
    be small enough to fit. With `fetch`, single files are fetched, to be checked before a long
    download.
    """

    if study.join:
        return _check_joined(study, fitting, fetch)
    check_rule(study.graph, study.model)
    regions = study.sites.regions if isinstance(study.sites.regions, int) else 0
    if study.sites.listed_regions and study.source.kind != "cube":
        regions = len(shapes_of(study.sites.listed_regions)[0])
    if study.cube.remove is not None:
        _check_drivers(study, fetch)
    if study.source.kind == "cube":
        return
    days, sites = expected_days(study), inputs.known_sites(study)
    model, downloaded = expected_model(study, days), study.source.kind in inputs.DOWNLOADED

    def check_size(count: int) -> None:
        variant_of(model).cost(expected_shape(study, days, count), model, study.sampler, gaps=False)

    if sites is None:
        if downloaded and regions > 1:
            check_size(regions)
        elif downloaded and study.sites.box is not None:
            raise missing_step()
        elif not study.sites.model_fields_set and (count := sites_in_header(study.source)):
            # A default basis follows the data's step, which a header does not tell.
            if fitting and (count > MAX_SITES or model.basis_size == study.model.basis_size):
                check_size(count)
            check_site_count(count, "The table has", "Choose some with sites.points.")
    elif study.sites.named:
        if downloaded or (fitting and study.model.basis_size is not None):
            check_size(len(sites))
    elif downloaded:
        check_size(_count_to_download(study, sites))


def _check_joined(study: Study, fitting: bool, fetch: bool) -> None:
    """Check each source and, before any download, the years and sites of those at hand."""
    parts = study.by_source()
    for each in parts:
        refuse_impossible(each, fitting=fitting, fetch=fetch)
    subsets = [each for each in parts if inputs.is_subset(each)]
    unfetched = [each for each in parts if inputs.is_unfetched(each)]
    if subsets or unfetched:
        _check_whole_files(study, [x for x in parts if x not in subsets and x not in unfetched])
    if subsets and unfetched and fetch:
        _check_whole_files(study, [each for each in parts if each not in subsets])


def _check_whole_files(study: Study, parts: list[Study]) -> None:
    sources = [inputs.first_series(each) for each in parts]
    for each, series in zip(parts, sources, strict=True):
        with naming(source_name(series)):
            shared_timelines([series], study.cube)
            inputs.place(each, series)
    if len(sources) > 1:
        shared_timelines(sources, study.cube)


def _check_drivers(study: Study, fetch: bool) -> None:
    """Check `cube.remove` before a download. With local files, `build_cube` checks the years."""

    if study.source.kind == "cube":
        raise SstnetError(
            "A ready cube is used as it is, so cube.remove cannot act on it. Set cube.remove in "
            'the study that builds the cube, or read the series with source.kind = "files".'
        )
    unread = (
        [] if fetch else [x for x, file in inputs.web_tables(study).items() if not file.cached()]
    )
    tables = [table for table in study.cube.index_tables if table not in unread]
    with fetching_like(study.source):
        for table in tables:
            read_indices(table)
        if inputs.is_subset(study):
            check_for_download(study.cube, tables, expected_days(study) - 1)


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


def unnamed_variant(study: Study) -> list[str]:
    """Return a note on the default variant if the study names none, and otherwise nothing.

    It is no warning: results store their warnings, and a caller may have made those errors.
    """
    if "model.variant" in study.given_keys():
        return []
    default = study.model.variant
    note = (
        f"Note: This study names no variant, so it gets {default}, whose changepoint follows the "
        'variance and the start of the year rather than the network. Set model.variant = "seasonal"'
        ' to find when the network changes, or "lagged" to find which site leads which. With '
        f'"{default}", the results stay the same and this note goes.'
    )
    return [wrapped(note)]


def without_short_records(study: Study, cube: xr.Dataset) -> xr.Dataset:
    """Drop the sites that the study did not name and that have too few years for its model."""
    if study.source.kind == "cube" or study.sites.named:
        return cube
    return drop_short_records(cube, study.model)


def check_style(study: Study, cube: xr.Dataset) -> None:
    """Refuse, before any sampling, maps that cannot be drawn for this cube."""
    if study.figures.model_fields_set:  # the defaults suit any cube, and Matplotlib is slow to load
        from sstnet.plots.figures import check_figures

        check_figures(cube, study.figures)


def expected_days(study: Study) -> np.ndarray:
    """The days of the year on which a download's steps fall: all, or the first of each month."""
    if not study.source.monthly:
        return np.arange(1, YEAR_LENGTH + 1)
    months = xr.DataArray(xr.date_range("2001-01-01", periods=12, freq="MS"), dims="time")
    return fold(months, study.cube.start).days


def expected_model(study: Study, days: np.ndarray) -> ModelSettings:
    """The model, resolved for a year with steps on these days."""
    return variant_of(study.model).resolve(study.model, days, study.cube.start)


def expected_shape(study: Study, days: np.ndarray, sites: int) -> tuple[int, int, int]:
    """The shape of the cube, if its steps are on these days."""
    first, last = study.cube.years or (1, 1)
    return last - first + 1, len(days), sites


def ashore(sites: Sites) -> np.ndarray:
    """Which sites are on land, by the bundled coastline."""
    from sstnet.plots.maps.land import on_land

    return on_land(sites.lat, sites.lon)
