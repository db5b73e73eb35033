"""Safe writes, and the stamp that every stored file carries."""

import errno
import hashlib
import json
import os
import shutil
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sstnet.errors import SstnetError
from sstnet.version import __version__

FORMAT_VERSION = 1
NEARLY_FULL_BYTES = 2**20


class NewerFormatError(SstnetError):
    """A later sstnet wrote this file, so it must be neither read nor replaced."""


class UnreadableFileError(SstnetError):
    """The file is damaged, or is not the kind of sstnet file that was expected."""


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and give it the final name if the block succeeds.

    The temporary name keeps the suffix, for writers that choose a format by it.
    """
    temporary = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as handle:
            os.fsync(handle.fileno())
        temporary.replace(path)
    except (OSError, RuntimeError) as error:
        problem = _write_problem(error, path)
        if problem is None:
            raise
        raise SstnetError(problem) from error
    finally:
        if temporary.exists():
            temporary.unlink()


def _write_problem(error: Exception, path: Path) -> str | None:
    """Explain an error that the disk caused; None for any other."""
    code = getattr(error, "errno", None)
    # The NetCDF library reports a full disk as an "HDF error" or as a lack of permission.
    full = path.parent.is_dir() and shutil.disk_usage(path.parent).free < NEARLY_FULL_BYTES
    if full or code in (errno.ENOSPC, errno.EDQUOT):
        return (
            f"The disk is full: could not write {path}. Free some space, or choose another "
            "folder, and run the same command again. Finished files are kept."
        )
    on_windows = sys.platform == "win32" and path.suffix == ".nc"
    if on_windows and not str(path.absolute()).isascii() and code in (errno.EACCES, errno.ENOENT):
        return (
            f"Could not write {path}. On Windows the NetCDF library fails on a path with letters "
            "outside ASCII, so choose a folder without them, such as C:/sst."
        )
    refusals = (errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.EFBIG)
    if code in refusals or str(error).startswith("NetCDF: HDF error"):
        return f"Could not write {path}: {error}. Choose a folder with room that you may write to."
    return None


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode())


def remove_partial_files(folder: Path) -> None:
    """Delete what killed writers left in a folder. Call this only while holding its lock."""
    for leftover in folder.glob(".partial-*"):
        leftover.unlink(missing_ok=True)


def stamp(kind: str, settings: Mapping[str, Any], seed: int | None = None) -> dict[str, Any]:
    """The attributes that say what a stored file is and how it was made."""
    attributes = {
        "sstnet_kind": kind,
        "format_version": FORMAT_VERSION,
        "sstnet_version": __version__,
        "settings": json.dumps(settings, sort_keys=True, default=str),
    }
    return attributes if seed is None else attributes | {"seed": seed}


def check_stamp(attributes: Mapping[Any, Any], kind: str, path: Path) -> None:
    """Refuse a file that is not an sstnet file of this kind, in a format that we can read."""
    if attributes.get("sstnet_kind") != kind or "format_version" not in attributes:
        raise UnreadableFileError(f"{path} is not an sstnet {kind} file. Check the path.")
    if int(attributes["format_version"]) > FORMAT_VERSION:
        raise NewerFormatError(
            f"{path} has format version {attributes['format_version']} (from sstnet "
            f"{attributes.get('sstnet_version')}), and sstnet {__version__} reads up to version "
            f"{FORMAT_VERSION}. Upgrade sstnet, or use another folder."
        )


def fingerprint(*parts: Any) -> str:
    """A short digest of bytes and JSON-like values, to tell whether work is up to date."""
    digest = hashlib.sha256()
    for part in parts:
        if not isinstance(part, bytes):
            part = json.dumps(part, sort_keys=True, default=str).encode()
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()[:16]


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """Hold a folder for this run. The system drops the lock when the process dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise SstnetError(
            f"Another sstnet run is using {folder}. Wait for it to end, or choose another "
            "folder with --out."
        ) from None
    except OSError as error:
        raise SstnetError(
            f"Could not use the folder {folder}: {error}. Choose another with --out."
        ) from error
    try:
        remove_partial_files(folder)
        yield
    finally:
        lock.release()
