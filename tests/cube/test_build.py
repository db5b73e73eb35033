import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from sstnet.cube.build import build_cube
from sstnet.errors import SstnetError
from sstnet.sources.files.opening import open_files
from sstnet.sources.sample import SAMPLE_PATH, open_sample
from tests.cube.fields import RAW, field, flat, points, stations, without_leap_days

SAMPLE_SITES = [(a, o) for a in (47.5, 42.5, 32.5, 27.5) for o in (177.5, 192.5, 212.5, 227.5)]
PAPER_SITES = [(30, lon) for lon in (-130, -160, 150, 170)]
PAPER_SITES += [(10, lon) for lon in (-120, -150, 160, 179)]
PAPER_SITES += [(lat, lon) for lat in (-10, -30) for lon in (-90, -110, -140, -170)]
DAYS = pd.date_range("2001-01-01", "2003-12-31")


def notes(cube):
    return " ".join(json.loads(cube.curves.attrs["notes"]))


def test_sample_cube_has_the_papers_preprocessing():
    cube = build_cube(
        open_sample(), points=points(*SAMPLE_SITES), years=(1979, 2017), scale="per-curve"
    )
    sst = xr.load_dataset(SAMPLE_PATH).sst
    raw = pd.concat([sst.sel(latitude=a, longitude=o).to_series() for a, o in SAMPLE_SITES], axis=1)
    curves = raw.rolling(11, center=True).mean()["1979-03-01":"2018-02-28"].to_numpy()
    curves = curves.reshape(39, 365, 16)
    curves = (curves - curves.mean(1, keepdims=True)) / curves.std(1, ddof=1, keepdims=True)
    assert_allclose(cube.curves, curves, atol=1e-8)
    assert_allclose(flat(cube), raw["1979-03-01":"2018-02-28"] - 273.15)
    assert cube.lon.values[:4].tolist() == [177.5, -167.5, -147.5, -132.5]
    assert "Copernicus" in cube.curves.attrs["source"]
    # 72 samples of a field whose anomalies have a standard deviation near 1 K
    assert_allclose(cube.field_mean, sst.mean("time")[::-1] - 273.15, atol=0.5)
    assert_allclose(cube.field_sd, sst.std("time")[::-1], atol=0.5)


def test_papers_sites_on_monthly_era5(test_data):
    path = test_data / "samples/studies/era5_monthly_sst_5x5.nc"
    cube = build_cube(open_files(path), points=points(*PAPER_SITES), years=(1979, 2021))
    sst = xr.load_dataset(path).sst.sel(time=slice("1979-03", "2022-02")).astype(float) - 273.15
    expected = np.stack([sst.sel(lat=a, lon=round(o / 5) * 5 % 360) for a, o in PAPER_SITES], 1)
    expected = expected.reshape(43, 12, 16)
    assert cube.day.values.tolist() == [1, 32, 62, 93, 123, 154, 185, 215, 246, 276, 307, 338]
    assert_allclose(cube.curves, expected - expected.mean(0), atol=1e-9)
    assert "not smoothed" in cube.curves.attrs["preprocessing"]


def test_buoys_keep_their_long_gaps(test_data):
    path = test_data / "samples/studies/tao_daily_sst.nc"
    names = ["9n140w", "8s155w", "0n155w", "2s180w", "5n165e", "0n110w"]
    cube = build_cube(open_files(path), points=names, years=(1993, 2011), scale="none")
    raw = without_leap_days(xr.load_dataset(path).sst.sel(site=names)).to_pandas().astype(float)
    run = raw.apply(lambda s: s.isna().groupby(s.notna().cumsum()).transform("sum"))
    filled = raw.reset_index(drop=True).interpolate(limit_area="inside").set_axis(raw.index)
    filled = filled.mask(raw.isna() & (run > 5))
    smooth = filled.rolling(11, center=True, min_periods=1).mean().mask(filled.isna())
    years = slice("1993-03-01", "2012-02-28")
    assert_allclose(flat(cube), filled[years])
    assert_allclose(flat(cube, "curves"), smooth[years])
    added = (raw.isna() & filled.notna())[years].sum()
    assert cube.interpolated.values.tolist() == added.tolist()
    assert cube.curves.attrs["interpolated_values"] == added.sum() > 0
    assert cube.curves.attrs["missing_values"] == filled[years].isna().sum().sum() > 0
    assert cube.lon.values.tolist() == [-140, -155, -155, -180, 165, -110]


def test_absent_days_of_a_real_file_are_interpolated_and_counted(test_data):
    series = open_files(test_data / "samples/layouts/erddap_point_sst_daily.nc")
    cube = build_cube(series, start="11-12", scale="none")
    days = pd.date_range("2022-11-12", "2024-11-11").difference(series.time.dt.floor("D").values)
    assert cube.curves.shape == (2, 365, 1)
    assert cube.curves.attrs["interpolated_values"] == len(days.difference(["2024-02-29"])) > 0
    assert cube.curves.notnull().all()


def test_a_gap_is_filled_whole_or_not_at_all():
    values = np.linspace(0, 30, len(DAYS))[:, None].copy()
    line = values.copy()
    values[:2] = values[100:105] = values[200:206] = values[363:367] = np.nan
    cube = build_cube(stations(values, DAYS), start="01-01", scale="none")
    line[:2] = line[200:206] = np.nan
    assert_allclose(flat(cube), line)
    assert np.array_equal(np.isnan(flat(cube, "curves")), np.isnan(line))
    assert "Interpolated 9 values" in notes(cube)
    assert "8 values" in notes(cube)


@pytest.mark.parametrize("width", [2, 10, 11, 31])
def test_smoothing_is_centred_at_any_width(width):
    values = np.zeros((len(DAYS), 1))
    values[364] = width
    cube = build_cube(stations(values, DAYS), **RAW | {"smooth_days": width})
    response = flat(cube, "curves")[:, 0]
    assert_allclose([response.sum(), response.max()], [width, 1])
    assert_allclose(np.average(np.arange(len(DAYS)), weights=response), 364)


def test_anomalies_lose_cycle_and_trend_exactly_despite_gaps():
    time = np.arange(len(DAYS)) / 365
    values = (20 + 5 * np.sin(2 * np.pi * time) + 0.3 * time)[:, None]
    plain = build_cube(stations(values, DAYS), **RAW | {"scale": "anomaly"})
    assert_allclose(plain.curves.mean("day").squeeze(), [-0.3, 0, 0.3], atol=1e-9)
    noise = np.random.default_rng(1).normal(size=values.shape)
    noise[400:600] = np.nan
    keys = RAW | {"scale": "anomaly", "detrend": True}
    cube = build_cube(stations(values + noise, DAYS), **keys)
    known = np.isfinite(noise[:, 0])
    design = np.column_stack([np.tile(np.eye(365), (3, 1)), time])[known]
    residual = noise[known] - design @ np.linalg.solve(design.T @ design, design.T @ noise[known])
    assert_allclose(flat(cube, "curves")[known], residual, atol=1e-8)


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (slice(None), {}, r'"B" \(0N 10E\) is constant, always 7'),
        (slice(365, 730), {"scale": "per-curve"}, "constant through the year 2002"),
        (slice(0), {"years": (2001, 2001), "scale": "anomaly"}, "at least two years"),
        (slice(0), {"years": (2000, 2003)}, r"does not cover .* within \[2001, 2003\]"),
        (slice(0), {"smoth_days": 3}, "Did you mean smooth_days"),
    ],
)
def test_refusals(change, keys, message):
    values = np.random.default_rng(0).uniform(5, 30, (len(DAYS), 2))
    values[change, 1] = 7
    with pytest.raises(SstnetError, match=message):
        build_cube(stations(values, DAYS), points=["A", "B"], **RAW | keys)


def test_wrong_units_and_undeclared_fill_values_are_caught():
    data = field()
    site = {"points": points((0, 180))} | RAW
    with pytest.raises(SstnetError, match=r'Set source\.units = "degC"'):
        build_cube(data.sst.assign_attrs(units="K"), **site)
    data.sst[5] = -999
    with pytest.raises(SstnetError, match=r"-999 °C, on 2003-01-06.*source\.missing"):
        build_cube(data, **site)


def test_a_series_changed_after_opening_is_read_as_changed():
    series = open_sample().sel(time=slice("1990", "1991"))
    site = {"points": points((32.5, 192.5))} | RAW
    doubled = series.copy(data=series.data * 2).isel(lat=slice(None, None, -1))
    expected = series.sel(lat=32.5, lon=192.5).values
    assert_allclose(flat(build_cube(series, **site))[:, 0], expected)
    assert_allclose(flat(build_cube(doubled, **site))[:, 0], 2 * expected)


def test_a_series_sorted_into_the_other_longitude_convention_still_spans_the_dateline():
    series = open_sample().sel(time="1990")
    site = {"points": points((32.5, 180)), "method": "bilinear"} | RAW
    parted = series.assign_coords(lon=(series.lon + 180) % 360 - 180).sortby("lon")
    expected = series.sel(lat=32.5, lon=[177.5, 182.5]).mean("lon")
    assert_allclose(flat(build_cube(parted, **site))[:, 0], expected)


def test_stations_that_nobody_named_are_dropped_if_useless():
    values = np.random.default_rng(0).uniform(5, 30, (len(DAYS), 4))
    values[:, 1], values[:, 2], values[300:, 3] = 7, np.nan, np.nan
    cube = build_cube(stations(values, DAYS, "ABCD"), start="01-01")
    assert cube.location.values.tolist() == ["A"]
    assert "without values in these years: C." in notes(cube)
    assert "constant or too short to scale: B, D." in notes(cube)
    with pytest.raises(SstnetError, match=r'"D".*constant anomalies'):
        build_cube(stations(values, DAYS, "ABCD"), points=["A", "D"], start="01-01")


@pytest.mark.parametrize(("marker", "units"), [(999, ""), (-99, ""), (-9.99, "degC"), (-1, "K")])
def test_an_undeclared_marker_stops_the_run_with_a_fix_that_works(tmp_path, marker, units):
    clean = np.linspace(20, 25, len(DAYS))[:, None]
    data = stations(clean + 273.15 * (units == "K"), DAYS).copy(deep=True)
    data.sst[5], data.sst.attrs["units"] = marker, units
    data.to_netcdf(tmp_path / "sst.nc")
    with pytest.raises(SstnetError, match=f"2001-01-06.*add {marker} to source.missing"):
        build_cube(open_files(tmp_path / "sst.nc"), **RAW)
    assert_allclose(flat(build_cube(open_files(tmp_path / "sst.nc", missing=marker), **RAW)), clean)


def test_nines_among_similar_values_are_data():
    values = np.linspace(-9.99, 9.99, len(DAYS))[:, None]
    assert_allclose(flat(build_cube(stations(values, DAYS), **RAW)), values)


def test_days_with_missing_hours_are_counted():
    data = field(freq="6h")
    assert build_cube(data, points=points((0, 180)), **RAW).curves.attrs["notes"] == "[]"
    data.sst[4:7] = np.nan
    cube = build_cube(data, points=points((0, 180)), **RAW)
    assert flat(cube)[1, 0] == data.sst[7, 1, 1]
    assert "1 daily means lack" in cube.curves.attrs["notes"]
