"""The lagged variant from end to end, and the warnings that point to it."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import sstnet
from sstnet.errors import SstnetError
from sstnet.fitting.checks import check
from sstnet.model.series.innovations import innovations
from sstnet.model.series.steps import step_firsts
from sstnet.model.variants.lagged.variant import MAX_LOCATIONS
from sstnet.model.variants.seasonal.assumptions import _slow_dependence
from sstnet.plots.report.methods import methods
from sstnet.posterior.export import write_exports
from sstnet.settings.model import GraphSettings, ModelSettings
from tests.fitting.test_checkpoints import assert_same_draws, count_iterations
from tests.model.lagged.worlds import LAGGED, PEAK, links_of, world
from tests.running import assert_same_draws as assert_same_folders
from tests.running import command

SEASONAL = LAGGED | {"variant": "seasonal", "seasons": 1, "warmup": 20, "draws": 40}
COLUMNS = "source target score selected strength strength_low strength_high lag_days peak_month"
COLUMNS, ADDED = [*COLUMNS.split(), "varies"], ["firm", "coefficient", "reverses", "doubt"]
ADDED += ["change_p_value", "asymmetry_p_value", "asymmetry"]


@pytest.fixture(scope="module")
def fit():
    return sstnet.fit(world(start="03-01"), **LAGGED | {"draws": 400})


@pytest.fixture
def brief(monkeypatch):
    """Shorten the fits before the chains, and store few draws of the coefficients."""
    names = "gibbs.SHORT_WARMUP firmness.REFIT_DRAWS forecasting.FOLD_DRAWS sampling.PILOT_DRAWS"
    for name in (*names.split(), "outputs.FEWEST_DRAWS", "outputs.MOST_DRAWS"):
        monkeypatch.setattr(f"sstnet.model.variants.lagged.{name}", 4)


def warned(fit, words):
    return [warning for warning in fit.warnings if words in warning]


def with_gaps(cube):
    lost = np.random.default_rng(1).random((cube.sizes["year"], 3, 4)) < 0.1
    return cube.where(~lost.repeat(4, axis=1))


CUBES = {
    "months from January": lambda: world(),
    "months from March": lambda: world(start="03-01"),
    "pentads": lambda: world(73, "07-01", years=150),
    "days": lambda: world(365, "03-01", years=150),
    "gaps": lambda: with_gaps(world(years=70)),
    "broken years": lambda: world(years=100).isel(year=np.arange(100) % 3 > 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CUBES)
def test_planted_links_are_found(name):
    cube = CUBES[name]()
    # In 60 years of months, d leads a by chance with a score of 0.45, which takes draws to resolve.
    found = sstnet.fit(cube, **LAGGED | ({"draws": 600} if len(cube) == 60 else {}))
    links = links_of(found)
    assert set(links) == {"ab", "bc"}
    first, second = links["ab"], links["bc"]
    lags = (30, 61) if cube.sizes["day"] == 12 else (25, 48)
    assert (first.lag_days, second.lag_days) == lags
    assert abs(first.peak_month - PEAK) <= 1 and first.varies > 0.9 and second.varies < 0.5
    # Strengths are per standard deviation of the source, which is less where it fades daily.
    expected = (0.69, -0.52) if cube.sizes["day"] == 12 else (0.52, -0.38)
    assert (first.strength, second.strength) == pytest.approx(expected, abs=0.2)
    assert 0 < first.strength_low < first.strength < first.strength_high
    assert not found.selected.any() and not warned(found, "Memory")


def test_the_season_does_not_depend_on_where_the_year_starts():
    """One series, folded two ways. A month's slip would move the peak by 30 degrees."""
    cube = world(years=101)
    later = world(start="03-01", years=100).copy(
        data=cube.values.ravel()[8:-40].reshape(100, 12, 4)
    )
    for each in (cube, later):
        strength = sstnet.fit(each, **LAGGED).link_calendar()["mean"].sel(source="a", target="b")
        turn = (strength * np.exp(2j * np.pi * (strength["month"] - PEAK) / 12)).sum()
        assert abs(np.angle(turn.item(), deg=True)) < 15


def test_a_fit_describes_itself(fit):
    assert list(fit.links()) == COLUMNS + ADDED and len(fit.links()) == 12
    assert {"link_count[1]", "link_strength[1,1]"} <= set(fit.diagnostics["r_hat"])
    assert fit.diagnostics["overlap"] == [1, 1] and fit.warnings == []
    assert "a -> b: +0." in repr(fit) and "after 61 days, no clear season" in repr(fit)
    assert "hidden driver" in fit.conclusion and "<table" in fit._repr_html_()
    summary = json.loads(json.dumps(fit.summary(), allow_nan=False))
    assert summary["links"] == 2 and summary["skill"] == fit.skill
    assert fit.skill[0]["with_links"] > fit.skill[0]["own_past"] + 0.03
    residuals = (fit.curves - fit.fitted()).std(["year", "day"])
    assert residuals.values == pytest.approx([1, 0.2, 3, 1], rel=0.1)


def hand_response(fit, source, months, held):
    """Run each kept draw forward, one term at a time. `months` has each later step's, from 1."""
    derived = fit.tree["derived"]
    places, ends = derived["term_places"].values, derived["window_ends"].values
    paths = np.zeros((ends[-1] + len(months), places[:, 0].max() + 1, 4))
    paths[ends[-1] - held : ends[-1], :, source] = 1
    for now, month in enumerate(months, ends[-1]):
        angle = 2 * np.pi * (month - 1) / 12
        slopes = derived["term_coefficients"].values @ [1, np.cos(angle), np.sin(angle)]
        for (draw, i, j, window), slope in zip(places, slopes, strict=True):
            past = paths[now - ends[window + 1] : now - ends[window], draw, i]
            paths[now, draw, j] += slope * past.sum() / len(past)
    return paths[ends[-1] - 1 :]


@pytest.mark.slow
@pytest.mark.parametrize(("steps", "start", "month"), [(12, "03-01", 9), (73, "01-16", 1)])
def test_a_response_equals_a_recursion_by_hand(steps, start, month, brief):
    found = sstnet.fit(world(steps, start, years=20), **LAGGED | {"draws": 3})
    calendar = pd.date_range("2001-01-01", "2002-12-31").month
    months = calendar[2::5] if steps == 73 else np.arange(24) % 12 + 1
    held = np.flatnonzero(months[:steps] == month)
    paths = hand_response(found, 0, months[held[-1] + 1 :][:steps], len(held))
    response = found.response("a", month)
    assert response["month"].values.tolist() == list(months[held[-1] :][: steps + 1])
    assert response["lead_days"].values[[0, -1]].tolist() == [0, 365]
    np.testing.assert_allclose(response["mean"], paths.mean(axis=1), atol=1e-6)
    np.testing.assert_allclose(response["low"], np.quantile(paths, 0.025, axis=1), atol=1e-6)
    np.testing.assert_allclose(response["high"], np.quantile(paths, 0.975, axis=1), atol=1e-6)


def test_a_response_passes_through_two_links_in_their_season(fit):
    response = fit.response("a", PEAK - 1)
    deviation = response["standard_deviation"]
    in_units = (response["mean"] * deviation / deviation[0]).to_pandas()
    assert in_units["a"][:3].tolist() == pytest.approx([1, 0.5, 0.25], abs=0.1)
    assert in_units["b"][1] == pytest.approx(0.6 * 0.2, rel=0.25)
    assert in_units["c"][3] == pytest.approx(0.6 * -0.4 * 3, rel=0.35)
    # Where no path leads, only the weak links that the data cannot rule out give a response.
    for none in (
        response.sel(target="c", lead=[1, 2]),
        response.sel(target="d", lead=[1, 2, 3, 6]),
    ):
        assert (abs(none["mean"]) < 0.05).all() and (none["low"] * none["high"] < 0).all()
    assert response["high"].sel(lead=3, target="c") < 0 < response["low"].sel(lead=1, target="b")
    assert abs(fit.response("a", PEAK - 7)["mean"].sel(lead=1, target="b")) < 0.15


def test_links_can_be_required_and_forbidden():
    found = sstnet.fit(world(), **LAGGED, require=[["d", "a"]], forbid=[["a", "b"]])
    table = found.links().set_index(["source", "target"])
    assert table["score"]["d", "a"] == 1 and table["score"]["a", "b"] == 0
    assert abs(table["strength"]["d", "a"]) < 0.15 and "bc" in links_of(found)
    assert not table["firm"]["d", "a"] and "required" in table["doubt"]["d", "a"]
    paragraph = methods(found)[0]
    assert "required the links d to a" in paragraph and "excluded the links a to b" in paragraph


@pytest.mark.slow
def test_a_least_strength_drops_weak_links_unless_they_are_required():
    cube = world(first=0.9, second=-0.25)
    assert set(links_of(sstnet.fit(cube, **LAGGED | {"draws": 1000}))) == {"ab", "bc"}
    found = sstnet.fit(cube, **LAGGED, min_link_strength=0.6, require=[["d", "a"]])
    assert set(links_of(found)) == {"ab", "da"}


def test_a_false_discovery_rate_counts_each_direction(fit):
    for rate in (0.01, 0.4):
        table = fit.with_graph(GraphSettings(rule="fdr", fdr=rate)).links()
        scores = np.sort(table["score"])[::-1]
        count = (np.cumsum(1 - scores) / np.arange(1, 13) <= rate).sum()
        assert table["selected"].sum() == count and (count > 2) == (rate > 0.1)


def test_links_that_add_nothing_are_said_to():
    cube = world(first=0, second=0)
    cube[..., 3] += cube[..., 0]  # shared forcing is an edge, and no link
    found = sstnet.fit(cube, **LAGGED)
    assert not links_of(found) and warned(found, "The links add nothing")
    assert found.edges().query("selected")[["source", "target"]].values.tolist() == [["a", "d"]]
    assert "Links: 0" in repr(found)


def test_leftover_memory_is_warned_of():
    cube = world()
    noise = np.random.default_rng(1).normal(size=cube[..., 3].size)
    cube[..., 3] = lfilter([1], [1, *[0] * 8, -0.6], noise).reshape(-1, 12)
    (warning,) = warned(sstnet.fit(cube, **LAGGED), "Memory is left over")
    assert "most at d" in warning and "at 9 steps" in warning


def test_a_site_that_only_one_fold_covers_is_fitted():
    cube = world(years=30)
    cube[6:, :, 3] = cube[20] = np.nan
    found = sstnet.fit(cube, **LAGGED)
    json.dumps(found.summary(), allow_nan=False)
    assert {"ab", "bc"} <= set(links_of(found)) and 0.2 < found.skill[0]["with_links"] < 0.6


def test_too_many_sites_are_refused_before_their_values_are_looked_at():
    cube = xr.DataArray(np.zeros((6, 12, MAX_LOCATIONS + 1)), dims=("year", "day", "location"))
    with pytest.raises(SstnetError, match=r"251 sites.*sites\.regions = 20"):
        sstnet.fit(cube, **LAGGED)


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda cube: cube[:4], {}, "4 years with data"),
        (lambda cube: cube[:, :6], {}, "Give whole years"),
        (lambda cube: cube.where((np.arange(12) % 2 == 0)[:, None]), {}, "only 0 steps"),
        (None, {"step_days": 180}, "at least 4 steps a year"),
        (None, {"require": [["a", "bb"]]}, "model.require names 'bb'.*Did you mean 'b'"),
        (None, {"forbid": [["x", "a"]]}, "model.forbid names 'x'.*Choose from"),
        (None, {"require": ["a", "b"]}, r"\[source, target\]"),
        (None, {"require": [["a", "a"]]}, r"\[source, target\]"),
        (None, {"require": [["a", "b"]], "forbid": [["a", "b"]]}, "Remove one"),
        (None, {"max_lag_days": 400}, "max_lag_days"),
        (None, {"min_link_strength": -1}, "min_link_strength"),
    ],
)
def test_bad_input_is_refused(change, keys, message):
    cube = world(years=10)
    with pytest.raises(SstnetError, match=message):
        sstnet.fit(change(cube) if change else cube, **LAGGED, **keys)


def test_bad_questions_are_refused(fit):
    with pytest.raises(SstnetError, match="Did you mean 'a'"):
        fit.response("aa")
    for month in (0, 13, 2.5, "May", True):
        with pytest.raises(SstnetError, match=r"1 \(January\) to 12"):
            fit.response("a", month)
    other = sstnet.fit(world(years=10), **SEASONAL)
    for question in (other.links, other.link_calendar, other.forecast, lambda: other.response("a")):
        with pytest.raises(SstnetError, match='variant = "lagged"'):
            question()
    assert other.skill is None


def assert_same_fit(first, second):
    assert_same_draws(first, second)
    xr.testing.assert_equal(*(each.tree["derived"].to_dataset() for each in (first, second)))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_an_interrupted_fit_ends_with_the_same_draws(engine, tmp_path, monkeypatch, brief):
    cube, keys = with_gaps(world(years=15)), LAGGED | {"warmup": 7, "draws": 5, "engine": engine}
    unbroken = sstnet.fit(cube, **keys)
    for stop in (3, 6, 10):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            count_iterations(patch, stop)
            sstnet.fit(cube, **keys, checkpoints=tmp_path)
    made = count_iterations(monkeypatch)
    assert_same_fit(sstnet.fit(cube, **keys, checkpoints=tmp_path), unbroken)
    assert len(made) == 24 - 19


def test_more_draws_extend_a_fit(tmp_path, capsys):
    cube, keys = world(years=15), LAGGED | {"chains": 1, "progress": True}
    for draws in (20, 45):
        extended = sstnet.fit(cube, **keys | {"draws": draws}, checkpoints=tmp_path)
    assert capsys.readouterr().err.count("Resuming") == 1
    assert_same_fit(extended, sstnet.fit(cube, **keys | {"draws": draws}))


@pytest.mark.parametrize(
    ("trace", "faulty", "sound"),
    [
        ("link_count", "the links", "the same-step edges"),
        ("edge_count", "the same-step", "the links"),
    ],
)
def test_a_verdict_says_what_can_still_be_published(trace, faulty, sound):
    tree = sstnet.fit(world(), **LAGGED | {"draws": 1500}).tree
    assert sstnet.Fit(tree).diagnostics["verdict"] == "good"
    tree["posterior"][trace][0] += np.random.default_rng(0).integers(3, 5, (1500, 1))
    found = sstnet.Fit(tree).diagnostics
    assert found["verdict"] == "bad" and f"do not publish {faulty}" in found["message"]
    assert f"The chains agree on {sound}" in found["message"]


@pytest.mark.slow
def test_two_workers_give_the_same_draws(fit):
    other = sstnet.fit(world(start="03-01"), **LAGGED | {"draws": 400, "workers": 2})
    assert_same_fit(fit, other)
    assert other.skill == fit.skill


def test_a_saved_fit_reads_back_the_same(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = sstnet.load_fit(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.links(), fit.links())
    xr.testing.assert_identical(loaded.response("a"), fit.response("a"))
    assert loaded.summary() == fit.summary()


def test_exports_keep_the_direction(fit, tmp_path):
    write_exports(fit, tmp_path)
    table = pd.read_csv(tmp_path / "links.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(table, fit.links(), check_dtype=False)
    assert len(pd.read_csv(tmp_path / "edges.csv")) == 6
    for graph in (nx.read_graphml(tmp_path / "network.graphml"), fit.to_networkx(1)):
        assert graph.is_directed() and list(graph.edges()) == [("a", "b"), ("b", "c")]
        assert [lag for *_, lag in graph.edges(data="lag_days")] == [30, 61]
    features = json.loads((tmp_path / "network.geojson").read_bytes())["features"]
    first, _ = (each for each in features if each["properties"]["kind"] == "link")
    pieces = first["geometry"]["coordinates"]
    assert (pieces[0][0], pieces[-1][-1]) == ([-150, 0], [170, -10])


def test_the_methods_paragraph_states_the_model_and_its_skill(fit):
    paragraph, references = methods(fit)
    for words in ("periodic vector autoregression", "up to 91 days", "held fixed", "hidden driver"):
        assert words in paragraph
    assert f"{fit.skill[2]['with_links']:.0%} of the variance 91 days ahead" in paragraph
    assert any(each.startswith("Wang") for each in references)


def test_the_bootstrap_finds_the_links_again(fit):
    found = sstnet.bootstrap(fit, replicates=4, warmup=20, draws=30, workers=1, progress=False)
    table = found.links()
    assert (table.query("selected")["bootstrap"] == 1).all()
    assert table.query("not selected")["bootstrap"].mean() < 0.25


@pytest.mark.slow
def test_select_finds_the_longest_lag():
    keys = LAGGED | {"draws": 100, "folds": 3, "max_lag_days": [90, 30, 60, 65]}
    found = sstnet.select(world(), **keys)
    assert found.table["max_lag_days"].tolist() == [30, 60, 90]
    assert found.best.max_lag_days == 60 and "Best: model.max_lag_days = 60" in repr(found)


@pytest.mark.slow
def test_compare_finds_a_link_that_changed_and_no_other():
    years = {"early": "1950-1989", "late": "1990-2029"}
    cube = world(years=80)
    same = sstnet.compare(cube, years, **LAGGED)
    assert same.p_value > 0.05 and not same.changed.any()
    cube[40:] = world(years=80, second=0)[40:]
    # In the early years d leads a by chance, with a score of 0.37, which takes draws to resolve.
    found = sstnet.compare(cube, years, **LAGGED | {"draws": 600})
    table = found.edges()
    (row,) = table.query("changed").itertuples()
    assert found.p_value < 0.01 and len(table) == 12 and (row.source, row.target) == ("b", "c")
    assert row.difference == pytest.approx(-0.5, abs=0.2) and row.selected_1 and not row.selected_2
    assert "2 and 1 links; 1 pair changed" in repr(found)
    assert [group["links"] for group in found.summary()["groups"]] == [[2], [1]]


STUDY = """\
[source]
path = "series.csv"
[model]
variant = "lagged"
forbid = [["d", "a"]]
[sampler]
chains = 2
warmup = 20
draws = 40
[bootstrap]
warmup = 10
draws = 10
[select]
max_lag_days = [30, 60]
folds = 2
warmup = 10
draws = 20
"""


@pytest.fixture
def study(tmp_path):
    dates = pd.date_range("1950-01-01", periods=60 * 12, freq="MS", name="date")
    pd.DataFrame(world().values.reshape(-1, 4), dates, list("abcd")).to_csv(tmp_path / "series.csv")
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.mark.slow
def test_the_command_line_checks_fits_and_selects(study, tmp_path):
    options = ("--out", tmp_path / "out")
    checked = command("check", study)
    assert checked.status == 0 and "lagged" in checked.out
    wrong = command("fit", study, *options, "--set", 'model.require=[["a", "e"]]')
    assert wrong.status == 2 and "'e', which is no site" in wrong.err
    fitted = command("fit", study, *options, "--workers", 1, "--bootstrap", 2)
    assert fitted.status == 0 and "a -> b" in fitted.out and "hidden driver" in fitted.out
    table = pd.read_csv(tmp_path / "out" / "links.csv")
    assert list(table) == [*COLUMNS, "bootstrap", *ADDED]
    assert abs(table.query("selected")["peak_month"].iloc[0] - PEAK) <= 1
    summary = json.loads((tmp_path / "out" / "summary.json").read_bytes())
    assert summary["links"] == 2 and summary["skill"][2]["lead_days"] == 91
    chosen = command("select", study, *options, "--workers", 1)
    assert chosen.status == 0 and "model.max_lag_days = 60" in chosen.out


@pytest.mark.slow
def test_the_command_line_compares(study, tmp_path, monkeypatch):
    monkeypatch.setattr("sstnet.plots.figures.write_comparison", lambda *_: None)
    years = ("--set", 'compare.years=["1950-1978", "1979-2008"]', "--set", "sampler.draws=300")
    outcome = command("compare", study, *years, "--workers", 1, "--out", tmp_path / "out")
    assert outcome.status == 0 and "2 and 2 links" in outcome.out
    assert len(pd.read_csv(tmp_path / "out" / "comparison.csv")) == 12


@pytest.mark.slow
def test_a_cluster_gives_the_same_draws(study, tmp_path):
    distributed = pytest.importorskip("distributed")
    assert command("fit", study, "--workers", 1, "--out", tmp_path / "here").status == 0
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        address = ("--scheduler", cluster.scheduler_address)
        assert command("fit", study, *address, "--out", tmp_path / "there").status == 0
    assert_same_folders(tmp_path / "here", tmp_path / "there")


@pytest.mark.slow
def test_seasonal_names_a_slow_driver_and_lagged_finds_it():
    noise = np.random.default_rng(0).normal(size=(4, 70 * 12))
    series = lfilter([1], [1, -0.7], noise)
    series[0] = lfilter([0.3], [1, -0.95], noise[0])
    series[1] += lfilter([0, 0.3], [1, -0.7], series[0])
    cube = world(years=70).copy(data=series.T.reshape(70, 12, 4))
    (warning,) = warned(sstnet.fit(cube, **SEASONAL), 'model.variant = "lagged"')
    assert "slowly" in warning and "a leads b" in warning
    assert set(links_of(sstnet.fit(cube, **LAGGED))) == {"ab"}


def slow_warnings(cube):
    curves = check(cube, ModelSettings(variant="seasonal")).curves
    return _slow_dependence(
        curves, innovations(curves, step_firsts(curves.days, 5, [], curves.start))
    )


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"noise": 0}, {}, {"noise": 0.3}, {"missing": 0.2}], ids=str)
def test_an_ocean_without_links_has_no_slow_driver(keys):
    for seed in range(3):
        assert slow_warnings(sstnet.simulate_ocean(8, 30, seed=seed, **keys)) == []


@pytest.mark.slow
def test_a_short_record_beside_a_close_neighbour_is_no_slow_driver():
    for seed in range(30):
        cube = world(first=0, second=0, seed=seed)
        cube[..., 3] = cube[..., 0] + 0.2 * cube[..., 3]
        cube[20:, :, 3] = np.nan
        assert slow_warnings(cube) == []


def test_a_grid_whose_edges_join_neighbours_points_to_regions():
    rng, (lat, lon) = np.random.default_rng(0), 5.0 * np.indices((5, 6)).reshape(2, -1)
    adjacent = np.hypot(lat - lat[:, None], lon - lon[:, None]) == 5
    root = np.linalg.cholesky(np.linalg.inv(np.eye(30) - 0.25 * adjacent))
    cube = xr.DataArray(rng.normal(size=(60, 12, 30)) @ root.T, dims=("year", "day", "location"))

    def warnings_at(order):
        placed = cube.assign_coords(
            lat=("location", lat[order]), lon=("location", lon[order] + 170)
        )
        return warned(sstnet.fit(placed, **SEASONAL), "join adjacent sites")

    (warning,) = warnings_at(np.arange(30))
    assert "sites.regions" in warning and '"lagged"' in warning
    assert warnings_at(rng.permutation(30)) == []
    assert warned(sstnet.fit(cube, **SEASONAL), "adjacent") == []
