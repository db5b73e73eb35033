"""The rules that all figures share: colour is sign, style is presence and width is strength."""

import colorsys
from dataclasses import replace

import numpy as np
import pytest
import shapely
import xarray as xr
from matplotlib.colors import to_hex, to_rgb

import sstnet
from sstnet.plots.figures import plot_main
from sstnet.plots.maps.cells import to_the_coast
from sstnet.plots.maps.edges import change_maps, network_maps
from sstnet.plots.maps.regions import frame_around
from sstnet.plots.matrix import change_matrix_figure
from sstnet.plots.scales import sequential_scale, signed_scale
from sstnet.plots.style import PALETTES, styled, tint
from sstnet.plots.view import Graphs
from sstnet.posterior.comparison import Comparison
from sstnet.posterior.result import Fit
from sstnet.settings.compare import CompareSettings
from sstnet.settings.figures import FigureSettings
from tests.plots.fits import REGIONS, invented_fit, lattice, random_curves
from tests.plots.looking import STROKES, artist, in_points, legend_texts, looks, words

COLOURS = PALETTES["colour"]
WARM, COOL = COLOURS.positive, COLOURS.negative


@pytest.fixture(scope="module")
def chain():
    """A seasonal fit with no positions, where A-B is positive and B-C is negative."""
    curves = random_curves(names=list("ABC"), days=range(15, 365, 30), years=40, start="01-01")
    precision = np.array([[1, -0.48, 0], [-0.48, 1, 0.48], [0, 0.48, 1]])
    rng = np.random.default_rng(0)
    curves.values[:] = rng.multivariate_normal(np.zeros(3), np.linalg.inv(precision), (40, 12))
    brief = {"chains": 1, "warmup": 20, "draws": 60, "workers": 1, "progress": False}
    return sstnet.fit(curves, variant="seasonal", seasons=1, **brief)


@pytest.fixture(scope="module")
def flipping():
    """Signed graphs in which 0-1 is kept, 0-2 lost, and 2-3 turns from positive to negative."""
    strength = np.zeros((2, 4, 4))
    strength[:, 0, 1], strength[0, 0, 2], strength[:, 2, 3] = 0.3, -0.5, (0.5, -0.1)
    strength += strength.mT
    changed = np.sign(strength[0]) != np.sign(strength[1])
    transitions = tuple(1.0 * (changed & (strength[x] != 0))[None] for x in (1, 0))
    graphs = Graphs.of(invented_fit(REGIONS["four"], score=1.0 * (strength != 0)))
    return replace(graphs, strength=strength, signed=True, transitions=transitions)


@pytest.mark.parametrize("palette", PALETTES.values(), ids=PALETTES)
def test_the_signs_differ_in_lightness(palette):
    light, dark = np.array([to_rgb(palette.sign(x)) for x in (1, -1)]) @ (0.299, 0.587, 0.114)
    assert light - dark > 0.2


def test_nothing_else_is_orange_or_blue():
    scales = [COLOURS.colormap(name)(x) for name in COLOURS.colormaps for x in (0.2, 0.6, 0.99)]
    signs = np.array([colorsys.rgb_to_hsv(*to_rgb(x))[0] for x in (WARM, COOL)])
    for colour in (*COLOURS.series, *COLOURS.regions, *scales):
        hue, saturation, _ = colorsys.rgb_to_hsv(*to_rgb(colour))
        assert saturation < 0.05 or np.abs((hue - signs + 0.5) % 1 - 0.5).min() > 30 / 360


def test_a_matrix_shows_the_sign(chain):
    figure = plot_main(chain)
    [ax], [image] = figure.axes, figure.axes[0].get_images()
    shades = image.to_rgba(image.get_array())
    assert (to_hex(shades[0, 1]), to_hex(shades[1, 2])) == (WARM, COOL)
    assert artist(ax, "Positive").get_xydata().tolist() == [[1, 0], [0, 1]]
    assert artist(ax, "Negative").get_xydata().tolist() == [[2, 1], [1, 2]]
    assert legend_texts(figure)[-2:] == ["Positive", "Negative"]
    assert ax.get_title("left") == "Whole year: 2 edges"


@pytest.mark.slow
def test_the_report_follows_the_figures_and_sets_code_as_code(chain, visit, tmp_path):
    tree = chain.tree.copy()
    tree.attrs = tree.attrs | {"warnings": '["Run `sstnet <b>select</b>` on <i>, or `a & b`."]'}
    page = visit(sstnet.write_report(Fit(tree), tmp_path / "report.html"))
    assert page.locator("#warnings code").all_inner_texts() == ["sstnet <b>select</b>", "a & b"]
    assert "`" not in page.inner_text("body") and page.locator("b, i").count() == 0
    assert page.inner_text("#count") == "Whole year: 2 selected edges."
    lines = page.locator(".edge .line").evaluate_all(STROKES)
    widths = {to_hex(np.array(colour) / 255): width for colour, width, _ in lines}
    expected = 0.2 + 6 * np.abs(chain.strength.values[0, 1, [0, 2]])
    assert [widths[WARM], widths[COOL]] == pytest.approx(expected, abs=0.01)


def test_a_part_of_the_year_keeps_its_dates(located):
    curves = located.tree["observed_data"].to_dataset().isel(day=slice(60))
    fit = invented_fit(REGIONS["four"], cuts=())
    assert Graphs.of(fit).periods == ["Whole year"]
    tree = {node.path: node.to_dataset() for node in fit.tree.subtree} | {"/observed_data": curves}
    assert Graphs.of(Fit(xr.DataTree.from_dict(tree))).periods == ["1 Mar – 29 Apr"]


def test_a_change_of_sign_is_a_loss_beside_a_gain(flipping):
    with styled(None) as settings:
        [ax] = change_maps(flipping, [0], settings).page().axes
        squares = change_matrix_figure(flipping, settings).axes[0].patches
    wide, middling, thin = (pytest.approx(x) for x in (3.2, 2, 0.8))
    assert looks(artist(ax, "kept")) == [(tint(WARM, 0.33), middling, "solid")]
    assert looks(artist(ax, "lost")) == [(COOL, wide, "dashed"), (WARM, wide, "dashed")]
    assert looks(artist(ax, "gained")) == [(COOL, thin, "solid")]
    old, new = (in_points(ax, artist(ax, x).get_segments()[-1]) for x in ("lost", "gained"))
    assert 2 < shapely.LineString(old).distance(shapely.LineString(new)) < 4
    assert {"Kept", "Gained", "Lost", "Unsure", "Negative"} <= set(legend_texts(ax.figure))
    lost, gained = sorted(
        (x for x in squares if np.allclose(x.get_center(), (2, 3))), key=lambda x: -x.get_width()
    )
    assert (to_hex(lost.get_edgecolor()), to_hex(gained.get_facecolor())) == (WARM, COOL)


def test_an_improbable_change_of_sign_is_unsure_and_not_kept(flipping):
    graphs = replace(flipping, transitions=tuple(0.6 * x for x in flipping.transitions))
    assert graphs.change_note(0) == "1 kept, 0 gained, 0 lost, 2 unsure"


def test_a_comparison_shows_each_groups_own_sign_and_strength():
    fits = {name: invented_fit(REGIONS["four"], cuts=()) for name in ("early", "late")}
    for fit, strength in zip(fits.values(), (0.5, -0.1), strict=True):
        fit.tree["means"]["strength"].values[:] = strength
    test = {"statistic": np.ones((2, 9)), "difference": np.ones(6), "p_value": np.r_[0, np.ones(5)]}
    ax = sstnet.plot_comparison(Comparison(fits, CompareSettings(), [test]))
    assert looks(artist(ax, "lost")) == [(WARM, pytest.approx(3.2), "dashed")]
    assert looks(artist(ax, "gained")) == [(COOL, pytest.approx(0.8), "solid")]
    styles = {x.get_label(): x.get_linestyle() for x in ax.get_legend().get_lines()}
    assert (styles["early"], styles["late"]) == ("--", "-")


def test_signs_keep_their_colours_over_a_background(flipping):
    lon, lat = np.arange(180.0, 250, 5), np.arange(-10.0, 11, 5)
    field = (("field_lat", "field_lon"), lon + lat[:, None])
    cube = xr.Dataset({"curves": 0, "field_mean": field}, {"field_lon": lon, "field_lat": lat})
    with styled(None, background="mean") as settings:
        [ax] = network_maps(flipping, [0], settings).page(cube).axes
    edges = artist(ax, "edges")
    assert {colour for colour, _, _ in looks(edges)} == {WARM, COOL}
    casing = ax.collections[ax.collections[:].index(edges) - 1]
    assert to_hex(casing.get_colors()[0]) == "#ffffff" and casing.zorder < edges.zorder
    assert (np.array(casing.get_linewidths()) > edges.get_linewidths()).all()


def test_an_empty_map_says_so_and_has_no_legend():
    empty = invented_fit(REGIONS["four"], score=0.0)
    for plot in (sstnet.plot_network, sstnet.plot_change, sstnet.plot_matrix):
        ax = plot(empty, width="single")
        assert ax.get_legend() is None
        assert "No edge was selected." in words(ax.figure)


def test_one_outlier_does_not_wash_out_a_colour_scale():
    values = np.r_[np.linspace(0.1, 0.4, 9), 50][:, None]
    for scale in (
        sequential_scale(values, COLOURS.colormap("measure")),
        signed_scale(values, FigureSettings()),
    ):
        assert 0.4 <= scale.norm.vmax < 0.61 and scale.cmap.colorbar_extend == "max"
    assert sequential_scale(values[:-1], COLOURS.colormap("measure")).get_clim() == (0.1, 0.4)


def test_stacked_maps_share_their_longitudes_and_hug_their_sites():
    figure = plot_main(invented_fit(lattice(range(50, 350, 50), [-20, 20])))
    upper, lower = figure.axes
    assert ["180°" in [x.get_text() for x in ax.texts] for ax in figure.axes] == [False, True]
    assert lower.get_ylim() == pytest.approx((-28, 28))
    gap = (upper.get_position().y0 - lower.get_position().y1) * figure.get_figheight() * 72
    assert gap < 22  # points, which the title needs


def test_an_array_of_buoys_is_stretched_to_part_its_rows():
    graphs = Graphs.of(invented_fit(lattice(range(160, 270, 15), [-5, -2, 0, 2, 5]), cuts=()))
    projections = (FigureSettings(projection=x) for x in ("auto", "equirectangular"))
    assert [frame_around(graphs, settings).stretch for settings in projections] == [2, 1]


def test_found_regions_reach_the_coast_and_no_farther_out_to_sea():
    north, south = shapely.box(57.5, 7.5, 72.5, 22.5), shapely.box(57.5, 2.5, 62.5, 7.5)
    grown = to_the_coast([north, south])
    assert shapely.intersects_xy(grown[0], 73.5, 14)  # off Goa, in a cell whose centre is on land
    assert grown[0].covers(north) and grown[1].equals(south)
    slanted = [shapely.Polygon([(60, 0), (71.3, 2), (73, 17.7), (62, 11)])]
    assert to_the_coast(slanted) == slanted
