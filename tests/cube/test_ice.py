"""Values under ice are found before any step hides them, and rounded values are no ice."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sstnet
from sstnet.cube.values.ice import ice_floor
from sstnet.fitting.checks import check

SEASONAL = sstnet.ModelSettings(variant="seasonal")


def seas(years=20):
    """(year, day, site) temperatures of five independent sites, of which the first two freeze."""
    oceans = [sstnet.simulate_ocean(5, years, seed=seed)["curves"].values for seed in range(5)]
    anomalies = np.dstack([each[..., 0] / each[..., 0].std() for each in oceans])
    cycle = 5 * np.cos(np.arange(365) / 58.1)[:, None] + np.linspace(0, 1, years)[:, None, None]
    return np.maximum(0.6 * anomalies + cycle + [0, 1, 9, 15, 22], -1.8)


@pytest.mark.slow
@pytest.mark.parametrize("step", [1e-6, 0.01, 0.1, 0.5, 1])
def test_ice_is_found_and_rounding_is_not(step):
    values = np.round(seas(40) / step) * step
    frozen = values <= ice_floor(values, True)
    np.testing.assert_array_equal(frozen, values <= values.min() + 0.002)
    if step < 0.1:  # anomalies have a floor too, which differs from day to day
        anomalies = values - values.mean(axis=0)
        assert ((anomalies <= ice_floor(anomalies, True)) != frozen).mean() < 0.001
    assert not np.isfinite(ice_floor(values, False)).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{}, {"detrend": True}, {"smooth_days": 11, "detrend": True}, {"scale": "per-curve"}]
)
def test_no_step_hides_the_ice(keys, tmp_path):
    values, days = seas(), pd.date_range("2001-01-01", "2020-12-31")
    coords = {"time": days[days.strftime("%m%d") != "0229"], "site": list("abcde")}
    series = xr.DataArray(np.vstack(values), coords, name="sst", attrs={"units": "degC"})
    series.to_netcdf(tmp_path / "seas.nc")
    keys = {"start": "01-01", "smooth_days": 0, "scale": "anomaly"} | keys
    cube = sstnet.build_cube(sstnet.open_files(tmp_path / "seas.nc"), **keys)
    sstnet.save_cube(cube, tmp_path / "cube.nc")
    forms = [sstnet.load_cube(tmp_path / "cube.nc"), cube.drop_vars("frozen")]
    for form in forms + ([] if keys["smooth_days"] else [cube["curves"]]):
        checked = check(form, SEASONAL)
        np.testing.assert_array_equal(checked.labelled.isnull(), values <= -1.798)
        assert "as under sea ice, count as missing at a, b." in " ".join(checked.notes)
    assert "the same value at a, b, as under sea ice" in " ".join(check(cube).warnings)
