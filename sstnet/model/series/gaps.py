"""Missing innovations: imputing them given the observed sites, or integrating them out."""

import numpy as np
from numpy.typing import NDArray

from sstnet.model.linalg import Array, Indices, inverses

IMPUTATIONS = 20
# The computations before sampling use this seed and not the study's, so that the study's seed
# cannot change the number of seasons.
PLUG_IN_SEED = 0


class Gaps:
    """The missing values of (S, n, p) innovations. A step with no site observed is not imputed.

    Attributes
    ----------
    present : (S, n)
        Whether any site is observed at a step. Only such steps enter the likelihood.
    places
        The flat indices of the values to impute.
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
        """Draw each missing value of `completed` from its full conditional, in place.

        `season` gives, for each of the S steps, the index of its matrix in `precisions`.
        """
        flat = completed.reshape(-1, completed.shape[2])
        for location, rows in self._rows.items():
            weights = precisions[:, location][season[rows // completed.shape[1]]]
            own = weights[:, location]
            residual = np.einsum("rj,rj->r", flat[rows], weights) / own
            flat[rows, location] += rng.standard_normal(len(rows)) / np.sqrt(own) - residual


def completed_by_one_network(innovations: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Impute the gaps of (S, n, p) innovations, assuming one precision matrix for the whole year.

    Estimating the precision alternates with drawing the gaps. Returns the completed innovations,
    their (p, p) precision and `Gaps.present`. Imputing from the all-year precision biases the test
    of a seasonal change towards no change.
    """
    gaps, completed = Gaps(innovations), np.ascontiguousarray(np.nan_to_num(innovations))
    rows, rng = completed.reshape(-1, completed.shape[2]), np.random.default_rng(PLUG_IN_SEED)

    def precision() -> Array:
        # The identity keeps it invertible, and counts as one more step with independent sites.
        scatter = rows.T @ rows + np.eye(rows.shape[1])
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
        # The precision of the observed values is the Schur complement of the missing block.
        square = known @ gradient - gradient[missing] @ np.linalg.solve(block, gradient[missing])
        total += log_determinants[number] - np.linalg.slogdet(block)[1] - square
    return float(total - np.isfinite(year).sum() * np.log(2 * np.pi)) / 2
