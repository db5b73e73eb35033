"""Land and coasts for a frame, from the bundled Natural Earth outlines. Nothing is downloaded."""

from contextlib import closing
from functools import cache

import numpy as np
import shapely
from cartopy.io.shapereader import BasicReader
from matplotlib.path import Path
from numpy.typing import ArrayLike
from shapely.affinity import translate

from sstnet.geo import EARTH_RADIUS_KM, wrap
from sstnet.plots.maps.frame import GEOGRAPHIC, Frame
from sstnet.resources import DATA

_FINE_BELOW_KM = 14_000  # a map narrower than this gets the finer coastlines
# Natural Earth cuts its polygons at ±180° and at the South Pole. This box leaves those cuts out.
_OFF_THE_CUTS = shapely.box(-179.99, -89.9, 179.99, 90)


@cache
def _polygons(resolution: str) -> np.ndarray:
    """Read the land's polygons, in degrees."""
    with closing(BasicReader(DATA / "natural_earth" / f"ne_{resolution}_land.shp")) as reader:
        return shapely.get_parts(list(reader.geometries()))


def on_land(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Whether places, in degrees, lie within the 1:50 million outlines."""
    points = shapely.points(wrap(lon), np.asarray(lat, float))
    inside = shapely.STRtree(_polygons("50m")).query(np.ravel(points), "intersects")[0]
    return np.isin(np.arange(np.size(points)), inside).reshape(np.shape(points))


def land_and_coasts(frame: Frame) -> tuple[Path, Path]:
    """The area to fill and the lines to draw, in the frame's coordinates.

    They are separate because polygons are cut at ±180° and at the projection's seam, and those
    cuts are no coasts.
    """
    west, south, east, north = frame.window
    degrees = max((east - west) * np.cos(np.radians((south + north) / 2)), north - south)
    resolution = "50m" if np.radians(degrees) * EARTH_RADIUS_KM < _FINE_BELOW_KM else "110m"
    polygons = _polygons(resolution)
    spare = 0.03 * degrees
    window = np.clip(
        (west - spare, south - spare, east + spare, north + spare),
        (-180, -90, -180, -90),
        (180, 90, 180, 90),
    )
    wanted = shapely.box(*window)
    if not frame.has_seam:
        # An azimuthal projection spreads its antipode round the rim, turning land inside out.
        antipode = -float(frame.crs.proj4_params.get("lat_0", 0))
        wanted -= shapely.MultiPoint([(-180, antipode), (180, antipode)]).buffer(8)
    areas, coasts = [], []
    for shift in np.array([-360, 0, 360]) - frame.centre:
        box = translate(wanted, -shift)
        near = polygons[shapely.intersects(shapely.envelope(polygons), box)]
        shores = shapely.intersection(shapely.boundary(near), box.intersection(_OFF_THE_CUTS))
        solid = shapely.intersection(shapely.make_valid(near), box)
        areas += _project(frame, solid, shift, shapely.GeometryType.POLYGON)
        coasts += _project(frame, shores, shift, shapely.GeometryType.LINESTRING)
    oriented = [shapely.geometry.polygon.orient(area) for area in areas]
    rings = [ring for area in oriented for ring in (area.exterior, *area.interiors)]
    return _path(rings, closed=True), _path(coasts, closed=False)


def _project(frame: Frame, shapes: np.ndarray, shift: float, kind: int) -> list:
    """Project the parts of one kind, simplified to what print can show."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    parts = parts[(shapely.get_type_id(parts) == kind) & ~shapely.is_empty(parts)]
    parts = shapely.segmentize(parts, 1)
    points, owner = shapely.get_coordinates(parts, return_index=True)
    points = frame.project_from_centre(points + np.array([shift, 0]))
    projected = shapely.set_coordinates(parts.copy(), np.nan_to_num(points, posinf=0, neginf=0))
    # Cartopy can cut a shape at a projection's horizon, but it is too slow to do them all.
    for index in np.unique(owner[~np.isfinite(points).all(axis=1)]):
        projected[index] = frame.crs.project_geometry(parts[index], GEOGRAPHIC)
    simple = shapely.simplify(
        shapely.get_parts(projected), frame.width / 4000, preserve_topology=False
    )
    return [part for part in shapely.get_parts(simple) if not part.is_empty]


def _path(lines: list, *, closed: bool) -> Path:
    return Path.make_compound_path(*(Path(np.array(line.coords), closed=closed) for line in lines))
