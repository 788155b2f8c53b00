"""Keeps the lanes busy: visits them between bouts of steps, records each window's end, and gives a free lane a run.

Each window of each run has its own random stream. So a lane may idle past a window's end for any number of steps, or a
run may go on in another lane, and the run is the same.
"""

from __future__ import annotations

from floquet_lna.simulation.compiling.primitives import as_float, inlined
from floquet_lna.simulation.compiling.randomness import stream
from floquet_lna.simulation.lanes.bouts import draft_bout, take_bout
from floquet_lna.simulation.lanes.layout import (
    COUNTS,
    FINISHED_FIRINGS,
    FIRINGS,
    GENERATOR,
    LANES,
    LEFT,
    PARKED,
    RESUMED,
    REVERSED,
    RUN,
    STARTED,
    STOP,
    TAKING_TURNS,
    WINDOW,
    Work,
)


@inlined
def _open(work: Work, lane: int) -> None:
    """Puts a lane at the start of its window: its clock, its random stream, and the bounds on its drives."""
    s = work.lanes
    window = work.window[lane]
    s[STOP * LANES + lane] = work.edges[window + 1]
    s[LEFT * LANES + lane] = work.edges[window + 1] - work.edges[window]

    a, b = stream(work.key, work.first + work.run[lane], window)
    s[GENERATOR * LANES + lane] = as_float(a)
    s[(GENERATOR + 1) * LANES + lane] = as_float(b)

    for k in range(work.limits.shape[1]):
        s[(COUNTS + len(work.initial) + k) * LANES + lane] = work.limits[window, k]


@inlined
def _close(work: Work, lane: int) -> None:
    """Records the end of a lane's window, and frees the lane if that was the last of its run, or of its turn."""
    s = work.lanes
    output = work.recorded_at[work.window[lane]]
    if output >= 0:
        run = work.run[lane]
        for i in range(len(work.initial)):
            work.out[run, output, i] = s[(COUNTS + i) * LANES + lane]
    work.reversed[int(s[REVERSED * LANES + lane])] = 1

    work.window[lane] += 1
    unstarted = len(work.out) - work.tally[STARTED]
    waiting = unstarted + work.tally[PARKED] - work.tally[RESUMED]
    if work.window[lane] == len(work.recorded_at):
        work.tally[FINISHED_FIRINGS] += int(s[FIRINGS * LANES + lane])
        work.run[lane] = -1
    elif waiting and unstarted <= TAKING_TURNS and work.window[lane] % work.turn == 0:
        _park(work, lane)


@inlined
def _start_run(work: Work, lane: int) -> None:
    work.run[lane] = work.tally[STARTED]
    work.window[lane] = 0
    work.tally[STARTED] += 1
    work.lanes[FIRINGS * LANES + lane] = 0.0
    for i in range(len(work.initial)):
        work.lanes[(COUNTS + i) * LANES + lane] = work.initial[i]


@inlined
def _park(work: Work, lane: int) -> None:
    place = work.tally[PARKED] % len(work.parked)
    work.tally[PARKED] += 1
    work.parked[place, RUN] = work.run[lane]
    work.parked[place, WINDOW] = work.window[lane]
    for row in range(FIRINGS, work.parked.shape[1]):
        work.parked[place, row] = work.lanes[row * LANES + lane]
    work.run[lane] = -1


@inlined
def _resume(work: Work, lane: int) -> None:
    place = work.tally[RESUMED] % len(work.parked)
    work.tally[RESUMED] += 1
    work.run[lane] = work.parked[place, RUN]
    work.window[lane] = work.parked[place, WINDOW]
    for row in range(FIRINGS, work.parked.shape[1]):
        work.lanes[row * LANES + lane] = work.parked[place, row]


def advance(work: Work, budget: int) -> int:
    """Takes about `budget` steps. Returns a lane in which a rate is not finite, or -1."""
    tally = work.tally
    while budget > 0:
        busy = ended = 0
        for lane in range(LANES):
            if work.run[lane] >= 0:
                left = work.lanes[LEFT * LANES + lane]
                if left > 0.0:
                    busy += 1
                    continue
                if left != left:
                    return lane
                ended += 1
                _close(work, lane)

            if work.run[lane] < 0:
                if tally[STARTED] < len(work.out):
                    _start_run(work, lane)
                elif tally[RESUMED] < tally[PARKED]:
                    _resume(work, lane)
                else:
                    continue
            _open(work, lane)
            busy += 1

        if not busy:
            break
        budget -= draft_bout(work, busy, ended) or take_bout(work, busy, ended)
    return -1
