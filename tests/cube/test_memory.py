"""Data, indices and geometry in memory give the cubes that their files give."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import sstnet
from sstnet import SstnetError, build_cube

DATES = pd.date_range("2000-01-01", "2019-12-01", freq="MS")
RNG = np.random.default_rng(3)
TABLE = pd.DataFrame(20 + RNG.normal(size=(len(DATES), 3)), DATES, ["a", "b", "c"]).round(3)
INDEX = pd.Series(RNG.normal(size=len(DATES)), DATES, name="nino3.4").round(3)
AXES = {"time": DATES, "lat": np.arange(-10.0, 11, 5), "lon": np.arange(160.0, 201, 5)}
FIELD = xr.DataArray(300 + RNG.normal(size=(240, 5, 9)), AXES, name="sst", attrs={"units": "K"})
RAW = {"start": "01-01", "scale": "none"}
LONG = TABLE.rename_axis("date").reset_index().melt("date", var_name="site", value_name="sst")
NOLEAP = xr.date_range("2000-01-01", periods=240, freq="MS", calendar="noleap", use_cftime=True)
LAYOUTS = {
    "dates": TABLE,
    "month ends": TABLE.set_axis(DATES + pd.offsets.MonthEnd()),
    "periods": TABLE.to_period("M"),
    "a zone": TABLE.tz_localize("Asia/Tokyo"),
    "a zone in a column": TABLE.tz_localize("Asia/Tokyo").reset_index(names="date"),
    "a zone in xarray": TABLE.tz_localize("Europe/Berlin").rename_axis("time").to_xarray(),
    "a model's calendar": TABLE.set_axis(NOLEAP),
    "dates as text": TABLE.set_axis(DATES.strftime("%Y-%m-%d")),
    "dates as objects": TABLE.set_axis(DATES.date),
    "a column of dates": TABLE.reset_index(names="date"),
    "an unnamed column of dates": TABLE.reset_index(),
    "columns of years and months": TABLE.assign(year=DATES.year, month=DATES.month),
    "an index of years and months": TABLE.set_index(
        [DATES.year.rename("year"), DATES.month.rename("month")]
    ),
    "nullable": TABLE.convert_dtypes(),
    "reversed": TABLE[::-1],
    "long": LONG,
    "long and indexed": LONG.set_index(["date", "site"]),
    "a long Series": LONG.set_index(["date", "site"])["sst"],
    "a Dataset": TABLE.rename_axis("time").to_xarray(),
    "a DataArray": xr.DataArray(TABLE.rename_axis(index="time", columns="site")),
    "transposed": xr.DataArray(TABLE.rename_axis(index="date", columns="location")).T,
    "unnamed dimensions": xr.DataArray(TABLE),
}


def values(cube):
    return cube["observed"].values.reshape(-1, cube.sizes["location"])


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_cube(layout):
    cube = build_cube(LAYOUTS[layout], **RAW)
    assert cube["location"].values.tolist() == ["a", "b", "c"]
    assert cube["year"].values[[0, -1]].tolist() == [2000, 2019]
    assert_allclose(values(cube), TABLE)


def test_numbered_columns_are_sites_and_levels_give_positions():
    numbered = pd.DataFrame(np.tile(TABLE, 4), DATES, range(1, 13))
    assert_allclose(values(build_cube(numbered, **RAW)), numbered)
    stacked = FIELD[:, :1, :2].stack(cell=["lat", "lon"]).to_pandas()
    assert build_cube(stacked, **RAW)["lon"].values.tolist() == [160, 165]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TABLE.to_numpy(), "pandas.DataFrame"),
        ("sst.nc", r"Open files with open_files\(path\)"),
        (TABLE.reset_index(drop=True), "date"),
        (TABLE[:0], "empty"),
        (FIELD.sel(lat=slice(10, -10)), "empty along lat"),
        (TABLE.set_axis(["a", "a", "c"], axis=1), "Two columns are named 'a'"),
        (TABLE.set_axis(DATES.where(DATES[5] != DATES)), "time"),
        (TABLE.mask(TABLE > 22.5, 999), "add 999 to source.missing"),
    ],
)
def test_what_is_no_series_is_refused(data, message):
    with pytest.raises(SstnetError, match=message):
        build_cube(data)


@pytest.mark.parametrize("data", [FIELD, FIELD.to_dataset(), TABLE, INDEX, TABLE.to_numpy(), None])
def test_open_files_sends_data_on_to_fit(data):
    with pytest.raises(SstnetError, match=r"takes paths.*sstnet\.fit"):
        sstnet.open_files(data)


def test_units_and_variable_are_keywords():
    kelvin = build_cube(FIELD, regions=["nino4"])
    celsius = (FIELD - 273.15).assign_attrs(units="K")
    with pytest.raises(SstnetError, match=r'Set source\.units = "degC"'):
        build_cube(celsius, regions=["nino4"])
    both = xr.Dataset({"t": celsius, "wind": FIELD})
    cube = build_cube(both, regions=["nino4"], variable="t", units="degC")
    assert_allclose(values(cube), values(kelvin))


def test_units_are_those_of_the_values_as_given_also_after_open_files(tmp_path):
    FIELD.to_netcdf(tmp_path / "sst.nc")
    series = sstnet.open_files(tmp_path / "sst.nc")
    fahrenheit = build_cube(series * 1.8 + 32, regions=["nino4"], units="degF")
    assert_allclose(values(fahrenheit), values(build_cube(series, regions=["nino4"])))
    (FIELD - 273.15).assign_attrs(units="K").to_netcdf(tmp_path / "wrong.nc")
    with pytest.raises(SstnetError, match=r'(?s)Set source\.units = "degC".*open_files'):
        build_cube(sstnet.open_files(tmp_path / "wrong.nc"), regions=["nino4"])


@pytest.mark.parametrize(
    "index",
    [INDEX, INDEX.to_frame(), INDEX.rename_axis("time").to_xarray(), INDEX.set_axis(NOLEAP)],
    ids=["Series", "DataFrame", "DataArray", "noleap"],
)
def test_an_index_is_removed_or_joined_as_its_file_is(index, tmp_path):
    INDEX.rename_axis("date").to_csv(tmp_path / "index.csv")
    removed = build_cube(TABLE, remove=index, **RAW)
    assert_allclose(
        values(removed), values(build_cube(TABLE, remove=tmp_path / "index.csv", **RAW))
    )
    assert json.loads(removed["curves"].attrs["removed"])[0]["name"] == "nino3.4"
    joined = build_cube(TABLE, join=index, **RAW)
    assert joined["location"].values.tolist() == ["a", "b", "c", "nino3.4"]
    assert_allclose(values(joined)[:, 3], INDEX)


def test_a_joined_field_has_its_own_keys():
    other = xr.Dataset({"t": FIELD.drop_attrs(), "wind": FIELD})
    cube = build_cube(TABLE, join=(other, {"regions": "nino4", "variable": "t", "units": "K"}))
    assert_allclose(values(cube)[:, 3:], values(build_cube(FIELD, regions="nino4")))


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (FIELD, "Average it first"),
        (INDEX[:100], "'nino3.4' in the data given in Python runs from 2000"),
        (INDEX.mask(DATES[30] == DATES, 999), "given in Python has 999"),
    ],
)
def test_a_bad_index_is_refused(index, message):
    with pytest.raises(SstnetError, match=message):
        build_cube(TABLE, remove=index)


def test_a_study_refuses_an_index_in_memory():
    with pytest.raises(SstnetError, match="to_csv"):
        sstnet.Study(source={"kind": "sample"}, cube={"remove": INDEX})


WEST, EAST = shapely.box(158, -7, 172, 7), shapely.box(178, -7, 192, 7)
BOXES = [
    {"name": "west", "south": -7, "north": 7, "west": 158, "east": 172},
    {"name": "east", "south": -7, "north": 7, "west": 178, "east": -168},
]
SEAS = geopandas.GeoDataFrame({"code": ["W", "E"], "name": ["west", "east"]}, geometry=[WEST, EAST])
GEOMETRIES = {
    "by name": {"west": WEST, "east": EAST},
    "mixed": [{"name": "west", "geometry": WEST}, BOXES[1]],
    "mixed by name": {"west": WEST, "east": {"lat": [-7, 7], "lon": [178, 192]}},
    "GeoDataFrame": SEAS,
    "indexed": SEAS.set_index("name"),
    "GeoSeries": SEAS.set_index("name").geometry,
    "projected": SEAS.set_crs(4326).to_crs(3832),
}


@pytest.mark.parametrize("form", GEOMETRIES)
def test_geometry_gives_the_regions_of_its_boxes(form):
    cube = build_cube(FIELD, regions=GEOMETRIES[form])
    assert cube["location"].values.tolist() == ["west", "east"]
    assert_allclose(values(cube), values(build_cube(FIELD, regions=BOXES)))


def test_unnamed_geometry_is_numbered_and_can_be_removed_or_stored(tmp_path):
    cube = build_cube(FIELD, regions=[WEST, EAST])
    assert cube["location"].values.tolist() == ["region 1", "region 2"]
    assert_allclose(values(build_cube(FIELD, regions=SEAS.geometry.values)), values(cube))
    sstnet.save_cube(cube, tmp_path / "cube.nc")
    assert_allclose(values(sstnet.load_cube(tmp_path / "cube.nc")), values(cube))
    removed = build_cube(FIELD, regions=WEST, remove=EAST)
    assert_allclose(values(removed), values(build_cube(FIELD, regions=WEST, remove=BOXES[1])))
    with pytest.raises(SstnetError, match="a Point, not a polygon"):
        build_cube(FIELD, regions=WEST.centroid)


@pytest.mark.parametrize("data", [TABLE, FIELD])
def test_a_variable_that_is_not_there_is_refused(data):
    with pytest.raises(SstnetError, match="nino34"):
        build_cube(data, variable="nino34")


def test_one_cell_of_a_field_is_an_index():
    cell = FIELD.sel(lat=0, lon=180)
    assert_allclose(
        values(build_cube(TABLE, remove=cell)), values(build_cube(TABLE, remove=cell.to_series()))
    )


def test_advice_on_joined_data_works_when_followed():
    celsius = (FIELD.sel(lat=0, lon=180, drop=True) - 273.15).assign_attrs(units="K")
    with pytest.raises(SstnetError, match=r'(?s)Set source\.units = "degC".*join=\(data, \{'):
        build_cube(TABLE, join=celsius)
    assert build_cube(TABLE, join=(celsius, {"units": "degC"})).sizes["location"] == 4
    with pytest.raises(SstnetError, match=r"within \[2005, 2014\]"):
        build_cube(TABLE[:"2014"], join=INDEX["2005":], years=(2000, 2014), **RAW)


def test_seasonal_means_get_a_note_on_their_dates():
    with pytest.warns(sstnet.SstnetWarning, match="centred on its date"):
        build_cube(TABLE.resample("QS-DEC").mean())


def test_open_files_takes_a_generator_of_paths(tmp_path):
    FIELD.to_netcdf(tmp_path / "sst.nc")
    assert sstnet.open_files(tmp_path.glob("*.nc")).shape == FIELD.shape
