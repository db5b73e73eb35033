"""Reading events from a lagged fit's tree, as arrays, as a table and in words."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.console import unit_name
from sstnet.dates import MONTHS, YEAR_LENGTH
from sstnet.errors import SstnetError, warn
from sstnet.model.events import Event
from sstnet.model.series.trends import FEWEST_YEARS, Estimate, Timing
from sstnet.posterior.forecasts import site_units
from sstnet.posterior.links import model_draws, month_index, site_index, sites_by_lead
from sstnet.posterior.relations import Relations
from sstnet.settings.figures import FigureSettings

GAP = (
    "The regression holds all that goes with the source, and the event only what follows from it, "
    "so a gap between them is what does not come from the source."
)
VARIABLES = {
    "mean": "response to the event",
    "low": "lower bound of its 95% interval",
    "high": "upper bound of its 95% interval",
    "regression": "lagged regression on the source",
    "regression_low": "lower bound of the regression's 95% interval",
    "regression_high": "upper bound of the regression's 95% interval",
}
_CLEAR = 1.5  # half-widths of its interval, which a peak among many leads must reach


def held_event(tree: xr.DataTree, source: str, month: int) -> Event:
    """Set up a source's event, or refuse one that the record cannot give."""
    derived = tree["derived"].to_dataset()
    site, position = site_index(derived["location"].values.tolist(), source), month_index(month)
    stored = {name: variable.values for name, variable in derived.items()}
    months, days = stored["step_months"] - 1, stored["step_days"]
    timing = Timing(stored["year_time"], stored["year_follows"], months, days)
    anomalies, residuals = (stored[f"step_{x}"].astype(float) for x in ("anomalies", "residuals"))
    return checked_event(
        Event(model_draws(tree), timing, anomalies, residuals, site, position), source
    )


def checked_event(event: Event, source: str) -> Event:
    """Refuse an event whose source, of this name, has too few years or does not vary."""
    position, site, months = event.month, event.source, event.timing.months
    if event.years < FEWEST_YEARS:
        raise SstnetError(
            f"{source} has a value for {MONTHS[position]} in {event.years} years, and an event "
            f"needs {FEWEST_YEARS}. Add years, or choose another source or month."
        )
    if not event.model.varies[months[event.step % len(months)], site]:
        raise SstnetError(
            f"{source} hardly varies from year to year in {MONTHS[position]}, so it has no event "
            "then. Choose another month."
        )
    return event


def event_sources(tree: xr.DataTree, links: Relations, settings: FigureSettings) -> Iterator[str]:
    """Yield the sites that have an event in the settings' month, those that lead most first."""
    for site in links.sites.values[sites_by_lead(links, settings.response_source)].tolist():
        try:
            held_event(tree, site, settings.response_month)
        except SstnetError as error:
            if site == settings.response_source:
                warn(str(error))
        else:
            yield site


def main_source(tree: xr.DataTree, links: Relations, settings: FigureSettings) -> str:
    """Return the first of `event_sources`; if there is none, a site whose refusal says why."""
    return next(event_sources(tree, links, settings), links.sites.values[0].item())


def lead_coordinates(event: Event) -> dict[str, Any]:
    """Return the coordinates along `lead`."""
    leads, months = event.timing.leads, event.timing.months
    days = np.round(leads * YEAR_LENGTH / len(months))
    columns = {
        "lead": (leads, "time steps after the middle of the source's month"),
        "lead_days": (days, "days after the middle of the source's month"),
        "month": (months[(event.step + leads) % len(months)] + 1, "calendar month"),
    }
    return {
        name: ("lead", values.astype(np.int32), {"long_name": about})
        for name, (values, about) in columns.items()
    }


def event_attributes(tree: xr.DataTree, event: Event) -> dict[str, Any]:
    """Return the source, its month, and the size and units of one standard deviation."""
    derived = tree["derived"].to_dataset().isel(location=event.source)
    return {
        "source": derived["location"].item(),
        "month": event.month + 1,
        "source_size": event.size * derived["standard_deviation"].item(),
        "source_units": str(site_units(tree["observed_data"].to_dataset()["curves"])[event.source]),
    }


def with_bounds(response: Estimate, regression: Estimate) -> dict[str, np.ndarray]:
    """Return the values of `VARIABLES`."""
    values = [x for mean, half in (response, regression) for x in (mean, mean - half, mean + half)]
    return dict(zip(VARIABLES, values, strict=True))


def event_dataset(tree: xr.DataTree, source: str, month: int) -> xr.Dataset:
    """Return every site's (lead, target) response to an event, and its lagged regression."""
    event, curves = held_event(tree, source, month), tree["observed_data"].to_dataset()["curves"]
    deviation = tree["derived"].to_dataset()["standard_deviation"].values
    found, units = with_bounds(event.response(), event.regression()), site_units(curves)
    shared = {"units": str(units[0])} if len(set(units)) == 1 and units[0] else {}
    variables = {
        name: (("lead", "target"), values * deviation, {"long_name": VARIABLES[name]} | shared)
        for name, values in found.items()
    }
    coords = lead_coordinates(event) | {
        "target": curves["location"].values,
        "units": ("target", units),
        "standard_deviation": ("target", deviation),
    }
    return xr.Dataset(variables, coords, event_attributes(tree, event))


def event_table(events: list[xr.Dataset]) -> pd.DataFrame:
    """Lay out events with a row for each source, target and lead."""
    tables = [
        each.to_dataframe(["target", "lead"])
        .reset_index()
        .assign(source=each.attrs["source"], source_month=each.attrs["month"])
        for each in events
    ]
    columns = ["source", "source_month", "target", "lead", "lead_days", "month"]
    return pd.concat(tables)[[*columns, *VARIABLES, "units"]]


def peaks(event: xr.Dataset) -> pd.DataFrame:
    """Give each other site's largest response from lead 0 on, by target, the surest first.

    It is `clear` if it is three standard deviations from zero, as it is the largest of many.
    """
    later = event.sel(lead=slice(0, None)).drop_sel(target=event.attrs["source"])
    table = later.isel(lead=abs(later["mean"]).argmax("lead")).to_dataframe()
    sureness = (table["mean"].abs() / (table["high"] - table["mean"])).fillna(0)
    return table.assign(clear=sureness > _CLEAR).iloc[np.argsort(-sureness, kind="stable")]


def amount(value: float, units: str, like: float | None = None) -> str:
    """Write a signed value with its units, to two digits of `like`, or else of itself."""
    size = abs(value if like is None else like)
    digits = max(1 - int(np.floor(np.log10(size))), 0) if size > 0 else 2
    return f"{value:+.{digits}f} {unit_name(units)}".strip()


def event_name(attributes: Mapping[Any, Any], name: str | None = None) -> str:
    """Such as "+1 s.d. (+1.1 °C) at nino34 in November", from an event's or a map's attributes."""
    size = amount(attributes["source_size"], attributes["source_units"])
    month = MONTHS[attributes["month"] - 1]
    return f"+1 s.d. ({size}) at {name or attributes['source']} in {month}"


def peak_words(peak: Any) -> dict[str, str]:
    """Write a row of `peaks`: `when` it comes, the `response`, and the `regression` then."""

    def interval(mean: float, low: float, high: float) -> str:
        bounds = " to ".join(amount(x, "", peak.mean) for x in (low, high))
        return (
            f"{amount(mean, peak.units, peak.mean)} ({bounds})" if np.isfinite(mean) else "unknown"
        )

    return {
        "when": MONTHS[peak.month - 1] + (" a year later" if peak.lead_days > 350 else ""),
        "response": interval(peak.mean, peak.low, peak.high),
        "regression": interval(peak.regression, peak.regression_low, peak.regression_high),
    }


def event_lines(event: xr.Dataset, most: int = 5) -> list[str]:
    """Describe an event for the terminal: the clear responses, each at its peak."""
    clear, title = peaks(event).query("clear"), f"Event: {event_name(event.attrs)}"
    if clear.empty:
        return [f"{title} has no clear response at any other site."]
    form = "  {0}: {response} in {when}; regression {regression}"
    lines = [form.format(peak.Index, **peak_words(peak)) for peak in clear[:most].itertuples()]
    more = [f"  and {len(clear) - most} more"] if len(clear) > most else []
    return [f"{title} is followed by these peaks, with 95% intervals", *lines, *more]
