from itertools import combinations

import numpy as np
import pytest
import shapely

from sstnet.geo import wrap
from sstnet.plots.maps.frame import choose_frame
from sstnet.plots.maps.routes import route_edges
from sstnet.settings.figures import FigureSettings
from tests.plots.fits import REGIONS, lattice

WIDTH, RADIUS = 225, 2.6


def all_routes(places, **keys):
    lon, lat = np.array(places, float).T
    frame = choose_frame(lon, lat, FigureSettings(**keys))
    routes = route_edges(frame, lon, lat, combinations(range(len(lon)), 2), WIDTH, RADIUS)
    return frame, frame.place(lon, lat, WIDTH), routes


@pytest.mark.parametrize("region", ["sample", "paper", "greenwich", "arctic", "adriatic"])
def test_edges_join_their_sites_on_the_map_and_pass_no_other(region):
    frame, sites, routes = all_routes(REGIONS[region])
    for pair, [curve] in routes.items():
        line = shapely.LineString(curve)
        np.testing.assert_allclose(curve[[0, -1]], sites[list(pair)], atol=1e-9)
        assert frame.paper_outline(WIDTH).contains(line)
        assert line.distance(shapely.MultiPoint(np.delete(sites, pair, axis=0))) > RADIUS


def test_edges_along_one_row_are_told_apart():
    _, _, routes = all_routes(lattice([170, -175, -160, -145, -130], [0]))
    for [one], [other] in combinations(routes.values(), 2):
        assert shapely.LineString(one).hausdorff_distance(shapely.LineString(other)) > 10
        assert (
            shapely.LineString(one).buffer(0.5).intersection(shapely.LineString(other)).length < 12
        )


@pytest.mark.parametrize(
    ("region", "keys"),
    [
        ("sample", {}),
        ("sample", {"central_longitude": 0}),
        ("greenwich", {}),
        ("greenwich", {"central_longitude": 180}),
        ("tropics", {}),
        ("tropics", {"projection": "robinson", "central_longitude": -10}),
    ],
)
def test_no_edge_goes_the_long_way_round(region, keys):
    frame, _, routes = all_routes(REGIONS[region], **keys)
    lon = np.array(REGIONS[region], float)[:, 0]
    for (first, second), pieces in routes.items():
        along = frame.locate(*frame.from_paper(np.concatenate(pieces), WIDTH).T)[0]
        assert wrap(np.diff(along)).sum() == pytest.approx(wrap(lon[second] - lon[first]), abs=0.1)
        assert max(np.abs(np.diff(piece[:, 0])).max() for piece in pieces) < WIDTH / 20


@pytest.mark.parametrize(("centre", "lons"), [(0, (170, -160)), (180, (-10, 20))])
def test_an_edge_across_the_seam_leaves_by_one_side_and_returns_by_the_other(centre, lons):
    places = [(lons[0], 10), (lons[1], 30)]
    _, sites, routes = all_routes(places, central_longitude=centre)
    leaving, returning = routes[0, 1]
    np.testing.assert_allclose([leaving[0], returning[-1]], sites, atol=1e-4)
    assert (leaving[-1, 0], returning[0, 0]) == pytest.approx((WIDTH, 0), abs=1e-4)
    assert leaving[-1, 1] == pytest.approx(returning[0, 1])
