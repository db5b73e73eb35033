"""Ordinary inputs that can pass for links make no firm one, and clean ones raise no warning."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sstnet
from sstnet.experiments import misleading
from sstnet.fitting.wild_values import wild_values
from sstnet.plots.links.view import ranked_links
from tests.fitting.test_lagged import warned
from tests.model.lagged.worlds import LAGGED, links_of

KEYS = LAGGED | {"start": "01-01"}


def table_of(kind, seed=0):
    return kind(np.random.default_rng(seed))


def firm(fit):
    return {name for name, link in links_of(fit).items() if link.firm}


def test_clean_data_give_the_link_and_no_warning():
    table = table_of(misleading.clean)
    found = sstnet.fit(table.iloc[:, :4], join=[table.iloc[:, 4:]], **KEYS)
    assert firm(found) == {"AB"} and found.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["event", "dips", "step", "curve", "wave", "scenario"])
def test_a_shared_signal_makes_hardly_a_firm_link(name):
    tables = (table_of(getattr(misleading, name), seed) for seed in range(3))
    fits = [sstnet.fit(table, **KEYS) for table in tables]
    assert all("AB" in firm(fit) for fit in fits) and sum(len(firm(fit)) - 1 for fit in fits) <= 1


def test_a_link_that_rests_on_one_event_says_so():
    table = table_of(misleading.clean)
    years = table.index.year + table.index.month / 12
    for site, peak in (("C", 1997.4), ("D", 1997.6)):
        table[site] += 5 * np.exp(-(((years - peak) * 3) ** 2) / 2).to_numpy()
    found = sstnet.fit(table, **KEYS)
    link = links_of(found)["CD"]
    assert link.score > 0.9 and not link.firm and "1997" in found.findings["outstanding_years"]
    assert link.doubt == "weaker without the outstanding years" and link.doubt in repr(found)
    assert [each.state for each in ranked_links(found)][:2] == ["selected", "unsure"]


def test_a_link_that_needs_two_lags_makes_none_into_another_site():
    found = sstnet.fit(table_of(misleading.several_lags), **KEYS)
    assert set(links_of(found)) == firm(found) == {"AB"} and links_of(found)["AB"].lag_days == 61
    # Half of A comes in two months later, and then goes at B's own rate.
    response = found.response("A")
    deviation = response["standard_deviation"]
    pushed = response["mean"].sel(lead=2, target="B") * deviation[1] / deviation[0]
    assert pushed == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_a_lag_beyond_the_longest_is_named():
    table = misleading.red_noise(np.random.default_rng(0))
    table["A"] = lfilter([0.2], [1, -0.85], np.random.default_rng(1).normal(size=len(table)))
    table["B"] += lfilter([0] * 6 + [0.3], [1, -0.7], table["A"])
    found = sstnet.fit(table, **KEYS)
    (warning,) = warned(found, "model.max_lag_days = 182")
    assert "A -> B" in warning and "the longest that model.max_lag_days allows" in repr(found)
    longer = sstnet.fit(table, **KEYS, max_lag_days=182)
    assert links_of(longer)["AB"].lag_days == 152 and not warned(longer, "max_lag_days")


@pytest.mark.slow
@pytest.mark.parametrize(("push", "named"), [(0.06, False), (0.3, True)])
def test_centuries_of_data_name_a_longer_lag_only_if_it_is_large(push, named):
    table = misleading.red_noise(np.random.default_rng(0), sites=3, years=800)
    table["B"] += lfilter([0] * 5 + [push], [1, -table["B"].autocorr()], table["A"])
    found = sstnet.fit(table, **KEYS | {"chains": 1, "warmup": 20, "draws": 20})
    assert bool(warned(found, "model.max_lag_days = 182")) == named


@pytest.mark.slow
@pytest.mark.parametrize("names", ["EFGH", ["E (mm)", "F (mm)", "G (mm/day)", "H"]], ids=str)
def test_rain_keeps_its_zeros_and_no_link_acts_in_its_dry_season(names):
    table = table_of(misleading.dry_season)
    wet = table["E"] > 0
    table.loc[wet, "E"] += (100 * table["A"].shift(1, fill_value=0)).clip(-table["E"])
    table[["F", "G"]] /= 30
    table = table.set_axis([*"ABCD", *names], axis=1)
    found, rain = sstnet.fit(table, **KEYS), names[0]
    if names != "EFGH":
        assert found.warnings == [] and found.curves.notnull().all()
    else:  # small amounts without units could be temperatures
        (warning,) = warned(found, "sea ice")
        assert "at F, G." in warning and "source.units" in warning
        assert sstnet.fit(table, units="mm", **KEYS).warnings == []
    assert firm(found) == {"AB", f"A{rain}"}
    into_rain = found.links().query("target == @rain")
    assert not into_rain["peak_month"].isin(range(5, 12)).any()
    assert not found.link_calendar()["mean"].sel(target=rain, month=range(5, 12)).any()
    assert not found.response("A", 6)["mean"].sel(target=rain, lead=range(1, 6)).any()


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["lagged", "seasonal"])
def test_a_wild_value_is_named_and_counts_as_a_gap(variant):
    table = 28 + misleading.clean(np.random.default_rng(0), correlation=0.3)
    keys = KEYS | {"variant": variant, "draws": 20}
    table.loc["1983-05-01", "A"] = 2.865
    found = sstnet.fit(table, **keys)
    assert warned(found, "2.865 at A on 1983-05-01")
    table.loc["1983-05-01", "A"] = np.nan
    blank = sstnet.fit(table, **keys)
    np.testing.assert_allclose(
        found.main_relations.strength, blank.main_relations.strength, atol=1e-6
    )


def test_which_values_are_wild():
    rng = np.random.default_rng(0)
    values = lfilter([0.3], [1, -0.95], rng.normal(size=(840, 5)), axis=0)
    values[:, 1] = rng.gamma(0.3, 50, 840)  # cloudbursts
    values[570:582, 2] += 4 * np.hanning(12)  # a great event
    values[100, 3] += 5  # within the range of the anomalies, but far from its neighbours
    values[[200, 201, 700], 4] = 30, 31, -9999
    found = wild_values(values.reshape(70, 12, 5)).reshape(840, 5)
    assert np.argwhere(found).tolist() == [[100, 3], [200, 4], [201, 4], [700, 4]]


@pytest.mark.slow
def test_six_years_of_forty_sites_give_no_firm_link():
    assert firm(sstnet.fit(table_of(misleading.short), **KEYS)) <= {"AB"}


def test_noisy_twins_are_named_and_a_follower_is_not():
    table = table_of(misleading.twins)
    table["G"] = table["F"].shift(1, fill_value=0) + table["G"] / 4
    found = sstnet.fit(table, **KEYS)
    assert firm(found) == {"AB", "FG"} and warned(found, "one thing: C and H.")
    assert set(found.links()["doubt"]) == {"", "the two sites measure one thing"}


@pytest.mark.slow
@pytest.mark.parametrize("late_is_joined", [True, False])
def test_a_source_that_is_a_month_late_is_named(late_is_joined):
    table = table_of(misleading.month_off)
    main, joined = [table.iloc[:, :4], table.iloc[:, 4:]][:: 1 if late_is_joined else -1]
    found = sstnet.fit(main, join=[joined], **KEYS)
    (warning,) = warned(found, "source.stamps")
    assert "E, F, G, H seem to be stamped one step" in warning and firm(found) == {"AB"}


def test_a_joined_index_that_leads_several_sites_is_not_late():
    table = misleading.red_noise(np.random.default_rng(0))
    table["A"] = lfilter([0.2], [1, -0.85], np.random.default_rng(1).normal(size=len(table)))
    for site in "BCD":
        table[site] += lfilter([0, 0.3], [1, -0.7], table["A"])
    found = sstnet.fit(table.iloc[:, 1:], join=[table["A"]], **KEYS)
    assert firm(found) == {"AB", "AC", "AD"} and found.warnings == []


def test_a_coefficient_is_in_the_datas_units():
    table = table_of(misleading.clean)
    link = links_of(sstnet.fit(table.assign(B=50 * table["B"], A=table["A"] / 2), **KEYS))["AB"]
    assert link.coefficient == pytest.approx(100 * misleading.PUSH, rel=0.2) and link.reverses < 0.1


def test_a_sign_that_turns_is_reported():
    table = misleading.red_noise(np.random.default_rng(0))
    push = (0.05 + 0.4 * np.cos(2 * np.pi * (table.index.month - 8) / 12)).to_numpy()
    table["B"] += lfilter([1], [1, -0.7], push * table["A"].shift(1, fill_value=0))
    found = sstnet.fit(table, **KEYS)
    assert links_of(found)["AB"].reverses > 0.99 and ranked_links(found)[0].season == "Aug ⇄ Feb"
    assert pd.Series([repr(found)]).str.contains(r"August and turns to -0\.\d\d in February").all()
