"""The local variant: its defaults, checks, cost and prior."""

from typing import ClassVar

from numpy.typing import NDArray

from sstnet.errors import SstnetError
from sstnet.model.variants.functional.variant import Functional, size_of
from sstnet.model.variants.functional.windows import wide_windows
from sstnet.model.variants.local.prior import LocalPrior, default_edge_prior
from sstnet.model.variants.local.standardise import standardised_design
from sstnet.model.variants.local.wording import LocalWording
from sstnet.settings.model import ModelSettings

_SIZES = (2, 3, 4, 5, 6, 8, 12)
_MOST_FUNCTIONS = 12  # over all segments together


class Local(Functional):
    """sstnet's revision of the paper's model."""

    name = "local"
    wording = LocalWording()
    # A chain settles within a few hundred iterations, so more of its time goes to draws.
    defaults: ClassVar = {"cube": {"scale": "anomaly"}, "sampler": {"warmup": 1000, "draws": 4000}}
    basis, basis_size = "polynomial", 5
    likelihood = staticmethod(standardised_design)

    def keys(self, model: ModelSettings) -> set[str]:
        return super().keys(model) | {"model.include_level", "model.edge_prior"}

    def default_windows(self, days: NDArray) -> tuple[tuple[int, int], ...]:
        return wide_windows(days, 1)

    def largest_default_size(self, steps: int, segments: int) -> int:
        return steps // (2 * segments)

    def default_sizes(self, changepoints: int) -> tuple[int, ...]:
        """Cap the total over all segments, so that more segments bring no more functions."""
        sizes = tuple(size for size in _SIZES if size * (changepoints + 1) <= _MOST_FUNCTIONS)
        return sizes or (2,)

    def shortest_segment(self, size: int) -> int:
        """Return one step more than the basis size, so that the noise can be estimated."""
        return size + 1

    def resolve(self, model: ModelSettings, days: NDArray, start: str | None) -> ModelSettings:
        if model.basis_size == 1 and not model.include_level:
            raise SstnetError(
                "With model.basis_size = 1 a curve is its level alone, which the local variant "
                "keeps out of the network. Choose at least 2, or set model.include_level = true."
            )
        return super().resolve(model, days, start)

    def site_coefficients(self, model: ModelSettings) -> int:
        """Return the basis size, less one if the curve's level is integrated out."""
        return size_of(model) - (not model.include_level)

    def years_needed(self, model: ModelSettings) -> int:
        return size_of(model) + 2

    def sweep_seconds(self, locations: int, order: int, engine: str) -> float:
        return 1e-10 * order**3 + (1e-6 if engine == "numba" else 6e-5) * locations**2

    def prior(self, model: ModelSettings, locations: int) -> LocalPrior:
        return LocalPrior(model.edge_prior or default_edge_prior(locations), model.diagonal_rate)
