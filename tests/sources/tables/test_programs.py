"""Tables as Excel, R, pandas and GIS programs write them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sstnet import SstnetError, load_study, open_files

MONTHS = pd.date_range("1991-01-01", periods=24, freq="MS")
VALUES = np.random.default_rng(0).normal(size=(24, 31)).round(2)


@pytest.fixture
def read(tmp_path):
    def write_and_read(lines, **keys):
        (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
        return open_files(tmp_path / "a.csv", **keys)

    return write_and_read


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,A,B", "{t:%b-%y},{a},{b}"),
        ("Month,A,B", "{t:%b-%y},{a},{b}"),
        ("Index,A,B", "{t:%b %Y},{a},{b}"),
        ("A,B,Index", "{a},{b},{t:%b %Y}"),
        ("t,A,B\n-,(m),(m)", "{year:.3f},{a},{b}"),
        ("A,B,month", "{a},{b},{t:%Y %b}"),
        ("month,A,B", "{t:%Y-%m},{a},{b}"),
        ("Year,A,B", "{year:.3f},{a},{b}"),
        ("t,A,B", "{year:.6g},{a},{b}"),
        ('"","t","A","B"', '"{n}",{year:.10g},{a},{b}'),
        ("date,A,B", "{dotted:g},{a},{b}"),
        ("YEAR,MONTH,DAY,A,B", "{t:%Y,%m},,{a},{b}"),
        ('"year" "month" "A" "B"', '"{n}" {t:%Y %m} {a} {b}'),
        ('"date"\t"A"\t"B"', '"{n}"\t{t:%Y-%m-%d}\t{a}\t{b}'),
        ('"A" "B"', '"{t:%Y-%m-%d}" {a} {b}'),
        ("X.1,X,date,A,B", "{n},{n},{t:%Y-%m-%d},{a},{b}"),
        ("...1,date,A,B", "{n},{t:%Y-%m-%d},{a},{b}"),
        ("OBJECTID,date,A,B", "{n},{t:%Y-%m-%d},{a},{b}"),
        ("year,day,A,B", "{t:%Y},{t.day_of_year},{a},{b}"),
    ],
)
def test_months_and_row_numbers(read, header, row):
    parts = (
        {
            "t": t,
            "n": n + 1,
            "a": a,
            "b": b,
            "year": 1991 + n / 12,
            "dotted": t.year + t.month / 100,
        }
        for n, (t, (a, b)) in enumerate(zip(MONTHS, VALUES[:, :2], strict=True))
    )
    series = read([header, *(row.format(**each) for each in parts)])
    assert series.station.values.tolist() == ["A", "B"]
    assert (series.time.values == MONTHS).all()
    assert_allclose(series, VALUES[:, :2])


def test_days_without_a_year_are_not_taken_for_months(read):
    with pytest.raises(SstnetError, match="'Jan-01' where a date belongs"):
        read(["date,A", *(f"{day:%b-%d},1.5" for day in pd.date_range("2001", periods=90))])


def test_a_first_row_with_a_slip_in_its_date_is_no_header(read):
    with pytest.raises(SstnetError, match="Line 2 has 'Jab 1991'"):
        read(["Index,A", "Jab 1991,0.5", *(f"{month:%b %Y},1.5" for month in MONTHS[1:])])


def test_sites_headed_1_to_31_may_have_gaps(read):
    values = VALUES.copy()
    values[:15, 30] = np.nan
    table = pd.DataFrame(values, MONTHS.rename("date"), range(1, 32))
    assert_allclose(read(table.to_csv().splitlines()), values)


def test_a_variable_that_matches_no_column_is_named(read):
    series = read(["date,nino34", "2001-01-01,1", "2001-02-01,2"], variable="pdo")
    assert "is named 'pdo', so 'nino34' was read" in series.notes


def test_a_sheet_is_chosen_by_its_column_or_its_name(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        for n, (sheet, column) in enumerate([("Hilo", "sst"), ("Nauru", "sst"), ("Other", "pdo")]):
            table = pd.DataFrame({"date": MONTHS, column: VALUES[:, n]})
            table.to_excel(book, sheet_name=sheet, index=False)
    assert 'source.select = { sheet = "Nauru" }' in open_files(path).notes.replace("\\", "")
    for n, name, keys in (
        (1, "Nauru", {"select": {"sheet": "Nauru"}}),
        (2, "pdo", {"variable": "pdo"}),
    ):
        series = open_files(path, **keys)
        assert series.station.item() == name
        assert_allclose(series[:, 0], VALUES[:, n])
    with pytest.raises(SstnetError, match=r"no sheet 'Guam'. Choose from Hilo, Nauru"):
        open_files(path, select={"sheet": "Guam"})


@pytest.mark.parametrize(("scale", "kept"), [(150, True), (1, False)])
@pytest.mark.parametrize("code", [-99, -99.9])
def test_a_files_own_code_comes_before_the_usual_ones(read, code, scale, kept):
    values = (scale * VALUES[:2, :12]).round(2)
    values[0, 1], values[1, 2] = code, -999
    rows = [f"{1991 + n} {' '.join(map(str, row))}" for n, row in enumerate(values)]
    series = read(["1991 1992", *rows, "-999", "Rainfall"])
    assert_allclose(series[[1, 14], 0], [code if kept else np.nan, np.nan])
    assert ("missing too" in series.notes) != kept


def test_an_empty_path_is_refused(tmp_path):
    (tmp_path / "study.toml").write_text('[source]\npath = ""\n')
    for attempt in lambda: open_files(""), lambda: load_study(tmp_path / "study.toml"):
        with pytest.raises(SstnetError, match=r"source\.path is empty"):
            attempt()
