"""Random numbers inside the compiled kernels.

A call into NumPy's generator costs more than the rest of an entry's update. So each sweep takes
one seed from that generator, and expands it inline with SplitMix64 (Steele, Lea and Flood 2014)
and a ziggurat (Marsaglia and Tsang 2000).
"""

import math

import numpy as np
from numpy.typing import NDArray

from sstnet.model.kernels.simd import compiled, inlined
from sstnet.model.linalg import Array

Stream = NDArray[np.uint64]

_STEP = np.uint64(0x9E3779B97F4A7C15)
_LAYERS = 256
_TAIL = 3.6541528853610088  # where the tail begins, for this number of layers


def _layer_edges() -> Array:
    """The right edges of equal-area layers under exp(-x²/2); the first stands for the tail too."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


def new_stream(rng: np.random.Generator) -> Stream:
    """Draw a seed from `rng`: the 64-bit state that generates a sweep's random numbers."""
    return rng.bit_generator.random_raw(1)


@inlined
def _mix(counter: np.uint64) -> np.uint64:
    """Turn a counter into 64 random bits, by SplitMix64's output function."""
    counter = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    counter = (counter ^ (counter >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return counter ^ (counter >> np.uint64(31))


@inlined
def _unit(bits: np.uint64) -> float:
    """The top 52 bits as a number strictly between 0 and 1."""
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def uniform(stream: Stream) -> float:
    """One uniform number."""
    stream[0] += _STEP
    return _unit(_mix(stream[0]))


@compiled
def fill_uniform(stream: Stream, out: Array) -> None:
    """Fill a vector with uniform numbers."""
    counter = stream[0]
    for index in range(len(out)):
        counter += _STEP
        out[index] = _unit(_mix(counter))
    stream[0] = counter


@compiled
def fill_normal(stream: Stream, out: Array) -> None:
    """Fill a vector with standard normal numbers.

    The first loop makes only the ziggurat's quick acceptance test. It has no branch, so it runs on
    vectors. The 1.5% of proposals that fail are marked with NaN, for the second loop to finish.
    """
    first = counter = stream[0]
    for index in range(len(out)):
        counter += _STEP
        bits = _mix(counter)
        layer = bits & np.uint64(_LAYERS - 1)
        value = (2 * _unit(bits) - 1) * _EDGES[layer]
        out[index] = value if abs(value) < _EDGES[layer + np.uint64(1)] else np.nan
    stream[0] = counter
    for index in range(len(out)):
        if np.isnan(out[index]):
            out[index] = _normal_from(_mix(first + np.uint64(index + 1) * _STEP), stream)


@compiled
def _normal_from(bits: np.uint64, stream: Stream) -> float:
    """Draw a standard normal number by the full ziggurat method, with `bits` as first proposal."""
    while True:
        layer = np.intp(bits & np.uint64(_LAYERS - 1))
        value = (2 * _unit(bits) - 1) * _EDGES[layer]
        if abs(value) < _EDGES[layer + 1]:
            return value
        if layer == 0:
            return math.copysign(_tail(stream), value)
        height = _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-value * value / 2):
            return value
        stream[0] += _STEP
        bits = _mix(stream[0])


@inlined
def _tail(stream: Stream) -> float:
    """A standard normal number beyond `_TAIL`, by rejection from an exponential."""
    beyond = -math.log(uniform(stream)) / _TAIL
    while -2 * math.log(uniform(stream)) < beyond * beyond:
        beyond = -math.log(uniform(stream)) / _TAIL
    return _TAIL + beyond
