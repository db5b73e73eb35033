"""Each site's place in the network: how many edges it has, how long, and in which community."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sstnet.geo import pair_distances
from sstnet.model.linalg import Array, Indices
from sstnet.posterior.edges import each_once
from sstnet.posterior.relations import Relations

if TYPE_CHECKING:
    import networkx as nx

MEASURES = {
    "degree": "Number of edges",
    "degree_mean": "Expected number of edges",
    "degree_low": "Lower end of the degree's 95% interval",
    "degree_high": "Upper end of the degree's 95% interval",
    "strength": "Sum of absolute partial correlations",
    "strength_mean": "Expected strength",
    "strength_low": "Lower end of the strength's 95% interval",
    "strength_high": "Upper end of the strength's 95% interval",
    "connectivity": "Area-weighted connectivity",
    "mean_length_km": "Mean edge length (km)",
    "betweenness": "Betweenness",
    "community": "Community",
}
_INTERVAL_LEVELS = (0.025, 0.975)
_FEWEST_CELLS, _NEIGHBOURS, _NEARLY_ALL = 25, 8, 0.9
_LEAST_OVERLAP = 0.25  # the Jaccard index at which a community counts as an earlier one


def measure_sites(relations: Relations, replicates: NDArray[np.bool_] | None) -> dict[str, NDArray]:
    """Compute each of `MEASURES`, with the shape (segment, site).

    In a directed set, a site's measures count the links that leave it. Intervals come from the
    bootstrap's (segment, replicate, site, site) graphs if there are any, or else from the scores.
    """
    import networkx as nx

    sites = len(relations.sites)
    lon, lat = relations.coordinates()
    distance, area = pair_distances(lon, lat), np.cos(np.radians(lat))
    if "area_km2" in relations.sites.coords and np.isfinite(relations.sites["area_km2"]).any():
        area = relations.sites["area_km2"].values
    rows, earlier = [], dict[int, set[int]]()
    for index, edges in enumerate(relations.selected):
        weight = np.abs(np.nan_to_num(relations.strength[index]), dtype=float)
        variance = np.zeros(1) if relations.variance is None else relations.variance[index]
        graph = nx.empty_graph(sites, nx.DiGraph if relations.directed else nx.Graph)
        graph.add_edges_from(np.argwhere(each_once(edges, relations.directed)).tolist())
        measured = edges & np.isfinite(distance)
        with np.errstate(invalid="ignore"):
            row = {
                "degree": edges.sum(axis=1),
                "strength": weight.sum(axis=1, where=edges),
                "connectivity": edges @ np.nan_to_num(area) / (np.nansum(area) - area),
                "mean_length_km": distance.sum(axis=1, where=measured) / measured.sum(axis=1),
                "betweenness": np.fromiter(nx.betweenness_centrality(graph).values(), float),
                "community": _communities(graph, earlier),
            }
        if replicates is None:
            rows.append(row | _from_scores(relations.score[index].astype(float), weight, variance))
        else:
            rows.append(row | _from_replicates(replicates[index], weight, variance))
    return {name: np.array([row[name] for row in rows]) for name in MEASURES}


def _from_scores(score: Array, weight: Array, variance: Array) -> dict[str, NDArray]:
    """Take a site's edges to be present independently, each with its score as the probability."""
    low, high = poisson_binomial_quantiles(score, _INTERVAL_LEVELS)
    terms = score * (1 - score) * weight**2 + score * variance
    return {"degree_mean": score.sum(axis=1), "degree_low": low, "degree_high": high} | (
        _strength_interval((score * weight).sum(axis=1), terms.sum(axis=1))
    )


def _from_replicates(
    graphs: NDArray[np.bool_], weight: Array, variance: Array
) -> dict[str, NDArray]:
    """Replicates store no partial correlations, so their edges take those of the whole fit."""
    degrees = graphs.sum(axis=2)
    low, high = np.quantile(degrees, _INTERVAL_LEVELS, axis=0, method="inverted_cdf")
    strengths = np.array([weight.sum(axis=1, where=graph) for graph in graphs])
    within = (graphs.mean(axis=0) * variance).sum(axis=1)
    return {"degree_mean": degrees.mean(axis=0), "degree_low": low, "degree_high": high} | (
        _strength_interval(strengths.mean(axis=0), strengths.var(axis=0) + within)
    )


def _strength_interval(mean: Array, variance: Array) -> dict[str, Array]:
    margin = 1.96 * np.sqrt(np.maximum(variance, 0))
    low = np.maximum(mean - margin, 0)
    return {"strength_mean": mean, "strength_low": low, "strength_high": mean + margin}


def poisson_binomial_quantiles(probabilities: Array, levels: tuple[float, ...]) -> list[Indices]:
    """Quantiles, up to 0.99, of the number of independent events, for each row's events."""
    # By Cantelli's inequality, at most 1% lies ten standard deviations above the mean.
    variance = np.abs(probabilities * (1 - probabilities)).sum(axis=1)
    most = (probabilities.sum(axis=1) + 10 * np.sqrt(variance)).max()
    mass = np.zeros((int(most) + 2, len(probabilities)))
    mass[0] = 1
    for probability in np.sort(probabilities, axis=1).T:
        if probability.any():
            moved = mass * probability
            mass -= moved
            mass[1:] += moved[:-1]
    cdf = mass.cumsum(axis=0)
    return [(cdf < level).sum(axis=0) for level in levels]


def _communities(graph: "nx.Graph", earlier: dict[int, set[int]]) -> Indices:
    """Each site's Louvain community, numbered from the largest; 0 for a site without edges.

    One that is much like a community in `earlier` takes its number. `earlier` is then updated.
    """
    import networkx as nx

    found = [group for group in nx.community.louvain_communities(graph, seed=0) if len(group) > 1]
    found.sort(key=lambda group: (-len(group), min(group)))
    overlaps = [
        (-len(group & old) / len(group | old), place, number)
        for place, group in enumerate(found)
        for number, old in earlier.items()
        if not group.isdisjoint(old)
    ]
    numbers: dict[int, int] = {}
    for overlap, place, number in sorted(overlaps):
        if -overlap >= _LEAST_OVERLAP and place not in numbers and number not in numbers.values():
            numbers[place] = number
    community = np.zeros(len(graph), int)
    for place, group in enumerate(found):
        number = numbers.get(place, len(earlier) + 1)
        earlier[number], community[list(group)] = group, number
    return community


def region_summary(curves: xr.DataArray) -> dict[str, Any]:
    """Describe the regions that were found from the data, for JSON; empty if there are none."""
    if "halves_agreement" not in curves.coords:
        return {}
    shares = curves["explained_variance"].to_series().dropna()
    agreement = float(curves["halves_agreement"].sel(location=shares.index[0]))
    return {"regions": {"explained_variance": shares.to_dict(), "halves_agreement": agreement}}


def neighbour_warnings(relations: Relations) -> list[str]:
    """Warn if the sites are many cells or points, and nearly all relations join adjacent ones."""
    sites, pairs = relations.sites, relations.selected.any(axis=0)
    if len(sites) < _FEWEST_CELLS or "is_region" in sites.coords or pairs.sum() < len(sites) / 2:
        return []
    distance = pair_distances(*relations.coordinates())
    near = distance <= np.sort(distance, axis=1)[:, [_NEIGHBOURS]] * 1.001
    if (share := (near | near.T)[pairs].mean()) < _NEARLY_ALL:
        return []
    variant = "" if relations.directed else ', and model.variant = "lagged"'
    return [
        f"{int(100 * share)}% of the {relations.noun}s join adjacent sites. Given its neighbours, "
        "a cell has little left to share with a distant one, so this network cannot show "
        f"teleconnections. For those, use regions (listed, or on a grid found by "
        f"sites.regions = 12){variant}."
    ]
