"""Finds a pole of a rate that the solver has stepped over, as it can if the pole is weak or its steps are long.

No solution goes through a pole, so whatever the run does after one is the solver's invention.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from floquet_lna.expressions.graph import Expr, Program, apply, indices, ordered, with_values
from floquet_lna.support.arrays import Array

_SCANNED = 500  # samples of a stretch, among which a change of sign is first looked for
_ROUNDING = 1e-6  # of a variable's largest value: a smaller one may change sign by the solver's error alone
_BISECTIONS = 50

# At these shares of a step from a pole, a rate's differences grow by one factor each time. Those of 0/0 are erratic.
_APPROACH = np.array([1e-6, 1e-7, 1e-8])
_LEAST_FACTOR = 5  # that of a pole is 10 or more, and that of a regular rate 1/10
_SAME_FACTOR = 1.05
_ABOVE_ROUNDING = 1e-4  # of the rate's size at the step's ends: the least that the last difference must reach


class Pole(NamedTuple):
    law: int
    time: float
    state: Array


@lru_cache(maxsize=16)
def _denominators(laws: tuple[Expr, ...], parameters: tuple[float, ...]) -> Program:
    """The varying factors at whose zeros a law may be infinite."""
    nodes = [node for node in ordered(laws) if node.has_state or node.has_time]
    waiting = [node.args[1] for node in nodes if node.op == "div"]
    waiting += [apply("cos", node.args[0]) for node in nodes if node.op == "tan"]
    powers = [node for node in nodes if node.op == "pow"]
    exponents = with_values([node.args[1] for node in powers], parameters)
    waiting += [
        node.args[0] for node, power in zip(powers, exponents, strict=True) if power.op == "const" and power.value < 0
    ]

    factors = []
    while waiting:
        node = waiting.pop()
        if node.op == "mul":
            waiting += node.args
        elif node.op in ("pow", "neg", "abs", "div"):  # such as x², which keeps its sign
            waiting.append(node.args[0])
        elif node.has_state or node.has_time:
            factors.append(node)
    return Program(list(dict.fromkeys(factors)))


def crossed_pole(
    laws: Program, parameters: Array, stretches: Sequence[tuple[Array, Array]], peak: Array
) -> Pole | None:
    """The first in a run, whose smooth `stretches` are each times [time] and states [time, extended state]."""
    denominators = _denominators(laws.roots, tuple(parameters.tolist()))
    if not denominators.roots:
        return None
    times = np.concatenate([own for own, _ in stretches])
    states = np.concatenate([own for _, own in stretches])
    last_samples = np.cumsum([len(own) for own, _ in stretches]) - 1

    scanned = np.union1d(np.arange(0, len(times), 1 + len(times) // _SCANNED), len(times) - 1)
    for k in np.flatnonzero(np.ptp(np.sign(denominators(times[scanned], states[scanned], parameters)), axis=0) > 1):
        factor = Program([denominators.roots[k]])
        signs = np.sign(factor(times, states, parameters)[:, 0])
        steps = np.setdiff1d(np.flatnonzero(signs[:-1] * signs[1:] < 0), last_samples)
        if not factor.roots[0].has_time:
            read = sorted(indices(factor.roots))
            sizes = np.maximum(abs(states[steps]), abs(states[steps + 1]))
            steps = steps[(sizes > _ROUNDING * peak)[:, read].any(axis=1)]

        points = np.column_stack([times, states])
        if len(steps) and (pole := _pole_within(laws, factor, parameters, points[steps], points[steps + 1])):
            return pole
    return None


def _pole_within(laws: Program, factor: Program, parameters: Array, starts: Array, ends: Array) -> Pole | None:
    """The first on the straight lines between `starts` and `ends` [step, time and state], where `factor` is 0."""
    starts = starts[:_SCANNED]
    ends = ends[:_SCANNED]

    def along(program: Program, shares: Array) -> Array:
        """[..., step, expression], for `shares` [..., step]."""
        points = starts + shares[..., None] * (ends - starts)
        return program(points[..., 0], points[..., 1:], parameters)

    zero = np.zeros(len(starts))
    at_ends = along(laws, np.array([zero, zero + 1]))
    first_sign = np.sign(along(factor, zero)[:, 0])
    for halving in range(1, _BISECTIONS + 1):
        zero += 0.5**halving * (np.sign(along(factor, zero + 0.5**halving)[:, 0]) == first_sign)

    with np.errstate(all="ignore"):
        differences = abs(along(laws, zero - _APPROACH[:, None]) - along(laws, zero - 2 * _APPROACH[:, None]))
        growth = differences[1:] / differences[:-1]
        is_pole = (growth.min(axis=0) > _LEAST_FACTOR) & (growth.max(axis=0) < _SAME_FACTOR * growth.min(axis=0))
        is_pole &= differences[-1] > _ABOVE_ROUNDING * abs(at_ends).max(axis=0)

    for step, law in np.argwhere(is_pole).tolist():
        time, *state = starts[step] + zero[step] * (ends[step] - starts[step])
        return Pole(law, float(time), np.array(state))
    return None
