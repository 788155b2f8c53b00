"""Gaussian elimination of Σ_j slopes[i, j] y_j - A_i y_i = s_i, in blocks that each hold one variable's stages.

A block is zero unless its two variables are coupled, so the work follows the reaction network and not n³. There is no
pivoting, which would spoil that. Instead each step is also solved for a probe, whose residual shows any loss.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numba
import numpy as np

from floquet_lna.numerics.blocks.plan import Plan
from floquet_lna.support.arrays import Array

_S = 7  # the stages, which `_subtract` writes out
_BACKWARD_ERROR = 1e-13  # of the terms of an equation: more is growth, and not the rounding of a stable elimination
_VECTOR = 16  # sides that the compiled loop takes in one turn; it takes any others singly

# Nothing here allocates, and counting the references to each block would take a sixth of the time.
_UNCOUNTED: dict[str, Any] = {"_nrt": False}
_compiled = numba.njit(error_model="numpy", fastmath={"contract"}, **_UNCOUNTED)


class _Work(NamedTuple):
    blocks: Array  # [n, n, stage, stage]; only those in the plan are ever set
    beside: Array  # [entry of the plan's columns, stage, stage]: the upper factor
    sides: Array  # [n, stage, side]
    solution: Array  # [n, stage, side]
    probed: Array  # [stage, n]: the probe's solution


@_compiled
def _probe(scales: Array, variable: int, stage: int) -> float:
    """A source in every equation, of its variable's size and in no simple ratio to the others."""
    return float(scales[variable] * (1 + (0.618034 * (_S * variable + stage)) % 1))


@_compiled
def _assemble(slopes: Array, matrices: Array, row: int, column: int, blocks: Array) -> None:
    for i in range(_S):
        for j in range(_S):
            blocks[row, column, i, j] = slopes[i, j] if row == column else 0.0
        blocks[row, column, i, i] -= matrices[i, row, column]


@_compiled
def _invert_and_negate(block: Array) -> None:
    """In place, by Gauss and Jordan."""
    for k in range(_S):
        inverse = 1 / block[k, k]
        block[k, k] = 1
        for j in range(_S):
            block[k, j] *= inverse
        for i in range(_S):
            if i != k:
                factor = block[i, k]
                block[i, k] = 0
                for j in range(_S):
                    block[i, j] -= factor * block[k, j]
    for i in range(_S):
        for j in range(_S):
            block[i, j] = -block[i, j]


@_compiled
def _subtract(target: Array, block: Array, source: Array) -> None:
    """target -= block @ source, for [stage, side], in a loop along the sides that becomes vector instructions."""
    for i in range(_S):
        a, b, c, d = block[i, 0], block[i, 1], block[i, 2], block[i, 3]
        e, f, g = block[i, 4], block[i, 5], block[i, 6]
        for j in range(source.shape[1]):
            early = a * source[0, j] + b * source[1, j] + c * source[2, j] + d * source[3, j]
            target[i, j] -= early + (e * source[4, j] + f * source[5, j] + g * source[6, j])


@_compiled
def _eliminate(plan: Plan, work: _Work) -> None:
    """Solves for the `sides`, which are used up, as are the `blocks`. `beside` and `solution` start at 0."""
    blocks, beside, sides, solution, _ = work
    for turn in range(len(plan.order)):
        pivot = plan.order[turn]
        first = plan.column_starts[turn]
        last = plan.column_starts[turn + 1]

        # The pivot's equation, divided by its own block.
        own = blocks[pivot, pivot]
        _invert_and_negate(own)
        _subtract(solution[pivot], own, sides[pivot])
        for entry in range(first, last):
            _subtract(beside[entry], own, blocks[pivot, plan.columns[entry]])

        for below in range(plan.row_starts[turn], plan.row_starts[turn + 1]):
            row = plan.rows[below]
            _subtract(sides[row], blocks[row, pivot], solution[pivot])
            for entry in range(first, last):
                _subtract(blocks[row, plan.columns[entry]], blocks[row, pivot], beside[entry])

    for turn in range(len(plan.order) - 1, -1, -1):
        for entry in range(plan.column_starts[turn], plan.column_starts[turn + 1]):
            _subtract(solution[plan.order[turn]], beside[entry], solution[plan.columns[entry]])


@_compiled
def _is_accurate(slopes: Array, matrices: Array, scales: Array, probed: Array) -> bool:
    """Whether the probe's solution [stage, n] satisfies every equation to within the rounding of its terms."""
    for i in range(_S):
        for row in range(len(scales)):
            residual = _probe(scales, row, i)
            size = residual
            for j in range(_S):
                term = slopes[i, j] * probed[j, row]
                residual -= term
                size += abs(term)
            for column in range(len(scales)):
                term = matrices[i, row, column] * probed[i, column]
                residual += term
                size += abs(term)
            if not abs(residual) <= _BACKWARD_ERROR * size < np.inf:
                return False
    return True


@numba.njit(cache=True, nogil=True, **_UNCOUNTED)
def _solve_step(plan: Plan, work: _Work, slopes: Array, matrices: Array, given: Array, scales: Array, y: Array) -> bool:
    for turn in range(len(plan.order)):
        pivot = plan.order[turn]
        _assemble(slopes, matrices, pivot, pivot, work.blocks)
        for entry in range(plan.row_starts[turn], plan.row_starts[turn + 1]):
            _assemble(slopes, matrices, plan.rows[entry], pivot, work.blocks)
        for entry in range(plan.column_starts[turn], plan.column_starts[turn + 1]):
            _assemble(slopes, matrices, pivot, plan.columns[entry], work.blocks)

    _, n, count = y.shape
    for row in range(n):
        for i in range(_S):
            for j in range(count):
                work.sides[row, i, j] = given[i, row, j]
            work.sides[row, i, count] = _probe(scales, row, i)
    _eliminate(plan, work)

    for row in range(n):
        for i in range(_S):
            for j in range(count):
                y[i, row, j] = work.solution[row, i, j]
            work.probed[i, row] = work.solution[row, i, count]
    return bool(_is_accurate(slopes, matrices, scales, work.probed))


def solve(plan: Plan, slopes: Array, matrices: Array, sources: Array, scales: Array, result: Array) -> Array:
    """Writes y into `result` [step, stage, n, side], and says for each step whether it is accurate.

    `matrices` are [step, stage, n, n] and `scales` [step, n]. `sources` are like the result, or one step's for all.
    """
    steps, _, n, count = result.shape
    width = _VECTOR * (1 + count // _VECTOR)  # with room for the probe
    sides, solution = np.zeros((2, n, _S, width))
    work = _Work(np.empty((n, n, _S, _S)), np.empty((len(plan.columns), _S, _S)), sides, solution, np.empty((_S, n)))

    accurate = np.empty(steps, bool)
    for k in range(steps):
        work.beside.fill(0)
        solution.fill(0)
        own, given, sizes = map(np.ascontiguousarray, (matrices[k], sources[k % len(sources)], scales[k]))
        accurate[k] = _solve_step(plan, work, slopes, own, given, sizes, result[k])
    return accurate
