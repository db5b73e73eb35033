"""Fields with planted patches, and the regions that a cube found in them."""

import numpy as np
import shapely
import xarray as xr
from scipy.signal import lfilter

from sstnet.geo import unit_vectors, wrap


def planted(lat, lon, count, seed, years=30, noise=1.0):
    """Return monthly SST and each cell's patch, which is -1 on land.

    `lat` and `lon` are axes, or tables for a curvilinear grid. Patches are the cells nearest to
    random centres, one of which lies on the prime meridian. Their signals have memory, and share
    a fifth of their variance. `noise` is each cell's own, in standard deviations of the signal.
    """
    rng = np.random.default_rng(seed)
    lat, lon = np.asarray(lat, float), np.asarray(lon, float)
    north, east = np.meshgrid(lat, lon, indexing="ij") if lat.ndim == 1 else (lat, lon)
    points = unit_vectors(north, east)
    centres = rng.choice(points.reshape(-1, 3), count + 3, replace=False)
    centres[0] = unit_vectors(0, 0)
    patch = (points @ centres.T).argmax(axis=-1)
    patch[patch >= count] = -1  # three continents

    forcing = rng.standard_normal((12 * years, count)) + 0.5 * rng.standard_normal((12 * years, 1))
    signals = lfilter([1], [1, -0.8], forcing, axis=0)
    values = (signals / signals.std(axis=0))[:, patch]
    values += noise * rng.standard_normal(values.shape)
    month = np.arange(12 * years)[:, None, None]
    values += 20 + north / 10 * np.cos(np.pi * month / 6) + month / 600
    dims = ("lat", "lon") if lat.ndim == 1 else ("y", "x")
    coords = {"lat": lat, "lon": lon} if lat.ndim == 1 else {"lat": (dims, lat), "lon": (dims, lon)}
    coords["time"] = xr.date_range("1981-01-01", periods=12 * years, freq="MS")
    values[:, patch < 0] = np.nan
    return xr.DataArray(values, coords, ("time", *dims), "sst", {"units": "degC"}), patch


def region_of_cells(cube, sst):
    """Return the number of the region whose outline holds each cell's centre, or -1."""
    lat, lon = (each.values for each in xr.broadcast(sst["lat"], sst["lon"]))
    found = np.full(lat.shape, -1)
    for number, outline in enumerate(shapely.from_wkt(cube["outline"].values)):
        assert outline.is_valid
        inside = shapely.intersects_xy(outline, wrap(lon), lat)
        assert (found[inside] == -1).all()
        found[inside] = number
    return found
