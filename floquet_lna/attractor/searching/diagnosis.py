"""Says why a trajectory has not settled."""

from __future__ import annotations

import numpy as np

from floquet_lna.dynamics.coordinates import Coordinates
from floquet_lna.dynamics.recurrence import Window
from floquet_lna.dynamics.runner import Runner
from floquet_lna.dynamics.system import System
from floquet_lna.dynamics.trajectory import Grid, Trajectory
from floquet_lna.errors import NoCycleError
from floquet_lna.expressions.graph import variable
from floquet_lna.sbml.integrator import SolverFailure
from floquet_lna.support.activity import doing
from floquet_lna.support.arrays import Array

MANY_PARTS = 100  # variables, whose number alone can make a model slow to settle
_TURNS_FOR_CHAOS = 50  # in one window
_FIRINGS_FOR_CHAOS = 200
_DISTURBANCE = 1e-6  # of the swing: above the solver's error, and small enough to stay linear
_SEPARATES = 18  # e-folds in half a window; a drift of phase gives a few
_FAR_BEHIND = 0.5  # of the pace that would reach those
_VISIBLE = 1e-3  # relative swing; a smaller one may be the solver's own
_LEAST_SEPARATION = 1e-12  # of the swing: keeps the logarithm finite
_RENORMALISATIONS = 8  # in half a window, so that the disturbance stays small
_STEPS_PER_SAMPLE = 20
_RTOL = 1e-10  # well below the disturbance
_GAIN = 0.02  # relative, in each fifth of a window, for a variable to be growing
_UNSLOWED = 0.7  # the last gain over the first; one that saturates falls below this
_MARKS = 12  # returns: enough to go round a closed curve
_STRAIGHT = 0.9  # the distance between the ends of a path, over its length
_START_NEARER = "If the transient is very slow, start nearer the attractor: simulate a RoadRunner, then pass it in."


def diagnosis(
    runner: Runner, window: Window, returns: Array, stationary: bool, forced: bool, obstacle: str
) -> NoCycleError:
    """The error for a run that has not settled by the end of `window`. `returns` [turn, state] lie on a section."""
    if growing := _growing(window):
        return runner.growth(growing)

    system = runner.system
    found = _on_the_way(obstacle)
    state = f"t = {runner.time:.6g} ({system.describe(runner.state)})"
    turning = len(returns) > _TURNS_FOR_CHAOS

    coordinates = coordinates_in(system, window)
    planar = is_planar(coordinates, forced)

    firing = sum(bool(piece.firings) for piece in window.pieces) > _FIRINGS_FOR_CHAOS  # jumps may skip every section
    may_be_chaos = (turning or firing) and not planar and window.swings.max() > _VISIBLE
    if may_be_chaos and _separates(runner, coordinates, window, thorough=stationary):
        return NoCycleError(
            f"the model is chaotic: nearby trajectories separate exponentially, and none repeats by t = "
            f"{runner.time:.6g}.{found} There is no cycle; transient() and gillespie() can follow a finite time."
        )
    if turning and not forced and (planar or _creeps(window, returns)):
        cause = "is at or near a bifurcation, or nearly conserves something"
        if len(system.moving) >= MANY_PARTS:
            cause = "has many parts, which may be slow to fall into step, or it is near a bifurcation"
        return NoCycleError(
            f"the trajectory is a slow spiral: each turn differs a little from the last, and none repeats by {state}."
            f"{found} The model {cause}. {_START_NEARER}"
        )
    if stationary and not planar:
        return torus(f"it has not repeated in {len(returns)} turns", forced, obstacle)
    return NoCycleError(f"the model has not settled by {state}.{found} {_START_NEARER}")


def coordinates_in(system: System, window: Window) -> Coordinates:
    """With only those conservation laws that the events which fire in `window` keep."""
    fired = sorted({firing.event for piece in window.pieces for firing in piece.firings})
    assigned = [system.events[event].assignments for event in fired]
    jumps = [{i: value - variable(i) for i, value in pairs if i in system.moving} for pairs in assigned]
    return Coordinates(system, window.states, jumps)


def is_planar(coordinates: Coordinates, forced: bool) -> bool:
    """A flow in a plane, with the forcing's phase as a dimension, has no torus and no chaos (Poincaré-Bendixson)."""
    system = coordinates.system
    dimension = len(set(coordinates.independent) - system.absent) + forced
    return dimension <= 2 and not system.events


def torus(evidence: str, forced: bool, obstacle: str) -> NoCycleError:
    entrain = "The forcing does not entrain it: strengthen it, or bring its period nearer the model's own."
    advice = entrain if forced else "It has two unrelated frequencies, or a very long period."
    return NoCycleError(f"the response is quasi-periodic (a torus): {evidence}.{_on_the_way(obstacle)} {advice}")


def _on_the_way(obstacle: str) -> str:
    return f" On the way, {obstacle}." if obstacle else ""


def _growing(window: Window) -> list[int]:
    """The variables whose least size rises in each fifth of the window, with little slowing, and whose greatest too."""
    fifths = np.array_split(abs(window.states), 5)
    lows = np.array([part.min(axis=0, initial=np.inf) for part in fifths])
    gains = np.diff(lows, axis=0)
    rising = (gains > _GAIN * lows[1:]).all(axis=0) & (gains[-1] > _UNSLOWED * gains[0])
    rising &= fifths[-1].max(axis=0, initial=0) > fifths[0].max(axis=0, initial=0)  # a beat may only narrow its swing
    return [i for i in window.variables if rising[i]]


def _creeps(window: Window, returns: Array) -> bool:
    """Whether the returns move one way along a line. On a torus they go round a closed curve."""
    marks = returns[np.linspace(0, len(returns) - 1, _MARKS).astype(int)]
    path = window.distance(marks[1:], marks[:-1]).sum()
    return bool(window.distance(marks[0], marks[-1]) > _STRAIGHT * path)


def _separates(runner: Runner, coordinates: Coordinates, window: Window, thorough: bool) -> bool:
    """Whether a tiny disturbance grows by far more than a drift of phase can explain: Σ log(after / before).

    Unless `thorough`, it gives up once the growth falls far behind. The run must then not be called a torus.
    """
    system = runner.system
    state = window.states[0]
    other = coordinates.moved(state, _DISTURBANCE * np.ptp(window.states[:, coordinates.independent], axis=0))
    moving = np.isin(np.arange(len(state)), system.moving)
    edges = np.linspace(window.times[0], window.times[[0, -1]].mean(), _RENORMALISATIONS + 1).tolist()
    grid = Grid(0.0, _STEPS_PER_SAMPLE * np.ptp(window.times) / len(window.times), _STEPS_PER_SAMPLE)  # only ends count

    growth = 0.0
    for done, (low, high) in enumerate(zip(edges, edges[1:], strict=False), 1):
        doing("no cycle yet, so testing for chaos")
        before = window.distance(state, other)
        pair = [Trajectory(system, runner.parameters, low, point, runner.horizon) for point in (state, other)]
        try:
            for trajectory in pair:
                trajectory.advance(high, _RTOL, runner.atol, grid=grid)
        except SolverFailure:
            return False
        state, other = (trajectory.state for trajectory in pair)
        after = max(float(window.distance(state, other)), _LEAST_SEPARATION)
        growth += float(np.log(after / before))
        if growth > _SEPARATES:
            return True
        if not thorough and done > 1 and growth < _FAR_BEHIND * _SEPARATES * done / _RENORMALISATIONS:
            return False
        other = state + (other - state) * moving * _DISTURBANCE / after
    return False
