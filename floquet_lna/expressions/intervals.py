"""Bounds on expressions over intervals of time, and the times at which they jump.

A function sampled at some times is not bounded by those samples, so both are derived from the expression by
interval arithmetic. Bounds are exact up to rounding, and tighten as the interval shrinks.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from floquet_lna.errors import UnsupportedModelError
from floquet_lna.expressions.graph import OPERATIONS, RELATIONS, ROUNDINGS, Expr, apply, ordered
from floquet_lna.expressions.interval_rules import CRESTS, DOMAINS, EVEN, FACTORIAL_LOWEST_AT, FALLING, RISING, TAN_POLE
from floquet_lna.support.arrays import Array

Interval = tuple[Any, Any]  # (low, high), which broadcast together

_MOST_SWITCHES = 1_000_000  # more brackets than this, each cut again, would fill the memory
_FREE_PIECES = 512  # cost no more to bound than a few do
_BRANCHES = 16  # pieces that a bracket is cut into: few rounds, each one call on an array
_FINEST_BRACKET = 4e-15  # of the time: about as many floats as there are pieces
_SAME_SWITCH = 4  # brackets within so many of the finest widths hold one switch, blurred by rounding


def _hull(*values: Any) -> Interval:
    """The least interval that holds those of the values that are not NaN."""
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _unbounded_where(condition: Any, bounds: Interval) -> Interval:
    return np.where(condition, -np.inf, bounds[0]), np.where(condition, np.inf, bounds[1])


def _holds(a: Interval, point: float, period: float) -> Any:
    """Whether the interval holds `point` plus a multiple of `period`."""
    return np.floor((a[1] - point) / period) >= np.ceil((a[0] - point) / period)


def _truth(a: Interval) -> Interval:
    """Whether it is surely not 0, and whether it is possibly not 0."""
    return ((a[0] > 0) | (a[1] < 0)) * 1.0, ((a[0] != 0) | (a[1] != 0)) * 1.0


def _power(base: Interval, exponent: Interval) -> Interval:
    """x^y is monotonic in y, and in x on each side of 0. So its extremes are at the corners, or at x = 0."""
    nearest_zero = np.clip(0.0, *base)
    bounds = _hull(*(np.power(x, y) for x in (*base, nearest_zero) for y in exponent))

    varies = exponent[0] != exponent[1]
    whole = exponent[0] == np.floor(exponent[0])
    has_pole = whole & (exponent[0] < 0) & (base[1] >= 0)
    return _unbounded_where((base[0] < 0) & (varies | has_pole), bounds)


def _of_one(op: str, a: Interval) -> Interval:
    """The range of a function of one argument, by its shape in `interval_rules`."""
    function = OPERATIONS[op]
    if op == "not":
        surely, possibly = _truth(a)
        return 1 - possibly, 1 - surely
    if op in DOMAINS:
        a = np.clip(a[0], *DOMAINS[op]), np.clip(a[1], *DOMAINS[op])

    first = function(a[0])
    last = function(a[1])
    if op in RISING:
        return first, last
    if op in FALLING:
        return last, first
    if op in EVEN:
        return function(np.clip(0.0, *a)), np.maximum(first, last)
    if op in CRESTS:
        low, high = _hull(first, last)
        has_trough = _holds(a, CRESTS[op] + np.pi, 2 * np.pi)
        has_crest = _holds(a, CRESTS[op], 2 * np.pi)
        return np.where(has_trough, -1, low), np.where(has_crest, 1, high)
    if op == "tan":
        return _unbounded_where(_holds(a, TAN_POLE, np.pi), (first, last))
    if op == "factorial":
        lowest = function(np.clip(FACTORIAL_LOWEST_AT, *a))
        return _unbounded_where(a[0] <= -1, _hull(first, last, lowest))
    raise NotImplementedError(f"no interval rule for {op}")


def _of_two(op: str, a: Interval, b: Interval) -> Interval:
    function = OPERATIONS[op]
    if op in ("and", "or"):
        a = _truth(a)
        b = _truth(b)

    if op in ("add", "min", "max", "and", "or"):  # rising in both
        return function(a[0], b[0]), function(a[1], b[1])
    if op == "sub":
        return a[0] - b[1], a[1] - b[0]
    if op in ("lt", "le"):
        return function(a[1], b[0]), function(a[0], b[1])
    if op == "mul":
        corners = [x * y for x in a for y in b]
        if np.isnan(corners[0] + corners[1] + corners[2] + corners[3]).any():  # 0 × ∞ is 0
            corners = [np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b]
        return _hull(*corners)
    if op == "div":
        corners = [np.divide(x, y) for x in a for y in b]
        return _unbounded_where((b[0] <= 0) & (b[1] >= 0), _hull(*corners))
    if op == "pow":
        return _power(a, b)
    if op == "eq":
        one_point = (a[0] == b[1]) & (a[1] == b[0])
        overlap = (a[0] <= b[1]) & (b[0] <= a[1])
        return one_point * 1.0, overlap * 1.0
    raise NotImplementedError(f"no interval rule for {op}")


def _choice(condition: Interval, if_true: Interval, if_false: Interval) -> Interval:
    surely, possibly = _truth(condition)
    either = _hull(*if_true, *if_false)
    low = np.where(surely, if_true[0], np.where(possibly, either[0], if_false[0]))
    high = np.where(surely, if_true[1], np.where(possibly, either[1], if_false[1]))
    return low, high


def _range(op: str, args: Sequence[Interval]) -> Interval:
    """The range of an operation. An end that is NaN is no bound."""
    if op == "where":
        low, high = _choice(*args)
    elif len(args) == 1:
        low, high = _of_one(op, *args)
    else:
        low, high = _of_two(op, *args)
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)


def enclose(
    roots: Sequence[Expr], start: Any, stop: Any, state: Any, parameters: Any, state_high: Any = None
) -> tuple[Array, Array]:
    """Lower and upper bounds, each [..., expression], over the times from `start` to `stop`, each [...].

    The state, [..., variable], is held fixed, or lies anywhere from `state` to `state_high`.
    """
    low = np.asarray(state, dtype=float)
    high = low if state_high is None else np.asarray(state_high, dtype=float)

    bounds: dict[Expr, Interval] = {}
    with np.errstate(all="ignore"):
        for node in ordered(roots):
            if node.op == "time":
                bounds[node] = np.asarray(start, dtype=float), np.asarray(stop, dtype=float)
            elif node.op == "var":
                bounds[node] = low[..., node.index], high[..., node.index]
            elif not node.args:
                bounds[node] = (np.float64(parameters[node.index] if node.op == "par" else node.value),) * 2
            elif node.op == "mul" and node.args[0] is node.args[1]:
                bounds[node] = _power(bounds[node.args[0]], (2.0, 2.0))
            elif node.has_time or node.has_state:
                bounds[node] = _range(node.op, [bounds[a] for a in node.args])
            else:
                bounds[node] = (OPERATIONS[node.op](*(bounds[a][0] for a in node.args)),) * 2

    result = np.empty((2, *np.broadcast_shapes(np.shape(start), low.shape[:-1]), len(roots)))
    for i, root in enumerate(roots):
        result[0, ..., i], result[1, ..., i] = bounds[root]
    return result[0], result[1]


def switches(roots: Sequence[Expr]) -> list[Expr]:
    """The nodes that can jump as their arguments vary smoothly. An equality is watched as two inequalities."""
    found: list[Expr] = []
    for node in ordered(roots):
        if node.op == "eq":
            found += [apply("lt", *node.args), apply("le", *node.args)]
        elif node.op in RELATIONS + ROUNDINGS:
            found.append(node)
    return list(dict.fromkeys(found))


def switching_times(watched: Sequence[Expr], start: float, stop: float, state: Any, parameters: Any) -> Array:
    """Where in [start, stop] any of the `watched` switches changes, with the state held fixed, as [switch, 2].

    Each row brackets one change, or several at once, to about 1e-14 of the time: the old values hold at its
    first entry, and the new ones at its second.
    """
    finest = _FINEST_BRACKET * max(abs(start), abs(stop))
    low = np.array([start], dtype=float)
    high = np.array([stop], dtype=float)
    while True:
        lower, upper = enclose(watched, low, high, state, parameters)
        unsure = (lower != upper).any(axis=-1)
        low = low[unsure]
        high = high[unsure]

        if len(low) > _MOST_SWITCHES:
            raise UnsupportedModelError(
                f"the model's functions of time switch more than {_MOST_SWITCHES:,} times between t = {start:g} and "
                f"{stop:g}, or stay on the edge of a switch. Use a shorter span, or simplify the condition."
            )
        if not len(low):
            return np.empty((0, 2))
        if (high - low).max() <= finest:
            break

        branches = max(_BRANCHES, _FREE_PIECES // len(low))
        edges = np.linspace(low, high, branches + 1, axis=-1)
        low = edges[:, :-1].ravel()
        high = edges[:, 1:].ravel()

    apart = low[1:] - high[:-1] > _SAME_SWITCH * finest
    opens = np.insert(apart, 0, True)
    closes = np.append(apart, True)
    return np.column_stack([low[opens], high[closes]])
