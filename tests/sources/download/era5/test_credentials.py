import pytest

from sstnet.errors import SstnetError
from sstnet.sources.download.era5.credentials import find_credentials
from sstnet.sources.source import check_source
from tests.sources.download.standin_cds import TOKEN
from tests.sources.download.standins import assert_true_values, fetch, source, wanted


@pytest.fixture
def write(cds, tmp_path, monkeypatch):
    monkeypatch.delenv("CDSAPI_URL")
    monkeypatch.delenv("CDSAPI_KEY")

    def write(text, encoding="utf-8"):
        (tmp_path / "cdsapirc").write_bytes(text.format(url=cds.url, key=TOKEN).encode(encoding))

    return write


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("url: {url}\nkey: {key}\n", "utf-8"),
        ("url: {url}\r\nkey: {key}", "utf-8-sig"),
        ("url: {url}/\r\nkey: {key}\r\n", "utf-16"),
        ("# key: 1234:old\n url : '{url}'\nkey : \"{key}\"  # from my profile\n", "utf-8"),
    ],
)
def test_the_file_as_editors_save_it(write, text, encoding):
    write(text, encoding)
    assert_true_values(fetch())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, r"none in .*cdsapirc or CDSAPI_KEY"),
        ("url: {url}\nkey:\n", r"none in .*cdsapirc or CDSAPI_KEY"),
        ("key: {key}\n", "address is missing"),
        ("url: {url}\nkey: 12345:{key}\n", "old-style: the key has the form UID:KEY"),
        ("url: {url}/v2\nkey: {key}\n", "old-style: the url"),
        ("url: {key}\nkey: {url}\n", "not a plain address"),
        ("url: {url}\nkey: <{key}>\n", "characters that no token has"),
    ],
)
def test_bad_credentials_are_explained_before_connecting(cds, write, text, message):
    if text:
        write(text)
    asked = wanted(((11, -120),))  # a cell that is not among the authors', which need no token
    for attempt in (lambda: fetch(asked), lambda: check_source(source(), asked)):
        with pytest.raises(SstnetError, match=message) as caught:
            attempt()
        assert TOKEN not in str(caught.value)
    assert not cds.log


def test_the_environment_comes_before_the_file(cds, write, monkeypatch):
    write("url: {url}\nkey: stale\nverify: 0\n")
    monkeypatch.setenv("CDSAPI_KEY", f"{TOKEN}\n")
    found = find_credentials()
    assert (found.url, found.token, found.verify) == (cds.url, TOKEN, False)
    assert TOKEN not in repr(found)
