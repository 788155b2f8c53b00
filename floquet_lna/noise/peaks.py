"""The peaks of a spectrum: where they are, how high and wide, and which mode makes each."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from floquet_lna.noise.theory.features import FINEST, Features, Pole
from floquet_lna.noise.theory.fluctuations import Fluctuations
from floquet_lna.numerics.maxima import prominent_maxima
from floquet_lna.support.arrays import Array

Spectra = Callable[[Array, list[int] | slice], Array]  # (omega, components) -> [omega, component]

BROAD = "broad"  # the label of a peak that no one mode makes
LOBE = "window lobe"
_LOBE_WIDTHS = (2.5, 8.0)  # times the window. Other terms of a formula fill the zeros in, and widen the lobes

_PROMINENCE = 0.02  # in the logarithm of the power

# Below these shares of the continuum's highest point, a spectrum's wiggles are rounding.
_CYCLE_FLOOR = 1e-12
_STEADY_FLOOR = 1e-18

_SILENT = 1e-24  # of the loudest component's power: the square of rounding
_LINE_REACH = 1 / 20  # of ω0: further from every line, the power is the continuum's
_FITTED_TOGETHER = 4  # components, up to which the spectra of all cost little more than that of one
_FITS = 3  # parabolas for one peak, each through points closer to its top
_FLAT = 1e-12  # the least relative bend of a parabola, which keeps its vertex finite
_PAST_THE_GRID = 1.05  # a fit looks no further than this times the last frequency
_AT_ZERO = 1e-3  # of its half-width: a peak nearer to 0 is at 0


class Peak(NamedTuple):
    component: int
    frequency: float
    height: float
    width: float
    label: str

    @property
    def at_zero(self) -> bool:
        return self.frequency < _AT_ZERO * self.width / 2


def peaks_of(theory: Fluctuations, rows: list[int], power: Callable[[Array, list[int]], Array]) -> list[Peak]:
    """Highest first, in the spectra `power(omega, rows)`. A peak's `component` is an index into `rows`."""

    def spectrum(omega: Array, which: list[int] | slice) -> Array:
        return power(omega, np.array(rows)[which].tolist())

    line_variances = theory.lines.variances[:, rows] if theory.lines else None
    peaks = find_peaks(theory.features, spectrum, line_variances)
    return [_named_lobe(peak, theory.readout.windows_of(rows[peak.component])) for peak in peaks]


def _named_lobe(peak: Peak, windows: Array) -> Peak:
    """Past its first zero, a window's filter makes peaks of its own, which are about 4 / window wide."""
    spans = peak.width * windows
    is_lobe = (peak.frequency * windows > 2 * np.pi) & (_LOBE_WIDTHS[0] < spans) & (spans < _LOBE_WIDTHS[1])
    return peak._replace(label=LOBE) if is_lobe.any() else peak


def find_peaks(features: Features, spectrum: Spectra, line_variances: Array | None) -> list[Peak]:
    """The local maxima of each component, highest first, with the full width of the Lorentzian that fits each top.

    `line_variances` is [harmonic - 1, component], where the spectrum has lines.
    """
    grid = features.searched()
    sharp = {n: line for n, line in enumerate(features.lines) if line.half_width < FINEST * line.frequency}
    for line in sharp.values():
        grid = grid[abs(grid / line.frequency - 1) > FINEST / 10]
    powers = spectrum(grid, slice(None))

    # Lines rise with the system size while all else falls, so they must not set the scale of what is negligible.
    between_lines = np.ones(len(grid), bool)
    for line in features.lines:
        between_lines &= abs(grid - line.frequency) > features.fundamental * _LINE_REACH
    scales = powers[between_lines].max(axis=0)
    floors = scales * (_CYCLE_FLOOR if features.fundamental else _STEADY_FLOOR)

    # The spectrum is even, and with its mirror image a peak at 0 is like any other.
    mirrored = np.concatenate([-grid[:0:-1], grid])
    poles = features.poles
    peaks = []
    to_fit = {}
    for component in np.flatnonzero(scales > _SILENT * scales.max()).tolist():
        power = powers[:, component] + floors[component]
        tops = prominent_maxima(np.log(np.concatenate([power[:0:-1], power])), _PROMINENCE)
        tops = tops[tops >= len(grid) - 1]

        for n, line in sharp.items():
            on_line = abs(mirrored[tops] / line.frequency - 1) < 100 * FINEST
            tops = tops[~on_line]
            if on_line.any() and line_variances is not None and n < len(line_variances):
                height = float(2 * line_variances[n, component] / line.half_width)
                peaks.append(Peak(component, line.frequency, height, 2 * line.half_width, line.label))

        to_fit[component] = tops

    for group in [list(to_fit)] if len(to_fit) <= _FITTED_TOGETHER else [[component] for component in to_fit]:
        owners = np.array([component for component in group for _ in to_fit[component]])
        if not len(owners):
            continue
        fits = _fitted(spectrum, owners, mirrored, np.concatenate([to_fit[component] for component in group]))
        if features.windows:  # a parabola through several of a window's lobes says nothing of a height
            fits[:, 1] = _own_powers(spectrum, owners, fits[:, 0])

        for component, (centre, height, half_width) in zip(owners.tolist(), fits.tolist(), strict=True):
            label = _label(centre, half_width, poles, features.fundamental)
            peaks.append(Peak(component, centre, height, 2 * half_width, label))
    return sorted(peaks, key=lambda peak: (-peak.height, peak.component))


def _own_powers(spectrum: Spectra, owners: Array, omega: Array) -> Array:
    """At `omega` [..., peak], the power of the component that `owners` [peak] names."""
    components = sorted(set(owners.tolist()))
    powers = spectrum(omega.ravel(), components).reshape(*omega.shape, -1)
    return powers[..., np.arange(len(owners)), np.searchsorted(components, owners)]


def _fitted(spectrum: Spectra, owners: Array, grid: Array, tops: Array) -> Array:
    """[peak, 3]: the centre, height and half-width at each of `grid[tops]`, from a parabola in 1 / power."""
    centres = grid[tops]
    reach = np.maximum(grid[tops + 1] - centres, centres - grid[tops - 1])
    for _ in range(_FITS):
        points = centres + reach * np.array([[-1.0], [0.0], [1.0]])
        below, middle, above = 1 / _own_powers(spectrum, owners, np.minimum(abs(points), _PAST_THE_GRID * grid[-1]))
        bend = np.maximum(below - 2 * middle + above, _FLAT * middle)
        move = np.where(centres, np.clip((below - above) / (2 * bend), -1, 1), 0)  # the spectrum is even
        least = middle + (above - below) / 2 * move + bend / 2 * move**2

        centres = centres + move * reach
        half_widths = reach * np.sqrt(2 * abs(least) / bend)
        reach = np.minimum(reach, half_widths) / 4
    return np.column_stack([abs(centres), 1 / least, half_widths])


def _label(centre: float, half_width: float, poles: list[Pole], fundamental: float) -> str:
    at_zero = centre < _AT_ZERO * half_width
    named = [pole for pole in poles if not (at_zero and pole.frequency)]
    nearest = min(named, key=lambda pole: (centre - pole.frequency) ** 2 + pole.half_width**2, default=None)
    if nearest and not fundamental:
        return nearest.label if nearest.frequency or at_zero else BROAD
    if nearest and nearest.half_width < fundamental and abs(centre - nearest.frequency) < fundamental:
        return nearest.label
    return "0" if at_zero else BROAD
