"""What release 4854ed0 stored is still of use, and its seeds still give its draws."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import sstnet
from sstnet.fitting import chains
from tests.fitting.cubes import QUICK, planted
from tests.running import contents

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "v1"
DRAWS = json.loads((VERSION_1 / "draws.json").read_text())


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(VERSION_1 / "results", tmp_path / "out")


def rerun(out, *overrides, until="plot"):
    study = sstnet.load_study(VERSION_1 / "results.toml", ["figures.formats=png", *overrides])
    return sstnet.run(study, out, until=until, workers=1)


@pytest.mark.slow
def test_a_released_folder_is_redrawn_without_refitting(out):
    shutil.rmtree(out / "checkpoints")
    before = contents(out)
    assert rerun(out, "figures.dpi=72").written == ("figures",)
    assert not (out / "checkpoints").exists()
    del before["manifest.json"]
    assert before.items() < contents(out).items()
    assert {"report.html", "figures/network.png"} < contents(out).keys()


def test_a_released_folder_takes_a_new_rule_from_its_stored_draws(out, monkeypatch):
    monkeypatch.setattr(chains, "fit", lambda *_, **__: pytest.fail("It refitted."))
    stored = pd.read_csv(out / "edges.csv")
    edges = rerun(out, "graph.threshold=0.9", until="fit").fit.edges()
    pd.testing.assert_series_equal(edges["score"], stored["score"])
    assert edges["selected"].equals(edges["score"] > 0.9)


def test_a_released_folder_is_extended(out, capsys):
    rerun(out, "sampler.draws=25", until="fit")
    assert "Resuming from checkpoints, at 60 of 70 iterations" in capsys.readouterr().err


@pytest.mark.parametrize("case", DRAWS)
def test_a_seed_gives_the_released_draws(case):
    """A sampler that must change needs a new `revision`, so that old chains start again."""
    variant, engine = case.split()
    short = QUICK | {"warmup": 4, "draws": 4, "basis_size": 4}
    fit = sstnet.fit(planted(), variant=variant, engine=engine, **short)
    drawn = fit.tree["sample_stats"]["log_likelihood"].values.ravel()
    assert drawn == pytest.approx(DRAWS[case], abs=1e-3)
