"""The published prior's compiled sweep. It has the paper's posterior, and costs O(q³).

It keeps Σ = Ω⁻¹. For column j, A is the inverse of Ω without row and column j (kept as zeros),
c = Sⱼⱼ + λ, β is the column off the diagonal and u = Aβ. Each entry's indicator is drawn with the
entry integrated out, then the entry; then the few, strongly correlated slab entries together.
At the end Σ = A + wwᵀ/γ, where w is u with -1 at j. That update waits for the next column,
which applies it in the same pass over the matrix as its own.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sstnet.model.kernels.dense import factorise, padded_inverse, solve_back
from sstnet.model.kernels.random import Stream, fill_normal, fill_uniform, new_stream
from sstnet.model.kernels.simd import (
    LANES,
    add_rows,
    aligned_empty,
    aligned_zeros,
    compiled,
    inlined,
    load,
    load_tile,
    padded,
    spread,
    store,
    store_tile,
    vector_log,
    zero_tile,
)
from sstnet.model.linalg import Array


def sweep(
    precision: Array,
    included: NDArray[np.uint8],
    probability: Array,
    scatter: Array,
    shape: float,
    spike_sd: float,
    slab_sd: float,
    rate: float,
    rng: np.random.Generator,
) -> Array:
    """Update the precision and indicators in place; return each block's (p, p) slab count."""
    _sweep(
        precision,
        included,
        probability,
        scatter,
        rng.standard_gamma(shape, len(scatter)),
        float(spike_sd),
        float(slab_sd),
        float(rate),
        new_stream(rng),
    )
    return _mirror_and_count(included, len(probability))


@compiled
def _sweep(
    precision: Array,
    included: NDArray[np.uint8],
    probability: Array,
    scatter: Array,
    gammas: Array,
    spike_sd: float,
    slab_sd: float,
    rate: float,
    stream: Stream,
) -> None:
    order, width = len(scatter), padded(len(scatter))
    size = order // len(probability)
    matrix = padded_inverse(precision)  # afresh each sweep, so that rounding cannot build up
    work = aligned_zeros(11, width)
    diagonal, column, waiting, pulled, prior_odds = work[0], work[1], work[2], work[3], work[4]
    spike_root, slab_root, hurdle, normal, offset = work[5], work[6], work[7], work[8], work[9]
    changes = work[10]
    system = aligned_empty(width, width + LANES).ravel()
    members = np.empty(order, np.uintp)  # unsigned indices need no test for negative ones
    for k in range(order):
        diagonal[k] = matrix[k, k]
    waiting_weight = 0.0

    for j in range(order):
        beta, weight = precision[j], scatter[j, j] + rate
        if j % size == 0:
            for other, chance in enumerate(probability[j // size]):
                log_odds = np.log(chance / (1 - chance) * spike_sd / slab_sd)
                for k in range(other * size, (other + 1) * size):
                    prior_odds[k] = log_odds

        # Whatever does not depend on the entries before it is computed in vector form.
        share = waiting_weight * waiting[j]
        for k in range(width):
            column[k] = matrix[j, k] + share * waiting[k]
        column_weight = -1 / column[j]
        for k in range(width):
            diagonal[k] += waiting_weight * waiting[k] ** 2 + column_weight * column[k] ** 2
            pulled[k] = column_weight * column[k]
        fill_uniform(stream, hurdle)
        fill_normal(stream, normal)
        for k in range(width):
            spike_root[k] = 1 / math.sqrt(weight * diagonal[k] + 1 / spike_sd**2)
            slab_root[k] = 1 / math.sqrt(weight * diagonal[k] + 1 / slab_sd**2)
        # An entry joins the slab if the square of its linear term passes the hurdle.
        for k in range(width):
            odds = vector_log(hurdle[k] * spike_root[k] / ((1 - hurdle[k]) * slab_root[k]))
            hurdle[k] = 2 * (odds - prior_odds[k]) / (slab_root[k] ** 2 - spike_root[k] ** 2)
        for k in range(order):
            offset[k] = weight * diagonal[k] * beta[k] - scatter[j, k]

        # Eight rows at a time become A's rows, and carry their entries' changes into u. The
        # entries wait only for the diagonal tile; the other tiles follow in bulk.
        count = 0
        for top in range(0, width, LANES):
            first = waiting_weight * spread(waiting, top, 1)
            second = column_weight * spread(column, top, 1)
            corner = top * width + top
            rows = load_tile(matrix, corner, width) + first * load(waiting, top)
            store_tile(matrix, corner, width, rows + second * load(column, top))
            for k in range(np.uintp(top), np.uintp(min(top + LANES, order))):
                changes[k] = 0.0
                if k == j:
                    continue
                linear = offset[k] - weight * pulled[k]
                root, included[j, k] = spike_root[k], 0
                if linear * linear > hurdle[k]:
                    root, included[j, k], members[count] = slab_root[k], 1, k
                    count += 1
                change = linear * (root * root) + (normal[k] * root - beta[k])
                store(
                    pulled, top, load(pulled, top) + change * load(matrix, np.intp(k) * width + top)
                )
                changes[k] = change
                beta[k] += change
            moved = spread(changes, top, 1)
            for at in range(0, width, LANES):
                if at != top:
                    rows = load_tile(matrix, top * width + at, width) + first * load(waiting, at)
                    rows = rows + second * load(column, at)
                    store_tile(matrix, top * width + at, width, rows)
                    store(pulled, at, add_rows(load(pulled, at), moved * rows))

        if count > 1:
            fill_normal(stream, normal[:count])
            _redraw_slab(
                members[:count], beta, pulled, matrix, scatter[j], weight, slab_sd, normal, system
            )

        gamma = gammas[j] * 2 / weight
        beta[j] = quadratic = 0.0
        for k in range(order):
            quadratic += beta[k] * pulled[k]
        beta[j] = gamma + quadratic
        for k in range(order):
            precision[k, j] = beta[k]
        for at in range(0, width, LANES):
            store(waiting, at, load(pulled, at))
        waiting[j], waiting_weight = -1.0, 1 / gamma


@inlined
def _redraw_slab(
    members: NDArray[np.uintp],
    beta: Array,
    pulled: Array,
    matrix: Array,
    scatter: Array,
    weight: float,
    slab_sd: float,
    change: Array,
    memory: Array,
) -> None:
    """Draw the slab entries jointly. `change` comes holding standard normal numbers.

    On these entries the change has precision cA + I/v₁², and linear term -(s + cu + β/v₁²).
    """
    count, rows, width = len(members), padded(len(members)), len(matrix)
    system = memory[: rows * (rows + LANES)].reshape(rows, rows + LANES)
    for at in range(0, system.size, LANES * LANES):
        store_tile(memory, at, LANES, zero_tile())
    for a in range(count):
        k = members[a]
        for b in range(np.uintp(a), np.uintp(count)):
            system[a, b] = weight * matrix[k, members[b]]
        system[a, a] += 1 / slab_sd**2
        system[a, rows] = -(scatter[k] + weight * pulled[k] + beta[k] / slab_sd**2)
    for a in range(count, rows):
        system[a, a] = 1.0
    factorise(system)
    for a in range(count):
        system[a, rows] += change[a]
    solve_back(system)
    for a in range(count):
        change[a] = system[a, rows]
        beta[members[a]] += change[a]
    for at in range(0, width, LANES):
        total = load(pulled, at)
        for a in range(count):
            total = total + change[a] * load(matrix, np.intp(members[a]) * width + at)
        store(pulled, at, total)


@compiled
def _mirror_and_count(included: NDArray[np.uint8], locations: int) -> Array:
    """Each entry was drawn with both of its columns. The later draw, below the diagonal, stands."""
    order = len(included)
    size = order // locations
    for row in range(order):
        for column in range(row):
            included[column, row] = included[row, column]
    counts = np.zeros((locations, locations))
    totals = np.empty(order, np.int32)
    for source in range(locations):
        totals[:] = 0
        for row in range(source * size, (source + 1) * size):
            for column in range(order):
                totals[column] += included[row, column]
        for target in range(locations):
            for column in range(target * size, (target + 1) * size):
                counts[source, target] += totals[column]
    return counts
