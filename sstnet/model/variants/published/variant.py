"""The published variant: its defaults, checks, cost and prior."""

from collections.abc import Mapping
from itertools import chain
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sstnet.dates import YEAR_LENGTH
from sstnet.model.basis import evaluate_basis, principal_components
from sstnet.model.curves import Curves
from sstnet.model.designs import Design, WholeYearDesign
from sstnet.model.linalg import Array
from sstnet.model.noise import NoisePrior
from sstnet.model.scan import Scan, scan
from sstnet.model.variants.functional.variant import Functional, size_of
from sstnet.model.variants.published.prior import PublishedPrior, block_maxima
from sstnet.model.variants.published.wording import PublishedWording
from sstnet.model.windows import Windows
from sstnet.settings.model import ModelSettings

_PAPER_WINDOW = (160, 200)
_PAPER_SIZES = (5, 8, 10, 12)


class Published(Functional):
    """The paper's model, with the paper's defaults."""

    name = "published"
    wording = PublishedWording()
    defaults: ClassVar = {"cube": {"scale": "per-curve"}, "sampler": {}}
    basis, basis_size = "bspline", 10
    # Trying to move a changepoint costs a fifth of an iteration. Here Ω mixes far more slowly than
    # the changepoint does, so half of that time is better spent on further sweeps of Ω.
    move_chance = 0.5
    score_is_probability = False

    def keys(self, model: ModelSettings) -> set[str]:
        own = {"alpha", "beta", "spike_sd", "slab_ratio", "within_inclusion"}
        if model.within_inclusion == "sampled":
            own |= {"within_alpha", "within_beta"}
        if (model.basis or self.basis) == "bspline":
            own.add("knots")
        return super().keys(model) | {f"model.{key}" for key in own}

    def default_windows(self, days: NDArray) -> tuple[tuple[int, int], ...]:
        first, last = (days[day * len(days) // YEAR_LENGTH - 1] for day in _PAPER_WINDOW)
        return ((int(max(first, days[1])), int(max(last, days[1]))),)

    def largest_default_size(self, steps: int, segments: int) -> int:
        return steps // 2

    def default_sizes(self, changepoints: int) -> tuple[int, ...]:
        return _PAPER_SIZES

    def shortest_segment(self, size: int) -> int:
        return 1

    def years_needed(self, model: ModelSettings) -> int:
        return 2

    def check(self, curves: Curves, model: ModelSettings) -> list[str]:
        warnings = super().check(curves, model)
        size = float(np.sqrt(np.nanmean(curves.values**2)))
        if not 0.1 < size < 10:
            warnings.append(
                f"The curves' typical size is {size:.3g}, but the published prior is made for "
                'values near 1, and its edges depend on units. Use cube.scale = "per-curve", or '
                "the local variant."
            )
        return warnings

    def sweep_seconds(self, locations: int, order: int, engine: str) -> float:
        if engine == "numba":
            return 1e-10 * order**3 + 2.5e-8 * order**2
        return 1e-11 * order**4 + 3e-10 * order**3 + 3e-5 * order

    def prior(self, model: ModelSettings, locations: int) -> PublishedPrior:
        within = model.within_inclusion
        return PublishedPrior(
            alpha=model.alpha,
            beta=model.beta,
            spike_sd=model.spike_sd,
            slab_sd=model.spike_sd * model.slab_ratio,
            diagonal_rate=model.diagonal_rate,
            within_inclusion=None if within == "sampled" else within,
            within_alpha=model.within_alpha,
            within_beta=model.within_beta,
        )

    def likelihood(
        self, curves: Curves, model: ModelSettings, windows: Windows
    ) -> tuple[Design, NoisePrior, Scan, Array]:
        if model.basis == "pca":
            basis = principal_components(curves.values, size_of(model))
        else:
            basis = evaluate_basis(str(model.basis), curves.days, size_of(model), model.knots)
        design = WholeYearDesign(curves.values, basis, chain(*windows.ranges))
        noise = NoisePrior(model.noise_shape, np.array([model.noise_rate]))
        return design, noise, scan(design, noise, windows), np.zeros(curves.values.shape[1:])

    def pooled_score(self, means: Mapping[Any, Any]) -> Array:
        """Average inclusion over chains, then take each block's maximum, as the paper does."""
        inclusion = means["inclusion"].mean(axis=0)
        return block_maxima(inclusion, inclusion.shape[-1] // means["pair_score"].shape[-1])
