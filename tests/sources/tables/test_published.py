"""One made-up index in the layouts of NOAA PSL, CPC, KNMI and the Bureau of Meteorology."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sstnet
from sstnet.errors import SstnetError
from sstnet.pipeline.stages import study_cube
from sstnet.settings.cube import IndexTable
from sstnet.settings.study import Study
from sstnet.sources.files.opening import open_files
from sstnet.sources.tables.indices import read_indices
from tests.cube.fields import RAW, flat
from tests.sources.download.standin_base import Folder


def index(*span, freq):
    times = pd.date_range(*span, freq=freq, name="date")
    return pd.Series(np.random.default_rng(0).normal(size=len(times)).round(2), times)


MONTHLY = index("1991-01", "2003-02", freq="MS")
DAILY = index("1991-12-20", "1992-01-20", freq="D")
WEEKLY = index("1991-12-04", "1992-02-20", freq="7D")
SEASONS = ["DJF", "JFM", "FMA", "MAM", "AMJ", "MJJ", "JJA", "JAS", "ASO", "SON", "OND", "NDJ"]
NAMES = "".join(f"{month:%b}".upper().rjust(6) for month in MONTHLY.index[:12])
DAY = pd.Timedelta(days=1)


def by_year(fill=None, form="7.2f", scale=1, years=range(1991, 2004)):
    lines = []
    for year in years:
        values = (scale * MONTHLY[MONTHLY.index.year == year]).tolist()
        values += [] if fill is None else [fill] * (12 - len(values))
        lines.append(f"{year}" + "".join(format(value, form) for value in values) + "\n")
    return "".join(lines)


def by_row(line, series=MONTHLY):
    return "".join(line(time, value) + "\n" for time, value in series.items())


def titled(title, scale):
    return f"(TAHITI - DARWIN) PRESSURE\n   {title}\n\nYEAR{NAMES}\n" + by_year(
        -999.9, "6.2f", scale, range(1991, 2006)
    ).replace("-999.90", "-999.9")


KNMI = '# An index [K], a time series\n# history :: "made, date, time\n# station_code :: 7\n'
LAYOUTS = {
    "psl": " 1990 2003\n"
    + by_year(-9.9, years=range(1990, 2004))
    + "  -9.90\n Index 3.4, by time\n Year Jan Feb Mar\n Made, date\n A, B\n 1981-2010 mean\n",
    "psl csv": "Date, psl csv  missing value -9999 https://example.org/\n"
    + by_row(lambda t, x: f"{t:%F},{x:9.3f}"),
    "cpc seasons": " SEAS  YR   TOTAL   ANOM\n"
    + by_row(lambda t, x: f"  {SEASONS[t.month - 1]} {t.year} {x + 27:6.2f} {x:6.2f}"),
    "cpc seasons, saved again": "SEAS,YR,TOTAL,ANOM,\n"
    + by_row(lambda t, x: f"{SEASONS[t.month - 1]},{t.year},{x + 27},{x},"),
    "cpc seasons across": f"Year {' '.join(SEASONS)}\n" + by_year(),
    "cpc two tables": titled("ANOMALY", 2) + titled("STANDARDIZED    DATA", 1),
    "cpc detrended": " YR MON TOTAL ClimAdjust ANOM\n"
    + by_row(lambda t, x: f"{t:%Y %m} {x + 27:6.2f} 27.00 {x:6.2f}"),
    "cpc table": by_year(),
    "cpc table without Year": f"    {NAMES}\n" + by_year(),
    "cpc months": by_row(lambda t, x: f" {t.year} {t.month:4} {x:9.4f}"),
    "knmi": KNMI + by_year(-999.9, "15.6E"),
    "knmi months": KNMI + by_row(lambda t, x: f"{t.year} {t.month} {x}"),
    "knmi decimal years": KNMI + by_row(lambda t, x: f"{t.year + (t.month - 1) / 12:.4f} {x}"),
    "mid-month years": by_row(lambda t, x: f"{t.year + (t.month - 0.5) / 12:.2f} {x}"),
    "bom": "Monthly SOI,\n" + by_row(lambda t, x: f"{t:%Y%m},{x}"),
    "numbered months": "year 1 2 3 4 5 6 7 8 9 10 11 12\n" + by_year(),
}
FINER = {
    "cpc days": (by_row(lambda t, x: f"{t.year}{t.month:3}{t.day:3}{x:7.3f}", DAILY), DAILY),
    "knmi days": (KNMI + by_row(lambda t, x: f"{t:%Y%m%d} {x}", DAILY), DAILY),
    "bom weeks": (
        by_row(lambda t, x: f"{t - 3 * DAY:%Y%m%d},{t + 3 * DAY:%Y%m%d},{x}", WEEKLY),
        WEEKLY,
    ),
}


def both_readings(folder, text, name="index", column=None):
    """The file as sites and as indices to remove."""
    (path := folder / f"{name}.data").write_text(text)
    return open_files(path, column), read_indices(IndexTable(file=path, columns=column))


@pytest.mark.slow
@pytest.mark.parametrize("name", [*LAYOUTS, *FINER])
def test_each_layout_gives_the_index_under_its_name(tmp_path, name):
    text, expected = FINER.get(name) or (LAYOUTS[name], MONTHLY)
    for series in both_readings(tmp_path, text, name):
        assert series[series.dims[1]].values.tolist() == [name]
        assert_array_equal(series["time"], expected.index)
        assert_allclose(series[:, 0], expected)


def test_a_code_that_runs_into_the_day_is_missing(tmp_path):
    text = FINER["cpc days"][0].replace(f"12 26{DAILY['1991-12-26']:7.3f}", "12 26-99.000")
    for series in both_readings(tmp_path, text):
        assert_allclose(series[:, 0], DAILY.mask(DAILY.index == "1991-12-26"))


def test_a_title_chooses_among_tables(tmp_path):
    for series in both_readings(tmp_path, LAYOUTS["cpc two tables"], column="ANOMALY"):
        assert_allclose(series[:, 0], 2 * MONTHLY)
    assert "title of one: 'ANOMALY'" in open_files(tmp_path / "index.data").attrs["notes"]
    with pytest.raises(SstnetError, match=r"several tables.*'Hilo', 'Nauru'"):
        both_readings(tmp_path, titled("Hilo", 1) + titled("Nauru", 2))


@pytest.mark.parametrize(
    ("header", "time", "series", "anomaly"),
    [
        ("YR MON NINO3 ANOM NINO4 ANOM\n", "%Y %m", MONTHLY, "NINO4 ANOM"),
        ("From 4Dec1991\n NINO3 NINO4\nWeek SST SSTA SST SSTA\n", "%d%b%Y", WEEKLY, "NINO4 SSTA"),
    ],
)
def test_a_region_beside_its_anomaly_is_read_once(tmp_path, header, time, series, anomaly):
    text = header + by_row(lambda t, x: f"{t:{time}} {25 + x:.2f} 0.1 28.00{x:5.2f}", series)
    for read in both_readings(tmp_path, text):
        assert read[read.dims[1]].values.tolist() == ["NINO3", "NINO4"]
        assert_array_equal(read["time"], series.index)
        assert_allclose(read[:, 0], 25 + series)
        assert anomaly in str(read.attrs["notes"])
    for read in both_readings(tmp_path, text, column=anomaly):
        assert_allclose(read[:, 0], series)


def test_a_table_of_patterns_under_a_legend(tmp_path):
    head = "column 1: Year (yy)\ncolumn 2: Month (mm)\n\nyyyy mm  NAO  PT  Expl. Var.\n\n"
    text = head + by_row(lambda t, x: f"{t.year}{t.month:3}{x:7.2f}-99.90   86.0")
    for series in both_readings(tmp_path, text):
        assert series[series.dims[1]].values.tolist() == ["NAO", "PT", "Expl. Var."]
        assert_allclose(series[:, 0], MONTHLY)


def test_a_header_in_prose_with_its_own_codes(tmp_path):
    head = ' RMM values up to "real time". For the last days, analyses are used\n'
    head += " year, month, day, RMM1, RMM2, phase, amplitude.  Missing Value= 1.E36 or 999\n"
    rows = by_row(lambda t, x: f" {t:%Y %m %d} {x:.7E} 0.5 5 2.1 Final_value:__OLR", DAILY)
    rows += " 1992 1 21 9.9999996E+35 1.E36 999 1.E36 Missing_value\n"
    for series in both_readings(tmp_path, head + rows):
        assert series[series.dims[1]].values.tolist() == ["RMM1", "RMM2", "phase", "amplitude"]
        assert_allclose(series[:-1, 0], DAILY)
        assert series[-1].isnull().all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year " + " ".join("ABCDEFGHIJKL") + "\n" + by_year(), "No header"),
        ("# year " + " ".join("ABCDEFGHIJKL") + "\n" + by_year(), "No header"),
        ("when,Hilo\n# checked\n" + LAYOUTS["bom"].partition("\n")[2], "No header"),
        ("year zone value\n" + LAYOUTS["cpc months"], "No header"),
        (by_row(lambda t, x: f"{t:%Y %m} {x} {x}"), "No header"),
        (by_row(lambda t, x: f"{t:%F},10,20,{x}"), "No header"),
        ("Year Oct Nov Dec Jan Feb\n1991 1 2 3 4 5\n", "from Oct to Feb, over a new year"),
        (f"Year{NAMES}\n1990 1 2\n" + by_year(), "Line 2 has 3 cells"),
        (f"Year{NAMES} Annual\n1990{' 1' * 13}\n1991 1 2 1.5\n", "Line 3 has 4 cells"),
        (LAYOUTS["psl"].replace("1995", "l995"), "Line 7 has 'l995'"),
        (2 * LAYOUTS["psl"], "No header"),
    ],
)
def test_what_only_resembles_a_layout_is_refused(tmp_path, text, message):
    with pytest.raises(SstnetError, match=message):
        both_readings(tmp_path, text)


def test_an_index_is_joined_and_removed_from_a_path_or_an_address(tmp_path):
    sites = pd.DataFrame(np.random.default_rng(1).normal(size=(len(MONTHLY), 2)), MONTHLY.index)
    sites.set_axis(["A", "B"], axis=1).to_csv(tmp_path / "sites.csv")
    MONTHLY.rename("x").to_csv(tmp_path / "plain.csv")
    (tmp_path / "soi").write_text(LAYOUTS["cpc two tables"])
    series = open_files(tmp_path / "sites.csv")
    expected = sstnet.build_cube(series, remove=tmp_path / "plain.csv", **RAW)
    source = {"path": tmp_path / "sites.csv", "cache": tmp_path / "cache"}
    server = Folder({"nina34.data": LAYOUTS["psl"].encode()})
    try:
        for name, path in {"soi": tmp_path / "soi", "nina34": f"{server.url}/nina34.data"}.items():
            study = Study(source=source, cube=RAW | {"remove": str(path)})
            cube = study_cube(study, tmp_path / f"{name}-removed")
            assert_allclose(cube["observed"], expected["observed"])
            assert json.loads(cube["curves"].attrs["removed"])[0]["name"] == name
            study = Study(source=source, cube=RAW, join=[{"source": source | {"path": path}}])
            cube = study_cube(study, tmp_path / f"{name}-joined")
            assert cube["location"].values.tolist() == ["A", "B", name]
            assert_allclose(flat(cube)[:, 2], MONTHLY[:"2002"])
    finally:
        server.stop()


@pytest.mark.parametrize("code", [99.99, -9.99])
def test_nines_that_pad_the_last_year(tmp_path, code):
    path = tmp_path / "pdo.dat"
    path.write_text(f"PDO Index:\nYear{NAMES}\n{by_year(code)}")
    series = open_files(path)
    assert_allclose(series[:, 0], [*MONTHLY, *[np.nan] * 10])
    assert f"ends in {code}" in series.attrs["notes"]
    path.write_text(f"Year{NAMES}\n{by_year(code, '8.2f', scale=40)}")  # here it may be a value
    assert open_files(path)[-1, 0] == code
