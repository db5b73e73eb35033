"""Innovations with gaps, which are drawn given the locations that are present."""

import numpy as np
from numpy.typing import NDArray

from sstnet.model.linalg import Array, Indices, inverses

IMPUTATIONS = 20
# The steps before sampling draw from this seed and not the study's, so that no seed can change the
# number of seasons.
PLUG_IN_SEED = 0


class Gaps:
    """Where (S, n, p) innovations are missing. A step with no location at all is left out.

    Attributes
    ----------
    present : (S, n)
        Whether a step counts.
    """

    def __init__(self, innovations: Array) -> None:
        seen = np.isfinite(innovations)
        self.present = np.asarray(seen.any(axis=2))
        missing = (~seen & self.present[..., None]).reshape(-1, seen.shape[2])
        self.places = np.flatnonzero(missing)
        self._rows = {j: np.flatnonzero(missing[:, j]) for j in np.flatnonzero(missing.any(axis=0))}

    def draw(
        self, completed: Array, precisions: Array, season: Indices, rng: np.random.Generator
    ) -> None:
        """A Gibbs step for each missing value, in place, given each of the S steps' season."""
        flat = completed.reshape(-1, completed.shape[2])
        for location, rows in self._rows.items():
            weights = precisions[:, location][season[rows // completed.shape[1]]]
            own = weights[:, location]
            residual = np.einsum("rj,rj->r", flat[rows], weights) / own
            flat[rows, location] += rng.standard_normal(len(rows)) / np.sqrt(own) - residual


def completed_by_one_network(innovations: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
    """(S, n, p) innovations with one draw in each gap, their precision, and `Gaps.present`.

    The draws come from the whole year's network, so they can hide a change but not feign one.
    """
    gaps, completed = Gaps(innovations), np.ascontiguousarray(np.nan_to_num(innovations))
    rows, rng = completed.reshape(-1, completed.shape[2]), np.random.default_rng(PLUG_IN_SEED)

    def precision() -> Array:
        scatter = rows.T @ rows + np.eye(rows.shape[1])  # as if with one more, independent, step
        return inverses(scatter[None] / (gaps.present.sum() + 1))[0]

    for _ in range(IMPUTATIONS if len(gaps.places) else 0):
        gaps.draw(completed, precision(), np.zeros(len(completed), np.intp), rng)
    return completed, precision()[0], gaps.present


def observed_log_density(year: Array, precisions: Array, season: Indices) -> float:
    """The log density of one year's (S, p) innovations, with its gaps integrated out."""
    log_determinants, total = np.linalg.slogdet(precisions)[1], 0.0
    for values, number in zip(year, season, strict=True):
        precision, missing, known = precisions[number], np.isnan(values), np.nan_to_num(values)
        gradient, block = precision @ known, precision[np.ix_(missing, missing)]
        # The precision of what is present is the Schur complement of the missing block.
        square = known @ gradient - gradient[missing] @ np.linalg.solve(block, gradient[missing])
        total += log_determinants[number] - np.linalg.slogdet(block)[1] - square
    return float(total - np.isfinite(year).sum() * np.log(2 * np.pi)) / 2
