"""Confirms a steady state or a cycle against the model as written, run forward from the user's state.

The run has every variable, input, event and delay of the model, and none of the rewrites that the search relies on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from floquet_lna.attractor.targets import Target
from floquet_lna.dynamics.rates import PoleError
from floquet_lna.dynamics.recurrence import Window
from floquet_lna.dynamics.runner import GrowthError, Runner
from floquet_lna.dynamics.system import System
from floquet_lna.errors import ConvergenceError, ModelError
from floquet_lna.long_run.settle import at
from floquet_lna.model.network import Network
from floquet_lna.support.arrays import Array

# A run that is this near and closing in is put on the solution, which saves waiting for a slow approach.
_NEAR = 0.03
_CLOSING = 0.9  # the gap's ratio from one window to the next
# Conserved totals must agree to this, and have stopped changing by as much.
_SAME_TOTALS = 1e-5
_LOST_IN_ROUNDING = 1e12  # fastest time scales, after which a leak that matters is below the rounding of the rates
_SEALED_SPAN = 0.1  # the share of the run over which a leak is measured

_STRETCH = 4  # of each window over the one before
_WINDOW_WORK = 1e5  # solver steps; keeps a window's states small in memory
# The run may take this many solver steps beyond twice the search's, and be this many times as long.
_SPARE_WORK = 5e4
_LONGEST = 100  # to the fourth power for a steady state, near which time is cheap
# A steady state is watched through windows that each stretch the run this much, for at most this many solver steps.
_HOLD_WINDOWS = 4
_HOLD_STRETCH = 10
_HOLD_WORK = 4000


class Effort(NamedTuple):
    """What the search learnt of a model's time scales and cost."""

    settled: float  # when the one-off changes are past
    span: float  # how long it ran from then on
    work: float
    unfelt: frozenset[int]  # the variables that it left out


class Witness:
    """`runner` may be the search's own, if that has run the model as written."""

    def __init__(self, model: Network, horizon: float, runner: Runner | None = None) -> None:
        self.model = model
        self.gaps = np.zeros(0)  # [variable of the last target]
        self._horizon = horizon
        self._surprises = bool(model.events) or any(expression.has_time for expression in model.expressions())
        self._unfelt = frozenset[int]()
        self._runner = runner or self._new_runner(model, frozenset())
        if runner is None:
            self._runner.trajectory.fire_initial_events()

    @property
    def reached(self) -> Network:
        """The model where the run has got to."""
        return at(self.model, self._runner.time, self._runner.state)

    @property
    def spent(self) -> bool:
        """Whether the run is so long that rounding may hide what still moves it."""
        return self._elapsed > _LOST_IN_ROUNDING * self._runner.first_scale

    def describe(self, variables: list[int]) -> str:
        return f"{self._runner.system.describe(self._runner.state, variables)} at t = {self._runner.time:.6g}"

    def confirms(self, target: Target, search: Effort) -> bool:
        """Whether the run goes to `target` and stays, once its one-off changes are past."""
        self._unfelt = search.unfelt
        self._run_to(search.settled)
        most_work = self._runner.work + 2 * search.work + _SPARE_WORK
        longest = (search.span + search.settled - self.model.time) * (_LONGEST if target.period else _LONGEST**4)

        # No gap is measured in the first part of the time that the search needed.
        turn = 1.1 * target.period or search.span / _STRETCH**3
        arrived = self._runner.time >= search.settled + search.span
        length = turn if arrived else max(turn, search.span / _STRETCH**2)
        self._run_to(search.settled + length / _STRETCH, most_work)

        closed = target.conserved_by(self._runner.system.terms)
        previous = np.inf
        placed = False
        while self._elapsed < longest:
            try:
                window = self._window(length, turn)
            except ConvergenceError:
                if previous == np.inf:
                    raise
                break  # it was still elsewhere when rounding took over
            gap, nearest = self._measure(target, window)
            sealed = closed or self._sealed(target, window)
            if sealed and not self._same_totals(target, nearest):
                return False
            if sealed and gap < target.tolerance:
                return self._holds(target)

            spent = self._runner.work > most_work
            closing = gap < (1 if spent else _CLOSING) * previous
            if sealed and closing and not placed and (gap < _NEAR or spent):
                placed = self._place(target, nearest)
                near = placed and self._measure(target, self._window(turn, turn))[0] < target.tolerance
                if near and self._holds(target):
                    return True
            if spent:
                break
            previous = gap
            length = max(_STRETCH * length, 0.0 if sealed else self._elapsed)
        return False

    def _place(self, target: Target, on: Array) -> bool:
        """Moves the run to the extended state `on`, unless that would jump over a switch."""
        runner = self._runner
        state = target.placed(runner.state, on)
        if (runner.system.modes(runner.time, state, runner.parameters) != state[runner.system.size :]).any():
            return False
        runner.trajectory.state = state
        return True

    def follow(self, target: Target, time: float, state: Array, period: float | None) -> None:
        """Goes where the search went when it was moved to `state` at `time`, at the same phase of any forcing."""
        if period:
            self._run_to(self._runner.time + (time - self._runner.time) % period)
        self._runner.restart(target.placed(self._runner.state, state))

    @property
    def _elapsed(self) -> float:
        return self._runner.time - self.model.time

    def _measure(self, target: Target, window: Window) -> tuple[float, Array]:
        self.gaps, nearest = target.gap(window, self._runner.peak)
        return float(self.gaps.max(initial=0)), nearest

    def _same_totals(self, target: Target, state: Array) -> bool:
        size = len(self.model.variables)
        return target.leak(state[:size], self._runner.state[:size], self._runner.peak) < _SAME_TOTALS

    def _sealed(self, target: Target, window: Window) -> bool:
        """Whether the totals that the target conserves would change little if the run were twice as long."""
        if self.spent:
            return False
        span = window.times[-1] - window.times[0]
        leak = target.leak(window.states[0], window.states[-1], self._runner.peak)
        return span > _SEALED_SPAN * self._elapsed and leak * self._elapsed < _SAME_TOTALS * span

    def _holds(self, target: Target) -> bool:
        """Whether the run stays. A cycle has already been followed for a whole period, so only waiting events count."""
        if waiting := self._runner.trajectory.waiting:  # one may be a one-off, far ahead
            turn = 1.1 * target.period or self._runner.first_scale
            self._run_to(max(firing.due for firing in waiting))
            if self._measure(target, self._window(turn, turn))[0] > _HOLD_STRETCH * target.tolerance:
                return False

        if target.period or not (self._surprises or self._unfelt):
            return True
        most_work = self._runner.work + _HOLD_WORK
        for _ in range(_HOLD_WINDOWS):
            try:
                window = self._guarded(_HOLD_STRETCH * self._elapsed, most_work - self._runner.work)
            except (ConvergenceError, ModelError):  # so late, exp(t) / (1 + exp(t)) has no value
                break
            if self._measure(target, window)[0] > _HOLD_STRETCH * target.tolerance:
                return False
            if self._runner.work >= most_work:
                break
        return True

    def _run_to(self, stop: float, most_work: float = np.inf) -> None:
        """In growing windows, since tolerances follow the variables' sizes only from one window to the next."""
        while self._runner.time < stop - 1e-14 * abs(stop) and self._runner.work < most_work:
            longest = 2 * _STRETCH * (self._runner.first_scale + self._elapsed)
            self._guarded(min(stop - self._runner.time, longest), _WINDOW_WORK)

    def _window(self, length: float, least: float) -> Window:
        """Goes on for up to `length`. The window that is returned spans `least` if the target has a period."""
        window = self._guarded(length, _WINDOW_WORK)
        if window.times[-1] - window.times[0] < 0.99 * least:
            return self._guarded(least, 100 * _WINDOW_WORK)
        return window

    def _guarded(self, length: float, most_work: float) -> Window:
        """Variables that have no effect on the rest are held, once they overflow or cannot be integrated."""
        runner = self._runner
        before = runner.trajectory
        try:
            return runner.window(length, most_work)
        except (GrowthError, PoleError, ConvergenceError, ModelError) as error:
            troubled = error.variables if isinstance(error, GrowthError) else self._unfelt
            held = runner.system.excluded | {i for i in troubled & self._unfelt if i < runner.system.size}
            if held == runner.system.excluded:
                raise
        self._runner = self._new_runner(at(self.model, before.time, before.state), held)
        self._runner.trajectory.waiting = before.waiting
        self._runner.work = runner.work
        return self._guarded(length, most_work)

    def _new_runner(self, model: Network, held: frozenset[int]) -> Runner:
        return Runner(System(model, held, keep_sinks=True), np.array(model.parameters), self._horizon)
