"""Dividing the nodes of a graph into connected clusters whose series vary together.

Ward's method is written out because scikit-learn's takes no weights, which cells of unequal area
need, and joins the parts of a disconnected graph.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

_REFERENCES, _REFERENCES_A_CLUSTER = 400, 10  # a correlation profile has the larger number
_MERGED_A_ROUND = 0.2  # of the clusters, at most, while there are more than `_MERGED_SINGLY`
_MERGED_SINGLY = 250
_MOST_PASSES = 100
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def cluster(anomalies: np.ndarray, areas: np.ndarray, pairs: np.ndarray, count: int) -> np.ndarray:
    """Label each node with one of `count` connected clusters, numbered from 0.

    `anomalies` is (step, node), with 0 in gaps. `pairs` is (2, pair), and lists adjacent nodes
    once. The graph must have at least `count` nodes, and at most `count` components.
    """
    length = max(_REFERENCES, _REFERENCES_A_CLUSTER * count)
    profiles = correlation_profiles(anomalies, areas, length)
    return refine(profiles, areas, pairs, ward(profiles, areas, pairs, count))


def correlation_profiles(anomalies: np.ndarray, areas: np.ndarray, length: int) -> np.ndarray:
    """Return each node's squared positive correlations with up to `length` nodes, at unit norm.

    Squaring shrinks weak correlations, which are mostly sampling error. Clusters of profiles
    therefore repeat better in other years than clusters of the series themselves.
    """
    series = _unit_rows(anomalies.T.astype(np.float32))
    references, weights = np.arange(len(areas)), areas
    if len(areas) > length:
        # One from each equal share of the area, at offsets that cannot line up with a grid's rows.
        shares = np.arange(length)
        quantiles = (shares + shares * _GOLDEN_RATIO % 1) / length
        chosen = np.searchsorted(areas.cumsum(), quantiles * areas.sum())
        references, weights = np.unique(chosen, return_counts=True)
    profiles = (series @ series[references].T).clip(0) ** 2
    return _unit_rows(profiles * np.sqrt(weights / weights.max(), dtype=np.float32))


def ward(features: np.ndarray, areas: np.ndarray, pairs: np.ndarray, count: int) -> np.ndarray:
    """Merge adjacent clusters by Ward's criterion, weighted by area, until `count` are left.

    While clusters are many, a round merges several cheap pairs that are each other's best match.
    """
    labels, centres, areas = np.arange(len(areas)), features.copy(), areas.copy()
    first, second = np.sort(pairs, axis=0)
    costs, left = np.full(len(first), np.nan), len(areas)
    while left > count:
        stale = np.isnan(costs)
        a, b = first[stale], second[stale]
        gaps = centres[a] - centres[b]
        costs[stale] = np.einsum("ij,ij->i", gaps, gaps) / (1 / areas[a] + 1 / areas[b])

        most = min(int(_MERGED_A_ROUND * left), left - max(count, _MERGED_SINGLY))
        cheapest = np.argsort(costs, kind="stable")[: max(most, 1)]
        ends = np.column_stack([first[cheapest], second[cheapest]])
        is_best = np.zeros(ends.size, bool)
        is_best[np.unique(ends, return_index=True)[1]] = True
        a, b = ends[is_best.reshape(-1, 2).all(axis=1)].T

        share = (areas[b] / (areas[a] + areas[b])).astype(centres.dtype)
        centres[a] += share[:, None] * (centres[b] - centres[a])
        areas[a] += areas[b]
        left -= len(a)
        renamed = np.arange(len(areas))
        renamed[b] = a
        labels = renamed[labels]
        first, second = np.sort(renamed[[first, second]], axis=0)
        costs[np.isin(first, a) | np.isin(second, a)] = np.nan
        distinct = np.unique(first * len(areas) + second, return_index=True)[1]
        distinct = distinct[first[distinct] != second[distinct]]
        first, second, costs = first[distinct], second[distinct], costs[distinct]
    return np.unique(labels, return_inverse=True)[1]


def refine(
    features: np.ndarray, areas: np.ndarray, pairs: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Move boundary nodes to the adjacent cluster with the nearest mean, while that helps.

    This is k-means with connected clusters. It mends the early merges that Ward's method cannot
    undo. A piece that a pass cuts off from its cluster is shared among its neighbours.
    """
    count = labels.max() + 1
    best, best_spread = labels, -np.inf
    for _ in range(_MOST_PASSES):
        sizes = np.bincount(labels, areas, count)
        if not sizes.all():
            break
        centres = membership(labels, (areas / sizes[labels]).astype(features.dtype)) @ features
        lengths = (centres**2).sum(axis=1)
        # The sum of squares between the clusters rises as that within them falls.
        if (spread := sizes @ lengths) <= best_spread:
            break
        best, best_spread = labels, spread
        nearness = features @ centres.T - lengths / 2
        labels = _nearest_adjacent(nearness, pairs, labels)
        piece = components(pairs[:, labels[pairs[0]] == labels[pairs[1]]], len(labels))
        order = np.argsort(-np.bincount(piece, areas)[piece], kind="stable")
        largest = piece[order[np.unique(labels[order], return_index=True)[1]]]
        labels = np.where(np.isin(piece, largest), labels, -1)
        while (labels < 0).any():
            labels = np.where(labels < 0, _nearest_adjacent(nearness, pairs, labels), labels)
    return best


def components(pairs: np.ndarray, size: int) -> np.ndarray:
    """Label the connected components of a graph of `size` nodes."""
    graph = sparse.csr_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (size, size))
    return connected_components(graph, directed=False)[1].astype(int)


def membership(labels: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """Return the (cluster, node) matrix that sums weighted nodes. A label of -1 is left out."""
    nodes = np.flatnonzero(labels >= 0)
    shape = labels.max() + 1, len(labels)
    return sparse.csr_array((weights[nodes], (labels[nodes], nodes)), shape)


def adjusted_rand_index(one: np.ndarray, other: np.ndarray) -> float:
    """Return the agreement of two labellings: 1 if they are the same, and about 0 by chance."""

    def pairs_together(labels: np.ndarray) -> float:
        sizes = np.unique(labels, return_counts=True)[1]
        return float(sizes @ (sizes - 1) / 2)

    in_one, in_other = pairs_together(one), pairs_together(other)
    in_both = pairs_together(one * (other.max() + 1) + other)
    if in_both == in_one == in_other:
        return 1.0
    expected = in_one * in_other / (len(one) * (len(one) - 1) / 2)
    return (in_both - expected) / ((in_one + in_other) / 2 - expected)


def _nearest_adjacent(nearness: np.ndarray, pairs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Choose for each node among its own label and its neighbours'; -1 if all those are -1."""
    allowed = np.zeros((len(labels), nearness.shape[1] + 1), bool)  # the last column takes -1
    allowed[np.arange(len(labels)), labels] = True
    allowed[pairs, labels[pairs[::-1]]] = True
    allowed = allowed[:, :-1]
    return np.where(allowed.any(axis=1), np.where(allowed, nearness, -np.inf).argmax(axis=1), -1)


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)
