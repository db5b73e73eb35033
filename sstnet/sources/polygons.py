"""Reading named polygons from GeoJSON or a shapefile."""

import io
import json
import re
import struct
import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyproj
import shapefile
import shapely

from sstnet.errors import SstnetError, naming
from sstnet.geo import on_globe
from sstnet.settings.files import text_encoding

_NAME_KEYS = ("name", "label", "title", "region")
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


def read_polygons(path: Path) -> tuple[dict[str, shapely.Geometry], list[str]]:
    """Return each area of a file by its name, with longitudes in [-180, 180], and notes.

    Features of one name make one area. Without names, they are numbered after the file.
    """
    with naming(path):
        if not path.is_file():
            raise SstnetError("There is no such file of regions. Check the path, or download it.")
        return _areas(path, path.stem)


def parse_polygons(geojson: str, stem: str) -> tuple[dict[str, shapely.Geometry], list[str]]:
    """Do as `read_polygons` for GeoJSON text, whose unnamed features are numbered after `stem`."""
    with naming("sites.regions"):
        return _areas(geojson, stem)


def _areas(source: Path | str, stem: str) -> tuple[dict[str, shapely.Geometry], list[str]]:
    features, crs = _features(source)
    names, areas, notes = _names(features, stem), dict[str, Any](), []
    for name, feature in zip(names, features, strict=True):
        with naming(f"The region {name!r}"):
            drawn = [_in_degrees(part, crs) for part in _polygons(feature)]
            parts = [_valid(_unwrapped(part)) for part in drawn]
        if not shapely.equals_exact(parts, drawn, 1e-9).all():
            notes.append(
                f"A side of the region {name!r} spans over 180° of longitude, and was taken "
                "the short way round. If that is not meant, add a corner along it."
            )
        areas[name] = shapely.union_all([areas.get(name), *map(on_globe, parts)])
    return areas, notes


def _features(source: Path | str) -> tuple[list[dict[str, Any]], str | None]:
    """Return the features of a file or of GeoJSON text, and any stated coordinate system."""
    try:
        if isinstance(source, Path) and source.suffix.lower() in (".shp", ".zip"):
            features, crs = _from_shapefile(source)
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


def _from_shapefile(path: Path) -> tuple[list[dict[str, Any]], str | None]:
    parts = _shapefile_parts(path)
    streams: dict[str, Any] = {
        suffix[1:]: io.BytesIO(parts[suffix]) for suffix in parts.keys() & {".shp", ".shx", ".dbf"}
    }
    # Latin-1 keeps every byte, so that each text can be decoded afterwards.
    with shapefile.Reader(**streams, encoding="latin-1") as reader:
        features: list[Any] = [record.__geo_interface__ for record in reader.iterShapeRecords()]
    stated = parts.get(".cpg", b"").decode("ascii", "ignore").strip()
    for feature in features:
        feature["properties"] = {
            key: _decoded(value.encode("latin-1"), stated) if isinstance(value, str) else value
            for key, value in feature["properties"].items()
        }
    return features, parts.get(".prj", b"").decode("utf-8-sig", "replace").strip()


def _shapefile_parts(path: Path) -> dict[str, bytes]:
    """Return the contents of a shapefile's files, on disk or in a zip, by lower-case suffix."""
    if path.suffix.lower() == ".shp":
        beside = (file for file in path.parent.iterdir() if file.stem == path.stem)
        files = {file.suffix.lower(): file for file in beside}
        return {x: files[x].read_bytes() for x in _SHAPEFILE_PARTS if x in files}
    with zipfile.ZipFile(path) as archive:
        # macOS adds a hidden namesake of every file.
        members = [x for x in map(PurePosixPath, archive.namelist()) if not x.name.startswith(".")]
        found = [x for x in members if x.suffix.lower() == ".shp"]
        if len(found) != 1:
            raise SstnetError(
                f"It holds {len(found)} shapefiles, not one. Unzip it, and name the .shp or "
                ".geojson file to use."
            )
        own = (x for x in members if x.with_suffix("") == found[0].with_suffix(""))
        return {x.suffix.lower(): archive.read(str(x)) for x in own}


def _decoded(text: bytes, stated: str) -> str:
    """Decode a .dbf's text as its .cpg says ("ANSI 1251", "88592"), or else as detected."""
    with suppress(LookupError, UnicodeError):
        return text.decode(re.sub("^8859-?", "iso8859-", re.sub("^(ANSI|OEM) ", "cp", stated)))
    return text.decode(text_encoding(text), "replace")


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


def _polygons(feature: dict[str, Any]) -> list[shapely.Polygon]:
    """Return a feature's polygons, without any lines that mending has left in a collection."""
    geometry = feature.get("geometry")
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind not in ("Polygon", "MultiPolygon", "GeometryCollection"):
        raise SstnetError(f"It is {f'a {kind}' if kind else 'empty'}, not a polygon. Remove it.")
    try:
        area = shapely.force_2d(shapely.geometry.shape(geometry))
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


def _valid(polygon: shapely.Polygon) -> shapely.Polygon:
    if not polygon.is_valid:
        raise SstnetError(
            f"Its polygon is not valid: {shapely.is_valid_reason(polygon)}. Mend it, for example "
            "with shapely.make_valid or QGIS's Fix geometries."
        )
    return polygon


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
