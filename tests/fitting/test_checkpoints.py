import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sstnet
from sstnet.fitting import chains
from sstnet.fitting.checkpoints import read_checkpoint
from sstnet.model.variants import VARIANTS
from sstnet.model.variants.local import variant as local
from sstnet.model.variants.local.prior import LocalPrior
from sstnet.storage import NewerFormatError, UnreadableFileError
from tests.fitting.cubes import QUICK, planted

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "v1"
SHORT = QUICK | {"warmup": 20, "draws": 30}


def assert_same_draws(first, second):
    for group in ("posterior", "sample_stats", "means"):
        xr.testing.assert_equal(first.tree[group].to_dataset(), second.tree[group].to_dataset())


def count_iterations(monkeypatch, stop_after=None):
    """Make each piece of work a single iteration, and count them."""
    advance, made = chains.advance, []

    def one_iteration(problem, chain, warmup, until, seconds):
        if len(made) == stop_after:
            raise KeyboardInterrupt
        made.append(chain.iteration)
        return advance(problem, chain, warmup, until, 0)

    monkeypatch.setattr(chains, "advance", one_iteration)
    return made


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["numba", "numpy"])
@pytest.mark.parametrize("variant", ["local", "published"])
def test_an_interrupted_fit_ends_with_the_same_draws(variant, engine, tmp_path, monkeypatch):
    keys = QUICK | {"warmup": 6, "draws": 6, "variant": variant, "engine": engine}
    unbroken = sstnet.fit(planted(), **keys)
    for stop in (3, 6, 10):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            count_iterations(patch, stop)
            sstnet.fit(planted(), **keys, checkpoints=tmp_path)
    made = count_iterations(monkeypatch)
    assert_same_draws(sstnet.fit(planted(), **keys, checkpoints=tmp_path), unbroken)
    assert len(made) == 24 - 19


@pytest.mark.slow
def test_more_draws_extend_a_fit_and_other_settings_do_not_reuse_it(tmp_path, monkeypatch):
    longer = sstnet.fit(planted(), **SHORT | {"draws": 35})
    shorter = sstnet.fit(planted(), **SHORT, checkpoints=tmp_path)
    made = count_iterations(monkeypatch)
    assert_same_draws(sstnet.fit(planted(), **SHORT | {"draws": 35}, checkpoints=tmp_path), longer)
    assert len(made) == 10
    assert_same_draws(sstnet.fit(planted(), **SHORT, checkpoints=tmp_path), shorter)
    for cube, keys in ((planted(1), {}), (planted(), {"seed": 2}), (planted(), {"basis_size": 3})):
        made.clear()
        sstnet.fit(cube, **SHORT | keys | {"chains": 1}, checkpoints=tmp_path)
        assert made[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:900] + bytes(200) + b[1100:]],
    ids=["truncated", "empty", "overwritten"],
)
def test_a_damaged_checkpoint_is_redone(damage, tmp_path, capsys):
    first = sstnet.fit(planted(), **SHORT, checkpoints=tmp_path)
    path = min(tmp_path.iterdir())
    path.write_bytes(damage(path.read_bytes()))
    assert_same_draws(sstnet.fit(planted(), **SHORT, checkpoints=tmp_path), first)
    assert "damaged" in capsys.readouterr().err


def test_newer_and_damaged_files_are_refused(tmp_path):
    fit = sstnet.fit(planted(), **SHORT, checkpoints=tmp_path)
    path = min(tmp_path.iterdir())
    stamp = json.dumps({"sstnet_kind": "checkpoint", "format_version": 99})
    np.savez(path, stamp=stamp, **read_checkpoint(path)[1])
    with pytest.raises(NewerFormatError, match="Upgrade"):
        sstnet.fit(planted(), **SHORT, checkpoints=tmp_path)

    path = tmp_path / "posterior.nc"
    fit.tree.attrs["format_version"] = 99
    fit.save(path)
    with pytest.raises(NewerFormatError, match="version 99"):
        sstnet.load_fit(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(UnreadableFileError, match="damaged"):
        sstnet.load_fit(path)


@pytest.mark.parametrize("variant", ["local", "published"])
def test_version_1_posteriors_open_and_their_checkpoints_resume(variant, tmp_path, monkeypatch):
    stored = sstnet.load_fit(VERSION_1 / f"posterior-{variant}.nc")
    expected = json.loads((VERSION_1 / f"posterior-{variant}.json").read_text())
    assert stored.changepoints == expected["changepoints"]
    np.testing.assert_allclose(stored.edges()["score"], expected["score"])
    np.testing.assert_allclose(stored.edges()["bootstrap"], expected["bootstrap"])

    shutil.copytree(VERSION_1 / "checkpoints", tmp_path, dirs_exist_ok=True)
    made = count_iterations(monkeypatch)
    longer = sstnet.fit(
        stored.curves, stored.model, stored.sampler, draws=12, workers=1, checkpoints=tmp_path
    )
    assert made == [20, 21]
    draws = longer.tree["posterior"].to_dataset().isel(draw=slice(10))
    xr.testing.assert_equal(draws, stored.tree["posterior"].to_dataset())


def other_slabs(patch, folder):
    patch.setattr(local, "LocalPrior", partial(LocalPrior, same_day=((0.5, 0.0), (0.7, 0.08))))


def other_edge_prior(patch, folder):
    patch.setattr(local, "default_edge_prior", lambda locations: 0.3)


def other_revision(patch, folder):
    patch.setattr(type(VARIANTS["local"]), "revision", 2)


def other_default(patch, folder):
    """The files as a release with another default for λ would have left them."""
    for path in folder.iterdir():
        stamp, arrays = read_checkpoint(path)
        stamp["settings"] = stamp["settings"].replace('"diagonal_rate": 1', '"diagonal_rate": 2')
        np.savez(path, stamp=json.dumps(stamp), **arrays)


@pytest.mark.slow
@pytest.mark.parametrize("released", [True, False])
@pytest.mark.parametrize("upgrade", [other_slabs, other_edge_prior, other_revision, other_default])
def test_a_chain_starts_again_under_another_posterior_or_sampler(
    upgrade, released, tmp_path, monkeypatch, capsys
):
    stored = sstnet.load_fit(VERSION_1 / "posterior-local.nc")
    fit = partial(sstnet.fit, stored.curves, stored.model, stored.sampler, workers=1)
    if released:
        shutil.copytree(VERSION_1 / "checkpoints", tmp_path, dirs_exist_ok=True)
    else:
        fit(checkpoints=tmp_path)
    upgrade(monkeypatch, tmp_path)
    assert_same_draws(fit(draws=12, checkpoints=tmp_path), fit(draws=12))
    said = capsys.readouterr().err
    assert "under another prior or sampler" in said and "Resuming" not in said
