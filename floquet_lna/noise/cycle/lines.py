"""The harmonics of an autonomous cycle, broadened by phase diffusion. docs/phase.md derives these formulas.

The cycle is Σ_n X_n exp(i ω_n t), with ω_n = n ω0. Harmonic n decays on average at the rate γ_n = ω_n² D / 2.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from floquet_lna.errors import warn
from floquet_lna.noise.cycle.harmonics import Harmonics, fourier, harmonics_of
from floquet_lna.noise.cycle.sparse.adjoint import mean_variance
from floquet_lna.noise.cycle.sparse.recursion import Recursion
from floquet_lna.noise.cycle.taps import Taps
from floquet_lna.numerics.mesh import Mesh
from floquet_lna.numerics.radau import NODES, SLOPES, STAGES, stage_basis
from floquet_lna.support.arrays import Array

_CONSTANT = 1e-14  # of the mean square: less variance is the orbit's error
_SMEARED = 0.3  # frequency² × timing variance, beyond which a harmonic's weight may be out by over a tenth
_TELLING = 0.03  # the share of the power from which a smeared harmonic matters
_NO_POWER = 1e-12  # of the loudest component's: less is rounding
_LOWEST = 1e-6  # ω T. The periodic solution is 0 / 0 at ω = 0, so it is taken here
_RESOLVED = 5  # |rate × step| up to which collocation follows exp(rate t)
_MIRROR = stage_basis(1 - NODES[1:])  # a step's stages, seen from its end


class _Timing(NamedTuple):
    variance: float  # of the time at which the cycle's features come round, at size 1
    square_frequency: float  # the harmonics' mean ω_n², weighted by their variance


def _relaxed(lengths: Array, rates: Array, targets: Array) -> Array:
    """The periodic solution of z' = rate (z + target), as [rate, step, stage, m]. No rate has a positive real part."""
    # On one step, the stages are driven + free × the start.
    exponents = rates[:, None] * lengths
    inverse = np.linalg.inv(SLOPES[:, 1:] - exponents[..., None, None] * np.eye(STAGES))
    driven = exponents[..., None, None] * (inverse @ targets)
    free = -inverse @ SLOPES[:, 0]

    # Each step's decay is exact where it can be, since a line may be very narrow.
    logarithms = np.where(abs(exponents) < _RESOLVED, exponents, np.log(free[..., -1]))
    factors = np.exp(logarithms)
    from_rest = np.zeros((len(rates), len(lengths) + 1, targets.shape[-1]), complex)
    for k in range(len(lengths)):
        from_rest[:, k + 1] = factors[:, k, None] * from_rest[:, k] + driven[:, k, -1]

    # Add the free solution that closes the period.
    totals = np.cumsum(logarithms, axis=1)
    first = -from_rest[:, -1] / np.expm1(totals[:, -1:])
    starts = from_rest[:, :-1] + np.exp(totals - logarithms)[..., None] * first[:, None]
    return driven + free[..., None] * starts[:, :, None]


class Lines:
    """`diffusion` is the phase diffusion constant D at the system size in question."""

    def __init__(self, taps: Taps, diffusion: float) -> None:
        self.taps = taps
        self.deviation = taps.deviation
        self.diffusion = diffusion

    def _centred(self, mesh: Mesh) -> Array:
        """[step, stage, component]: the cycle less its mean."""
        values = self.taps.signal.values(mesh.times[:, 1:], mesh.segment[:, None])
        return values - mesh.mean(values)

    def response(self, mesh: Mesh, omega: Array, which: Any) -> Array:
        """u [omega, step, stage, component]: the Fourier transform of what a unit advance at each time brings about.

        It solves -u' - iωu - (D/2) u'' = dx/dt, whose operator is a product of two of first order. One is stable
        forwards in time, and the other backwards.
        """
        values = self._centred(mesh)[..., which]
        omega = np.where(abs(omega) * mesh.period < _LOWEST, _LOWEST / mesh.period, omega)
        root = np.sqrt(1 - 2j * self.diffusion * omega)

        forwards = _relaxed(mesh.lengths, -(1 + root) / self.diffusion, values)
        backwards = _relaxed(mesh.lengths[::-1], 2j * omega / (1 + root), (_MIRROR @ values)[::-1])
        return (forwards - (_MIRROR @ backwards)[:, ::-1]) / root[:, None, None, None]

    @cached_property
    def _harmonics(self) -> Harmonics:
        return harmonics_of(self.deviation.mesh, self.taps.signal.values)

    @property
    def variances(self) -> Array:
        """[harmonic - 1, component]: |X_n|², the variance in the line at n ω0, and as much in that at -n ω0."""
        harmonics = self._harmonics
        return abs(harmonics.coefficients[harmonics.orders > 0]) ** 2

    @cached_property
    def _timing(self) -> _Timing:
        """The variance is D T, plus that of the amplitude's lead v · O a / |v|² along the species' velocity v.

        The lead's variance is averaged with the weight |v|², since fast features are those that it smears.
        A window that is longer than the period takes its place.
        """
        deviation = self.deviation
        mesh = deviation.mesh
        n = deviation.orbit.size
        times = mesh.edges[:-1]
        weights = mesh.lengths / mesh.period

        velocity = deviation.frame.velocity(times, mesh.segment)
        square_speeds = (velocity**2).sum(axis=1)
        mean_square_speed = weights @ square_speeds

        along = deviation.frame.observed(times, mesh.segment, velocity, adjoint=True)
        along /= np.sqrt(square_speeds * mean_square_speed)[:, None]
        variance = deviation.phase_diffusion_by_channel.sum() * max(mesh.period, self.taps.delays[-1])
        if deviation.orbit.sparsity:
            variance += mean_variance(Recursion(deviation, mesh), along, variance)
        else:
            variance += weights @ np.einsum("pi,pij,pj->p", along, deviation.covariance.starts[:-1, :n, :n], along)

        signal = self.taps.signal
        swing = (
            mesh.mean(self._centred(mesh) ** 2).sum()
            + _CONSTANT * (signal.values(times, mesh.segment) ** 2).sum(axis=1).max()
        )
        speeds = signal.speed(times, mesh.segment) if signal.readout.chosen else velocity
        square_speed = weights @ (speeds**2).sum(axis=1)
        return _Timing(float(variance), float(square_speed / swing) if swing else 0.0)

    @property
    def least_size(self) -> float:
        """Below this, jitter smears the harmonics that hold most of the variance."""
        return self._timing.variance * self._timing.square_frequency / _SMEARED

    def warn_if_smeared(self, omega: Array, power: Array, size: float, which: Any = slice(None)) -> None:
        """Where `power` [omega, component], of the components `which`, rests on harmonics finer than the jitter."""
        doubtful = omega**2 * self._timing.variance > _SMEARED * size
        if not doubtful.any():
            return

        # The power of the nearest harmonic, if spread over its gap. Past the last one known it falls as 1 / n².
        period = self.deviation.mesh.period
        variances = self.variances[:, which]
        nearest = np.maximum(np.round(abs(omega) * period / (2 * np.pi)), 1)
        known = np.minimum(nearest, len(variances)).astype(int)
        spread = period * variances[known - 1] * (known / nearest)[:, None] ** 2

        telling = spread > _TELLING * power + _NO_POWER * power.max(axis=1, keepdims=True)
        if len(smeared := omega[doubtful & telling.any(axis=1)]):
            warn(
                f"from ω = {abs(smeared).min():.3g} up, timing jitter at system size {size:g} smears "
                "the cycle's harmonics, and the spectrum can be out by a factor of a few. Check it with compare()."
            )

    def autocorrelation(self, lags: Array, cross: bool, which: Any) -> Array:
        """The terms in which the later of the two times is seen through the phase, at system size 1:

            Σ_n s_n exp((i ω_n - γ_n) τ) (Σ_m b_{m-n} s_m* / (γ_n + γ_m + i (ω_m - ω_n)) + c_{-n})

        s_n = i ω_n X_n. The b are the Fourier coefficients of the phase's noise Zᵀ B Z, and the c those of H ⟨a ψ⟩.
        """
        harmonics = self._harmonics
        slopes = 1j * harmonics.frequencies[:, None] * harmonics.coefficients[:, which]
        earlier = self._earlier[:, which]
        rates = 1j * harmonics.frequencies - self.diffusion * harmonics.frequencies**2 / 2

        weights = slopes[:, :, None] * earlier[:, None] if cross else slopes * earlier
        return np.tensordot(np.exp(lags[:, None] * rates), weights, 1).real

    @cached_property
    def _earlier(self) -> Array:
        """[harmonic, component]: the factor in brackets of `autocorrelation`."""
        deviation = self.deviation
        base = deviation.mesh
        n = deviation.orbit.size
        orders, frequencies, coefficients, _, mesh = self._harmonics
        slopes = 1j * frequencies[:, None] * coefficients
        damping = self.diffusion * frequencies**2 / 2

        def transform(on_base: Array, wanted: Array) -> Array:
            return fourier(mesh, base.interpolate(on_base, mesh.times[:, 1:], mesh.segment[:, None]), wanted)

        phase_noise = deviation.coefficients(base.times[:, 1:], base.segment[:, None])[1][..., n, n : n + 1]
        widest = 2 * orders[-1]
        strengths = transform(phase_noise, np.arange(-widest, widest + 1))[:, 0]
        coupling = strengths[orders - orders[:, None] + widest]
        coupling /= damping + damping[:, None] + 1j * (frequencies - frequencies[:, None])
        return coupling @ slopes.conj() + transform(self.taps.shared_with_phase(), -orders)
