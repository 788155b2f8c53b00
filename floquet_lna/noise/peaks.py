"""Where a spectrum can have features, grids that resolve them, and the peaks that it does have."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from floquet_lna.results import Array

_HARMONICS = 6
_MOST_MODES = 6
_ACROSS_A_LINE = np.sinh(np.linspace(-3.4, 3.4, 21))  # in half-widths


class Pole(NamedTuple):
    frequency: float
    half_width: float
    label: str


class Peak(NamedTuple):
    component: int
    frequency: float
    height: float
    width: float
    label: str


@dataclass(frozen=True)
class Features:
    exponents: Array  # the non-trivial ones, slowest first
    fundamental: float  # 0 for a steady state
    first_mode: int  # the index of exponents[0] among those that users see
    phase_diffusion: float  # 0 unless the spectrum has lines

    @property
    def _modes(self) -> list[tuple[int, complex]]:
        found = [
            (k + self.first_mode, z) for k, z in enumerate(self.exponents.tolist()) if z.imag >= 0 and np.isfinite(z)
        ]
        return (
            found[:_MOST_MODES]
            if self.fundamental
            else sorted(found, key=lambda m: -m[1].imag / abs(m[1]))[:_MOST_MODES]
        )

    @property
    def highest(self) -> float:
        if self.fundamental:
            return (_HARMONICS - 0.5) * self.fundamental
        ringing = [abs(z) for _, z in self._modes if z.imag > -z.real]
        return 3 * max(ringing) if ringing else 10 * abs(self.exponents[0])

    @property
    def poles(self) -> list[Pole]:
        poles = []
        for n in range(_HARMONICS + 1 if self.fundamental else 1):
            centre, harmonic = n * self.fundamental, {0: "0", 1: "ω0"}.get(n, f"{n}ω0")
            if n and self.phase_diffusion:
                poles.append(Pole(centre, self.phase_diffusion * centre**2 / 2, harmonic))
            for k, z in self._modes:
                name = f"Im {'μ' if self.fundamental else 'λ'}{k}"
                if not z.imag:
                    poles.append(Pole(centre, -z.real, harmonic))
                    continue
                poles.append(Pole(centre + z.imag, -z.real, f"{harmonic} + {name}" if n else name))
                if n and z.imag < 0.4999999 * self.fundamental:
                    poles.append(Pole(centre - z.imag, -z.real, f"{harmonic} - {name}"))
        return poles

    def frequencies(self) -> Array:
        even = np.linspace(0, self.highest, 331)
        narrow = [p for p in self.poles if p.half_width < 3 * even[1]]
        grid = np.sort(np.concatenate([even, *(p.frequency + p.half_width * _ACROSS_A_LINE for p in narrow)]))
        grid = grid[(grid >= 0) & (grid <= self.highest)]
        return grid[np.r_[True, np.diff(grid) > 1e-3 * min([even[1], *(p.half_width for p in narrow)])]]

    def lags(self) -> Array:
        """A few decay times, or ten turns of the oscillation if that is less."""
        slowest = self.exponents[0] if len(self.exponents) else -np.inf + 0j
        frequency = self.fundamental or max(
            abs(z.imag) for _, z in self._modes if z.imag > -z.real or z == self._modes[0][1]
        )
        span = np.inf if self.phase_diffusion else 5 / abs(slowest.real)
        if self.fundamental or frequency > abs(slowest.real):
            span = float(np.clip(span, np.pi / frequency, 20 * np.pi / frequency))
        return np.linspace(0, span, 201)


def find_peaks(features: Features, spectrum: Callable[[Array, list[int] | slice], Array]) -> list[Peak]:
    """The local maxima of each component, highest first, with the full width of the Lorentzian that fits each top."""
    from scipy.signal import find_peaks as local_maxima

    grid, poles, peaks = features.frequencies(), features.poles, []
    mirrored, powers = np.r_[-grid[:0:-1], grid], spectrum(grid, slice(None))
    for component, power in enumerate(powers.T):
        if not power.max() > 1e-24 * powers.max():
            continue
        tops = local_maxima(np.log(np.r_[power[:0:-1], power] + 1e-9 * power.max()), prominence=0.02)[0]
        tops = tops[tops >= len(grid) - 1]
        if not len(tops):
            continue
        centres, reach = (
            mirrored[tops],
            np.maximum(mirrored[tops + 1] - mirrored[tops], mirrored[tops] - mirrored[tops - 1]),
        )
        for _ in range(3):  # the reciprocal of a Lorentzian is a parabola
            points = (centres + reach * np.array([[-1.0], [0.0], [1.0]])).ravel()
            below, middle, above = 1 / spectrum(np.minimum(abs(points), 1.05 * grid[-1]), [component]).reshape(3, -1)
            bend = np.maximum(below - 2 * middle + above, 1e-12 * middle)
            move = np.clip((below - above) / (2 * bend), -1, 1)
            least = middle + (above - below) / 2 * move + bend / 2 * move**2
            centres, half_widths = centres + move * reach, reach * np.sqrt(2 * abs(least) / bend)
            reach = np.minimum(reach, half_widths) / 4
        for centre, height, half_width in zip(centres, 1 / least, half_widths, strict=True):
            at_zero = abs(centre) < 1e-3 * half_width
            named = [p for p in poles if not (at_zero and p.frequency)]
            nearest = min(named, key=lambda p: (centre - p.frequency) ** 2 + p.half_width**2, default=None)
            narrow = nearest and (not features.fundamental or nearest.half_width < features.fundamental)
            label = nearest.label if nearest and narrow else "0" if at_zero else "broad"
            peaks.append(Peak(component, float(abs(centre)), float(height), float(2 * half_width), label))
    return sorted(peaks, key=lambda peak: -peak.height)
