"""Every key that is set and has no effect is named."""

import json
import re

import pytest

import sstnet
from sstnet.fitting.unused_keys import unused_in_fit, unused_in_study
from sstnet.settings.study import built_in_studies
from tests.fitting.cubes import QUICK, planted
from tests.running import command, write_study


def named(*overrides, study="north-pacific-seasons"):
    loaded = sstnet.load_study(study, overrides)
    text = " ".join(unused_in_study(loaded) + unused_in_fit(loaded.model, loaded.sampler))
    return sorted(re.findall(r"\w+\.\w+", re.sub(r"\(.*?\)", "", text)))


@pytest.mark.parametrize("study", built_in_studies())
def test_the_built_in_studies_set_no_such_key(study):
    assert named(study=study) == []


@pytest.mark.parametrize(
    ("key", "context"),
    [
        ("source.hour=6", []),
        ("source.variable=sst", []),
        ("source.retries=2", []),
        ("sites.step=5", []),
        ("sites.encoding=cp1252", []),
        ("cube.smooth_days=90", []),
        ("cube.scale=per-curve", []),
        ("model.basis_size=4", []),
        ("model.noise_shape=1", []),
        ("model.within_alpha=2", ["model.variant=published"]),
        ("sampler.changepoint_update=published", []),
        ("sampler.changepoint_update=published", ["model.variant=local", "model.changepoints=[]"]),
        ("sampler.early_stop=true", ["sampler.chains=1"]),
        ("graph.fdr=0.05", []),
        ("graph.threshold=0.7", ["graph.rule=fdr"]),
        ("bootstrap.draws=50", []),
        ("select.basis_sizes=[3]", []),
        ("select.seasons=[1, 2]", ["model.variant=local"]),
        ("compare.permutations=99", []),
        ("figures.dpi=600", ["figures.formats=pdf"]),
    ],
)
def test_a_key_is_named_once(key, context):
    name = key.partition("=")[0]
    assert named(*context, key) == sorted([*named(*context), name])


@pytest.mark.parametrize(
    "keys",
    [
        ["graph.rule=fdr", "graph.fdr=0.2"],
        ["bootstrap.replicates=5", "bootstrap.draws=50"],
        ["sites.step=5", "sites.method=mean"],
        ["cube.smooth_days=0", "cube.scale=anomaly"],
        ["figures.dpi=600"],
    ],
)
def test_a_key_with_an_effect_is_not(keys):
    assert named(*keys) == []


def test_a_ready_cube_uses_no_key_of_sites_or_cube():
    assert {"sites.points", "cube.years"} <= set(named("source.kind=cube", "source.path=a.nc"))


def test_a_python_caller_is_told_too():
    with pytest.warns(sstnet.SstnetWarning) as caught:
        sstnet.fit(planted(), **QUICK | {"draws": 5}, fdr=0.2, seasons=2)
    text = " ".join(str(each.message) for each in caught)
    assert "graph.fdr" in text and "model.seasons" in text


def test_the_summary_follows_the_study_without_a_refit(tmp_path):
    study, out = write_study(tmp_path), tmp_path / "out"
    for options, expected in ((["--set", "compare.fdr=0.1"], 1), ([], 0)):
        outcome = command("fit", study, "--out", out, "--workers", 1, *options)
        warnings = " ".join(json.loads((out / "summary.json").read_text())["warnings"])
        assert warnings.count("compare.fdr") == outcome.out.count("compare.fdr") == expected
    assert "Fit: up to date" in outcome.err
