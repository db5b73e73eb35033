"""The chains of a variant with a basis: where they start, what they record, and their outputs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sstnet.model.chain import PAIRS, Arrays, Chain, Outputs, Setup, Variable, by_chain
from sstnet.model.designs import WholeYearDesign
from sstnet.model.gibbs import initial_state, iterate
from sstnet.model.linalg import Array, Indices
from sstnet.model.noise import NoisePrior
from sstnet.model.scan import Scan
from sstnet.model.state import GraphPrior, Problem, State
from sstnet.model.summaries import PosteriorMean
from sstnet.model.windows import Windows

SETTLING = 50  # warm-up iterations before changepoints move: until then Ω is far from the data
WATCHED = 6  # traced entries of Ω, and traced coefficients
FEWEST_FINE_STEPS = 50
_STORED_GRAPH = ("precision", "included", "probability")  # a checkpoint's names for the fields
_MATRIX = ("segment", "row", "column")
_TRACES = {
    "changepoint": (("draw", "change"), "first day of the later segment"),
    "sigma": (("draw", "segment"), "noise standard deviation, root mean square over locations"),
    "edge_count": (
        ("draw", "segment"),
        "edges (local), or slab entries between locations (published)",
    ),
    "precision_entry": (("draw", "segment", "entry"), "some entries of the precision matrix"),
    "coefficient": (("draw", "segment", "entry"), "some basis coefficients"),
    "log_likelihood": (("draw",), "log likelihood, given the coefficients"),
}
_MEANS = {
    "precision": (_MATRIX, "precision matrix of the coefficients, location by location"),
    "inclusion": (_MATRIX, "probability that an entry is in the slab"),
    "pi": (PAIRS, "inclusion probability of a block"),
    "pair_score": (PAIRS, "score of a pair"),
    "kept": (("change", "source", "target"), "probability of an edge on both sides"),
    "strength": (PAIRS, "same-day partial correlation"),
    "dic": ((), "deviance information criterion"),
}


@dataclass(frozen=True)
class FunctionalSetup(Setup):
    """The sampler for a problem, with its windows' scan and the (T, p) mean cycle it removed."""

    problem: Problem
    scan: Scan
    cycle: Array
    days: NDArray

    def start(self, number: int) -> State:
        """Return a chain's initial state. With the paper's update it starts mid-window.

        With the collapsed move, the chains start on and around the days that the scan found best,
        so that R-hat can show a failure to mix. With steps as long as a month they all start on
        those days, since Ω would adapt to a wrong month and the chain would never leave it.
        """
        problem, windows = self.problem, self.problem.windows
        starts = list(self.scan.changepoints) if problem.collapsed else windows.middles()
        if problem.collapsed and windows.steps >= FEWEST_FINE_STEPS:
            offset = max(1, windows.steps // 150) * (0, 1, -1, 2, -2)[number % 5]
            for change in range(len(starts)):
                allowed = windows.allowed(starts, change)
                starts[change] = min(max(starts[change] + offset, allowed[0]), allowed[-1])
        return initial_state(problem, starts)

    def iterate(self, chain: Chain, warmup: int) -> dict[str, Any]:
        problem, state = self.problem, chain.state
        if chain.iteration < min(SETTLING, warmup // 4):
            problem = replace(problem, moving=False)
        draw = iterate(problem, state, chain.rng)
        precisions = [graph.precision for graph in state.graphs]
        if chain.iteration >= warmup:
            summed = problem.prior.averaged(state.graphs) | {"precision": precisions}
            summed |= {"coefficients": draw.coefficients, "variance": state.variances}
            for name, arrays in summed.items():
                if name not in chain.sums:
                    chain.sums[name] = np.zeros((len(arrays), *arrays[0].shape))
                for total, array in zip(chain.sums[name], arrays, strict=True):
                    total += array
        rows, columns, coefficients = self._watched
        return {
            "changepoint": np.array(state.changepoints, np.int64),
            "sigma": [math.sqrt(variance.sum() / len(variance)) for variance in state.variances],
            "edge_count": [problem.prior.count_edges(graph) for graph in state.graphs],
            "precision_entry": [precision[rows, columns] for precision in precisions],
            "coefficient": [drawn.take(coefficients) for drawn in draw.coefficients],
            "log_likelihood": draw.log_likelihood,
        }

    @cached_property
    def _watched(self) -> tuple[Indices, Indices, Indices]:
        """The traced rows and columns of Ω, on and off the diagonal, and traced coefficients."""
        years, _, locations = self.problem.design.curves.shape
        size = self.problem.design.size
        order = locations * size
        rows = np.linspace(0, order - 1, WATCHED).astype(np.intp)
        columns = rows.copy()
        columns[1::2] = np.where(rows[1::2] >= size, rows[1::2] - size, rows[1::2] + size)
        coefficients = np.linspace(0, years - 1, WATCHED).astype(np.intp) * order + rows
        return rows, columns % order, coefficients

    def load_kernels(self) -> None:
        load_kernels(self.problem.prior, self.problem.engine)

    def pack(self, state: State) -> Arrays:
        fields = zip(*(vars(graph).values() for graph in state.graphs), strict=True)
        return {
            "changepoints": np.array(state.changepoints, dtype=np.int64),
            "variances": np.array(state.variances),
        } | {name: np.array(field) for name, field in zip(_STORED_GRAPH, fields, strict=True)}

    def unpack(self, arrays: Arrays) -> State:
        kind = type(self.problem.prior.start(2, 1))
        segments = zip(*(arrays[name] for name in _STORED_GRAPH), strict=True)
        graphs = [kind(*(field.copy() for field in segment)) for segment in segments]
        return State(arrays["changepoints"].tolist(), list(arrays["variances"]), graphs)

    def outputs(self, chains: list[Chain], warmup: int) -> Outputs:
        summaries = [PosteriorMean.of(self.problem, chain, warmup) for chain in chains]
        traces = by_chain(
            _TRACES,
            [c.traces | {"changepoint": self.days[c.traces["changepoint"]]} for c in chains],
        )
        traces["precision_entry"].attributes.update(rows=self._watched[0], columns=self._watched[1])
        means = [
            each.means
            | {"pair_score": each.pair_score(), "strength": each.strength(), "dic": each.dic()}
            for each in summaries
        ]
        fitted = sum(each.fitted() for each in summaries) / len(summaries) + self.cycle
        derived = {
            "fitted": Variable(("year", "day", "location"), fitted.astype(np.float32), {}),
            "profile": Variable(("change", "day"), self.scan.profile, {}),
        }
        return Outputs(traces, by_chain(_MEANS, means), derived)


def load_kernels(prior: GraphPrior, engine: str) -> None:
    """Run one iteration on a tiny problem, so that Numba compiles or loads the kernels."""
    design = WholeYearDesign(np.arange(8.0).reshape(2, 2, 2), np.ones((2, 1)), [])
    tiny = Problem(design, Windows((), 2, 1), prior, NoisePrior(1.0, np.ones(1)), engine)
    iterate(tiny, initial_state(tiny, []), np.random.default_rng(0))
