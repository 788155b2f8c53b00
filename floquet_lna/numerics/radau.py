"""One step of Radau IIA collocation: a polynomial through the step's start and its stages, the last at its end.

The method damps modes that are too fast for the step, so one mesh serves stiff and smooth cycles alike.
For y' = f(t, y) and a step of length h, the equations are Σ_j SLOPES[i, j] y_j = h f(t_i, y_i) at each stage i.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev, legendre

from floquet_lna.numerics.blocks.plan import FEWEST_VARIABLES, plan_for
from floquet_lna.support.arrays import Array

STAGES = 7  # order 13 at the ends of the steps
INNER_NODE = 3  # a third of the way through a step: clear of any switch, and at no simple fraction of the period
MIDDLE_NODE = 4  # the nearest to the step's middle
_CHUNK_ENTRIES = 2_000_000  # 16 MB for each work array
_TERM_RATIO = 0.1  # about how fast the Legendre terms of a resolved step fall


def _nodes() -> Array:
    """0, then the roots of P_s - P_(s-1), moved from [-1, 1] to [0, 1]. P are the Legendre polynomials."""
    series = np.zeros(STAGES + 1)
    series[-2:] = [-1.0, 1.0]
    roots = np.sort(legendre.legroots(series).real)
    roots -= legendre.legval(roots, series) / legendre.legval(roots, legendre.legder(series))  # a Newton step
    return np.r_[0.0, (roots[:-1] + 1) / 2, 1.0]


NODES = _nodes()  # as fractions of the step: its start, then the stages
TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * NODES - 1, STAGES))  # [degree, node]
_STAGES_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * NODES[1:] - 1, STAGES - 1))
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, STAGES))
_STAGES_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES[1:] - 1, STAGES - 1))
WEIGHTS = _STAGES_TO_LEGENDRE[0]  # of the quadrature on the stages, over a step of length 1
SLOPES = 2 * legendre.legvander(2 * NODES[1:] - 1, STAGES - 1) @ legendre.legder(TO_LEGENDRE)  # [stage, node]


def stage_basis(fractions: Array) -> Array:
    """[..., stage]: the weights that interpolate between the stages at `fractions` [...] of a step."""
    return _basis(_STAGES_TO_CHEBYSHEV, np.atleast_1d(fractions))


def _basis(table: Array, fractions: Array) -> Array:
    """[..., node]: Σ_d T_d(x) `table`[d, node], at x = 2 `fractions` - 1, with T_d = 2x T_(d-1) - T_(d-2)."""
    terms = np.empty((len(table), fractions.size))
    terms[0] = 1
    terms[1] = 2 * fractions.ravel() - 1
    doubled = 2 * terms[1]
    for degree in range(2, len(table)):
        np.subtract(doubled * terms[degree - 1], terms[degree - 2], out=terms[degree])
    return (terms.T @ table).reshape(*fractions.shape, len(table))


def _to_legendre(values: Array) -> Array:
    """[degree, node or stage], whichever the second axis of `values` counts."""
    return TO_LEGENDRE if values.shape[1] > STAGES else _STAGES_TO_LEGENDRE


def polynomial(values: Array, fractions: Array) -> Array:
    """`values` [point, node or stage, ...], interpolated at one fraction of the step for each point."""
    table = _TO_CHEBYSHEV if values.shape[1] > STAGES else _STAGES_TO_CHEBYSHEV
    return np.einsum("pi,pi...->p...", _basis(table, fractions), values)


def roughness(values: Array) -> Array:
    """The size of the highest terms of the polynomials through `values` [step, node or stage, ...], as [step, ...]."""
    next_highest, highest = abs(np.einsum("di,ki...->dk...", _to_legendre(values)[-2:], values))
    return np.maximum(highest, _TERM_RATIO * next_highest)  # symmetry may make the highest vanish


def chunks(count: int, entries_each: int) -> Iterator[slice]:
    """Slices of `count` items that keep a batch of work arrays small."""
    size = max(1, _CHUNK_ENTRIES // max(1, entries_each))
    return (slice(start, min(count, start + size)) for start in range(0, count, size))


def solve_stages(matrices: Array, sources: Array, scales: Array) -> Array:
    """Solves y' = A y + s over each step, with time in units of the step.

    `matrices` is [step, stage, n, n] and `sources` [step, stage, n, m]. The result is [step, stage, n, n + m]: the
    response to each entry of the start, then to each source. `scales` [step, n] are typical sizes of y.
    """
    n = matrices.shape[-1]
    from_start = -SLOPES[:, 0, None, None] * np.eye(n)
    if not sources.shape[-1]:
        return driven_stages(matrices, from_start[None], scales)
    sides = np.empty((*sources.shape[:-1], n + sources.shape[-1]), sources.dtype)
    sides[..., :n] = from_start
    sides[..., n:] = sources
    return driven_stages(matrices, sides, scales)


def driven_stages(matrices: Array, sources: Array, scales: Array, adjoint: bool = False) -> Array:
    """y [step, stage, n, m] from a start of 0, or the solution of the transposed equations if `adjoint`.

    `matrices` and `scales` are as for `solve_stages`. `sources` is like the result, or one step's for all.
    """
    steps, _, n, _ = matrices.shape
    if n < FEWEST_VARIABLES and steps * (STAGES * n) ** 2 <= _CHUNK_ENTRIES:
        return _solved_whole(matrices, sources, scales, adjoint)

    result = np.empty((steps, *sources.shape[1:]), dtype=np.result_type(matrices, sources))
    left = np.arange(steps)
    if not np.iscomplexobj(result):
        left = left[~_solved_by_blocks(matrices, sources, scales, adjoint, result)]

    for part in chunks(len(left), (STAGES * n) ** 2):
        which = left[part]
        result[which] = _solved_whole(matrices[which], sources[which % len(sources)], scales[which], adjoint)
    return result


def _solved_whole(matrices: Array, sources: Array, scales: Array, adjoint: bool) -> Array:
    """`driven_stages`, by LU with pivoting."""
    steps, _, n, _ = matrices.shape
    sides = sources.shape[-1]
    system = stage_matrix(matrices, scales)
    scale = scales[:, None, :, None]
    if adjoint:
        system = np.swapaxes(system, 1, 2)
        scale = 1 / scale
    right = (sources / scale).reshape(steps, STAGES * n, sides)
    return np.linalg.solve(system, right).reshape(steps, STAGES, n, sides) * scale


def _solved_by_blocks(matrices: Array, sources: Array, scales: Array, adjoint: bool, result: Array) -> Array:
    """[step]: whether elimination along the couplings was worth trying, and has put an accurate answer in `result`."""
    slopes = SLOPES[:, 1:]
    if adjoint:
        slopes = slopes.T
        matrices = np.swapaxes(matrices, -1, -2)
        scales = 1 / scales

    plan = plan_for(matrices)
    if plan is None:
        return np.zeros(len(matrices), bool)

    from floquet_lna.numerics.blocks.kernel import solve

    return solve(plan, slopes.copy(), matrices, sources, scales, result)


def stage_matrix(matrices: Array, scales: Array) -> Array:
    """SLOPES ⊗ I - diag(A_1, ..., A_s), which acts on the stages of y / scales, as [step, stage × n, stage × n]."""
    steps, _, n, _ = matrices.shape
    system = np.zeros((steps, STAGES, n, STAGES, n), dtype=matrices.dtype)
    np.einsum("kiaja->kaij", system)[:] = SLOPES[:, 1:]  # these are views of diagonals

    ratios = scales[:, None, None, :] / scales[:, None, :, None]
    np.einsum("kiaib->kiab", system)[:] -= matrices * ratios
    return system.reshape(steps, STAGES * n, STAGES * n)
