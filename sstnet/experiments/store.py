"""Finished fits on disk, so that an interrupted part resumes where it stopped."""

import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sstnet.console import notice
from sstnet.parallel import Workers
from sstnet.storage import (
    UnreadableFileError,
    atomic_path,
    check_stamp,
    fingerprint,
    remove_partial_files,
    stamp,
)
from sstnet.version import __version__

_KIND = "experiment"
# The NetCDF library is not thread-safe, and jobs store their results from threads.
_NETCDF = threading.Lock()


class Store:
    """Runs a fit on a worker unless the folder holds it already. Hold the folder's lock first."""

    def __init__(self, folder: Path, workers: Workers) -> None:
        self.folder = folder
        self.workers = workers
        remove_partial_files(folder)

    def path(self, name: str, settings: Mapping[str, Any], *arrays: np.ndarray) -> Path:
        """Return a fit's file, named by a digest of its settings, data and sstnet's version."""
        data = [part for array in arrays for part in (array.shape, array.tobytes())]
        return self.folder / f"{name}-{fingerprint(__version__, settings, *data)}.nc"

    def keep(
        self,
        path: Path,
        compute: Callable[[], Any],
        save: Callable[[Any, Path], Any],
        load: Callable[[Path], Any],
    ) -> Any:
        """Return the result stored at `path`. If it is missing or damaged, compute and save it.

        `compute` runs on a worker, so it must be picklable.
        """
        if path.exists():
            try:
                with _NETCDF:
                    return load(path)
            except UnreadableFileError:
                notice(f"{path} is damaged, so that fit is run again.")
        result = self.workers.call(compute)
        with _NETCDF:
            save(result, path)
            return load(path)

    def dataset(
        self,
        name: str,
        compute: Callable[[], xr.Dataset],
        settings: Mapping[str, Any],
        seed: int,
        *arrays: np.ndarray,
    ) -> xr.Dataset:
        """Load or compute a result as `keep` does, for a fit that returns a small Dataset."""

        def save(result: xr.Dataset, path: Path) -> None:
            with atomic_path(path) as temporary:
                stamped = result.assign_attrs(stamp(_KIND, settings, seed))
                stamped.to_netcdf(temporary, engine="netcdf4")

        return self.keep(self.path(name, {**settings, "seed": seed}, *arrays), compute, save, _load)


def _load(path: Path) -> xr.Dataset:
    try:
        result = xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
    except (OSError, RuntimeError, ValueError) as error:
        raise UnreadableFileError(f"{path} cannot be read: {error}") from error
    check_stamp(result.attrs, _KIND, path)
    return result
