"""The tests of change and of asymmetry."""

import numpy as np
import pytest
import xarray as xr

import sstnet
from sstnet.errors import SstnetError
from sstnet.model.stability import change_p_values, running
from tests.model.lagged.worlds import LAGGED, world
from tests.plots.looking import faults

BRIEF = LAGGED | {"chains": 1, "draws": 40}
pytestmark = pytest.mark.filterwarnings("ignore::sstnet.errors.SstnetWarning")


def named(fit, kind):
    return [x["source"] + x["target"] for x in fit.summary()["stability"][kind]["links"]]


def test_constant_links_are_rejected_at_the_stated_rate():
    yearly = np.random.default_rng(0).standard_t(4, (70, 1000, 3))
    p_values = change_p_values(yearly - yearly.mean(axis=0), np.arange(70))
    assert 0.03 < np.mean(p_values <= 0.05) < 0.07


def test_a_constant_link_stays_in_its_band_in_most_records():
    pulls, share = np.random.default_rng(0).normal(size=(100, 45)), np.full(45, 1 / 45)
    found = [running(each - each.mean(), share, np.arange(45)) for each in pulls]
    assert 0.9 <= np.mean([abs(each.departure).max() <= each.band for each in found]) < 1


@pytest.mark.slow
def test_a_steady_linear_world_has_neither_and_says_what_it_could_miss():
    fit = sstnet.fit(world(), **BRIEF | {"forbid": [["d", "a"]]})
    assert named(fit, "change") == named(fit, "asymmetry") == []
    assert repr(fit).count("none was detected") == repr(fit).count("could have been missed") == 2
    untested = fit.links().query("change_p_value.isna() or asymmetry_p_value.isna()")
    assert untested[["source", "target"]].values.tolist() == [["d", "a"]]
    with pytest.raises(SstnetError, match="was not tested"):
        sstnet.plot_stability(fit, ("d", "a"))


@pytest.mark.slow
def test_a_link_that_appears_is_named_and_drawn_outside_its_band():
    curves = xr.concat([world(second=0)[:30], world(second=-0.8)[30:]], "year")
    fit = sstnet.fit(curves, **BRIEF)
    assert named(fit, "change") == ["bc"] and "b -> c (p = " in repr(fit)
    ax = sstnet.plot_stability(fit, ("b", "c"))
    [band], curve = ax.patches, ax.lines[-1].get_ydata()
    assert curve[0] > band.get_y() + band.get_height() and curve[-1] < band.get_y()
    assert not faults(ax.figure)


@pytest.mark.slow
def test_a_response_to_warm_anomalies_alone_is_named_with_its_sign():
    curves = world()
    values = curves.values.reshape(-1, 4)
    source = (curves - curves.mean("year")).values.reshape(-1, 4)[:, 0]
    values[1:, 3] += 0.7 * source[:-1].clip(0)
    fit = sstnet.fit(curves, **BRIEF)
    assert named(fit, "asymmetry") == ["ad"] and named(fit, "change") == []
    assert fit.links().query("source == 'a' and target == 'd'")["asymmetry"].item() > 0.4


@pytest.mark.slow
def test_a_comparison_finds_a_link_whose_season_moves_and_agrees_with_its_groups():
    later = world(seed=1, first=1)[30:]
    moved = later.copy(data=np.roll(later.values.reshape(-1, 4), 6, axis=0).reshape(later.shape))
    early = world(first=1)[:30]
    curves = xr.concat([x - x.mean("year") for x in (early, moved)], "year")
    found = sstnet.compare(curves, ["1950-1979", "1980-2009"], **BRIEF)
    table = found.edges()
    assert table.query("changed")[["source", "target"]].values.tolist() == [["a", "b"]]
    assert np.allclose(table["difference"], table["mean_strength_1"] - table["mean_strength_2"])
