"""Read the keys of a Zarr store from a web server or a bucket. This needs the zarr extra."""

import logging
import os
from typing import Any

import aiohttp
import fsspec
from zarr.abc.store import ByteRequest, RangeByteRequest, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore

from sstnet.errors import SstnetError

# These limit a silence and not a whole transfer, since a large chunk may take long.
_TIMEOUT = aiohttp.ClientTimeout(sock_connect=30, sock_read=120)
# `trust_env` makes aiohttp use the proxy's address, and the host's entry in ~/.netrc.
_SESSION = {"trust_env": True}

# Without a handler, gcsfs prints a traceback for every failed request.
logging.getLogger("gcsfs").addHandler(logging.NullHandler())


class PublicStore(FsspecStore):
    """A read-only store that tells absent keys from forbidden ones, and checks byte ranges.

    A bucket that may not be listed refuses a request for an absent key, where others answer 404.
    """

    address = ""
    refused = False  # whether a key at the root was refused
    _readable = ""  # a key that the server has sent

    @classmethod
    def at(cls, address: str) -> "PublicStore":
        """Return the store at an address. No cloud credentials are looked for."""
        filesystem = _filesystem(address.partition("://")[0])
        store = cls(filesystem, read_only=True, path=filesystem._strip_protocol(address))
        store.address = address
        return store

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        """Return a key's bytes, or None if it is absent."""
        try:
            value = await self._get(key, prototype, byte_range)
        except PermissionError:
            if "/" not in key:  # zarr asks for the metadata of both its formats
                self.refused = True
            elif not await self._refuses_absent_keys(prototype):
                raise
            return None
        if value is not None:
            self._readable = self._readable or key
            if len(value) > _length(byte_range):
                raise SstnetError(
                    f"{self.address} keeps its chunks in shards, and its server does not answer "
                    "range requests, which reading part of a shard needs. Use the store's s3:// "
                    "or gs:// address, or download it and give its path."
                )
        return value

    async def _get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        """As `FsspecStore.get`, but every filesystem's refusal is a `PermissionError`."""
        try:
            return await super().get(key, prototype, byte_range)
        except Exception as error:
            # gcsfs reports these two in words alone.
            said = str(error).startswith(("Forbidden", "Bucket is requester pays"))
            if said or http_status(error) in (401, 403):
                raise PermissionError(key) from None
            raise

    async def _refuses_absent_keys(self, prototype: BufferPrototype) -> bool:
        """Whether the server refuses a key that no store has, and still sends one that it has."""
        try:
            await self._get("absent-key", prototype)
        except PermissionError:
            return await self._get(self._readable, prototype, RangeByteRequest(0, 1)) is not None
        return False


def http_status(error: BaseException) -> int | None:
    """Return the HTTP status in an error of aiohttp or gcsfs."""
    status = getattr(error, "status", None) or getattr(error, "code", None)
    return status if isinstance(status, int) else None


def _filesystem(scheme: str) -> Any:
    """Return an anonymous filesystem, so that someone else's study cannot spend credentials."""
    if scheme == "s3":
        return fsspec.filesystem(scheme, asynchronous=True, anon=True)
    if scheme in ("gs", "gcs"):
        os.environ.setdefault("GCSFS_NO_TELEMETRY", "1")  # which may ask a metadata server
        # The class that fsspec would choose probes the bucket by gRPC, which can hang every read.
        from gcsfs.core import GCSFileSystem

        return GCSFileSystem(
            asynchronous=True, token="anon", requests_timeout=_TIMEOUT, session_kwargs=_SESSION
        )
    options = _SESSION | {"timeout": _TIMEOUT}
    return fsspec.filesystem(scheme, asynchronous=True, client_kwargs=options)


def _length(byte_range: ByteRequest | None) -> float:
    """Return the most bytes that a request can give."""
    if isinstance(byte_range, RangeByteRequest):
        return byte_range.end - byte_range.start
    return byte_range.suffix if isinstance(byte_range, SuffixByteRequest) else float("inf")
