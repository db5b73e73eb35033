"""Figures of events and of fields, and the names and notes in figures."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sstnet
from sstnet.errors import SstnetError, SstnetWarning
from sstnet.experiments.fields import simulate_field
from sstnet.plots.figures import check_figures
from sstnet.plots.maps.field import cells_at
from sstnet.plots.names import shorten
from sstnet.plots.report.methods import methods
from sstnet.plots.style import text_width
from sstnet.settings.figures import FigureSettings
from tests.model.lagged.worlds import LAGGED
from tests.plots.looking import artist, faults, words

REGIONS = [
    {"name": "west", "south": -6, "north": 6, "west": -173, "east": -161},
    {"name": "middle", "south": -6, "north": 6, "west": -149, "east": -137},
    {
        "name": "dipole",
        "plus": {"south": -6, "north": 6, "west": -125, "east": -113},
        "minus": {"south": 10, "north": 19, "west": -125, "east": -113},
    },
]


@pytest.fixture(scope="module")
def field():
    return simulate_field(2, years=40).field


@pytest.fixture(scope="module")
def fit(field):
    return sstnet.fit(field, regions=REGIONS, **LAGGED | {"draws": 20})


@pytest.fixture(scope="module")
def found(fit, field):
    return fit.event_map(field, "west")


def test_an_event_is_drawn_beside_its_regression_in_its_units(fit):
    ax = sstnet.plot_event(fit, "west", ax=Figure().add_subplot(), targets="dipole")
    lines, event = {x.get_label(): x.get_ydata() for x in ax.lines}, fit.event("west")
    assert_allclose(lines["Event"], event["mean"].sel(target="dipole"))
    assert_allclose(lines["Lagged regression"], event["regression"].sel(target="dipole"))
    assert ax.get_ylabel() == "hPa"
    with pytest.raises(SstnetError, match="targets cannot be"):
        sstnet.plot_event(fit, targets=["east"])


@pytest.mark.slow
@pytest.mark.parametrize("width", ["single", "double"])
def test_the_pages_are_fit_to_print(fit, found, width):
    page = sstnet.plot_event_map(found, width=width).figure
    assert not faults(page) and not faults(sstnet.plot_event(fit, width=width).figure)
    month = "Jan" if width == "single" else "January"
    assert {f"(b) {month}, 2 months later", "Field anomaly (hPa)"} <= set(words(page))
    [(low, high)] = {ax.images[0].get_clim() for ax in page.axes}
    assert low == -high


def test_stippling_marks_the_significant_cells_over_the_land_and_under_the_coasts(found):
    ax = sstnet.plot_event_map(found, lead_months=2, central_longitude=-140)
    dots, marked = artist(ax, "stippling"), found["significant"].sel(lead=2).values.ravel()
    east, north = dots.get_data()
    assert set(cells_at(found, east - 140, north)) == set(np.flatnonzero(marked)) != set()
    levels = [x.zorder for x in (artist(ax, "land"), ax.images[0], dots, artist(ax, "coasts"))]
    assert levels == sorted(levels)
    assert_allclose(artist(ax, "source").get_path().get_extents().extents, [-33, -6, -21, 6])
    sea = sstnet.plot_event_map(found.assign_attrs(sea_only=1), lead_months=2, show="regression")
    assert sea.images[0].zorder < artist(sea, "land").zorder
    assert not len(artist(sea, "stippling").get_xdata())


def test_a_curvilinear_cell_holds_its_own_places_and_none_beyond_the_grid():
    rows, columns = np.mgrid[:5, :6]
    grid = xr.Dataset(
        {"lat": (("y", "x"), rows + 0.2 * columns), "lon": (("y", "x"), 177.0 + columns)}
    )
    lon, lat = np.array([[177.2, -178.1, 170, 179], [0.1, 4.9, 2, np.inf]])
    assert cells_at(grid, lon, lat).tolist() == [0, 29, -1, -1]


def test_a_wind_is_drawn_as_arrows_and_stations_as_markers(fit, field):
    wind = xr.Dataset({"u": field, "v": -field})
    arrows = artist(
        sstnet.plot_event_map(fit.event_map(wind, "west", wind=("u", "v")), lead_months=0), "arrows"
    )
    assert_allclose(arrows.V, -arrows.U, atol=1e-4)
    assert arrows.U.max() > 0.5
    stations = field.isel(
        lat=xr.DataArray([10, 3], dims="station"), lon=xr.DataArray([6, 30], dims="station")
    )
    ax = sstnet.plot_event_map(fit.event_map(stations, "west"), lead_months=0)
    assert sum(len(x.get_offsets()) for x in ax.collections if x.get_gid() == "stations") == 2
    with pytest.raises(SstnetError, match="no response with a position"):
        sstnet.plot_event_map(fit.event_map(field[:, 10, 6].to_series(), "west"))


def test_a_dipoles_poles_get_no_colour_on_a_response_map(fit):
    ax = sstnet.plot_response_map(fit, "west")
    fills = [x.get_facecolor()[3] for x in ax.get_children() if x.get_gid() == "region"]
    assert sorted(fills) == [0, 0, 1, 1]
    assert "A dipole's marker shows" in " ".join(words(ax.figure))


def test_one_sites_links_are_drawn_alone(linked):
    for site, count in ((0, 2), (1, 2), (3, 1)):
        ax = sstnet.plot_links(linked, links_of=linked.curves["location"].values[site].item())
        assert sum(x.get_gid() == "head" for x in ax.collections) == count
    with pytest.raises(SstnetError, match=r"figures\.links_of cannot be 'nowhere'"):
        check_figures(linked.curves.to_dataset(), FigureSettings(links_of="nowhere"))


@pytest.mark.slow
def test_without_notes_the_sentences_go_to_captions(fit, found, tmp_path):
    keys = {"include": ["links", "event", "event-map", "forecast"], "formats": "png", "dpi": 72}
    sstnet.write_figures(fit, tmp_path, maps={"event-map": found}, notes=False, **keys)
    for name, part in {
        "links": "not proof",
        "event-map": "1951 to 1989",
        "forecast": "50%",
    }.items():
        assert part in (tmp_path / f"{name}.txt").read_text()
    for ax in (sstnet.plot_links(fit, notes=False), sstnet.plot_event_map(found, notes=False)):
        assert not [text for text in words(ax.figure) if text.endswith(".")]


@pytest.mark.slow
def test_the_report_leads_with_the_event_under_display_names(fit, found, tmp_path):
    settings = FigureSettings(names={"west": "<Warm> pool"}, response_source="west")
    page = sstnet.write_report(fit, tmp_path / "r.html", settings=settings, maps={"hPa": found})
    text = page.read_text()
    assert text.index("at &lt;Warm&gt; pool in November") < text.index('<section id="links"')
    assert text.count("false discovery rate of each panel") == 1 and "<Warm>" not in text


def test_the_methods_name_the_event_and_each_maps_data(fit, field, found):
    rain = field.rename("rain").assign_attrs(long_name="Rainfall", units="mm", source="ERA5")
    maps = {"same": found, "rain": fit.event_map(rain, "middle", 1, mean_months=3, fdr=0.05)}
    paragraph, _ = methods(fit, FigureSettings(response_source="west", response_month=11), maps)
    event, same, other = paragraph.split("The event was ")[1].split(" We mapped ")
    assert event.endswith("at west in November.") and "after" not in same
    assert other.startswith("rainfall (mm) from the ERA5 reanalysis (Hersbach et al., 2020)")
    assert "for 1951 to 1989, in means of 3 months" in other
    assert other.endswith("at middle in January, at a false discovery rate of 5%.")


@pytest.mark.filterwarnings("ignore:Glyph")
def test_display_names_are_drawn_and_those_that_the_font_lacks_are_named(linked):
    names = {"last": "South China Sea", linked.curves["location"].values[0].item(): "黒潮"}
    with pytest.warns(SstnetWarning, match=r"cannot draw 黒潮.*figures\.font"):
        ax = sstnet.plot_calendar(linked, names=names, width="single")
    assert any("South China Sea" in text for text in words(ax.figure))
    with pytest.raises(SstnetError, match=r"figures\.names cannot hold 'first'"):
        check_figures(linked.curves.to_dataset(), FigureSettings(names={"first": "A"}))


def test_files_that_differ_in_the_middle_keep_what_differs():
    names = [f"jra55.1979-2020.{x}_index.monthly" for x in ("nino34", "nino3", "iod")]
    short = [shorten(name, 70, FigureSettings(), names) for name in names]
    assert short == ["…nino34…", "…nino3…", "…iod…"]


@given(st.sets(st.tuples(*[st.sampled_from(["", "1", "12", "sea", "basin_"])] * 3), max_size=8))
def test_shortened_names_fit_and_never_collide(parts):
    names = {"reanalysis.{}.and.a.long.middle.{}.part.{}.monthly.mean".format(*x) for x in parts}
    short = {shorten(name, 80, FigureSettings(), names) for name in names}
    assert len(short) == len(names) and all(text_width(x, FigureSettings()) <= 81 for x in short)
