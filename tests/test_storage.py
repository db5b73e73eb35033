"""Messages on files that cannot be written."""

import errno
from types import SimpleNamespace

import pytest

from sstnet import storage
from sstnet.errors import SstnetError


@pytest.mark.parametrize(
    ("platform", "name", "advice"),
    [
        ("win32", "José/cube.nc", "outside ASCII"),
        ("win32", "José/edges.csv", "may write to"),
        ("linux", "José/cube.nc", "may write to"),
    ],
)
def test_a_path_that_netcdf_cannot_name_on_windows(tmp_path, monkeypatch, platform, name, advice):
    monkeypatch.setattr(storage, "sys", SimpleNamespace(platform=platform))
    with pytest.raises(SstnetError, match=advice), storage.atomic_path(tmp_path / name):
        raise PermissionError(errno.EACCES, "Permission denied")
