"""Fixtures that point every download at loopback, and short ways to ask for data."""

import time

import numpy as np
import pytest

from sstnet.settings.source import SourceSettings
from sstnet.sources.download.wanted import Wanted
from sstnet.sources.source import open_source
from tests.sources.download.standin_base import ocean
from tests.sources.download.standin_cds import TOKEN, Cds
from tests.sources.download.standin_erddap import Erddap, Thredds


@pytest.fixture
def downloads(tmp_path, monkeypatch):
    """An empty cache, with the user's own credentials and proxies out of reach."""
    monkeypatch.setenv("SSTNET_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "cdsapirc"))
    monkeypatch.delenv("CDSAPI_URL", raising=False)
    monkeypatch.delenv("CDSAPI_KEY", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    closed = Erddap()
    closed.stop()
    monkeypatch.setenv("SSTNET_OISST_URL", closed.url)
    monkeypatch.setenv("SSTNET_AUTHORS_URL", closed.url)
    monkeypatch.delenv("SSTNET_OISST_FILL_URL", raising=False)
    return tmp_path / "cache"


@pytest.fixture
def cds(downloads, monkeypatch):
    server = Cds()
    monkeypatch.setenv("CDSAPI_URL", server.url)
    monkeypatch.setenv("CDSAPI_KEY", TOKEN)
    yield server
    server.stop()


@pytest.fixture
def erddap(downloads, monkeypatch):
    server = Erddap()
    monkeypatch.setenv("SSTNET_OISST_URL", server.url)
    yield server
    server.stop()


@pytest.fixture
def thredds(downloads):
    server = Thredds()
    yield server
    server.stop()


@pytest.fixture
def waits(monkeypatch):
    """The pauses that a download asks for, which then take no time."""
    asked = []
    monkeypatch.setattr(time, "sleep", asked.append)
    return asked


def wanted(points=((10, -120),), first="2001-03-01", last="2001-04-30", **keys):
    lat, lon = np.array(points, float).T
    return Wanted([f"site {number}" for number in range(len(lat))], lat, lon, first, last, **keys)


def source(kind="era5", **keys):
    return SourceSettings(kind=kind, **{"retries": 2, "retry_seconds": 0.001} | keys)


def fetch_patiently(asked=None, kind="era5", **keys):
    """With the default retries, so only beside the fixture `waits`."""
    return open_source(SourceSettings(kind=kind, **keys), asked or wanted())


def fetch(asked=None, kind="era5", **keys):
    return open_source(source(kind, **keys), asked or wanted())


def at(series, lat, lon):
    """The values of the cell with exactly this centre, whatever the longitude convention."""
    [column] = np.flatnonzero((series["lon"].values - lon) % 360 == 0)
    return series.sel(lat=lat).isel(lon=column).values


def truth(series, lat, lon, hour=12):
    """What the stand-ins hold for a cell on the series' days, in degrees Celsius."""
    days = series["time"].values.astype("datetime64[D]")
    return ocean(days + np.timedelta64(hour, "h"), [lat], [lon])[:, 0, 0]


def assert_true_values(series, *cells):
    for lat, lon in cells or ((10, -120),):
        np.testing.assert_allclose(
            at(series, lat, lon), truth(series, lat, lon), atol=1e-4, equal_nan=False
        )


def pieces(cache):
    return sorted(cache.rglob("*.nc"))
