"""What drafts are made of: arithmetic on the bits of single floats, and the grid that they share with doubles."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import float32, types, uint64

from floquet_lna.simulation.compiling.primitives import as_bits, as_float, fma, inlined, intrinsic

# The grid has 64 cells in each octave. A coarser one wastes more steps, and a finer one cuts more drafts short.
_GRID_BITS = 6
_WITHIN_DOUBLE = 2 ** (52 - _GRID_BITS) - 1
_WITHIN_SINGLE = 2 ** (23 - _GRID_BITS) - 1
_OFF_THE_GRID = 1.00019  # moves round totals away from the cells' edges

# So that the bound on 0 is not denormal.
_LEAST_TOTAL = 1e-300
_LEAST_SINGLE = 2.0**-126

_WORD = ir.IntType(32)


def _on_bits(result: Any, count: int, function: Any) -> Any:
    """Typing and code for `function(builder, *words)`, of `count` singles. numba would widen a word to 64 bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = function(builder, *(builder.bitcast(arg, _WORD) for arg in args))
        return builder.bitcast(value, context.get_value_type(result))

    return result(*[float32] * count), generate


@intrinsic
def is_negative(_: Any, x: Any) -> Any:
    """By its sign bit, on which a processor can select with no comparison."""
    return _on_bits(types.boolean, 1, lambda builder, x: builder.icmp_signed("<", x, _WORD(0)))


@intrinsic
def first_of(_: Any, x: Any, y: Any) -> Any:
    """The lesser, where the negative numbers come after all the others."""
    return _on_bits(float32, 2, lambda builder, x, y: builder.select(builder.icmp_unsigned("<", x, y), x, y))


@intrinsic
def either_negative(_: Any, x: Any, y: Any) -> Any:
    """A single whose only meaning is its sign."""
    return _on_bits(float32, 2, lambda builder, x, y: builder.or_(x, y))


@intrinsic
def _further_in_cell(_: Any, x: Any, y: Any) -> Any:
    """Negative if x lies less far into its cell than y, by the count of singles."""

    def difference(builder: Any, *words: Any) -> Any:
        return builder.sub(*(builder.and_(word, _WORD(_WITHIN_SINGLE)) for word in words))

    return _on_bits(float32, 2, difference)


@intrinsic
def last_in_cell(_: Any, x: Any) -> Any:
    return _on_bits(float32, 1, lambda builder, x: builder.or_(x, _WORD(_WITHIN_SINGLE)))


@inlined
def top_of_cell(x: float) -> float:
    """The last double in x's cell. It is NaN unless x is finite."""
    return as_float(as_bits(x) | uint64(_WITHIN_DOUBLE))


@inlined
def on_grid(total: float) -> float:
    """A bound on a total rate, at most 1.6% above it."""
    return top_of_cell(fma(total, _OFF_THE_GRID, _LEAST_TOTAL))


@inlined
def raised_total(total: Any, error: float) -> Any:
    """The most that `on_grid` can make of a total with a relative `error`, before it goes to the top of the cell."""
    return fma(total, float32(_OFF_THE_GRID * (1 + error)), float32(_LEAST_SINGLE))


@inlined
def room_in_cell(highest: Any, error: float) -> Any:
    """Negative if that total may lie in the cell below. So it is for 0, whose bound opens a cell.

    It is at most 2 × error below, in proportion. That spans no more singles than lie between 1 and 1 + 4 × error.
    """
    return _further_in_cell(highest, float32(1 + 4 * error))
