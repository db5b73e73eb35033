"""Comparing two groups of years."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.spatial.distance import cdist

import sstnet
from sstnet import SstnetError
from sstnet.model.variants.seasonal.differences import season_differences
from sstnet.plots.style import PALETTES
from tests.fitting.test_checkpoints import count_iterations
from tests.plots.looking import artist, looks
from tests.running import command, contents, write_study

QUICK = {"chains": 1, "warmup": 20, "draws": 40, "workers": 1, "progress": False, "seasons": 1}
WARM = PALETTES["colour"].positive
HALVES = {"early": "1-20", "late": "21-40"}


@pytest.fixture(scope="module")
def swapped():
    """Curves whose halves have different networks, and the true difference."""
    early, late = (sstnet.simulate_ocean(12, seasons=[1, day], seed=3) for day in (365, 2))
    truth = early["true_strength"].values
    return xr.concat([early["curves"][:20], late["curves"][20:]], "year"), truth[0] - truth[1]


@pytest.fixture(scope="module")
def found(swapped):
    return sstnet.compare(swapped[0], HALVES, **QUICK)


@pytest.mark.slow
def test_the_swapped_edges_are_found_with_their_signs(found, swapped):
    true = swapped[1]
    assert found.p_value == 0.001 and "they differ" in str(found)
    assert found.changed.values[0][true != 0].all()
    assert found.changed.values[0][true == 0].sum() <= 2
    np.testing.assert_allclose(found.difference[0], true, atol=0.15)
    rows = found.edges().query("changed")
    assert len(rows) == found.summary()["segments"][0]["changed"]
    np.testing.assert_allclose(rows["difference"], rows.eval("strength_1 - strength_2"), atol=0.12)


def test_fits_of_the_whole_year_are_not_called_a_segment(found):
    assert found.findings()[1].startswith("The whole year: ")
    assert "\nThe whole year: " in str(found) and "Segment" not in str(found)


def test_the_map_says_which_group_is_higher(found):
    ax, signs = sstnet.plot_comparison(found), found.edges().query("changed")["difference"]
    both = artist(ax, "lost"), artist(ax, "gained")
    first, second = (np.array([w if c == WARM else -w for c, w, _ in looks(x)]) for x in both)
    ends = (np.array([line[[0, -1]].ravel() for line in x.get_segments()]) for x in both)
    second = second[cdist(*ends).argmin(axis=1)]  # the line beside each of the first group's
    drawn = [(first > second).sum(), (first < second).sum()]
    assert drawn == [(signs > 0).sum(), (signs < 0).sum()] and min(drawn) > 0


@pytest.mark.slow
def test_groups_that_mix_both_networks_alike_do_not_differ(swapped):
    years = {"odd": range(1, 41, 2), "even": np.arange(2, 41, 2)}
    mixed = sstnet.compare(swapped[0], years, **QUICK)
    assert mixed.p_value > 0.05 and not mixed.changed.any()
    assert "do not detectably differ" in str(mixed)
    assert mixed.fits["even"].curves["year"].values.tolist() == list(range(2, 41, 2))


def test_the_order_of_the_groups_sets_the_sign(found, swapped):
    turned = sstnet.compare(swapped[0], ["21-40", "1–20"], **QUICK)
    np.testing.assert_allclose(turned.difference, -found.difference, atol=1e-12)
    xr.testing.assert_equal(turned.changed, found.changed)


@pytest.mark.slow
def test_gaps_and_monthly_means_keep_the_difference(swapped):
    curves, true = swapped
    lost = np.random.default_rng(0).random((40, 13, 12)).repeat(30, axis=1)[:, :365] < 0.1
    monthly = curves[:, :360].coarsen(day=30, coord_func="min").mean()
    for cube in (curves.where(~lost), monthly):
        other = sstnet.compare(cube, HALVES, **QUICK)
        assert other.p_value < 0.05
        assert (np.sign(other.difference[0].values) == np.sign(true))[true != 0].all()


def test_a_difference_is_placed_in_its_own_season():
    ocean = sstnet.simulate_ocean(12, seasons=[100, 280], seed=3)
    early, true = ocean["curves"], np.diff(ocean["true_strength"], axis=0)[0]
    late = sstnet.simulate_ocean(12, seasons=[1, 365], seed=3)["curves"]
    cube = xr.concat([early[:20], late[20:]], "year")
    both = sstnet.compare(cube, HALVES, **QUICK | {"seasons": [280, 100]})
    summer, winter = both.summary()["segments"]
    assert (summer["first_day"], winter["first_day"]) == (100, 280)
    assert not summer["changed"] and winter["changed"]
    assert [line.split(",")[0] for line in both.findings()[1:]] == ["Segment 1", "Segment 2"]
    # The share of the true difference that a season shows has a standard error of 0.07. Noise
    # and the treatment of tails leave about three quarters; see validation/comparison.py.
    shares = (both.difference.values * true).sum(axis=(1, 2)) / (true**2).sum()
    np.testing.assert_allclose(shares, [0, 0.75], atol=0.21)


def test_each_pair_gets_welchs_test():
    residuals = np.random.default_rng(0).normal(size=(30, 13, 2))
    first = np.arange(13) < 5
    test = season_differences(residuals, first[None])
    a, b = (residuals / np.sqrt((residuals**2).mean(axis=(0, 1)))).T
    yearly = (a * b - (a * b).mean() * (a**2 + b**2) / 2).mean(axis=1)
    welch = stats.ttest_ind(yearly[first], yearly[~first], equal_var=False)
    assert test["p_value"] == pytest.approx([2 * stats.t.sf(abs(welch.statistic), df=4)])
    assert test["difference"] == pytest.approx([yearly[first].mean() - yearly[~first].mean()])


@pytest.mark.slow
def test_it_resumes(found, swapped, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        count_iterations(patch, stop_after=70)
        sstnet.compare(swapped[0], HALVES, checkpoints=tmp_path, **QUICK)
    made = count_iterations(monkeypatch)
    sstnet.compare(swapped[0], HALVES, checkpoints=tmp_path, **QUICK)
    assert len(made) == 50
    monkeypatch.setattr(
        "sstnet.model.variants.seasonal.abilities.season_differences", lambda *_: 1 / 0
    )
    again = sstnet.compare(swapped[0], HALVES, checkpoints=tmp_path, **QUICK)
    assert again.edges().equals(found.edges())


@pytest.mark.parametrize(
    ("years", "message"),
    [
        (None, "nothing to compare"),
        ({"a": "1-20"}, "Name two groups"),
        ({"a": "1-20", "b": "19-40"}, "19-20 in both groups"),
        ({"a": [1, 20], "b": "21-40"}, 'write "1-20"'),
        ({"a": "1-4", "b": "21-40"}, "at least 5 years"),
        ({"a": ["1-9", 9], "b": "21-40"}, "9 twice"),
        ({"a": "1997-98", "b": "21-40"}, "cannot have '1997-98'"),
        ({"a": [1, 2, 3, 4, 5.5], "b": "21-40"}, "cannot have 5.5"),
        ({"a": "1-20", "b": "21-42"}, "41-42 in 'b', and the data cover 1-40"),
    ],
)
def test_bad_groups_are_refused(swapped, years, message):
    with pytest.raises(SstnetError, match=message):
        sstnet.compare(swapped[0], years, **QUICK)


def test_a_site_that_one_group_lacks_is_refused_before_any_sampling(swapped, monkeypatch):
    curves, made = swapped[0].copy(), count_iterations(monkeypatch)
    curves[20:, :, 3] = np.nan
    with pytest.raises(SstnetError, match="years of 'late': Location 's04' has data in 0 years"):
        sstnet.compare(curves, HALVES, **QUICK)
    assert not made


@pytest.mark.parametrize(
    ("gap", "message"),
    [
        (np.s_[22:, 95:285], "years of 'late': The season from 8 June has no data that can be"),
        (np.s_[20:, 15:, 3], "years of 'late': Location 's04' has only"),
    ],
)
def test_too_few_steps_in_a_group_are_refused_before_any_sampling(
    swapped, monkeypatch, gap, message
):
    curves, made = swapped[0].copy(), count_iterations(monkeypatch)
    curves[gap] = np.nan
    with pytest.raises(SstnetError, match=message):
        sstnet.compare(curves, HALVES, **QUICK | {"seasons": [100, 280]})
    assert not made


@pytest.mark.slow
def test_a_change_with_the_seasons_is_no_difference_where_a_group_lacks_a_season():
    curves = sstnet.simulate_ocean(12, seasons=[100, 280], seed=3)["curves"]
    curves[20:, 100:280] = np.nan
    uneven = sstnet.compare(curves, HALVES, **QUICK)
    assert uneven.p_value > 0.05 and not uneven.changed.any()


def test_what_describes_the_whole_cube_is_not_said_of_a_group(swapped):
    curves = swapped[0].copy()
    curves[0, :7, 0] = np.nan
    curves.attrs |= {"notes": '["7 are missing."]', "missing_values": 7, "interpolated_values": 3}
    cube = xr.Dataset({"curves": curves, "interpolated": xr.zeros_like(curves, bool)})
    cube["interpolated"][30, :3, 0] = True
    both = sstnet.compare(cube, HALVES, **QUICK)
    assert both.warnings == ["7 are missing."]
    for fit, counts in zip(both.fits.values(), [(7, 0), (0, 3)], strict=True):
        assert "7 are missing." not in fit.summary()["warnings"]
        assert (fit.curves.missing_values, fit.curves.interpolated_values) == counts


def test_years_may_be_labelled_by_dates(found, swapped):
    dated = swapped[0].assign_coords(year=pd.date_range("1981", periods=40, freq="YS-MAR"))
    other = sstnet.compare(dated, ["1981-2000", "2001-2020"], **QUICK)
    np.testing.assert_allclose(other.difference, found.difference, atol=1e-9)
    assert other.summary()["groups"][1]["years"] == list(range(2001, 2021))


def test_a_year_that_stands_twice_is_refused(swapped):
    with pytest.raises(SstnetError, match="Years are repeated in the cube: 1"):
        sstnet.compare(swapped[0].assign_coords(year=[1, *range(1, 40)]), ["1-9", "10-39"], **QUICK)


def test_check_says_whether_the_years_can_be_compared(tmp_path):
    study = write_study(tmp_path)
    study.write_text(study.read_text().replace("years = [2000, 2014]", ""))

    def check(years):
        outcome = command("check", study, "--workers", 1, "--set", f"compare.years={years}")
        assert outcome.status == 0
        return " ".join(outcome.out.split())

    assert "Compare: a (7 years) against b (8 years)" in check('{a="2000-2006", b="2007-2014"}')
    assert "would refuse this study. compare.years has 1999" in check('["1999-2006", "2007-2014"]')


@pytest.mark.slow
def test_the_command_gives_the_same_on_a_cluster_and_leaves_a_fit_alone(tmp_path):
    distributed = pytest.importorskip("distributed")
    study, here, there = write_study(tmp_path), tmp_path / "here", tmp_path / "there"
    years = ("--set", 'compare.years={"$z_$" = "2000-2006", a = "2007-2014"}')
    assert command("fit", study, "--workers", 1, "--out", here).status == 0
    before = contents(here)
    outcome = command("compare", study, *years, "--workers", 1, "--out", here)
    assert outcome.status == 0 and "$z_$ (7 years) against a (8 years): p = " in outcome.out
    assert {name for name, _ in before.items() - contents(here).items()} <= {"manifest.json"}
    summary = json.loads((here / "comparison.json").read_text())
    assert [group["name"] for group in summary["groups"]] == ["$z_$", "a"]
    assert f"p = {summary['p_value']:.3g}" in outcome.out
    table = pd.read_csv(here / "comparison.csv")
    assert list(table)[:5] == ["segment", "source", "target", "difference", "changed"]
    assert table["strength_2"].tolist() == pytest.approx(
        sstnet.load_fit(here / "comparison-2.nc").edges()["strength"].tolist()
    )
    assert (here / "figures" / "comparison-networks.png").is_file()

    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        address = ("--scheduler", cluster.scheduler_address)
        assert command("compare", study, *years, *address, "--out", there).status == 0
    assert contents(there)["comparison.csv"] == contents(here)["comparison.csv"]


@pytest.mark.slow
def test_inspect_shows_a_comparisons_result(tmp_path):
    years = ("--set", 'compare.years={"Niño" = "2000-2006", "Niña" = "2007-2014"}')
    ran = command("compare", write_study(tmp_path), *years, "--workers", 1, "--out", tmp_path / "o")
    p_value = json.loads((tmp_path / "o" / "comparison.json").read_bytes())["p_value"]
    shown = command("inspect", tmp_path / "o" / "comparison.json").out
    assert ran.status == 0 and f"Niño against Niña: p = {p_value:.3g}" in shown
    assert '"Niño": [2000,' in shown


def test_years_outside_the_study_are_refused_before_the_data_are_read(tmp_path):
    years = 'compare.years=["1990-2006", "2007-2014"]'
    outcome = command("compare", write_study(tmp_path), "--set", years, "--out", tmp_path / "out")
    assert outcome.status == 2 and "1990-1999" in outcome.err
    assert not (tmp_path / "out").exists()
