"""Multiple shooting for a linear periodic problem on a mesh whose knots may move.

With n variables, step k of segment j carries its start y to

    y[k + 1] = A y[k] + B (τ[j], τ[j + 1]) + C u,

where τ are the moves of the knots and u picks one of several right-hand sides. The steps between a few shooting nodes
are multiplied together, which leaves a small dense system for τ and for y at those nodes.

An "affine map" here is a matrix with the columns [y at a shooting node, τ, u].
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from floquet_lna.errors import ConvergenceError
from floquet_lna.numerics.floors import TINY
from floquet_lna.numerics.mesh import Mesh
from floquet_lna.support.arrays import Array
from floquet_lna.support.progress import shown

_GROWTH = 1e3  # a shooting node is put wherever deviations have grown by this factor, which costs three digits
_MOST_UNKNOWNS = 1500  # beyond this the dense solve takes longer than all the rest
_SUSPECT_SOLUTION = 1e-3  # a smaller relative solution does no harm, even if the matrix is nearly singular
_SINGULAR = 1e-12  # the reciprocal condition number at which LU returns mostly rounding
_RANK_CUTOFF = 1e-11  # above _SINGULAR, so that least squares drops the direction at fault

# Steps whose maps have this few columns are composed many at once: a call to NumPy costs more than their arithmetic.
_SMALL = 12
_STEPS_AT_ONCE = 64

Advance = Callable[[int, Array], tuple[Array, Array]]  # (k, y [n, m]) -> A y, and B beside C [n, 2 + u]
_Carry = Callable[[int, Array], Array]  # (k, the affine map to step k) -> those to the ends of it and of some after it


@dataclass(frozen=True)
class Seam:
    """The end of a segment. `rows` [1 + n, (y, this knot's τ, u)] give a guard, then the next segment's start."""

    rows: Array
    guarded: bool  # whether the guard must vanish


@dataclass(frozen=True)
class _Condition:
    """The affine map `rows`, applied to the node `source`, gives the node `target`, or zero if there is none."""

    source: int
    rows: Array
    target: int | None = None


@dataclass(frozen=True)
class _Condensed:
    nodes: list[int]  # the step that starts at each shooting node
    conditions: list[_Condition]
    starts: list[Array]  # in runs of steps, the affine map to the start of each, if those are kept
    sources: list[int]  # for each step, the node on which that map acts


def solve_periodic(mesh: Mesh, steps: Array, seams: Sequence[Seam], pins: Array, scales: Array) -> tuple[Array, Array]:
    """The periodic y [step, n, u] at the start of each step, and τ [knot, u].

    `steps` [step, n, n + 2 + u] holds A, B and C side by side. `pins` is an affine map of the first start that must
    vanish: with the guards, it gives one equation for each knot. `scales` [step, n] are typical sizes of y.
    """
    n = scales.shape[1]

    def one_step(k: int, start: Array) -> Array:
        return _with_driving(steps[k, :, :n] @ start, steps[k, :, n:], mesh.segment[k])[None]

    def many_steps(k: int, start: Array) -> Array:
        j = mesh.segment[k]
        maps = _running_products(steps[k : min(k + _STEPS_AT_ONCE, mesh.last_steps[j] + 1)])
        return _with_driving(maps[..., :n] @ start, maps[..., n:], j)

    carry = many_steps if steps.shape[-1] <= _SMALL else one_step
    with np.errstate(over="ignore", invalid="ignore"):  # a product that runs on past a shooting node is not used
        condensed = _condense(mesh, carry, seams, pins, scales, range(len(mesh)), keep=True)
    at_nodes, knots = _solve_condensed(mesh, condensed, scales)
    arguments = np.array([np.vstack([y, knots, np.eye(knots.shape[1])]) for y in at_nodes])
    return np.concatenate(condensed.starts) @ arguments[condensed.sources], knots


def solve_at_nodes(
    mesh: Mesh, advance: Advance, seams: Sequence[Seam], pins: Array, scales: Array
) -> tuple[dict[int, Array], Array]:
    """As `solve_periodic`, for steps too large to keep: y [n, u] only at the steps that start at a node, and τ."""

    def one_step(k: int, start: Array) -> Array:
        return _with_driving(*advance(k, start), mesh.segment[k])[None]

    condensed = _condense(mesh, one_step, seams, pins, scales, shown("Newton's method", range(len(mesh))), keep=False)
    at_nodes, knots = _solve_condensed(mesh, condensed, scales)
    return dict(zip(condensed.nodes, at_nodes, strict=True)), knots


def _solve_condensed(mesh: Mesh, condensed: _Condensed, scales: Array) -> tuple[Array, Array]:
    """y [node, n, u] and τ [knot, u]."""
    n = scales.shape[1]
    knot_count = len(mesh.knots)
    unknown_scales = np.concatenate([scales[condensed.nodes].ravel(), np.full(knot_count, mesh.period)])
    matrix, right = _assemble(condensed.conditions, unknown_scales, n, knot_count)
    solution = _solve(matrix, right) * unknown_scales[:, None]
    return solution[:-knot_count].reshape(-1, n, solution.shape[1]), solution[-knot_count:]


def _with_driving(carried: Array, driven: Array, segment: int) -> Array:
    """Adds B and C, which are `driven` [..., n, 2 + u], to the affine maps `carried` of steps in a segment."""
    first_knot = carried.shape[-2] + segment
    sides = driven.shape[-1] - 2
    carried[..., first_knot : first_knot + 2] += driven[..., :2]
    carried[..., -sides:] += driven[..., 2:]
    return carried


def _running_products(steps: Array) -> Array:
    """A, B and C [step, n, n + 2 + u] of each step taken with all before it. Each round doubles the steps spanned."""
    count, n, width = steps.shape
    maps = np.empty((count, width, width))
    maps[:, :n] = steps
    maps[:, n:] = np.eye(width - n, width, n)
    for level in range((count - 1).bit_length()):
        maps[2**level :] = maps[2**level :] @ maps[: -(2**level)]
    return maps[:, :n]


def _condense(
    mesh: Mesh, carry: _Carry, seams: Sequence[Seam], pins: Array, scales: Array, steps: Iterable[int], keep: bool
) -> _Condensed:
    """Composes the steps' maps once round the period, and starts afresh at each shooting node."""
    n = scales.shape[1]
    identity = np.eye(n, pins.shape[1])
    limits = _GROWTH * scales

    nodes = [0]
    conditions = [_Condition(0, pins)]
    starts = []
    sources: list[int] = []
    current = identity

    def grown(maps: Array, to: int) -> Array:
        """[map]: whether deviations have grown enough for a node, by the starts of the steps from `to` on."""
        sizes = abs(maps[..., :n]) @ scales[nodes[-1]]
        return (sizes > limits[to : to + len(maps)]).any(axis=1) & (len(nodes) * n < _MOST_UNKNOWNS)

    for k in steps:
        if k < len(sources):  # it was taken with an earlier one
            continue
        node = len(nodes) - 1
        ends = carry(k, current)
        if len(ends) > 1 and (early := grown(ends[:-1], k + 1)).any():
            ends = ends[: early.argmax() + 1]

        sources += [node] * len(ends)
        if keep:
            starts += [current[None], ends[:-1]]
        current = ends[-1]
        following = len(sources)

        j = mesh.segment[k]
        if following > mesh.last_steps[j]:
            current = _across(seams[j].rows, current, j)
            if seams[j].guarded:
                conditions.append(_Condition(node, current[:1]))
            current = current[1:]

        if following == len(mesh):
            conditions.append(_Condition(node, current, target=0))
        elif grown(current[None], following)[0]:
            conditions.append(_Condition(node, current, target=node + 1))
            nodes.append(following)
            current = identity
    return _Condensed(nodes, conditions, starts, sources)


def _across(seam: Array, end: Array, segment: int) -> Array:
    """From the affine map to a segment's `end`, that to its guard and to the next segment's start."""
    n = len(end)
    sides = seam.shape[1] - n - 1
    result = seam[:, :n] @ end
    result[:, n + segment + 1] += seam[:, n]
    result[:, -sides:] += seam[:, n + 1 :]
    return result


def _assemble(conditions: list[_Condition], scales: Array, n: int, knot_count: int) -> tuple[Array, Array]:
    """The matrix and right-hand sides for (y at each node, τ) / `scales`, with each row brought to about size 1."""
    matrix = np.zeros((len(scales), len(scales)))
    right = []
    first_row = 0
    for condition in conditions:
        rows = condition.rows
        block = matrix[first_row : first_row + len(rows)]
        first_row += len(rows)
        block[:, condition.source * n : (condition.source + 1) * n] = rows[:, :n]
        block[:, -knot_count:] = rows[:, n : n + knot_count]

        if condition.target is None:
            sizes = np.maximum(abs(block * scales).max(axis=1), TINY)
        else:
            target = slice(condition.target * n, (condition.target + 1) * n)
            block[:, target] -= np.eye(n)
            sizes = scales[target]

        block *= scales / sizes[:, None]
        right.append(-rows[:, n + knot_count :] / sizes[:, None])
    return matrix, np.vstack(right)


def _solve(matrix: Array, right: Array) -> Array:
    """By LU, or by least squares if the matrix is singular.

    With several sides it may be nearly so, as at a fold or on a canard. The solutions then err along its null vector,
    and the sum that a continuation makes of them is still right.
    """
    from scipy.linalg import lstsq
    from scipy.linalg.lapack import dgecon, dgetrf, dgetrs

    if not np.isfinite(matrix).all():
        raise ConvergenceError("deviations from the cycle grow too fast for Newton's method.")

    factors, pivots, singular = dgetrf(matrix)
    solution = dgetrs(factors, pivots, right)[0]
    if not singular and right.shape[1] == 1 and abs(solution).max() > _SUSPECT_SOLUTION:
        singular = dgecon(factors, np.linalg.norm(matrix, 1))[0] < _SINGULAR

    if singular:
        # A family of orbits makes the matrix singular. Least squares finds one of them, whose multipliers then tell.
        return lstsq(matrix, right, cond=_RANK_CUTOFF, lapack_driver="gelsy")[0]
    return solution
