"""Sites from several sources, in one cube."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sstnet
from sstnet import SstnetError, build_cube
from tests.cube.fields import RAW, field, flat, points, without_leap_days
from tests.fitting.cubes import QUICK
from tests.running import command

DAILY = field(years=(2001, 2010))
SITES = {"points": points((0, 170), (10, 200))}
MONTHS = pd.date_range("2003-01", "2014-12", freq="MS")
STUDY = """
[source]
path = "sst.nc"
[sites]
regions = [
    { name = "W", lat = [-10, 10], lon = [170, 180] },
    { name = "E", lat = [0, 0], lon = [190, 200] },
]
[[join]]
source = { path = "indices.nc", variable = "WWV" }
[[join]]
source = { path = "rain.csv" }
[model]
variant = "seasonal"
[sampler]
chains = 2
draws = 20
[compare]
years = ["2003-2008", "2009-2013"]
[figures]
formats = "png"
dpi = 72
"""


def indices(**units):
    rng = np.random.default_rng(1)
    variables = {x: ("time", rng.normal(size=len(MONTHS)), {"units": u}) for x, u in units.items()}
    return xr.Dataset(variables, {"time": MONTHS})


def notes(cube):
    return " ".join(json.loads(cube["curves"].attrs["notes"]))


def test_sources_meet_on_their_shared_years_at_the_coarsest_step():
    wwv = indices(WWV="m")
    cube = build_cube(DAILY, join=[wwv], **SITES, **RAW)
    assert cube["year"].values.tolist() == list(range(2003, 2011))
    monthly = without_leap_days(DAILY.sst).sel(lat=0, lon=170).resample(time="MS").mean()
    assert_allclose(flat(cube)[:, 0], monthly.sel(time=slice("2003", None)))
    assert_allclose(flat(cube)[:, 2], wwv["WWV"][:96])
    assert cube["location"].values[2] == "WWV" and np.isnan(cube["lat"][2])
    assert cube["site_units"].values.tolist() == ["degC", "degC", "m"]
    assert "all sources share, 2003 to 2010" in notes(cube) and "was averaged" in notes(cube)


def test_a_coarse_step_needs_half_of_its_values():
    gappy = DAILY.copy(deep=True)
    gappy.sst.loc["2004-03-01":"2004-03-20"] = gappy.sst.loc["2004-05-01":"2004-05-10"] = np.nan
    values = flat(build_cube(gappy, join=[indices(WWV="m")], **SITES, **RAW))[:, 0]
    assert np.flatnonzero(np.isnan(values)).tolist() == [14]


def test_pentads_take_the_five_days_around_them():
    daily = without_leap_days(DAILY.sst)
    pentads = daily.coarsen(time=5).mean().assign_coords(time=daily.time[2::5])
    cube = build_cube(
        DAILY, join=[(pentads.rename("skt").assign_attrs(units="degC"), SITES)], **SITES, **RAW
    )
    assert_allclose(flat(cube)[:, :2], flat(cube)[:, 2:])
    assert cube["location"].values.tolist()[2:] == ["0N 170E skt", "10N 160W skt"]


def test_each_variable_of_a_file_of_indices_is_a_site(tmp_path):
    data = indices(Nino34="K", WWV="m", IOD="degC")
    data["Nino34"] += 300
    data.to_netcdf(tmp_path / "a.nc")
    for given in (data, sstnet.open_files(tmp_path / "a.nc")):
        cube = build_cube(given, points=["WWV", "Nino34"], **RAW)
        assert_allclose(flat(cube).T, [data["WWV"], data["Nino34"] - 273.15])
        assert cube["site_units"].values.tolist() == ["m", "degC"]


@pytest.mark.parametrize("units", ["mm", ""])
def test_the_rule_for_ice_spares_a_joined_rainfall_series(units):
    rain = indices(rain=units).clip(0)
    cube = build_cube(field(years=(2003, 2014), freq="MS"), join=[rain], **SITES)
    fit = sstnet.fit(cube, variant="seasonal", **QUICK)
    assert "sea ice" not in " ".join(fit.warnings) and fit.fitted().notnull().all()


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (
            field(years=(1990, 1995), freq="MS"),
            {},
            "no whole year in common: sst in .* 1990 to 1994; WWV",
        ),
        (DAILY, {"years": (2001, 2009)}, r"WWV in .*does not cover cube\.years = "),
    ],
)
def test_years_that_are_not_shared_are_refused_unread(data, keys, message, monkeypatch):
    monkeypatch.delattr("sstnet.cube.site_series.extract")
    with pytest.raises(SstnetError, match=message):
        build_cube(data, join=[indices(WWV="m")], **SITES, **keys)


@pytest.fixture
def study(tmp_path):
    field(years=(2003, 2014), freq="MS").to_netcdf(tmp_path / "sst.nc")
    indices(Nino34="degC", WWV="m").to_netcdf(tmp_path / "indices.nc")
    rain = indices(a="", b="")["b"].to_series()[::-1].to_numpy().clip(0)
    pd.DataFrame({"date": MONTHS, "Darwin (mm)": rain}).to_csv(tmp_path / "rain.csv", index=False)
    (tmp_path / "s.toml").write_text(STUDY)
    return tmp_path / "s.toml"


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["seasonal", "local", "published"])
def test_a_study_of_regions_and_joins_runs_with_every_variant(study, variant, tmp_path):
    keys = [f"model.variant={variant}", "sampler.warmup=10", "figures.include=network"]
    result = sstnet.run(sstnet.load_study(study, keys), tmp_path / "out", workers=1)
    assert result.fit.curves["location"].values.tolist() == ["W", "E", "WWV", "Darwin"]
    assert result.fit.curves["may_freeze"].values.tolist() == [True, True, False, False]
    assert (tmp_path / "out/figures/network.png").is_file()


@pytest.mark.slow
def test_it_is_checked_copied_compared_and_rebuilt_when_a_joined_file_changes(
    study, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert "× 4 sites" in command("check", study).out
    assert command("init", "copy", "--from", study).status == 0
    assert sstnet.load_study("copy.toml").join == sstnet.load_study(study).join
    assert command("compare", study, "--out", "out", "--workers", 1).status == 0
    assert sstnet.run(study, "out", until="cube").written == ()
    indices(Nino34="degC", x="", WWV="m").to_netcdf(tmp_path / "indices.nc")
    assert sstnet.run(study, "out", until="cube").written == ("cube",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[join]\nsource = { path = "a.nc" }', r"Head each one \[\[join\]\]"),
        ('[[join]]\npath = "a.nc"', r"number 1: Unknown setting join\.path"),
        ('[[join]]\nsource = "a.nc"', "it is a section"),
        ('[[join]]\nsource = { pth = "a.nc" }', "Did you mean path"),
    ],
)
def test_a_join_that_is_written_wrong_is_explained(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(f'[source]\nkind = "sample"\n{text}')
    with pytest.raises(SstnetError, match=message):
        sstnet.load_study(tmp_path / "s.toml")


@pytest.mark.parametrize("start", ["01-01", "03-01", "03-15"])
def test_days_of_a_360_day_calendar_go_to_their_own_month(start):
    model = field(years=(2003, 2006), calendar="360_day", use_cftime=True)
    cube = build_cube(model, join=[indices(WWV="m")], **SITES, **RAW | {"start": start})
    monthly = model.sst.sel(lat=0, lon=170).resample(time="MS").mean().values
    first = {"01-01": 0, "03-01": 2, "03-15": 3}[start]
    assert_allclose(flat(cube)[:36, 0], monthly[first : first + 36])


def test_only_the_index_whose_name_is_taken_is_renamed():
    site = {"name": "IOB", "lat": 0, "lon": 170}
    cube = build_cube(DAILY, join=indices(IOB="K", WWV="m"), points=[site])
    assert cube["location"].values.tolist() == ["IOB", "IOB joined", "WWV"]


PACIFIC = field(range(-10, 11, 5), range(160, 271, 5), years=(2001, 2012), freq="MS")


def test_the_main_data_joined_again_is_checked_for_shared_and_removed_cells():
    again = (PACIFIC, {"regions": ["nino3"]})
    assert "nino34 with nino3" in notes(build_cube(PACIFIC, regions="nino34", join=again))
    with pytest.raises(SstnetError, match="part of it: nino3"):
        build_cube(PACIFIC, points=points((10, 160)), remove="nino34", join=[again])
    other = (PACIFIC + 1, {"regions": ["nino3"]})
    assert "share cells" not in notes(build_cube(PACIFIC, regions="nino34", join=[other]))


def test_a_removed_region_takes_no_cells_from_regions_found_on_another_grid():
    other = field(range(30, 51, 5), range(0, 96, 5), years=(2001, 2012), freq="MS")
    keys = {"points": points((10, 160)), "join": [(other, {"regions": 2})]}
    areas = [build_cube(PACIFIC, remove=x, **keys)["area_km2"] for x in (None, "nino34")]
    assert_allclose(*areas)


def test_a_site_that_cannot_be_placed_names_its_source():
    with pytest.raises(SstnetError, match=r"WWV in .*without positions"):
        build_cube(DAILY, join=[(indices(WWV="m"), {"regions": ["iob"]})], **SITES)


def test_a_gap_limit_below_one_step_is_named():
    assert "max_gap_days has no effect" in notes(build_cube(PACIFIC, **SITES, max_gap_days=10))
    assert "no effect" not in notes(build_cube(PACIFIC, **SITES, max_gap_days=31))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ('join=[{ source = "a.csv" }]', "between braces"),
        ("join.source.path=a.csv", "Give the whole list"),
        ("sites.regions=[nino34,iob]", r'as \["nino34", "iob"\]'),
        ("sites.regions=[{ box = [1, 2, 3, 4] }]", "Name its edges"),
        ('sites.regions=[{ file = "a.shp", colour = "red" }]', "the key colour"),
        ('cube.remove={ file = "a.csv", name = "A" }', r"Unknown setting cube\.remove\.name"),
    ],
)
def test_a_setting_that_is_written_wrong_is_explained(setting, message):
    with pytest.raises(SstnetError, match=message):
        sstnet.load_study("north-pacific", [setting])
