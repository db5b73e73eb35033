"""Regions on downloads, against the same regions of a whole field."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sstnet
from sstnet.cli.check import check_study
from sstnet.cube.sites.placement import place_sites
from sstnet.errors import SstnetError
from sstnet.pipeline import inputs, stages
from sstnet.settings.cube import SiteSettings
from sstnet.settings.study import Study
from tests.sources.download.standin_base import ocean

SOURCES = {
    "era5": {"kind": "era5"},
    "monthly": {"kind": "era5", "monthly": True},
    "oisst": {"kind": "oisst"},
}


def box(name, south, north, west, east):
    return {"name": name, "south": south, "north": north, "west": west, "east": east}


def polygon(path, corners):
    shape = {"type": "Polygon", "coordinates": [[*corners, corners[0]]]}
    path.write_text(json.dumps({"type": "Feature", "properties": {"name": "P"}, "geometry": shape}))
    return str(path)


def study(source, years=(2001, 2001), join=(), **sites):
    cube = {"years": years, "start": "01-01", "smooth_days": 0, "scale": "none"}
    return Study(
        source=SOURCES[source] | {"retry_seconds": 0.001}, sites=sites, cube=cube, join=join
    )


def area_mean(source, inside):
    """The mean over the cells for which `inside(lat, lon)` holds, with longitudes from 0."""
    offset = 0.125 if source == "oisst" else 0
    lat, lon = np.meshgrid(np.arange(-10, 60, 0.25) + offset, np.arange(0, 360, 0.25) + offset)
    times = pd.date_range("2001-01-01 12:00", periods=365)
    if source == "monthly":
        times = pd.date_range("2001-01-01", periods=12, freq="MS")
    lat, lon = lat[inside(lat, lon)], lon[inside(lat, lon)]
    values = np.hstack([ocean(times, [y], [x])[:, 0] for y, x in zip(lat, lon, strict=True)])
    sea = np.isfinite(values[0])
    return np.average(values[:, sea], axis=1, weights=np.cos(np.radians(lat[sea])))


@pytest.mark.slow
@pytest.mark.parametrize("source", SOURCES)
def test_boxes_dipoles_and_polygons(cds, erddap, tmp_path, source):
    regions = [
        box("dateline", 0, 1, 179, -179),
        {"name": "dipole", "plus": box("A", 44, 45, -1, 3), "minus": box("B", -5, -4, 60, 61)},
        polygon(tmp_path / "p.geojson", [[100, 10], [102.1, 10], [100, 12.1]]),
    ]
    asked = study(source, regions=regions)
    cube = stages.study_cube(asked, tmp_path / "out")
    masks = [
        lambda y, x: (abs(y - 0.5) <= 0.5) & (abs(x - 180) <= 1),
        lambda y, x: (abs(y - 44.5) <= 0.5) & ((x >= 359) | (x <= 3)),
        lambda y, x: (abs(y + 4.5) <= 0.5) & (abs(x - 60.5) <= 0.5),
        lambda y, x: (y >= 10) & (x >= 100) & (x + y <= 112.1),
    ]
    means = [area_mean(source, inside) for inside in masks]
    expected = np.column_stack([means[0], means[1] - means[2], means[3]])
    np.testing.assert_allclose(cube["observed"][0], expected, atol=1e-4)
    cells = 0
    for path in (tmp_path / "cache").rglob("*.nc"):
        cells += np.prod([int(count) for count in re.findall(r"\+(\d+)", path.name)])
    assert cells < 6000  # one box around them all has 145,000


def test_check_counts_regions_and_joined_downloads(cds, erddap):
    sahara = box("Sahara", 20, 25, -5, 5)
    join = [{"source": SOURCES["monthly"], "sites": {"regions": ["iod"]}}]
    lines = "\n".join(check_study(study("oisst", (1991, 2020), join, regions=["nino34", sahara])))
    assert "30 years × 12 time steps × 3 sites" in lines
    assert "on land: Sahara." in lines
    assert re.search(r"Data: To download: .* MB", lines)
    assert re.search(r"Join 1: To download: 2 requests .* MB", lines)
    assert not cds.log
    assert not erddap.log


@pytest.mark.parametrize("source", SOURCES)
def test_regions_are_found_inside_the_box(cds, erddap, monkeypatch, source):
    halves = [box("west", 0, 2, 179, 179.9), box("east", 0, 2, -179.9, -179)]

    def find(series, area, excluded, timeline, count):
        assert np.isfinite(series.values.reshape(len(series), -1)[:, area.footprints.cells]).all()
        return place_sites(series, None, SiteSettings(regions=halves))

    monkeypatch.setattr("sstnet.cube.site_series.find_regions", find)
    area = {"south": 0, "north": 2, "west": 179, "east": -179}
    assert inputs.read_cube(study(source, regions=2, box=area)).sizes["location"] == 2
    with pytest.raises(SstnetError, match=r"whole globe.*sites\.box"):
        inputs.fetch(study(source, regions=2))


@pytest.mark.slow
@pytest.mark.parametrize("source", ["monthly", "oisst"])
def test_a_region_on_land_stops_the_download(cds, erddap, tmp_path, source):
    inland = polygon(tmp_path / "p.geojson", [[2, 44], [3, 44], [3, 45]])
    regions = [box("sea", 42, 43, 2, 3), inland]
    with pytest.raises(SstnetError, match='region "P" is all land'):
        inputs.fetch(study(source, (1991, 2020), regions=regions))
    # The first block, and one global field, which OISST's server sends in two halves.
    assert len(cds.submitted) + len(erddap.log) == {"monthly": 2, "oisst": 3}[source]


def test_an_empty_region_is_refused_before_any_request(cds):
    regions = ["nino34", box("speck", 0.1, 0.2, 0.1, 0.2)]
    join = [{"source": SOURCES["monthly"], "sites": {"regions": regions}}]
    for asked in (study("era5", regions=regions), study("era5", join=join, regions=["atl3"])):
        with pytest.raises(SstnetError, match='"speck" is empty'):
            inputs.fetch(asked)
    assert not cds.log


@pytest.mark.parametrize("until", ["fetch", "cube"])
def test_a_local_sources_years_are_checked_before_the_download(cds, tmp_path, until):
    time = pd.date_range("2005-01-01", "2010-12-01", freq="MS")
    xr.Dataset({"wwv": ("time", np.arange(72.0))}, {"time": time}).to_netcdf(tmp_path / "wwv.nc")
    join = [{"source": {"path": tmp_path / "wwv.nc"}}]
    asked = study("monthly", (1991, 2020), join, regions=["nino34"])
    with pytest.raises(SstnetError, match=r"wwv.*does not cover cube\.years"):
        sstnet.run(asked, tmp_path / "out", until=until)
    assert not cds.log
