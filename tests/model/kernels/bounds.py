"""Two ways to catch a kernel that strays outside an array.

`Guards` surrounds the arrays given to the real machine code. It cannot reach the arrays that a
kernel allocates for itself, so `interpreted` runs the same source as Python, with every access
checked and with NaN in memory that has not been written.
"""

from functools import cache
from importlib import import_module
from types import FunctionType, SimpleNamespace

import numpy as np
from numba.extending import is_jitted

from sstnet.model.kernels import random
from sstnet.model.kernels.simd import LANES

# A signalling NaN. Reading it spoils a result, and any arithmetic changes its bits, so even
# a write of the guard plus something is seen.
_GUARD = np.array([0x7FF4_A5A5_A5A5_A5A5], np.uint64).view(np.uint8)


class Guards:
    """Makes copies of arrays, each between two runs of guard values."""

    def __init__(self):
        self._margins = []

    def __call__(self, array):
        array = np.asarray(array)
        # Wide enough for a whole tile's rows beyond either end.
        margin = np.tile(_GUARD, LANES * (array.size // max(len(array), 1) + LANES))
        memory = np.concatenate([margin, np.frombuffer(array.tobytes(), np.uint8), margin])
        self._margins += [memory[: len(margin)], memory[-len(margin) :]]
        return memory[len(margin) : -len(margin)].view(array.dtype).reshape(array.shape)

    def intact(self):
        return all((margin.reshape(-1, 8) == _GUARD).all() for margin in self._margins)


def _flat(array, first, last):
    assert array.flags.c_contiguous and array.dtype == np.float64
    if min(first, last) < 0 or max(first, last) >= array.size:
        raise IndexError(f"offsets {first} to {last} in an array of {array.size}")
    return array.reshape(-1)


_STEPS = np.arange(LANES)


def _load(array, offset):
    return _flat(array, offset, offset + LANES - 1)[offset : offset + LANES].copy()


def _store(array, offset, value):
    _flat(array, offset, offset + LANES - 1)[offset : offset + LANES] = value


def _tile_places(offset, step):
    return offset + step * _STEPS[:, None] + _STEPS


def _load_tile(array, offset, step):
    places = _tile_places(offset, step)
    return _flat(array, offset, places[-1, -1])[places]


def _store_tile(array, offset, step, value):
    places = _tile_places(offset, step)
    _flat(array, offset, places[-1, -1])[places] = value


def _broadcast(array, offset, step):
    places = offset + step * _STEPS
    return _flat(array, offset, places[-1])[places, None].repeat(LANES, axis=1)


def _empty(shape, dtype=float):
    return np.full(shape, np.nan if dtype is float else np.iinfo(dtype).max, dtype)


_CHECKED = {
    "load": _load,
    "store": _store,
    "load_tile": _load_tile,
    "store_tile": _store_tile,
    "broadcast": _broadcast,
    "zero_tile": lambda: np.zeros((LANES, LANES)),
    "add_rows": lambda start, rows: start + rows.sum(axis=0),
    "np": SimpleNamespace(**vars(np) | {"empty": _empty}),
}


@cache
def _namespace(module_name):
    """A module's globals, with its kernels and their intrinsics replaced by Python functions."""
    original = vars(import_module(module_name))
    namespace = original | _CHECKED
    for name, value in original.items():
        function = value.py_func if is_jitted(value) else value
        if not isinstance(function, FunctionType) or name in _CHECKED:
            continue
        home = function.__module__
        if home == module_name:
            namespace[name] = FunctionType(function.__code__, namespace)
        # The random numbers stay compiled: they use no intrinsics, and need integers to wrap.
        elif is_jitted(value) and home != random.__name__:
            namespace[name] = _namespace(home)[function.__name__]
    return namespace


def interpreted(module):
    """A kernel module's twin, in which an access outside any array raises IndexError."""
    return SimpleNamespace(**_namespace(module.__name__))
