"""The direct method with a dependency graph, thinned where rates vary between firings."""

from __future__ import annotations

import math
from typing import Any

from numba import uint64

from floquet_lna.simulation.compiling.primitives import floor, helper, inlined, maximum, minimum, plain_log
from floquet_lna.simulation.compiling.randomness import positive_uniform, stream, uniform
from floquet_lna.simulation.general.events import settle
from floquet_lna.simulation.general.factors import draw_factors, start_factors, tick_factors
from floquet_lna.simulation.general.rate_bounds import open_window
from floquet_lna.simulation.general.shapes import CLOCK, FIRST_VARIABLE, LOW
from floquet_lna.simulation.general.tables import CHECK_TRIGGERS, NEW_FLOW, NEW_WINDOW, ODD_AMOUNTS
from floquet_lna.simulation.general.tree import add_up, select
from floquet_lna.simulation.general.work import BAD_AMOUNT, BAD_RATE, Work
from floquet_lna.simulation.general.workspace import evaluate, move_to, resolution
from floquet_lna.support.arrays import Array

_MOST_REJECTIONS = 32  # beyond the firings, before a window is made anew
_CALM = 4  # candidates in a row that left the tree as it was, after which more are likely to
_SETTLING = 256  # floats' gaps for which triggers are left alone after one changes, lest rounding change it back


@helper
def _begin(work: Work) -> None:
    """Puts everything at the start of the next run."""
    run = work.run[0]
    for i in range(len(work.w)):
        work.w[i] = work.initial[i]
    for e in range(len(work.events)):
        work.triggered[e] = work.events[e].initial_value
    for r in range(len(work.rules)):
        work.peaks[r] = 0.0

    run.a, run.b = stream(work.key, work.first + run.number, 0)
    work.w[CLOCK] = run.start = run.stop = run.marked = run.flow_stop = run.begin
    run.stride = run.flow_stride = math.inf
    run.elapsed = run.least = 0.0
    run.recorded = run.pending = run.unsure = run.windows = run.false_alarms = run.calm = run.keeps_next = 0
    if len(work.factors):
        start_factors(work)


@inlined
def _renew_rates(work: Work, everything: bool) -> int:
    """Sets the leaves to the rates now: all of them, or those that vary between firings. Returns how many."""
    if everything:  # each bracket closes on its count
        for i in range(work.out.shape[2]):
            place = FIRST_VARIABLE + 3 * i
            work.w[place + 1] = work.w[place + 2] = work.w[place]

    count = len(work.jumps) if everything else len(work.varying)
    for k in range(count):
        j = k if everything else work.varying[k]
        work.signs[j] = evaluate(work, work.jumps[j].rate)
        work.tree[j] = abs(work.signs[j])
        if not work.tree[j] < math.inf:
            work.run[0].fault = BAD_RATE
    return count


@helper
def _between_windows(work: Work) -> int:
    """Carries out events, records outputs, and opens the next window or ends the run. Returns the work done."""
    run = work.run[0]
    everything = run.fresh + run.suspect > 0  # whether all the rates are stale
    if run.fresh:
        _begin(work)
    else:
        move_to(work, run.stop)
    t = run.stop
    run.fresh = run.suspect = 0

    if len(work.factors):
        draw_factors(work, t)
        if tick_factors(work, t):
            everything = True
            run.flow_stop = t

    outcome = settle(work, t)
    if outcome.changed:
        run.unsure = 0
        run.least = _SETTLING * resolution(work, t)
    everything |= outcome.fired
    if outcome.fault:
        run.fault = outcome.fault
        run.culprit = outcome.culprit
    if run.fault:
        return 1

    renewed = _renew_rates(work, everything)
    if t == work.times[run.recorded]:
        for i in range(work.out.shape[2]):
            work.out[run.number, run.recorded, i] = work.w[FIRST_VARIABLE + 3 * i]
        run.recorded += 1

    if run.recorded < len(work.times) and not run.fault:
        open_window(work, t)
        for k in range(len(work.parents) if everything else len(work.varying_groups)):
            add_up(work, k if everything else int(work.varying_groups[k]))
    elif not run.fault:
        run.number += 1
        run.fresh = 1
        run.earlier_firings += run.firings
        run.firings = 0

    # Roughly, in firings' worth. It only paces the pauses.
    return 1 + renewed + 4 * len(work.rules) + len(work.events) + run.pending // 16


@helper
def _add_odd_amounts(work: Work, j: int, sign: float) -> None:
    """A firing whose stoichiometry is fractional or is computed. All its amounts come from the state before it."""
    jump = work.jumps[j]
    for k in range(jump.first_change, jump.last_change):
        if work.changes[k].formula >= 0:
            work.changes[k].amount = evaluate(work, work.changes[k].formula)
    for k in range(jump.first_change, jump.last_change):
        change = work.changes[k]
        work.w[change.place] = maximum(work.w[change.place] + sign * change.amount, 0.0)
        if not abs(change.amount) < math.inf:
            work.run[0].fault = BAD_AMOUNT
            work.run[0].culprit = j


@inlined
def _update(work: Work, j: int) -> bool:
    """Whether a count that jump j changed has left its bracket. If so, renews the leaves that read its counts."""
    jump = work.jumps[j]
    w = work.w
    within = True
    for k in range(jump.first_change, jump.last_change):
        change = work.changes[uint64(k)]
        count = w[change.place]
        low = change.place + uint64(1)
        high = change.place + uint64(2)
        if not w[low] <= count <= w[high]:
            within = False
            margin = floor(change.slack * count)
            w[low] = count - margin
            w[high] = count + margin
    if within:
        return False

    for k in range(jump.first_dependent, jump.last_dependent):
        dependent = work.dependents[uint64(k)]
        work.signs[dependent.jump] = rate = evaluate(work, dependent.leaf)
        work.tree[dependent.jump] = abs(rate)
    for k in range(jump.first_group, jump.last_group):
        add_up(work, work.groups[uint64(k)])
    return True


@inlined
def _add(w: Array, place: int, amount: float) -> bool:
    """Changes a count, and returns whether it is still in its bracket."""
    w[place] = count = w[place] + amount
    return (w[place + uint64(1)] <= count) & (count <= w[place + uint64(2)])


@inlined
def _fire_product(work: Work, j: int, depth: float) -> tuple[bool, bool]:
    """Fires a jump of mass action if `depth` is below its rate. Says whether it did, and whether the brackets hold."""
    product = work.products[j]
    w = work.w
    rate = (w[product.factors[0]] * w[product.factors[1]]) * (w[product.factors[2]] * w[product.factors[3]])
    fires = (depth < rate) & (w[product.need] <= w[product.needed])

    times = 1.0 * fires
    within = _add(w, product.changed[0], times * product.amounts[0])
    within &= _add(w, product.changed[1], times * product.amounts[1])
    within &= _add(w, product.changed[2], times * product.amounts[2])
    return fires, within


@inlined
def _ends_window(work: Work, calls_for: int) -> bool:
    """Whether the last firing spoiled the window's bounds, or changed a trigger."""
    if calls_for & (NEW_WINDOW | NEW_FLOW):
        return True
    if calls_for & CHECK_TRIGGERS:
        for e in range(len(work.events)):
            if work.events[e].bound < 0 and (evaluate(work, work.events[e].trigger) != 0.0) != work.triggered[e]:
                return True
    return False


@helper
def _fluctuating_rate(work: Work, j: int, depth: float) -> float:
    """Jump j's rate now, or its floor over the window if `depth` is under that. Then no factor need be drawn."""
    jump = work.jumps[j]
    if not jump.calls_for & ODD_AMOUNTS:
        evaluate(work, jump.bound)
        if depth < work.w[LOW]:
            return work.w[LOW]

    draw_factors(work, work.w[CLOCK])
    return evaluate(work, jump.rate)


@inlined
def _draw_candidates(work: Work, count: int, a: Any, b: Any) -> Any:
    """The next few, were the tree not to change. Returns the generator's next state."""
    total = work.tree[-1]
    for k in range(count):
        wait, a, b = positive_uniform(a, b)
        pick, a, b = uniform(a, b)
        candidate = work.candidates[k]
        candidate.wait = -plain_log(wait) / total
        candidate.depth = pick * total
        candidate.node = len(work.tree) - 1
    select(work, count)
    return a, b


@helper
def _fire(work: Work, budget: int) -> int:
    """Goes on until the window is over or the budget is spent. Returns what is left of the budget.

    Candidates come at the total of the leaves, after waits of -log(u) / total. One falls in jump j's leaf, at a depth
    that is uniform in it, and fires if that is below |rate|. So jump j fires at exactly |rate|, whatever its bound.

    While the tree is calm, several candidates are drawn at once, since the processor can overlap their searches. Those
    left when it changes are dropped unseen. There is no pause among them, so that no run depends on the budget.
    """
    run = work.run[0]
    tree = work.tree
    w = work.w
    a = run.a
    b = run.b
    elapsed = run.elapsed
    width = run.stop - run.start
    offer_above = run.offer_above
    firings = 0
    calm = run.calm
    drawn = taken = 0
    while budget > 0 or calm > 0 and taken < drawn:
        budget -= 1
        total = tree[-1]
        if not total < math.inf:
            run.open = 0
            run.suspect = 1
            run.fault = BAD_RATE if elapsed == 0.0 else 0
            break
        if total * (width - elapsed) > offer_above:
            move_to(work, run.start + elapsed)
            run.offered = 1
            break

        # The next candidate.
        if calm == 0 or taken == drawn:
            drawn = 1 if calm < _CALM else len(work.candidates)
            taken = 0
            a, b = _draw_candidates(work, drawn, a, b)
        candidate = work.candidates[uint64(taken)]
        taken += 1
        calm += 1
        elapsed += candidate.wait
        if not elapsed < width:
            run.open = 0
            break
        j = candidate.node
        depth = candidate.depth
        if not depth < tree[j]:
            continue

        if work.products[j].usable:
            fires, within = _fire_product(work, j, depth)
            firings += fires
            if not within:
                _update(work, j)
                calm = 0
            continue

        # Its true rate, where the leaf is only a bound.
        jump = work.jumps[j]
        rate = work.signs[j]
        if jump.bound >= 0 or jump.calls_for & ODD_AMOUNTS:
            move_to(work, run.start + elapsed)
            rate = _fluctuating_rate(work, j, depth) if len(work.factors) else evaluate(work, jump.rate)
            run.rejections += -1 if depth < abs(rate) else 1
            if not abs(rate) < math.inf or run.rejections > _MOST_REJECTIONS:
                run.open = 0
                break
        elif jump.leaf != jump.rate:
            rate = evaluate(work, jump.rate)
        if not depth < abs(rate):
            continue

        # It fires.
        sign = 1.0
        if rate < 0.0:
            sign = -1.0
            work.reversed[j] = True
        if jump.calls_for & ODD_AMOUNTS:
            _add_odd_amounts(work, j, sign)
        else:
            for k in range(jump.first_change, jump.last_change):
                w[work.changes[k].place] += sign * work.changes[k].amount
        firings += 1
        if _update(work, j):
            calm = 0

        if jump.calls_for and (run.fault or _ends_window(work, jump.calls_for)):
            run.open = 0
            run.windows = run.windows - 1
            if jump.calls_for & NEW_FLOW:
                run.flow_stop = run.start
            break

    run.firings += firings
    run.calm = calm
    run.a = a
    run.b = b
    run.elapsed = elapsed
    if not run.open and elapsed < width:
        run.stop = minimum(run.start + elapsed, run.stop)
    return budget


def advance(work: Work, budget: int) -> int:
    """Does about `budget` firings' worth of work. Returns the fault that stopped it, or 0."""
    run = work.run[0]
    while budget > 0 and run.number < run.last and not run.fault + run.offered:
        budget = _fire(work, budget) if run.open else budget - _between_windows(work)
    run.unspent = budget
    return run.fault
