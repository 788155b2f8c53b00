"""SBML's events: triggers, delays, persistence and priorities, as in Level 3 Version 2."""

from __future__ import annotations

import math

from floquet_lna.simulation.general.work import BAD_ASSIGNMENT, BAD_DELAY, BAD_PRIORITY, CASCADE, QUEUE_FULL, Work
from floquet_lna.simulation.general.workspace import evaluate
from floquet_lna.simulation.primitives import helper, rint, uniform

MOST_AT_ONCE = 100_000


@helper
def _remember(work: Work, slot: int) -> None:
    event = work.events[work.queue[slot].event]
    for k in range(event.first, event.last):
        work.remembered[slot, k - event.first] = evaluate(work, work.assignments[k].value)


@helper
def _remove(work: Work, slot: int) -> None:
    work.run[0].pending -= 1
    for i in range(slot, work.run[0].pending):
        work.queue[i].event, work.queue[i].due = work.queue[i + 1].event, work.queue[i + 1].due
        for k in range(work.remembered.shape[1]):
            work.remembered[i, k] = work.remembered[i + 1, k]


@helper
def _look(work: Work, t: float) -> bool:
    """Queues the events whose triggers have turned true. Returns whether any trigger has changed."""
    run, changed = work.run[0], False
    for e in range(len(work.events)):
        event = work.events[e]
        now = evaluate(work, event.trigger) != 0.0
        if now == work.triggered[e]:
            continue
        work.triggered[e], changed = now, True
        if now:
            delay = evaluate(work, event.delay) if event.delay >= 0 else 0.0
            if not delay >= 0.0 or run.pending == len(work.queue):
                run.fault, run.culprit = (QUEUE_FULL if delay >= 0.0 else BAD_DELAY), e
            elif t + delay <= work.times[-1]:
                work.queue[run.pending].event, work.queue[run.pending].due = e, t + delay
                _remember(work, run.pending)
                run.pending += 1
        elif not event.persistent:
            for slot in range(run.pending - 1, -1, -1):
                if work.queue[slot].event == e:
                    _remove(work, slot)
    return changed


@helper
def _next_due(work: Work, t: float) -> int:
    """Of the events that are due, that of highest priority, by lot among equals; without priorities, the earliest."""
    run, chosen, highest, ties = work.run[0], -1, -math.inf, 0
    for slot in range(run.pending):
        if work.queue[slot].due > t:
            continue
        event = work.events[work.queue[slot].event]
        if event.priority < 0:
            chosen = slot if chosen < 0 else chosen
            continue
        priority = evaluate(work, event.priority)
        if priority != priority:
            run.fault, run.culprit = BAD_PRIORITY, work.queue[slot].event
        elif priority >= highest:
            highest, ties = priority, (ties + 1 if priority == highest else 1)
            lot, run.a, run.b = uniform(run.a, run.b)
            chosen = slot if lot * ties < 1.0 else chosen
    return chosen


@helper
def settle(work: Work, t: float) -> tuple[bool, bool]:
    """Carries out every event due at t, and those that they set off. Returns (a trigger changed, an event fired)."""
    run, changed, count = work.run[0], False, 0
    while True:
        changed |= _look(work, t)
        slot = _next_due(work, t)
        if slot < 0 or run.fault:
            return changed, count > 0
        e = work.queue[slot].event
        event = work.events[e]
        if not event.remembers:
            _remember(work, slot)
        for k in range(event.first, event.last):
            target, value = work.assignments[k], work.remembered[slot, k - event.first]
            work.w[target.place] = value = rint(value) + 0.0 if target.counted else value
            if not abs(value) < math.inf or target.counted and value < 0.0:
                run.fault, run.culprit = BAD_ASSIGNMENT, k
                return changed, True
        _remove(work, slot)
        count += 1
        if count > MOST_AT_ONCE + len(work.queue):
            run.fault, run.culprit = CASCADE, e
