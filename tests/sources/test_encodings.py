"""Short files, on which a statistical guess goes wrong, are decoded rightly or refused."""

import pytest

from sstnet import SstnetError, open_files
from sstnet.settings.files import text_encoding
from sstnet.settings.study_file import read_tables

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
WESTERN = ["Hilo", "NIÑO3", "É", "Å", "ÎLE DE RÉ", "A Coruña", "Hyères", "L’Étang"]
OTHERS = ["東京", "🌊 buoy", "Сочи", "حيفا", "Gdańsk"]


def table(name, rows=2):
    lines = (f"{2000 + year}-01-01,{name},17.41\r\n" for year in range(rows))
    return "date,site,sst (°C)\r\n" + "".join(lines)


@pytest.mark.parametrize("rows", [1, 5, 200])
@pytest.mark.parametrize("name", WESTERN + OTHERS)
def test_a_table_is_decoded(name, rows):
    for encoding in UNICODE + ["cp1252"] * (name in WESTERN):
        data = table(name, rows).encode(encoding)
        assert data.decode(text_encoding(data)) == table(name, rows), encoding


@pytest.mark.parametrize("name", [*WESTERN, "Öö", ""])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_lone_name_as_in_a_shapefile_is_decoded(name, encoding):
    data = name.encode(encoding)
    assert data.decode(text_encoding(data)) == name


@pytest.mark.parametrize("end", ["\0", "\0" * 500, "\x1a", "\x1b[0m", "# charset=latin_1"], ids=len)
def test_stray_bytes_do_not_change_the_encoding(end):
    data = (table("Curaçao") + end).encode()
    assert data.decode(text_encoding(data)) == table("Curaçao") + end


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("東京", "shift_jis"), ("Сочи", "cp1251"), ("Łeba", "cp1250"), ("Réunion", "mac_roman")],
)
def test_another_code_page_must_be_named(name, encoding, tmp_path):
    (path := tmp_path / "sst.csv").write_bytes(table(name).encode(encoding))
    with pytest.raises(SstnetError, match=r"is not UTF-8.*Set the key encoding"):
        open_files(path)
    assert open_files(path, encoding=encoding)["station"].values.tolist() == [name]
    with pytest.raises(SstnetError, match="not valid utf-8"):
        open_files(path, encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_outranks_the_key(encoding, tmp_path):
    (path := tmp_path / "sst.csv").write_bytes(table("Curaçao").encode(encoding))
    assert open_files(path, encoding="cp1252")["station"].values.tolist() == ["Curaçao"]


@pytest.mark.parametrize("encoding", ["shift_jis", "cp1251"])
def test_a_studys_comments_may_be_in_any_code_page(encoding, tmp_path):
    (path := tmp_path / "a.toml").write_bytes("# Сочи\n".encode(encoding) + 'a = "é"\n'.encode())
    assert read_tables(path) == {"a": "é"}
