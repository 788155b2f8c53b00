"""The random numbers of kernels, in plain arithmetic like the `primitives`."""

from __future__ import annotations

import math
from typing import Any

from numba import uint64

from floquet_lna.simulation.compiling.primitives import (
    INTEGER_BITS,
    ONE_BITS,
    as_bits,
    as_float,
    fma,
    helper,
    inlined,
    plain_cos,
    plain_exp,
    plain_log,
    where,
)

_LOW_HALF = 2**32 - 1
_GOLDEN = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio: SplitMix64's step
_JUST_BELOW_ONE = 1.0 - 2.0**-53


@helper
def _mix(z: Any) -> Any:
    """SplitMix64's finaliser, a bijection."""
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@helper
def stream(key: Any, run: int, part: int) -> Any:
    """The generator's state for one part of one run, from the seed's two 64-bit words."""
    along = uint64(run) * uint64(_GOLDEN)
    within = uint64(part) * uint64(_GOLDEN)
    return _mix(_mix(key[0] + along) + within), _mix(_mix(key[1] + along) + within)


@inlined
def _rotated(word: Any, bits: int) -> Any:
    return (word << uint64(bits)) | (word >> uint64(64 - bits))


@inlined
def stepped(a: Any, b: Any) -> Any:
    """The next state of xoroshiro128+ (Blackman and Vigna), whose output is a + b."""
    both = a ^ b
    return _rotated(a, 24) ^ both ^ (both << uint64(16)), _rotated(both, 37)


@inlined
def stepped_back(a: Any, b: Any) -> Any:
    both = _rotated(b, 64 - 37)
    a = _rotated(a ^ both ^ (both << uint64(16)), 64 - 24)
    return a, a ^ both


@inlined
def _from_one_to_two(word: Any) -> float:
    """From the highest 52 bits."""
    return as_float((word >> uint64(12)) | uint64(ONE_BITS))


@inlined
def uniform(a: Any, b: Any) -> Any:
    """A number in [0, 1), and the next state."""
    return _from_one_to_two(a + b) - 1.0, *stepped(a, b)


@inlined
def positive_uniform(a: Any, b: Any) -> Any:
    """A number in (0, 1), and the next state. Its negated logarithm is a waiting time of mean 1."""
    return _from_one_to_two(a + b) - _JUST_BELOW_ONE, *stepped(a, b)


@inlined
def two_uniforms(a: Any, b: Any) -> tuple[float, float]:
    """Numbers in (0, 1) and in [0, 1), from one state.

    Each starts with half of the output's bits, and ends with half of a's. The two words are a bijection of the state,
    so the numbers are independent.
    """
    output = a + b
    first = (output & ~uint64(_LOW_HALF)) | (a & uint64(_LOW_HALF))
    second = (output << uint64(32)) | (a >> uint64(32))
    return _from_one_to_two(first) - _JUST_BELOW_ONE, _from_one_to_two(second) - 1.0


@inlined
def rough_second(a: Any, b: Any) -> float:
    """The second of `two_uniforms`, cut short after 32 bits."""
    return as_float(((a + b) & uint64(_LOW_HALF)) | as_bits(2.0**20)) - 2.0**20


@inlined
def candidate(u: float) -> tuple[float, float]:
    """From a uniform number, the wait for a candidate and the chance of keeping it. Those kept are Poisson, at rate 1.

    The wait is a cubic in u's mantissa, close to -log(u) and far cheaper. Its hazard is 1 / (u |d wait/du|), which is
    never below 1, and the chance is exactly the reciprocal. docs/simulation.md derives it.
    """
    bits = as_bits(u)
    halvings = (2.0**52 + 1022) - as_float((bits >> uint64(52)) | uint64(INTEGER_BITS))
    m = as_float((bits & uint64(2**52 - 1)) | uint64(ONE_BITS))
    start = fma(halvings, 22 / 32, 68 / 32 + 2.0**-50)  # so that no wait is rounded to 0

    wait = fma(fma(fma(m, -3 / 32, 21 / 32), m, -2.0), m, start)
    chance = m * fma(fma(m, 9 / 32, -42 / 32), m, 2.0)
    return wait, chance


@inlined
def wandered(z: float, gap: float, a: Any, b: Any) -> Any:
    """An Ornstein-Uhlenbeck process of variance 1, after `gap` correlation times; and the generator's next state.

    z(t + gap) = ρ z(t) + √(1 - ρ²) ξ, where ρ = exp(-gap), and ξ is standard normal by Box and Muller's method.
    A gap of 0 changes neither z nor the generator.
    """
    radius, c, d = positive_uniform(a, b)
    turn, c, d = uniform(c, d)
    kept = plain_exp(-gap)
    spread = math.sqrt(-2.0 * plain_log(radius) * (1.0 - kept) * (1.0 + kept))
    z = kept * z + spread * plain_cos(2.0 * math.pi * turn)

    moved = gap > 0.0
    return z, as_bits(where(moved, as_float(c), as_float(a))), as_bits(where(moved, as_float(d), as_float(b)))


@inlined
def log_normal(z: float, sigma: float) -> float:
    """exp(σ z - σ²/2), whose mean is 1 if z is standard normal."""
    return plain_exp(sigma * (z - sigma / 2))
