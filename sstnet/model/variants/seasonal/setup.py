"""The seasonal model's chains: where they start, what they record, and their outputs."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from sstnet.model.chain import PAIRS, Arrays, Chain, Outputs, Setup, Variable, add_to_sums, by_chain
from sstnet.model.linalg import Array, Indices
from sstnet.model.networks import NetworkPrior, Networks
from sstnet.model.series.innovations import Innovations
from sstnet.model.series.steps import shortest_season, step_of_days
from sstnet.model.variants.seasonal.boundaries import draw_seasons, matching_order, profile
from sstnet.model.variants.seasonal.gibbs import Problem, State
from sstnet.model.variants.seasonal.intervals import boundary_shifts, vague_boundaries
from sstnet.model.variants.seasonal.search import Influences

# For this many iterations of warm-up, the likelihood is tempered, from this power up. At full
# weight, a smooth field would first fill Ω, and take long to empty it.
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
    boundaries: NotRequired[list[int]]  # the changes' positions; early files have only their draws
    boundary_shifts: NotRequired[list[list[int]]]  # from `intervals.boundary_shifts`


class Seasons(NamedTuple):
    """The seasons that the networks are fitted to.

    Attributes
    ----------
    firsts
        Each season's first step, in rising order; empty for one season.
    circular
        Whether the year is whole. If not, the first season begins with it, which is no change.
    arcs
        The `arc_evidence` that chose them; None if they were given, or if there is one.
    """

    firsts: list[int]
    circular: bool
    arcs: Array | None

    @property
    def changes(self) -> slice:
        """Which of `firsts` are changes."""
        return slice(0 if self.circular else 1, None)


@dataclass(frozen=True)
class Search:
    """The results of the work before sampling, on curves with these (T,) days."""

    days: NDArray
    innovations: Innovations
    influences: Influences
    seasons: Seasons
    seed: int
    findings: Findings
    warnings: list[str]

    def boundary_draws(self, count: int) -> Indices:
        """Return (count, seasons) draws of the first steps, labelled like the best ones."""
        firsts, circular, arcs = self.seasons
        if arcs is None:
            return np.tile(firsts, (count, 1))
        draws = draw_seasons(arcs, len(firsts), circular, count, np.random.default_rng(self.seed))
        if circular:
            return np.take_along_axis(draws, matching_order(draws, firsts, len(arcs)), 1)
        return draws


@dataclass
class SeasonalSetup(Setup):
    """The sampler of the networks, given the seasons.

    Attributes
    ----------
    tier : (p, p)
        See `networks.tiers`.
    gain : (M, p)
        The correction for attenuation: a strength is multiplied by the gains of its two sites.
    watched : (2, entries)
        The pairs whose strengths are traced.
    search
        Needed by `outputs` alone, so it is not sent to the workers.
    """

    problem: Problem
    tier: NDArray[np.uint8]
    gain: Array
    min_strength: float
    watched: Indices
    search: Search | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"search": None}

    def start(self, number: int) -> State:
        return State(self.problem.prior.start(self.tier), np.zeros(len(self.problem.gaps.places)))

    def iterate(self, chain: Chain, warmup: int) -> dict[str, Any]:
        state, settling = chain.state, min(SETTLING, warmup // 2)
        unsettled = max(settling - chain.iteration, 0) / max(settling, 1)
        if chain.iteration % GAP_INTERVAL == 0:
            self.problem.draw_gaps(state, chain.rng)
        log_likelihood = self.problem.draw_networks(state, chain.rng, FIRST_SHARE**unsettled)
        places, precision, strength = state.networks.entries(self.gain)
        edges = np.abs(strength) > self.min_strength
        if chain.iteration >= warmup:
            sums = {"precision": precision, "pair_score": edges}
            sums |= {"strength": strength, "strength_square": strength**2}
            if len(edges) > 1:
                signs = np.copysign(edges, strength)  # an edge that changes its sign is not kept
                sums["kept"] = signs * signs.take(np.arange(-1, len(edges) - 1), 0) > 0
            add_to_sums(chain, places, sums, len(self.tier))
        return {
            "edge_count": edges.sum(axis=1) // 2,
            "strength": state.networks.strengths(self.watched, self.gain),
            "log_likelihood": log_likelihood,
        }

    def load_kernels(self) -> None:
        load_kernels(self.problem.engine)

    def pack(self, state: State) -> Arrays:
        return {"imputed": state.imputed} | vars(state.networks)

    def unpack(self, arrays: Arrays) -> State:
        return State(Networks.unpacked(arrays), arrays["imputed"])

    def outputs(self, chains: list[Chain], warmup: int) -> Outputs:
        """Gather the chains, and give each iteration an independent draw of the boundaries."""
        assert self.search is not None
        search, findings, warnings = self.search, self.search.findings.copy(), self.search.warnings
        seasons, positions = search.seasons, search.innovations.firsts
        traces = by_chain(_TRACES, [chain.traces for chain in chains])
        traces["strength"].attributes.update(sources=self.watched[0], targets=self.watched[1])
        means = [{k: v / (x.iteration - warmup) for k, v in x.sums.items()} for x in chains]
        if seasons.firsts:
            for each in means:
                each["kept"] = each["kept"][seasons.changes]
            draws = search.boundary_draws(len(chains) * chains[0].iteration)
            days = search.days[positions[draws[:, seasons.changes]]]
            traces |= by_chain(_TRACES, [{"changepoint": x} for x in np.split(days, len(chains))])
            traces["changepoint"].attributes.update(independent=1)
            findings["boundaries"] = positions[seasons.firsts][seasons.changes].tolist()
        if seasons.arcs is not None:
            shifts = boundary_shifts(search.influences, seasons.firsts, draws, seasons.circular)
            shifts = shifts[seasons.changes]
            length = len(search.days) / len(positions)
            findings["boundary_shifts"] = np.round(length * shifts).tolist()
            warnings = warnings + vague_boundaries(shifts, len(positions))
        derived = _derived(search, np.mean([each["strength"] for each in means], axis=0))
        return Outputs(traces, by_chain(_MEANS, means), derived, findings, warnings)


def _derived(search: Search, strength: Array) -> dict[str, Variable]:
    """Return the fitted curves, the boundaries' profiles, and the main edges through the year."""
    seasons, positions, days = search.seasons, search.innovations.firsts, search.days
    evidence = np.full((len(seasons.firsts), len(days)), np.nan)
    if seasons.arcs is None:
        evidence[range(len(evidence)), positions[seasons.firsts]] = 0
    else:
        evidence[:, positions] = profile(seasons.arcs, seasons.firsts)

    # The main edges: the strongest pairs, with a change in strength counting double.
    pairs = np.array(np.triu_indices(strength.shape[1], 1))
    by_pair = strength[:, *pairs]
    main = np.argsort(-np.abs(by_pair).max(axis=0) - np.ptp(by_pair, axis=0))[:_MAIN_EDGES]
    width = shortest_season(len(positions)) // 2 * 2 + 1
    moving = search.influences.moving_strengths(pairs[:, main], width, seasons.circular)
    window = {"window_days": round(width * np.diff(days[positions]).mean())}
    return {
        "fitted": Variable(("year", "day", "location"), search.innovations.by_day(len(days)), {}),
        "profile": Variable(("change", "day"), evidence[seasons.changes], {}),
        "moving_strength": Variable(
            ("pair", "day"), moving[:, step_of_days(positions, len(days))], window
        ),
        "pair_ends": Variable(("pair", "end"), pairs[:, main].T, {}),
    }


@cache
def load_kernels(engine: str) -> None:
    """Run one sweep on a tiny problem, so that Numba compiles or loads the kernels."""
    prior, (covariance, scatter) = NetworkPrior(1), np.tile(np.eye(2), (2, 1, 1, 1))
    networks = prior.start(np.zeros((2, 2), np.uint8))
    prior.update(networks, covariance, scatter, np.ones(1), engine, np.random.default_rng(0))
