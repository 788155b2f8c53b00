"""A tree of sums, eight children to a node, that selects a jump in logarithmic time.

A node is always added up afresh from its children, so rounding errors do not build up.
"""

from __future__ import annotations

import numpy as np
from numba import uint64

from floquet_lna.results import Array
from floquet_lna.simulation.primitives import inlined, where


@inlined
def _eight(tree: Array, i: int) -> tuple[float, ...]:
    return (
        tree[i],
        tree[i + uint64(1)],
        tree[i + uint64(2)],
        tree[i + uint64(3)],
        tree[i + uint64(4)],
        tree[i + uint64(5)],
        tree[i + uint64(6)],
        tree[i + uint64(7)],
    )


@inlined
def add_up(tree: Array, levels: Array, level: int, group: int) -> None:
    a, b, c, d, e, f, g, h = _eight(tree, levels[level] + (group << uint64(3)))
    tree[levels[level + 1] + group] = ((a + b) + (c + d)) + ((e + f) + (g + h))


@inlined
def refresh(tree: Array, levels: Array, stale: Array, count: int) -> None:
    """Adds up again all that is above the first `count` of the `stale` leaves, which it overwrites."""
    for level in range(len(levels) - 1):
        kept, previous = uint64(0), uint64(2**62)
        for i in range(uint64(count)):
            group = stale[uint64(i)] >> uint64(3)
            stale[kept] = group
            kept += uint64(group != previous)
            previous = group
        count = kept
        for i in range(uint64(count)):
            add_up(tree, levels, level, stale[uint64(i)])


@inlined
def select(tree: Array, levels: Array, pick: float) -> tuple[int, float]:
    """The leaf in which `pick` falls, and how far into it. Rounding can leave that beyond the leaf's value."""
    node = uint64(0)
    for level in range(len(levels) - 2, -1, -1):
        first = levels[level] + (node << uint64(3))
        if first >= levels[level + 1]:
            return uint64(0), np.inf
        a, b, c, d, e, f, g, _ = _eight(tree, first)
        two, four = a + b, (a + b) + (c + d)
        six = four + (e + f)
        child, passed = uint64(0), 0.0
        for partial in (a, two, two + c, four, four + e, six, six + g):
            child += uint64(pick >= partial)
            passed = where(pick >= partial, partial, passed)
        node, pick = (node << uint64(3)) + child, pick - passed
    return node, pick
