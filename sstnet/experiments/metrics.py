"""How well an estimated graph recovers the true one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sstnet.dates import YEAR_LENGTH
from sstnet.errors import SstnetError
from sstnet.model.variants.seasonal.boundaries import season_of_steps


class Recovery(NamedTuple):
    """True and false positive rates, and the Matthews correlation coefficient."""

    tpr: np.ndarray
    fpr: np.ndarray
    mcc: np.ndarray


def recovery(selected: ArrayLike, true_graph: ArrayLike, directed: bool = False) -> Recovery:
    """Return the TPR, FPR and MCC of selected graphs, over pairs. The diagonal never counts.

    Parameters
    ----------
    selected, true_graph
        Adjacency matrices, (..., location, location). Leading axes broadcast, so two graphs for
        each of two segments give two values of each metric.
    directed
        Whether the graphs hold links, so that each pair counts once in each direction.

    Notes
    -----
    MCC is 0 when either graph is empty or complete. TPR is NaN without true edges, and FPR is
    NaN without absent ones.
    """
    estimate, truth = np.asarray(selected), np.asarray(true_graph)
    size = truth.shape[-1] if truth.ndim else 0
    if not estimate.shape[-2:] == truth.shape[-2:] == (size, size):
        raise SstnetError(
            f"Graphs of shapes {estimate.shape} and {truth.shape} cannot be compared. Give "
            "square adjacency matrices over the same locations."
        )
    rows, columns = np.nonzero(1 - np.eye(size)) if directed else np.triu_indices(size, 1)
    estimate, truth = estimate[..., rows, columns], truth[..., rows, columns]
    if not (np.isin(estimate, (0, 1)).all() and np.isin(truth, (0, 1)).all()):
        raise SstnetError("A graph holds values other than 0 and 1. Threshold scores first.")
    estimate, truth = estimate.astype(bool), truth.astype(bool)
    tp, fp, fn, tn = (
        (said & real).sum(axis=-1, dtype=float)
        for said in (estimate, ~estimate)
        for real in (truth, ~truth)
    )
    scale = np.sqrt((tp + fn) * (fp + tn) * (tp + fp) * (fn + tn))
    with np.errstate(invalid="ignore"):
        return Recovery(tp / (tp + fn), fp / (fp + tn), (tp * tn - fp * fn) / np.maximum(scale, 1))


def days_apart(first: ArrayLike, second: ArrayLike, period: int = YEAR_LENGTH) -> np.ndarray:
    """The distance between days, the short way round the year."""
    return np.abs((np.subtract(first, second) + period // 2) % period - period // 2)


def boundary_errors(found: ArrayLike, true: ArrayLike, period: int = YEAR_LENGTH) -> np.ndarray:
    """Return the distance in days from each true boundary to the nearest one that was found."""
    return days_apart(np.asarray(true)[:, None], found, period).min(axis=1)


def recovery_by_day(
    selected: np.ndarray,
    firsts: Sequence[int],
    true_graph: np.ndarray,
    true_firsts: Sequence[int],
    period: int = YEAR_LENGTH,
) -> Recovery:
    """Compare each day's selected graph with its true one, and average the metrics over the year.

    A misplaced boundary thus lowers the result too.

    `firsts` are the segments' first days, and may be empty if there is only one segment.
    """
    found, true = (
        season_of_steps([day - 1 for day in days], period) for days in (firsts, true_firsts)
    )
    metrics = recovery(selected[:, None], true_graph)
    return Recovery(*(metric[found, true].mean() for metric in metrics))
