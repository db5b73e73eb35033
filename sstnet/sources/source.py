"""Opening and checking the source that a study names."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from sstnet.console import counted
from sstnet.errors import SstnetError
from sstnet.settings.files import FileSettings
from sstnet.settings.source import SourceSettings
from sstnet.sources.download.base import Download
from sstnet.sources.download.blocks import Grid
from sstnet.sources.download.era5.authors import AuthorsDownload, NotServedError
from sstnet.sources.download.era5.credentials import NoTokenError, find_credentials
from sstnet.sources.download.era5.product import Era5Download, MonthlyDownload, era5_product
from sstnet.sources.download.oisst.product import GRID, OisstDownload
from sstnet.sources.download.wanted import Wanted
from sstnet.sources.download.web_files import fetching_like
from sstnet.sources.files.formats import file_format
from sstnet.sources.files.opening import open_files
from sstnet.sources.files.paths import list_files
from sstnet.sources.members import Member, file_members
from sstnet.sources.memory import as_series
from sstnet.sources.remote.recognition import is_store, web_file
from sstnet.sources.remote.store import RemoteStore
from sstnet.sources.sample import open_sample
from sstnet.sources.tables.layouts import fewest_sites


def open_source(source: SourceSettings, wanted: Wanted | None = None) -> Any:
    """Open a study's data, after downloading whatever the cache lacks.

    Parameters
    ----------
    source
        The `[source]` settings, of any kind but "cube".
    wanted
        The sites and dates. Only "era5", "oisst" and a store's address need them.

    Returns
    -------
    xarray.DataArray
        A lazy series: (time, lat, lon), (time, y, x) or (time, station). With `members`, a dict.
    """
    if source.members is not None and is_store(source):
        raise SstnetError(
            "source.members applies to files, and not to a remote store. Choose one member with "
            "source.select, or download the store."
        )
    if source.kind == "sample":
        return open_sample()
    if source.kind == "files" and not is_store(source):
        if (file := web_file(source)) is not None:
            file.fetch()
        with fetching_like(source):
            return open_files(**source.file_keys())
    if source.kind == "cube":
        raise SstnetError('source.kind = "cube" is a ready cube, not a series. Use load_cube.')
    return _download(source, wanted).open()


def source_members(
    source: SourceSettings, wanted: Wanted | None = None, group: str | None = None
) -> list[Member]:
    """List the members of a source, which are read only when opened. It may be one record."""
    if source.kind != "files" or is_store(source):
        name = Path(source.path or source.kind).stem
        return [Member(name, name, partial(as_series, open_source(source, wanted)))]
    with fetching_like(source):
        return file_members(str(source.path), FileSettings(**source.file_keys()), group)


def check_source(source: SourceSettings, wanted: Wanted | None = None) -> list[str]:
    """Say what opening the source would take, and raise what would stop it.

    For a download, the lines give the route, the number of requests, their size and what is
    cached, and the credentials must be there and well formed. No server is contacted, except for
    the size of a file, and a remote store for its metadata, its coordinates and, where sites may
    be too many, its land.
    """
    if source.kind == "sample":
        return ["The bundled sample: nothing to download."]
    if (file := web_file(source)) is not None:
        return file.describe()
    if source.kind in ("files", "cube") and not source.is_remote:
        count = len(list_files(source.file_keys()["path"]))
        return [f"{counted(count, 'file')} at {source.path}: nothing to download."]
    return _download(source, wanted).describe()


def sites_in_header(source: SourceSettings) -> int:
    """Return the fewest sites that a source can have if it is one wide table, and otherwise 0."""
    path = Path(source.path or "").expanduser()
    with suppress(SstnetError, OSError):  # reading it reports these, with the file's name
        if source.kind == "files" and not source.variable and path.is_file():
            return fewest_sites(path) if file_format(path) == "CSV" else 0
    return 0


def product_grid(source: SourceSettings) -> tuple[Grid, bool]:
    """The grid of ERA5 or OISST, and whether the variable lacks values on land."""
    if source.kind == "oisst":
        return GRID, True

    product = era5_product(source)
    return product.grid, product.fixed_land


def _download(source: SourceSettings, wanted: Wanted | None) -> Download | RemoteStore:
    if wanted is None or wanted.first is None or wanted.last is None:
        what = "A store in source.path" if source.is_remote else f'source.kind = "{source.kind}"'
        raise SstnetError(
            f"{what} downloads only what the study needs, so the study must give its [sites] and "
            "cube.years, such as years = [1991, 2020]."
        )
    if source.is_remote:
        return RemoteStore(source, wanted)
    if source.kind == "era5":
        return _era5(source, wanted)

    return OisstDownload(source, wanted)


def _era5(source: SourceSettings, wanted: Wanted) -> Download:
    """The Climate Data Store, or without a token the authors' files if they hold the study."""

    if source.monthly:
        return MonthlyDownload(source, wanted)
    if source.route == "authors":
        return AuthorsDownload(source, wanted)
    download = Era5Download(source, wanted)
    if source.route == "auto" and not download.is_cached():
        try:
            find_credentials()
        except NoTokenError:
            with suppress(NotServedError):
                return AuthorsDownload(source, wanted)
    return download
