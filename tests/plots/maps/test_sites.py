import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure

import sstnet
from sstnet.geo import pair_distances, site_coordinates
from sstnet.plots.figures import draw_figures
from sstnet.plots.maps.cells import Cells
from sstnet.plots.maps.frame import choose_frame
from sstnet.plots.maps.land import on_land
from tests.plots.fits import REGIONS, invented_fit, lattice
from tests.plots.looking import artist, faults, words

BASIN = lattice(range(150, 225, 5), range(-20, 20, 5))
MAPS = ["degree", "strength", "connectivity", "betweenness", "length", "communities"]


@pytest.fixture(scope="module")
def basin():
    return invented_fit(BASIN)


def cells_of(places):
    lon, lat = np.array(places, float).T
    return Cells.of((lon + 180) % 360 - 180, lat)


def test_cells_are_found_across_the_antimeridian_and_around_holes():
    cells = cells_of(BASIN[:40] + BASIN[44:])
    assert (cells.across, cells.up) == (5, 5)
    assert cells.neighbours(1, 0)[[5, 6, 14, 39]].tolist() == [6, 7, -1, -1]
    assert cells_of(REGIONS["adriatic"]) is None and cells_of(lattice(range(5), [0])) is None


def test_a_ring_of_cells_closes_and_is_cut_at_the_seam():
    cells = cells_of(lattice(range(0, 360, 30), [-15, 15]))
    assert cells.neighbours(1, 0)[11] == 0
    settings = sstnet.FigureSettings(projection="robinson", central_longitude=0)
    _, sites = cells.outlines(choose_frame(cells.lon, cells.lat, settings))
    assert np.flatnonzero(np.bincount(sites) == 2).tolist() == [6, 18]


def test_each_cell_lies_at_its_site_and_darkens_with_its_value(basin):
    ax = sstnet.plot_sites(basin, "strength", segment=2)
    cells, values = artist(ax, "cells"), basin.sites()["strength"].sel(segment=2).values
    boxes = [path.get_extents() for path in cells.get_paths()]
    degrees = ax.projection.as_geodetic()
    for box, place in zip(boxes, BASIN, strict=True):
        assert box.contains(*ax.projection.transform_point(*place, degrees))
    lightness = cells.get_facecolors()[np.argsort(values), :3] @ (0.3, 0.59, 0.11)
    assert (np.diff(lightness) < 1e-9).all() and lightness[0] - lightness[-1] > 0.5


def test_cells_of_sea_go_under_the_land_and_reach_the_coast():
    places = [x for x in lattice(range(50, 105, 5), range(-10, 25, 5)) if not on_land(x[1], x[0])]
    ax = sstnet.plot_sites(invented_fit(places, cuts=()), "strength")
    layers = [artist(ax, name) for name in ("cells", "coast")]
    assert max(x.zorder for x in layers) < artist(ax, "land").zorder
    painted = shapely.union_all(
        [shapely.Polygon(x.vertices) for y in layers for x in y.get_paths()]
    )
    lon, lat = np.meshgrid(np.arange(66.1, 92), np.arange(5.1, 22))  # the seas round India
    sea = ax.projection.transform_points(ax.projection.as_geodetic(), lon, lat)[~on_land(lat, lon)]
    assert shapely.contains_xy(painted.buffer(1e-6), sea[:, 0], sea[:, 1]).all()


def test_cells_on_land_stay_in_view():
    ax = sstnet.plot_sites(invented_fit(lattice(range(0, 20, 5), range(10, 25, 5)), cuts=()))
    assert artist(ax, "cells").zorder > artist(ax, "land").zorder


def test_scattered_sites_are_markers_on_a_callers_axes():
    fit, ax = invented_fit(REGIONS["adriatic"]), Figure().add_subplot()
    assert sstnet.plot_sites(fit, ax=ax) is ax
    assert len(artist(ax, "markers").get_offsets()) == 5


@pytest.mark.slow
@pytest.mark.parametrize("style", [{}, {"width": "single", "palette": "grey"}])
def test_the_maps_can_be_read(basin, style):
    settings = sstnet.FigureSettings(include=[*MAPS, "teleconnections"], **style)
    figures = draw_figures(basin, settings)
    assert {name: faults(figure) for name, figure in figures.items()} == {
        name: [] for name in settings.include
    }
    assert "1" in words(figures["communities"])


@pytest.mark.parametrize("measure", ["degree", "mean_length_km", "community"])
def test_a_network_without_edges_is_drawn(measure):
    ax = sstnet.plot_sites(invented_fit(BASIN, score=0), measure)
    assert len(np.unique(artist(ax, "cells").get_facecolors(), axis=0)) == 1
    assert faults(ax.figure) == []
    assert ax.get_title("left").endswith("no edges") and not (ax.get_legend() or ax.child_axes)


def test_only_the_long_edges_are_teleconnections(basin):
    far = pair_distances(*site_coordinates(basin.curves)) > 5000
    count = (basin.selected.values[0] & far).sum() // 2
    ax = sstnet.plot_teleconnections(basin, teleconnection_km=5000)
    assert 0 < count == len(artist(ax, "edges").get_segments())
    assert ax.get_title("left").endswith(f"{count} edges over 5000 km")


def test_among_many_sites_neighbours_are_joined_straight_and_others_by_arcs():
    score = np.zeros((len(BASIN), len(BASIN)))
    score[0, 1], score[0, 2] = 0.8, 0.9
    ax = sstnet.plot_network(invented_fit(BASIN, score=score))
    near, far = artist(ax, "edges").get_segments()
    assert len(near) == 2 and far[len(far) // 2, 1] > far[0, 1]


def test_mistakes_are_explained(basin):
    with pytest.raises(sstnet.SstnetError, match=r"no measure 'hubs'\. Choose from degree"):
        sstnet.plot_sites(basin, "hubs")
    unplaced = invented_fit(None, list("ABC"), score=0.9)
    for plot in (sstnet.plot_sites, sstnet.plot_teleconnections):
        with pytest.raises(sstnet.SstnetError, match="needs the sites' positions"):
            plot(unplaced)
