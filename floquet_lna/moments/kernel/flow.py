"""The moment equations between switches, and the sizes against which their errors are judged.

    x' = f(x, t),    P' = J P + P Jᵀ + B

Held rows have no drift and no noise, so only the first n rows of P change.
"""

from __future__ import annotations

import math

from numba import uint64

from floquet_lna.moments.kernel.vectors import narrow_sum, store
from floquet_lna.moments.kernel.work import CLOCK, FIRST, LANES, Work
from floquet_lna.simulation.compiling.primitives import call, call_on_three, fma, helper, inlined
from floquet_lna.support.arrays import Array

OLD, NEW, TRIAL, ERROR, ROUGH_ERROR = range(5)  # rows of `moments`
MEAN, SPREAD = range(2)  # rows of `scales` and `peaks`
_PER_MEAN, _PER_SPREAD, _DEVIATION = range(2, 5)  # further rows of `scales`

VANISHED = 1e-140  # the least scale; its square does not underflow
_FADED = 1e-10  # of a mean's largest value so far: below this, its error is no longer relative
_FADED_SPREAD = 1e-4  # the same for a standard deviation, also as a share of Poisson's
_INFLOW = 1e-4  # of what other variables feed into one within a step: what is left of less may be cancellation
_SPREAD_SLACK = 10.0  # a likelihood feels an error in a variance far less than one in a mean


@inlined
def rows(work: Work) -> int:
    """How many rows of the covariance are in use."""
    return work.n + work.windows + work.run[0].pending * (1 + work.remembered.shape[1])


@inlined
def length(work: Work) -> int:
    """Of a vector of moments."""
    return work.n * (1 + rows(work))


@inlined
def copy(source: Array, target: Array, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inlined
def fill(target: Array, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value


@inlined
def add(source: Array, factor: float, target: Array, count: int) -> None:
    for i in range(count):
        target[i] = fma(factor, source[i], target[i])


@helper
def place(work: Work, time: float, mean: Array) -> None:
    work.w[CLOCK] = time
    for i in range(work.n):
        work.w[FIRST + i] = mean[i]


@helper
def pack(work: Work) -> None:
    """From the belief to the old moments."""
    n = work.n
    m = rows(work)
    copy(work.w[FIRST:], work.moments[OLD], n)
    for i in range(n):
        copy(work.covariance[i], work.moments[OLD, n + i * m :], m)


@helper
def unpack(work: Work, time: float) -> None:
    """From the old moments to the belief."""
    n = work.n
    m = rows(work)
    place(work, time, work.moments[OLD])
    for i in range(n):
        copy(work.moments[OLD, n + i * m :], work.covariance[i], m)
        for j in range(n, m):
            work.covariance[j, i] = work.covariance[i, j]


@inlined
def renew(work: Work) -> None:
    """Tells the flow that the parameters, the modes or the variables that do not move may have changed."""
    work.coefficients[0, -1] = 1.0


@helper
def evaluate(work: Work) -> None:
    """f, J and B at `w`, into the first row of `coefficients`."""
    renew(work)
    _evaluate_again(work)


@inlined
def _evaluate_again(work: Work) -> None:
    """The same, where only time and the moving variables have changed.

    An infinite slope, as of √x, counts for nothing where x has run out.
    """
    coefficients = work.coefficients[0]
    if abs(call(work.flow, work.w, 0, coefficients, 0)) < math.inf:
        return

    for k in range(len(work.jacobian)):
        if work.w[FIRST + work.jacobian[k, 1]] <= 0.0 and not abs(coefficients[work.n + k]) < math.inf:
            coefficients[work.n + k] = 0.0


@helper
def moment_rates(work: Work, coefficients: Array, moments: Array, rate: Array) -> None:
    """Writes f, and then J P + P Jᵀ + B, into `rate`."""
    if work.unrolled and not work.run[0].pending:
        call_on_three(work.unrolled, coefficients, moments, rate)
        return

    n = work.n
    m = rows(work)
    copy(coefficients, rate, n)
    slopes = coefficients[n:]
    for i in range(n):  # the lanes that overrun a row are overwritten by the next
        first = work.jacobian_starts[i]
        last = work.jacobian_starts[i + 1]
        for j in range(0, m, LANES):
            store(rate, n + i * m + j, narrow_sum(moments, n + j, m, work.jacobian_columns, slopes, first, last))

    # Unsigned indices spare numba's test for negative ones.
    for k in range(len(work.diffusion)):
        i = work.diffusion[k, 0]
        j = work.diffusion[k, 1]
        rate[uint64(n + i * m + j)] += slopes[uint64(len(work.jacobian) + k)] * (0.5 if i == j else 1.0)

    for i in range(n):
        for j in range(i + 1):
            lower = uint64(n + i * m + j)
            upper = uint64(n + j * m + i)
            rate[lower] = rate[upper] = rate[lower] + rate[upper]


@helper
def derivative(work: Work, time: float, moments: Array, rate: Array) -> None:
    """Leaves f, J and B in the first row of `coefficients`. Call `renew` before the first of a smooth stretch."""
    place(work, time, moments)
    _evaluate_again(work)
    moment_rates(work, work.coefficients[0], moments, rate)


@helper
def set_scales(work: Work, h: float, other: Array, is_onset: bool) -> None:
    """The size of each mean and standard deviation, over a step of length h from the old moments to `other`.

    What grows from exactly 0 as a high power of time has the same relative error however short the step. So in a very
    short step, `is_onset`, `error_size` is not to judge it.
    """
    n = work.n
    m = rows(work)
    old = work.moments[OLD]
    scales = work.scales
    for i in range(n):
        size = max(abs(old[i]), abs(other[i]), _FADED * work.peaks[MEAN, i], work.least[i], VANISHED)
        variance = max(abs(old[n + i * m + i]), abs(other[n + i * m + i]))
        poisson = work.counted[i] * size * work.settings[0].molecule
        faded = _FADED_SPREAD * max(work.peaks[SPREAD, i], math.sqrt(poisson))
        scales[MEAN, i] = size
        scales[SPREAD, i] = max(math.sqrt(variance), faded, VANISHED)
        scales[_DEVIATION, i] = math.sqrt(abs(old[n + i * m + i]))
    for j in range(n, m):
        scales[SPREAD, j] = max(math.sqrt(abs(work.covariance[j, j])), VANISHED)
    _allow_for_inflows(work, h)

    for i in range(n):
        scales[_PER_MEAN, i] = 0.0 if is_onset and work.peaks[MEAN, i] == 0.0 else 1.0 / scales[MEAN, i]
    for j in range(m):
        is_excused = is_onset and j < n and work.peaks[SPREAD, j] == 0.0
        scales[_PER_SPREAD, j] = 0.0 if is_excused else 1.0 / scales[SPREAD, j]


@inlined
def _allow_for_inflows(work: Work, h: float) -> None:
    """A variable keeps what flows into it for the step, or for its own lifetime if that is shorter."""
    scales = work.scales
    slopes = work.coefficients[0, work.n :]
    for i in range(work.n):
        leaving = 1.0 / h
        mean = 0.0
        spread = 0.0
        for k in range(work.jacobian_starts[i], work.jacobian_starts[i + 1]):
            j = uint64(work.jacobian_columns[uint64(k)])  # unsigned indices spare numba's test for negative ones
            slope = abs(slopes[uint64(k)])
            leaving += slope if j == i else 0.0
            mean = max(mean, slope * max(abs(work.moments[OLD, j]), work.least[j]))
            spread = max(spread, slope * scales[_DEVIATION, j])
        kept = _INFLOW / leaving
        scales[MEAN, i] = max(scales[MEAN, i], kept * mean)
        scales[SPREAD, i] = max(scales[SPREAD, i], kept * spread)


@helper
def error_size(work: Work, error: Array) -> float:
    """The largest entry of `error`, relative to the scales; infinite if one is not finite."""
    n = work.n
    m = rows(work)
    inverse = work.scales[_PER_SPREAD]
    in_means = 0.0
    in_spreads = 0.0
    check = 0.0
    for i in range(n):
        in_means = max(in_means, abs(error[i]) * work.scales[_PER_MEAN, i])
        row = error[n + i * m :]
        in_row = 0.0
        for j in range(i, m):
            in_row = max(in_row, abs(row[j]) * inverse[j])
        in_spreads = max(in_spreads, in_row * inverse[i])
        check += error[i] + row[i]
    return max(in_means, in_spreads / _SPREAD_SLACK) if abs(check) < math.inf else math.inf


@helper
def note_peaks(work: Work) -> None:
    n = work.n
    m = rows(work)
    old = work.moments[OLD]
    for i in range(n):
        work.peaks[MEAN, i] = max(work.peaks[MEAN, i], abs(old[i]))
        work.peaks[SPREAD, i] = max(work.peaks[SPREAD, i], math.sqrt(abs(old[n + i * m + i])))
