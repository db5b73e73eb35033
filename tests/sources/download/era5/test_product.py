"""Both routes to ERA5, through the unpatched cdsapi client and a stand-in server."""

import datetime
import json

import numpy as np
import pytest
import xarray as xr

from sstnet.cube.build import build_cube
from sstnet.errors import SstnetError
from sstnet.sources.download.era5.variables import find_variable
from sstnet.sources.source import check_source, open_source
from tests.sources.download.standin_base import ocean
from tests.sources.download.standin_cds import BOXES, POINTS
from tests.sources.download.standins import (
    assert_true_values,
    at,
    fetch,
    pieces,
    source,
    truth,
    wanted,
)

YEAR = {"first": "2001-01-01", "last": "2001-12-31"}
DATELINE = ((1.1, 179.9), (0.3, -178.6))
GREENWICH = ((-20.1, 359.9), (-21, 0.6))


def cube_of(series, points, **keys):
    listed = [{"lat": lat, "lon": lon} for lat, lon in points]
    settings = {"years": (2001, 2001), "start": "01-01", "smooth_days": 0, "scale": "none"}
    return build_cube(series, points=listed, **settings | keys)


def whole_field(points):
    """The stand-in's ocean around some sites, made without any download."""
    times = np.arange("2001-01-01", "2002-01-01", dtype="datetime64[D]") + np.timedelta64(12, "h")
    lat, lon = (np.round(degrees) + np.arange(-4, 4, 0.25) for degrees in points[0])
    coords = {"time": times.astype("datetime64[ns]"), "lat": lat, "lon": lon}
    return xr.DataArray(ocean(times, lat, lon), coords, name="sst", attrs={"units": "degC"})


@pytest.mark.slow
@pytest.mark.parametrize("points", [DATELINE, GREENWICH], ids=["dateline", "greenwich"])
@pytest.mark.parametrize(("method", "step"), [("nearest", None), ("bilinear", None), ("mean", 0.3)])
def test_both_routes_give_the_cube_of_the_field_itself(cds, tmp_path, points, method, step):
    asked = wanted(points, **YEAR, method=method, step=step)
    cubes = {}
    for route, dataset in (("points", POINTS), ("boxes", BOXES)):
        cds.submitted.clear()
        series = fetch(asked, route=route, cache=tmp_path / route)
        assert {name for name, _ in cds.submitted} == {dataset}
        cubes[route] = cube_of(series, points, method=method, step=step)["curves"]
    xr.testing.assert_identical(cubes["points"], cubes["boxes"])
    direct = cube_of(whole_field(points), points, method=method, step=step)["curves"]
    xr.testing.assert_allclose(cubes["boxes"], direct, atol=1e-4)


@pytest.mark.parametrize("convention", ["signed", "positive"])
@pytest.mark.parametrize("cells", [((1, 179.75), (0, -179)), ((-20, -1), (-21, 0.5))])
def test_a_box_may_come_back_in_any_longitude_convention(cds, convention, cells):
    cds.longitudes = convention
    assert_true_values(fetch(wanted(cells), route="boxes"), *cells)
    [(_, request)] = cds.submitted
    _, west, _, east = request["area"]
    assert -180 <= west < east < west + 3


def test_longitudes_are_snapped_and_wrapped_before_they_are_sent(cds):
    series = fetch(wanted(((10.06, 180), (12, 200.1), (14, 179.95))))
    sent = [tuple(request["location"].values()) for _, request in cds.submitted]
    assert sent == [(10, -180), (12, -160), (14, -180)]
    assert_true_values(series, (10, 180), (12, 200), (14, 180))


def test_sites_at_the_pole_stay_on_the_grid(cds):
    assert_true_values(fetch(wanted(((90, 10),)), route="boxes"), (90, 10))
    assert cds.submitted[0][1]["area"] == [90, 9.5, 89.5, 10.5]


@pytest.mark.parametrize("route", ["points", "boxes"])
@pytest.mark.parametrize(("hour", "mean_hour"), [(0, 0), ("18:00", 18), ("all", 11.5)])
def test_the_hour_is_the_same_on_both_routes(cds, route, hour, mean_hour):
    series = fetch(route=route, hour=hour)
    expected = truth(series, 10, -120, hour=0) + mean_hour / 100
    np.testing.assert_allclose(at(series, 10, -120), expected, atol=1e-4)


def test_another_hour_or_variable_does_not_reuse_the_cache(cds):
    noon, evening, air = fetch(), fetch(hour=18), fetch(variable="t2m")
    np.testing.assert_allclose(at(evening, 10, -120) - at(noon, 10, -120), 0.06, atol=1e-4)
    np.testing.assert_allclose(at(noon, 10, -120) - at(air, 10, -120), 3.15, atol=1e-4)
    assert cds.submitted[-1][1]["variable"] == ["2m_temperature"]


@pytest.mark.parametrize("route", ["points", "boxes"])
def test_an_accumulated_variable_says_what_its_values_are(cds, route):
    series = fetch(variable="tp", route=route)
    np.testing.assert_allclose(at(series, 10, -120), truth(series, 10, -120) * 1e-5, rtol=1e-6)
    assert (series.name, series.attrs["units"]) == ("tp", "m")
    assert "hour that ends at 12:00" in json.loads(series.attrs["notes"])[0]


def test_a_variable_that_the_points_dataset_lacks_comes_in_boxes(cds, capsys):
    series = fetch(variable="total_column_ozone")
    assert [dataset for dataset, _ in cds.submitted] == [POINTS, BOXES]
    assert series.name == "tco3"
    np.testing.assert_allclose(at(series, 10, -120), truth(series, 10, -120) * 1e-4, rtol=1e-6)
    assert "falling back on boxes" in capsys.readouterr().err


def test_wave_variables_come_on_their_own_grid(cds):
    series = fetch(wanted(((10.3, -120.2),)), variable="mean_wave_period")
    assert set(np.diff(series["lat"])) == {0.5}
    np.testing.assert_allclose(at(series, 10.5, -120), truth(series, 10.5, -120) * 0.3, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "step", "accumulated"),
    [
        ("Sea surface temperature", 0.25, False),
        ("swh", 0.5, False),
        ("mean_surface_net_short_wave_radiation_flux", 0.25, False),
        ("eastward_gravity_wave_surface_stress", 0.25, True),
        ("surface_net_solar_radiation_clear_sky", 0.25, True),
        ("mean_total_precipitation_rate", 0.25, False),
        ("uv_visible_albedo_for_direct_radiation", 0.25, False),
        ("snowfall", 0.25, True),
    ],
)
def test_what_is_known_of_a_variable(name, step, accumulated):
    assert (find_variable(name).step, find_variable(name).accumulated) == (step, accumulated)


def test_an_unknown_variable_is_named_as_the_likely_cause(cds):
    with pytest.raises(SstnetError, match=r"refused the request.*source\.variable"):
        fetch(variable="sea_surface_temprature")


@pytest.mark.parametrize(
    ("asked", "route"),
    [
        (wanted([(lat, 150) for lat in range(16)]), "16 requests by the points route"),
        (wanted([(lat, 150) for lat in range(41)]), "1 request by the boxes route"),
        (wanted(method="bilinear"), "1 request by the boxes route"),
        (wanted(first="1999-03-01", method="mean", step=2), "3 requests by the boxes route"),
    ],
)
def test_check_names_the_route_and_contacts_nobody(cds, downloads, asked, route):
    assert any(route in line for line in check_source(source(), asked))
    assert not cds.log
    assert not downloads.exists()


def test_the_points_route_refuses_hundreds_of_cells(cds):
    with pytest.raises(SstnetError, match=r'need 1681.*route = "boxes"'):
        fetch(wanted(method="mean", step=10), route="points")
    assert not cds.log


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["withdrawn", "failed", "wrong-cell"])
def test_boxes_take_over_when_the_points_route_fails(cds, trouble):
    cds.waits = 1
    if trouble == "withdrawn":
        cds.withdrawn.add(POINTS)
    else:
        cds.faults.extend([trouble, None, trouble])
    cells = (10, -120), (11, -121), (12, -122), (13, -123), (14, -124)
    assert_true_values(fetch(wanted(cells, first="2000-12-01")), *cells)
    assert cds.submitted[-1][0] == BOXES
    assert cds.most_open == 2


def test_a_chosen_route_is_not_left(cds):
    cds.withdrawn.add(POINTS)
    with pytest.raises(SstnetError, match=f"no dataset {POINTS}"):
        fetch(route="points")


@pytest.mark.slow
@pytest.mark.parametrize("route", ["points", "boxes"])
def test_a_site_on_land_is_offered_the_nearest_sea_cell(cds, monkeypatch, route):
    asked = wanted(((44.5, 6), (43, 6)), first="1995-01-01")
    message = r'"site 0" at 44.5N 6E is on land.*lat = 43.75, lon = 6, 83 km'
    with pytest.raises(SstnetError, match=message):
        fetch(asked, route=route)
    assert len(cds.submitted) <= 3  # of seven years of boxes, only those already sent
    monkeypatch.delenv("CDSAPI_KEY")
    with pytest.raises(SstnetError, match=message):
        fetch(asked, route=route)


def test_land_is_reported_even_if_the_sea_cannot_be_looked_up(cds):
    cds.withdrawn.add(BOXES)
    with pytest.raises(SstnetError, match=r"is on land.*could not be looked up"):
        fetch(wanted(((47, 6),)))


def test_an_empty_reply_at_sea_is_not_taken_for_land(cds):
    cds.faults.append("empty")
    with pytest.raises(SstnetError, match="sent no values"):
        fetch()
    assert_true_values(fetch())


def test_air_temperature_over_land_is_fine(cds):
    assert np.isfinite(at(fetch(wanted(((47, 6),)), variable="t2m"), 47, 6)).all()


@pytest.mark.parametrize("route", ["points", "boxes"])
def test_a_box_of_sites_loses_its_land_cells(cds, route):
    asked = wanted(((43, 5), (43, 6), (44, 5), (44, 6)), **YEAR, named=False)
    cube = build_cube(
        fetch(asked, route=route),
        box={"south": 43, "north": 44, "west": 5, "east": 6},
        step=1,
        start="01-01",
        scale="none",
    )
    assert cube["lat"].values.tolist() == [43, 43]
    assert "Dropped 2 of 4 sites" in cube["curves"].attrs["notes"]
    assert ("field_mean" in cube) == (route == "boxes")


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ({"first": "1939-03-01"}, r"begins on 1940-01-01.*cube.years at 1940"),
        ({"last": f"{datetime.date.today().year + 1}-02-28"}, "reaches only to about"),
    ],
)
def test_dates_outside_the_product_are_refused_before_any_request(cds, dates, message):
    with pytest.raises(SstnetError, match=message):
        fetch(wanted(**dates))
    assert not cds.log


@pytest.mark.parametrize("route", ["points", "boxes"])
def test_margins_are_cut_to_the_product(cds, route):
    early = fetch(wanted(first="1939-12-27", last="1940-03-05", margin_days=5), route=route)
    assert early["time"][0] == np.datetime64("1940-01-01")
    today, day = datetime.date.today(), datetime.timedelta(days=1)
    late = fetch(wanted(first=today - 70 * day, last=today, margin_days=10), route=route)
    assert late["time"][-1] == np.datetime64(today - 7 * day)
    assert "preliminary" in late.attrs["notes"]
    assert_true_values(late)


def test_the_change_of_source_in_2007_is_noted(cds):
    assert "September 2007" in fetch(wanted(first="2007-08-01", last="2007-09-30")).attrs["notes"]
    assert fetch().attrs["notes"] == "[]"


def test_data_from_another_server_is_not_credited_as_the_real_thing(cds):
    assert fetch().attrs["source"].startswith("Served by 127.0.0.1")


def test_a_download_needs_sites_with_positions_and_years(cds, downloads):
    with pytest.raises(SstnetError, match=r"\[sites\] and cube.years"):
        open_source(source(), None)
    with pytest.raises(SstnetError, match="has no position"):
        fetch(wanted(((np.nan, np.nan),)))
    assert not pieces(downloads)
