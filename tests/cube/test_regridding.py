import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sstnet.cube.build import build_cube
from sstnet.cube.sites.table import resolve_sites
from sstnet.errors import SstnetError
from sstnet.geo import unit_vectors
from sstnet.settings.cube import SiteSettings
from sstnet.sources.files.opening import open_files
from sstnet.sources.sample import open_sample
from tests.cube.fields import RAW, field, flat, points, stations

MONTHS = {"years": (2003, 2003), "freq": "MS"}
GLOBE = {"lat": np.arange(-80, 81, 20), "lon": np.arange(0, 360, 20)} | MONTHS


def at(data, *positions, **keys):
    return flat(build_cube(data, points=points(*positions), **RAW | keys))


def box(south, north, west, east):
    return {"south": south, "north": north, "west": west, "east": east}


def sheared():
    """A curvilinear grid across the dateline, with a field that is linear in position."""
    y, x = np.mgrid[:30, :40]
    lat, lon = -10 + y + 0.2 * x, 165 + x - 0.3 * y + 0.002 * x * y
    time = field(**MONTHS).time
    values = 0.3 * lat + 0.1 * lon + np.arange(12)[:, None, None]
    coords = {"time": time, "lat": (("j", "i"), lat), "lon": (("j", "i"), (lon + 180) % 360 - 180)}
    return xr.Dataset({"tos": (("time", "j", "i"), values)}, coords)


@pytest.mark.parametrize("lon", [-5, 355, 175, -175, 43])
def test_bilinear_matches_xarray_across_both_seams(lon):
    data = field(**GLOBE)
    closed = xr.concat([data.sst, data.sst[..., :1].assign_coords(lon=[360.0])], "lon")
    expected = closed.interp(lat=13, lon=lon % 360)
    assert_allclose(at(data, (13, lon), method="bilinear")[:, 0], expected)


def test_nearest_wraps():
    data = field(**GLOBE)
    assert_allclose(at(data, (1, 351), (1, -179)), data.sst[:, 4, [0, 9]])


@pytest.mark.parametrize("lon", [5, 185])
def test_mean_weighs_by_area_and_skips_land(lon):
    data = field(**GLOBE)
    data.sst[:, 7, [1, 10]] = np.nan
    fine = {"lat": np.arange(30.05, 80, 0.1), "lon": (np.arange(-24.5, 25) + lon + 10) % 360 - 10}
    cells = data.sst.sel(fine, method="nearest")
    expected = cells.weighted(np.cos(np.radians(xr.DataArray(fine["lat"], dims="lat"))))
    found = at(data, (55, lon), method="mean", step=50)[:, 0]
    assert_allclose(found, expected.mean(["lat", "lon"]), rtol=1e-6)


def test_bilinear_beside_land_uses_the_sea_corners():
    data = field(**MONTHS)
    data.sst[:, 2, 2] = np.nan
    sst = data.sst.values
    expected = (0.64 * sst[:, 1, 1] + 0.16 * sst[:, 1, 2] + 0.16 * sst[:, 2, 1]) / 0.96
    assert_allclose(at(data, (2, 182), method="bilinear")[:, 0], expected)
    with pytest.raises(SstnetError, match="on land"):
        at(data, (8, 188), method="bilinear")


@pytest.mark.parametrize(
    ("method", "tolerance"), [("bilinear", 1e-6), ("nearest", 0.25), ("mean", 0.1)]
)
def test_curvilinear_grid(method, tolerance):
    sites = [(5.3, 179.9), (8.1, -175.2), (1.7, 172.4)]
    expected = [0.3 * lat + 0.1 * (lon % 360) for lat, lon in sites]
    assert_allclose(at(sheared(), *sites, method=method, step=6)[0], expected, atol=tolerance)
    with pytest.raises(SstnetError, match="outside the grid"):
        at(sheared(), (-9, 200), method=method, step=6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cmip6_tos_curvilinear_365day", "nemo_tos_curvilinear_360day"])
def test_real_ocean_grids(test_data, name):
    month = open_files(test_data / f"samples/layouts/{name}.nc")[0].drop_vars("time").load()
    series = (month + xr.DataArray(np.arange(12), coords={"time": field(**MONTHS).time})).rename(
        "t"
    )
    sites = [(10, 179.9), (0, -0.1), (-40, 73), (60, -30)]
    # 73E is midway between two of NEMO's columns. Rounding settles the tie, so this search of
    # every cell measures chords, as the grid's tree does.
    cells = unit_vectors(month.lat, month.lon)
    chords = [np.linalg.norm(cells - unit_vectors(*site), axis=-1) for site in sites]
    nearest = [month.values.flat[chord.argmin()] for chord in chords]
    assert_allclose(at(series, *sites)[0], nearest)
    smooth, means = (at(series, *sites, method=m, step=2)[0] for m in ("bilinear", "mean"))
    for (lat, lon), between, mean in zip(sites, smooth, means, strict=True):
        north, east = month.lat - lat, (month.lon - lon + 180) % 360 - 180
        around = month.where((abs(north) < 1.1) & (abs(east) < 1.6))
        assert around.min() <= between <= around.max()
        inside = month.where((north >= -1) & (north < 1) & (east >= -1) & (east < 1))
        # The areas of neighbouring cells differ by much less than a tenth.
        assert abs(mean - inside.mean()) <= 0.1 * (inside.max() - inside.min())
    with pytest.raises(SstnetError, match=r"on land.*nearest sea cell"):
        at(series, (-25, 135))


def test_a_named_site_on_land_is_offered_the_nearest_sea(test_data):
    series = open_files(test_data / "samples/layouts/cds_new_sst_daily_1995-2020.nc")
    with pytest.raises(SstnetError, match=r'"Coast".*on land.*lat = -7\.85, lon = 108\.79'):
        build_cube(series, points=[{"name": "Coast", "lat": -7.6, "lon": 108.79}])


def test_a_box_drops_land_and_says_so():
    cube = build_cube(open_sample(), box=box(27.5, 47.5, 177.5, -122.5), step=5, years=(1990, 1991))
    assert cube.sizes["location"] == 62
    assert "Dropped 3 of 65 sites, on land: 47.5N 122.5W" in cube.curves.attrs["notes"]
    assert cube.curves.notnull().all()


def test_a_box_on_cell_edges_takes_each_cell_once():
    cube = build_cube(open_sample(), box=box(25, 55, 175, 240), step=5, years=(1990, 1991))
    assert np.unique(flat(cube), axis=1).shape[1] == cube.sizes["location"] == 62
    assert "outside the grid" in cube.curves.attrs["notes"]
    assert np.unique(cube.lat).tolist() == [27.5, 32.5, 37.5, 42.5, 47.5]
    site = cube.sel(location="47.5N 177.5E")
    cell = open_sample().sel(lat=site.lat.item(), lon=site.lon.item(), time="1990-03-01")
    assert site.observed[0, 0].item() == cell.values.item()


def test_sites_on_a_fine_grid_and_listed_ones_keep_their_positions():
    data = field(lat=np.arange(-0.875, 6, 0.25), lon=np.arange(179.125, 186, 0.25), **MONTHS)
    cube = build_cube(data, box=box(0, 0, 180, 185), step=5, **RAW)
    assert cube.location.values.tolist() == ["0N 180", "0N 175W"]
    cube = build_cube(field(**MONTHS), points=points((4, 186)), **RAW)
    assert [cube[key].item() for key in ("lat", "lon", "cell_lat", "cell_lon")] == [
        4,
        -174,
        0,
        -170,
    ]


@pytest.mark.parametrize("placeholder", [-1, 0, np.nan, 1e20])
@pytest.mark.parametrize("method", ["nearest", "mean"])
def test_placeholder_positions_over_land_change_no_weight(placeholder, method):
    data = sheared()
    data.tos[:, 10:14, 10:14] = np.nan
    sites = [(data.lat[j, i].item(), data.lon[j, i].item()) for j, i in ((9, 11), (12, 14))]
    expected = at(data, *sites, method=method, step=5)
    data.lat[10:14, 10:14] = data.lon[10:14, 10:14] = placeholder
    assert_allclose(at(data, *sites, method=method, step=5), expected, atol=1e-3)
    with pytest.raises(SstnetError, match="outside the grid"):
        at(data, (-1, -1), method=method, step=5)


@pytest.mark.parametrize(
    ("west", "east", "expected"),
    [(170, -170, [170, -180, -170]), (350, 10, [-10, 0, 10]), (5, 5, [5])],
)
def test_a_box_runs_eastward(west, east, expected):
    sites = resolve_sites(SiteSettings(box=box(0, 0, west, east), step=10))
    assert sites.lon.tolist() == expected


@pytest.mark.parametrize(
    ("west", "east", "noted"),
    [(170, 120, True), (-120, -170, True), (160, -90, False), (20, 280, False), (-180, 180, False)],
)
def test_a_box_that_may_have_its_edges_swapped_gets_a_note(west, east, noted):
    cube = build_cube(field(**GLOBE), box=box(0, 0, west, east), step=20, **RAW)
    assert ("swap its edges" in cube["curves"].attrs["notes"]) == noted


def test_a_box_round_the_globe_repeats_no_meridian():
    assert len(resolve_sites(SiteSettings(box=box(0, 0, -180, 180), step=10))) == 36


def test_far_too_many_points_are_refused_before_the_data_is_touched():
    with pytest.raises(SstnetError, match=r"721,801 points, and the limit is 2,000.*step = 2,"):
        build_cube(None, box=box(-30, 30, 150, -90), step=0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"points": points((0, 130))}, "outside the grid, which runs from 10S 170E to 10N 160W"),
        ({"points": points((16, 180))}, "outside the grid"),
        ({"points": points((0, 179), (1, -179))}, "same cell, at 0N 180"),
        ({"box": box(0, 5, 180, 185), "step": 2}, "Set sites.step = "),
        ({"box": box(50, 60, 0, 5), "step": 5}, "Every site is outside"),
        ({"points": [{"name": "A", "lat": n, "lon": 180} for n in (0, 10)]}, "listed 2 times"),
        ({"points": ["A"]}, "has no position"),
        ({}, "must choose sites"),
        ({"box": box(0, 5, 180, 185)}, "needs sites.step"),
    ],
)
def test_bad_sites_on_a_grid(keys, message):
    with pytest.raises(SstnetError, match=message):
        build_cube(field(**MONTHS), **RAW | keys)


@pytest.mark.parametrize(("stored", "asked"), [("\u00e3", "a\u0303"), ("a\u0303", "\u00e3")])
def test_accents_match_however_they_are_composed(stored, asked):
    data = stations(np.arange(24).reshape(12, 2), field(**MONTHS).time, ["a", stored])
    assert flat(build_cube(data, points=[asked], **RAW))[0] == 1


def test_stations_by_name_position_or_box():
    data = stations(np.arange(36).reshape(12, 3), field(**MONTHS).time, ["Kea", "Moa", "Tui"])
    cube = build_cube(data, points=["tui", {"name": "X", "lat": 0.1, "lon": 0.1}], **RAW)
    assert flat(cube)[0].tolist() == [2, 0]
    assert cube.lon.values.tolist() == [20, 0.1]
    inside = build_cube(data, box=box(-1, 1, 5, 25), step=1, **RAW)
    assert inside.location.values.tolist() == ["Moa", "Tui"]
    xr.testing.assert_equal(build_cube(data, box=box(-1, 1, 5, 25), **RAW), inside)
    for wrong, message in [
        (["Keas"], 'Did you mean "Kea"'),
        (points((3, 10)), r'nearest is "Moa".*334 km'),
        ([{"name": "Kea", "lat": 0, "lon": 10}], "1112 km from the station"),
        (["Kea", *points((0, 0))], "both the station"),
    ]:
        with pytest.raises(SstnetError, match=message):
            build_cube(data, points=wrong, **RAW)


def test_zeros_on_land_and_squares_past_the_grid_are_noted():
    data = field(**MONTHS)
    data.sst[:, :, 0] = 0
    sites = points((0, 175), (0, 190), (0, 203))
    cube = build_cube(data, points=sites, method="mean", step=10, **RAW)
    zeros, edge = cube.curves.attrs["notes"].split('", "')
    assert zeros.endswith("as land or ice held at 0: 0N 175E.")
    assert_allclose(flat(cube)[:, 0], data.sst[:, 1, 1])
    assert edge.endswith('use the part inside it: 0N 157W."]')
