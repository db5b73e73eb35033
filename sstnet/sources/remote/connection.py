"""Open a Zarr store by its address, anonymously, and turn its faults into plain messages."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import xarray as xr

from sstnet.errors import SstnetError
from sstnet.sources.download.retries import RERUN, PassingError, Retries, is_offline, is_passing
from sstnet.sources.files.formats import UNDECODED, require

Result = TypeVar("Result")
_PACKAGES = {"http": "aiohttp", "https": "aiohttp", "s3": "s3fs", "gs": "gcsfs", "gcs": "gcsfs"}


def open_store(address: str, retries: Retries) -> xr.Dataset:
    """The store as a lazy dataset, with values unpacked and masked, but times left raw."""
    for module in ("zarr", "fsspec", _PACKAGES[address.partition("://")[0]]):
        require(module, "zarr", address)
    from sstnet.sources.remote.access import PublicStore

    def attempt() -> xr.Dataset:
        store: Any = PublicStore.at(address)
        try:
            # xarray warns of harmless things, such as metadata that are not consolidated.
            with warnings.catch_warnings(action="ignore"):
                dataset = xr.open_dataset(store, engine="zarr", chunks=None, **UNDECODED)
        except FileNotFoundError:
            if store.refused:
                raise PermissionError from None
            raise
        if not dataset.variables:
            raise SstnetError(
                f"{address} lists no variables. A web server cannot list a store, so it needs "
                "consolidated metadata: use its s3:// or gs:// address, or download it."
            )
        return dataset

    return with_retries(attempt, address, retries)


def with_retries(action: Callable[[], Result], address: str, retries: Retries) -> Result:
    """Return the result of an action that reads the store, retrying after transient faults."""

    def attempt() -> Result:
        try:
            return action()
        except SstnetError as error:
            if not isinstance(error.__cause__, OSError | RuntimeError):
                raise
            # `Piece.read` wraps a failed read in an SstnetError, so explain its cause.
            raise _explain(error.__cause__, address) from None
        except Exception as error:  # each filesystem and each codec has its own family of errors
            raise _explain(error, address) from None

    return retries.run(attempt)


def _explain(error: BaseException, address: str) -> SstnetError:
    from sstnet.sources.remote.access import http_status

    status = http_status(error)
    if isinstance(error, MemoryError):
        return SstnetError(
            f"There is not enough memory to read {address}. Close other programs, or choose "
            f"fewer sites, smaller regions or fewer cube.years. {RERUN}"
        )
    if isinstance(error, PermissionError) or status in (401, 403):
        return SstnetError(
            f"{address} is not open to the public, or does not exist. sstnet uses no cloud "
            "credentials. Check the address, put a web server's login in ~/.netrc, or download "
            "the store and give its path."
        )
    if isinstance(error, FileNotFoundError):
        return SstnetError(
            f"There is no Zarr store at {address}. Give the address of the folder that holds "
            "zarr.json or .zmetadata. An ordinary file needs its own https:// address, or a path."
        )
    fault = f"HTTP {status}" if status else type(error).__name__
    library = type(error).__module__.partition(".")[0]
    in_transit = isinstance(error, OSError) or library in ("aiohttp", "botocore", "aiobotocore")
    if is_passing(status) if status else in_transit:
        return PassingError(
            f"Could not read {address} ({fault})",
            f"Could not read {address} ({fault}). Check the connection, any proxy and the "
            f"address, or try again later. {RERUN}",
            offline=is_offline(error),
        )
    return SstnetError(
        f"{address} cannot be read as a Zarr store ({fault}: {str(error)[:200]}). Check the "
        f"address, or ask its keeper whether it is damaged. {RERUN}"
    )
