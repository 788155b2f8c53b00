"""Compiles the rules of `model.events` for the workspace of exact simulation."""

from __future__ import annotations

import math

from floquet_lna.model.events import Actions, rules
from floquet_lna.simulation.compiling.primitives import helper, rint
from floquet_lna.simulation.compiling.randomness import uniform
from floquet_lna.simulation.general.shapes import CLOCK
from floquet_lna.simulation.general.work import Work
from floquet_lna.simulation.general.workspace import evaluate

_LONGEST_CASCADE = 100_000  # firings at one instant


@helper
def _holds(work: Work, event: int) -> bool:
    return evaluate(work, work.events[event].trigger) != 0.0


@helper
def _delay(work: Work, event: int) -> float:
    position = work.events[event].delay
    return evaluate(work, position) if position >= 0 else 0.0


@helper
def _priority(work: Work, event: int) -> float:
    return evaluate(work, work.events[event].priority)


@helper
def _waiting(work: Work) -> int:
    return work.run[0].pending


@helper
def _compute(work: Work, slot: int) -> None:
    event = work.events[work.queue[slot].event]
    for k in range(event.first, event.last):
        work.remembered[slot, k - event.first] = evaluate(work, work.assignments[k].value)


@helper
def _enqueue(work: Work, event: int, due: float) -> bool:
    slot = work.run[0].pending
    if due > work.times[-1]:  # the run ends first
        return True
    if slot == len(work.queue):
        return False

    work.queue[slot].event = event
    work.queue[slot].due = due
    _compute(work, slot)
    work.run[0].pending += 1
    return True


@helper
def _assign(work: Work, slot: int) -> bool:
    """A count is rounded to whole molecules, and cannot be negative."""
    event = work.events[work.queue[slot].event]
    allowed = True
    for k in range(event.first, event.last):
        target = work.assignments[k]
        value = work.remembered[slot, k - event.first]
        if target.counted:
            value = rint(value) + 0.0
            allowed &= value >= 0.0
        allowed &= abs(value) < math.inf
        work.w[target.place] = value
    return allowed


@helper
def _remove(work: Work, slot: int) -> None:
    work.run[0].pending -= 1
    for i in range(slot, work.run[0].pending):
        work.queue[i].event = work.queue[i + 1].event
        work.queue[i].due = work.queue[i + 1].due
        for k in range(work.remembered.shape[1]):
            work.remembered[i, k] = work.remembered[i + 1, k]


@helper
def _record(work: Work, slot: int) -> None:
    """The rate rules must start a new step from the new state."""
    work.run[0].flow_stop = work.w[CLOCK]


@helper
def _draw(work: Work) -> float:
    run = work.run[0]
    lot, run.a, run.b = uniform(run.a, run.b)
    return lot


settle = rules(
    Actions(_holds, _delay, _priority, _waiting, _enqueue, _compute, _assign, _remove, _record, _draw),
    _LONGEST_CASCADE,
    helper,
)
