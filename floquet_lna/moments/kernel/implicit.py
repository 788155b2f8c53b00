"""One step of Hairer and Wanner's RODAS, a Rosenbrock method of order 4, for stiff moment equations y' = F(y, t).

    (σ - ∂F/∂y) k_s = F(y + Σ a_sr k_r, t + c_s h) + Σ (g_sr / h) k_r + h d_s ∂F/∂t,    σ = 1 / (γ h)

∂F/∂y is block triangular, since the mean does not feel the covariance. So each stage is a linear system for the mean,
and then a Lyapunov equation for the covariance. One Schur form of J serves for both, at a cost of order n³.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from floquet_lna.moments.kernel import lapack
from floquet_lna.moments.kernel.flow import (
    ERROR,
    MEAN,
    NEW,
    OLD,
    TRIAL,
    VANISHED,
    add,
    copy,
    derivative,
    error_size,
    evaluate,
    fill,
    length,
    moment_rates,
    place,
    rows,
    set_scales,
)
from floquet_lna.moments.kernel.lapack import FORM, LEFT, RIGHT, SIDE, SPARE, VECTORS
from floquet_lna.moments.kernel.work import Work
from floquet_lna.simulation.compiling.primitives import call, helper, intrinsic
from floquet_lna.support.arrays import Array

_STAGES = 6
_GAMMA = 0.25
_NODES = np.array([0.0, 0.386, 0.21, 0.63, 1.0, 1.0])  # c
_TIME_SHARES = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])  # d
_LATE = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
_ARGUMENTS = np.array(  # a
    [
        [0.0, 0.0, 0.0, 0.0, 0.0],
        [1.544, 0.0, 0.0, 0.0, 0.0],
        [0.9466785280815826, 0.2557011698983284, 0.0, 0.0, 0.0],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0.0, 0.0],
        [*_LATE, 0.0],
        [*_LATE, 1.0],
    ]
)
_COUPLINGS = np.array(  # g
    [
        [0.0, 0.0, 0.0, 0.0, 0.0],
        [-5.6688, 0.0, 0.0, 0.0, 0.0],
        [-2.430093356833875, -0.2063599157091915, 0.0, 0.0, 0.0],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0.0, 0.0],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160, 0.0],
        [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
    ]
)


def _routine(count: int) -> Any:
    """Calls a C function of `count` pointers. Its argument holds the function's address, and then theirs."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        table = context.make_array(signature.args[0])(context, builder, args[0]).data
        address, *words = (builder.load(builder.gep(table, [ir.IntType(64)(k)])) for k in range(count + 1))
        pointer = ir.IntType(8).as_pointer()
        function = builder.inttoptr(address, ir.FunctionType(ir.VoidType(), [pointer] * count).as_pointer())
        builder.call(function, [builder.inttoptr(word, pointer) for word in words])
        return context.get_dummy_value()

    return intrinsic(lambda _, table: (types.void(table), generate))


_dgees = _routine(lapack.DGEES_ARGUMENTS)
_dtrsyl = _routine(lapack.DTRSYL_ARGUMENTS)


@helper
def _factorise(work: Work, shift: float) -> bool:
    """J = R T L, with L = R⁻¹ and T quasi-triangular. Keeps T - σ/2. LAPACK sees each array transposed."""
    n = work.n
    schur = work.schur
    scale = work.scales[MEAN]
    for i in range(n):
        fill(schur[FORM, i], 0.0, n)
    for k in range(len(work.jacobian)):
        i = work.jacobian[k, 0]
        j = work.jacobian[k, 1]
        schur[FORM, j, i] = work.coefficients[0, n + k] * scale[j] / scale[i]
        if not abs(schur[FORM, j, i]) < math.inf:
            return False
    _dgees(work.lapack[lapack.SCHUR])

    for i in range(n):
        schur[FORM, i, i] -= shift / 2
        for j in range(n):
            schur[LEFT, i, j] = schur[VECTORS, i, j] / scale[j]
            schur[RIGHT, i, j] = schur[VECTORS, j, i] * scale[i]
    work.lapack_floats[lapack.SHIFT] = -shift / 2
    return work.lapack_integers[lapack.INFO] == 0


@helper
def spectral_radius(work: Work) -> float:
    """Of J, within a factor √2, at the start of the last step."""
    largest = 0.0
    for i in range(2 * work.n):
        largest = max(largest, abs(work.lapack_floats[lapack.EIGENVALUES + i]))
    return largest


@helper
def _solve_vector(work: Work, vector: Array, stride: int) -> None:
    """Replaces r by the solution of (σ - J) k = r."""
    n = work.n
    schur = work.schur
    for i in range(n):
        total = 0.0
        for j in range(n):
            total -= schur[LEFT, i, j] * vector[j * stride]
        schur[SIDE, 0, i] = total
    _dtrsyl(work.lapack[lapack.LINEAR])

    for i in range(n):
        total = 0.0
        for j in range(n):
            total += schur[RIGHT, i, j] * schur[SIDE, 0, j]
        vector[i * stride] = total if not abs(total) < VANISHED else 0.0  # rounding must not seed an absent species


@helper
def _transform(work: Work, by: int) -> None:
    """Replaces the symmetric S by M S Mᵀ, as M (M S)ᵀ."""
    n = work.n
    schur = work.schur
    for _ in range(2):
        for i in range(n):
            fill(schur[SPARE, i], 0.0, n)
            for j in range(n):
                add(schur[SIDE, j], schur[by, i, j], schur[SPARE, i], n)
        for i in range(n):
            for j in range(n):
                schur[SIDE, i, j] = schur[SPARE, j, i]


@helper
def _solve_covariance(work: Work, moments: Array) -> None:
    """Replaces R by the solution of σ K - J K - K Jᵀ = R. A held column solves (σ - J) k = r."""
    n = work.n
    m = rows(work)
    side = work.schur[SIDE]
    for i in range(n):
        copy(moments[n + i * m :], side[i], n)
    _transform(work, LEFT)
    _dtrsyl(work.lapack[lapack.LYAPUNOV])
    _transform(work, RIGHT)
    for i in range(n):
        for j in range(n):
            moments[n + i * m + j] = -(side[i, j] + side[j, i]) / 2

    for j in range(n, m):
        _solve_vector(work, moments[n + j :], m)


@helper
def _bend(work: Work, time: float, elapsed: float, change: Array, bends: Array) -> None:
    """The derivatives of f, J and B at the step's start, along a change of time and of the mean."""
    place(work, time, work.moments[OLD])
    work.w[work.first_direction] = elapsed
    copy(change, work.w[work.first_direction + 1 :], work.n)
    call(work.bends, work.w, 0, bends, 0)
    for k in range(len(bends)):
        if not abs(bends[k]) < math.inf:
            bends[k] = 0.0


@helper
def implicit_step(work: Work, time: float, h: float, is_onset: bool) -> float:
    """From the old moments to the new. Returns the relative error. The first row of `stages` is left alone."""
    n = work.n
    size = length(work)
    moments = work.moments
    stages = work.stages[1:]
    by_time = work.coefficients[1]
    by_stage = work.coefficients[2]

    place(work, time, moments[OLD])
    evaluate(work)
    set_scales(work, h, moments[OLD], is_onset)
    for i in range(n):  # a variable that is fed at a constant rate from 0 has no other scale
        if work.scales[MEAN, i] == VANISHED:
            work.scales[MEAN, i] += h * abs(work.coefficients[0, i])
    if not _factorise(work, 1.0 / (_GAMMA * h)):
        return math.inf
    fill(moments[TRIAL], 0.0, n)
    _bend(work, time, 1.0, moments[TRIAL], by_time)

    for s in range(_STAGES):
        copy(moments[OLD], moments[NEW], size)
        for r in range(s):
            add(stages[r], _ARGUMENTS[s, r], moments[NEW], size)
        derivative(work, time + h * _NODES[s], moments[NEW], stages[s])
        for r in range(s):
            add(stages[r], _COUPLINGS[s, r] / h, stages[s], size)

        add(by_time, h * _TIME_SHARES[s], stages[s], n)
        _solve_vector(work, stages[s], 1)

        _bend(work, time, h * _TIME_SHARES[s], stages[s], by_stage)
        moment_rates(work, by_stage, moments[OLD], moments[TRIAL])
        add(moments[TRIAL, n:], 1.0, stages[s, n:], size - n)
        _solve_covariance(work, stages[s])

    # The last stage is the difference from the embedded method of order 3.
    copy(stages[_STAGES - 1], moments[ERROR], size)
    add(moments[ERROR], 1.0, moments[NEW], size)
    set_scales(work, h, moments[NEW], is_onset)
    return error_size(work, moments[ERROR])
