"""The test of "the network is the same all year", and the number of seasons that follows from it.

Each year's scores are turned round the calendar by a random offset of its own. That keeps their
tails, their autocorrelation and the mean network, and breaks only the tie to the calendar.
"""

import numpy as np

from sstnet.model.linalg import Array
from sstnet.model.variants.seasonal.gaps import PLUG_IN_SEED
from sstnet.model.variants.seasonal.search import Scores, best_seasons, season_of_steps
from sstnet.settings.model import MOST_SEASONS

ROTATIONS = 999
LEVEL = 0.01
ARC_ENDS = 40  # at most: finer arcs cost time and add next to no power
# A pair counts only by how far its squared z-score passes this. A few edges that change then
# stand out from the many pairs that do not.
PAIR_THRESHOLD = 6.0
# Observation noise weakens all edges together, and most when the forcing is weak. So a common
# change in all strengths is discounted, up to this share of them.
COMMON_CHANGE = 0.25


class RotationTest:
    """The best contrast between an arc of the year and the rest, against that under rotation."""

    def __init__(self, scores: Scores, shortest: int) -> None:
        self._scores, self._shortest, self._dispersion = scores, shortest, scores.dispersion()
        steps, years = scores.present.shape
        ends = np.arange(0, steps, -(-steps // ARC_ENDS))
        arcs = ends[np.array(np.triu_indices(len(ends), 1))]
        lengths = arcs[1] - arcs[0]
        self._arcs = arcs[:, np.minimum(lengths, steps - lengths) >= shortest]
        # How the scores' means move when all strengths grow in proportion.
        common = scores.strengths / (1 - scores.strengths**2 + 1e-12)
        self._common_size = float(np.linalg.norm(common))
        self._common = (common / (self._common_size or 1)).astype(np.float32)

        counted = np.concatenate([scores.values, scores.present[..., None]], 2, dtype=np.float32)
        twice = np.ascontiguousarray(np.concatenate([counted, counted]).swapaxes(0, 1))
        self._null, rng = np.empty(ROTATIONS), np.random.default_rng(PLUG_IN_SEED)
        for rotation, offsets in enumerate(rng.integers(steps, size=(ROTATIONS, years)).tolist()):
            totals = np.zeros_like(twice[0, :steps])
            for year, offset in zip(twice, offsets, strict=True):
                totals += year[offset : offset + steps]
            self._null[rotation] = self._statistic(totals[:, :-1], totals[:, -1])

    def _statistic(self, totals: Array, counts: Array) -> float:
        """From each step's (S, m) sums of scores, which add up to zero, and its count of years."""
        first, stop = self._arcs
        sums, before = np.cumsum(totals, axis=0) - totals, np.cumsum(counts) - counts
        inside = before[stop] - before[first]
        information = np.maximum(inside * (1 - inside / counts.sum()), 1)
        contrast = sums[stop] - sums[first]
        limit = COMMON_CHANGE * self._common_size * information
        contrast -= np.outer(np.clip(contrast @ self._common, -limit, limit), self._common)
        contrast *= contrast
        contrast *= 1 / (self._dispersion * information[:, None])
        excess = np.maximum(contrast, PAIR_THRESHOLD, out=contrast).mean(axis=1)
        return float(excess.max())

    def p_value(self, boundaries: list[int]) -> float:
        """For the hypothesis that these seasons, or none, leave no change unexplained."""
        totals, counts = self._scores.values.sum(axis=1), self._scores.present.sum(axis=1)
        season = season_of_steps(boundaries, len(counts))
        for steps in (season == number for number in np.unique(season)):
            totals[steps] -= np.outer(
                counts[steps], totals[steps].sum(0) / max(counts[steps].sum(), 1)
            )
        found = self._statistic(totals.astype(np.float32), counts.astype(np.float32))
        return (1 + int((self._null >= found).sum())) / (1 + ROTATIONS)

    def seasons(self, circular: bool) -> int:
        """The fewest seasons that leave no change unexplained."""
        arcs = self._scores.arc_gains(self._shortest)
        most = min(MOST_SEASONS, len(arcs) // self._shortest)
        enough = (
            m for m in range(1, most) if self.p_value(best_seasons(arcs, m, circular)[1]) > LEVEL
        )
        return next(enough, most)
