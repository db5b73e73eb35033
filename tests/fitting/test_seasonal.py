"""The seasonal variant, as its users meet it."""

import json
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import uniform_filter1d

import sstnet
from sstnet import SstnetError
from sstnet.experiments.metrics import boundary_errors, recovery_by_day
from sstnet.fitting import checks
from sstnet.fitting.curves import unsmoothed_curves
from sstnet.model.variants import VARIANTS
from sstnet.model.variants.base import Intervals
from tests.fitting.test_checkpoints import assert_same_draws, count_iterations

QUICK = {"variant": "seasonal", "chains": 2, "warmup": 40, "draws": 200}
QUICK |= {"workers": 1, "progress": False}
MONTHS = [1, 32, 62, 93, 123, 154, 185, 215, 246, 276, 307, 338]


@pytest.fixture(scope="module")
def ocean():
    return sstnet.simulate_ocean(12, seasons=[93, 215], seed=1)


@pytest.fixture(scope="module")
def fit(ocean):
    return sstnet.fit(ocean, **QUICK | {"draws": 600})


def mcc(fit, ocean):
    firsts = [change["day"] for change in fit.changepoints]
    truth = ocean["true_graph"].values, ocean["true_changepoint"].values
    return recovery_by_day(fit.selected.values, firsts, *truth).mcc


def warnings(cube, **keys):
    return " ".join(sstnet.fit(cube, **QUICK | {"draws": 5} | keys).summary()["warnings"])


@pytest.mark.slow
def test_the_seasons_and_their_networks_are_found(fit, ocean):
    summary = json.loads(json.dumps(fit.summary(), allow_nan=False))
    assert summary["change_test"]["p_value"] <= 0.01 and summary["warnings"] == []
    for change, true in zip(summary["changepoints"], (93, 215), strict=True):
        assert change["low"] <= true <= change["high"] < change["low"] + 30
    summer, winter = summary["segments"]
    assert (summer["last_day"] + 1, winter["last_day"] + 1) == (
        winter["first_day"],
        summer["first_day"],
    )
    assert mcc(fit, ocean) > 0.93
    assert "The network changes through the year" in repr(fit)


def test_edges_have_signed_strengths_intervals_and_changes_at_both_boundaries(fit, ocean):
    edges, true = fit.edges(), ocean["true_strength"].values[:, *np.triu_indices(12, 1)]
    assert true.min() < -0.2
    np.testing.assert_allclose(edges["strength"], true.ravel(), atol=0.1)
    held = (edges["strength_low"] <= true.ravel()) & (true.ravel() <= edges["strength_high"])
    assert held.mean() > 0.9 and (edges["strength_high"] - edges["strength_low"]).max() < 0.25
    gained = ((true != 0) & (true[::-1] == 0)).ravel()
    assert (edges["appears"] > 0.5).tolist() == gained.tolist()
    assert (edges["disappears"] > 0.5).tolist() == np.roll(gained, true.shape[1]).tolist()


def test_moving_strengths_follow_the_truth(fit, ocean):
    derived = fit.tree["derived"]
    true = ocean["true_strength"].values[:, *derived["pair_ends"].values.T]
    found = [
        derived["moving_strength"].sel(day=days).mean("day")
        for days in (slice(120, 190), slice(245, 365))
    ]
    np.testing.assert_allclose(found, true, atol=0.15)
    assert np.abs(np.diff(true, axis=0)).max() > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("seasons", [1, 3, 4])
def test_the_number_of_seasons_is_found(seasons):
    ocean = sstnet.simulate_ocean(seasons=seasons, abrupt=True, seed=2)
    fit = sstnet.fit(ocean, **QUICK)
    assert len(fit.segments) == seasons and mcc(fit, ocean) > 0.93
    if seasons == 1:
        assert fit.changepoints == [] and fit.edges()["appears"].isna().all()
        assert (fit.segments[0]["first_date"], fit.segments[0]["last_date"]) == ("03-01", "02-28")
        assert "does not detectably change" in repr(fit)
        assert fit.diagnostics["verdict"] != "bad" and "stuck" not in fit.diagnostics["message"]


def test_a_network_that_is_absent_for_half_of_the_year_is_a_change():
    dependent, alone = (sstnet.simulate_ocean(8, seasons=1, seed=s)["curves"] for s in (3, 4))
    rng = np.random.default_rng(0)
    alone.values = np.dstack([alone.values[rng.permutation(40), :, j] for j in range(8)])
    fit = sstnet.fit(dependent.where(dependent["day"] < 180, alone), **QUICK)
    assert sorted(segment["edges"] for segment in fit.segments) == [0, 10]


def test_a_network_that_drifts_gets_wider_intervals_than_its_posterior():
    rng, days = np.random.default_rng(0), np.arange(3, 366, 5)
    values = rng.normal(size=(40, 73, 8))
    values[..., 1::2] += 0.3 * (1 + np.sin(2 * np.pi * days / 365))[:, None] * values[..., ::2]
    cube = xr.DataArray(values, {"day": days}, ("year", "day", "location"))
    fit = sstnet.fit(cube, **QUICK, seasons=2)
    assert min(later - earlier for earlier, later in fit.findings["boundary_shifts"]) >= 3
    for change, halfway in zip(
        fit.changepoints,
        sorted((1, 183), key=lambda d: abs(d - fit.changepoints[0]["day"])),
        strict=True,
    ):
        assert (halfway - change["low"]) % 365 <= (change["high"] - change["low"]) % 365 < 120


def test_a_boundary_at_the_start_of_the_year_has_an_interval_that_wraps():
    ocean = sstnet.simulate_ocean(12, seasons=[150, 365], seed=1)
    fit = sstnet.fit(ocean, **QUICK)
    (change,) = [each for each in fit.changepoints if abs(each["day"] - 150) > 100]
    assert change["high"] < 20 and change["low"] > 340
    assert [each["first_day"] for each in fit.segments] == sorted(
        c["day"] for c in fit.changepoints
    )
    assert mcc(fit, ocean) > 0.93


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_given_dates_are_kept(ocean, engine):
    keys = {"seasons": ["10-01", "06-01"], "engine": engine, "chains": 1, "draws": 60}
    fit = sstnet.fit(ocean, **QUICK | keys)
    assert [(c["date"], c["interval"]) for c in fit.changepoints] == [
        ("06-01", "given"),
        ("10-01", "given"),
    ]
    assert fit.segments[1]["last_date"] == "05-31" and mcc(fit, ocean) > 0.93
    assert "stuck" not in fit.diagnostics["message"]


def test_a_number_of_seasons_that_the_test_does_not_bear_out_gets_a_warning(ocean):
    assert "one season, but in its years the network changes" in warnings(ocean, seasons=1)
    constant = sstnet.simulate_ocean(8, seasons=1, seed=3)
    said = warnings(constant, seasons=2)
    assert "2 seasons, but in its years the network does not" in said and "do not fix when" in said


@pytest.mark.slow
@pytest.mark.parametrize("form", ["pentads", "months", "gaps", "scattered years"])
def test_other_forms_of_data(form):
    ocean = sstnet.simulate_ocean(
        12, 60, [93, 215], strengths=(0.3, 0.4), missing=0.1 * (form == "gaps"), seed=1
    )
    curves = ocean["curves"]
    if form == "scattered years":
        curves = curves.isel(year=np.random.default_rng(0).permutation(60)[:35])
    elif form != "gaps":
        firsts = np.array(MONTHS if form == "months" else range(1, 366, 5))
        steps = firsts[np.searchsorted(firsts, curves["day"], side="right") - 1]
        curves = curves.assign_coords(day=steps).groupby("day").mean(keep_attrs=True)
    fit = sstnet.fit(curves, **QUICK)
    errors = boundary_errors([change["day"] for change in fit.changepoints], [93, 215])
    assert len(fit.segments) == 2 and errors.max() <= (31 if form == "months" else 10)
    assert mcc(fit, ocean) > (0.8 if form == "months" else 0.9)


@pytest.mark.slow
def test_a_smoothed_cube_gives_its_unsmoothed_values_or_a_message():
    box = {"south": 32.5, "north": 42.5, "west": -167.5, "east": -157.5}
    plain, smoothed = (
        sstnet.build_cube(sstnet.open_sample(), box=box, step=10, years=(1990, 1999), **keys)
        for keys in ({"smooth_days": 0}, {"scale": "per-curve"})
    )
    fits = [sstnet.fit(cube, **QUICK) for cube in (plain, smoothed)]
    np.testing.assert_allclose(fits[0].strength, fits[1].strength, atol=0.02)
    assert fits[1].summary()["data"]["preprocessing"].endswith("February, not smoothed or scaled.")
    with pytest.raises(SstnetError, match=r"11-day moving average.*smooth_days = 0"):
        sstnet.fit(smoothed["curves"], **QUICK)
    assert "look smoothed" in warnings(smoothed["curves"].drop_attrs())
    assert "look smoothed" not in warnings(plain)


@pytest.mark.slow
def test_broken_assumptions_are_named():
    cube = sstnet.simulate_ocean(6, seasons=1, seed=1)["curves"].assign_coords(
        year=range(1980, 2020)
    )
    series = cube.values.reshape(-1, 6)

    def changed(column):
        return cube.copy(data=np.column_stack([column, series[:, 1:]]).reshape(cube.shape))

    assert "s4 leads s1 by one step" in warnings(changed(series[:, 0] + np.roll(series[:, 3], 6)))
    assert "most at s1" in warnings(changed(uniform_filter1d(series[:, 0], 25)))
    noise = np.random.default_rng(0).normal(0, 0.3 * series.std(axis=0), series.shape)
    noise[: 27 * 365 + 200] = 0
    assert "about September 2007" in warnings(cube.copy(data=(series + noise).reshape(cube.shape)))


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (None, {"seasons": 5}, "from 1 to 4"),
        (None, {"seasons": ["06-01"]}, "2 to 4 seasons"),
        (None, {"seasons": ["06-01", "June"]}, "MM-DD"),
        (None, {"seasons": ["06-01", 93]}, "in one time step"),
        (None, {"seasons": [10, 400]}, "days 1 to 365"),
        (None, {"step_days": 90}, "step_days = 60 or less"),
        (None, {"step_days": 60, "seasons": 4}, "seasons = 3 or less"),
        (lambda c: c.drop_attrs(), {"seasons": ["06-01", "10-01"]}, "no start date"),
        (lambda c: c[:4], {}, "at least 5"),
        (lambda _: sstnet.simulate_ocean(25, 5)["curves"][:, ::61], {}, "at most 24 locations"),
        (lambda c: c.where((c["day"] % 3 == 0) | (c["location"] != "s02")), {}, "'s02' has only"),
    ],
)
def test_refusals(change, keys, message):
    cube = sstnet.simulate_ocean(years=8)["curves"]
    with pytest.raises(SstnetError, match=message):
        sstnet.fit(change(cube) if change else cube, **QUICK | keys)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_an_interrupted_fit_ends_with_the_same_draws(engine, tmp_path, monkeypatch):
    cube = sstnet.simulate_ocean(6, 8, missing=0.1)
    keys = QUICK | {"warmup": 6, "draws": 6, "engine": engine, "seasons": 2}
    unbroken = sstnet.fit(cube, **keys)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        count_iterations(patch, 8)
        sstnet.fit(cube, **keys, checkpoints=tmp_path)
    made = count_iterations(monkeypatch)
    assert_same_draws(sstnet.fit(cube, **keys, checkpoints=tmp_path), unbroken)
    assert len(made) == 24 - 8
    made.clear()
    sstnet.fit(cube.assign_coords(year=2 * cube["year"]), **keys, checkpoints=tmp_path)
    assert len(made) == 24


@pytest.mark.slow
def test_workers_give_the_same_draws_and_a_file_gives_the_same_fit(fit, ocean, tmp_path):
    assert_same_draws(sstnet.fit(ocean, **QUICK | {"draws": 600, "workers": 2}), fit)
    fit.save(tmp_path / "posterior.nc")
    loaded = sstnet.load_fit(tmp_path / "posterior.nc")
    assert loaded.edges().equals(fit.edges()) and loaded.summary() == fit.summary()


@pytest.mark.slow
def test_the_bootstrap_keeps_each_season_with_its_own_edges():
    ocean = sstnet.simulate_ocean(12, seasons=[150, 365], seed=1)
    keys = {"replicates": 12, "warmup": 30, "draws": 40, "workers": 1, "progress": False}
    fit = sstnet.bootstrap(sstnet.fit(ocean, **QUICK), **keys)
    assert all((c["high"] - c["low"]) % 365 < 40 for c in fit.changepoints)
    assert "12 replicates, too few for 95% intervals" in " ".join(fit.warnings)
    edges = fit.edges()
    assert edges.query("appears > 0.9")["bootstrap"].min() > 0.7
    assert edges.query("disappears > 0.9")["bootstrap"].max() < 0.3


@pytest.mark.slow
def test_select_finds_the_number_of_seasons(ocean):
    keys = {"folds": 3, "warmup": 30, "draws": 50, "workers": 1, "progress": False}
    found = sstnet.select(ocean, variant="seasonal", **keys)
    assert found.table["seasons"].tolist() == [1, 2, 3, 4] and found.best.seasons == 2
    assert "Best: model.seasons = 2" in str(found) and "dic" not in str(found)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_sites_that_freeze_make_no_season_and_no_edge(seed):
    ocean = sstnet.simulate_ocean(8, 25, 1, seed=seed)
    winter = 3 * ocean["curves"].std() * np.exp(-(((ocean["day"] - 290) / 45) ** 2))
    icy = ocean["location"].isin(["s1", "s3"])
    cube = ocean["curves"].where(~icy, np.maximum(ocean["curves"] - winter, -winter.max() / 2))
    cube += (
        2e-4 * float(cube.std()) * np.random.default_rng(seed).normal(size=cube.shape)
    )  # packing
    fit = sstnet.fit(cube - cube.mean("year"), **QUICK)
    assert (
        len(fit.segments) == 1
        and abs(fit.strength[0, 0, 2] - ocean["true_strength"][0, 0, 2]) < 0.1
    )
    assert "count as missing at s1, s3" in " ".join(fit.summary()["warnings"])


def test_pentads_that_are_counted_are_not_taken_for_days(ocean):
    pentads = ocean["curves"].coarsen(day=5).mean().assign_coords(day=range(1, 74))
    fit = sstnet.fit(pentads, **QUICK)
    assert fit.findings["steps"] == 73
    assert boundary_errors([c["day"] for c in fit.changepoints], [19, 44], 73).max() <= 2


def test_the_ends_of_part_of_a_year_are_no_change(ocean):
    fit = sstnet.fit(ocean.isel(day=slice(20, 200)), **QUICK)
    keys = {"replicates": 3, "warmup": 20, "draws": 20, "workers": 1, "progress": False}
    for each in (fit, sstnet.bootstrap(fit, **keys)):
        (change,) = each.changepoints
        assert change["low"] <= 93 <= change["high"] < change["low"] + 40
    assert (fit.segments[0]["first_day"], fit.segments[1]["last_day"]) == (21, 200)
    assert fit.edges().groupby("segment")["appears"].count().tolist() == [0, 66]
    with pytest.raises(SstnetError, match="days 21 to 200"):
        sstnet.fit(fit.curves, **QUICK, seasons=["03-05", "06-01"])


@pytest.mark.slow
def test_seasons_without_data_and_dates_that_move_are_named(ocean):
    cube, summer = ocean["curves"], (ocean["day"] > 85) & (ocean["day"] < 225)
    said = warnings(cube.where(~summer | (cube["location"] != "s02")), seasons=[93, 215])
    assert "season from 1 June has under 50 steps with data at s02" in said
    assert "at every site" in warnings(cube, seasons=np.array([93, 95]))
    assert "from 15 June begins on 1 June instead" in warnings(
        cube.sel(day=MONTHS), seasons=["06-15", "10-01"]
    )
    with pytest.raises(SstnetError, match="season from 1 June has no data"):
        sstnet.fit(cube.where(~summer), **QUICK, seasons=[93, 215])


@pytest.mark.slow
def test_a_fit_stops_at_its_first_good_verdict_and_resumes_there(ocean, tmp_path, monkeypatch):
    monkeypatch.setattr(VARIANTS["seasonal"], "least_site_draws", 0)
    monkeypatch.setattr(checks, "_FEWEST_DRAWS", 20)
    keys = QUICK | {"draws": 3200, "early_stop": True, "checkpoints": tmp_path}
    early = sstnet.fit(ocean, **keys)
    draws = early.sampler.draws
    assert 25 < draws < 3200 and early.diagnostics["verdict"] == "good"
    assert_same_draws(sstnet.fit(ocean, **QUICK | {"draws": draws}), early)
    assert sstnet.fit(ocean, **QUICK | {"draws": draws // 2}).diagnostics["verdict"] != "good"
    made = count_iterations(monkeypatch)
    assert_same_draws(sstnet.fit(ocean, **keys), early)
    assert not made


def test_draws_that_are_given_are_all_made():
    default, given = sstnet.SamplerSettings(), sstnet.SamplerSettings(draws=5000)
    assert checks.stops(default.for_variant("seasonal"), 300) == [312, 625, 1250, 2500, 5000]
    assert checks.stops(given.for_variant("seasonal"), 300) == [5000]
    assert checks.stops(default.for_variant("local"), 300) == [4000]


def test_the_array_to_fit_is_chosen_by_attributes_and_not_by_the_caption():
    points = [{"lat": 30, "lon": lon} for lon in (-170, -150)]
    build = partial(sstnet.build_cube, sstnet.open_sample(), points=points, years=(1980, 1989))
    smoothed, plain = build(smooth_days=11), build(smooth_days=0)
    plain["curves"].attrs["preprocessing"] = smoothed["curves"].attrs["preprocessing"]
    smoothed["curves"].attrs["preprocessing"] = "Données quotidiennes."
    np.testing.assert_array_equal(unsmoothed_curves(smoothed), smoothed["observed"])
    np.testing.assert_array_equal(unsmoothed_curves(plain["curves"]), plain["curves"])
    assert smoothed["site_units"].values.tolist() == ["degC", "degC"]


@pytest.mark.parametrize(
    ("name", "counts"),
    [("seasonal.preparation.WATCHED", True), ("seasonal.setup._MAIN_EDGES", False)],
)
def test_the_constants_hold_a_traces_shape_and_no_figures_setting(name, counts, monkeypatch):
    before = VARIANTS["seasonal"].constants()
    monkeypatch.setattr(f"sstnet.model.variants.{name}", 7)
    assert (VARIANTS["seasonal"].constants() != before) == counts


def test_a_verdict_names_the_pair_of_sites(fit):
    tree = fit.tree.copy(deep=True)
    strength = tree["posterior"]["strength"]
    strength[0, :, 1, 2] += 0.2
    one, other = (
        fit.curves["location"].values[strength.attrs[x][2]] for x in ("sources", "targets")
    )
    message = sstnet.Fit(tree).diagnostics["message"]
    assert f"for the strength between {one} and {other} in season 2" in message
    assert "strength[" not in message


def test_an_interval_is_named_for_what_it_is_and_a_long_one_has_no_dates(fit):
    change = {"day": 100, "low": 91, "high": 106, "interval": "robust"}
    assert fit.interval_phrase(change) == "95% robust interval 30 May to 14 June"
    assert fit.interval_phrase(change | {"low": 116}) == (
        "not fixed by the data, as its 95% robust interval covers 98% of the year"
    )
    findings = {"boundaries_given": False, "boundary_shifts": [[-10, 5]], "boundary_lag": 5}
    for low, kind in ((80, "bootstrap"), (95, "robust")):
        limits = Intervals("bootstrap", *np.array([[low], [100], [110]]))
        assert fit.variant.widen(limits, findings).kind == kind


def test_progress_never_goes_back(ocean, monkeypatch, capsys):
    monkeypatch.setattr("sstnet.fitting.chains.stops", lambda *_: [20, 40])
    sstnet.fit(ocean, **QUICK | {"warmup": 40, "draws": 40, "progress": True})
    lines = [
        x.split(",")[0]
        for x in capsys.readouterr().err.splitlines()
        if "%" in x and "Sampling" in x
    ]
    assert lines[-3:] == ["Sampling: 100%", *(f"Sampling on to 40 draws: {x}%" for x in (50, 100))]


def test_a_vague_boundary_in_part_of_a_year_has_an_interval_inside_it():
    curves = sstnet.simulate(sstnet.draw_truth(seed=1008), seed=1008)["curves"]
    fit = sstnet.fit(curves, variant="seasonal", chains=1, draws=200, workers=1, progress=False)
    assert fit.changepoints
    for change in fit.changepoints:
        assert change["low"] <= change["day"] <= change["high"]
