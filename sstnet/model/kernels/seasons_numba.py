"""The seasonal prior's compiled sweep. `seasons_numpy` gives the algebra and the notation.

The update of column j reads Σ = Ω⁻¹ only from row and column j - `BLOCK_REACH` on, so only the
upper triangle of that corner is kept up to date. Each column changes Σ by two terms of rank one.
These are deferred: they are stored as vectors until a panel of columns is done, and then applied by
matrix products. Applying them one at a time would be limited by the speed of memory.

Every helper is inlined, or freshly compiled and cached code would round differently.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sstnet.model.kernels import seasons_numpy
from sstnet.model.kernels.random import Stream, fill_normal, new_stream, uniform
from sstnet.model.kernels.seasons_numpy import BLOCK_REACH, OVERRELAXATION
from sstnet.model.kernels.simd import add_scaled, compiled, inlined
from sstnet.model.linalg import Array, Indices

_PANEL = 32
_STRIP = 128  # rows of Σ in one product, whose result then stays in the cache

_overrelaxed_gamma = inlined(seasons_numpy.overrelaxed_gamma)


def sweep(
    precisions: Array,
    covariances: Array,
    component: NDArray[np.uint8],
    tier: NDArray[np.uint8],
    weights: Array,
    loadings: Array,
    own_sd: Array,
    roots: Array,
    scatters: Array,
    shapes: Array,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Update the (M, p, p) precisions and (p, p) components in place. Overwrites `covariances`."""
    locations = len(component)
    gammas = np.array([rng.standard_gamma(shape, locations) for shape in shapes.tolist()])
    data = (scatters, shapes, gammas, float(rate))
    prior, stream = (tier, weights, loadings, own_sd**2, roots), new_stream(rng)
    width = _PANEL
    if locations > 2 * _PANEL:
        # Each nonzero pair must apply all deferred terms to a row, so a dense Ω has narrow panels.
        width = min(width, 1 + int(3 * locations / math.sqrt(np.count_nonzero(component) + 1)))
    for first in range(0, locations, width):
        stop = min(first + width, locations)
        vectors, factors = _panel(
            first, stop, precisions, component, covariances, *data, *prior, stream
        )
        if stop == locations:
            break
        scaled = factors[:, :, None] * vectors
        for top in range(max(stop - BLOCK_REACH, 0), locations, _STRIP):
            rows = slice(top, top + _STRIP)
            covariances[:, rows, top:] += scaled[:, :, rows].mT @ vectors[:, :, top:]


@compiled
def _panel(
    first: int,
    stop: int,
    precisions: Array,
    component: NDArray[np.uint8],
    covariances: Array,
    scatters: Array,
    shapes: Array,
    gammas: Array,
    rate: float,
    tier: NDArray[np.uint8],
    weights: Array,
    loadings: Array,
    own_variance: Array,
    roots: Array,
    stream: Stream,
) -> tuple[Array, Array]:
    """Update columns `first` to `stop` - 1, and return the deferred terms' vectors and factors.

    The current Σ is then `covariances` + Σᵣ factors[r]·vᵣvᵣᵀ, where vᵣ is vectors[r].
    """
    seasons, locations, _ = precisions.shape
    vectors = np.zeros((seasons, 2 * (stop - first), locations))
    factors = np.zeros((seasons, 2 * (stop - first)))
    diagonals, block = np.empty((seasons, locations)), np.empty(locations, np.intp)
    for s in range(seasons):
        for k in range(locations):
            diagonals[s, k] = covariances[s, k, k]
    linear, curvature, c = np.empty(seasons), np.empty(seasons), np.empty(seasons)
    drawn, totals = np.empty(seasons + 1), np.empty(len(loadings))
    one, change = np.empty(1, np.intp), np.empty(1)

    for j in range(first, stop):
        # The first term turns Σ into A. The second one's vector is u = Aβ, with -1 at j, and is
        # updated along with β.
        term, low = 2 * (j - first), max(j - BLOCK_REACH, 0)
        one[0], change[0] = j, 1.0
        for s in range(seasons):
            column, u = vectors[s, term], vectors[s, term + 1]
            _add_rows(covariances[s], vectors[s], factors[s, :term], one, change, low, column)
            factors[s, term], c[s] = -1 / column[j], scatters[s, j, j] + rate
            add_scaled(u[low:], factors[s, term], column[low:])
            for k in range(j + 1, locations):
                diagonals[s, k] += u[k] * column[k]

        for k in range(j + 1, locations):
            most_evidence = 0.0
            for s in range(seasons):
                curvature[s] = c[s] * diagonals[s, k]
                slope = -scatters[s, j, k] - c[s] * vectors[s, term + 1, k]
                linear[s] = slope + curvature[s] * precisions[s, j, k]
                most_evidence += linear[s] ** 2 / curvature[s] / 2
            # No Bayes factor exceeds the maximised likelihood ratio, exp(most_evidence). With many
            # sites, this bound alone shows for most pairs that `chance` selects component 0.
            chance, chosen, none = uniform(stream), 0, weights[tier[j, k], 0]
            if chance * (none + (1 - none) * math.exp(most_evidence)) > none:
                mixture = weights[tier[j, k]], loadings, own_variance
                chosen = _draw_pair(linear, curvature, mixture, chance, totals, drawn, stream)
            if chosen == component[j, k] and (chosen == 0 or tier[j, k]):
                continue
            component[j, k] = component[k, j] = chosen
            for s in range(seasons):
                one[0], change[0] = k, (drawn[s] if chosen else 0.0) - precisions[s, j, k]
                terms = vectors[s], factors[s, : term + 1]
                _shift(precisions[s], covariances[s], terms, j, one, change)
                precisions[s, j, k] = precisions[s, k, j] = drawn[s] if chosen else 0.0

        size = 0
        for k in range(low, locations):
            if component[j, k] and tier[j, k]:
                block[size] = k
                size += 1
        if size:
            state = precisions, covariances, vectors, factors[:, : term + 1]
            _redraw_block(j, block[:size], state, scatters, c, component[j], roots, stream)
            fill_normal(stream, drawn)

        for s in range(seasons):
            old, gamma = -factors[s, term], gammas[s, j]
            if size:
                chance = uniform(stream)
                gamma = _overrelaxed_gamma(old * c[s] / 2, gamma, shapes[s], drawn[s], chance)
            precisions[s, j, j] += 2 * gamma / c[s] - old
            factors[s, term + 1] = c[s] / (2 * gamma)
            for k in range(j + 1, locations):
                diagonals[s, k] += factors[s, term + 1] * vectors[s, term + 1, k] ** 2
    return vectors, factors


@inlined
def _add_rows(
    covariance: Array,
    vectors: Array,
    factors: Array,
    rows: Indices,
    amounts: Array,
    low: int,
    total: Array,
) -> None:
    """Add a combination of Σ's rows to `total`, from column `low` on, deferred terms included."""
    for a, row in enumerate(rows):
        for k in range(low, row):
            total[k] += amounts[a] * covariance[k, row]
        add_scaled(total[row:], amounts[a], covariance[row, row:])
    for term in range(len(factors)):
        amount = 0.0
        for a, row in enumerate(rows):
            amount += amounts[a] * vectors[term, row]
        add_scaled(total[low:], factors[term] * amount, vectors[term, low:])


@inlined
def _shift(
    precision: Array,
    covariance: Array,
    terms: tuple[Array, Array],
    j: int,
    rows: Indices,
    changes: Array,
) -> None:
    """Add `changes` to some entries of column j at a fixed γ, and update u = Aβ."""
    vectors, factors = terms
    u = vectors[len(factors)]
    for a, k in enumerate(rows):
        precision[j, k] = precision[k, j] = precision[j, k] + changes[a]
        precision[j, j] += changes[a] * u[k]
    _add_rows(covariance, vectors, factors, rows, changes, max(j - BLOCK_REACH, 0), u)
    for a, k in enumerate(rows):
        precision[j, j] += changes[a] * u[k]


@inlined
def _redraw_block(
    j: int,
    block: Indices,
    state: tuple[Array, Array, Array, Array],
    scatters: Array,
    c: Array,
    component: NDArray[np.uint8],
    roots: Array,
    stream: Stream,
) -> None:
    """Overrelax the entries of column j in the rows `block`, in all seasons together."""
    precisions, covariances, vectors, factors = state
    (seasons, terms), size = factors.shape, len(block)
    order = size * seasons
    # The coordinates' posterior precision, with their log posterior's gradient as a last row.
    system, gathered = np.zeros((order + 1, order)), np.empty((size, terms))
    for s in range(seasons):
        for a, k in enumerate(block):
            for term in range(terms):
                gathered[a, term] = vectors[s, term, k]
            slope = -scatters[s, j, k] - c[s] * vectors[s, terms, k]
            for m in range(seasons):
                system[order, a * seasons + m] += roots[0, component[k], s, m] * slope
                system[order, a * seasons + m] -= roots[1, component[k], m, s] * precisions[s, j, k]
            for b in range(a + 1):
                entry = covariances[s, block[b], k]
                for term in range(terms):
                    entry += factors[s, term] * gathered[a, term] * gathered[b, term]
                for m in range(s + 1):  # the roots are lower triangular
                    left = c[s] * entry * roots[0, component[k], s, m]
                    for n in range(s + 1):
                        right = roots[0, component[block[b]], s, n]
                        system[a * seasons + m, b * seasons + n] += left * right

    # A Cholesky factorisation, which also solves for the last row.
    for a in range(order + 1):
        row = system[a]
        for b in range(min(a + 1, order)):
            above, rest = system[b], row[b]
            for m in range(b):
                rest -= row[m] * above[m]
            row[b] = math.sqrt(1 + rest) if a == b else rest / above[b]
    step, changes = np.empty(order), np.empty(size)
    fill_normal(stream, step)
    for a in range(order):
        step[a] *= math.sqrt(1 - OVERRELAXATION**2)
        step[a] += (1 - OVERRELAXATION) * system[order, a]
    for a in range(order - 1, -1, -1):
        step[a] /= system[a, a]
        add_scaled(step[:a], -step[a], system[a, :a])

    for s in range(seasons):
        for a, k in enumerate(block):
            changes[a] = 0.0
            for m in range(s + 1):
                changes[a] += roots[0, component[k], s, m] * step[a * seasons + m]
        _shift(precisions[s], covariances[s], (vectors[s], factors[s]), j, block, changes)


@inlined
def _draw_pair(
    linear: Array,
    curvature: Array,
    mixture: tuple[Array, Array, Array],
    chance: float,
    totals: Array,
    drawn: Array,
    stream: Stream,
) -> int:
    """Draw and return a component, by inverting its distribution at the uniform number `chance`.

    Unless the component is 0, the pair's M entries are drawn into `drawn`. `totals` is workspace.
    """
    weights, loadings, own_variance = mixture
    seasons, largest = len(linear), 0.0
    for each in range(len(weights)):
        shared_linear, precision, fit, determinant = _integrated(
            linear, curvature, loadings, own_variance, each
        )
        log_bayes_factor = fit + shared_linear**2 / precision - math.log(determinant * precision)
        totals[each] = log_bayes_factor / 2
        largest = max(largest, totals[each])
    total = 0.0
    for each in range(len(weights)):
        total += weights[each] * math.exp(totals[each] - largest)
        totals[each] = total
    chosen = 0
    while chosen < len(weights) - 1 and totals[chosen] < chance * total:
        chosen += 1
    if chosen:
        fill_normal(stream, drawn)
        shared_linear, precision, _, _ = _integrated(
            linear, curvature, loadings, own_variance, chosen
        )
        number = shared_linear / precision + drawn[seasons] / math.sqrt(precision)
        for s in range(seasons):
            shared = loadings[chosen, s] * number
            variance = own_variance[chosen] / (1 + own_variance[chosen] * curvature[s])
            mean = shared + variance * (linear[s] - curvature[s] * shared)
            drawn[s] = mean + math.sqrt(variance) * drawn[s]
    return chosen


@inlined
def _integrated(
    linear: Array, curvature: Array, loadings: Array, own_variance: Array, each: int
) -> tuple[float, float, float, float]:
    """Integrate the seasons' own parts out of a pair's likelihood, under component `each`.

    Returns the linear term and the precision of the shared normal variable, and then the quadratic
    form and the determinant that the own parts contribute to the Bayes factor.
    """
    shared_linear, precision, fit, determinant = 0.0, 1.0, 0.0, 1.0
    for s in range(len(linear)):
        inflation = 1 + own_variance[each] * curvature[s]
        shrinkage = 1 / inflation
        shared_linear += loadings[each, s] * linear[s] * shrinkage
        precision += loadings[each, s] ** 2 * curvature[s] * shrinkage
        fit += own_variance[each] * shrinkage * linear[s] ** 2
        determinant *= inflation
    return shared_linear, precision, fit, determinant
