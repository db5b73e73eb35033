"""Whether Numba has somewhere to keep the compiled kernels."""

from functools import cache
from multiprocessing import parent_process

from numba import njit

from sstnet.console import notice


def _probe() -> None:
    """Do nothing. Numba picks a cache by source folder, so this stands in for all the kernels."""


@cache
def can_cache() -> bool:
    """Return whether any of Numba's cache folders is writable. If none is, print a notice once."""
    try:
        njit(cache=True)(_probe)  # this looks for a folder, and compiles nothing
    except RuntimeError:
        if parent_process() is None:  # or else every worker would repeat the notice
            notice(
                "Numba has no writable folder for its cache, so the sampler is compiled afresh "
                "in every run. To compile it only once, set NUMBA_CACHE_DIR to a folder that "
                "you can write to."
            )
        return False
    return True
