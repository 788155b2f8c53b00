"""Finds where a model's functions of time have features, so that no narrow pulse is stepped over or overlooked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from floquet_lna.expressions.derivatives import gradients
from floquet_lna.expressions.graph import (
    RELATIONS,
    ROUNDINGS,
    TIME,
    ZERO,
    Expr,
    Program,
    apply,
    constant,
    ordered,
    substitute,
    variable,
)
from floquet_lna.expressions.intervals import enclose
from floquet_lna.support.arrays import Array

_MOST_CELLS = 50_000
_SHARE_OF_RANGE = 0.25  # that an input may cover within one cell
_FLAT = 1e-3  # of an input's size: a variation that needs no resolving
_NARROWEST = 1e-12  # of the time: a cell this narrow holds a jump
_NARROWEST_AT_ZERO = 1e-30
_STEPS = (*RELATIONS, *ROUNDINGS, "and", "or", "not")
_ARITHMETIC = ("time", "add", "sub", "mul", "div", "neg")
_WITH_POLES = ("factorial", "tan")
_INSIDE = np.array([0.19, 0.41, 0.73])  # shares of a cell, in no simple ratio to a period that divides it
_TIGHTEN_FROM = 64  # cells, from which a second bound is worth its cost


def outermost(roots: Sequence[Expr], wanted: Callable[[Expr], bool]) -> list[Expr]:
    """The largest parts of the expressions that are `wanted`."""
    parts = [*roots, *(a for node in ordered(roots) if not wanted(node) for a in node.args)]
    return [part for part in dict.fromkeys(parts) if wanted(part)]


@lru_cache(maxsize=16)
def wave_frequency(inputs: tuple[Expr, ...]) -> Expr | None:
    """ω, if the inputs feel time only through sines and cosines of ωt + constant. They then have the period 2π/ω."""
    waves = [node for node in ordered(inputs) if node.has_time and node.op in ("sin", "cos")]
    angles = [wave.args[0] for wave in waves]
    if any(node.has_time and node.op not in _ARITHMETIC for node in ordered(angles)):
        return None
    if any(rest.has_time for rest in substitute(inputs, dict.fromkeys(waves, variable(0)))):
        return None

    frequency, *others = {slopes.get(0, ZERO) for slopes in gradients(angles, [TIME])}
    return None if others or frequency.has_time else frequency


def resolving_cells(inputs: Sequence[Expr], cells: Array, state: Array, parameters: Any) -> Array:
    """Halves `cells`, [cell, 2], until no input can cover more than a quarter of its range within one.

    A cell that holds a jump stops at a width near the rounding of time.
    """
    program = Program(inputs)
    lowest = np.full(len(inputs), np.inf)
    highest = np.full(len(inputs), -np.inf)
    resolved = []

    while len(cells):
        starts, stops = cells.T
        inside = starts[:, None] + (stops - starts)[:, None] * _INSIDE
        sampled = program(np.hstack([cells, inside]), state, parameters)  # [cell, point, input]
        values = sampled[:, :2]
        defined = np.isfinite(values).any(axis=1)  # no halving resolves an input where it overflows
        samples = np.where(np.isfinite(values), values, np.nan).reshape(-1, len(inputs))
        lowest = np.fmin(lowest, np.fmin.reduce(samples))
        highest = np.fmax(highest, np.fmax.reduce(samples))

        # Samples can show that a cell is too wide. Only bounds, which cost far more, can show that it is not.
        with np.errstate(invalid="ignore"):
            allowed = _SHARE_OF_RANGE * (highest - lowest) + _FLAT * np.fmax(abs(highest), abs(lowest))
            coarse = (defined & (np.ptp(sampled, axis=1) > allowed)).any(axis=1)
            if not coarse.all():
                doubtful = ~coarse
                low, high = enclose(inputs, starts[doubtful], stops[doubtful], state, parameters)
                change = high - low
                if len(cells) >= _TIGHTEN_FROM and (change > allowed).any():
                    change = np.fmin(change, _change_by_slope(tuple(inputs), cells[doubtful], state, parameters))
                coarse[doubtful] = (defined[doubtful] & (change > allowed)).any(axis=1)
        coarse &= stops - starts > _NARROWEST * abs(stops) + _NARROWEST_AT_ZERO
        coarse &= len(cells) < _MOST_CELLS

        resolved.append(cells[~coarse])
        cells = _halved(cells[coarse])

    cells = np.concatenate(resolved)
    return cells[np.argsort(cells[:, 0])]


def _change_by_slope(inputs: tuple[Expr, ...], cells: Array, state: Array, parameters: Any) -> Array:
    """[cell, input]: the bound max |u′| × width on the change in each input u, where it has no jump.

    Where terms nearly cancel, as in 1 − t/(1 + t), it is far tighter than the bounds of u itself.
    """
    slopes, steps, belongs = _slopes_and_steps(inputs)
    low, high = enclose(slopes + steps, cells[:, 0], cells[:, 1], state, parameters)
    steepest = np.maximum(abs(low), abs(high))[:, : len(inputs)]
    may_jump = (low != high)[:, len(inputs) :] @ belongs
    return np.where(may_jump, np.inf, steepest * np.diff(cells))


@lru_cache(maxsize=16)
def _slopes_and_steps(inputs: tuple[Expr, ...]) -> tuple[list[Expr], list[Expr], Array]:
    """Each input's slope; the parts that are constant but for jumps; and [part, input], which is in which."""
    slopes = []
    own_steps = []
    for function in inputs:
        timed = [node for node in ordered([function]) if node.has_time]
        has_poles = any(node.op in _WITH_POLES for node in timed)
        slopes.append(constant(np.inf) if has_poles else gradients([function], [TIME])[0].get(0, ZERO))
        choices = [apply("not", node.args[0]) for node in timed if node.op == "where"]
        own_steps.append([node for node in timed if node.op in _STEPS] + choices)

    steps = list(dict.fromkeys(step for own in own_steps for step in own))
    belongs = np.array([[step in own for own in own_steps] for step in steps], bool)
    return slopes, steps, belongs.reshape(len(steps), len(inputs))


def _halved(cells: Array) -> Array:
    middles = cells.mean(axis=1)
    earlier = np.column_stack([cells[:, 0], middles])
    later = np.column_stack([middles, cells[:, 1]])
    return np.vstack([earlier, later])
