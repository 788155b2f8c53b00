"""The one immutable description of a model, from which the drift, the noise and the jumps are all derived.

Function definitions and assignment rules are already expanded: an expression mentions only the state, the
parameters and time. A Network holds no libsbml or roadrunner object, so it can be pickled and sent to a worker.
"""

from __future__ import annotations

import difflib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Protocol, runtime_checkable

from floquet_lna.errors import ModelError, listed
from floquet_lna.expressions.graph import ONE, ZERO, Expr, indices, parameter
from floquet_lna.model.sizes import Scale
from floquet_lna.results import VERSION

HIDDEN = "#"  # starts the id of a variable that this package adds; no SBML id can

Terms = tuple[tuple[int, Expr], ...]  # (index of a variable, expression), with no index twice


@lru_cache(maxsize=4096)  # an analysis asks for those of each reaction dozens of times
def net_changes(reactants: Terms, products: Terms) -> Terms:
    """Products less reactants, by variable, without those that cancel."""
    net = dict(products)
    for i, used in reactants:
        net[i] = ZERO if net.get(i) is used else net.get(i, ZERO) - used
    return tuple((i, change) for i, change in sorted(net.items()) if change is not ZERO)


@dataclass(frozen=True)
class Quantity:
    """Something that results report."""

    id: str
    name: str  # free text from the file, or the id
    value: Expr  # in the model's own terms: a concentration, unless the species has only substance units
    amount: Expr | None = None  # None for what is not a species
    unit: str = ""  # of `value`, for axis labels; empty where the file gives none


@dataclass(frozen=True)
class Variable(Quantity):
    """One entry of the state: whatever a reaction, a rate rule or an event can change.

    The state holds a species' amount, unless a rate rule sets its concentration. It holds anything else's value.
    """

    counted: bool = False  # a floating species with no rule: exact simulation keeps it as a whole number of molecules


@dataclass(frozen=True)
class Reaction:
    """Stoichiometries include conversion factors, and list counted variables only."""

    id: str
    name: str
    rate: Expr  # the kinetic law, in amount per time
    reactants: Terms
    products: Terms
    reversible: bool
    rules: tuple[Expr, ...] = ()  # the parts of `rate` that assignment rules define, where they depend on the state

    @property
    def changes(self) -> Terms:
        """The net change of each variable in one firing."""
        return net_changes(self.reactants, self.products)


@dataclass(frozen=True)
class Event:
    """SBML's event. Assignments give new entries of the state, so amounts for most species."""

    id: str
    trigger: Expr
    assignments: Terms
    delay: Expr | None = None
    priority: Expr | None = None
    initial_value: bool = True  # of the trigger, just before the start
    persistent: bool = True
    values_from_trigger_time: bool = True

    @property
    def has_priority(self) -> bool:
        return self.priority is not None


@dataclass(frozen=True)
class Network:
    name: str
    variables: tuple[Variable, ...]  # species in the file's order, then the rest
    state: tuple[float, ...]
    time: float  # the model's clock, at which `state` holds
    parameter_ids: tuple[str, ...]  # every constant, volumes and boundary species too; a local one is "reaction.id"
    parameters: tuple[float, ...]
    reactions: tuple[Reaction, ...]
    rate_rules: Terms = ()
    events: tuple[Event, ...] = ()
    derived: tuple[Quantity, ...] = ()  # the species that are not variables: constant, boundary or rule-defined
    records: frozenset[int] = frozenset()  # variables that nothing feels, whose events the long run has left out
    dormant: tuple[Event, ...] = ()  # timed events that the long run has left out, as they change nothing there
    initialisers: frozenset[str] = frozenset()  # parameters that an initial assignment reads
    time_unit: str = ""
    scale: Scale = field(default=Scale(), repr=False)
    notes: tuple[str, ...] = ()  # what was assumed in reading the model
    source: str = field(default="", repr=False, compare=False)  # the flat SBML that it was read from

    def parameter_index(self, name: str) -> int:
        if name in self.parameter_ids:
            return self.parameter_ids.index(name)
        near = difflib.get_close_matches(name, self.parameter_ids) or self.parameter_ids
        raise ModelError(f"the model has no constant parameter {name!r}. It has {listed(near) or 'none'}.")

    def with_parameters(self, values: Mapping[str, float]) -> Network:
        parameters = list(self.parameters)
        for name, value in values.items():
            parameters[self.parameter_index(name)] = float(value)
        return replace(self, parameters=tuple(parameters))

    def with_constants_set(self, values: Mapping[str, float]) -> Network:
        """As a RoadRunner sets them: a new volume keeps the amounts in it, also of species held as concentrations."""
        state = list(self.state)
        parameters = list(self.parameters)
        variable_ids = [v.id for v in self.variables]
        for name, value in values.items():
            for species in self.concentrations_in(name):
                if not value > 0:
                    raise ModelError(f"the volume {name} must be positive, not {value:g}: it holds {species}.")
                dilution = self.parameters[self.parameter_index(name)] / float(value)
                if species in variable_ids:
                    state[variable_ids.index(species)] *= dilution
                else:
                    parameters[self.parameter_index(species)] *= dilution
        return replace(self, state=tuple(state), parameters=tuple(parameters)).with_parameters(values)

    def concentrations_in(self, volume: str) -> list[str]:
        """The species that are stored as concentrations in a constant volume: fixed ones, and those with rate rules."""
        size = parameter(self.parameter_index(volume))
        stored = {*self.parameter_ids, *(v.id for v in self.variables)}
        species = (q for q in (*self.variables, *self.derived) if q.id in stored and q.value.op in ("var", "par"))
        return [q.id for q in species if q.amount is q.value * size]

    def volumes(self) -> list[str]:
        """The constants that are the size of some species' compartment."""
        found: set[int] = set()
        for species in (*self.variables, *self.derived):
            if species.amount is not None:
                found |= set(indices([species.amount], "par")) ^ set(indices([species.value], "par"))
        return [self.parameter_ids[k] for k in sorted(found)]

    def system_size(self, given: float | str | None) -> float:
        """The user's `system_size` argument as a number of molecules per unit of amount."""
        return self.scale.system_size(given, self.parameters)

    def provenance(self) -> dict[str, Any]:
        """Attributes for a saved result, of types that NetCDF can hold."""
        parameters = json.dumps(dict(zip(self.parameter_ids, self.parameters, strict=True)))
        return {"floquet_lna_version": VERSION, "model": self.name, "parameters": parameters}

    def expressions(self) -> list[Expr]:
        """Every expression in the network."""
        found: list[Expr] = []

        def collect(expression: Expr) -> Expr:
            found.append(expression)
            return ONE

        self._mapped(collect)
        return found

    def rewritten(self, change: Callable[[Sequence[Expr]], Sequence[Expr]]) -> Network:
        """The network with all its expressions passed together through `change`."""
        old = self.expressions()
        return self._mapped(dict(zip(old, change(old), strict=True)).__getitem__)

    def _mapped(self, new: Callable[[Expr], Expr]) -> Network:
        def terms(old: Terms) -> Terms:
            return tuple((i, new(e)) for i, e in old)

        def optional(old: Expr | None) -> Expr | None:
            return None if old is None else new(old)

        def reaction(old: Reaction) -> Reaction:
            return replace(
                old,
                rate=new(old.rate),
                reactants=terms(old.reactants),
                products=terms(old.products),
                rules=tuple(map(new, old.rules)),
            )

        def event(old: Event) -> Event:
            return replace(
                old,
                trigger=new(old.trigger),
                assignments=terms(old.assignments),
                delay=optional(old.delay),
                priority=optional(old.priority),
            )

        return replace(
            self,
            variables=tuple(replace(v, value=new(v.value), amount=optional(v.amount)) for v in self.variables),
            derived=tuple(replace(q, value=new(q.value), amount=optional(q.amount)) for q in self.derived),
            reactions=tuple(map(reaction, self.reactions)),
            rate_rules=terms(self.rate_rules),
            events=tuple(map(event, self.events)),
        )


@runtime_checkable
class HasNetwork(Protocol):
    """A result, such as a cycle, that can stand in for a model."""

    @property
    def network(self) -> Network: ...
