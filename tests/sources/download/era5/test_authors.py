"""The authors' files, from a loopback server: synthetic ones, and the real ones where at hand."""

import hashlib
import io
import socket

import numpy as np
import pytest
import xarray as xr

from sstnet.cube.store import load_cube
from sstnet.errors import SstnetError
from sstnet.settings.study import load_study
from sstnet.sources.download.era5 import authors
from sstnet.sources.source import check_source
from tests.running import command
from tests.sources.download.standin_base import Folder, ocean
from tests.sources.download.standins import (
    assert_true_values,
    fetch,
    fetch_patiently,
    pieces,
    source,
    wanted,
)


@pytest.fixture(scope="module")
def synthetic_files():
    times = np.arange("1979-01-01T12", "2023-01-01T12", 24, dtype="datetime64[h]")
    columns = [ocean(times, [lat], [lon]).ravel() + 273.15 for lat, lon in authors.CELLS]
    table = np.column_stack([*columns, (times - np.datetime64("1900-01-01T00")).astype(int)])
    files = {}
    for name, rows in zip(authors.SHA256, np.array_split(table, 15), strict=True):
        np.savetxt(text := io.BytesIO(), rows, "%.5f", ",")
        files[name] = text.getvalue()
    return files


@pytest.fixture
def server(monkeypatch):
    folder = Folder()
    monkeypatch.setenv("SSTNET_AUTHORS_URL", folder.url)
    yield folder
    folder.stop()


@pytest.fixture
def folder(server, synthetic_files, monkeypatch):
    server.files |= synthetic_files
    sums = {name: hashlib.sha256(text).hexdigest() for name, text in synthetic_files.items()}
    monkeypatch.setattr(authors, "SHA256", sums)
    return server


@pytest.mark.slow
def test_the_papers_study_reaches_its_own_data_with_no_token(server, test_data, tmp_path):
    server.files |= {path.name: path.read_bytes() for path in test_data.glob("samples/paper/*")}
    ran = command("cube", "tropical-pacific", "--out", tmp_path / "results")
    assert ran.status == 0, ran.err
    assert "chunshanl/DBFGM" in ran.err
    cube = load_cube(tmp_path / "results/cube.nc")
    assert "chunshanl/DBFGM" in cube["curves"].attrs["source"]
    known = xr.load_dataset(test_data / "samples/studies/era5_daily_paper_sites.nc")
    days = known["sst"].sel(time=slice("1979-03-01", "2022-02-28")).convert_calendar("noleap")
    np.testing.assert_allclose(cube["observed"].values.reshape(-1, 16), days - 273.15, atol=1e-4)
    np.testing.assert_array_equal(cube["lat"], known["lat"])
    np.testing.assert_array_equal(cube["lon"] % 360, known["lon"] % 360)


@pytest.mark.slow
def test_with_no_token_the_files_are_fetched_once(folder):
    assert "15 requests by the authors route, about 4.5 MB" in check_source(source(), wanted())[2]
    assert not folder.log
    assert_true_values(fetch())
    cells = (30, 150), (-30, -170), (10, 179)
    assert_true_values(fetch(wanted(cells, "1979-01-01", "2022-12-31")), *cells)
    assert len(folder.log) == 15


def test_with_a_token_the_climate_data_store_is_used(folder, cds, monkeypatch):
    assert "DBFGM" in fetch(route="authors").attrs["source"]
    assert not cds.log
    assert "DBFGM" not in fetch().attrs["source"]
    assert len(cds.submitted) == 1
    monkeypatch.delenv("CDSAPI_KEY")
    assert "DBFGM" not in fetch().attrs["source"]


def test_a_mistyped_token_is_not_passed_over(folder, cds, monkeypatch):
    monkeypatch.setenv("CDSAPI_KEY", "123:old")
    with pytest.raises(SstnetError, match="old-style"):
        fetch()
    assert not folder.log


@pytest.mark.parametrize(
    ("asked", "keys", "excess"),
    [
        (wanted(((10.25, -120),)), {}, "the site at 10.25N 120W"),
        (wanted(method="mean", step=1), {}, 'method = "mean"'),
        (wanted(first="1978-03-01"), {}, "cube.years at 1979"),
        (wanted(last="2023-02-28"), {}, "cube.years at 2021"),
        (wanted(), {"hour": 0}, "source.hour is 0"),
        (wanted(), {"variable": "t2m"}, "source.variable is 't2m'"),
    ],
)
def test_what_the_files_do_not_hold_is_refused(server, asked, keys, excess):
    with pytest.raises(SstnetError, match=f"serves only.*16 cells.*{excess}"):
        fetch(asked, route="authors", **keys)
    with pytest.raises(SstnetError, match="needs a Climate Data Store token"):
        fetch(asked, **keys)
    assert not server.log


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["checksum is wrong", "was not found"])
def test_a_wrong_or_missing_file_is_named_and_the_others_are_kept(folder, downloads, fault):
    genuine = folder.files.pop("1985.csv")
    if "checksum" in fault:
        folder.files["1985.csv"] = genuine.replace(b"1", b"2", 1)
    with pytest.raises(SstnetError, match=rf"1985\.csv.*{fault}"):
        fetch()
    assert sorted(path.name for path in downloads.rglob("*.csv")) == ["1979.csv", "1982.csv"]
    assert not pieces(downloads)
    folder.files["1985.csv"] = genuine
    folder.faults.append(503)
    folder.sent.clear()
    assert_true_values(fetch())
    assert len(folder.sent) == 13


def test_damage_in_the_cache_is_mended(folder, downloads):
    fetch()
    for path in (*pieces(downloads), next(downloads.rglob("2000.csv"))):
        path.write_bytes(path.read_bytes()[:-9])
    assert_true_values(fetch())
    assert [name for name, _ in folder.sent[15:]] == ["2000.csv"]


def test_the_url_names_another_folder_on_a_server_or_a_disk(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("SSTNET_AUTHORS_URL", f"{folder.origin}/elsewhere")
    assert_true_values(fetch(route="authors", url=folder.url + "/", cache=tmp_path / "other"))
    (tmp_path / "copy").mkdir()
    for name, content in folder.files.items():
        (tmp_path / "copy" / name).write_bytes(content)
    file = tmp_path / "study.toml"
    file.write_text('[source]\nkind = "era5"\nroute = "authors"\nurl = "copy"')
    assert_true_values(fetch(route="authors", url=load_study(file).source.url))
    assert load_study(file, ["source.route=auto"]).source.url is None


def test_with_no_network_the_default_address_is_soon_given_up(monkeypatch, waits):
    def no_such_host(*arguments, **keywords):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", no_such_host)
    monkeypatch.delenv("SSTNET_AUTHORS_URL")
    with pytest.raises(SstnetError, match=r"reach .*DBFGM/bde8741c\w{32}/sst_data/1979\.csv"):
        fetch_patiently()
    assert waits == [2, 4, 8]
