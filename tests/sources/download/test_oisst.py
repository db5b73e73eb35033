"""OISST, from a stand-in for an ERDDAP server."""

import numpy as np
import pytest

from sstnet.cube.build import build_cube
from sstnet.errors import SstnetError
from sstnet.sources.source import check_source
from tests.sources.download.standins import (
    assert_true_values,
    at,
    fetch,
    pieces,
    source,
    truth,
    wanted,
)

CELL = (10.125, -120.125)
TWO_YEARS = wanted((CELL,), first="2001-11-01", last="2002-02-28")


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


@pytest.mark.parametrize("fault", [503, "cut", "page", "shifted"])
def test_a_passing_fault_is_survived(erddap, fault):
    erddap.faults.extend([fault, fault])
    assert_true_values(fetch(TWO_YEARS, "oisst"), CELL)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (503, "kept answering HTTP 503"),
        (403, "refused the request"),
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
