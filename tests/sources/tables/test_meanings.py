"""What a table's columns mean follows from their values as well as their headings."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sstnet.errors import SstnetError
from sstnet.sources.files.opening import open_files

TIME = pd.date_range("2001-01-01", periods=36, freq="MS")
VALUES = np.random.default_rng(0).normal(10, 1, (36, 3)).round(1)
DATES = {"date": TIME}
PARTS = {"year": TIME.year, "month": TIME.month}


@pytest.fixture
def read(tmp_path):
    def save_and_open(table, **keys):
        text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
        (tmp_path / "a.csv").write_text(text)
        return open_files(tmp_path / "a.csv", **keys)

    return save_and_open


@pytest.mark.parametrize("times", [DATES, PARTS])
@pytest.mark.parametrize("name", ["MO", "DAY", "HR", "YR", "ID", "LON", "Buoy", "index"])
def test_a_site_may_be_named_like_a_role(read, times, name):
    series = read(times | dict(zip(["A", name, "B"], VALUES.T, strict=True)))
    assert series.station.values.tolist() == ["A", name, "B"]
    assert_array_equal(series.time, TIME)
    assert_allclose(series, VALUES)
    assert series.attrs["notes"] == "[]"


@pytest.mark.parametrize("name", ["MO", "HR", "ID"])
def test_so_may_a_site_with_whole_numbers(read, name):
    rain = (10 * VALUES).round().astype(int)
    assert_allclose(read(DATES | dict(zip(["A", name, "B"], rain.T, strict=True))), rain)


@pytest.mark.parametrize("codes", [(46042, 46026), (93.3, 80.55)])
def test_numbers_may_still_name_stations(read, codes):
    series = read({"date": TIME.repeat(2), "id": codes * 36, "temp": VALUES[:, :2].ravel()})
    assert series.station.values.tolist() == list(map(str, codes))
    assert_allclose(series, VALUES[:, :2])


@pytest.mark.parametrize(
    ("columns", "keys", "note"),
    [
        ({"MO": VALUES[:, 1].astype(int)}, {}, "parts of dates.*: MO"),
        ({"day": range(36)}, {}, "parts of dates.*: day"),
        ({"HR": VALUES[:, 1].astype(int)}, {}, "read as hours.*: HR"),
        ({"": VALUES[:, 1]}, {}, "row numbers.*: column 3"),
        ({"Hilo": VALUES[:, 1]}, {}, "not the variable in use: Hilo"),
        ({"depth": [1, 50] * 18}, {"variable": "sst"}, "not the variable in use: depth"),
        ({}, {"missing": [999]}, "source.missing lists 999, which matches no value"),
        ({"id": np.argsort(VALUES[:, 1])}, {}, "row numbers.*: id"),
    ],
)
def test_a_note_names_what_is_not_used(read, columns, keys, note):
    series = read(DATES | {"sst": VALUES[:, 0]} | columns, **keys)
    assert_allclose(series, VALUES[:, :1])
    assert re.search(note, series.attrs["notes"])


def test_what_is_used_or_redundant_gets_no_note(read):
    table = {"": range(36)} | DATES | PARTS | {"doy": TIME.day_of_year, "A": [999, *VALUES[1:, 0]]}
    assert read(table, missing=999).attrs["notes"] == "[]"


def test_notes_on_other_columns(read):
    assert "not months: Annual" in read("Year,Jan,Feb,Mar,Annual\n2001,1,2,3,2\n").attrs["notes"]
    notes = read("date,Hilo,Nauru\n2001-01,1,2\n", variable="Hillo").attrs["notes"]
    assert "No column of a.csv is named 'Hillo'" in notes
    notes = read(PARTS | {"A": VALUES[:, 0]}, date_order="dmy").attrs["notes"]
    assert "source.date_order has no effect" in notes
    notes = read("date,site,sst\n200101.0,Hilo,1\n200102.0,HILO.,2\n").attrs["notes"]
    assert "'Hilo' and 'HILO.' have the same name" in notes


def test_a_row_for_each_year_and_depth(read):
    text = "Year,depth,Jan,Feb,Mar\n2001,50,1,2,3\n2001,5,2,3,1\n"
    with pytest.raises(SstnetError, match=r"select = \{ depth = 5 \}"):
        read(text)
    assert_allclose(read(text, select={"depth": 5}).squeeze(), [2, 3, 1])


def test_no_advice_selects_by_the_values_themselves(read):
    with pytest.raises(SstnetError, match="If one is wrong, remove it"):
        read({"date": TIME.repeat(2), "site": "A", "ice": [0, 1] * 36})


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y"])
@pytest.mark.parametrize("rows", [slice(None), np.arange(36) != 7])
def test_the_order_that_gives_regular_steps_is_taken(read, form, rows):
    series = read({"date": TIME[rows].strftime(form), "A": VALUES[rows, 0]})
    assert_array_equal(series.time, TIME[rows])
    assert "regular time steps" in series.attrs["notes"]


def test_twelve_months_could_be_twelve_days_unless_the_heading_says(read):
    dates = TIME[:12].strftime("%d/%m/%Y")
    with pytest.raises(SstnetError, match="date_order"):
        read({"date": dates, "A": VALUES[:12, 0]})
    assert_array_equal(read({"Date (dd/mm/yyyy)": dates, "A": VALUES[:12, 0]}).time, TIME[:12])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,month,A\n2001,12,1\n2001,13,2\n", "Line 3 has '13' under 'month'"),
        ("year,month,A\n2001,1,1\n,2,2\n", "Line 3 has '' under 'year'"),
        ("year,month,day,A\n2001,2,30,1\n", "Line 2 has '30' as a day of the month 2001-02"),
        ("date,hour,A\n2001-01-01,25,1\n", "Line 2 has '25' under 'hour'"),
        ("date,A\n15-Jan-20,1\n32-Jan-20,1\n", "Line 3 has '32-Jan-20'"),
        ("date,00:00,12:00\n2001-01-01,1,2\n", "times of day, not sites"),
        (
            f"year,month,{','.join(map(str, range(1, 32)))}\n"
            + "".join(f"2001,{month}{',1.5' * 28},,,\n" for month in (2, 4)),
            "days of the month, not sites",
        ),
    ],
)
def test_a_fault_in_times_is_quoted_as_written(read, text, message):
    with pytest.raises(SstnetError, match=message) as error:
        read(text)
    assert "date_order" not in str(error.value)


def moorings(**more):
    levels = {"station": ["A", "B"], "time": TIME, "depth (m)": [50, 5]} | more
    table = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    return table.assign(TEMP=np.arange(len(table)) / 8)


@pytest.mark.parametrize("variable", [None, "TEMP"])
@pytest.mark.parametrize(
    "table", [moorings(), moorings(sensor=["x", "y"]), moorings().iloc[:72, 1:]]
)
def test_following_the_advice_on_depths_gives_the_shallowest(read, table, variable):
    select = None
    for _ in range(len({"depth (m)", "sensor"} & set(table))):
        with pytest.raises(SstnetError, match="tells such rows apart") as error:
            read(table, variable=variable, select=select)
        select = tomllib.loads(re.search(r"select = \{.*\}", str(error.value))[0])["select"]
    series = read(table, variable=variable, select=select)
    chosen = table[(table["depth (m)"] == 5) & (table.get("sensor", "x") == "x")]
    assert_allclose(series.T.values.ravel(), chosen["TEMP"])
    assert series.attrs["notes"] == "[]"


def test_select_may_name_a_station(read):
    series = read(moorings(), select={"station": "B", "depth": 50})
    assert_allclose(series.squeeze(), np.arange(72, 144, 2) / 8)


def test_select_says_what_it_does_not_match(read):
    with pytest.raises(SstnetError, match=r"'level', which is not a column.*depth \(m\)"):
        read(moorings(), select={"level": 5})
    with pytest.raises(SstnetError, match=r"no value 10.0\. Choose one of 5, 50"):
        read(moorings(), select={"depth": 10})
    series = read(moorings().iloc[np.r_[:72, 72:144:2]], select={"depth": 5})
    assert "leaves out B, for lack of that depth" in series.attrs["notes"]


def test_sites_under_an_unknown_heading_are_not_taken_for_overlaps(read):
    table = {"date": TIME.repeat(3), "state": ["KS", "MO", "IA"] * 36, "t": VALUES.ravel()}
    with pytest.raises(SstnetError, match=r"'state' tells.*rename it \"site\""):
        read(table)
    assert_allclose(read(pd.DataFrame(table).rename(columns={"state": "site"})), VALUES)


def unnamed(lat, lon):
    return {"date": TIME.repeat(3), "lat": lat.ravel(), "lon": lon.ravel(), "sst": VALUES.ravel()}


def test_drifting_positions_without_names_are_one_station(read):
    north, east = np.random.default_rng(0).integers(-2, 3, (2, 36, 3)) / 100
    series = read(unnamed(north + np.array([0, 0, 5]), east + np.array([-110, 180, -125])))
    assert series.station.values.tolist()[::2] == ["0N 110W", "5N 125W"]
    assert_allclose(series, VALUES)
    assert_allclose([series.lat, series.lon % 360], [[0, 0, 5], [250, 180, 235]], atol=0.02)
    assert "one drifting station each" in series.attrs["notes"]


def test_close_positions_with_records_at_one_time_stay_apart(read):
    lat, lon = np.tile([0, 0.01, 0.03], (36, 1)), np.zeros((36, 3))
    assert_allclose(read(unnamed(lat, lon)), VALUES)
    series = read(unnamed(lat, lon + np.arange(36)[:, None] % 3 / 100))
    assert series.sizes["station"] == 9
    assert "separate stations. If that is wrong, add a column named site" in series.attrs["notes"]


@pytest.mark.parametrize(
    ("heading", "hours"), [("hour", [0.5, 12.5]), ("Uhrzeit", ["00:30", "12:30"])]
)
def test_nobody_is_told_to_select_one_time_of_day(read, heading, hours):
    table = {"date": TIME[:18].repeat(2), "A": VALUES[:, 0], "B": VALUES[:, 1]}
    with pytest.raises(SstnetError, match="part of their time") as caught:
        read(table | {heading: hours * 18})
    assert "source.select" not in str(caught.value)
    assert_allclose(read(table | {"hour": ["00:30", "12:30"] * 18}), VALUES[:, :2])


def test_stations_with_decimal_codes_that_are_visited_in_turn(read):
    series = read(DATES | {"station": [80.55, 90.3, 93.3] * 12, "sst": VALUES[:, 0]})
    assert series.station.values.tolist() == ["80.55", "90.3", "93.3"]


def test_a_decimal_date_is_no_site(read):
    decimal = {"decimal date": TIME.year + (TIME.month - 0.5) / 12}
    assert read(PARTS | decimal | {"A": VALUES[:, 0]}).station.values.tolist() == ["A"]
