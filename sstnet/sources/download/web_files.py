"""Ordinary files by their web address, fetched once into the cache.

A file is kept as files/CHECKSUM/NAME, so a study that gives the checksum finds it whichever address
it came from. files/addresses records the checksum of the file that each address gave.
"""

import datetime
import gzip
import json
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from urllib.parse import unquote, urlsplit

from rich.filesize import decimal

from sstnet.console import notice
from sstnet.errors import SstnetError
from sstnet.settings.files import check_address, is_web_address
from sstnet.settings.source import SourceSettings
from sstnet.sources.download.cache import CacheFolder, cache_root
from sstnet.sources.download.retries import Retries
from sstnet.sources.download.transfer import (
    NotFoundError,
    Resumption,
    checksum,
    copy_checked,
    is_web_page,
    stated_size,
)
from sstnet.sources.files.formats import file_format, open_netcdf
from sstnet.sources.files.paths import list_files
from sstnet.sources.tables.layouts import check_is_table
from sstnet.storage import (
    UnreadableFileError,
    atomic_path,
    check_stamp,
    fingerprint,
    stamp,
    write_text,
)

_RECORD = "file address"
_NOTICE_BYTES = 4096
_FIX = "Check the address, or download the file yourself and give its path."
_NEW_CHECKSUM = 'If the file was meant to change, set sha256 to its new checksum, or to "none".'
_study_source: ContextVar[SourceSettings | None] = ContextVar("study_source", default=None)


@contextmanager
def fetching_like(source: SourceSettings) -> Iterator[None]:
    """Within this block, files use the cache and the retries of a source that downloads."""
    token = _study_source.set(None if "cache" in source.unused() else source)
    try:
        yield
    finally:
        _study_source.reset(token)


def local_file(path: str, sha256: str | None = None) -> Path:
    """Return the one file at a path or a web address, after checking any checksum."""
    if is_web_address(path):
        return WebFile(path, sha256).fetch()
    if sha256 is None:
        return Path(path).expanduser()
    file, *others = list_files(path)
    if others or file.is_dir():
        raise SstnetError(
            f"sha256 is the checksum of one file, but {path} holds several. Name one file, or "
            "remove the key."
        )
    if (found := checksum(file)) != sha256:
        raise SstnetError(
            f"{file} is not the expected file: its SHA-256 checksum is {found}, not {sha256}. "
            f"Copy or download it again. {_NEW_CHECKSUM}"
        )
    return file


class WebFile:
    """The file at an http or https address. `source` gives the cache and the retries."""

    def __init__(
        self, address: str, sha256: str | None = None, source: SourceSettings | None = None
    ) -> None:
        self.address, self.sha256 = check_address(address), sha256
        self._maybe_store = source is not None and source.is_remote and sha256 is None
        source = source or _study_source.get() or SourceSettings(path=address)
        self._retries = Retries.of(source)
        self._cache = CacheFolder(cache_root(source.cache) / "files")
        self._record = self._cache.folder / "addresses" / f"{fingerprint(address)}.json"
        name = unquote(urlsplit(address).path.rpartition("/")[2])
        self._name = re.sub(r"[^\w.+ -]", "_", name)[-60:].strip(". ") or "data"

    def cached(self) -> Path | None:
        """Return an intact copy from the cache, if there is one."""
        if (expected := self.sha256 or self._recorded()) is None:
            return None
        folder = self._cache.folder / expected
        copies = (folder / self._name, *sorted(folder.glob("[!.]*")))
        copy = next((x for x in copies if x.is_file() and checksum(x) == expected), None)
        # An earlier release kept a server's notice as if it were the data.
        return None if copy and copy.stat().st_size < _NOTICE_BYTES and _fault(copy) else copy

    def age(self) -> str:
        """Say when the cached copy was fetched and how to renew it; "" if it cannot be renewed."""
        if self.sha256 or (copy := self.cached()) is None:
            return ""
        return (
            f"The copy of {self.address} was fetched on {_fetched(copy)}. If the file has grown "
            f"since, delete {copy.parent} to fetch it again."
        )

    def describe(self) -> list[str]:
        """Return lines on the cached copy, or on the size that the server states."""
        if (copy := self.cached()) is not None:
            refresh = f" Delete that folder to fetch a version newer than {_fetched(copy)}."
            refresh = "" if self.sha256 else refresh
            return [f"{self.address} is cached in {copy.parent}: nothing to download.{refresh}"]
        with self._explaining():
            size = self._retries.briefly().run(lambda: stated_size(self.address, _FIX))
        amount = "of a size that the server does not state" if size is None else decimal(size)
        return [
            f"To download: {self.address}, {amount}, into {self._cache.folder}.",
            *self._cache.room_for(size or 0),
        ]

    def fetch(self) -> Path:
        """Return the cached copy, after downloading it if the cache has none."""
        if (copy := self.cached()) is not None and copy.name == self._name:
            return copy
        with self._cache.writing(), self._explaining():
            # Another run may have fetched it while this one waited for the lock.
            copy = self.cached() or self._download()
            # A table's series can be named after its file, so the name must be this address's.
            if (named := copy.with_name(self._name)) != copy:
                with atomic_path(named) as temporary:
                    shutil.copyfile(copy, temporary)
        return named

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except NotFoundError:
            if not self._maybe_store:
                raise
            raise SstnetError(
                f"There is no file and no Zarr store at {self.address} (HTTP 404). Give the "
                "address of a file, or of the folder that holds zarr.json or .zmetadata."
            ) from None

    def _recorded(self) -> str | None:
        """Return the checksum of what this address gave, unless the record is absent or damaged."""
        try:
            record = json.loads(self._record.read_bytes())
            check_stamp(record, _RECORD, self._record)
            return str(json.loads(record["settings"])["sha256"])
        except (UnreadableFileError, json.JSONDecodeError, UnicodeError, OSError, KeyError):
            return None

    def _download(self) -> Path:
        notice(f"Fetching {self.address} into {self._cache.folder}.")
        reply, resume = self._cache.scratch(self._name), Resumption()
        found = self._retries.run(
            lambda: copy_checked(
                self.address, reply, self.sha256, _FIX, _NEW_CHECKSUM, show=True, resume=resume
            )
        )
        if fault := _fault(reply):
            raise SstnetError(f"{self.address} was not kept. {fault} {_FIX}")
        (self._cache.folder / found).mkdir(exist_ok=True)
        copy = reply.replace(self._cache.folder / found / self._name)
        # A study with a checksum must not change the version that a study without one reads.
        if self.sha256 is None or self._recorded() is None:
            record = stamp(_RECORD, {"address": self.address, "sha256": found})
            write_text(self._record, json.dumps(record))
        return copy


def _fetched(copy: Path) -> datetime.date:
    return datetime.date.fromtimestamp(copy.stat().st_mtime)


def _fault(reply: Path) -> str | None:
    """Say why a reply is no whole data file. A server that states no length can cut it unseen."""
    if is_web_page(reply):
        return "The server sent a web page, such as a login or error page, and not the data."
    try:
        kind = file_format(reply)
        if kind.startswith("NetCDF"):
            open_netcdf(reply).close()
        elif kind == "CSV":
            check_is_table(reply)
        elif kind == "zip":
            zipfile.ZipFile(reply).close()
        elif kind == "gzip":
            with gzip.open(reply) as packed:
                packed.seek(0, 2)
    except SstnetError as error:
        return str(error)
    except (OSError, ValueError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error):
        return "The file is damaged or cut short."
    return None
