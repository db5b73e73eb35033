"""From a design and the settings to the lagged sampler, and single short chains of it."""

import difflib

import numpy as np
from numpy.typing import NDArray

from sstnet.console import listing
from sstnet.errors import SstnetError
from sstnet.model.chain import Arrays, whole_chain
from sstnet.model.dynamics import Terms
from sstnet.model.kernels.links_numpy import FORBIDDEN, FREE, REQUIRED
from sstnet.model.linalg import Array, Indices
from sstnet.model.variants.lagged.gibbs import Problem
from sstnet.model.variants.lagged.setup import WATCHED, LaggedSetup, mean_terms
from sstnet.settings.model import ModelSettings, SamplerSettings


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


def lagged_setup(problem: Problem, model: ModelSettings) -> LaggedSetup:
    """Build the sampler. It traces the edges and links that simple correlations favour."""
    design, residuals = problem.design, problem.residuals
    same_step = np.triu(np.abs(residuals @ residuals.T), 1)
    leading = np.abs(design.predictors[:, 0] @ residuals.T) * (problem.rule != FORBIDDEN)
    count = min(WATCHED, len(same_step) - 1)
    return LaggedSetup(problem, model, _largest(same_step, count), _largest(leading, count))


def _largest(matrix: Array, count: int) -> Indices:
    """Return the (2, count) rows and columns of a matrix's largest entries."""
    return np.array(np.unravel_index(np.argsort(-matrix, axis=None)[:count], matrix.shape))


def short_fit(
    problem: Problem, model: ModelSettings, sampler: SamplerSettings
) -> tuple[Terms, Arrays]:
    """Run one chain, and return its mean coefficients and its other means."""
    chain = whole_chain(lagged_setup(problem, model), sampler.seed, sampler.warmup, sampler.draws)
    means = {name: total / sampler.draws for name, total in chain.sums.items()}
    return mean_terms(chain.state.kept), means
