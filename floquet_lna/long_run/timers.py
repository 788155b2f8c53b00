"""Exact changes of variable between the ways in which models keep time: clocks, time stamps and ages.

Each keeps the model's variables in their places, and adds any new ones after them.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from floquet_lna.expressions.derivatives import gradients
from floquet_lna.expressions.graph import (
    ONE,
    RELATIONS,
    TIME,
    ZERO,
    Expr,
    indices,
    ordered,
    substitute,
    variable,
    with_values,
)
from floquet_lna.long_run.forcing import discrete_variables
from floquet_lna.model.network import HIDDEN, Event, Network, Variable


def _added(network: Network, name: str, value: float) -> tuple[Network, Expr]:
    leaf = variable(len(network.variables))
    new = Variable(HIDDEN + name, name, leaf)
    return replace(network, variables=(*network.variables, new), state=(*network.state, value)), leaf


def _replaced(network: Network, replacements: dict[Expr, Expr]) -> Network:
    return replace(network.rewritten(lambda old: substitute(old, replacements)), variables=network.variables)


def _setters(network: Network, i: int) -> list[Event]:
    return [event for event in network.events if i in dict(event.assignments)]


def _steady_rates(network: Network) -> dict[int, Expr]:
    """The variables whose rate rule is a constant other than 0."""
    constants = {i: rate for i, rate in network.rate_rules if not (rate.has_state or rate.has_time)}
    return {i: rate for i, rate in constants.items() if with_values([rate], network.parameters)[0] is not ZERO}


def without_clocks(network: Network) -> Network:
    """A variable with a constant rate rule, which no event resets, is a linear function of time."""
    clocks = {
        variable(i): network.state[i] + rate * (TIME - network.time)
        for i, rate in _steady_rates(network).items()
        if not _setters(network, i)
    }
    return _replaced(network, clocks) if clocks else network


def stamps(network: Network) -> set[int]:
    """The variables that events set to the time or to a time ahead, or move on by a step that the state decides."""
    discrete = discrete_variables(network)
    found = set()
    for event in network.events:
        for i, value in event.assignments:
            if any(node.op == "factorial" and indices([node]) & {i} for node in ordered([value])):
                continue  # a whole number, and no time
            [slopes] = gradients([value], [TIME, variable(i)])
            deadline = slopes.get(1) is ONE and indices([value]) - discrete and _compared_with_time(network, i)
            if slopes.get(0) is ONE or deadline:
                found.add(i)
    return found & discrete


def _compared_with_time(network: Network, i: int) -> bool:
    nodes = ordered(event.trigger for event in network.events)
    gaps = [node.args[0] - node.args[1] for node in nodes if node.op in RELATIONS]
    return any(len(g) == 2 and g[0] + g[1] is ZERO for g in gradients(gaps, [TIME, variable(i)]))


def self_timed(network: Network) -> set[int]:
    """The stamps and ages that may keep a timetable: each event that sets one waits for one to reach a value."""
    found = stamps(network)
    if any(reaction.changes for reaction in network.reactions):  # with no reactions, an age is the oscillator itself
        found |= {i for i in _steady_rates(network) if _setters(network, i)}
    discrete = discrete_variables(network)

    def waits(event: Event) -> bool:
        read = [indices([node]) for node in ordered([event.trigger]) if node.op in RELATIONS]
        steps = indices([value for i, value in event.assignments if i in found])
        return steps <= found | discrete and any(used & found and used <= found | discrete for used in read)

    while unfit := {i for i in found if not all(map(waits, _setters(network, i)))}:
        found -= unfit
    return found


def as_ages(network: Network, which: Iterable[int]) -> Network:
    """Replaces each stamp, which grows for ever, by t less its age, which does not."""
    for stamp in sorted(which):
        network, age = _added(network, f"age of {network.variables[stamp].id}", network.time - network.state[stamp])
        network = _replaced(network, {variable(stamp): TIME - age})
        events = tuple(
            replace(e, assignments=tuple((age.index, TIME - v) if i == stamp else (i, v) for i, v in e.assignments))
            for e in network.events
        )
        network = replace(network, events=events, rate_rules=(*network.rate_rules, (age.index, ONE)))
    return network


def as_stamps(network: Network, which: Iterable[int]) -> Network:
    """Reads each age as rate × (t − stamp). The age itself goes on beside its stamp, for results to report."""
    rates = _steady_rates(network)
    for age in sorted(which):
        rate = rates[age]
        born = network.time - network.state[age] / with_values([rate], network.parameters)[0].value
        network, stamp = _added(network, f"start of {network.variables[age].id}", born)
        network = _replaced(network, {variable(age): rate * (TIME - stamp)})

        events = []
        for event in network.events:
            stamping = [(stamp.index, TIME - value / rate) for i, value in event.assignments if i == age]
            events.append(replace(event, assignments=(*event.assignments, *stamping)))
        network = replace(network, events=tuple(events))
    return network
