"""Settings of the sites, and of the way a series becomes yearly curves."""

import os
import re
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from sstnet.dates import month_day
from sstnet.errors import SstnetError, naming
from sstnet.settings.base import Section
from sstnet.settings.compare import listed_years
from sstnet.settings.files import check_address, check_encoding, path_as_text, read_checksum
from sstnet.settings.places import (
    Box,
    Point,
    Region,
    RemovedBox,
    is_geometry,
    is_polygon_file,
    named_edges,
    read_region,
    standard_name,
)

MOST_FOUND_REGIONS = 200
SITE_LISTS = ("points", "box", "file", "regions")


class SiteSettings(Section):
    """The `[sites]` table: `points`, or `box` and `step`, or `file`, or `regions`.

    `step`, in degrees, is the spacing of a box's sites, and the width of the cell over which
    `method = "mean"` averages. "grid" takes every sea cell of the data, inside `box` if there is
    one. A box over stations needs no step. `encoding` is that of `file`. `regions` lists areas to
    average over, or is the number of them to find. Without `share_cells`, a cell that lies in
    several sites counts only in the one where it weighs most.
    """

    section: ClassVar[str] = "sites"

    points: tuple[Point, ...] | None = None
    box: Box | None = None
    step: Annotated[float, Field(ge=0.001, le=180)] | Literal["grid"] | None = None
    file: str | None = None
    encoding: str | None = None
    method: Literal["nearest", "bilinear", "mean"] = "nearest"
    regions: int | tuple[Region, ...] | None = None
    share_cells: bool = True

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

    @field_validator("regions", mode="before")
    @classmethod
    def _read_regions(cls, regions: Any) -> Any:
        if isinstance(regions, Integral) and 2 <= int(regions) <= MOST_FOUND_REGIONS:
            return int(regions)
        if isinstance(regions, dict) and _is_by_name(regions):
            regions = [read_region(area).changed(name=name) for name, area in regions.items()]
        elif getattr(regions, "ndim", 0) == 1 and not is_geometry(regions):
            regions = list(regions)  # an array of names or geometries
        if isinstance(regions, Integral | float) or (
            isinstance(regions, list | tuple) and not regions
        ):
            raise ValueError(f"List some, or give a number to find, from 2 to {MOST_FOUND_REGIONS}")
        if regions is None:
            return None
        return tuple(map(read_region, regions if isinstance(regions, list | tuple) else [regions]))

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
        return named_edges(box) if isinstance(box, dict) else box

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        given = [key for key in SITE_LISTS if getattr(self, key) is not None]
        if isinstance(self.regions, int) and self.box is not None:
            given.remove("box")  # the regions are found inside it
        if len(given) > 1:
            raise SstnetError(f"[sites] has both {given[0]} and {given[1]}. Keep one of them.")
        if self.regions is not None:
            if self.step is None and self.method != "bilinear":
                return self
            raise SstnetError(
                "A region is the mean of all its cells, so sites.regions cannot go with sites.step "
                'or method = "bilinear". Remove those keys.'
            )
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
        if self.regions is not None:
            unused["method"] = "a region is always a mean"
        if isinstance(self.regions, int) or (self.method == "nearest" and not self.regions):
            unused["share_cells"] = "these sites share none"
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
        return self.points is not None or self.file is not None or bool(self.listed_regions)

    @property
    def listed_regions(self) -> tuple[Region, ...]:
        """`regions` where it is a list, and otherwise none."""
        return self.regions if isinstance(self.regions, tuple) else ()


def _is_by_name(regions: dict[Any, Any]) -> bool:
    """Whether a dict maps names to regions, and is not the keys of one region."""
    areas = any(is_geometry(each) or isinstance(each, dict) for each in regions.values())
    return areas and not regions.keys() & Region.model_fields.keys()


class IndexTable(Section):
    """A table of indices in `cube.remove`. Without `columns`, every column of numbers is one.

    `file` is a path or a web address, and `sha256` the checksum that it must have.
    """

    section: ClassVar[str] = "cube.remove"

    file: str = Field(min_length=1)
    # It changes no value, so it stays out of the settings that decide whether a cube is current.
    sha256: str | None = Field(default=None, exclude=True)
    columns: tuple[str, ...] | None = Field(default=None, min_length=1)
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None

    _path_as_text = field_validator("file", mode="before")(path_as_text)
    _check_address = field_validator("file")(check_address)
    _read_checksum = field_validator("sha256", mode="before")(read_checksum)
    _check_encoding = field_validator("encoding")(check_encoding)

    @field_validator("columns", mode="before")
    @classmethod
    def _allow_one_name(cls, columns: Any) -> Any:
        return (columns,) if isinstance(columns, str) else columns

    @property
    def label(self) -> str:
        """The file's name or its whole address, for messages and credits."""
        return self.file if "://" in self.file else Path(self.file).name


class IndexData(Section):
    """Indices in `cube.remove` that are in memory, as a pandas or xarray object."""

    section: ClassVar[str] = "cube.remove"

    label: str = "the data given in Python"
    data: Any = Field(exclude=True, repr=False)


IndexSource = IndexTable | IndexData


def _driver(given: Any) -> IndexSource | Box | Region:
    """Parse one entry of `cube.remove` as indices, a box or a region."""
    if isinstance(given, IndexSource | Box | Region):
        return given
    if is_geometry(given) or _names_a_region(given):
        return read_region(given)
    if hasattr(given, "rolling"):  # marks pandas and xarray objects, without their slow import
        return IndexData(data=given)
    if isinstance(given, str | os.PathLike):
        return IndexTable(file=os.fspath(given))
    if not isinstance(given, dict) or not given:
        raise SstnetError(
            f'cube.remove cannot be {_brief(given)}. Give a table\'s path, such as "nino34.csv", '
            'a region such as "nino34", a box such as '
            "{ south = -5, north = 5, west = -170, east = -120 }, or a list of these."
        )
    if not any(re.match("south|north|west|east|lat|lon", str(key)) for key in given):
        return IndexTable(**given)
    return RemovedBox(**named_edges(given, RemovedBox.section))


def _names_a_region(given: Any) -> bool:
    """Whether an entry of `cube.remove` is a region. A file of a built-in name is still a table."""
    if isinstance(given, dict):
        if given.get("file"):
            return is_polygon_file(given["file"])
        return bool(given.keys() & Region.model_fields.keys() - {"file"})
    built_in = isinstance(given, str) and standard_name(given) and not Path(given).is_file()
    return bool(built_in) or is_polygon_file(given)


def _brief(value: Any) -> str:
    return repr(value) if isinstance(value, int | float | dict) else f"a {type(value).__name__}"


class CubeSettings(Section):
    """The `[cube]` table.

    `years` are the first and last in which a curve starts; None takes every whole year. `scale`
    left as None is "per-curve" in a study of the published variant, and "anomaly" otherwise.
    `remove` names series to regress out of every site: the path of a table of indices, a box or
    region whose mean is taken from the data, a Series or DataArray, or a list of these.
    `skip_years` are left out. `remove_forced` subtracts the mean of the members at each step.
    """

    section: ClassVar[str] = "cube"

    years: tuple[int, int] | None = None
    start: str = "03-01"
    smooth_days: int = Field(default=11, ge=0, le=365)
    scale: Literal["per-curve", "anomaly", "none"] | None = None
    detrend: bool = False
    max_gap_days: int = Field(default=5, ge=0, le=365)
    remove: tuple[IndexSource | Box | Region, ...] | None = None
    skip_years: tuple[int, ...] = ()
    remove_forced: bool = False

    @field_validator("skip_years", mode="before")
    @classmethod
    def _read_years(cls, given: Any) -> Any:
        return tuple(sorted(set(listed_years(given, "cube.skip_years"))))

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
