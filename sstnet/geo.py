"""Longitudes that wrap, and distances on the globe."""

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_KM = 6371.0


def wrap(lon: ArrayLike) -> np.ndarray:
    """Longitudes, or differences between them, in [-180, 180), free of rounding noise."""
    return np.round((np.round(np.asarray(lon, float), 9) + 180) % 360 - 180, 9)


def eastward(lon: ArrayLike) -> np.ndarray:
    """The distinct longitudes from a region's western edge on, rising past 180 if need be."""
    circle = np.unique(wrap(lon))
    gaps = np.diff(circle, prepend=circle[-1] - 360)
    west = int(gaps.argmax()) if gaps.max() > 1.01 * gaps[0] else 0
    return np.concatenate([circle[west:], circle[:west] + 360])


def unit_vectors(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Positions in degrees as points of the unit sphere, shape (..., 3)."""
    north, east = np.radians(lat), np.radians(lon)
    parts = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def distance_km(
    lat: ArrayLike, lon: ArrayLike, other_lat: ArrayLike, other_lon: ArrayLike
) -> np.ndarray:
    """Great-circle distances between positions in degrees; the arguments broadcast."""
    chord = np.linalg.norm(unit_vectors(lat, lon) - unit_vectors(other_lat, other_lon), axis=-1)
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))
