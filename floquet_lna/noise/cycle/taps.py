"""The observed deviation as a sum over a few earlier times, and its covariances. docs/observing.md derives them.

The deviation z holds the amplitude a, and neutral entries ζ that only add up: the phase and the counts. For windows w,

    δy(t) = H a(t) + Y' ψ(t) + Σ_w K_w(t) (ζ(t) - ζ(t - w))  =  Y' ψ(t) + Σ_d L_d(t) z(t - d)

The delays d are 0 and the windows. The term in ψ belongs to the lines, and is seen only in the species frame.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from floquet_lna.noise.cycle.deviation import Deviation
from floquet_lna.numerics.correlation import lagged_mean
from floquet_lna.numerics.lyapunov import transposed
from floquet_lna.numerics.radau import STAGES, chunks
from floquet_lna.support.arrays import Array


def overlap(lags: Array, later: float, earlier: float) -> Array:
    """[lag]: the time that a window of length `later` shares with one of length `earlier` that ended a lag before."""
    return np.clip(later - lags, 0, earlier)


class Taps:
    """Methods take `times` [...] within the orbit's mesh, and the `segment` of each where it may be at a knot."""

    def __init__(self, deviation: Deviation) -> None:
        self.deviation = deviation
        self.signal = deviation.frame.signal
        self.delays = np.r_[0.0, self.signal.readout.delays]
        self._n = deviation.orbit.size

    def window_weights(self, times: Array, segment: Array | None = None) -> Array:
        """K [..., window, component, neutral]. A shift of the phase moves firings across the start of a window."""
        weights = self.signal.readout.by_delay(self.signal.slopes(times, segment).by_count)
        if self.deviation.phase is None:
            return weights
        by_phase = weights @ self.signal.leaving_rates(times)[..., None, :, None]
        return np.concatenate([by_phase, weights], axis=-1)

    def weights(self, times: Array, segment: Array | None = None, which: Any = slice(None)) -> Array:
        """L [..., delay, component, z], for the components `which`."""
        view = self.deviation.frame.view(times, segment, which)
        weights = np.zeros((*times.shape, len(self.delays), view.shape[-2], self.deviation.size))
        weights[..., 0, :, : self._n] = view
        if len(self.delays) > 1:
            windows = self.window_weights(times, segment)[..., which, :]
            weights[..., 0, :, self._n :] = windows.sum(axis=-3)
            weights[..., 1:, :, self._n :] = -windows
        return weights

    def covariance_of(self, times: Array, weights: Array) -> Array:
        """[point, m, m] for Σ_i weights_i z(times_i), from any `times` [point, i] and `weights` [point, i, m, z].

        The times are in the same order at every point. The neutral entries' weights sum to 0, so these start at 0.
        """
        deviation = self.deviation
        order = np.argsort(times[0], kind="stable")
        own = deviation.covariance.at(deviation.mesh.wrap(times[:, order[0]]))
        own[:, self._n :] = 0
        own[:, :, self._n :] = 0

        total = np.zeros((len(times), weights.shape[2], weights.shape[2]))
        shared = np.zeros_like(transposed(weights[:, 0]))  # of z with the sum so far
        for k, i in enumerate(order):
            if k:
                carry, added = deviation.transition(times[:, order[k - 1]], times[:, i])
                own = carry @ own @ transposed(carry) + added
                shared = carry @ shared
            mixed = weights[:, i] @ shared
            total += weights[:, i] @ own @ transposed(weights[:, i]) + mixed + transposed(mixed)
            shared += own @ transposed(weights[:, i])
        return total

    def covariance(self, times: Array) -> Array:
        """[point, component, component], without the term in ψ."""
        return self.covariance_of(times[:, None] - self.delays, self.weights(times))

    @cached_property
    def _periodic(self) -> Array:
        """[step, stage, z, z]: Σ less its steady growth."""
        deviation = self.deviation
        if deviation.size == self._n:
            return deviation.covariance.stages

        elapsed = deviation.mesh.times[:, 1:, None, None] - deviation.mesh.edges[0]
        periodic = deviation.covariance.stages.copy()
        periodic[..., self._n :, self._n :] -= elapsed * deviation.growth[self._n :, self._n :]
        return periodic

    def _on_stages(self, which: Any = slice(None)) -> Array:
        """L [step, stage, delay, component, z], for the components `which`."""
        mesh = self.deviation.mesh
        each = STAGES * self.deviation.size * len(self.deviation.frame.labels)
        parts = chunks(len(mesh), each)
        return np.concatenate([self.weights(mesh.times[part, 1:], mesh.segment[part, None], which) for part in parts])

    def autocorrelation(self, lags: Array, cross: bool, with_phase: bool, which: Any = slice(None)) -> Array:
        """The cycle average of ⟨δy(t + τ) δy(t)ᵀ⟩, where only the earlier time has the term in ψ, if `with_phase`.

        With Σ(s) = Σ̃(s) + V s, each pair of delays gives L Φ Σ̃ Lᵀ, and each pair of windows K V Kᵀ × their overlap.
        """
        deviation = self.deviation
        process = deviation.covariance
        times = deviation.mesh.times[:, 1:]
        now = self._on_stages(which)

        # Each weight is taken at the time of the z that it multiplies.
        later = [now[:, :, 0]]
        for k, delay in enumerate(self.delays[1:], 1):
            later.append(self.weights(self.signal.just_before(times + delay), None, which)[:, :, k])
        windows = [(d, -now[:, :, k]) for k, d in enumerate(self.delays) if k]

        earlier = list(later)
        earlier_windows = list(windows)
        if with_phase:  # ψ is a window that has no start
            phase = np.zeros_like(later[0])
            phase[..., self._n] = self.signal.speed(times, deviation.mesh.segment[:, None])[..., which]
            earlier[0] = later[0] + phase
            earlier_windows.append((np.inf, phase))

        m = now.shape[-2]
        total = np.zeros((len(lags), m, m) if cross else (len(lags), m))
        for first, left in zip(self.delays, later, strict=True):
            for second, right in zip(self.delays, earlier, strict=True):
                gaps = lags - first + second
                ahead = gaps >= 0
                total[ahead] += lagged_mean(process, left, self._periodic @ transposed(right), gaps[ahead], cross)
                if not ahead.all():
                    behind = lagged_mean(process, right, self._periodic @ transposed(left), -gaps[~ahead], cross)
                    total[~ahead] += transposed(behind) if cross else behind

        for first, left in windows:
            for second, right in earlier_windows:
                shared = overlap(lags, first, second)
                some = shared > 0
                terms = lagged_mean(process, left, deviation.growth @ transposed(right), lags[some], cross)
                total[some] += np.einsum("l,l...->l...", shared[some], terms)
        return total

    def shared_with_phase(self) -> Array:
        """[step, stage, component]: ⟨ψ(t) Σ_d L_d z(t - d)⟩. What ψ gains after a time is independent of z then."""
        mesh = self.deviation.mesh
        column = self._periodic[..., self._n]
        weights = self._on_stages()

        total = weights[:, :, 0] @ column[..., None]
        for k, delay in enumerate(self.delays[1:], 1):
            then = mesh.interpolate(column, self.signal.just_before(mesh.times[:, 1:] - delay))
            total += weights[:, :, k] @ (then - delay * self.deviation.growth[self._n])[..., None]
        return total[..., 0]
