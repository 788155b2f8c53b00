"""The spectrum of a real recursion at many frequencies of a band, from its sums at a few.

A period's `Parts` are sums of waves exp(iωτ) whose times τ span little more than the period. So they are interpolated
in ω to rounding, from Chebyshev points. Only the sum over later periods, which makes the peaks, is found at each ω.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from floquet_lna.noise.cycle.summed import Parts, Summed, paired
from floquet_lna.numerics.radau import chunks
from floquet_lna.support.arrays import Array

# On [-1, 1], N Chebyshev points give exp(izx) to 2 (z/2)^N / N!, which is below 3e-15 if N = 25 + e z / 2.
_FEWEST_POINTS = 25
_POINTS_PER_RADIAN = np.e / 2
_ON_A_POINT = 1e-100  # stands in for a distance of 0 from one

# exp(iωT/2) to these powers brings the times of `own`, `first` and `last` about 0.
_CENTRING = (-1, -1, 1)


def samples_needed(summed: Summed, highest: Any) -> Any:
    """How many frequencies must be summed, for a band from 0 to `highest`. The negative ones are their conjugates."""
    reach = summed.edges[-1] / 2 + np.diff(summed.edges).max()  # within a step, either time may be the later
    return np.ceil((_FEWEST_POINTS + _POINTS_PER_RADIAN * highest * reach) / 2)


class Band:
    """`Summed.half`, for |ω| up to `highest`."""

    def __init__(self, summed: Summed, highest: float) -> None:
        self.highest = highest
        self._summed = summed

        count = int(samples_needed(summed, highest))
        angles = np.pi * (np.arange(count) + 0.5) / (2 * count)
        self._omega = highest * np.cos(angles)
        self._weights = (-1.0) ** np.arange(count) * np.sin(angles)  # of the barycentric formula

        entries_each = max(2 * summed.times.size, 4 * summed.seen[0, 0].size)
        found = [summed.parts(self._omega[part]) for part in chunks(count, entries_each)]
        self._tables = self._turned(Parts(*map(np.concatenate, zip(*found, strict=True))), self._omega)

    def _turned(self, parts: Parts, omega: Array) -> Parts:
        """Centred in time at `omega`, which -`omega` undoes."""
        turn = 0.5j * omega * self._summed.edges[-1]
        return Parts(*((part.T * np.exp(power * turn)).T for part, power in zip(parts, _CENTRING, strict=True)))

    def half(self, omega: Array, which: Any) -> Array:
        gaps = omega[:, None] - np.array([self._omega, -self._omega])[:, None]  # [sign, omega, sample]
        positive, negative = self._weights / np.where(gaps, gaps, _ON_A_POINT * self.highest)
        total = (positive - negative).sum(axis=1, keepdims=True)
        even = (positive - negative) / total
        odd = (positive + negative) / total

        def interpolated(table: Array) -> Array:
            """Its real part is even in ω, and its imaginary part odd."""
            rows = table.reshape(len(table), -1)
            values = even @ rows.real.copy() + 1j * (odd @ rows.imag.copy())
            return values.reshape(len(omega), *table.shape[1:])

        own, first, last = self._turned(Parts(*(interpolated(table[:, which]) for table in self._tables)), -omega)
        return own + paired(self._summed.later_periods(omega, first), last, self._summed.cross)
