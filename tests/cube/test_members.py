"""Pooling an ensemble's members, and leaving out years."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sstnet
from sstnet.errors import SstnetError
from sstnet.experiments.fields import simulate_field
from sstnet.fitting.curves import plain_curves
from tests.model.lagged.worlds import LAGGED, dated, links_of
from tests.running import command

RUNS = {f"r{seed}": dated(12, seed=seed) + 5 * seed for seed in range(6)}


def cube_of(data, **keys):
    return sstnet.build_cube(data, start="01-01", smooth_days=0, **keys)


def notes(cube):
    return " ".join(json.loads(cube["curves"].attrs["notes"]))


def as_dataset():
    parts = [run.rename_axis("time").to_xarray() for run in RUNS.values()]
    return xr.concat(parts, pd.Index(RUNS, name="member"))


@pytest.fixture(scope="module")
def pooled():
    return cube_of(RUNS)


def test_members_are_stacked_and_lose_their_own_means(pooled):
    assert pooled["member"].values.tolist() == [name for name in RUNS for _ in range(12)]
    assert pooled["year"].values.tolist() == [*range(1950, 1962)] * 6
    assert_allclose(pooled["curves"].groupby("member").mean(["year", "day"]), 0, atol=1e-4)
    moved = cube_of({name: run - 3 * int(name[1]) for name, run in RUNS.items()})
    assert_allclose(moved["curves"], pooled["curves"], atol=1e-4)
    assert not notes(pooled)


@pytest.mark.parametrize("form", ["dimension", "column", "netcdf", "csv", "files"])
def test_every_layout_gives_the_same_cube(pooled, form, tmp_path):
    table = pd.concat(RUNS, names=["member", "time"]).reset_index("member")
    if form == "dimension":
        cube = cube_of(as_dataset(), members="member")
    elif form == "column":
        cube = cube_of(table, members="member")
    elif form == "netcdf":
        as_dataset().to_netcdf(tmp_path / "runs.nc")
        cube = cube_of(sstnet.open_files(tmp_path / "runs.nc", members="member"))
    elif form == "csv":
        table.to_csv(tmp_path / "runs.csv")
        cube = cube_of(sstnet.open_files(tmp_path / "runs.csv", members="member"))
    else:
        for name, run in RUNS.items():
            run.to_csv(tmp_path / f"{name}.csv", index_label="time")
        cube = cube_of(sstnet.open_files(tmp_path / "*.csv", members="files"))
    assert cube["member"].values.tolist() == pooled["member"].values.tolist()
    assert_allclose(cube["curves"].sel(location=[*"abcd"]), pooled["curves"], atol=1e-4)


def test_a_dimension_of_members_without_the_key_gets_both_pieces_of_advice():
    with pytest.raises(SstnetError, match=r"(?s)(?=.*members = )(?=.*select = )"):
        cube_of(as_dataset())
    with pytest.raises(SstnetError, match=r"names 'run'.*member"):
        cube_of(as_dataset(), members="run")


def test_members_may_differ_in_length_and_calendar():
    longer = dated(20, seed=9).rename_axis("time").to_xarray()
    longer["time"] = xr.date_range("1950", periods=240, freq="MS", calendar="360_day")
    cube = cube_of({"one": RUNS["r0"], "other": longer})
    assert cube["curves"].shape == (32, 12, 4) and cube["curves"].notnull().all()


def test_no_year_follows_one_of_another_member(pooled):
    curves = plain_curves(pooled["curves"])
    assert curves.follows.reshape(6, 12).tolist() == [[False] + [True] * 11] * 6


def test_the_forced_signal_is_the_members_mean():
    signal = 30 * np.sin(np.arange(144) / 9)[:, None]
    forced = cube_of({name: run + signal for name, run in RUNS.items()}, remove_forced=True)
    assert_allclose(forced["curves"], cube_of(RUNS, remove_forced=True)["curves"], atol=1e-3)
    assert forced["curves"].sel(location="d").std() == pytest.approx(1 / 0.75**0.5, rel=0.1)
    with pytest.raises(SstnetError, match="needs 5 members"):
        cube_of(dict(list(RUNS.items())[:4]), remove_forced=True)


def test_a_copy_is_refused_and_another_climate_is_named():
    with pytest.raises(SstnetError, match="r0 and again hold the same values"):
        cube_of(RUNS | {"again": RUNS["r0"]})
    wild = dated(12, seed=9).eval("d = 3 * d")
    assert "d varies" in notes(cube := cube_of(RUNS | {"wild": wild})) and "in wild" in notes(cube)


def test_each_member_is_joined_to_its_own_series(pooled):
    main, index = ({name: run[[*x]] for name, run in RUNS.items()} for x in ("abc", "d"))
    cube = cube_of(main, join=[dict(reversed(index.items()))])
    assert_allclose(cube["curves"], pooled["curves"], atol=1e-4)


def test_a_pooled_cube_is_stored_whole(pooled, tmp_path):
    sstnet.save_cube(pooled, tmp_path / "cube.nc")
    xr.testing.assert_equal(sstnet.load_cube(tmp_path / "cube.nc")["curves"], pooled["curves"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sstnet.errors.SstnetWarning")
@pytest.mark.parametrize("variant", ["seasonal", "local", "published"])
def test_every_variant_takes_members_as_replicates(pooled, variant):
    brief = {"chains": 1, "warmup": 5, "draws": 10, "workers": 1, "progress": False}
    static = {"seasons": 1} if variant == "seasonal" else {"changepoints": []}
    fit = sstnet.fit(pooled, variant=variant, **brief | static)
    assert fit.summary()["data"]["years"] == 72


@pytest.mark.slow
def test_short_members_give_the_links_of_a_long_record(pooled):
    assert links_of(sstnet.fit(pooled, **LAGGED)).keys() == {"ab", "bc"}


@pytest.mark.slow
def test_a_run_pools_a_grids_members_into_found_regions_and_a_map(tmp_path):
    fields = [simulate_field(seed, years=12).field[:, 6:14, 2:22] + seed for seed in range(3)]
    xr.concat(fields, "member").rename("slp").to_netcdf(tmp_path / "runs.nc")
    (tmp_path / "study.toml").write_text(
        'source = { path = "runs.nc", variable = "slp", members = "member" }\n'
        'sites.regions = 3\ncube.start = "01-01"\nmodel.variant = "lagged"\n'
        "sampler = { chains = 1, draws = 20 }\n"
        'figures = { include = ["event-map"], formats = ["png"], dpi = 72 }\n'
    )
    outcome = command("run", tmp_path / "study.toml", "--workers", 1, "--out", tmp_path / "out")
    assert outcome.status == 0, outcome.err
    assert sstnet.load_cube(tmp_path / "out/cube.nc")["curves"].shape == (36, 12, 3)
    assert xr.load_dataset(tmp_path / "out/event-map.nc")["significant"].any()


def test_skipped_years_leave_no_trace():
    table, skipped = dated(20), [1955, "1960-1961"]
    cube = cube_of(table, skip_years=skipped)
    assert {*range(1950, 1970)} - {*cube["year"].values} == {1955, 1960, 1961}
    table.loc["1960"] += 4
    assert_allclose(cube_of(table, skip_years=skipped)["curves"], cube["curves"])
