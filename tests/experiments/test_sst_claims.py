from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import sstnet
from sstnet.cube.sites.table import resolve_sites
from sstnet.experiments.parts.sst_claims import Estimate, estimates, findings, pair_kinds
from sstnet.geo import distance_km

SITES = resolve_sites(sstnet.load_study("tropical-pacific").sites)
PLACES = list(combinations(zip(SITES.lat.tolist(), SITES.lon.tolist(), strict=True), 2))
PAIRS = pair_kinds(
    pd.DataFrame(
        [(source, target, *source, *target) for source, target in PLACES],
        columns=["source", "target", "source_lat", "source_lon", "target_lat", "target_lon"],
    ).assign(distance_km=[distance_km(*source, *target) for source, target in PLACES])
)
ZONAL_WEST, ZONAL_EAST = ((10, 179), (10, -150)), ((-10, -90), (-10, -110))
MERIDIONAL_EAST, MERIDIONAL_MIDDLE = ((-10, -90), (-30, -90)), ((10, -150), (-10, -140))
DIAGONAL = ((30, 150), (-30, -90))


def graph(*edges):
    return np.array([set(pair) in map(set, edges) for pair in PLACES])


@pytest.mark.parametrize(
    ("edge", "kinds"),
    [
        (ZONAL_WEST, {"zonal", "west", "middle"}),  # its midpoint is across the date line
        (ZONAL_EAST, {"zonal"}),
        (MERIDIONAL_EAST, {"meridional"}),
        (MERIDIONAL_MIDDLE, {"meridional", "middle"}),
        (DIAGONAL, {"diagonal", "middle"}),
        (((30, -130), (-30, -170)), {"middle"}),
    ],
)
def test_a_pair_is_classed_by_its_place_and_direction(edge, kinds):
    [row] = PAIRS[graph(edge)].drop(columns=["source", "target"]).to_dict("records")
    assert {kind for kind, member in row.items() if member} == kinds


def test_each_claim_is_judged_on_its_own_model_and_segment():
    before, after = graph(ZONAL_WEST), graph(ZONAL_EAST, MERIDIONAL_EAST, DIAGONAL)
    found = {
        "static": Estimate(graph(ZONAL_WEST, MERIDIONAL_MIDDLE)[None], [], 0),
        "one_changepoint": Estimate(np.array([before, after]), [183], -175_000),
        "four_seasons": Estimate(np.array([before, before, before, after]), [1, 2, 3], -200_000),
        "sparse_prior": Estimate(np.array([after, after]), [180], 0),
    }
    for size, dic in {5: -59_000, 8: -140_000, 12: -190_000}.items():
        found[f"basis_{size}"] = Estimate(np.array([before, after]), [180], dic)
    assert [(list(each.values), each.holds) for each in findings(found, PAIRS)] == [
        *[([2], False), ([2], False), ([2], True), ([0, 1], False), ([0], False)],
        *[([183], True), ([3, 1], True), ([1, 0], True), ([1, 1], False)],
        *[([1, 0], True), ([1, 0], True), ([1, 0], True), ([1, 0], True)],
        *[([1, 3], False), ([4, 6], False), ([5, 1], True), ([2, 0], True), ([1, 3], False)],
        *[([-59_000], True), ([-140_000], False), ([-175_000], True), ([-190_000], False)],
        *[([12], False), ([-200_000], False), ([-25_000], False)],
    ]


def test_the_first_of_several_chains_is_the_single_chains_fit():
    cube = sstnet.simulate(sstnet.draw_truth(5, basis_size=3, seed=1), 30, 40, (21,))
    keys = {"variant": "published", "basis_size": 4, "changepoints": [[15, 25]], "warmup": 20}
    keys |= {"draws": 20, "workers": 1, "progress": False}
    single = sstnet.fit(cube, chains=1, **keys)
    first, second = estimates(sstnet.fit(cube, chains=2, **keys))
    assert first.edges.any()
    np.testing.assert_array_equal(first.edges.ravel(), single.edges()["selected"])
    assert first.days == [single.changepoints[0]["day"]]
    assert first.dic == single.summary()["dic"] != second.dic
