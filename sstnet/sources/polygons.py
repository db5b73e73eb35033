"""Reading named polygons from GeoJSON or a shapefile."""

import json
import struct
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapefile
import shapely

from sstnet.console import listing
from sstnet.errors import SstnetError, naming
from sstnet.geo import on_globe
from sstnet.sources.files.projections import in_greenwich_degrees
from sstnet.sources.shapefiles import read_shapefile

_NAME_KEYS = ("name", "label", "title", "region")
_AREAS = ("Polygon", "MultiPolygon", "GeometryCollection")
_WIDEST_SIDE = 270  # degrees of longitude: a wider one is a short side across the seam
Areas = tuple[dict[str, shapely.Geometry], list[str]]


def read_polygons(path: Path, wanted: str | None = None) -> Areas:
    """Return each area of a file by its name, with longitudes in [-180, 180], and notes.

    Features of one name make one area. Without names, they are numbered after the file. If one is
    `wanted`, the others are not looked at.
    """
    with naming(path):
        if not path.is_file():
            raise SstnetError("There is no such file of regions. Check the path, or download it.")
        return _areas(path, path.stem, wanted)


def parse_polygons(geojson: str, stem: str, wanted: str | None = None) -> Areas:
    """Do as `read_polygons` for GeoJSON text, whose unnamed features are numbered after `stem`."""
    with naming("sites.regions"):
        return _areas(geojson, stem, wanted)


def _areas(source: Path | str, stem: str, wanted: str | None) -> Areas:
    features, crs = _features(source)
    names, areas, notes = _names(features, stem), dict[str, Any](), list[str]()
    if wanted is not None and wanted not in names and len(set(names)) > 1:
        raise SstnetError(
            f"It has no region {wanted!r}. Choose from {listing(list(dict.fromkeys(names)))}."
        )
    chosen = [x for x in zip(names, features, strict=True) if wanted not in names or x[0] == wanted]
    usable = [(name, feature) for name, feature in chosen if _kind(feature) in _AREAS]
    if skipped := [name for name, feature in chosen if _kind(feature) not in _AREAS]:
        notes.append(f"These features are no polygons, and were left out: {listing(skipped)}.")
    system = _system(crs)
    for name, feature in usable or chosen:
        with naming(f"The region {name!r}"):
            parts = [_in_degrees(part, system, name, notes) for part in _polygons(feature)]
            areas[name] = shapely.union_all([areas.get(name), *map(on_globe, map(_valid, parts))])
    if flat := [name for name, area in areas.items() if area.is_empty]:
        raise SstnetError(f"These regions have no area: {listing(flat)}. Remove or redraw them.")
    return areas, list(dict.fromkeys(notes))


def _features(source: Path | str) -> tuple[list[dict[str, Any]], str | None]:
    """Return the features of a file or of GeoJSON text, and any stated coordinate system."""
    try:
        if isinstance(source, Path) and source.suffix.lower() in (".shp", ".zip"):
            features, crs = read_shapefile(source)
        else:
            contents = json.loads(source.read_bytes() if isinstance(source, Path) else source)
            crs = (contents.get("crs") or {}).get("properties", {}).get("name")
            one = contents if contents["type"] == "Feature" else {"geometry": contents}
            features = [
                each | {"properties": dict(each.get("properties") or {})}
                for each in contents.get("features", [one])
            ]
    except SstnetError:
        raise
    except (
        shapefile.ShapefileException,
        OSError,
        ValueError,
        KeyError,
        AttributeError,
        TypeError,
        struct.error,
        zipfile.BadZipFile,
    ) as error:
        raise SstnetError(
            f"This is not whole GeoJSON, or a whole shapefile with its .dbf ({error}). Export it "
            "again, as GeoJSON in UTF-8."
        ) from None
    if not features:
        raise SstnetError("It holds no regions. Give one or more polygons.")
    return features, crs


def _names(features: list[dict[str, Any]], stem: str) -> list[str]:
    """Take a property such as "name" or, failing that, the first text that differs in all.

    A feature that has no name is numbered after the file.
    """
    tables = [feature["properties"] | {"feature id": feature.get("id")} for feature in features]
    keys = dict.fromkeys(key for table in tables for key in table)
    columns = {
        key: ["" if table.get(key) is None else str(table[key]).strip() for table in tables]
        for key in keys
    }
    named = [columns[key] for usual in _NAME_KEYS for key in keys if key.lower() == usual]
    texts = [
        column
        for key, column in columns.items()
        if isinstance(tables[0].get(key), str) and len(set(column) - {""}) == len(tables)
    ]
    numbered = [f"{stem} {n}" for n in range(1, len(tables) + 1)] if tables[1:] else [stem]
    chosen = next(filter(any, [*filter(all, named), *named, *texts]), numbered)
    return [name or number for name, number in zip(chosen, numbered, strict=True)]


def _kind(feature: dict[str, Any]) -> str | None:
    geometry = feature.get("geometry")
    return geometry.get("type") if isinstance(geometry, dict) else None


def _polygons(feature: dict[str, Any]) -> list[shapely.Polygon]:
    """Return a feature's polygons, without any lines that mending has left in a collection."""
    if (kind := _kind(feature)) not in _AREAS:
        raise SstnetError(f"It is {f'a {kind}' if kind else 'empty'}, not a polygon. Remove it.")
    try:
        area = shapely.force_2d(shapely.geometry.shape(feature["geometry"]))
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        shapely.errors.ShapelyError,
    ) as error:
        raise SstnetError(f"Its polygon cannot be read ({error}). Draw it again.") from None
    parts = shapely.get_parts(shapely.get_parts(area))
    polygons = [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]
    if not polygons:
        raise SstnetError("Its polygon has no corners. Remove it.")
    return polygons


def _valid(polygon: shapely.Polygon) -> shapely.Geometry:
    """Mend rings that touch, or that are wound the wrong way. Refuse one that crosses itself."""
    if polygon.is_valid:
        return polygon
    rings = shapely.polygons(shapely.get_rings(polygon))
    # A loop is wound backwards, so its area is taken off the ring's until the ring is mended.
    drawn, mended = shapely.area(rings).sum(), shapely.area(shapely.make_valid(rings)).sum()
    if abs(mended - drawn) > 1e-3 * mended:
        raise SstnetError(
            f"Its polygon is not valid: {shapely.is_valid_reason(polygon)}. Mend it, for example "
            "with shapely.make_valid or QGIS's Fix geometries."
        )
    parts = shapely.get_parts(shapely.make_valid(polygon))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def _system(crs: str | None) -> pyproj.Transformer | None:
    """Return the conversion to longitude and latitude, or None if there is nothing to convert."""
    try:
        system = pyproj.CRS(crs or "OGC:CRS84")
        if in_greenwich_degrees(system):
            return None
        return pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise SstnetError("Its coordinate system is not known. Export it in WGS 84.") from None


def _in_degrees(
    area: shapely.Polygon, system: pyproj.Transformer | None, name: str, notes: list[str]
) -> shapely.Polygon:
    """Return a polygon in degrees, with longitudes that run on across the seam."""
    if system is not None:
        fine = shapely.segmentize(area, area.length / 200)  # straight sides become curves
        area = shapely.transform(fine, lambda points: np.column_stack(system.transform(*points.T)))
    west, south, east, north = area.bounds
    if not (-90.001 <= south <= north <= 90.001 and -360 <= west <= east <= 540):
        raise SstnetError(
            f"Its corners run from ({west:g}, {south:g}) to ({east:g}, {north:g}), which are not "
            "degrees of longitude and latitude, in that order. Export it in WGS 84."
        )
    if system is not None:
        return _unwrapped(area)
    lon, lat = shapely.get_coordinates(area.exterior).T
    spans = np.abs(np.diff(lon))[(np.abs(lat[1:]) < 89.9) | (np.abs(lat[:-1]) < 89.9)]
    spans = spans[(spans > 180) & (spans < 360 - 1e-6)]
    if not spans.size:
        return _unwrapped(area)
    # One side that is plainly a short one shows that the polygon was not cut at the seam.
    crosses = spans.max() > _WIDEST_SIDE
    if not crosses and west >= -180 and east <= 180:
        raise SstnetError(
            f"A side spans {spans.max():g}° of longitude, and could run either way round the "
            "globe. Add a corner along it, or to cross the dateline write longitudes from 0 to 360."
        )
    notes.append(
        f"A side of the region {name!r} spans over 180° of longitude, and was taken "
        f"{'the short way round' if crosses else 'as drawn'}. If that is not meant, add a corner "
        "along it."
    )
    return _unwrapped(area) if crosses else area


def _unwrapped(polygon: shapely.Polygon) -> shapely.Polygon:
    """Take each side the short way round, except one that spans the globe or runs along a pole."""

    def ring(line: shapely.LinearRing, near: float | None = None) -> np.ndarray:
        points = np.array(line.coords)
        jumps = np.diff(points[:, 0], prepend=points[0, 0])
        turns = np.where(np.abs(jumps) < 360 - 1e-6, np.round(jumps / 360), 0)
        at_pole = np.abs(points[:, 1]) > 89.9
        if (along_pole := np.flatnonzero(at_pole[1:] & at_pole[:-1]) + 1).size:
            turns[along_pole] = 0
            turns[along_pole[np.abs(jumps[along_pole]).argmax()]] = -turns.sum()
        if turns.sum():
            raise SstnetError(
                "Its outline circles a pole, or one side spans over 180° of longitude. Split it in "
                "two along a meridian, or add a corner along that side."
            )
        points[:, 0] -= 360 * turns.cumsum()
        if near is not None:
            points[:, 0] += 360 * np.round((near - points[:, 0].mean()) / 360)
        return points

    shell = ring(polygon.exterior)
    middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
    return shapely.Polygon(shell, [ring(hole, middle) for hole in polygon.interiors])
