"""Geweke's (2004) joint-distribution test, on a model small enough to draw from its prior directly.

Alternating an iteration of the sampler with a fresh draw of the data leaves the joint distribution
of parameters and data unchanged, if the sampler is right. Each short run starts from an exact draw,
so runs are independent and their spread gives an honest standard error.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import wishart

from sstnet.model.basis import evaluate_basis
from sstnet.model.designs import WholeYearDesign
from sstnet.model.gibbs import iterate
from sstnet.model.noise import NoisePrior
from sstnet.model.state import Problem, State
from sstnet.model.variants.local.design import LocalDesign
from sstnet.model.variants.local.prior import LocalPrior, PairGraph
from sstnet.model.variants.published.prior import EntryGraph, PublishedPrior
from sstnet.model.windows import Windows

YEARS, STEPS, LOCATIONS, SIZE = 3, 12, 3, 2
ORDER = LOCATIONS * SIZE
PAIRS = np.triu_indices(LOCATIONS, 1)


@dataclass
class Case:
    variant: str
    engine: str
    gaps: bool = False
    collapsed: bool = True
    changes: int = 1
    chance: float = 1.0


def tiny_problem(case):
    mask = np.zeros((YEARS, STEPS, LOCATIONS))
    if case.gaps:
        mask[0, 2:7, 0] = mask[1, :, 2] = mask[1, 9:, 1] = np.nan
    days = np.arange(STEPS)
    ranges = [(range(3, 10),), (range(2, 8), range(5, 11))][case.changes - 1]
    windows = Windows(ranges, STEPS, 2)
    if case.variant == "published":
        design = WholeYearDesign(mask, evaluate_basis("polynomial", days, SIZE), range(2, 11))
        prior = PublishedPrior(2, 3, 0.15, 0.6, 0.6, within_inclusion=None, within_alpha=2)
        noise = NoisePrior(4.0, np.array([6.0]))
    else:
        fixed = np.random.default_rng(0)
        scales = 0.3 * np.eye(SIZE) + fixed.normal(
            0, 0.1, (case.changes + 1, LOCATIONS, SIZE, SIZE)
        )
        ratios = fixed.uniform(0.02, 0.3, (case.changes + 1, LOCATIONS))
        design = LocalDesign(mask, days, "polynomial", SIZE + 1, None, ratios, scales)
        prior = LocalPrior(edge_prior=0.5, diagonal_rate=1.5)
        noise = NoisePrior(12.0, np.array([8.0, 12.0, 20.0]))
    return Problem(design, windows, prior, noise, case.engine, case.collapsed, True, case.chance)


def propose_published(prior, rng):
    probability = np.zeros((LOCATIONS, LOCATIONS))
    probability[PAIRS] = rng.beta(prior.alpha, prior.beta, len(PAIRS[0]))
    probability += probability.T
    np.fill_diagonal(probability, rng.beta(prior.within_alpha, prior.within_beta))
    slab = np.triu(rng.random((ORDER, ORDER)) < probability.repeat(SIZE, 0).repeat(SIZE, 1), 1)
    upper = np.triu(rng.normal(0, np.where(slab, prior.slab_sd, prior.spike_sd)), 1)
    precision = upper + upper.T + np.diag(rng.exponential(2 / prior.diagonal_rate, ORDER))
    return EntryGraph(precision, (slab | slab.T).astype(np.uint8), probability)


def propose_local(prior, rng):
    probability = prior.slab_probabilities(*rng.random(2))
    included = np.zeros((LOCATIONS, LOCATIONS), np.uint8)
    blocks = np.zeros((LOCATIONS, SIZE, LOCATIONS, SIZE))
    own = wishart.rvs(SIZE + 1, np.eye(SIZE) / prior.diagonal_rate, LOCATIONS, rng)
    for j in range(LOCATIONS):
        blocks[j, :, j] = own[j]
    for j, k in zip(*PAIRS, strict=True):
        included[j, k] = included[k, j] = slab = rng.choice(len(probability), p=probability)
        if slab:
            shared, entry = prior.slabs[slab - 1]
            block = rng.normal(0, shared) * np.eye(SIZE) + rng.normal(0, entry, (SIZE, SIZE))
            blocks[j, :, k], blocks[k, :, j] = block, block.T
    return PairGraph(blocks.reshape(ORDER, ORDER), included, probability)


def draw_prior(problem, rng):
    """Both priors are independent parts cut to positive definite Ω, so rejection is exact."""
    windows, noise = problem.windows, problem.noise
    propose = propose_local if isinstance(problem.prior, LocalPrior) else propose_published
    graphs = []
    while len(graphs) <= len(windows):
        graph = propose(problem.prior, rng)
        if np.linalg.eigvalsh(graph.precision)[0] > 0:
            graphs.append(graph)
    while True:
        changepoints = [int(rng.choice(window)) for window in windows.ranges]
        if np.diff([0, *changepoints, STEPS]).min() >= windows.shortest:
            break
    variances = [noise.rate / rng.gamma(noise.shape, size=len(noise.rate)) for _ in graphs]
    roots = [np.linalg.cholesky(np.linalg.inv(graph.precision)) for graph in graphs]
    coefficients = [rng.normal(size=(YEARS, ORDER)) @ root.T for root in roots]
    shaped = [each.reshape(YEARS, LOCATIONS, SIZE) for each in coefficients]
    return State(changepoints, variances, graphs), shaped


def draw_data(problem, state, coefficients, rng):
    design, parts = problem.design, []
    for segment, start, stop in problem.windows.segments(state.changepoints):
        spread = np.sqrt(state.variances[segment])
        part = np.einsum("jtk,ijk->itj", design.basis(segment, start, stop), coefficients[segment])
        if isinstance(design, LocalDesign):
            level = spread * np.sqrt(design.level_ratios[segment])
            part = part + level * rng.normal(size=(YEARS, 1, LOCATIONS))
        parts.append(part + spread * rng.normal(size=part.shape))
    return np.concatenate(parts, axis=1) + 0 * design.curves  # the gaps stay where they are


def features(problem, state, coefficients):
    """Bounded or light-tailed functions of the parameters, averaged over segments."""
    found = []
    for graph, variance, drawn in zip(state.graphs, state.variances, coefficients, strict=True):
        precision, indicators, probability = vars(graph).values()
        rows = drawn.reshape(YEARS, ORDER)
        between = precision[:SIZE, SIZE:]
        found.append(
            {
                "log diagonal": np.log(precision.diagonal()).mean(),
                "log determinant": np.linalg.slogdet(precision)[1],
                "within": abs(precision[0, 1]),
                "between": np.abs(between).mean(),
                "same day": abs(between[0, 0] + between[1, 1]),
                "edges": problem.prior.count_edges(graph),
                "included": np.count_nonzero(indicators),
                "first probability": probability.flat[0],
                "late probability": probability.flat[-2],
                "log variance": np.log(variance).mean(),
                "log variance squared": (np.log(variance) ** 2).mean(),
                "coefficients": np.log1p(rows**2).mean(),
                "quadratic form": ((rows @ precision) * rows).mean(),
            }
        )
    means = {name: np.mean([each[name] for each in found]) for name in found[0]}
    for index, step in enumerate(state.changepoints):
        means |= {f"changepoint {index}": step, f"changepoint {index} spread": abs(step - 6)}
    return means


def z_scores(case, runs, length, seed):
    """Each feature's drift from its exact start, in standard errors; and how often τ moved."""
    rng, problem = np.random.default_rng(seed), tiny_problem(case)
    drifts, moves = [], 0
    for _ in range(runs):
        state, coefficients = draw_prior(problem, rng)
        exact = [features(problem, state, coefficients)]
        exact += [features(problem, *draw_prior(problem, rng)) for _ in range(2)]
        sampled = []
        for _ in range(length):
            curves = draw_data(problem, state, coefficients, rng)
            before = list(state.changepoints)
            fresh = replace(problem, design=problem.design.for_curves(curves))
            coefficients = iterate(fresh, state, rng).coefficients
            moves += state.changepoints != before
            sampled.append(features(problem, state, coefficients))
        drifts.append(
            [np.mean([f[k] for f in sampled]) - np.mean([f[k] for f in exact]) for k in exact[0]]
        )
    scores = np.mean(drifts, axis=0) / np.std(drifts, axis=0, ddof=1) * np.sqrt(runs)
    return dict(zip(exact[0], scores, strict=True)), moves / (runs * length)
