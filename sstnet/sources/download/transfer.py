"""Download a web address to a file."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import requests

from sstnet.console import progress
from sstnet.errors import SstnetError
from sstnet.settings.files import is_web_address
from sstnet.sources.download.retries import PassingError, asked_wait, is_offline, is_passing

_TIMEOUT = (30, 600)  # seconds to connect, and for a server to read years of daily files
_PIECE_BYTES = 2**20
Explain = Callable[[requests.Response], SstnetError | None]


class NotFoundError(SstnetError):
    """The server has nothing at the address."""


class TimedOutError(PassingError):
    """The server took the request but did not answer in time. It may answer a smaller one."""


def copy_checked(
    address: str,
    target: Path,
    sha256: str | None,
    fix: str,
    if_wrong: str,
    *,
    name: str = "the expected file",
    show: bool = False,
) -> str:
    """Make one attempt to copy a web address or a path to `target`, and return its checksum.

    `if_wrong` ends the message for a checksum other than `sha256`, and `fix` ends any other.
    """
    if is_web_address(address):
        save(address, target, fix, show=show)
    else:
        try:
            content = Path(address).expanduser().read_bytes()
        except OSError as error:
            raise SstnetError(f"Could not read {address}: {error.strerror}. {fix}") from None
        target.write_bytes(content)
    with target.open("rb+") as file:
        os.fsync(file.fileno())
        found = hashlib.file_digest(file, "sha256").hexdigest()
    if sha256 not in (None, found):
        advice = f"The server sent a web page. {fix}" if is_web_page(target) else if_wrong
        raise SstnetError(
            f"{address} is not {name}: its SHA-256 checksum is wrong, so it was not kept. It is "
            f"{found}, not {sha256}. {advice}"
        )
    return found


def checksum(path: Path) -> str:
    """Return a file's SHA-256. A file that has not changed is read only once."""
    try:
        status = path.stat()
        return _checksum(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError as error:
        raise SstnetError(f"Could not read {path}: {error.strerror}. Make it readable.") from None


@lru_cache
def _checksum(path: Path, *state: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_web_page(path: Path) -> bool:
    """Whether a file begins as HTML or XML does."""
    with path.open("rb") as file:
        return file.read(1024).removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"<")


def save(
    address: str, target: Path, fix: str, explain: Explain | None = None, *, show: bool = False
) -> None:
    """Make one attempt to download a file, as `request` does. `show` gives a large one a bar."""
    with request("GET", address, fix, explain) as response, target.open("wb") as file:
        size, received = _length(response) or 0, 0
        with progress("Downloading", size, show=show and size > _PIECE_BYTES) as advance:
            for piece in response.iter_content(_PIECE_BYTES):
                file.write(piece)
                advance(response.raw.tell() - received)
                received = response.raw.tell()
        if response.raw.tell() < size:  # urllib3 checks this only from version 2
            raise requests.ConnectionError


def stated_size(address: str, fix: str) -> int | None:
    """Ask a server for a file's size in bytes, without its contents. Some do not state it."""
    try:
        with request("HEAD", address, fix, _no_head) as response:
            return _length(response)
    except _NoHeadError:
        with request("GET", address, fix) as response:  # closed before its body is read
            return _length(response)


class _NoHeadError(SstnetError):
    """The server refuses HEAD requests, as one that signs its addresses for GET does."""


def _no_head(response: requests.Response) -> SstnetError | None:
    return _NoHeadError() if response.status_code in (403, 405, 501) else None


def _length(response: requests.Response) -> int | None:
    length = response.headers.get("Content-Length", "")
    return int(length) if length.isdecimal() else None


@contextmanager
def request(
    method: str, address: str, fix: str, explain: Explain | None = None
) -> Iterator[requests.Response]:
    """Yield a reply whose body is still to be read. Raise `PassingError` if a retry may succeed.

    `fix` ends each message. `explain` may give a better error for a reply that is a refusal.
    """
    place, began = address.partition("?")[0], False
    try:
        send = requests.head if method == "HEAD" else requests.get
        with send(address, stream=True, timeout=_TIMEOUT, allow_redirects=True) as response:
            if not response.ok:
                raise (explain and explain(response)) or _refusal(response, place, fix)
            began = True
            yield response
    except requests.RequestException as error:
        if isinstance(error, requests.exceptions.SSLError) and "CERTIFICATE" in str(error):
            raise SstnetError(
                f"The certificate of {place} was not accepted. Behind a proxy that inspects "
                f"traffic, set REQUESTS_CA_BUNDLE to its certificate. {fix}"
            ) from None
        fault = (
            f"The download from {place} was cut short"
            if began
            else f"Could not reach {place} ({type(error).__name__})"
        )
        message = f"{fault}. Check the connection and any proxy. {fix}"
        kind = TimedOutError if isinstance(error, requests.ReadTimeout) else PassingError
        raise kind(fault, message, offline=is_offline(error)) from None


def _refusal(response: requests.Response, place: str, fix: str) -> SstnetError:
    status = response.status_code
    if is_passing(status):
        # A gateway answers 502 or 504 when it stops waiting for the server behind it.
        kind = TimedOutError if status in (502, 504) else PassingError
        return kind(
            f"{place} is busy (HTTP {status})",
            f"{place} kept answering HTTP {status}: it is overloaded or down. {fix}",
            asked_wait(response),
        )
    if status == 404:
        return NotFoundError(f"{place} was not found (HTTP 404). {fix}")
    return SstnetError(f"{place} refused the request (HTTP {status}). {fix}")
