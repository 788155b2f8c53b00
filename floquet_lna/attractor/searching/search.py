"""Follows a trajectory over ever longer windows, until Newton's method confirms what it approaches."""

from __future__ import annotations

import numpy as np

from floquet_lna.attractor.searching.approach import E_FOLDS_TO_LEAVE, Approach, approach, steady_candidate
from floquet_lna.attractor.searching.completion import fading, final_state, without_rounded_excess
from floquet_lna.attractor.searching.cycles import LONGEST_SUBHARMONIC, CycleSearch
from floquet_lna.attractor.searching.diagnosis import MANY_PARTS, diagnosis, torus
from floquet_lna.attractor.searching.leaps import leap
from floquet_lna.attractor.searching.leftovers import Simplified, check_accumulators, check_faded, check_vanished
from floquet_lna.attractor.searching.maps import check_values
from floquet_lna.attractor.searching.obstacles import NeutralError, Obstacles
from floquet_lna.attractor.searching.pace import OLD, SPENT, Pace
from floquet_lna.attractor.searching.thinning import Thinning
from floquet_lna.attractor.searching.tori import on_torus
from floquet_lna.attractor.searching.troughs import regrows
from floquet_lna.dynamics.recurrence import Window
from floquet_lna.dynamics.runner import Runner, StalledError
from floquet_lna.dynamics.steady import SteadyState
from floquet_lna.errors import NoCycleError, warn
from floquet_lna.periodic.guess import Problem
from floquet_lna.periodic.orbit import Orbit
from floquet_lna.support.arrays import Array

__all__ = ["NeutralError", "Search"]

_HORIZON = 64  # forcing periods, over which the functions of time are examined at once
_FIRST_WINDOW = 8  # periods, or fastest time scales: enough for a few returns
_TURNS_AFTER_A_LEAP = 30  # enough returns to foresee the next leap
_LEAPS_PER_TRY = 4  # Newton's method seldom succeeds while the trajectory still creeps

_MOST_WINDOWS = 1000
_MOST_WORK = 4e7  # solver steps × variables
_MORE_WHILE_SETTLING = 8  # times as much, for a large model whose returns still draw closer
_STEP_OVERHEAD = 10  # the fixed cost of a solver step, in variables
_FIRST_WORK = 30_000  # solver steps in a window, beyond four times those of the last
_QUIET = 500  # solver steps in a window, below which the next may be much longer
_LABOURED = 2000  # solver steps in a window of an old run that does not oscillate: they are spent on rounding
_HARD_TO_FOLLOW = 1e8  # the age from which a failure of the solver is put down to rounding

_ENOUGH_RETURNS = 400  # in one window, to say that a trajectory does not settle
_RANGE = (2, 50, 98)  # percentiles, which vary less between windows than the extremes do
_SAME_RANGE = 0.05  # of the swing


class Search:
    """One run of `problem`. `hint` is a guess at the period, and `length` the time that the next window covers."""

    def __init__(self, problem: Problem, hint: float | None) -> None:
        self.system = problem.system
        self.forcing = None if problem.forcing_period is None else problem.value(problem.forcing_period)
        horizon = _HORIZON * (self.forcing or np.inf)
        self.runner = Runner(self.system, problem.parameters, horizon, dict(problem.counters))
        self.length = _FIRST_WINDOW * (self.forcing or hint or self.runner.time_scale())
        self.lateness: str | None = None  # the warning, if this search or one before it arrived very late

        self._pace = Pace(self.runner)
        self._obstacles = Obstacles(self.runner)
        self._cycles = CycleSearch(problem, self.forcing, self.runner, self._obstacles)
        self._thinning = Thinning(self.runner, self.forcing) if self.forcing else None
        self._previous: Window | None = None
        self._most_work = _MOST_WORK / (len(self.system.moving) + _STEP_OVERHEAD)
        self._window_work = _FIRST_WORK

    def resume(self, earlier: Search) -> None:
        """Takes on what `earlier` saw of the same model: how large its variables were, and how slow it was."""
        self.lateness = earlier.lateness
        if earlier.system.size == self.system.size:
            self.runner.tolerances.remember(earlier.runner.peak[: self.system.size])

    def run(self) -> Orbit | SteadyState:
        """The stable cycle or the steady state, stable or neutral, that the trajectory approaches."""
        try:
            with np.errstate(all="ignore"):  # trial steps overflow, and each is checked where it is used
                found = self._follow()
        except Simplified as simpler:
            if not simpler.frozen:  # an accumulator never arrives
                self.lateness = self.lateness or self._pace.lateness()
            raise

        if isinstance(found, Orbit) or found.stable:
            period = found.period if isinstance(found, Orbit) else 0.0
            if late := self.lateness or self._pace.lateness(period):
                warn(late)
        return found

    def _follow(self) -> Orbit | SteadyState:
        runner = self.runner
        for count in range(_MOST_WINDOWS):
            try:
                window = self._next_window()
            except StalledError:
                if self._previous is None or not (self._pace.age > _HARD_TO_FOLLOW or self._pace.growing()):
                    raise
                return final_state(runner, self._pace, self._previous)

            times, returns = window.strobes(self.forcing) if self.forcing else window.crossings()
            self._pace.record(window, times)
            self._check_leftovers(window, oscillates=len(times) > 0)

            if not self.forcing and (point := self._steady(window)):
                return point

            self._check_torus(window, returns)
            ahead = leap(runner, window, times, returns) if self._may_go_on() else None
            worth_trying = ahead is None or count % _LEAPS_PER_TRY == 0
            if worth_trying and (orbit := self._cycles.reached(window, times, returns)):
                return orbit

            if self._thinning:
                self._thinning.record(window)
            if ahead is not None:
                self._leap_to(ahead, times)
                continue

            stationary = len(times) >= _ENOUGH_RETURNS and self._is_stationary(window)
            if stationary or not self._may_go_on():
                raise self._unsettled(window, returns, stationary)
            self._previous = window

        raise self._unsettled(window, returns, stationary=False)

    def _may_go_on(self) -> bool:
        """Many coupled parts fall into step by diffusion, in a time that goes as the square of their number."""
        is_settling = len(self.system.moving) >= MANY_PARTS and self._cycles.still_closes()
        return self.runner.work < self._most_work * (_MORE_WHILE_SETTLING if is_settling else 1)

    def _next_window(self) -> Window:
        """Runs on for `length`, within a budget of work, and sets both for the window after."""
        runner = self.runner
        start = runner.time
        work_before = runner.work

        if not self.forcing and self._pace.age > OLD:
            window = runner.window(self.length, 2 * _LABOURED)
        else:
            grid = self._thinning.grid if self._thinning else None
            window = runner.window(self.length, min(self._window_work, self._most_work / 3), grid)

        work = runner.work - work_before
        self._window_work = _FIRST_WORK + 4 * work
        self.length = (runner.time - start) * (4 if work < _QUIET else 2)
        return window

    def _check_leftovers(self, window: Window, oscillates: bool) -> None:
        """Raises Simplified if some variables no longer matter, and Iterated if some are coordinates after all."""
        runner = self.runner
        check_values(self.system, window)
        check_accumulators(self.system, runner.parameters, window)
        if self._pace.slows_with_time():
            check_faded(self.system, runner.parameters, window, runner.peak)
        if oscillates or not fading(runner, window):
            check_vanished(self.system, window, runner.peak, spared=runner.tolerances.followed)

    def _steady(self, window: Window) -> SteadyState | None:
        """The steady state at which the run ends, if that is clear by the end of `window`."""
        runner = self.runner
        point = steady_candidate(runner, window)
        course = approach(runner, window, point) if point else Approach.UNDECIDED
        if point and course is Approach.ARRIVES:
            return without_rounded_excess(runner, point)
        if regrows(runner, window.states[len(window.states) // 2], window.states[-1]):
            return None

        if point and course is Approach.BALANCES:
            self._obstacles.latest = f"it stays at an unstable steady state ({point.describe()})"
            self._obstacles.kick(point.coordinates)
            self.length = max(E_FOLDS_TO_LEAVE / abs(point.eigenvalues[0]), runner.time_scale())
        elif point and course is Approach.SPIRALS_OUT:
            runner.restart(point.state + 2 * (runner.state - point.state))
        elif self._is_over(window, point):
            return final_state(runner, self._pace, window)
        return None

    def _is_over(self, window: Window, point: SteadyState | None) -> bool:
        """Whether following the run further can tell nothing. A regular `point` nearby is worth the longest wait."""
        if self._pace.age > SPENT:
            return self._pace.at_rest() or len(window.times) > _LABOURED
        return self._pace.at_rest() and not (point and (point.stable or point.unstable))

    def _leap_to(self, state: Array, return_times: Array) -> None:
        self.runner.restart(state, return_times[-1])
        self.length = _TURNS_AFTER_A_LEAP * (return_times[-1] - return_times[-2])
        self._previous = None
        self._cycles.candidate = None

    def _check_torus(self, window: Window, returns: Array) -> None:
        """Raises if a forced run is already seen to be on a torus, with no stable cycle in sight."""
        if not self.forcing or self._cycles.candidate:
            return
        if on_torus(self.runner, window, returns, self.forcing, LONGEST_SUBHARMONIC):
            evidence = f"its last {len(returns)} turns go steadily round a closed curve, and do not repeat"
            raise torus(evidence, True, self._obstacles.latest)

    def _is_stationary(self, window: Window) -> bool:
        """Whether the trajectory covers the same range as in the window before, and returns no more closely."""
        if self._previous is None or self._cycles.may_yet_close():
            return False
        samples = [self._thinning.alike(one) if self._thinning else one.states for one in (window, self._previous)]
        now, before = (np.percentile(states, _RANGE, axis=0) for states in samples)
        return bool(window.distance(now, before).max() < _SAME_RANGE)

    def _unsettled(self, window: Window, returns: Array, stationary: bool) -> NoCycleError:
        return diagnosis(self.runner, window, returns, stationary, bool(self.forcing), self._obstacles.latest)
