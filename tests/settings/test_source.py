import pytest

from sstnet.errors import SstnetError
from sstnet.settings.source import SourceSettings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "files"}, "source.path is missing"),
        ({"kind": "sample", "path": "sst.nc"}, 'Set kind = "files"'),
        ({"kind": "cube", "path": "c.nc", "missing": [-999]}, "source.missing does not apply"),
        ({"kind": "sample", "units": "K"}, "source.units does not apply"),
        ({"kind": "era5", "hour": 24}, "source.hour cannot be 24.*0 to 23"),
        ({"kind": "era5", "hour": "12:30"}, "whole hour"),
        ({"kind": "era5", "route": "box"}, "source.route cannot be 'box'"),
        ({"kind": "era5", "url": "http://127.0.0.1/api"}, "source.url does not apply"),
        ({"kind": "oisst", "url": "erddap/griddap"}, "whole address"),
        ({"kind": "oisst", "route": "authors"}, "serves ERA5"),
        ({"kind": "era5", "route": "authors", "url": "ftp://127.0.0.1/data"}, "whole address"),
        ({"kind": "era5", "fill_url": "none"}, "applies only"),
        ({"kind": "oisst", "fill_url": "psl"}, "whole address"),
        ({"path": "ftp://127.0.0.1/sst.zarr"}, "https://, s3:// or gs://"),
        ({"path": "https://me:secret@127.0.0.1/sst.zarr"}, "plain address"),
        ({"path": "s3://bucket/*.zarr"}, "plain address"),
        ({"path": "https://127.0.0.1/sst.nc?token=secret"}, "plain address"),
        ({"path": "sst.nc", "sha256": "abc"}, "64 hexadecimal digits"),
        ({"path": "s3://bucket/sst.nc", "sha256": "a" * 64}, "read as a Zarr store"),
        ({"kind": "oisst", "monthly": True}, "ERA5's monthly means"),
        ({"path": "sst.nc", "monthly": True}, "recognised without it"),
        ({"kind": "era5", "monthly": True, "route": "points"}, "serves no monthly means"),
        ({"kind": "era5", "monthly": True, "route": "authors"}, "serves no monthly means"),
        ({"kind": "era5", "key": "secret"}, "Unknown setting source.key"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(SstnetError, match=message):
        SourceSettings(**keys)


def test_only_keys_that_change_values_are_data_keys(tmp_path):
    plain = SourceSettings(kind="era5")
    assert plain.changed(cache=tmp_path, route="boxes", retries=0).data_keys() == plain.data_keys()
    assert plain.changed(route="authors").data_keys() != plain.data_keys()
    assert plain.changed(hour=0).data_keys() != plain.data_keys()
    assert plain.changed(monthly=True).data_keys() != plain.data_keys()


@pytest.mark.parametrize(
    ("keys", "unused", "used"),
    [
        ({"kind": "era5", "monthly": True}, {"hour", "sha256"}, {"monthly", "cache"}),
        ({"path": "https://127.0.0.1/sst.nc"}, {"hour", "monthly"}, {"sha256", "cache"}),
        ({"path": "https://127.0.0.1/store"}, {"route"}, {"hour", "retries"}),
        ({"path": "sst.nc"}, {"cache"}, {"sha256"}),
    ],
)
def test_keys_without_effect_are_named(keys, unused, used):
    named = SourceSettings(**keys).unused().keys()
    assert unused <= named
    assert not used & named
