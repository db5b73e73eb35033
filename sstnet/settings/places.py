"""Places that a study can name: points, boxes and regions."""

import difflib
import json
import os
import re
import unicodedata
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from sstnet.errors import SstnetError, naming
from sstnet.settings.base import Section
from sstnet.settings.degrees import Axis, parse_degrees

# South, north, west and east. The boxes are those of Zhao et al. (2024), Nature 630, 891-898.
STANDARD_BOXES = {
    "nino12": (-10, 0, -90, -80),
    "nino3": (-5, 5, -150, -90),
    "nino34": (-5, 5, -170, -120),
    "nino4": (-5, 5, 160, -150),
    "npmm": (10, 25, -160, -120),
    "spmm": (-25, -15, -110, -90),
    "ningaloo": (-28, -22, 108, 116),
    "iob": (-20, 20, 40, 100),
    "iod-west": (-10, 10, 50, 70),
    "iod-east": (-10, 0, 90, 110),
    "tna": (5, 25, -55, -15),
    "tsa": (-20, 0, -30, 10),
    "atl3": (-3, 3, -20, 0),
}
STANDARD_DIPOLES = {"iod": ("iod-west", "iod-east")}
POLYGON_SUFFIXES = (".geojson", ".json", ".shp", ".zip")
_EDGES = {"lat": ("south", "north"), "lon": ("west", "east")}
_SLACK = 1e-4  # degrees: positions stored in single precision miss an edge by less


def _degrees(cls: type[Section], value: Any, info: ValidationInfo) -> float | None:
    axis: Axis = "latitude" if info.field_name in ("lat", "south", "north") else "longitude"
    with naming(f"In {cls.section}, {info.field_name}"):
        return None if value is None else parse_degrees(value, axis)


class Point(Section):
    """One site: a position with an optional name, or the name of a station."""

    section: ClassVar[str] = "sites.points"

    name: str | None = Field(default=None, min_length=1, coerce_numbers_to_str=True)
    lat: float | None = None
    lon: float | None = None

    _read_degrees = field_validator("lat", "lon", mode="before")(_degrees)

    @field_validator("name")
    @classmethod
    def _compose_accents(cls, name: str | None) -> str | None:
        return name and unicodedata.normalize("NFC", name)

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        if (self.lat is None) != (self.lon is None) or (self.lat is None and self.name is None):
            raise SstnetError(
                f"The point {self.model_dump(exclude_none=True)} in sites.points is incomplete. "
                "Give both lat and lon, or for station data a name alone."
            )
        return self


class Box(Section):
    """A region that runs eastward from `west` to `east`, across either seam if need be."""

    section: ClassVar[str] = "sites.box"

    south: float
    north: float
    west: float
    east: float

    _read_degrees = field_validator("south", "north", "west", "east", mode="before")(_degrees)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.south > self.north:
            raise SstnetError(
                f"{self.section} has south = {self.south:g} above north = {self.north:g}. "
                "Swap them."
            )
        return self

    @property
    def width(self) -> float:
        """Degrees of longitude from the western edge to the eastern."""
        return (self.east - self.west) % 360 or (0.0 if self.east == self.west else 360.0)

    def holds(self, lat: Any, lon: Any) -> Any:
        """Whether positions lie inside, edges included. Arrays broadcast."""
        across = (lon - self.west + _SLACK) % 360 <= self.width + 2 * _SLACK
        return (lat >= self.south - _SLACK) & (lat <= self.north + _SLACK) & across


class RegionBox(Box):
    """A box in `sites.regions`."""

    section: ClassVar[str] = "sites.regions"


class RemovedBox(Box):
    """A box in `cube.remove`."""

    section: ClassVar[str] = "cube.remove"


def named_edges(box: dict[str, Any], section: str = Box.section) -> dict[str, Any]:
    """A box by its edges, from `lat = [south, north]` or `lat_min` and the like."""
    edges: dict[str, Any] = {}
    for key, value in box.items():
        found = {key: value}
        if match := re.fullmatch(r"(lat|lon)(?:g?itude)?(?:_(min|max))?", str(key)):
            names = _EDGES[match[1]]
            if match[2]:
                found = {names[match[2] == "max"]: value}
            elif isinstance(value, list | tuple) and len(value) == 2:
                found = dict(zip(names, value, strict=True))
            else:
                raise SstnetError(
                    f"{section}.{key} cannot be {value!r}. Give [{', '.join(names)}]."
                )
        if twice := found.keys() & edges.keys():
            raise SstnetError(f"{section} gives its {min(twice)} edge twice. Keep one.")
        edges |= found
    return edges


class Region(Section):
    """An area to average over: a `box`, one region `plus` less another, or polygons.

    Polygons are a `file`, or a `geometry` from Python, which is kept as GeoJSON text. They give a
    region for each of their features, or only for the one called `name`.
    """

    section: ClassVar[str] = "sites.regions"

    name: str | None = Field(default=None, min_length=1, coerce_numbers_to_str=True)
    box: Box | None = None
    plus: "Region | None" = None
    minus: "Region | None" = None
    file: str | None = None
    geometry: str | None = None

    @field_validator("geometry", mode="before")
    @classmethod
    def _write_geojson(cls, area: Any) -> Any:
        if not is_geometry(area):
            return area
        if hasattr(area, "columns") and area.index.name and area.index.name not in area:
            area = area.reset_index()  # a GeoDataFrame may be indexed by name
        crs = getattr(area, "crs", None)
        stated = {} if crs is None else {"crs": {"properties": {"name": str(crs)}}}
        return json.dumps(area.__geo_interface__ | stated, default=str)

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        poles = [pole for pole in (self.plus, self.minus) if pole is not None]
        forms = sum(x is not None for x in (self.box, self.file, self.geometry)) + bool(poles)
        if forms != 1 or len(poles) == 1 or any(pole.plus for pole in poles):
            raise SstnetError(
                f"The region {self.model_dump(exclude_none=True)} is not one area. Give a box's "
                "south, north, west and east; or a file; or plus and minus, which are no dipoles."
            )
        return self

    @property
    def files(self) -> list[str]:
        """The files of polygons that it reads."""
        return [each.file for each in (self, self.plus, self.minus) if each and each.file]


def standard_name(text: str) -> str | None:
    """Return the built-in region that some text names, in any spelling such as "Niño 3.4"."""

    def letters(name: str) -> str:
        return re.sub(r"[ ._+\-\u0300-\u036f]", "", unicodedata.normalize("NFD", name).lower())

    names = (*STANDARD_BOXES, *STANDARD_DIPOLES)
    return next((name for name in names if letters(name) == letters(text)), None)


def is_polygon_file(path: Any) -> bool:
    """Whether a value is the path of a GeoJSON file or a shapefile, by its suffix."""
    return isinstance(path, str | os.PathLike) and Path(path).suffix.lower() in POLYGON_SUFFIXES


def is_geometry(given: Any) -> bool:
    """Whether a value is Shapely or GeoPandas geometry, or any with their `__geo_interface__`."""
    return hasattr(type(given), "__geo_interface__")


def read_region(given: Any) -> Region:
    """Read one entry of `sites.regions`: a built-in name, a path, a table or geometry."""
    if isinstance(given, Region):
        return given
    if is_geometry(given):
        return Region(geometry=given)
    if is_polygon_file(given):
        return Region(file=os.fspath(given))
    if isinstance(given, str):
        return _standard_region(given)
    if not isinstance(given, dict):
        raise SstnetError(
            f'sites.regions cannot hold {given!r}. Give built-in names such as "nino34", boxes '
            'such as { name = "A", south = -5, north = 5, west = 160, east = -150 }, or the path '
            "of a GeoJSON file or a shapefile."
        )
    keys = {key: value for key, value in given.items() if value is not None}
    edges = {key: keys.pop(key) for key in list(keys) if key not in Region.model_fields}
    if edges and keys.keys() - {"name"}:
        raise SstnetError(
            f"The region {given} has the key {next(iter(edges))}, which cannot go with box, plus, "
            "minus, file or geometry. Remove it."
        )
    if edges := edges or keys.get("box", {}):
        if not isinstance(edges, dict | Box):
            raise SstnetError(
                f"A region's box cannot be {edges!r}. Name its edges, as in "
                '{ name = "A", south = -5, north = 5, west = 160, east = -150 }.'
            )
        keys["box"] = RegionBox(**named_edges(dict(edges), RegionBox.section))
    keys |= {pole: read_region(keys[pole]) for pole in ("plus", "minus") if pole in keys}
    if "file" in keys and isinstance(keys["file"], os.PathLike):
        keys["file"] = os.fspath(keys["file"])
    return Region(**keys)


def _standard_region(text: str) -> Region:
    name = standard_name(text)
    if name in STANDARD_DIPOLES:
        plus, minus = map(_standard_region, STANDARD_DIPOLES[name])
        return Region(name=text, plus=plus, minus=minus)
    if name is None and (text.startswith("[") or "," in text):
        names = ", ".join(f'"{each.strip()}"' for each in text.strip("[]").split(","))
        raise SstnetError(
            f"There is no built-in region {text!r}. Write several as [{names}], and with --set "
            "put the whole setting between single quotes."
        )
    if name is None:
        known = [*STANDARD_BOXES, *STANDARD_DIPOLES]
        close = difflib.get_close_matches(text.lower(), known, n=1)
        raise SstnetError(
            f"There is no built-in region {text!r}. {f'Did you mean {close[0]}? ' if close else ''}"
            f"Choose from {', '.join(known)}; or give a box, or a .geojson or .shp file."
        )
    return Region(
        name=text, box=Box(**dict(zip(Box.model_fields, STANDARD_BOXES[name], strict=True)))
    )
