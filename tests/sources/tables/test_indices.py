"""Tables of climate indices."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sstnet import SstnetError
from sstnet.settings.cube import IndexTable
from sstnet.sources.tables.indices import read_indices


def read(folder, text, **keys):
    (folder / "oni.csv").write_text(text, encoding="utf-8")
    return read_indices(IndexTable(file=folder / "oni.csv", **keys))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("date,oni\n2001-01-01,0.5\n2001-02-01,-1.25\n2001-03-01,2\n", {}),
        ("\ufeffTitle\n\nDatum;oni\n2001-03;2\n2001-02;−1,25\n2001-01;0,5\n", {}),
        (",time,oni\n0,200101,0.5\n1,200102,-1.25\n2,200103,2\n3,200103,2\n", {}),
        ("Year,Jan,Feb,Mar,Annual\n2001,0.5,-1.25,2,9\n", {}),
        (" YR MON TOTAL oni\n2001 1 27 0.5\n2001 2 25 -1.25\n2001 3 28 2\n", {"columns": "oni"}),
        ("date,oni\n1/1/2001,0.5\n1/2/2001,-1.25\n1/3/2001,2\n", {"date_order": "dmy"}),
    ],
)
def test_layouts(tmp_path, text, keys):
    indices = read(tmp_path, text, **keys)
    assert indices["index"].values.tolist() == ["oni"]
    assert_array_equal(indices["time"], np.arange("2001-01", "2001-04", dtype="M8[M]"))
    assert_array_equal(indices[:, 0], [0.5, -1.25, 2])


def test_a_column_of_words_is_left_out_with_a_note(tmp_path):
    indices = read(tmp_path, "date,a,phase,b\n2001-01,1,warm,2\n2001-02,3,cold,4\n")
    assert_array_equal(indices, [[1, 2], [3, 4]])
    assert "not indices: phase" in indices.attrs["notes"][0]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("date,a\n1/1/2001,1\n1/2/2001,2\n", {}, r'Set date_order.*file = "oni.csv", date_order ='),
        ("date,name,a\n2001-01,x,1\n2001-01,y,2\n", {}, "Lines 2 and 3 give different values"),
        ("date,a\n2001-01,1\n2001-02,2*\n", {}, "Line 3 has '2\\*'"),
        ("date,a,b\n2001-01,1,(2)\n2001-02,2,(1)\n2001-03,3,4\n", {}, "Line 2 has '.2.'"),
        ("date,a,b\n2001-01,1,2\n", {"columns": ["c"]}, "Choose columns from: a, b"),
        ("date,a,a\n2001-01,1,2\n", {"columns": ["a"]}, "2 columns are named 'a'"),
        ("2001 2001\n2001 1 2 3 4 5 6 7 8 9 10 11\n", {}, "year and then Jan to Dec"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, keys, message):
    with pytest.raises(SstnetError, match=message):
        read(tmp_path, text, **keys)
