"""A network as a hybrid system: smooth equations between switches, and events at some of those.

The state is extended by one *mode* for each switch: the sign of a comparison, or the value of a floor. With the
modes held, every expression is smooth, and a switch's *guard* says when its mode must change.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from floquet_lna.dynamics.modes import Modes
from floquet_lna.dynamics.roles import Roles, drift_of, folded, reachable
from floquet_lna.dynamics.siphons import absent_from_start
from floquet_lna.errors import listed
from floquet_lna.expressions.conservation import term_matrix
from floquet_lna.expressions.derivatives import Jacobian
from floquet_lna.expressions.graph import TIME, ZERO, Expr, Program, variable
from floquet_lna.model.network import HIDDEN, Event, Network
from floquet_lna.support.arrays import Array

__all__ = ["System", "drift_of", "reachable"]

_MOST_DESCRIBED = 6  # values in a message


def _finite(guards: Array) -> Array:
    return guards if np.isfinite(guards).all() else np.nan_to_num(guards)


def _modes_of(guards: Array, is_floor: list[bool]) -> Array:
    return np.where(is_floor, np.floor(guards), np.sign(guards)) if any(is_floor) else np.sign(guards)


class System:
    """`excluded` variables are held at their present values, whatever their equations say.

    So are the variables that feed nothing back, unless `keep_sinks`. `Roles` explains the lists of variables.

    Attributes:
        size: the length of the network's state.
        width: the length of the extended state, in which the modes follow the variables.
        drift: each moving variable, with its rate of change.
        rates: those of the reactions that change a moving variable.
        events: those that change a variable that is not left out.
        values: the observed variables, in the model's own units.
        guards: [mode]. Like all of the above, they are in terms of the extended state.
        plain_guards: the same, in terms of the network's state.
    """

    def __init__(self, network: Network, excluded: frozenset[int] = frozenset(), keep_sinks: bool = False) -> None:
        self.network = network
        self.excluded = excluded
        self.keep_sinks = keep_sinks
        self.size = len(network.variables)
        self.rivals: set[tuple[int, ...]] = set()  # events of whose open order the user has been warned

        roles = Roles(network, excluded, keep_sinks)
        self.moving = roles.moving
        self.discrete = roles.discrete
        self.observed = roles.observed
        self.set_aside = roles.set_aside
        self.left_out = roles.set_aside | excluded
        self.depends_on = roles.depends_on
        self.terms = roles.terms
        self._plain_drift = roles.drift

        self._modes = Modes(network, self.moving)
        drift = self.smooth([roles.drift.get(i, ZERO) for i in self.moving])
        self.drift = tuple(zip(self.moving, drift, strict=True))
        self.rates = self.smooth([r.rate for r in network.reactions if any(i in self.moving for i, _ in r.changes)])
        acting = [event for event in network.events if dict(event.assignments).keys() - self.left_out]
        self.events = [self._smooth_event(event) for event in acting]
        self.values = self.smooth([network.variables[i].value for i in self.observed])

        self.plain_guards = self._modes.close()
        self.guards = self._modes.guards
        self.is_floor = self._modes.is_floor
        self.width = self.size + len(self.guards)

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.network, self.excluded, self.keep_sinks)

    def smooth(self, expressions: Sequence[Expr]) -> list[Expr]:
        """The expressions in terms of the extended state."""
        return self._modes.smooth(expressions)

    def _smooth_event(self, event: Event) -> Event:
        [trigger] = self.smooth([event.trigger])
        assignments = tuple((i, self.smooth([value])[0]) for i, value in event.assignments if i not in self.left_out)
        return replace(event, trigger=trigger, assignments=assignments)

    def terms_on(self, states: Array, jumps: Sequence[dict[int, Expr]] = ()) -> Array:
        """[variable, term], as `terms`, but of what happens on an attractor through `states` [sample, extended state].

        `jumps` are the changes that events make there. An event that has ceased to fire breaks no conservation law,
        and nor does a reaction that it has switched off.
        """
        if not self.network.events:
            return self.terms

        resting = [i for i in range(self.size) if i not in self.moving and not np.ptp(states[:, i])]
        known = {i: states[0, i] for i in resting}
        changes = [folded(change, self.network, known) for change in (self._plain_drift, *jumps)]
        terms = term_matrix(changes, self.size)
        return terms if terms[self.moving].any() else self.terms

    def upstream(self, variables: Iterable[int]) -> set[int]:
        """The variables, and all that they depend on."""
        return reachable(variables, self.depends_on)

    @cached_property
    def _guard_program(self) -> Program:
        return Program(self.plain_guards)

    def guard_values(self, time: Any, state: Array, parameters: Any) -> Array:
        """[..., mode]."""
        return _finite(self._guard_program(time, state, parameters))

    def modes(self, time: Any, state: Array, parameters: Any) -> Array:
        """[..., mode]: the values that the guards call for, whatever modes `state` holds."""
        return _modes_of(self.guard_values(time, state, parameters), self.is_floor)

    def some_modes(self, which: Sequence[int], time: Any, state: Array, parameters: Any) -> Array:
        """[..., which]: as `modes`, at the cost of those alone."""
        guards = Program([self.plain_guards[k] for k in which])(time, state, parameters)
        return _modes_of(_finite(guards), [self.is_floor[k] for k in which])

    @cached_property
    def triggers(self) -> Program:
        return Program([event.trigger for event in self.events])

    @cached_property
    def event_values(self) -> list[Program]:
        """For each event, what it assigns."""
        return [Program([value for _, value in event.assignments]) for event in self.events]

    @cached_property
    def velocity(self) -> Program:
        """The drift of every entry of the extended state."""
        drift = dict(self.drift)
        return Program([drift.get(i, ZERO) for i in range(self.width)])

    @cached_property
    def leaves(self) -> list[Expr]:
        """The moving variables, then time."""
        return [*map(variable, self.moving), TIME]

    @cached_property
    def jacobian(self) -> Jacobian:
        """[moving, leaf]."""
        return Jacobian([rate for _, rate in self.drift], self.leaves)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.network.variables[i].id for i in self.observed)

    @cached_property
    def observe(self) -> Program:
        """The observed variables, in the model's own units."""
        return Program(self.values)

    @cached_property
    def observation_slopes(self) -> Jacobian:
        """[observed, leaf]."""
        return Jacobian(self.values, self.leaves)

    def describe(self, state: Array, which: Iterable[int] | None = None) -> str:
        """Such as "X = 1, Y = 1.9", in the model's own units."""
        shown = [self.network.variables[i] for i in sorted(self.observed if which is None else which)]
        values = Program([v.value for v in shown])(0.0, state, self.network.parameters)
        return listed([f"{v.id} = {x:.6g}" for v, x in zip(shown, values, strict=True)], _MOST_DESCRIBED)

    def remarks(self) -> list[tuple[str, str]]:
        """Rows for a summary, on the variables that are left out."""
        visible = {i for i, v in enumerate(self.network.variables) if not v.id.startswith(HIDDEN)}
        absent = {i for i in self.excluded if self.network.state[i] == 0 and i in self.observed}

        rows = []
        if aside := self.left_out & (visible - absent):
            rows.append(("set aside", f"{self.names(aside)}: only accumulating, with no effect on the rest"))
        if absent:
            rows.append(("absent", f"{self.names(absent)}: held at 0, as nothing can produce them"))
        return rows

    def names(self, which: Iterable[int]) -> str:
        return listed([self.network.variables[i].id.removeprefix(HIDDEN) for i in sorted(which)])

    @cached_property
    def absent(self) -> set[int]:
        """The variables that start at 0 and that nothing can then produce."""
        return absent_from_start(self)
