"""Download a web address to a file."""

import gzip
import hashlib
import os
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from threading import Timer

import requests

from sstnet.console import duration, notice, progress
from sstnet.errors import SstnetError
from sstnet.settings.files import is_web_address
from sstnet.sources.download.retries import PassingError, asked_wait, is_offline, is_passing

_TIMEOUT = (30, 600)  # seconds to connect, and for a server to read years of daily files
_PATIENCE = 30  # seconds without an answer, after which the user is told
_PIECE_BYTES = 2**20
Explain = Callable[[requests.Response], SstnetError | None]


class NotFoundError(SstnetError):
    """The server has nothing at the address."""


class TimedOutError(PassingError):
    """The server took the request but did not answer in time. It may answer a smaller one."""


@dataclass
class Resumption:
    """The server's name for the version of a file that was cut short, kept between attempts."""

    version: str | None = None


def copy_checked(
    address: str,
    target: Path,
    sha256: str | None,
    fix: str,
    if_wrong: str,
    *,
    name: str = "the expected file",
    show: bool = False,
    resume: Resumption | None = None,
) -> str:
    """Make one attempt to copy a web address or a path to `target`, and return its checksum.

    `if_wrong` ends the message for a checksum other than `sha256`, and `fix` ends any other.
    """
    if is_web_address(address):
        save(address, target, fix, show=show, resume=resume, as_sent=sha256)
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
    address: str,
    target: Path,
    fix: str,
    explain: Explain | None = None,
    *,
    show: bool = False,
    resume: Resumption | None = None,
    as_sent: str | None = None,
) -> None:
    """Make one attempt to download a file, as `request` does. `show` gives a large one a bar.

    With `resume`, an attempt carries on from the last if the file is unchanged. A reply that is
    labelled as compressed is unpacked, unless `as_sent` is its checksum.
    """
    resume, headers = resume or Resumption(), {"Accept-Encoding": "gzip"}
    if held := target.stat().st_size if resume.version and target.exists() else 0:
        headers = {"Accept-Encoding": "identity", "Range": f"bytes={held}-"}
        headers["If-Range"] = str(resume.version)
    with request("GET", address, fix, explain, headers) as response:
        sent, partial = response.headers, response.status_code == 206
        if partial and not sent.get("Content-Range", "").startswith(f"bytes {held}-"):
            resume.version = None
            raise requests.ConnectionError
        # Every byte is stored as it came, also those just before a cut.
        packed = "gzip" in response.raw.headers.pop("Content-Encoding", "").lower()
        response.raw.enforce_content_length = False
        if not partial:
            held, version = 0, sent.get("ETag", sent.get("Last-Modified", ""))
            exact = _length(response) and not packed and not version.startswith("W/")
            resume.version = version if exact else None
        size = held + (_length(response) or 0)
        with (
            target.open("ab" if held else "wb") as file,
            progress("Downloading", size, done=held, show=show and size > _PIECE_BYTES) as advance,
        ):
            for piece in response.iter_content(_PIECE_BYTES):
                advance(file.write(piece))
        if target.stat().st_size < size:
            raise requests.ConnectionError
        resume.version = None
        if packed and (as_sent is None or checksum(target) != as_sent):
            _unpack(target)


def _unpack(target: Path) -> None:
    """Replace a gzipped reply by its contents. Damage counts as a cut transfer."""
    try:
        with gzip.open(target) as packed, target.with_name(f"{target.name}~").open("wb") as file:
            shutil.copyfileobj(packed, file)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise requests.ConnectionError from None
    Path(file.name).replace(target)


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
    method: str,
    address: str,
    fix: str,
    explain: Explain | None = None,
    headers: dict[str, str] | None = None,
) -> Iterator[requests.Response]:
    """Yield a reply whose body is still to be read. Raise `PassingError` if a retry may succeed.

    `fix` ends each message. `explain` may give a better error for a reply that is a refusal.
    """
    place, began = address.partition("?")[0], False
    silence = f"{place} has not answered yet. Waiting up to {duration(_TIMEOUT[1])}."
    reminder = Timer(_PATIENCE, notice, [silence])
    reminder.start()
    try:
        send = requests.head if method == "HEAD" else requests.get
        with send(
            address, headers=headers, stream=True, timeout=_TIMEOUT, allow_redirects=True
        ) as response:
            reminder.cancel()
            if not response.ok:
                raise (explain and explain(response)) or _refusal(response, place, fix)
            began = True
            yield response
    except requests.RequestException as error:
        if cause := _lasting_cause(error, place):
            raise SstnetError(f"{cause} {fix}") from None
        fault = (
            f"The download from {place} was cut short"
            if began
            else f"Could not reach {place} ({type(error).__name__})"
        )
        message = f"{fault}. Check the connection and any proxy. {fix}"
        kind = TimedOutError if isinstance(error, requests.ReadTimeout) else PassingError
        raise kind(fault, message, offline=is_offline(error)) from None
    finally:
        reminder.cancel()


def _lasting_cause(error: requests.RequestException, place: str) -> str | None:
    """Explain a failure that no wait can mend, or return None for any other."""
    if isinstance(error, requests.exceptions.SSLError) and "CERTIFICATE" in str(error):
        return (
            f"The certificate of {place} was not accepted. Behind a proxy that inspects traffic, "
            "set REQUESTS_CA_BUNDLE to its certificate."
        )
    if isinstance(error, requests.exceptions.SSLError) and "WRONG_VERSION" in str(error):
        return f"The server of {place}, or the proxy, does not speak https."
    if isinstance(error, requests.TooManyRedirects):
        return f"{place} redirects in a loop, as a site that wants a login may."
    if not isinstance(error, requests.exceptions.InvalidSchema | requests.exceptions.InvalidURL):
        return None
    if "SOCKS" in str(error):
        return f"The proxy for {place} is a SOCKS proxy. Install PySocks, or unset the proxy."
    return f"{place}, its proxy, or a place that it redirects to is no http or https address."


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
