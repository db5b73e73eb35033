"""Tables as spreadsheets save them give the clean file's result, or name the ambiguity."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sstnet.cube.sites.table import resolve_sites
from sstnet.errors import SstnetError
from sstnet.settings.cube import SiteSettings
from sstnet.sources.files.opening import open_files

SITES = "name,lat,lon\nSão Tomé,0.25,6.5\nHilo,19.75,-155.125\n"
LONG = (
    "date,site,lat,lon,sst\n"
    "2020-01-02,São Tomé,0.25,6.5,27.25\n"
    "2020-01-02,Hilo,19.75,-155.125,24.125\n"
    "2020-01-13,São Tomé,0.25,6.5,-1.5\n"
    "2020-01-13,Hilo,19.75,-155.125,\n"
)
WIDE = "date,São Tomé,Hilo\n2020-01-02,27.25,24.125\n2020-01-13,-1.5,\n"

SAVED = {
    "clean": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16, tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "sep line": lambda text: ("sep=|\n" + text.replace(",", "|")).encode(),
    "titles": lambda text: ("Buoys, by date and time,,\nSaved:,today\n,,\n" + text).encode(),
    "padding": lambda text: (text.replace(",", " , ").replace("\n", ",\r") + ",,\r").encode(),
    "total": lambda text: (text + "Total,20,-148.6\n").encode(),
    "fence": lambda text: f"```csv\n{text}```\n".encode(),
    "odd characters": lambda t: t.replace("Hilo", "Hilo\0").replace("25", "２５").encode(),
    "hemispheres": lambda t: (
        t.replace("-155.125", "155°7'30\"W").replace("0.25", "0.25°N").encode()
    ),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def assert_clean(series):
    assert series.station.values.tolist() == ["São Tomé", "Hilo"]
    assert np.array_equal(series.time, np.array(["2020-01-02", "2020-01-13"], "M8[s]"))
    assert_allclose(series, [[27.25, 24.125], [-1.5, np.nan]])


@pytest.mark.parametrize("way", SAVED)
def test_saved_in_any_way(saved, way):
    sites = resolve_sites(SiteSettings(file=saved(SAVED[way](SITES))))
    assert sites.names == ("São Tomé", "Hilo")
    assert_allclose([sites.lat, sites.lon], [[0.25, 19.75], [6.5, -155.125]])
    assert_clean(open_files(saved(SAVED[way](WIDE))))
    assert_clean(series := open_files(saved(SAVED[way](LONG))))
    assert_allclose([series.lat, series.lon], [sites.lat, sites.lon])


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("date", "02/01/2020", "13/01/2020"),
        ("Date", "1/2/2020 12:00 AM", "1/13/2020 12:00 AM"),
        ("Datum", "2.1.2020", "13.1.2020"),
        ("date", "2-Jan-20", "13-Jan-20"),
        ("date", '"January 2, 2020"', '"January 13, 2020"'),
        ("time", "2020-01-02T00:00:00Z", "2020-01-12T14:00-10:00"),
        ("date", "20200102", "20200113"),
        ("date", "43832", "43843"),
        ("", "2020-01-02", "2020-01-13"),
        ("year,month,day", "2020,1,2", "2020,1,13"),
        ("YEAR,DOY", "2020,2", "2020,13"),
        ("id,date,time", "1,2020-01-01,24:00", "2,2020-01-13,0:00"),
    ],
)
def test_dates(saved, header, first, second):
    text = WIDE.replace("date", header).replace("2020-01-02", first).replace("2020-01-13", second)
    assert_clean(open_files(saved(text)))


def test_ambiguities_are_named_and_a_key_settles_each(saved):
    path = saved("date,A\n01/02/2020,1\n01/03/2020,2\n")
    with pytest.raises(SstnetError, match=r"line 2 could be 2020-02-01 or 2020-01-02.*date_order"):
        open_files(path)
    assert open_files(path, date_order="dmy").time.dt.month.values.tolist() == [2, 3]

    path = saved("date\tA\n2020-01-01\t25,125\n")
    with pytest.raises(SstnetError, match=r"line 2.*'25,125'.*source\.decimal"):
        open_files(path)
    assert open_files(path, decimal=",").values.item() == 25.125
    assert open_files(path, decimal=".").values.item() == 25125

    path = saved("name,lat,lon\nСочи,43.5,39.5\n".encode("cp1251"))
    with pytest.raises(SstnetError, match="Line 2 is not UTF-8"):
        resolve_sites(SiteSettings(file=path))
    assert resolve_sites(SiteSettings(file=path, encoding="cp1251")).names == ("Сочи",)


def test_assumptions_are_noted(saved):
    series = open_files(saved(WIDE.replace("-1.5,", "-1.5,-999").encode("cp1252")))
    assert_clean(series)
    assert "cp1252" in series.attrs["notes"]
    assert "-999" in series.attrs["notes"]
    assert "same position" in open_files(saved(LONG.replace("Hilo", "Hillo", 1))).attrs["notes"]


@pytest.mark.parametrize(
    "text",
    [
        "time,sst (K),flag\n2020-01-01,300.15,1\n",
        "time,latitude,longitude,sst\nUTC,degrees_north,degrees_east,degree_C\n2020-01-01,1,2,27\n",
        "valid_time,sst,latitude,longitude\n2020-01-01 00:00:00,300.15,1,2\n",
        "time,sst （K）\n2020-01-01,300.15\n",
        "time,sst (K)\n-,[-]\n2020-01-01,300.15\n",
        "date,A [°F],B [°F]\n2020-01-01,80.6,80.6\n",
    ],
)
def test_units(saved, text):
    series = open_files(saved(text))
    assert series.attrs["units"] == "degC"
    assert_allclose(series, 27)


def test_positions_above_a_wide_table(saved):
    series = open_files(saved(WIDE.replace("Hilo\n", "Hilo\nlat,1,2S\nlon,3,200\n")))
    assert_clean(series)
    assert_allclose([series.lat, series.lon], [[1, -2], [3, -160]])


@pytest.mark.parametrize(
    ("text", "names", "lon"),
    [
        ("Longitude (°W),Latitude (°N)\n130,30\n", ("30N 130W",), -130),
        ("Reef lat lon\nA  30N   230\n", ("A",), -130),
        ("id,site name,lat,lon\n,,[deg],[deg]\n7,NA,30,-130\n", ("NA",), -130),
        ("station\n007\n", ("007",), np.nan),
    ],
)
def test_site_lists(saved, text, names, lon):
    sites = resolve_sites(SiteSettings(file=saved(text)))
    assert sites.names == names
    assert_allclose(sites.lon, lon)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,30,-130\nB,10,160\n", "No header"),
        ("name,lat,lon\nA,-130,30\n", "Line 2.*not swapped"),
        ("name,lat,lon\nA,30,5,-130,5\n", "Line 2 has 5 cells"),
        ("name,lat,lon\nA,30,\n", "Line 2 lacks"),
        ("name,lat,latitude,lon\nA,1,2,3\n", "could both be"),
        ("lat,lon (W)\n30,-130\n", "direction is unclear"),
    ],
)
def test_bad_site_lists(saved, text, message):
    with pytest.raises(SstnetError, match=rf"table\.csv.*{message}"):
        resolve_sites(SiteSettings(file=saved(text)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace("-1.5", "about 3"), "Line 4 has 'about 3' under 'sst'"),
        (WIDE.replace("01-13", "02-30"), "Line 3 has '2020-02-30' where a date belongs"),
        (WIDE.replace("São Tomé", "Hilo"), "Two columns are named"),
        (WIDE[:-4], "ends in the middle of line 3"),
        (LONG + "2020-01-02,Hilo,19.75,-155.125,9\n", "Lines 3 and 6 give different values"),
        (LONG + "2020-01-03,Hilo,19.75,155.125,9\n", "Line 6 puts 'Hilo'"),
        ("date,A (K),B (°C)\n2020-01-01,300,27\n", "differ in their units"),
    ],
)
def test_bad_series(saved, text, message):
    with pytest.raises(SstnetError, match=message):
        open_files(saved(text))


@pytest.mark.parametrize(
    ("heading", "row", "position"),
    [
        ("lat,LonW", "10,130", (10, -130)),
        ("lat S,longitudewest", "10,130", (-10, -130)),
        ("lats,lon (°W positive)", "10,130", (10, -130)),
        ("lat (N-S),lon (E-W)", "10,130", (10, 130)),
        ("lat (degrees),lon (negative = west)", "10,130", (10, 130)),
        ("lat,NS,lon,EW", "10,S,130,W", (-10, -130)),
        ("lat,lon,lat_hem,lon_hem", "10,130,S,E", (-10, 130)),
    ],
)
def test_hemispheres_in_headings_and_columns(tmp_path, heading, row, position):
    path = tmp_path / "table.csv"
    path.write_text(f"{heading}\n{row}\n", encoding="utf-8")
    sites = resolve_sites(SiteSettings(file=path))
    assert (sites.lat[0], sites.lon[0]) == position
    assert sites.names[0].startswith("10")
    path.write_text(f"date,{heading},sst\n2020-01-01,{row},20\n", encoding="utf-8")
    series = open_files(path)
    assert (series.lat.item(), series.lon.item()) == position


def test_hemispheres_in_a_row_of_units(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("name,lat,lon\n,deg S,deg W\nA,10,130\n")
    sites = resolve_sites(SiteSettings(file=path))
    assert (sites.lat[0], sites.lon[0]) == (-10, -130)
    path.write_text("time,lat,lon,sst\nUTC,degrees_north,degrees_west,degC\n2020-01-01,10,130,2\n")
    assert open_files(path).station.item() == "10N 130W"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,lat_deg,lat_min,lon,sst\n2020-01-01,10,30,130,2\n", "minutes of latitude"),
        ("year,doy,sst\n2021,0,1\n", "'0' as a day of the year 2021"),
        ("year,doy,sst\n2021,366,1\n", "'366' as a day"),
        ("year,doy,sst\n2021,,1\n", "'' as a day"),
    ],
)
def test_parts_of_dates_and_positions_are_not_guessed(tmp_path, text, message):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(SstnetError, match=message):
        open_files(tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("year,doy,hour,A\n2020,366,0,1\n2020,366,12,2\n", ["2020-12-31", "2020-12-31T12"]),
        ("year,month,doy,A\n2020,2,32,1\n2020,2,33.5,2\n", ["2020-02-01", "2020-02-02T12"]),
        ("date,hour,minute,A\n2020-01-01,1,5,1\n", ["2020-01-01T01:05"]),
        ("date,A\nJan 1979,NA\nFeb 1979,1\n", ["1979-01-01", "1979-02-01"]),
        ("date,stat,sst\n2020-01-01,mean,1\n2020-01-02,mean,2\n", ["2020-01-01", "2020-01-02"]),
    ],
)
def test_every_row_keeps_its_time(tmp_path, text, times):
    (tmp_path / "table.csv").write_text(text)
    series = open_files(tmp_path / "table.csv")
    assert series.shape == (len(times), 1)
    assert (series.time.values == np.array(times, "M8[s]")).all()
