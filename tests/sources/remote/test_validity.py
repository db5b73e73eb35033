"""Stores whose time axis is padded, as ARCO-ERA5's is, and the caches of earlier releases."""

import numpy as np
import pytest
import xarray as xr

from sstnet.errors import SstnetError, SstnetWarning
from sstnet.pipeline import inputs
from sstnet.sources.remote.layout import chunk_of
from sstnet.sources.remote.store import store_cache
from tests.sources.remote.stores import assert_same_curves, check, chunks_sent, field, study, write

pytest.importorskip("zarr")
pytest.importorskip("aiohttp")


@pytest.fixture
def publish(server, tmp_path):
    """Serve the field from 2000-06-01 to `stop`, and 1 K too warm from then to `preliminary`."""

    def publish(stop, preliminary=None, stated=True):
        dataset, last = field(), np.datetime64(preliminary or stop)
        time = dataset["time"]
        dataset["sst"].values[time > np.datetime64(stop)] += 1
        dataset["sst"].values[(time < np.datetime64("2000-06-01")) | (time > last)] = np.nan
        if stated:
            dataset.attrs = {"valid_time_start": "2000-06-01", "valid_time_stop": stop}
            dataset.attrs |= {"valid_time_stop_era5t": preliminary} if preliminary else {}
        server.files = write(dataset, tmp_path / "padded", (366, 17, 36))

    return publish


def as_released(asked):
    """Rewrite a study's cache as release f831d72 wrote it."""
    cache = store_cache(asked.source)
    layout = cache.load("layout")
    chunks = chunk_of(layout, np.arange(17 * 36)).reshape(17, 36)
    layout = layout.drop_vars(["lat_chunk", "lon_chunk"])
    del layout.attrs["valid_days"]
    cache.save("layout", layout.assign(cell_chunk=(("lat", "lon"), chunks)))
    for path in cache.folder.glob("*.npz"):
        with np.load(path) as file:
            arrays = {name: file[name] for name in ("steps", "cells", "values", "stamp")}
        np.savez_compressed(path, **arrays)


def years_sent(server):
    return [2000 + int(name[4]) for name, _ in chunks_sent(server)]


def test_padding_is_not_read_and_is_fetched_once_it_is_filled(server, local, publish):
    publish("2002-12-31")
    with pytest.warns(SstnetWarning, match="values only from 2000-06-01 to 2002-12-31"):
        series = inputs.open_series(study(server.url, years=(2000, 2002)))
    assert series["time"].values[[0, -1]].astype("M8[D]").astype(str).tolist() == [
        "2000-06-01",
        "2002-12-31",
    ]
    with pytest.raises(SstnetError, match="runs from 2000-06-01 to 2002-12-31"):
        inputs.fetch(study(server.url, years=(2003, 2003)))
    publish("2004-06-30")
    chunks_sent(server)
    assert_same_curves(server.url, local[0])
    assert years_sent(server) == [2002, 2003]


def test_the_last_valid_day_is_read_to_its_last_hour(server, tmp_path):
    dataset = field(xr.date_range("2001-02-20", "2001-03-20", freq="6h"))
    dataset.attrs = {"valid_time_stop": "2001-03-10"}
    server.files = write(dataset, tmp_path / "hourly", (200, 17, 36))
    assert inputs.open_series(study(server.url))["time"][-1] == np.datetime64("2001-03-10T18")


def test_preliminary_values_are_named_and_then_replaced(server, local, publish):
    publish("2002-12-31", preliminary="2003-03-20")
    with pytest.warns(SstnetWarning, match="from 2003-01-01 are preliminary"):
        series = inputs.open_series(study(server.url))
    assert series.sel(lat=20, lon=10).notnull().all()
    publish("2004-06-30")
    inputs.fetch(study(server.url, years=(2003, 2003)))
    assert_same_curves(server.url, local[0])


def test_a_released_cache_is_used_without_a_request(server, local):
    inputs.fetch(study(server.url))
    as_released(study(server.url))
    server.log.clear()
    chunks_sent(server)
    assert "nothing to download" in check(study(server.url))
    assert_same_curves(server.url, local[0])
    assert not server.log
    assert_same_curves(server.url, local[0], years=(2000, 2002))
    assert set(years_sent(server)) == {2000, 2001}


def test_padding_in_a_released_cache_is_mended(server, local, publish):
    publish("2002-12-31", stated=False)  # the release paid no heed to the attributes
    inputs.fetch(study(server.url))
    as_released(study(server.url))
    publish("2004-06-30")
    server.faults.extend([503] * 4)
    with pytest.warns(SstnetWarning, match="could not be asked"):
        assert inputs.open_series(study(server.url)).sel(lat=20, lon=10)[-1].isnull()
    server.faults.clear()
    chunks_sent(server)
    assert_same_curves(server.url, local[0])
    assert years_sent(server) == [2002, 2003]
    server.stop()
    assert_same_curves(server.url, local[0])


def test_true_gaps_in_a_released_cache_are_asked_about_once(server, publish):
    publish("2002-12-31", stated=False)
    inputs.fetch(study(server.url))
    as_released(study(server.url))
    chunks_sent(server)
    inputs.fetch(study(server.url))
    assert not chunks_sent(server)
    server.log.clear()
    inputs.fetch(study(server.url))
    assert not server.log


def test_markers_and_a_valid_range_are_reported_as_they_are_read(server, tmp_path):
    dataset = field()
    dataset["sst"].attrs["valid_range"] = [-3.0, 45.0]
    server.files = write(dataset, tmp_path / "ranged", (366, 17, 36))
    for _ in range(2):  # the refused values are not cached
        with pytest.raises(SstnetError, match="outside its declared valid range"):
            inputs.open_series(study(server.url))
    with pytest.warns(SstnetWarning) as caught:
        series = inputs.open_series(study(server.url, units="K", missing=[-5]))
    notes = " ".join(str(each.message) for each in caught)
    assert "They were kept" in notes and "lists -5, which matches no value" in notes
    assert series.sel(lat=20, lon=10).notnull().all()
