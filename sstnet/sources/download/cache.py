"""The downloads that all studies share: checked pieces, and the ids of jobs still queued.

A piece is a NetCDF file of one value a day, or a month, over one block. Its name gives the block
and ends with its CRC-32, so a listing says what is held and damage shows before a file is opened.
"""

import datetime
import errno
import json
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
import xarray as xr
from filelock import FileLock, Timeout
from rich.filesize import decimal

from sstnet.console import notice
from sstnet.errors import SstnetError
from sstnet.sources.download.blocks import Area, Block, Grid
from sstnet.storage import (
    NEARLY_FULL_BYTES,
    UnreadableFileError,
    check_stamp,
    remove_partial_files,
    stamp,
    write_text,
)

_BLOCK = r"(\d{8})-(\d{8})_row(\d+)\+(\d+)_column(\d+)\+(\d+)"
_PIECE, _JOB = "cache piece", "queued job"


def cache_root(chosen: str | None) -> Path:
    """The study's `source.cache`, else SSTNET_CACHE, else the user's cache folder."""
    folder = chosen or os.environ.get("SSTNET_CACHE") or platformdirs.user_cache_path("sstnet")
    return Path(folder).expanduser().absolute()


def check_netcdf_works_in(folder: Path) -> None:
    """Refuse a cache folder whose name the NetCDF library cannot handle, before any download.

    On Windows most builds fail on letters outside ASCII, and report a lack of permission.
    """
    if sys.platform != "win32" or str(folder).isascii():
        return
    with suppress(OSError):  # if Python cannot write there either, the name is not the cause
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as trial:
            try:
                xr.Dataset().to_netcdf(Path(trial, "trial.nc"), engine="netcdf4")
            except OSError:
                raise SstnetError(
                    f"On Windows the NetCDF library cannot use the cache in {folder}, because the "
                    "path has letters outside ASCII. Set source.cache or SSTNET_CACHE to a folder "
                    "without them, such as C:/sstnet-cache, and move any downloads there."
                ) from None


@dataclass(frozen=True)
class Piece:
    path: Path
    block: Block


@dataclass(frozen=True)
class Job:
    """A request that a server has accepted and that we have not collected."""

    block: Block
    dataset: str
    identifier: str
    server: str


class CacheFolder:
    """A folder of the cache, at or below a product's folder, whose lock it shares."""

    def __init__(self, product_folder: Path, name: str = "") -> None:
        self.product_folder = product_folder
        self.folder = product_folder / name

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Lock the product's folder, waiting for any other run, and explain any disk error.

        One lock serves all variables, so that runs side by side keep to the limit on jobs.
        """
        lock = FileLock(self.product_folder / ".lock")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(timeout=0)
            except Timeout:
                notice(f"Another run is downloading into {self.product_folder}. Waiting for it.")
                lock.acquire()
            remove_partial_files(self.folder)
            yield
        except OSError as error:
            raise SstnetError(self._explain(error)) from None
        finally:
            if lock.is_locked:
                remove_partial_files(self.folder)
                lock.release()

    def scratch(self, name: str) -> Path:
        """A temporary name in the folder, cleared when `writing` ends."""
        return self.folder / f".partial-{name}"

    def free_bytes(self) -> int:
        existing = next(path for path in (self.folder, *self.folder.parents) if path.exists())
        return shutil.disk_usage(existing).free

    def room_for(self, size: int) -> list[str]:
        """Return a warning if so many bytes may not fit on the cache's disk, or else no lines."""
        if size < (free := self.free_bytes()):
            return []
        return [
            f"The cache's disk has only {decimal(free)} free. Move the cache with source.cache "
            "or SSTNET_CACHE if it fills up."
        ]

    def _explain(self, error: OSError) -> str:
        move = "move the cache with source.cache or SSTNET_CACHE"
        # The NetCDF library hides a full disk behind other errors.
        hidden = error.errno in (errno.EIO, errno.EACCES) and os.access(self.folder, os.W_OK)
        full = hidden and self.free_bytes() < NEARLY_FULL_BYTES
        if full or error.errno in (errno.ENOSPC, errno.EDQUOT):
            return (
                f"The disk is full: could not write to the cache in {self.folder}. Free some "
                f"space or {move}, and run the same command again. Finished pieces are kept."
            )
        return (
            f"Could not use the cache in {self.folder}: {error.strerror or error}. Make it a "
            f"folder with room that you may read and write, or {move}. Finished pieces are kept."
        )


class Cache(CacheFolder):
    """One folder of pieces: one variable of one product, at one hour of the day.

    Reading needs no lock, because a piece never changes once it has its name. Everything that
    writes must be called inside `writing`.
    """

    def __init__(self, product_folder: Path, name: str, grid: Grid) -> None:
        super().__init__(product_folder, name)
        check_netcdf_works_in(product_folder.parent)
        self.grid = grid
        self._intact: set[Path] = set()

    def listed(self) -> list[Piece]:
        """Every piece, unchecked."""
        return [Piece(*found) for found in self._find(r"_[0-9a-f]{8}\.nc")]

    def is_intact(self, piece: Piece) -> bool:
        if piece.path not in self._intact:
            try:
                if not piece.path.stem.endswith(_checksum(piece.path)):
                    return False
            except FileNotFoundError:
                return False
            except OSError as error:
                raise SstnetError(self._explain(error)) from None
            self._intact.add(piece.path)
        return True

    def discard(self, piece: Piece) -> None:
        piece.path.unlink(missing_ok=True)
        self._intact.discard(piece.path)

    def store(self, block: Block, field: xr.DataArray, origin: dict[str, Any]) -> Piece:
        """Keep a checked reply of shape (day, lat, lon), with a record of where it came from."""
        dataset = field.to_dataset().assign_attrs(stamp(_PIECE, origin))
        chunks = tuple(map(min, block.shape, (61 if block.area.size > 1 else 2**10, 16, 16)))
        encoding = {field.name: {"zlib": True, "complevel": 1, "chunksizes": chunks}}
        temporary = self.scratch("piece.nc")
        try:
            dataset.to_netcdf(temporary, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:  # how the NetCDF library reports a failed write
            raise OSError(errno.EIO, str(error)) from None
        with temporary.open("rb+") as handle:
            os.fsync(handle.fileno())
        path = temporary.replace(self.folder / f"{_name(block)}_{_checksum(temporary)}.nc")
        self._intact.add(path)
        return Piece(path, block)

    def jobs(self, server: str) -> list[Job]:
        """Return the uncollected jobs at a server.

        An unreadable record is skipped, since that only costs a new request.
        """
        jobs = []
        for path, block in self._find(r"\.job\.json"):
            try:
                record = json.loads(path.read_text(encoding="utf-8"))
                check_stamp(record, _JOB, path)
                job = Job(block, **json.loads(record["settings"]))
            except (
                UnreadableFileError, json.JSONDecodeError, UnicodeError,
                OSError, KeyError, TypeError, AttributeError,
            ):  # fmt: skip
                continue
            if job.server == server:
                jobs.append(job)
        return jobs

    def remember(self, job: Job) -> None:
        record = {"dataset": job.dataset, "identifier": job.identifier, "server": job.server}
        write_text(self._job_path(job.block), json.dumps(stamp(_JOB, record)))

    def forget(self, block: Block) -> None:
        self._job_path(block).unlink(missing_ok=True)

    def _job_path(self, block: Block) -> Path:
        return self.folder / f"{_name(block)}.job.json"

    def _find(self, ending: str) -> Iterator[tuple[Path, Block]]:
        try:
            paths = sorted(self.folder.iterdir())
        except FileNotFoundError:
            return
        except OSError as error:
            raise SstnetError(self._explain(error)) from None
        for path in paths:
            if match := re.fullmatch(_BLOCK + ending, path.name):
                first, last = map(datetime.date.fromisoformat, match.groups()[:2])
                yield path, Block(Area(self.grid, *map(int, match.groups()[2:])), first, last)


def read_header(piece: Piece) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """A piece's variable, that variable's attributes, and the record of where it came from."""
    with _opened(piece) as (file, variable):
        check_stamp(file.__dict__, _PIECE, piece.path)
        described = {key: value for key, value in variable.__dict__.items() if key[0] != "_"}
        return variable.name, described, json.loads(file.settings)


def read_block(pieces: list[Piece], block: Block) -> np.ndarray:
    """The values of a block, of shape (day, lat, lon). Cells that no piece holds are NaN."""
    values = np.full(block.shape, np.nan, np.float32)
    area = block.area
    for piece in pieces:
        held = piece.block
        days = _shared(block.start, block.steps, held.start, held.steps)
        rows = _shared(area.row, area.rows, held.area.row, held.area.rows)
        if not (days and rows):
            continue
        circle = area.grid.shape[1]
        for start in (held.area.column + turn for turn in (-circle, 0, circle)):
            if columns := _shared(area.column, area.columns, start, held.area.columns):
                with _opened(piece) as (_, variable):
                    part = variable[days[1], rows[1], columns[1]]
                # A day that one piece lacks must not hide that day in another.
                np.copyto(values[days[0], rows[0], columns[0]], part, where=~np.isnan(part))
    return values


def _shared(start: int, count: int, other_start: int, other_count: int) -> tuple[slice, ...]:
    """The overlap of two ranges as a slice of each, or nothing."""
    low, high = max(start, other_start), min(start + count, other_start + other_count)
    return tuple(slice(low - at, high - at) for at in (start, other_start)) if low < high else ()


@contextmanager
def _opened(piece: Piece) -> Iterator[tuple[Any, Any]]:
    # Opening with xarray takes several times as long, and a series opens hundreds of pieces.
    import netCDF4
    from xarray.backends.locks import HDF5_LOCK

    with HDF5_LOCK, netCDF4.Dataset(piece.path) as file:
        file.set_auto_mask(False)
        yield file, next(variable for variable in file.variables.values() if variable.ndim == 3)


def _name(block: Block) -> str:
    area = block.area
    dates = f"{block.first:%Y%m%d}-{block.last:%Y%m%d}"
    return f"{dates}_row{area.row}+{area.rows}_column{area.column}+{area.columns}"


def _checksum(path: Path) -> str:
    total = 0
    with path.open("rb") as handle:
        while chunk := handle.read(2**22):
            total = zlib.crc32(chunk, total)
    return f"{total:08x}"
