"""What a study reads: from its settings to its series, its cube and a digest of its files."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sstnet.cube.build import build_cube
from sstnet.cube.regions.geometry import shapes_of
from sstnet.cube.sites.census import check_sea_count
from sstnet.cube.sites.footprints import Placement
from sstnet.cube.sites.grids import PlainGrid
from sstnet.cube.sites.placement import on_every_cell, place_sites
from sstnet.cube.sites.table import Sites, resolve_sites
from sstnet.cube.store import load_cube
from sstnet.cube.values.background import background
from sstnet.cube.years.calendar import date_range
from sstnet.errors import SstnetError, reporting, warn
from sstnet.pipeline.outputs import RESULT_FILES
from sstnet.settings.cube import IndexTable
from sstnet.settings.files import is_web_address
from sstnet.settings.places import Region
from sstnet.settings.study import Study
from sstnet.sources.download.oisst.servers import FILL_URL, URL, find_servers
from sstnet.sources.download.series import empty_globe
from sstnet.sources.download.transfer import checksum
from sstnet.sources.download.wanted import Wanted
from sstnet.sources.download.web_files import WebFile, fetching_like, local_file
from sstnet.sources.files.paths import list_files
from sstnet.sources.remote.recognition import is_store, web_file
from sstnet.sources.remote.store import RemoteStore
from sstnet.sources.source import check_source, open_source, product_grid
from sstnet.storage import fingerprint

DOWNLOADED = ("era5", "oisst")


def known_sites(study: Study) -> Sites | None:
    """The sites, land included, as far as they are known without opening any data."""

    if not (study.sites.every_cell and study.source.kind in DOWNLOADED):
        return resolve_sites(study.sites)
    globe = product_grid(study.source)[0].everywhere
    return on_every_cell(PlainGrid(globe.lat, globe.lon), globe.size, study.sites).sites


def is_subset(study: Study) -> bool:
    """Whether only the study's cells and dates are downloaded, and not a whole file."""
    return study.source.kind in DOWNLOADED or is_store(study.source)


def is_unfetched(study: Study) -> bool:
    """Whether the study's source is a file at an address, and is not in the cache."""
    file = web_file(study.source)
    return file is not None and file.cached() is None


def web_tables(study: Study) -> dict[IndexTable, WebFile]:
    """The tables of `cube.remove` that are given by an address."""
    with fetching_like(study.source):
        tables = [table for table in study.cube.index_tables if is_web_address(table.file)]
        return {table: WebFile(table.file, table.sha256) for table in tables}


def wanted(study: Study) -> Wanted | None:
    """The places and dates to download; None if there is no such choice, or either is open."""

    if not is_subset(study) or study.cube.years is None:
        return None
    if study.sites.regions:
        return _wanted_regions(study)
    sites = known_sites(study)
    if sites is None and not study.sites.every_cell:
        return None
    first, last = date_range(study.cube)
    return Wanted(
        sites.names if sites else (),
        sites.lat if sites else (),
        sites.lon if sites else (),
        first,
        last,
        method=study.sites.method,
        step=study.sites.degrees or None,
        margin_days=study.cube.smooth_days // 2,
        named=study.sites.named,
        locate=partial(_cells_of_sites, study),
        background=study.figures.background != "none",
        vet=partial(_check_sea_count, study),
    )


def _wanted_regions(study: Study) -> Wanted:
    """Regions to find need every cell of `sites.box`, which is wanted as one region."""
    names, named = ["sites.box"], True
    if study.sites.listed_regions:
        shapes = shapes_of(study.sites.listed_regions)[0]
        names = [x.name for x in shapes for pole in (x.outline, x.minus) if pole is not None]
        named = not any(x.spare for x in shapes)
    elif study.sites.box is None and study.source.kind in DOWNLOADED:
        raise SstnetError(
            f"sites.regions = {study.sites.regions} would download the whole globe. Give "
            "sites.box, such as { south = -30, north = 30, west = 120, east = -70 }."
        )
    return Wanted(
        names,
        (),
        (),
        *date_range(study.cube),
        method="mean",
        margin_days=study.cube.smooth_days // 2,
        named=named,
        locate=partial(_cells_of_regions, study),
        background=study.figures.background != "none",
        regions=True,
    )


def expected_sites(study: Study, asked: Wanted) -> Sites:
    """The sites of a download, land included. A remote store may be asked for its grid."""

    return known_sites(study) or place(study, download_axes(study, asked)).sites


def download_axes(study: Study, asked: Wanted) -> xr.DataArray:
    """Return a series with the positions of a product or a remote store, and no values."""
    if study.source.kind in DOWNLOADED:
        return empty_globe(product_grid(study.source)[0])
    return RemoteStore(study.source, asked).axes()


def _check_sea_count(study: Study, series: xr.DataArray, steps: np.ndarray) -> None:

    check_sea_count(series, place(study, series), study.sites, steps)


def place(study: Study, series: xr.DataArray) -> Placement:
    """Find the study's sites on a series, from its coordinates alone."""
    return place_sites(series, resolve_sites(study.sites), study.sites)


def _cells_of_sites(study: Study, series: xr.DataArray) -> list[np.ndarray]:

    footprints = place(study, series).footprints
    weighted = np.split(footprints.weights.indices, footprints.weights.indptr[1:-1])
    return [np.append(*both) for both in zip(footprints.home, weighted, strict=True)]


def _cells_of_regions(study: Study, series: xr.DataArray) -> list[np.ndarray]:
    """Return the cells of each region, and of each pole of a dipole."""
    weights = place(study, series).footprints.weights
    rows = (weights[[site]] for site in range(weights.shape[0]))
    poles = (row.indices[side] for row in rows for side in (row.data >= 0, row.data < 0))
    return [cells for cells in poles if cells.size]


@reporting()
def open_series(study: Study) -> Any:
    """Open a study's data, after downloading whatever the cache lacks.

    Parameters
    ----------
    study
        From `load_study`. Its source may be of any kind but "cube".

    Returns
    -------
    xarray.DataArray
        A lazy series, (time, lat, lon), (time, y, x) or (time, station); temperatures in degC.
        With `source.members`, it is a dict of them by label.
    """

    series = open_source(study.source, wanted(study))
    if not isinstance(series, dict):
        warn(*json.loads(series.attrs.get("notes", "[]")))
    return series


def first_series(study: Study) -> xr.DataArray:
    """Open a study's data, or its first member, to see its steps and its grid."""
    series = open_series(study)
    return next(iter(series.values())) if isinstance(series, dict) else series


def fetch(study: Study) -> None:
    """Download what the cache lacks, or make sure that the study's own files open."""
    for table in web_tables(study).values():
        table.fetch()
    if study.source.kind == "cube":
        read_cube(study)
    else:
        _open_sources(study)


def _open_sources(study: Study) -> list[Any]:
    """Open every source, after raising what would stop a joined download before any begins."""
    parts = study.by_source()
    for each in filter(is_subset, parts[1:]):
        check_source(each.source, wanted(each))
    return [open_series(each) for each in parts]


def read_cube(study: Study) -> xr.Dataset:
    """Build the study's cube in memory, downloading first where its source needs that."""

    if study.source.kind == "cube":
        with fetching_like(study.source):
            path = local_file(str(study.source.path), study.source.sha256)
        return load_cube(path, study.source.variable)
    series = _open_sources(study)
    join = [(data, each.sites) for data, each in zip(series[1:], study.join, strict=True)]
    with fetching_like(study.source):
        cube = build_cube(series[0], study.sites, study.cube, join=join)
    if is_store(study.source) and study.figures.background != "none":
        cube.update(_remote_background(study, cube.sizes["year"]))
    return cube


def _remote_background(study: Study, years: int) -> xr.Dataset:
    """Read the field around the sites from a store, which can cost more than their series."""

    def compute(series: xr.DataArray, steps: np.ndarray) -> xr.Dataset:
        placement = place(study, series)
        if placement.grid is None:
            return xr.Dataset()
        return background(series, placement.grid, placement.sites, steps, years)

    asked = wanted(study)
    assert asked is not None
    key = [list(asked.lat), list(asked.lon)] if len(asked.lat) else study.tables("sites")
    return RemoteStore(study.source, asked).summary(key, compute)


def digest(study: Study, out: Path) -> str:
    """A digest that changes when one of the study's files is added, removed or written to.

    A file at an address counts by its contents, so it is fetched unless its checksum is given.
    """
    if study.join:
        return fingerprint(*(digest(each, out) for each in study.by_source()))

    source = study.source
    local = None if source.is_remote or web_file(source) else source.path
    paths = [] if local is None else list_files(local)
    if local is not None:
        local_file(local, source.sha256)
    if study.sites.file is not None and study.source.kind != "cube":
        paths = [*paths, Path(study.sites.file)]
    results = {(out / name).resolve() for names in RESULT_FILES.values() for name in names}
    with fetching_like(source):
        tables = [local_file(table.file, table.sha256) for table in study.cube.index_tables]
    tables += _polygon_files(study)
    for path in [*paths, *tables]:
        if path.resolve() in results:
            raise SstnetError(
                f"The study reads {path}, which this run would replace. Choose another folder "
                "with --out, or name the data more narrowly."
            )
    files = [_state(file) for path in paths for file in _files_in(path)]
    return fingerprint(files, *_beyond_files(study), *map(checksum, tables))


def _polygon_files(study: Study) -> list[Path]:
    """The study's files of regions, with the other parts of a shapefile."""
    removed = [each for each in study.cube.remove or () if isinstance(each, Region)]
    named = [
        Path(x).expanduser() for each in (*study.sites.listed_regions, *removed) for x in each.files
    ]
    ends = (".dbf", ".prj", ".cpg", ".DBF", ".PRJ", ".CPG")
    parts = [x.with_suffix(end) for x in named if x.suffix.lower() == ".shp" for end in ends]
    return [path for path in (*named, *parts) if path.is_file()]


def _beyond_files(study: Study) -> list[Any]:
    """List what changes the cube and is neither a local file nor a recorded setting."""
    if (file := web_file(study.source)) is not None:
        return [file.sha256 or checksum(file.fetch())]
    if study.source.is_remote:
        return [study.source.store_hour, study.figures.background != "none"]
    if study.source.kind == "oisst":
        # Another server may have the days that the last one lacked.
        urls = [server and server.url for server in find_servers(study.source)]
        return [] if urls == [URL, FILL_URL] else urls
    return []


def _files_in(path: Path) -> list[Path]:
    """The file itself, or all those of a Zarr store."""
    return sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]


def _state(file: Path) -> list[Any]:
    # The change time tells apart files of one size that were copied with their dates.
    status = file.stat()
    return [str(file.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns]
