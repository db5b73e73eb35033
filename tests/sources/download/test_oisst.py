"""OISST, from a stand-in for an ERDDAP server."""

import numpy as np
import pytest
import requests

from sstnet.cube.build import build_cube
from sstnet.errors import SstnetError, SstnetWarning
from sstnet.pipeline import inputs, stages
from sstnet.settings.study import Study, load_study
from sstnet.sources.download.oisst import servers
from sstnet.sources.source import check_source
from tests.sources.download.standin_erddap import Erddap
from tests.sources.download.standins import (
    assert_true_values,
    at,
    fetch,
    fetch_patiently,
    pieces,
    source,
    truth,
    wanted,
)

CELL = (10.125, -120.125)
TWO_YEARS = wanted((CELL,), first="2001-11-01", last="2002-02-28")


@pytest.mark.slow
@pytest.mark.parametrize("route", ["points", "boxes"])
@pytest.mark.parametrize("ending", ["", "_LonPM180", ".html"])
@pytest.mark.parametrize("seam", [0, 180])
def test_values_across_either_seam(erddap, route, ending, seam):
    cells = (-5.125, seam - 0.625), (-5.125, seam + 0.125), (-7.375, seam + 1.125)
    series = fetch(wanted(cells), "oisst", route=route, url=erddap.url + ending)
    assert_true_values(series, *cells)
    assert series.attrs["units"] == "degC"


def test_a_site_on_the_corner_of_four_cells(erddap):
    asked = wanted(((0, 0), (2, 3)), "2001-01-01", "2001-12-31", method="bilinear")
    series = fetch(asked, "oisst", route="points")
    points = [{"lat": 0, "lon": 0}, {"lat": 2, "lon": 3}]
    cube = build_cube(series, points=points, method="bilinear", start="01-01", scale="none")
    corners = [truth(series, lat, lon) for lat in (-0.125, 0.125) for lon in (-0.125, 0.125)]
    np.testing.assert_allclose(cube["observed"][0, :, 0], np.mean(corners, axis=0), atol=1e-4)


def test_scattered_sites_come_in_strips_and_close_ones_in_a_box(erddap):
    def plan(cells):
        return check_source(source("oisst"), wanted(cells, "2001-01-01", "2002-12-31"))[2]

    assert "4 requests by the points route" in plan(((30, 150), (30, -130), (-30, -90)))
    assert "2 requests by the boxes route" in plan(((3, 150), (0, 152), (-3, 154)))
    assert not erddap.log


def test_a_rerun_fetches_only_what_is_missing(erddap):
    fetch(wanted((CELL,), "2001-11-01", "2001-12-31"), "oisst")
    fetch(TWO_YEARS, "oisst")
    assert [query[5:15] for query in erddap.queries] == ["2001-11-01", "2002-01-01"]
    erddap.stop()
    assert_true_values(fetch(TWO_YEARS, "oisst"), CELL)


@pytest.mark.parametrize("fault", [503, "cut", "page", "shifted", "reloading"])
def test_a_passing_fault_is_survived(erddap, fault):
    erddap.faults.extend([fault, fault])
    assert_true_values(fetch(TWO_YEARS, "oisst"), CELL)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (503, "kept answering HTTP 503"),
        (403, "refused the request"),
        ("reloading", "does not know the dataset"),
        ("cut", "cut short"),
        ("page", "is not a NetCDF file"),
        ("shifted", "not for the cells that were asked for"),
    ],
)
def test_a_lasting_fault_is_explained_and_finished_pieces_stay(erddap, downloads, fault, message):
    erddap.faults.extend([None] + [fault] * 10)
    with pytest.raises(SstnetError, match=message):
        fetch(TWO_YEARS, "oisst")
    assert len(erddap.queries) <= 4
    assert [path.name[:17] for path in pieces(downloads)] == ["20011101-20011231"]


def test_a_server_that_cannot_be_reached(erddap):
    erddap.stop()
    with pytest.raises(SstnetError, match=r"Could not reach.*source\.url"):
        fetch(kind="oisst")


def test_a_request_that_is_too_large_is_halved(erddap):
    erddap.most_days = 20
    assert_true_values(fetch(TWO_YEARS, "oisst"), CELL)


@pytest.mark.parametrize(("last_absent", "count"), [("2001-11-03", 3), ("2001-12-31", 61)])
def test_days_that_the_server_lacks_are_gaps_and_are_reported(erddap, last_absent, count):
    absent = erddap.days >= np.datetime64("2001-11-01")
    erddap.days = erddap.days[~(absent & (erddap.days <= np.datetime64(last_absent)))]
    series = fetch(TWO_YEARS, "oisst")
    assert np.isnan(at(series, *CELL)[:count]).all()
    assert_true_values(series[count:], CELL)
    assert f"no field for {count} of the days" in series.attrs["notes"]


def make_holes(erddap):
    """Take out every third day from December 2001 to January 2002."""
    holes = np.arange("2001-12-01", "2002-02-01", 3, dtype="datetime64[D]")
    erddap.days = np.setdiff1d(erddap.days, holes)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["points", "boxes"])
def test_absent_days_come_from_a_second_server_once(erddap, thredds, route):
    make_holes(erddap)
    cells = CELL, (10.125, -0.125), (10.125, 0.125), (-3.125, -119.875)
    asked = wanted(cells, "2001-11-01", "2002-02-28")
    series = fetch(asked, "oisst", fill_url=thredds.url, route=route)
    assert_true_values(series, *cells)
    assert series.attrs["notes"] == "[]"
    assert "time_start=2001-12-01" in thredds.log[0][1]
    sent = len(erddap.log), len(thredds.log)
    fetch(asked, "oisst", fill_url=thredds.url, route=route)
    assert (len(erddap.log), len(thredds.log)) == sent


@pytest.mark.parametrize("key", ["url", "fill_url"])
def test_days_once_absent_are_asked_for_again_when_the_source_changes(erddap, tmp_path, key):
    make_holes(erddap)
    sites = {"points": [{"lat": lat, "lon": CELL[1]} for lat in (CELL[0], 10.375)]}
    cube = {"years": [2001, 2001], "start": "03-01", "scale": "none"}
    study = Study(source=source("oisst"), sites=sites, cube=cube)
    assert stages.study_cube(study, tmp_path / "out")["interpolated"].sum() == 2 * 21
    inputs.fetch(study)
    assert len(erddap.queries) == 2
    complete = Erddap()
    try:
        study = study.changed(source=source("oisst", **{key: complete.url}))
        assert "but 21 absent days" in check_source(study.source, inputs.wanted(study))[-1]
        assert stages.study_cube(study, tmp_path / "out")["interpolated"].sum() == 0
    finally:
        complete.stop()


def test_a_second_server_that_is_down_leaves_gaps_until_it_is_back(erddap, thredds, waits):
    make_holes(erddap)
    fetch(TWO_YEARS, "oisst")
    thredds.down = True
    notes = fetch_patiently(TWO_YEARS, "oisst", fill_url=thredds.url).attrs["notes"]
    assert "21 of the days" in notes
    assert "could not be asked" in notes
    assert waits == [1, 2, 4, 8, 16, 32, 1]  # a pause before each month, and retries for the first
    thredds.down = False
    assert_true_values(fetch(TWO_YEARS, "oisst", fill_url=thredds.url), CELL)


def test_thredds_is_asked_for_a_month_at_a_time_with_pauses(erddap, thredds, waits):
    erddap.days = np.setdiff1d(erddap.days, np.arange("2001-11-05", "2002-02-20", 3, "M8[D]"))
    assert_true_values(fetch_patiently(TWO_YEARS, "oisst", fill_url=thredds.url), CELL)
    assert len(thredds.log) == 4
    assert waits == [1] * 4


@pytest.mark.parametrize(
    "refusal", [(502, b"Proxy Error"), (504, b""), (403, b"Request Too Large: Requested 9, max 8")]
)
def test_a_month_that_is_too_much_for_thredds_is_halved(thredds, refusal):
    thredds.most_days, thredds.refusal = 20, refusal
    asked = wanted((CELL,), "2001-12-01", "2001-12-31")
    assert_true_values(fetch(asked, "oisst", url=thredds.url), CELL)
    assert len(thredds.log) == 3


def test_a_request_that_times_out_is_halved(erddap, monkeypatch):
    get = requests.get

    def slow_for_two_months(address, **options):
        if "2001-11-01" in address and "2001-12-31" in address:
            raise requests.ReadTimeout
        return get(address, **options)

    monkeypatch.setattr(requests, "get", slow_for_two_months)
    assert_true_values(fetch(TWO_YEARS, "oisst"), CELL)


def test_a_gateway_that_is_down_is_waited_for_after_a_few_halvings(erddap, waits):
    erddap.faults.extend([502] * 6)
    assert_true_values(fetch_patiently(TWO_YEARS, "oisst"), CELL)
    assert waits == [2, 4, 8]


def test_filling_carries_on_past_a_month_that_fails(erddap, thredds):
    make_holes(erddap)
    thredds.broken = {"2001-12"}
    with pytest.warns(SstnetWarning, match="could not be filled.*HTTP 500"):
        series = fetch(TWO_YEARS, "oisst", fill_url=thredds.url)
    assert "11 of the days" in series.attrs["notes"]
    assert_true_values(series.sel(time="2002"), CELL)
    thredds.broken.clear()
    thredds.log.clear()
    assert_true_values(fetch(TWO_YEARS, "oisst", fill_url=thredds.url), CELL)
    assert len(thredds.log) == 1


def test_filling_stops_when_over_a_year_of_requests_fails(erddap, thredds):
    erddap.days = np.setdiff1d(erddap.days, np.arange("2001-01-05", "2003-12-31", 20, "M8[D]"))
    thredds.down = True
    fetch(wanted((CELL,), "2001-01-01", "2003-12-31"), "oisst", fill_url=thredds.url)
    assert len(thredds.log) == 3 + 12  # the first month with its retries, and a year more


def test_the_default_server_alone_has_a_default_second(erddap, monkeypatch):
    assert servers.find_servers(source("oisst"))[1] is None
    monkeypatch.delenv("SSTNET_OISST_URL")
    second = servers.find_servers(source("oisst"))[1]
    assert (type(second), second.host) == (servers.Thredds, "psl.noaa.gov")
    assert servers.find_servers(source("oisst", fill_url="none"))[1] is None


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["", "_LonPM180"])
def test_evenly_spaced_sites_come_with_strides(erddap, ending):
    erddap.most_days = 1500
    cells = [(lat + 0.125, lon + 0.125) for lat in (-20, 0, 20) for lon in (150, 170, 190, 210)]
    series = fetch(wanted(cells, "2001-01-01", "2002-12-31"), "oisst", url=erddap.url + ending)
    assert_true_values(series, *cells)
    assert len(erddap.queries) == (2 if ending else 1)
    assert all(query.count(":80:") == 2 for query in erddap.queries)


def test_check_counts_the_built_in_studys_requests_and_their_time(erddap):
    study = load_study("equatorial-pacific-oisst")
    plan = check_source(study.source, inputs.wanted(study))[2]
    assert "22 requests by the points route" in plan
    assert "in roughly 9 min" in plan


def test_a_server_that_ends_early(erddap):
    erddap.days = erddap.days[erddap.days < np.datetime64("2002-02-01")]
    with pytest.raises(SstnetError, match=r"does not have all of 2002-01-01.*cube\.years"):
        fetch(TWO_YEARS, "oisst")


def test_oisst_cannot_cover_the_years_of_the_paper(erddap):
    with pytest.raises(SstnetError, match=r"begins on 1981-09-01.*1979-03-01.*at 1982 or later"):
        fetch(wanted(first="1979-02-24", margin_days=5), "oisst")
    assert not erddap.log
    series = fetch(wanted((CELL,), "1981-08-27", "1981-10-01", margin_days=5), "oisst")
    assert series["time"][0] == np.datetime64("1981-09-01")


def test_a_site_on_land_is_offered_the_nearest_sea_cell(erddap):
    with pytest.raises(SstnetError, match=r"is on land.*lat = 47.125, lon = 1.875"):
        fetch(wanted(((47.1, 2.6),), first="1990-01-01"), "oisst")
    assert len(erddap.queries) == 3


def test_anomalies_keep_their_zero(erddap):
    series = fetch(TWO_YEARS, "oisst", variable="anom")
    np.testing.assert_allclose(at(series, *CELL), truth(series, *CELL) - 20, atol=1e-4)


@pytest.mark.parametrize("keys", [{"variable": "t2m"}, {"hour": 6}])
def test_keys_that_oisst_cannot_honour(erddap, keys):
    with pytest.raises(SstnetError, match=f"source.{next(iter(keys))} cannot be"):
        fetch(kind="oisst", **keys)
