"""A fit's graphs as plain arrays, with the words that figures use for them."""

from dataclasses import dataclass, replace
from string import ascii_lowercase
from typing import Any

import numpy as np

from sstnet.dates import day_label
from sstnet.errors import SstnetError
from sstnet.geo import site_coordinates
from sstnet.posterior.comparison import Comparison
from sstnet.posterior.network import segment_index
from sstnet.posterior.result import Fit

PROBABLE_CHANGE = 0.9
MANY_SITES = 100  # with more, a network is read from its sites' measures, not edge by edge
_UNITS = {"degC": "°C", "degree_Celsius": "°C", "celsius": "°C", "1": ""}


@dataclass(frozen=True)
class Graphs:
    """`score`, `selected` and `strength` have the shape (segment, site, site).

    `sides` and `transitions` are the fit's, and `signed` is its variant's.
    """

    names: list[str]
    coordinates: tuple[np.ndarray, np.ndarray] | None
    score: np.ndarray
    selected: np.ndarray
    strength: np.ndarray
    score_name: str
    periods: list[str]
    change_titles: list[str]
    sides: list[tuple[int, int]]
    transitions: tuple[np.ndarray, np.ndarray]
    signed: bool

    @classmethod
    def of(cls, fit: Fit) -> "Graphs":
        """Read a fit."""
        start = fit.curves.attrs.get("start")
        periods, changes = [], [fit.day_name(each["day"], short=True) for each in fit.changepoints]
        for segment in fit.segments:
            first, last = segment["first_day"], segment["last_day"]
            periods.append(
                f"Days {first}–{last}"
                if start is None
                else f"{fit.day_name(first, short=True)} – {fit.day_name(last, short=True)}"
            )
        return cls(
            names=[str(name) for name in fit.curves["location"].values],
            coordinates=site_coordinates(fit.curves),
            score=np.asarray(fit.score),
            selected=np.asarray(fit.selected, bool),
            strength=np.asarray(fit.strength),
            score_name=fit.variant.score_name,
            periods=periods,
            change_titles=[f"Change {'on' if ' ' in day else 'in'} {day}" for day in changes],
            sides=fit.sides,
            transitions=fit.transitions,
            signed=fit.variant.signed,
        )

    @classmethod
    def of_differences(cls, comparison: Comparison) -> "Graphs":
        """With the changed pairs as `selected`, and their differences as `strength`."""
        changed, difference = comparison.changed.values, comparison.difference.values
        return replace(cls.of(comparison.first), selected=changed, strength=difference)

    @classmethod
    def side_by_side(cls, comparison: Comparison) -> "Graphs":
        """Both groups' networks, as if they were segments that take turns."""
        first, second = map(cls.of, comparison.fits.values())
        paired: dict[str, Any] = {
            name: np.concatenate(np.stack([vars(first)[name], vars(second)[name]], axis=1))
            for name in ("score", "selected", "strength")
        }
        periods = [f", {period}" * (len(first.periods) > 1) for period in first.periods]
        titles = [name + period for period in periods for name in comparison.fits]
        return replace(first, periods=titles, **paired)

    @property
    def large(self) -> bool:
        """Whether there are too many sites to follow each edge."""
        return len(self.names) > MANY_SITES

    def located(self) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes and latitudes, for a figure that cannot do without."""
        if self.coordinates is None:
            raise SstnetError(
                "This figure needs the sites' positions, and the cube has no lat and lon for "
                "some or all of them. Add both as coordinates on location, or use plot_matrix."
            )
        return self.coordinates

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
        """With two seasons, the second change only undoes the first."""
        return range(1 if len(self.periods) == 2 else len(self.sides))

    @property
    def change_key(self) -> str:
        """The title of a legend of changes."""
        return f"Gains and losses with a probability over {PROBABLE_CHANGE}" if self.signed else ""


def pairs_of(mask: np.ndarray) -> list[tuple[int, int]]:
    """The unordered pairs that are true in a symmetric (site, site) array."""
    return [(first, second) for first, second in np.argwhere(np.triu(mask, 1)).tolist()]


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
