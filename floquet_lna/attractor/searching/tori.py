"""Recognises a forced run that goes round an attracting torus, long before it has failed to repeat for 1,000 turns.

Sampled once in a forcing period, such a run lies on a closed curve, along which it moves by a fixed share ρ of a turn:

    x_k = Σ_h a_h cos(2π h ρ k) + b_h sin(2π h ρ k).

A fit of that form is accepted only if it is close, if ρ is no fraction at which the run could lock, and if the curve
attracts. Otherwise nothing is concluded, and the search goes on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from floquet_lna.attractor.searching.diagnosis import coordinates_in, is_planar
from floquet_lna.dynamics.coordinates import Coordinates
from floquet_lna.dynamics.recurrence import Window
from floquet_lna.dynamics.runner import Runner
from floquet_lna.dynamics.trajectory import Trajectory, joined
from floquet_lna.sbml.integrator import SolverFailure
from floquet_lna.support.arrays import Array

_FEWEST_RETURNS = 45
_RETURNS_PER_HARMONIC = 5  # two and a half for each coefficient, so that a good fit is no accident
_GAPS_PER_WAVE = 2  # of the widest between the samples' angles, which must pin down the curve between them
_MOST_HARMONICS = 40
_PADDING = 16  # of the Fourier transform that gives the first ρ
_REFINEMENTS = 3  # Gauss-Newton steps in ρ
_RIDGE = 1e-12  # with no wide gap the waves are far from dependent, but at ρ = 1/2 one of them vanishes
_CLOSE = 3e-4  # the largest misfit, as a share of the curve's extent
_LOCKING_MARGIN = 2  # times the error in ρ that the misfit allows
_CURVE_POINTS = 2048  # between which the curve is straight, to well within the misfit

# A kick, as a share of the curve's extent, must have shrunk by a factor in the later half of a second run.
_KICK = 2e-2
_SHRINKS = 20
_RTOL = 1e-8


class _Curve(NamedTuple):
    rotation: float  # ρ
    coefficients: Array  # [2 × harmonic + 1, variable]
    misfit: float

    def points(self) -> Array:
        """[point, variable], once round and back to the first."""
        cosines, sines = np.split(self.coefficients[1:], 2)
        terms = np.vstack([self.coefficients[:1], (cosines - 1j * sines) / 2])
        points = np.fft.irfft(terms, _CURVE_POINTS, axis=0, norm="forward")
        return np.vstack([points, points[:1]])


def on_torus(runner: Runner, window: Window, returns: Array, forcing: float, longest: int) -> bool:
    """Whether `returns` [turn, extended state] lie on a torus with no cycle of up to `longest` forcing periods."""
    if len(returns) < _FEWEST_RETURNS or runner.trajectory.waiting:
        return False
    samples = returns[:, window.variables] / window.ranges
    extent = float(np.ptp(samples, axis=0).max())
    curve = _fitted(samples) if extent > 0 else None
    if curve is None or not curve.misfit < _CLOSE * extent or _may_lock(curve, longest):
        return False

    coordinates = coordinates_in(runner.system, window)
    if is_planar(coordinates, forced=True):
        return False

    # With two variables there is one way off the curve, and the run has come by it.
    if len(coordinates.independent) + len(runner.system.discrete) <= 2:
        return True
    return _attracts(runner, window, coordinates, curve, extent, forcing)


def _waves(angles: Array, harmonics: int) -> Array:
    """[angle, 2 × harmonic + 1]: 1, the cosines and the sines, at `angles` in turns."""
    powers = np.empty((harmonics, len(angles)), complex)
    powers[:] = np.exp(2j * np.pi * angles)
    powers = powers.cumprod(axis=0)
    return np.vstack([np.ones(len(angles)), powers.real, powers.imag]).T


def _fitted(samples: Array) -> _Curve | None:
    """Least squares for `samples` [turn, variable], from the ρ at which they have most power."""
    count = len(samples)
    turns = np.arange(count) - (count - 1) / 2
    tapered = (samples - samples.mean(axis=0)) * np.hanning(count)[:, None]
    power = (abs(np.fft.rfft(tapered, _PADDING * count, axis=0)) ** 2).sum(axis=1)
    rotation = float(power.argmax() / (_PADDING * count))

    for _ in range(_REFINEMENTS + 1):
        angles = np.sort(rotation * turns % 1)
        widest_gap = np.diff(angles, append=angles[0] + 1).max()
        harmonics = min(count // _RETURNS_PER_HARMONIC, int(1 / (_GAPS_PER_WAVE * widest_gap)), _MOST_HARMONICS)
        if not harmonics:
            return None

        waves = _waves(rotation * turns, harmonics)
        solver = np.linalg.inv(waves.T @ waves + _RIDGE * count * np.eye(waves.shape[1])) @ waves.T
        coefficients = solver @ samples
        residuals = samples - waves @ coefficients
        curve = _Curve(rotation, coefficients, float(abs(residuals).max()))

        # The change of the fit with ρ, less what other coefficients would do as well.
        orders = 2 * np.pi * np.arange(1, harmonics + 1)[:, None]
        cosines, sines = np.split(coefficients[1:], 2)
        slopes = turns[:, None] * (waves[:, 1:] @ np.vstack([orders * sines, -orders * cosines]))
        slopes -= waves @ (solver @ slopes)
        rotation += float((slopes * residuals).sum() / (slopes**2).sum())
        if not np.isfinite(rotation):
            return None
    return curve


def _may_lock(curve: _Curve, longest: int) -> bool:
    """Whether ρ may be p / q for some q up to `longest`. A misfit ε moves a point by up to 2ε / |dx/dθ| in a turn."""
    slowest = _CURVE_POINTS * abs(np.diff(curve.points(), axis=0)).max(axis=1).min()
    periods = np.arange(1, longest + 1)
    gaps = abs(curve.rotation - np.round(curve.rotation * periods) / periods)
    return not gaps.min() * slowest > _LOCKING_MARGIN * 2 * curve.misfit


def _attracts(
    runner: Runner, window: Window, coordinates: Coordinates, curve: _Curve, extent: float, forcing: float
) -> bool:
    """Whether a run that is kicked off the curve comes back. One that lies on it by symmetry alone does not."""
    system = runner.system
    sizes = np.zeros(len(runner.state))
    sizes[window.variables] = _KICK * extent * window.ranges
    sizes[sorted(system.absent)] = 0

    rng = np.random.default_rng(0)
    count = len(coordinates.independent)
    change = sizes[coordinates.independent] * rng.permutation(np.linspace(-1, 1, count) + 0.5 / count)
    change = np.where(abs(runner.state[coordinates.independent]) < abs(change), abs(change), change)  # not below 0
    run = Trajectory(system, runner.parameters, runner.time, coordinates.moved(runner.state, change), runner.horizon)

    span = window.times[-1] - window.times[0]
    try:
        run.advance(runner.time + span / 2, _RTOL, runner.atol)
        later = Window(joined(run.advance(runner.time + span, _RTOL, runner.atol)), window.variables, window.floor)
    except SolverFailure:
        return False

    points = curve.points()
    samples = later.strobes(forcing)[1][:, window.variables] / window.ranges
    return all(_distance(sample, points) < _KICK * extent / _SHRINKS for sample in samples)


def _distance(sample: Array, points: Array) -> float:
    """From `sample` [variable] to the line through `points` [point, variable]."""
    chords = np.diff(points, axis=0)
    offsets = sample - points[:-1]
    shares = np.clip((offsets * chords).sum(axis=1) / (chords**2).sum(axis=1), 0, 1)
    return float(abs(offsets - shares[:, None] * chords).max(axis=1).min())
