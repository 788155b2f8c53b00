"""Weighted sums of rows, in SIMD registers. LLVM's own loops spend most of their time on checks, at these lengths.

The arrays are contiguous, and indexed as if flat. They must have room for all the lanes.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from floquet_lna.moments.kernel.work import LANES, WIDE
from floquet_lna.simulation.compiling.primitives import intrinsic

_INDEX = types.intp


class _Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.llvm = ir.VectorType(ir.DoubleType(), lanes)
        super().__init__(f"vector of {lanes}")


@register_model(_Vector)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _load(builder: Any, address: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=8)


def _scaled_sum(builder: Any, factor: Any, scaled: Any, added: Any) -> Any:
    """factor scaled + added, for one float and two vectors."""
    vector = scaled.type
    lane = ir.IntType(32)
    first = builder.insert_element(vector(ir.Undefined), factor, lane(0))
    factors = builder.shuffle_vector(first, first, ir.VectorType(lane, vector.count)([0] * vector.count))
    name = f"llvm.fma.v{vector.count}f64"
    fma = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector] * 3), name)
    return builder.call(fma, [factors, scaled, added])


def _sum_of(lanes: int) -> Any:
    vector = _Vector(lanes)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def address(argument: int, index: Any) -> Any:
            return _address(context, builder, signature.args[argument], args[argument], index)

        _, start, stride, _, _, first, last = args
        total = cgutils.alloca_once_value(builder, vector.llvm([0.0] * lanes))
        with cgutils.for_range(builder, last, start=first) as loop:
            index = builder.add(start, builder.mul(builder.load(address(3, loop.index)), stride))
            row = _load(builder, address(0, index), vector.llvm)
            builder.store(_scaled_sum(builder, builder.load(address(4, loop.index)), row, builder.load(total)), total)
        return builder.load(total)

    def row_sum(_: Any, source: Any, start: Any, stride: Any, rows: Any, weights: Any, first: Any, last: Any) -> Any:
        """Σ_k weights[k] source[start + rows[k] stride + l], for first ≤ k < last and each lane l."""
        return vector(source, _INDEX, _INDEX, rows, weights, _INDEX, _INDEX), generate

    return intrinsic(row_sum)


narrow_sum = _sum_of(LANES)
wide_sum = _sum_of(WIDE)


@intrinsic
def moved(_: Any, source: Any, start: Any, h: Any, rates: Any) -> Any:
    """source[start + l] + h rates[l], for each lane l."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        old = _load(builder, _address(context, builder, source, args[0], args[1]), rates.llvm)
        return _scaled_sum(builder, args[2], args[3], old)

    return rates(source, _INDEX, types.float64, rates), generate


@intrinsic
def store(_: Any, target: Any, start: Any, values: Any) -> Any:
    """target[start + l] = values[l], for each lane l."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, target, args[0], args[1])
        builder.store(args[2], builder.bitcast(address, values.llvm.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.void(target, _INDEX, values), generate
