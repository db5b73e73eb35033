from dataclasses import replace

import cartopy.crs as ccrs
import numpy as np
import pytest
import shapely
import xarray as xr
from matplotlib.figure import Figure

from sstnet.errors import SstnetError
from sstnet.plots.figures import draw_figures
from sstnet.plots.maps.edges import change_maps
from sstnet.plots.maps.network import plot_change, plot_network
from sstnet.plots.style import PALETTES
from sstnet.plots.view import Graphs
from sstnet.settings.figures import FigureSettings
from tests.plots.fits import AWKWARD_NAMES, REGIONS, invented_fit
from tests.plots.looking import artist, faults, in_points, looks, printed_texts, words


def known_fit():
    """Of four sites, 0-1 is kept, 0-2 lost, and 1-3 and 2-3 gained."""
    score = np.zeros((2, 4, 4))
    score[:, 0, 1], score[0, 0, 2], score[1, 1, 3], score[1, 2, 3] = 1, 0.6, 0.8, 0.7
    return invented_fit(REGIONS["four"], AWKWARD_NAMES, score=score)


def joined(ax, gid):
    sites = artist(ax, "sites").get_xydata()
    return [
        tuple(int(np.linalg.norm(sites - end, axis=1).argmin()) for end in line[[0, -1]])
        for line in artist(ax, gid).get_segments()
    ]


@pytest.mark.slow
@pytest.mark.parametrize("width", ["single", "double"])
@pytest.mark.parametrize("region", REGIONS)
def test_no_label_is_small_clipped_or_covered(region, width):
    settings = FigureSettings(include="network", width=width)
    figure = draw_figures(invented_fit(REGIONS[region]), settings)["network"]
    assert faults(figure) == []
    assert figure.get_figwidth() * 25.4 == pytest.approx({"single": 89, "double": 183}[width])
    assert figure.get_figheight() * 25.4 < 232
    ax = figure.axes[0]
    sites = shapely.MultiPoint(ax.transData.transform(artist(ax, "sites").get_xydata()))
    assert len(sites.geoms) == len(REGIONS[region])
    assert min(sites.distance(shapely.box(*box.extents)) for _, box in printed_texts(figure)) > 1


def test_panels_are_lettered_and_dated():
    fit = invented_fit(REGIONS["four"], cuts=(93, 185, 276), score=0.0)
    figure = draw_figures(fit, FigureSettings(include="network"))["network"]
    assert [ax.get_title("left") for ax in figure.axes] == [
        "(a) 1 Mar – 31 May: no edges",
        "(b) 1 Jun – 31 Aug: no edges",
        "(c) 1 Sep – 30 Nov: no edges",
        "(d) 1 Dec – 28 Feb: no edges",
    ]


def test_a_map_draws_its_segments_edges_thicker_where_more_probable():
    ax = plot_network(known_fit(), 2)
    assert joined(ax, "edges") == [(2, 3), (1, 3), (0, 1)]
    widths = artist(ax, "edges").get_linewidths()
    assert widths[0] < widths[1] < widths[2] == ax.get_legend().get_lines()[-1].get_linewidth()
    assert set(AWKWARD_NAMES) <= set(words(ax.figure))


def test_strength_sets_the_width_and_its_sign_the_colour():
    fit = known_fit()
    strength = fit.tree["means"]["strength"].values[0, 1]
    strength[0, 1], strength[1, 3], strength[2, 3] = 0.1, 0.6, -0.6
    ax = plot_network(fit, 2, weight="strength")
    palette = PALETTES["colour"]
    assert dict(zip(joined(ax, "edges"), looks(artist(ax, "edges")), strict=True)) == {
        (0, 1): (palette.positive, pytest.approx(0.8), "solid"),
        (1, 3): (palette.positive, pytest.approx(3.8), "solid"),
        (2, 3): (palette.negative, pytest.approx(3.8), "solid"),
    }


def test_a_legend_of_strengths_has_the_same_widths_on_every_map():
    fit = known_fit()
    fit.tree["means"]["strength"].values[:] = 0.3
    lines = plot_network(fit, weight="strength").get_legend().get_lines()[1:]
    assert [x.get_label() for x in lines] == ["0.1", "0.3", "0.5", "Positive", "Negative"]
    assert [x.get_linewidth() for x in lines[:3]] == pytest.approx([0.8, 2, 3.2])


def test_a_change_map_draws_the_unsure_pairs_that_it_counts():
    graphs = Graphs.of(known_fit())
    appears, disappears = np.zeros((2, 1, 4, 4))
    appears[0, 1, 3] = 0.95
    graphs = replace(graphs, signed=True, transitions=(appears, disappears))
    graphs = replace(graphs, strength=np.abs(graphs.strength))
    [ax] = change_maps(graphs, [0], FigureSettings()).page().axes
    assert ax.get_title("left").endswith("1 kept, 1 gained, 0 lost, 2 unsure")
    assert set(joined(ax, "unsure")) == {(0, 2), (2, 3)}
    assert {style for _, _, style in looks(artist(ax, "unsure"))} == {"dotted"}


def test_changes_differ_without_a_hue_where_edges_have_no_sign():
    ax = plot_change(known_fit())
    kinds = ("kept", "gained", "lost")
    assert [joined(ax, kind) for kind in kinds] == [[(0, 1)], [(1, 3), (2, 3)], [(0, 2)]]
    assert [looks(artist(ax, kind))[0][::2] for kind in kinds] == [
        ("#bcbcbc", "solid"),
        ("#333333", "solid"),
        ("#333333", "dashed"),
    ]
    assert ax.get_title("left") == "Change on 29 Aug: 1 kept, 2 gained, 1 lost"


@pytest.mark.parametrize("crs", [ccrs.Orthographic(-150, 20), ccrs.Mollweide(180)])
def test_a_callers_projection_and_extent_are_kept(crs):
    ax = Figure().add_subplot(projection=crs)
    ax.set_global()
    limits = ax.get_xlim()
    assert plot_network(known_fit(), ax=ax) is ax
    assert ax.get_xlim() == pytest.approx(limits, rel=1e-3)
    expected = crs.transform_points(ccrs.PlateCarree(), *np.array(REGIONS["four"], float).T)
    np.testing.assert_allclose(artist(ax, "sites").get_xydata(), expected[:, :2])
    assert np.isfinite(artist(ax, "land").get_path().vertices).all()


def test_a_regional_map_has_true_shapes_at_its_middle():
    ax = plot_network(invented_fit([(0, 59), (0, 61), (4, 59), (4, 61)]))
    ax.figure.canvas.draw()
    width, height = np.ptp(in_points(ax, artist(ax, "sites").get_xydata()), axis=0)
    assert width == pytest.approx(height)


def test_the_background_lies_under_its_own_places_across_the_dateline():
    fit, lon, lat = known_fit(), np.arange(176.0, 245, 2), np.arange(-10.0, 11, 2)
    field = (("field_lat", "field_lon"), lon + 1000 * lat[:, None], {"units": "degC"})
    cube = xr.Dataset(
        {"curves": fit.curves, "field_mean": field}, {"field_lon": lon, "field_lat": lat}
    )
    ax = plot_network(fit, cube=cube, background="mean", extent=(170, -110, -20, 20))
    [image] = ax.get_images()
    left, right, bottom, top = image.get_extent()
    pixels = image.get_array()

    def shade(lon, lat):
        x, y = ax.projection.transform_point(lon, lat, ccrs.PlateCarree())
        row, column = (y - bottom) / (top - bottom), (x - left) / (right - left)
        return pixels[int(row * pixels.shape[0]), int(column * pixels.shape[1])]

    assert [shade(178.4, 4.4), shade(-180, 0), shade(-120.5, -8)] == [4178, 180, -7760]
    assert shade(173, 0) is shade(-150, 13) is np.ma.masked
    assert "Mean value (°C)" in words(ax.figure)
    assert faults(ax.figure) == []


@pytest.mark.slow
def test_names_that_cannot_fit_are_reported_when_asked_for():
    fit = invented_fit(REGIONS["hundred"], [f"Station {number}" for number in range(100)])
    with pytest.warns(UserWarning, match="no room for the names of"):
        ax = plot_network(fit, labels=True, width="single")
    assert faults(ax.figure) == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: plot_network(fit, 0), "no segment 0: give a number from 1 to 2"),
        (lambda fit: plot_change(fit, 2), "no change 2"),
        (lambda fit: plot_network(fit, background="mean"), "needs the cube's field_mean"),
        (lambda fit: plot_network(fit, projektion="polar"), "Did you mean projection"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(SstnetError, match=message):
        call(known_fit())


def test_a_map_needs_coordinates(bare):
    with pytest.raises(SstnetError, match="use plot_matrix"):
        plot_network(bare)
