"""Rewrites the ways in which models keep time (clock variables, time stamps, delayed events) as plain dynamics."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from floquet_lna.errors import UnsupportedModelError
from floquet_lna.model.derivatives import gradients
from floquet_lna.model.expression import ONE, TIME, ZERO, Expr, apply, indices, substitute, variable, with_values
from floquet_lna.model.network import HIDDEN, Event, Network, Variable

_TIMERS = 3  # how many firings of one delayed event can be waiting at once


def with_plain_timers(network: Network) -> Network:
    """The same dynamics, with the model's variables in their places and any new ones after them."""
    return _without_delays(_without_stamps(_without_clocks(network)))


def _added(network: Network, name: str, value: float = 0.0) -> tuple[Network, Expr]:
    leaf = variable(len(network.variables))
    new = Variable(HIDDEN + name, name, leaf)
    return replace(network, variables=(*network.variables, new), state=(*network.state, value)), leaf


def _replaced(network: Network, replacements: dict[Expr, Expr]) -> Network:
    return replace(network.rewritten(lambda old: substitute(old, replacements)), variables=network.variables)


def _without_clocks(network: Network) -> Network:
    """A variable with a constant rate rule is a linear function of time."""
    assigned = {i for event in network.events for i, _ in event.assignments}
    clocks = {
        variable(i): network.state[i] + rate * (TIME - network.time)
        for i, rate in network.rate_rules
        if not (rate.has_state or rate.has_time or i in assigned or with_values([rate], network.parameters)[0] is ZERO)
    }
    return _replaced(network, clocks) if clocks else network


def _without_stamps(network: Network) -> Network:
    """A variable that events set to the time, or to a time ahead, grows for ever; its age does not."""
    moved = {i for i, _ in network.rate_rules} | {i for r in network.reactions for i, _ in r.changes}
    assignments = [pair for event in network.events for pair in event.assignments]
    slopes = gradients([value for _, value in assignments], [TIME])
    for stamp in sorted({i for (i, _), slope in zip(assignments, slopes, strict=True) if slope.get(0) is ONE} - moved):
        name = f"age of {network.variables[stamp].id}"
        network, age = _added(network, name, network.time - network.state[stamp])
        network = _replaced(network, {variable(stamp): TIME - age})
        events = tuple(
            replace(e, assignments=tuple((age.index, TIME - v) if i == stamp else (i, v) for i, v in e.assignments))
            for e in network.events
        )
        network = replace(network, events=events, rate_rules=(*network.rate_rules, (age.index, ONE)))
    return network


def _without_delays(network: Network) -> Network:
    """A delayed event starts a timer, and a second event acts when it runs out."""
    events: list[Event] = []
    for event in network.events:
        if event.delay is None or with_values([event.delay], network.parameters)[0] is ZERO:
            events.append(replace(event, delay=None))
            continue
        if event.delay.has_time or indices([event.delay]):
            raise UnsupportedModelError(
                f"event {event.id} has a delay that varies, so its cycle cannot be found. gillespie() can simulate it."
            )
        start: list[tuple[int, Expr]] = []
        all_busy = ONE
        for slot in range(_TIMERS):
            network, waiting = _added(network, f"waiting {slot} of {event.id}")
            network, timer = _added(network, f"timer {slot} of {event.id}")
            network = replace(network, rate_rules=(*network.rate_rules, (timer.index, waiting)))
            chosen, all_busy = all_busy * (1 - waiting), all_busy * waiting
            # With no timer left, NaN stops the trajectory, naming the event.
            flag = apply("where", all_busy, np.nan, waiting + chosen) if slot == _TIMERS - 1 else waiting + chosen
            start.append((waiting.index, flag))
            finish, stop = list(event.assignments), [(waiting.index, ZERO), (timer.index, ZERO)]
            for k, (i, value) in enumerate(event.assignments):
                if event.values_from_trigger_time and (value.has_state or value.has_time):
                    network, kept = _added(network, f"value {k} in {slot} of {event.id}")
                    start.append((kept.index, apply("where", chosen, value, kept)))
                    stop.append((kept.index, ZERO))
                    finish[k] = (i, kept)
            events.append(Event(event.id, apply("le", event.delay, timer), (*finish, *stop), priority=event.priority))
            if not event.persistent:
                events.append(Event(event.id, apply("not", event.trigger), tuple(stop)))
        events.append(replace(event, assignments=tuple(start), delay=None))
    return replace(network, events=tuple(events))
