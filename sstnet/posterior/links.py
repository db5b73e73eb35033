"""Reading links, and the responses that follow from them, from a fit's tree."""

import difflib
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sstnet.console import listing
from sstnet.dates import MONTHS, YEAR_LENGTH
from sstnet.errors import SstnetError
from sstnet.model.dynamics import ModelDraws, Terms, steps_in
from sstnet.model.linalg import Array
from sstnet.model.variants.lagged.firmness import FIRM_SCORE, Doubt
from sstnet.posterior.edges import select_edges
from sstnet.posterior.relations import Relations
from sstnet.settings.model import GraphSettings

SEASONAL = 0.5  # the probability of varying above which a link has a season
REVERSING = 0.9  # that of a change of sign, above which it is reported

_COLUMNS = ("source", "target", "score", "selected", "strength")
_MOST_DOUBTED = 3  # links with a high score that are listed however many are firm
_DOUBTS = {
    Doubt.NONE: "",
    Doubt.SLOW: "weaker once slow changes are allowed for",
    Doubt.YEARS: "weaker without the outstanding years",
    Doubt.REQUIRED: "required, and not found without that",
    Doubt.TWINS: "the two sites measure one thing",
    Doubt.SHIFTED: "the dates of its sources seem a step apart",
}


def link_calendar(tree: xr.DataTree) -> xr.Dataset:
    """Return each link's (month, source, target) strength given that it exists, with its interval.

    The interval is the posterior mean ± 1.96 standard deviations.
    """
    means = tree["means"].to_dataset().mean("chain").isel(segment=0, drop=True)
    like, derived = means["link_strength"], tree["derived"]
    if "link_mean" in derived:
        mean, sd = (like.copy(data=derived[name].values) for name in ("link_mean", "link_sd"))
    else:  # sstnet 0.3.0 stored only the moments of the draws
        score = means["link_score"].where(means["link_score"] > 0, 1)
        mean = like / score
        sd = (means["link_square"] / score - mean**2).clip(0) ** 0.5
    calendar = xr.Dataset({"mean": mean, "low": mean - 1.96 * sd, "high": mean + 1.96 * sd})
    return calendar.assign_coords(month=np.arange(1, 13)).drop_attrs()


def link_relations(tree: xr.DataTree, graph: GraphSettings) -> Relations:
    """Describe each link at the month in which it is strongest."""
    means, calendar = tree["means"].to_dataset().mean("chain"), link_calendar(tree)
    derived, score = tree["derived"].to_dataset(), means["link_score"].values

    def stored(name: str, otherwise: Any) -> NDArray:
        return derived[name].values if name in derived else np.asarray(otherwise)

    varies = stored("varying_months", [[True]])[:, None]
    peak = np.where(varies, abs(calendar["mean"].values), -1).argmax(axis=0)[None]
    at_peak = {name: np.take_along_axis(x.values, peak, 0) for name, x in calendar.items()}
    lag_days = derived["lag_days"].values[means["link_lag"].values.argmax(axis=0)]
    columns = {
        "strength_low": at_peak["low"],
        "strength_high": at_peak["high"],
        "lag_days": lag_days.round().astype(int)[None],
        "peak_month": peak + 1,
        "varies": means["link_varies"].values / np.where(score > 0, score, 1),
    }
    if "bootstrap" in tree.children:
        replicates = tree["bootstrap"].to_dataset()["link_score"].values
        columns["bootstrap"] = select_edges(replicates, graph, directed=True).mean(axis=0)
    selected, high = select_edges(score, graph, True), score > FIRM_SCORE
    doubt = np.where(high, stored("link_doubt", Doubt.NONE), Doubt.NONE)
    columns |= {
        "firm": selected & high & (doubt == Doubt.NONE),
        "coefficient": np.broadcast_to(stored("link_coefficient", np.nan), score.shape),
        "reverses": np.broadcast_to(stored("link_reverses", np.nan), score.shape),
        "doubt": np.array([_DOUBTS[each] for each in Doubt], object)[doubt],
    }
    for name in ("change_p_value", "asymmetry_p_value", "asymmetry"):
        columns[name] = np.broadcast_to(stored(f"link_{name}", np.nan), score.shape)
    sites = tree["observed_data"].to_dataset()["curves"]["location"]
    layout, title = (*_COLUMNS, *columns), "Row leads column"
    return Relations(sites, score, selected, at_peak["mean"], None, columns, True, layout, title)


def opposite(by_month: Array) -> tuple[float, int]:
    """Return a link's strongest value of the other sign than its peak's, and its month from 0."""
    month = int((by_month * np.sign(by_month[np.abs(by_month).argmax()])).argmin())
    return float(by_month[month]), month


def link_lines(tree: xr.DataTree, links: Relations, most: int = 10) -> list[str]:
    """Describe the selected links for the terminal, the firm and strong ones first."""
    table, calendar = links.table(links.selected), link_calendar(tree)["mean"]
    table = table.iloc[np.lexsort((-table["strength"].abs(), table["doubt"] == "", ~table["firm"]))]
    refitted = "link_doubt" in tree["derived"]  # a posterior from sstnet 0.3.0 was not
    standard = "firm" if refitted else f"score over {FIRM_SCORE}"
    lines = [f"Links: {len(table)}, of which {table['firm'].sum()} {standard}"]
    lag_days = tree["derived"].to_dataset()["lag_days"].values.round()
    doubted = table["doubt"] != ""
    shown = table[(np.arange(len(table)) < most) | (doubted & (doubted.cumsum() <= _MOST_DOUBTED))]
    for link in shown.itertuples():
        peak = MONTHS[link.peak_month - 1]
        season = f"peaks in {peak}" if link.varies > SEASONAL else "no clear season"
        if link.reverses > REVERSING:
            value, month = opposite(calendar.sel(source=link.source, target=link.target).values)
            season = f"peaks in {peak} and turns to {value:+.2f} in {MONTHS[month]}"
        standing = "firm" if link.firm else f"not firm{': ' if link.doubt else ''}{link.doubt}"
        lines.append(
            f"  {link.source} -> {link.target}: {link.strength:+.2f} after {link.lag_days} days, "
            f"{season} (score {link.score:.2f}{f', {standing}' if refitted else ''})"
        )
    if len(table) > len(shown):
        lines.append(f"  and {len(table) - len(shown)} more")
    if len(lag_days) > 1 and (shown["lag_days"] == lag_days[-1]).any():
        lines.append(
            f"  A lag of {lag_days[-1]:.0f} days is the longest that model.max_lag_days allows, so "
            "the true one may be longer."
        )
    return lines


def site_index(names: list[str], site: str) -> int:
    """Return a site's position, or refuse a name that the fit does not have."""
    if site not in names:
        close = difflib.get_close_matches(str(site), names, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {listing(names)}."
        raise SstnetError(f"The fit has no site {site!r}. {hint}")
    return names.index(site)


def month_index(month: int) -> int:
    """Return a calendar month's position from 0, or refuse what is no month."""
    if isinstance(month, bool) or not isinstance(month, Integral) or not 1 <= int(month) <= 12:
        raise SstnetError(f"month cannot be {month!r}. Give a number from 1 (January) to 12.")
    return int(month) - 1


def sites_by_lead(links: Relations, first: str | None = None) -> list[int]:
    """List the sites by the summed strength of the selected links from them, after `first`."""
    leads = np.where(links.selected[0], abs(links.strength[0]), 0).sum(axis=1)
    if first is not None:
        leads[site_index(links.sites.values.tolist(), first)] = np.inf
    return np.argsort(-leads, kind="stable").tolist()


def model_draws(tree: xr.DataTree) -> ModelDraws:
    """Read the kept draws of the model."""
    derived = tree["derived"].to_dataset()
    draw, sources, targets, windows = derived["term_places"].values.T
    sites, coefficients = derived.sizes["location"], derived["term_coefficients"].values
    terms = Terms(draw * sites + sources, draw * sites + targets, windows, coefficients)
    varies = np.asarray(derived.get("varying_months", np.ones((12, sites), bool)))
    return ModelDraws(terms, draw.max() + 1, derived["window_ends"].values, varies)


def response(tree: xr.DataTree, source: str, month: int) -> xr.Dataset:
    """Propagate one standard deviation at `source` through each kept draw of the model."""
    derived = tree["derived"].to_dataset()
    names, months = derived["location"].values.tolist(), derived["step_months"].values - 1
    pulse, held = (
        np.eye(len(names))[site_index(names, source)],
        steps_in(months, month_index(month)),
    )
    lead, dims = np.arange(len(months) + 1), ("lead", "target")
    month_of_lead = months[(held[-1] + lead) % len(months)]
    later = model_draws(tree).run(np.tile(pulse, (len(held), 1)), month_of_lead[1:])
    paths = np.concatenate([np.broadcast_to(pulse, later[:1].shape), later])
    low, high = np.quantile(paths, [0.025, 0.975], axis=1)
    variables = {"mean": (dims, paths.mean(axis=1)), "low": (dims, low), "high": (dims, high)}
    coords = {
        "lead": ("lead", lead, {"long_name": "time steps after the source's month"}),
        "lead_days": ("lead", np.round(lead * YEAR_LENGTH / len(months)).astype(int)),
        "month": ("lead", month_of_lead + 1),
        "target": names,
        "standard_deviation": ("target", derived["standard_deviation"].values),
    }
    return xr.Dataset(variables, coords, {"source": source, "month": int(month)})
