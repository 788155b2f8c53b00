"""One step of Dormand and Prince's method of order 8, with SciPy's coefficients."""

from __future__ import annotations

import math

from floquet_lna.moments.kernel.flow import (
    ERROR,
    MEAN,
    NEW,
    OLD,
    ROUGH_ERROR,
    SPREAD,
    TRIAL,
    derivative,
    error_size,
    length,
    rows,
    set_scales,
)
from floquet_lna.moments.kernel.vectors import moved, store, wide_sum
from floquet_lna.moments.kernel.work import WIDE, Work
from floquet_lna.simulation.compiling.primitives import helper, inlined

STAGES = 12  # `stages` has one more row, for the derivative at the step's end
_WEIGHTS, _FIFTH_ORDER, _THIRD_ORDER = range(STAGES, STAGES + 3)  # rows of `tableau`, after the stages' own
_ROUGH_SHARE = 0.1  # Hairer's weight for the error of third order


@inlined
def _combine(work: Work, row: int, h: float, target: int, is_state: bool) -> None:
    """Into a row of `moments`: y + h Σ_s a_s k_s for a state, and else the sum alone. `row` is the tableau's."""
    first = work.tableau_starts[row]
    last = work.tableau_starts[row + 1]
    stride = work.stages.shape[1]
    for j in range(0, length(work), WIDE):
        total = wide_sum(work.stages, j, stride, work.tableau_stages, work.tableau, first, last)
        store(work.moments, target * stride + j, moved(work.moments, OLD * stride + j, h, total) if is_state else total)


@helper
def explicit_step(work: Work, time: float, h: float, is_onset: bool) -> float:
    """From the old moments, whose derivative is the first stage, to the new. Returns the relative error."""
    moments = work.moments
    for stage in range(1, STAGES):
        _combine(work, stage, h, TRIAL, True)
        derivative(work, time + h * work.nodes[stage], moments[TRIAL], work.stages[stage])
    _combine(work, _WEIGHTS, h, NEW, True)
    _combine(work, _FIFTH_ORDER, h, ERROR, False)
    _combine(work, _THIRD_ORDER, h, ROUGH_ERROR, False)

    set_scales(work, h, moments[NEW], is_onset)
    fine = h * error_size(work, moments[ERROR])
    rough = _ROUGH_SHARE * h * error_size(work, moments[ROUGH_ERROR])
    if fine == 0.0 or fine == math.inf:
        return fine
    return fine / math.sqrt(1.0 + (rough / fine) ** 2)


@helper
def fastest_rate(work: Work) -> float:
    """Estimates |λ| as |F(y) - F(z)| / |y - z|, from the new moments y and the last stage z, at the same time."""
    n = work.n
    m = rows(work)
    change = 0.0
    distance = 0.0
    for i in range(n):
        for entry, scale in ((i, work.scales[MEAN, i]), (n + i * m + i, work.scales[SPREAD, i] ** 2)):
            change += abs(work.stages[STAGES, entry] - work.stages[STAGES - 1, entry]) / scale
            distance += abs(work.moments[NEW, entry] - work.moments[TRIAL, entry]) / scale
    return change / distance if distance > 0.0 else 0.0
