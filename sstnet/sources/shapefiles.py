"""The features of a shapefile, on disk or in a zip, as GeoJSON."""

import io
import re
import zipfile
from contextlib import suppress
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import shapefile
import shapely

from sstnet.errors import SstnetError
from sstnet.settings.files import text_encoding

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# The code pages that byte 29 of a .dbf stands for. Programs claim Western European for any text.
_CODE_PAGES = {0x01: 437, 0x02: 850, 0x13: 932, 0x26: 866, 0x4D: 936, 0x4E: 949, 0x4F: 950}
_CODE_PAGES |= {0x50: 874, 0x64: 852, 0x65: 866, 0x78: 950, 0x79: 949, 0x7A: 936, 0x7B: 932}
_CODE_PAGES |= {0x7C: 874, 0x7D: 1255, 0x7E: 1256, 0xC8: 1250, 0xC9: 1251, 0xCA: 1254, 0xCB: 1253}
_CODE_PAGES |= {0xCC: 1257}


def read_shapefile(path: Path) -> tuple[list[dict[str, Any]], str | None]:
    """Return the features that are not marked as deleted, and any coordinate system."""
    parts = _shapefile_parts(path)
    streams: dict[str, Any] = {
        suffix[1:]: io.BytesIO(parts[suffix]) for suffix in parts.keys() & {".shp", ".shx", ".dbf"}
    }
    # Latin-1 keeps every byte, so that each text can be decoded afterwards.
    with shapefile.Reader(**streams, encoding="latin-1") as reader:
        pairs = ((reader.shape(n), reader.record(n)) for n in range(len(reader)))
        features: list[Any] = [
            {"geometry": _geometry(shape), "properties": record.as_dict(date_strings=True)}
            for shape, record in pairs
            if record is not None
        ]
    stated = parts.get(".cpg", b"").decode("ascii", "ignore").strip()
    stated = stated or f"cp{_CODE_PAGES.get(parts['.dbf'][29])}"
    for feature in features:
        feature["properties"] = {
            key: _decoded(value.encode("latin-1"), stated) if isinstance(value, str) else value
            for key, value in feature["properties"].items()
        }
    return features, parts.get(".prj", b"").decode("utf-8-sig", "replace").strip()


def _geometry(shape: shapefile.Shape) -> Any:
    """Return a shape as GeoJSON, or None if it is null."""
    if shape.shapeType == shapefile.NULL:
        return None
    if shape.shapeType not in (shapefile.POLYGON, shapefile.POLYGONM, shapefile.POLYGONZ):
        return shape.__geo_interface__
    rings = [shape.points[start:end] for start, end in pairwise([*shape.parts, len(shape.points)])]
    return {"type": "MultiPolygon", "coordinates": _grouped([x for x in rings if len(x) > 2])}


def _grouped(rings: list[Any]) -> list[list[Any]]:
    """Group rings into polygons: each clockwise ring, followed by its holes.

    An anticlockwise ring is a hole in the smallest clockwise ring that contains it. If none does,
    it is listed under the largest, which may yet contain it across the dateline; if not, mending
    the polygon makes it an area of its own. pyshp 3.2's own grouping can drop such a ring.
    """
    areas = np.array([shapely.Polygon(ring) for ring in rings], object)
    sizes, clockwise = shapely.area(areas), ~shapely.is_ccw(shapely.get_exterior_ring(areas))
    shells = sorted(np.flatnonzero(clockwise), key=lambda n: -sizes[n])
    if not shells:
        return [[ring] for ring in rings]
    holes = np.flatnonzero(~clockwise)
    inner_points = shapely.STRtree(shapely.point_on_surface(areas[holes]))
    shell_of = np.full(len(holes), shells[0])
    for shell in shells:
        inside = inner_points.query(areas[shell], "contains")
        shell_of[inside[sizes[holes[inside]] < sizes[shell]]] = shell
    polygons = {shell: [rings[shell]] for shell in shells}
    for hole, shell in zip(holes, shell_of, strict=True):
        polygons[shell].append(rings[hole])
    return list(polygons.values())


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
    """Decode a .dbf's text as is stated ("ANSI 1251", "88592"), or else as detected."""
    with suppress(LookupError, UnicodeError):
        return text.decode(re.sub("^8859-?", "iso8859-", re.sub("^(ANSI|OEM) ", "cp", stated)))
    return text.decode(text_encoding(text), "replace")
