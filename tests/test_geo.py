import numpy as np
import pytest
import shapely
from pyproj import Geod

from sstnet.geo import cut_at_antimeridian, distance_km, read_outline


@pytest.mark.parametrize(
    ("lon", "pieces"),
    [
        ([-10, 10], [[(-10, 0), (10, 4)]]),
        ([350, 10], [[(-10, 0), (10, 4)]]),
        ([170, -170], [[(170, 0), (180, 2)], [(-180, 2), (-170, 4)]]),
        ([-175, 165], [[(-175, 0), (-180, 1)], [(180, 1), (165, 4)]]),
        ([170, 180, -170], [[(170, 0), (180, 2)], [(-180, 2), (-170, 4)]]),
        ([170, -180], [[(170, 0), (180, 4)]]),
        ([-180, 170], [[(180, 0), (170, 4)]]),
        ([180, -170], [[(-180, 0), (-170, 4)]]),
        ([170, 180, 175], [[(170, 0), (180, 2), (175, 4)]]),
        ([180, -180, 180], [[(-180, 0), (-180, 2), (-180, 4)]]),
    ],
)
def test_a_line_is_cut_where_it_crosses_and_not_where_it_touches(lon, pieces):
    found = cut_at_antimeridian(np.array(lon, float), np.linspace(0, 4, len(lon)))
    assert [list(map(tuple, piece.tolist())) for piece in found] == pieces


def test_distances_broadcast_and_agree_with_geodesics_on_the_mean_sphere():
    lat, lon = np.array([0, 47.5, -30, 90]), np.array([179, -179, 350, 0])
    found = distance_km(lat[:, None], lon[:, None], lat, lon)
    ends = np.broadcast_arrays(lon[:, None], lat[:, None], lon, lat)
    metres = Geod(a=6_371_008.8, f=0).inv(*(np.array(end, float) for end in ends))[2]
    np.testing.assert_allclose(found, metres / 1000, atol=1e-6)
    np.testing.assert_allclose(distance_km(0, 179, lat, lon), found[0])


def test_a_diagonal_sliver_is_not_widened_to_its_bounding_box():
    sliver = shapely.Polygon([(10, 10), (15, 15), (20, 20)])
    outline = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), sliver])
    assert read_outline(outline.wkt).area == 1
