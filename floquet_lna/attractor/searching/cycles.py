"""Solves for a cycle where a trajectory nearly repeats, and decides whether it is the one that the run reaches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from floquet_lna.attractor.searching.leftovers import check_vanished
from floquet_lna.attractor.searching.maps import check_turn
from floquet_lna.attractor.searching.obstacles import NeutralError, Obstacles
from floquet_lna.attractor.searching.troughs import regrows, troughs
from floquet_lna.dynamics.recurrence import Window
from floquet_lna.dynamics.runner import Runner
from floquet_lna.errors import ConvergenceError
from floquet_lna.periodic.collocation import newton
from floquet_lna.periodic.defects import defect, drifting, repeats
from floquet_lna.periodic.guess import Problem
from floquet_lna.periodic.leading import rough_stability
from floquet_lna.periodic.orbit import Orbit
from floquet_lna.results import complex_text
from floquet_lna.sbml.integrator import SolverFailure
from floquet_lna.support.activity import doing
from floquet_lna.support.arrays import Array

# Distances, as shares of the swing.
_RECURS = 3e-3  # a return this close is worth Newton's method
_EXACT = 1e-7  # returns this close differ only by the solver's error
_ON_IT = 1e-4  # a run this close to an unstable cycle needs a kick to leave it
_NEAR = 2e-2  # a stable cycle this close is the one that the run reaches
_WITHIN_REACH = 0.3  # up to here, a cycle's multiplier may say how fast the run approaches it

# Counts of returns.
LONGEST_SUBHARMONIC = 32  # forcing periods
_MOST_SWINGS = 250  # in one period
_LONG_WAIT = 30  # after so many, a looser return is worth trying
_SHORT_CYCLE = 8  # in one period: a failure of Newton's method is cheap
_FORCED_WAIT = 12  # after so many, the forcing's own period is tried in any case

_CLOSING = 0.3  # the factor on the closest return, from one window to the next, that shows convergence
_CREEPING_CLOSER = 0.98  # the same, for a run that is worth following further
_SAME_PERIOD = 1e-5  # relative: above the error of a first mesh
_SHARE_OF_RATE = 0.7  # of the linear rate of approach, which a distant trajectory need not quite reach
_NEUTRAL_MARGIN = 1e-3  # a multiplier known less well than this cannot be called neutral

# Once tries that gave no stable cycle have cost this much, in steps × (variables + overhead), one is made only from a
# return that is far closer than any of theirs. That is some seconds' worth.
_MOST_WASTED = 3e4
_STEP_OVERHEAD = 3

_NEWTON_TOLERANCE = 1e-9
_NEWTON_STEPS = 12  # from a near return it converges in a few, or not at all
_LEAST_SWING = 5e-3  # relative: differences in a variable that hardly moves are judged against this
_MAIN_SWING = 0.3  # of the largest: the variables that carry the oscillation
_COLLAPSED = 1e-3  # of the swing of the guess
_E_FOLDS_IN_A_STEP = 5  # of growth, up to which seven Radau stages follow an exponential
_MIDDLE_NODE = 3  # of a step of the mesh: away from any switch


@dataclass(frozen=True)
class Candidate:
    """A stable cycle that was too far from the trajectory to be accepted at once."""

    period: float
    distance: float


class CycleSearch:
    """`forcing` is the period of the forcing, if there is one."""

    def __init__(self, problem: Problem, forcing: float | None, runner: Runner, obstacles: Obstacles) -> None:
        self.problem = problem
        self.system = problem.system
        self.forcing = forcing
        self.runner = runner
        self.obstacles = obstacles
        self.candidate: Candidate | None = None
        self._closest: list[float] = []  # the closest return in each window
        self._neutral_visits = 0
        self._spent = 0  # on tries since the last that gave a stable or neutral cycle
        self._closest_tried = np.inf  # among those

    def may_yet_close(self) -> bool:
        """Whether the returns still draw closer, or a stable cycle is in sight."""
        if self.candidate is not None or len(self._closest) < 2:
            return True
        return self._closest[-1] < _CLOSING * self._closest[-2]

    def still_closes(self) -> bool:
        """Whether the last window's returns were closer than those of the one before, if only a little."""
        return len(self._closest) > 1 and self._closest[-1] < _CREEPING_CLOSER * self._closest[-2]

    def reached(self, window: Window, times: Array, returns: Array) -> Orbit | None:
        """The stable cycle that the run reaches, if `returns` [turn, extended state] at `times` [turn] show one."""
        distances = window.return_distances(returns, LONGEST_SUBHARMONIC if self.forcing else _MOST_SWINGS)
        if not len(distances):
            return None
        self._closest.append(float(distances.min()))
        lag = self._lag(distances, len(times))
        if lag is None or not self._affordable(distances[lag - 1]):
            return None

        previous = self.candidate
        self.candidate = None
        before = returns[-1 - lag]
        last = returns[-1]
        if regrows(self.runner, before, last, factor=2):
            return None

        self._closest_tried = min(self._closest_tried, distances[lag - 1])
        period = times[-1] - times[-1 - lag]
        try:
            orbit, distance = self._solved(window, times[-1], last, period)
            floquet = rough_stability(orbit)
        except (ConvergenceError, SolverFailure, np.linalg.LinAlgError) as error:
            reason = error if isinstance(error, ConvergenceError) else "no cycle could be solved for there"
            self.obstacles.latest = f"it nearly repeats after {period:.6g}, but {reason}".rstrip(".")
            if distances[lag - 1] < _RECURS:
                self._blame_missing_species(window, last)
            return None

        if distance < _NEAR and _outruns_the_mesh(orbit):
            raise NeutralError(f"a cycle of period {orbit.period:.6g} is unstable towards species that are absent")

        leading = complex_text(floquet.multipliers[min(floquet.trivial, orbit.size - 1)])
        if floquet.unstable:
            self.obstacles.latest = f"a cycle of period {orbit.period:.6g} is unstable, with multiplier {leading}"
            if not regrows(self.runner, before, last):
                self._leave(orbit, distance)
            return None

        self._spent = 0
        self._closest_tried = np.inf
        if not floquet.stable:
            self._note_neutral(window, orbit, distance, leading, floquet.margin)
            return None

        current = Candidate(orbit.period, distance)
        if distance < _NEAR or (previous and _approaches(previous, current, floquet.growth, window)):
            return orbit
        self.candidate = current
        return None

    def _affordable(self, distance: float) -> bool:
        return self._spent < _MOST_WASTED or distance < max(_CLOSING * self._closest_tried, _ON_IT)

    def _lag(self, distances: Array, count: int) -> int | None:
        """How many returns make the period that is worth trying, from `distances` [lag - 1] among `count` returns."""
        closest = distances.min()
        tolerances = np.full(len(distances), _RECURS)
        if count > _LONG_WAIT:
            tolerances[:_SHORT_CYCLE] = np.clip(1.5 * closest, _RECURS, 10 * _RECURS)
        close = np.flatnonzero(distances < tolerances)

        # Once a try has failed, a far closer return is likelier, as just after a period doubling.
        if len(close) and self.obstacles.latest and distances[close[0]] > 100 * closest:
            close = np.flatnonzero(distances < 10 * closest + _EXACT)

        if len(close):
            return int(close[0]) + 1
        return 1 if self.forcing and count > _FORCED_WAIT else None

    def _blame_missing_species(self, window: Window, state: Array) -> None:
        """Raises if species that are at 0 may be why a run that repeats has no cycle."""
        check_vanished(self.system, window, self.runner.peak, spared=troughs(self.runner, state))
        if self.system.absent:
            raise NeutralError(self.obstacles.latest) from None

    def _leave(self, unstable: Orbit, distance: float) -> None:
        if distance < _NEAR and self.system.absent:
            raise NeutralError(self.obstacles.latest)
        if distance < _ON_IT:
            self.obstacles.kick(unstable.coordinates)

    def _note_neutral(self, window: Window, orbit: Orbit, distance: float, multiplier: str, margin: float) -> None:
        """Raises once the run has twice been found on a neutral orbit."""
        if distance < _NEAR:
            check_vanished(self.system, window, self.runner.peak)
            self._neutral_visits += 1

        self.obstacles.latest = f"a cycle of period {orbit.period:.6g} is neutrally stable"
        if self._neutral_visits > 1 and margin < _NEUTRAL_MARGIN:
            raise NeutralError(
                f"the orbit of period {orbit.period:.6g} is not isolated: it has a neutral multiplier, "
                f"{multiplier}, as in a family of orbits or at a bifurcation. "
                "Noise would drift along the family for ever. Look for a conserved quantity, or for parts that "
                "oscillate independently."
            )

    def _solved(self, window: Window, time: float, state: Array, period: float) -> tuple[Orbit, float]:
        """The orbit near a point, with its least period, and how far from it the trajectory runs."""
        forcing_periods = None
        if self.forcing:
            forcing_periods = round(period / self.forcing)
            period = self.forcing * forcing_periods

        doing(f"trying a cycle of period {period:.6g}")
        guess = self.problem.guess(time, state, period, self.runner.atol)
        self._spent += len(guess.mesh) * (guess.size + _STEP_OVERHEAD)
        check_turn(guess)
        if fault := drifting(guess, guess.system.discrete):
            raise ConvergenceError(fault)

        orbit, _ = newton(guess, _NEWTON_TOLERANCE, _NEWTON_STEPS)
        if not self.forcing and _has_collapsed(orbit, guess, window):
            raise ConvergenceError("Newton's method leads to a steady state")
        if fault := defect(orbit):
            raise ConvergenceError(fault)
        distance = float(window.distance(orbit.states, guess.states, _LEAST_SWING).max())

        turns = repeats(orbit, forcing_periods)
        if turns > 1:
            inside = orbit.mesh.times[int(np.argmax(orbit.mesh.lengths)), _MIDDLE_NODE]
            orbit, _ = self._solved(window, inside, orbit.at(np.array([inside]))[0], orbit.period / turns)
        return orbit, distance


def _has_collapsed(orbit: Orbit, guess: Orbit, window: Window) -> bool:
    """Whether the variables that carry the oscillation in `guess` all stand still in `orbit`."""
    swings = np.ptp(orbit.states[..., window.variables], axis=(0, 1))
    guessed = np.ptp(guess.states[..., window.variables], axis=(0, 1))
    main = window.swings > _MAIN_SWING * window.swings.max()
    return not (swings > _COLLAPSED * guessed)[main].any()


def _approaches(before: Candidate, now: Candidate, growth: float, window: Window) -> bool:
    """Whether a distant cycle draws the run in about as fast as d(t) = d(0) exp(growth t / period), or faster.

    `growth` is log |μ| of the leading multiplier.
    """
    same_cycle = abs(before.period / now.period - 1) < _SAME_PERIOD
    if not (same_cycle and now.distance < _WITHIN_REACH):
        return False
    expected = growth / now.period * (window.times[-1] - window.times[0])
    return bool(np.log(now.distance / before.distance) < _SHARE_OF_RATE * expected)


def _outruns_the_mesh(orbit: Orbit) -> bool:
    """Whether absent species would multiply so fast that a step, which they do not shorten, damps them instead."""
    absent = np.flatnonzero(np.isin(orbit.coordinates.independent, sorted(orbit.system.absent)))
    if not len(absent):
        return False

    slopes = orbit.jacobian(orbit.mesh.times[:, _MIDDLE_NODE], orbit.states[:, _MIDDLE_NODE])
    among_absent = np.nan_to_num(slopes[:, absent[:, None], absent], posinf=0, neginf=0)
    growth = np.linalg.eigvals(among_absent).real.max(axis=1)
    return bool((growth * orbit.mesh.lengths).max() > _E_FOLDS_IN_A_STEP)
