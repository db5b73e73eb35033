"""What a study reads: from its settings to its series, its cube and a digest of its files."""

import hashlib
import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sstnet.cube.background import background
from sstnet.cube.build import build_cube
from sstnet.cube.calendar import date_range
from sstnet.cube.census import check_sea_count
from sstnet.cube.footprints import Placement
from sstnet.cube.grids import PlainGrid
from sstnet.cube.placement import on_every_cell, place_sites
from sstnet.cube.sites import Sites, resolve_sites
from sstnet.cube.store import load_cube
from sstnet.errors import SstnetError, each_warning_once, warn
from sstnet.pipeline.outputs import RESULT_FILES
from sstnet.settings.places import Region
from sstnet.settings.study import Study
from sstnet.sources.download.oisst.servers import FILL_URL, URL, find_servers
from sstnet.sources.download.wanted import Wanted
from sstnet.sources.files.paths import list_files
from sstnet.sources.remote.store import RemoteStore
from sstnet.sources.source import open_source, product_grid
from sstnet.storage import fingerprint

DOWNLOADED = ("era5", "oisst")


def known_sites(study: Study) -> Sites | None:
    """The sites, land included, as far as they are known without opening any data."""

    if not (study.sites.every_cell and study.source.kind in DOWNLOADED):
        return resolve_sites(study.sites)
    globe = product_grid(study.source)[0].everywhere
    return on_every_cell(PlainGrid(globe.lat, globe.lon), globe.size, study.sites).sites


def wanted(study: Study) -> Wanted | None:
    """The places and dates to download; None if there is no download, or either is open."""

    if not (study.source.kind in DOWNLOADED or study.source.is_remote):
        return None
    sites = known_sites(study)
    if (sites is None and not study.sites.every_cell) or study.cube.years is None:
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


def expected_sites(study: Study, asked: Wanted) -> Sites:
    """The sites of a download, land included. A remote store may be asked for its grid."""

    return known_sites(study) or _place(study, RemoteStore(study.source, asked).axes()).sites


def _check_sea_count(study: Study, series: xr.DataArray, steps: np.ndarray) -> None:

    check_sea_count(series, _place(study, series), study.sites, steps)


def _place(study: Study, series: xr.DataArray) -> Placement:

    return place_sites(series, resolve_sites(study.sites), study.sites)


def _cells_of_sites(study: Study, series: xr.DataArray) -> list[np.ndarray]:

    footprints = _place(study, series).footprints
    weighted = np.split(footprints.weights.indices, footprints.weights.indptr[1:-1])
    return [np.append(*both) for both in zip(footprints.home, weighted, strict=True)]


@each_warning_once()
def open_series(study: Study) -> xr.DataArray:
    """Open a study's data, after downloading whatever the cache lacks.

    Parameters
    ----------
    study
        From `load_study`. Its source may be of any kind but "cube".

    Returns
    -------
    xarray.DataArray
        A lazy series, (time, lat, lon), (time, y, x) or (time, station); temperatures in degC.
    """

    series = open_source(study.source, wanted(study))
    warn(*json.loads(series.attrs.get("notes", "[]")))
    return series


def fetch(study: Study) -> None:
    """Download what the cache lacks, or make sure that the study's own files open."""
    if study.source.kind == "cube":
        read_cube(study)
    else:
        for each in study.by_source():
            open_series(each).close()


def read_cube(study: Study) -> xr.Dataset:
    """Build the study's cube in memory, downloading first where its source needs that."""

    if study.source.kind == "cube":
        return load_cube(str(study.source.path), study.source.variable)
    own, *joined = study.by_source()
    series = [open_series(each) for each in (own, *joined)]
    join = [(data, each.sites) for data, each in zip(series[1:], joined, strict=True)]
    cube = build_cube(series[0], study.sites, study.cube, join=join)
    if study.source.is_remote and study.figures.background != "none":
        cube.update(_remote_background(study, cube.sizes["year"]))
    return cube


def _remote_background(study: Study, years: int) -> xr.Dataset:
    """Read the field around the sites from a store, which can cost more than their series."""

    def compute(series: xr.DataArray, steps: np.ndarray) -> xr.Dataset:
        placement = _place(study, series)
        if placement.grid is None:
            return xr.Dataset()
        return background(series, placement.grid, placement.sites, steps, years)

    asked = wanted(study)
    assert asked is not None
    key = study.tables("sites") if study.sites.every_cell else [list(asked.lat), list(asked.lon)]
    return RemoteStore(study.source, asked).summary(key, compute)


def digest(study: Study, out: Path) -> str:
    """A digest that changes when one of the study's files is added, removed or written to."""
    if study.join:
        return fingerprint(*(digest(each, out) for each in study.by_source()))

    local = None if study.source.is_remote else study.source.path
    paths = [] if local is None else list_files(local)
    if study.sites.file is not None and study.source.kind != "cube":
        paths = [*paths, Path(study.sites.file)]
    results = {(out / name).resolve() for names in RESULT_FILES.values() for name in names}
    tables = [Path(table.file).expanduser() for table in study.cube.index_tables]
    tables += _polygon_files(study)
    for path in [*paths, *tables]:
        if path.resolve() in results:
            raise SstnetError(
                f"The study reads {path}, which this run would replace. Choose another folder "
                "with --out, or name the data more narrowly."
            )
    files = [_state(file) for path in paths for file in _files_in(path)]
    contents = [hashlib.sha256(path.read_bytes()).hexdigest() for path in tables]
    return fingerprint(files, *_beyond_files(study), *contents)


def _polygon_files(study: Study) -> list[Path]:
    """The study's files of regions, with the other parts of a shapefile."""
    removed = [each for each in study.cube.remove or () if isinstance(each, Region)]
    named = [
        Path(x).expanduser() for each in (*study.sites.listed_regions, *removed) for x in each.files
    ]
    parts = [x.with_suffix(end) for x in named if x.suffix == ".shp" for end in (".dbf", ".prj")]
    return [path for path in (*named, *parts) if path.is_file()]


def _beyond_files(study: Study) -> list[Any]:
    """List what changes the cube and is neither a file nor one of its recorded settings."""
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
