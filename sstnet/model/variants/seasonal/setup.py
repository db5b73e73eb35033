"""The seasonal model's chains: where they start, what they record, and their outputs."""

from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sstnet.dates import circular_quantile
from sstnet.model.chain import PAIRS, Arrays, Chain, Outputs, Setup, Variable, by_chain
from sstnet.model.linalg import Array, Indices
from sstnet.model.variants.seasonal.contrasts import move_along_contrasts
from sstnet.model.variants.seasonal.gibbs import Problem, State, iterate
from sstnet.model.variants.seasonal.innovations import Innovations, lagged
from sstnet.model.variants.seasonal.intervals import plausible_shifts, vague_boundaries
from sstnet.model.variants.seasonal.prior import Networks, SeasonalPrior
from sstnet.model.variants.seasonal.search import Scores, profile
from sstnet.model.variants.seasonal.steps import step_of_days

# For this many iterations of warm-up, the boundaries stay put while the likelihood's weight rises
# from this share. At full weight, a smooth field would first fill Ω, and take long to empty it.
SETTLING, FIRST_SHARE = 50, 0.01
GAP_INTERVAL = 4  # iterations between draws of the gaps, which cost several sweeps but mix fast
_MAIN_EDGES = 24
_TRACES = {
    "changepoint": (("draw", "change"), "first day of a season"),
    "edge_count": (("draw", "segment"), "edges"),
    "strength": (("draw", "segment", "entry"), "partial correlations of the strongest pairs"),
    "log_likelihood": (("draw",), "weighted log likelihood of the innovations, less a constant"),
}
_MEANS = {
    "precision": (PAIRS, "precision matrix of the scaled innovations"),
    "pair_score": (PAIRS, "probability of an edge"),
    "kept": (("change", "source", "target"), "probability of an edge on both sides"),
    "strength": (PAIRS, "partial correlation"),
    "strength_square": (PAIRS, "square of the partial correlation"),
}


@dataclass(frozen=True)
class Search:
    """What was found before sampling, in curves with these (T,) days."""

    days: NDArray
    innovations: Innovations
    scores: Scores
    findings: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def first_days(self) -> NDArray:
        return self.days[self.innovations.firsts]


@dataclass
class SeasonalSetup(Setup):
    """A problem, with the boundaries at which the search or the user put its seasons.

    Attributes
    ----------
    given
        Whether the boundaries stay where they are.
    circular
        Whether the year is whole. If not, the first boundary is just its first step, and no change.
    watched : (2, entries)
        The pairs whose strengths are traced.
    search
        What only the outputs need. It stays behind when the chains go to workers.
    """

    problem: Problem
    boundaries: list[int]
    given: bool
    circular: bool
    min_strength: float
    watched: Indices
    search: Search | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"search": None}

    @property
    def changes(self) -> slice:
        """Which of the boundaries are changes."""
        return slice(0 if self.circular else 1, None)

    def order(self, boundaries: list[int], reference: list[int]) -> list[int]:
        """The seasons that match those of a reference. Only on a circle can they change places."""
        if not self.circular:
            return list(range(len(boundaries) or 1))
        return matching_order(tuple(boundaries), tuple(reference), len(self.problem.counts))

    def start(self, number: int) -> State:
        """Later chains start to either side of the search, so that their agreement means more."""
        problem, steps = self.problem, len(self.problem.counts)
        offset = steps // 36 * (0, 1, -1, 2, -2)[number % 5] * (self.circular and not self.given)
        networks = problem.prior.start(problem.innovations.shape[2])
        boundaries = [(boundary + offset) % steps for boundary in self.boundaries]
        return State(boundaries, networks, np.zeros(len(problem.gaps.places)))

    def iterate(self, chain: Chain, warmup: int) -> dict[str, Any]:
        state, settling = chain.state, min(SETTLING, warmup // 2)
        unsettled = max(settling - chain.iteration, 0) / max(settling, 1)
        moving = range(0 if self.given or unsettled else len(state.boundaries))[self.changes]
        if chain.iteration % GAP_INTERVAL == 0:
            self.problem.draw_gaps(state, chain.rng)
        log_likelihood = iterate(self.problem, state, moving, chain.rng, FIRST_SHARE**unsettled)
        order = self.order(state.boundaries, self.boundaries)
        places, precision, strength = state.networks.entries()
        precision, strength = precision.take(order, 0), strength.take(order, 0)
        edges = np.abs(strength) > self.min_strength
        if chain.iteration >= warmup:
            sums = {"precision": precision, "pair_score": edges}
            sums |= {"strength": strength, "strength_square": strength**2}
            if len(edges) > 1:
                signs = np.copysign(edges, strength)  # an edge that changes its sign is not kept
                sums["kept"] = signs * signs.take(np.arange(-1, len(edges) - 1), 0) > 0
            for name, values in sums.items():
                if name not in chain.sums:
                    chain.sums[name] = np.zeros(state.networks.precision.shape)
                chain.sums[name].reshape(len(values), -1)[:, places] += values
        return {
            "changepoint": np.array([state.boundaries[s] for s in order if state.boundaries], int),
            "edge_count": edges.sum(axis=1) // 2,
            "strength": state.networks.strengths(*self.watched).take(order, 0),
            "log_likelihood": log_likelihood,
        }

    def load_kernels(self) -> None:
        load_kernels(self.problem.engine)

    def pack(self, state: State) -> Arrays:
        own = {"boundaries": np.array(state.boundaries, np.int64), "imputed": state.imputed}
        return own | vars(state.networks)

    def unpack(self, arrays: Arrays) -> State:
        networks = Networks(
            arrays["precision"].copy(), arrays["component"].copy(), arrays["weights"]
        )
        return State(arrays["boundaries"].tolist(), networks, arrays["imputed"])

    def medians(self, chains: list[Chain], warmup: int) -> list[int]:
        """Each boundary's median step over the chains' draws."""
        draws = np.concatenate([chain.traces["changepoint"][warmup:] for chain in chains])
        steps = len(self.problem.counts)
        return (circular_quantile(draws, 0.5, steps) % steps).tolist()

    def outputs(self, chains: list[Chain], warmup: int) -> Outputs:
        """Seasons are put in the order of their first days."""
        assert self.search is not None
        search, medians = self.search, self.medians(chains, warmup)
        order = np.roll(np.arange(len(medians) or 1), -np.argmin(medians or [0]))
        traces, means = [], []
        for chain in chains:
            rolled = {k: v[:, order] for k, v in chain.traces.items() if v.ndim > 1 and v.size}
            if medians:
                rolled["changepoint"] = search.first_days[rolled["changepoint"][:, self.changes]]
            traces.append(chain.traces | rolled)
            means.append({k: v[order] / (chain.iteration - warmup) for k, v in chain.sums.items()})
            if medians:
                means[-1]["kept"] = means[-1]["kept"][self.changes]
        stacked = by_chain(_TRACES, traces)
        stacked["strength"].attributes.update(sources=self.watched[0], targets=self.watched[1])
        strength = np.mean([each["strength"] for each in means], axis=0)
        medians = [medians[s] for s in order if medians]
        derived, findings = self._derived(search, medians, strength), dict(search.findings)
        warnings = search.warnings
        if not self.given:
            shifts = plausible_shifts(search.scores, medians, self.problem.shortest)
            length = len(search.days) / len(search.first_days)
            findings["boundary_shifts"] = np.round(length * np.array(shifts))[self.changes].tolist()
            warnings = warnings + vague_boundaries(shifts[self.changes], len(search.first_days))
        return Outputs(stacked, by_chain(_MEANS, means), derived, findings, warnings)

    def _derived(self, search: Search, medians: list[int], strength: Array) -> dict[str, Variable]:
        problem, firsts = self.problem, search.innovations.firsts
        step = step_of_days(firsts, len(search.days))
        gains = np.full((len(medians), len(search.days)), np.nan)
        if not self.given:
            arcs = search.scores.arc_gains(problem.shortest)
            gains[:, firsts] = problem.weight * profile(arcs, medians)
        else:
            gains[range(len(medians)), firsts[medians]] = 0

        # The main edges: the strongest pairs, with a change in strength counting double.
        pairs = np.array(np.triu_indices(strength.shape[1], 1))
        by_pair = strength[:, *pairs]
        main = np.argsort(-np.abs(by_pair).max(axis=0) - np.ptp(by_pair, axis=0))[:_MAIN_EDGES]
        width = problem.shortest // 2 * 2 + 1
        moving = search.scores.moving_strengths(pairs[:, main], width, self.circular)[:, step]
        predicted = search.innovations.predicted
        fitted = predicted.astype(np.float32)[:, step]
        fitted[:, step < 0] = lagged(predicted, 1, search.innovations.follows)[:, :1]
        window = {"window_days": round(width * np.diff(search.first_days).mean())}
        return {
            "fitted": Variable(("year", "day", "location"), fitted, {}),
            "profile": Variable(("change", "day"), gains[self.changes], {}),
            "moving_strength": Variable(("pair", "day"), moving, window),
            "pair_ends": Variable(("pair", "end"), pairs[:, main].T, {}),
        }


@lru_cache(maxsize=4096)
def matching_order(
    boundaries: tuple[int, ...], reference: tuple[int, ...], steps: int
) -> list[int]:
    """The turn of the seasons' numbers that puts their boundaries nearest to those of reference.

    On a circle no season is the first, so a chain can come to call them by each other's numbers.
    """
    count, half = len(boundaries), steps // 2
    orders = [[(season + turn) % count for season in range(count)] for turn in range(count)]

    def distance(order: list[int]) -> int:
        gaps = (boundaries[season] - step for season, step in zip(order, reference, strict=True))
        return sum(abs((gap + half) % steps - half) for gap in gaps)

    return min(orders, key=distance, default=[0])


@cache
def load_kernels(engine: str) -> None:
    """A kernel is compiled or loaded at its first call, so make one on a tiny problem."""
    prior, scatter = SeasonalPrior(1), 50 * (np.ones((1, 2, 2)) + np.eye(2) / 10)
    networks, covariance = prior.start(2), np.eye(2)[None].copy()
    data, rng = (scatter, np.array([50.0])), np.random.default_rng(0)
    pair, loading, own_sd = np.array([[0], [1]]), np.ones((1, 1)), np.ones(1)
    move_along_contrasts(
        networks.precision, covariance, *data, 1.0, pair, loading, own_sd, engine, rng
    )
    prior.update(networks, covariance, *data, engine, rng)
