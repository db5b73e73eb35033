"""The base class of arrays that read their values only when they are indexed."""

from abc import ABC, abstractmethod

import dask.array
import numpy as np


class LazyArray(ABC):
    """An array of floats, indexed along each axis by an integer, a slice or an array."""

    shape: tuple[int, ...]
    dtype = np.dtype(float)

    @abstractmethod
    def _read(self, indices: list[np.ndarray]) -> np.ndarray:
        """Return the values at the outer product of one non-empty index for each axis."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[slice | int | np.ndarray, ...]) -> np.ndarray:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        indices = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        shape = [index.size for index in indices if index.ndim]
        if 0 in shape:
            return np.empty(shape)
        return self._read([np.atleast_1d(index) for index in indices]).reshape(shape)

    def to_dask(self, chunks: tuple[int, ...], name: str, lock: bool = False) -> dask.array.Array:
        """Wrap this array in a Dask array. With `lock`, only one thread reads at a time."""
        meta = np.empty((0,) * self.ndim)
        return dask.array.from_array(self, chunks, name, lock=lock, fancy=False, meta=meta)
