"""From scores to edges."""

import numpy as np
from numpy.typing import NDArray

from sstnet.errors import SstnetError
from sstnet.model.linalg import Array
from sstnet.model.variants import variant_of
from sstnet.settings.model import GraphSettings, ModelSettings


def check_rule(graph: GraphSettings, model: ModelSettings) -> None:
    """Refuse a false discovery rate where scores are no probabilities of edges."""
    if graph.rule == "fdr" and not variant_of(model).score_is_probability:
        raise SstnetError(
            f'graph.rule = "fdr" needs a probability for each pair, which the {model.variant} '
            'variant does not give. Use graph.rule = "threshold", or model.variant = "local".'
        )


def each_once(mask: NDArray[np.bool_], directed: bool = False) -> NDArray[np.bool_]:
    """Keep one entry of a (..., p, p) mask for each relation: off the diagonal, or above it."""
    return mask & ~np.eye(mask.shape[-1], dtype=bool) if directed else np.triu(mask, 1)


def select_edges(score: Array, graph: GraphSettings, directed: bool = False) -> NDArray[np.bool_]:
    """Apply the rule of `[graph]` to each of the (..., p, p) matrices of scores."""
    if graph.rule == "threshold":
        return score > graph.threshold
    pairs = each_once(np.ones(score.shape[-2:], bool), directed)
    cutoffs = np.apply_along_axis(_fdr_cutoff, -1, score[..., pairs], graph.fdr)
    return score >= cutoffs[..., None, None]


def _fdr_cutoff(scores: Array, rate: float) -> float:
    """The lowest score at which the expected share of false edges is at most `rate`.

    Pairs with equal scores go in or stay out together, so the order of locations plays no part.
    """
    values, counts = (array[::-1] for array in np.unique(scores, return_counts=True))
    expected = np.cumsum((1 - values) * counts) / np.cumsum(counts)
    passing = values[(expected <= rate) & (values > 0)]
    return passing[-1] if len(passing) else np.inf


def overlap(first: NDArray[np.bool_], second: NDArray[np.bool_]) -> float:
    """The Jaccard index: shared edges over edges in either graph. Two empty graphs give 1."""
    either = np.count_nonzero(first | second)
    return float(np.count_nonzero(first & second) / either) if either else 1.0
