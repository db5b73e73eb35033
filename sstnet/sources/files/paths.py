"""Which files a path, a folder or a pattern stands for."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from sstnet.errors import SstnetError
from sstnet.settings.files import EMPTY_PATH

Paths = str | os.PathLike | Sequence[str | os.PathLike]

_BINARY_SUFFIXES = {".nc", ".nc3", ".nc4", ".cdf", ".netcdf", ".h5", ".zip"}
_BINARY_SUFFIXES |= {".grib", ".grib1", ".grib2", ".grb", ".grb2"}
# These are often notes or copies beside the data, so they count only where nothing else does.
_OTHER_SUFFIXES = {".txt", ".dat", ".gz", ".xlsx"}
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")


def is_zarr(path: Path) -> bool:
    """Whether a path is the folder of a Zarr store."""
    return path.is_dir() and any((path / marker).exists() for marker in ZARR_MARKERS)


def list_files(path: Paths) -> list[Path]:
    """The data files and Zarr stores at a path, folder or glob (or a list of them), by name."""
    if not isinstance(path, str | os.PathLike):
        found = {file for each in path for file in list_files(each)}
    elif not str(path).strip():
        raise SstnetError(EMPTY_PATH)
    elif "://" in str(path):
        raise SstnetError(
            "A file's address must start with https:// or http://, and name a host. That of a "
            "Zarr store works as source.path in a study. Download other data, and give its path."
        )
    else:
        whole = Path(path).expanduser()
        # A name that exists is taken as it is, even with brackets in it.
        matches = [whole] if whole.exists() else _matches(whole)
        found = {file for match in matches for file in _expand(match)}
    if not found:
        raise SstnetError(
            f"There are no data files at {path}. Give a NetCDF, GRIB, zip or CSV file, a Zarr "
            'store, a folder of them, or a pattern such as "sst/*.nc".'
        )
    return sorted(found)


def _matches(pattern: Path) -> list[Path]:
    root = next((parent for parent in pattern.parents if parent.is_dir()), Path())
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    return [root / name for name in names if not name.endswith(".idx")]


def _expand(path: Path) -> list[Path]:
    return [path] if not path.is_dir() or is_zarr(path) else files_in(path)


def files_in(folder: Path) -> list[Path]:
    """List the data files and Zarr stores in a folder and below, leaving out hidden files."""
    usual = _files_in(folder, _BINARY_SUFFIXES | {".csv", ".tsv"})
    return usual or [
        file
        for file in _files_in(folder, _OTHER_SUFFIXES)
        if not file.name.lower().startswith(("readme", "licen", "notes"))
    ]


def _files_in(folder: Path, suffixes: set[str]) -> list[Path]:
    if is_zarr(folder):
        return [folder]
    found = []
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith((".", "~$", "__MACOSX")):
            continue
        if entry.is_dir():
            found += _files_in(entry, suffixes)
        elif entry.suffix.lower() in suffixes:
            found.append(entry)
    return found
