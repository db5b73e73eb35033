"""The seasonal prior's compiled sweep. `seasons_numpy` gives the algebra and the notation.

The update of column j reads Σ = Ω⁻¹ only from row and column j on, so only the upper triangle of
that corner is kept up to date. Each column changes Σ by two terms of rank one. These are deferred:
they are stored as vectors until a panel of columns is done, and then applied by matrix products.
Applying them one at a time would be limited by the speed of memory.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sstnet.model.kernels import seasons_numpy
from sstnet.model.kernels.random import Stream, fill_normal, new_stream, uniform
from sstnet.model.kernels.simd import add_scaled, compiled, inlined
from sstnet.model.linalg import Array

_PANEL = 32
_STRIP = 128  # rows of Σ in one product, whose result then stays in the cache

contrast_shifts = compiled(seasons_numpy.contrast_shifts)


def sweep(
    precisions: Array,
    covariances: Array,
    component: NDArray[np.uint8],
    weights: Array,
    loadings: Array,
    own_sd: Array,
    scatters: Array,
    shapes: Array,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Update the (M, p, p) precisions and (p, p) components in place. Overwrites `covariances`."""
    locations = len(component)
    gammas = np.array([rng.standard_gamma(shape, locations) for shape in shapes.tolist()])
    stream = new_stream(rng)
    prior = (weights, loadings, own_sd**2, float(rate))
    width = _PANEL
    if locations > 2 * _PANEL:
        # Each nonzero pair must apply all deferred terms to a row, so a dense Ω has narrow panels.
        width = min(width, 1 + int(3 * locations / math.sqrt(np.count_nonzero(component) + 1)))
    for first in range(0, locations, width):
        stop = min(first + width, locations)
        vectors, factors = _panel(
            first, stop, precisions, component, covariances, scatters, gammas, *prior, stream
        )
        scaled = factors[:, :, None] * vectors
        for top in range(stop, locations, _STRIP):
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
    gammas: Array,
    weights: Array,
    loadings: Array,
    own_variance: Array,
    rate: float,
    stream: Stream,
) -> tuple[Array, Array]:
    """Update columns `first` to `stop` - 1, and return the deferred terms' vectors and factors.

    The current Σ is then `covariances` + Σᵣ factors[r]·vᵣvᵣᵀ, where vᵣ is vectors[r].
    """
    seasons, locations, _ = precisions.shape
    vectors = np.zeros((seasons, 2 * (stop - first), locations))
    factors = np.zeros((seasons, 2 * (stop - first)))
    diagonals, row = np.empty((seasons, locations)), np.empty(locations)
    for s in range(seasons):
        for k in range(locations):
            diagonals[s, k] = covariances[s, k, k]
    linear, curvature, c = np.empty(seasons), np.empty(seasons), np.empty(seasons)
    drawn, totals = np.empty(seasons + 1), np.empty(len(weights))
    odds_of_any = (weights.sum() - weights[0]) / weights[0]

    for j in range(first, stop):
        # The first term turns Σ into A. The second one's vector is u = Aβ, updated along with β.
        term = 2 * (j - first)
        for s in range(seasons):
            column, u = vectors[s, term], vectors[s, term + 1]
            _current_row(covariances[s], vectors[s], factors[s, :term], j, j, column)
            factors[s, term], c[s] = -1 / column[j], scatters[s, j, j] + rate
            for k in range(j + 1, locations):
                u[k] = factors[s, term] * column[k]
                diagonals[s, k] += u[k] * column[k]
            gamma = 2 * gammas[s, j] / c[s]
            precisions[s, j, j] += gamma - 1 / column[j]
            factors[s, term + 1] = 1 / gamma

        for k in range(j + 1, locations):
            most_evidence = 0.0
            for s in range(seasons):
                curvature[s] = c[s] * diagonals[s, k]
                slope = -scatters[s, j, k] - c[s] * vectors[s, term + 1, k]
                linear[s] = slope + curvature[s] * precisions[s, j, k]
                most_evidence += linear[s] ** 2 / curvature[s] / 2
            # No Bayes factor exceeds the maximised likelihood ratio, exp(most_evidence). With many
            # sites, this bound alone shows for most pairs that `chance` selects component 0.
            chance, chosen = uniform(stream), 0
            if chance * (1 + odds_of_any * math.exp(most_evidence)) > 1:
                chosen = _draw_pair(
                    linear,
                    curvature,
                    weights,
                    loadings,
                    own_variance,
                    chance,
                    totals,
                    drawn,
                    stream,
                )
            if chosen == 0 and component[j, k] == 0:
                continue
            component[j, k] = component[k, j] = chosen
            for s in range(seasons):
                entry = drawn[s] if chosen else 0.0
                change, u = entry - precisions[s, j, k], vectors[s, term + 1]
                precisions[s, j, k] = precisions[s, k, j] = entry
                precisions[s, j, j] += change * (2 * u[k] + change * diagonals[s, k])
                _current_row(covariances[s], vectors[s], factors[s, : term + 1], k, j + 1, row)
                add_scaled(u[j + 1 :], change, row[j + 1 :])

        for s in range(seasons):
            for k in range(j + 1, locations):
                diagonals[s, k] += factors[s, term + 1] * vectors[s, term + 1, k] ** 2
    return vectors, factors


@inlined
def _current_row(
    covariance: Array, vectors: Array, factors: Array, index: int, begin: int, out: Array
) -> None:
    """Write row `index` of Σ to `out`, from column `begin` on, with the deferred terms applied."""
    for k in range(begin, index):
        out[k] = covariance[k, index]
    for k in range(index, len(out)):
        out[k] = covariance[index, k]
    for term in range(len(factors)):
        add_scaled(out[begin:], factors[term] * vectors[term, index], vectors[term, begin:])


# This must be inlined. If compiled separately, it would be optimised again inside its caller, and
# freshly compiled and cached code would use different copies, whose rounding differs.
@inlined
def _draw_pair(
    linear: Array,
    curvature: Array,
    weights: Array,
    loadings: Array,
    own_variance: Array,
    chance: float,
    totals: Array,
    drawn: Array,
    stream: Stream,
) -> int:
    """Draw and return a component, by inverting its distribution at the uniform number `chance`.

    Unless the component is 0, the pair's M entries are drawn into `drawn`. `totals` is workspace.
    """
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
