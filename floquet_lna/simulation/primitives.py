"""What kernels are made of: random numbers and elementary functions in plain arithmetic, which LLVM can vectorise.

No fast-math flag is set and every fused multiply-add is written out, so each function gives the same bits in a SIMD
lane as on its own. That is what makes a run independent of how many others are stepped beside it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import float64, njit, types, uint64
from numba.extending import intrinsic

OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

helper: Callable[[Any], Any] = njit(no_cpython_wrapper=True, **OPTIONS)
inlined: Callable[[Any], Any] = njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)

_ONE = 0x3FF0000000000000
_ROOT_HALF = 0x3FE6A09E667F3BCD
_GOLDEN = 0x9E3779B97F4A7C15
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


@intrinsic
def as_float(_: Any, bits: Any) -> Any:
    return float64(uint64), lambda context, builder, signature, args: builder.bitcast(args[0], ir.DoubleType())


@intrinsic
def as_bits(_: Any, value: Any) -> Any:
    return uint64(float64), lambda context, builder, signature, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    return float64(float64, float64, float64), lambda context, builder, signature, args: builder.fma(*args)


@intrinsic
def where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b`, without a branch."""
    return float64(types.boolean, float64, float64), lambda context, builder, signature, args: builder.select(*args)


def _llvm(name: str) -> Any:
    """LLVM's own function of a float. numba's floor and trunc give integers, which lose NaN and large values."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", [ir.DoubleType()]), args)

    return intrinsic(lambda _, x: (float64(float64), generate))


floor, trunc, rint, sqrt = map(_llvm, ("floor", "trunc", "rint", "sqrt"))


@intrinsic
def call(_: Any, address: Any, first: Any, i: Any, second: Any, j: Any) -> Any:
    """Calls the generated C function at `address` with pointers to `first[i]` and `second[j]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = [
            builder.gep(context.make_array(signature.args[k])(context, builder, args[k]).data, [args[k + 1]])
            for k in (1, 3)
        ]
        kind = ir.FunctionType(ir.DoubleType(), [pointer.type for pointer in pointers])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), pointers)

    return float64(types.intp, first, types.intp, second, types.intp), generate


@inlined
def minimum(a: float, b: float) -> float:
    """NaN if either is, as in NumPy."""
    return where((a < b) | (a != a), a, b)


@inlined
def maximum(a: float, b: float) -> float:
    return where((a > b) | (a != a), a, b)


@inlined
def factorial(x: float) -> float:
    return math.gamma(x + 1.0)


@helper
def _mix(z: Any) -> Any:
    """SplitMix64's finaliser, a bijection."""
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@helper
def stream(key: Any, run: int, part: int) -> Any:
    """The generator's state for one part of one run, from the seed's two 64-bit words."""
    along, within = uint64(run) * uint64(_GOLDEN), uint64(part) * uint64(_GOLDEN)
    return _mix(_mix(key[0] + along) + within), _mix(_mix(key[1] + along) + within)


@inlined
def _next(a: Any, b: Any) -> Any:
    """xoroshiro128+ (Blackman and Vigna): 52 random bits, and the next state."""
    bits, b = (a + b) >> uint64(12), b ^ a
    return bits, ((a << uint64(24)) | (a >> uint64(40))) ^ b ^ (b << uint64(16)), (b << uint64(37)) | (b >> uint64(27))


@inlined
def uniform(a: Any, b: Any) -> Any:
    """A number in [0, 1), and the next state."""
    bits, a, b = _next(a, b)
    return as_float(bits | uint64(_ONE)) - 1.0, a, b


@inlined
def exponential(a: Any, b: Any) -> Any:
    """A positive waiting time of mean 1, and the next state."""
    bits, a, b = _next(a, b)
    return -plain_log(as_float(bits | uint64(_ONE)) - (1.0 - 2.0**-53)), a, b


@inlined
def plain_log(x: float) -> float:
    """The logarithm of a positive, normal number: a power of two, and the series of 2 atanh(s) for the rest."""
    bits = as_bits(x) + uint64(_ONE - _ROOT_HALF)
    exponent = as_float((bits >> uint64(52)) | uint64(0x4330000000000000)) - (2.0**52 + 1023)
    mantissa = as_float((bits & uint64(2**52 - 1)) + uint64(_ROOT_HALF))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    series = fma(z, fma(z, fma(z, fma(z, 2 / 19, 2 / 17), 2 / 15), 2 / 13), 2 / 11)
    series = fma(z, fma(z, fma(z, fma(z, fma(z, series, 2 / 9), 2 / 7), 2 / 5), 2 / 3), 2.0)
    return fma(s, series, exponent * 0.6931471805599453)
