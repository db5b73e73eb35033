import numpy as np
import pytest

from sstnet.posterior.antimeridian import cut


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
    found = cut(np.array(lon, float), np.linspace(0, 4, len(lon)))
    assert [list(map(tuple, piece.tolist())) for piece in found] == pieces
