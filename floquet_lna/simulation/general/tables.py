"""A process as tables of numbers, which one compiled loop runs whatever the model is.

Expressions appear as positions in the `code` table of `Shapes`, or as -1 where there is none.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from floquet_lna.model.expression import RELATIONS, ROUNDINGS, Expr, apply, indices, ordered
from floquet_lna.results import Array
from floquet_lna.simulation.general.shapes import Shapes, place
from floquet_lna.simulation.jumps import Process, is_constant, is_whole

# What a firing calls for beyond new propensities.
CHECK_TRIGGERS, NEW_WINDOW, NEW_FLOW, ODD_AMOUNTS = 1, 2, 4, 8

JUMP = np.dtype(
    [(name, "u4") for name in ("rate", "leaf", "first_change", "last_change", "first_dependent", "last_dependent")]
    + [("bound", "i4"), ("calls_for", "i4")]
)  # `leaf` is the bound if there is one, and otherwise the rate
CHANGE = np.dtype([("amount", "f8"), ("formula", "i4"), ("place", "u4")])
RULE = np.dtype([(name, "i8") for name in ("place", "rate", "bound")])
EVENT = np.dtype(
    [(name, "i8") for name in ("trigger", "bound", "delay", "priority", "first", "last")]
    + [(name, "?") for name in ("initial_value", "persistent", "remembers")],
    align=True,
)
ASSIGNMENT = np.dtype([(name, "i8") for name in ("place", "value", "counted")])


@dataclass(frozen=True)
class Tables:
    source: str
    code: Array
    initial: Array  # the workspace at the start
    jumps: Array
    changes: Array
    dependents: Array  # for each jump in turn, those whose rates read what it changes
    varying: Array  # the jumps whose rates change between firings
    rules: Array
    switches: Array  # enclosures of the steps in the rate rules
    events: Array
    assignments: Array


def tabulate(process: Process) -> Tables:
    shapes = Shapes(len(process.state), [i for i, _ in process.rules])
    dependents = _dependents(process)
    jumps, changes = _jumps(process, shapes, np.cumsum([0, *map(len, dependents)]))
    rules, switches = _rules(process, shapes)
    events, assignments = _events(process, shapes)
    initial = np.r_[np.zeros(place(0)), np.repeat(process.state, 3), process.values(shapes.constants)]
    flat = np.concatenate([np.empty(0, np.uint32), *dependents])
    varying = np.flatnonzero(jumps["bound"] >= 0)
    return Tables(
        shapes.source(), shapes.code(), initial, jumps, changes, flat, varying, rules, switches, events, assignments
    )


def _dependents(process: Process) -> list[Array]:
    readers: list[set[int]] = [set() for _ in process.state]
    for j, jump in enumerate(process.jumps):
        for i in indices([jump.propensity]):
            readers[i].add(j)
    return [np.array(sorted(set().union(*(readers[i] for i, _ in j.changes))), np.uint32) for j in process.jumps]


def _bound(shapes: Shapes, root: Expr) -> int:
    return shapes.enclosure(root) if shapes.moves(root) else -1


def _jumps(process: Process, shapes: Shapes, offsets: Array) -> tuple[Array, Array]:
    watchers: list[tuple[int, Iterable[Expr]]] = [
        (CHECK_TRIGGERS, [event.trigger for event in process.events]),
        (NEW_WINDOW, [event.trigger for event in process.events if shapes.moves(event.trigger)]),
        (NEW_FLOW, [rate for _, rate in process.rules]),
    ]
    read = [(flag, indices(roots)) for flag, roots in watchers]
    amounts = list({amount for jump in process.jumps for _, amount in jump.changes if is_constant(amount)})
    values = dict(zip(amounts, process.values(amounts), strict=True))
    jumps, changes = [], list[tuple[float, int, int]]()
    for j, jump in enumerate(process.jumps):
        first, rate, bound = len(changes), shapes.value(jump.propensity), _bound(shapes, jump.propensity)
        for i, amount in jump.changes:
            formula = -1 if amount in values else shapes.value(amount)
            changes.append((values.get(amount, 0.0), formula, place(i)))
        calls_for = sum(flag for flag, watched in read if any(i in watched for i, _ in jump.changes))
        calls_for += 0 if all(is_whole(amount) for _, amount in jump.changes) else ODD_AMOUNTS
        jumps.append((rate, rate if bound < 0 else bound, first, len(changes), *offsets[j : j + 2], bound, calls_for))
    return np.array(jumps, JUMP), np.array(changes, CHANGE)


def _rules(process: Process, shapes: Shapes) -> tuple[Array, Array]:
    rules = [(place(i), shapes.value(rate), _bound(shapes, rate)) for i, rate in process.rules]
    steps = [node for node in ordered(rate for _, rate in process.rules) if node.op in RELATIONS + ROUNDINGS]
    return np.array(rules, RULE), np.array([shapes.enclosure(n) for n in steps if shapes.moves(n)], np.int64)


def _events(process: Process, shapes: Shapes) -> tuple[Array, Array]:
    events, assignments = [], list[tuple[int, int, bool]]()
    for event in process.events:
        first, trigger = len(assignments), apply("not", apply("not", event.trigger))
        for i, value in event.assignments:
            assignments.append((place(i), shapes.value(value), process.network.variables[i].counted))
        delay, priority = (-1 if part is None else shapes.value(part) for part in (event.delay, event.priority))
        flags = event.initial_value, event.persistent, event.values_from_trigger_time
        events.append(
            (shapes.value(trigger), _bound(shapes, trigger), delay, priority, first, len(assignments), *flags)
        )
    return np.array(events, EVENT), np.array(assignments, ASSIGNMENT)
