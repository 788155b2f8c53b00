"""What summaries, plots and reports show of the noise: its few largest components, each figure computed once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from floquet_lna.noise.peaks import Peak, peaks_of
from floquet_lna.noise.theory.fluctuations import Fluctuations
from floquet_lna.support.activity import narrated
from floquet_lna.support.arrays import Array
from floquet_lna.support.memory import MOST_FOR_AN_OVERVIEW
from floquet_lna.support.threads import one_thread

MOST_COMPONENTS = 4  # that are shown unasked
_RANKING_TIMES = 12  # in a period: enough to put the variances in order
_NO_VARIANCE = 1e-24  # of the largest: the square of rounding


class Overview:
    """Of a `theory` at the system `size`. Components that are not named are not computed."""

    def __init__(self, theory: Fluctuations, size: float) -> None:
        self.theory = theory
        self.size = size
        self._powers: dict[tuple[bytes, tuple[int, ...]], Array] = {}  # by the frequencies and the components

    @property
    def is_vast(self) -> bool:
        """Whether it must do without the covariance."""
        return len(self.theory.sources.coordinates.independent) > MOST_FOR_AN_OVERVIEW

    @cached_property
    def noisiest(self) -> tuple[str, ...]:
        """The components that fluctuate, by falling variance. If the model `is_vast`, all of them as they stand."""
        theory = self.theory
        if self.is_vast:
            return theory.labels
        t = np.linspace(0, theory.period, _RANKING_TIMES if theory.period else 1, endpoint=False)
        variances = np.einsum("tii->i", one_thread(theory.covariance)(t))
        order = np.argsort(-variances, kind="stable")
        return tuple(theory.labels[i] for i in order if variances[i] > _NO_VARIANCE * variances.max())

    @property
    def shown(self) -> list[str]:
        """The noisiest few, in the model's order."""
        return [name for name in self.theory.labels if name in self.noisiest[:MOST_COMPONENTS]]

    def _rows(self, names: Sequence[str]) -> list[int]:
        return [self.theory.labels.index(name) for name in names]

    def _spectrum(self, omega: Array, rows: list[int]) -> Array:
        key = omega.tobytes(), tuple(rows)
        if key not in self._powers:
            self._powers[key] = self.theory.spectrum(omega, False, rows) / self.size
        return self._powers[key].copy()

    @one_thread
    def spectrum(self, names: Sequence[str]) -> Array:
        """[omega, component], on the default frequencies."""
        theory = self.theory
        omega = theory.features.frequencies()
        power = self._spectrum(omega, self._rows(names))
        if theory.lines and (not theory.is_large or len(names) == len(theory.labels)):  # this needs the covariance
            theory.lines.warn_if_smeared(omega, power, self.size, self._rows(names))
        return power

    @one_thread
    def autocorrelation(self, names: Sequence[str]) -> Array:
        """[lag, component], on the default lags."""
        with narrated("Autocorrelation", None):
            return self.theory.autocorrelation(self.theory.features.lags(), False, self._rows(names)) / self.size

    @one_thread
    def peaks(self, names: Sequence[str]) -> list[Peak]:
        """Highest first. A peak's `component` is an index into `names`."""
        return peaks_of(self.theory, self._rows(names), self._spectrum)

    def highest_peaks(self) -> dict[str, Peak]:
        """The highest peak of each component's spectrum, where it has one."""
        labels = self.theory.labels
        return {labels[peak.component]: peak for peak in reversed(self.peaks(labels))}

    def mean_variances(self) -> dict[str, float]:
        """Each component's variance, averaged over the cycle."""
        variances = self.theory.autocorrelation(np.zeros(1), False)[0] / self.size
        return dict(zip(self.theory.labels, variances, strict=True))
