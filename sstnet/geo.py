"""Geography: longitudes that wrap, great-circle distances and the antimeridian.

Lines are cut here and not by Shapely, whose `split` also divides a line that only touches the
antimeridian, and raises an error for one that runs along it, as a geodesic from a pole can.
"""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.affinity import translate

if TYPE_CHECKING:
    import xarray as xr

EARTH_RADIUS_KM = 6371.0088  # the mean radius of the WGS 84 ellipsoid


def wrap(lon: ArrayLike) -> np.ndarray:
    """Longitudes, or differences between them, in [-180, 180), free of rounding noise."""
    return np.round((np.round(np.asarray(lon, float), 9) + 180) % 360 - 180, 9)


def eastward(lon: ArrayLike) -> np.ndarray:
    """The distinct longitudes from a region's western edge on, rising past 180 if need be."""
    circle = np.unique(wrap(lon))
    gaps = np.diff(circle, prepend=circle[-1] - 360)
    west = int(gaps.argmax()) if gaps.max() > 1.01 * gaps[0] else 0
    return np.concatenate([circle[west:], circle[:west] + 360])


def median_longitude(lon: ArrayLike) -> float:
    """The median on the circle of the longitudes that are known; NaN if none is."""
    known = np.asarray(lon, float)[np.isfinite(lon)]
    if not known.size:
        return np.nan
    centre = np.round(np.angle(np.exp(1j * np.radians(known)).sum(), deg=True))
    return float(wrap(centre + np.median(wrap(known - centre))))


def unit_vectors(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Positions in degrees as points of the unit sphere, shape (..., 3)."""
    north, east = np.radians(lat), np.radians(lon)
    parts = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def distance_km(
    lat: ArrayLike, lon: ArrayLike, other_lat: ArrayLike, other_lon: ArrayLike
) -> np.ndarray:
    """Great-circle distances between positions in degrees; the arguments broadcast."""
    north, other_north = np.radians(np.asarray(lat)), np.radians(np.asarray(other_lat))
    across = np.radians(np.asarray(other_lon) - np.asarray(lon))
    haversine = (
        np.sin((other_north - north) / 2) ** 2
        + np.cos(north) * np.cos(other_north) * np.sin(across / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def pair_distances(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The (site, site) great-circle distances in km, from what `site_coordinates` gives."""
    return distance_km(lat[:, None], lon[:, None], lat, lon)


def site_coordinates(curves: "xr.DataArray") -> tuple[np.ndarray, np.ndarray] | None:
    """Return the sites' longitudes in [-180, 180) and latitudes; None if no site has a position.

    Both are NaN for a site that lacks either.
    """
    if not all(
        name in curves.coords and curves[name].dims == ("location",) for name in ("lon", "lat")
    ):
        return None
    lon, lat = (np.asarray(curves[name], float) for name in ("lon", "lat"))
    known = np.isfinite(lon + lat)
    lon, lat = np.where(known, [lon, lat], np.nan)
    return (wrap(lon), lat) if known.any() else None


def placed(lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep the coordinates of those sites that have a position."""
    return lon[np.isfinite(lon)], lat[np.isfinite(lon)]


def on_globe(area: shapely.Geometry) -> shapely.MultiPolygon:
    """Cut an area at the antimeridian, and move its parts to longitudes in [-180, 180]."""
    globe = shapely.box(-180, -90, 180, 90)
    turns = [shapely.intersection(translate(area, turn), globe) for turn in (-360, 0, 360)]
    parts = shapely.get_parts(shapely.union_all(turns))
    return shapely.MultiPolygon([part for part in parts if part.area > 0])


def read_outline(wkt: str) -> shapely.Geometry:
    """Read a region's outline from WKT, and widen each part that has no width or no height.

    A section along a meridian or a parallel, or a point, is stored so. Shapely needs an area.
    """
    outline = shapely.from_wkt(wkt)
    parts = shapely.get_parts(outline)
    bounds = shapely.bounds(parts)
    flat = (bounds[:, :2] == bounds[:, 2:]).any(axis=1)
    if not flat.any():
        return outline
    widened = bounds[flat] + 1e-6 * np.array([-1, -1, 1, 1])
    parts[flat] = shapely.box(*widened.clip([-180, -90] * 2, [180, 90] * 2).T)
    return shapely.multipolygons(parts)


def cut_at_antimeridian(lon: np.ndarray, lat: np.ndarray) -> list[np.ndarray]:
    """Split a line where it crosses ±180°, going the short way between its points.

    Parameters
    ----------
    lon, lat : (n,) degrees

    Returns
    -------
    list of (m, 2) arrays
        Longitudes within [-180, 180] and latitudes. A piece ends on the antimeridian at the
        latitude where the next begins. A line that only touches it stays in one piece.
    """
    line = np.column_stack([np.unwrap(wrap(lon), period=360), lat])
    if np.abs(line[:, 0]).max() < 180 - 1e-6 and len(line) > 1:
        return [np.clip(line, (-180, -90), (180, 90))]
    pieces: list[list[np.ndarray]] = []
    last_turn = np.nan
    for start, end in pairwise(line):
        low, high = sorted((start[0], end[0]))
        seam = 360 * np.floor((high - 180) / 360) + 180
        stops = [start, end]
        if low + 1e-9 < seam < high - 1e-9:
            stops.insert(1, start + (end - start) * (seam - start[0]) / (end[0] - start[0]))
        for first, second in pairwise(stops):
            middle = (first[0] + second[0]) / 2
            on_seam = abs(abs(wrap(middle)) - 180) < 1e-9
            turn = last_turn if on_seam and pieces else np.floor((middle + 180 + 1e-9) / 360)
            if turn != last_turn:
                pieces.append([first - (360 * turn, 0)])
            pieces[-1].append(second - (360 * turn, 0))
            last_turn = turn
    return [np.clip(piece, (-180, -90), (180, 90)) for piece in pieces]
