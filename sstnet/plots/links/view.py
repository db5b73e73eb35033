"""A fit's links in the order in which figures take them, with the words for their lags."""

from collections.abc import Iterable
from numbers import Integral

import numpy as np

from sstnet.console import counted
from sstnet.dates import MONTHS, YEAR_LENGTH
from sstnet.errors import SstnetError
from sstnet.plots.lines import Relation, State
from sstnet.posterior.links import REVERSING, SEASONAL, opposite, site_index
from sstnet.posterior.result import Fit, require

MONTH_DAYS = YEAR_LENGTH / 12
TURNS = "⇄"


def ranked_links(
    fit: Fit, months: list[int] | None = None, of: str | None = None
) -> list[Relation]:
    """List the selected links, the firm ones first and then by strength.

    A strength is the mean over `months`. By default it is the peak of the year, and a link that
    probably varies has the month of that peak as its season. One whose sign turns also has the
    month in which it is most opposite. `of` keeps the links to one site and from it.
    """
    require(fit, "links")
    found = fit.relations["links"]
    strength, columns = found.strength[0], {name: x[0] for name, x in found.columns.items()}
    calendar = fit.link_calendar()["mean"]
    if months is not None:
        strength = calendar.sel(month=months).mean("month").values
    links = []
    for a, b in np.argwhere(found.selected[0]).tolist():
        season = MONTHS[columns["peak_month"][a, b] - 1][:3]
        if columns["reverses"][a, b] > REVERSING:
            season += f" {TURNS} {MONTHS[opposite(calendar.values[:, a, b])[1]][:3]}"
        elif columns["varies"][a, b] <= SEASONAL:
            season = ""
        season = season if months is None else ""
        state: State = "selected" if columns["firm"][a, b] else "unsure"
        lag = duration(columns["lag_days"][a, b])
        links.append(Relation(a, b, float(strength[a, b]), state, lag, season))
    if of is not None:
        site = site_index(found.sites.values.tolist(), of)
        links = [link for link in links if site in link.pair]
    return sorted(links, key=lambda link: (link.state == "unsure", -abs(link.strength)))


def duration(days: float) -> str:
    """Such as "5 days", or "2 months" if the days are about that many whole months."""
    months = round(days / MONTH_DAYS)
    if months and abs(days - months * MONTH_DAYS) < 3:
        return counted(months, "month")
    return counted(round(days), "day")


def checked_months(months: int | Iterable[int]) -> list[int]:
    """Return one or more calendar months as a list without repeats."""
    given = list(months) if isinstance(months, Iterable) else [months]
    if not given or not all(isinstance(x, Integral) and 1 <= int(x) <= 12 for x in given):
        raise SstnetError(
            f"months cannot be {months!r}. Give numbers from 1 (January) to 12, such as [12, 1, 2]."
        )
    return list(dict.fromkeys(map(int, given)))


def season_name(months: list[int]) -> str:
    """Such as "May", "Dec – Feb" or "Jan, Jul"."""
    if len(months) == 1:
        return MONTHS[months[0] - 1]
    names = [MONTHS[month - 1][:3] for month in months]
    return f"{names[0]} – {names[-1]}" if (np.diff(months) % 12 == 1).all() else ", ".join(names)
