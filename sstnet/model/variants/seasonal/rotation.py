"""The test of "the network is the same all year", and the number of seasons that follows from it.

It is a randomisation test: each year's influences are shifted cyclically by a random offset. That
keeps their tails, their autocorrelation and the mean network, and breaks only the tie to the date.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sstnet.model.differences import PAIR_THRESHOLD
from sstnet.model.linalg import Array
from sstnet.model.series.gaps import PLUG_IN_SEED
from sstnet.model.series.steps import shortest_season
from sstnet.model.variants.seasonal.boundaries import arc_evidence, best_seasons, season_of_steps
from sstnet.model.variants.seasonal.search import Influences, sums_before
from sstnet.settings.model import MOST_SEASONS

ROTATIONS = 999
LEVEL = 0.01
ARC_ENDS = 40  # at most: finer arcs cost time and add next to no power
# Observation noise weakens all edges together, and most when the forcing is weak. So a common
# change in all strengths is discounted, up to this share of them.
COMMON_CHANGE = 0.25


class RotationTest:
    """Tests the largest contrast between an arc of the year and the rest, by random rotation."""

    def __init__(self, influences: Influences) -> None:
        self._influences, self._dispersion = influences, influences.dispersion()
        steps, self._count = len(influences.present), int(influences.present.sum())
        self._shortest = shortest_season(steps)
        self._ends = slice(0, steps, -(-steps // ARC_ENDS))
        ends = np.arange(steps)[self._ends]
        first, stop = np.triu_indices(len(ends), 1)
        lengths = ends[stop] - ends[first]
        unit = np.eye(len(ends), dtype=np.float32)
        # A row for each arc, which turns running sums at the ends into the arc's own sum.
        long_enough = np.minimum(lengths, steps - lengths) >= self._shortest
        self._contrasts = (unit[stop] - unit[first])[long_enough]
        # How the influences' means move when all strengths grow in proportion.
        common = influences.strengths / (1 - influences.strengths**2 + 1e-12)
        self._common_size = float(np.linalg.norm(common))
        self._common = (common / (self._common_size or 1)).astype(np.float32)

    @cached_property
    def arcs(self) -> Array:
        """The `arc_evidence` of the influences."""
        return arc_evidence(self._influences, self._shortest)

    @cached_property
    def _null(self) -> Array:
        """The statistic of each rotated copy of the data."""
        present = self._influences.present
        # Each step was centred over the n years, which correlates their influences. Rotation breaks
        # that, and would lower the variance of their sum by a factor of (n - 1)/n.
        years = max(present.sum() / present.any(axis=1).sum(), 2)
        values = self._influences.values * np.sqrt(years / (years - 1))
        counted = np.concatenate([values, present[..., None]], 2, dtype=np.float32)
        twice = np.ascontiguousarray(sums_before(np.concatenate([counted, counted])).swapaxes(0, 1))
        null, rng = np.empty(ROTATIONS), np.random.default_rng(PLUG_IN_SEED)
        rotations = rng.integers(len(present), size=(ROTATIONS, len(twice))).tolist()
        for rotation, offsets in enumerate(rotations):
            sums = np.zeros_like(twice[0, self._ends])
            for year, offset in zip(twice, offsets, strict=True):
                sums += year[offset:][self._ends]
            null[rotation] = self._statistic(sums[:, :-1], sums[:, -1])
        return null

    def _statistic(self, sums: NDArray[np.float32], counts: NDArray[np.float32]) -> float:
        """Return the test statistic, from (ends, m) running sums of influences and of steps."""
        inside = self._contrasts @ counts
        information = np.maximum(inside * (1 - inside / self._count), 1)
        limit = COMMON_CHANGE * self._common_size * information
        common = np.clip(self._contrasts @ (sums @ self._common), -limit, limit)
        weights = np.c_[self._contrasts, -common] / np.sqrt(self._dispersion * information[:, None])
        z = weights @ np.vstack([sums, self._common])
        z *= z
        return float(np.maximum(z, PAIR_THRESHOLD, out=z).mean(axis=1).max())

    def p_value(self, boundaries: list[int]) -> float:
        """Test that the network is constant within each of these seasons, or all year if none."""
        totals, counts = self._influences.values.sum(axis=1), self._influences.present.sum(axis=1)
        season = season_of_steps(boundaries, len(counts))
        for steps in (season == number for number in np.unique(season)):
            mean = totals[steps].sum(0) / max(counts[steps].sum(), 1)
            totals[steps] -= np.outer(counts[steps], mean)
        sums, present = (sums_before(x)[self._ends].astype(np.float32) for x in (totals, counts))
        found = self._statistic(sums, present)
        return (1 + int((self._null >= found).sum())) / (1 + ROTATIONS)

    def seasons(self, circular: bool) -> int:
        """Return the fewest seasons for which `p_value` does not reject."""
        most = min(MOST_SEASONS, len(self._influences.present) // self._shortest)
        for count in range(1, most):
            firsts = best_seasons(self.arcs, count, circular) if count > 1 else []
            if self.p_value(firsts) > LEVEL:
                return count
        return most
