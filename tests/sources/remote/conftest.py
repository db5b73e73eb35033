import socket

import pytest

from tests.sources.download.standin_base import Folder
from tests.sources.download.standins import downloads  # noqa: F401
from tests.sources.remote.stores import field, write


@pytest.fixture(autouse=True)
def _loopback_only(downloads, monkeypatch):  # noqa: F811
    resolve = socket.getaddrinfo

    def resolve_loopback(host, *arguments, **keywords):
        assert host == "127.0.0.1"
        return resolve(host, *arguments, **keywords)

    monkeypatch.setattr(socket, "getaddrinfo", resolve_loopback)


@pytest.fixture(scope="session")
def local(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "sst.zarr"
    return path, write(field(), path)


@pytest.fixture
def server(local):
    folder = Folder(local[1])
    yield folder
    folder.stop()
