"""The years and steps of a cube, and where a source's times fall among them."""

import math
from dataclasses import dataclass

import numpy as np

from sstnet.cube.calendar import Folding
from sstnet.settings.cube import CubeSettings


@dataclass(frozen=True)
class Timeline:
    """The slots of a cube's years, between margins that let smoothing and gaps cross its ends."""

    folding: Folding
    years: range
    margin: int

    @classmethod
    def of(cls, folding: Folding, years: range, cube: CubeSettings) -> "Timeline":
        """Choose margins that are wide enough for these settings."""
        smoothing = math.ceil(cube.smooth_days / folding.step_days / 2)
        return cls(folding, years, smoothing + folding.steps_within(cube.max_gap_days))

    @property
    def first(self) -> int:
        """The first slot of the margin, counted as `Folding.slots` are."""
        return self.years[0] * len(self.folding.days) - self.margin

    @property
    def size(self) -> int:
        """The number of slots, margins included."""
        return len(self.years) * len(self.folding.days) + 2 * self.margin

    @property
    def inner(self) -> slice:
        """The slots of the years themselves."""
        return slice(self.margin, self.size - self.margin)

    @property
    def slots(self) -> np.ndarray:
        """The slot of each of the source's times, which is out of range for one not needed."""
        return self.folding.slots - self.first

    @property
    def steps(self) -> np.ndarray:
        """The positions of the source's times that lie in the years."""
        return np.flatnonzero((self.slots >= self.inner.start) & (self.slots < self.inner.stop))

    def by_year(self, values: np.ndarray) -> np.ndarray:
        """Cut (slot, site) values into (year, day, site) curves, without the margins."""
        return values[self.inner].reshape(len(self.years), len(self.folding.days), -1)
