"""Settings for reading data files."""

import codecs
import os
from typing import Any, ClassVar, Literal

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


class FileSettings(Section):
    """The keys of `[source]` that say which files to read, and settle what they leave open.

    `units` overrides the files' own, and `missing` lists further numbers that mean "no value".
    `select` picks one value of each extra dimension, such as depth. `overlap` says which file,
    in order of name, wins where two disagree. `stamps` says which end of its period a time
    without bounds marks, and `positions` names the latitude and longitude where a file has several
    pairs. The last three keys concern tables alone.
    """

    section: ClassVar[str] = "source"

    path: str | None = None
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
    _check_encoding = field_validator("encoding")(check_encoding)

    @field_validator("missing", mode="before")
    @classmethod
    def _allow_one_number(cls, value: Any) -> Any:
        return (value,) if isinstance(value, int | float) else value
