"""Settings of the sites, and of the way a series becomes yearly curves."""

import os
import re
import unicodedata
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from sstnet.dates import month_day
from sstnet.errors import SstnetError, naming
from sstnet.settings.base import Section
from sstnet.settings.degrees import Axis, parse_degrees
from sstnet.settings.files import check_encoding, path_as_text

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


class RemovedBox(Box):
    """A box in `cube.remove`."""

    section: ClassVar[str] = "cube.remove"


def _named_edges(box: dict[str, Any], section: str = Box.section) -> dict[str, Any]:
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


class SiteSettings(Section):
    """The `[sites]` table: `points`, or `box` and `step`, or `file`.

    `step`, in degrees, is the spacing of a box's sites, and the width of the cell over which
    `method = "mean"` averages. "grid" takes every sea cell of the data, inside `box` if there is
    one. A box over stations needs no step. `encoding` is that of `file`.
    """

    section: ClassVar[str] = "sites"

    points: tuple[Point, ...] | None = None
    box: Box | None = None
    step: Annotated[float, Field(ge=0.001, le=180)] | Literal["grid"] | None = None
    file: str | None = None
    encoding: str | None = None
    method: Literal["nearest", "bilinear", "mean"] = "nearest"

    _path_as_text = field_validator("file", mode="before")(path_as_text)
    _check_encoding = field_validator("encoding")(check_encoding)

    @field_validator("points", mode="before")
    @classmethod
    def _read_points(cls, points: Any) -> Any:
        if points is None:
            return None
        listed = isinstance(points, list | tuple) and len(points) > 0
        if not listed or not all(isinstance(point, str | dict | Point) for point in points):
            raise SstnetError(
                f"sites.points cannot be {points!r}. Give a list such as "
                '[{ name = "A", lat = 30, lon = -130 }], or a list of station names.'
            )
        return [{"name": point} if isinstance(point, str) else point for point in points]

    @field_validator("step", mode="before")
    @classmethod
    def _check_word(cls, step: Any) -> Any:
        if isinstance(step, str) and step != "grid" and not re.fullmatch(r"[\d.eE+\- ]+", step):
            raise ValueError('Give a number of degrees, or "grid" for every sea cell')
        return step

    @field_validator("box", mode="before")
    @classmethod
    def _check_box(cls, box: Any) -> Any:
        if not isinstance(box, dict | Box | None):
            raise SstnetError(
                f"sites.box cannot be {box!r}. Name its edges, as in "
                "{ south = -10, north = 10, west = 160, east = -90 }."
            )
        return _named_edges(box) if isinstance(box, dict) else box

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        given = [key for key in ("points", "box", "file") if getattr(self, key) is not None]
        if len(given) > 1:
            raise SstnetError(f"[sites] has both {given[0]} and {given[1]}. Keep one of them.")
        if self.step is None and self.method == "mean":
            raise SstnetError(
                'sites.method = "mean" needs sites.step, the width in degrees of the cell around '
                "each site, such as 5."
            )
        if self.every_cell and given and self.box is None:
            raise SstnetError(
                f'sites.step = "grid" takes every sea cell, so it cannot go with sites.{given[0]}. '
                "Remove one of them; sites.box narrows the grid to a region."
            )
        if self.every_cell and self.method != "nearest":
            raise SstnetError(
                f'sites.step = "grid" takes each cell as it is, so method = "{self.method}" has '
                'nothing to do. Set sites.method = "nearest", or give the step in degrees.'
            )
        return self

    def unused(self) -> dict[str, str]:
        unused = {} if self.file else {"encoding": "no sites.file"}
        if self.box is None and self.degrees and self.method != "mean":
            unused["step"] = 'neither sites.box nor method = "mean"'
        return unused

    @property
    def every_cell(self) -> bool:
        """Whether the sites are the cells of the data's own grid."""
        return self.step == "grid"

    @property
    def degrees(self) -> float:
        """`step` where it is a number, and otherwise 0."""
        return self.step if isinstance(self.step, float) else 0.0

    @property
    def named(self) -> bool:
        """Whether the sites are listed one by one, so that none may be dropped."""
        return self.points is not None or self.file is not None


class IndexTable(Section):
    """A table of indices in `cube.remove`. Without `columns`, every column of numbers is one."""

    section: ClassVar[str] = "cube.remove"

    file: str = Field(min_length=1)
    columns: tuple[str, ...] | None = Field(default=None, min_length=1)
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None

    _path_as_text = field_validator("file", mode="before")(path_as_text)
    _check_encoding = field_validator("encoding")(check_encoding)

    @field_validator("columns", mode="before")
    @classmethod
    def _allow_one_name(cls, columns: Any) -> Any:
        return (columns,) if isinstance(columns, str) else columns


def _driver(given: Any) -> IndexTable | Box:
    """One entry of `cube.remove`."""
    if isinstance(given, IndexTable | Box):
        return given
    if isinstance(given, str | os.PathLike):
        return IndexTable(file=os.fspath(given))
    if not isinstance(given, dict) or not given:
        raise SstnetError(
            f'cube.remove cannot be {_brief(given)}. Give a table\'s path, such as "nino34.csv", '
            "a box such as { south = -5, north = 5, west = -170, east = -120 }, or a list of these."
        )
    if not any(re.match("south|north|west|east|lat|lon", str(key)) for key in given):
        return IndexTable(**given)
    return RemovedBox(**_named_edges(given, RemovedBox.section))


def _brief(value: Any) -> str:
    return repr(value) if isinstance(value, int | float | dict) else f"a {type(value).__name__}"


def with_table_paths(remove: Any, change: Callable[[Any], Any]) -> Any:
    """`cube.remove` as a study file has it, with `change` applied to the path of each table."""
    if isinstance(remove, list):
        return [with_table_paths(each, change) for each in remove]
    if isinstance(remove, dict) and "file" in remove:
        return remove | {"file": change(remove["file"])}
    return change(remove) if isinstance(remove, str) else remove


class CubeSettings(Section):
    """The `[cube]` table.

    `years` are the first and last in which a curve starts; None takes every whole year. `scale`
    left as None is "per-curve" in a study of the published variant, and "anomaly" otherwise.
    `remove` names series to regress out of every site: the path of a table of indices, a box whose
    mean is taken from the data, or a list of these.
    """

    section: ClassVar[str] = "cube"

    years: tuple[int, int] | None = None
    start: str = "03-01"
    smooth_days: int = Field(default=11, ge=0, le=365)
    scale: Literal["per-curve", "anomaly", "none"] | None = None
    detrend: bool = False
    max_gap_days: int = Field(default=5, ge=0, le=365)
    remove: tuple[IndexTable | Box, ...] | None = None

    @field_validator("remove", mode="before")
    @classmethod
    def _read_drivers(cls, remove: Any) -> Any:
        if remove is None:
            return None
        return tuple(map(_driver, remove if isinstance(remove, list | tuple) else [remove])) or None

    @property
    def index_tables(self) -> list[IndexTable]:
        """The tables in `remove`."""
        return [driver for driver in self.remove or () if isinstance(driver, IndexTable)]

    @field_validator("years", mode="before")
    @classmethod
    def _check_pair(cls, years: Any) -> Any:
        if years is not None and not (isinstance(years, list | tuple) and len(years) == 2):
            raise SstnetError(
                f"cube.years cannot be {years!r}. Give the first and last, such as [1979, 2017]."
            )
        return years

    @field_validator("years")
    @classmethod
    def _check_order(cls, years: tuple[int, int] | None) -> tuple[int, int] | None:
        if years is not None and not 0 <= years[0] <= years[1] <= 9997:
            raise SstnetError(
                f"cube.years cannot be {list(years)}. Give two calendar years, the earlier first."
            )
        return years

    @field_validator("start")
    @classmethod
    def _check_start(cls, start: str) -> str:
        with naming("cube.start"):
            return month_day(1, start)
