"""Finds a rate that has no value on a trajectory, and tells that from rounding below zero."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from floquet_lna.dynamics.poles import crossed_pole
from floquet_lna.dynamics.system import System
from floquet_lna.errors import ModelError, NoCycleError
from floquet_lna.expressions.graph import Program, indices
from floquet_lna.support.arrays import Array

_ROUNDING = 1e-6  # of a variable's largest value: how far below 0 the solver may leave it
_TRACE = 1e-30  # of its largest value: stands for what is left of a variable that rounding took to 0 or below
_BESIDE = 1e-4  # relative: far from a pole, compared with how near to it the solver comes
_POLE = 100  # times its value on either side, above which a rate is at a pole


class PoleError(NoCycleError):
    """A rate becomes infinite at a finite state."""


class RateCheck:
    """The rates that move something, as the model writes them."""

    def __init__(self, system: System, parameters: Array) -> None:
        self.system = system
        self.parameters = parameters
        network = system.network
        moving = set(system.moving)
        laws = {f"the rate of reaction {r.id}": r.rate for r in network.reactions if moving & dict(r.changes).keys()}
        laws |= {f"the rate rule for {network.variables[i].id}": v for i, v in network.rate_rules if i in moving}
        self._names = list(laws)
        self._laws = Program(list(laws.values()))

    def at_start(self, time: float, state: Array) -> None:
        """Raises if a rate is not a number at the model's own state."""
        values = self._laws(time, state, self.parameters)
        for law in np.flatnonzero(~np.isfinite(values)).tolist():
            raise self._fault(law, values[law], time, state)

    def __call__(self, times: Array, states: Array, peak: Array) -> None:
        """Raises if a rate is not a number at one of `states` [time, extended state], unless through rounding."""
        values = self._laws(times, states, self.parameters)
        if np.isfinite(values).all() or not np.isfinite(states).all():
            return

        low = np.isin(np.arange(states.shape[1]), self.system.moving) & (states <= 0)
        rounded = low & (states > -_ROUNDING * peak)
        lifted = self._laws(times, np.where(rounded, _TRACE * peak, states), self.parameters)
        for k, law in np.argwhere(~np.isfinite(values) & ~np.isfinite(lifted)):
            positive = np.where(low[k], _TRACE * peak, states[k])
            species = {i for i in indices([self._laws.roots[law]]) if self.system.network.variables[i].counted}
            negative = [i for i in species if low[k, i] and not rounded[k, i]]
            if negative and np.isfinite(self._laws(times[k], positive, self.parameters)[law]):
                raise NoCycleError(
                    f"the model drives {self.system.names(negative)} below zero by t = {times[k]:.6g} "
                    f"({self.system.describe(states[k], negative)}), where {self._names[law]} has no value, so it has "
                    "no long run. Look for a reaction that goes on when its reactant has run out."
                )
            raise self._fault(law, values[k, law], times[k], states[k])

    def at_exhaustion(self, time: float, state: Array, peak: Array) -> None:
        """Raises if the solver stopped at `state` because species ran out, where a rate such as x/(x + y) is 0/0."""
        spent = [i for i in self.system.moving if abs(state[i]) < _ROUNDING * peak[i] and i not in self.system.absent]
        emptied = state.copy()
        emptied[spent] = 0
        for law in np.flatnonzero(~np.isfinite(self._laws(time, emptied, self.parameters))):
            if missing := indices([self._laws.roots[law]]) & set(spent):
                raise NoCycleError(
                    f"the model runs out of {self.system.names(missing)} by t = {time:.6g}, and {self._names[law]} "
                    "has no value there, so it has no long run. transient() can follow the time before."
                )

    def poles(self, time: float, state: Array) -> list[int]:
        """The rates that become infinite right beside `state`, as 1/(1 + x) does at x = -1."""
        shift = np.zeros(len(state))
        shift[self.system.moving] = _BESIDE * np.cos(np.arange(len(self.system.moving)))
        sides = np.array([1.0, -1.0])
        beside = self._laws(time * (1 + _BESIDE * sides), state * (1 + np.outer(sides, shift)), self.parameters)
        here = self._laws(time, state, self.parameters)
        return np.flatnonzero(abs(here) > _POLE * abs(beside).max(axis=0)).tolist()

    def at_pole(self, time: float, state: Array) -> None:
        """Raises if the solver stopped at `state` because a rate has a pole there."""
        for law in self.poles(time, state):
            raise self._pole(law, time, state)

    def across_poles(self, stretches: Sequence[tuple[Array, Array]], peak: Array) -> None:
        """Raises if the solver has stepped over a pole within one of the smooth `stretches`, of times and states."""
        if pole := crossed_pole(self._laws, self.parameters, stretches, peak):
            raise self._pole(*pole)

    def _pole(self, law: int, time: float, state: Array) -> PoleError:
        return PoleError(
            f"the model runs into a pole of {self._names[law]} {self._place(law, time, state)}, so it has no long "
            "run. Look for a denominator that reaches zero, and for the event or reaction that takes it there."
        )

    def _place(self, law: int, time: float, state: Array) -> str:
        values = self.system.describe(state, indices([self._laws.roots[law]]))
        return f"at t = {time:.6g} ({values})" if values else f"at t = {time:.6g}"

    def _fault(self, law: int, value: float, time: float, state: Array) -> ModelError:
        return ModelError(
            f"{self._names[law]} is {'NaN' if np.isnan(value) else 'infinite'} {self._place(law, time, state)}. "
            "Check its formula and its parameters."
        )
