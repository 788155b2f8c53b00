"""Power spectra about a cycle at any frequencies, each on a mesh that suits it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from floquet_lna.errors import warn
from floquet_lna.noise.cycle.deviation import Deviation
from floquet_lna.noise.cycle.discretised import SPARE, Discretised, PhaseFilter
from floquet_lna.noise.cycle.harmonics import Harmonics
from floquet_lna.noise.cycle.taps import Taps
from floquet_lna.noise.cycle.windowed import Windowed, window_harmonics
from floquet_lna.numerics.mesh import Mesh
from floquet_lna.numerics.radau import STAGES, chunks
from floquet_lna.support.arrays import Array
from floquet_lna.support.memory import SPECTRA_ONLY, check_dense

TURN_PER_STEP = 3.0  # the largest ω × step

# A mesh may always be refined this many times over, and further while its work, steps × (n + overhead)², is small.
_REFINEMENT = 4
_MOST_WORK = 3e5
_OVERHEAD = 8
_MORE_FOR_JUMPS = 8
_JUMP = 0.03  # relative: a jump adds about its square to the spectrum's tail

_FEW = 1 / 5  # of the components: so few are at first prepared for alone, which halves the work

# In matrices for each step: what is kept whatever is observed, and what observing every variable adds.
_MATRICES = 8
_MATRICES_OBSERVED = 3 * STAGES
_MATRICES_TO_INVERT = 5 * STAGES**2  # for the one step in hand


def resolving(mesh: Mesh, highest: float) -> Mesh:
    """The mesh, split to follow waves up to the `highest` frequency."""
    return mesh.split(np.maximum(1, np.ceil(mesh.lengths * highest / TURN_PER_STEP)))


def resolvable(deviation: Deviation, omega: Array, most_steps: float) -> Array:
    """[omega]: whether a mesh of about `most_steps` resolves it. The others are solved in a frame that turns.

    That frame damps the wave that a jump of the deviation sets off, so a cycle with jumps gets more steps.
    """
    orbit = deviation.orbit
    steps = abs(omega) * orbit.period / TURN_PER_STEP
    if orbit.smooth or steps.max() <= most_steps:
        return steps <= most_steps

    scales = orbit.largest_scales
    if abs(orbit.saltations * scales / scales[:, None] - np.eye(orbit.size)).max() > _JUMP:
        most_steps *= _MORE_FOR_JUMPS
        if steps.max() > most_steps:
            warn(
                f"above ω = {most_steps * TURN_PER_STEP / orbit.period:.3g} the spectrum leaves out part of what the "
                "cycle's jumps add to it. It falls as it should, but may be too low by a constant factor."
            )
    return steps <= most_steps


class Spectrum:
    """Low frequencies share one mesh that resolves them. Each higher one is solved alone, in a frame that turns."""

    def __init__(self, taps: Taps, phase_filter: PhaseFilter | None) -> None:
        self.taps = taps
        self.deviation = taps.deviation
        self.phase_filter = phase_filter
        self._kept: Discretised | Windowed | None = None
        self._all = np.arange(len(self.deviation.frame.labels))
        self._rows = self._all[:0]  # the components that `_kept` serves
        self._resolved = 0.0  # the highest frequency that `_kept` serves

    @cached_property
    def _window_harmonics(self) -> Harmonics:
        return window_harmonics(self.taps)

    def _on(self, mesh: Mesh, cross: bool, rows: Array, shift: float = 0.0) -> Discretised | Windowed:
        n = self.deviation.orbit.size
        share = len(rows) / n
        each = _MATRICES + _MATRICES_OBSERVED * share + (STAGES * share) ** 2 * cross
        if self.deviation.counts:  # it keeps the responses to every kick
            each += 3 * STAGES * (1 + STAGES * share)
        what = "the spectrum of counted firings" if self.deviation.counts else "the spectrum of so many components"
        check_dense((each * len(mesh) + _MATRICES_TO_INVERT) * (2 if shift else 1), n, what, SPECTRA_ONLY)

        if self.deviation.counts:
            return Windowed(self.taps, self._window_harmonics, mesh, cross, shift)
        return Discretised(self.deviation, mesh, cross, rows, shift)

    def _serving(self, which: Any) -> Array:
        """The components to prepare for: a few alone if they are the first to be asked for, and otherwise all."""
        if isinstance(which, slice) or self.deviation.counts:
            return self._all
        if not len(self._rows) and len(which) <= _FEW * len(self._all):
            return np.unique(which)
        return self._rows if np.isin(which, self._rows).all() else self._all

    def _resolving(self, omega: Array, cross: bool, rows: Array) -> Discretised | Windowed:
        highest = abs(omega).max()
        if self._kept is None or highest > self._resolved or self._kept.cross != cross or len(rows) > len(self._rows):
            self._kept = None  # frees its memory before the next is made
            mesh = resolving(self.deviation.mesh, SPARE * highest)
            self._kept = self._on(mesh, cross, rows)
            self._rows = rows
            self._resolved = max(SPARE * highest, TURN_PER_STEP / mesh.lengths.max())
        if isinstance(self._kept, Discretised) and not self.phase_filter:
            self._kept.prepare(omega)
        return self._kept

    def __call__(self, omega: Array, cross: bool = False, which: Any = slice(None)) -> Array:
        """[omega, component], or [omega, component, component] if `cross`, for the components `which`."""
        mesh = self.deviation.mesh
        n = self.deviation.orbit.size
        m = len(self._all[which])
        rows = self._serving(which)
        result = np.empty((len(omega), m, m), complex) if cross else np.empty((len(omega), m))

        most_steps = max(_REFINEMENT * len(mesh), _MOST_WORK / (n + _OVERHEAD) ** 2)
        is_low = resolvable(self.deviation, omega, most_steps)
        low = np.flatnonzero(is_low)
        if len(low):
            shared = self._resolving(omega[low], cross, rows)
            numbers_each = max(2 * m * n, STAGES * len(shared.mesh) * (m if self.phase_filter else 1))
            for part in chunks(len(low), numbers_each):
                result[low[part]] = shared(omega[low[part]], which, self.phase_filter)

        for k in np.flatnonzero(~is_low):
            turning = self._on(mesh, cross, rows, shift=omega[k])
            result[k] = turning(omega[k : k + 1], which, self.phase_filter)[0]
        return result
