"""The sentences that open a report, and its section on what changes in the year."""

from collections.abc import Callable
from typing import Any

from sstnet.console import counted, listing
from sstnet.plots.links.view import ranked_links
from sstnet.plots.names import site_names, spelled_out
from sstnet.plots.view import Graphs
from sstnet.posterior.events import event_name, peak_words, peaks
from sstnet.posterior.result import Fit, main_events
from sstnet.posterior.stability import stability, stability_sentences
from sstnet.settings.figures import FigureSettings

_MOST_NAMED = 6


def findings(fit: Fit, settings: FigureSettings) -> list[str]:
    """Return the findings on each kind of result, and then the variant's conclusion."""
    names = site_names(fit, settings)
    writers: dict[str, Callable[[], list[str]]] = {
        "links": lambda: _links(fit, list(names.values())),
        "events": lambda: _event(fit, names, settings),
        "stability": lambda: stability_sentences(stability(fit.tree, fit.main_relations), names),
    }
    lines = [line for name in writers if name in fit.contents for line in writers[name]()]
    changes = [] if "links" in fit.contents else _edges(fit, Graphs.of(fit, "edges", settings))
    return spelled_out([*lines, fit.conclusion, *changes])


def _links(fit: Fit, names: list[str]) -> list[str]:
    links = ranked_links(fit)
    firm = [x for x in links if x.state != "unsure"]
    if not firm:
        return [f"No link is firm enough to publish; {len(links) or 'none'} passed the threshold."]
    named = [f"{names[x.source]} → {names[x.target]} ({x.strength:+.2f})" for x in firm]
    count = (
        f"{len(firm)} of the {counted(len(links), 'selected link')} {'are' if firm[1:] else 'is'}"
    )
    return [f"{count} firm, and can be published. By peak strength: {listing(named, _MOST_NAMED)}."]


def _event(fit: Fit, names: dict[str, str], settings: FigureSettings) -> list[str]:
    for event in main_events(fit, settings):
        title = event_name(event.attrs, names[event.attrs["source"]])
        named = [
            "{response} at {site} in {when}".format(site=names[x.Index], **peak_words(x))
            for x in peaks(event).query("clear").itertuples()
        ]
        if not named:
            return [f"An event of {title} has no clear response at any other site."]
        return [f"An event of {title} is followed by {listing(named, 4)}. Intervals are 95%."]
    return []


def _edges(fit: Fit, graphs: Graphs) -> list[str]:
    """Count each period's edges, and name those that each change gains and loses."""
    counts = (f"{period}: {graphs.count(index)}" for index, period in enumerate(graphs.periods))
    lines = [f"{'. '.join(counts)}."]
    for change in graphs.distinct_changes:
        before, after = (graphs.periods[side] for side in graphs.sides[change])
        parts = [
            f"{counted(len(pairs), 'edge')} {'are' if len(pairs) != 1 else 'is'} {state}"
            + (f" ({listing(pairs, _MOST_NAMED)})" if pairs and state != "unsure" else "")
            for state, pairs in changed_pairs(graphs, change).items()
        ]
        lines.append(f"From {before} to {after}: {'; '.join(parts)}.")
    if graphs.signed and graphs.sides:
        lines.append(
            "An unsure edge is on one map alone, but may not have changed: do not report it."
        )
    return lines


def changes_section(fit: Fit, settings: FigureSettings) -> dict[str, Any]:
    """Return what changepoints.html needs."""
    graphs, changes = Graphs.of(fit, "edges", settings), []
    for change in graphs.distinct_changes:
        before, after = (graphs.periods[side] for side in graphs.sides[change])
        changes.append({"before": before, "after": after, "pairs": changed_pairs(graphs, change)})
    return {"title": "What changes", "changes": changes, "script": None}


def changed_pairs(graphs: Graphs, change: int) -> dict[str, list[str]]:
    """Name the pairs of sites that are gained, lost and unsure at a change."""
    return {
        state: [f"{graphs.names[a]} – {graphs.names[b]}" for a, b in graphs.pairs(mask)]
        for state, mask in graphs.changes(change).items()
        if state != "kept"
    }
