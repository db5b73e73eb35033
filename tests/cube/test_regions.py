"""Regions as sites: their means, their shapes, and what is refused."""

import itertools
import json

import numpy as np
import pyproj
import pytest
import shapefile
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import detrend

import sstnet
from sstnet import SstnetError, build_cube
from sstnet.settings.places import STANDARD_BOXES
from tests.cube.fields import RAW, field, flat, stations
from tests.fitting.cubes import QUICK

GLOBE = field(range(-30, 31, 5), range(0, 360, 5), years=(2001, 2012), freq="MS")


def box(name, south, north, west, east):
    return {"name": name, "south": south, "north": north, "west": west, "east": east}


def xarray_mean(sst, south, north, west, east):
    """The mean of the cells whose centres are in a box, edges included, by cos(latitude)."""
    inside = (
        ((sst.lon - west) % 360 <= (east - west) % 360) & (sst.lat >= south) & (sst.lat <= north)
    )
    sst = sst.astype(float).where(inside)
    return sst.weighted(np.cos(np.radians(sst.lat.astype(float)))).mean(["lat", "lon"]).values


def notes(cube):
    return " ".join(json.loads(cube["curves"].attrs["notes"]))


def geojson(path, **rings):
    features = [
        {
            "type": "Feature",
            "properties": {"Name": name},
            "geometry": {"type": "Polygon", "coordinates": [ring]},
        }
        for name, ring in rings.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8-sig")
    return path


def ring(west, east, south=-5, north=5):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


@pytest.fixture
def era5(test_data):
    return test_data / "samples/studies/era5_monthly_sst_5x5.nc"


def test_the_standard_boxes_of_era5_are_xarrays_means(era5):
    cube = build_cube(sstnet.open_files(era5), regions=list(STANDARD_BOXES), **RAW)
    sst = xr.load_dataset(era5)["sst"].astype(float) - 273.15
    expected = np.column_stack([xarray_mean(sst, *edges) for edges in STANDARD_BOXES.values()])
    assert_allclose(flat(cube), expected, atol=2e-5)


def test_they_agree_with_published_indices(era5):
    names = ["Nino34", "IOB", "TNA", "ATL3"]
    ours = build_cube(sstnet.open_files(era5), regions=names, start="01-01", years=(1979, 2023))
    theirs = xr.load_dataset(era5.with_name("XRO_indices_oras5.nc")).sel(time=slice(None, "2023"))
    for name, series in zip(names, flat(ours, "curves").T, strict=True):
        correlation = np.corrcoef(detrend(series), detrend(theirs[name]))[0, 1]
        print(f"{name}: {correlation:.2f}")
        assert correlation >= 0.94, name


def test_boxes_cross_both_seams_and_a_dipole_is_a_difference():
    regions = [
        "Niño 4",
        "tsa",
        "iod",
        {"name": "d", "plus": "nino12", "minus": box("", 0, 5, 0, 5) | {"name": "x"}},
    ]
    cube, sst = build_cube(GLOBE, regions=regions, **RAW), GLOBE["sst"]
    mean = {name: xarray_mean(sst, *edges) for name, edges in STANDARD_BOXES.items()}
    expected = [mean["nino4"], mean["tsa"], mean["iod-west"] - mean["iod-east"]]
    assert_allclose(flat(cube).T, [*expected, mean["nino12"] - xarray_mean(sst, 0, 5, 0, 5)])
    assert cube["location"].values.tolist() == ["Niño 4", "tsa", "iod", "d"]
    assert cube["lon"].values[:2].tolist() == pytest.approx([-175, -10])
    assert cube["area_km2"][0] == pytest.approx(55 * 15 * 111.2**2, rel=0.01)


def test_a_curvilinear_grid_gives_the_same_mean():
    lat, lon = xr.broadcast(GLOBE.lat, GLOBE.lon)
    positions = {"lat": (("y", "x"), lat.values), "lon": (("y", "x"), (lon + lat / 100).values)}
    sst = (("time", "y", "x"), GLOBE.sst.values, GLOBE.sst.attrs)
    bent = xr.Dataset({"sst": sst}, positions | {"time": GLOBE.time})
    regions = [box("a", -12, 22, 162, -152), box("b", -12, 2, -22, 12)]
    plain, curved = (flat(build_cube(x, regions=regions, **RAW)) for x in (GLOBE, bent))
    assert_allclose(curved, plain, rtol=1e-3)


def test_stations_are_averaged_equally():
    values = np.random.default_rng(0).normal(20, 1, (144, 3))
    cube = build_cube(
        stations(values, GLOBE.time, "ABC"),
        regions=[box("W", -1, 1, 0, 10), box("E", -1, 1, 15, 25)],
        **RAW,
    )
    assert_allclose(flat(cube).T, [values[:, :2].mean(axis=1), values[:, 2]])


@pytest.mark.parametrize("gap", [slice(50, 53), slice(0, 60), slice(0, None, 12)], ids=str)
def test_cells_that_come_and_go_do_not_make_the_mean_jump(gap):
    data = field(years=(2001, 2012), freq="MS")
    data["sst"] = data.sst.copy(data=data.sst / 100 + [[5], [15], [30]])
    whole = flat(build_cube(data, regions=[box("a", -10, 10, 170, 200)], **RAW))
    data.sst[gap, 2] = np.nan
    assert_allclose(
        flat(build_cube(data, regions=[box("a", -10, 10, 170, 200)], **RAW)), whole, atol=0.1
    )


def test_land_is_left_out_and_the_marker_stands_at_sea():
    data = GLOBE.copy(deep=True)
    data.sst.loc[{"lat": slice(-5, 5), "lon": slice(55, 65)}] = np.nan
    cube = build_cube(data, regions=[box("ring", -10, 10, 50, 70)], **RAW)
    assert_allclose(flat(cube)[:, 0], xarray_mean(data.sst, -10, 10, 50, 70))
    assert data.sst.sel(lat=cube.lat, lon=cube.lon).notnull().all()
    with pytest.raises(SstnetError, match=r'region "isle" has no values.*all land'):
        build_cube(data, regions=["nino3", box("isle", -5, 5, 55, 65)])


@pytest.mark.parametrize("corners", [ring(160, 210), ring(160, -150), ring(-200, -150)[::-1]])
def test_a_polygon_across_the_dateline_in_any_convention_is_its_box(corners, tmp_path):
    cube = build_cube(GLOBE, regions=geojson(tmp_path / "a.geojson", Été=corners), **RAW)
    assert_allclose(flat(cube)[:, 0], xarray_mean(GLOBE.sst, *STANDARD_BOXES["nino4"]))
    assert cube["location"].item() == "Été"
    assert ("short way round" in notes(cube)) == (corners[1][0] == -150 and corners[0][0] > 0)


def test_a_projected_shapefile_and_an_exported_file_give_the_same_regions(tmp_path):
    project = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
    with shapefile.Writer(tmp_path / "seas") as writer:
        writer.field("ID", "N"), writer.field("SEA", "C")
        for number, (name, corners) in enumerate(
            {"A": ring(48, 72, -7, 7), "B": ring(-22, 7, -7, 2)}.items()
        ):
            writer.poly([[project(*point) for point in corners[::-1]]]), writer.record(number, name)
    (tmp_path / "seas.prj").write_text(pyproj.CRS(3857).to_wkt("WKT1_ESRI"))
    cube = build_cube(GLOBE, regions=[tmp_path / "seas.shp", "nino4"], **RAW)
    assert cube["location"].values.tolist() == ["A", "B", "nino4"]
    assert_allclose(flat(cube)[:, 1], xarray_mean(GLOBE.sst, -5, 0, -20, 5))
    again = build_cube(GLOBE, regions=sstnet.write_regions(cube, tmp_path / "out.geojson"), **RAW)
    xr.testing.assert_allclose(
        again["curves"].reset_coords(drop=True), cube["curves"].reset_coords(drop=True)
    )
    assert shapely.from_wkt(cube["outline"].values[2]).area == pytest.approx(500)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (
            {"type": "Polygon", "coordinates": [[[0, 0], [9, 9], [9, 0], [0, 9], [0, 0]]]},
            "not valid: Self-inter",
        ),
        ({"type": "Polygon", "coordinates": [[[0, 0], [9, 9]]]}, "cannot be read"),
        (
            {"type": "Polygon", "coordinates": [ring(-5, 5, 120, 170)]},
            "not degrees of longitude and",
        ),
        ({"type": "Point", "coordinates": [0, 0]}, "a Point, not a polygon"),
        ({"type": "FeatureCollection", "features": []}, "holds no regions"),
        ([1, 2], "not whole GeoJSON"),
    ],
)
def test_a_bad_polygon_is_refused_before_any_data_is_opened(contents, message, tmp_path):
    (tmp_path / "a.geojson").write_text(json.dumps(contents))
    (tmp_path / "s.toml").write_text('[source]\npath = "absent.nc"\n[sites]\nregions = "a.geojson"')
    with pytest.raises(SstnetError, match=rf"a\.geojson.*{message}"):
        sstnet.run(tmp_path / "s.toml", tmp_path / "out")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"regions": ["nino35"]}, "no built-in region 'nino35'. Did you mean"),
        ({"regions": [box("slit", 1, 2, 1, 2)]}, '"slit" is empty'),
        ({"regions": ["iob", "iob"]}, "listed 2 times"),
        (
            {"regions": ["iod", "nino3", "iod-west", "iod-east"]},
            "collinear: iod, iod-west, iod-east",
        ),
        ({"regions": [{"plus": "nino3", "minus": "nino34"}]}, "overlap"),
        ({"regions": [{"plus": "nino3"}]}, "is not one area"),
        ({"regions": [{"name": "a", "south": 1}]}, "sites.regions.north is missing"),
        ({"regions": 1}, "from 2 to"),
        ({"regions": ["iob"], "step": 5}, "cannot go with sites.step"),
        ({"regions": ["iob"], "points": ["a"]}, "both points and regions"),
        (
            {
                "regions": ["nino34", box("a", -5, 5, -170, -150), box("b", -5, 5, -150, -120)],
                "share_cells": False,
            },
            "nino34 would have no cells",
        ),
    ],
)
def test_mistakes_are_refused_unread(keys, message, monkeypatch):
    monkeypatch.delattr("sstnet.cube.site_series.region_means")
    with pytest.raises(SstnetError, match=message):
        build_cube(GLOBE, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"box": {"lat": [-10, 10], "lon": [60, 80]}, "step": 10, "method": "mean"},
        {"points": [{"lat": 1, "lon": 61}, {"lat": 2, "lon": 66}], "method": "bilinear"},
        {"regions": ["nino3", "nino34", "nino4"]},
    ],
    ids=["squares", "bilinear", "regions"],
)
def test_shared_cells_are_named_and_the_advice_removes_their_edges(keys):
    noise = field(range(-20, 21, 5), range(50, 280, 5), years=(1901, 2020), freq="MS")
    shared = build_cube(noise, **keys)
    pairs = itertools.combinations(shared["location"].values, 2)
    assert any(f"{first} with {second}" in notes(shared) for first, second in pairs)
    assert "share_cells = false" in notes(shared)
    apart = build_cube(noise, **keys, share_cells=False)
    assert "share" not in notes(apart)
    edges = [sstnet.fit(x, variant="seasonal", **QUICK).selected.sum() for x in (shared, apart)]
    assert edges[0] > 0 == edges[1]


def test_a_table_with_a_dipole_beside_its_poles_is_refused():
    values = np.random.default_rng(0).normal(20, 1, (144, 4))
    values[:, 3], values[70, 0] = values[:, 0] - values[:, 2], np.nan
    with pytest.raises(SstnetError, match="collinear: A, C, D"):
        sstnet.fit(build_cube(stations(values, GLOBE.time, "ABCD")), variant="seasonal")


def test_cube_remove_takes_the_same_names(tmp_path):
    keys = {"regions": ["iob", "tna"]}
    edges = dict(zip(("south", "north", "west", "east"), STANDARD_BOXES["nino34"], strict=True))
    by_box = build_cube(GLOBE, remove=edges, **keys)
    for same in ("nino34", geojson(tmp_path / "n.geojson", n=ring(-170, -120))):
        assert_allclose(flat(build_cube(GLOBE, remove=same, **keys)), flat(by_box))
    (tmp_path / "s.toml").write_text(
        '[source]\nkind = "sample"\n[cube]\nremove = ["iod", "n.geojson"]'
    )
    dipole, polygon = sstnet.load_study(tmp_path / "s.toml").cube.remove
    assert (dipole.minus.name, polygon.file) == ("iod-east", str(tmp_path / "n.geojson"))
    with pytest.raises(SstnetError, match="the mean of iod, and these sites are part of it: iob"):
        build_cube(GLOBE, remove="iod", **keys)
