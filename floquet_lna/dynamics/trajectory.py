"""Follows a hybrid system in time: roadrunner integrates between switches, which are located and applied here."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from floquet_lna.dynamics.instants import Firing, Instant, Waiting
from floquet_lna.dynamics.rates import RateCheck
from floquet_lna.dynamics.schedule import Schedule, Stretch
from floquet_lna.dynamics.system import System
from floquet_lna.errors import NoCycleError
from floquet_lna.expressions.graph import indices
from floquet_lna.sbml.integrator import SolverFailure, integrate, sample
from floquet_lna.support.activity import doing
from floquet_lna.support.arrays import Array

_STEPS_PER_RESTART = 300  # what stopping and restarting the solver costs

# Relative differences between times.
_SAME_INSTANT = 1e-12  # events this close differ only by rounding
_SAME_SAMPLE = 1e-13  # samples this close would spoil an interpolation
_NO_TIME = 1e-14  # the solver cannot step across so little

# Solver steps in one call. Switches on the state are looked for after each call, and the steps beyond one are wasted.
_FIRST_CHUNK = 200
_CHUNK_RANGE = (50, 20_000)
_CHUNK_WITHOUT_SWITCHES = 100_000
_LEAST_RETRY = 8  # a solver that fails within so few has met no unnoticed switch

# A run that is only sampled reports every step after all, where it would have so few samples or so many more steps.
_FEWEST_SAMPLES = 8
_UNEXPECTED_WORK = 100
_CLEAR_OF_ENDS = 1e-6  # of the spacing

# A crossing is narrowed down to 64⁻⁵ ≈ 1e-9 of a solver step, which is below the error of the interpolation.
_SHARES = np.arange(1, 64) / 64
_ZOOMS = 5

# So many pieces in a row, each of so few samples, show that a run slides along a switch.
_SLIDING_PIECES = 200
_SLIDING_SAMPLES = 6

# By the number of samples: for each but the first, the rest.
_OTHERS = {k: np.nonzero(~np.eye(k, dtype=bool)[1:])[1].reshape(k - 1, k - 1) for k in range(1, 5)}


@dataclass(frozen=True)
class Piece:
    """A smooth stretch, and what ends it."""

    times: Array
    states: Array  # [time, extended state]
    switch: int | None = None
    level: float = 0.0  # of the switch's guard
    firings: tuple[Firing, ...] = ()


class Grid(NamedTuple):
    """The times `origin` + k `spacing`, between which the solver is expected to take about `steps`."""

    origin: float
    spacing: float
    steps: float

    def within(self, start: float, stop: float) -> Array:
        first = np.ceil((start - self.origin) / self.spacing + _CLEAR_OF_ENDS)
        last = np.floor((stop - self.origin) / self.spacing - _CLEAR_OF_ENDS)
        return self.origin + self.spacing * np.arange(first, last + 1)


def interpolate(times: Array, states: Array, at: Array) -> Array:
    """[..., variable]: the cubic through the four nearest of `states` [time, variable], at times `at` [...].

    Lagrange's form is taken about the first sample, x₀ + Σ_a L_a(t) (x_a - x₀), so that a constant stays exact.
    """
    count = min(4, len(times))
    first = np.minimum(np.maximum(times.searchsorted(at) - 2, 0), len(times) - count)
    nodes = times[first[..., None] + np.arange(count)]

    others = nodes[..., _OTHERS[count]]  # [..., sample after the first, other sample]
    weights = ((at[..., None, None] - others) / (nodes[..., 1:, None] - others)).prod(axis=-1)
    base = states[first]
    result = base.copy()
    for a in range(1, count):
        result += weights[..., a - 1, None] * (states[first + a] - base)
    return result


def _through(times: Array, states: Array) -> Callable[[Array], Array]:
    """As `interpolate`, for up to four samples that serve many times. In Newton's form too a constant stays exact."""
    differences = states.copy()
    for k in range(1, len(times)):
        differences[k:] = (differences[k:] - differences[k - 1]) / (times[k:, None] - times[k - 1])

    def curve(at: Array) -> Array:
        return differences[0] + (at[:, None] - times[:-1]).cumprod(axis=1) @ differences[1:]

    return curve


class Trajectory:
    """`horizon` is how far ahead the functions of time are examined at once. `work` counts the solver's steps.

    `waiting` holds the firings of delayed events that are yet to come. With `time` and `state`, it is all that a
    trajectory remembers.
    """

    def __init__(self, system: System, parameters: Array, time: float, state: Array, horizon: float = np.inf) -> None:
        self.system = system
        self.parameters = parameters
        self.horizon = horizon
        self.time = time
        self.state = np.concatenate([state[: system.size], system.modes(time, state, parameters)])
        self.waiting: tuple[Waiting, ...] = ()
        self.work = 0

        moving = set(system.moving)
        self._on_state = np.array([bool(indices([guard]) & moving) for guard in system.plain_guards], dtype=bool)
        self._schedule = Schedule(system, parameters)
        self._stretches: deque[Stretch] = deque()
        self._chunk = _FIRST_CHUNK

        # Absent species are held at exactly 0, so that the solver's rounding cannot seed them.
        self._drift = tuple((i, rate) for i, rate in system.drift if i not in system.absent) or system.drift

    def fire_initial_events(self) -> None:
        """Triggers the events that are true at the start, and whose initial value is false."""
        instant = Instant(self.system, self.parameters, self.time, self.state, self.waiting)
        instant.triggered = [event.initial_value for event in self.system.events]
        instant.cross(self.state[self.system.size :])
        self.state = instant.w
        self.waiting = tuple(instant.queue)

    def advance(
        self, stop: float, rtol: float, atol: Array, most_work: float = np.inf, grid: Grid | None = None
    ) -> list[Piece]:
        """Goes on to `stop`, or until about `most_work` solver steps have been spent.

        With a `grid`, the pieces may hold only their ends and its times, which halves the cost of the same steps.
        """
        pieces: list[Piece] = []
        limit = self.work + most_work
        self._stretches.clear()
        while self.time < stop and self.work < limit:
            doing(f"following the model at t = {self.time:.3g}")
            if not self._stretches:
                ahead = min(stop, self.time + self.horizon)
                self._stretches.extend(self._schedule.stretches(self.time, ahead, self.state))
            pieces.append(self._next_piece(rtol, atol, limit - self.work, grid))
            self._check_progress(pieces)
        return pieces

    def _next_piece(self, rtol: float, atol: Array, most_work: float, grid: Grid | None) -> Piece:
        """Goes on to the first of: the end of the stretch, a delayed firing, a switch, and the end of the chunk."""
        stretch = self._stretches[0]
        due = min((entry.due for entry in self.waiting), default=np.inf)
        interrupted = due < stretch.end - _SAME_INSTANT * abs(stretch.end)
        end = due if interrupted else stretch.end

        chunk = self._chunk if self._on_state.any() else _CHUNK_WITHOUT_SWITCHES
        task = end, rtol, atol, stretch.max_step, int(min(chunk, most_work + 1))
        if grid and not self._on_state.any() and (sampled := self._sampled_stretch(grid, *task)):
            times, states, steps = sampled
        else:
            times, states = self._smooth_stretch(*task)
            steps = len(times)
        self.work += steps + _STEPS_PER_RESTART

        crossed = self._first_crossing(times, states)
        if crossed:
            times, states = crossed
        self._chunk = min(max(2 * (len(times) if crossed else self._chunk), _CHUNK_RANGE[0]), _CHUNK_RANGE[1])

        self.time = times[-1]
        self.state = states[-1].copy()
        if not crossed and not interrupted and self.time >= end - _NO_TIME * abs(end):
            self._stretches.popleft()
            self.time = stretch.restart
        return self._ended(times, states)

    def _sampled_stretch(
        self, grid: Grid, end: float, rtol: float, atol: Array, max_step: float, steps: int
    ) -> tuple[Array, Array, int] | None:
        """Times, states and the steps taken. None if samples save nothing, or the steps must show why it fails."""
        end = min(end, self.time + grid.spacing * steps / grid.steps)
        inner = grid.within(self.time, end)
        if len(inner) < _FEWEST_SAMPLES:
            return None

        times = np.concatenate([[self.time], inner, [end]])
        solve = partial(
            sample, self._drift, times, self.state, self.parameters, rtol=rtol, atol=atol, max_step=max_step
        )
        try:
            most = math.ceil(_UNEXPECTED_WORK * grid.steps)
            states, taken = solve(most_between=most, min_step=self._least_step(end))
        except SolverFailure:
            return None
        return (times, states, taken) if np.isfinite(states).all() else None

    def _smooth_stretch(self, end: float, rtol: float, atol: Array, max_step: float, steps: int) -> tuple[Array, Array]:
        if end - self.time <= _NO_TIME * abs(end):
            return np.array([end]), self.state[None]
        while True:
            try:
                return self._integrate(end, rtol, atol, max_step, steps)
            except SolverFailure:  # perhaps only beyond a switch that has not been noticed yet
                if steps < _LEAST_RETRY or not self._on_state.any():
                    raise
                steps //= 4

    def _integrate(self, end: float, rtol: float, atol: Array, max_step: float, steps: int) -> tuple[Array, Array]:
        """Beside a pole the solver would go on for ever, with steps too short to change the time.

        So it is at first forbidden those, and allowed them only if it needs them for something else.
        """
        solve = partial(integrate, self._drift, (self.time, end), self.state, self.parameters)
        solve = partial(solve, rtol=rtol, atol=atol, max_step=max_step, max_steps=steps)
        try:
            return solve(min_step=self._least_step(end))
        except SolverFailure as failure:
            if RateCheck(self.system, self.parameters).poles(failure.time, failure.state):
                raise
        return solve()

    def _least_step(self, end: float) -> float:
        """The rounding of the solver's clock, which starts from 0 unless the rates read it."""
        if any(rate.has_time for _, rate in self._drift):
            return float(np.spacing(max(abs(self.time), abs(end))))
        return float(np.spacing(end - self.time))

    def _first_crossing(self, times: Array, states: Array) -> tuple[Array, Array] | None:
        """The stretch cut just past the first change of a mode that depends on the state."""
        if not self._on_state.any():
            return None

        watched = np.flatnonzero(self._on_state)
        after = np.flatnonzero(self._changed(watched, times[1:], states[1:]).any(axis=1))
        if not len(after):
            return None

        step = after[0] + 1
        low, high = times[step - 1 : step + 1].tolist()
        state = states[step]
        first = max(0, min(step - 2, len(times) - 4))
        curve = _through(times[first : first + 4], states[first : first + 4])
        for _ in range(_ZOOMS):
            grid = low + (high - low) * _SHARES
            values = curve(grid)
            changed = self._changed(watched, grid, values)
            cut, _ = divmod(int(changed.argmax()), len(watched))
            if not changed[cut].any():
                low = grid[-1]
                continue
            low = grid[cut - 1] if cut else low
            high = grid[cut]
            state = values[cut]
            watched = watched[changed[cut]]  # the others change later

        kept = max(1, int(np.searchsorted(times, high)))
        return np.concatenate([times[:kept], [high]]), np.concatenate([states[:kept], state[None]])

    def _changed(self, watched: Array, times: Array, states: Array) -> Array:
        """[time, watched]: whether the guard calls for another mode than the one held."""
        modes = self.system.some_modes(watched.tolist(), times, states, self.parameters)
        return modes != self.state[self.system.size :][watched]

    def _ended(self, times: Array, states: Array) -> Piece:
        """Carries out the switches and firings that are due now, at the end of a smooth stretch."""
        old = self.state[self.system.size :]
        new = self.system.modes(self.time, self.state, self.parameters)
        switch = int(np.argmax(old != new)) if (old != new).any() else None

        latest = self.time + _SAME_INSTANT * abs(self.time)
        if switch is None and all(entry.due > latest for entry in self.waiting):
            return Piece(times, states)

        level = 0.0
        if switch is not None and self.system.is_floor[switch]:
            level = float(max(old[switch], new[switch]))

        waiting = tuple(entry._replace(due=self.time) if entry.due <= latest else entry for entry in self.waiting)
        instant = Instant(self.system, self.parameters, self.time, self.state, waiting)
        instant.cross(new)
        self.state = instant.w
        self.waiting = tuple(instant.queue)

        if (self.state != states[-1])[self._schedule.variables].any():
            self._stretches.clear()
        return Piece(times, states, switch, level, tuple(instant.firings))

    def _check_progress(self, pieces: list[Piece]) -> None:
        def is_brief(piece: Piece) -> bool:
            return piece.switch is not None and self._on_state[piece.switch] and len(piece.times) < _SLIDING_SAMPLES

        recent = pieces[-_SLIDING_PIECES:]
        if len(recent) < _SLIDING_PIECES or not all(map(is_brief, recent)):
            return

        guards = [self.system.plain_guards[piece.switch or 0] for piece in recent]
        involved = indices(guards) & set(self.system.moving)
        raise NoCycleError(
            f"near t = {self.time:.6g} the trajectory slides along a switch on {self.system.names(involved)}, "
            "crossing it without end. It has no linearisation there: replace the switch by a steep smooth function."
        )


def joined(pieces: list[Piece]) -> list[Piece]:
    """The same pieces, merged wherever no switch or firing lies between them."""
    result = []
    start = 0
    for k, piece in enumerate(pieces):
        if piece.switch is not None or piece.firings or k == len(pieces) - 1:
            times = np.concatenate([part.times for part in pieces[start : k + 1]])
            states = np.concatenate([part.states for part in pieces[start : k + 1]])
            distinct = np.append(np.diff(times) > _SAME_SAMPLE * abs(times[1:]), True)
            if not distinct.all():
                times = times[distinct]
                states = np.asfortranarray(states[distinct])
            result.append(replace(piece, times=times, states=states))
            start = k + 1
    return result
