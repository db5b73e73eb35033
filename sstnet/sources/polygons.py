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
from shapely.affinity import translate

from sstnet.errors import SstnetError, naming

_NAME_KEYS = ("name", "label", "title", "region")
_GLOBE = shapely.box(-180, -90, 180, 90)


def read_polygons(path: Path) -> tuple[dict[str, shapely.Geometry], list[str]]:
    """Return each area by its name, with longitudes in [-180, 180], and notes.

    Features of one name make one area. Without names, they are numbered after the file.
    """
    with naming(path):
        features, crs = _features(path)
        names, areas, notes = _names(features, path.stem), dict[str, Any](), []
        for name, feature in zip(names, features, strict=True):
            with naming(f"The region {name!r}"):
                area = _in_degrees(_polygon(feature), crs)
                unwrapped = _unwrapped(area)
                if not unwrapped.is_valid:
                    raise SstnetError(
                        f"Its polygon is not valid: {shapely.is_valid_reason(unwrapped)}. Mend it, "
                        "for example with shapely.make_valid or QGIS's Fix geometries."
                    )
            if not unwrapped.equals_exact(area, 1e-9):
                notes.append(
                    f"A side of the region {name!r} spans over 180° of longitude, and was taken "
                    "the short way round. If that is not meant, add a corner along it."
                )
            areas[name] = shapely.union(areas.get(name, shapely.Polygon()), on_globe(unwrapped))
    return areas, notes


def on_globe(area: shapely.Geometry) -> shapely.MultiPolygon:
    """Cut an area at the antimeridian, and move its parts to longitudes in [-180, 180]."""
    turns = [shapely.intersection(translate(area, turn), _GLOBE) for turn in (-360, 0, 360)]
    parts = shapely.get_parts(shapely.union_all(turns))
    return shapely.MultiPolygon([part for part in parts if part.area > 0])


def _features(path: Path) -> tuple[list[dict[str, Any]], str | None]:
    """Return a file's features in GeoJSON's form, and its coordinate system if it states one."""
    if not path.is_file():
        raise SstnetError("There is no such file of regions. Check the path.")
    try:
        if path.suffix.lower() in (".shp", ".zip"):
            features, crs = _from_shapefile(path)
        else:
            contents = json.loads(path.read_bytes())
            crs = (contents.get("crs") or {}).get("properties", {}).get("name")
            one = contents if contents["type"] == "Feature" else {"geometry": contents}
            features = [dict(each) for each in contents.get("features", [one])]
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
        raise SstnetError("It holds no regions. Check the path.")
    return features, crs


def _from_shapefile(path: Path) -> tuple[list[dict[str, Any]], str | None]:
    folder = zipfile.Path(path) if path.suffix.lower() == ".zip" else None

    def beside(suffix: str) -> str | None:
        if folder is None:
            file = path.with_suffix(suffix)
            return file.read_text("latin-1") if file.is_file() else None
        names = [name for name in folder.root.namelist() if name.lower().endswith(suffix)]
        return (folder / names[0]).read_text("latin-1") if names else None

    encoding = (beside(".cpg") or "utf-8").strip()
    with shapefile.Reader(str(path), encoding=encoding) as reader:
        return [record.__geo_interface__ for record in reader.iterShapeRecords()], beside(".prj")


def _names(features: list[dict[str, Any]], stem: str) -> list[str]:
    """Take a property such as "name" or, failing that, the first text that differs in all."""
    tables = [feature.get("properties") or {} for feature in features]
    columns = {key: [table.get(key) for table in tables] for key in tables[0]}
    whole = {
        key: column for key, column in columns.items() if not any(x in (None, "") for x in column)
    }
    named = [whole[key] for usual in _NAME_KEYS for key in whole if key.lower() == usual]
    texts = [x for x in whole.values() if isinstance(x[0], str) and len(set(map(str, x))) == len(x)]
    numbered = [f"{stem} {n}" for n in range(1, len(tables) + 1)] if tables[1:] else [stem]
    return [str(name).strip() for name in next(iter(named + texts), numbered)]


def _polygon(feature: dict[str, Any]) -> shapely.Geometry:
    geometry = feature.get("geometry")
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind not in ("Polygon", "MultiPolygon"):
        raise SstnetError(
            f"It is {f'a {kind}' if kind else 'empty'}, not a polygon. Remove it from the file."
        )
    try:
        area = shapely.force_2d(shapely.geometry.shape(geometry))
    except (ValueError, TypeError, KeyError, IndexError, shapely.errors.ShapelyError) as error:
        raise SstnetError(f"Its polygon cannot be read ({error}). Draw it again.") from None
    if area.is_empty:
        raise SstnetError("Its polygon has no corners. Remove it from the file.")
    return area


def _in_degrees(area: shapely.Geometry, crs: str | None) -> shapely.Geometry:
    try:
        system = pyproj.CRS(crs or "OGC:CRS84")
    except pyproj.exceptions.CRSError:
        raise SstnetError("Its coordinate system is not known. Export it in WGS 84.") from None
    if not system.is_geographic:
        to_degrees = pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True).transform
        fine = shapely.segmentize(area, area.length / 200)  # straight sides become curves
        area = shapely.transform(fine, lambda points: np.column_stack(to_degrees(*points.T)))
    west, south, east, north = area.bounds
    if not (-90.001 <= south <= north <= 90.001 and -360 <= west <= east <= 540):
        raise SstnetError(
            f"Its corners run from ({west:g}, {south:g}) to ({east:g}, {north:g}), which are not "
            "degrees of longitude and latitude, in that order. Export it in WGS 84."
        )
    return area


def _unwrapped(area: shapely.Geometry) -> shapely.Geometry:
    """Take each side the short way round, except one that spans the globe, as a band's does."""

    def ring(line: shapely.LinearRing, near: float | None = None) -> np.ndarray:
        points = np.array(line.coords)
        jumps = np.diff(points[:, 0], prepend=points[0, 0])
        turns = np.where(np.abs(jumps) < 360 - 1e-6, np.round(jumps / 360), 0).cumsum()
        if turns[-1]:
            raise SstnetError("Its outline circles a pole. Split it in two along a meridian.")
        points[:, 0] -= 360 * turns
        if near is not None:
            points[:, 0] += 360 * np.round((near - points[:, 0].mean()) / 360)
        return points

    polygons = []
    for part in shapely.get_parts(area):
        shell = ring(part.exterior)
        middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
        polygons.append(shapely.Polygon(shell, [ring(hole, middle) for hole in part.interiors]))
    return shapely.MultiPolygon(polygons) if area.geom_type == "MultiPolygon" else polygons[0]
