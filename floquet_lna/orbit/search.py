"""Follows a trajectory over ever longer windows, until Newton's method confirms what it approaches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from floquet_lna.errors import ConvergenceError, NoCycleError
from floquet_lna.model.integrator import SolverFailure
from floquet_lna.orbit.collocation import newton
from floquet_lna.orbit.coordinates import Coordinates
from floquet_lna.orbit.floquet import rough_floquet
from floquet_lna.orbit.guess import Problem
from floquet_lna.orbit.leftovers import check_leftovers
from floquet_lna.orbit.periodic import Orbit
from floquet_lna.orbit.recurrence import Window
from floquet_lna.orbit.runner import Runner
from floquet_lna.orbit.steady import SteadyState, steady_state_near
from floquet_lna.orbit.validity import defect, drifting, repeats
from floquet_lna.results import Array, complex_text

_RECURS = 3e-3
_NEAR = 2e-2
_LONGEST_SUBHARMONIC = 32
_MOST_SWINGS = 250  # in one period
_ENOUGH_RETURNS = 400  # in one window, to say that a trajectory does not settle
_MOST_WORK = 4e7  # solver steps × variables
_KICK = 1e-3


class NeutralError(NoCycleError):
    """The solution that the trajectory keeps to does not attract its neighbours."""


@dataclass(frozen=True)
class _Candidate:
    period: float
    distance: float


class Search:
    def __init__(self, problem: Problem, hint: float | None) -> None:
        self.problem, self.system = problem, problem.system
        self.forcing = problem.forcing_period and problem.value(problem.forcing_period)
        self.runner = Runner(self.system, problem.parameters, 64 * (self.forcing or np.inf), dict(problem.counters))
        self.length = 8 * (self.forcing or hint or self.runner.time_scale())
        self.candidate: _Candidate | None = None
        self.obstacle = ""  # what was last found, and why it would not do
        self._rng = np.random.default_rng(0)
        self._closest: list[float] = []
        self._previous: Window | None = None
        self._neutral = self._kicks = 0

    def run(self) -> Orbit | SteadyState:
        runner, most_work = self.runner, _MOST_WORK / (len(self.system.moving) + 10)
        for round_number in range(1000):
            start, work = runner.time, runner.work
            window = runner.window(self.length, most_work / 3)
            check_leftovers(self.system, runner.parameters, window, runner.peak)
            quiet = runner.work - work < 500
            self.length = (runner.time - start) * (4 if quiet else 2)
            found: Orbit | SteadyState | None = None if self.forcing else self._steady(window)
            times, states = window.strobes(self.forcing) if self.forcing else window.crossings()
            ahead = self._leap(window, times, states) if runner.work < most_work else None
            if not found and (ahead is None or round_number % 4 == 0):
                found = self._cycle(window, times, states)
            if found:
                return found
            if ahead is not None:
                runner.restart(ahead, times[-1])
                self.length, self._previous, self.candidate = 30 * (times[-1] - times[-2]), None, None
                continue
            settled = len(times) >= _ENOUGH_RETURNS and self._stationary(window)
            if settled or runner.work > most_work:
                raise runner.diagnosis(window, len(times), settled, bool(self.forcing), self.obstacle)
            if quiet and runner.time > 1e25 * runner.first_scale and window.swings.max() < 1e-6:
                runner.check_bounded(1e-10)
                return SteadyState(Coordinates(self.system, window.states), runner.parameters, runner.state, False)
            self._previous = window
        raise runner.diagnosis(window, len(times), False, bool(self.forcing), self.obstacle)

    def _leap(self, window: Window, times: Array, states: Array) -> Array | None:
        """A state far ahead on a creeping trajectory, unless a switch or an event may lie on the way."""
        system, ahead = self.system, window.leap(states)
        if ahead is None or (ahead != states[-1])[system.discrete].any():
            return None
        turn = window.times >= times[-2]
        points = window.times[turn], window.states[turn]
        before, after = (
            system.modes(points[0], points[1] + move, self.runner.parameters) for move in (0, ahead - states[-1])
        )
        return (
            ahead
            if (before.min(axis=0) == after.min(axis=0)).all() and (before.max(axis=0) == after.max(axis=0)).all()
            else None
        )

    def _stationary(self, window: Window) -> bool:
        """Whether the trajectory covers the same range as in the window before, and returns no more closely."""
        if self._previous is None or len(self._closest) < 2 or self._closest[-1] < 0.3 * self._closest[-2]:
            return False
        ranges = [np.percentile(w.states, [2, 50, 98], axis=0) for w in (window, self._previous)]
        return bool(window.distance(ranges[0], ranges[1]).max() < 0.05) and self.candidate is None

    def _steady(self, window: Window) -> SteadyState | None:
        runner, moving = self.runner, self.system.moving
        late = window.states[np.searchsorted(window.times, window.times[[0, -1]].mean()) - 1 :]
        size = abs(late[-1]) + 1e-2 * runner.peak
        if (np.ptp(late, axis=0) / size)[moving].max() > 0.2 or np.ptp(late[:, self.system.discrete], axis=0).any():
            return None
        coordinates = Coordinates(self.system, late[-1:])
        point = steady_state_near(coordinates, runner.parameters, runner.state, 1e-6 * runner.peak)
        if point is None:
            return None
        distances = (abs(window.states - point.state) / size)[:, moving].max(axis=1)
        same_modes = (self.system.modes(0.0, point.state, runner.parameters) == point.state[self.system.size :]).all()
        if point.stable and distances[-1] < (1e-5 if same_modes else 1e-10):
            return point
        rate, span = point.eigenvalues[0], window.times[-1] - window.times[0]
        if point.unstable and distances[-len(late) :].max() < 1e-5 and rate.real * span > 30:
            self.obstacle = f"it stays at an unstable steady state ({point.describe()})"
            self._kick(coordinates)
            self.length = 30 / abs(rate)
        elif same_modes and abs(rate.imag) * span > 200 and distances.min() > 0 and distances.max() < 0.1:
            # A weak focus: does the spiral shrink or grow as the linearisation says?
            quarter = np.searchsorted(window.times, window.times[0] + span * np.array([0.25, 0.5, 0.75]))
            change = np.log(distances[quarter[2] :].max() / distances[quarter[0] : quarter[1] + 1].max())
            if point.stable and change < min(-0.02, 0.4 * rate.real * span):
                return point
            if point.unstable and distances.max() < 0.02 and abs(change - 0.5 * rate.real * span) < 0.1 * abs(change):
                runner.restart(point.state + 2 * (runner.state - point.state))
        return None

    def _kick(self, coordinates: Coordinates) -> None:
        """Moves off an unstable solution, as any noise would. Absent species stay absent."""
        runner = self.runner
        self._kicks += 1
        if self._kicks > (2 if self.system.absent else 6):
            raise NeutralError(f"no stable state is reached: {self.obstacle}, even when disturbed.")
        sizes = np.where(runner.state, runner.state, runner.peak)
        sizes[sorted(self.system.absent)] = 0
        change = _KICK * sizes[coordinates.independent] * self._rng.uniform(0.2, 1, len(coordinates.independent))
        signs = np.where(runner.state[coordinates.independent], self._rng.choice([-1, 1], len(change)), 1)
        runner.restart(coordinates.moved(runner.state, change * signs))

    def _cycle(self, window: Window, times: Array, states: Array) -> Orbit | None:
        distances = window.return_distances(states, _LONGEST_SUBHARMONIC if self.forcing else _MOST_SWINGS)
        if not len(distances):
            return None
        self._closest.append(float(distances.min()))
        tolerances = np.full(len(distances), _RECURS)
        if len(times) > 30:  # a long wait makes a looser return worth trying, if the cycle would be short
            tolerances[:8] = np.clip(1.5 * distances.min(), _RECURS, 10 * _RECURS)
        lags = 1 + np.flatnonzero(distances < tolerances)
        if len(lags) and distances[lags[0] - 1] > 100 * distances.min() and self.obstacle:
            lags = 1 + np.flatnonzero(distances < 10 * distances.min() + 1e-7)
        if not len(lags) and not (self.forcing and len(times) > 12):
            return None
        lag = lags[0] if len(lags) else 1
        previous, self.candidate = self.candidate, None
        try:
            orbit, distance = self._solved(window, times[-1], states[-1], times[-1] - times[-1 - lag])
        except (ConvergenceError, SolverFailure) as error:
            self.obstacle = f"it nearly repeats after {times[-1] - times[-1 - lag]:.6g}, but {error}".rstrip(".")
            if self.system.absent and distances[lag - 1] < _RECURS:
                raise NeutralError(self.obstacle) from None
            return None
        found = rough_floquet(orbit)
        leading = complex_text(found.multipliers[min(found.trivial, orbit.size - 1)])
        if found.unstable:
            self.obstacle = f"a cycle of period {orbit.period:.6g} is unstable, with multiplier {leading}"
            if distance < _NEAR and self.system.absent:
                raise NeutralError(self.obstacle)
            if distance < 1e-4:
                self._kick(orbit.coordinates)
        elif not found.stable:
            self._neutral += distance < _NEAR
            self.obstacle = f"a cycle of period {orbit.period:.6g} is neutrally stable"
            if self._neutral > 1 and found.margin < 1e-3:
                raise NeutralError(
                    f"the orbit of period {orbit.period:.6g} is not isolated: it has a neutral multiplier, "
                    f"{leading}, as in a family of orbits or at a bifurcation. "
                    "Noise would drift along the family for ever. Look for a conserved quantity, or for parts that "
                    "oscillate independently."
                )
        elif distance < _NEAR or (
            previous
            and abs(previous.period / orbit.period - 1) < 1e-5
            and self._approaches(previous, distance, found.growth / orbit.period, window)
        ):
            return orbit
        else:
            self.candidate = _Candidate(orbit.period, distance)
        return None

    @staticmethod
    def _approaches(previous: _Candidate, distance: float, rate: float, window: Window) -> bool:
        """Whether a distant cycle draws the trajectory in at least about as fast as its multiplier says."""
        expected = rate * (window.times[-1] - window.times[0])
        return distance < 0.3 and bool(np.log(distance / previous.distance) < 0.7 * expected)

    def _solved(self, window: Window, time: float, state: Array, period: float) -> tuple[Orbit, float]:
        """The orbit near a point, with its least period, and how far from it the trajectory runs."""
        if self.forcing:
            period = self.forcing * round(period / self.forcing)
        guess = self.problem.guess(time, state, period, self.runner.atol)
        if problem := drifting(guess, guess.system.discrete):
            raise ConvergenceError(problem)
        orbit, _ = newton(guess, 1e-9, 12)
        swing, before = (np.ptp(o.states[..., window.variables], axis=(0, 1)) for o in (orbit, guess))
        if not self.forcing and not (swing > 1e-3 * before)[window.swings > 0.3 * window.swings.max()].any():
            raise ConvergenceError("Newton's method leads to a steady state")
        if problem := defect(orbit):
            raise ConvergenceError(problem)
        distance = float(window.distance(orbit.states, guess.states, 5e-3).max())
        turns = repeats(orbit, round(period / self.forcing) if self.forcing else None)
        if turns > 1:
            inside = orbit.mesh.times[int(np.argmax(orbit.mesh.lengths)), 3:4]
            orbit, _ = self._solved(window, inside[0], orbit.at(inside)[0], orbit.period / turns)
        return orbit, distance
