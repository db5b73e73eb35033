"""The report's section on the main event."""

from typing import Any

from sstnet.plots.names import site_names
from sstnet.posterior.events import event_name, peak_words, peaks
from sstnet.posterior.result import Fit, main_events
from sstnet.settings.figures import FigureSettings

_MOST_ROWS = 20


def events_section(fit: Fit, settings: FigureSettings) -> dict[str, Any]:
    """Return what events.html needs: the event's name, and each clear response at its peak."""
    names = site_names(fit, settings)
    for event in main_events(fit, settings):
        clear = peaks(event).query("clear")
        rows = [{"site": names[x.Index]} | peak_words(x) for x in clear[:_MOST_ROWS].itertuples()]
        name = event_name(event.attrs, names[event.attrs["source"]])
        return {"title": "Event", "name": name, "rows": rows, "count": len(clear), "script": None}
    return {"title": None, "name": None, "script": None}
