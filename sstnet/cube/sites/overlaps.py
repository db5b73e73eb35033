"""Sites that share cells, and so share noise that can pass for an edge."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sstnet.console import listing
from sstnet.cube.sites.footprints import Footprints, Placement, on_used_cells
from sstnet.errors import SstnetError
from sstnet.settings.cube import SiteSettings

_EXACT = 1e-9  # the share of a site's variance that the others may leave, if it is their sum


def check_overlaps(placement: Placement, settings: SiteSettings) -> Placement:
    """Refuse regions that are sums of others, and share out the cells if the settings ask."""
    weights = placement.footprints.weights
    names = list(placement.sites.names)
    if settings.regions and (
        problem := collinearity(inner_products(weights, weights).toarray(), names)
    ):
        raise SstnetError(problem)
    return placement if settings.share_cells else _without_shared_cells(placement)


def inner_products(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """Return first @ second.T, by way of the cells in use: a 1 km grid has too many to index."""
    used = np.union1d(first.indices, second.indices)
    return on_used_cells(first, used) @ on_used_cells(second, used).T


def collinearity(gram: np.ndarray, names: list[str]) -> str | None:
    """Return a message if the sites' inner products show that one is a combination of others."""
    scale = np.sqrt(gram.diagonal())
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    if values[0] >= _EXACT:
        return None
    involved = np.abs(vectors[:, values < _EXACT]).max(axis=1) > 1e-3
    return (
        f"These sites are collinear: {listing(np.array(names)[involved].tolist())}. One is a "
        "weighted sum of the others, as a dipole is of its poles, so nothing is left of it given "
        "them. Leave one of them out."
    )


def _without_shared_cells(placement: Placement) -> Placement:
    """Give each cell to the site in which it weighs most: the smaller region, or the first."""
    weights = placement.footprints.weights.tocoo()
    order = np.lexsort((weights.row, -np.abs(weights.data).round(12), weights.col))
    won = order[np.unique(weights.col[order], return_index=True)[1]]
    site, cell, weight = weights.row[won], weights.col[won], weights.data[won]
    # The share of each site's weights that is left: column 0 for positive, and 1 for negative.
    pole, left = (weight < 0).astype(int), np.zeros((weights.shape[0], 2))
    np.add.at(left, (site, pole), np.abs(weight))
    emptied = (left[:, 0] == 0) | ((left[:, 1] == 0) & (weights.min(axis=1).toarray().ravel() < 0))
    if (emptied & placement.required).any():
        raise SstnetError(
            f"With sites.share_cells = false, {listing(placement.sites.subset(emptied).names)} "
            "would have no cells, since other sites take them all. Leave one of those sites out."
        )
    own = sparse.csr_array((weight / left[site, pole], (site, cell)), weights.shape)
    sites = placement.sites
    if "area_km2" in sites.details:
        sites = sites.with_details(area_km2=sites.details["area_km2"] * left[:, 0])
    placement = replace(
        placement, sites=sites, footprints=Footprints(placement.footprints.home, own)
    )
    return placement.without(emptied, "whose cells all went to other sites")


def overlap_notes(placement: Placement, sea: np.ndarray) -> list[str]:
    """Name the pairs of sites that share any of the `sea` cells, those that share most first."""
    weights = abs(placement.footprints.weights_on(sea))
    gram = weights @ weights.T
    pairs, scale = sparse.triu(gram, 1).tocoo(), np.sqrt(gram.diagonal())
    # The correlation that the two series would have if all cells were independent.
    overlap = pairs.data / scale[pairs.row] / scale[pairs.col]
    order = [each for each in np.argsort(-overlap, kind="stable") if overlap[each] > 1e-4]
    if not order:
        return []
    names = placement.sites.names
    listed = listing([f"{names[pairs.row[each]]} with {names[pairs.col[each]]}" for each in order])
    return [
        f"Some sites share cells, so their noise can pass for an edge: {listed}. Set "
        "sites.share_cells = false to give each cell to one site alone."
    ]
