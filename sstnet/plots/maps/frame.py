"""The part of the globe that a map shows, and its projection."""

from dataclasses import dataclass
from functools import cached_property

import cartopy.crs as ccrs
import numpy as np
import shapely
from cartopy.mpl.geoaxes import GeoAxes
from numpy.typing import ArrayLike

from sstnet.errors import SstnetError
from sstnet.geo import wrap
from sstnet.settings.figures import FigureSettings

GEOGRAPHIC = ccrs.PlateCarree()
_FLATTEST, _TALLEST = 0.4, 1.15  # height over width of an automatic regional map
_WHOLE_CIRCLE = 270  # degrees of longitude past which a map shows all 360
_WIDEST_MARGIN, _WIDEST_BAND = 13, 24  # degrees around sites; and above and below a thin row
_SNUG_BAND = 8  # degrees
_THIN, _ROW_MARGIN = 0.3, 0.06  # of the sites' width: a row's greatest height, and room beside it
_MERCATOR_LIMIT = 84
_SHORT_OF_SEAM = 180 - 1e-6


@dataclass(frozen=True)
class Frame:
    """A projection and the outline, in its coordinates, of what is shown.

    One unit of y is drawn `stretch` times as long as one unit of x.
    """

    crs: ccrs.Projection
    outline: shapely.Polygon
    stretch: float = 1

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """Left, bottom, right and top."""
        return self.outline.bounds

    @property
    def width(self) -> float:
        """The width of the outline, in the projection's units."""
        return self.bounds[2] - self.bounds[0]

    @property
    def aspect(self) -> float:
        """Height over width, on paper."""
        return self.stretch * (self.bounds[3] - self.bounds[1]) / self.width

    @property
    def boxed(self) -> bool:
        """Whether the outline is a rectangle."""
        return self.outline.area > 0.9999 * self.outline.envelope.area

    @cached_property
    def centre(self) -> float:
        """The projection's central longitude."""
        parameters = self.crs.proj4_params
        return float(wrap(float(parameters.get("lon_0", 0)) + float(parameters.get("pm", 0))))

    @cached_property
    def has_seam(self) -> bool:
        """Whether the projection tears the globe along the meridian opposite its centre."""
        sides = self.project(self.centre + np.array([[-179.99], [179.99]]), [-30.0, 30.0])
        with np.errstate(invalid="ignore"):
            gaps = np.linalg.norm(sides[0] - sides[1], axis=-1)
        return bool((gaps > 0.05 * np.ptp(self.crs.x_limits)).any())

    @cached_property
    def window(self) -> tuple[float, float, float, float]:
        """West, south, east and north of all that is shown; longitudes count from `centre`."""
        left, bottom, right, top = self.bounds
        x, y = np.meshgrid(np.linspace(left, right, 41), np.linspace(bottom, top, 41))
        inside = shapely.intersects_xy(self.outline, x, y)
        rim = shapely.get_coordinates(shapely.segmentize(self.outline, self.width / 50))
        lon, lat = self.locate(np.r_[x[inside], rim[:, 0]], np.r_[y[inside], rim[:, 1]])
        known = np.isfinite(lon) & np.isfinite(lat)
        lon, lat = wrap(lon[known] - self.centre), lat[known]
        west, south, east, north = lon.min(), lat.min(), lon.max(), lat.max()
        if east - west > 340:
            west, east = -180, 180
            south, north = (-90 if south < -86 else south), (90 if north > 86 else north)
        return float(west), float(south), float(east), float(north)

    def project(self, lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
        """Degrees to the projection's coordinates, shape (..., 2). Not finite where out of view."""
        lon, lat = np.broadcast_arrays(np.asarray(lon, float), np.asarray(lat, float))
        points = self.crs.transform_points(GEOGRAPHIC, wrap(lon.ravel()), lat.ravel())
        return points[:, :2].reshape(*lon.shape, 2)

    def project_from_centre(self, points: np.ndarray) -> np.ndarray:
        """Project (n, 2) of degrees east of `centre` and north, keeping ±180 on its own side."""
        east = np.clip(points[:, 0], -_SHORT_OF_SEAM, _SHORT_OF_SEAM)
        return self.project(self.centre + east, points[:, 1])

    def place(self, lon: np.ndarray, lat: np.ndarray, width: float) -> np.ndarray:
        """Return the (n, 2) positions of sites on a map `width` wide.

        A site on the seam goes to the left side.
        """
        degrees = np.column_stack([wrap(lon - self.centre), lat])
        return self.to_paper(self.project_from_centre(degrees), width)

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The projection's coordinates to longitude and latitude."""
        points = GEOGRAPHIC.transform_points(self.crs, x, y)
        return points[..., 0], points[..., 1]

    def to_paper(self, points: np.ndarray, width: float) -> np.ndarray:
        """Projected points (..., 2) to distances from the lower left of a map `width` wide."""
        return (points - self.bounds[:2]) * (1, self.stretch) * (width / self.width)

    def from_paper(self, points: np.ndarray, width: float) -> np.ndarray:
        """The inverse of `to_paper`."""
        return points * (self.width / width) / (1, self.stretch) + self.bounds[:2]

    def paper_outline(self, width: float) -> shapely.Polygon:
        """The outline on a map `width` wide."""
        outline = shapely.transform(self.outline, lambda points: self.to_paper(points, width))
        shapely.prepare(outline)
        return outline


def longitude_span(lon: np.ndarray) -> tuple[float, float]:
    """The middle and the length, in degrees, of the shortest arc that holds every longitude."""
    ordered = np.sort(wrap(lon))
    gaps = np.diff(ordered, append=ordered[0] + 360)
    # Of equal gaps, as in a global grid, the one nearest to Africa parts the least ocean.
    widest = int(np.argmax(gaps - 1e-5 * np.abs(wrap(ordered + gaps / 2 - 20))))
    span = 360 - gaps[widest]
    return float(wrap(ordered[widest] - span / 2)), float(span)


def choose_frame(
    lon: np.ndarray,
    lat: np.ndarray,
    settings: FigureSettings,
    snug: bool = False,
    filled: bool = False,
) -> Frame:
    """Frame sites, given in degrees, with room for curved edges and for nearby coasts.

    A `snug` frame leaves little above and below a belt of sites. One that is `filled` by a grid,
    whose cells' centres are given, leaves hardly any room on any side.
    """
    frame = _frame(lon, lat, settings, snug, filled)
    if (
        settings.extent
        and not shapely.intersects_xy(frame.outline, *frame.project(lon, lat).T).any()
    ):
        raise SstnetError(
            f"figures.extent = {list(settings.extent)} holds none of the sites. Give [west, east, "
            "south, north] around them, or leave it out."
        )
    return frame


def _frame(
    lon: np.ndarray, lat: np.ndarray, settings: FigureSettings, snug: bool, filled: bool
) -> Frame:
    if settings.extent is None:
        middle, span = longitude_span(lon)
        south, north = float(lat.min()), float(lat.max())
    else:
        west, east, south, north = settings.extent
        span = (east - west) % 360 or 360
        middle = float(wrap(west + span / 2))
    projection: str = settings.projection
    if projection == "auto":
        projection = _suitable_projection(span, south, north)
    centre = middle if settings.central_longitude is None else settings.central_longitude
    if projection == "polar":
        surrounded = span > 180 and settings.central_longitude is None
        return _polar_frame(0 if surrounded else centre, south, north, len(lon), settings)
    if projection == "azimuthal":
        crs = ccrs.LambertAzimuthalEqualArea(centre, (south + north) / 2)
        if settings.extent is not None:
            lon, lat = np.meshgrid(
                middle + span * np.linspace(-0.5, 0.5, 31), np.linspace(south, north, 31)
            )
        return _azimuthal_frame(crs, lon.ravel(), lat.ravel(), settings)

    stretch = 1 / max(np.cos(np.radians((south + north) / 2)), 0.2)
    if projection == "mercator" and max(north, -south) > _MERCATOR_LIMIT:
        raise SstnetError(
            f'figures.projection = "mercator" ends at {_MERCATOR_LIMIT}°, and the map reaches '
            f'{max(north, -south):g}°. Choose "polar", "azimuthal" or "auto".'
        )
    west = float(wrap(middle - centre)) - span / 2
    east = west + span
    if settings.extent is None:
        size = max(span / stretch, north - south, 0.05)
        margin = min(_margin(len(lon)) * size, _WIDEST_MARGIN)
        across, up = _padded(span / stretch, north - south, margin)
        if filled and len(lon) > 1:
            across = up = 0.6 * np.sqrt(span / stretch * (north - south) / len(lon)) or margin
        west, east = west - across * stretch, east + across * stretch
        if north - south < _THIN * size and not filled:
            # A flat map is drawn across the whole page, which parts the sites of a dense array.
            up = max(_ROW_MARGIN * size, (_THIN * size - (north - south)) / 2)
        up = min(up, _SNUG_BAND if snug else _WIDEST_BAND)
        south, north = max(south - up, -90), min(north + up, 90)
    if west < -180 or east > 180 or (east - west > _WHOLE_CIRCLE and settings.extent is None):
        west, east = -180, 180
        if projection in ("robinson", "equal-earth") and settings.extent is None:
            south, north = -90, 90
    return _banded_frame(projection, centre, (west, south, east, north), stretch)


def frame_of(ax: GeoAxes, lon: np.ndarray, lat: np.ndarray) -> Frame:
    """The frame of a caller's Cartopy axes: their own extent if it is set, or else the sites'."""
    domain = shapely.force_2d(shapely.Polygon(ax.projection.boundary))
    if not (ax.get_autoscalex_on() or ax.get_autoscaley_on()):
        (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
        box = shapely.box(left, bottom, right, top)
    else:
        box = _box_around(Frame(ax.projection, domain).project(lon, lat), len(lon))
    aspect = ax.get_aspect()
    stretch = 1 if isinstance(aspect, str) else aspect
    return Frame(ax.projection, box.intersection(domain), stretch)


def _suitable_projection(span: float, south: float, north: float) -> str:
    nearest, farthest = max(south, -north), max(north, -south)  # from the equator
    if (nearest >= 35 and span > 180) or (nearest >= 55 and farthest > 87):
        return "polar"
    if span > 240 and north - south > 70:
        return "robinson"
    if nearest >= 45 and farthest >= 65 and span > 30:
        return "azimuthal"
    return "equirectangular"


def _margin(sites: int) -> float:
    """The margin as a share of the sites' extent. Few sites have long edges, which bulge more."""
    return 0.07 + 0.5 / np.sqrt(max(sites, 4))


def _padded(width: float, height: float, margin: float) -> tuple[float, float]:
    """Margins across and up, widened where the map would be a sliver."""
    across = max(margin, ((height + 2 * margin) / _TALLEST - width) / 2)
    up = max(margin, ((width + 2 * margin) * _FLATTEST - height) / 2)
    return across, up


def _box_around(points: np.ndarray, sites: int | None) -> shapely.Polygon:
    """The box of projected points, with a margin unless `sites` is None."""
    if not np.isfinite(points).all():
        raise SstnetError(
            "Some sites are out of this projection's view. Centre it on the sites, or choose "
            "another projection."
        )
    low, high = points.min(axis=0), points.max(axis=0)
    if sites is not None:
        width, height = high - low
        margins = _padded(width, height, _margin(sites) * (max(width, height) or 1))
        low, high = low - margins, high + margins
    return shapely.box(*low, *high)


def _azimuthal_frame(
    crs: ccrs.Projection, lon: np.ndarray, lat: np.ndarray, settings: FigureSettings
) -> Frame:
    domain = shapely.Polygon(crs.boundary)
    points, radius = Frame(crs, domain).project(lon, lat), crs.x_limits[1]
    # A place at an angle a from the centre lies at sin(a / 2) of the disc's radius.
    if not np.hypot(*points.T).max() < radius * np.sin(np.radians(100 / 2)):
        raise SstnetError(
            'figures.projection = "azimuthal" shows one side of the globe, and the map reaches '
            'round to the other. Choose "robinson" or "auto".'
        )
    box = _box_around(points, None if settings.extent else len(lon))
    return Frame(crs, box.intersection(shapely.Point(0, 0).buffer(0.93 * radius, quad_segs=64)))


def _polar_frame(
    centre: float, south: float, north: float, sites: int, settings: FigureSettings
) -> Frame:
    northern = south + north >= 0
    reach = 90 - south if northern else 90 + north
    if reach > 120:
        raise SstnetError(
            f'figures.projection = "polar" shows one hemisphere, and the map runs from {south:g}° '
            f'to {north:g}° of latitude. Choose "robinson" or "auto".'
        )
    if settings.extent is None:
        reach += np.clip(_margin(sites) * reach, 1, 8)
    kind = ccrs.NorthPolarStereo if northern else ccrs.SouthPolarStereo
    crs = kind(centre)
    radius = np.hypot(*crs.transform_point(0, 90 - reach if northern else reach - 90, GEOGRAPHIC))
    return Frame(crs, shapely.Point(0, 0).buffer(radius, quad_segs=64))


def _banded_frame(
    projection: str, centre: float, window: tuple[float, float, float, float], stretch: float
) -> Frame:
    """Return the frame between the two meridians and the two parallels of `window`."""
    west, south, east, north = window
    centre = float(wrap(centre))
    if projection == "equirectangular":
        return Frame(ccrs.PlateCarree(centre), shapely.box(*window), stretch)
    if projection == "mercator":
        crs = ccrs.Mercator(centre, -_MERCATOR_LIMIT, _MERCATOR_LIMIT)
        south, north = max(south, -_MERCATOR_LIMIT), min(north, _MERCATOR_LIMIT)
    else:
        crs = (ccrs.Robinson if projection == "robinson" else ccrs.EqualEarth)(centre)
    world = Frame(crs, shapely.Polygon(crs.boundary))
    degrees = shapely.segmentize(shapely.box(west, south, east, north), 2)
    return Frame(crs, shapely.transform(degrees, world.project_from_centre))
