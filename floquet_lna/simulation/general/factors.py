"""Samples the factors by which parameters fluctuate, and bounds them over a window.

A factor is exp(σ z - σ²/2), where z is an Ornstein-Uhlenbeck process of variance 1 and correlation time τ. It is drawn
only at the times at which it is read, each from its exact law given the last. One that a rate rule or a trigger reads
would be needed at all times, so it is drawn at even ticks, and held between them.
"""

from __future__ import annotations

import math

from floquet_lna.simulation.compiling.primitives import helper, inlined, maximum, minimum
from floquet_lna.simulation.compiling.randomness import log_normal, positive_uniform, stream, wandered
from floquet_lna.simulation.general.work import Work

# Brownian motion strays by more than so many of its final deviations with a chance below 4 Φ(-8) = 2.5e-15.
_DEVIATIONS = 8.0
_FACTOR_STREAM = 1  # the firings have stream 0


@helper
def _draw(work: Work, k: int, gap: float) -> None:
    run = work.run[0]
    factor = work.factors[k]
    factor.z, run.c, run.d = wandered(factor.z, gap / factor.correlation_time, run.c, run.d)
    work.w[factor.place] = log_normal(factor.z, factor.sigma)


@helper
def start_factors(work: Work) -> None:
    """Each starts in its stationary law. The first tick is uniform within a step, so that no time is special."""
    run = work.run[0]
    run.c, run.d = stream(work.key, work.first + run.number, _FACTOR_STREAM)
    for k in range(len(work.factors)):
        factor = work.factors[k]
        _draw(work, k, math.inf)
        share, run.c, run.d = positive_uniform(run.c, run.d)
        factor.time = run.begin + share * factor.tick


@helper
def draw_factors(work: Work, t: float) -> None:
    """Brings those that are not held to the time t, which never falls."""
    for k in range(len(work.factors)):
        factor = work.factors[k]
        if factor.tick == 0.0 and t > factor.time:
            _draw(work, k, t - factor.time)
            factor.time = t


@helper
def tick_factors(work: Work, t: float) -> bool:
    """Draws the held ones that are due at t. Returns whether there were any."""
    ticked = False
    for k in range(len(work.factors)):
        factor = work.factors[k]
        if factor.tick > 0.0 and t >= factor.time:
            _draw(work, k, factor.tick)
            factor.time += factor.tick
            ticked = True
    return ticked


@inlined
def next_tick(work: Work) -> float:
    due = math.inf
    for k in range(len(work.factors)):
        if work.factors[k].tick > 0.0:
            due = minimum(due, work.factors[k].time)
    return due


@helper
def cover_factors(work: Work, width: float) -> None:
    """Sets their ranges over the next `width` of time. Nothing of their future has been drawn, so the choice is fair.

    z(t + s) = exp(-s/τ) (z(t) + W(exp(2s/τ) - 1)), where W is Brownian motion.
    """
    for k in range(len(work.factors)):
        factor = work.factors[k]
        if factor.tick == 0.0:
            growth = math.expm1(width / factor.correlation_time)
            relaxed = factor.z / (1.0 + growth)
            reach = _DEVIATIONS * math.sqrt(growth * (2.0 + growth))
            work.w[factor.place + 1] = log_normal(minimum(factor.z, relaxed) - reach, factor.sigma)
            work.w[factor.place + 2] = log_normal(maximum(factor.z, relaxed) + reach, factor.sigma)
