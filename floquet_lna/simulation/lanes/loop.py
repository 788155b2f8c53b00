"""Keeps the lanes busy: draws their random numbers, records each window's end, and gives a free lane the next run.

Each window of each run has its own random stream. So a lane may idle past a window's end for any number of steps,
and its run is the same. Drawing, taking logarithms and stepping are separate short loops, which a processor overlaps
far better than one long one.
"""

from __future__ import annotations

from floquet_lna.simulation.lanes.layout import (
    COUNTS,
    DRAWS,
    ELAPSED,
    FIRINGS,
    LANES,
    PICKS,
    REVERSED,
    START,
    STEPS,
    WAITS,
    WIDTH,
    Work,
)
from floquet_lna.simulation.primitives import call, helper, inlined, plain_log, positive_uniform, stream, uniform

_FEWEST_ACROSS = 7  # fewer runs are faster one by one
_FEWEST_STEPS, _MOST_STEPS = 2, 256


@inlined
def _open(work: Work, lane: int, window: int) -> None:
    s = work.lanes
    work.window[lane] = window
    s[ELAPSED * LANES + lane] = 0.0
    s[START * LANES + lane] = work.edges[window]
    s[WIDTH * LANES + lane] = work.edges[window + 1] - work.edges[window]
    work.generators[lane], work.generators[LANES + lane] = stream(work.key, work.first + work.run[lane], window)
    for k in range(work.ceilings.shape[1]):
        s[(COUNTS + len(work.initial) + k) * LANES + lane] = work.ceilings[window, k]


@helper
def _take_logarithms(work: Work, count: int) -> None:
    c = work.inputs
    for i in range(count):
        c[WAITS + i] = -plain_log(c[WAITS + i])


@helper
def _step_across(work: Work, steps: int) -> None:
    c, g = work.inputs, work.generators
    for step in range(steps):
        for lane in range(LANES):
            c[WAITS + step * LANES + lane], a, b = positive_uniform(g[lane], g[LANES + lane])
            c[PICKS + step * LANES + lane], g[lane], g[LANES + lane] = uniform(a, b)
    _take_logarithms(work, steps * LANES)
    c[STEPS] = steps
    call(work.across, work.lanes, 0, c, 0)


@helper
def _step_alone(work: Work, lane: int) -> int:
    """Goes on to the window's end, or for a while. Returns the number of steps."""
    c, s, steps, taken = work.inputs, work.lanes, 8, 0
    a, b = work.generators[lane], work.generators[LANES + lane]
    while taken < 16 * DRAWS and s[ELAPSED * LANES + lane] < s[WIDTH * LANES + lane]:
        for step in range(steps):
            c[WAITS + step], a, b = positive_uniform(a, b)
            c[PICKS + step], a, b = uniform(a, b)
        _take_logarithms(work, steps)
        c[STEPS] = steps
        call(work.alone, s, lane, c, 0)
        taken += steps
        steps += steps if steps < DRAWS else 0
    work.generators[lane], work.generators[LANES + lane] = a, b
    return taken


def advance(work: Work, budget: int) -> int:
    """Takes about `budget` steps. Returns a lane in which a rate is not finite, or -1."""
    s, tally, variables = work.lanes, work.tally, len(work.initial)
    while budget > 0:
        busy = ended = 0
        for lane in range(LANES):
            run, window = work.run[lane], work.window[lane] + 1
            if run >= 0:
                elapsed = s[ELAPSED * LANES + lane]
                if elapsed < s[WIDTH * LANES + lane]:
                    busy += 1
                    continue
                if elapsed != elapsed:
                    return lane
                ended += 1
                output = work.recorded_at[window - 1]
                if output >= 0:
                    for i in range(variables):
                        work.out[run, output, i] = s[(COUNTS + i) * LANES + lane]
                work.reversed[int(s[REVERSED * LANES + lane])] = 1
                if window == len(work.recorded_at):
                    tally[1] += int(s[FIRINGS * LANES + lane])
                    run = work.run[lane] = -1
            if run < 0:
                if tally[0] == len(work.out):
                    continue
                work.run[lane], window = tally[0], 0
                tally[0] += 1
                s[FIRINGS * LANES + lane] = 0.0
                for i in range(variables):
                    s[(COUNTS + i) * LANES + lane] = work.initial[i]
            _open(work, lane, window)
            busy += 1
        if busy >= _FEWEST_ACROSS:
            steps = tally[2] + (1 if ended < 2 else -1 - tally[2] // 8 if ended > 3 else 0)
            steps = tally[2] = _FEWEST_STEPS if steps < _FEWEST_STEPS else _MOST_STEPS if steps > _MOST_STEPS else steps
            budget -= (steps + 2) * LANES
            while steps > 0:
                _step_across(work, steps if steps < DRAWS // LANES else DRAWS // LANES)
                steps -= DRAWS // LANES
        elif busy:
            for lane in range(LANES):
                if work.run[lane] >= 0:
                    budget -= LANES + _step_alone(work, lane)
        else:
            break
    return -1
