"""The lagged model's chains: what they record, and their outputs."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from sstnet.model.chain import PAIRS, Arrays, Chain, Outputs, Setup, Variable, add_to_sums, by_chain
from sstnet.model.curves import Curves
from sstnet.model.dynamics import HARMONICS, Terms
from sstnet.model.kernels.links_numpy import FREE, REQUIRED
from sstnet.model.linalg import Array, Indices
from sstnet.model.networks import Networks
from sstnet.model.series.anomalies import Anomalies
from sstnet.model.series.innovations import Innovations
from sstnet.model.series.memory import leftover_memory
from sstnet.model.variants.lagged.design import Calendar, Design
from sstnet.model.variants.lagged.gibbs import Problem, State, draw_odds, iterate
from sstnet.settings.model import ModelSettings

SETTLING = 5  # iterations without links, in which each site's memory and Ω near their posterior
MOST_KEPT = 200  # draws of all the coefficients that a chain keeps, evenly spaced
WATCHED = 4  # edges, and links, whose strengths are traced
_LINKS = PAIRS[1:]
_TRACES = {
    "edge_count": (("draw", "segment"), "edges"),
    "link_count": (("draw", "segment"), "links"),
    "strength": (("draw", "segment", "entry"), "partial correlations of the strongest pairs"),
    "link_strength": (("draw", "segment", "entry"), "annual mean strengths of the likeliest links"),
    "log_likelihood": (("draw",), "log likelihood of the weighted steps, less a constant"),
}
_MEANS = {
    "precision": (PAIRS, "precision matrix of the scaled innovations"),
    "pair_score": (PAIRS, "probability of an edge"),
    "strength": (PAIRS, "partial correlation"),
    "strength_square": (PAIRS, "square of the partial correlation"),
    "link_score": (PAIRS, "probability of a link"),
    "link_varies": (PAIRS, "probability of a link that varies with the season"),
    "link_lag": (("lag", *_LINKS), "probability of a link at each lag"),
    "link_strength": (("month", *_LINKS), "strength, counted as 0 where there is no link"),
    "link_square": (("month", *_LINKS), "square of that strength"),
}


@dataclass
class Position:
    """A chain's `state`, and the draws that it has `kept`.

    Each row of `kept` is one term: its draw, source, target, window and three coefficients.
    """

    state: State
    kept: list[Array] = field(default_factory=list)


@dataclass(frozen=True)
class Context:
    """The data and the results of the work before sampling, which only the outputs need."""

    curves: Curves
    anomalies: Anomalies
    calendar: Calendar
    findings: dict[str, Any]
    warnings: list[str]


@dataclass
class LaggedSetup(Setup):
    """The lagged sampler. `context` is not sent to the workers."""

    problem: Problem
    model: ModelSettings
    watched_edges: Indices
    watched_links: Indices
    context: Context | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"context": None}

    def start(self, number: int) -> Position:
        return Position(self.problem.start())

    def iterate(self, chain: Chain, warmup: int) -> dict[str, Any]:
        problem, state = self.problem, chain.state.state
        if chain.iteration >= min(SETTLING, warmup):
            draw_odds(problem, state, chain.rng)
        log_likelihood = iterate(problem, state, chain.rng)

        places, precision, strength = state.networks.entries()
        edges = np.abs(strength) > self.model.min_strength
        pairs = np.array(np.nonzero(state.form))
        by_month = problem.strengths(state, *pairs)
        strong = np.abs(by_month).max(axis=0) > self.model.min_link_strength
        strong |= problem.rule[*pairs] == REQUIRED
        if chain.iteration >= warmup:
            sums = {"precision": precision, "pair_score": edges}
            sums |= {"strength": strength, "strength_square": strength**2}
            add_to_sums(chain, places, sums, len(state.form))
            form, by_month = state.form[*pairs][strong], by_month[:, strong]
            sums = {
                "link_score": np.ones((1, len(form))),
                "link_varies": (form % 2 == 0)[None],
                "link_lag": (form - 1) // 2 == np.arange(problem.link_windows)[:, None],
                "link_strength": by_month,
                "link_square": by_month**2,
            }
            add_to_sums(chain, np.flatnonzero(state.form)[strong], sums, len(state.form))
            _keep(chain.state, chain.iteration - warmup)
        return {
            "edge_count": edges.sum(axis=1) // 2,
            "link_count": [strong.sum()],
            "strength": state.networks.strengths(self.watched_edges),
            "link_strength": [problem.strengths(state, *self.watched_links).mean(axis=0)],
            "log_likelihood": log_likelihood,
        }

    def load_kernels(self) -> None:
        load_kernels(self.problem.engine)

    def pack(self, position: Position) -> Arrays:
        arrays = vars(position.state) | vars(position.state.networks)
        del arrays["networks"]
        return arrays | {"kept": np.vstack([np.zeros((0, 7)), *position.kept])}

    def unpack(self, arrays: Arrays) -> Position:
        own = {x: arrays[x].copy() for x in ("form", "links", "own", "log_odds", "imputed")}
        kept = arrays["kept"]
        draws = [kept[kept[:, 0] == draw] for draw in np.unique(kept[:, 0])]
        return Position(State(**own, networks=Networks.unpacked(arrays)), draws)

    def outputs(self, chains: list[Chain], warmup: int) -> Outputs:
        assert self.context is not None
        context, design = self.context, self.problem.design
        curves, calendar, found = context.curves, context.calendar, context.anomalies
        traces = by_chain(_TRACES, [chain.traces for chain in chains])
        for name, ends in (("strength", self.watched_edges), ("link_strength", self.watched_links)):
            traces[name].attributes.update(sources=ends[0], targets=ends[1])
        means = [
            {k: v / (each.iteration - warmup) for k, v in each.sums.items()} for each in chains
        ]
        kept = [draw for chain in chains for draw in chain.state.kept]

        predicted, innovations = np.full((2, *found.values.shape), np.nan)
        by_row = predictions(design, mean_terms(kept))
        predicted[design.year, design.step] = by_row * design.weight[:, None] * design.deviation
        innovations[design.year, design.step] = (design.response - by_row) / design.scale[
            design.month
        ]
        fitted = found.expected + np.nan_to_num(predicted)
        residuals = Innovations(innovations, fitted, calendar.firsts, found.follows)

        rows = np.vstack(kept)
        rows[:, 0] = np.repeat(np.arange(len(kept)), [len(draw) for draw in kept])
        derived = {
            "fitted": Variable(("year", "day", "location"), residuals.by_day(len(curves.days)), {}),
            "profile": Variable(("change", "day"), np.zeros((0, len(curves.days))), {}),
            "term_places": Variable(
                ("term", "place"),
                rows[:, :4].astype(np.int32),
                {"long_name": "draw, source, target and window, from 0"},
            ),
            "term_coefficients": Variable(("term", "harmonic"), rows[:, 4:].astype(np.float32), {}),
            "window_ends": Variable(("window_end",), calendar.ends, {}),
            "lag_days": Variable(("lag",), calendar.lag_days, {}),
            "step_months": Variable(("step",), calendar.months + 1, {}),
            "standard_deviation": Variable(("location",), design.deviation, {}),
            "strength_unit": Variable(("location",), design.unit, {}),
        }
        warnings = context.warnings + leftover_memory(curves, residuals, len(calendar.firsts) - 1)
        return Outputs(traces, by_chain(_MEANS, means), derived, context.findings, warnings)


def _keep(position: Position, draw: int) -> None:
    """Keep every so many draws, and thin them by half whenever they pass `MOST_KEPT`."""
    stride = 1 << (draw // MOST_KEPT).bit_length()
    if draw % stride == 0:
        terms = position.state.terms()
        position.kept = [each for each in position.kept if each[0, 0] % stride == 0]
        position.kept.append(np.column_stack([np.full(len(terms.source), draw), *terms]))


def mean_terms(kept: list[Array]) -> Terms:
    """Return the posterior mean of the coefficients, from kept draws."""
    rows = np.vstack(kept)
    ends = rows[:, 1:4].astype(np.intp).T
    shape = ends.max(axis=1) + 1
    places, which = np.unique(np.ravel_multi_index(tuple(ends), shape), return_inverse=True)
    source, target, window = np.unravel_index(places, shape)
    totals = np.column_stack([np.bincount(which, each) for each in rows[:, 4:].T])
    return Terms(source, target, window, totals / len(kept))


def predictions(design: Design, terms: Terms) -> Array:
    """Return the (N, p) means of a design's responses."""
    means, waves = np.zeros(design.response.shape), HARMONICS[design.month]
    for source, target, window, coefficients in zip(*terms, strict=True):
        means[:, target] += design.predictors[source, window] * (waves @ coefficients)
    return means


@cache
def load_kernels(engine: str) -> None:
    """Run one iteration on a tiny problem, so that Numba compiles or loads the kernels."""
    rng, rows, ones = np.random.default_rng(0), np.arange(12), np.ones(2)
    data = rng.normal(size=(12, 2)), rng.normal(size=(2, 3, 12))
    design = Design(*data, rows, rows, rows, np.ones(12), np.ones((12, 2)), ones, ones, ones)
    problem = Problem(design, 1, FREE * (1 - np.eye(2, dtype=np.int8)), engine)
    iterate(problem, problem.start(), rng)
