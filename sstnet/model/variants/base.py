"""What the rest of sstnet may ask of a variant."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import NDArray

from sstnet.model.chain import Arrays, Setup
from sstnet.model.curves import Curves
from sstnet.model.linalg import Array, Indices
from sstnet.settings.model import ModelSettings, SamplerSettings, SelectSettings

BASE_BYTES = 300e6  # Python with the libraries loaded


@dataclass(frozen=True)
class Cost:
    """Seconds of one core over all chains, and the peak bytes of one process. Both are rough."""

    seconds: float
    bytes: float


@dataclass(frozen=True)
class Account:
    """What a variant may say of a fit. `findings` are those of its `Outputs`."""

    model: ModelSettings
    sampler: SamplerSettings
    version: str
    locations: int
    start: str | None
    findings: Mapping[str, Any]


class Variant(ABC):
    """One model of networks that change through the year.

    Except in `resolve` and `candidates`, a `model` argument has been resolved.

    Attributes
    ----------
    defaults
        By section, its own values for keys that a study leaves out.
    revision
        Raise it with any change to the draws that `constants` does not show.
    circular
        Whether segments are seasons: in a whole year, a changepoint then opens every one of them.
    signed
        Whether an edge is defined by its strength, so that maps show its sign, and a change only
        where it is probable.
    narrow_intervals
        Whether its posterior intervals for changepoints are too narrow to quote.
    needs_unsmoothed
        Whether it takes a cube's values from before smoothing and scaling.
    compares_years
        Whether `compare` can use it.
    figures
        The figures that a run draws unless it is told otherwise.
    score_is_probability
        Whether a pair's score is the posterior probability of an edge.
    score_name, score_meaning, edge_count_name
        The score on a figure and in a sentence, and what the trace `edge_count` counts.
    """

    name: ClassVar[str]
    defaults: ClassVar[dict[str, dict[str, Any]]]
    revision: ClassVar[int] = 1
    circular: ClassVar[bool] = False
    signed: ClassVar[bool] = False
    narrow_intervals: ClassVar[bool] = False
    needs_unsmoothed: ClassVar[bool] = False
    compares_years: ClassVar[bool] = False
    figures: ClassVar[tuple[str, ...]]
    score_is_probability: ClassVar[bool] = True
    score_name: ClassVar[str] = "Edge probability"
    score_meaning: ClassVar[str] = "its posterior probability"
    edge_count_name: ClassVar[str] = "Edges"

    # Settings, checks and cost

    @abstractmethod
    def keys(self, model: ModelSettings) -> set[str]:
        """The keys of `[model]` that it reads."""

    @abstractmethod
    def resolve(self, model: ModelSettings, days: NDArray, start: str | None) -> ModelSettings:
        """Fill in defaults for a year with these (T,) days; refuse what does not fit in it."""

    @abstractmethod
    def years_needed(self, model: ModelSettings) -> int:
        """The fewest years with data, at every location."""

    @abstractmethod
    def check(self, curves: Curves, model: ModelSettings) -> list[str]:
        """Refuse curves that do not suit it, too few years included; warn about the rest."""

    @abstractmethod
    def cost(
        self, shape: tuple[int, ...], model: ModelSettings, sampler: SamplerSettings, gaps: bool
    ) -> Cost:
        """The cost of a (years, days, locations) cube. It refuses one that is too large."""

    # Sampling

    @abstractmethod
    def constants(self) -> Any:
        """The numbers in its prior and sampler that no setting controls, fit for JSON."""

    def labels(self, curves: Curves) -> list[Any]:
        """The labels of the curves that its draws depend on, besides their days."""
        return []

    @abstractmethod
    def load_kernels(self, engine: str) -> None:
        """Compile or load its kernels in this process."""

    @abstractmethod
    def set_up(self, curves: Curves, model: ModelSettings, sampler: SamplerSettings) -> Setup:
        """Everything that comes before the chains, and that they share."""

    def pooled_score(self, means: Mapping[Any, Any]) -> Array:
        """The (segment, p, p) scores of all chains together, from the `means` of its outputs."""
        return means["pair_score"].mean(axis=0)

    # Short fits

    @abstractmethod
    def replicate(
        self,
        curves: Curves,
        years: Indices,
        model: ModelSettings,
        sampler: SamplerSettings,
        days: list[int],
    ) -> Arrays:
        """One chain's `changepoint` days and `score` on resampled `years`, for a fit at `days`."""

    @abstractmethod
    def held_out(
        self, curves: Curves, model: ModelSettings, sampler: SamplerSettings, fold: Indices
    ) -> Arrays:
        """One chain's `days` and `dic` without a fold of years, and each one's `held_out` score."""

    @abstractmethod
    def candidates(
        self,
        curves: Curves,
        model: ModelSettings,
        settings: SelectSettings,
        training_years: int,
        check: Callable[[ModelSettings], object],
    ) -> list[ModelSettings]:
        """The models that `select` compares, simplest first. `check` may refuse one."""

    # Wording

    @abstractmethod
    def columns(self, model: ModelSettings) -> dict[str, int]:
        """What tells a candidate from the others, in the table of `select`."""

    @abstractmethod
    def choice(self, model: ModelSettings) -> str:
        """The settings that choose a candidate, as a user would write them."""

    def selection_notes(self, table: Arrays, best: int) -> list[str]:
        """Cautions about the table of `select`, given by column."""
        return []

    @abstractmethod
    def describe(self, model: ModelSettings) -> str:
        """Its main settings, in a few words."""

    @abstractmethod
    def plan(self, model: ModelSettings, start: str | None) -> str:
        """The changes that it will look for, in a few words."""

    @abstractmethod
    def methods(self, account: Account) -> list[str]:
        """The sentences of a methods paragraph that state the model."""

    @abstractmethod
    def conclusion(self, account: Account) -> str:
        """What a fit does or does not show about a change in the network."""

    @abstractmethod
    def advice(self, sampler: SamplerSettings, bad: bool, changepoint: bool) -> list[str]:
        """What to try when chains disagree: gravely if `bad`, and perhaps on a `changepoint`."""

    def changepoint_warnings(self, day: int, searched: NDArray, likeliest: float) -> list[str]:
        """Cautions on a changepoint, given the days searched and an edge's top chance of change."""
        return []


def run_longer(sampler: SamplerSettings) -> list[str]:
    """The first advice for any chains that have not settled."""
    longer = f"Run longer, with sampler.draws = {max(4 * sampler.draws, 2000)}."
    return [longer, "Use sampler.chains = 4."] if sampler.chains == 1 else [longer]
