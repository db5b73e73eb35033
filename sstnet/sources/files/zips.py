"""Unpacking zips and gzips, within limits, into folders that last as long as the process."""

import atexit
import gzip
import re
import shutil
import tempfile
import zipfile
import zlib
from functools import cache
from pathlib import Path

from sstnet.errors import SstnetError

MAX_EXPANDED_BYTES = 20 * 10**9
MAX_MEMBERS = 20_000


def unpack(path: Path) -> Path:
    """The folder that holds a zip's or a gzip's contents. An unchanged one is unpacked once."""
    status = path.stat()
    return _unpack(path.resolve(), status.st_size, status.st_mtime_ns)


@cache
def _unpack(path: Path, size: int, modified: int) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="sstnet-zip-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    try:
        if is_gzip(path):
            _decompress(path, folder / re.sub(r"(?i)(?<=.)\.gz$", "", path.name))
            return folder
        with zipfile.ZipFile(path) as archive:
            _check(archive, folder)
            # zipfile keeps members inside the folder, and stops each at its declared size.
            archive.extractall(folder)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise SstnetError(
            f"The file cannot be unpacked: {error}. Download it again, or unpack it yourself and "
            "give the folder as source.path."
        ) from error
    return folder


def is_gzip(path: Path) -> bool:
    """Whether a file is compressed with gzip, whatever its suffix."""
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _decompress(path: Path, target: Path) -> None:
    # A gzip does not record a size above 4 GB, so the limit is kept while writing.
    with gzip.open(path) as packed, target.open("wb") as plain:
        while block := packed.read(2**24):
            if plain.tell() + len(block) > MAX_EXPANDED_BYTES:
                raise OSError(f"it expands to over {MAX_EXPANDED_BYTES / 1e9:g} GB")
            plain.write(block)


def _check(archive: zipfile.ZipFile, folder: Path) -> None:
    members = archive.infolist()
    expanded = sum(member.file_size for member in members)
    if expanded > MAX_EXPANDED_BYTES or len(members) > MAX_MEMBERS:
        raise SstnetError(
            f"The zip would expand to {expanded / 1e9:.1f} GB in {len(members):,} files, and the "
            f"limits are {MAX_EXPANDED_BYTES / 1e9:g} GB and {MAX_MEMBERS:,} files. If you trust "
            "it, unpack it yourself and give the folder as source.path."
        )
    if expanded > shutil.disk_usage(folder).free:
        raise SstnetError(
            f"The zip expands to {expanded / 1e9:.1f} GB, more than is free in {folder.parent}. "
            "Free some space, or set TMPDIR to a folder with room."
        )
    if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        raise SstnetError("This is a spreadsheet workbook. Save it as .xlsx or CSV, and give that.")
