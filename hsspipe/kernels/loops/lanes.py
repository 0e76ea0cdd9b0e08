"""``Lanes``: sixteen float64 values as one number in compiled code, with ``+``, ``-``, ``*`` and ``/``.

LLVM vectorises a long loop body one register at a time, and the loop then waits on its own chain of
dependent operations. A value that is several registers wide keeps that many chains in flight. LLVM splits it
to fit any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from hsspipe.jit import inline

LANES = 16
Lanes = Any  # for annotations; it exists only in compiled code

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_SINGLES = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


_TYPE = _LanesType()


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code generation for ``emit(builder, *vectors)``. Scalar arguments are spread over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = []
        for kind, value in zip(signature.args, values, strict=True):
            if kind != _TYPE:
                scalar = context.cast(builder, value, kind, types.float64)
                first = builder.insert_element(_DOUBLES(ir.Undefined), scalar, ir.IntType(32)(0))
                value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
            vectors.append(value)
        return emit(builder, *vectors)

    return generate


def _define(symbol: Any, instruction: str) -> None:
    generate = _generator(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    apply = intrinsic(lambda _, a, b: (_TYPE(a, b), generate))
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _TYPE in (a, b) else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _DOUBLES.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """``array[start : start + LANES]`` of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _TYPE(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.none(array, types.intp, value), generate


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _TYPE(a, b, then, otherwise), _generator(emit)


@intrinsic
def total(_: Any, x: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        signature = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _DOUBLES])
        add = cgutils.get_or_insert_function(builder.module, signature, f"llvm.vector.reduce.fadd.v{LANES}f64")
        return builder.call(add, [ir.DoubleType()(0.0), x], fastmath=["reassoc"])

    return types.float64(x), _generator(emit)


@intrinsic
def zeros(_: Any) -> Any:
    return _TYPE(), _generator(lambda _: _DOUBLES(None))


def _root(builder: Any, value: Any, bits: int) -> Any:
    signature = ir.FunctionType(value.type, [value.type])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{LANES}f{bits}"), [value]
    )


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _TYPE(x), _generator(lambda builder, x: _root(builder, x, 64))


@intrinsic
def _rough_inverse_sqrt(_: Any, x: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        root = _root(builder, builder.fptrunc(x, _SINGLES), 32)
        quotient = builder.fdiv(_SINGLES([1.0] * LANES), root, flags=["arcp", "afn", "contract"])
        return builder.fpext(quotient, _DOUBLES)

    return _TYPE(x), _generator(emit)


@inline
def inverse_sqrt(x: Lanes) -> Lanes:
    """To rounding for 1e-36 < x < 1e36, and 0 above: a float32 estimate and one third-order correction."""
    y = _rough_inverse_sqrt(x)
    error = 1.0 - x * y * y
    return if_less(x, 1e36, y + y * error * (0.5 + 0.375 * error), 0.0)


_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LOG2_E = 1.4426950408889634
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10


@intrinsic
def _times_power_of_two(_: Any, value: Any, rounded: Any) -> Any:
    """``value * 2**k``, where ``rounded`` is ``_ROUNDER + k``: an addition to the exponent's bits."""

    def emit(builder: Any, value: Any, rounded: Any) -> Any:
        k = builder.shl(builder.bitcast(rounded, _INTEGERS), _INTEGERS([52] * LANES))
        return builder.bitcast(builder.add(builder.bitcast(value, _INTEGERS), k), _DOUBLES)

    return _TYPE(value, rounded), _generator(emit)


@inline
def decay(s: Lanes, factor: Lanes) -> Lanes:
    """``factor * exp(-s)`` for ``s >= 0``, to 1e-15; 0 where ``exp`` leaves the normal range.

    ``math.exp`` compiles to scalar calls. This reduces ``-s`` to ``k ln 2 + f`` and takes the Chebyshev fit of
    degree 10 to ``exp(f)``.
    """
    rounded = _ROUNDER - s * _LOG2_E
    k = rounded - _ROUNDER
    f = (k * -_LN2_HIGH - s) - k * _LN2_LOW
    p = 2.7626371065696354e-07 * f + 2.764019739169484e-06
    p = (p * f + 2.480150431378554e-05) * f + 0.00019841170230570286
    p = (p * f + 0.001388888893251478) * f + 0.008333333385699212
    p = (p * f + 0.041666666666573066) * f + 0.16666666666554314
    p = (p * f + 0.5000000000000006) * f + 1.0000000000000067
    return if_less(s, 708.0, factor * _times_power_of_two(p * f + 1.0, rounded), 0.0)
