"""Following a message's advice to the letter ends the error, and loses no data."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sstnet
from sstnet.model.variants import variant_of
from sstnet.pipeline.preflight import expected_days, expected_model
from sstnet.pipeline.stages import study_cube
from tests.cube.fields import field, flat, stations
from tests.running import command

DATA = field(lat=(0,), lon=(170, 180), years=(2001, 2008), freq="MS")
BOX = "sites.box={south=0, north=0, west=170, east=180}"
GRID = (BOX, "sites.step=10")


@pytest.fixture
def study(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "study.toml").write_text('[source]\npath = "data"\n[cube]\nstart = "01-01"\n')
    return tmp_path / "study.toml"


def advice(message):
    """The first setting that a message offers, which must be TOML."""
    if marker := re.search(r"add (\S+) to source\.missing", message):
        return f"source.missing = [{marker[1]}]"
    setting = re.search(r'\w+\.\w+ = ("[^"]*"|\{.*?\}|\[.*?\]|\d+(\.\d+)?)', message)[0]
    assert tomllib.loads(setting)
    return setting


def follow(study, *settings):
    """Obey each error until the study is ready. Returns the errors and the cube's values."""
    errors, settings = [], list(settings)
    while (ran := command("check", study, *(f"--set={each}" for each in settings))).status:
        errors.append(" ".join(ran.err.split()))
        settings.append(advice(errors[-1]))
        assert len(errors) < 3, errors
    assert errors
    return errors, flat(study_cube(sstnet.load_study(study, settings), study.parent / "out"))


def in_units(data, offset, units):
    return data.assign(sst=(data.sst + offset).assign_attrs(units=units))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "blamed"),
    [
        ((0, "degC"), (273.15, "degC"), "b.nc holds"),
        ((0, "K"), (273.15, "K"), "a.nc holds"),
        ((273.15, "degC"), (273.15, "degC"), "a.nc holds"),
        ((0, ""), (0, "degC"), "b.nc have different units"),
    ],
)
def test_wrong_units(study, first, second, blamed):
    in_units(DATA.isel(time=slice(48)), *first).to_netcdf(study.parent / "data/a.nc")
    in_units(DATA.isel(time=slice(48, None)), *second).to_netcdf(study.parent / "data/b.nc")
    errors, values = follow(study, *GRID)
    assert blamed in errors[0]
    assert_allclose(values, DATA.sst[:, 0])


def test_a_fill_value(study):
    data = DATA.copy(deep=True)
    data.sst[7, 0, 1] = -999
    data.to_netcdf(study.parent / "data/a.nc")
    errors, values = follow(study, *GRID)
    assert "a.nc holds" in errors[0]
    assert_allclose(values, data.sst.where(data.sst > 0)[:, 0])


@pytest.mark.parametrize("settings", [[BOX], [BOX, "sites.step=2"]])
def test_a_boxs_step(study, settings):
    data = field(lat=(0, 5), lon=(170, 175, 180), years=(2001, 2008), freq="MS")
    data.to_netcdf(study.parent / "data/a.nc")
    assert_allclose(follow(study, *settings)[1], data.sst[:, 0])


def test_further_dimensions(study):
    members = {"member id": ["r1i1", "r2i1"], "depth": np.float32([0.494025, 1.54])}
    DATA.expand_dims(members).to_netcdf(study.parent / "data/a.nc")
    assert_allclose(follow(study, *GRID)[1], DATA.sst[:, 0])


def test_a_file_for_each_station(study):
    for name, values in zip("ab", DATA.sst.values[:, 0].T, strict=True):
        table = pd.DataFrame({"date": DATA.time, "probe": values, "salinity": 35})
        table.to_csv(study.parent / f"data/{name}.csv", index=False)
    assert_allclose(follow(study)[1], DATA.sst[:, 0])


def test_too_few_years(study):
    DATA.to_netcdf(study.parent / "data/a.nc")
    assert "basis_size = 2" in follow(study, *GRID, "cube.years=[2001, 2004]")[0][0]
    three = command("check", study, *(f"--set={key}" for key in (*GRID, "cube.years=[2001, 2003]")))
    assert three.err.rstrip().endswith("Add years.")


def test_a_short_record_that_nobody_named_is_dropped_for_the_fit(study):
    values = np.random.default_rng(0).uniform(5, 30, (96, 3))
    values[36:, 1] = np.nan
    stations(values, DATA.time.values, "ABC").to_netcdf(study.parent / "data/a.nc")
    quick = ["sampler.chains=1", "sampler.warmup=5", "sampler.draws=5", "sampler.engine=numpy"]
    boxed = sstnet.load_study(study, ["sites.box={south=-1, north=1, west=-5, east=25}", *quick])
    result = sstnet.run(boxed, study.parent / "out", until="fit", workers=1)
    assert result.fit.edges()[["source", "target"]].values[0].tolist() == ["A", "C"]
    assert "years that this model needs: B." in str(result.fit.summary())
    assert xr.load_dataset(study.parent / "out/cube.nc").sizes["location"] == 3
    assert "'B' has data in 3 years" in command("check", study, "--set=sites.points=['A','B']").err


def test_the_defaults_take_500_sites(study):
    default = sstnet.load_study(study)
    model, shape = expected_model(default, expected_days(default)), (40, 365, 500)
    variant_of(model).cost(shape, model, default.sampler, gaps=False)
    with pytest.raises(sstnet.SstnetError, match="at most 400 locations"):
        variant_of(model).cost(shape, model.changed(include_level=True), default.sampler, False)
