"""Values are placed where they were computed or measured."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sstnet.errors import SstnetError
from sstnet.sources.files.normalise import normalise
from sstnet.sources.files.opening import open_files

TIME = pd.date_range("2001-01-01", periods=6)
WANDERING = [179.4, 179.95, -179.95, 179.95, -179.95, -179.95]


@pytest.mark.parametrize(
    "names", ["ULAT ULONG TLAT TLONG", "lat_u lon_u lat_rho lon_rho", "gphiv glamv gphit glamt"]
)
def test_a_staggered_grid_gives_its_tracer_points(names):
    y, x = np.mgrid[:3, :4]
    grids = (y + 0.1 * x + 0.5, x + 0.5, y + 0.1 * x, x + 0.0)
    coords = {
        name: (("j", "i"), grid, {"units": f"degrees_{way}"})
        for name, grid, way in zip(names.split(), grids, ["north", "east"] * 2, strict=True)
    }
    data = xr.Dataset({"sst": (("time", "j", "i"), np.ones((6, 3, 4)))}, coords | {"time": TIME})
    assert_allclose(normalise(data).lat, grids[2])
    assert "source.positions" in normalise(data).attrs["notes"]
    assert_allclose(normalise(data, positions=names.split()[:2]).lat, grids[0])


def test_a_mooring_on_the_dateline_has_its_usual_place(tmp_path):
    rows = pd.DataFrame({"time": TIME, "site": "A", "lat": 0.0, "lon": WANDERING, "sst": range(6)})
    rows.to_csv(tmp_path / "all.csv", index=False)
    for number in range(6):
        rows[number : number + 1].to_csv(tmp_path / f"part{number}.csv", index=False)
    recorded = rows.drop(columns="site").set_index("time").to_xarray()
    tables = open_files(tmp_path / "all.csv"), open_files(tmp_path / "part*.csv")
    for series in (*tables, normalise(recorded)):
        assert series.lon.item() == -180
        assert series.values.ravel().tolist() == [*range(6)]
        assert "up to 67 km" in series.attrs["notes"]
    with pytest.raises(SstnetError, match="ship's track"):
        normalise(recorded.assign(lon=("time", np.arange(6) * 2.0)))
