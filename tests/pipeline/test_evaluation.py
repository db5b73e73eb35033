"""Many records beside a reference, in Python and by the command."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sstnet
from sstnet.errors import SstnetError, SstnetWarning
from sstnet.fitting import evaluation
from tests.model.lagged.worlds import dated
from tests.plots.conftest import browser, visit  # noqa: F401
from tests.plots.looking import faults
from tests.running import command, contents

pytestmark = pytest.mark.slow
KEYS = {"start": "01-01", "workers": 1, "progress": False}
REFERENCE, SAME, OTHER = dated(), dated(seed=1), dated(seed=2, second=0.4)
STUDY = """\
source.path = "observed.csv"
cube.start = "01-01"
evaluate.source = { path = "models/*", members = "files" }
figures = { formats = ["png"], dpi = 72 }
"""


@pytest.fixture(scope="module")
def found():
    twin = (
        REFERENCE
        + np.random.default_rng(0).normal(0, 0.3, REFERENCE.shape) * REFERENCE.std().values / 3
    )
    records = {"other": OTHER, "same": SAME, "doubled": 2 * SAME, "twin": twin}
    with pytest.warns(SstnetWarning) as caught:
        result = sstnet.evaluate(REFERENCE, records | {"part": SAME[["a", "b"]]}, **KEYS)
    assert {str(each.message) for each in caught} == set(result.warnings)
    return result


def test_a_record_with_another_link_differs_in_that_link_and_ranks_last(found):
    table = found.table().set_index("group")
    assert table.loc["other", "p_value"] < 0.01 and table.loc["same", "p_value"] > 0.05
    assert table["distance"].idxmax() == "other"
    differ = found.links().query("differs")
    assert differ[["group", "source", "target"]].values.tolist() == [["other", "b", "c"]]
    assert differ["coefficient"].item() > 0 > differ["reference"].item()


def test_amplitude_shows_in_the_event_and_not_in_the_links(found):
    table, event = found.table().set_index("group"), found.events("a", 10)["mean"]
    assert table.loc["doubled", "distance"] == pytest.approx(
        table.loc["same", "distance"], rel=1e-3
    )
    assert np.allclose(event.sel(group="doubled"), 2 * event.sel(group="same"), atol=1e-3)


def test_a_product_of_the_same_ocean_is_not_tested_and_a_bad_record_is_reported(found):
    table = found.table().set_index("group")
    assert table.index[~table["independent"]].tolist() == ["twin"]
    assert table["p_value"].isna().to_dict().items() >= {"twin": True, "part": True}.items()
    assert "lacks the reference's sites c and d" in table.loc["part", "problem"].replace(
        ",", " and", 1
    )
    assert "not independent" in repr(found) and "Left out 1 record: part" in repr(found)


@pytest.mark.parametrize("kind", ["portrait", "events", "links"])
def test_the_figures_are_legible(found, kind):
    assert not faults(found.plot(kind))


def test_a_groups_members_are_pooled():
    runs = {("one", "r1"): SAME, ("one", "r2"): dated(seed=3), ("two", "r3"): OTHER}
    table = pd.concat(runs, names=["model", "run", "time"]).reset_index(["model", "run"])
    found = sstnet.evaluate(REFERENCE, table, members="run", group="model", **KEYS)
    assert found.table()[["group", "members", "years"]].values.tolist() == [
        ["one", 2, 120],
        ["two", 1, 60],
    ]
    event = found.events("a").sel(group="one")
    assert np.allclose(event["mean"], (event["least"] + event["most"]) / 2)


def test_it_stops_if_no_record_can_be_used():
    with pytest.raises(SstnetError, match=r"No record could be evaluated\. part: It lacks"):
        sstnet.evaluate(REFERENCE, {"part": SAME[["a", "b"]]}, **KEYS)


def test_a_record_of_other_years_is_told_which_key_to_set():
    later = SAME.shift(1200, "MS")
    years = [REFERENCE.index.year[0], REFERENCE.index.year[-1]]
    with pytest.raises(SstnetError, match=rf"years are \[{later.index.year[0]}.*evaluate\.years"):
        sstnet.evaluate(REFERENCE, {"later": later}, years=years, **KEYS)


def test_a_label_that_several_runs_share_is_offered_as_the_group():
    runs = xr.concat([x.rename_axis("time").to_xarray() for x in (SAME, OTHER)], "member")
    runs = runs.assign_coords(model=("member", ["one", "one"]))
    with pytest.raises(SstnetError, match=r'members = "member".*evaluate\.group = "model"'):
        sstnet.evaluate(REFERENCE, runs, members="model", **KEYS)
    found = sstnet.evaluate(REFERENCE, runs, members="member", group="model", **KEYS)
    assert found.table()[["group", "members"]].values.tolist() == [["one", 2]]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "models").mkdir()
    tables = {"observed": REFERENCE, "models/<b>": OTHER, "models/=same": SAME}
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index_label="time")
    (tmp_path / "models/cut.nc").write_bytes(b"CDF\x01 cut short")
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


def test_the_command_resumes_and_writes_a_report(folder, monkeypatch, visit):  # noqa: F811
    arguments = ("evaluate", folder / "study.toml", "--workers", 1, "--out", folder / "out")
    profiled, calls = evaluation._profiled, []

    def stopping(load, same):
        calls.append(load)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return profiled(load, same)

    monkeypatch.setattr(evaluation, "_profiled", stopping)
    assert command(*arguments).status == 130
    outcome = command(*arguments)
    assert outcome.status == 0 and len(calls) == 4, outcome.err
    assert "The links of 1 of 2 differ" in outcome.out and "Left out 1 record: cut" in outcome.out
    assert pd.read_csv(folder / "out/evaluation.csv")["group"].tolist() == ["'=same", "<b>", "cut"]
    assert {"evaluation-events.csv", "figures/evaluation-links.png"} <= contents(
        folder / "out"
    ).keys()

    page = visit(folder / "out/evaluation.html")
    names = page.locator("#record-table td:first-child")
    assert names.all_inner_texts() == ["=same", "<b>", "cut"] and not page.locator("b").count()
    page.click("#record-table th:has-text('p for the same')")
    assert names.all_inner_texts() == ["<b>", "=same", "cut"]
    assert page.locator("img").evaluate_all("all => all.map(x => x.naturalWidth > 0)") == [True] * 3
    for link in page.locator("nav a").all():
        target = link.get_attribute("href")
        assert page.locator(target).count() if "#" in target else (folder / "out" / target).exists()


def test_a_study_without_records_is_told_what_to_add(folder):
    (folder / "study.toml").write_text('source.path = "observed.csv"')
    outcome = command("evaluate", folder / "study.toml", "--out", folder / "out")
    assert outcome.status == 2 and "Give [evaluate] a source" in outcome.err


def test_a_cluster_gives_the_same_table(found):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        sstnet.Workers(scheduler=cluster.scheduler_address) as workers,
    ):
        there = sstnet.evaluate(REFERENCE, {"other": OTHER}, **KEYS | {"workers": workers})
    here = found.table().query("group == 'other'").reset_index(drop=True)
    pd.testing.assert_frame_equal(there.table(), here)


def test_check_counts_the_records_and_mistakes_name_their_keys(folder):
    def checked(*overrides):
        return command("check", folder / "study.toml", *(f"--set={x}" for x in overrides))

    assert "Records: 3, in 3 groups" in checked().out
    assert "nope.nc" in checked("evaluate.source.path=nope.nc").err
    assert "evaluate.source.members=VALUE" in checked("evaluate.members=run").err
    for name, table in {"one": SAME, "two": OTHER}.items():
        table.rename_axis("time").to_xarray().to_netcdf(folder / f"{name}.nc")
    assert 'members = "files"' in checked(f"source.path={folder}/*.nc").err


def test_the_findings_and_the_figure_give_the_event_at_chosen_sites(found):
    later = found.events("a", 10).sel(target="b", lead=slice(0, None))
    [line] = [x for x in found.findings("a", 10, {"b": "Bay"}) if "Bay has" in x]
    assert f"{later['reference'].max().item():+.2f}" in line and "4 of 4 have that sign" in line
    assert found.plot("events", targets="d").axes[0].get_title("left") == "(a) d"
    with pytest.raises(SstnetError, match="targets cannot be"):
        found.plot("events", targets=["e"])
