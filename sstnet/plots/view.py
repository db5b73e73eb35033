"""A fit's graphs as plain arrays, with the words that figures use for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from string import ascii_lowercase
from typing import Any

import numpy as np
import shapely
import xarray as xr

from sstnet.console import counted, unit_name
from sstnet.dates import day_label
from sstnet.errors import SstnetError
from sstnet.geo import read_outline, site_coordinates
from sstnet.plots.lines import PLAIN, Relation, State
from sstnet.plots.names import site_names
from sstnet.posterior.comparison import Comparison
from sstnet.posterior.edges import each_once
from sstnet.posterior.relations import segment_index
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

PROBABLE_CHANGE = 0.9
MANY_SITES = 100  # with more, a network is read from its sites' measures, not edge by edge


@dataclass(frozen=True)
class Area:
    """The area that a site averages, in degrees. A dipole has a second pole, which it subtracts.

    The square around a point is an area but not a region. `is_sea` is true for sea temperature,
    and `is_found` for a region that was found from the data.
    """

    poles: tuple[shapely.Geometry, ...]
    is_region: bool
    is_sea: bool
    is_found: bool = False

    @property
    def outline(self) -> shapely.Geometry:
        """The first pole, in which the site's marker stands."""
        return self.poles[0]


@dataclass(frozen=True)
class Graphs:
    """One set of relations. `score`, `selected` and `strength` are (segment, source, target).

    `sides` and `transitions` are the fit's, and `signed` is its variant's. `areas` has the sites
    that have an outline, by their index. `weight` replaces the setting of that name, unless empty.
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
    weight: str

    @classmethod
    def of(cls, fit: Fit, name: str = "edges", settings: FigureSettings | None = None) -> "Graphs":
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
        if fit.is_whole_year:
            periods = ["Whole year"]
        return cls(
            names=list(site_names(fit, settings).values()),
            coordinates=site_coordinates(fit.curves),
            areas=_areas(fit.curves),
            score=relations.score,
            selected=relations.selected,
            strength=relations.strength,
            score_name=fit.variant.wording.score_name,
            periods=[relations.title] if relations.title else periods,
            change_titles=[f"Change {'on' if ' ' in day else 'in'} {day}" for day in changes],
            sides=fit.sides,
            transitions=fit.transitions,
            signed=fit.variant.signed,
            noun=relations.noun,
            directed=relations.directed,
            weight=fit.variant.weight,
        )

    @classmethod
    def of_sites(cls, sites: xr.DataArray, names: list[str]) -> "Graphs":
        """Read the places of some sites, which have no relations."""
        none, places = np.zeros((1, len(names), len(names))), site_coordinates(sites)
        arrays = none, none > 0, none
        return cls(
            names,
            places,
            _areas(sites),
            *arrays,
            "",
            [""],
            [],
            [],
            (none, none),
            True,
            "",
            False,
            "",
        )

    @classmethod
    def side_by_side(
        cls, comparison: Comparison, settings: FigureSettings | None = None
    ) -> "Graphs":
        """Read both groups' networks, interleaved as if they were the segments of one fit."""
        first, second = (cls.of(fit, settings=settings) for fit in comparison.fits.values())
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

    def relations(
        self, mask: np.ndarray, strength: np.ndarray, state: State = "selected"
    ) -> list[Relation]:
        """List the relations in a mask with their (source, target) strengths, the weakest first."""
        found = [Relation(*x, float(np.nan_to_num(strength[x])), state) for x in self.pairs(mask)]
        return sorted(found, key=lambda relation: abs(relation.strength))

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

    def changes(self, change: int) -> dict[State, np.ndarray]:
        """Which edges are kept, gained and lost at the change with this position.

        Signed edges must probably be gained or lost, and any other difference is unsure. One that
        changes its sign is both lost and gained.
        """
        sides = list(self.sides[change])
        old, new = self.selected[sides]
        if not self.signed:
            return {"kept": old & new, "gained": new & ~old, "lost": old & ~new}
        appears, disappears = (chance[change] > PROBABLE_CHANGE for chance in self.transitions)
        gained, lost = new & appears, old & disappears
        rest = (old | new) & ~gained & ~lost
        kept = rest & old & new & (self.strength[sides].prod(axis=0) > 0)
        return {"kept": kept, "gained": gained, "lost": lost, "unsure": rest & ~kept}

    def changed_edges(self, change: int) -> list[Relation]:
        """List the `changes`, each with its strength afterwards, or before if it is gone."""
        before, after = self.sides[change]
        old, new = (
            self.strength[x] if self.signed else np.full(self.score.shape[1:], PLAIN)
            for x in (before, after)
        )
        latest = np.where(self.selected[after], new, old)
        return [
            edge
            for state, mask in self.changes(change).items()
            for edge in self.relations(mask, old if state == "lost" else latest, state)
        ]

    def change_note(self, change: int) -> str:
        """Such as "3 kept, 1 gained, 0 lost"."""
        counts = {state: len(self.pairs(mask)) for state, mask in self.changes(change).items()}
        note = ", ".join(f"{count} {state}" for state, count in counts.items())
        return note if any(counts.values()) else "no edges"

    @property
    def distinct_changes(self) -> range:
        """The changes worth drawing. With two seasons, the second only undoes the first."""
        return range(1 if len(self.periods) == 2 else len(self.sides))

    @property
    def change_remarks(self) -> list[str]:
        """The sentences beneath a legend of changes."""
        rule = f"Unsure: a gain or a loss with a probability of {PROBABLE_CHANGE} or less."
        return [rule] if self.signed else []


def _areas(curves: xr.DataArray) -> dict[int, Area]:
    """Read the outlines of the sites that have both an outline and a position."""
    blanks = {"outline": "", "minus_outline": "", "is_region": False, "may_freeze": False}
    unknown = dict.fromkeys(("halves_agreement", "lon", "lat"), np.nan)
    columns = (
        np.broadcast_to(curves.coords.get(name, blank), curves.sizes["location"]).tolist()
        for name, blank in (blanks | unknown).items()
    )
    return {
        site: Area(
            tuple(read_outline(x) for x in poles if x),
            bool(region),
            bool(sea),
            bool(np.isfinite(found)),
        )
        for site, (*poles, region, sea, found, lon, lat) in enumerate(zip(*columns, strict=True))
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
    return f"{quantity} ({unit_name(units)})" if unit_name(units) else quantity
