"""The optional abilities of a variant: its parts in `bootstrap`, `select` and `compare`."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sstnet.model.chain import Arrays
from sstnet.model.curves import Curves
from sstnet.model.linalg import Indices
from sstnet.settings.model import ModelSettings, SamplerSettings, SelectSettings

Test = Callable[[NDArray[np.bool_]], Arrays]


class Resampling(Protocol):
    """Refitting on years that were drawn with replacement."""

    def replicate(
        self,
        curves: Curves,
        years: Indices,
        model: ModelSettings,
        sampler: SamplerSettings,
        days: list[int],
    ) -> Arrays:
        """Run one chain on the given `years`, and return its `changepoint` days and `score`.

        A variant with links also returns their `link_score`.
        Its segments must correspond to those of the main fit, whose changepoints are at `days`.
        """


class Selecting(Protocol):
    """Comparing candidate models by cross-validation over years."""

    def candidates(
        self,
        curves: Curves,
        model: ModelSettings,
        settings: SelectSettings,
        training_years: int,
        check: Callable[[ModelSettings], object],
    ) -> list[ModelSettings]:
        """List the models to compare, simplest first. `check` raises for one that cannot be fit."""

    def held_out(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings, fold: Indices
    ) -> Arrays:
        """Run one chain without the years in `fold`.

        Returns its changepoints' `days`, its `dic`, and each omitted year's log density as
        `held_out`.
        """

    def columns(self, model: ModelSettings) -> dict[str, int]:
        """The values that identify a candidate in the table of results."""

    def choice(self, model: ModelSettings) -> str:
        """The settings that choose a candidate, as a user would write them."""

    def cautions(self, table: Arrays, best: int) -> list[str]:
        """Cautions about the table of results, which is given by column."""


class Comparing(Protocol):
    """Testing whether two groups of years have the same network."""

    def tests(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings, groups: list[Indices]
    ) -> tuple[ModelSettings, list[Test]]:
        """Return the model to fit to each group, and a picklable test for each of its segments.

        A test takes a (1 + permutations, n) mask of the first group among both groups' years: as
        given, and then as permuted. It returns each pair's `difference` and `p_value`, and each
        row's `statistic`.
        """

    def check_group(self, curves: Curves, model: ModelSettings) -> None:
        """Refuse one group's curves if they have too little data for that model."""
