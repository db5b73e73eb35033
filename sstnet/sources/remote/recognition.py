"""Tell the address of a Zarr store from that of an ordinary file."""

import re
from functools import cache
from pathlib import Path

from sstnet.errors import SstnetError
from sstnet.settings.files import is_web_address
from sstnet.settings.source import SourceSettings
from sstnet.sources.download.cache import cache_root
from sstnet.sources.download.retries import PassingError, Retries
from sstnet.sources.download.transfer import request
from sstnet.sources.download.web_files import WebFile
from sstnet.sources.files.paths import ZARR_MARKERS
from sstnet.sources.remote.store import store_cache


def is_store(source: SourceSettings) -> bool:
    """Whether a source is a remote Zarr store.

    A store may have any name, so the server is asked unless the settings or the cache can tell.
    """
    address = str(source.path)
    if not source.is_remote or source.sha256 is not None:
        return False
    if not is_web_address(address) or re.search(r"(\.zarr[^./]*|/)$", address):
        return True
    if store_cache(source).folder.is_dir():
        return True
    if WebFile(address, source=source).cached():
        return False
    retries = Retries.of(source).briefly()
    found = _has_metadata(address, cache_root(source.cache), retries.count, retries.seconds)
    # Without an answer the name decides, and the download then waits for the server.
    return not source.names_a_file if found is None else found


def web_file(source: SourceSettings) -> WebFile | None:
    """Return the file that a source names by its address, if it does."""
    if not is_web_address(str(source.path)) or is_store(source):
        return None
    return WebFile(str(source.path), source.sha256, source)


@cache
def _has_metadata(address: str, root: Path, retries: int, seconds: float) -> bool | None:
    """Whether Zarr metadata lie under an address; None if the server does not answer.

    The server is asked once in a process for each cache `root`.
    """

    def holds_json(name: str) -> bool:
        try:
            with request("GET", f"{address}/{name}", "") as response:
                return next(response.iter_content(256), b"").lstrip().startswith(b"{")
        except PassingError:
            raise
        except SstnetError:  # buckets answer 403 for an absent key, and other servers 404
            return False

    try:
        return Retries(retries, seconds).run(lambda: any(map(holds_json, ZARR_MARKERS)))
    except PassingError:
        return None
