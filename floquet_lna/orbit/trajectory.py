"""Follows a hybrid system in time: roadrunner integrates between switches, which are located and applied here."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from floquet_lna.errors import NoCycleError, UnsupportedModelError
from floquet_lna.model.expression import ZERO, Expr, Program, apply, indices
from floquet_lna.model.integrator import SolverFailure, integrate
from floquet_lna.model.intervals import switches, switching_times
from floquet_lna.orbit.inputs import outermost, resolving_cells
from floquet_lna.orbit.system import System
from floquet_lna.results import Array

_LONGEST_CASCADE = 1000
_STEPS_PER_RESTART = 300  # what stopping and restarting the solver costs


class Firing(NamedTuple):
    event: int
    version: int  # how many of this instant's firings came before its values were computed
    modes: Array


@dataclass(frozen=True)
class Piece:
    """A smooth stretch, and what ends it."""

    times: Array
    states: Array  # [time, extended state]
    switch: int | None = None
    level: float = 0.0  # of the switch's guard
    firings: tuple[Firing, ...] = ()


def interpolate(times: Array, states: Array, at: Array) -> Array:
    """Cubic interpolation through the four nearest samples."""
    count = min(4, len(times))
    near = np.clip(np.searchsorted(times, at) - 2, 0, len(times) - count)[..., None] + np.arange(count)
    nodes, result = times[near], states[near[..., 0]].copy()
    for a in range(1, count):
        others = np.delete(nodes, a, axis=-1)
        weight = ((at[..., None] - others) / (nodes[..., a, None] - others)).prod(axis=-1)
        result += weight[..., None] * (states[near[..., a]] - states[near[..., 0]])
    return result


class Events:
    """Applies SBML's rules for events at one instant."""

    def __init__(self, system: System, parameters: Array) -> None:
        self.system, self.parameters = system, parameters
        self._triggers = Program([event.trigger for event in system.events])
        self._priorities = Program([event.priority or ZERO for event in system.events])
        self._values = [Program([value for _, value in event.assignments]) for event in system.events]

    def triggers(self, time: float, state: Array) -> Array:
        return self._triggers(time, state, self.parameters) != 0

    def cross(
        self, time: float, state: Array, modes: Array, armed: Array | None = None
    ) -> tuple[Array, tuple[Firing, ...]]:
        """The state once the modes have become `modes`, and every event that this sets off has fired."""
        system, state = self.system, state.copy()
        true = self.triggers(time, state) if armed is None else ~armed
        queue: list[tuple[int, Firing, Array]] = []
        firings: list[Firing] = []

        def notice(new_modes: Array) -> None:
            nonlocal true
            state[system.size :] = new_modes
            before, true = true, self.triggers(time, state)
            queue.extend((e, *evaluated(e)) for e in np.flatnonzero(true & ~before).tolist())

        def evaluated(e: int) -> tuple[Firing, Array]:
            return Firing(e, len(firings), state[system.size :].copy()), self._values[e](time, state, self.parameters)

        notice(np.where((modes * state[system.size :] < 0) & ~np.array(system.is_floor, dtype=bool), 0, modes))
        notice(modes)
        while queue:
            priorities = self._priorities(time, state, self.parameters)
            e, firing, values = queue.pop(int(np.argmax([priorities[e] for e, _, _ in queue])))
            event = system.events[e]
            if not event.values_from_trigger_time:
                firing, values = evaluated(e)
            if len(firings) > _LONGEST_CASCADE or not np.isfinite(values).all():
                raise UnsupportedModelError(
                    f"event {event.id} at t = {time:.6g} assigns a value that is not finite, sets itself off without "
                    "end, or triggers over and over while its delay is running."
                )
            before = system.modes(time, state, self.parameters)
            state[[i for i, _ in event.assignments]] = values
            firings.append(firing)
            after = system.modes(time, state, self.parameters)
            notice(np.where(after != before, after, state[system.size :]))
            queue[:] = [entry for entry in queue if system.events[entry[0]].persistent or true[entry[0]]]
        return state, tuple(firings)


class Trajectory:
    """`horizon` is how far ahead the functions of time are examined at once."""

    def __init__(self, system: System, parameters: Array, time: float, state: Array, horizon: float = np.inf) -> None:
        self.system, self.parameters, self.time, self.horizon = system, parameters, time, horizon
        self.state = np.r_[state[: system.size], system.modes(time, state, parameters)]
        self.events = Events(system, parameters)
        self.work = 0
        moving = set(system.moving)
        self._on_state = np.array([bool(indices([guard]) & moving) for guard in system.plain_guards], dtype=bool)

        def timed(node: Expr) -> bool:
            return node.has_time and not indices([node]) & moving

        network = system.network
        rates = [r.rate for r in network.reactions] + [rate for _, rate in network.rate_rules]
        self._inputs = outermost([e for e in rates + system.plain_guards if e.has_time], timed)
        self._watched = switches(
            [*self._inputs, *(self._as_switch(k) for k in np.flatnonzero(~self._on_state).tolist())]
        )
        self._watched = [switch for switch in self._watched if switch.has_time]
        self._timetable_state = sorted(indices(self._inputs + self._watched))
        self._stops: deque[tuple[float, float, float]] = deque()
        self._chunk = 200
        # Absent species are held at exactly 0, so that the solver's rounding cannot seed them.
        self._drift = tuple(pair for pair in system.drift if pair[0] not in system.absent) or system.drift

    def _as_switch(self, k: int) -> Expr:
        guard = self.system.plain_guards[k]
        return apply("floor", guard) if self.system.is_floor[k] else apply("eq", guard, 0)

    def fire_initial_events(self) -> None:
        armed = np.array([not event.initial_value for event in self.system.events], dtype=bool)
        self.state, _ = self.events.cross(self.time, self.state, self.state[self.system.size :], armed)

    def _plan(self, stop: float) -> None:
        """Lists stretches (end, restart time, longest step) within which the inputs are smooth and of one scale."""
        start, stop = self.time, min(stop, self.time + self.horizon)
        if not self._inputs and not self._watched:
            self._stops.append((stop, stop, 0.0))
            return
        brackets = switching_times(self._watched, start, stop, self.state, self.parameters)
        edges = np.r_[start, brackets.ravel(), stop].reshape(-1, 2)
        edges = edges[edges[:, 1] - edges[:, 0] > 1e-12 * abs(edges[:, 1])]
        if not len(edges) or edges[0, 0] > start:
            self._stops.append((start, edges[0, 0] if len(edges) else stop, 0.0))
        cells = (
            resolving_cells(self._inputs, edges, self.state, self.parameters) if self._inputs and len(edges) else edges
        )
        narrowest, widest = np.inf, 0.0
        for (low, high), (after, beyond) in zip(cells.tolist(), [*cells[1:].tolist(), (stop, np.inf)], strict=False):
            narrowest, widest = min(narrowest, high - low), max(widest, high - low)
            if after > high or max(widest, beyond - after) > 16 * min(narrowest, beyond - after):
                self._stops.append((high, after, narrowest))
                narrowest, widest = np.inf, 0.0

    def advance(self, stop: float, rtol: float, atol: Array, most_work: float = np.inf) -> list[Piece]:
        """Goes on to `stop`, or until about `most_work` solver steps have been spent."""
        pieces: list[Piece] = []
        limit = self.work + most_work
        self._stops.clear()
        while self.time < stop and self.work < limit:
            if not self._stops:
                self._plan(stop)
            end, restart, max_step = self._stops[0]
            steps = min(self._chunk if self._on_state.any() else 10**5, limit - self.work + 1)
            times, states = self._smooth_stretch(end, rtol, atol, max_step, int(steps))
            crossed = self._first_crossing(times, states)
            self.work += len(times) + _STEPS_PER_RESTART
            self._chunk = int(np.clip(2 * (len(crossed[0]) if crossed else self._chunk), 50, 20_000))
            times, states = crossed or (times, states)
            self.time, self.state = times[-1], states[-1]
            if not crossed and times[-1] >= end - 1e-14 * abs(end):
                self._stops.popleft()
                self.time = restart
            pieces.append(self._ended(times, states))
            self._check_progress(pieces)
        return pieces

    def _smooth_stretch(self, end: float, rtol: float, atol: Array, max_step: float, steps: int) -> tuple[Array, Array]:
        if end - self.time <= 1e-14 * abs(end):
            return np.array([end]), self.state[None]
        while True:
            try:
                return integrate(
                    self._drift, (self.time, end), self.state, self.parameters,
                    rtol=rtol, atol=atol, max_step=max_step, max_steps=steps,
                )  # fmt: skip
            except SolverFailure:  # perhaps only beyond a switch that has not been noticed yet
                if steps < 8 or not self._on_state.any():
                    raise
                steps //= 4

    def _first_crossing(self, times: Array, states: Array) -> tuple[Array, Array] | None:
        """The stretch cut just past the first change of a mode that depends on the state."""
        if not self._on_state.any():
            return None

        def changed(t: Array, s: Array) -> Array:
            modes = self.system.modes(t, s, self.parameters)
            return (modes != self.state[self.system.size :])[:, self._on_state].any(axis=1)

        after = np.flatnonzero(changed(times[1:], states[1:]))
        if not len(after):
            return None
        k = after[0] + 1
        low, high, state = times[k - 1], times[k], states[k]
        for _ in range(5):
            grid = np.linspace(low, high, 65)
            values = interpolate(times[: k + 2], states[: k + 2], grid)
            values[-1] = state
            first = 1 + int(np.argmax(np.r_[changed(grid[1:-1], values[1:-1]), True]))
            low, high, state = grid[first - 1], grid[first], values[first]
        keep = max(1, int(np.searchsorted(times, high)))
        return np.r_[times[:keep], high], np.vstack([states[:keep], state])

    def _ended(self, times: Array, states: Array) -> Piece:
        old, new = self.state[self.system.size :], self.system.modes(self.time, self.state, self.parameters)
        if (old == new).all():
            return Piece(times, states)
        switch = int(np.argmax(old != new))
        level = max(old[switch], new[switch]) if self.system.is_floor[switch] else 0.0
        self.state, firings = self.events.cross(self.time, self.state, new)
        if (self.state[self._timetable_state] != states[-1, self._timetable_state]).any():
            self._stops.clear()
        return Piece(times, states, switch, float(level), firings)

    def _check_progress(self, pieces: list[Piece]) -> None:
        recent = pieces[-200:]
        if len(recent) == 200 and all(
            p.switch is not None and self._on_state[p.switch] and len(p.times) < 6 for p in recent
        ):
            involved = indices([self.system.plain_guards[p.switch or 0] for p in recent]) & set(self.system.moving)
            raise NoCycleError(
                f"near t = {self.time:.6g} the trajectory slides along a switch on {self.system.names(involved)}, "
                "crossing it without end. It has no linearisation there: replace the switch by a steep smooth function."
            )


def joined(pieces: list[Piece]) -> list[Piece]:
    """The same pieces, merged wherever no switch lies between them."""
    result, start = [], 0
    for k, piece in enumerate(pieces):
        if piece.switch is not None or k == len(pieces) - 1:
            times = np.concatenate([p.times for p in pieces[start : k + 1]])
            states = np.concatenate([p.states for p in pieces[start : k + 1]])
            distinct = np.r_[np.diff(times) > 1e-13 * abs(times[1:]), True]
            result.append(Piece(times[distinct], states[distinct], piece.switch, piece.level, piece.firings))
            start = k + 1
    return result
