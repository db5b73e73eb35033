"""Telling a file's format from its first bytes, and opening it lazily."""

import importlib.util
import sys
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import xarray as xr

from sstnet.errors import SstnetError, missing_extra
from sstnet.settings.files import FileSettings
from sstnet.sources.files.paths import is_zarr
from sstnet.sources.tables.series import read_series_table
from sstnet.sources.tables.sites import is_site_table
from sstnet.sources.tables.workbooks import is_workbook

_SIGNATURES = {
    (b"CDF\x01", b"CDF\x02", b"CDF\x05"): "NetCDF 3",
    (b"\x89HDF",): "NetCDF 4",
    (b"GRIB",): "GRIB",
    (b"PK\x03\x04", b"PK\x05\x06"): "zip",
    (b"\x1f\x8b",): "gzip",
}
UNDECODED: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}


def file_format(path: Path) -> str:
    """Its kind: "NetCDF 3", "NetCDF 4", "GRIB", "Zarr", "zip", "gzip", "Excel" or "CSV"."""
    if is_zarr(path):
        return "Zarr"
    try:
        with path.open("rb") as file:
            head = file.read(1024)
    except OSError as error:
        raise SstnetError(f"The file cannot be read: {error.strerror}. Check the path.") from None
    for signatures, name in _SIGNATURES.items():
        if head.startswith(signatures):
            return "Excel" if name == "zip" and is_workbook(path) else name
    if head.startswith((b"BZh9", b"\xfd7zXZ")):
        raise SstnetError("The file is compressed with bzip2 or xz. Decompress it first.")
    suffix = path.suffix.lower()
    if suffix.startswith((".grib", ".grb")) and b"GRIB" in head:
        return "GRIB"
    binary_suffix = suffix.startswith((".nc", ".cdf", ".grib", ".grb", ".zip"))
    table = b"\n" in head and b"\0" not in head  # the CDS saves CSV under any name asked for
    if not head or head.lstrip().startswith((b"<", b"{")) or (binary_suffix and not table):
        found = f"it begins with {head[:20]!r}" if head else "it is empty"
        raise SstnetError(f"This is not a data file: {found}. Download or copy it again.")
    return "CSV"


def open_datasets(path: Path, kind: str, settings: FileSettings) -> list[xr.Dataset]:
    """The datasets in one file, with values unpacked and masked, but times left raw."""
    if kind in ("CSV", "Excel"):
        try:
            return read_series_table(path, settings)
        except SstnetError:
            # A table of sites often lies in the folder of data, and is passed over, not refused.
            if is_site_table(path, settings.encoding):
                return [xr.Dataset()]
            raise
    try:
        # xarray warns of harmless things, such as a variable with two fill values.
        with warnings.catch_warnings(action="ignore"):
            if kind == "GRIB":
                return _open_grib(path)
            if kind == "Zarr":
                require("zarr", "zarr")
                return [xr.open_dataset(path, engine="zarr", chunks=None, **UNDECODED)]
            return [open_netcdf(path)]
    except SstnetError:
        raise
    except Exception as error:  # each library has its own family of errors for a bad file
        raise SstnetError(
            f"This {kind} file is damaged or cut short ({error}). Download or copy it again."
        ) from error


def open_netcdf(path: Path) -> xr.Dataset:
    """Open a NetCDF file, raising ValueError or OSError if it is cut short."""
    with path.open("rb") as file:
        signature = file.read(4)
    # The NetCDF library reads zeros past the end of a version 3 file, so check its length.
    whole = True
    if signature in (b"CDF\x01", b"CDF\x02"):
        from scipy.io import netcdf_file

        try:
            with warnings.catch_warnings(action="ignore"), netcdf_file(path, mmap=True):
                pass
        except (ValueError, TypeError, IndexError):
            whole = False
    # SciPy cannot read version 5, so the size of the data is compared with that of the file. This
    # misses a loss of fewer bytes than the header takes.
    elif signature == b"CDF\x05":
        with _open_with_netcdf4(path, decode_cf=False) as stored:
            whole = stored.nbytes < path.stat().st_size
    if not whole:
        raise ValueError("it is shorter than its header says")
    return _open_with_netcdf4(path, **UNDECODED)


def _open_with_netcdf4(path: Path, **options: Any) -> xr.Dataset:
    """Open a file that is known to be readable, so that a refusal is the library's own."""
    try:
        return xr.open_dataset(path, engine="netcdf4", **options)
    except (FileNotFoundError, PermissionError, UnicodeError):
        if sys.platform != "win32" or str(path.absolute()).isascii():
            raise
        raise SstnetError(
            f"On Windows the NetCDF library cannot open {path.absolute()}, because the path has "
            "letters outside ASCII. Move the file to a path without them, such as C:\\sst. For a "
            "zip or a download, set TMPDIR or SSTNET_CACHE to such a folder."
        ) from None


def require(module: str, extra: str, what: str = "this format") -> None:
    """Refuse to read something without the module that it needs, and name the extra."""
    if importlib.util.find_spec(module) is None:
        raise missing_extra(f"Reading {what} needs {module}", extra)


def _open_grib(path: Path) -> list[xr.Dataset]:
    require("cfgrib", "grib")
    import cfgrib

    # One dataset a parameter, because analyses and forecasts in one file differ in their times.
    times = defaultdict(set)
    for _, message in cfgrib.FileStream(str(path), errors="raise").items():
        keys = ("validityDate", "validityTime", "dataDate", "dataTime")
        times[message["paramId"]].add(tuple(message[key] for key in keys))
    datasets = []
    for parameter, own in sorted(times.items()):
        # Along valid times alone, cfgrib keeps whichever of two forecasts for a time comes first.
        overlap = len({each[:2] for each in own}) < len(own)
        options: dict[str, Any] = {
            "indexpath": "",
            "errors": "raise",
            "filter_by_keys": {"paramId": parameter},
            "time_dims": ("time", "step") if overlap else ("valid_time",),
        }
        datasets.append(xr.open_dataset(path, engine="cfgrib", **options, **UNDECODED))
    return datasets
