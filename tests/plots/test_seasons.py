"""What figures and the report show of a seasonal fit."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.colors import to_hex

import sstnet
from sstnet.plots.style import PALETTES
from sstnet.plots.view import Graphs
from tests.plots.fits import AWKWARD_NAMES
from tests.plots.looking import artist, faults, in_points, looks
from tests.running import command

QUICK = {"variant": "seasonal", "chains": 2, "warmup": 30, "draws": 100}
QUICK |= {"workers": 1, "progress": False}


@pytest.fixture(scope="module")
def ocean():
    ocean = sstnet.simulate_ocean(12, seasons=[150, 365], seed=1)
    return ocean.assign_coords(location=[*AWKWARD_NAMES, *"abcdefgh"])


@pytest.fixture(scope="module")
def fit(ocean):
    return sstnet.fit(ocean, **QUICK)


def strokes(ax):
    return {
        lines.get_gid(): len(lines.get_segments()) for lines in ax.collections if lines.get_gid()
    }


def test_maps_show_signs_and_only_the_changes_that_are_probable(fit):
    negative = int((fit.selected & (fit.strength < 0))[0].sum()) // 2
    colours = [colour for colour, _, _ in looks(artist(sstnet.plot_network(fit), "edges"))]
    assert colours.count(PALETTES["colour"].negative) == negative > 0
    assert strokes(sstnet.plot_change(fit, 2)).items() >= {"gained": 3, "lost": 3}.items()
    graphs = Graphs.of(fit)
    unsure = replace(graphs, transitions=tuple(0.85 * chance for chance in graphs.transitions))
    assert not (unsure.changes(0)["gained"] | unsure.changes(0)["lost"]).any()


def test_the_year_shows_each_edge_each_boundary_and_an_interval_in_two_pieces(fit):
    ax = sstnet.plot_year(fit)
    rows = {frozenset(label.get_text().split(" – ")) for label in ax.get_yticklabels()}
    assert rows == {
        frozenset(e) for e in fit.edges().query("selected")[["source", "target"]].values
    }
    spans = [tuple(line.get_xdata()) for line in ax.lines]
    inner, wrapped = sorted(fit.changepoints, key=lambda change: abs(change["day"] - 150))
    assert {(inner["low"], inner["high"]), (wrapped["low"], 366), (1, wrapped["high"])} < set(spans)
    assert {(change["day"],) * 2 for change in fit.changepoints} < set(spans)


def test_the_year_is_warm_where_positive_and_its_rows_are_numbered_on_a_map(fit):
    chart, chart_map = sstnet.plot_year(fit).figure.axes
    mesh, palette = chart.collections[0], PALETTES["colour"]
    assert [to_hex(mesh.to_rgba(x)) for x in (9, -9)] == [palette.positive, palette.negative]
    assert faults(chart.figure) == []
    names = fit.curves["location"].values.tolist()
    sites = in_points(chart_map, artist(chart_map, "sites").get_xydata())
    curves = [in_points(chart_map, x) for x in artist(chart_map, "edges").get_segments()]
    tags = {x.get_text(): x.get_position() for x in chart_map.texts if x.get_gid() == "tag"}
    numbers = [x.get_text() for x in chart.texts if x.get_gid() == "row"]
    for number, row, curve in zip(numbers, chart.get_yticklabels(), curves, strict=True):
        ends = [names.index(name) for name in row.get_text().split(" – ")]
        np.testing.assert_allclose(curve[[0, -1]], sites[ends], atol=1e-6)
        assert (
            shapely.Point(in_points(chart_map, tags[number])).distance(shapely.LineString(curve))
            < 12
        )


@pytest.mark.slow
@pytest.mark.parametrize("seasons", [1, 3, ("06-01", "10-01")], ids=str)
def test_every_figure_and_the_report_are_written(ocean, seasons, tmp_path):
    cube = ocean.drop_vars(["lat", "lon"]) if seasons == 3 else ocean
    fit = sstnet.fit(cube, **QUICK, seasons=seasons)
    everything = ["network", "change", "year", "curves", "changepoint", "traces"]
    paths = sstnet.write_figures(fit, tmp_path, include=everything, formats="png", dpi=72)
    absent = {"change", "changepoint"} if seasons == 1 else set()
    assert {path.stem for path in paths} == set(everything) - absent
    page = sstnet.write_report(fit, tmp_path / "report.html").read_text()
    assert "The network changes through the year (p ≤ 0.001, at the 1% level)." in page
    assert "random rotations" in page and "too narrow" not in page and "<dt>DIC" not in page
    edges = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])["edges"]
    assert all((edge.get("lost_next") is None) == (seasons == 1) for edge in edges)


@pytest.mark.slow
def test_the_built_in_study_runs_checks_and_selects(tmp_path):
    short = (
        "--set",
        "sampler.draws=100",
        "--set",
        "figures.formats=png",
        "--set",
        "figures.dpi=72",
    )
    study = ("north-pacific-seasons", *short, "--workers", 1)
    assert "up to 4 seasons" in command("check", *study).out
    said = command("run", *study, "--out", tmp_path).out
    assert "The network changes" in said and "on convergence" in said and "too narrow" not in said
    assert re.search(r"changes character in about (August|September) 2007", said)
    assert (tmp_path / "figures" / "year.png").is_file()
    assert "strength_low,strength_high" in (tmp_path / "edges.csv").read_text()
    command("select", *study, "--set", "select.seasons=[1, 2]", "--out", tmp_path)
    table = pd.read_csv(tmp_path / "selection.csv")
    assert table["seasons"].tolist() == [1, 2] and table["held_out"].notna().all()
    assert (tmp_path / "figures" / "selection.png").is_file()


@pytest.mark.slow
def test_the_other_variants_say_what_their_date_is_not(tmp_path):
    cube = sstnet.simulate_ocean(5, 8)
    keys = QUICK | {"variant": "local", "draws": 5}
    free, fixed = (sstnet.fit(cube, **keys, changepoints=[[90, last]]) for last in (200, 90))
    page = sstnet.write_report(free, tmp_path / "report.html").read_text()
    for text in (page, repr(free)):
        assert "depends on cube.start, and is no evidence" in text and "seasonal" in text
    assert "cube.start" not in repr(fixed)
    with pytest.raises(sstnet.SstnetError, match="seasonal"):
        sstnet.plot_year(free)


@pytest.mark.slow
@pytest.mark.parametrize("stamp", [0, 14, 27])
def test_monthly_segments_are_labelled_by_their_months(ocean, stamp, tmp_path):
    firsts = np.array([1, 32, 62, 93, 123, 154, 185, 215, 246, 276, 307, 338])
    cube = ocean["curves"].sel(day=firsts + stamp).drop_vars(["lat", "lon"])
    cube.to_netcdf(tmp_path / "monthly.nc")
    (tmp_path / "study.toml").write_text(
        '[source]\nkind = "cube"\npath = "monthly.nc"\n'
        "[sampler]\nchains = 1\nwarmup = 5\ndraws = 5\n"
        f"[model]\nchangepoints = [[{93 + stamp}, {93 + stamp}]]\nbasis_size = 2\n"
        '[figures]\ninclude = ["change"]\nformats = ["png"]\ndpi = 72\n'
    )
    said = command("run", tmp_path / "study.toml", "--out", tmp_path / "out", "--workers", 1)
    assert "March to May:" in said.out and "June to February:" in said.out
    assert "Changepoint: June;" in said.out and "drawn as a matrix" in said.err
    assert "Mar – May" in (tmp_path / "out" / "report.html").read_text()
    graphs = Graphs.of(sstnet.load_fit(tmp_path / "out" / "posterior.nc"))
    assert graphs.change_titles == ["Change in Jun"]
