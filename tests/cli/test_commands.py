import subprocess
import sys

import pandas as pd
import pytest

import sstnet
from sstnet import cli
from sstnet.pipeline import inputs
from tests.running import command, contents, write_study


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A current folder that holds small.toml, and no credentials."""
    write_study(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "absent"))
    monkeypatch.setenv("SSTNET_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("CDSAPI_KEY", raising=False)
    return tmp_path


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "sstnet", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "xarray", "pydantic", "matplotlib", "numba", "dask"}
    assert "reproduce" in done.stdout


def test_version():
    assert command("--version")[:2] == (0, f"sstnet {sstnet.__version__}\n")


@pytest.mark.slow
def test_each_command_stops_at_its_stage(here):
    out = here / "results" / "small"
    assert command("fetch", "small.toml").status == 0
    assert not out.exists()
    assert "15 years × 73 time steps × 4 sites" in command("cube", "small.toml").out
    assert contents(out).keys() == {"cube.nc", "manifest.json"}
    assert "Cube: up to date" in command("fit", "small.toml", "--workers", 1).err
    assert "edges.csv" in contents(out)
    assert "report.html" not in contents(out)
    assert "Fit: up to date" in command("plot", "small.toml", "--workers", 1).err
    assert "report.html" in contents(out)

    status, closing, progress = command("run", "small.toml", "--workers", 1)
    fit = sstnet.load_fit(out / "posterior.nc")
    assert (status, progress.count("up to date")) == (0, 3)
    assert f"(day {fit.changepoints[0]['day']})" in closing
    assert f"edges between {fit.segments[1]['edges']} of 6 pairs" in closing
    assert fit.diagnostics["message"] in " ".join(closing.split())
    assert closing.splitlines()[-1].startswith("Outputs in results/small: report.html")

    assert "Sites: A, B, C, D" in command("inspect", out / "cube.nc").out
    assert f"(day {fit.changepoints[0]['day']})" in command("inspect", out / "posterior.nc").out
    assert "sstnet summary, format version 1" in command("inspect", out / "summary.json").out
    assert "posterior: posterior.nc" in command("inspect", out).out


@pytest.mark.slow
def test_chains_that_disagree_are_reported_plainly(here):
    settings = ["model.variant=published", "sampler.warmup=50", "sampler.draws=100"]
    settings += ["sampler.chains=2"]
    sets = [part for setting in settings for part in ("--set", setting)]
    status, closing, _ = command("fit", "north-pacific", "--workers", 1, *sets)
    assert status == 0
    assert "Verdict (BAD)" in closing
    assert "disagree" in closing


def test_the_bootstrap_option(here):
    sets = ("--set", "bootstrap.warmup=5", "--set", "bootstrap.draws=5")
    outcome = command("fit", "small", "--workers", 1, "--bootstrap", 3, "--out", "there", *sets)
    assert "bootstrap interval" in outcome.out
    assert sstnet.load_fit("there/posterior.nc").bootstrap.sizes["replicate"] == 3


def test_select_writes_a_table_and_a_figure(here):
    keys = ["basis_sizes=[2,3]", "changepoints=[0,1]", "folds=2", "warmup=5", "draws=10"]
    sets = [part for key in keys for part in ("--set", f"select.{key}")]
    assert command("select", "small", "--workers", 1, *sets).status == 0
    table = pd.read_csv("results/small/selection.csv")
    assert (len(table), table["best"].sum()) == (4, 1)
    assert "figures/selection.png" in contents(here / "results" / "small")


def test_inspect_reads_data_and_ready_cubes(here):
    assert "degC" in command("inspect", "data/sst.nc").out
    cube = sstnet.run("small", until="cube").cube
    cube["curves"].drop_attrs().to_netcdf("theirs.nc")
    assert 'kind = "cube"' in command("inspect", "theirs.nc").out


def test_check_estimates_and_writes_nothing(here):
    before = contents(here)
    status, lines, _ = command("check", "small")
    assert status == 0
    assert all(word in lines for word in ("15 years × 73 time steps × 4 sites", "Time:", "Memory:"))
    assert contents(here) == before


def test_check_spots_land_and_missing_credentials_before_a_download(here):
    points = 'sites.points=[{name="Paris", lat=48.9, lon=2.3}, {lat=0, lon=180}]'
    status, lines, error = command("check", "tropical-pacific", "--set", points)
    assert status == 2
    assert "on land: Paris." in lines
    assert "token" in error


def test_init_writes_a_study_that_passes_check(here):
    assert command("init", "mine", "--from", "small.toml").status == 0
    assert "Study: mine" in command("check", "mine.toml").out


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["model.changepoints=[[200, 100]]"], "before it begins"),
        (["model.basis_size=200"], "the limit is"),
        (["sites.box={south=-9, north=9, west=180, east=220}", "sites.step=1.5"], "the limit is"),
    ],
)
@pytest.mark.parametrize("name", ["fetch", "run", "select", "check"])
def test_the_impossible_is_refused_before_a_download(here, monkeypatch, name, settings, message):
    monkeypatch.setattr(inputs, "open_series", lambda _: pytest.fail("It began to download."))
    sets = [part for setting in settings for part in ("--set", setting)]
    status, _, error = command(name, "tropical-pacific", *sets)
    assert status == 2
    assert message in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run nowhere.toml", "no study file"),
        ("run data/sst.nc", "not a study file"),
        ("run small --set model.basis_sise=3", "Did you mean basis_size"),
        ("run small --workers 0", "at least 1"),
        ("run small --bootstrap -1", "bootstrap.replicates"),
        ("run small --out small.toml", "small.toml"),
        ("cube small --set sites.file=absent.csv", "absent.csv"),
        ("cube small --set source.path=absent/*.nc", "no data files"),
        ("inspect absent.nc", "absent.nc"),
        ("inspect data --set model.alpha=1", "only the settings for reading"),
        ("init small", "exists already"),
        ("reproduce everything", "simulation"),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(here, arguments, message):
    status, output, error = command(*arguments.split())
    assert (status, output, error.count("Error: ")) == (2, "", 1)
    assert message in error


def test_a_bug_is_not_passed_off_as_the_users_mistake(monkeypatch):
    monkeypatch.setattr(cli, "app", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        command("run")
