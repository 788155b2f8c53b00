"""Counts firings in windows, predicts measurements, and conditions a belief on them by Kalman's update."""

from __future__ import annotations

import math

from floquet_lna.moments.kernel.flow import add, copy, fill, rows
from floquet_lna.moments.kernel.work import BAD_ERROR, BAD_FORMULA, CLOCK, FIRST, IMPOSSIBLE, Work
from floquet_lna.simulation.compiling.primitives import call, helper
from floquet_lna.support.arrays import Array

_CANCELLED = 1e-12  # of the variance that a formula would have if no terms cancelled: less is rounding
_SAME_VALUE = 1e-6  # relative: a measurement of what is known exactly may differ by the integrator's error
_LOG_TWO_PI = math.log(2 * math.pi)

_GAIN, _SHIFT, _PRIOR_SPREAD = range(3)  # rows of `vectors`


@helper
def _clear(work: Work, row: int) -> None:
    for j in range(rows(work)):
        work.covariance[row, j] = 0.0
        work.covariance[j, row] = 0.0


@helper
def open_window(work: Work, count: int, slot: int) -> None:
    """A window's count is its held row plus the counter. The counter passes its firings on, and starts again from 0."""
    counter = work.counters[count, 0]
    m = rows(work)
    for row in range(work.counters[count, 1], work.counters[count, 2]):
        work.held[row] += work.w[FIRST + counter]
        add(work.covariance[counter], 1.0, work.covariance[row], m)
        for j in range(m):
            work.covariance[j, row] += work.covariance[j, counter]

    work.w[FIRST + counter] = 0.0
    work.held[slot] = 0.0
    _clear(work, counter)
    _clear(work, slot)


@helper
def _dot(a: Array, b: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@helper
def _covariance_with(work: Work, component: int, gain: Array) -> None:
    """P Hᵀ for one component."""
    m = rows(work)
    fill(gain, 0.0, m)
    for j in range(m):
        if work.slopes[component, j] != 0.0:
            add(work.covariance[j], work.slopes[component, j], gain, m)


@helper
def _weighted_dot(work: Work, a: Array, b: Array) -> float:
    """Σ_i a_i b_i |P_ii|, over the moving variables."""
    total = 0.0
    for i in range(work.n):
        total += a[i] * b[i] * abs(work.covariance[i, i])
    return total


@helper
def _remove_totals(work: Work, weights: Array, count: int, least: float) -> None:
    """Makes `weights` orthogonal to the first `count` rows of `totals`, under `_weighted_dot`.

    They become 0 if less than the share `least` of their square is left.
    """
    before = _weighted_dot(work, weights, weights)
    for law in range(count):
        total = work.totals[law]
        size = _weighted_dot(work, total, total)
        if size > 0.0:
            add(total, -_weighted_dot(work, weights, total) / size, weights, work.n)
    if _weighted_dot(work, weights, weights) < least * before:
        fill(weights, 0.0, work.n)


@helper
def _ignore_totals(work: Work) -> None:
    """Takes the conserved totals out of H. They have no variance, so this changes nothing but rounding.

    In a stiff model, rounding gives them a little. A total that is measured exactly would then seem very likely.
    """
    for law in range(len(work.laws)):
        copy(work.laws[law], work.totals[law], work.n)
        _remove_totals(work, work.totals[law], law, _CANCELLED)
    for c in range(len(work.slopes)):
        _remove_totals(work, work.slopes[c], len(work.laws), _CANCELLED**2)


@helper
def _linearise(work: Work, item: int) -> None:
    """Leaves the components and their errors in `output`, and H in `slopes`."""
    for k in range(len(work.counters)):
        work.w[work.first_count + k] = work.w[FIRST + work.counters[k, 0]] + work.held[work.slots[item, k]]
    call(work.measures, work.w, 0, work.output, 0)

    for c in range(len(work.slopes)):
        fill(work.slopes[c], 0.0, rows(work))
        for k in range(work.measure_starts[c], work.measure_starts[c + 1]):
            column = work.measure_columns[k]
            if column >= work.n:
                work.slopes[c, work.slots[item, column - work.n]] = work.output[k]
                column = work.counters[column - work.n, 0]
            if work.covariance[column, column] != 0.0 or abs(work.output[k]) < math.inf:
                work.slopes[c, column] = work.output[k]
    if len(work.laws):
        _ignore_totals(work)


@helper
def predict(work: Work, item: int, weight: float, earlier: float) -> None:
    """Mixes h(x) and H P Hᵀ into the item's results, which hold beliefs of total weight `earlier`."""
    _linearise(work, item)
    count = len(work.slopes)
    gain = work.vectors[_GAIN]
    share = weight / (weight + earlier)
    means = work.means[item]
    for c in range(count):
        _covariance_with(work, c, gain)
        for d in range(c + 1):
            between = share * (work.output[c] - means[c]) * (work.output[d] - means[d]) if earlier else 0.0
            own = _dot(gain, work.slopes[d], rows(work))
            mixed = share * own + (1 - share) * (work.covariances[item, c, d] + between)
            work.covariances[item, c, d] = mixed
            work.covariances[item, d, c] = mixed
    for c in range(count):
        means[c] += share * (work.output[c] - means[c])
        work.errors[item, c] += share * (work.output[count + c] ** 2 - work.errors[item, c])


@helper
def hold(work: Work, first: int) -> None:
    """After `predict`, keeps the components' deviations in the held rows from `first` on."""
    m = rows(work)
    gain = work.vectors[_GAIN]
    for c in range(len(work.slopes)):
        _covariance_with(work, c, gain)
        gain[first + c] = _dot(gain, work.slopes[c], m)
        for j in range(m):
            work.covariance[first + c, j] = gain[j]
            work.covariance[j, first + c] = gain[j]


@helper
def move(work: Work, shift: Array) -> None:
    """Adds `shift` [row] to the means."""
    add(shift, 1.0, work.w[FIRST:], work.n)
    row = work.n + work.windows
    add(shift[work.n :], 1.0, work.held[work.n :], work.windows)
    for slot in range(work.run[0].pending):
        work.queue[slot].due = max(work.queue[slot].due + shift[row], work.w[CLOCK])
        add(shift[row + 1 :], 1.0, work.remembered[slot], work.remembered.shape[1])
        row += 1 + work.remembered.shape[1]


@helper
def _keep_counts_positive(work: Work, shift: Array) -> None:
    """A negative number of molecules is moved to 0 along P's column: the likeliest way, and one that keeps totals."""
    for _ in range(work.n):
        lowest = -1
        depth = 0.0
        for i in range(work.n):
            if work.counted[i] and work.w[FIRST + i] >= 0.0 and work.covariance[i, i] > 0.0:
                below = (work.w[FIRST + i] + shift[i]) / math.sqrt(work.covariance[i, i])
                if below < depth:
                    lowest = i
                    depth = below
        if lowest < 0:
            break
        add(work.covariance[lowest], -depth / math.sqrt(work.covariance[lowest, lowest]), shift, rows(work))
        shift[lowest] = -work.w[FIRST + lowest]


@helper
def update(work: Work, item: int) -> tuple[int, float]:
    """Conditions on the item's data, after `predict`. Returns a fault or 0, and the log of the data's density.

    The errors are independent, so the components go one at a time, all linearised at the predicted mean:

        S = H P Hᵀ + σ²,    e = y - h - H δ,    δ ← δ + P Hᵀ e / S,    P ← P - P Hᵀ H P / S
    """
    m = rows(work)
    count = len(work.slopes)
    gain = work.vectors[_GAIN]
    shift = work.vectors[_SHIFT]
    spread = work.vectors[_PRIOR_SPREAD]
    fill(shift, 0.0, m)
    for j in range(m):
        spread[j] = math.sqrt(abs(work.covariance[j, j]))

    log = 0.0
    for c in range(count):
        measured = work.data[item, c]
        if measured != measured:
            continue
        work.status[0].culprit = c
        error = work.output[count + c]
        _covariance_with(work, c, gain)
        own = _dot(gain, work.slopes[c], m)
        surprise = measured - work.output[c] - _dot(shift, work.slopes[c], m)
        if not abs(surprise) + abs(own) < math.inf:
            return BAD_FORMULA, 0.0
        if not 0.0 <= error < math.inf:
            return BAD_ERROR, 0.0

        gross = 0.0
        for j in range(m):
            gross += abs(work.slopes[c, j]) * spread[j]
        is_known = own <= _CANCELLED * gross**2
        variance = error**2 if is_known else own + error**2
        if variance == 0.0:
            if abs(surprise) > _SAME_VALUE * (abs(measured) + gross):
                return IMPOSSIBLE, 0.0
            continue

        log -= (_LOG_TWO_PI + math.log(variance) + surprise**2 / variance) / 2
        if not is_known:
            add(gain, surprise / variance, shift, m)
            for j in range(m):
                add(gain, -gain[j] / variance, work.covariance[j], m)

    for j in range(m):
        for i in range(j):
            work.covariance[i, j] = work.covariance[j, i]
        if work.covariance[j, j] <= _CANCELLED * spread[j] ** 2:  # known exactly, and rounding may have left it below 0
            _clear(work, j)
    _keep_counts_positive(work, shift)
    move(work, shift)
    return 0, log
