"""Finds where a model's functions of time have features, so that a solver cannot step over a narrow pulse."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from floquet_lna.model.expression import Expr, Program, ordered
from floquet_lna.model.intervals import enclose
from floquet_lna.results import Array

_MOST_CELLS = 50_000


def outermost(roots: Sequence[Expr], wanted: Callable[[Expr], bool]) -> list[Expr]:
    """The largest parts of the expressions that are `wanted`."""
    parts = [*roots, *(a for node in ordered(roots) if not wanted(node) for a in node.args)]
    return [part for part in dict.fromkeys(parts) if wanted(part)]


def resolving_cells(inputs: Sequence[Expr], cells: Array, state: Array, parameters: Any) -> Array:
    """Halves `cells`, [cell, 2], until no input can cover more than a quarter of its range within one.

    A cell that holds a jump stops at a width near the rounding of time.
    """
    program, done = Program(inputs), []
    lowest, highest = np.full(len(inputs), np.inf), np.full(len(inputs), -np.inf)
    while len(cells):
        values = program(cells, state, parameters).reshape(-1, len(inputs))
        values = np.where(np.isfinite(values), values, np.nan)
        lowest, highest = np.fmin(lowest, np.fmin.reduce(values)), np.fmax(highest, np.fmax.reduce(values))
        low, high = enclose(inputs, cells[:, 0], cells[:, 1], state, parameters)
        with np.errstate(invalid="ignore"):
            coarse = (high - low > 0.25 * (highest - lowest) + 1e-3 * np.fmax(abs(highest), abs(lowest))).any(axis=1)
        coarse &= (cells[:, 1] - cells[:, 0] > 1e-12 * abs(cells[:, 1]) + 1e-30) & (len(cells) < _MOST_CELLS)
        done.append(cells[~coarse])
        (start, stop), middle = cells[coarse].T, cells[coarse].mean(axis=1)
        cells = np.column_stack([np.r_[start, middle], np.r_[middle, stop]])
    cells = np.concatenate(done)
    return cells[np.argsort(cells[:, 0])]
