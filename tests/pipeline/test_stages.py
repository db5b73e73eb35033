import json
import os
import shutil

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sstnet
from sstnet import SstnetError
from sstnet.fitting import chains
from sstnet.pipeline import inputs
from tests.running import assert_same_draws, contents, write_data, write_study

EVERYTHING = ("cube", "posterior", "tables", "figures")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("study"))
    assert sstnet.run(study, study.parent / "out", workers=1).written == EVERYTHING
    return study


@pytest.fixture
def out(finished, tmp_path):
    """A copy of the finished run."""
    return shutil.copytree(finished.parent / "out", tmp_path / "out")


@pytest.fixture
def rerun(finished, out):
    def run(*overrides, until="plot", folder=out):
        return sstnet.run(sstnet.load_study(finished, overrides), folder, until=until, workers=1)

    return run


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr(chains, "advance", lambda *_: pytest.fail("It sampled again."))


@pytest.mark.slow
def test_the_outputs_agree_and_say_how_they_were_made(out):
    summary = json.loads((out / "summary.json").read_text(), parse_constant=pytest.fail)
    edges = pd.read_csv(out / "edges.csv").query("selected")
    assert edges[["segment", "source", "target"]].values.tolist()[0] == [1, "A", "B"]
    assert [part["edges"] for part in summary["segments"]] == edges.value_counts(
        "segment", sort=False
    ).tolist()
    assert summary["settings"]["cube"]["scale"] == "anomaly"
    assert summary["settings"]["model"]["basis"] is not None
    with xr.open_dataset(out / "cube.nc") as cube, xr.open_dataset(out / "posterior.nc") as fit:
        for stamp in (summary, cube.attrs, fit.attrs):
            assert (stamp["format_version"], stamp["seed"]) == (1, 1)
            assert stamp["sstnet_version"] == sstnet.__version__
        assert json.loads(cube.attrs["settings"])["cube"]["years"] == [2000, 2014]
    assert {"figures/matrix.png", "report.html", "network.geojson"} < contents(out).keys()


def test_a_second_run_writes_nothing(rerun, out):
    before = contents(out)
    assert rerun().written == ()
    assert contents(out) == before


def test_a_model_setting_refits_and_leaves_the_cube_alone(rerun, out):
    before = (out / "cube.nc").stat().st_mtime_ns
    result = rerun("model.basis_size=3", until="fit")
    assert (result.written, result.fit.model.basis_size) == (("posterior", "tables"), 3)
    assert (out / "cube.nc").stat().st_mtime_ns == before
    assert not {"report.html", "figures/matrix.png"} & contents(out).keys()


@pytest.mark.slow
def test_graph_and_figure_settings_never_refit(rerun, out, no_sampling):
    shutil.rmtree(out / "checkpoints")
    assert rerun("figures.formats=svg").written == ("figures",)
    assert [path.name for path in (out / "figures").iterdir()] == ["matrix.svg"]
    rerun("graph.threshold=0", until="fit")
    edges = pd.read_csv(out / "edges.csv")
    assert edges["selected"].equals(edges["score"] > 0)
    assert sstnet.load_fit(out / "posterior.nc").graph.threshold == 0


def test_a_bootstrap_comes_and_goes_without_refitting(rerun, out, finished, monkeypatch):
    monkeypatch.setattr(chains, "fit", lambda *_, **__: pytest.fail("It refitted."))
    short = ("bootstrap.replicates=3", "bootstrap.warmup=5", "bootstrap.draws=5")
    assert rerun(*short, until="fit").fit.changepoints[0]["interval"] == "bootstrap"
    assert pd.read_csv(out / "edges.csv")["bootstrap"].between(0, 1).all()
    assert rerun(until="fit").fit.bootstrap is None
    assert_same_draws(out, finished.parent / "out")


@pytest.mark.slow
def test_more_draws_extend_the_stored_chains(rerun, out, tmp_path, capsys):
    rerun("sampler.draws=35", until="fit")
    assert "at 60 of 90 iterations" in capsys.readouterr().err
    rerun("sampler.draws=35", until="fit", folder=tmp_path / "unbroken")
    assert_same_draws(out, tmp_path / "unbroken")


def test_changed_data_and_sites_rebuild_the_cube(tmp_path):
    study, data = write_study(tmp_path), tmp_path / "data" / "sst.nc"
    first, dates = sstnet.run(study, tmp_path / "out", until="cube").cube, data.stat()
    write_data(tmp_path, seed=1)
    os.utime(data, ns=(dates.st_atime_ns, dates.st_mtime_ns))
    assert not sstnet.run(study, tmp_path / "out", until="cube").cube.equals(first)
    (tmp_path / "sites.csv").write_text("name,lat,lon\nA,0,175\nE,5,180\n")
    cube = sstnet.run(study, tmp_path / "out", until="cube").cube
    assert cube["location"].values.tolist() == ["A", "E"]


@pytest.mark.parametrize(("name", "written"), [("cube.nc", ("cube",)), ("edges.csv", ("tables",))])
def test_a_deleted_output_is_written_again(rerun, out, no_sampling, name, written):
    before = contents(out)
    (out / name).unlink()
    assert rerun().written == written
    assert contents(out) == before


def test_truncated_and_foreign_outputs_are_set_aside_and_rebuilt(rerun, out, finished, no_sampling):
    os.truncate(out / "posterior.nc", 5000)
    xr.Dataset({"mine": ("x", [1, 2])}).to_netcdf(out / "cube.nc")
    foreign = (out / "cube.nc").read_bytes()
    rerun(until="fit")
    assert_same_draws(out, finished.parent / "out")
    assert (out / "set-aside" / "cube.nc").read_bytes() == foreign
    assert (out / "set-aside" / "posterior.nc").stat().st_size == 5000


def test_a_damaged_checkpoint_is_redone(rerun, out, finished):
    (out / "posterior.nc").unlink()
    os.truncate(min((out / "checkpoints").glob("*chain*")), 300)
    rerun(until="fit")
    assert_same_draws(out, finished.parent / "out")


@pytest.mark.parametrize("name", ["cube.nc", "posterior.nc", "summary.json", "manifest.json"])
def test_a_newer_format_is_refused_and_left_alone(rerun, out, name):
    if name.endswith(".json"):
        newer = json.loads((out / name).read_text()) | {"format_version": 99}
        (out / name).write_text(json.dumps(newer))
    else:
        with netCDF4.Dataset(out / name, "a") as dataset:
            dataset.format_version = 99
    before = contents(out)
    with pytest.raises(SstnetError, match=r"format version 99.*Upgrade"):
        rerun("cube.smooth_days=15")
    assert contents(out) == before


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["model.changepoints=[[300, 400]]", "cube.smooth_days=15"], "does not fit in the year"),
        (["sites.points=[{lat=0, lon=175}, {lat=5, lon=185}]"], "land"),
        (["sites.points=[{lat=0, lon=175}, {lat=60, lon=20}]"], "outside"),
        (["cube.years=[1990, 2014]"], "1990"),
        (["cube.years=[2000, 2001]"], "2 years"),
        (["model.variant=published", "graph.rule=fdr"], "fdr"),
    ],
)
@pytest.mark.parametrize("until", ["cube", "plot"])
def test_a_mistake_leaves_the_earlier_outputs(rerun, out, no_sampling, overrides, message, until):
    before = contents(out)
    with pytest.raises(SstnetError, match=message):
        rerun(*overrides, until=until)
    assert contents(out) == before


def test_a_map_that_cannot_be_drawn_is_refused_before_sampling(rerun, out, tmp_path, no_sampling):
    sstnet.load_cube(out / "cube.nc")["curves"].to_netcdf(tmp_path / "bare.nc")
    before, ready = contents(out), ("source.kind=cube", f"source.path={tmp_path / 'bare.nc'}")
    with pytest.raises(SstnetError, match="background"):
        rerun(*ready, "sampler.seed=2", "figures.background=mean", "figures.include=network")
    assert contents(out) == before


def test_a_constant_series_is_refused(rerun, out, finished, tmp_path, no_sampling):
    data = xr.load_dataset(finished.parent / "data" / "sst.nc")
    data["sst"][:, 0, 0] = -1.8
    data.to_netcdf(tmp_path / "ice.nc")
    before = contents(out)
    with pytest.raises(SstnetError, match="constant"):
        rerun(f"source.path={tmp_path / 'ice.nc'}")
    assert contents(out) == before


def test_a_ready_cube_is_used_as_it_is_but_never_replaced(rerun, out, tmp_path):
    ready = ("source.kind=cube", f"source.path={out / 'cube.nc'}")
    rerun(*ready, "cube.smooth_days=31", until="fit", folder=tmp_path / "other")
    assert_same_draws(out, tmp_path / "other")
    with pytest.raises(SstnetError, match="this run would replace"):
        rerun(*ready)


@pytest.mark.slow
def test_the_papers_sites_run_to_maps_on_monthly_era5(test_data, tmp_path):
    path = test_data / "samples" / "studies" / "era5_monthly_sst_5x5.nc"
    paper = sstnet.load_study("tropical-pacific")
    study = paper.changed(
        source={"path": path},
        sampler={"chains": 2, "warmup": 50, "draws": 50},
        figures={"include": ["network"], "formats": ["png"], "dpi": 100},
    )
    result = sstnet.run(study, tmp_path, workers=1)
    assert result.cube["curves"].shape == (43, 12, 16)
    with xr.open_dataset(path) as data:
        july = data["sst"].sel(time="1997-07", lat=30, lon=200).item() - 273.15
    at_site = (result.cube["lat"] == 30) & (result.cube["lon"] == -160)
    observed = result.cube["observed"].sel(year=1997).isel(day=4, location=at_site.values)
    np.testing.assert_allclose(observed, july, atol=1e-4)
    assert len(pd.read_csv(tmp_path / "edges.csv")) == 2 * 120
    assert (tmp_path / "figures" / "network.png").stat().st_size > 10_000


def as_an_earlier_reader_left_it(out):
    manifest = json.loads((out / "manifest.json").read_text())
    for record in manifest["stages"].values():
        del record["revision"]
    (out / "manifest.json").write_text(json.dumps(manifest))


def test_an_earlier_readers_cube_is_checked_once_and_kept(rerun, out, no_sampling, capsys):
    before = contents(out)
    as_an_earlier_reader_left_it(out)
    assert rerun().written == ()
    assert "checked against the data" in capsys.readouterr().err
    assert contents(out) == before
    assert rerun().written == ()
    assert "reading the data" not in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("wrong", ["curves", "lat"])
def test_a_cube_that_was_stored_wrong_is_rebuilt(rerun, tmp_path, monkeypatch, capsys, wrong):
    folder, read = tmp_path / "old", inputs.read_cube

    def misread(study):
        cube = read(study)
        return cube.assign({wrong: cube[wrong].variable.copy(data=cube[wrong].values + 1)})

    with monkeypatch.context() as patch:
        patch.setattr(inputs, "read_cube", misread)
        old = rerun(until="fit", folder=folder).cube
    as_an_earlier_reader_left_it(folder)
    result = rerun(until="fit", folder=folder)
    assert result.written == ("cube", "posterior", "tables")
    assert "Cube: rebuilding" in capsys.readouterr().err
    np.testing.assert_allclose(result.cube[wrong], old[wrong] - 1, atol=1e-9)
    assert rerun(until="fit", folder=folder).written == ()


def test_an_earlier_cube_of_a_download_opens_without_the_server(tmp_path, monkeypatch):
    keys = ["source.kind=oisst", "cube.years=[2000, 2001]"]
    study, folder = sstnet.load_study("north-pacific", keys), tmp_path / "out"
    monkeypatch.setattr(inputs, "open_series", lambda _: sstnet.open_sample())
    sstnet.run(study, folder, until="cube", workers=1)
    as_an_earlier_reader_left_it(folder)

    def unreachable(_):
        raise SstnetError("The server did not answer.")

    monkeypatch.setattr(inputs, "open_series", unreachable)
    with pytest.warns(sstnet.SstnetWarning, match=r"used unchecked\. The server did not answer"):
        assert sstnet.run(study, folder, until="cube", workers=1).written == ()
