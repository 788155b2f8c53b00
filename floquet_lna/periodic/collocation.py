"""Newton's method for a periodic solution on a given mesh. linearised.py has the equations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from floquet_lna.errors import ConvergenceError
from floquet_lna.numerics.arclength import converged
from floquet_lna.numerics.floors import TINY
from floquet_lna.numerics.mesh import Mesh
from floquet_lna.numerics.radau import NODES
from floquet_lna.periodic.linearised import Change, linear_changes
from floquet_lna.periodic.orbit import Orbit
from floquet_lna.periodic.parameter_slopes import ParameterSlopes
from floquet_lna.support.activity import doing
from floquet_lna.support.arrays import Array

# Sizes of a Newton step, relative to the orbit.
_LONGEST_STEP = 0.3  # a longer one is cut to this, since the linearisation holds no further
_DIVERGED = 1e4  # no damping rescues one so long


def newton(orbit: Orbit, tolerance: float, iterations: int = 14) -> tuple[Orbit, Change]:
    """The solution on the same mesh, and its difference from `orbit`."""
    no_parameters = ParameterSlopes(orbit, ())
    total = Change(np.zeros((len(orbit.mesh), len(NODES), orbit.size)), np.zeros(len(orbit.mesh.knots)))
    scales = orbit.largest_scales
    previous = np.inf

    for _ in range(iterations):
        doing(f"solving for a cycle of period {orbit.period:.6g} on {len(orbit.mesh):,} steps")
        [change] = linear_changes(orbit, no_parameters)
        size = change.size(orbit)

        # Damping goes by each variable's largest size so far, or a deep trough would stall it.
        scales = np.maximum(scales, orbit.largest_scales)
        overall = max(abs(change.states / scales).max(), abs(change.knots).max() / orbit.period)
        if not overall < _DIVERGED:
            break
        change = change * min(1.0, _LONGEST_STEP / max(overall, TINY))

        orbit = moved(orbit, change)
        total = total + change
        if converged(size, previous, tolerance):
            return orbit, total
        previous = size
    raise ConvergenceError("Newton's method did not converge on the cycle.")


def moved(orbit: Orbit, change: Change, parameters: Array | None = None) -> Orbit:
    """`orbit` + `change`, perhaps with other parameters. The dependent and the discrete variables follow."""
    if parameters is None:
        parameters = orbit.parameters

    knots = orbit.mesh.knots + change.knots
    if not (knots[1:] > knots[:-1]).all():
        raise ConvergenceError("the cycle's period, or the time between two of its switches, has shrunk to zero.")
    mesh = orbit.mesh.with_knots(knots)

    states = orbit.coordinates.moved(orbit.states, change.states)
    for i in orbit.system.moving:
        if abs(states[..., i]).max() < orbit.coordinates.least_scale[i]:
            states[..., i] = 0  # it has vanished, and a fractional power would magnify the rounding

    if orbit.system.discrete:
        _set_discrete(orbit, mesh, states, parameters)
    return replace(orbit, mesh=mesh, states=states, parameters=parameters)


def _set_discrete(orbit: Orbit, mesh: Mesh, states: Array, parameters: Array) -> None:
    """Writes into `states` the values that each ending gives the discrete variables for the next segment."""
    discrete = np.array(orbit.system.discrete, dtype=int)
    periodic = discrete[~np.isin(discrete, orbit.counters)]  # a counter is not carried into the next period

    for _ in range(2):  # the second lap brings what the last ending set to every segment
        for j, (ending, last) in enumerate(zip(orbit.endings, mesh.last_steps, strict=True)):
            after = ending.values(mesh.edges[last + 1], states[last, -1], parameters)[1:]
            following = (j + 1) % len(orbit.endings)
            which = discrete if following else periodic
            states[mesh.segment_steps[following], :, which] = after[which]
