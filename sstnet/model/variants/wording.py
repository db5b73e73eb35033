"""The sentences that a variant supplies to the terminal, the report and the methods paragraph."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from sstnet.settings.model import ModelSettings, SamplerSettings


@dataclass(frozen=True)
class Account:
    """The facts of a fit that its sentences draw on. `findings` come from the chains' `Outputs`."""

    model: ModelSettings
    sampler: SamplerSettings
    version: str
    revision: int
    locations: int
    start: str | None
    findings: Mapping[str, Any]


class Wording(ABC):
    """One variant's words.

    Attributes
    ----------
    score_name, score_meaning
        A pair's score, as a figure names it and as a sentence does.
    edge_count_name
        The title of the trace `edge_count`.
    interval_caveat
        Follows a changepoint's posterior interval, where that should not be quoted.
    period
        What the report and the figures call a segment.
    """

    score_name = "Edge probability"
    score_meaning = "its posterior probability"
    edge_count_name = "Edges"
    interval_caveat = ""
    period = "segment"

    @abstractmethod
    def describe(self, model: ModelSettings) -> str:
        """The model's main settings, in a few words."""

    @abstractmethod
    def plan(self, model: ModelSettings, start: str | None) -> str:
        """The changes that a fit will look for, in a few words."""

    @abstractmethod
    def methods(self, account: Account) -> list[str]:
        """The sentences of a methods paragraph that state the model."""

    @abstractmethod
    def conclusion(self, account: Account) -> str:
        """The fit's main finding, or its main limit, in a sentence or two."""

    def advice(self, sampler: SamplerSettings, bad: bool, changepoint: bool) -> list[str]:
        """Remedies for a verdict that is doubtful or `bad`, perhaps because of a `changepoint`."""
        longer = f"Run longer, with sampler.draws = {max(4 * sampler.draws, 2000)}."
        return [longer, "Use sampler.chains = 4."] if sampler.chains == 1 else [longer]

    def changepoint_warnings(self, day: int, searched: NDArray, likeliest: float) -> list[str]:
        """Warnings on the changepoint at `day`, which was chosen among the `searched` days.

        `likeliest` is the highest probability that any edge appears or disappears there.
        """
        return []
