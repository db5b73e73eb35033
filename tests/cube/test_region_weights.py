"""A region's mean has the weights that its file declares, on any kind of grid."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sstnet import build_cube, open_files
from tests.cube.fields import RAW, field, flat

FIELD = field(lat=(60, 30, 0), lon=(170, 180), freq="MS")
ALL = [{"name": "all", "south": -5, "north": 65, "west": 160, "east": 190}]
AREAS = np.arange(1.0, 7).reshape(3, 2)
CELLS = FIELD.stack(cell=["lat", "lon"]).reset_index("cell")


def mean(data):
    cube = build_cube(data, regions=ALL, **RAW)
    return flat(cube)[:, 0], cube.curves.attrs["notes"]


def weighted(weights):
    return np.average(CELLS.sst, axis=1, weights=np.ravel(weights))


@pytest.mark.parametrize("names", [{"long_name": "SST anomaly"}, {"standard_name": "sst_anomaly"}])
def test_anomalies_are_averaged_as_they_are_where_cells_begin_late(names):
    data = FIELD.copy(deep=True)
    data.sst[:12, 0] = np.nan
    data.sst.attrs |= names | {"units": "K"}
    assert_allclose(
        mean(data)[0], data.sst.weighted(np.cos(np.radians(data.lat))).mean(("lat", "lon"))
    )


def test_areas_in_the_file_or_beside_it(tmp_path):
    data = FIELD.assign(sst=FIELD.sst.assign_attrs(cell_measures="area: size"))
    sizes = xr.Dataset({"size": (("lat", "lon"), AREAS)}, {"lat": FIELD.lat, "lon": FIELD.lon})
    assert_allclose(mean(data.merge(sizes))[0], weighted(AREAS))
    data.to_netcdf(tmp_path / "sst.nc")
    sizes.to_netcdf(tmp_path / "areas.nc")
    values, notes = mean(open_files(tmp_path))
    assert_allclose(values, weighted(AREAS))
    assert "left out" not in notes


def test_an_unstructured_grid_by_its_areas_its_corners_or_equally_with_a_note():
    values, notes = mean(CELLS)
    assert_allclose(values, weighted(np.ones(6)))
    assert "count equally" in notes
    values, notes = mean(CELLS.assign(areaCell=("cell", AREAS.ravel())))
    assert_allclose(values, weighted(AREAS))
    assert "count equally" not in notes
    cornered = CELLS.copy(deep=True)
    for key, offsets in ("lat", [-1, -1, 1, 1]), ("lon", [-1, 1, 1, -1]):
        cornered[f"{key}_bnds"] = ("cell", "corner"), np.add.outer(CELLS[key].values, offsets)
        cornered[key].attrs["bounds"] = f"{key}_bnds"
    assert_allclose(mean(cornered)[0], weighted(np.cos(np.radians(CELLS.lat))), rtol=1e-4)


def test_gathered_cells_weigh_as_on_their_grid():
    index = "point", np.arange(6), {"compress": "lat lon"}
    data = FIELD.assign(sst=(("time", "point"), CELLS.sst.values)).assign_coords(point=index)
    assert_allclose(mean(data)[0], mean(FIELD)[0])


def test_cells_that_begin_late_get_a_note_unless_they_are_anomalies():
    data = FIELD.where((FIELD.time.dt.year > 2003) | (FIELD.lat < 60))
    assert "weakens a trend" in mean(data)[1]
    assert "weakens a trend" not in mean(data.rename(sst="ssta"))[1]
