"""The equations of a periodic solution, to first order about an orbit.

The unknowns are the states x at the nodes and the times t of the knots. The equations are

    Σ_j SLOPES[i, j] x_j = h f(t_i, x_i)     at each stage i of each step, of length h,
    g(t, x) = 0,  next start = r(t, x)       at the end of each segment, with guard g and reset r,

and those of `_pins`. The stages of each step are eliminated here, and numerics/shooting.py solves what is left.
There are 1 + p right-hand sides: the residual, then the derivative by each chosen parameter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from floquet_lna.errors import ConvergenceError
from floquet_lna.expressions.graph import Program
from floquet_lna.numerics.radau import SLOPES, STAGES, chunks, solve_stages
from floquet_lna.numerics.shooting import Seam, solve_at_nodes, solve_periodic
from floquet_lna.periodic.orbit import Orbit
from floquet_lna.periodic.parameter_slopes import ParameterSlopes
from floquet_lna.support.arrays import Array


@dataclass(frozen=True)
class Change:
    """A difference between two orbits with the same steps."""

    states: Array  # [step, node, independent]
    knots: Array  # [knot]

    def __add__(self, other: Change) -> Change:
        return Change(self.states + other.states, self.knots + other.knots)

    def __mul__(self, factor: float) -> Change:
        return Change(self.states * factor, self.knots * factor)

    @property
    def period(self) -> float:
        return float(self.knots[-1] - self.knots[0])

    def size(self, orbit: Orbit) -> float:
        """The largest entry, relative to the orbit's local scales or to its period."""
        of_states = abs(self.states / orbit.scales[:, None]).max()
        of_knots = abs(self.knots).max() / orbit.period
        return float(max(of_states, of_knots))


def linear_changes(orbit: Orbit, by_parameter: ParameterSlopes) -> list[Change]:
    """Newton's correction at the present parameters, then the orbit's derivative by each chosen parameter."""
    slopes = by_parameter(orbit)
    seams = [_seam(orbit, j, of_ending) for j, of_ending in enumerate(slopes.endings)]
    pins = _pins(orbit, slopes.forced_period)

    solution = _sparse_solution if orbit.sparsity else _dense_solution
    states, knots = solution(orbit, slopes.drift, seams, pins)
    return [Change(states[..., side], knots[:, side]) for side in range(1 + by_parameter.count)]


def _dense_solution(orbit: Orbit, by_parameter: Array, seams: list[Seam], pins: Array) -> tuple[Array, Array]:
    """δx [step, node, n, side] and the moves of the knots [knot, side]."""
    mesh = orbit.mesh
    n = orbit.size
    stages = _stage_responses(orbit, by_parameter)
    starts, knots = solve_periodic(mesh, stages[:, -1], seams, pins, orbit.scales)

    own_knots = knots[mesh.segment[:, None] + np.arange(2)]  # [step, 2, side]
    inputs = np.concatenate([starts, own_knots], axis=1)
    at_stages = stages[..., : n + 2] @ inputs[:, None] + stages[..., n + 2 :]
    return np.concatenate([starts[:, None], at_stages], axis=1), knots


def _sparse_solution(orbit: Orbit, by_parameter: Array, seams: list[Seam], pins: Array) -> tuple[Array, Array]:
    """δx [step, node, n, side] and the moves of the knots [knot, side], with no matrix kept for each step.

    One pass round the period finds δx at the shooting nodes, and a second carries it to the stages.
    """
    assert orbit.sparsity
    mesh = orbit.mesh
    slopes, by_time = orbit.sparsity.slopes(mesh.times[:, 1:], orbit.states[:, 1:], orbit.parameters)
    sources = _sources(orbit, slice(None), by_time * mesh.lengths[:, None, None], by_parameter)
    _check_finite(slopes, sources)
    steps = orbit.sparsity.steps(slopes, mesh.lengths, orbit.scales)

    def advance(k: int, start: Array) -> tuple[Array, Array]:
        step = steps[k]
        return step.end(start), step.driven(sources[k])[-1]

    at_nodes, knots = solve_at_nodes(mesh, advance, seams, pins, orbit.scales)

    sides = np.eye(knots.shape[1])
    states = np.empty((len(mesh), 1 + STAGES, orbit.size, len(sides)))
    start = at_nodes[0]
    for k, j in enumerate(mesh.segment.tolist()):
        states[k, 0] = start = at_nodes.get(k, start)
        kicks = sources[k] @ np.vstack([knots[j : j + 2], sides]) - SLOPES[:, :1, None] * start
        states[k, 1:] = steps[k].driven(kicks)
        start = states[k, -1]
        if k == mesh.last_steps[j]:
            start = seams[j].rows[1:] @ np.vstack([start, knots[j + 1], sides])
    return states, knots


def _stage_responses(orbit: Orbit, by_parameter: Array) -> Array:
    """[step, stage, n, n + 2 + 1 + p]: δx at the stages, from the step's start, its segment's knots and each side."""
    mesh = orbit.mesh
    n = orbit.size
    result = np.empty((len(mesh), STAGES, n, n + 3 + by_parameter.shape[-1]))
    for part in chunks(len(mesh), STAGES * len(orbit.system.moving) ** 2):
        slopes = orbit.coordinates.jacobian(mesh.times[part, 1:], orbit.states[part, 1:], orbit.parameters)
        slopes = slopes * mesh.lengths[part, None, None, None]
        sources = _sources(orbit, part, slopes[..., -1], by_parameter)
        _check_finite(slopes, sources)
        result[part] = solve_stages(slopes[..., :-1], sources, orbit.scales[part])
    return result


def _sources(orbit: Orbit, part: slice, by_time: Array, by_parameter: Array) -> Array:
    """[step, stage, n, 2 + 1 + p]: the right-hand side's terms in the two knots and each side. `by_time` is h ∂f/∂t.

    A stage lies a share s of the way through a segment of duration D. If the knots move by δa and δb,

        Σ_j SLOPES[i, j] δx_j - h ∂f/∂x δx_i = h ∂f/∂t ((1 - s) δa + s δb) + h f (δb - δa) / D + residual + h ∂f/∂p δp.
    """
    mesh = orbit.mesh
    segment = mesh.segment[part, None, None]
    start = mesh.knots[segment]
    duration = mesh.knots[segment + 1] - start
    share = (mesh.times[part, 1:, None] - start) / duration

    h = mesh.lengths[part, None, None]
    nodes = orbit.states[part][..., orbit.coordinates.independent]
    flow = orbit.tangents[part, 1:] * h
    residual = flow - SLOPES @ (nodes - nodes[:, :1])

    stretch = flow / duration
    sources = np.empty((*flow.shape, 3 + by_parameter.shape[-1]))
    sources[..., 0] = by_time * (1 - share) - stretch
    sources[..., 1] = by_time * share + stretch
    sources[..., 2] = residual
    sources[..., 3:] = by_parameter[part] * h[..., None]
    return sources


def _check_finite(slopes: Array, sources: Array) -> None:
    if not (np.isfinite(sources).all() and np.isfinite(slopes).all()):
        raise ConvergenceError("a rate or its derivative is not finite near the cycle.")


def _seam(orbit: Orbit, segment: int, by_parameter: Array) -> Seam:
    """g, and r less the next segment's present start, to first order. `by_parameter` is [1 + n, p]."""
    ending = orbit.endings[segment]
    values = ending.values(*orbit.segment_end(segment))
    independent = orbit.coordinates.independent
    next_start = orbit.states[orbit.mesh.following_steps[segment], 0]

    residual = np.append(values[0], values[1:][independent] - next_start[independent])
    rows = np.column_stack([orbit.ending_slopes(segment), residual, by_parameter])
    return Seam(rows, guarded=ending.switch is not None)


def _pins(orbit: Orbit, period_slopes: Array) -> Array:
    """The equations that fix the origin of time and the period, as [row, (first start, knots, 1 + p)].

    forced       δt_last - δt_first + (T - T_forced) - ∂T_forced/∂p δp = 0
    autonomous   δt_first = 0

    With no switch to start at, an orbit needs one more: δt_first = 0 if forced, and otherwise f · δx = 0 at its start.
    """
    n = orbit.size
    residual = n + len(orbit.mesh.knots)  # its column
    first_knot = n
    last_knot = residual - 1
    width = residual + 1 + len(period_slopes)

    held_start = np.zeros(width)
    held_start[first_knot] = 1

    if orbit.forced_period is None:
        phase = np.zeros(width)
        phase[:n] = orbit.tangents[0, 0] / orbit.largest_scales**2
        return np.array([held_start, phase] if orbit.smooth else [held_start])

    wanted = Program([orbit.forced_period])(0.0, orbit.states[0, 0], orbit.parameters)[0]
    period = np.zeros(width)
    period[first_knot] = -1
    period[last_knot] = 1
    period[residual] = orbit.period - wanted
    period[residual + 1 :] = -period_slopes
    return np.array([held_start, period] if orbit.smooth else [period])
