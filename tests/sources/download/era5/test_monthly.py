"""ERA5's monthly means from the stand-in, whose value for a month is that of its first hour."""

import datetime

import numpy as np
import pandas as pd
import pytest

from sstnet.cli.check import check_study
from sstnet.errors import SstnetError
from sstnet.pipeline import inputs, stages
from sstnet.settings.study import Study
from tests.sources.download.standin_base import ocean
from tests.sources.download.standin_cds import MONTHLY
from tests.sources.download.standins import at, fetch, truth, wanted

POINTS = [{"lat": 0, "lon": 179.75}, {"lat": 1, "lon": -179}]


def study(years=(1981, 2010), **cube):
    source = {"kind": "era5", "monthly": True, "retry_seconds": 0.001}
    return Study(source=source, sites={"points": POINTS}, cube={"years": years} | cube)


def years_sent(cds):
    return [(int(request["year"][0]), int(request["year"][-1])) for _, request in cds.submitted]


@pytest.mark.parametrize(
    ("start", "first"), [("01-01", "1981-01"), ("03-01", "1981-03"), ("12-15", "1982-01")]
)
def test_one_request_gives_the_months_of_every_year(cds, start, first):
    lines = "\n".join(check_study(study(start=start)))
    assert "30 years × 12 time steps × 2 sites" in lines
    assert "1 request by" in lines
    assert not cds.log
    cube = inputs.read_cube(study(start=start))
    assert [dataset for dataset, _ in cds.submitted] == [MONTHLY]
    months = pd.date_range(first, periods=360, freq="MS")
    expected = np.hstack([ocean(months, [x["lat"]], [x["lon"]])[:, 0] for x in POINTS])
    np.testing.assert_allclose(cube["observed"].values.reshape(-1, 2), expected, atol=1e-4)
    assert "monthly means" in cube["curves"].attrs["source"]


def test_the_cache_is_its_own_and_is_extended(cds, downloads):
    fetch(wanted([(0, 179.75)], "1990-01-01", "1990-01-31"), route="boxes")
    cds.submitted.clear()
    for years in ((1981, 2010), (1981, 2015), (1990, 2000)):
        inputs.fetch(study(years))
    assert years_sent(cds) == [(1981, 2011), (2012, 2016)]
    assert len(list(downloads.glob("era5/sea_surface_temperature/monthly/*.nc"))) == 2


def test_no_month_is_asked_for_before_it_is_published(cds):
    latest = (datetime.date.today() - datetime.timedelta(7)).replace(day=1) - datetime.timedelta(1)
    series = fetch(wanted(first=f"{latest.year - 2}-05-01", last=latest), monthly=True)
    np.testing.assert_allclose(at(series, 10, -120), truth(series, 10, -120, 0), atol=1e-4)
    last = cds.submitted[-1][1]
    assert (int(last["year"][-1]), int(last["month"][-1])) == (latest.year, latest.month)
    with pytest.raises(SstnetError, match=f"reaches only to about {latest}"):
        inputs.fetch(study((2000, latest.year + 1)))
    with pytest.raises(SstnetError, match="begins on 1940-01-01"):
        inputs.fetch(study((1939, 1960)))


def test_a_costly_request_is_halved_between_years_and_then_months(cds):
    cds.cost_limit = 6 * 7
    series = fetch(wanted(first="2001-03-01", last="2003-02-28"), monthly=True)
    assert len(cds.jobs) == 6
    np.testing.assert_allclose(at(series, 10, -120), truth(series, 10, -120, 0), atol=1e-4)


@pytest.mark.parametrize("numbers", [False, True])
def test_an_accumulation_is_a_daily_amount(cds, numbers):
    cds.dates_as_numbers = numbers
    series = fetch(monthly=True, variable="tp")
    assert series["time"].dt.month.values.tolist() == [3, 4]
    assert "mean daily amount" in series.attrs["notes"]


@pytest.mark.slow
def test_land_and_short_replies_are_refused(cds):
    with pytest.raises(SstnetError, match=r"on land.*nearest sea cell is at lat = 43\.75"):
        fetch(wanted([(44, 6)]), monthly=True)
    assert {dataset for dataset, _ in cds.submitted} == {MONTHLY}
    cds.faults.extend(["short"] * 2)
    with pytest.raises(SstnetError, match="lacks 1 of its 2 months"):
        fetch(monthly=True)


def test_a_monthly_table_is_removed(cds, tmp_path):
    months = pd.date_range("1981-03-01", periods=360, freq="MS")
    index = np.random.default_rng(0).normal(size=360)
    pd.DataFrame({"date": months, "soi": index}).to_csv(tmp_path / "soi.csv", index=False)
    with pytest.raises(SstnetError, match=r"soi\.csv runs from"):
        stages.study_cube(study((1981, 2011), remove=tmp_path / "soi.csv"), tmp_path / "out")
    assert not cds.log
    cube = stages.study_cube(study(remove=tmp_path / "soi.csv"), tmp_path / "out")
    assert "soi" in cube["curves"].attrs["removed"]


def test_without_a_token_the_authors_daily_files_are_not_taken():
    with pytest.raises(SstnetError, match="needs a Climate Data Store token"):
        fetch(monthly=True)
