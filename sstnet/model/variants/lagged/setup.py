"""The lagged model's chains: what they update, and what they record.

The links and the same-step network are sampled side by side, and neither depends on the other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from sstnet.model.chain import Arrays, Chain, Outputs, Setup, add_to_sums
from sstnet.model.dynamics import HARMONICS
from sstnet.model.kernels.links_numpy import FREE, REQUIRED
from sstnet.model.linalg import Array, Indices, inverses
from sstnet.model.networks import Networks, tiers
from sstnet.model.series.gaps import Gaps
from sstnet.model.variants.lagged.equations import LinkProblem
from sstnet.model.variants.lagged.gibbs import first_forms, iterate
from sstnet.model.variants.lagged.prior import LaggedPrior
from sstnet.settings.model import ModelSettings

WATCHED = 4  # edges, and links, whose strengths are traced


@dataclass
class State:
    """The (p, C) `form` of each candidate link, the `imputed` innovations, and their network."""

    form: Indices
    imputed: Array
    networks: Networks


@dataclass
class LaggedSetup(Setup):
    """The lagged sampler.

    Attributes
    ----------
    innovations : (N, p)
        What a first, short fit leaves unexplained, with NaN in the gaps.
    watched_edges, watched_links : (2, m)
        The sites of the traced edges, and the targets and candidates of the traced links.
    gather
        Makes the outputs. It holds the data, and is not sent to the workers.
    """

    links: LinkProblem
    innovations: Array
    model: ModelSettings
    engine: str
    watched_edges: Indices
    watched_links: Indices
    gather: Callable[["LaggedSetup", list[Chain], int], Outputs] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"gather": None}

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps(self.innovations[None])

    @cached_property
    def _scatter(self) -> Array:
        """That of the innovations, if they have no gaps."""
        return self.innovations.T @ self.innovations

    def start(self, number: int) -> State:
        networks = self.links.prior.network.start(tiers(self.innovations))
        return State(first_forms(self.links), np.zeros(len(self._gaps.places)), networks)

    def iterate(self, chain: Chain, warmup: int) -> dict[str, Any]:
        state, links, sites = chain.state, self.links, len(chain.state.form)
        coefficients, log_likelihood = iterate(links, state.form, self.engine, chain.rng)
        log_likelihood += self._update_network(state, chain.rng)

        places, precision, strength = state.networks.entries()
        edges = np.abs(strength) > self.model.min_strength
        target, candidate = present = np.nonzero(state.form)
        form, (window, by_month) = state.form[present], self._strengths(coefficients, *present)
        strong = np.abs(by_month).max(axis=0) > self.model.min_link_strength
        strong |= links.rule[present] == REQUIRED
        if chain.iteration >= warmup:
            sums = {"precision": precision, "pair_score": edges}
            sums |= {"strength": strength, "strength_square": strength**2}
            add_to_sums(chain, places, sums, sites)
            pairs = links.sources[present] * sites + target
            forms = form == np.arange(1, len(links.form_sd))[:, None]
            sums = {
                "link_score": np.ones((1, len(form))),
                "link_varies": (form % 2 == 0)[None],
                "link_lag": window == np.arange(links.windows)[:, None],
                "link_strength": by_month,
                "link_square": by_month**2,
            }
            sums = {name: values * strong for name, values in sums.items()}
            add_to_sums(chain, pairs, sums | {"link_form": forms}, sites)
        annual = np.zeros(state.form.shape)
        annual[target, candidate] = by_month.mean(axis=0)
        return {
            "edge_count": edges.sum(axis=1) // 2,
            "link_count": [strong.sum()],
            "strength": state.networks.strengths(self.watched_edges),
            "link_strength": [annual[*self.watched_links]],
            "log_likelihood": log_likelihood,
        }

    def _strengths(
        self, coefficients: Array, target: Indices, candidate: Indices
    ) -> tuple[Indices, Array]:
        """Return some links' (m,) main lags, and their (12, m) strengths."""
        links = self.links
        by_lag = coefficients[target, :, candidate].reshape(-1, links.windows, 3)
        window = (by_lag**2 @ (HARMONICS**2).mean(axis=0)).argmax(axis=1)
        harmonics = np.einsum("mw,mwh->hm", links.overlaps[target, candidate, window], by_lag)
        return window, HARMONICS @ harmonics * links.varies[:, target]

    def _update_network(self, state: State, rng: np.random.Generator) -> float:
        """Update the gaps and then Ω. Returns the log likelihood in between, less a constant."""
        gaps, precision, scatter = self._gaps, state.networks.precision, self._scatter
        if len(gaps.places):
            completed = self.innovations.copy()
            completed.put(gaps.places, state.imputed)
            gaps.draw(completed[None], precision, np.zeros(1, np.intp), rng)
            state.imputed, scatter = completed.take(gaps.places), completed.T @ completed
        rows, (covariance, log_determinant) = (
            np.array([gaps.present.sum() * 1.0]),
            inverses(precision),
        )
        log_likelihood = float(rows @ log_determinant - np.vdot(precision, scatter)) / 2
        prior = self.links.prior.network
        prior.update(state.networks, covariance, scatter[None], rows, self.engine, rng)
        return log_likelihood

    def load_kernels(self) -> None:
        load_kernels(self.engine)

    def pack(self, state: State) -> Arrays:
        return {"form": state.form, "imputed": state.imputed} | vars(state.networks)

    def unpack(self, arrays: Arrays) -> State:
        return State(arrays["form"].copy(), arrays["imputed"].copy(), Networks.unpacked(arrays))

    def outputs(self, chains: list[Chain], warmup: int) -> Outputs:
        assert self.gather is not None
        return self.gather(self, chains, warmup)


@cache
def load_kernels(engine: str) -> None:
    """Run one iteration on a tiny problem, so that Numba compiles or loads the kernels."""
    rng, ten, other = np.random.default_rng(0), np.full(2, 10.0), np.array([[1], [0]])
    equations = np.tile(np.eye(3), (2, 1, 1)), np.ones((2, 3)), ten, ten
    candidates = np.full((2, 1), FREE, np.int8), other, np.ones((2, 1, 1, 1))
    links = LinkProblem(*equations, *candidates, np.ones((12, 2), bool), 2, LaggedPrior())
    setup = LaggedSetup(links, rng.normal(size=(12, 2)), ModelSettings(), engine, other, 0 * other)
    setup.iterate(Chain(setup.start(0), rng), 0)
