"""Finding an engine's kernels. Numba is imported only when it is asked for."""

from functools import cache
from importlib import import_module
from types import ModuleType


@cache
def kernel(name: str, engine: str) -> ModuleType:
    """The module "coefficients", "columns", "blocks" or "seasons" of an engine."""
    return import_module(f"sstnet.model.kernels.{name}_{engine}")


def numba_problem() -> str | None:
    """Why the compiled engine cannot be used here, or None if it can.

    An engine that works but cannot keep its compiled code gets a notice instead. It is given here
    because every fit asks this first, and may then load the kernels only in its workers.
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
