"""Gaussian sample paths: exact for the linear equations, with the phase corrected as in Minas and Rand (2017).

A step is x → Φ x + √Q ξ, for standard normal ξ. Its `mover` is the matrix [Φ, √Q], which acts on (x, ξ).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from floquet_lna.noise.cycle.deviation import Deviation
from floquet_lna.noise.driving.sources import Sources
from floquet_lna.noise.theory.fluctuations import Fluctuations, typical_spreads
from floquet_lna.noise.theory.free_phase import FreePhase
from floquet_lna.numerics.lyapunov import transposed
from floquet_lna.numerics.radau import chunks
from floquet_lna.support.arrays import TINY, Array

_ROUNDING = 4e-15  # of the largest variance: the root of a smaller one would magnify its rounding to 1e-8
_WORTH_A_TABLE = 8  # legs of one length
_DRIFT_PER_LEG = 0.02  # the largest standard deviation of the phase, in periods, between corrections
_MEMORY = 5  # decay times, after which an amplitude is forgotten
_LEAST_MEMORY = 1e-3  # of a period, for a cycle that has no amplitude
_LEGS_PER_MEMORY = 16  # bounds the work where the phase diffuses fast
_SAME_PHASE = 1e-12  # of a period: rounding


class _Leg(NamedTuple):
    length: float
    shown: bool  # whether it ends at a time that was asked for


class _Stops(NamedTuple):
    """The times that were asked for, and the starts of their windows."""

    edges: Array  # the start of the runs, and then all of those in order. None is before the start
    times: Array  # [time]
    places: Array  # [time, 1 + delay]: which step ends at each time, and at each of its windows' starts


def _stops(times: Array, delays: Array) -> _Stops:
    start = min(0.0, times[0])
    wanted = np.maximum(times[:, None] - np.r_[0.0, delays], start)
    order = np.argsort(wanted.ravel(), kind="stable")
    return _Stops(np.r_[start, wanted.ravel()[order]], times, np.argsort(order).reshape(wanted.shape))


def sample_paths(theory: Fluctuations, times: Array, size: float, seed: int, runs: int) -> Array:
    """[run, time, formula]. Every run starts on the attractor at time 0, or at times[0] if that is earlier.

    Before that it has had no noise, but its fluctuating parameters start in their stationary distribution.
    """
    stops = _stops(times, theory.readout.delays)
    if theory.free_phase is None:
        return _linear_paths(theory, stops, size, seed, runs)

    legs = _legs(theory.free_phase, theory.features.decay_time, np.diff(stops.edges), size)
    return _phase_corrected_paths(theory.free_phase, stops, legs, size, seed, runs)


def _root(covariances: Array, spreads: Array) -> Array:
    """A square root [point, n, n] that varies smoothly with the matrix. `spreads` [n] scale the variables."""
    roots = np.empty_like(covariances)
    for part in chunks(len(roots), 8 * len(spreads) ** 2):
        values, vectors = np.linalg.eigh(covariances[part] / spreads / spreads[:, None])
        stretched = vectors * np.sqrt(np.maximum(values - _ROUNDING * values[:, -1:], 0))[..., None, :]
        roots[part] = spreads[:, None] * stretched @ transposed(vectors)
    return roots


def _normals(seed: int, runs: range, steps: int, n: int) -> Array:
    """ξ [step, run, n]. Each run has a stream of its own."""
    streams = (np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run,))) for run in runs)
    return np.stack([stream.standard_normal((steps, n)) for stream in streams], axis=1)


def _first_deviations(sources: Sources, seed: int, runs: range, n: int) -> Array:
    """x [run, n] at the start, which is 0 but for the fluctuating parameters."""
    extrinsic = sources.extrinsic
    deviations = np.zeros((len(runs), n))
    if extrinsic.names:
        streams = (np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run, 0))) for run in runs)
        draws = np.array([stream.standard_normal(len(extrinsic.names)) for stream in streams])
        deviations[:, extrinsic.rows(sources.coordinates)] = draws * extrinsic.cvs * np.sqrt(extrinsic.size)
    return deviations


def _linear_movers(theory: Fluctuations, edges: Array) -> Array:
    """[step, n, 2 n], from each of the times `edges` to the next."""
    n = len(theory.spreads)
    movers = np.empty((len(edges) - 1, n, 2 * n))
    for part in chunks(len(movers), n * n):
        matrices, added = theory.transition(edges[:-1][part], edges[1:][part])

        # Even steps about a steady state all add the same covariance, and share one root.
        is_new = np.ones(len(added), bool)
        is_new[1:] = (added[1:] != added[:-1]).any(axis=(1, 2))
        movers[part, :, :n] = matrices
        movers[part, :, n:] = _root(added[is_new], theory.spreads)[np.cumsum(is_new) - 1]
    return movers


def _linear_paths(theory: Fluctuations, stops: _Stops, size: float, seed: int, runs: int) -> Array:
    """[run, time, formula], as deviations from the deterministic solution."""
    times = stops.times
    movers = _linear_movers(theory, stops.edges)
    views = np.concatenate([theory.observation(times)[:, None], theory.window_starts(times)], axis=1)
    _, taps, formulas, n = views.shape
    served = [divmod(k, taps) for k in np.argsort(stops.places.ravel())]  # the time and the tap, for each step

    paths = np.zeros((runs, len(times), formulas))
    for part in chunks(runs, len(movers) * n // 8):
        normals = _normals(seed, range(runs)[part], len(movers), n)
        deviations = _first_deviations(theory.sources, seed, range(runs)[part], n)
        for mover, draws, (time, tap) in zip(movers, normals, served, strict=True):
            deviations = np.hstack([deviations, draws]) @ mover.T
            paths[part, time] += deviations @ views[time, tap].T

    paths /= np.sqrt(size)
    paths += theory.mean(times)
    return paths


def _phase_movers(deviation: Deviation, phases: Array, length: float) -> Array:
    """[point, z, 2 z], for the amplitude, the phase and any counts, over a `length` of time from each of `phases`."""
    propagators, added = deviation.transition(phases, phases + length)
    roots = _root(added, typical_spreads(deviation.covariance.starts))
    return np.concatenate([propagators, roots], axis=-1)


def _tabled(deviation: Deviation, length: float) -> Callable[[Array], Array]:
    """`_phase_movers` of one length, interpolated between starts that resolve both their ends."""
    mesh = deviation.mesh
    nodes = mesh.times.ravel()
    starts = np.union1d(nodes, mesh.wrap(nodes - length))
    starts = starts[np.diff(starts, append=np.inf) > _SAME_PHASE * mesh.period]
    table = _phase_movers(deviation, starts, length)

    def lookup(phases: Array) -> Array:
        k = np.clip(np.searchsorted(starts, phases), 1, len(starts) - 1)
        share = ((phases - starts[k - 1]) / (starts[k] - starts[k - 1]))[:, None, None]
        return table[k - 1] * (1 - share) + table[k] * share

    return lookup


def _legs(phase: FreePhase, decay_time: float, gaps: Array, size: float) -> list[_Leg]:
    """The steps between corrections. A long gap is one leap, then short legs until that is forgotten."""
    diffusion = phase.deviation.phase_diffusion_by_channel.sum() / size
    memory = _MEMORY * decay_time + _LEAST_MEMORY * phase.period
    longest = max((_DRIFT_PER_LEG * phase.period) ** 2 / max(diffusion, TINY), memory / _LEGS_PER_MEMORY)

    legs = []
    for gap in gaps:
        leap = gap - memory if gap > max(longest, 2 * memory) else 0.0
        if leap:
            legs.append(_Leg(leap, False))
        count = max(1, int(np.ceil((gap - leap) / longest)))
        legs += [_Leg((gap - leap) / count, k == count - 1) for k in range(count)]

    # Lengths that differ only by rounding share a table.
    return [_Leg(float(f"{length:.12g}"), shown) for length, shown in legs]


class _Runs:
    """Runs about a free cycle. After each leg, a run's own point on the cycle moves on by the lead of its variables.

    That is ψ less the part Z_v v which fluctuating parameters will only bring about later.

    Attributes:
        phases: [run], within the mesh.
        z: [run, z], the deviation from there.
        totals: [run, count], the firings since the start, but for those that `z` holds.
    """

    def __init__(self, deviation: Deviation, phase: float, first: Array) -> None:
        self.deviation = deviation
        self.signal = deviation.frame.signal
        self.n = deviation.orbit.size
        self._parameters = deviation.sources.extrinsic.rows(deviation.orbit.coordinates)

        self.phases = deviation.mesh.wrap(np.full(len(first), phase))
        self.totals = np.zeros((len(first), deviation.counts))
        self._part(first)

    def _part(self, x: Array) -> None:
        """Sets z, and `x` [run, independent], with no lead left but the parameters'."""
        n = self.n
        parting = self.deviation.parting(self.phases)
        self.z = np.zeros((len(x), self.deviation.size))
        self.z[:, :n] = np.einsum("rij,rj->ri", parting[:, :n, :n], x)
        self.x = self.z[:, :n]

        if self._parameters:
            pending = (parting[:, n, self._parameters] * x[:, self._parameters]).sum(axis=1, keepdims=True)
            self.z[:, n:] = pending * np.column_stack([np.ones(len(x)), -self.signal.rates(self.phases)])
            self.x = self.x + pending * self.deviation.orbit.flow(self.phases)

    def advance(self, length: float, movers: Array, draws: Array) -> None:
        deviation = self.deviation
        n = self.n
        z = np.einsum("rij,rj->ri", movers, np.hstack([self.z, draws]))
        ends = self.phases + length

        if self._parameters:
            assert deviation.phase is not None
            times = deviation.mesh.wrap(ends)
            pending = (deviation.phase(times) * z[:, :n])[:, self._parameters].sum(axis=1, keepdims=True)
            along = [deviation.orbit.flow(times), -np.ones(len(z)), self.signal.rates(times)]
            z += pending * np.column_stack(along)

        ends = ends + z[:, n]
        self.totals += self.signal.total(ends) - self.signal.total(self.phases) + z[:, n + 1 :]
        self.phases = deviation.mesh.wrap(ends)
        self._part(z[:, :n])

    @property
    def states(self) -> Array:
        orbit = self.deviation.orbit
        return orbit.coordinates.moved(orbit.at(self.phases), self.x)


def _phase_corrected_paths(
    phase: FreePhase, stops: _Stops, legs: list[_Leg], size: float, seed: int, runs: int
) -> Array:
    """[run, time, formula]. The formulas are evaluated as they are, on each run's own state and counts."""
    deviation = phase.deviation
    signal = deviation.frame.signal
    readout = signal.readout
    n = deviation.orbit.size
    repeats = Counter(leg.length for leg in legs)
    tables = {length: _tabled(deviation, length) for length, count in repeats.items() if count >= _WORTH_A_TABLE}

    # The part of a window that lies before the start has its mean firings.
    start = stops.edges[0] + phase.origin
    which = np.arange(deviation.counts)
    openings = np.minimum(stops.times[:, None] + phase.origin - readout.windows, start)
    before = signal.total(np.array([start])) - signal.total(openings)[:, which, which]
    opened = stops.places[:, 1 + np.searchsorted(readout.delays, readout.windows)]  # [time, count]
    columns = {step: column for column, step in enumerate(stops.places[:, 0].tolist())}

    paths = np.empty((runs, len(stops.times), len(readout.labels)))
    for part in chunks(runs, max(len(legs) * deviation.size // 8, 8 * n * n)):
        normals = _normals(seed, range(runs)[part], len(legs), deviation.size) / np.sqrt(size)
        first = _first_deviations(deviation.sources, seed, range(runs)[part], n) / np.sqrt(size)
        block = _Runs(deviation, start, first)
        totals = np.zeros((stops.places.size, *block.totals.shape))
        step = 0

        for (length, shown), draws in zip(legs, normals, strict=True):
            tabled = tables.get(length)
            block.advance(
                length, tabled(block.phases) if tabled else _phase_movers(deviation, block.phases, length), draws
            )
            if not shown:
                continue

            totals[step] = block.totals
            if (column := columns.get(step)) is not None:
                counts = block.totals - totals[opened[column], :, which].T + before[column]
                paths[part, column] = readout.values(block.phases, block.states, counts)
            step += 1
    return paths
