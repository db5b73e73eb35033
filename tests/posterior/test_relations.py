"""Tables, graphs, measures and maps take a directed set, and sites that have no position."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import sstnet
from sstnet.plots.view import Graphs
from sstnet.posterior.edges import select_edges
from sstnet.posterior.export import write_exports
from sstnet.posterior.relations import Relations
from sstnet.posterior.sites import measure_sites
from tests.plots.fits import REGIONS, invented_fit, quick_fit, random_curves

LINKS = [("S1", "S2"), ("S2", "S1"), ("S4", "S1")]


@pytest.fixture
def fit():
    fit, score = invented_fit(REGIONS["four"], cuts=()), np.zeros((1, 4, 4))
    score[0, [0, 1, 3], [1, 0, 0]] = 0.9, 0.8, 0.7
    columns = {"lag_days": np.arange(16).reshape(1, 4, 4)}
    links = Relations(fit.curves["location"], score, score > 0.5, -score, None, columns, True)
    fit.relations = {"links": links, **fit.relations}
    return fit


def test_a_table_has_each_ordered_pair_with_its_lag(fit):
    table = fit.relations["links"].table()
    assert len(table) == 12
    chosen = table.query("selected")
    assert list(zip(chosen.source, chosen.target, strict=True)) == LINKS
    assert chosen.lag_days.tolist() == [1, 4, 12] and chosen.score.tolist() == [0.9, 0.8, 0.7]


def test_the_exports_keep_direction_and_lag(fit, tmp_path):
    write_exports(fit, tmp_path)
    assert len(pd.read_csv(tmp_path / "links.csv")) == 12
    assert len(pd.read_csv(tmp_path / "edges.csv")) == 6
    graph = nx.read_graphml(tmp_path / "network.graphml")
    assert graph.is_directed() and sorted(graph.edges()) == LINKS
    assert graph.edges["S4", "S1"]["lag_days"] == 12
    features = json.loads((tmp_path / "network.geojson").read_text())["features"]
    assert sum(each["properties"]["kind"] == "link" for each in features) == 3


def test_measures_maps_and_the_fdr_rule_see_both_directions(fit):
    links = fit.relations["links"]
    assert measure_sites(links, None)["degree"].tolist() == [[1, 1, 0, 1]]
    graphs = Graphs.of(fit, "links")
    assert graphs.pairs(graphs.selected[0]) == [(0, 1), (1, 0), (3, 0)]
    assert graphs.count(0) == "3 links"
    rule = sstnet.GraphSettings(rule="fdr", fdr=0.16)
    assert np.argwhere(select_edges(links.score, rule, True)[0]).tolist() == [[0, 1], [1, 0]]


@pytest.mark.slow
def test_one_site_without_a_position_leaves_the_maps_and_measures_of_the_rest(tmp_path):
    curves = random_curves([*REGIONS["four"], (np.nan, np.nan)])
    fit = quick_fit(curves, threshold=0, changepoints=[])
    assert set(sstnet.plot_network(fit).get_children()) and fit.selected.values[0, 4].any()
    names = {path.stem for path in sstnet.write_figures(fit, tmp_path, formats="png", dpi=72)}
    assert {"network", "geometry", "matrix"} <= names
    assert 'class="land"' in sstnet.write_report(fit, tmp_path / "report.html").read_text()
    sites = fit.sites().sel(segment=1)
    assert np.isfinite(sites["connectivity"]).values.tolist() == [True] * 4 + [False]
    features = json.loads(sstnet.write_geojson(fit, tmp_path / "a.geojson").read_text())["features"]
    assert [each["geometry"] is None for each in features[:5]] == [False] * 4 + [True]
