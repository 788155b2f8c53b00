"""Runs a trajectory in windows, and stops it where it grows without bound or a rate has no value."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from floquet_lna.dynamics.coordinates import Coordinates
from floquet_lna.dynamics.rates import RateCheck
from floquet_lna.dynamics.recurrence import Window
from floquet_lna.dynamics.system import System
from floquet_lna.dynamics.tolerances import MATTERS, Tolerances
from floquet_lna.dynamics.trajectory import Grid, Piece, Trajectory, joined
from floquet_lna.errors import ConvergenceError, NoCycleError
from floquet_lna.sbml.integrator import SolverFailure
from floquet_lna.support.arrays import Array

# Relative tolerances, and factors on the absolute ones, to try in turn until the solver gets through a window.
_ATTEMPTS = ((1e-8, 1.0), (1e-8, 1e4), (1e-10, 1e-3), (1e-6, 1e6))
_UNBOUNDED = 1e30  # times the largest initial value
_BLOWS_UP = 1e12  # times the largest initial value, where the solver fails
_TOTALS_DRIFT = 1e6  # fastest time scales, after which rounding has moved a conserved total by about 1e-10
_LEAST_STEP = 1e-3  # of the fastest time scale: a solver that takes shorter steps on average is following rounding
_NO_RATE = 1e-100  # a Jacobian this small sets no time scale
_LEAST_TIME_SCALE = 1e-9  # of the time, so that a window is long compared with the rounding of the clock
_SHORT_OF_FAILURE = 0.99  # of the way to a failure: as far as a second run can safely go
_CHECKED_STATES = 500  # of a window, at which the rates are checked


class GrowthError(NoCycleError):
    """`variables` grow without bound."""

    variables: frozenset[int] = frozenset()


class StalledError(ConvergenceError):
    """The solver cannot go on at any tolerance."""


class Runner:
    """`work` counts the solver's steps. `first_scale` is the fastest time scale at the start.

    `tightness` multiplies the solver's tolerances at its first attempt on each window.
    """

    def __init__(
        self, system: System, parameters: Array, horizon: float, counters: Iterable[int] = (), tightness: float = 1.0
    ) -> None:
        network = system.network
        self.system = system
        self.parameters = parameters
        self.horizon = horizon
        self.trajectory = Trajectory(system, parameters, network.time, np.array(network.state), horizon)
        self.work = 0
        self.disturbance: tuple[float, Array] | None = None  # the time and state of the last restart
        self.tolerances = Tolerances(system, parameters, self.state)
        self._attempts = [(tightness * _ATTEMPTS[0][0], tightness), *_ATTEMPTS[1:]]
        self._waiting = self.trajectory.waiting  # at the start of the window
        self._repeating = system.moving + sorted(set(system.discrete) - set(counters))
        self._initial_size = abs(self.state[system.moving]).max(initial=0) or 1.0

        self._check_rates = RateCheck(system, parameters)
        self._check_rates.at_start(self.time, self.state)
        self.first_scale = self.time_scale()

    @property
    def time(self) -> float:
        return self.trajectory.time

    @property
    def state(self) -> Array:
        return self.trajectory.state

    @property
    def peak(self) -> Array:
        return self.tolerances.peak

    @property
    def atol(self) -> Array:
        return self.tolerances.at(self.state)

    def fastest_rate(self) -> float:
        """The largest modulus of an eigenvalue of the Jacobian, at the present state."""
        slopes = self.system.jacobian(self.time, self.state, self.parameters)[:, :-1]
        return float(abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max(initial=0))

    def typical_time(self) -> float:
        """The median time in which a variable relaxes or multiplies by itself, at the present state."""
        rates = abs(np.diagonal(self.system.jacobian(self.time, self.state, self.parameters)))
        rates = np.sort(rates[np.isfinite(rates) & (rates > 0)])
        return float(1 / rates[len(rates) // 2]) if len(rates) else self.first_scale

    def time_scale(self) -> float:
        rate = self.fastest_rate()
        scale = 1 / rate if rate > _NO_RATE else 1.0
        return max(scale, _LEAST_TIME_SCALE * abs(self.time))

    def restart(self, state: Array, time: float | None = None) -> None:
        """Moves the run off its own course."""
        time = self.time if time is None else time
        self.trajectory = Trajectory(self.system, self.parameters, time, state, self.horizon)
        self.disturbance = time, self.state.copy()

    def window(self, length: float, most_work: float, grid: Grid | None = None) -> Window:
        """Goes on for `length`, or until about `most_work` solver steps have been spent. See `advance` for `grid`."""
        time = self.time
        state = self.tolerances.cleaned(self.state)
        self._waiting = self.trajectory.waiting
        while True:
            pieces = self._advance(time, state, length, most_work, grid)
            self.work += self.trajectory.work
            if not pieces:
                raise self._stalled(time, state)
            window = Window(pieces, self._repeating, MATTERS * self.peak)
            if not self.tolerances.follow_dips(window.states):
                break

        self._check_for_poles(pieces)
        self._check(window.times, window.states, _UNBOUNDED)
        self.tolerances.record(window.states)
        cut_short = self.trajectory.work >= most_work
        if cut_short and self.time - time < _LEAST_STEP * self.first_scale * len(window.times):
            self.tolerances.allow_for_rounding(self.time, self.state, self.typical_time())
        if self.time - time > _TOTALS_DRIFT * self.first_scale and not self.system.guards:
            self._restore_totals(state)
        return window

    def _advance(self, time: float, state: Array, length: float, most_work: float, grid: Grid | None) -> list[Piece]:
        """The pieces of a window, at the first tolerances with which the solver gets through it."""
        attempts = list(self._attempts)
        while attempts:
            rtol, looser = attempts[0]
            self._return_to(time, state)
            try:
                atol = looser * self.tolerances.at(state)
                return joined(self.trajectory.advance(time + length, rtol, atol, most_work, grid))
            except SolverFailure as error:
                failure = error
            if not self._lost_in_a_trough(time, state, failure.time, most_work):
                self._check(np.array([failure.time]), failure.state[None], _BLOWS_UP)
                self._check_rates.at_pole(failure.time, failure.state)  # a looser tolerance might step over it
                attempts.pop(0)

        self._return_to(time, state)
        self._check_rates.at_exhaustion(failure.time, failure.state, self.peak)
        raise self._stalled(failure.time, failure.state)

    def _stalled(self, time: float, state: Array) -> StalledError:
        return StalledError(
            f"the equations cannot be integrated past t = {time:.6g} ({self.system.describe(state)}). "
            "Look for a rate that becomes infinite or not a number there, or for growth without bound."
        )

    def _lost_in_a_trough(self, time: float, state: Array, failed: float, most_work: float) -> bool:
        """Whether the run dipped unfollowed before it `failed`: rounding below 0 may then have grown without bound.

        Raises if it had stepped over a pole.
        """
        if not failed > time:
            return False
        self._return_to(time, state)
        try:
            stop = time + _SHORT_OF_FAILURE * (failed - time)
            pieces = self.trajectory.advance(stop, _ATTEMPTS[0][0], self.tolerances.at(state), most_work)
        except SolverFailure:
            return False
        if self.tolerances.follow_dips(np.concatenate([piece.states for piece in pieces])):
            return True
        self._check_for_poles(pieces)
        return False

    def _return_to(self, time: float, state: Array) -> None:
        """Unlike `restart`, keeps the modes and the waiting firings as they were at the start of the window."""
        self.trajectory = Trajectory(self.system, self.parameters, time, state, self.horizon)
        self.trajectory.state = state.copy()
        self.trajectory.waiting = self._waiting

    def _restore_totals(self, before: Array) -> None:
        """Gives the conserved totals the values that they had `before`: no step corrects their rounding."""
        coordinates = Coordinates(self.system, self.state[None])
        dependent = sorted(set(self.system.moving) - set(coordinates.independent))
        restored = coordinates.moved(before, (self.state - before)[coordinates.independent])
        resolved = [i for i in dependent if abs(restored[i]) > MATTERS * self.peak[i]]
        state = self.state.copy()
        state[resolved] = restored[resolved]
        self.trajectory.state = state

    def _check_for_poles(self, pieces: list[Piece]) -> None:
        self._check_rates.across_poles([(piece.times, piece.states) for piece in pieces], self.peak)

    def _check(self, times: Array, states: Array, unbounded: float) -> None:
        sizes = abs(states).max(axis=0)
        if huge := [i for i in self.system.moving if sizes[i] > unbounded * self._initial_size]:
            raise self.growth(huge)
        some = slice(None, None, 1 + len(times) // _CHECKED_STATES)
        self._check_rates(times[some], states[some], np.fmax(self.peak, sizes))

    def growth(self, variables: list[int]) -> GrowthError:
        error = GrowthError(
            f"the model grows without bound in {self.system.names(variables)}, so it has no cycle or steady state. "
            "Check for a missing degradation or a wrong sign. transient() and gillespie() can follow a finite time."
        )
        error.variables = frozenset(variables)
        return error
