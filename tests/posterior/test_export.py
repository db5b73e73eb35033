import csv
import json
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from sstnet.errors import SstnetError
from sstnet.posterior.export import (
    to_networkx,
    write_edges,
    write_exports,
    write_geojson,
    write_graphml,
)
from tests.plots.fits import AWKWARD_NAMES, invented_fit

PLACES = [(170, 10), (-160, -20), (-5, -30), (10, -30)]


@pytest.fixture(scope="module")
def fit():
    score = np.zeros((2, 4, 4))
    score[:, 0, 1], score[1, 2, 3] = [0.9, 0.8], 0.7
    return invented_fit(PLACES, AWKWARD_NAMES, score=score)


def test_the_csv_reads_back_as_the_edges(fit, tmp_path):
    path = write_edges(fit, tmp_path / "edges.csv")
    table = pd.read_csv(path).replace("'=A1", "=A1")
    pd.testing.assert_frame_equal(table, fit.edges(), check_dtype=False, rtol=1e-14)
    first = path.read_text("utf-8").splitlines()[1]
    assert first.startswith("1,<b>,$x_$,0.9,true,10.0,170.0,-20.0,-160.0,") and first.endswith(
        ",,,"
    )


def test_names_that_a_spreadsheet_would_run_become_text(tmp_path):
    risky = ["=A1", "+1+1", "-A1", "@SUM(A1)", " =A1", "\tx", "'=A1"]
    plain = ["-30", "Niño, 3.4", 'a "b"\nc', "x\r=A1", "'tis", "A=1"]
    path = write_edges(invented_fit(None, risky + plain, score=0.0), tmp_path / "edges.csv")
    with path.open(encoding="utf-8", newline="") as file:
        written = {row[end] for row in csv.DictReader(file) for end in ("source", "target")}
    assert written == {f"'{name}" for name in risky} | set(plain)


def test_networkx_has_every_site_and_the_selected_edges(fit):
    first = to_networkx(fit, 1)
    assert type(first) is nx.Graph and list(first) == AWKWARD_NAMES
    assert list(first.edges(data="score")) == [("<b>", "$x_$", 0.9)]
    assert first.nodes["$x_$"] == {"lat": -20, "lon": -160}
    assert first.graph["last_date"] == "08-28"
    assert list(to_networkx(fit).edges(keys=True, data="score")) == [
        ("<b>", "$x_$", 1, 0.9),
        ("<b>", "$x_$", 2, 0.8),
        ("=A1", "</script>", 2, 0.7),
    ]


@pytest.mark.parametrize("segment", [None, 2])
def test_graphml_reads_back_as_the_graph(fit, tmp_path, segment):
    path = write_graphml(fit, tmp_path / "network.graphml", segment)
    read, graph = nx.read_graphml(path), to_networkx(fit, segment)
    assert dict(read.nodes(data=True)) == dict(graph.nodes(data=True))
    assert list(read.edges(data=True)) == list(graph.edges(data=True))
    assert (read.graph["format_version"], read.graph["seed"]) == (1, 1)
    ids = [edge.get("id") for edge in ElementTree.parse(path).iterfind(".//{*}edge[@id]")]
    ids += [key.get("id") for key in ElementTree.parse(path).iterfind("{*}key")]
    assert len(set(ids)) == len(ids)


def test_graphml_spells_out_characters_that_xml_cannot_hold(tmp_path):
    path = write_graphml(invented_fit(None, ["a\x07", "a"], score=1.0), tmp_path / "a.graphml")
    assert list(nx.read_graphml(path)) == ["a\\x07", "a"]


def test_geojson_cuts_edges_at_the_antimeridian_and_nowhere_else(fit, tmp_path):
    features = json.loads(write_geojson(fit, tmp_path / "a.geojson", 2).read_bytes())["features"]
    *sites, pacific, atlantic = features
    assert [site["properties"]["name"] for site in sites] == AWKWARD_NAMES
    assert [tuple(site["geometry"]["coordinates"]) for site in sites] == PLACES
    west, east = pacific["geometry"]["coordinates"]
    assert (west[0], east[-1]) == ([170, 10], [-160, -20])
    assert (west[-1][0], east[0][0]) == (180, -180)
    assert west[-1][1] == east[0][1] == pytest.approx(-0.2, abs=0.5)
    [line] = atlantic["geometry"]["coordinates"]
    assert (line[0], line[-1]) == ([-5, -30], [10, -30])
    assert all(np.abs(np.diff(piece, axis=0)).max() < 3 for piece in (west, east, line))
    assert pacific["properties"]["score"] == 0.8 and "bootstrap" not in pacific["properties"]


def test_without_coordinates_there_is_no_geojson_and_none_lingers(fit, tmp_path):
    names = ["edges.csv", "network.graphml", "network.geojson"]
    assert write_exports(fit, tmp_path) == [tmp_path / name for name in names]
    bare = invented_fit(None, AWKWARD_NAMES, score=0.0)
    assert write_exports(bare, tmp_path) == sorted(tmp_path.iterdir())
    with pytest.raises(SstnetError, match="no lat and lon"):
        write_geojson(bare, tmp_path / "network.geojson")


@pytest.mark.parametrize("write", [write_graphml, write_geojson])
def test_a_segment_that_does_not_exist_is_refused(fit, tmp_path, write):
    with pytest.raises(SstnetError, match="no segment 3"):
        write(fit, tmp_path / "network", 3)
