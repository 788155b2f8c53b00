"""Variables with no rate, on which events iterate a map, as in `at c > 1: x = r*x*(1 - x)`.

Most variables that only events set take a few exact values, like a flag or a gene's dosage, and a cycle holds them as
they are. One that a map draws in or drives apart is a coordinate like any other: it needs solving for, and it has a
multiplier. The formulas do not tell the two kinds apart, since one event may undo another, so the run does.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from floquet_lna.dynamics.recurrence import Window
from floquet_lna.dynamics.system import System, reachable
from floquet_lna.errors import UnsupportedModelError
from floquet_lna.expressions.derivatives import Jacobian, gradients
from floquet_lna.expressions.graph import ONE, ZERO, indices, ordered, variable
from floquet_lna.model.network import Network
from floquet_lna.periodic.defects import drifting
from floquet_lna.periodic.orbit import Orbit

_ROUNDING = 1e-12  # a multiplier this near to 0 or to the unit circle is on it
_MANY_VALUES = 40  # in a window: more than a flag or a stage of a cycle takes


class Iterated(Exception):
    """The search should go on with `variables` as coordinates."""

    def __init__(self, variables: Iterable[int]) -> None:
        self.variables = frozenset(variables)


def as_coordinates(network: Network, variables: Iterable[int]) -> Network:
    """The same model, in which a rate of 0 makes `variables` continuous."""
    return replace(network, rate_rules=(*network.rate_rules, *((i, ZERO) for i in sorted(variables))))


def _loops(system: System, free: list[int]) -> list[list[int]]:
    """The sets of `free` variables whose new values all depend on each other's old ones."""
    reads: dict[int, set[int]] = {i: set() for i in free}
    for event in system.events:
        for i, value in event.assignments:
            if i in reads:
                reads[i] |= indices([value]) & set(free)

    upstream = {i: reachable(reads[i], reads) for i in free}
    loops = {tuple(sorted(j for j in upstream[i] if i in upstream[j])) for i in free}
    return [list(loop) for loop in sorted(loops) if loop]


def check_turn(guess: Orbit) -> None:
    """Raises Iterated if a period of `guess` draws some discrete variables in, or drives them away from their start."""
    for loop in _loops(guess.system, [i for i in guess.system.discrete if i not in guess.counters]):
        moduli = _moduli(guess, loop)
        draws_in = ((moduli > _ROUNDING) & (moduli < 1 - _ROUNDING)).any()
        if draws_in or ((moduli > 1 + _ROUNDING).any() and drifting(guess, loop)):
            raise Iterated(loop)


def _moduli(orbit: Orbit, loop: list[int]) -> np.ndarray:
    """Of the eigenvalues of Π ∂z⁺/∂z⁻ over a period's events, for the variables z of `loop`; or none if it has none."""
    leaves = [variable(i) for i in loop]
    product = np.eye(len(loop))
    for segment, ending in enumerate(orbit.endings):
        try:
            slopes = Jacobian([ending.expressions[1 + i] for i in loop], leaves)
        except UnsupportedModelError:  # the factorial of a whole number
            return np.zeros(0)
        product = slopes(*orbit.segment_end(segment)) @ product
    return abs(np.linalg.eigvals(product)) if np.isfinite(product).all() else np.zeros(0)


def check_values(system: System, window: Window) -> None:
    """Raises Iterated if a map keeps giving some discrete variables new values, other than whole numbers."""
    for loop in _loops(system, [i for i in window.variables if i in system.discrete]):
        values = np.unique(window.states[:, loop])
        if np.count_nonzero(values % 1) > _MANY_VALUES and not _only_shifted(system, loop):
            raise Iterated(loop)


def _only_shifted(system: System, loop: list[int]) -> bool:
    """Whether events do no more than add to the variables of `loop`, or overwrite them."""
    for event in system.events:
        own = [(i, value) for i, value in event.assignments if i in loop]
        if any(node.op == "factorial" for node in ordered(value for _, value in own)):
            return True  # it has no derivative, so it can be no coordinate
        slopes = gradients([value for _, value in own], [variable(i) for i in loop])
        if any(row not in ({}, {loop.index(i): ONE}) for (i, _), row in zip(own, slopes, strict=True)):
            return False
    return True
