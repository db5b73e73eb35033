"""Whether a link survives a sceptic's refit, in which shared signals cannot pass for it.

Sites that share a trend, a step or one great event seem to lead each other. So the links are
sampled again with freer slow changes, and without the years in which the anomalies stand out.
"""

from dataclasses import replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sstnet.model.kernels.links_numpy import FREE, REQUIRED
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.anomalies import mean_present
from sstnet.model.variants.lagged.design import Design
from sstnet.model.variants.lagged.equations import Equations
from sstnet.model.variants.lagged.gibbs import form_probabilities

FIRM_SCORE = 0.9  # which a firm link exceeds in the fit and in the refit
OUTSTANDING_SD = 2.5  # robust standard deviations of the logarithm of a year's variance
REFIT_DRAWS = 300


class Doubt(IntEnum):
    """Why a link with a high score is not firm. Posteriors store these numbers."""

    NONE = 0
    SLOW = 1
    YEARS = 2
    REQUIRED = 3
    TWINS = 4
    SHIFTED = 5


def outstanding_years(design: Design) -> Indices:
    """Return the positions of the years whose variance, over all sites, is far above the usual."""
    values = design.response * design.weight[:, None]
    slowest = np.vstack([design.slow[: len(design.slow) // 3] * design.weight, design.weight**0]).T
    values -= slowest @ np.linalg.lstsq(slowest, np.nan_to_num(values), rcond=None)[0]
    squares = design.yearly_means(values**2)
    shares = mean_present(squares / np.fmax(mean_present(squares, 0), 1e-12), 1)[:, 0]
    years = np.flatnonzero(shares > 0)
    excess = np.log(shares[years]) - np.median(np.log(shares[years]))
    return years[excess > OUTSTANDING_SD * np.median(abs(excess)) / ndtri(0.75)]


def refit_doubts(equations: Equations, outstanding: Indices, engine: str) -> NDArray[np.int8]:
    """Return each (source, target) link's `Doubt`: which refit, if any, fails to find it."""
    design, required = equations.design, equations.rule == REQUIRED
    loose = replace(equations, rule=np.where(required, FREE, equations.rule), loose=True)
    lost = lost_to_slow = _scores(loose, engine) <= FIRM_SCORE
    # The year after an outstanding one has it for its past, and often holds the event's tail.
    kept = np.setdiff1d(design.year, [outstanding, outstanding + 1])
    if len(outstanding) and len(kept):
        lost = _scores(replace(loose, design=design.of_years(kept)), engine) <= FIRM_SCORE
    reasons = [Doubt.NONE, Doubt.REQUIRED, Doubt.SLOW]
    return np.select([~lost, required, lost_to_slow], reasons, Doubt.YEARS).astype(np.int8)


def _scores(equations: Equations, engine: str) -> Array:
    return equations.by_pair(1 - form_probabilities(equations.links, engine, REFIT_DRAWS)[..., 0])
