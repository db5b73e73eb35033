import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import netCDF4
import numpy as np
import pytest
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.sources.download import cache
from sstnet.sources.source import check_source
from sstnet.storage import NewerFormatError
from tests.sources.download.standins import assert_true_values, fetch, pieces, source, wanted

ROOT = Path(__file__).parents[3]
THREE_YEARS = wanted(first="2001-11-01", last="2003-02-28")


@pytest.mark.parametrize("route", ["points", "boxes"])
def test_a_cached_study_needs_no_credentials_or_server(cds, monkeypatch, route):
    fetch(THREE_YEARS, route=route)
    cds.log.clear()
    monkeypatch.delenv("CDSAPI_KEY")
    monkeypatch.delenv("CDSAPI_URL")
    assert "nothing to download" in check_source(source(), THREE_YEARS)[-1]
    assert_true_values(fetch(THREE_YEARS))
    assert_true_values(fetch(wanted(first="2002-05-05", last="2002-06-06")))
    assert not cds.log


def test_more_years_and_sites_fetch_only_what_is_missing_by_points(cds):
    fetch()
    cds.submitted.clear()
    cells = (10, -120), (12, -120)
    assert_true_values(fetch(wanted(cells, "2001-02-01", "2001-05-10")), *cells)
    assert {(r["location"]["latitude"], *r["date"]) for _, r in cds.submitted} == {
        (10, "2001-02-01/2001-02-28"),
        (10, "2001-05-01/2001-05-10"),
        (12, "2001-02-01/2001-05-10"),
    }


def test_more_years_and_sites_fetch_only_what_is_missing_by_boxes(cds):
    corners = (10, -120), (12, -118)
    fetch(wanted(corners), route="boxes")
    cds.submitted.clear()
    assert_true_values(fetch(wanted(((11, -119),)), route="boxes"), (11, -119))
    assert not cds.submitted
    assert_true_values(fetch(wanted(corners, last="2001-06-30"), route="boxes"), *corners)
    cells = *corners, (20, -100)
    assert_true_values(fetch(wanted(cells, last="2001-06-30"), route="boxes"), *cells)
    assert [(request["month"], request["area"]) for _, request in cds.submitted] == [
        (["05", "06"], [12.5, -120.5, 9.5, -117.5]),
        (["03", "04", "05", "06"], [20.5, -100.5, 19.5, -99.5]),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["emptied", "cut", "one bit", "deleted"])
def test_a_damaged_piece_is_fetched_again(cds, downloads, damage):
    fetch(THREE_YEARS, route="boxes")
    path = pieces(downloads)[1]
    content = bytearray(path.read_bytes())
    content[-100] ^= 1
    path.write_bytes(content[: {"emptied": 0, "cut": 5000}.get(damage)])
    if damage == "deleted":
        path.unlink()
    assert_true_values(fetch(THREE_YEARS, route="boxes"))
    assert [request["year"] for _, request in cds.submitted[3:]] == [["2002"]]
    assert len(pieces(downloads)) == 3


def test_a_piece_in_a_newer_format_is_neither_read_nor_replaced(cds, downloads):
    fetch()
    [path] = pieces(downloads)
    with netCDF4.Dataset(path, "a") as file:
        assert file.format_version == 1
        file.format_version = 2
    path = path.rename(path.with_stem(path.stem[:-8] + cache._checksum(path)))
    with pytest.raises(NewerFormatError, match="Upgrade sstnet"):
        fetch()
    assert pieces(downloads) == [path]


@pytest.mark.parametrize(
    ("kind", "cells"),
    [("era5", ((10, -120), (10, 179.75), (10, -180))), ("oisst", ((10.125, -120.125),))],
)
def test_a_cache_of_format_version_1_is_used_as_it_is(cds, erddap, downloads, kind, cells):
    shutil.copytree(ROOT / "tests/fixtures/v1/cache", downloads)
    assert_true_values(fetch(wanted(cells, "2001-03-01", "2001-03-10"), kind), *cells)
    assert not cds.log + erddap.log


def test_a_queued_job_of_format_version_1_is_recognised(cds, downloads):
    shutil.copytree(ROOT / "tests/fixtures/v1/cache", downloads)
    [record] = downloads.rglob("*.job.json")
    record.write_text(record.read_text().replace("http://127.0.0.1:1/api", cds.url))
    lines = check_source(source(), wanted(first="2001-03-01", last="2001-03-20"))
    assert "no requests" in lines[2]
    assert "1 queued already" in lines[2]


def test_the_study_key_comes_before_the_environment_and_the_default(tmp_path, monkeypatch):
    assert cache.cache_root(str(tmp_path / "mine")) == tmp_path / "mine"
    assert cache.cache_root(None) == tmp_path / "cache"
    monkeypatch.delenv("SSTNET_CACHE")
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda name: tmp_path / name)
    assert cache.cache_root(None) == tmp_path / "sstnet"


def test_a_full_disk_keeps_finished_pieces_and_the_job(cds, downloads, monkeypatch):
    def flush(descriptor):
        if pieces_so_far():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def pieces_so_far():
        return list(downloads.rglob("2001*.nc"))

    asked = wanted(first="2001-11-01", last="2002-02-28")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", flush)
        with pytest.raises(SstnetError, match=r"disk is full.*SSTNET_CACHE"):
            fetch(asked, route="boxes")
    assert pieces(downloads) == pieces_so_far()
    assert_true_values(fetch(asked, route="boxes"))
    assert len(cds.submitted) == 2


def test_a_cache_that_cannot_be_a_folder(cds, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SstnetError, match=r"Could not use the cache.*source\.cache"):
        fetch(cache=tmp_path / "file")
    assert not cds.log


@pytest.mark.slow
def test_two_runs_share_one_download(cds, downloads):
    cds.waits = 10**6
    script = (
        "from tests.sources.download.standins import *\n"
        "assert_true_values(fetch(wanted(first='2001-11-01', last='2003-02-28'), route='boxes'))"
    )
    runs = []
    try:
        for sign in ("queued", "Another run is downloading"):
            command = [sys.executable, "-c", script]
            runs.append(subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True))
            assert any(sign in line for line in runs[-1].stderr)
        with cds.lock:
            cds.waits = 0
            for job in cds.jobs.values():
                job.waits = 0
        for run in runs:
            errors = run.communicate(timeout=120)[1]
            assert run.returncode == 0, errors
    finally:
        for run in runs:
            run.kill()
    assert len(cds.submitted) == len(pieces(downloads)) == 3


@pytest.mark.parametrize(
    "key",
    [np.s_[3], np.s_[-1, 2], np.s_[5:50:7, ::-1, 1::2], np.s_[:, 2:2], np.s_[::-3, 4, -1]],
    ids=str,
)
def test_any_slice_of_the_lazy_series_is_that_of_the_whole(cds, key):
    series = fetch(wanted(((1, 179), (2, -179))), route="boxes")
    np.testing.assert_array_equal(series[key].values, series.values[key])


@pytest.mark.parametrize("kind", ["oisst", "store"])
def test_a_cache_that_netcdf_cannot_name_on_windows(erddap, tmp_path, monkeypatch, kind):
    def refuse(*arguments, **keywords):
        raise PermissionError(errno.EACCES, "Permission denied")

    keys = {"kind": "files", "path": f"{erddap.origin}/sst.zarr"} if kind == "store" else {}
    keys = {"kind": kind, "cache": str(tmp_path / "José")} | keys
    monkeypatch.setattr("sstnet.sources.download.cache.sys", SimpleNamespace(platform="win32"))
    with monkeypatch.context() as patch:
        patch.setattr(xr.Dataset, "to_netcdf", refuse)
        with pytest.raises(SstnetError, match=r"José.*outside ASCII.*SSTNET_CACHE"):
            fetch(**keys)
    assert not erddap.log
    if kind == "oisst":  # a build that can use such names is left to do so
        assert_true_values(fetch(wanted(((10.125, -119.875),)), **keys), (10.125, -119.875))
