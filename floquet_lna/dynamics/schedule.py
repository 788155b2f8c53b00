"""Divides time into stretches that the solver can take in one call, without stepping over a jump or a pulse."""

from __future__ import annotations

from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from floquet_lna.dynamics.inputs import outermost, resolving_cells, wave_frequency
from floquet_lna.dynamics.system import System
from floquet_lna.expressions.graph import Expr, Program, apply, indices
from floquet_lna.expressions.intervals import switches, switching_times
from floquet_lna.support.arrays import Array

_SHORTEST = 1e-12  # of the time: jumps closer than this are one
_ONE_SCALE = 16  # the ratio of the widest cell to the narrowest, beyond which a restart costs less than short steps
_MOST_OF_A_PERIOD = 0.9  # a shorter run may see only a small part of a wave's range, which it resolves more finely
_CELLS_OF_A_WAVE = 16  # in a period: as many as halving would give a sinusoid
_SLOWEST_WAVE = 1e-100  # keeps the period finite


class Stretch(NamedTuple):
    end: float
    restart: float  # just past the jump at the end, if there is one
    max_step: float  # 0 sets no limit


class Schedule:
    """The inputs and switches of `system` that no moving variable affects. Events may change their `variables`."""

    def __init__(self, system: System, parameters: Array) -> None:
        self._parameters = parameters
        network = system.network
        rates = (*(r.rate for r in network.reactions), *(rate for _, rate in network.rate_rules))
        self._inputs, self._switches = _timed_parts(
            rates, tuple(system.plain_guards), tuple(system.is_floor), frozenset(system.moving)
        )
        self.variables = sorted(indices(self._inputs + self._switches))

    def stretches(self, start: float, stop: float, state: Array) -> list[Stretch]:
        """From `start` to `stop`, the stretches within which the inputs are smooth and of one scale."""
        if not self._inputs and not self._switches:
            return [Stretch(stop, stop, 0.0)]

        if not self._switches:
            period, max_step = _even_wave(self._inputs, *self._felt_by(self._inputs, state))
            if stop - start > _MOST_OF_A_PERIOD * period:
                return [Stretch(stop, stop, max_step)]

        jumps = self._jumps(start, stop, state)
        cells = np.concatenate([[start], jumps.ravel(), [stop]]).reshape(-1, 2)
        cells = cells[cells[:, 1] - cells[:, 0] > _SHORTEST * abs(cells[:, 1])]
        if not len(cells):
            return [Stretch(start, stop, 0.0)]

        opening = [Stretch(start, cells[0, 0], 0.0)] if cells[0, 0] > start else []  # across a jump at the start
        if self._inputs:
            cells = resolving_cells(self._inputs, cells, state, self._parameters)
        return opening + _merged(cells.tolist(), stop)

    def _jumps(self, start: float, stop: float, state: Array) -> Array:
        """[jump, before and after]. A fit often changes the height of an input, and seldom when it switches."""
        return _remembered_jumps(self._switches, float(start), float(stop), *self._felt_by(self._switches, state))

    def _felt_by(self, parts: tuple[Expr, ...], state: Array) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The state and the parameters, as keys that differ only where `parts` can tell."""
        return _felt(state, indices(parts)), _felt(self._parameters, indices(parts, "par"))


@lru_cache(maxsize=16)
def _timed_parts(
    rates: tuple[Expr, ...], guards: tuple[Expr, ...], is_floor: tuple[bool, ...], moving: frozenset[int]
) -> tuple[tuple[Expr, ...], tuple[Expr, ...]]:
    """The inputs and the switches that depend on time, and on nothing that is `moving`."""

    def timed(node: Expr) -> bool:
        return node.has_time and not indices([node]) & moving

    inputs = outermost([e for e in rates + guards if e.has_time], timed)
    steps = [
        apply("floor", guard) if rounds else apply("eq", guard, 0)
        for guard, rounds in zip(guards, is_floor, strict=True)
        if not indices([guard]) & moving
    ]
    return tuple(inputs), tuple(switch for switch in switches(inputs + steps) if switch.has_time)


@lru_cache(maxsize=16)
def _even_wave(
    inputs: tuple[Expr, ...], state: tuple[float, ...], parameters: tuple[float, ...]
) -> tuple[float, float]:
    """The period of smooth inputs that are waves of one scale, and the longest step in it. For others both are inf.

    One period then stands for all, so that a long run need not examine each.
    """
    frequency = wave_frequency(inputs)
    value = 0.0 if frequency is None else abs(float(Program([frequency])(0.0, state, parameters)[0]))
    if not _SLOWEST_WAVE < value < np.inf:
        return np.inf, np.inf

    period = 2 * np.pi / value
    edges = np.linspace(0, period, _CELLS_OF_A_WAVE + 1)
    cells = resolving_cells(inputs, np.column_stack([edges[:-1], edges[1:]]), np.array(state), np.array(parameters))
    first, *others = _merged(cells.tolist(), period)
    return (np.inf, np.inf) if others else (period, first.max_step)


def _felt(values: Array, used: Collection[int]) -> tuple[float, ...]:
    """With 0 for those that are not used."""
    return tuple(float(value) if k in used else 0.0 for k, value in enumerate(values))


@lru_cache(maxsize=16)
def _remembered_jumps(
    watched: tuple[Expr, ...], start: float, stop: float, state: tuple[float, ...], parameters: tuple[float, ...]
) -> Array:
    return switching_times(watched, start, stop, np.array(state), np.array(parameters))


def _merged(cells: list[list[float]], stop: float) -> list[Stretch]:
    """Joins neighbouring cells, as long as no jump parts them and their widths are of one scale."""
    stretches = []
    widths = (np.inf, 0.0)  # the narrowest and the widest so far
    following = [*cells[1:], [stop, np.inf]]
    for (low, high), (next_low, next_high) in zip(cells, following, strict=True):
        narrowest = min(widths[0], high - low)
        widest = max(widths[1], high - low)
        widths = narrowest, widest

        next_width = next_high - next_low
        if next_low > high or max(widest, next_width) > _ONE_SCALE * min(narrowest, next_width):
            stretches.append(Stretch(high, next_low, narrowest))
            widths = (np.inf, 0.0)
    return stretches
