"""The table of sites, and the sites that a study asks for before any data is read."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sstnet.errors import SstnetError
from sstnet.geo import wrap
from sstnet.settings.cube import SiteSettings
from sstnet.settings.degrees import position_name
from sstnet.settings.places import Box

MAX_SITES = 2000
# Points that are placed before land is known. Interpolation and means weigh each one in turn.
_MOST_POINTS = {"nearest": 100_000, "bilinear": 20_000, "mean": 20_000}
_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 15, 20)


@dataclass(frozen=True)
class Sites:
    """A table of sites. `lon` is in [-180, 180), and both it and `lat` are NaN where unknown.

    `details` holds further columns, by their names in `labels.SITE_DETAILS`: each site's variable
    and units once its source is known, and a region's area and outline.
    """

    names: tuple[str, ...]
    lat: np.ndarray
    lon: np.ndarray
    notes: tuple[str, ...] = ()
    other_names: tuple[tuple[str, ...], ...] = ()  # from the other columns of a list of sites
    details: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def at(cls, lat: np.ndarray, lon: np.ndarray) -> "Sites":
        """Sites that are named after their positions."""
        lon = wrap(lon)
        return cls(tuple(map(position_name, lat.tolist(), lon.tolist())), lat, lon)

    @classmethod
    def joined(cls, tables: list["Sites"]) -> "Sites":
        """Put tables one after another. A column that one lacks is NaN, false or empty there."""
        names = tuple(name for table in tables for name in table.names)
        lat, lon = np.hstack([(table.lat, table.lon) for table in tables])
        kinds = {key: x.dtype.kind for table in tables for key, x in table.details.items()}
        blanks = {key: {"f": np.nan, "b": False}.get(kind, "") for key, kind in kinds.items()}
        tables = [table.with_details(**blanks | table.details) for table in tables]
        details = {key: np.hstack([table.details[key] for table in tables]) for key in blanks}
        return cls(names, lat, lon, details=details)

    def __len__(self) -> int:
        return len(self.names)

    def subset(self, keep: np.ndarray) -> "Sites":
        """The sites where a boolean array is true."""
        names = tuple(name for name, kept in zip(self.names, keep, strict=True) if kept)
        details = {name: column[keep] for name, column in self.details.items()}
        return Sites(names, self.lat[keep], self.lon[keep], self.notes, details=details)

    def with_details(self, **columns: ArrayLike) -> "Sites":
        """Add columns, each given as one value or as one for each site."""
        added = {name: np.broadcast_to(values, len(self)) for name, values in columns.items()}
        return replace(self, details=self.details | added)

    def label(self, index: int) -> str:
        """A site's name for a message, with its position unless the name is that."""
        name, lat, lon = self.names[index], float(self.lat[index]), float(self.lon[index])
        if np.isnan(lat) or name == position_name(lat, lon):
            return f'"{name}"'
        return f'"{name}" ({position_name(lat, lon)})'


def resolve_sites(settings: SiteSettings) -> Sites | None:
    """The sites of a `[sites]` table, or None if only the data can say which they are.

    A box gives a site at every `step` from its south-west corner, edges included, listed row by
    row from the north-west.
    """
    notes: list[str] = []
    others: list[tuple[str, ...]] = []
    if (box := settings.box) is not None and settings.degrees:
        count = math.prod(_box_shape(box, settings.degrees))
        check_point_count(count, settings, lambda: coarser_step(box, settings))
        return _box_sites(box, settings.degrees)
    if settings.file is not None:
        from sstnet.sources.tables.sites import read_site_table

        path = Path(settings.file).expanduser()
        points, others, notes = read_site_table(path, settings.encoding)
    elif settings.points is not None:
        points = list(settings.points)
    else:
        return None
    check_site_count(len(points), "The study lists", "List fewer, or split them between studies.")
    lat = np.array([point.lat for point in points], float)
    lon = wrap(np.array([point.lon for point in points], float))
    names = tuple(
        point.name or position_name(north, east)
        for point, north, east in zip(points, lat.tolist(), lon.tolist(), strict=True)
    )
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise SstnetError(
            f'The site "{name}" is listed {count} times. Give each site a name and a position '
            "of its own."
        )
    return Sites(names, lat, lon, tuple(notes), tuple(others))


def check_site_count(count: int, subject: str, advice: str) -> None:
    """Refuse more than `MAX_SITES` sites."""
    if count > MAX_SITES:
        raise SstnetError(f"{subject} {count:,} sites, and the limit is {MAX_SITES:,}. {advice}")


def too_many(count: int, settings: SiteSettings, advice: str) -> SstnetError:
    """The error for a box or a grid that has more than `MAX_SITES` sites at sea."""
    return SstnetError(
        f"{_subject(settings)} {count:,} sites, not counting land, and the limit is "
        f"{MAX_SITES:,}. {advice}"
    )


def check_point_count(count: int, settings: SiteSettings, advice: Callable[[], str]) -> None:
    """Refuse so many points that it is not worth finding out which are at sea."""
    if count > _MOST_POINTS[settings.method]:
        raise SstnetError(
            f"{_subject(settings)} {count:,} points, and the limit is {MAX_SITES:,} sites at sea "
            f"among {_MOST_POINTS[settings.method]:,} points. {advice()}"
        )


def _subject(settings: SiteSettings) -> str:
    if settings.box is None:
        return "The data has"
    return f"At a step of {settings.degrees:g}°, the box has" if settings.degrees else "The box has"


def coarser_step(
    box: Box,
    settings: SiteSettings,
    count_at_sea: Callable[[Sites], int] = len,
    spacing: float = 0,
) -> str:
    """Advice: the finest usual step, beyond a grid's `spacing`, at which a box has few enough."""
    step = next(
        (
            step
            for step in _STEPS
            if step > 1.01 * max(settings.degrees, spacing)
            and math.prod(_box_shape(box, step)) <= 4 * MAX_SITES
            and count_at_sea(_box_sites(box, step)) <= MAX_SITES
        ),
        math.ceil(max(_STEPS[-1], spacing)),
    )
    if settings.box is not None:
        return f"Set sites.step = {step:g}, or choose a smaller box."
    edges = ", ".join(f"{edge} = {degrees:g}" for edge, degrees in box)
    return f"Set sites.box = {{ {edges} }} with sites.step = {step:g}, or give a smaller box."


def missing_step() -> SstnetError:
    """The error for a box without a step over a grid."""
    return SstnetError(
        "On a grid, sites.box needs sites.step, the degrees between sites. Set sites.step = 5, "
        'another spacing, or "grid" for every sea cell.'
    )


def _box_shape(box: Box, step: float) -> tuple[int, int]:
    rows = int((box.north - box.south) / step + 1e-6) + 1
    columns = int(box.width / step + 1e-6) + 1
    return rows, columns - ((columns - 1) * step > 360 - 1e-6)


def _box_sites(box: Box, step: float) -> Sites:
    rows, columns = _box_shape(box, step)
    lat = np.array([round(box.south + row * step, 9) for row in reversed(range(rows))], float)
    return Sites.at(lat.repeat(columns), np.tile(box.west + np.arange(columns) * step, rows))
