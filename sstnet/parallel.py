"""The one path by which work reaches other processes: local ones, or a Dask cluster's.

A job is a function that runs in a thread of this process, hands its heavy steps to
`Workers.call`, and stores what comes back. Workers never touch the disk, so a cluster needs no
shared one. loky and dask.distributed run the calls. This module adds what neither does: it stops
the rest of a batch when one job fails, and ends local workers whose parent was killed.
"""

import atexit
import gc
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, BrokenExecutor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, Self, TypeVar

import cloudpickle

from sstnet.errors import SstnetError, missing_extra

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


class Workers:
    """Local processes, or a dask.distributed cluster. Use it as a context manager.

    Parameters
    ----------
    count
        Local processes; by default one for each core. With 1, work stays in this process.
    scheduler
        The address of a dask.distributed scheduler, to use instead of local processes.
    """

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        from loky import cpu_count

        if count is not None and count < 1:
            raise SstnetError(f"The number of workers must be at least 1, not {count}.")
        self.count: int = count or cpu_count()
        self.local = scheduler is None
        self._closed = threading.Event()
        self._thread = threading.local()
        self._close: Callable[[], Any] = lambda: None
        self._submit: Callable[..., Any] | None = None
        if scheduler is not None:
            client = _connect(scheduler)
            self.count = max(sum(client.nthreads().values()), 2)
            # Without pure=False, Dask would hash every call's arrays to look for a repeat.
            self._submit, self._close = partial(client.submit, pure=False), client.close
        elif self.count > 1:
            pool = _local_pool(self.count)
            self._submit, self._close = pool.submit, partial(_shut_down, pool)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closed.set()
        self._close()

    def call(self, function: Callable[..., Result], *arguments: Any, **keywords: Any) -> Result:
        """Run one call on a worker, with one BLAS thread, and wait for it.

        Parameters
        ----------
        function
            What to call. It must be picklable, as must its arguments.
        *arguments
            Its positional arguments.
        **keywords
            Its keyword arguments.

        Returns
        -------
        object
            What the function returns. What it raises is raised here.
        """
        if any(event.is_set() for event in self._stop_events()):
            raise InterruptedError("The workers were stopped.")
        bound = partial(function, *arguments, **keywords)
        if self._submit is None:
            return _with_one_blas_thread(bound)
        if not self.local:
            # Dask would leave arrays unaligned within its messages, which changes their rounding.
            return pickle.loads(self._submit(_pickled_call, cloudpickle.dumps(bound)).result())
        try:
            return self._submit(_with_one_blas_thread, bound).result()
        except BrokenExecutor as error:
            raise SstnetError(
                "A worker process died, most often for lack of memory. Run the same command "
                "again to resume, with fewer --workers."
            ) from error

    def prepare(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Start the workers on a call that loads what they will need, and do not wait for it.

        Parameters
        ----------
        function
            What to call. Its result and its errors are dropped.
        *arguments
            Its positional arguments.
        """
        if self._submit is not None:
            # A cluster forgets a call whose future is not kept.
            self._preparing = [self._submit(function, *arguments) for _ in range(self.count)]

    def each(self, job: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Run `job` for each item, enough at once to keep the workers busy.

        Parameters
        ----------
        job
            A function of one item. It runs in this process, and hands its heavy steps to `call`.
        items
            Any iterable.

        Returns
        -------
        list
            The jobs' results, in the order of the items.
        """
        if self.count == 1:
            return [job(item) for item in items]
        stop_events = (*self._stop_events(), threading.Event())
        threads = ThreadPoolExecutor(
            2 * self.count, initializer=lambda: setattr(self._thread, "stop_events", stop_events)
        )
        try:
            futures = [threads.submit(job, item) for item in items]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
            return [future.result() for future in futures]
        finally:
            # After a failure or Ctrl-C, the other jobs stop at their next call.
            stop_events[-1].set()
            threads.shutdown(wait=False, cancel_futures=True)

    def _stop_events(self) -> tuple[threading.Event, ...]:
        """Return the events that stop this thread's calls: closing, or the end of its batches."""
        return getattr(self._thread, "stop_events", (self._closed,))


@contextmanager
def using(workers: Workers | int | None) -> Iterator[Workers]:
    """Borrow open workers, or start that many local ones for the length of the block."""
    if isinstance(workers, Workers):
        yield workers
    else:
        with Workers(workers) as started:
            yield started


@cache
def _thread_pools() -> Any:
    """Find the loaded libraries' thread pools, once: the search takes longer than a small job."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _with_one_blas_thread(call: Callable[[], Result]) -> Result:
    """Run a call with one BLAS thread, so that its rounding does not depend on the core count."""
    with _thread_pools().limit(limits=1):
        return call()


def _pickled_call(call: bytes) -> bytes:
    return cloudpickle.dumps(_with_one_blas_thread(pickle.loads(call)))


def collect_garbage_rarely() -> None:
    """Make garbage collection rare in a process of sstnet's. By default it takes 10% of a run."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _local_pool(count: int) -> Any:
    # Unlike multiprocessing, loky does not import the caller's script again, so that script
    # needs no `if __name__ == "__main__"` guard.
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(
        count,
        initializer=_follow_parent,
        initargs=(os.getpid(),),
        env=dict.fromkeys(_THREAD_VARIABLES, "1"),
    )


def _shut_down(pool: Any) -> None:
    """Kill the workers, and wait for the queue's thread, which leaks a semaphore if cut off."""
    pool.shutdown(kill_workers=True)
    for thread in threading.enumerate():
        if thread.name == "QueueFeederThread":
            thread.join(0.2)


def _follow_parent(parent: int) -> None:
    """Set up a worker: leave Ctrl-C and warnings to the parent, and exit if that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    collect_garbage_rarely()
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler needs dask.distributed", "cluster") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SstnetError(
            f"No Dask scheduler answered at {address} ({error}). Check the address, or leave "
            "--scheduler out to use this machine."
        ) from error
