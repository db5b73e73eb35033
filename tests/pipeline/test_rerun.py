"""A command with nothing to do writes nothing, and any change is noticed."""

import json
import os
import shutil

import pytest

from sstnet.pipeline import outputs, stages
from tests.running import command, contents, write_data, write_study


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("study"))
    assert command("run", study, "--out", study.parent / "out", "--workers", 1).status == 0
    return study.parent


@pytest.fixture
def run(finished, tmp_path, monkeypatch):
    """Runs a copy of the study, which is up to date. Also says whether a stage was written."""
    monkeypatch.chdir(shutil.copytree(finished, tmp_path / "study"))
    calls, write = [], outputs.ResultsFolder._write_manifest
    monkeypatch.setattr(
        outputs.ResultsFolder, "_write_manifest", lambda *x: calls.append(1) or write(*x)
    )

    def run(*options, name="run", out="out"):
        calls.clear()
        outcome = command(name, "small.toml", "--out", out, "--workers", 1, *options)
        assert outcome.status == 0, outcome.err
        return outcome, bool(calls)

    run()
    return run


@pytest.fixture
def folder(run, tmp_path):
    return tmp_path / "study"


@pytest.mark.slow
def test_a_rerun_writes_nothing_and_says_the_same(run, folder):
    before = contents(folder / "out")
    first, written = run()
    assert not written and contents(folder / "out") == before
    assert run() == (first, False)
    assert "sites.csv" in first.out.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sites.csv", "figures/matrix.png", "posterior.nc"])
def test_a_deleted_output_comes_back(run, folder, name):
    (folder / "out" / name).unlink()
    assert run()[1] and (folder / "out" / name).is_file()


def test_an_edit_that_keeps_the_size_and_date_is_noticed(run, folder):
    path = folder / "out" / "edges.csv"
    original, status = path.read_bytes(), path.stat()
    path.write_bytes(original.replace(b"true", b"TRUE"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert run()[1] and path.read_bytes() == original


def test_an_output_lost_during_a_run_is_not_vouched_for(run, folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(stages, "_update_figures", lambda *_: (folder / "out/edges.csv").unlink())
        run()
    assert run()[1] and (folder / "out" / "edges.csv").is_file()


@pytest.mark.slow
def test_new_data_sites_and_settings_are_noticed(run, folder):
    write_data(folder, seed=1)
    assert "Cube: reading the data" in run()[0].err
    (folder / "sites.csv").write_text("name,lat,lon\nA,0,175\nB,0,180\nC,0,-175\n")
    assert "3 sites" in run()[0].out
    assert "Figures: drawing" in run("--set", "figures.dpi=80")[0].err


@pytest.mark.slow
def test_a_run_from_python_in_between_is_noticed(run, folder):
    stages.run(stages.load_study("small.toml", ["graph.threshold=0.9"]), "out", workers=1)
    assert run()[1]
    summary = json.loads((folder / "out" / "summary.json").read_text())
    assert summary["settings"]["graph"]["threshold"] == 0.5


@pytest.mark.slow
def test_a_fit_does_not_answer_for_the_figures(run, folder):
    run("--set", "graph.threshold=0.9", name="fit")
    assert not (folder / "out" / "report.html").exists()
    assert "Figures: drawing" in run("--set", "graph.threshold=0.9")[0].err


@pytest.mark.slow
def test_a_users_own_sites_csv_stays_in_the_folder_of_results(run, folder):
    own = (folder / "sites.csv").read_bytes()
    outcome, _ = run(name="fit", out=".")
    assert "network-sites.csv" in outcome.err and "network-sites.csv" in outcome.out
    assert (folder / "network-sites.csv").read_text().startswith("segment,site,lat,lon,degree,")
    run("--set", "graph.threshold=0.9", name="fit", out=".")
    assert (folder / "sites.csv").read_bytes() == own


def test_a_rerun_still_says_that_the_measures_have_no_name_left(run, folder):
    (folder / "network-sites.csv").write_text("my own\n")
    assert "were not written" in run(name="fit", out=".")[0].err
    outcome, asked = run(name="fit", out=".")
    assert "were not written" in outcome.err and not asked
