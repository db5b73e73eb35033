"""Events and maps in a run: what is written, what is done again, and what is refused early."""

import pandas as pd
import pytest
import xarray as xr

import sstnet
from sstnet.experiments.fields import simulate_field
from sstnet.pipeline import maps
from tests.running import command, contents
from tests.sources.download.standins import cds, downloads, waits  # noqa: F401

pytestmark = pytest.mark.slow
STUDY = """\
[source]
path = "sst.nc"
[sites]
points = [{ name = "A", lat = 1, lon = -167 }, { name = "B", lat = 1, lon = -143 }]
[cube]
years = [1951, 1979]
[model]
variant = "lagged"
[sampler]
chains = 1
draws = 20
[figures]
include = ["event", "event-map"]
formats = ["png"]
dpi = 72
response_source = "B"
"""
RAIN = '[[map]]\nsource = { path = "rain.nc" }\n'


@pytest.fixture
def folder(tmp_path, monkeypatch):
    field = simulate_field(1, years=30).field[:, 8:12, 4:20]
    (field + 20).rename("sst").assign_attrs(units="degC").to_netcdf(tmp_path / "sst.nc")
    field[120:].rename("pr").assign_attrs(units="mm").to_netcdf(tmp_path / "rain.nc")
    monkeypatch.setattr("sstnet.plots.report.page.write_report", lambda *_, **__: None)
    return tmp_path


def run(folder, more="", *overrides, action="run"):
    (folder / "study.toml").write_text(STUDY + more)
    options = ["--out", folder / "out"] * (action == "run") + [f"--set={x}" for x in overrides]
    return command(action, folder / "study.toml", "--workers", 1, *options)


def test_a_run_maps_its_own_grid_and_further_fields_and_keeps_them_up_to_date(folder):
    outcome, out = run(folder, RAIN), folder / "out"
    assert outcome.status == 0 and "°C) at B in November" in outcome.out
    names = {"event-map.nc", "event-map-rain.nc", "events.csv", "figures/event-map-rain.png"}
    assert names | {"figures/event.png", "figures/event-map.png"} <= contents(out).keys()
    assert pd.read_csv(out / "events.csv")["source"].unique().tolist() == ["B", "A"]
    rain, fit = xr.load_dataset(out / "event-map-rain.nc"), sstnet.load_fit(out / "posterior.nc")
    xr.testing.assert_equal(rain, fit.event_map(sstnet.open_files(folder / "rain.nc"), "B"))
    before = contents(out)
    assert "Map:" not in run(folder, RAIN).err and contents(out) == before

    (2 * xr.load_dataarray(folder / "rain.nc")).to_netcdf(folder / "rain.nc")
    assert "Sampling" not in run(folder, RAIN).err
    changed = {name for name, checksum in contents(out).items() if checksum != before[name]}
    assert changed == {"manifest.json", "event-map-rain.nc", "figures/event-map-rain.png"}
    assert run(folder, "", "figures.include=event", "figures.response_month=3").status == 0
    assert not [name for name in contents(out) if "event-map" in name]
    assert set(pd.read_csv(out / "events.csv")["source_month"]) == {3}


def test_a_bad_field_stops_a_run_before_the_fit_and_is_found_by_check(folder):
    for action in ("check", "run"):
        outcome = run(folder, RAIN + "years = [1900, 1950]", action=action)
        assert outcome.status == 2 and "Sampling" not in outcome.err
        assert "event-map-rain: The field runs from 1961-01-01" in outcome.err
    assert "event-map-rain: 64 places in 20 years" in run(folder, RAIN, action="check").out
    other = run(folder, RAIN, "model.variant=seasonal", action="check")
    assert "No effect on the seasonal variant with these settings: [[map]]" in other.out


def test_the_own_grid_never_stops_a_run_unless_it_was_asked_for(folder, monkeypatch):
    monkeypatch.setattr(maps, "_MOST_UNASKED_VALUES", 10)
    outcome = run(folder, "", "figures.include=event-map")
    assert (
        outcome.status == 0 and "not mapped: It is large. To map it, add a [[map]]" in outcome.err
    )
    assert run(folder, "[[map]]\nmean_months = 3", "figures.include=event-map").status == 0
    assert xr.load_dataset(folder / "out/event-map.nc").attrs["mean_months"] == 3


def test_a_download_needs_a_box_and_check_gives_its_bytes_first(folder, cds):  # noqa: F811
    table = '[[map]]\nsource = { kind = "era5", monthly = true, retry_seconds = 0.001 }\n'
    assert "whole globe. Give it a box" in run(folder, table, action="check").err
    table += "box = { south = 0, north = 0.5, west = 179.5, east = -179.5 }\nyears = [1960, 1975]"
    lines = run(folder, table, action="check").out
    assert "event-map-era5: To download: 1 request" in lines and "kB" in lines and not cds.log
    assert run(folder, table, "figures.include=event").status == 0
    found = xr.load_dataset(folder / "out/event-map-era5.nc")
    assert found["lon"].values.tolist() == [179.5, 179.75, 180, 180.25, 180.5]
    assert found.attrs["years"] == "1960 to 1975" and found["mean"].notnull().all()
    assert len(cds.submitted) == 1
