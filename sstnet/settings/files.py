"""Settings for reading data files."""

import codecs
import os
import re
from typing import Any, ClassVar, Literal
from urllib.parse import urlsplit

from pydantic import field_validator

from sstnet.errors import SstnetError
from sstnet.settings.base import Section


def check_encoding(name: str | None) -> str | None:
    """Refuse a name that is not that of a text encoding."""
    try:
        "a".encode(name or "utf-8")
    except LookupError:
        raise SstnetError(
            f'encoding = {name!r} is not a known text encoding. Use a name such as "utf-8", '
            '"cp1252" or "shift_jis".'
        ) from None
    return name


def marked_encoding(data: bytes) -> str | None:
    """UTF-32 or UTF-16, if the data begin with that encoding's byte-order mark."""
    # UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    return "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else None


def path_as_text(path: Any) -> Any:
    """Let Python callers give a `Path` where a study file has a string."""
    return os.fspath(path) if isinstance(path, os.PathLike) else path


def is_web_address(text: str) -> bool:
    """Whether the text is an http or https address with a host."""
    try:
        parts = urlsplit(text)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def check_address(path: Any) -> Any:
    """Refuse an address with a password, a query or a pattern, and return any other value."""
    if not isinstance(path, str) or "://" not in path:
        return path
    fragment = path.startswith("http") and "#" in path
    if fragment or re.search(r"^[^/]*//[^/]*@|[?*]|::(?![^/]*\])", path):
        # The address is not quoted here, and is kept out of results, as it may hold a secret.
        raise SstnetError(
            "An address must be the plain address of one public file or Zarr store, with no "
            "password, query or pattern. Download any other data, and give its path."
        )
    return path


def read_checksum(text: Any) -> str | None:
    """Return a SHA-256 checksum in lower case. "none" lets `--set` take a study's away."""
    if text in (None, "none"):
        return None
    digits = str(text).strip().lower().removeprefix("sha256:")
    if not re.fullmatch("[0-9a-f]{64}", digits):
        raise ValueError('Give the 64 hexadecimal digits that sha256sum prints, or "none"')
    return digits


class FileSettings(Section):
    """The keys of `[source]` that say which files to read, and settle what they leave open.

    `sha256` is the checksum that a single file must have, on this machine or at a web address.
    `units` overrides the files' own, and `missing` lists further numbers that mean "no value".
    `select` picks one value of each extra dimension, such as depth. `overlap` says which file,
    in order of name, wins where two disagree. `stamps` says which end of its period a time
    without bounds marks, and `positions` names the latitude and longitude where a file has several
    pairs. The last three keys concern tables alone.
    """

    section: ClassVar[str] = "source"

    path: str | None = None
    sha256: str | None = None
    variable: str | None = None
    units: str | None = None
    missing: tuple[float, ...] = ()
    select: dict[str, float | str] | None = None
    overlap: Literal["agree", "first", "last"] = "agree"
    stamps: Literal["start", "end"] | None = None
    positions: tuple[str, str] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None

    _path_as_text = field_validator("path", mode="before")(path_as_text)
    _check_address = field_validator("path")(check_address)
    _read_checksum = field_validator("sha256", mode="before")(read_checksum)
    _check_encoding = field_validator("encoding")(check_encoding)

    @field_validator("missing", mode="before")
    @classmethod
    def _allow_one_number(cls, value: Any) -> Any:
        return (value,) if isinstance(value, int | float) else value
