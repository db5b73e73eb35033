"""The places and dates that a study needs from a source."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sstnet.errors import SstnetError
from sstnet.sources.download.blocks import DAY, month_end


@dataclass(frozen=True, eq=False)
class Wanted:
    """What to download.

    Attributes
    ----------
    names, lat, lon
        One entry for each site; degrees north, and degrees east in any convention.
    first, last
        The first and last day, margins included: dates, or text such as "1979-03-01".
    method
        "nearest", "bilinear" or "mean".
    step
        The size in degrees of the cell that "mean" averages over.
    margin_days
        How many days at each end serve only the smoothing, so that a product may lack them.
    named
        Whether the sites were chosen one by one. A named site on land is an error, while a
        box loses its land cells later.
    locate
        For a source whose grid is not known beforehand: given a series, the numbers of each
        site's cells, starting with the one that it lies in.
    vet
        For such a source too: a check that takes the source's series and the study's time steps,
        and raises if the download should not start.
    background
        Whether the maps are to show the field around the sites.
    regions
        Whether the sites are regions. `locate` then gives their cells on any grid, and there are
        no `lat` and `lon`. A dipole has an entry for each pole, both under its name.
    """

    names: Sequence[str]
    lat: Any
    lon: Any
    first: Any
    last: Any
    method: str = "nearest"
    step: float | None = None
    margin_days: int = 0
    named: bool = True
    locate: Callable[[Any], list[Any]] | None = None
    background: bool = False
    vet: Callable[[Any, Any], None] | None = None
    regions: bool = False

    def dates_within(
        self, product: str, earliest: datetime.date, latest: datetime.date
    ) -> tuple[datetime.date, datetime.date]:
        """The days to fetch: margins are cut to what the product has, and the years must fit."""
        first, last = (datetime.date.fromisoformat(str(d)[:10]) for d in (self.first, self.last))
        margin = datetime.timedelta(days=self.margin_days)
        start, end = _skip_leap_day(first, margin), _skip_leap_day(last, -margin)
        if start < earliest:
            year = earliest.year + ((start.month, start.day) < (earliest.month, earliest.day))
            raise SstnetError(
                f"{product} begins on {earliest}, but the study starts on {start}. "
                f"Start cube.years at {year} or later."
            )
        if end > latest:
            ending = latest.year - ((end.month, end.day) > (latest.month, latest.day))
            year = ending - ((end.month, end.day) != (12, 31))
            raise SstnetError(
                f"{product} reaches only to about {latest}, but the study's last year ends on "
                f"{end}. End cube.years at {year} or earlier: it counts the years in which a "
                "curve starts."
            )
        return max(first, earliest), min(last, latest)

    def months_within(
        self, product: str, earliest: datetime.date, latest: datetime.date
    ) -> tuple[datetime.date, datetime.date]:
        """As `dates_within`, widened to whole months. `latest` must end a month."""
        first, last = self.dates_within(product, earliest, latest)
        # A year that ends in mid-month has all that month, so smoothing starts from its end.
        if self.margin_days > 15:
            last = min(month_end(last) + DAY, latest)
        return first.replace(day=1), month_end(last)


def _skip_leap_day(day: datetime.date, shift: datetime.timedelta) -> datetime.date:
    """Move by some days of the 365-day calendar."""
    step = datetime.timedelta(days=1 if shift.days > 0 else -1)
    for _ in range(abs(shift.days)):
        day += step
        if (day.month, day.day) == (2, 29):
            day += step
    return day
