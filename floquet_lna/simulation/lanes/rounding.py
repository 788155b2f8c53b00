"""How far single precision can move a rate.

Where nothing is negative, nothing cancels, and relative errors only add up. 0 is the same in both
precisions, so long as no other value leaves the range of singles.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from floquet_lna.expressions.graph import Expr
from floquet_lna.model.availability import is_whole
from floquet_lna.simulation.compiling.source import walk
from floquet_lna.simulation.rewriting import is_constant

ROUNDING = 2.0**-24  # the largest relative error of one operation

_COUNT_OCTAVES = 24  # a single holds every whole number up to 2 to this power
_OCTAVES = 100  # either side of 1. Singles have 126, and the rest is room for sums, margins and gaps


def roundings(rates: Sequence[Expr], counts: set[Expr]) -> dict[Expr, int] | None:
    """Each node's relative error, in ROUNDINGs and to first order. None if some node has no such bound.

    `counts` are the variables that are whole and never negative. The constants must not be negative either.
    """
    found: dict[Expr, int] = {}
    for node in walk(rates, is_constant):
        if is_constant(node):
            found[node] = 1
        elif node in counts or _is_exact_test(node):
            found[node] = 0
        elif node.op == "add":
            found[node] = 1 + max(found[arg] for arg in node.args)
        elif node.op in ("mul", "div"):
            found[node] = 1 + sum(found[arg] for arg in node.args)
        else:
            return None
    return found


def _is_exact_test(node: Expr) -> bool:
    """Such as those for a reaction's reactants. `and` reads only whether a number is 0."""
    return node.op == "and" or node.op == "le" and is_whole(node.args[0]) and node.args[1].op == "var"


def largest_count(rates: Sequence[Expr], constants: Mapping[Expr, float]) -> float:
    """A count up to which those bounds hold and every rate is finite; or 0. `constants` gives all but the literals."""
    nodes = list(walk(rates, is_constant))
    values = {node: constants.get(node, node.value) for node in nodes if is_constant(node)}
    positive = _positive(nodes, values)
    if not all(value >= 0 for value in values.values()):
        return 0.0
    if not all(node.args[1] in positive for node in nodes if node.op == "div" and node not in values):
        return 0.0

    octaves = range(_COUNT_OCTAVES, 0, -1)
    return next((2.0**count for count in octaves if _fits(nodes, values, positive, count)), 0.0)


def _positive(nodes: Sequence[Expr], values: Mapping[Expr, float]) -> set[Expr]:
    """The nodes that are above 0 at any counts."""
    found = {node for node, value in values.items() if value > 0}
    for node in nodes:
        known = [arg in found for arg in node.args]
        if node not in values and (node.op == "add" and any(known) or node.op in ("mul", "div") and all(known)):
            found.add(node)
    return found


def _fits(nodes: Sequence[Expr], values: Mapping[Expr, float], positive: set[Expr], count_octaves: int) -> bool:
    """Whether no node can overflow or underflow. `low` and `high` bound log₂ of its values other than 0."""
    low: dict[Expr, float] = {}
    high: dict[Expr, float] = {}
    for node in nodes:
        if node in values:
            low[node] = high[node] = math.log2(values[node] or 1.0)
        elif node.op == "add":
            least = min(low[arg] for arg in node.args)
            low[node] = max((low[arg] for arg in node.args if arg in positive), default=least)
            high[node] = math.log2(sum(2.0 ** high[arg] for arg in node.args))
        elif node.op == "mul":
            low[node] = sum(low[arg] for arg in node.args)
            high[node] = sum(high[arg] for arg in node.args)
        elif node.op == "div":
            above, below = node.args
            low[node] = low[above] - high[below]
            high[node] = high[above] - low[below]
        else:  # a count or a test
            low[node] = 0.0
            high[node] = count_octaves if node.op == "var" else 0.0

        if not -_OCTAVES <= low[node] <= high[node] <= _OCTAVES:
            return False
    return True
