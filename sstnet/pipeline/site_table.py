"""Choosing a file name for the sites' measures, so as not to replace a user's own sites.csv."""

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from sstnet.console import notice
from sstnet.settings.study import Study

NAMES = ("sites.csv", "network-sites.csv")
_HEADER = b"segment,site,lat,lon,degree,"


def taken(study: Study, folder: Path) -> list[str]:
    """Return the `NAMES` that match one of the study's inputs, or that hold some other file."""
    given = [Path(path).expanduser() for path in (study.sites.file, study.source.path) if path]
    read = [os.path.realpath(path) for path in given]

    def is_taken(path: Path) -> bool:
        is_read = any(_matches(Path(os.path.realpath(path)), pattern) for pattern in read)
        return is_read or (os.path.lexists(path) and not _has_our_header(path))

    return [name for name in NAMES if is_taken(folder / name)]


def present(folder: Path) -> list[str]:
    """The names under which a folder holds the sites' measures."""
    return [name for name in NAMES if _has_our_header(folder / name)]


def free_name(spared: Collection[str]) -> str | None:
    """The first name that is not taken."""
    return next((name for name in NAMES if name not in spared), None)


def explain(name: str | None) -> None:
    """Say where the measures went, unless that is the usual place."""
    if name != NAMES[0]:
        where = f"are in {name}" if name else "were not written. For them, use another --out"
        notice(f"The name sites.csv is in use for your own data, so the sites' measures {where}.")


def _matches(path: Path, pattern: str) -> bool:
    """Whether an absolute glob would find this path. Only `**` reaches into further folders."""
    above, recursive, below = pattern.partition(f"{os.sep}**{os.sep}")
    if not recursive:
        return path == Path(pattern) or path.match(pattern)
    return path.match(below) and any(parent.match(above or os.sep) for parent in path.parents)


def _has_our_header(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as handle:
        return _HEADER in handle.read(len(_HEADER) + 3)  # a spreadsheet may add a byte order mark
    return False
