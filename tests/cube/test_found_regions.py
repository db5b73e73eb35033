"""Regions that are found from the data: their cells, outlines and names, and what is refused."""

import itertools
import json

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import AgglomerativeClustering
from sklearn.metrics import adjusted_rand_score

import sstnet
from sstnet import SstnetError, build_cube
from sstnet.cube.found_regions import cell_anomalies, clustering, search
from sstnet.cube.found_regions.adjacency import adjacent_cells
from sstnet.cube.found_regions.search import region_names
from sstnet.cube.regions.export import write_regions
from sstnet.cube.sites.grids import CurvilinearGrid, PlainGrid
from tests.cube.fields import RAW, field, flat
from tests.cube.patches import planted, region_of_cells

LAT, LON = np.arange(-45, 46, 6), np.arange(0, 360, 6)


def notes(cube):
    return " ".join(json.loads(cube["curves"].attrs["notes"]))


def agreement(cube, sst, patch):
    return adjusted_rand_score(patch[patch >= 0], region_of_cells(cube, sst)[patch >= 0])


def ocean_model():
    """A bent global grid whose last two columns repeat its first two."""
    lat, lon = np.meshgrid(LAT, np.arange(73, 445, 6), indexing="ij")
    return lat + 8 * np.sin(np.radians(lon)), lon + 0.3 * lat


def polar_cap():
    x, y = np.meshgrid(*2 * [np.arange(-12, 13) * 3e5])
    return pyproj.Proj("EPSG:3413")(x, y, inverse=True)[::-1]


GRIDS = {
    "global": (LAT, LON),
    "with poles": (np.arange(-90, 91, 10), np.arange(-180, 180, 10)),
    "across the dateline": (np.float32(np.arange(20) * 0.1), np.float32(178 + np.arange(40) * 0.1)),
    "ocean model": ocean_model(),
    "polar cap": polar_cap(),
}


@pytest.mark.slow
@pytest.mark.parametrize("most_nodes", [12_000, 300])
@pytest.mark.parametrize("grid", GRIDS)
def test_patches_are_found_and_their_outlines_give_the_same_series(
    grid, most_nodes, tmp_path, monkeypatch
):
    monkeypatch.setattr(search, "_MOST_NODES", most_nodes)
    sst, patch = planted(*GRIDS[grid], 6, seed=1, years=12)
    count = len(np.unique(patch[patch >= 0]))
    cube = build_cube(sst, regions=count, **RAW)
    assert agreement(cube, sst, patch) > (0.95 if most_nodes > patch.size else 0.7)
    assert (region_of_cells(cube, sst)[patch >= 0] >= 0).all()
    assert "share cells" not in notes(cube) and "reach past" not in notes(cube)
    again = build_cube(sst, regions=str(write_regions(cube, tmp_path / "a.geojson")), **RAW)
    assert_array_equal(again["location"], cube["location"])
    assert_array_equal(flat(again), flat(cube))
    assert_array_equal(region_of_cells(again, sst), region_of_cells(cube, sst))


def test_the_figures_are_those_of_their_definitions():
    sst, _ = planted(LAT, LON, 6, seed=2, years=12, noise=2)
    cube = build_cube(sst, regions=8, **RAW)
    found = region_of_cells(cube, sst)
    design = np.column_stack([np.tile(np.eye(12), (12, 1)), np.arange(12).repeat(12)])
    for number, share in enumerate(cube["explained_variance"].values):
        values, areas = sst.values[:, found == number], np.cos(np.radians(LAT))[:, None]
        areas = np.broadcast_to(areas, found.shape)[found == number]
        anomalies = values - design @ np.linalg.lstsq(design, values)[0]
        left = anomalies - np.average(anomalies, 1, areas)[:, None]
        assert_allclose(share, 1 - left.var(0) @ areas / (anomalies.var(0) @ areas), atol=1e-4)
    halves = [
        region_of_cells(build_cube(sst, regions=8, years=years, **RAW), sst)[found >= 0]
        for years in ([1981, 1986], [1987, 1992])
    ]
    assert_allclose(cube["halves_agreement"], adjusted_rand_score(*halves), atol=0.01)


def test_regions_of_pure_noise_are_connected_and_do_not_repeat():
    noise = field(LAT, LON, years=(2001, 2012), freq="MS")["sst"]
    cube = build_cube(noise, regions=12, **RAW)
    found, pairs = region_of_cells(cube, noise).ravel(), adjacent_cells(PlainGrid(LAT, LON))
    inner = pairs[:, found[pairs[0]] == found[pairs[1]]]
    assert clustering.components(inner, found.size).max() + 1 == 12
    assert cube["halves_agreement"][0] < 0.4


def test_wards_method_is_scikit_learns_for_equal_areas():
    features = np.random.default_rng(0).standard_normal((120, 5))
    pairs = adjacent_cells(PlainGrid(np.arange(10.0), np.arange(12.0)))
    graph = np.zeros((120, 120))
    graph[tuple(pairs)] = 1
    expected = AgglomerativeClustering(7, connectivity=graph).fit(features).labels_
    assert adjusted_rand_score(clustering.ward(features, np.ones(120), pairs, 7), expected) == 1


def test_cells_touch_across_a_seam_and_a_fold_but_not_across_a_hole():
    def touch(grid, *cells):
        return set(cells) in map(set, adjacent_cells(grid).T.tolist())

    assert touch(PlainGrid(LAT, LON), 0, len(LON) - 1)
    assert not touch(PlainGrid(LAT, LON[:-1]), 0, len(LON) - 2)
    assert not touch(PlainGrid(LAT, np.array([0, 1, 2, 50, 51, 52])), 2, 3)
    lat = np.array([[57, 57, 63, 63], [59, 59, 61, 61]], float)
    lon = np.array([[0, 4, 4, 0], [0, 4, 4, 0]], float)
    assert touch(CurvilinearGrid(lat, lon), 4, 7)
    assert not touch(CurvilinearGrid(lat, lon), 0, 7)


def test_lakes_ice_constant_land_gaps_and_a_dropout_do_not_disturb_the_patches():
    sst, patch = planted(LAT, LON, 6, seed=1, years=12)
    rng = np.random.default_rng(0)
    sst.values[rng.random(sst.shape) < 0.1] = np.nan
    sst.values[:, patch < 0] = 0
    sst[:, -3:] = 0
    sst[:, -1, ::4] = rng.normal(10, 1, sst[:, -1, ::4].shape)  # more lakes than regions
    sst[:, 0] = -1.8
    sst[7::24, 0] = rng.uniform(-1, 0, sst[7::24, 0].shape)
    sst[40] = -20
    patch[-3:] = patch[0] = -1
    cube = build_cube(sst, regions=6, **RAW)
    assert agreement(cube, sst, patch) > 0.95
    assert_array_equal(region_of_cells(cube, sst) < 0, patch < 0)
    assert "cut off from the rest: 15 of them" in notes(cube)
    assert "as under ice: 60 of them" in notes(cube)


def test_of_more_seas_than_regions_the_largest_are_kept():
    sst = field(range(4), range(20), years=(2001, 2006), freq="MS")["sst"]
    sst[:, :, [4, 12]] = np.nan
    cube = build_cube(sst, regions=2, **RAW)
    assert region_of_cells(cube, sst)[0].tolist() == [-1] * 5 + [0] * 7 + [-1] + [1] * 7
    assert "16 of them, with 22% of the sea's area" in notes(cube)


def test_regions_keep_to_the_box_and_out_of_removed_cells():
    sst = field(LAT, LON, years=(2001, 2012), freq="MS")["sst"]
    box = {"south": -20, "north": 20, "west": 150, "east": -120}
    removed = {"south": -5, "north": 5, "west": 170, "east": -170}
    cube = build_cube(sst, regions=4, box=box, remove=removed, start="01-01")
    lat, east = abs(LAT[:, None]), abs(LON - 180)
    expected = (lat <= 20) & (LON >= 150) & (LON <= 240) & ~((lat <= 5) & (east <= 10))
    assert_array_equal(region_of_cells(cube, sst) >= 0, expected)


def test_daily_data_gives_the_patches_whether_it_is_kept_or_read_again(monkeypatch):
    sst, patch = planted(LAT[::2], LON[::3], 4, seed=3, years=8, noise=0.5)
    sst = sst.reindex(time=xr.date_range("1981-01-01", "1988-12-31"), method="ffill")
    sst += np.random.default_rng(0).normal(0, 3, sst.shape)
    sst = sst.drop_isel(time=range(1000, 1200))
    cube = build_cube(sst, regions=4, **RAW)
    assert agreement(cube, sst, patch) > 0.95
    monkeypatch.setattr(cell_anomalies, "_MOST_KEPT_VALUES", 0)
    xr.testing.assert_equal(build_cube(sst, regions=4, **RAW), cube)


def test_as_many_regions_as_cells():
    cube = build_cube(field(years=(2001, 2004), freq="MS"), regions=12, **RAW)
    assert_allclose(cube["explained_variance"], 1, atol=1e-5)
    assert (cube["halves_agreement"] == 1).all()


@pytest.mark.parametrize(
    ("last_year", "sea", "count", "message"),
    [
        (2003, 4, 2, "at least 4 years, and the cube has 3"),
        (2006, 4, 13, "too few cells: 12. Set sites.regions to at most 12"),
        (2006, 2, 7, "too few sea cells .*: 6. Set sites.regions to at most 6"),
        (2006, 0, 2, "too few sea cells .*: 0. Move or widen"),
    ],
)
def test_too_little_data_is_refused(last_year, sea, count, message):
    sst = field(years=(2001, last_year), freq="MS")["sst"]
    sst[:, :, sea:] = np.nan
    with pytest.raises(SstnetError, match=message):
        build_cube(sst, regions=count, **RAW)


def test_names_say_where_and_are_short_and_unique():
    lat, lon = np.array([(0.2, -115), (-20, 80), (42, 51), (15, -45)]).T
    expected = ["E Pacific 0N 115W", "S Indian 20S 80E", "42N 51E", "N Atlantic 15N 45W"]
    assert region_names(lat, lon) == expected
    close = region_names(np.array([0.1, 0.2]), np.array([180, 180]))
    assert close == ["C Pacific 0.1N 180", "C Pacific 0.2N 180"]
    everywhere = np.array(list(itertools.product(range(-89, 90, 4), range(-180, 180, 4))))
    assert max(map(len, region_names(*everywhere.T))) <= 20


@pytest.mark.slow
def test_a_run_writes_regions_that_another_study_can_use(tmp_path):
    planted(LAT, LON, 5, seed=4, years=12)[0].to_netcdf(tmp_path / "sst.nc")
    study = (
        '[source]\npath = "sst.nc"\n[sites]\nregions = {}\n[model]\nvariant = "seasonal"\n'
        "[sampler]\nchains = 1\ndraws = 20\nwarmup = 10\nseed = {}\n"
    )
    cubes = []
    for seed, regions in enumerate([5, 5, '"0/found-regions.geojson"']):
        (tmp_path / "s.toml").write_text(study.format(regions, seed))
        until = "cube" if seed else "fit"
        cubes.append(sstnet.run(tmp_path / "s.toml", tmp_path / str(seed), until=until).cube.load())
        assert_array_equal(cubes[-1]["curves"], cubes[0]["curves"])
    summary = json.loads((tmp_path / "0/summary.json").read_text())["regions"]
    assert list(summary["explained_variance"]) == cubes[2]["location"].values.tolist()
    assert_allclose(list(summary["explained_variance"].values()), 0.5, atol=0.1)
    assert summary["halves_agreement"] > 0.9
