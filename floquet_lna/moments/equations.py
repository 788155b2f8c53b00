"""A model's moment equations as expressions, and the compiled functions that evaluate them.

Parameters are read from memory, so new values never need new code.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from floquet_lna.dynamics.system import System
from floquet_lna.errors import ModelError
from floquet_lna.expressions.conservation import link_matrix, term_matrix
from floquet_lna.expressions.derivatives import gradients
from floquet_lna.expressions.graph import (
    ONE,
    TIME,
    ZERO,
    Expr,
    Program,
    apply,
    indices,
    parameter,
    substitute,
    total,
    variable,
)
from floquet_lna.model.channels import channels
from floquet_lna.model.fluctuations import Wandering
from floquet_lna.model.network import HIDDEN, Network, Variable
from floquet_lna.model.observation import FIRST_COUNT, Observation
from floquet_lna.moments.kernel import work
from floquet_lna.moments.sources import flow_source, table_source
from floquet_lna.simulation.compiling import kernels
from floquet_lna.support.arrays import Array

_FIRST_DIRECTION = 2 * FIRST_COUNT  # variables from this index on are the direction of a derivative


class Table(NamedTuple):
    """Formulas, followed by their slopes that are not always 0."""

    outputs: list[Expr]
    starts: Array  # [formula + 1]: where its slopes start among the outputs
    columns: Array  # [output]: the leaf by which it is a slope


def _table(formulas: Sequence[Expr], leaves: Sequence[Expr], sloped: Sequence[Expr]) -> Table:
    """`sloped` has, for each formula, the expression whose slopes are wanted."""
    slopes = gradients(sloped, leaves)
    starts = len(formulas) + np.cumsum([0, *map(len, slopes)])
    columns = [0] * len(formulas) + [column for row in slopes for column in row]
    outputs = [*formulas, *(slope for row in slopes for slope in row.values())]
    return Table(outputs, starts.astype(np.int64), np.array(columns, np.int64))


def _pairs(entries: Sequence[tuple[int, int]]) -> Array:
    return np.array(entries, np.int64).reshape(-1, 2)


class Equations:
    """The network gains a variable u for each fluctuating parameter, p (1 + u), and a counter for each count.

    `errors` are the components' standard deviations of measurement. `excluded` variables are held as they are.

    Attributes:
        system: of the network with those variables. `system.moving` has the variable of each row.
        wandering_rows, counter_rows: the rows of the variables that were added.
        places: for each entry of the system's extended state, its place in the loop's `w`.
        first_mode, first_count, first_direction, first_parameter: places. 1 / system size follows the parameters.
        flow_width: the room that the compiled flow needs for its output.
    """

    def __init__(
        self,
        network: Network,
        observation: Observation,
        wanderings: Sequence[Wandering] = (),
        *,
        errors: Sequence[Expr] | None = None,
        split: Mapping[str, bool] | None = None,
        excluded: frozenset[int] = frozenset(),
    ) -> None:
        self.network = network
        self.observation = observation
        self.wanderings = tuple(wanderings)
        self.channels = channels(network, split)

        size = len(network.variables)
        self._fluctuating = {
            parameter(each.parameter): parameter(each.parameter) * (1 + variable(size + k))
            for k, each in enumerate(wanderings)
        }
        self.system = System(self._extended(), excluded, keep_sinks=True)
        self.n = len(self.system.moving)
        self.rows = {i: row for row, i in enumerate(self.system.moving)}
        added = [self.rows[i] for i in range(size, self.system.size)]
        self.wandering_rows = added[: len(wanderings)]
        self.counter_rows = added[len(wanderings) : len(wanderings) + len(observation.counts)]
        self._set_places()

        self._leaves = [variable(i) for i in self.system.moving]
        self._set_flow()
        self._set_instants()
        self._set_measures(errors or [ZERO] * len(observation.formulas))

    def _felt(self, expressions: Sequence[Expr]) -> list[Expr]:
        """With the parameters fluctuating."""
        return substitute(expressions, self._fluctuating)

    def _extended(self) -> Network:
        network = self.network.rewritten(self._felt)
        size = len(network.variables)
        names = [network.parameter_ids[each.parameter] for each in self.wanderings]
        drifts = [-variable(size + k) / each.correlation_time for k, each in enumerate(self.wanderings)]
        for count in self.observation.counts:
            names.append(f"firings of {network.reactions[count.reaction].id}")
            drifts.append(network.reactions[count.reaction].rate)
        names.append("spare")  # so that there is a row, even if nothing moves
        drifts.append(ZERO)
        if len(drifts) > 1 or System(network, keep_sinks=True).moving:
            del names[-1], drifts[-1]

        added = [Variable(HIDDEN + name, name, variable(size + k)) for k, name in enumerate(names)]
        return replace(
            network,
            variables=(*network.variables, *added),
            state=network.state + (0.0,) * len(added),
            rate_rules=(*network.rate_rules, *enumerate(drifts, size)),
        )

    def _set_places(self) -> None:
        system = self.system
        order = [*system.moving, *(i for i in range(system.width) if i not in self.rows)]
        self.places = work.FIRST + np.argsort(order)
        self.first_mode = work.FIRST + system.size
        self.first_count = work.FIRST + system.width
        self.first_direction = self.first_count + len(self.observation.counts)
        self.first_parameter = self.first_direction + 1 + self.n
        self.width = self.first_parameter + len(self.network.parameters) + 1

        places = {TIME: work.CLOCK} | {variable(i): place for i, place in enumerate(self.places.tolist())}
        places |= {variable(FIRST_COUNT + k): self.first_count + k for k in range(len(self.observation.counts))}
        places |= {variable(_FIRST_DIRECTION + k): self.first_direction + k for k in range(1 + self.n)}
        places |= {parameter(k): self.first_parameter + k for k in range(len(self.network.parameters) + 1)}
        self._names = {leaf: f"w[{place}]" for leaf, place in places.items()}

    def _set_flow(self) -> None:
        drift = [rate for _, rate in self.system.drift]
        slopes = {(i, j): s for i, row in enumerate(gradients(drift, self._leaves)) for j, s in row.items()}
        diffusion = self._diffusion()
        self.jacobian = _pairs(list(slopes))
        self.diffusion = _pairs(list(diffusion))
        self.coefficients = [*drift, *slopes.values(), *diffusion.values()]
        sloped = range(self.n, self.n + len(slopes))
        self._flow_source, self.flow_width = flow_source(self.coefficients, sloped, self._leaves, self._names)

    def _diffusion(self) -> dict[tuple[int, int], Expr]:
        """The upper triangle of B = Σ_r |a_r| ν_r ν_rᵀ / size, with 2 cv² / τ for each fluctuating parameter."""
        molecule = parameter(len(self.network.parameters))
        entries: dict[tuple[int, int], Expr] = {}
        rates = self.system.smooth(self._felt([channel.rate for channel in self.channels]))
        for channel, rate in zip(self.channels, rates, strict=True):
            changes = {self.rows[i]: change for i, change in channel.changes if i in self.rows}
            steps = dict(zip(changes, self.system.smooth(self._felt(list(changes.values()))), strict=True))
            for row, count in zip(self.counter_rows, self.observation.counts, strict=True):
                if count.reaction == channel.reaction:
                    steps[row] = -ONE if channel.direction < 0 else ONE

            noise = apply("abs", rate) * molecule
            for i, j in combinations_with_replacement(sorted(steps), 2):
                entries[i, j] = entries.get((i, j), ZERO) + steps[i] * steps[j] * noise

        for row, each in zip(self.wandering_rows, self.wanderings, strict=True):
            entries[row, row] = 2 * each.cv * each.cv / each.correlation_time
        return entries

    def _set_instants(self) -> None:
        system = self.system
        formulas = list(system.plain_guards)
        events = []
        assignments: list[tuple[int, int]] = []
        for event in system.events:
            first = len(formulas)
            targets, values = zip(*event.assignments, strict=True)
            formulas += [event.trigger, event.delay or ZERO, event.priority or ZERO, *values]
            flags = (event.persistent, event.values_from_trigger_time, event.has_priority)
            recursive = bool(indices(values) & set(targets))
            span = (len(assignments), len(assignments) + len(targets))
            events.append((*flags, recursive, first, first + 1, first + 2, *span))
            assignments += [(self.places[i], first + 3 + k) for k, i in enumerate(targets)]

        self.instants = _table(formulas, [*self._leaves, TIME], formulas)
        self.events = np.array(events, work.EVENT)
        self.assignments = np.array(assignments, work.ASSIGNMENT)

        changing = {*system.moving, *system.discrete}
        watched = [bool(indices([guard]) & changing) for guard in system.plain_guards]
        modes = list(zip(system.is_floor, watched, strict=True))
        self.modes = np.array(modes, work.MODE)

    def _set_measures(self, errors: Sequence[Expr]) -> None:
        formulas = self._felt(self.observation.formulas)
        counts = [variable(FIRST_COUNT + k) for k in range(len(self.observation.counts))]
        self.measures = _table([*formulas, *self._felt(errors)], [*self._leaves, *counts], formulas)

    @cached_property
    def laws(self) -> Array:
        """[law, n]: the weights of totals that nothing changes, whatever the parameters are."""
        network = self.system.network
        changes = [dict(reaction.changes) for reaction in network.reactions] + [dict(network.rate_rules)]
        for event in network.events:
            jumps = {i: value - variable(i) for i, value in event.assignments}
            changes += [jumps] if event.delay is None else [{i: ONE} for i in jumps]  # its values may be old ones
        changes += [{self.system.moving[row]: ONE} for row in self.wandering_rows + self.counter_rows]

        independent, link = link_matrix(term_matrix(changes, self.system.size)[self.system.moving], range(self.n))
        laws = np.eye(self.n)
        laws[:, independent] -= link
        return np.delete(laws, independent, axis=0)

    @cached_property
    def _coefficient_program(self) -> Program:
        return Program(self.coefficients)

    def matrices(self, time: float, state: Array, parameters: Array, size: float) -> tuple[Array, Array]:
        """J and B, both [n, n], at a `state` [variable of the system]."""
        extended = np.append(state, self.system.modes(time, state, parameters))
        values = self._coefficient_program(time, extended, np.append(parameters, 1 / size))
        slopes, noise = np.split(values[self.n :], [len(self.jacobian)])

        jacobian = np.zeros((self.n, self.n))
        jacobian[*self.jacobian.T] = np.where(np.isfinite(slopes), slopes, 0.0)  # as of √x, where x has run out
        diffusion = np.zeros((self.n, self.n))
        diffusion[*self.diffusion.T] = noise
        return jacobian, diffusion + np.triu(diffusion, 1).T

    def check_fluctuations(self, parameters: Array) -> None:
        """Raises ModelError if a parameter gives a fluctuation a correlation time that is not positive."""
        for each in self.wanderings:
            if each.correlation_time.op == "par" and not parameters[each.correlation_time.index] > 0:
                name = self.network.parameter_ids[each.correlation_time.index]
                raise ModelError(f"{name} is a correlation time, and must be positive.")

    def _compiled(self, outputs: Sequence[Expr]) -> int:
        """The address of a function that writes the outputs, from `w`."""
        return kernels.generated(table_source(outputs, self._names), "float64") if outputs else 0

    @cached_property
    def addresses(self) -> dict[str, int]:
        """Of the functions that every run needs, by their fields in `Work`."""
        is_timed = not len(self.events) and not self.modes["watched"].any()
        return {
            "flow": kernels.generated(self._flow_source, "float64"),
            "guards": self._compiled(self.system.plain_guards),
            "instants": self._compiled([] if is_timed else self.instants.outputs),
            "measures": self._compiled(self.measures.outputs),
        }

    @cached_property
    def bends(self) -> int:
        """The address of the derivatives of f, J and B along a direction, which only a stiff model needs."""
        rows = gradients(self.coefficients, [TIME, *self._leaves])
        return self._compiled([total(s * variable(_FIRST_DIRECTION + k) for k, s in row.items()) for row in rows])
