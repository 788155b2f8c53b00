"""The figures whose derivatives are taken, and how far those derivatives can be trusted.

They are one vector: the period, the phase diffusion, and then for m components the variances, the frequencies of the
highest peaks, and their heights. A figure that does not exist is NaN.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from floquet_lna.noise.overview import Overview
from floquet_lna.noise.peaks import Peak
from floquet_lna.noise.theory.features import FINEST
from floquet_lna.noise.theory.fluctuations import Fluctuations
from floquet_lna.support.arrays import TINY, Array

OVERALL = ("period", "phase_diffusion")
BY_COMPONENT = ("variance", "peak_frequency", "peak_height")

_SILENT = 1e-24  # of the largest variance: the square of rounding
_TIE = 1e-3  # relative: a second peak this nearly as high can take the place of the first
_REACH = 5e-3  # of a peak's half-width: the step of differences in the frequency, whose error is about its square
_POLISHES = 2  # Newton steps from a fitted peak to the top
_FINDABLE = 0.02  # half-width / frequency: a narrower peak may move too far for those steps to find it

# A derivative is given if its error is below the first share of itself, or the second of figure / parameter.
_RELATIVE_ERROR = 1e-3
_LOGARITHMIC_ERROR = 2e-5


class Figures(NamedTuple):
    """At the system size that was asked for.

    Attributes:
        rows: [component], their places among the theory's labels.
        values: [figure].
        half_widths: [component], of the highest peaks.
        tied: [component], whether a second peak is as high.
    """

    rows: Array
    values: Array
    half_widths: Array
    tied: Array

    def place(self, name: str) -> int | slice:
        """Where a quantity lies in the vector."""
        if name in OVERALL:
            return OVERALL.index(name)
        first = len(OVERALL) + BY_COMPONENT.index(name) * len(self.rows)
        return slice(first, first + len(self.rows))

    def of_components(self, chosen: Array) -> tuple[Figures, Array]:
        """With only the `chosen` [component]; and [figure], which figures those are."""
        places = np.r_[np.ones(len(OVERALL), bool), np.tile(chosen, len(BY_COMPONENT))]
        return Figures(self.rows[chosen], self.values[places], self.half_widths[chosen], self.tied[chosen]), places

    @property
    def frequencies(self) -> Array:
        return self.values[self.place("peak_frequency")]

    @property
    def reaches(self) -> Array:
        """[component]: the step for differences across each peak."""
        return _reaches(self.frequencies, self.half_widths)

    @property
    def sizes(self) -> Array:
        """[figure, 1], against which changes are judged. A figure that is 0 takes the largest of its kind."""
        sizes = np.nan_to_num(abs(self.values))
        sizes[self.place("peak_frequency")] += np.nan_to_num(self.half_widths)
        variances = sizes[self.place("variance")]
        variances[variances == 0] = variances.max(initial=0)
        return sizes[:, None]

    def effects(self, changes: Array) -> Array:
        """[parameter]: the largest relative size of the `changes` [figure, parameter]."""
        return np.asarray(np.nan_to_num(abs(changes) / np.where(self.sizes > 0, self.sizes, np.inf)).max(axis=0))

    def accurate(self, slopes: Array, errors: Array, parameters: Array) -> Array:
        """[figure, parameter]: whether `slopes` with these `errors` may be given. `parameters` are their values.

        A parameter at 0 has no size of its own, so the size of its largest effect stands in.
        """
        per_unit = np.where(parameters != 0, 1 / np.maximum(abs(parameters), TINY), self.effects(slopes))
        return np.asarray(errors <= _RELATIVE_ERROR * abs(slopes) + _LOGARITHMIC_ERROR * self.sizes * per_unit)

    def settled(
        self, estimates: Iterable[tuple[Array, Array]], parameters: Array, known: Array | float = np.nan
    ) -> Array:
        """[figure, parameter]: each slope not yet `known`, from the first (slopes, errors) in which it is accurate."""
        kept = np.full((len(self.values), len(parameters)), known)
        exists = np.isfinite(self.values)
        for slopes, errors in estimates:
            kept = np.where(np.isnan(kept) & self.accurate(slopes, errors, parameters), slopes, kept)
            if not (np.isnan(kept) & np.isfinite(slopes))[exists].any():
                break
        return np.where(exists[:, None], kept, np.nan)


def _reaches(frequencies: Array, half_widths: Array) -> Array:
    """A shallow peak near 0 is shaped by its mirror image, over less than the width of its top."""
    return _REACH * np.where(frequencies > 0, np.minimum(frequencies, half_widths), half_widths)


def figures_of(theory: Fluctuations, size: float, components: Sequence[str], with_peaks: bool = True) -> Figures:
    rows = np.array([theory.labels.index(name) for name in components], int)
    period = theory.period or np.nan
    diffusion = theory.free_phase.diffusion(size) if theory.free_phase else np.nan
    if not len(rows):
        return Figures(rows, np.array([period, diffusion]), np.empty(0), np.empty(0, bool))

    variances = theory.autocorrelation(np.zeros(1), False)[0] / size
    variances = np.where(variances > _SILENT * variances.max(), variances, 0.0)[rows]

    peaks = Overview(theory, size).peaks(components) if with_peaks and variances.any() else []
    own = [[peak for peak in peaks if peak.component == k and variances[k]] for k in range(len(rows))]
    tied = np.array([len(found) > 1 and found[1].height > (1 - _TIE) * found[0].height for found in own])

    tops = np.full((3, len(rows)), np.nan)
    if highest := [found[0] for found in own if found]:
        tops[:, [peak.component for peak in highest]] = _polished(theory, size, rows, highest)
    frequencies, heights, half_widths = tops
    return Figures(rows, np.r_[period, diffusion, variances, frequencies, heights], half_widths, tied)


def figures_near(known: Figures, theory: Fluctuations, size: float) -> Array:
    """[figure], of a `theory` much like the one that gave the `known` figures. Its broad peaks need no search."""
    components = [theory.labels[row] for row in known.rows]
    narrow = (known.half_widths < _FINDABLE * known.frequencies).any()
    found = figures_of(theory, size, components, with_peaks=bool(narrow))
    values = found.values
    peaked = np.flatnonzero(np.isfinite(known.frequencies))
    if narrow or not len(peaked):
        return values

    stretch = known.values[0] / theory.period if theory.period else 1.0
    peaks = [Peak(k, known.frequencies[k] * stretch, np.nan, 2 * known.half_widths[k], "") for k in peaked.tolist()]
    frequencies, heights, _ = _polished(theory, size, known.rows, peaks)
    values[found.place("peak_frequency")][peaked] = frequencies
    values[found.place("peak_height")][peaked] = heights
    return values


def _polished(theory: Fluctuations, size: float, rows: Array, peaks: list[Peak]) -> Array:
    """[3, peak]: the frequency, height and half-width, by Newton's method on dP/dω = 0.

    A peak at 0 stays there, as the spectrum is even. So does a line that is too sharp for anything but its formula.
    """
    frequencies = np.array([0.0 if peak.at_zero else peak.frequency for peak in peaks])
    heights = np.array([peak.height for peak in peaks])
    half_widths = np.array([peak.width / 2 for peak in peaks])
    broad = np.flatnonzero(half_widths >= FINEST * frequencies)

    which = rows[[peaks[k].component for k in broad]]
    reaches = _reaches(frequencies, half_widths)[broad]
    for _ in range(_POLISHES if len(broad) else 0):
        omega = frequencies[broad] + reaches * np.array([[-1.0], [0.0], [1.0]])
        powers = theory.spectrum(abs(omega).ravel(), False, which).reshape(3, len(broad), -1) / size
        below, middle, above = np.einsum("wkk->wk", powers)

        bend = np.maximum(2 * middle - below - above, TINY)
        move = np.clip((above - below) / 2, -bend / _REACH, bend / _REACH) / bend
        move[frequencies[broad] == 0] = 0  # rounding may differ between the two sides
        frequencies[broad] += move * reaches
        heights[broad] = middle + move * (above - below) / 4
    return np.array([frequencies, heights, half_widths])
