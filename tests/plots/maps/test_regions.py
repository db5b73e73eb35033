import json

import cartopy.crs as ccrs
import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure

import sstnet
from sstnet.experiments.fields import simulate_field
from sstnet.plots.maps.basemap import Basemap
from sstnet.plots.maps.land import on_land
from sstnet.plots.maps.network import plot_network
from sstnet.plots.maps.regions import frame_around
from sstnet.plots.maps.sites import plot_sites
from sstnet.plots.report.methods import data_sentences
from sstnet.plots.view import Graphs
from sstnet.settings.figures import FigureSettings
from tests.plots.fits import REGIONS, box_wkt, invented_fit, regional_fit, with_details
from tests.plots.looking import artist, faults, words

BELT = {
    "Niño 4": (160, -5, 210, 5),
    "Basin": (40, -20, 100, 20),
    "Dipole": (50, -10, 70, 10),
    "$x_$": (-55, 5, -15, 25),
}


def basemap_of(fit, **keys):
    graphs, settings = Graphs.of(fit), FigureSettings(**keys)
    return Basemap(graphs, frame_around(graphs, settings), 480, settings)


def belt():
    return with_details(regional_fit(BELT), minus_outline=["", "", box_wkt(90, -10, 110, 0), ""])


def drawn(ax, gid):
    return [child for child in ax.get_children() if child.get_gid() == gid]


@pytest.mark.parametrize("width", ["single", "double"])
def test_regions_are_named_and_lie_under_the_land(width):
    ax = plot_network(belt(), width=width)
    assert {*BELT, "Dipole (\N{MINUS SIGN})"} <= set(words(ax.figure))
    assert faults(ax.figure) == []
    assert (len(drawn(ax, "region")), len(drawn(ax, "hatching"))) == (5, 1)
    assert max(x.zorder for x in drawn(ax, "border")) < artist(ax, "land").zorder


def test_a_region_of_another_variable_lies_over_the_land_and_keeps_its_position():
    fit = regional_fit({"Rain": (72, 15, 85, 28), "Sea": (55, 0, 70, 15)})
    fit = with_details(fit, may_freeze=[False, True])
    ax = plot_network(fit)
    assert [x.zorder > artist(ax, "land").zorder for x in drawn(ax, "region")] == [False, True]
    assert basemap_of(fit).lon[0] == 78.5


@pytest.mark.parametrize("centre", [None, 0, -10])
def test_a_border_has_no_line_at_the_antimeridian_or_the_seam(centre):
    basemap = basemap_of(belt(), central_longitude=centre)
    [patch] = [patch for patch in basemap.patches if patch.site == 0]
    lines = [x.to_polygons(closed_only=False) for x in (patch.border, patch.fill)]
    assert shapely.MultiLineString(lines[0]).length == pytest.approx(120, abs=0.01)
    assert sum(shapely.Polygon(ring).area for ring in lines[1]) == pytest.approx(500, abs=0.01)


def test_a_region_that_ends_at_the_antimeridian_keeps_that_side():
    basemap = basemap_of(regional_fit({"A": (160, 0, 180, 10), "B": (180, 0, 200, 10)}))
    for patch in basemap.patches:
        lines = shapely.MultiLineString(patch.border.to_polygons(closed_only=False))
        assert shapely.union_all(lines).length == pytest.approx(60)
    assert len({patch.colour for patch in basemap.patches}) == 2


def test_the_frame_holds_the_outlines_and_leaves_the_pacific_whole():
    fit = regional_fit({"A": (40, -50, 100, 20), "B": (-150, -5, -90, 5), "C": (-30, -20, 10, 0)})
    basemap = basemap_of(fit)
    assert 10 < basemap.frame.centre + 180 < 40
    corners = basemap.frame.place(np.array([40, 100, 10]), np.array([-50, 20, 0]), 480)
    assert shapely.contains_xy(basemap.outline, *corners.T).all()


@pytest.mark.slow
def test_outlines_may_reach_beyond_what_a_projection_can_show():
    fit = regional_fit({"Cap": (-180, 60, 180, 90), "Sea": (-40, -30, -20, 60)})
    assert drawn(plot_network(fit, projection="mercator"), "region")
    ax = plot_network(fit, ax=Figure().add_subplot(projection=ccrs.Orthographic(-30, 40)))
    assert all(np.isfinite(x.get_path().vertices).all() for x in drawn(ax, "region"))


def test_standard_regions_are_named_in_words_unless_that_name_is_taken():
    boxes = dict(zip(["nino34", "iob", "Indian Ocean", "own"], BELT.values(), strict=True))
    assert Graphs.of(regional_fit(boxes)).names == ["Niño 3.4", "iob", "Indian Ocean", "own"]
    assert Graphs.of(invented_fit(REGIONS["four"], list(boxes))).names == list(boxes)


def test_a_region_is_filled_with_its_value():
    ax = plot_sites(belt(), "strength")
    fills = [x.get_facecolor() for x in drawn(ax, "region")]
    values = artist(ax, "markers").get_facecolors()
    np.testing.assert_allclose(fills, values[[1, 3, 0, 2, 2]])  # the largest comes first


def test_a_square_is_not_outlined_and_its_marker_stands_in_its_main_sea():
    # In Arabia, in China, in the Gulf of Thailand beside the Andaman Sea, and in open water.
    places = [(50, 20), (120, 30), (100, 10), (180, 0)]
    squares = {f"S{x}": (x - 5, y - 5, x + 5, y + 5) for x, y in places}
    squares["S100"] = (92, 8, 100.5, 13)
    fit = with_details(regional_fit(squares, places), is_region=[False] * 4)
    basemap = basemap_of(fit)
    assert basemap.patches == []
    assert not on_land(basemap.lat, basemap.lon).any()
    assert shapely.contains_xy(
        shapely.box(*np.array([*squares.values()])[:3].T), basemap.lon[:3], basemap.lat[:3]
    ).all()
    assert basemap.lon[2] < 98 and (basemap.lon[3], basemap.lat[3]) == (-180, 0)


def test_sites_at_one_position_stand_apart_and_edges_follow_them():
    basemap = basemap_of(invented_fit([*REGIONS["four"], *REGIONS["four"][:1] * 2], score=0.9))
    distances = np.linalg.norm(basemap.sites[:, None] - basemap.sites, axis=-1)
    assert distances[np.triu_indices(6, 1)].min() > 4 * basemap.radius
    for pair, [curve] in basemap.routes.items():
        np.testing.assert_allclose(curve[[0, -1]], basemap.sites[[*pair]])


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("region", "count"), [("four", 1), ("four", 9), ("arctic", 2)])
def test_sites_with_no_position_stand_in_a_margin_with_their_edges(region, count):
    fit = invented_fit(REGIONS[region] + [(np.nan, np.nan)] * count, score=0.9)
    basemap = basemap_of(fit)
    assert (basemap.sites[-count:, 1] > basemap.outline.bounds[3]).all()
    for pair, [curve] in basemap.routes.items():
        np.testing.assert_allclose(curve[[0, -1]], basemap.sites[[*pair]])
    ax = plot_network(fit, width="single")
    assert set(basemap.graphs.names[-count:]) <= set(words(ax.figure))
    assert faults(ax.figure) == []
    edges = artist(ax, "edges")
    markers = ax.transData.transform(artist(ax, "sites").get_xydata())
    assert edges.get_clip_box() is None
    assert edges.get_clip_path().get_fully_transformed_path().contains_points(markers).all()


@pytest.mark.parametrize(
    ("lat", "lon", "bounds"),
    [
        ([1, 1], [-170, -140], "1°N, 170°W–140°W"),
        ([-6, 6], [-151, -151], "6°S–6°N, 151°W"),
        ([3, 3], [-151, -151], "3°N, 151°W"),
    ],
)
def test_a_section_or_a_point_is_drawn_described_and_written(lat, lon, bounds, tmp_path):
    field = simulate_field(0, years=10).field
    regions = [{"name": "thin", "lat": lat, "lon": lon}, "nino34"]
    cube = sstnet.build_cube(field, regions=regions)
    assert f"thin, {bounds};" in data_sentences(cube["curves"], FigureSettings())[1]
    written = json.loads(sstnet.write_regions(cube, tmp_path / "r.geojson").read_text())
    outline = shapely.geometry.shape(written["features"][0]["geometry"])
    assert outline.is_valid and outline.bounds == pytest.approx(np.c_[lon, lat].ravel(), abs=1e-5)
    fit = regional_fit(BELT)
    outlines = [cube["outline"].values[0], *fit.curves["outline"].values[1:]]
    assert "Niño 4" in words(plot_network(with_details(fit, outline=outlines)).figure)
