import csv
import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import binom

import sstnet
from sstnet.posterior import export
from sstnet.posterior.relations import Relations
from sstnet.posterior.sites import MEASURES, measure_sites, poisson_binomial_quantiles
from tests.plots.fits import AWKWARD_NAMES, REGIONS, invented_fit, lattice

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "v1"
DEGREE_KM = 111.195


def scores(sites, *segments):
    score = np.zeros((len(segments), sites, sites))
    for index, pairs in enumerate(segments):
        for pair in pairs:
            score[index][pair] = 1
    return score


def cliques(*groups):
    return [pair for group in groups for pair in itertools.combinations(group, 2)]


def test_the_measures_of_a_path_are_as_worked_out_on_paper():
    """0 - 1 - 2 run north along a meridian, and 3 has no edge. The second segment has none."""
    places = [(180, 0), (180, 10), (180, 60), (170, -60)]
    fit = invented_fit(places, score=scores(4, [(0, 1), (1, 2)], []))
    first, second = (fit.sites().sel(segment=number) for number in (1, 2))
    for name in ("degree", "degree_mean", "degree_low", "degree_high"):
        assert first[name].values.tolist() == [1, 2, 1, 0]
    size, cos = np.abs(fit.strength.values[0]), np.cos(np.radians(10))
    assert first["strength"].values == pytest.approx(size.sum(axis=1))
    assert first["connectivity"].values == pytest.approx(
        [cos / (cos + 1), 0.75, cos / (1.5 + cos), 0]
    )
    lengths = first["mean_length_km"].values / DEGREE_KM
    assert lengths == pytest.approx([10, 30, 50, np.nan], rel=1e-4, nan_ok=True)
    assert first["betweenness"].values == pytest.approx([0, 1 / 3, 0, 0])
    assert first["community"].values.tolist() == [1, 1, 1, 0]
    assert not second[["degree", "strength_high", "betweenness", "community"]].to_array().any()


def test_a_community_keeps_its_number_when_another_outgrows_it():
    before, after = cliques(range(5), range(5, 9)), cliques(range(4), range(4, 9), range(9, 12))
    fit = invented_fit(lattice(range(0, 60, 5), [0]), score=scores(12, before, after))
    assert fit.sites()["community"].values.tolist() == [
        [1, 1, 1, 1, 1, 2, 2, 2, 2, 0, 0, 0],
        [1, 1, 1, 1, 2, 2, 2, 2, 2, 3, 3, 3],
    ]


def test_the_degrees_interval_is_that_of_independent_edges():
    levels, equal = (0.025, 0.5, 0.975), np.array([0, 0.001, 0.3, 0.9, 1])
    found = poisson_binomial_quantiles(np.repeat(equal[:, None], 200, axis=1), levels)
    np.testing.assert_array_equal(found, [binom.ppf(level, 200, equal) for level in levels])
    chances = np.random.default_rng(0).random((5, 9)) ** 2
    events = np.array(list(itertools.product((0, 1), repeat=9)))
    mass = np.where(events[:, None], chances, 1 - chances).prod(axis=2)
    below = np.array([mass[events.sum(axis=1) <= count].sum(axis=0) for count in range(10)])
    expected = [(below >= level).argmax(axis=0) for level in levels]
    np.testing.assert_array_equal(poisson_binomial_quantiles(chances, levels), expected)


def test_the_strengths_interval_matches_simulated_edges():
    rng = np.random.default_rng(0)
    score, size = rng.random((2, 1, 60, 60)) * (1 - np.eye(60))
    sites = xr.DataArray(np.arange(score.shape[1]), dims="location")
    found = measure_sites(
        Relations(sites, score, score > 0.5, -size, np.full_like(size, 0.04)), None
    )
    shape = (40_000, 60)
    draws = ((rng.random(shape) < score[0, 0]) * rng.normal(size[0, 0], 0.2, shape)).sum(axis=1)
    ends = [found[name][0, 0] for name in ("strength_low", "strength_high")]
    assert ends == pytest.approx(np.quantile(draws, (0.025, 0.975)), abs=0.06 * draws.std())


def test_a_bootstrap_gives_the_intervals():
    fit = sstnet.load_fit(VERSION_1 / "posterior-published.nc")
    degrees = (fit.bootstrap["score"] > fit.graph.threshold).sum("target")
    sites = fit.sites()
    assert sites.attrs["interval"] == "bootstrap" and degrees.any()
    np.testing.assert_array_equal(sites["degree_low"], degrees.min("replicate"))
    np.testing.assert_array_equal(sites["degree_high"], degrees.max("replicate"))


def assert_agrees_with_its_graphs(fit):
    sites = fit.sites()
    assert list(sites) == list(MEASURES) and sites["degree"].dims == ("segment", "location")
    assert sites["degree"].any()
    for segment in sites["segment"].values:
        degrees = sites["degree"].sel(segment=segment).to_series().to_dict()
        assert degrees == dict(fit.to_networkx(segment).degree)
    for name in ("degree", "strength"):
        assert (sites[f"{name}_low"] <= sites[f"{name}_high"]).all()


@pytest.mark.parametrize(("variant", "interval"), [("local", "posterior"), ("published", "scores")])
def test_a_released_posterior_has_sites(variant, interval):
    tree = sstnet.load_fit(VERSION_1 / f"posterior-{variant}.nc").tree
    fit = sstnet.Fit(tree.drop_nodes("bootstrap", errors="ignore"))
    fit = fit.with_graph(sstnet.GraphSettings(threshold=float(fit.score.max()) / 2))
    assert_agrees_with_its_graphs(fit)
    assert fit.sites().attrs["interval"] == interval


def test_a_seasonal_fit_has_sites():
    ocean = sstnet.simulate_ocean(locations=6, years=10, seed=1)
    brief = {"chains": 1, "warmup": 10, "draws": 20, "engine": "numpy", "progress": False}
    fit = sstnet.fit(ocean, variant="seasonal", seasons=1, workers=1, **brief)
    assert_agrees_with_its_graphs(fit)
    linked = fit.sites().where(fit.sites()["degree"] > 0, drop=True)
    assert (linked["strength_low"] < linked["strength_high"]).all()


def test_the_csv_holds_the_array_and_names_stay_text(tmp_path):
    fit = invented_fit(REGIONS["four"], AWKWARD_NAMES)
    fit.sites()["degree"].values[:] = -1  # a caller's copy is its own
    table = pd.read_csv(sstnet.write_sites(fit, tmp_path / "sites.csv"))
    assert list(table) == ["segment", "site", "lat", "lon", *MEASURES, "interval"]
    assert table["site"].tolist() == ["<b>", "$x_$", "'=A1", "</script>"] * 2
    assert table["lon"].tolist() == [-170, -120] * 4 and table["degree"].min() >= 0
    for name, values in fit.sites().items():
        np.testing.assert_allclose(table[name], values.values.ravel(), rtol=1e-12)


def test_without_positions_the_geographic_cells_are_empty(tmp_path):
    fit = invented_fit(None, list("ABC"), cuts=(), score=scores(3, [(0, 1)]))
    with sstnet.write_sites(fit, tmp_path / "sites.csv").open() as handle:
        row = next(csv.DictReader(handle))
    assert {key for key in row if not row[key]} == {"lat", "lon", "connectivity", "mean_length_km"}


def test_edges_can_be_narrowed_by_a_mask():
    fit = invented_fit(REGIONS["sample"])
    expected = fit.edges().query("selected").reset_index(drop=True)
    pd.testing.assert_frame_equal(fit.edges(fit.selected), expected)
    with pytest.raises(sstnet.SstnetError, match="true or false for each pair"):
        fit.edges(fit.score)


def test_a_large_edges_csv_keeps_the_pairs_that_matter_in_any_segment(tmp_path, monkeypatch):
    score = scores(4, [(0, 1)], [])
    score[1, 2, 3], score[1, 0, 2] = 0.05, 0.04
    monkeypatch.setattr(export, "_EVERY_PAIR_UP_TO", 3)
    path = sstnet.write_edges(invented_fit(REGIONS["four"], score=score), tmp_path / "edges.csv")
    rows = pd.read_csv(path)[["segment", "source", "target"]].values.tolist()
    assert rows == [[1, "S1", "S2"], [1, "S3", "S4"], [2, "S1", "S2"], [2, "S3", "S4"]]


@pytest.mark.parametrize("removed", [[{"name": "Niño 3.4"}], "the Niño 3.4 index", "1997"])
def test_the_summary_says_what_was_removed_only_if_something_was(removed):
    fit = sstnet.load_fit(VERSION_1 / "posterior-local.nc")
    assert "removed" not in fit.summary()
    text = removed if isinstance(removed, str) else json.dumps(removed)
    fit.tree["observed_data"]["curves"].attrs["removed"] = text
    assert sstnet.Fit(fit.tree).summary()["removed"] == removed
