"""Synthetic Zarr stores, and studies that read them."""

import json
import re
from functools import cache

import numpy as np
import xarray as xr

from sstnet.pipeline import inputs
from sstnet.settings.study import Study
from sstnet.sources.source import check_source
from tests.sources.download.standin_base import ocean

# In the store's order, north to south and east from Greenwich, these lie in chunks (2, 0), (2, 5)
# and (4, 3). The series is sorted and wrapped otherwise.
POINTS = [{"lat": 20, "lon": 10}, {"lat": 10, "lon": 20}, {"lat": 20, "lon": -10}]
POINTS += [{"lat": -40, "lon": -170}]


def field(times=None):
    times = xr.date_range("2000-01-01", "2004-12-31") if times is None else times
    lat, lon = np.arange(80, -81, -10.0), np.arange(0, 360, 10.0)
    stamps = np.datetime64("2000-01-01") + np.arange(len(times))
    values = (ocean(stamps, lat, lon) + 273.15).astype("f4")
    coords = {"time": times, "latitude": lat, "longitude": lon}
    return xr.Dataset({"sst": (tuple(coords), values, {"units": "K"})}, coords)


def write(dataset, path, chunks=(366, 3, 6), shards=None, **options):
    """Write an uncompressed store, and return its files."""
    encoding = {"sst": {"chunks": chunks, "compressors": None}}
    encoding["sst"] |= {"shards": shards} if shards else {}
    encoding["sst"] |= {"fill_value": np.nan} if options.get("zarr_format") == 3 else {}
    dataset.to_zarr(path, mode="w", encoding=encoding, **{"zarr_format": 2} | options)
    return files_of(path)


def files_of(path):
    files = (file for file in path.rglob("*") if file.is_file())
    return {file.relative_to(path).as_posix(): file.read_bytes() for file in files}


def study(path, years=(2001, 2002), sites=None, figures=None, **keys):
    return Study(
        source={"path": path, "retries": 1, "retry_seconds": 0.001} | keys,
        sites=sites or {"points": POINTS},
        cube={"years": years, "start": "03-01", "smooth_days": 11, "scale": "none"},
        figures=figures or {},
    )


def check(asked):
    return " ".join(check_source(asked.source, inputs.wanted(asked)))


def chunks_sent(server):
    """The names and sizes of the chunks of values sent since the last call."""
    sent = [(name, size) for name, size in server.sent if re.match(r"sst/[\dc]", name)]
    server.sent.clear()
    return sorted(sent)


@cache
def _direct_curves(path, keys):
    return inputs.read_cube(study(path, **json.loads(keys)))["curves"]


def assert_same_curves(remote, path, **keys):
    """Compare with the store read from disk, which must not change between calls."""
    ours = inputs.read_cube(study(remote, **keys))["curves"]
    xr.testing.assert_allclose(ours, _direct_curves(path, json.dumps(keys)), rtol=1e-12)
