"""Looks in a stretch of trajectory for a return to an earlier state."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from floquet_lna.dynamics.trajectory import Piece, interpolate
from floquet_lna.support.arrays import Array

STROBE = 0.3819660112501051  # the phase at which forced trajectories are sampled; switches favour round ones
_LEAST_SIZE = 1e-290  # keeps a division by a variable's size finite
_NOISE = 1e-6  # a relative swing that may be the solver's own
_MINOR_SWING = 0.05  # of the largest: added, so that a variable that hardly moves does not rule a distance
_SECTION_SWING = 0.02  # of the largest: a variable that swings less makes a poor section
_MOST_CROSSINGS = 600  # the latest, which cover two of the longest periods that are looked for
_REFINEMENTS = 2  # steps of the chord method, from a crossing by linear interpolation


@dataclass(frozen=True, eq=False)
class Window:
    pieces: list[Piece]
    variables: list[int]  # those that must repeat
    floor: Array  # [extended state]: sizes that do not matter

    @cached_property
    def times(self) -> Array:
        return np.concatenate([piece.times for piece in self.pieces])

    @cached_property
    def states(self) -> Array:
        """[time, extended state]."""
        return np.concatenate([piece.states for piece in self.pieces])

    @cached_property
    def _late(self) -> Array:
        """[time, variable]: the later half of the samples, and at least two."""
        count = len(self.states)
        first = max(0, min(count // 2, count - 2))
        return self.states[first:, self.variables]

    @cached_property
    def sizes(self) -> Array:
        """[variable]: each variable's largest size in the later half."""
        least = np.maximum(self.floor[self.variables], _LEAST_SIZE)
        return np.maximum(abs(self._late).max(axis=0), least)

    @cached_property
    def swings(self) -> Array:
        """[variable]: each variable's range in the later half, relative to its size."""
        return np.ptp(self._late, axis=0) / self.sizes

    @property
    def ranges(self) -> Array:
        """[variable]: the units of a `distance`."""
        return self._ranges(_NOISE)

    def _ranges(self, least_swing: float) -> Array:
        return self.sizes * np.maximum(self.swings, _MINOR_SWING * self.swings.max() + least_swing)

    def distance(self, a: Array, b: Array, least_swing: float = _NOISE) -> Array:
        """max_i |a_i - b_i| / range_i, between states [..., extended state]."""
        return (abs(a - b)[..., self.variables] / self._ranges(least_swing)).max(axis=-1)

    def at(self, times: Array) -> Array:
        """[time, extended state], at rising times."""
        ends = [piece.times[-1] for piece in self.pieces[:-1]]
        shares = np.split(times, np.searchsorted(times, ends, side="right"))
        pairs = zip(self.pieces, shares, strict=True)
        return np.concatenate([interpolate(piece.times, piece.states, share) for piece, share in pairs if len(share)])

    def strobes(self, period: float) -> tuple[Array, Array]:
        """The times and states at one phase of the forcing."""
        first = np.ceil(self.times[0] / period - STROBE)
        last = np.floor(self.times[-1] / period - STROBE)
        times = (np.arange(first, last + 1) + STROBE) * period
        return times, self.at(times) if len(times) else self.states[:0]

    def crossings(self) -> tuple[Array, Array]:
        """The times and states at which the run crosses a Poincaré section: one variable's middle, in one direction."""
        middles = np.zeros(self.states.shape[1])
        middles[self.variables] = (self._late.max(axis=0) + self._late.min(axis=0)) / 2

        # [time, section]: each variable gives one section for rising, and one for falling.
        short = np.hstack([(self.states < middles)[:, self.variables], (self.states > middles)[:, self.variables]])
        passes = short[:-1] & ~short[1:]
        is_smooth = np.ones(len(passes), bool)
        is_smooth[np.cumsum([len(piece.times) for piece in self.pieces[:-1]], dtype=int) - 1] = False
        crosses = passes & is_smooth[:, None]
        section = self._best_section(crosses)
        if section is None:
            return self._landings(passes & ~is_smooth[:, None])

        steps = np.flatnonzero(crosses[:, section])[-_MOST_CROSSINGS:]
        low = self.times[steps]
        high = self.times[steps + 1]
        variable = self.variables[section % len(self.variables)]
        heights = self.states[:, variable] - middles[variable]
        slope = (heights[steps + 1] - heights[steps]) / (high - low)
        times = low - heights[steps] / slope
        if not np.isfinite(times).all():  # the crossings of a variable that has underflowed
            return self.times[:0], self.states[:0]

        for _ in range(_REFINEMENTS):
            height = self.at(times)[:, variable] - middles[variable]
            times = np.clip(times - height / slope, low, high)
        return times, self.at(times)

    def _landings(self, jumps: Array) -> tuple[Array, Array]:
        """`crossings`, where sections are passed only by `jumps` [step, section]. Each state is that after the jump."""
        section = self._best_section(jumps)
        if section is None:
            return self.times[:0], self.states[:0]
        after = 1 + np.flatnonzero(jumps[:, section])[-_MOST_CROSSINGS:]
        return self.times[after], self.states[after]

    def _best_section(self, crosses: Array) -> int | None:
        """Of the sections that are crossed least often in `crosses` [step, section], the one with the widest swing."""
        counts = crosses[len(crosses) // 2 :].sum(axis=0)
        swings = np.tile(self.swings, 2)
        usable = (counts >= 2) & (swings > max(_NOISE, _SECTION_SWING * swings.max()))
        if not usable.any():
            return None

        simplest = usable & (counts <= counts[usable].min() + 1)
        return int(np.argmax(swings * simplest))

    def return_distances(self, states: Array, longest: int) -> Array:
        """[lag - 1]: how far the last of `states` lie from those `lag` before, over two turns to exclude chance."""
        lags = np.arange(1, min(longest, (len(states) - 1) // 2) + 1)
        if not len(lags):
            return np.zeros(0)

        last = self.distance(states[-1], states[-1 - lags])
        last_but_one = self.distance(states[-2], states[-2 - lags])
        turn_before = self.distance(states[-1 - lags], states[-1 - 2 * lags])
        return np.max([last, last_but_one, turn_before], axis=0)
