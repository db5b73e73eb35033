"""Zarr stores by address, on loopback, with synthetic values and bytes counted."""

import importlib.util
import re
import tracemalloc
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from sstnet.cli.check import check_study
from sstnet.errors import SstnetError
from sstnet.pipeline import inputs, stages
from sstnet.sources.download.cache import cache_root
from sstnet.sources.remote.layout import extends
from sstnet.sources.source import check_source, open_source
from sstnet.storage import NewerFormatError, stamp
from tests.sources.download.standins import at
from tests.sources.remote.stores import (
    assert_same_curves,
    check,
    chunks_sent,
    field,
    files_of,
    study,
    write,
)

zarr = pytest.importorskip("zarr")
pytest.importorskip("aiohttp")


def test_only_the_sites_chunks_are_read_and_check_gives_their_bytes(server, local):
    lines = check(study(server.url))
    assert not chunks_sent(server)
    cube = inputs.read_cube(study(server.url))
    sent = chunks_sent(server)
    assert [name for name, _ in sent] == [
        f"sst/{year}.{place}" for year in (1, 2, 3) for place in ("2.0", "2.5", "4.3")
    ]
    assert f"9 chunks, {sum(size for _, size in sent) / 1e3:.1f} kB" in lines
    assert "field_mean" not in cube
    assert cube["curves"].attrs["source"] == server.url
    assert_same_curves(server.url, local[0])


def test_the_cache_serves_offline_and_is_extended(server, local):
    inputs.fetch(study(server.url))
    chunks_sent(server)
    assert_same_curves(server.url, local[0], years=(2000, 2002))
    assert {name[:5] for name, _ in chunks_sent(server)} == {"sst/0", "sst/1"}
    server.stop()
    assert "nothing to download" in check(study(server.url))
    assert_same_curves(server.url, local[0])


@pytest.mark.parametrize(
    "sites",
    [
        {"points": [{"lat": 4, "lon": -3}, {"lat": -33, "lon": 177}], "method": "bilinear"},
        {"box": {"south": 20, "north": 50, "west": -20, "east": 10}, "step": 30, "method": "mean"},
    ],
)
def test_sites_that_span_chunks(server, local, sites):
    assert_same_curves(server.url, local[0], sites=sites)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("form", ["version 3", "360_day", "monthly", "depth"])
def test_other_forms_of_store(server, tmp_path, form):
    times = {
        "360_day": xr.date_range("2000-01-01", "2004-12-30", calendar="360_day"),
        "monthly": xr.date_range("2000-01-01", "2004-12-01", freq="MS"),
    }
    dataset, chunks, keys = field(times.get(form)), (900, 9, 18), {}
    if form == "depth":
        dataset["sst"] = xr.concat([dataset["sst"], dataset["sst"] - 1], "depth")
        dataset, chunks = dataset.assign_coords(depth=[0, 5]), (1, *chunks)
        keys = {"select": {"depth": 5}}
    path = tmp_path / "other.zarr"
    server.files = write(dataset, path, chunks, zarr_format=3 if form == "version 3" else 2)
    assert_same_curves(server.url, path, **keys)
    sent = chunks_sent(server)
    assert len(sent) == len(set(sent))
    server.stop()
    assert_same_curves(server.url, path, **keys)


def test_one_hour_of_each_day(server, tmp_path):
    dataset = field(xr.date_range("2001-02-20", "2001-03-20", freq="12h"))
    server.files = write(dataset, tmp_path / "hourly", (1, 17, 36))
    asked = replace(inputs.wanted(study(server.url)), first="2001-03-01", last="2001-03-10")
    lines = check_source(study(server.url).source, asked)
    assert re.search("20 chunks.*source.hour = 12", " ".join(lines))
    series = open_source(study(server.url, hour=12).source, asked)
    assert len(chunks_sent(server)) == 10
    days = dataset["sst"].sel(latitude=20, longitude=10, time=slice(asked.first, asked.last))
    np.testing.assert_allclose(at(series, 20, 10), days[1::2] - 273.15, atol=1e-4)
    with pytest.raises(SstnetError, match="only the hours 0, 12"):
        open_source(study(server.url, hour=6).source, asked)


@pytest.mark.slow
def test_a_fine_grid_is_checked_in_less_memory_than_a_byte_for_each_cell(server, tmp_path):
    axes = {
        "time": xr.date_range("2001-01-01", "2003-12-31"),
        "lat": np.linspace(-89.99, 89.99, 3600),
        "lon": np.linspace(-180, 179.95, 7200),
    }
    xr.Dataset(coords=axes).to_zarr(tmp_path, zarr_format=2, mode="a")
    zarr.open_group(tmp_path, use_consolidated=False).create_array(
        "sst",
        shape=(1095, 3600, 7200),
        chunks=(1095, 100, 100),
        dtype="f4",
        attributes={"_ARRAY_DIMENSIONS": list(axes)},
    )
    zarr.consolidate_metadata(tmp_path)
    server.files = files_of(tmp_path)
    tracemalloc.start()
    try:
        assert "4 chunks, 175.2 MB" in check(study(server.url))
        assert tracemalloc.get_traced_memory()[1] < 3600 * 7200
    finally:
        tracemalloc.stop()


def test_times_in_another_unit_do_not_count_as_moved_axes():
    old = field().isel(time=slice(5)).rename(latitude="lat", longitude="lon")
    new, old = (old.assign_coords(time=old["time"].values.astype(x)) for x in ("M8[s]", "M8[ns]"))
    assert extends(new, old.isel(time=slice(4)))
    assert not extends(new, old.isel(time=slice(1, None)))


def test_stations_by_name(server, tmp_path):
    stations = field()["sst"].isel(latitude=8, drop=True).rename(longitude="station")
    stations = stations.assign_coords(station=[f"buoy {n}" for n in range(36)]).to_dataset()
    server.files = write(stations, tmp_path / "buoys", (2000, 5))
    sites = {"points": [{"name": "buoy 7"}, {"name": "buoy 31"}]}
    assert_same_curves(server.url, tmp_path / "buoys", sites=sites)
    assert [name for name, _ in chunks_sent(server)] == ["sst/0.1", "sst/0.6"]
    server.stop()
    assert_same_curves(server.url, tmp_path / "buoys", sites=sites)


@pytest.mark.slow
def test_a_background_is_fetched_on_request_and_once(server, local, tmp_path):
    assert "field_mean" not in stages.study_cube(study(server.url), tmp_path / "out")
    chunks_sent(server)
    asked = study(server.url, figures={"background": "mean"})
    most = float(re.search(r"background takes up to about ([\d.]+) MB", check(asked))[1])
    mean = stages.study_cube(asked, tmp_path / "out")["field_mean"]
    assert 0 < sum(size for _, size in chunks_sent(server)) <= (most + 0.05) * 1e6
    xr.testing.assert_allclose(mean, inputs.read_cube(study(local[0]))["field_mean"], atol=0.5)
    server.stop()
    xr.testing.assert_equal(inputs.read_cube(asked)["field_mean"], mean)


def test_a_failed_chunk_is_never_taken_for_a_missing_one(server, local, monkeypatch):
    answer, status = server.answer, {"sst/2.4.3": 503}

    def failing(method, path, *more):
        fault = status.get(path.removeprefix("/folder/"))
        return (fault, b"", {}) if fault else answer(method, path, *more)

    monkeypatch.setattr(server, "answer", failing)
    with pytest.raises(SstnetError, match=r"Could not read.*HTTP 503"):
        inputs.fetch(study(server.url))
    status["sst/2.4.3"] = 403
    with pytest.raises(SstnetError, match="not open to the public"):
        inputs.fetch(study(server.url))
    status.clear()
    chunks_sent(server)
    server.faults.append(502)
    assert_same_curves(server.url, local[0])
    assert {name[6:] for name, _ in chunks_sent(server)} == {"4.3"}


@pytest.mark.parametrize("pattern", ["*.npz", "layout.nc"])
def test_damage_in_the_cache_is_mended(server, local, downloads, pattern):
    inputs.fetch(study(server.url))
    path = next(downloads.rglob(pattern))
    path.write_bytes(path.read_bytes()[:300])
    assert_same_curves(server.url, local[0])


@pytest.mark.parametrize("newer", ["store extract", "store description"])
def test_a_newer_cache_is_refused_and_kept(server, downloads, monkeypatch, newer):
    def later(kind, keys):
        return stamp(kind, keys) | ({"format_version": 99} if kind == newer else {})

    with monkeypatch.context() as patch, suppress(NewerFormatError):
        patch.setattr("sstnet.sources.remote.extracts.stamp", later)
        inputs.fetch(study(server.url))
    files = {path: path.read_bytes() for path in downloads.rglob("*.n*")}
    with pytest.raises(NewerFormatError, match="Upgrade sstnet"):
        inputs.fetch(study(server.url))
    assert {path: path.read_bytes() for path in downloads.rglob("*.n*")} == files


def test_a_store_whose_axes_have_moved_is_read_afresh(server, tmp_path):
    inputs.fetch(study(server.url))
    server.files = write(field().isel(time=slice(30, None)), tmp_path / "new", (900, 9, 18))
    assert_same_curves(server.url, tmp_path / "new", years=(2001, 2003))


@pytest.mark.parametrize(
    ("ending", "keys", "message"),
    [
        ("/sst.nc", {}, "no Zarr store at"),
        ("", {"years": None}, r"\[sites\] and cube.years"),
        ("", {"years": (2010, 2011)}, "runs from 2000-01-01 to 2004-12-31"),
        ("", {"variable": "tos"}, "one of: sst"),
        ("", {"sites": {"points": [{"name": "Isle", "lat": 50, "lon": 10}]}}, '"Isle".*on land'),
    ],
)
def test_mistakes_are_named(server, ending, keys, message):
    with pytest.raises(SstnetError, match=message):
        inputs.read_cube(study(server.url + ending, **keys))


def test_a_store_that_a_web_server_cannot_list(server):
    del server.files[".zmetadata"]
    with pytest.raises(SstnetError, match="consolidated metadata"):
        inputs.fetch(study(server.url))


def test_a_server_that_cannot_be_reached(server):
    server.stop()
    with pytest.raises(SstnetError, match="Could not read"):
        inputs.fetch(study(server.url))


def test_a_missing_package_names_the_extra(server, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda n: None if n == "aiohttp" else find(n))
    with pytest.raises(SstnetError, match="Install sstnet's zarr extra"):
        inputs.fetch(study(server.url))


def test_every_cell_of_a_store(server, local):
    sites = {"box": {"south": -10, "north": 10, "west": 170, "east": -170}, "step": "grid"}
    assert "2 years × 365 days × 9 sites" in " ".join(check_study(study(server.url, sites=sites)))
    assert not chunks_sent(server)
    assert_same_curves(server.url, local[0], sites=sites)


@pytest.mark.slow
def test_too_many_cells_are_refused_after_a_look_at_the_land(server, monkeypatch):
    monkeypatch.setattr("sstnet.cube.sites.census.MAX_SITES", 5)
    sites = {"box": {"south": -10, "north": 10, "west": 170, "east": -170}, "step": "grid"}
    with pytest.raises(SstnetError, match="9 sites, not counting land"):
        inputs.fetch(study(server.url, sites=sites))
    assert not list(cache_root(None).rglob("*.npz"))


def test_a_store_may_be_named_like_a_file(server, local):
    server.files = {f"sst.nc/{name}": content for name, content in server.files.items()}
    assert_same_curves(f"{server.url}/sst.nc", local[0])


def test_regions_read_only_their_chunks_and_check_gives_their_bytes(server, local):
    sites = {"regions": ["nino34", "iod"]}
    lines = " ".join(check_study(study(server.url, sites=sites)))
    assert not chunks_sent(server)
    assert_same_curves(server.url, local[0], sites=sites)
    sent = chunks_sent(server)
    assert {name[6:] for name, _ in sent} == {"2.0", "2.1", "3.0", "3.1", "2.3", "2.4"}
    assert "2 years × 365 days × 2 sites" in lines
    assert f"18 chunks, {sum(size for _, size in sent) / 1e3:.1f} kB" in lines


def test_regions_to_find_read_their_box(server):
    sites = {"regions": 2, "box": {"south": -10, "north": 10, "west": 170, "east": -170}}
    assert "× 2 sites" in " ".join(check_study(study(server.url, sites=sites)))
    assert inputs.open_series(study(server.url, sites=sites))[0].count() == 9


def test_a_region_on_land_is_refused_after_a_sample(server, monkeypatch, tmp_path):
    monkeypatch.setattr("sstnet.sources.remote.store._BATCH_CHUNKS", 1)
    server.files = write(field(), tmp_path / "short-chunks", (100, 17, 36))
    isle = {"name": "Isle", "south": 45, "north": 55, "west": 5, "east": 15}
    with pytest.raises(SstnetError, match=r'region "Isle".*on land'):
        inputs.fetch(study(server.url, sites={"regions": ["nino34", isle]}))
    assert len(chunks_sent(server)) == 3
