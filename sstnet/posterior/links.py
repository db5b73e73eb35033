"""Reading links, and the responses that follow from them, from a fit's tree."""

import difflib
from numbers import Integral

import numpy as np
import xarray as xr

from sstnet.console import listing
from sstnet.dates import MONTHS, YEAR_LENGTH
from sstnet.errors import SstnetError
from sstnet.model.dynamics import Terms, forecasts
from sstnet.model.linalg import Array
from sstnet.posterior.edges import select_edges
from sstnet.posterior.relations import Relations
from sstnet.settings.model import GraphSettings

FIRM = 0.9  # the score above which a link tends to be found again in other years
SEASONAL = 0.5  # the probability of varying above which a link has a season

_COLUMNS = ("source", "target", "score", "selected", "strength")


def link_calendar(tree: xr.DataTree) -> xr.Dataset:
    """Return each link's (month, source, target) strength given that it exists, with its interval.

    The interval is the posterior mean ± 1.96 standard deviations. A link that no draw has is 0.
    """
    means = tree["means"].to_dataset().mean("chain").isel(segment=0, drop=True)
    score = means["link_score"].where(means["link_score"] > 0, 1)
    mean = means["link_strength"] / score
    margin = 1.96 * np.sqrt((means["link_square"] / score - mean**2).clip(0))
    calendar = xr.Dataset({"mean": mean, "low": mean - margin, "high": mean + margin})
    return calendar.assign_coords(month=np.arange(1, 13)).drop_attrs()


def link_relations(tree: xr.DataTree, graph: GraphSettings) -> Relations:
    """Describe each link at the month in which it is strongest."""
    means, calendar = tree["means"].to_dataset().mean("chain"), link_calendar(tree)
    score, peak = means["link_score"].values, abs(calendar["mean"]).argmax("month")
    at_peak = {name: calendar[name].isel(month=peak).values[None] for name in calendar}
    lag_days = (
        tree["derived"].to_dataset()["lag_days"].values[means["link_lag"].values.argmax(axis=0)]
    )
    columns = {
        "strength_low": at_peak["low"],
        "strength_high": at_peak["high"],
        "lag_days": lag_days.round().astype(int)[None],
        "peak_month": peak.values[None] + 1,
        "varies": means["link_varies"].values / np.where(score > 0, score, 1),
    }
    if "bootstrap" in tree.children:
        replicates = tree["bootstrap"].to_dataset()["link_score"].values
        columns["bootstrap"] = select_edges(replicates, graph, directed=True).mean(axis=0)
    sites, selected = (
        tree["observed_data"].to_dataset()["curves"]["location"],
        select_edges(score, graph, True),
    )
    layout, title = (*_COLUMNS, *columns), "Row leads column"
    return Relations(sites, score, selected, at_peak["mean"], None, columns, True, layout, title)


def link_lines(links: Relations, most: int = 10) -> list[str]:
    """Describe the selected links for the terminal, the firm and strong ones first."""
    table = links.table(links.selected)
    table = table.iloc[np.lexsort((-table["strength"].abs(), table["score"] <= FIRM))]
    lines = [f"Links: {len(table)}, of which {(table['score'] > FIRM).sum()} score over {FIRM}"]
    for link in table[:most].itertuples():
        season = (
            f"peaks in {MONTHS[link.peak_month - 1]}"
            if link.varies > SEASONAL
            else "no clear season"
        )
        lines.append(
            f"  {link.source} -> {link.target}: {link.strength:+.2f} after {link.lag_days} days, "
            f"{season} (score {link.score:.2f})"
        )
    return lines + ([f"  and {len(table) - most} more"] if len(table) > most else [])


def response(tree: xr.DataTree, source: str, month: int) -> xr.Dataset:
    """Propagate one standard deviation at `source` through each kept draw of the model."""
    derived, sites = (
        tree["derived"].to_dataset(),
        tree["observed_data"].to_dataset()["curves"]["location"],
    )
    names = sites.values.tolist()
    if source not in names:
        close = difflib.get_close_matches(str(source), names, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {listing(names)}."
        raise SstnetError(f"The fit has no site {source!r}. {hint}")
    if isinstance(month, bool) or not isinstance(month, Integral) or not 1 <= int(month) <= 12:
        raise SstnetError(f"month cannot be {month!r}. Give a number from 1 (January) to 12.")
    months = derived["step_months"].values - 1
    # The steps in that month, or the nearest step if there are none; and then a year more.
    distance = np.abs((months - (month - 1) + 6) % 12 - 6)
    inside = months == months[distance.argmin()]
    first = np.flatnonzero(inside & ~np.roll(inside, 1))[0]
    steps = (first + np.arange(inside.sum() + len(months))) % len(months)
    paths = _paths(derived, names.index(source), months[steps], inside.sum())

    lead, dims = np.arange(len(paths)), ("lead", "target")
    low, high = np.quantile(paths, [0.025, 0.975], axis=1)
    variables = {"mean": (dims, paths.mean(axis=1)), "low": (dims, low), "high": (dims, high)}
    coords = {
        "lead": ("lead", lead, {"long_name": "time steps after the source's month"}),
        "lead_days": ("lead", np.round(lead * YEAR_LENGTH / len(months)).astype(int)),
        "month": ("lead", months[steps[-len(lead) :]] + 1),
        "target": names,
        "standard_deviation": ("target", derived["standard_deviation"].values),
    }
    return xr.Dataset(variables, coords, {"source": source, "month": int(month)})


def _paths(derived: xr.Dataset, source: int, months: np.ndarray, held: int) -> Array:
    """Return the (lead, draw, site) responses, from the last of the `held` steps on."""
    draw, sources, targets, windows = derived["term_places"].values.T
    draws, sites, ends = draw.max() + 1, derived.sizes["location"], derived["window_ends"].values
    # All draws run at once, as the separate parts of one large model.
    coefficients = derived["term_coefficients"].values
    terms = Terms(draw * sites + sources, draw * sites + targets, windows, coefficients)
    past = np.zeros((ends[-1], 1, draws * sites))
    past[-held:, 0] = np.tile(np.eye(sites)[source], draws)
    later = forecasts(past, months[held:, None], terms, ends)
    return np.array([past[-1], *later]).reshape(-1, draws, sites)
