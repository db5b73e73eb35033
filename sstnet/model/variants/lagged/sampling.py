"""From a design and the settings to the lagged sampler, and single short chains of it."""

import difflib

import numpy as np
from numpy.typing import NDArray

from sstnet.console import listing
from sstnet.errors import SstnetError
from sstnet.model.chain import Arrays, whole_chain
from sstnet.model.kernels.links_numpy import FORBIDDEN, FREE, REQUIRED
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.gaps import completed_by_one_network
from sstnet.model.variants.lagged.equations import Equations
from sstnet.model.variants.lagged.estimates import short_estimates
from sstnet.model.variants.lagged.setup import WATCHED, LaggedSetup
from sstnet.settings.model import ModelSettings, SamplerSettings

PILOT_DRAWS = 100


def link_rule(names: list[str], model: ModelSettings) -> NDArray[np.int8]:
    """Say of each (source, target) link whether the study forbids it, requires it or neither."""
    rule = np.full((len(names), len(names)), FREE, np.int8)
    np.fill_diagonal(rule, FORBIDDEN)
    for key, pairs, value in (
        ("forbid", model.forbid, FORBIDDEN),
        ("require", model.require, REQUIRED),
    ):
        for pair in pairs:
            if unknown := [name for name in pair if name not in names]:
                close = difflib.get_close_matches(unknown[0], names, n=1)
                hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {listing(names)}."
                raise SstnetError(f"model.{key} names {unknown[0]!r}, which is no site. {hint}")
            rule[names.index(pair[0]), names.index(pair[1])] = value
    return rule


def lagged_setup(equations: Equations, model: ModelSettings, engine: str) -> LaggedSetup:
    """Build the sampler, after a short fit that gives the innovations and what to trace."""
    first = short_estimates(equations, engine, PILOT_DRAWS)
    residuals = first.residuals
    # The prior on the precision matrix expects its diagonal to be near 1.
    innovations = residuals * np.sqrt(completed_by_one_network(residuals[None])[1].diagonal())
    known, count = np.nan_to_num(innovations), min(WATCHED, residuals.shape[1] - 1)
    edges = _largest(np.triu(np.abs(known.T @ known), 1), count)
    promise = equations.by_candidate(equations.design.promise) * (equations.links.rule != FORBIDDEN)
    links = _largest(promise * (1.001 - first.probabilities[..., 0]), count)
    return LaggedSetup(equations.links, innovations, model, engine, edges, links)


def _largest(matrix: Array, count: int) -> Indices:
    """Return the (2, count) rows and columns of a matrix's largest entries."""
    return np.array(np.unravel_index(np.argsort(-matrix, axis=None)[:count], matrix.shape))


def chain_means(equations: Equations, model: ModelSettings, sampler: SamplerSettings) -> Arrays:
    """Run one chain, and return its means."""
    setup = lagged_setup(equations, model, sampler.engine)
    chain = whole_chain(setup, sampler.seed, sampler.warmup, sampler.draws)
    return {name: total / sampler.draws for name, total in chain.sums.items()}
