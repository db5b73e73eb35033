"""Land and coasts from the bundled Natural Earth outlines, and the projection of such shapes."""

from contextlib import closing
from functools import cache

import numpy as np
import shapely
from cartopy.io.shapereader import BasicReader
from matplotlib.path import Path
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt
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


@cache
def _land() -> shapely.STRtree:
    """Index the 1:50 million outlines."""
    return shapely.STRtree(shapely.make_valid(_polygons("50m")))


def without_land(area: shapely.Geometry) -> shapely.Geometry:
    """Return the part of an area, in degrees, that is sea."""
    near = _land().geometries[_land().query(area)]
    return area - shapely.union_all(shapely.intersection(near, area.envelope))


def repeated(area: shapely.Geometry) -> shapely.Geometry:
    """Join an area to its copies 360° west and east, which closes its cuts at ±180°."""
    return shapely.union_all([translate(area, turn) for turn in (-360, 0, 360)])


def on_land(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Whether places, in degrees, lie within the 1:50 million outlines."""
    points = shapely.points(wrap(lon), np.asarray(lat, float))
    # A query prepares its own geometry for speed, and the outlines gain far more from that.
    inside = shapely.STRtree(np.ravel(points)).query(_polygons("50m"), "intersects")[1]
    return np.isin(np.arange(np.size(points)), inside).reshape(np.shape(points))


def coastal_gaps(known: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> tuple[tuple, tuple]:
    """Find a grid's empty cells that touch both land and a `known` (row, column) cell.

    `lon` and `lat` are those of the columns and rows. Returns the indices of these cells, and of
    the nearest known ones. Drawn in those cells' colours under the land, they carry the sea up to
    the coast.
    """
    distance, nearest = distance_transform_edt(~known, return_indices=True)
    rows, columns = np.nonzero((distance > 0) & (distance < 1.5))
    across, up = (abs(wrap(x[1] - x[0])) / 2 if len(x) > 1 else 0 for x in (lon, lat))
    x, y = wrap(lon[columns]), lat[rows]
    boxes = shapely.box(x - across, y - up, x + across, y + up)
    coastal = np.unique(_land().query(boxes, "intersects")[0])
    gaps = rows[coastal], columns[coastal]
    return gaps, tuple(index[gaps] for index in nearest)


def land_and_coasts(frame: Frame) -> tuple[Path, Path]:
    """The area to fill and the lines to draw, in the frame's coordinates.

    They are separate because polygons are cut at ±180° and at the projection's seam, and those
    cuts are no coasts.
    """
    fine = np.radians(_degrees_across(frame)) * EARTH_RADIUS_KM < _FINE_BELOW_KM
    polygons = _polygons("50m" if fine else "110m")
    areas, coasts = [], []
    for box, shift in _views(frame):
        near = polygons[shapely.intersects(shapely.envelope(polygons), box)]
        shores = shapely.intersection(shapely.boundary(near), box.intersection(_OFF_THE_CUTS))
        solid = shapely.intersection(shapely.make_valid(near), box)
        areas += _project(frame, solid, shift, shapely.GeometryType.POLYGON)
        coasts += _project(frame, shores, shift, shapely.GeometryType.LINESTRING)
    return _filled(areas), _path(coasts, closed=False)


def project_areas(frame: Frame, shape: shapely.Geometry) -> Path:
    """Project polygons from degrees to a path to fill, cut at the frame's seam."""
    return _filled(_in_view(frame, shape, shapely.GeometryType.POLYGON))


def project_lines(frame: Frame, shape: shapely.Geometry) -> Path:
    """Project lines from degrees to a path to draw, cut at the frame's seam."""
    return _path(_in_view(frame, shape, shapely.GeometryType.LINESTRING), closed=False)


def _in_view(frame: Frame, shape: shapely.Geometry, kind: int) -> list:
    return [x for box, shift in _views(frame) for x in _project(frame, shape & box, shift, kind)]


def _degrees_across(frame: Frame) -> float:
    west, south, east, north = frame.window
    return max((east - west) * np.cos(np.radians((south + north) / 2)), north - south)


def _views(frame: Frame) -> list[tuple[shapely.Geometry, float]]:
    """Return copies of the frame's window 360° apart, each with the shift that centres it."""
    west, south, east, north = frame.window
    spare = 0.03 * _degrees_across(frame)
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
    return [(translate(wanted, -x), x) for x in np.array([-360, 0, 360]) - frame.centre]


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


def _filled(areas: list) -> Path:
    oriented = [shapely.geometry.polygon.orient(area) for area in areas]
    rings = [ring for area in oriented for ring in (area.exterior, *area.interiors)]
    return _path(rings, closed=True)


def _path(lines: list, *, closed: bool) -> Path:
    return Path.make_compound_path(*(Path(np.array(line.coords), closed=closed) for line in lines))
