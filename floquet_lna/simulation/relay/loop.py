"""Passes each run between its host and its lane.

A host works until it is in a window with many firings ahead, and then offers the rest of that window. The lane gives
the run back at the window's end, or as soon as something calls for the host. Both choices depend on the run's past
alone, and waiting times have no memory, so the run is exact. Each turn in a lane has its own random stream.
"""

from __future__ import annotations

import math

from floquet_lna.simulation.compiling.primitives import as_float, call, call_loop, helper, maximum, minimum
from floquet_lna.simulation.compiling.randomness import stream
from floquet_lna.simulation.general.shapes import FIRST_VARIABLE, HIGH, LOW
from floquet_lna.simulation.lanes.bouts import take_bout
from floquet_lna.simulation.lanes.layout import (
    COUNTS,
    FINISHED_FIRINGS,
    FIRINGS,
    GENERATOR,
    LANES,
    LEFT,
    REVERSED,
    STARTED,
    STOP,
)
from floquet_lna.simulation.relay.layout import (
    CORRELATION_TIME,
    DRAWN,
    ERROR,
    FACTOR_ROWS,
    FLOW_START,
    FLOW_WIDTH,
    HIGHEST,
    HOST_FAULT,
    LANE_FAULT,
    LOWEST,
    ROOM,
    RULE_ROWS,
    SIGMA,
    SPARE,
    Work,
    Z,
)

_WINDOW, _TRIGGERS, _RULES, _FACTORS, _GENERATOR, _DRIVES = range(6)  # the fields of `Places`
_HOST_STEPS = 4096  # in one visit
_FEWEST_FIRINGS = 8  # a lane that used up its spare steps on fewer has bounds too loose to be of use
_FIRST_STREAM = 2  # a host has streams 0 and 1

# A coupled variable's room is this share of its range were nothing to fire, and this share of its value.
# More room makes windows longer and their bounds looser.
_ROOM_PER_RANGE = 0.25
_ROOM_PER_VALUE = 2e-4
_LEAST_ROOM = 1e-200


@helper
def _at(work: Work, kind: int, row: int, lane: int) -> int:
    """Where `lanes` holds a row of that kind."""
    return (COUNTS + work.places[kind] + row) * LANES + lane


@helper
def _lend_rules(work: Work, lane: int) -> None:
    """A coupled variable's range is widened by twice its room. It takes no step from the outer half of that margin."""
    s = work.lanes
    w = work.w
    for r in range(len(work.rules)):
        first = _at(work, _RULES, RULE_ROWS * r, lane)
        if not work.coupled[r]:
            for power in range(RULE_ROWS):
                s[first + power * LANES] = work.curves[lane, r, power]
            continue

        place = work.rules[r].place
        low = w[lane, place + 1]
        high = w[lane, place + 2]
        room = _ROOM_PER_RANGE * (high - low) + _ROOM_PER_VALUE * abs(high) + _LEAST_ROOM
        w[lane, place + 1] = low - 2 * room
        w[lane, place + 2] = high + 2 * room
        s[first + LOWEST * LANES] = low - room
        s[first + HIGHEST * LANES] = high + room
        s[first + ROOM * LANES] = room
        s[first + ERROR * LANES] = work.allowed[lane, r]


@helper
def _lend_drives(work: Work, lane: int) -> bool:
    """Returns whether all their ranges are finite."""
    w = work.w
    for k in range(len(work.drives)):
        if not call(work.evaluate, work.code, work.drives[k], w, lane * w.shape[1]) < math.inf:
            return False
        work.lanes[_at(work, _DRIVES, 2 * k, lane)] = w[lane, HIGH]
        work.lanes[_at(work, _DRIVES, 2 * k + 1, lane)] = w[lane, LOW]
    return True


@helper
def _lend_factors(work: Work, lane: int) -> None:
    s = work.lanes
    for k in range(work.factors.shape[1]):
        factor = work.factors[lane, k]
        first = _at(work, _FACTORS, FACTOR_ROWS * k, lane)
        s[first + Z * LANES] = factor.z
        s[first + DRAWN * LANES] = factor.time
        s[first + SIGMA * LANES] = factor.sigma
        s[first + CORRELATION_TIME * LANES] = factor.correlation_time


@helper
def _seed(work: Work, lane: int, place: int) -> None:
    """Starts the generator at `place` on the run's next stream."""
    a, b = stream(work.key, work.first + work.run[lane].number, _FIRST_STREAM + work.turns[lane])
    work.turns[lane] += 1
    work.lanes[place] = as_float(a)
    work.lanes[place + LANES] = as_float(b)


@helper
def _decline(work: Work, lane: int) -> None:
    """Leaves the rest of the window to the host."""
    work.run[lane].offer_above = math.inf


@helper
def _lend(work: Work, lane: int) -> None:
    s = work.lanes
    run = work.run[lane]
    run.offered = 0
    _lend_rules(work, lane)
    if not _lend_drives(work, lane):
        _decline(work, lane)
        return

    s[STOP * LANES + lane] = run.stop
    s[LEFT * LANES + lane] = (run.stop - run.start) - run.elapsed
    s[FIRINGS * LANES + lane] = s[REVERSED * LANES + lane] = 0.0
    s[_at(work, _WINDOW, SPARE, lane)] = work.spare
    s[_at(work, _WINDOW, FLOW_START, lane)] = run.flow_start
    s[_at(work, _WINDOW, FLOW_WIDTH, lane)] = run.flow_width

    for i in range(work.places[_WINDOW]):
        s[(COUNTS + i) * LANES + lane] = work.w[lane, FIRST_VARIABLE + 3 * i]
    for e in range(work.triggered.shape[1]):
        s[_at(work, _TRIGGERS, e, lane)] = work.triggered[lane, e]

    _lend_factors(work, lane)
    _seed(work, lane, GENERATOR * LANES + lane)
    _seed(work, lane, _at(work, _GENERATOR, 0, lane))
    work.lent[lane] = True


@helper
def _take_back(work: Work, lane: int) -> None:
    """Closes the host's window where the lane stopped, unless it could not take even one step."""
    s = work.lanes
    run = work.run[lane]
    stop = s[STOP * LANES + lane]
    firings = int(s[FIRINGS * LANES + lane])
    work.lent[lane] = False
    if firings == 0 and stop == run.stop - ((run.stop - run.start) - run.elapsed):
        _decline(work, lane)
        return

    for i in work.written:
        work.w[lane, FIRST_VARIABLE + 3 * i] = s[(COUNTS + i) * LANES + lane]
    for k in range(work.factors.shape[1]):
        work.factors[lane, k].z = s[_at(work, _FACTORS, FACTOR_ROWS * k + Z, lane)]
        work.factors[lane, k].time = s[_at(work, _FACTORS, FACTOR_ROWS * k + DRAWN, lane)]

    # A coupled variable's curve is now just its value, and the rules need a new step.
    for r in range(len(work.rules)):
        if work.coupled[r]:
            run.flow_stop = run.start
            work.curves[lane, r, 0] = work.w[lane, work.rules[r].place]
            for power in range(1, RULE_ROWS):
                work.curves[lane, r, power] = 0.0

    work.reversed[int(s[REVERSED * LANES + lane])] = 1
    work.tally[FINISHED_FIRINGS] += firings
    run.firings += firings
    run.windows -= firings > 0
    run.keeps_next = firings < _FEWEST_FIRINGS and s[_at(work, _WINDOW, SPARE, lane)] <= 0.0
    run.stop = minimum(maximum(stop, run.start + run.elapsed), run.stop)
    run.open = 0
    run.suspect = 1


@helper
def _let_host_work(work: Work, lane: int) -> int:
    """Gives it a new run if it has none. Returns the work done."""
    run = work.run[lane]
    if run.number == run.last:
        if work.tally[STARTED] == work.runs:
            return 0
        run.number = work.tally[STARTED]
        run.last = work.tally[STARTED] = run.number + 1
        work.turns[lane] = 0

    call_loop(work.host, work.headers[lane], _HOST_STEPS)
    if run.offered:
        _lend(work, lane)
    return 1 + _HOST_STEPS - run.unspent


def advance(work: Work, budget: int) -> int:
    """Takes about `budget` steps. Returns 0, or LANES times a fault plus the lane that has it."""
    while budget > 0:
        busy = ended = hosted = 0
        for lane in range(len(work.run)):
            left = work.lanes[LEFT * LANES + lane]
            if work.lent[lane] and not left > 0.0:
                if left != left:
                    return LANE_FAULT * LANES + lane
                ended += 1
                _take_back(work, lane)
            if not work.lent[lane]:
                hosted += _let_host_work(work, lane)
                if work.run[lane].fault:
                    return HOST_FAULT * LANES + lane
            busy += work.lent[lane]

        if not busy + hosted:
            break
        budget -= hosted + take_bout(work, busy, ended)
    return 0
