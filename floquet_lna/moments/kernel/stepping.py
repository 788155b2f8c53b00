"""Carries a belief forward in time: chooses the steps and the method, and stops at each switch.

The length of every step is a continuous function of the parameters, also where a step is first rejected or one more
is needed. So the result has no jumps of the size of the tolerance, which would spoil an optimiser's differences.
"""

from __future__ import annotations

import math

from floquet_lna.moments.kernel.explicit import STAGES, explicit_step, fastest_rate
from floquet_lna.moments.kernel.flow import NEW, OLD, copy, derivative, length, note_peaks, pack, place, renew, unpack
from floquet_lna.moments.kernel.implicit import implicit_step, spectral_radius
from floquet_lna.moments.kernel.instants import DELAYED, SAME_INSTANT, TIMED, instant, mode_of
from floquet_lna.moments.kernel.work import CLOCK, FIRST, GUARD_SAMPLES, NEEDS_BENDS, SLIDING, STUCK, TOO_LONG, Work
from floquet_lna.simulation.compiling.primitives import call, helper

_AIM = 0.3  # of the tolerance
_MOST_GROWTH = 5.0
_MOST_SHRINKING = 0.1
_MOST_EXCESS = 8  # each rejection allows one more tolerance, up to this many, so that retries come to an end
_MOST_TRIES = 200
_ROUNDING = 4e-16  # of the time: no shorter step changes it
_ONSET = 1e-9  # of a stretch
_IMPLICIT_TOLERANCE = 1e-8  # at least: its estimate is of the embedded method, and far above its own error

# The explicit method is stable up to h |λ| = 6.1. An implicit step costs as much as ten or more of its steps.
_STRAINED = 4.0
_PATIENCE = 30  # strained steps
_WORTH_CHANGING = 100  # explicit steps still to go
_RELAXED = 1.0  # h |λ| below which the explicit method takes over again

_MOST_ITERATIONS = 200  # in locating a crossing; every third one bisects
_BULGE = 0.4  # of a second difference: how far a guard may stray between samples. A parabola strays by 1/8
_ROUGH = 0.3  # of the range of a guard's samples: a larger second difference shows that they do not resolve it
_FINEST_SAMPLING = 1e-5  # of a stretch: below this, roughness is taken for a jump or for rounding
_WATCHFUL_GROWTH = 2.0  # so that samples of an oscillating guard look rough before they can alias
_MOST_BRIEF = 200  # switches in a row with no time between, which show sliding
_BRIEF = 1e-9  # of the time


@helper
def _step(work: Work, time: float, h: float, is_onset: bool) -> float:
    """The error, as a share of the tolerance."""
    tolerance = work.settings[0].tolerance
    if work.run[0].implicit:
        return implicit_step(work, time, h, is_onset) / max(tolerance, _IMPLICIT_TOLERANCE)
    return explicit_step(work, time, h, is_onset) / tolerance


@helper
def _accurate_step(work: Work, time: float, h: float, onset: float) -> float:
    """Takes a step of at most h, and proposes the next. Returns its length, or 0 if none is accurate."""
    run = work.run[0]
    order = 4.0 if run.implicit else 8.0
    share = h / run.proposal  # a step that was cut short says that much less about the next

    for tries in range(_MOST_TRIES):
        error = _step(work, time, h, h <= onset)
        allowed = min(1 + tries, _MOST_EXCESS)
        if error <= allowed:
            ideal = h * min((_AIM / error) ** (1 / order), _MOST_GROWTH)
            run.proposal *= (ideal / run.proposal) ** share
            return h

        shrinking = (allowed / error) ** (1.5 / order)
        h *= max(shrinking if tries < _MOST_EXCESS else shrinking / 2, _MOST_SHRINKING)
        if h <= _ROUNDING * abs(time):
            break
    return 0.0


@helper
def _choose_method(work: Work, h: float, remaining: float) -> None:
    run = work.run[0]
    if run.implicit:
        run.strained = run.strained + 1 if run.proposal * spectral_radius(work) < _RELAXED else 0
        changes = run.strained > _PATIENCE
    else:
        run.strained = run.strained + 1 if h * fastest_rate(work) > _STRAINED else max(run.strained - 1, 0)
        changes = run.strained > _PATIENCE and remaining > _WORTH_CHANGING * h
    if changes:
        run.implicit = 1 - run.implicit
        run.strained = 0


@helper
def _switched(work: Work, sample: int) -> int:
    """Keeps the guards at `w` as a sample. Returns the first watched mode that they would change, or -1."""
    call(work.guards, work.w, 0, work.guard_values[sample], 0)
    for k in range(len(work.modes)):
        if work.modes[k].watched and mode_of(work, k, work.guard_values[sample, k]) != work.w[work.first_mode + k]:
            return k
    return -1


@helper
def _interpolate(work: Work, time: float, h: float, share: float) -> None:
    """Puts Hermite's cubic into `w`. A stiff model's derivatives would magnify its errors, so it gets a line."""
    work.w[CLOCK] = time + share * h
    for i in range(work.n):
        change = work.moments[NEW, i] - work.moments[OLD, i]
        bulge = (1 - share) * (h * work.stages[0, i] - change) - share * (h * work.stages[STAGES, i] - change)
        curved = 0.0 if work.run[0].implicit else share * (1 - share) * bulge
        work.w[FIRST + i] = work.moments[OLD, i] + share * change + curved


@helper
def _trusted_share(work: Work, time: float, h: float, finest: float) -> float:
    """How much of the step to keep, so that no guard crosses its threshold and returns unseen within it."""
    for sample in range(GUARD_SAMPLES + 1):
        _interpolate(work, time, h, sample / GUARD_SAMPLES)
        if _switched(work, sample) >= 0 and 0 < sample < GUARD_SAMPLES:
            return sample / GUARD_SAMPLES

    values = work.guard_values
    for k in range(len(work.modes)):
        if not work.modes[k].watched or h <= finest:
            continue
        low = high = values[0, k]
        roughness = 0.0
        for s in range(1, GUARD_SAMPLES):
            low = min(low, values[s, k])
            high = max(high, values[s, k])
            bend = abs(values[s - 1, k] - 2 * values[s, k] + values[s + 1, k])
            roughness = max(roughness, bend)
            if mode_of(work, k, values[s, k] - _BULGE * bend) != mode_of(work, k, values[s, k] + _BULGE * bend):
                return 0.5
        is_near = mode_of(work, k, 2 * low - high) != mode_of(work, k, 2 * high - low)
        if is_near and roughness > _ROUGH * (high - low):
            return 0.5
    return 1.0


@helper
def _locate(work: Work, time: float, h: float) -> float:
    """The length of the step that ends just past the first switch, by false position. Leaves that step's moments."""
    at_low, at_high, at_trial = 0, 1, 2  # samples of the guards
    place(work, time, work.moments[OLD])
    _switched(work, at_low)
    place(work, time + h, work.moments[NEW])
    mode = _switched(work, at_high)

    low = 0.0
    high = h
    margin = 4 * _ROUNDING * max(abs(time), h)
    for iteration in range(_MOST_ITERATIONS):
        if high - low <= 2 * margin:
            break
        first = work.guard_values[at_low, mode]
        last = work.guard_values[at_high, mode]
        level = work.w[work.first_mode + mode] + (last > first) if work.modes[mode].is_floor else 0.0
        share = (level - first) / (last - first)
        if iteration % 3 == 2 or not 0.0 <= share <= 1.0:
            share = 0.5
        trial = min(max(low + share * (high - low), low + margin), high - margin)

        _step(work, time, trial, False)
        place(work, time + trial, work.moments[NEW])
        found = _switched(work, at_trial)
        copy(work.guard_values[at_trial], work.guard_values[at_low if found < 0 else at_high], len(work.modes))
        if found < 0:
            low = trial
        else:
            high = trial
            mode = found

    _step(work, time, high, False)
    return high


@helper
def _smooth_stretch(work: Work, end: float, max_step: float) -> tuple[int, int]:
    """Goes on to `end` or to a switch. Returns a fault or 0, and the mode that must change or -1."""
    run = work.run[0]
    time = start = work.w[CLOCK]
    span = end - start
    is_watching = False
    for k in range(len(work.modes)):
        is_watching |= work.modes[k].watched != 0
    if run.proposal == 0.0:
        run.proposal = _FINEST_SAMPLING * span if is_watching else span
    else:  # a measurement or a switch starts a transient, much like the one before
        run.proposal = min(run.proposal, run.opening)

    pack(work)
    renew(work)
    derivative(work, time, work.moments[OLD], work.stages[0])
    fault = 0
    mode = -1
    while time < end and mode < 0:
        note_peaks(work)
        work.status[0].steps += 1
        if run.implicit and not work.bends:
            fault = NEEDS_BENDS
        elif work.status[0].steps > work.settings[0].most_steps:
            fault = TOO_LONG
        if fault:
            break

        run.proposal = max(run.proposal, 4 * _ROUNDING * abs(time))
        onset = max(_ONSET * span, 100 * _ROUNDING * abs(time))
        proposed = run.proposal
        h = _accurate_step(work, time, min(proposed, max_step, end - time), onset)
        if is_watching:
            run.proposal = min(run.proposal, _WATCHFUL_GROWTH * proposed)
        if time == start:
            run.opening = run.proposal
        if h == 0.0:
            fault = STUCK
            break
        if is_watching or h < end - time:
            derivative(work, time + h, work.moments[NEW], work.stages[STAGES])

        is_whole = True
        if is_watching:
            finest = _FINEST_SAMPLING * span
            while is_whole or h > finest:  # the part that is kept has new samples, which may show more
                share = _trusted_share(work, time, h, finest)
                if share == 1.0:
                    break
                is_whole = False
                h *= share
                run.proposal = min(run.proposal, 2 * h) if share == 0.5 else run.proposal
                _step(work, time, h, False)
                derivative(work, time + h, work.moments[NEW], work.stages[STAGES])
            place(work, time + h, work.moments[NEW])
            if _switched(work, 0) >= 0:
                is_whole = False
                h = _locate(work, time, h)
                place(work, time + h, work.moments[NEW])
                mode = _switched(work, 0)

        time = end if h == end - time else time + h
        if is_whole and (time < end or run.implicit):
            _choose_method(work, h, end - time)
        copy(work.moments[NEW], work.moments[OLD], length(work))
        copy(work.stages[STAGES], work.stages[0], length(work))

    unpack(work, time)
    return fault, mode


@helper
def _slides(work: Work) -> bool:
    run = work.run[0]
    now = work.w[CLOCK]
    run.brief = run.brief + 1 if now - run.last_switch <= _BRIEF * max(abs(now), run.proposal) else 0
    run.last_switch = now
    return run.brief > _MOST_BRIEF


@helper
def propagate(work: Work, target: float) -> int:
    """Carries the belief on to the time `target`, and through what happens then. Returns a fault or 0."""
    run = work.run[0]
    work.status[0].steps = 0
    while True:
        now = work.w[CLOCK]
        due = math.inf
        for slot in range(run.pending):
            due = min(due, work.queue[slot].due)
        while work.stops[run.stop].restart <= now:
            run.stop += 1
        stop = work.stops[run.stop]

        cause = TIMED
        if due <= now + SAME_INSTANT * abs(now):
            cause = DELAYED
        elif now >= target:
            return 0
        elif now >= stop.end:  # a jump of a function of time lies within the rounding between these
            work.w[CLOCK] = min(stop.restart, target)
        else:
            fault, mode = _smooth_stretch(work, min(target, due, stop.end), stop.max_step)
            if fault:
                return fault
            if mode >= 0:
                cause = mode
                if _slides(work):
                    work.status[0].culprit = mode
                    return SLIDING
            elif due <= work.w[CLOCK] + SAME_INSTANT * abs(work.w[CLOCK]):
                cause = DELAYED

        fault = instant(work, cause, False)
        if fault:
            return fault
