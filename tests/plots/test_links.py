import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure

import sstnet
from sstnet.errors import SstnetError
from sstnet.plots.figures import check_figures, draw_figures, write_comparison
from sstnet.plots.lines import Relation
from sstnet.plots.links.maps import main_links
from sstnet.plots.style import PALETTES
from sstnet.posterior.comparison import Comparison
from sstnet.posterior.result import Fit
from sstnet.settings.compare import CompareSettings
from sstnet.settings.figures import FigureSettings
from tests.plots.fits import AWKWARD_NAMES, SELECTION, with_links
from tests.plots.looking import STROKES, artist, faults, in_points, looks, words


@pytest.fixture(scope="module")
def unplaced(linked):
    tree = linked.tree.copy()
    tree["observed_data"] = tree["observed_data"].to_dataset().drop_vars(["lat", "lon"])
    return Fit(tree)


def arrows(ax):
    """The arrows, from the top one down."""
    return [each for each in ax.collections if each.get_gid() == "link"][::-1]


def shape(ax, arrow):
    [line], [width] = arrow.get_segments(), arrow.get_linewidths()
    return shapely.LineString(in_points(ax, line)).buffer(width / 2, cap_style="flat")


def test_arrows_show_sign_strength_direction_and_lag(linked):
    ax = sstnet.plot_links(linked, central_longitude=-155)
    _, negative, across, weak, _ = drawn = arrows(ax)
    warm, cool = PALETTES["colour"].positive, PALETTES["colour"].negative
    colours, widths, styles = zip(*(looks(x)[0] for x in drawn), strict=True)
    assert colours == (warm, cool, warm, warm, warm)
    assert styles == ("solid", "solid", "solid", "solid", "dotted")
    assert widths == pytest.approx([3.2, 2, 1.4, 0.8, 2.9])  # as for edges of these strengths
    assert shape(ax, negative).intersection(shape(ax, weak)).area < 1
    heads = [x.get_paths()[0].vertices for x in ax.collections if x.get_gid() == "head"][::-1]
    sites = artist(ax, "sites").get_xydata()
    assert [np.linalg.norm(sites - x[0], axis=1).argmin() for x in heads] == [0, 1, 0, 2, 4]
    assert len(across.get_segments()) == 1  # not cut at the seam
    text = words(ax.figure)
    assert {"2 mo", "Not firm"} <= set(text)
    assert "gain in prediction" in " ".join(text)
    assert "Lag: 1 month unless marked" in " ".join(text)


def test_only_a_link_that_varies_is_marked_with_its_month(linked):
    tree = linked.tree.copy(deep=True)
    tree["means"]["link_varies"].values[..., 2, :2] = 0.9
    for width, expected in (("double", {"Jan", "Jan, 2 mo"}), ("single", {"Jan"})):
        ax = sstnet.plot_links(Fit(tree), width=width)
        tags = [x.get_text() for x in ax.texts if x.get_gid() == "tag"]
        assert len(tags) == 2 and set(tags) == expected
        assert "No month: no clear season" in " ".join(words(ax.figure))
        assert faults(ax.figure) == []


def test_a_season_has_its_own_strengths_on_the_same_scale(linked):
    winter, summer = (sstnet.plot_links(linked, months) for months in ([12, 1, 2], 7))
    assert winter.get_title("left") == "Dec – Feb: 5 links"
    areas = [sum(shape(ax, x).area for x in arrows(ax)) for ax in (winter, summer)]
    assert areas[0] > 2 * areas[1]


def test_unsure_links_give_way_on_a_full_map():
    links = [Relation(0, x, 0.2, "selected" if x < 9 else "unsure") for x in range(1, 21)]
    assert [len(main_links(x, 500, FigureSettings())) for x in (links, links[:12])] == [8, 12]
    assert len(main_links(links, 500, FigureSettings(most_links=15))) == 15


def test_links_that_are_left_out_are_counted(linked):
    ax = sstnet.plot_links(linked, most_links=2)
    assert len(arrows(ax)) == 2
    assert "2 of 5 links" in ax.get_title("left")


def test_an_empty_map_says_so_and_has_no_legend(linked):
    empty = with_links(linked, {})
    for ax in (sstnet.plot_links(empty), sstnet.plot_calendar(empty)):
        assert ax.get_title("left").endswith("no links")
        assert ax.get_legend() is None
        assert not ax.child_axes


@pytest.mark.slow
@pytest.mark.parametrize("style", [{}, {"width": "single", "palette": "grey"}])
def test_a_run_draws_legible_figures(linked, style):
    figures = draw_figures(linked, FigureSettings(**style))
    assert set(figures) == set(linked.variant.figures) - {"event-map"}  # which needs a field
    assert {name: faults(figure) for name, figure in figures.items()} == {x: [] for x in figures}
    assert "(b) Links" in words(figures["traces"])
    assert figures["network"].axes[0].get_title("left").startswith("Same-step network")
    assert "After +1 s.d. at =A1 in November" in words(figures["response"])


def test_sites_with_no_position_get_a_graph(unplaced):
    figures = draw_figures(unplaced, FigureSettings(include="links,response-maps,matrix"))
    assert set(figures) == {"links", "matrix"}
    assert len(arrows(figures["links"].axes[0])) == 5
    assert set(AWKWARD_NAMES) <= set(words(figures["links"]))
    assert "Row leads column: 5 links" in words(figures["matrix"])
    with pytest.raises(SstnetError, match="Use plot_response"):
        sstnet.plot_response_map(unplaced)


def test_charts_hold_the_fits_numbers(linked):
    ax = Figure().add_subplot()
    assert sstnet.plot_response(linked, "last", 3, ax, targets="<b>") is ax
    expected = linked.response("last", 3)["mean"].sel(target="<b>")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
    skill = sstnet.plot_skill(linked).lines[0].get_ydata()
    np.testing.assert_allclose(skill, [each["with_links"] for each in linked.skill])
    cells = sstnet.plot_calendar(linked).collections[0].get_array()
    np.testing.assert_allclose(cells[:, 0], [0.5, -0.3, 0.2, 0.1, 0.45], rtol=1e-6)


@pytest.mark.parametrize("name", ["links", "calendar", "response", "response_map", "skill"])
def test_functions_take_axes_and_refuse_other_variants(name, linked, located):
    plot, ax = getattr(sstnet, f"plot_{name}"), Figure().add_subplot()
    assert plot(linked, ax=ax) is ax
    with pytest.raises(SstnetError, match='variant = "lagged"'):
        plot(located)


def test_mistakes_are_named(linked):
    for months in (0, [], "DJF", [1.5]):
        with pytest.raises(SstnetError, match="months cannot be"):
            sstnet.plot_links(linked, months)
    with pytest.raises(SstnetError, match="targets cannot be"):
        sstnet.plot_response(linked, targets=["nowhere"])
    with pytest.raises(SstnetError, match="lead_months cannot be"):
        sstnet.plot_response_map(linked, lead_months=13)
    with pytest.raises(SstnetError, match="response_source cannot be"):
        check_figures(linked.curves.to_dataset(), FigureSettings(response_source="nowhere"))


def test_selection_takes_longest_lags():
    table = SELECTION[:2].drop(columns="changepoints").assign(dic=np.nan)
    ax = sstnet.plot_selection(table.rename(columns={"basis_size": "max_lag_days"}))
    assert ax.get_xlabel() == "Longest lag (days)"


def test_a_comparison_draws_directed_changes(unplaced, tmp_path):
    test = {"statistic": np.ones((2, 9)), "difference": np.full(20, 0.2), "p_value": np.ones(20)}
    test["p_value"][13] = 1e-9
    comparison = Comparison({"early": unplaced, "late": unplaced}, CompareSettings(), [test])
    ax = sstnet.plot_comparison(comparison)
    assert [looks(x)[0][2] for x in arrows(ax)] == ["dashed", "solid"]
    assert {"Differences: 1 changed link", "early", "late"} <= set(words(ax.figure))
    write_comparison(
        comparison, tmp_path, FigureSettings(formats="svg"), unplaced.curves.to_dataset()
    )
    assert {path.stem for path in tmp_path.iterdir()} == {"comparison", "comparison-networks"}


@pytest.mark.slow
def test_the_report_shows_what_a_site_leads_and_follows(linked, visit, tmp_path):
    settings = FigureSettings(most_links=2)
    page = visit(sstnet.write_report(linked, tmp_path / "report.html", settings=settings))
    text = page.inner_text("body")
    assert linked.conclusion in text
    assert text.index("Links") < text.index("Same-step network")
    assert not [word for word in ("segment", "changepoint") if word in text.lower()]
    assert page.locator(".link:visible").count() == 2
    assert page.locator(".link .line").evaluate_all(STROKES)[-2:] == [
        [[11, 79, 158], 2, False],
        [[221, 90, 11], 3.2, False],
    ]
    assert page.locator(".link .line").evaluate_all(STROKES)[0][2]  # the unsure link is dotted
    page.click('[data-choice="2"]')
    assert page.inner_text("#link-roles") == "=A1 leads <b>, $x_$. It follows $x_$."
    assert page.locator(".link:visible").count() == 3
    assert page.locator("#link-table tbody tr:visible").count() == 3
    page.select_option("#chosen", label="</script>")
    assert page.inner_text("#link-roles") == "</script> leads last. It follows no site."


@pytest.mark.slow
def test_the_reports_map_has_seasons_firm_links_and_tips_on_a_phone(linked, visit, tmp_path):
    page = visit(sstnet.write_report(linked, tmp_path / "report.html"))
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    for kind, count in (("firm", 4), ("all", 5)):
        page.select_option("#kind", kind)
        assert page.locator(".link:visible").count() == count
        assert page.locator("#link-table tbody tr:visible").count() == count
    arrow, strengths = page.locator('.link[data-from="2"][data-to="0"]'), []
    for season in ("1", "3"):
        page.select_option("#season", season)
        arrow.focus()
        strengths.append(float(page.inner_text("#tip").splitlines()[1].split(": ")[1]))
        page.keyboard.press("Escape")
        assert page.locator("#tip").is_hidden()
        arrow.blur()
    assert strengths == [0.48, 0.02]  # the planted cycle's means, in winter and summer
    page.select_option("#chosen", "3")
    assert 100 < page.locator("#link-map circle.chosen").bounding_box()["x"] < 390
    page.click("#link-table th:has-text('Peak strength')")
    assert page.inner_text("#link-table td:nth-child(5)") == "-0.30"
