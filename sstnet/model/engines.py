"""Loads the kernels of an engine, "numpy" or "numba". Numba is imported only if it is used."""

from functools import cache
from importlib import import_module
from types import ModuleType


@cache
def kernel(name: str, engine: str) -> ModuleType:
    """Import an engine's "coefficients", "columns", "blocks", "seasons" or "links" module."""
    return import_module(f"sstnet.model.kernels.{name}_{engine}")


def numba_problem() -> str | None:
    """Return the reason why the Numba engine cannot be used here, or None if it can.

    If Numba works but cannot cache its compiled code, this prints a notice and returns None. The
    notice comes from here because every fit calls this first in the main process, whereas the
    kernels may be loaded only in its workers.
    """
    try:
        numba = import_module("numba")
    except (ImportError, OSError) as error:
        return f"Numba cannot be imported ({error})"
    if numba.config.DISABLE_JIT:
        return "NUMBA_DISABLE_JIT is set"
    from sstnet.model.kernels.caching import can_cache

    can_cache()
    return None
