"""Cache the values read from a remote store, and present them as a series."""

import json
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sstnet.console import notice
from sstnet.errors import SstnetError
from sstnet.sources.lazy import LazyArray
from sstnet.sources.remote.layout import space_chunks
from sstnet.sources.remote.validity import Valid
from sstnet.storage import NewerFormatError, atomic_path, check_stamp, fingerprint, stamp

_EXTRACT, _DATASET = "store extract", "store description"
_CHUNK_STEPS, _CHUNK_SIDE, _EMPTY_CHUNK_SIDE = 4096, 16, 256


class Extracts:
    """The cache folder for one variable of one store, read with one set of `[source]` keys.

    An extract holds the values at some steps and cells. Every file is written under a temporary
    name and never changed, so runs can share the folder without a lock.
    """

    def __init__(self, folder: Path, keys: dict[str, Any]) -> None:
        self.folder, self._keys = folder, keys

    def load(self, name: str) -> xr.Dataset | None:
        """Return the dataset that `save` stored, or None if it is absent or damaged."""
        path = self.folder / f"{name}.nc"
        try:
            dataset = xr.load_dataset(path, engine="netcdf4")
            check_stamp(dataset.attrs, _DATASET, path)
        except NewerFormatError:
            raise
        except (OSError, RuntimeError, ValueError):
            return None
        return dataset

    def save(self, name: str, dataset: xr.Dataset) -> None:
        encoding = {key: {"zlib": True, "fletcher32": True} for key in dataset.data_vars}
        with atomic_path(self.folder / f"{name}.nc") as temporary:
            marked = dataset.assign_attrs(stamp(_DATASET, self._keys))
            marked.to_netcdf(temporary, engine="netcdf4", encoding=encoding)

    def has_extracts(self) -> bool:
        return any(self.folder.glob("[!.]*.npz"))

    def clear(self) -> None:
        for path in (*self.folder.glob("[!.]*.npz"), *self.folder.glob("[!.]*.nc")):
            path.unlink(missing_ok=True)

    def add(self, steps: np.ndarray, cells: np.ndarray, values: np.ndarray, valid: Valid) -> None:
        """Store (step, cell) values, in a file whose name gives the first and last step."""
        digest = fingerprint(steps.tobytes(), cells.tobytes())
        mark = json.dumps(stamp(_EXTRACT, self._keys))
        with atomic_path(self.folder / f"{steps[0]}-{steps[-1]}_{digest}.npz") as temporary:
            np.savez_compressed(
                temporary, steps=steps, cells=cells, values=values, final=valid.final, stamp=mark
            )

    def read(
        self, steps: np.ndarray, cells: np.ndarray, valid: Valid
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the cached (step, cell) values, and a mask of those found.

        `steps` and `cells` must both be sorted. Values that the store has replaced since they
        were cached do not count as found.
        """
        values = np.full((len(steps), len(cells)), np.nan)
        held = np.zeros(values.shape, bool)
        for kept_steps, kept_cells, kept, final in self._between(steps[0], steps[-1]):
            rows, columns = np.isin(kept_steps, steps), np.isin(kept_cells, cells)
            if final is not None:
                rows &= (kept_steps < final) | (kept_steps >= valid.final)
            elif valid.stated:  # earlier releases recorded no `final`, and cached the padding
                rows &= ~np.isnan(kept).all(axis=1)
            place = np.ix_(
                steps.searchsorted(kept_steps[rows]), cells.searchsorted(kept_cells[columns])
            )
            values[place], held[place] = kept[np.ix_(rows, columns)], True
        return values, held

    def _between(self, first: int, last: int) -> Iterator[tuple[Any, ...]]:
        for path in sorted(self.folder.glob("[0-9]*-[0-9]*_*.npz")):
            start, stop = map(int, path.name.partition("_")[0].split("-"))
            if start > last or stop < first:
                continue
            try:
                with np.load(path) as file:  # a zip, which checks each array's CRC-32
                    check_stamp(json.loads(file["stamp"].item()), _EXTRACT, path)
                    arrays = file["steps"], file["cells"], file["values"], file.get("final")
            except NewerFormatError:
                raise
            except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, KeyError):
                notice(f"The cached piece {path} is damaged, and will be fetched again.")
                path.unlink(missing_ok=True)
            except OSError as error:
                raise SstnetError(
                    f"Could not read {path}: {error.strerror}. Make it readable, or move the "
                    "cache with source.cache or SSTNET_CACHE."
                ) from None
            else:
                yield arrays


@dataclass(frozen=True, eq=False)
class _Scattered(LazyArray):
    """An array over a whole grid that is NaN except in some cells."""

    shape: tuple[int, ...]
    cells: np.ndarray
    values: np.ndarray  # (step, cell)

    def _read(self, indices: list[np.ndarray]) -> np.ndarray:
        steps, *space = indices
        asked = np.ravel_multi_index(np.ix_(*space), self.shape[1:])
        columns = self.cells.searchsorted(asked).clip(max=len(self.cells) - 1)
        values = self.values[np.ix_(steps, columns.ravel())].reshape(-1, *columns.shape)
        return np.where(self.cells[columns] == asked, values, np.nan)


def scattered_series(layout: xr.Dataset, cells: np.ndarray, values: np.ndarray) -> xr.DataArray:
    """Values (step, cell) as a lazy series on the layout's own axes, NaN in all other cells."""
    dims = [numbers.dims[0] for numbers in space_chunks(layout)]
    array = _Scattered((len(values), *(layout.sizes[dim] for dim in dims)), cells, values)
    sides = map(_chunk_sizes, array.shape[1:], np.unravel_index(cells, array.shape[1:]))
    chunks: Any = (_CHUNK_STEPS, *sides)
    lazy = array.to_dask(chunks, f"store-{uuid.uuid4().hex}")
    attributes = json.loads(layout.attrs["series"])
    return xr.DataArray(lazy, layout.coords, ("time", *dims), layout.attrs["name"], attributes)


def _chunk_sizes(length: int, held: np.ndarray) -> tuple[int, ...]:
    """Return Dask's chunk sizes along an axis: small at the `held` indices, and large elsewhere.

    A 1 km global grid would have millions of small chunks, and indexing it would take gigabytes.
    """
    starts = np.unique(held // _CHUNK_SIDE) * _CHUNK_SIDE
    edges = np.r_[0:length:_EMPTY_CHUNK_SIDE, starts, starts + _CHUNK_SIDE, length]
    return tuple(np.diff(np.unique(edges.clip(max=length))).tolist())
