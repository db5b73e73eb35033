"""The seasonal model's chains: where they start, what they record, and their outputs."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from sstnet.dates import circular_quantile
from sstnet.model.chain import PAIRS, Arrays, Chain, Outputs, Setup, Variable, by_chain
from sstnet.model.linalg import Array, Indices
from sstnet.model.variants.seasonal.contrasts import move_along_contrasts
from sstnet.model.variants.seasonal.gibbs import Problem, State, iterate
from sstnet.model.variants.seasonal.innovations import Innovations
from sstnet.model.variants.seasonal.intervals import plausible_shifts, vague_boundaries
from sstnet.model.variants.seasonal.prior import Networks, SeasonalPrior
from sstnet.model.variants.seasonal.search import Influences, profile
from sstnet.model.variants.seasonal.steps import step_of_days

# For this many iterations of warm-up, the boundaries are fixed and the likelihood is tempered, from
# this power up. At full weight, a smooth field would first fill Ω, and take long to empty it.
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


class Findings(TypedDict):
    """The results that only this variant has. Shifts and lags count the curves' time steps."""

    change_test: dict[str, Any]
    steps: int
    dispersion: float
    seasons: int
    boundaries_given: bool
    boundary_lag: int  # by which a change in the forcing may precede its boundary
    boundary_shifts: NotRequired[list[list[int]]]  # from `plausible_shifts`


@dataclass(frozen=True)
class Search:
    """The results of the work before sampling, on curves with these (T,) days."""

    days: NDArray
    innovations: Innovations
    influences: Influences
    findings: Findings
    warnings: list[str]

    @property
    def first_days(self) -> NDArray:
        return self.days[self.innovations.firsts]


@dataclass
class SeasonalSetup(Setup):
    """The seasonal sampler, which starts from the boundaries that the search or the user chose.

    Attributes
    ----------
    given
        Whether the boundaries stay where they are.
    circular
        Whether the year is whole. If not, the first boundary is just its first step, and no change.
    watched : (2, entries)
        The pairs whose strengths are traced.
    search
        Needed by `outputs` alone, so it is not sent to the workers.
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
        """Return the order of the seasons that matches `reference`; see `matching_order`."""
        if not self.circular:
            return list(range(len(boundaries) or 1))
        return matching_order(tuple(boundaries), tuple(reference), len(self.problem.counts))

    def start(self, number: int) -> State:
        """Start the chains on and around the boundaries, so that R-hat can show poor mixing."""
        problem, steps = self.problem, len(self.problem.counts)
        dispersed = self.circular and not self.given
        offset = steps // 36 * (0, 1, -1, 2, -2)[number % 5] if dispersed else 0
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
        """Gather the chains, with the seasons in the order of their first days."""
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
        derived, findings = self._derived(search, medians, strength), search.findings.copy()
        warnings = search.warnings
        if not self.given:
            shifts = plausible_shifts(search.influences, medians, self.problem.shortest)
            length = len(search.days) / len(search.first_days)
            findings["boundary_shifts"] = np.round(length * np.array(shifts))[self.changes].tolist()
            warnings = warnings + vague_boundaries(shifts[self.changes], len(search.first_days))
        return Outputs(stacked, by_chain(_MEANS, means), derived, findings, warnings)

    def _derived(self, search: Search, medians: list[int], strength: Array) -> dict[str, Variable]:
        problem, firsts = self.problem, search.innovations.firsts
        step = step_of_days(firsts, len(search.days))
        gains = np.full((len(medians), len(search.days)), np.nan)
        if not self.given:
            arcs = search.influences.arc_gains(problem.shortest)
            gains[:, firsts] = problem.weight * profile(arcs, medians)
        else:
            gains[range(len(medians)), firsts[medians]] = 0

        # The main edges: the strongest pairs, with a change in strength counting double.
        pairs = np.array(np.triu_indices(strength.shape[1], 1))
        by_pair = strength[:, *pairs]
        main = np.argsort(-np.abs(by_pair).max(axis=0) - np.ptp(by_pair, axis=0))[:_MAIN_EDGES]
        width = problem.shortest // 2 * 2 + 1
        moving = search.influences.moving_strengths(pairs[:, main], width, self.circular)[:, step]
        fitted = search.innovations.by_day(len(search.days))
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
    """Undo label switching: return the cyclic relabelling that is closest to `reference`.

    On a circular year no season is the first, so the posterior is unchanged by such relabelling.
    """
    count, half = len(boundaries), steps // 2
    orders = [[(season + turn) % count for season in range(count)] for turn in range(count)]

    def distance(order: list[int]) -> int:
        gaps = (boundaries[season] - step for season, step in zip(order, reference, strict=True))
        return sum(abs((gap + half) % steps - half) for gap in gaps)

    return min(orders, key=distance, default=[0])


@cache
def load_kernels(engine: str) -> None:
    """Run each update on a tiny problem, so that Numba compiles or loads the kernels."""
    prior, scatter = SeasonalPrior(1), 50 * (np.ones((1, 2, 2)) + np.eye(2) / 10)
    networks, covariance = prior.start(2), np.eye(2)[None].copy()
    data, rng = (scatter, np.array([50.0])), np.random.default_rng(0)
    pair, loading, own_sd = np.array([[0], [1]]), np.ones((1, 1)), np.ones(1)
    move_along_contrasts(
        networks.precision, covariance, *data, 1.0, pair, loading, own_sd, engine, rng
    )
    prior.update(networks, covariance, *data, engine, rng)
