"""What kernels are made of: bits, calls and elementary functions in plain arithmetic, which LLVM can vectorise.

No fast-math flag is set and every fused multiply-add is written out, so each function gives the same bits in a SIMD
lane as on its own. That is what makes a run independent of how many others are stepped beside it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, float32, float64, njit, types, uint64

from floquet_lna.simulation.compiling.pipeline import FrontEnd

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

helper: Callable[[Any], Any] = njit(pipeline_class=FrontEnd, **_OPTIONS)
inlined: Callable[[Any], Any] = njit(pipeline_class=FrontEnd, forceinline=True, **_OPTIONS)
intrinsic: Callable[[Any], Any] = extending.intrinsic

ONE_BITS = 0x3FF0000000000000
_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½
INTEGER_BITS = 0x4330000000000000  # of 2^52, whose last bit is worth 1
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits

# Each as the nearest float, and what that leaves out.
_LOG2_HIGH = 0.6931471805599453
_LOG2_LOW = 2.3190468138462996e-17
_PI_HIGH = 3.141592653589793
_PI_LOW = 1.2246467991473532e-16

# Chebyshev fits, in z = s², of (2 atanh(s)/s - 2)/z for |s| < 0.172 and of (sin(s)/s - 1)/z for |s| < π/2.
_L0 = 0.6666666666666208
_L1 = 0.400000000112122
_L2 = 0.2857142413651635
_L3 = 0.22222862476849645
_L4 = 0.18140185202489723
_L5 = 0.16621947090220962
_S0 = -0.16666666666666666
_S1 = 0.008333333333333316
_S2 = -0.00019841269841254885
_S3 = 2.7557319219139183e-06
_S4 = -2.505210761393476e-08
_S5 = 1.6058977114074673e-10
_S6 = -7.643963965925354e-13
_S7 = 2.7313658674939845e-15
# And of (exp(r) - 1 - r)/r² for |r| < 0.347.
_E0 = 0.5000000000000001
_E1 = 0.16666666666666669
_E2 = 0.041666666666624136
_E3 = 0.008333333333330063
_E4 = 0.001388888891720967
_E5 = 0.00019841269863050506
_E6 = 2.4801521302241082e-05
_E7 = 2.7557268464831627e-06
_E8 = 2.7620085455018414e-07
_E9 = 2.510038319586702e-08


@intrinsic
def as_float(_: Any, bits: Any) -> Any:
    return float64(uint64), lambda context, builder, signature, args: builder.bitcast(args[0], ir.DoubleType())


@intrinsic
def as_bits(_: Any, value: Any) -> Any:
    return uint64(float64), lambda context, builder, signature, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def as_integer(_: Any, value: Any) -> Any:
    return types.int64(float64), lambda context, builder, signature, args: builder.bitcast(args[0], ir.IntType(64))


def _common(*kinds: Any) -> Any:
    return float32 if set(kinds) == {float32} else float64


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    kind = _common(a, b, c)
    return kind(kind, kind, kind), lambda context, builder, signature, args: builder.fma(*args)


@intrinsic
def where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b`, without a branch."""
    kind = _common(a, b)
    return kind(types.boolean, kind, kind), lambda context, builder, signature, args: builder.select(*args)


def _llvm(name: str) -> Any:
    """LLVM's own function of a float. numba's floor and trunc give integers, which lose NaN and large values."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", [ir.DoubleType()]), args)

    return intrinsic(lambda _, x: (float64(float64), generate))


floor, trunc, rint = map(_llvm, ("floor", "trunc", "rint"))
_gamma: Any = types.ExternalFunction("tgamma", float64(float64))


@intrinsic
def count_above(_: Any, array: Any, first: Any, value: Any) -> Any:
    """How many of the eight floats from `array[first]` on exceed `value`, by one comparison of vectors."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        eight = ir.VectorType(ir.DoubleType(), 8)
        start = builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])
        floats = builder.load(builder.bitcast(start, eight.as_pointer()), align=8)

        one = builder.insert_element(eight(None), args[2], ir.IntType(32)(0))
        values = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), 8)(None))
        above = builder.bitcast(builder.fcmp_ordered(">", floats, values), ir.IntType(8))
        return builder.ctpop(builder.zext(above, ir.IntType(64)))

    return uint64(array, uint64, float64), generate


@intrinsic
def call(_: Any, address: Any, first: Any, i: Any, second: Any, j: Any) -> Any:
    """Calls the generated C function at `address` with pointers to `first[i]` and `second[j]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = [
            builder.gep(context.make_array(signature.args[k])(context, builder, args[k]).data, [args[k + 1]])
            for k in (1, 3)
        ]
        return _call_at(builder, args[0], pointers)

    return float64(types.intp, first, types.intp, second, types.intp), generate


@intrinsic
def call_on_three(_: Any, address: Any, first: Any, second: Any, third: Any) -> Any:
    """Calls a generated C function with pointers to the starts of three arrays."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = [context.make_array(signature.args[k])(context, builder, args[k]).data for k in (1, 2, 3)]
        return _call_at(builder, args[0], pointers)

    return float64(types.intp, first, second, third), generate


def _call_at(builder: Any, address: Any, pointers: list[Any]) -> Any:
    kind = ir.FunctionType(ir.DoubleType(), [pointer.type for pointer in pointers])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), pointers)


@intrinsic
def call_loop(_: Any, address: Any, work: Any, number: Any) -> Any:
    """Calls another of the package's `advance` functions, which was compiled apart."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [args[1].type, args[2].type])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.int64(types.intp, work, types.int64), generate


@inlined
def minimum(a: float, b: float) -> float:
    """NaN if either is, as in NumPy."""
    return where((a < b) | (a != a), a, b)


@inlined
def maximum(a: float, b: float) -> float:
    return where((a > b) | (a != a), a, b)


@inlined
def factorial(x: float) -> float:
    return _gamma(x + 1.0)


@inlined
def plain_log(x: float) -> float:
    """The logarithm of a positive, normal number: a power of two, and the series of 2 atanh(s) for the rest."""
    bits = as_bits(x) + uint64(ONE_BITS - _ROOT_HALF)
    exponent = as_float((bits >> uint64(52)) | uint64(INTEGER_BITS)) - (2.0**52 + 1023)
    mantissa = as_float((bits & uint64(2**52 - 1)) + uint64(_ROOT_HALF))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    zz = z * z
    series = fma(zz, fma(zz, fma(z, _L5, _L4), fma(z, _L3, _L2)), fma(z, _L1, _L0))
    return fma(s * z, series, fma(exponent, _LOG2_HIGH, s + s))


@inlined
def plain_exp(x: float) -> float:
    """exp(x) = 2ⁿ exp(r), with n the integer nearest x / log 2. It is 0 below 1e-307, and infinite above 8e307."""
    nearest = fma(x, 1 / _LOG2_HIGH, _ROUNDER)
    r = fma(_ROUNDER - nearest, _LOG2_LOW, fma(_ROUNDER - nearest, _LOG2_HIGH, x))
    z = r * r
    high = fma(z, fma(z, fma(r, _E9, _E8), fma(r, _E7, _E6)), fma(r, _E5, _E4))
    series = fma(z * z, high, fma(z, fma(r, _E3, _E2), fma(r, _E1, _E0)))
    y = (1.0 + fma(z, series, r)) * as_float((as_bits(nearest) + uint64(1023)) << uint64(52))
    return where(x < -707.0, 0.0, where(x > 709.0, math.inf, y))


@inlined
def base_log(x: float) -> float:
    """The logarithm of any x that is not negative."""
    return where(x < 1e-307, -math.inf, where(x < math.inf, plain_log(x), x))


@inlined
def raised(logarithm: float, y: float) -> float:
    """x to the power y, from `base_log(x)`."""
    return plain_exp(where(y == 0.0, 0.0, y * logarithm))


@inlined
def plain_pow(x: float, y: float) -> float:
    """For x that is not negative. Its relative error is about 1e-15 times 1 + |y log x|."""
    return raised(base_log(x), y)


@inlined
def _wave(x: float, turns: float, parity: float) -> float:
    """sin(x - turns π), negated if the last bit of `parity` is set. It never leaves [-1, 1]."""
    s = fma(-turns, _PI_LOW, fma(-turns, _PI_HIGH, x))
    s = as_float(as_bits(s) ^ (as_bits(parity) << uint64(63)))
    z = s * s
    zz = z * z
    low = fma(zz, fma(z, _S3, _S2), fma(z, _S1, _S0))
    high = fma(zz, fma(z, _S7, _S6), fma(z, _S5, _S4))
    y = fma(s * z, fma(zz * zz, high, low), s)
    y = where(y > 1.0, 1.0, y)
    return where(y < -1.0, -1.0, y)


@inlined
def plain_sin(x: float) -> float:
    nearest = fma(x, 1 / _PI_HIGH, _ROUNDER)
    return _wave(x, nearest - _ROUNDER, nearest)


@inlined
def plain_cos(x: float) -> float:
    nearest = fma(x, 1 / _PI_HIGH, 0.5) + _ROUNDER
    return _wave(x, nearest - _ROUNDER - 0.5, nearest)
