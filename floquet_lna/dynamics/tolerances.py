"""Absolute tolerances that follow the sizes of the variables, down through troughs of any depth."""

from __future__ import annotations

import numpy as np

from floquet_lna.dynamics.siphons import regrowing
from floquet_lna.dynamics.system import System
from floquet_lna.support.arrays import Array

MATTERS = 1e-4  # of a variable's peak: smaller changes are judged against this, not against its present size
UNDERFLOW = 1e-280  # a variable below this has left the range in which doubles can follow it
_ABSOLUTE = 1e-13  # the solver's error in a variable, as a share of its recent size
RESOLVED = _ABSOLUTE * MATTERS  # of its peak: below this, a variable that is not followed is the solver's noise
_DIP = 1e-7  # of its recent size: below this a variable has fewer than six digits right
_RATE_ERROR = 1e-15  # the rounding in a rate, as a share of its terms
_FROM_ZERO = 1e-120  # the solver squares rate / tolerance, which must not overflow as a variable leaves 0
_IN_TROUGH = 1e-295  # below UNDERFLOW, so that only the relative tolerance counts


class Tolerances:
    """`followed` variables regrow from themselves, so they keep their relative accuracy however low they dip."""

    def __init__(self, system: System, parameters: Array, state: Array) -> None:
        self.system = system
        self.parameters = parameters
        self.followed: list[int] = []
        self._seen = abs(state)
        self._recent = self._seen
        self._signed = state < 0
        self._attainable = np.full(len(state), _FROM_ZERO)
        self._examined: set[int] = set()
        self._reset = sorted({i for event in system.events for i, _ in event.assignments})

    @property
    def peak(self) -> Array:
        """The largest size that each variable has had, or a guess for one that has always been zero."""
        if (self._seen > 0).all():
            return self._seen.copy()
        sizes = self._seen[self.system.moving]
        return np.where(self._seen > 0, self._seen, sizes[sizes > 0].min() if sizes.any() else 1.0)

    @property
    def plain(self) -> Array:
        """[extended state]: tolerances that take no care of troughs."""
        return np.maximum(_ABSOLUTE * np.maximum(self._recent, MATTERS * self.peak), self._attainable)

    def at(self, state: Array) -> Array:
        """[extended state]: the tolerances for a run that starts from `state`."""
        least = np.where(state > 0, _IN_TROUGH, _FROM_ZERO)
        least[self._reset] = _FROM_ZERO
        atol = self.plain
        atol[self.followed] = least[self.followed]
        return atol

    def allow_for_rounding(self, time: float, state: Array, length: float) -> None:
        """Asks no more than the rounding of the rates allows over `length`: ε Σ_j |J_ij x_j| min(length, 1/|J_ii|).

        A variable that starts at 0, and whose rate is a difference of large terms, is at first only that rounding.
        """
        moving = self.system.moving
        slopes = abs(np.nan_to_num(self.system.jacobian(time, state, self.parameters)[:, :-1], posinf=0, neginf=0))
        memory = 1 / np.maximum(np.diagonal(slopes), 1 / length)
        self._attainable[moving] = np.maximum(_RATE_ERROR * memory * (slopes @ abs(state[moving])), _FROM_ZERO)

    def follow_dips(self, states: Array) -> bool:
        """Whether `states` [time, extended state] lost track of variables that regrow. They are followed from now."""
        moving = self.system.moving
        may_dip = states.min(axis=0) < _DIP * np.maximum(states.max(axis=0), self._recent)
        suspects = [i for i in moving if may_dip[i] and not self._signed[i] and i not in self._examined]
        if not suspects:
            return False
        low, signed = self._low_and_signed(states, suspects)
        lingers = (low[1:] & low[:-1] & ~signed[1:] & (states[1:, suspects] != 0)).any(axis=0)
        if not lingers.any():
            return False

        self._examined |= {i for i, dipped in zip(suspects, lingers, strict=True) if dipped}
        signed = self._low_and_signed(states, slice(None))[1]
        typical = states[0].copy()
        typical[moving] = np.maximum(self.peak, np.where(signed, 0, states).max(axis=0))[moving]
        found = regrowing(self.system, sorted(self._examined), typical, self.parameters) - set(self.followed)
        self.followed = sorted({*self.followed, *found})
        return bool(found)

    def _low_and_signed(self, states: Array, which: list[int] | slice) -> tuple[Array, Array]:
        """[time, variable]: whether it is far below its size so far, and whether it has been clearly negative."""
        values = states[:, which]
        highest = np.maximum(np.maximum.accumulate(abs(values)), self._recent[which])
        low = abs(values) < _DIP * highest
        return low, self._signed[which] | np.logical_or.accumulate((values < 0) & ~low)

    def remember(self, peak: Array) -> None:
        """Takes on the peaks [variable] of an earlier run, so that what has faded to nothing is still seen as such."""
        self._seen = self._seen.copy()
        self._seen[: len(peak)] = np.maximum(self._seen[: len(peak)], peak)

    def resume(self, state: Array, peak: Array) -> None:
        """As `remember`, for a run that starts part-way round a cycle: its first `state` may lie in a trough."""
        self.remember(peak)
        self._recent = self._seen
        self.follow_dips(np.array([state, state]))

    def record(self, states: Array) -> None:
        """Takes note of an accepted stretch of the run."""
        self._recent = abs(states[len(states) // 2 :]).max(axis=0)
        self._seen = np.maximum(self._seen, abs(states).max(axis=0))
        self._signed |= states.min(axis=0) < -_DIP * self._seen

    def cleaned(self, state: Array) -> Array:
        """`state` with 0 for the followed variables that have underflowed, whose signs are mere rounding."""
        state = state.copy()
        state[[i for i in self.followed if abs(state[i]) < UNDERFLOW]] = 0
        return state
