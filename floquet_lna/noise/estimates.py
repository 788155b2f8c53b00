"""Spectra, autocorrelations and phase diffusion estimated from simulated runs, and the same estimates in theory.

Both sides pass through one taper and one sampling interval, so windowing and aliasing cannot part them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from floquet_lna.model.expression import Program
from floquet_lna.noise.deviation import Deviation
from floquet_lna.results import Array

_CURVE_POINTS = 8192


@dataclass(frozen=True)
class Welch:
    """Hann-tapered periodograms of `length` samples, `interval` apart, averaged over half-overlapping segments."""

    interval: float
    length: int

    @cached_property
    def _taper(self) -> Array:
        taper = np.sin(np.pi * (np.arange(self.length) + 0.5) / self.length) ** 2
        return taper / np.linalg.norm(taper)

    @cached_property
    def _overlap(self) -> Array:
        return np.correlate(self._taper, self._taper, "full")[self.length - 1 :, None]

    @property
    def lags(self) -> Array:
        """All those that the theory must supply."""
        return self.interval * np.arange(self.length)

    @property
    def shown_lags(self) -> Array:
        return self.lags[: self.length // 2]

    @property
    def omega(self) -> Array:
        """Up to half the Nyquist frequency."""
        return np.pi * np.arange(self.length // 2) / (self.length * self.interval)

    def expected(self, autocorrelation: Array) -> Array:
        """From C [lag, component], the means of `estimate`."""
        weighted = autocorrelation * self._overlap
        spectrum = self.interval * (2 * np.fft.rfft(weighted, 2 * self.length, axis=0).real - weighted[0])
        return np.stack([spectrum[: self.length // 2], autocorrelation[: self.length // 2]])

    def estimate(self, series: Array) -> Array:
        """From one run [time, component], the spectrum and the autocorrelation, as [2, point, component]."""
        segments = np.lib.stride_tricks.sliding_window_view(series, self.length, axis=0)[:: self.length // 2]
        power = (abs(np.fft.rfft(segments * self._taper, 2 * self.length)) ** 2).mean(axis=0).T
        half = self.length // 2
        return np.stack([self.interval * power[:half], np.fft.irfft(power, axis=0)[:half] / self._overlap[:half]])


class Curve:
    """An autonomous cycle as closely spaced points, for finding the nearest to a simulated state."""

    def __init__(self, deviation: Deviation) -> None:
        orbit = deviation.orbit
        mesh = deviation.mesh.split(-(-_CURVE_POINTS // len(deviation.mesh)))
        self.period, self.times = orbit.period, mesh.edges[:-1] + mesh.lengths / 2
        states = orbit.at(self.times)
        self.points = orbit.system.observe(self.times, states, orbit.parameters)
        self.velocities = np.concatenate(
            [
                np.einsum("pij,pj->pi", deviation.observation(times), orbit.flow(times))
                for times in np.array_split(self.times, 64)
            ]
        )
        self.frames = deviation.frenet(self.times, states)[0][:, 1:] if deviation.frenet else None
        ranges = np.ptp(self.points, axis=0)
        self.scales = np.maximum(ranges, 0.1 * abs(self.points).max(axis=0) + 1e-12 * ranges.max())

    def _nearest(self, values: Array, scales: Array | float) -> Array:
        """The index of the nearest point, with each variable measured in `scales`."""
        from scipy.spatial import KDTree

        return np.asarray(KDTree(self.points / scales).query(values / scales)[1])

    def transverse(self, values: Array) -> Array:
        k = self._nearest(values, 1.0)
        offset, velocity = values - self.points[k], self.velocities[k]
        along = (offset * velocity).sum(axis=-1) / (velocity**2).sum(axis=-1)
        across = offset - along[..., None] * velocity
        return across if self.frames is None else np.einsum("...ij,...j->...i", self.frames[k], across)

    def phase_offsets(self, values: Array, interval: float) -> Array:
        """[run, time]: how far each run is ahead of the clock. Each variable counts by its range."""
        k = self._nearest(values, self.scales)
        turns = np.unwrap(self.times[k] - interval * np.arange(values.shape[1]), period=self.period)
        return turns - turns[:, :1]


@dataclass(frozen=True, eq=False)
class Reducer:
    """Turns a block of runs into sums over them, on the worker that simulated it."""

    observe: Program
    parameters: Array
    times: Array
    welch: Welch
    reference: Array | None  # [time, variable] to subtract; None to project on the curve
    curve: Curve | None
    phase_lag: int  # in samples

    def __call__(self, states: Array) -> list[Array]:
        """For the spectrum and autocorrelation, and then any phase diffusion: the sum and the sum of squares."""
        sums: list[Any] = [0.0, 0.0]
        for block in np.array_split(states, -(-states.size // 500_000)):
            values = self.observe(self.times, block, self.parameters)
            series = self.curve.transverse(values) if self.reference is None and self.curve else values - self.reference
            estimates = [np.array([self.welch.estimate(run) for run in series])]
            if self.curve:
                # The slope between two lags, which the bounded wobble of the nearest point does not bias.
                offsets, lag = self.curve.phase_offsets(values, self.welch.interval), self.phase_lag
                short, long = (((offsets[:, k:] - offsets[:, :-k]) ** 2).mean(axis=1) for k in (lag, 2 * lag))
                estimates.append((long - short) / (lag * self.welch.interval))
            for k, estimate in enumerate(estimates):
                sums[k] = sums[k] + np.array([estimate.sum(axis=0), (estimate**2).sum(axis=0)])
        return sums[: 1 + bool(self.curve)]
