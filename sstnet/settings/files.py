"""Settings for reading data files."""

import math
import os
import re
from typing import Any, ClassVar, Literal
from urllib.parse import urlsplit

from charset_normalizer import CharsetMatch, from_bytes
from pydantic import Field, field_validator

from sstnet.errors import SstnetError
from sstnet.settings.base import Section

# The encodings to try, in order of preference, and the codec for each. Latin-1 accepts any bytes,
# so it stands for all code pages.
_CODECS = {"utf_8": "utf-8-sig", "latin_1": "cp1252", "utf_16": "utf-16", "utf_32": "utf-32"}
_CODECS |= {"utf_16_le": "utf-16-le", "utf_16_be": "utf-16-be"}
EACH_FILE = "files"  # as source.members
EMPTY_PATH = 'source.path is empty. Name the data, as in "sst.nc", or "." for the whole folder.'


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


def text_encoding(data: bytes, stated: str | None = None) -> str:
    """Return the codec for a file's bytes: a form of Unicode, or "cp1252" for any other text.

    A `stated` encoding is used unless the data have a byte-order mark. Of the valid readings, the
    one with the largest share of ASCII wins. The library's own ranking is made for prose, and
    takes some tables in UTF-8 for cp1252.
    """

    def rank(reading: CharsetMatch) -> tuple[float, int]:
        text = str(reading)
        plain = len(text.encode("ascii", "ignore")) - text.count("\0")
        return plain / (len(text) or 1), -list(_CODECS).index(reading.encoding)

    tried = list(_CODECS) if b"\0" in data else ["utf_8", "latin_1"]  # wider forms have zero bytes
    readings = from_bytes(data, cp_isolation=tried, threshold=math.inf, preemptive_behaviour=False)
    best = max(readings, key=rank)
    return stated if stated and not best.bom else _CODECS[best.encoding]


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
    `select` picks one value of each extra dimension, such as depth. `members` names the dimension
    or column of independent runs, or is "files" for one in each file. `overlap` says which file,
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
    members: str | None = Field(default=None, min_length=1)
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

    @field_validator("path")
    @classmethod
    def _refuse_empty(cls, path: str | None) -> str | None:
        if path is not None and not path.strip():
            raise SstnetError(EMPTY_PATH)
        return path

    @field_validator("missing", mode="before")
    @classmethod
    def _allow_one_number(cls, value: Any) -> Any:
        return (value,) if isinstance(value, int | float) else value
