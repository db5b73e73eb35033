"""Selection by held-out years, and the bootstrap."""

import numpy as np
import pytest
import xarray as xr

import sstnet
from sstnet.model.variants.functional import short_fits
from tests.fitting.cubes import QUICK, planted

SMALL = {"folds": 2, "warmup": 30, "draws": 30, "workers": 1, "progress": False}


@pytest.mark.slow
@pytest.mark.parametrize("true", [(), (40,), (30, 60)])
def test_select_finds_the_number_of_changepoints(true):
    truth = sstnet.draw_truth(locations=4, segments=len(true) + 1, basis_size=3)
    cube = sstnet.simulate(truth, years=30, days=90, changepoints=true, noise=0.02)
    found = sstnet.select(cube, basis_sizes=[3, 4], **SMALL)
    assert len(found.best.changepoints) == len(true)
    assert len(found.table) == 6
    (days,) = found.table.query("best")["days"]
    np.testing.assert_allclose([int(day) for day in days.split()], true, atol=2)


def test_select_resumes_and_serves_the_published_variant(tmp_path, monkeypatch):
    keys = SMALL | {"variant": "published", "basis": "polynomial", "checkpoints": tmp_path}
    # DIC needs a chain that has settled, so these are curves that the published prior suits.
    truth = sstnet.draw_truth(locations=4, basis_size=4)
    cube = sstnet.simulate(truth, years=30, days=60, changepoints=(25,))
    model = sstnet.ModelSettings(changepoints=[[20, 30]])
    first = sstnet.select(cube, model, changepoints=[0, 1], basis_sizes=[4], **keys)
    assert first.best.changepoints == ((20, 30),)
    assert first.table["dic"].idxmin() == 1 and "by that freedom alone" in str(first)
    monkeypatch.setattr(short_fits, "whole_chain", None)
    again = sstnet.select(cube, model, changepoints=[0, 1], basis_sizes=[4], **keys)
    assert again.table.equals(first.table)


def test_select_withholds_the_dic_of_a_chain_that_is_still_drifting():
    keys = SMALL | {"variant": "published", "basis": "polynomial"}
    model = sstnet.ModelSettings(changepoints=[[20, 30]])
    found = sstnet.select(planted(), model, changepoints=[0, 1], basis_sizes=[4], **keys)
    assert found.table["dic"].isna()[1] and "DIC is withheld" in str(found)
    assert found.best.changepoints == ((20, 30),)


def test_select_refuses_a_size_that_the_training_years_cannot_carry():
    with pytest.raises(sstnet.SstnetError, match="needs 8 years, and 5 are left"):
        sstnet.select(planted(years=10), basis_sizes=[6], **SMALL)


@pytest.mark.slow
def test_default_sizes_leave_out_no_number_of_changepoints():
    found = sstnet.select(planted(years=10), **SMALL)
    assert found.table["changepoints"].tolist() == [0, 0, 1, 1, 2, 2]
    assert found.table["basis_size"].tolist() == [2, 3] * 3


@pytest.mark.slow
def test_the_bootstrap_survives_very_few_years():
    fit = sstnet.fit(planted(years=4), **QUICK, basis_size=2, changepoints=[], seed=2)
    resampled = sstnet.bootstrap(fit, sstnet.BootstrapSettings(warmup=1, draws=2), workers=1)
    assert resampled.bootstrap.sizes["replicate"] == 100


@pytest.mark.slow
def test_the_bootstrap_widens_an_interval_that_the_years_disagree_on(tmp_path, monkeypatch):
    halves = [planted(1, years=15, change=22), planted(2, years=15, change=36)]
    fit = sstnet.fit(xr.concat(halves, "year"), **QUICK, basis_size=4)
    keys = {"replicates": 20, "warmup": 30, "draws": 30, "workers": 1, "checkpoints": tmp_path}
    resampled = sstnet.bootstrap(fit, **keys)
    assert fit.changepoints[0]["high"] == fit.changepoints[0]["low"]
    found = resampled.changepoints[0]
    assert (found["low"], found["high"], found["interval"]) == (22, 36, "bootstrap")
    returns = resampled.edges().set_index(["segment", "source", "target"])["bootstrap"]
    assert returns[1, "a", "b"] == 1 > returns[1, "a", "e"]

    monkeypatch.setattr(short_fits, "whole_chain", None)
    resampled.save(tmp_path / "posterior.nc")
    again = sstnet.bootstrap(sstnet.load_fit(tmp_path / "posterior.nc"), **keys)
    assert again.edges().equals(resampled.edges())
    assert sstnet.bootstrap(again, replicates=0).bootstrap is None
