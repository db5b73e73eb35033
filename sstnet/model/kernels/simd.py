"""Vectors of eight doubles, and tiles of eight such vectors, for the compiled kernels.

The kernels' loops are short, and Numba's own vectoriser spends most of such a loop on overlap
checks and remainder loops. Rows padded to whole vectors need neither. LLVM splits a vector to fit
the processor's SIMD registers, so this code runs on any processor.

Offsets are flat, into contiguous arrays, and are not checked. The four arithmetic operators act
element by element, and broadcast a scalar across a vector, or a vector down a tile, as in NumPy.
"""

import math
import operator
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.extending import models, overload, register_model

from sstnet.model.kernels.caching import can_cache
from sstnet.model.linalg import Array

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_TILE = ir.ArrayType(_VECTOR, LANES)
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))

# LLVM may reorder and fuse arithmetic, but may not assume that values are finite: a failed
# factorisation must still show as NaN, and a prior probability of 0 or 1 has infinite log odds.
_FAST = {"contract", "reassoc", "arcp", "nsz"}
inlined = njit(fastmath=_FAST, error_model="numpy", inline="always")
# Numba supplies an intrinsic's first argument itself, which its type hints do not say.
intrinsic: Any = extending.intrinsic
_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


def compiled(function: Any) -> Any:
    """Decorate a function to be compiled at its first call, and cached on disk if possible.

    Numba invalidates its cache only when a function's own file changes, but the cached code
    includes the functions that it calls. So the cached name carries a digest of all the kernels'
    sources.
    """
    function.__qualname__ += f"_{_SOURCES:08x}"
    return njit(cache=can_cache(), fastmath=_FAST, error_model="numpy", nogil=True)(function)


class RegisterType(types.Type):
    """Numba's type for a vector or a tile."""


vector, tile = RegisterType("sstnet_vector"), RegisterType("sstnet_tile")


@register_model(RegisterType)
class _RegisterModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR if numba_type == vector else _TILE)


def _addresses(kind: Any, context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return one pointer for the arguments (array, offset), or eight for (array, offset, step)."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    offsets = [arguments[1]]
    if signature.args[2:3] == (types.intp,):
        for _ in range(LANES - 1):
            offsets.append(builder.add(offsets[-1], arguments[2]))
    return [builder.bitcast(builder.gep(data, [each]), kind.as_pointer()) for each in offsets]


def _splat(builder: Any, scalar: Any) -> Any:
    """The vector with a scalar in every lane."""
    lane = ir.IntType(32)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, lane(0))
    return builder.shuffle_vector(first, first, ir.VectorType(lane, LANES)(None))


def _rows(builder: Any, value: Any) -> list[Any]:
    """A tile, vector or scalar as eight vectors."""
    if value.type == _TILE:
        return [builder.extract_value(value, row) for row in range(LANES)]
    return [value if value.type == _VECTOR else _splat(builder, value)] * LANES


def _tile(builder: Any, rows: list[Any]) -> Any:
    result = _TILE(ir.Undefined)
    for index, row in enumerate(rows):
        result = builder.insert_value(result, row, index)
    return result


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """The vector at an offset."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_addresses(_VECTOR, context, builder, *call)[0], align=8)

    return vector(array, types.intp), build


@intrinsic
def load_tile(typing: Any, array: Any, offset: Any, step: Any) -> Any:
    """The tile whose rows are the vectors at offset, offset + step, and so on."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        places = _addresses(_VECTOR, context, builder, *call)
        return _tile(builder, [builder.load(place, align=8) for place in places])

    return tile(array, types.intp, types.intp), build


@intrinsic
def broadcast(typing: Any, array: Any, offset: Any, step: Any) -> Any:
    """The tile whose row r holds eight copies of the one value at offset + r × step."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        places = _addresses(ir.DoubleType(), context, builder, *call)
        return _tile(builder, [_splat(builder, builder.load(place)) for place in places])

    return tile(array, types.intp, types.intp), build


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    places = _addresses(_VECTOR, context, builder, signature, arguments)
    for place, row in zip(places, _rows(builder, arguments[-1]), strict=False):
        builder.store(row, place, align=8)
    return context.get_dummy_value()


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """The reverse of `load`."""
    return types.none(array, types.intp, vector), _store


@intrinsic
def store_tile(typing: Any, array: Any, offset: Any, step: Any, value: Any) -> Any:
    """The reverse of `load_tile`."""
    return types.none(array, types.intp, types.intp, tile), _store


@intrinsic
def zero_tile(typing: Any) -> Any:
    """A tile of zeros."""
    return tile(), lambda *_: _TILE(None)


@intrinsic
def add_rows(typing: Any, start: Any, rows: Any) -> Any:
    """A vector plus all the rows of a tile."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = arguments[0]
        for row in _rows(builder, arguments[1]):
            total = builder.fadd(total, row, flags=("contract",))
        return total

    return vector(vector, tile), build


def _define(python_operator: Any, instruction: str) -> None:
    """Overload a Python operator for vectors and tiles, with an LLVM instruction."""

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        result = tile if tile in (left, right) else vector

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = list(zip(*(_rows(builder, each) for each in arguments), strict=True))
            emit = getattr(builder, instruction)
            if result == vector:
                return emit(*pairs[0], flags=("contract",))
            return _tile(builder, [emit(*pair, flags=("contract",)) for pair in pairs])

        return result(left, right), build

    @overload(python_operator)
    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares both signatures
        if right in (vector, tile) and left in (vector, tile, types.float64):
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@inlined
def vector_log(value: float) -> float:
    """The logarithm of a positive, finite, normal number, in a form that loops can vectorise."""
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # from √½ to √2
    ratio = (mantissa - 1) / (mantissa + 1)
    x = ratio * ratio  # log(mantissa) = 2 artanh(ratio), whose series is short here
    series = 1 / 9 + x * (1 / 11 + x * (1 / 13 + x * (1 / 15 + x * (1 / 17 + x / 19))))
    series = 1 + x * (1 / 3 + x * (1 / 5 + x * (1 / 7 + x * series)))
    return 2 * ratio * series + exponent * math.log(2)


@inlined
def add_scaled(total: Array, factor: float, values: Array) -> None:
    """Add a multiple of `values` to the start of `total`."""
    for index in range(len(values)):
        total[index] += factor * values[index]


@inlined
def padded(length: int) -> int:
    """A length rounded up to whole vectors."""
    return (length + LANES - 1) // LANES * LANES


@compiled
def aligned_empty(rows: int, width: int) -> Array:
    """A (rows, width) array that starts on a cache line; `width` must be `padded`."""
    memory = np.empty(rows * width + LANES)
    skip = (-np.intp(memory.ctypes.data // 8)) % LANES
    return memory[skip : skip + rows * width].reshape(rows, width)


@compiled
def aligned_zeros(rows: int, width: int) -> Array:
    """`aligned_empty`, filled with zeros."""
    array = aligned_empty(rows, width)
    array.ravel()[:] = 0.0
    return array
