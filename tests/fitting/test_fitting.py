import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import sstnet
from sstnet.errors import SstnetError
from sstnet.fitting import chains
from sstnet.fitting.checks import check
from sstnet.model.variants.published.prior import block_maxima
from tests.fitting.cubes import PLANTED_EDGES, QUICK, edge_list, planted

LONGER = QUICK | {"draws": 1000, "basis_size": 4}


@pytest.fixture(scope="module")
def fit():
    return sstnet.fit(planted(), **LONGER)


@pytest.mark.slow
def test_the_planted_networks_and_changepoint_are_found(fit):
    assert edge_list(fit) == PLANTED_EDGES
    assert fit.changepoints == [
        {"day": 25, "date": "03-25", "low": 25, "high": 25, "interval": "posterior"}
    ]
    assert [(s["first_date"], s["last_date"]) for s in fit.segments] == [
        ("03-01", "03-24"),
        ("03-25", "04-29"),
    ]
    assert fit.diagnostics["verdict"] == "good"
    assert json.loads(json.dumps(fit.summary(), allow_nan=False))["warnings"] == []


def test_edges_have_signed_strengths_changes_and_distances(fit):
    edges = fit.edges().set_index(["segment", "source", "target"])
    assert len(edges) == 2 * 10
    for edge, days in (((1, "a", "b"), slice(24)), ((2, "c", "d"), slice(24, None))):
        pair = fit.curves.isel(day=days).sel(location=list(edge[1:]))
        pair = pair - pair.mean("year")
        seen = np.corrcoef((pair - pair.mean("day")).values.reshape(-1, 2).T)[0, 1]
        # The prior adds K + 2 years' worth of independence to these 40.
        assert edges.loc[edge, "strength"] == pytest.approx(seen * 40 / 45, abs=0.05)
    assert edges.loc[(2, "a", "b"), "disappears"] > 0.8 > edges.loc[(2, "a", "b"), "appears"]
    assert edges.loc[(2, "c", "d"), "appears"] > 0.8 > edges.loc[(2, "c", "d"), "disappears"]
    assert edges.loc[(1, "a", "b"), "distance_km"] == pytest.approx(111.2, abs=0.1)
    assert edges.loc[(1, "a", "b"), "target_lon"] == -179.5


def test_fitted_curves_leave_only_the_noise(fit):
    assert float((fit.curves - fit.fitted()).std()) == pytest.approx(0.2, rel=0.15)
    np.testing.assert_allclose(
        fit.tree["posterior"]["sigma"].mean(("chain", "draw")), 0.2, rtol=0.05
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"engine": "numpy", "chains": 1},
        {"basis": "bspline"},
        {"basis": "pca"},
        {"include_level": True},
        {"rule": "fdr"},
        {"changepoints": [["03-10", "04-10"]]},
    ],
    ids=str,
)
def test_other_settings_find_the_same(keys):
    fit = sstnet.fit(planted(), **QUICK | keys)
    assert (edge_list(fit), fit.changepoints[0]["day"]) == (PLANTED_EDGES, 25)


@pytest.mark.parametrize("basis", ["bspline", "fourier", "polynomial", "pca"])
def test_the_static_published_model_finds_the_planted_edge(basis):
    cube = planted(years=100).isel(day=slice(24))
    keys = {"variant": "published", "basis_size": 4, "changepoints": [], "alpha": 2, "beta": 7}
    fit = sstnet.fit(cube, **QUICK, **keys, basis=basis, within_inclusion="sampled")
    assert fit.score.sel(source="a", target="b").item() > 0.95
    assert fit.changepoints == [] and fit.edges()["appears"].isna().all()
    inclusion = fit.tree["means"]["inclusion"].values.mean(axis=0)
    np.testing.assert_array_equal(fit.selected, block_maxima(inclusion, 4) > 0.5)


def test_dic_is_its_definition():
    fit = sstnet.fit(planted(), **QUICK | {"chains": 1}, variant="published", changepoints=[])
    variance = float((fit.tree["posterior"]["sigma"] ** 2).mean())
    residual = (fit.curves - fit.fitted()).values
    deviance = (residual**2).sum() / variance + residual.size * np.log(2 * np.pi * variance)
    spread = float(fit.tree["sample_stats"]["log_likelihood"].var())
    assert fit.summary()["dic"] == pytest.approx(deviance + 2 * spread, rel=1e-6)


def test_units_offsets_and_a_seasonal_cycle_change_nothing(fit):
    cube = planted()
    factors = xr.DataArray([1e-12, 1000, 1, 5, 1e15], dims="location")
    moved = ((cube + 273 + 5 * np.sin(cube["day"] / 3)) * factors).assign_attrs(cube.attrs)
    other = sstnet.fit(moved.transpose("location", "day", "year"), **LONGER)
    assert edge_list(other) == PLANTED_EDGES
    # The scores of two runs differ by Monte Carlo error, about 0.01 here.
    np.testing.assert_allclose(other.score, fit.score, atol=0.05)


@pytest.mark.parametrize("variant", ["local", "published"])
def test_gaps_are_left_out_of_the_likelihood(variant):
    truth = sstnet.draw_truth(locations=4, basis_size=3)
    whole = sstnet.simulate(truth, years=20, days=60, changepoints=(25,))["curves"]
    cube = whole.copy()
    cube[::2, 30:38, 0] = cube[3, :, 1] = cube[5] = np.nan
    keys = {"variant": variant, "basis_size": 3, "basis": "polynomial", "changepoints": [[20, 30]]}
    fit = sstnet.fit(cube, **QUICK | {"chains": 1}, **keys)
    assert abs(fit.changepoints[0]["day"] - 25) <= 1  # the curves are equal on days 24 and 25
    assert fit.summary()["data"]["missing_values"] == int(cube.isnull().sum())
    assert float((fit.fitted() - whole)[::2, 30:38, 0].std()) < 0.1  # the curves' own is 0.4
    assert float(fit.tree["posterior"]["sigma"].mean()) == pytest.approx(0.05, rel=0.05)


def test_chains_on_coarse_steps_start_together_at_the_scan():
    fit = sstnet.fit(planted()[:, ::4], **QUICK | {"chains": 3}, basis_size=4)
    assert (fit.tree["warmup_posterior"]["changepoint"] == 25).all()
    assert "scan" in fit.diagnostics["constant"]["changepoint[1]"]


@pytest.mark.slow
def test_draws_depend_on_the_seed_and_not_on_the_workers():
    first, second, third = (
        sstnet.fit(planted(), **QUICK | keys).tree["posterior"].to_dataset()
        for keys in ({}, {"workers": 2}, {"seed": 2})
    )
    xr.testing.assert_equal(first, second)
    assert not first["sigma"].equals(third["sigma"])
    assert not np.array_equal(*first["sigma"])


@pytest.mark.slow
def test_without_numba_the_numpy_engine_is_used_with_a_notice():
    script = """
import sys
sys.modules["numba"] = None
import sstnet
from tests.fitting.cubes import planted
print(sstnet.fit(planted(), chains=1, warmup=2, draws=2).sampler.engine)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "numpy"
    assert "Numba cannot be imported" in done.stderr


def _set(index, value):
    def change(cube):
        cube[index] = value(cube) if callable(value) else value
        return cube

    return change


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (None, {"basis_sise": 4}, "Did you mean basis_size"),
        (None, {"changepoints": [[40, 20]]}, "ends .* before it begins"),
        (None, {"changepoints": [[1, 20]]}, "within days 2 to 60"),
        (None, {"changepoints": [[20, 61]]}, "within days 2 to 60"),
        (None, {"changepoints": [[40, 50], [10, 20]]}, "List the windows in order"),
        (None, {"changepoints": [[2, 4]]}, "lower model.basis_size"),
        (None, {"changepoints": [20, 30]}, r"\[first, last\] window"),
        (None, {"basis_size": 60}, "at most 29"),
        (None, {"basis_size": 1}, "include_level"),
        (None, {"variant": "published", "rule": "fdr"}, "needs a probability"),
        (lambda c: c.drop_attrs(), {"changepoints": [["03-10", "03-20"]]}, "no start date"),
        (lambda c: c[:, ::10], {"changepoints": [[22, 28]]}, "nearest is day 21"),
        (lambda c: c.assign_coords(day=(c["day"] + 333) % 365 + 1), {}, "from 335 up to 365"),
        (lambda c: c.assign_attrs(start="1979-03-01"), {}, "attribute start"),
        (lambda c: c[:, ::2], {"changepoints": [[20, 300]]}, "within days 2 to 59"),
        (lambda c: c[:4], {}, "has 4 years .* model.basis_size = 2"),
        (lambda c: c[..., :1], {}, "at least 2 locations"),
        (lambda c: c.rename(day="time"), {}, "dimensions"),
        (lambda c: c.values, {}, "not ndarray"),
        (lambda c: c.assign_coords(location=list("abcda")), {}, "named 'a'"),
        (lambda c: c * 1e200, {}, "change the units"),
        (_set((..., 2), 7), {}, "'c' is constant"),
        (_set((..., 2), np.nan), {}, "'c' has data in 0 years"),
        (_set((0, 0, 2), np.inf), {}, "'c' has infinite"),
        (_set((0, 0, 2), 9.97e36), {}, "fill values"),
        (_set((..., 2), lambda c: c.values[0, :, 2]), {}, "same curve in every year"),
        (_set((..., 4), lambda c: 1.8 * c.values[..., 1] + 32), {}, "'b' and 'e' hold the same"),
        (lambda c: c[..., [0] * 501].drop_vars("location"), {}, "limit is 2000.*at most 500"),
    ],
)
def test_refusals_come_before_sampling(change, keys, message, monkeypatch):
    monkeypatch.setattr(chains, "_prepare", None)
    with pytest.raises(SstnetError, match=message):
        sstnet.fit((change or (lambda cube: cube))(planted()), **QUICK | keys)


def _nearly_repeated(cube):
    cube[..., 4] = cube.values[..., 1] + np.random.default_rng(0).normal(0, 1e-3, cube.shape[:2])
    return cube


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["local", "published"])
@pytest.mark.parametrize(
    "change",
    [
        _nearly_repeated,
        _set((..., 4), lambda c: c.values[..., 0] + c.values[..., 1]),
        _set((slice(None), slice(30), 4), np.nan),
        _set((slice(None), slice(30), 4), -1.8),
        lambda c: c[:7],
        lambda c: c * 1e-20,
        lambda c: c * 1e20,
        lambda c: c + 1e6,
        lambda c: c[:, ::5],
        lambda c: c[:, :1].squeeze("day", drop=True) * c["day"],
    ],
    ids=["near", "sum", "unseen", "frozen", "few", "tiny", "huge", "offset", "coarse", "noiseless"],
)
def test_hard_data_give_a_finite_fit_or_a_message(change, variant):
    try:
        fit = sstnet.fit(change(planted()), **QUICK | {"draws": 100}, variant=variant)
    except SstnetError as error:
        assert variant == "published" and 'model.variant = "local"' in str(error)
    else:
        assert np.isfinite(fit.edges()[["score", "strength"]]).all(axis=None)
        json.dumps(fit.summary(), allow_nan=False)


@pytest.mark.slow
def test_warnings_name_what_weakens_the_result():
    cube = _nearly_repeated(planted(years=10))
    warnings = " ".join(sstnet.fit(cube, **QUICK, changepoints=[[27, 40]]).summary()["warnings"])
    for part in ("'b' and 'e' are nearly the same", "only 10 years", "edge of its window"):
        assert part in warnings
    icy = sstnet.fit(_set((slice(None), slice(45, None), 2), -1.8)(planted()), **QUICK, alpha=1)
    warnings = " ".join(icy.summary()["warnings"])
    assert "the same value at c, as under sea ice" in warnings and "model.alpha" in warnings
    unchanged = sstnet.fit(planted().isel(day=slice(24)), **QUICK)
    assert any("No edge is likely" in each for each in unchanged.summary()["warnings"])


@pytest.mark.slow
def test_days_and_attributes_of_other_peoples_arrays(tmp_path):
    cube = planted().assign_coords(day=np.arange(60)).drop_attrs()
    cube.attrs = {"scale_factor": 0.01, "notes": '["see" x', "a/b": None}
    sstnet.fit(cube.to_dataset(name="sst").assign_attrs(start="3-1"), **QUICK).save(tmp_path / "a")
    fit = sstnet.load_fit(tmp_path / "a")
    np.testing.assert_array_equal(fit.curves, cube)
    assert (fit.changepoints[0]["date"], fit.summary()["warnings"]) == ("03-25", [])

    months = planted()[:, ::5].assign_coords(day=np.arange(1, 13))
    summary = sstnet.fit(months, **QUICK).summary()
    assert summary["changepoints"][0]["date"] is None and "months" in summary["warnings"][0]
    firsts = [1, 32, 62, 93, 123, 154, 185, 215, 246, 276, 307, 338]
    assert sstnet.fit(months.assign_coords(day=firsts), **QUICK).segments[1]["last_date"] == "02-28"


@pytest.mark.slow
def test_a_fit_reads_back_whole_and_arviz_summarises_it(fit, tmp_path):
    arviz = pytest.importorskip("arviz")
    fit.save(tmp_path / "posterior.nc")
    loaded = sstnet.load_fit(tmp_path / "posterior.nc")
    assert loaded.edges().equals(fit.edges()) and loaded.summary() == fit.summary()
    table = arviz.summary(arviz.from_netcdf(tmp_path / "posterior.nc"), "sigma", round_to=6)
    assert table.loc["sigma[1]", "r_hat"] == pytest.approx(
        fit.diagnostics["r_hat"]["sigma[1]"], 1e-5
    )
    assert table.loc["sigma[2]", "ess_bulk"] == pytest.approx(
        fit.diagnostics["ess"]["sigma[2]"], 1e-3
    )


def test_the_repr_tells_the_result_and_keeps_names_as_text():
    fit = sstnet.fit(planted().assign_coords(location=["<b>", *"bcde"]), **QUICK)
    assert "Segment 2, 25 March to 29 April: 1 edge" in repr(fit)
    assert "<td>&lt;b&gt;</td>" in fit._repr_html_()


def test_ice_for_part_of_the_year_is_named_under_packing_noise():
    cube = planted()
    cube[:, 45:, 2] = -1.8 + np.random.default_rng(0).uniform(-5e-4, 5e-4, (40, 15))
    assert "the same value at c, as under sea ice" in " ".join(check(cube).warnings)


def test_any_date_within_a_month_names_it_in_a_window():
    firsts = [1, 32, 62, 93, 123, 154, 185, 215, 246, 276, 307, 338]
    model = sstnet.ModelSettings(changepoints=[["09-30", "09-30"]])
    assert check(planted()[:, ::5].assign_coords(day=firsts), model).model.changepoints == (
        (185, 185),
    )
