"""Chooses when a forced run need not report every step of the solver, but only some times in each period.

The search reads a forced run at one phase, which is among those times. The rest give the variables' sizes and ranges.
"""

from __future__ import annotations

import math

import numpy as np

from floquet_lna.dynamics.recurrence import STROBE, Window
from floquet_lna.dynamics.runner import Runner
from floquet_lna.dynamics.trajectory import Grid
from floquet_lna.support.arrays import Array

_STEPS_PER_SAMPLE = 6
_FEWEST_SAMPLES = 12  # in a period
_LEAST_SAVING = 3  # steps for each sample
_MISSED = 0.05  # of a variable's range
_TRIED_PERIODS = 4  # at the end of a window, which show what the samples would miss
_CHANGED = 1.5  # the factor on a swing, beyond which the motion may have another shape
_TROUGH = 1e-3  # of a variable's size: one that falls so low may dip much further between two samples


class Thinning:
    """`grid` is for the next window, or None if that must hold every step."""

    def __init__(self, runner: Runner, forcing: float) -> None:
        self.grid: Grid | None = None
        self._latest: Grid | None = None
        self._runner = runner
        self._forcing = forcing
        self._swings = np.zeros(0)  # in the window that chose the grid

    def record(self, window: Window) -> None:
        """Takes note of a window that was run with the present `grid`."""
        if self._runner.tolerances.followed or self._has_troughs(window):
            self.grid = None
        elif self.grid is None:
            self.grid = self._faithful_grid(window)
            self._latest = self.grid or self._latest
            self._swings = window.swings
        elif (window.swings > _CHANGED * self._swings).any() or (self._swings > _CHANGED * window.swings).any():
            self.grid = None

    def alike(self, window: Window) -> Array:
        """Its states [time, extended state], at times spread alike in every window, whether that is thinned or not."""
        times = self._latest.within(window.times[0], window.times[-1]) if self._latest else ()
        return window.at(np.asarray(times)) if len(times) else window.states

    def _has_troughs(self, window: Window) -> bool:
        values = window.states[len(window.states) // 2 :, window.variables]
        lowest = values.min(axis=0)
        return bool(((lowest > 0) & (lowest < _TROUGH * window.sizes)).any())

    def _faithful_grid(self, window: Window) -> Grid | None:
        """One at whose times the last periods of `window`, which holds every step, show nearly their whole range."""
        end = window.times[-1]
        start = end - _TRIED_PERIODS * self._forcing
        if start < window.times[0]:
            return None

        steps = window.states[window.times.searchsorted(start) :, window.variables]
        per_period = len(steps) / _TRIED_PERIODS
        count = max(_FEWEST_SAMPLES, math.ceil(per_period / _STEPS_PER_SAMPLE))
        if per_period < _LEAST_SAVING * count:
            return None

        grid = Grid(STROBE * self._forcing, self._forcing / count, per_period / count)
        samples = window.at(grid.within(start, end))[:, window.variables]
        return grid if (np.ptp(samples, axis=0) >= (1 - _MISSED) * np.ptp(steps, axis=0)).all() else None
