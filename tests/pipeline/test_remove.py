"""`cube.remove` in a study: freshness, early refusals and the report."""

import numpy as np
import pandas as pd
import pytest

import sstnet
from sstnet.pipeline import inputs
from sstnet.plots.report.methods import methods
from tests.fitting.test_checkpoints import count_iterations
from tests.running import command, contents, write_study


def write_index(folder, seed=0, last="2015-12"):
    months = pd.date_range("2000-01", last, freq="MS", name="date")
    values = np.random.default_rng(seed).normal(size=len(months))
    pd.Series(values, months, name="oni").to_csv(folder / "index.csv")
    return f"cube.remove={folder / 'index.csv'}"


@pytest.mark.parametrize(
    "remove", ['"i.csv"', '[{ lat = [0, 5], lon = [0, 5] }, { file = "i.csv" }]']
)
def test_a_tables_path_starts_from_the_study_file(tmp_path, remove):
    (tmp_path / "s.toml").write_text(f'[source]\nkind = "sample"\n[cube]\nremove = {remove}\n')
    (table,) = sstnet.load_study(tmp_path / "s.toml").cube.index_tables
    assert table.file == str(tmp_path / "i.csv")


def test_the_digest_follows_the_tables_contents(tmp_path):
    study = sstnet.load_study(write_study(tmp_path), [write_index(tmp_path)])
    first = inputs.digest(study, tmp_path / "out")
    write_index(tmp_path)
    assert inputs.digest(study, tmp_path / "out") == first
    write_index(tmp_path, seed=1)
    assert inputs.digest(study, tmp_path / "out") != first


def test_setting_and_dropping_the_key_rebuild_the_cube(tmp_path):
    path, remove = write_study(tmp_path), [write_index(tmp_path)]
    studies = [sstnet.load_study(path, keys) for keys in ([], remove, remove, [])]
    written = [sstnet.run(study, tmp_path / "out", until="cube").written for study in studies]
    assert written == [("cube",), ("cube",), (), ("cube",)]


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["local", "seasonal"])
def test_the_report_and_its_methods_say_what_was_removed(tmp_path, variant):
    path = write_study(tmp_path)
    if variant == "seasonal":
        text = path.read_text().replace(
            "basis_size = 2\nchangepoints = [[150, 210]]", "seasons = 1"
        )
        path.write_text(text)
    keys = [write_index(tmp_path), f"model.variant={variant}", "cube.smooth_days=11"]
    result = sstnet.run(sstnet.load_study(path, keys), tmp_path / "out", workers=1)
    phrase = "oni from index.csv regressed out"
    assert phrase in methods(result.fit)[0]
    assert (result.folder / "report.html").read_text(encoding="utf-8").count(phrase) >= 2
    assert result.fit.curves.attrs["removed"] == result.cube["curves"].attrs["removed"]


@pytest.mark.slow
def test_a_fit_with_a_driver_removed_resumes_and_is_the_same_on_a_cluster(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    path, remove = write_study(tmp_path), ("--set", write_index(tmp_path))

    def edges(out, *options):
        assert command("fit", path, "--out", tmp_path / out, *options).status == 0
        return contents(tmp_path / out)["edges.csv"]

    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        expected = edges("there", *remove, "--scheduler", cluster.scheduler_address)
    assert edges("here", "--workers", 1) != expected
    edges("here", *remove, "--workers", 1, "--set", "sampler.draws=15")
    made = count_iterations(monkeypatch)
    assert edges("here", *remove, "--workers", 1) == expected
    assert len(made) == 2 * 5


@pytest.mark.parametrize("verb", ["check", "run"])
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ([], "keep cube.years within [2000, 2009]"),
        (["source.kind=oisst"], "keep cube.years within [2000, 2009]"),
        (["source.kind=oisst", "cube.remove={lat=[-5,5],lon=[-170,-120]}"], "index as a table"),
        (["source.kind=cube"], "cannot act on it"),
        (["cube.remove=absent.csv"], "no such file"),
    ],
)
def test_refusals_come_before_any_download(tmp_path, monkeypatch, verb, keys, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr("sstnet.sources.source._download")
    keys = [write_index(tmp_path, last="2010-12"), *keys]
    outcome = command(verb, write_study(tmp_path), *(f"--set={key}" for key in keys))
    assert outcome.status == 2
    assert message in " ".join(outcome.err.split())
