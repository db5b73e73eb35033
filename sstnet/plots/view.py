"""A fit's graphs as plain arrays, with the words that figures use for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from string import ascii_lowercase
from typing import Any

import numpy as np
import shapely
import xarray as xr

from sstnet.console import counted
from sstnet.dates import day_label
from sstnet.errors import SstnetError
from sstnet.geo import site_coordinates
from sstnet.posterior.comparison import Comparison
from sstnet.posterior.edges import each_once
from sstnet.posterior.relations import segment_index
from sstnet.posterior.result import Fit

PROBABLE_CHANGE = 0.9
MANY_SITES = 100  # with more, a network is read from its sites' measures, not edge by edge
_UNITS = {"degC": "°C", "degree_Celsius": "°C", "celsius": "°C", "1": ""}


@dataclass(frozen=True)
class Area:
    """The area that a site averages, in degrees. A dipole has a second pole, which it subtracts.

    The square around a point is an area but not a region. `is_sea` is true for sea temperature.
    """

    poles: tuple[shapely.Geometry, ...]
    is_region: bool
    is_sea: bool

    @property
    def outline(self) -> shapely.Geometry:
        """The first pole, in which the site's marker stands."""
        return self.poles[0]


@dataclass(frozen=True)
class Graphs:
    """One set of relations. `score`, `selected` and `strength` are (segment, source, target).

    `sides` and `transitions` are the fit's, and `signed` is its variant's. `areas` has the sites
    that have an outline, by their index.
    """

    names: list[str]
    coordinates: tuple[np.ndarray, np.ndarray] | None
    areas: dict[int, Area]
    score: np.ndarray
    selected: np.ndarray
    strength: np.ndarray
    score_name: str
    periods: list[str]
    change_titles: list[str]
    sides: list[tuple[int, int]]
    transitions: tuple[np.ndarray, np.ndarray]
    signed: bool
    noun: str
    directed: bool

    @classmethod
    def of(cls, fit: Fit, name: str = "edges") -> "Graphs":
        """Read one of a fit's sets of relations."""
        relations, start = fit.relations[name], fit.curves.attrs.get("start")
        periods, changes = [], [fit.day_name(each["day"], short=True) for each in fit.changepoints]
        for segment in fit.segments:
            first, last = segment["first_day"], segment["last_day"]
            periods.append(
                f"Days {first}–{last}"
                if start is None
                else f"{fit.day_name(first, short=True)} – {fit.day_name(last, short=True)}"
            )
        if "links" in fit.relations:  # one segment, whose two sets must not be confused
            periods = ["Row leads column" if relations.directed else "Same-step network"]
        return cls(
            names=[str(name) for name in fit.curves["location"].values],
            coordinates=site_coordinates(fit.curves),
            areas=_areas(fit.curves),
            score=relations.score,
            selected=relations.selected,
            strength=relations.strength,
            score_name=fit.variant.wording.score_name,
            periods=periods,
            change_titles=[f"Change {'on' if ' ' in day else 'in'} {day}" for day in changes],
            sides=fit.sides,
            transitions=fit.transitions,
            signed=fit.variant.signed,
            noun=relations.noun,
            directed=relations.directed,
        )

    @classmethod
    def of_differences(cls, comparison: Comparison) -> "Graphs":
        """Read a comparison: changed pairs are `selected`, and their differences `strength`."""
        changed, difference = comparison.changed.values, comparison.difference.values
        return replace(cls.of(comparison.first), selected=changed, strength=difference)

    @classmethod
    def side_by_side(cls, comparison: Comparison) -> "Graphs":
        """Read both groups' networks, interleaved as if they were the segments of one fit."""
        first, second = map(cls.of, comparison.fits.values())
        paired: dict[str, Any] = {
            name: np.concatenate(np.stack([vars(first)[name], vars(second)[name]], axis=1))
            for name in ("score", "selected", "strength")
        }
        periods = [f", {period}" for period in first.periods] if len(first.periods) > 1 else [""]
        titles = [name + period for period in periods for name in comparison.fits]
        return replace(first, periods=titles, **paired)

    @property
    def large(self) -> bool:
        """Whether there are too many sites to follow each edge."""
        return len(self.names) > MANY_SITES

    @cached_property
    def regions(self) -> dict[int, Area]:
        """The areas of the sites that are regions, by the sites' index."""
        return {site: area for site, area in self.areas.items() if area.is_region}

    def located(self) -> tuple[np.ndarray, np.ndarray]:
        """Return longitudes and latitudes, with NaN where unknown; refuse if none is known."""
        if self.coordinates is None:
            raise SstnetError(
                "This figure needs the sites' positions, and the cube has no lat and lon for "
                "any of them. Add both as coordinates on location, or use plot_matrix."
            )
        return self.coordinates

    def pairs(self, mask: np.ndarray) -> list[tuple[int, int]]:
        """List the relations that are true in a (source, target) mask, each once."""
        return [(a, b) for a, b in np.argwhere(each_once(mask, self.directed)).tolist()]

    def count(self, segment: int) -> str:
        """Such as "12 edges", for the segment at this position."""
        return counted(len(self.pairs(self.selected[segment])), self.noun)

    def index(self, segment: int) -> int:
        """The position of a segment, which users count from 1."""
        return segment_index(segment, len(self.periods))

    def change_index(self, change: int) -> int:
        """The position of a change, which users count from 1."""
        count = len(self.sides)
        if change not in range(1, count + 1):
            fix = f"Give a number from 1 to {count}." if count else "Fit a model that has one."
            raise SstnetError(f"There is no change {change!r}: the fit has {count}. {fix}")
        return int(change) - 1

    def changes(self, change: int) -> dict[str, np.ndarray]:
        """Which edges are kept, gained and lost at the change with this position."""
        old, new = self.selected[list(self.sides[change])]
        if not self.signed:
            return {"kept": old & new, "gained": new & ~old, "lost": old & ~new}
        gained, lost = (probability[change] > PROBABLE_CHANGE for probability in self.transitions)
        return {"kept": old & new & ~gained, "gained": gained & new, "lost": lost & old}

    @property
    def distinct_changes(self) -> range:
        """The changes worth drawing. With two seasons, the second only undoes the first."""
        return range(1 if len(self.periods) == 2 else len(self.sides))

    @property
    def change_key(self) -> str:
        """The title of a legend of changes."""
        return f"Gains and losses with a probability over {PROBABLE_CHANGE}" if self.signed else ""


def _areas(curves: xr.DataArray) -> dict[int, Area]:
    """Read the outlines of the sites that have both an outline and a position."""
    blanks = {"outline": "", "minus_outline": "", "is_region": False, "may_freeze": False}
    columns = (
        np.broadcast_to(curves.coords.get(name, blank), curves.sizes["location"]).tolist()
        for name, blank in (blanks | {"lon": np.nan, "lat": np.nan}).items()
    )
    return {
        site: Area(tuple(shapely.from_wkt([x for x in poles if x])), bool(region), bool(sea))
        for site, (*poles, region, sea, lon, lat) in enumerate(zip(*columns, strict=True))
        if poles[0] and np.isfinite(lon + lat)
    }


def short_date(day: int, start: str | None) -> str:
    """Such as "29 Aug", or "day 182" where the year has no start date."""
    first, second = day_label(day, start).split()
    return f"{first} {second if start is None else second[:3]}"


def lettered(index: int, title: str) -> str:
    """The title of a panel, such as "(b) Title"."""
    return f"({ascii_lowercase[index % 26] * (index // 26 + 1)}) {title}".strip()


def with_units(quantity: str, units: str | None) -> str:
    """An axis label."""
    units = _UNITS.get(str(units or ""), str(units or ""))
    return f"{quantity} ({units})" if units else quantity
