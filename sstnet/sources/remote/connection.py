"""Open a Zarr store by its address, anonymously, and turn its faults into plain messages."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import xarray as xr

from sstnet.errors import SstnetError
from sstnet.sources.download.retries import RERUN, PassingError, Retries, is_offline, is_passing
from sstnet.sources.files.formats import UNDECODED, require

Result = TypeVar("Result")
# For each scheme, the package that fsspec reads it with, and the options that keep that package
# from looking for credentials. A study file from someone else must not be able to spend them.
_SCHEMES: dict[str, tuple[str, dict[str, Any]]] = {
    "http": ("aiohttp", {"client_kwargs": {"trust_env": True}}),  # for the proxy's address
    "https": ("aiohttp", {"client_kwargs": {"trust_env": True}}),
    "s3": ("s3fs", {"anon": True}),
    "gs": ("gcsfs", {"token": "anon"}),
    "gcs": ("gcsfs", {"token": "anon"}),
}


def open_store(address: str, retries: Retries) -> xr.Dataset:
    """The store as a lazy dataset, with values unpacked and masked, but times left raw."""
    package, options = _SCHEMES[address.partition("://")[0]]
    for module in ("zarr", package):
        require(module, "zarr", address)

    def attempt() -> xr.Dataset:
        # xarray warns of harmless things, such as metadata that are not consolidated.
        with warnings.catch_warnings(action="ignore"):
            dataset = xr.open_dataset(
                address, engine="zarr", chunks=None, storage_options=options, **UNDECODED
            )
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
    status = getattr(error, "status", None) or getattr(error, "code", None)
    status = status if isinstance(status, int) else None
    if isinstance(error, PermissionError) or status in (401, 403):
        return SstnetError(
            f"{address} is not open to the public, and sstnet sends no credentials. Check the "
            "address, or download the store and give its path."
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
