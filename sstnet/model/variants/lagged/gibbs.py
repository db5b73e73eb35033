"""One iteration of the sampler of links, and short chains of it."""

import numpy as np

from sstnet.model.engines import kernel
from sstnet.model.kernels.links_numpy import FREE, REQUIRED
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.gaps import PLUG_IN_SEED
from sstnet.model.variants.lagged.equations import LinkProblem

MOVES = 4  # of each target's links in an iteration
SHORT_WARMUP = 20


def first_forms(problem: LinkProblem) -> Indices:
    """Return the (p, C) forms that a chain starts from: the required links, and no others."""
    return (problem.rule == REQUIRED).astype(np.intp)


def draw_odds(problem: LinkProblem, form: Indices, rng: np.random.Generator) -> Array:
    """Draw the prior log odds of each form against no link, given the present links."""
    prior, present = problem.prior, np.count_nonzero(form[problem.rule == FREE])
    counts = np.bincount(form.ravel(), minlength=len(problem.form_sd))[1:]
    # Beta and Dirichlet draws, as ratios of gammas. The floor keeps a logarithm finite.
    some = rng.standard_gamma(prior.links_a_site + present)
    none = rng.standard_gamma(len(form) + problem.free_pairs - present)
    shares = rng.standard_gamma(problem.concentrations + counts) + 1e-300
    return np.log(some / none) + np.log(shares / shares.sum())


def iterate(
    problem: LinkProblem, form: Indices, engine: str, rng: np.random.Generator
) -> tuple[Array, float]:
    """Update the forms in place. Returns the (p, 3 W, C) coefficients, and the log evidence."""
    return kernel("links", engine).sweep(
        *(form, problem.gram, problem.moments, problem.squares, problem.freedom, problem.rule),
        *(problem.form_sd, draw_odds(problem, form, rng), rng.random((len(form), MOVES, 2))),
        *(rng.standard_normal(problem.moments.shape), rng.chisquare(problem.freedom)),
        *problem.memory,
    )


def form_probabilities(problem: LinkProblem, engine: str, draws: int) -> Array:
    """Run one chain, and return the (p, C, 1 + F) share of its draws with each form.

    Its seed is fixed, so that the study's seed changes nothing that follows from it.
    """
    if not problem.rule.any():  # every link is forbidden
        return np.eye(len(problem.form_sd))[first_forms(problem)]
    rng, form, kept = np.random.default_rng(PLUG_IN_SEED), first_forms(problem), []
    for _ in range(SHORT_WARMUP + draws):
        iterate(problem, form, engine, rng)
        kept.append(form.copy())
    forms = np.array(kept[SHORT_WARMUP:])
    return np.stack([(forms == x).mean(axis=0) for x in range(len(problem.form_sd))], axis=-1)
