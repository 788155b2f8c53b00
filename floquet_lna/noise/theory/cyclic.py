"""The noise about a stable cycle."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np

from floquet_lna.attractor.cycle import LimitCycle, solved
from floquet_lna.attractor.solved import SolvedCycle
from floquet_lna.errors import NoCycleError, UnsupportedModelError, listed
from floquet_lna.model.network import Network
from floquet_lna.noise.cycle.deviation import Deviation
from floquet_lna.noise.cycle.frames import Frame
from floquet_lna.noise.cycle.intervals import interval_variance
from floquet_lna.noise.cycle.lines import Lines
from floquet_lna.noise.cycle.signal import Signal
from floquet_lna.noise.cycle.sparse.spectrum import SparseSpectrum
from floquet_lna.noise.cycle.spectrum import Spectrum
from floquet_lna.noise.cycle.taps import Taps
from floquet_lna.noise.driving.crossings import check_events
from floquet_lna.noise.driving.readout import Readout
from floquet_lna.noise.driving.request import Request
from floquet_lna.noise.driving.sources import Sources
from floquet_lna.noise.theory.features import Features, fast_ringing
from floquet_lna.noise.theory.fluctuations import (
    Transition,
    check_fixed_frame,
    check_order,
    typical_spreads,
    variance_by_source,
)
from floquet_lna.noise.theory.free_phase import FreePhase, noise_moves_phase
from floquet_lna.noise.theory.points import Points
from floquet_lna.numerics.lyapunov import MATRICES_FOR_STAGES, MATRICES_PER_STEP, transposed
from floquet_lna.numerics.radau import STAGES
from floquet_lna.periodic.phase import PhaseResponse
from floquet_lna.results import complex_text
from floquet_lna.support.arrays import Array
from floquet_lna.support.memory import SPECTRA_ONLY, check_dense

_FEWEST_POINTS = 128  # round a cycle, for next-order terms right to about 1%
_MOST_UNASKED = 120  # variables, at which the covariance and the next order take about ten seconds

# In matrices held at once.
_SLOPE_COPIES = 6
_MATRICES_FOR_LAGS = MATRICES_FOR_STAGES + 6 * STAGES  # for each step
_MATRICES_PER_POINT = 16


def _exponents(cycle: SolvedCycle) -> Array:
    """The frequency of a mode that is lost in rounding must not pass for a resonance."""
    exponents = cycle.leading.exponents(cycle.orbit.period)
    exponents.imag[cycle.known :] = 0
    return exponents


class CyclicNoise:
    """`Fluctuations` about a cycle. `size` enters only through the widths of the `lines`.

    Where the phase does not diffuse, the deviation from the deterministic solution stays small, and that is the
    default frame.
    """

    def __init__(self, cycle: LimitCycle, request: Request) -> None:
        frame = request.frame
        self.kind = "a forced cycle" if cycle.forced else "an autonomous cycle"
        if cycle.forced:
            check_fixed_frame(frame, self.kind)
        trivial = 0 if cycle.forced else 1
        if not cycle.stable:
            multiplier = solved(cycle).leading.multipliers[trivial]
            raise NoCycleError(
                f"the cycle is unstable or marginal (multiplier {complex_text(multiplier)}), so "
                "fluctuations about it grow and have no stationary size. Choose parameters at which it is stable."
            )

        self.cycle = cycle
        self.network = cycle.network
        self.period = cycle.period
        self.exponents = _exponents(solved(cycle))[trivial:]
        self.is_large = solved(cycle).orbit.size > _MOST_UNASKED
        self._origin = solved(cycle).origin

        self._size = request.size or 1.0

        observation, extrinsic = request.on(solved(cycle).orbit, solved(cycle).problem)
        if frame == "frenet" and (observation or extrinsic.names):
            raise UnsupportedModelError('frame="frenet" takes neither observe= nor extrinsic=. Use frame="transverse".')
        orbit = extrinsic.orbit(solved(cycle).orbit)
        self.readout = Readout(orbit.coordinates, orbit.parameters, observation, extrinsic)
        if observation:
            slopes = _SLOPE_COPIES * STAGES * len(orbit.mesh) * len(observation.names) / orbit.size
            check_dense(slopes, orbit.size, f"observing {len(observation.names):,} formulas", "Observe fewer.")
        self.signal = Signal(orbit, self.readout)
        sources = Sources(orbit.coordinates, orbit.parameters, request.split, extrinsic, self.readout.reactions)
        sources.check(orbit.mesh.times[:, 1:-1].ravel(), orbit.states[:, 1:-1].reshape(-1, orbit.system.width))

        phase = None
        if not cycle.forced:
            phase = PhaseResponse(orbit) if extrinsic.names else solved(cycle).phase
        diffuses = phase is not None and noise_moves_phase(orbit, phase, sources)
        self.frame = frame or ("transverse" if diffuses and not observation else "species")
        check_events(orbit, sources, self.frame, self._jumping)
        self._set(Deviation(orbit, phase, sources, Frame(self.signal, self.frame)), diffuses)

    def _set(self, deviation: Deviation, diffuses: bool) -> None:
        self.deviation = deviation
        self.sources = deviation.sources
        self.labels = deviation.frame.labels
        self.taps = Taps(deviation)
        self.free_phase = FreePhase(deviation, diffuses, self._origin) if deviation.phase else None
        self.lines = self._lines() if diffuses and self.frame == "species" else None
        spectrum = SparseSpectrum if deviation.orbit.sparsity and not deviation.counts else Spectrum
        self._spectrum = spectrum(self.taps, self.lines.response if self.lines else None)

    def only(self, chosen: Array) -> CyclicNoise:
        deviation = self.deviation.driven_by(self.sources.only(chosen))
        diffuses = deviation.phase is not None and noise_moves_phase(
            deviation.orbit, deviation.phase, deviation.sources
        )
        part = copy.copy(self)
        vars(part).pop("features", None)
        CyclicNoise._set(part, deviation, diffuses)
        return part

    def _jumping(self, segment: int) -> str:
        """What is observed, and jumps at the end of the segment."""
        orbit = self.signal.orbit
        if self.readout.chosen:
            return listed([self.readout.name(k) for k in self.signal.jumping(segment)])
        return orbit.system.names(set(orbit.endings[segment].resets) & set(orbit.system.observed))

    def _lines(self) -> Lines:
        diffusion = self.deviation.phase_diffusion_by_channel.sum() / self._size
        if not diffusion > 0:
            raise UnsupportedModelError(
                'no firing shifts the phase, so the spectral lines have no width. Use frame="transverse".'
            )
        return Lines(self.taps, diffusion)

    def _seen_in(self, frame: str) -> Deviation:
        if frame == self.frame:
            return self.deviation
        return Deviation(self.deviation.orbit, self.deviation.phase, self.sources, Frame(self.signal, frame))

    def _on_mesh(self, t: Array) -> Array:
        return self.deviation.mesh.wrap(t + self._origin)

    @cached_property
    def features(self) -> Features:
        return Features(
            self.exponents,
            fundamental=2 * np.pi / self.period,
            first_mode=1 if self.free_phase else 0,
            phase_diffusion=self.lines.diffusion if self.lines else 0.0,
            ringing=fast_ringing(self.deviation.orbit),
            memories=tuple(self.sources.extrinsic.correlation_times.tolist()),
            windows=tuple(self.readout.delays.tolist()),
        )

    @property
    def spreads(self) -> Array:
        spreads = typical_spreads(self.deviation.covariance.starts)
        return np.delete(spreads, self.deviation.orbit.size) if self.free_phase else spreads

    def mean(self, t: Array) -> Array:
        return self.signal.values(self._on_mesh(t))

    def observation(self, t: Array) -> Array:
        slopes = self.signal.slopes(self._on_mesh(t))
        return np.concatenate([slopes.by_state, slopes.by_count], axis=-1)

    def window_starts(self, t: Array) -> Array:
        weights = self.readout.by_delay(self.signal.slopes(self._on_mesh(t)).by_count)
        return -np.pad(weights, ((0, 0), (0, 0), (0, 0), (self.deviation.orbit.size, 0)))

    def transition(self, t0: Array, t1: Array) -> Transition:
        """x is parted into amplitude and phase at `t0`, and joined again at `t1`."""
        check_order(t0, t1)
        self._check_dense(MATRICES_PER_STEP, 8 * len(t0), f"a set of {len(t0):,} transitions")
        propagators, added = self.deviation.transition(t0 + self._origin, t1 + self._origin)
        parting = self.deviation.parting(self._on_mesh(t0))
        joining = self.deviation.joining(self._on_mesh(t1))
        return Transition(joining @ propagators @ parting, joining @ added @ transposed(joining))

    def covariance(self, t: Array) -> Array:
        """H Σ Hᵀ."""
        if self.lines:  # the phase is spread evenly round the cycle, so nothing depends on the time
            return np.repeat(self.autocorrelation(np.zeros(1), True), len(t), axis=0)

        self._check_dense(MATRICES_PER_STEP, 6 * len(t), f"the covariance at {len(t):,} times")
        return self.taps.covariance(self._on_mesh(t))

    def _check_dense(self, per_step: float, others: float, what: str) -> None:
        check_dense(per_step * len(self.deviation.mesh) + others, self.deviation.orbit.size, what, SPECTRA_ONLY)

    def autocorrelation(self, lags: Array, cross: bool, which: Any = slice(None)) -> Array:
        """That of the `taps`, and the `lines`' terms for the phase."""
        self._check_dense(_MATRICES_FOR_LAGS, 0, "the autocorrelation")
        values = self.taps.autocorrelation(lags, cross, self.lines is not None, which)
        return values + self.lines.autocorrelation(lags, cross, which) if self.lines else values

    def spectrum(self, omega: Array, cross: bool = False, which: Any = slice(None)) -> Array:
        return self._spectrum(omega, cross, which)

    def variance_by_channel(self) -> Array:
        deviation = self._seen_in("transverse") if self.lines else self.deviation
        if not deviation.counts:
            return deviation.variance_by_channel()

        def variance(chosen: Array) -> float:
            taps = Taps(deviation.driven_by(self.sources.only(chosen)))
            return float(taps.autocorrelation(np.zeros(1), cross=False, with_phase=False).sum())

        return variance_by_source(self, variance)

    def interval_cv(self, component: str, level: float | None) -> float:
        names = self.readout.labels
        if component not in names:
            kind = "observed" if self.readout.chosen else "a variable of the cycle"
            raise ValueError(f"{component!r} is not {kind}. There are {listed(names)}.")
        return float(np.sqrt(interval_variance(self._seen_in("species"), names.index(component), level)) / self.period)

    def points(self) -> Points:
        """At the start of each step of a mesh that subdivides the deviation's own."""
        self._check_dense(
            MATRICES_PER_STEP + _MATRICES_PER_POINT, _MATRICES_PER_POINT * _FEWEST_POINTS, "the least size"
        )
        deviation = self.deviation
        process = deviation.covariance
        n = deviation.orbit.size
        mesh = deviation.mesh.split(np.ceil(_FEWEST_POINTS * deviation.mesh.lengths / deviation.mesh.period))
        times = mesh.edges[:-1]

        parents = process.mesh.locate(mesh.times[:, 3])[0]
        propagators = process.within(parents, times, mesh.edges[1:])[:, :n, :n]
        covariance = process.at(times)[:, :n, :n]

        # The amplitude lags by the advance Z_v v that fluctuating parameters have yet to bring about. No run is there.
        rows = self.sources.extrinsic.rows(deviation.orbit.coordinates)
        if rows and deviation.phase:
            pending = deviation.phase(times, mesh.segment) * np.isin(np.arange(n), rows)
            present = np.eye(n) + deviation.orbit.flow(times, mesh.segment)[:, :, None] * pending[:, None]
            covariance = present @ covariance @ transposed(present)

        return Points(
            self.sources,
            times=times,
            segments=mesh.segment,
            states=deviation.orbit.at(times, mesh.segment),
            counts=self.signal.counts(times),
            scales=process.scales[parents, :n],
            observation=deviation.frame.observation(times, mesh.segment),
            covariance=covariance,
            lengths=mesh.lengths,
            propagators=deviation.jumps(mesh) @ propagators,
        )

    def firing_rate(self) -> float:
        orbit = self.deviation.orbit
        rates = self.sources.rates(orbit.mesh.times[:, 1:], orbit.states[:, 1:])
        return float(orbit.mesh.mean(rates)[self.sources.molecular].sum())

    def simulation_start(self) -> Network:
        """Well inside the longest step."""
        mesh = self.deviation.mesh
        return solved(self.cycle).network_at(float(mesh.times[np.argmax(mesh.lengths), 4] - self._origin))

    def summary_rows(self) -> list[tuple[str, str]]:
        return []
