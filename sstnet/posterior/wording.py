"""A fit in words: its dates, its findings and its warnings, as text or as HTML."""

import html
import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sstnet.console import counted
from sstnet.dates import day_label
from sstnet.posterior.events import event_lines
from sstnet.posterior.links import link_lines
from sstnet.posterior.result import Fit, main_events
from sstnet.posterior.sites import neighbour_warnings
from sstnet.posterior.stability import stability, stability_sentences
from sstnet.settings.figures import FigureSettings

_FEWEST_REPLICATES = 40  # for one to lie beyond each end of a 95% interval


def day_name(fit: Fit, day: int, short: bool = False) -> str:
    """Name a day of the fit's year, or the month of a monthly step."""
    days, start = fit.curves["day"].values, fit.curves.attrs.get("start")
    if start is None:
        return day_label(day, start)
    monthly = len(days) > 1 and set(np.diff(days)) <= {28, 29, 30, 31}
    step = days[max(int((days <= day).sum()) - 1, 0)]
    date, month = day_label(step if monthly else day, start).split()
    month = month[:3] if short else month
    return month if monthly else f"{date} {month}"


def interval_phrase(fit: Fit, change: dict[str, Any]) -> str:
    """Give a changepoint's interval by its dates, or by its length if it is over half the year."""
    name, days = f"95% {change['interval']} interval", fit.curves["day"].values
    first, last = np.searchsorted(days, [change["low"], change["high"]])
    if (share := ((last - first) % len(days) + 1) / len(days)) > 0.5 and fit.sides[0][1] == 0:
        return f"not fixed by the data, as its {name} covers {share:.0%} of the year"
    low, high = fit.day_name(change["low"]), fit.day_name(change["high"])
    return f"{name} {low}" if low == high else f"{name} {low} to {high}"


def segment_name(fit: Fit, segment: dict[str, Any]) -> str:
    """Name a segment with its dates, unless it is the whole year."""
    if fit.is_whole_year:
        return "The whole year"
    first, last = (fit.day_name(segment[end]) for end in ("first_day", "last_day"))
    return f"Segment {segment['segment']}, {first} to {last}"


def warnings(fit: Fit) -> list[str]:
    """List the stored warnings, and those that follow from the result."""
    warnings = json.loads(fit.curves.attrs.get("notes", "[]"))
    warnings += json.loads(fit.tree.attrs["warnings"])
    if fit.account.revision < fit.variant.revision:
        warnings.append("Its sampler has been corrected since this fit was made. Fit it again.")
    if fit.bootstrap is not None and fit.bootstrap.sizes["replicate"] < _FEWEST_REPLICATES:
        warnings.append(
            f"The bootstrap has {counted(fit.bootstrap.sizes['replicate'], 'replicate')}, too "
            f"few for 95% intervals. Set bootstrap.replicates = {_FEWEST_REPLICATES} or more."
        )
    warnings += neighbour_warnings(fit.main_relations)
    likeliest = np.fmax(*fit.transitions).max(axis=(1, 2), initial=0)
    for change, profile, probability in zip(fit.changepoints, fit.profile, likeliest, strict=True):
        searched = profile.dropna("day")["day"].values
        warnings += fit.variant.wording.changepoint_warnings(change["day"], searched, probability)
    return warnings


def findings(
    fit: Fit, edge_form: str = "{edges}", figures: FigureSettings | None = None
) -> list[str]:
    """List the lines on each kind of result that the fit holds, the main one first.

    `edge_form` words a segment's `edges`, such as "2 edges", or their `count` and that of `pairs`.
    `figures` chooses the event.
    """
    writers: dict[str, Callable[[], list[str]]] = {
        "events": lambda: [x for event in main_events(fit, figures) for x in event_lines(event)],
        "links": lambda: link_lines(fit.tree, fit.relations["links"]),
        "stability": lambda: stability_sentences(stability(fit.tree, fit.main_relations)),
        "edges": lambda: _edge_lines(fit, edge_form),
    }
    return [line for name in fit.contents if name in writers for line in writers[name]()]


def _edge_lines(fit: Fit, form: str) -> list[str]:
    pairs, title = math.comb(fit.curves.sizes["location"], 2), fit.relations["edges"].title
    return [
        f"{title or segment_name(fit, each)}: "
        + form.format(edges=counted(each["edges"], "edge"), count=each["edges"], pairs=pairs)
        for each in fit.segments
    ]


def as_text(fit: Fit) -> str:
    """Describe a fit for Python's prompt."""
    return "\n  ".join(_description(fit))


def as_html(fit: Fit) -> str:
    """Describe a fit for a notebook, with a table of its main relations."""
    title, *lines = map(html.escape, _description(fit))
    main = fit.main_relations
    rows = main.listing(main.selected)
    rows = rows.sort_values(list(rows.filter(["firm", "score"])), ascending=False, kind="stable")
    shown = rows.filter(["segment", "source", "target", "score", "firm", "strength", "lag_days"])
    table = shown.to_html(index=False, max_rows=12, float_format="{:.2f}".format)
    return f"<b>{title}</b><ul>{''.join(f'<li>{line}</li>' for line in lines)}</ul>{table}"


def _description(fit: Fit) -> list[str]:
    years, _, locations = fit.curves.shape
    return [
        f"sstnet fit: {fit.model.variant} variant, {locations} locations, {years} years",
        *findings(fit),
        fit.conclusion,
        fit.diagnostics["message"],
        *(f"Warning: {warning}" for warning in fit.warnings),
    ]
