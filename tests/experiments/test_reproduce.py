import json
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sstnet.cube.sites.table import resolve_sites
from sstnet.errors import SstnetError
from sstnet.experiments.paper import PRIOR_INCLUSION
from sstnet.experiments.parts import sst
from sstnet.experiments.parts.prior import Case, sample_prior
from sstnet.experiments.parts.sst import has_paper_data, published_study
from sstnet.experiments.reproduce import reproduce
from sstnet.experiments.settings import ReproduceSettings
from sstnet.experiments.simulator import draw_truth, simulate
from sstnet.parallel import Workers
from sstnet.settings.model import SamplerSettings

SMALL_SCALING = [
    "reproduce.locations=[4, 5]",
    "reproduce.scaling_data_sets=2",
]


class Interrupted(Workers):
    """Counts its calls, and acts out a Ctrl-C after `limit` of them."""

    def __init__(self, limit=None):
        super().__init__(1)
        self.limit, self.calls = limit, 0

    def call(self, *arguments, **keywords):
        if self.calls == self.limit:
            raise KeyboardInterrupt
        self.calls += 1
        return super().call(*arguments, **keywords)


def run_quickly(part, folder, tables, figures, **options):
    """Run a part, check that it wrote just these outputs, and return its tables."""
    written = reproduce(part, folder, quick=True, workers=1, **options)
    expected = [f"tables/{name}.{kind}" for name in tables for kind in ("csv", "md", "tex")]
    expected += [f"figures/{name}.png" for name in figures]
    assert set(written) == {folder / name for name in [*expected, "reproduction.json"]}
    for path in written:
        assert path.stat().st_size
        if path.suffix in (".md", ".tex"):
            assert "Quick run" in path.read_text(encoding="utf-8")
    return [pd.read_csv(folder / "tables" / f"{name}.csv") for name in tables]


@pytest.mark.slow
def test_simulation(tmp_path):
    pytest.importorskip("gglasso")
    recovery, several, sensitivity, blocks, changepoints, static = run_quickly(
        "simulation",
        tmp_path,
        ["recovery", "recovery_truths", "sensitivity", "blocks", "changepoints", "static"],
        ["true_graphs", "recovery", "blocks"],
    )
    for table in (recovery, several):
        assert set(table["method"]) == {*ReproduceSettings().methods, "b-ggm-script"}
        assert table[["tpr", "fpr", "mcc"]].notna().all(axis=None)
    means = recovery.groupby("method").mean()
    assert means.loc["published", "paper_mcc"] == pytest.approx(0.705)
    assert np.isnan(means.loc["local", "paper_mcc"])
    assert (means.loc[["published", "local"], "mcc"] > means.loc["correlation-top", "mcc"]).all()
    assert means.loc["bl-fgm-full", "data_sets"] < means.loc["published", "data_sets"]
    two_days = xr.load_dataset(next(tmp_path.glob("fits/b-ggm-script-*")))
    assert two_days["segment"].values.tolist() == [0, 1]
    assert sensitivity.groupby("setting")["fpr"].mean().nunique() == 4
    true = blocks[blocks["graph"] == "true"].set_index("edge")[["pi", "block_norm"]]
    assert (true.loc[True] > true.loc[False]).all()
    assert set(changepoints["changepoints"]) == {1, 2, 3}
    assert changepoints["largest_error"].median() <= 2
    tpr = static.pivot(index="variant", columns="against", values="tpr")
    assert (tpr["either"] > static.groupby("variant")["fpr"].min()).all()


@pytest.mark.slow
def test_prior(tmp_path):
    means, sizes = run_quickly(
        "prior", tmp_path, ["inclusion", "inclusion_by_size"], ["inclusion", "densities"]
    )
    assert set(means["locations"]) == {5, 10, 15, 20}
    assert (means["coefficient_space"] < means["beta_mean"]).all()
    assert (means["function_space"] > means["coefficient_space"]).all()
    assert len(sizes) == 9
    assert (np.diff(sizes["coefficient_space"].to_numpy().reshape(3, 3)) < 0).all()


@pytest.mark.parametrize(("size", "ratio"), [(5, 10), (5, 50), (5, 100), (8, 50)])
def test_a_prior_that_has_warmed_up_agrees_with_the_paper(size, ratio):
    sampler = SamplerSettings(chains=1, warmup=200, draws=100)
    result = sample_prior(Case(basis_size=size, slab_ratio=ratio), sampler)
    assert result["entries"].mean() == pytest.approx(PRIOR_INCLUSION[size, ratio], abs=0.03)


@pytest.mark.slow
def test_scaling(tmp_path):
    accuracy, times = run_quickly(
        "scaling", tmp_path, ["scaling_accuracy", "scaling_time"], ["scaling"]
    )
    assert len(accuracy) == 8
    assert (accuracy["tpr"] > accuracy["fpr"]).all()
    np.testing.assert_allclose(times["minutes"], times["cpu_seconds"] / 60 * 10_000 / 40)
    assert times["paper_minutes"].notna().tolist() == (times["variant"] == "published").tolist()


@pytest.mark.slow
def test_ocean(tmp_path):
    ocean, paper = run_quickly("ocean", tmp_path, ["ocean", "paper"], [])
    assert ocean.set_index("method")["mcc"].idxmax() == "seasonal" and len(ocean) == 6
    assert ocean["error"][0] <= 10 and ocean["error"][3:].isna().all()
    assert paper["method"].tolist() == ["seasonal", "local", "published"]


@pytest.mark.slow
def test_sst(tmp_path):
    models, convergence = run_quickly(
        "sst",
        tmp_path,
        ["models", "convergence"],
        ["curves", "static", "one_changepoint", "four_seasons", "sparse_prior"],
    )
    assert set(models["changepoints"]) == {0, 1, 3}
    assert set(models["basis_size"]) == {5, 8, 10, 12}
    assert models["dic"].nunique() == 7
    assert not models["paper_data"].any()
    assert (convergence["verdict"] != "good").all()
    for path in tmp_path.glob("tables/*.[mt]*"):
        text = path.read_text(encoding="utf-8")
        assert "north-pacific: NOT the paper's data" in text
        assert "stays near its starting day" in text


@pytest.mark.slow
def test_the_papers_study_is_labelled_so_and_gets_the_claims(tmp_path, monkeypatch):
    sites = resolve_sites(published_study("tropical-pacific", []).sites)
    cube = simulate(draw_truth(16, basis_size=2), 8, 73, (37,))[["curves"]]
    cube = cube.assign_coords(lat=("location", sites.lat), lon=("location", sites.lon))
    monkeypatch.setattr(sst, "study_cube", lambda *_: cube)
    monkeypatch.setattr(sst, "_MAPS", ())
    short = ["sampler.chains=2", "sampler.warmup=2", "sampler.draws=4"]
    options = {"study": "tropical-pacific", "overrides": short}
    tables = ["models", "convergence", "claims"]
    models, _, claims = run_quickly("sst", tmp_path, tables, ["curves"], **options)
    assert models["paper_data"].all()
    text = (tmp_path / "tables/claims.md").read_text(encoding="utf-8")
    assert "tropical-pacific: the paper's data" in text and "in 2 chains" in text
    by_chain = claims.loc[claims["claim"] == "DIC, K = 8", "value"]
    assert by_chain.nunique() == 2
    assert by_chain.mean() == pytest.approx(models.set_index("model").loc["basis_8", "dic"])


@pytest.mark.parametrize("name", ["tropical-pacific", "north-pacific"])
def test_sst_takes_the_papers_changepoint_update_unless_told_otherwise(name):
    assert published_study(name, []).sampler.changepoint_update == "published"
    told = published_study(name, ["sampler.changepoint_update=collapsed"])
    assert told.sampler.changepoint_update == "collapsed"


@pytest.mark.slow
def test_sst_on_a_short_cube_without_places_leaves_out_what_cannot_fit(tmp_path):
    simulate(draw_truth(3, basis_size=2), 20, 12, (7,)).to_netcdf(tmp_path / "cube.nc")
    study = tmp_path / "mine.toml"
    study.write_text('[source]\nkind = "cube"\npath = "cube.nc"')
    out, options = tmp_path / "out", {"quick": True, "study": study}
    options["overrides"] = ["model.basis_size=5", "sampler.draws=100"]
    reproduce("sst", out, workers=1, **options)
    assert "basis\\_12 was not fitted" in (out / "tables/models.md").read_text(encoding="utf-8")
    checks = pd.read_csv(out / "tables/convergence.csv")
    assert (checks["sigma_tests"] == checks["changepoints"] + 1).all()
    assert reproduce("sst", out, workers=Interrupted(limit=0), **options)


@pytest.mark.slow
def test_an_interrupted_part_resumes_without_redoing_finished_fits(tmp_path):
    options = {"quick": True, "overrides": SMALL_SCALING}
    with pytest.raises(KeyboardInterrupt):
        reproduce("scaling", tmp_path / "broken", workers=Interrupted(limit=3), **options)
    assert len(list(tmp_path.glob("broken/fits/*"))) == 3
    reproduce("scaling", tmp_path / "broken", workers=(resumed := Interrupted()), **options)
    assert resumed.calls == 8 - 3

    reproduce("scaling", tmp_path / "whole", workers=2, **options)
    broken, whole = (
        tmp_path / name / "tables/scaling_accuracy.csv" for name in ("broken", "whole")
    )
    assert broken.read_bytes() == whole.read_bytes()


@pytest.mark.slow
def test_a_truth_file_is_used_and_a_later_run_removes_only_stale_outputs(tmp_path):
    truth = draw_truth(4, basis_size=2, seed=3)
    simulate(truth, years=2).to_netcdf(tmp_path / "truth.nc")
    options = {"quick": True, "truth": tmp_path / "truth.nc", "workers": 1}
    only = "reproduce.methods=correlation"
    reproduce("simulation", tmp_path, overrides=[only, "figures.formats=pdf"], **options)
    (tmp_path / "figures/mine.pdf").touch()
    reproduce("simulation", tmp_path, overrides=[only], **options)
    assert [path.name for path in tmp_path.glob("figures/*.pdf")] == ["mine.pdf"]
    assert "given file (p = 4" in (tmp_path / "tables/recovery.md").read_text(encoding="utf-8")
    assert {xr.load_dataset(path).sizes["source"] for path in tmp_path.glob("fits/*")} == {4, 15}
    record = json.loads((tmp_path / "reproduction.json").read_text())
    assert record["settings"]["reproduce"]["methods"] == ["correlation"]


@pytest.mark.parametrize(
    ("part", "options", "message"),
    [
        ("table", {}, "Choose from simulation"),
        ("prior", {"study": "north-pacific"}, "--study is for the sst part"),
        ("sst", {"truth": "truth.nc"}, "--truth is for the simulation part"),
        ("simulation", {"truth": "missing.nc"}, "Could not read a truth"),
        ("simulation", {"overrides": ["reproduce.datasets=3"]}, "Did you mean data_sets"),
        ("simulation", {"overrides": ["reproduce.methods=psfgm"]}, "ps-fgm"),
        ("simulation", {"overrides": ["model.alpha=3"]}, "cannot take --set"),
        ("prior", {"overrides": ["reproduce.data_sets=3"]}, "cannot take --set"),
        ("scaling", {"overrides": ["reproduce.methods=b-ggm"]}, "Add published or local"),
        ("sst", {"overrides": ["model.variant=local"]}, "fits the published variant"),
        ("sst", {"overrides": ["graph.rule=fdr"]}, "needs a probability"),
        ("sst", {"overrides": ["model.changepoints=[]"]}, "Give the one window"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(tmp_path, part, options, message):
    with pytest.raises(SstnetError, match=message):
        reproduce(part, tmp_path / "out", quick=True, workers=1, **options)
    assert not (tmp_path / "out").exists()


def test_a_missing_solver_is_reported_before_any_fit(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gglasso", None)
    with pytest.raises(SstnetError, match="reproduce extra"):
        reproduce("simulation", tmp_path, workers=Interrupted(limit=0))


@pytest.mark.parametrize(
    ("name", "override", "same"),
    [
        ("tropical-pacific", "name=renamed", True),
        ("tropical-pacific", "source.route=points", True),
        ("tropical-pacific", "source.hour=0", False),
        ("tropical-pacific", "cube.years=[1990, 2020]", False),
        ("tropical-pacific", "source.variable=2m_temperature", False),
        ("tropical-pacific", "sites.points=[{lat=0, lon=180}, {lat=0, lon=190}]", False),
        ("north-pacific", "name=tropical-pacific", False),
    ],
)
def test_only_the_papers_data_pass_as_the_papers(name, override, same):
    assert has_paper_data(published_study(name, [override])) is same


def test_a_local_study_keeps_its_window_and_takes_the_papers_model(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('[source]\nkind = "sample"\n[model]\nbasis_size = 3\nchangepoints = [[90, 99]]')
    study = published_study(path, ["model.alpha=5"])
    assert (study.model.variant, study.cube.scale) == ("published", "per-curve")
    assert (study.model.basis_size, study.model.alpha) == (None, 5)
    assert study.model.changepoints == ((90, 99),)
