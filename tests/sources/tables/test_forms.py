"""Tables as data centres and colleagues send them."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sstnet.cube.build import build_cube
from sstnet.errors import SstnetError
from sstnet.sources.files import zips
from sstnet.sources.files.opening import open_files
from tests.cube.fields import RAW, field, flat

TIME = pd.date_range("2001-01-01", periods=12, freq="MS", name="date")
WIDE = pd.DataFrame({"A": np.arange(12) + 10.5, "B": np.arange(12) + 15.25}, TIME)


def test_ndbc_text_with_a_compressed_file_for_each_year(tmp_path):
    head = "#YY  MM DD hh mm WSPD  WTMP\n#yr  mo dy hr mn m/s   degC\n"
    (tmp_path / "README.txt").write_text("Two years of one buoy.\n")
    for year, value in ((2007, "17.2"), (2008, "MM")):
        text = f"{head}{year} 03 02 12 50 99.0 {value}\n{year} 03 03 01 05 x 18.0\n"
        (tmp_path / f"46042h{year}.txt.gz").write_bytes(gzip.compress(text.encode()))
    series = open_files(tmp_path)
    assert (series.station.item(), series.attrs["units"]) == ("46042", "degC")
    assert series.time.values[0] == np.datetime64("2007-03-02T12:50")
    assert_allclose(series.squeeze(), [17.2, 18, np.nan, 18])


def test_a_gzip_is_unpacked_within_the_limit(tmp_path, monkeypatch):
    field().to_netcdf(tmp_path / "a.nc")
    for name in ("a.nc.gz", "b.nc.gz"):
        (tmp_path / name).write_bytes(gzip.compress((tmp_path / "a.nc").read_bytes()))
    assert_allclose(open_files(tmp_path / "a.nc.gz"), field().sst)
    monkeypatch.setattr(zips, "MAX_EXPANDED_BYTES", 1000)
    with pytest.raises(SstnetError, match="expands to over"):
        open_files(tmp_path / "b.nc.gz")


def test_a_workbook_gives_its_sheet_of_data_and_its_sheet_of_sites(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "sst.xlsx"
    book.active.append(["Collected by the harbour office"])
    sheets = {
        "sites": [("name", "lat", "lon"), ("B", 1.5, -2)],
        "data": [("date", "A", "B"), *WIDE.itertuples()],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    cube = build_cube(open_files(path), file=path, **RAW)
    assert_allclose(flat(cube), WIDE[["B"]])
    assert cube.lat.item() == 1.5


def test_a_row_for_each_year(tmp_path):
    months = ",".join(TIME.strftime("%b"))
    rows = [
        f"{year},{','.join(map(str, WIDE[site]))},x" for year, site in ((2001, "A"), (2002, "B"))
    ]
    (tmp_path / "Hilo.csv").write_text("\n".join([f"Year,{months},Annual", *rows]))
    cube = build_cube(open_files(tmp_path / "Hilo.csv"), **RAW)
    assert (cube.location.item(), cube.year.values.tolist()) == ("Hilo", [2001, 2002])
    assert_allclose(cube.observed.squeeze(), WIDE.T)


def test_files_are_stations_only_if_they_share_their_dates(tmp_path):
    for name in "AB":
        WIDE[name].rename("temp").to_csv(tmp_path / f"{name}.csv")
    series = open_files(tmp_path)
    assert series.station.values.tolist() == ["A", "B"]
    assert_allclose(series, WIDE)
    assert "only the values of the first" in open_files(tmp_path, overlap="first").attrs["notes"]
    WIDE["A"].rename("temp").to_csv(tmp_path / "B.csv")
    assert open_files(tmp_path).shape == (12, 1)
    WIDE["B"].rename("temp").shift(12, "MS").to_csv(tmp_path / "B.csv")
    assert open_files(tmp_path).shape == (24, 1)


@pytest.mark.parametrize(
    ("text", "names", "units"),
    [
        ("date,SST (Hilo),SST (Nauru)\n2001-02-01,27,27\n", ["Hilo", "Nauru"], ""),
        ("date,A (°C),wind (m/s)\n200102,27,x\n200103,27,3\n", ["A"], "degC"),
        ('time,station,sst[unit="K"]\n2001-02-01,A,300.15\n', ["A"], "degC"),
        ("site,Year,Feb,Mar,Apr\nA,2001.0,27,27,27\n", ["A"], ""),
        ("valid_time,site,sst\n2001-02-01,A,27\n", ["A"], ""),
        ("date,day,dd,site,sst\n2001-02-01T00:00+10:00,1,1,A,27\n", ["A"], ""),
    ],
)
def test_headings_and_stamps(tmp_path, text, names, units):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    series = open_files(tmp_path / "a.csv")
    assert (series.station.values.tolist(), series.attrs["units"]) == (names, units)
    assert series.time.values[0] == np.datetime64("2001-02-01")
    assert_allclose(series, 27)


def test_a_faulty_column_stops_only_a_study_that_uses_it(tmp_path):
    (tmp_path / "a.csv").write_text(WIDE.to_csv().replace("16.25", "about 3"))
    series = open_files(tmp_path / "a.csv")
    assert_allclose(flat(build_cube(series, points=["A"], **RAW)), WIDE[["A"]])
    for sites in ({"points": ["A", "B"]}, {}):
        with pytest.raises(SstnetError, match=r"a\.csv: Line 3 has 'about 3' under 'B'"):
            build_cube(series, **sites, **RAW)


def test_sites_are_named_by_the_column_that_matches_the_data(tmp_path):
    WIDE.to_csv(tmp_path / "a.csv")
    (tmp_path / "sites.csv").write_text(
        "Station,Code,Lat,Lon\nNorth Head,B,55d10'N,8d20'W\nSouth Point,A,51d30m36sN,9d05mW\n"
    )
    cube = build_cube(open_files(tmp_path / "a.csv"), file=tmp_path / "sites.csv", **RAW)
    assert cube.location.values.tolist() == ["B", "A"]
    assert_allclose(flat(cube), WIDE[["B", "A"]])
    assert_allclose([cube.lat, cube.lon], [[55 + 1 / 6, 51.51], [-8 - 1 / 3, -9 - 1 / 12]])
