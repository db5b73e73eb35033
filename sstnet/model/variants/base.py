"""The interface between a variant of the model and the rest of sstnet."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, get_args

from numpy.typing import NDArray

from sstnet.dates import circular_quantile
from sstnet.model.chain import Setup
from sstnet.model.curves import Curves
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.trends import Timing
from sstnet.model.variants.abilities import Comparing, Resampling, Selecting
from sstnet.model.variants.wording import Wording
from sstnet.settings.figures import OverviewName
from sstnet.settings.model import ModelSettings, SamplerSettings

BASE_BYTES = 300e6  # Python with the libraries loaded


@dataclass(frozen=True)
class Cost:
    """Seconds of one core over all chains, and the peak bytes of one process. Both are rough."""

    seconds: float
    bytes: float


class Intervals(NamedTuple):
    """The changepoints' estimates and 95% limits, as positions among the curves' time steps."""

    kind: str
    low: Indices
    middle: Indices
    high: Indices


class Variant(ABC):
    """A model and its sampler.

    Every `model` argument has been through `resolve`, except in `resolve` and `keys`.

    Attributes
    ----------
    defaults
        The variant's values for keys that a study leaves out, by section.
    revision
        Raise it with any change to the draws. Finished results are then fitted again.
    needs_unsmoothed
        Whether it takes a cube's values from before smoothing and scaling, and with gaps for ice.
    forecasts
        Whether it forecasts, from the steps that a cube keeps after its last year.
    has_events
        Whether it gives events and maps of fields. It then has a `timing`.
    fits_collinear
        Whether it can fit a site that is a sum of others, as a model with observation noise can.
    signed
        Whether an edge is defined by its strength. Maps then show its sign, and show a gain or a
        loss only where it is probable.
    score_is_probability
        Whether a pair's score is the posterior probability of an edge.
    least_site_draws
        With `sampler.early_stop`, a chain's draws times the number of sites is at least this.
    figures
        The figures that a run draws by default. The first is the main one.
    overview
        Those that it adds for a network of many sites.
    weight
        What the width of a line shows on its maps; empty if `figures.weight` decides.
    wording
        The sentences for the terminal, the report and the methods paragraph.
    resampling, selecting, comparing
        The implementations of `bootstrap`, `select` and `compare`; None if unsupported.
    """

    name: ClassVar[str]
    defaults: ClassVar[dict[str, dict[str, Any]]]
    revision: ClassVar[int] = 1
    needs_unsmoothed: ClassVar[bool] = False
    forecasts: ClassVar[bool] = False
    has_events: ClassVar[bool] = False
    fits_collinear: ClassVar[bool] = False
    signed: ClassVar[bool] = False
    score_is_probability: ClassVar[bool] = True
    least_site_draws: ClassVar[int] = 80_000
    figures: ClassVar[tuple[str, ...]]
    overview: ClassVar[tuple[str, ...]] = get_args(OverviewName)
    weight: ClassVar[str] = ""
    wording: Wording
    resampling: Resampling | None = None
    selecting: Selecting | None = None
    comparing: Comparing | None = None

    @property
    def corrections(self) -> int:
        """How often `revision` has been raised. A folder of results records this."""
        return self.revision - 1

    @abstractmethod
    def keys(self, model: ModelSettings) -> set[str]:
        """Return the variant-specific keys that this variant reads, such as "model.seasons"."""

    @abstractmethod
    def resolve(self, model: ModelSettings, days: NDArray, start: str | None) -> ModelSettings:
        """Fill in defaults for a year with these (T,) days; refuse settings that do not fit it."""

    @abstractmethod
    def years_needed(self, model: ModelSettings) -> int:
        """The fewest years with data that every site must have."""

    @abstractmethod
    def check(self, curves: Curves, model: ModelSettings) -> list[str]:
        """Refuse curves that it cannot fit, and return warnings about the rest."""

    @abstractmethod
    def cost(
        self, shape: tuple[int, ...], model: ModelSettings, sampler: SamplerSettings, gaps: bool
    ) -> Cost:
        """Estimate the cost of fitting a (years, days, sites) cube, or refuse it as too large."""

    @abstractmethod
    def constants(self) -> Any:
        """The fixed numbers that decide its draws and the shapes of its traces, fit for JSON.

        A stored chain is resumed only if these are unchanged.
        """

    @abstractmethod
    def load_kernels(self, engine: str) -> None:
        """Compile or load its kernels in this process."""

    @abstractmethod
    def set_up(self, curves: Curves, model: ModelSettings, sampler: SamplerSettings) -> Setup:
        """Do the work that all chains share, and return their sampler."""

    def timing(self, curves: Curves, model: ModelSettings) -> Timing:
        """The years and steps that its events will have, so that a field can be checked first."""
        raise NotImplementedError

    def labels(self, curves: Curves) -> list[Any]:
        """The labels of the curves that its draws depend on, besides their days."""
        return []

    def pooled_score(self, means: Mapping[Any, Any]) -> Array:
        """Combine the chains' posterior means into (segment, p, p) scores."""
        return means["pair_score"].mean(axis=0)

    def changepoints(self, draws: Indices, period: int, findings: Mapping[str, Any]) -> Indices:
        """Estimate the changepoints, from (draw, change) positions that wrap at `period`."""
        return circular_quantile(draws, 0.5, period)

    def widen(self, intervals: Intervals, findings: Mapping[str, Any]) -> Intervals:
        """Widen the changepoints' intervals for any uncertainty that the draws leave out."""
        return intervals
