"""The linear noise along the stable parts of a bifurcation diagram."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from floquet_lna.continuation.diagrams.result import Diagram, cycle_of, tracks_of
from floquet_lna.continuation.diagrams.tracks import Sample, Track
from floquet_lna.dynamics.steady import SteadyState
from floquet_lna.errors import FloquetLNAError, UnsupportedModelError, collected_warnings, warn
from floquet_lna.noise.asking import requested
from floquet_lna.noise.linear import LinearNoise, overview_of
from floquet_lna.support.arrays import Array
from floquet_lna.support.progress import shown
from floquet_lna.support.threads import one_thread

Measure = Callable[[LinearNoise], float]

_ON_A_STRETCH = 16  # points of a stable stretch at which the noise is worked out
_LEAST = 1e-300  # stands for no noise, in a logarithm


def deviation_of(species: str) -> Measure:
    """The standard deviation: on a cycle from the variance averaged over a period, in the default frame of `lna`."""
    return lambda noise: float(np.sqrt(abs(overview_of(noise).mean_variances().get(species, np.nan))))


def period_cv(noise: LinearNoise) -> float:
    return noise.period_cv if noise.cycle and not noise.cycle.forced else np.nan


@one_thread
def noise_along(diagram: Diagram, measure: Measure, system_size: float | str | None) -> list[Array]:
    """For each branch, the measure at each [point]. It is NaN where the branch is not stable or has no such noise.

    It is worked out at some points of each stable stretch, and its logarithm is interpolated between them.
    """
    size = None if system_size is None else diagram.network.system_size(system_size)
    tracks = tracks_of(diagram)
    stretches = [(number, run) for number, track in enumerate(tracks) for run in _stable_runs(track)]
    wanted = [(number, k) for number, run in stretches for k in _spread(run)]

    found = [np.full(len(track.samples), np.nan) for track in tracks]
    refusals = []
    for number, k in shown("noise", wanted):
        try:
            with collected_warnings():  # such as that the theory fails beside a bifurcation, which the plot shows
                found[number][k] = measure(_noise_at(tracks[number], tracks[number].samples[k], size))
        except FloquetLNAError as error:
            refusals.append(error)

    if wanted and len(refusals) == len(wanted):
        raise UnsupportedModelError(f"no stable part of the diagram has a linear noise: {refusals[0]}")
    if refusals:
        warn(f"the noise is left out about {len(refusals)} of {len(wanted)} points: {refusals[0]}")
    for number, run in stretches:
        known = _spread(run)
        found[number][run] = np.exp(np.interp(run, known, np.log(np.maximum(found[number][known], _LEAST))))
    return found


def _stable_runs(track: Track) -> list[Array]:
    """The places of the samples in each unbroken stable stretch."""
    places = np.flatnonzero([sample.stable for sample in track.samples])
    return [run for run in np.split(places, 1 + np.flatnonzero(np.diff(places) > 1)) if len(run)]


def _spread(run: Array) -> Array:
    """Some of its places, crowded towards the ends, where the noise diverges at bifurcations."""
    shares = (1 - np.cos(np.linspace(0, np.pi, _ON_A_STRETCH))) / 2
    return np.unique(run[np.round(shares * (len(run) - 1)).astype(int)])


def _noise_at(track: Track, sample: Sample, size: float | None) -> LinearNoise:
    about = sample.solution if isinstance(sample.solution, SteadyState) else cycle_of(track, sample)
    return LinearNoise(about, requested(track.family.network_at([sample.value]), size, None, None, None, None))
