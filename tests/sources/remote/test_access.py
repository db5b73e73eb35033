"""How web servers and buckets answer, through the real aiohttp, s3fs and gcsfs on loopback."""

import json
import logging
import re
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest

from sstnet.errors import SstnetError
from sstnet.pipeline import inputs
from tests.sources.download.standin_base import Folder
from tests.sources.remote.stores import assert_same_curves, field, study, write

pytest.importorskip("zarr")
aiohttp = pytest.importorskip("aiohttp")
fsspec = pytest.importorskip("fsspec")
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
SCHEMES = ["http", "s3", "gs"]


class Bucket(Folder):
    """Serves a store as a web server, S3 and Google's JSON API do, and also as their proxy.

    An absent key gets the status `absent`, and a key for which `forbids` is true gets `refusal`.
    """

    def __init__(self, files):
        super().__init__(files)
        self.absent, self.refusal, self.ranges = 404, 403, True
        self.forbids = lambda key: False

    def answer(self, method, path, headers, body):
        key = unquote(urlsplit(path).path).partition("sst.zarr/")[2]
        if self.forbids(key) or key not in self.files:
            status = self.refusal if self.forbids(key) else self.absent
            google = json.dumps({"error": {"code": status, "message": "No access"}})
            amazon = (
                f"<Error><Code>{'NoSuchKey' if status == 404 else 'AccessDenied'}</Code></Error>"
            )
            return status, (google if "/storage/v1/" in path else amazon).encode(), {}
        content = self.files[key]
        if not (self.ranges and (span := re.match(r"bytes=(\d*)-(\d*)", headers.get("Range", "")))):
            return 200, content, {}
        start = int(span[1]) if span[1] else len(content) - int(span[2])
        part = content[start : int(span[2]) + 1 if span[1] and span[2] else None]
        extent = f"bytes {start}-{start + len(part) - 1}/{len(content)}"
        return 206, part, {"Content-Range": extent}


@pytest.fixture
def bucket(local, monkeypatch, tmp_path):
    """A bucket, with the clients pointed at it and away from credentials and metadata servers."""
    server = Bucket(local[1])
    for name in ("AWS_EC2_METADATA_DISABLED", "NO_GCE_CHECK", "GCSFS_NO_TELEMETRY"):
        monkeypatch.setenv(name, "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "NETRC"):
        (tmp_path / name).touch()
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", server.origin)
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": server.origin})
    yield server
    server.stop()


@pytest.fixture
def address(bucket, scheme, monkeypatch):
    if scheme == "http":
        return f"{bucket.url}/sst.zarr"
    module = pytest.importorskip({"s3": "s3fs", "gs": "gcsfs"}[scheme])
    if extended := getattr(module, "extended_gcsfs", None):
        # gRPC would pass by the guard on sockets, so the class that uses it must never be made.
        monkeypatch.setattr(extended.ExtendedGcsFileSystem, "__init__", None)
    return f"{scheme}://folder/sst.zarr"


def credentials_sent(server):
    return {value for *_, sent in server.log for k, value in sent.items() if k == "Authorization"}


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["s3", "gs"])
def test_a_bucket_is_read_anonymously(bucket, address, local):
    assert_same_curves(address, local[0])
    assert not credentials_sent(bucket)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "version"), [("http", 3), ("s3", 2), ("gs", 2)])
def test_a_bucket_that_answers_403_for_absent_keys(bucket, address, tmp_path, version):
    dataset = field()
    dataset["sst"][732:1098] = np.nan
    bucket.files = write(dataset, tmp_path / "sst", (366, 9, 36), zarr_format=version)
    assert not {"sst/2.0.0", "sst/c/2/0/0"} & set(bucket.files)
    bucket.absent = 403
    series = inputs.open_series(study(address))
    direct = inputs.open_series(study(tmp_path / "sst")).sel(time=series["time"])
    np.testing.assert_array_equal(series.sel(lat=20, lon=10), direct.sel(lat=20, lon=10))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["http"])
@pytest.mark.parametrize("case", ["hidden files are refused", "the bucket closes"])
def test_a_forbidden_chunk_is_not_taken_for_an_absent_one(bucket, address, tmp_path, case):
    bucket.files = write(field(), tmp_path / "sst", (366, 9, 36), zarr_format=3)
    if case == "the bucket closes":
        bucket.absent = 403
        bucket.forbids = lambda key: any("sst/c/" in path for _, path, _ in bucket.log)
    else:
        bucket.forbids = lambda key: key.startswith((".", "sst/c/2"))
    with pytest.raises(SstnetError, match="not open to the public"):
        inputs.fetch(study(address))
    bucket.forbids = lambda key: False
    assert_same_curves(address, tmp_path / "sst")


@pytest.mark.parametrize(("scheme", "status"), [*((each, 403) for each in SCHEMES), ("gs", 401)])
def test_a_private_store_is_refused_at_once_and_quietly(
    bucket, address, status, capsys, monkeypatch
):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])  # as outside pytest
    bucket.forbids, bucket.refusal = lambda key: True, status
    with pytest.raises(SstnetError, match="not open to the public"):
        inputs.fetch(study(address))
    assert not capsys.readouterr().err


@pytest.mark.parametrize("scheme", ["http", "gs"])
def test_a_silent_server_is_given_up(bucket, address, monkeypatch):
    monkeypatch.setattr("sstnet.sources.remote.access._TIMEOUT", aiohttp.ClientTimeout(total=0.05))
    with bucket.lock, pytest.raises(SstnetError, match=r"Could not read.*Timeout"):
        inputs.fetch(study(address, retries=0))


@pytest.mark.parametrize("scheme", ["gs"])
def test_google_is_reached_through_the_proxy(bucket, address, local, monkeypatch):
    closed = Folder()
    closed.stop()
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", closed.origin)
    monkeypatch.setenv("http_proxy", bucket.origin)
    monkeypatch.setenv("no_proxy", "")
    assert_same_curves(address, local[0])


@pytest.mark.parametrize("scheme", ["http"])
def test_a_web_server_is_sent_its_entry_in_netrc(bucket, address, tmp_path):
    (tmp_path / "NETRC").write_text("machine 127.0.0.1 login me password secret")
    inputs.fetch(study(address))
    assert credentials_sent(bucket) == {"Basic bWU6c2VjcmV0"}


@pytest.mark.parametrize("scheme", ["http"])
def test_shards_need_range_requests(bucket, address, tmp_path):
    bucket.files = write(field(), tmp_path / "sst", (900, 3, 6), (900, 18, 36), zarr_format=3)
    bucket.ranges = False
    with pytest.raises(SstnetError, match="does not answer range requests"):
        inputs.fetch(study(address))
    bucket.ranges = True
    assert_same_curves(address, tmp_path / "sst")


@pytest.mark.parametrize("scheme", ["http"])
def test_a_lack_of_memory_is_not_called_damage(address, monkeypatch):
    monkeypatch.setattr("sstnet.sources.remote.store.read_window", lambda *_: np.empty(2**59))
    with pytest.raises(SstnetError, match="not enough memory"):
        inputs.fetch(study(address))
