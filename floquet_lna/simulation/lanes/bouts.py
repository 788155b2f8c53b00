"""Steps the lanes between two visits, by whichever kernel is fastest. All give the same runs."""

from __future__ import annotations

from typing import Any

from floquet_lna.simulation.compiling.primitives import call, call_on_three, inlined
from floquet_lna.simulation.lanes.layout import BOUT, LANES, LEFT, MOST_STEPS, STEPS, UNDRAFTED, Work

_FEWEST_ACROSS = 7  # fewer runs are faster one by one
_FEWEST_STEPS = 2  # in a bout: a visit costs about as much
_FEWEST_DRAFTED = 12  # steps, which repay the change of precision
_DRAFT_VISIT = 3 * LANES  # with the change of precision, a visit costs three times as much
_STEPS_ALONE = 4096  # one run stops by itself at its window's end, so its bout can be long


@inlined
def _next_bout(steps: int, ended: int, visit: int) -> int:
    """Visits cost time, and so do lanes that wait for one. The two balance where `ended * steps` is about `visit`."""
    steps += 1 - (ended * steps + visit // 2) // visit
    if steps < _FEWEST_STEPS:
        return _FEWEST_STEPS
    return MOST_STEPS if steps > MOST_STEPS else steps


@inlined
def take_bout(work: Any, busy: int, ended: int) -> int:
    """Steps the lanes that have time left. `ended` windows were closed since the last bout. Returns the work done."""
    if busy >= _FEWEST_ACROSS:
        work.inputs[STEPS] = work.tally[BOUT] = _next_bout(work.tally[BOUT], ended, LANES)
        call(work.across, work.lanes, 0, work.inputs, 0)
        return (work.tally[BOUT] + _FEWEST_STEPS) * LANES

    done = LANES
    work.inputs[STEPS] = _STEPS_ALONE
    for lane in range(LANES):
        if work.lanes[LEFT * LANES + lane] > 0.0:
            done += int(call(work.alone, work.lanes, lane, work.inputs, 0))
    return done


@inlined
def draft_bout(work: Work, busy: int, ended: int) -> int:
    """As `take_bout`, by a draft. Returns 0, with nothing done, if there is none or it would not pay.

    The step at which a draft stops short is taken in doubles. While drafts get nowhere, twice as many are each time.
    """
    if not work.draft or busy < _FEWEST_ACROSS or work.tally[BOUT] < _FEWEST_DRAFTED:
        return 0
    work.inputs[STEPS] = steps = work.tally[BOUT] = _next_bout(work.tally[BOUT], ended, _DRAFT_VISIT)
    taken = int(call_on_three(work.draft, work.lanes, work.inputs, work.singles))

    if taken < steps:
        wanted = 1 if taken else 2 * work.tally[UNDRAFTED]
        work.inputs[STEPS] = work.tally[UNDRAFTED] = wanted if wanted < steps else steps
        call(work.across, work.lanes, 0, work.inputs, 0)
        taken += work.tally[UNDRAFTED]
    return (taken + _FEWEST_STEPS) * LANES
