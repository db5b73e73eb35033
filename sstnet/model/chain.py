"""Running one chain, in pieces that can be stored and resumed without changing a draw."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray]
PAIRS = ("segment", "source", "target")


@dataclass
class Chain:
    """A chain after `iteration` iterations.

    Attributes
    ----------
    state
        The current values of the parameters. Only its `Setup` looks inside.
    traces
        The small quantities, one row an iteration, warm-up included.
    sums
        The large ones, summed over the iterations after warm-up; the first axis is the segment.
    seconds
        Time spent in the loop.
    """

    state: Any
    rng: np.random.Generator
    iteration: int = 0
    seconds: float = 0.0
    traces: Arrays = field(default_factory=dict)
    sums: Arrays = field(default_factory=dict)


class Variable(NamedTuple):
    """An array to store, with the names of its axes and its attributes."""

    dimensions: tuple[str, ...]
    values: NDArray
    attributes: dict[str, Any]


@dataclass(frozen=True)
class Outputs:
    """The results of finished chains, ready to be stored. docs/outputs.md lists the variables.

    Attributes
    ----------
    traces
        By chain and draw, warm-up included: `log_likelihood`, `edge_count`, `changepoint` as days
        if there is one, and whatever else the diagnostics should judge.
    means
        By chain: `pair_score`, `strength`, and any others.
    derived
        The `fitted` curves, each changepoint's `profile`, and any others.
    findings
        Results that only this variant has, fit for JSON. They come back to its own methods; a
        `Fit` passes on only `change_test`.
    warnings
        Sentences for the user.
    """

    traces: dict[str, Variable]
    means: dict[str, Variable]
    derived: dict[str, Variable]
    findings: Mapping[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Setup(ABC):
    """A variant's sampler for one set of curves. It must be picklable."""

    @abstractmethod
    def start(self, number: int) -> Any:
        """The state in which chain `number`, from 0, begins."""

    @abstractmethod
    def iterate(self, chain: Chain, warmup: int) -> dict[str, Any]:
        """Update the chain's state, add to its sums after warm-up, and return what is traced."""

    @abstractmethod
    def load_kernels(self) -> None:
        """Compile or load the kernels, so that this is no part of the loop's time."""

    @abstractmethod
    def pack(self, state: Any) -> Arrays:
        """Convert a state to arrays for a checkpoint, under any names that `Chain` does not use."""

    @abstractmethod
    def unpack(self, arrays: Arrays) -> Any:
        """The reverse of `pack`."""

    @abstractmethod
    def outputs(self, chains: list[Chain], warmup: int) -> Outputs:
        """Gather finished chains."""


def add_to_sums(chain: Chain, places: NDArray, sums: Arrays, locations: int) -> None:
    """Add (k, m) values to the chain's (k, p, p) sums, at m places of the flattened pairs."""
    for name, values in sums.items():
        if name not in chain.sums:
            chain.sums[name] = np.zeros((len(values), locations, locations))
        chain.sums[name].reshape(len(values), -1)[:, places] += values


def start_chain(setup: Setup, seed: int, number: int) -> Chain:
    """Start chain `number`, counted from 0, with its own stream of random numbers."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
    return Chain(setup.start(number), rng)


def advance(
    setup: Setup, chain: Chain, warmup: int, until: int, seconds: float = math.inf
) -> Chain:
    """Run to iteration `until`, or for about so many seconds if that comes first."""
    setup.load_kernels()
    rows = []
    began = time.perf_counter()
    while chain.iteration < until:
        rows.append(setup.iterate(chain, warmup))
        chain.iteration += 1
        if time.perf_counter() - began > seconds:
            break
    chain.seconds += time.perf_counter() - began
    for name in rows[0] if rows else ():
        new = np.array([row[name] for row in rows])
        chain.traces[name] = np.concatenate([chain.traces.get(name, new[:0]), new])
    return chain


def whole_chain(setup: Setup, seed: int, warmup: int, draws: int) -> Chain:
    """Run one chain from start to end in this process, with no checkpoints."""
    return advance(setup, start_chain(setup, seed, 0), warmup, warmup + draws)


def by_chain(
    described: Mapping[str, tuple[tuple[str, ...], str]], chains: Sequence[dict[str, Any]]
) -> dict[str, Variable]:
    """Stack the chains' arrays along a new first axis. `described` gives their axes and titles."""
    stacked = {name: np.array([each[name] for each in chains]) for name in chains[0]}
    return {
        name: Variable(("chain", *dimensions), stacked[name], {"long_name": meaning})
        for name, (dimensions, meaning) in described.items()
        if name in stacked and stacked[name].size
    }
