"""What a study reads: from its settings to its series, its cube and a digest of its files."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from sstnet.console import notice
from sstnet.errors import SstnetError
from sstnet.model.variants import variant_of
from sstnet.pipeline.outputs import RESULT_FILES
from sstnet.settings.study import Study
from sstnet.storage import fingerprint

if TYPE_CHECKING:
    import xarray as xr

    from sstnet.sources.download.wanted import Wanted

DOWNLOADED = ("era5", "oisst")


def wanted(study: Study) -> "Wanted | None":
    """The places and dates to download; None if there is no download, or either is open."""
    from sstnet.cube.calendar import date_range
    from sstnet.cube.sites import resolve_sites
    from sstnet.sources.download.wanted import Wanted

    sites = resolve_sites(study.sites) if study.source.kind in DOWNLOADED else None
    if sites is None or study.cube.years is None:
        return None
    first, last = date_range(study.cube)
    return Wanted(
        sites.names,
        sites.lat,
        sites.lon,
        first,
        last,
        method=study.sites.method,
        step=study.sites.step,
        margin_days=study.cube.smooth_days // 2,
        named=study.sites.box is None,
    )


def open_series(study: Study) -> "xr.DataArray":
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
    from sstnet.sources.source import open_source

    return open_source(study.source, wanted(study))


def fetch(study: Study) -> None:
    """Download what the cache lacks, or make sure that the study's own files open."""
    if study.source.kind == "cube":
        read_cube(study)
    else:
        open_series(study).close()


def read_cube(study: Study) -> "xr.Dataset":
    """Build the study's cube in memory, downloading first where its source needs that."""
    from sstnet.cube.build import build_cube
    from sstnet.cube.store import load_cube

    if study.source.kind == "cube":
        defaults = variant_of(study.model).defaults["cube"]
        if study.sites.model_fields_set or study.cube.model_fields_set - defaults.keys():
            notice("Warning: a ready cube is used as it is, so [sites] and [cube] are ignored.")
        return load_cube(str(study.source.path), study.source.variable)
    return build_cube(open_series(study), study.sites, study.cube)


def digest(study: Study, out: Path) -> str:
    """A digest that changes when one of the study's files is added, removed or written to."""
    from sstnet.sources.files.paths import list_files

    paths = [] if study.source.path is None else list_files(study.source.path)
    if study.sites.file is not None and study.source.kind != "cube":
        paths = [*paths, Path(study.sites.file)]
    results = {(out / name).resolve() for names in RESULT_FILES.values() for name in names}
    for path in paths:
        if path.resolve() in results:
            raise SstnetError(
                f"The study reads {path}, which this run would replace. Choose another folder "
                "with --out, or name the data more narrowly."
            )
    files = [_state(file) for path in paths for file in _files_in(path)]
    return fingerprint(files, *_beyond_files(study))


def _beyond_files(study: Study) -> list[Any]:
    """What else changes the cube and is not among its settings. For most studies, nothing."""
    if study.source.kind == "oisst":
        from sstnet.sources.download.oisst.servers import FILL_URL, URL, find_servers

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
