import tomllib

import numpy as np
import pytest
import xarray as xr

from sstnet.experiments.ocean import simulate_ocean
from sstnet.fitting.bootstrap import bootstrap
from sstnet.plots.report.methods import methods
from sstnet.plots.report.page import write_report
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings
from sstnet.settings.model import GraphSettings, ModelSettings
from tests.plots.fits import (
    AWKWARD_NAMES,
    REGIONS,
    box_wkt,
    lattice,
    quick_fit,
    random_curves,
    with_details,
)
from tests.plots.looking import STROKES

TITLE = "</title><script>document.body.remove()</script>"
SCORES = [[0.9, 0.7, 0.3, 0.01, 0.01, 0.6], [0.8, 0.01, 0.01, 0.95, 0.2, 0.01]]


@pytest.fixture(scope="module")
def report(located, tmp_path_factory):
    tree = located.tree.copy(deep=True)
    score = np.zeros((2, 4, 4))
    score[:, *np.triu_indices(4, 1)] = SCORES
    tree["means"]["pair_score"].values[:] = score + score.mT
    tree["means"]["kept"].values[:] = (score + score.mT).min(axis=0)
    cube = xr.Dataset({"curves": located.curves, "interpolated": ("location", [7, 0, 0, 0])})
    return write_report(Fit(tree), tmp_path_factory.mktemp("report") / "report.html", TITLE, cube)


def column(page, title):
    place = page.locator("#edges th").all_inner_texts().index(title)
    return page.locator(f"#edges td:nth-child({place + 1})").all_inner_texts()


@pytest.mark.slow
def test_the_findings_warnings_and_verdict_come_first_and_text_stays_text(visit, report, located):
    page = visit(report)
    sections = page.locator("section").evaluate_all("all => all.map(section => section.id)")
    assert sections[:3] == ["findings", "warnings", "verdict"]
    assert sections[3:] == ["changepoints", "network", "diagnostics", "provenance", "methods"]
    assert "12 draws are too few" in page.inner_text("#verdict")
    assert page.inner_text("h1") == TITLE
    assert "A <u>note</u> from the cube." in page.inner_text("#warnings")
    assert "Random walks <i>" in page.inner_text("#provenance")
    assert set(column(page, "Site") + column(page, "Other site")) == set(AWKWARD_NAMES)
    assert set(AWKWARD_NAMES) <= set(page.locator("#map text").all_text_contents())
    assert page.locator("b, i, u").count() == 0
    gaps = page.locator("#gaps td").all_inner_texts()
    assert gaps == ["<b>", "7", "0", "0.0%", "=A1", "0", "30", "1.0%"]
    assert page.locator("img").evaluate_all("all => all.map(x => x.naturalWidth > 0)") == [True] * 4
    settings = tomllib.loads(page.text_content("#methods pre"))
    assert ModelSettings(**settings["model"]) == located.model


def test_the_switch_and_the_slider_change_the_map_and_the_table(visit, report):
    page = visit(report)

    def shown():
        scores = [float(score) for score in column(page, "Probability")]
        assert page.locator("#map .edge").count() == len(scores)
        return scores

    assert shown() == [0.9, 0.7, 0.6]
    assert column(page, "Lost next") == ["0.10", "0.69", "0.59"]
    page.fill("#least", "0.7")
    assert shown() == [0.9, 0.7]
    page.fill("#least", "0.1")
    page.click("[data-segment='2']")
    assert shown() == [0.95, 0.8, 0.2]
    assert column(page, "Just gained") == ["0.94", "0.00", "0.19"]
    assert page.locator("#map .unselected").count() == 1
    colours, _, dashed = zip(*page.locator(".edge .line").evaluate_all(STROKES), strict=True)
    assert colours == ([51, 51, 51],) * 3 and dashed == (True, False, False)
    page.click("#reset")
    assert shown() == [0.95, 0.8]
    assert page.input_value("#least") == "0.5"


def test_the_table_sorts_by_value(visit, report):
    page = visit(report)
    page.fill("#least", "0.1")
    page.click("th[data-key=distance_km]")
    lengths = [int(length) for length in column(page, "Length (km)")]
    assert lengths == sorted(lengths) and len(set(lengths)) == 3
    page.click("th[data-key=distance_km]")
    assert [int(length) for length in column(page, "Length (km)")] == lengths[::-1]


def test_hovering_gives_details(visit, report):
    page = visit(report)
    page.hover("[data-site='3']")
    assert page.inner_text("#tip") == "</script>\n5°S, 120°W\n1 edge"
    assert page.locator(".edge.lit").count() == 1
    middle = page.locator(".edge .line").last.evaluate(
        """path => {
            const point = path.getPointAtLength(path.getTotalLength() / 2);
            const {x, y} = point.matrixTransform(path.getScreenCTM());
            return [x, y];
        }"""
    )
    page.mouse.move(*middle)
    assert page.inner_text("#tip").startswith("<b> – $x_$\nProbability: 0.90\nSelected: yes")
    page.mouse.move(0, 0)
    assert page.is_hidden("#tip")


@pytest.mark.slow
def test_a_static_fit_without_coordinates_or_dates_has_a_report(visit, bare, tmp_path):
    fit = bare.with_graph(GraphSettings(rule="fdr", fdr=0.2))
    page = visit(write_report(fit, tmp_path / "report.html"))
    assert page.locator("#map circle").count() == 4
    assert page.locator("#map .edge").count() == fit.segments[0]["edges"] > 0
    assert "Length (km)" not in page.inner_text("#edges")
    assert "The model was static" in page.inner_text("#methods")
    assert "false discovery rate of 0.2" in page.inner_text("#methods")


def test_the_methods_follow_a_local_fit(located):
    paragraph, references = methods(located)
    for fact in (
        "8 yearly curves (2000 to 2007) of 365 time steps at each of 4 sites",
        "30 missing values",
        "local variant",
        "on the days of each segment in a basis of size 2 (Legendre polynomials",
        "mean level in each segment was kept out of the network",
        "prior probability of an edge was 0.2.",
        "17 August to 6 September",
        "2 Markov chains for 5 warm-up iterations and 12 draws (seed 1, numpy engine)",
        "posterior probability exceeded 0.5",
    ):
        assert fact in paragraph
    assert "spike" not in paragraph and "R-hat" not in paragraph and "resample" not in paragraph
    assert [reference.split(",")[0] for reference in references] == ["Liu"]


def test_the_methods_follow_other_local_settings_and_a_bootstrap():
    curves = random_curves(REGIONS["four"])
    fit = quick_fit(curves, changepoints=[], basis="fourier", include_level=True, edge_prior=0.35)
    fit = bootstrap(fit, replicates=2, warmup=3, draws=4, workers=1, progress=False)
    for fact in (
        "(Fourier basis functions",
        "mean level in the year entered the network",
        "prior probability of an edge was 0.35.",
        "2 resamples of the years (3 warm-up iterations and 4 draws)",
    ):
        assert fact in methods(fit)[0]


def test_the_methods_follow_a_published_fit():
    curves = random_curves(REGIONS["four"], start=None).assign_attrs(source="ERA5 daily SST")
    keys = {"alpha": 3, "beta": 11, "knots": "authors", "within_inclusion": "sampled", "seed": 9}
    fit = quick_fit(
        curves,
        variant="published",
        basis_size=5,
        changepoints=[(10, 20), (35, 45)],
        changepoint_update="published",
        threshold=0.8,
        draws=100,
        **keys,
    )
    paragraph, references = methods(fit)
    worst = max(value for value in fit.diagnostics["r_hat"].values() if value is not None)
    for fact in (
        "5 B-splines with the knots of the authors' code",
        "Beta(3, 11) prior for each pair of sites, and a Beta(1, 1) prior within",
        "2 changepoints",
        "day 10 to day 20; day 35 to day 45",
        "updated given the coefficients",
        "seed 9",
        f"was {worst:.2f}",
        "any entry in its block exceeded 0.8",
    ):
        assert fact in paragraph
    cited = [reference.split(",")[0] for reference in references]
    assert cited == ["Geweke", "Hersbach", "Liu", "Vehtari", "Wang"]


@pytest.fixture(scope="module")
def basin():
    """A real fit to 105 sites, in which the first 21 pairs of sites 42 apart are edges."""
    curves = random_curves(lattice(range(150, 225, 5), range(-15, 20, 5)), years=30)
    fit = quick_fit(curves, changepoints=[], chains=1, warmup=1, draws=4)
    score = np.zeros((105, 105))
    score[range(21), range(42, 63)] = np.linspace(0.6, 1, 21)
    fit.tree["means"]["pair_score"].values[:] = score + score.T
    return Fit(fit.tree)


@pytest.mark.slow
def test_maps_of_the_sites_lead_a_large_report(visit, basin, tmp_path):
    settings = FigureSettings(teleconnection_km=1000)
    page = visit(write_report(basin, tmp_path / "report.html", settings=settings))
    sections = page.locator("section").evaluate_all("all => all.map(section => section.id)")
    assert sections.index("sites") == sections.index("network") - 1
    widths = page.locator("#sites img").evaluate_all("all => all.map(each => each.naturalWidth)")
    assert len(widths) == 7 and min(widths) > 1000
    assert page.locator("#edges tbody tr").count() == 21
    assert not page.locator("#left-out, #no-teleconnections").count()


@pytest.mark.slow
def test_a_large_report_says_what_it_does_not_show(visit, basin, tmp_path, monkeypatch):
    monkeypatch.setattr("sstnet.plots.report.page._MOST_ROWS", 15)
    settings = FigureSettings(teleconnection_km=9000)
    page = visit(write_report(basin, tmp_path / "report.html", settings=settings))
    assert "6 selected edges" in page.locator("#left-out").inner_text()
    assert page.locator("#edges tbody tr").count() == 15
    longest = basin.edges(basin.selected)["distance_km"].max()
    assert f"longest is {longest:.0f} km" in page.locator("#no-teleconnections").inner_text()
    assert page.locator("#sites img").count() == 6


@pytest.mark.slow
def test_regions_and_variables_are_drawn_and_listed_as_text(located, visit, tmp_path):
    boxes = [box_wkt(lon - 9, lat - 4, lon + 9, lat + 4) for lon, lat in REGIONS["four"][:3]]
    fit = with_details(
        located,
        lon=[-170, -120, -170, np.nan],
        outline=[*boxes, ""],
        minus_outline=[box_wkt(-150, -4, -140, 4), "", "", ""],
        is_region=[True, True, True, False],
        area_km2=[2e6, 1234.4, np.nan, np.nan],
        site_variable=["sst", "sst", "sst", "<i>"],
        site_units=["degC", "degC", "degC", "<u>"],
        explained_variance=[0.61, 0.5, np.nan, np.nan],
        halves_agreement=[0.72, 0.72, np.nan, np.nan],
    )
    page = visit(write_report(fit, tmp_path / "report.html"))
    counts = [page.locator(f"#map {x}").count() for x in (".region", ".hatching", "circle")]
    assert counts == [4, 1, 4]
    assert set(AWKWARD_NAMES) <= set(page.locator("#map text").all_text_contents())
    variables = page.locator("#variables div").all_inner_texts()
    assert variables == ["sst (°C): <b>, $x_$, =A1", "<i> (<u>): </script>"]
    cells = page.locator("#regions td").all_inner_texts()
    assert cells == ["<b>", "2,000,000", "61%", "$x_$", "1,234", "50%", "=A1", "–", "–"]
    assert "Rand index of 0.72" in page.locator("#provenance").inner_text()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sstnet.errors.SstnetWarning")
def test_three_seasons_with_gaps_and_a_bad_verdict(visit, tmp_path):
    ocean = simulate_ocean(8, 20, seasons=[40, 160, 280], missing=0.1)
    fit = quick_fit(ocean["curves"], variant="seasonal", seasons=["04-10", "08-10", "12-10"])
    tree = fit.tree.copy(deep=True)
    tree["means"]["pair_score"].values[0] = 1 - tree["means"]["pair_score"].values[0]
    fit = Fit(tree)  # whose chains disagree on every pair
    page = visit(write_report(fit, tmp_path / "report.html"))
    assert page.get_attribute("#verdict", "class") == fit.diagnostics["verdict"] == "bad"
    assert page.locator("#changepoints h3").count() == 3
    assert {"Gained", "Lost", "Unsure"} <= set(page.locator("#changepoints dt").all_inner_texts())
    assert "segment" not in page.inner_text("body").lower()
    missing = page.locator("#gaps td:nth-child(3)").all_inner_texts()
    assert sum(int(x.replace(",", "")) for x in missing) == ocean["curves"].isnull().sum()
    for link in page.locator("nav a[href^='#']").all():
        assert page.locator(link.get_attribute("href")).count() == 1
