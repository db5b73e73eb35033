"""A corrected sampler reaches finished results, and the earlier ones are kept."""

import shutil
from pathlib import Path

import pytest

import sstnet
from sstnet.fitting import chains
from sstnet.model.variants import VARIANTS
from tests.running import command, contents, write_study

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "v1"


def correct(monkeypatch, variant):
    monkeypatch.setattr(type(VARIANTS[variant]), "revision", VARIANTS[variant].revision + 1)


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["--set", "graph.threshold=0.8"]])
def test_a_released_fit_is_made_again_and_kept_aside(more, tmp_path, monkeypatch):
    out = shutil.copytree(VERSION_1 / "results", tmp_path / "out")
    before, run = contents(out), ("fit", VERSION_1 / "results.toml", "--out", out, "--workers", 1)
    correct(monkeypatch, "local")
    said = command(*run, *more).err
    assert "has been corrected" in said and "Sampling" in said and "up to date\nFit" not in said
    for name in ("posterior.nc", "edges.csv", "summary.json"):
        assert contents(out)[f"set-aside/{name}"] == before[name]
    old, new = (sstnet.load_fit(each / "posterior.nc") for each in (out / "set-aside", out))
    assert "corrected" in repr(old) and "corrected" not in repr(new)
    said = command(*run, *more).err
    assert "Fit: up to date" in said and "corrected" not in said


def test_a_refit_that_fails_leaves_the_earlier_result_in_place(tmp_path, monkeypatch):
    out = shutil.copytree(VERSION_1 / "results", tmp_path / "out")
    run = ("fit", VERSION_1 / "results.toml", "--out", out, "--workers", 1)
    command(*run)
    before = contents(out)
    correct(monkeypatch, "local")

    def fail(*_, **__):
        raise sstnet.SstnetError("No.")

    monkeypatch.setattr(chains, "fit", fail)
    assert command(*run).status == 2 and contents(out) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "variant", "file", "keys"),
    [
        ("select", "local", "selection.csv", ["select.changepoints=[0]", "select.draws=10"]),
        ("compare", "seasonal", "comparison.csv", ['compare.years=["2000-2006", "2007-2014"]']),
    ],
)
def test_so_are_a_selection_and_a_comparison(name, variant, file, keys, tmp_path, monkeypatch):
    options = [part for key in keys for part in ("--set", key)]
    run = (name, write_study(tmp_path), "--out", tmp_path / "out", "--workers", 1, *options)
    assert command(*run).status == 0
    correct(monkeypatch, variant)
    assert "has been corrected" in command(*run).err
    assert (tmp_path / "out/set-aside" / file).is_file() and (tmp_path / "out" / file).is_file()
