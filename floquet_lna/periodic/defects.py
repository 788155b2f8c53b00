"""Checks on a solution of the collocation equations that those equations do not make."""

from __future__ import annotations

import numpy as np

from floquet_lna.numerics.floors import TINY
from floquet_lna.numerics.radau import INNER_NODE
from floquet_lna.periodic.orbit import Orbit

_SOLVED_GAP = 1e-6  # relative: the gap that Newton's method may leave in an independent variable
_EXACT_GAP = 1e-11  # relative: any other variable must close to within rounding
_GUARD_SLACK = 1e-7  # of a guard's range: how far the polynomials may overshoot a switch
_GUARD_ROUNDING = 1e-12  # of a guard's size, for one that hardly moves

# A shorter period is looked for at some evenly chosen steps, and at the first steps of segments.
_SAMPLED_STEPS = 16
_SAMPLED_SEGMENTS = 100
_SIZE_SHARE = 1e-3  # of a variable's size, added to its range, so that a constant one has a scale
_SAME_STATE = 1e-5  # of that scale


def drifting(orbit: Orbit, variables: list[int]) -> str:
    """Says which of `variables` end a segment away from where the next starts, if any do."""
    mesh = orbit.mesh
    which = np.array([i for i in variables if i not in orbit.counters], dtype=int)
    if not len(which):
        return ""

    for ending, last, first in zip(orbit.endings, mesh.last_steps, mesh.following_steps, strict=True):
        after = ending.values(mesh.edges[last + 1], orbit.states[last, -1], orbit.parameters)[1:]
        slack = _EXACT_GAP * abs(orbit.states[..., : len(after)]).max(axis=(0, 1))
        slack[orbit.coordinates.independent] = _SOLVED_GAP * orbit.scales[first]

        gaps = abs(after - orbit.states[first, 0, : len(after)])
        open_ended = which[(gaps > slack)[which]]
        if len(open_ended):
            return f"the orbit does not close, as {orbit.system.names(open_ended)} changes in each period"
    return ""


def defect(orbit: Orbit) -> str:
    """Why the orbit is not a periodic solution of the model, or an empty string."""
    system = orbit.system
    if problem := drifting(orbit, orbit.coordinates.independent + system.discrete):
        return problem
    if not system.guards:
        return ""

    times = orbit.mesh.times[:, 1:-1]
    states = orbit.states[:, 1:-1]
    guards = system.guard_values(times, states, orbit.parameters)
    slack = _GUARD_SLACK * np.ptp(guards, axis=(0, 1)) + _GUARD_ROUNDING * abs(guards).max(axis=(0, 1))

    # The mode of a floor is the guard's whole part. That of any other switch is its sign.
    modes = states[..., system.size :]
    is_floor = np.asarray(system.is_floor, dtype=bool)
    low = np.select([is_floor, modes < 0], [modes, -np.inf], 0)
    high = np.select([is_floor, modes > 0], [modes + 1, np.inf], 0)
    if ((guards < low - slack) | (guards > high + slack)).any():
        return "the orbit meets other switches than the trajectory did"
    return ""


def repeats(orbit: Orbit, forcing_periods: int | None) -> int:
    """How many times the orbit goes round a shorter one."""
    mesh = orbit.mesh
    if forcing_periods:
        turns = np.array([k for k in range(2, forcing_periods + 1) if forcing_periods % k == 0])
    else:
        turns = np.arange(2, len(mesh) // 2 + 1)
    if not len(turns):
        return 1

    compared = orbit.coordinates.independent + [i for i in orbit.system.discrete if i not in orbit.counters]
    even_steps = np.arange(0, len(mesh), max(1, len(mesh) // _SAMPLED_STEPS))
    times = mesh.times[np.concatenate([even_steps, mesh.first_steps[:_SAMPLED_SEGMENTS]]), INNER_NODE]
    states = orbit.at(times)[:, compared]

    discrete_sizes = abs(states[:, orbit.size :]).max(axis=0) + TINY
    sizes = np.concatenate([orbit.scales.max(axis=0), discrete_sizes])
    scales = np.ptp(orbit.states[..., compared], axis=(0, 1)) + _SIZE_SHARE * sizes

    later = orbit.at(mesh.wrap(times + orbit.period / turns[:, None]))[..., compared]
    repeating = (abs(later - states) < _SAME_STATE * scales).all(axis=(1, 2))
    return int(turns[repeating].max(initial=1))
