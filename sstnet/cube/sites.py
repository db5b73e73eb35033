"""The sites that a study asks for, before any data is read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sstnet.errors import SstnetError
from sstnet.geo import wrap
from sstnet.settings.cube import Box, Point, SiteSettings
from sstnet.settings.degrees import position_name

MAX_SITES = 500


@dataclass(frozen=True)
class Sites:
    """Named places. `lon` is in [-180, 180); both are NaN for a station given by name alone."""

    names: tuple[str, ...]
    lat: np.ndarray
    lon: np.ndarray
    notes: tuple[str, ...] = ()
    other_names: tuple[tuple[str, ...], ...] = ()  # from the other columns of a list of sites

    def __len__(self) -> int:
        return len(self.names)

    def subset(self, keep: np.ndarray) -> "Sites":
        """The sites where a boolean array is true."""
        names = tuple(name for name, kept in zip(self.names, keep, strict=True) if kept)
        return Sites(names, self.lat[keep], self.lon[keep], self.notes)

    def label(self, index: int) -> str:
        """A site's name for a message, with its position unless the name is that."""
        name, lat, lon = self.names[index], float(self.lat[index]), float(self.lon[index])
        if np.isnan(lat) or name == position_name(lat, lon):
            return f'"{name}"'
        return f'"{name}" ({position_name(lat, lon)})'


def resolve_sites(settings: SiteSettings) -> Sites | None:
    """The sites of a `[sites]` table, or None if it names none, as a box without a step.

    A box gives a site at every `step` from its south-west corner, edges included, listed row by
    row from the north-west.
    """
    notes: list[str] = []
    others: list[tuple[str, ...]] = []
    if settings.box is not None and settings.step is not None:
        points: Sequence[Point] = _box_points(settings.box, settings.step)
    elif settings.file is not None:
        from sstnet.sources.tables.sites import read_site_table

        path = Path(settings.file).expanduser()
        points, others, notes = read_site_table(path, settings.encoding)
    elif settings.points is not None:
        points = settings.points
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


def check_site_count(count: int, subject: str, way_out: str) -> None:
    """Refuse more than `MAX_SITES` sites."""
    if count > MAX_SITES:
        raise SstnetError(f"{subject} {count:,} sites, and the limit is {MAX_SITES}. {way_out}")


def missing_step() -> SstnetError:
    """The error for a box without a step over a grid."""
    return SstnetError(
        "On a grid, sites.box needs sites.step, the degrees between sites. Set sites.step = 5, "
        "or another spacing."
    )


def listing(names: Sequence[str], most: int = 8) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def _box_shape(box: Box, step: float) -> tuple[int, int]:
    rows = int((box.north - box.south) / step + 1e-6) + 1
    columns = int(box.width / step + 1e-6) + 1
    return rows, columns - ((columns - 1) * step > 360 - 1e-6)


def _box_points(box: Box, step: float) -> list[Point]:
    rows, columns = _box_shape(box, step)
    steps = (0.01, 0.05, 0.1, 0.25, 0.5, 1, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 15)
    enough = next(size for size in steps if np.prod(_box_shape(box, size)) <= MAX_SITES)
    check_site_count(
        rows * columns,
        f"At a step of {step:g}°, the box has",
        f"Set sites.step to {enough:g} or more, or choose a smaller box.",
    )
    return [
        Point(lat=round(box.south + row * step, 9), lon=float(wrap(box.west + column * step)))
        for row in reversed(range(rows))
        for column in range(columns)
    ]
