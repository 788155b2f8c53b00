"""The noise about a stable steady state."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from floquet_lna.dynamics.steady import SteadyState
from floquet_lna.errors import ConvergenceError, NoCycleError, UnsupportedModelError
from floquet_lna.model.network import Network
from floquet_lna.noise.cycle.lines import Lines
from floquet_lna.noise.cycle.taps import overlap
from floquet_lna.noise.cycle.windowed import boxcar
from floquet_lna.noise.driving.crossings import check_readout, check_thresholds
from floquet_lna.noise.driving.readout import Readout
from floquet_lna.noise.driving.request import Request
from floquet_lna.noise.driving.sources import Sources
from floquet_lna.noise.theory.features import Features
from floquet_lna.noise.theory.fluctuations import (
    Transition,
    check_fixed_frame,
    check_order,
    typical_spreads,
    variance_by_source,
)
from floquet_lna.noise.theory.free_phase import FreePhase
from floquet_lna.noise.theory.points import Points
from floquet_lna.numerics.lyapunov import transposed
from floquet_lna.numerics.radau import chunks
from floquet_lna.numerics.sparse.layout import layout_of
from floquet_lna.support.arrays import TINY, Array
from floquet_lna.support.progress import shown

_MOST_REFINEMENTS = 8
_CONVERGED = 1e-10  # a relative change in the variances that ends the refinement
_USABLE = 1e-4  # the largest at which they are still reported
_NO_VARIANCE = 1e-18  # of the largest: less is rounding
_FORGOTTEN = 800  # decay times. exp(-800) is 0 in a float, and longer lags only overflow expm
_MOST_UNASKED = 300  # variables, at which the covariance and the next order take a few seconds


def lyapunov(drift: Array, noise: Array) -> Array:
    """Solves J Σ + Σ Jᵀ + B = 0. Residuals in extended precision recover what a wide range of rates loses."""
    from scipy.linalg import solve_continuous_lyapunov
    from scipy.sparse import csr_array

    wide = drift.astype(np.longdouble)
    if layout_of(drift):  # no library multiplies dense matrices quickly in this precision
        wide = csr_array(wide)
    covariance = np.zeros(noise.shape, np.longdouble)
    for _ in range(_MOST_REFINEMENTS):
        carried = wide @ covariance
        residual = carried + carried.T + noise
        change = solve_continuous_lyapunov(drift, -residual.astype(float))
        covariance += (change + change.T) / 2

        variances = abs(np.diagonal(covariance))
        error = (abs(np.diagonal(change)) / (variances + _NO_VARIANCE * variances.max() + TINY)).max()
        if error < _CONVERGED:
            break

    if not error < _USABLE:
        raise ConvergenceError("the steady state's rates span too many decades for its covariance to be computed.")
    return covariance.astype(float)


def _check_decays(point: SteadyState) -> None:
    if not point.stable:
        raise NoCycleError(
            f"the steady state ({point.describe()}) is only neutrally stable: it is one of a family, so that "
            "it depends on the start, or is approached more slowly than any exponential. Its fluctuations have no "
            "stationary size; transient() and gillespie() can follow them."
        )
    if not np.isfinite(point.jacobian).all():
        raise NoCycleError(f"a rate has no finite derivative at the steady state ({point.describe()}).")


class StationaryNoise:
    """`Fluctuations` about a steady state. Its own matrices are for x / `_scales`, which balances the Jacobian.

    z is x and then the deviations c of the counted firings so far, with dc = F x dt + noise. The covariance of z is
    Σ + V t, where V is 0 but among the counts. What is observed is Σ_d L_d z(t - d), over 0 and the windows.
    """

    kind = "a steady state"
    frame = "species"
    period = 0.0
    free_phase: FreePhase | None = None
    lines: Lines | None = None

    def __init__(self, point: SteadyState, request: Request) -> None:
        from scipy.linalg import matrix_balance

        check_fixed_frame(request.frame, self.kind)
        _check_decays(point)
        system = point.system
        self.network = replace(system.network, time=0.0, state=tuple(point.state[: system.size].tolist()))
        self._description = point.describe()

        observation, extrinsic = request.on(point, None)
        self.point = point = extrinsic.steady_state(point)
        self.readout = readout = Readout(point.coordinates, point.parameters, observation, extrinsic)
        self.labels = readout.labels
        self.exponents = point.eigenvalues
        self.features = Features(self.exponents, 0.0, 0, 0.0, windows=tuple(readout.delays.tolist()))

        self._counts = readout.rates(0.0, point.state) * readout.windows
        sources = Sources(point.coordinates, point.parameters, request.split, extrinsic, readout.reactions)
        sources.check(np.zeros(1), point.state[None])
        check_thresholds(point, sources)
        check_readout(point, readout, self._counts)

        self._drift, (scales, _) = matrix_balance(point.jacobian, permute=False, separate=True)
        self._n = len(scales)
        self.is_large = self._n > _MOST_UNASKED
        self._is_sparse = layout_of(self._drift) is not None
        self._scales = np.r_[scales, np.ones(len(self._counts))]
        self._rate_slopes = readout.rate_slopes(0.0, point.state) * scales
        self._steps = sources.counting_steps(0.0, point.state) / self._scales

        slopes = readout.slopes(0.0, point.state, self._counts)
        starts = -np.pad(readout.by_delay(slopes.by_count), ((0, 0), (0, 0), (self._n, 0)))
        self._delays = np.r_[0.0, readout.delays]
        self._taps = np.concatenate([np.hstack([slopes.by_state * scales, slopes.by_count])[None], starts])
        self._set(sources)

    def _set(self, sources: Sources) -> None:
        self.sources = sources
        self._rates = sources.rates(0.0, self.point.state)
        self._noise = self._steps.T * self._rates @ self._steps
        vars(self).pop("_moments", None)
        if not self.is_large:  # so that `lna` itself refuses a covariance that cannot be computed
            _ = self._moments

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """Σ and V, from J Σ_xc + Σ_xx Fᵀ + B_xc = 0 and V = F Σ_xc + Σ_cx Fᵀ + B_cc."""
        n = self._n
        own = lyapunov(self._drift, self._noise[:n, :n])
        shared = -np.linalg.solve(self._drift, own @ self._rate_slopes.T + self._noise[:n, n:])
        covariance = np.block([[own, shared], [shared.T, np.zeros_like(self._noise[n:, n:])]])

        growth = np.zeros_like(self._noise)
        growth[n:, n:] = self._rate_slopes @ shared + shared.T @ self._rate_slopes.T + self._noise[n:, n:]
        return covariance, growth

    @property
    def _covariance(self) -> Array:
        return self._moments[0]

    @property
    def _growth(self) -> Array:
        return self._moments[1]

    def only(self, chosen: Array) -> StationaryNoise:
        part = copy.copy(self)
        StationaryNoise._set(part, self.sources.only(chosen))
        return part

    def _propagator(self, lag: float) -> Array:
        """Φ, of z: exp(J lag) for x, and F ∫ exp(J s) ds from x to c."""
        from scipy.linalg import expm

        drift = np.zeros_like(self._noise)
        drift[:, : self._n] = np.vstack([self._drift, self._rate_slopes])

        # The counts' units must not set the number of squarings.
        sizes = np.ones(len(drift))
        sizes[self._n :] = np.maximum(abs(self._rate_slopes).max(axis=1) / abs(self._drift).max(), TINY)
        lag = min(lag, -_FORGOTTEN / self.exponents[0].real)
        return np.asarray(expm(drift / sizes[:, None] * lag)) * (sizes[:, None] / sizes)

    @property
    def spreads(self) -> Array:
        return typical_spreads((self._covariance + self._growth * self._delays[-1])[None]) * self._scales

    def mean(self, t: Array) -> Array:
        return self.readout.values(t, self.point.state, self._counts)

    def observation(self, t: Array) -> Array:
        return np.broadcast_to(self._taps[0] / self._scales, (len(t), *self._taps[0].shape))

    def window_starts(self, t: Array) -> Array:
        return np.broadcast_to(self._taps[1:], (len(t), *self._taps[1:].shape))

    def transition(self, t0: Array, t1: Array) -> Transition:
        """Q = Σ + V (t1 - t0) - Φ Σ Φᵀ. Lengths that differ only by rounding share their work."""
        check_order(t0, t1)
        lengths, which = np.unique([float(f"{length:.12g}") for length in t1 - t0], return_inverse=True)
        matrices = np.array([self._propagator(length) for length in lengths])
        added = self._covariance - matrices @ self._covariance @ transposed(matrices)
        added += lengths[:, None, None] * self._growth

        scales = self._scales
        return Transition((matrices * scales[:, None] / scales)[which], (added * scales[:, None] * scales)[which])

    def covariance(self, t: Array) -> Array:
        return np.repeat(self.autocorrelation(np.zeros(1), True), len(t), axis=0)

    def autocorrelation(self, lags: Array, cross: bool, which: Any = slice(None)) -> Array:
        values = map(self._lagged, shown("Autocorrelation", list(lags), None if self.is_large else False))
        return np.array([value[which][:, which] if cross else np.diagonal(value)[which] for value in values])

    def _lagged(self, lag: Array) -> Array:
        """[component, component]: L Φ Σ Lᵀ for each pair of delays, and L V Lᵀ × the overlap for each of windows."""
        total = np.zeros((len(self.labels), len(self.labels)))
        for first, left in zip(self._delays, self._taps, strict=True):
            for second, right in zip(self._delays, self._taps, strict=True):
                gap = lag - first + second
                carried = self._propagator(abs(gap)) @ self._covariance
                between = (carried if gap >= 0 else carried.T) + overlap(lag, first, second) * self._growth
                total += left @ between @ right.T
        return total

    def spectrum(self, omega: Array, cross: bool = False, which: Any = slice(None)) -> Array:
        """λ B λ†. For the counts λ_c = G ∫_0^w exp(iωv) dv, and for the variables λ_x = -(H + λ_c F) (J + iω)⁻¹."""
        from scipy.sparse import csr_array

        n = self._n
        view = self._taps[0][which]
        values = []
        noise = csr_array(self._noise) if self._is_sparse else self._noise
        parts = list(chunks(len(omega), n * (len(view) if self._is_sparse else max(n, len(view)))))
        for part in shown("Spectrum", parts, None if self.is_large else False):
            of_counts = view[:, n:] * boxcar(omega[part, None, None], self.readout.windows)
            seen = view[:, :n] + of_counts @ self._rate_slopes
            of_variables = -np.swapaxes(self._resolvent(omega[part], np.swapaxes(seen, 1, 2)), 1, 2)

            response = np.concatenate([of_variables, of_counts], axis=-1)
            driven = (response.reshape(-1, len(self._noise)) @ noise).reshape(response.shape)
            if cross:
                values.append(driven @ transposed(response))
            else:
                values.append(np.maximum((driven * response.conj()).sum(axis=-1).real, 0))
        return np.concatenate(values)

    def _resolvent(self, omega: Array, right: Array) -> Array:
        """(Jᵀ + iω)⁻¹ `right`, both [omega, n, component]."""
        if not self._is_sparse:
            return np.linalg.solve(self._drift.T + 1j * omega[:, None, None] * np.eye(self._n), right)

        from scipy.sparse import csc_array, eye_array
        from scipy.sparse.linalg import splu

        drift = csc_array(self._drift.T)
        identity = eye_array(self._n, format="csc")
        return np.array([splu(drift + 1j * w * identity).solve(own) for w, own in zip(omega, right, strict=True)])

    def variance_by_channel(self) -> Array:
        """With no counts, a_r ν_rᵀ W ν_r, where Jᵀ W + W J + Hᵀ H = 0."""
        if len(self._counts):
            return variance_by_source(self, lambda chosen: self.only(chosen).autocorrelation(np.zeros(1), False).sum())
        weights = lyapunov(self._drift.T, self._taps[0].T @ self._taps[0])
        return (self._steps @ weights * self._steps).sum(axis=-1) * self._rates

    def interval_cv(self, component: str, level: float | None) -> float:
        raise UnsupportedModelError("interval_cv needs a cycle, not a steady state. See peaks() instead.")

    def points(self) -> Points:
        """One point, which follows itself after the slowest decay time."""
        state = self.point.state
        sizes = abs(state[self.point.coordinates.independent])
        n = self._n
        times = np.zeros(1)
        lengths = -1 / self.exponents[:1].real
        return Points(
            self.sources,
            times=times,
            segments=np.zeros(1, int),
            states=state[None],
            counts=self._counts[None],
            scales=np.where(sizes > 0, sizes, sizes.max() or 1.0)[None],
            observation=self.point.coordinates.observation(times, state[None], self.point.parameters),
            covariance=(self._covariance * self._scales * self._scales[:, None])[None, :n, :n],
            lengths=lengths,
            propagators=self.transition(times, lengths).matrix[:, :n, :n],
        )

    def firing_rate(self) -> float:
        return float(self._rates[self.sources.molecular].sum())

    def simulation_start(self) -> Network:
        return self.network

    def summary_rows(self) -> list[tuple[str, str]]:
        return [("steady state", self._description)]
