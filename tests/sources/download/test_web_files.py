"""Ordinary files by their address, served from loopback."""

import gzip
import hashlib
import importlib.util
import io
import shutil
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sstnet
from sstnet.cli.check import check_study
from sstnet.errors import SstnetError
from sstnet.pipeline import inputs, stages
from sstnet.settings.study import Study
from sstnet.sources.download.web_files import WebFile
from tests.running import command
from tests.sources.download.standin_base import Folder, netcdf_bytes, ocean

MONTHS = pd.date_range("1990-01-01", "2012-12-01", freq="MS")
ERA5_SHA256 = "a868c4cc96fea7423b3b8562e7af7e6dcf0536bcd113661e691d71fe9f5fb953"


def field(months=MONTHS):
    coords = {"time": months, "lat": [-5.0, 0, 5], "lon": np.arange(150.0, 280, 10)}
    values = ocean(*coords.values())
    return netcdf_bytes(xr.Dataset({"sst": (tuple(coords), values, {"units": "degC"})}, coords))


def sha256(content):
    return hashlib.sha256(content).hexdigest()


@pytest.fixture(scope="module")
def files():
    values = np.random.default_rng(0).normal(size=len(MONTHS)).round(3)
    table = pd.DataFrame({"date": MONTHS, "soi": values}).to_csv(index=False).encode()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("sst.nc", content := field())
    packs = {"sst.zip": packed.getvalue(), "sst.nc.gz": gzip.compress(content)}
    return {"sst.nc": content, "12345": content, "soi.csv": table} | packs


@pytest.fixture
def server(files):
    folder = Folder(files)
    yield folder
    folder.stop()


def study(path, cube=None, join=(), **keys):
    retries = {"retries": 1, "retry_seconds": 0.001} if "://" in str(path) else {}
    return Study(
        source={"path": path} | retries | keys,
        sites={"regions": ["nino3", {"south": -5, "north": 5, "west": 150, "east": 170}]},
        cube=cube or {},
        join=join,
    )


def kept(cache):
    return [path for path in cache.rglob("*") if path.is_file() and path.name != ".lock"]


@pytest.mark.parametrize("name", ["sst.nc", "12345", "sst.zip", "sst.nc.gz"])
def test_a_file_is_fetched_once_and_then_read_offline(server, files, tmp_path, monkeypatch, name):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda n: None if n == "zarr" else find(n))
    (tmp_path / "sst.nc").write_bytes(files["sst.nc"])
    address = f"{server.url}/{name}"
    inputs.fetch(study(address))
    assert server.sent == [(name, len(files[name]))]
    server.stop()
    cube = inputs.read_cube(study(address))
    xr.testing.assert_equal(cube["curves"], inputs.read_cube(study(tmp_path / "sst.nc"))["curves"])
    assert cube["curves"].attrs["source"] == address


def test_check_gives_the_bytes_and_downloads_nothing(server, files, downloads):
    join = [{"source": {"path": f"{server.url}/soi.csv"}}]
    asked = study(f"{server.url}/sst.nc", join=join)
    lines = "\n".join(check_study(asked))
    assert f"Data: To download: {server.url}/sst.nc, {len(files['sst.nc']) / 1e3:.1f} kB" in lines
    assert f"Join 1: To download: {server.url}/soi.csv" in lines
    assert not server.sent
    assert not downloads.exists()
    inputs.fetch(asked)
    server.stop()
    lines = "\n".join(check_study(asked))
    assert "22 years × 12 time steps × 3 sites" in lines
    assert lines.endswith("ready to run.")


def test_check_asks_a_server_that_refuses_head(server):
    server.faults.append(405)
    assert " kB, into" in WebFile(f"{server.url}/sst.nc").describe()[0]


@pytest.mark.parametrize(
    ("name", "reply", "message"),
    [
        ("sst.nc", lambda x: (200, b"\n<!DOCTYPE html><p>Log in", {}), "sent a web page"),
        ("soi.csv", lambda x: (200, b'{"error": "no"}', {}), "not a data file"),
        ("soi.csv", lambda x: (200, x[:900], {"Content-Length": len(x)}), "was cut short"),
        ("sst.nc", lambda x: (200, x[:9000], {}), "damaged or cut short"),
        ("sst.zip", lambda x: (200, x[:9000], {}), "damaged or cut short"),
        ("sst.nc.gz", lambda x: (200, x[:900], {}), "damaged or cut short"),
        ("sst.nc", lambda x: (404, b"", {}), "no file and no Zarr store"),
        ("sst.nc", lambda x: (503, b"", {}), "kept answering HTTP 503"),
    ],
)
def test_a_bad_reply_is_not_kept(server, files, downloads, monkeypatch, name, reply, message):
    def answer(method, path, *more):
        return reply(files[name]) if path.endswith(name) else (404, b"", {})

    monkeypatch.setattr(server, "answer", answer)
    with pytest.raises(SstnetError, match=message):
        inputs.fetch(study(f"{server.url}/{name}"))
    assert not kept(downloads)


def test_a_wrong_checksum_is_refused_before_any_long_work(server, files, downloads, tmp_path, cds):
    (tmp_path / "sst.nc").write_bytes(files["sst.nc"])
    for path in (f"{server.url}/sst.nc", tmp_path / "sst.nc"):
        alone = study(path, sha256="0" * 64)
        join = [{"source": alone.source, "sites": alone.sites}]
        joined = alone.changed(source={"kind": "era5"}, cube={"years": (2000, 2009)}, join=join)
        for asked in (alone, joined):
            with pytest.raises(SstnetError, match=f"checksum.*{sha256(files['sst.nc'])}, not 000"):
                stages.study_cube(asked, tmp_path / "out")
    assert not kept(downloads)
    assert not cds.log
    sstnet.open_files(tmp_path / "sst.nc", sha256=sha256(files["sst.nc"]).upper())
    with pytest.raises(SstnetError, match="checksum of one file"):
        sstnet.open_files([tmp_path / "sst.nc", f"{server.url}/sst.nc"], sha256="0" * 64)


def test_a_busy_server_is_retried_and_a_damaged_copy_replaced(server, files):
    asked = study(f"{server.url}/sst.nc", sha256=sha256(files["sst.nc"]))
    file = WebFile(asked.source.path, asked.source.sha256, asked.source)
    server.faults.append(503)
    file.fetch().write_bytes(b"damaged")
    assert file.fetch().read_bytes() == files["sst.nc"]


def test_runs_side_by_side_fetch_once(server):
    with ThreadPoolExecutor(3) as pool:
        copies = set(pool.map(lambda _: WebFile(f"{server.url}/sst.nc").fetch(), range(3)))
    assert len(copies) == len(server.sent) == 1


def test_a_checksum_finds_a_copy_from_any_address(server, files):
    sstnet.open_files(f"{server.url}/12345")
    server.log.clear()
    address = f"{server.url}/absent.nc"
    cube = inputs.read_cube(study(address, sha256=sha256(files["sst.nc"])))
    assert cube["curves"].attrs["source"] == address
    assert not server.log


def test_the_cube_follows_the_contents_and_not_the_cache(server, downloads, tmp_path):
    address, out = f"{server.url}/sst.nc", tmp_path / "out"
    assert sstnet.run(study(address), out, until="cube").written
    assert not sstnet.run(study(address, cache=tmp_path / "other"), out, until="cube").written
    server.files["sst.nc"] = field(pd.date_range("1990-01-01", "2013-12-01", freq="MS"))
    assert not sstnet.run(study(address), out, until="cube").written
    folder = WebFile(address).cached().parent
    assert f"{folder}: nothing to download. Delete that folder" in WebFile(address).describe()[0]
    shutil.rmtree(folder)
    assert stages.study_cube(study(address), out).sizes["year"] == 23


def test_a_table_to_remove_by_its_address(server, files, downloads, tmp_path):
    table = {"file": f"{server.url}/soi.csv", "sha256": sha256(files["soi.csv"])}
    asked = study(f"{server.url}/sst.nc", {"remove": table}, cache=tmp_path / "own")
    assert f"cube.remove: To download: {table['file']}" in "\n".join(check_study(asked))
    assert not server.sent
    inputs.fetch(asked)
    server.stop()
    assert table["file"] in stages.study_cube(asked, tmp_path / "out")["curves"].attrs["removed"]
    assert not downloads.exists()
    assert "sha256" not in str(stages.cube_settings(asked))


def test_a_ready_cube_by_its_address(server, tmp_path):
    cube = stages.study_cube(study(f"{server.url}/sst.nc"), tmp_path / "out")
    server.files["cube.nc"] = (tmp_path / "out/cube.nc").read_bytes()
    asked = Study(source={"kind": "cube", "path": f"{server.url}/cube.nc"})
    xr.testing.assert_equal(stages.study_cube(asked, tmp_path / "again")["curves"], cube["curves"])


@pytest.mark.parametrize(
    "form", ["http://me:secret@{}", "http://{}?key=secret", "http://{}#secret"]
)
def test_an_address_with_a_secret_is_refused_unquoted(server, form):
    address = form.format(f"{server.url}/soi.csv".removeprefix("http://"))
    for attempt in (
        lambda: sstnet.open_files(address),
        lambda: study(address),
        lambda: study(address, kind="era5"),
        lambda: study("sst.nc", {"remove": address}),
        lambda: study("sst.nc", join=[{"source": {"path": address}}]),
    ):
        with pytest.raises(SstnetError, match="plain address") as refusal:
            attempt()
        assert "secret" not in str(refusal.value)
    assert "secret" not in command("inspect", address).err
    assert not server.log


def test_real_files(server, test_data, downloads):
    samples, names = test_data / "samples", ["era5_monthly_sst_5x5.nc", "XRO_indices_oras5.nc"]
    server.files = {name: (samples / "studies" / name).read_bytes() for name in names}
    server.files["sst.mnmean.nc"] = (samples / "layouts/ersst_v5_2010-2020.nc").read_bytes()
    shown = command("inspect", f"{server.url}/sst.mnmean.nc")
    assert "128 steps, monthly" in shown.out
    assert "Downloading: 100%" in shown.err
    assert str(downloads) not in shown.out

    join = [{"source": {"path": f"{server.url}/{names[1]}", "variable": "Nino34"}}]
    asked = study(f"{server.url}/{names[0]}", join=join, sha256=ERA5_SHA256)
    cube = inputs.read_cube(asked.changed(sites={"regions": ["nino34", "iob"]}))
    own, _, index = cube["curves"].values.reshape(-1, 3).T
    assert np.corrcoef(own, index)[0, 1] > 0.94


def test_a_notice_is_not_kept_and_one_from_an_earlier_release_is_replaced(
    server, files, downloads, monkeypatch
):
    address, server.files["sst.nc"] = f"{server.url}/sst.nc", b"Closed.\nCome back later.\n"
    with pytest.raises(SstnetError, match=r"not kept\. It begins 'Closed\.'"):
        sstnet.open_files(address)
    assert not kept(downloads)
    with monkeypatch.context() as earlier:
        earlier.setattr("sstnet.sources.download.web_files._fault", lambda _: None)
        WebFile(address).fetch()
    server.files["sst.nc"] = files["sst.nc"]
    assert WebFile(address).fetch().read_bytes() == files["sst.nc"]


def test_a_copy_that_is_too_short_is_named_with_its_date(server, tmp_path):
    (tmp_path / "long.nc").write_bytes(field(pd.date_range("1990", "2016", freq="MS")))
    address, table, years = f"{server.url}/sst.nc", f"{server.url}/soi.csv", {"years": (1990, 2014)}
    for short, asked in (
        (address, study(address, years)),
        (table, study(tmp_path / "long.nc", years | {"remove": table})),
    ):
        with pytest.raises(SstnetError, match=r"was fetched on \d{4}-\d\d-\d\d") as refusal:
            inputs.read_cube(asked)
        assert f"delete {WebFile(short).cached().parent} to" in str(refusal.value)


@pytest.mark.parametrize("changes", [False, True])
def test_a_cut_transfer_resumes_unless_the_file_has_changed(server, files, monkeypatch, changes):
    content = files["soi.csv"]

    def answer(method, path, headers, body):
        if "Range" not in headers:
            return 200, content[:900], {"Content-Length": len(content), "ETag": '"one"'}
        if changes:
            return 200, content, {"ETag": '"two"'}
        return 206, content[900:], {"Content-Range": f"bytes 900-{len(content) - 1}/{len(content)}"}

    monkeypatch.setattr(server, "answer", answer)
    source = study(f"{server.url}/soi.csv").source
    assert WebFile(source.path, source=source).fetch().read_bytes() == content
    asked = server.log[-1][2]
    assert (asked["Range"], asked["If-Range"]) == ("bytes=900-", '"one"')


@pytest.mark.parametrize("packed", [False, True])
def test_a_gzip_labelled_as_an_encoding_has_either_checksum(server, files, monkeypatch, packed):
    reply = 200, files["sst.nc.gz"], {"Content-Encoding": "gzip"}
    monkeypatch.setattr(server, "answer", lambda *_: reply)
    checksum = sha256(files["sst.nc.gz" if packed else "sst.nc"])
    assert len(sstnet.open_files(f"{server.url}/sst.nc.gz", sha256=checksum)) == len(MONTHS)


@pytest.mark.parametrize(
    ("scheme", "message"), [("http", "in a loop"), ("ftp", "no http or https")]
)
def test_what_no_wait_can_mend_fails_at_once(server, monkeypatch, capsys, scheme, message):
    source = study(f"{server.url}/soi.csv").source
    onward = {"Location": source.path.replace("http", scheme)}
    monkeypatch.setattr(server, "answer", lambda *_: (302, b"", onward))
    with pytest.raises(SstnetError, match=message):
        WebFile(source.path, source=source).fetch()
    assert "Retry" not in capsys.readouterr().err


def test_a_long_wait_for_an_answer_says_so(server, files, monkeypatch):
    told = threading.Event()
    monkeypatch.setattr("sstnet.sources.download.transfer._PATIENCE", 0)
    monkeypatch.setattr("sstnet.sources.download.transfer.notice", lambda _: told.set())
    monkeypatch.setattr(server, "answer", lambda *_: (told.wait(5), (200, files["soi.csv"], {}))[1])
    WebFile(f"{server.url}/soi.csv").fetch()
    assert told.is_set()
