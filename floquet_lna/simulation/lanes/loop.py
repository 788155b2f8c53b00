"""Keeps the lanes busy: records a run as it ends each window, and gives a finished run's lane to the next.

Each window of each run has its own random stream. So a lane may idle past a window's end for any number of steps,
and its run is the same.
"""

from __future__ import annotations

from typing import NamedTuple

from floquet_lna.results import Array
from floquet_lna.simulation.lanes.layout import (
    COUNTS,
    ELAPSED,
    FIRINGS,
    LANES,
    RANDOM_A,
    RANDOM_B,
    REVERSED,
    START,
    WIDTH,
)
from floquet_lna.simulation.primitives import as_float, call, helper, stream

_FEWEST_ACROSS = 6  # fewer runs are faster one by one
_STEPS_ALONE = 4096
_FEWEST_STEPS, _MOST_STEPS = 2, 256


class Work(NamedTuple):
    across: int  # the generated kernels' addresses
    alone: int
    constants: Array
    edges: Array  # [window + 1]
    ceilings: Array  # [window, drive]
    recorded_at: Array  # [window]: the output that its end is, or -1
    initial: Array
    key: Array
    first: int  # the number, in the whole ensemble, of run 0 here
    lanes: Array  # flat [row, lane]
    run: Array  # [lane], or -1 if idle
    window: Array  # [lane]
    tally: Array  # runs started, firings of those finished, steps between visits
    reversed: Array  # [1 + jump]
    out: Array  # [run, time, variable]


@helper
def _open(work: Work, lane: int, window: int) -> None:
    s = work.lanes
    work.window[lane] = window
    s[ELAPSED * LANES + lane] = 0.0
    s[START * LANES + lane] = work.edges[window]
    s[WIDTH * LANES + lane] = work.edges[window + 1] - work.edges[window]
    a, b = stream(work.key, work.first + work.run[lane], window)
    s[RANDOM_A * LANES + lane], s[RANDOM_B * LANES + lane] = as_float(a), as_float(b)
    for k in range(work.ceilings.shape[1]):
        s[(COUNTS + len(work.initial) + k) * LANES + lane] = work.ceilings[window, k]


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
                if s[REVERSED * LANES + lane]:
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
            tally[2] = _FEWEST_STEPS if steps < _FEWEST_STEPS else _MOST_STEPS if steps > _MOST_STEPS else steps
            work.constants[0] = tally[2]
            call(work.across, s, 0, work.constants, 0)
            budget -= (tally[2] + 2) * LANES
        elif busy:
            work.constants[0] = _STEPS_ALONE
            for lane in range(LANES):
                if work.run[lane] >= 0:
                    call(work.alone, s, lane, work.constants, 0)
                    budget -= _STEPS_ALONE
        else:
            break
    return -1
