"""The local variant: its defaults, checks, cost and wording."""

from typing import ClassVar

from numpy.typing import NDArray

from sstnet.errors import SstnetError
from sstnet.model.curves import Curves
from sstnet.model.designs import Design
from sstnet.model.linalg import Array
from sstnet.model.noise import NoisePrior
from sstnet.model.scan import Scan
from sstnet.model.variants.base import Account, run_longer
from sstnet.model.variants.functional.variant import BASIS_NAMES, Functional, size_of
from sstnet.model.variants.functional.windows import wide_windows
from sstnet.model.variants.local.prior import LocalPrior, default_edge_prior
from sstnet.model.variants.local.standardise import standardised_design
from sstnet.model.windows import Windows
from sstnet.settings.model import ModelSettings, SamplerSettings

_SIZES = (2, 3, 4, 5, 6, 8, 12)
_MOST_FUNCTIONS = 12  # over all segments together


class Local(Functional):
    """sstnet's revision of the paper's model."""

    name = "local"
    # A chain settles within a few hundred iterations, so more of its time goes to draws.
    defaults: ClassVar = {"cube": {"scale": "anomaly"}, "sampler": {"warmup": 1000, "draws": 4000}}
    basis, basis_size = "polynomial", 5

    def keys(self, model: ModelSettings) -> set[str]:
        return super().keys(model) | {"include_level", "edge_prior"}

    def default_windows(self, days: NDArray) -> tuple[tuple[int, int], ...]:
        return wide_windows(days, 1)

    def largest_default_size(self, steps: int, segments: int) -> int:
        return steps // (2 * segments)

    def default_sizes(self, changepoints: int) -> tuple[int, ...]:
        """Equal totals of functions, or more segments would win by their number alone."""
        sizes = tuple(size for size in _SIZES if size * (changepoints + 1) <= _MOST_FUNCTIONS)
        return sizes or (2,)

    def shortest_segment(self, size: int) -> int:
        """The basis must leave a residual from which to learn the noise."""
        return size + 1

    def resolve(self, model: ModelSettings, days: NDArray, start: str | None) -> ModelSettings:
        if model.basis_size == 1 and not model.include_level:
            raise SstnetError(
                "With model.basis_size = 1 a curve is its level alone, which the local variant "
                "keeps out of the network. Choose at least 2, or set model.include_level = true."
            )
        return super().resolve(model, days, start)

    def site_coefficients(self, model: ModelSettings) -> int:
        """The level is integrated out, unless it is asked for."""
        return size_of(model) - (not model.include_level)

    def years_needed(self, model: ModelSettings) -> int:
        return size_of(model) + 2

    def sweep_seconds(self, locations: int, order: int, engine: str) -> float:
        return 1e-10 * order**3 + (1e-6 if engine == "numba" else 6e-5) * locations**2

    def prior(self, model: ModelSettings, locations: int) -> LocalPrior:
        return LocalPrior(model.edge_prior or default_edge_prior(locations), model.diagonal_rate)

    def likelihood(
        self, curves: Curves, model: ModelSettings, windows: Windows
    ) -> tuple[Design, NoisePrior, Scan, Array]:
        return standardised_design(curves.values, curves.days, windows, model)

    def methods(self, account: Account) -> list[str]:
        model = account.model
        span = "each segment" if model.changepoints else "the year"
        level = (
            "entered the network along with its shape"
            if model.include_level
            else "was kept out of the network, as an independent effect, so edges describe its "
            "shape"
        )
        prior = self.prior(model, account.locations)
        return [
            f"We fitted the local variant of sstnet {account.version}, which adapts the Bayesian "
            "functional graphical model of Liu et al. (2025).",
            "With each site's mean seasonal cycle subtracted, curves were expanded on the days of "
            f"{span} in a basis of size {model.basis_size} ({BASIS_NAMES[str(model.basis)]}s, with "
            "a constant first), with a noise variance for each site.",
            "Coefficients were standardised by scales that were estimated once, with sites taken "
            "as independent, and then held fixed.",
            f"A curve's mean level in {span} {level}.",
            "Each pair of sites had one indicator, which made the pair's block of the "
            "coefficients' precision matrix zero, negligible or an edge, by a mixture of normal "
            f"slabs (λ = {model.diagonal_rate:g} for the diagonal blocks).",
            f"The prior probability of an edge was {prior.edge_prior:.3g}.",
            *super().methods(account),
        ]

    def advice(self, sampler: SamplerSettings, bad: bool, changepoint: bool) -> list[str]:
        advice = run_longer(sampler)
        if bad and sampler.chains > 1:
            advice.append("If that does not help, lower model.basis_size or leave out close sites.")
        return advice + super().advice(sampler, bad, changepoint)
