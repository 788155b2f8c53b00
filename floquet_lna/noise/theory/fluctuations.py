"""What is known of the noise about any attractor. `CyclicNoise` and `StationaryNoise` both supply it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from floquet_lna.errors import UnsupportedModelError
from floquet_lna.model.network import Network
from floquet_lna.noise.cycle.lines import Lines
from floquet_lna.noise.driving.readout import Readout
from floquet_lna.noise.driving.sources import Sources
from floquet_lna.noise.theory.features import Features
from floquet_lna.noise.theory.free_phase import FreePhase
from floquet_lna.noise.theory.points import Points
from floquet_lna.support.arrays import Array

_NO_SPREAD = 1e-12  # of the largest standard deviation: less is rounding


class Transition(NamedTuple):
    """x(t1) = Φ x(t0) + a Gaussian of mean 0 and covariance Q. Both are [point, n, n]."""

    matrix: Array  # Φ
    added: Array  # Q


class Fluctuations(Protocol):
    """The deviation x of the n independent variables from the attractor, at system size 1:

        dx = J x dt + η,    ⟨η ηᵀ⟩ = B dt

    `sources` give B, and the frame's components are H x. Times are [point], on the clock of `LinearNoise.mean`.
    Fluctuating parameters are among the variables. Where firings are counted, x ends with their running totals.
    """

    kind: str  # such as "a steady state"
    network: Network  # on the attractor, at time 0
    sources: Sources
    readout: Readout
    frame: str
    labels: tuple[str, ...]  # of the components
    period: float  # 0 for a steady state
    free_phase: FreePhase | None  # an autonomous cycle's
    lines: Lines | None  # where the frame sees a phase that diffuses

    @property
    def exponents(self) -> Array:
        """The non-trivial ones, slowest first. On a large cycle those of tiny multipliers are only bounds."""

    @property
    def is_large(self) -> bool:
        """Whether the covariance takes so long that nothing should compute it unasked."""

    @property
    def features(self) -> Features:
        """Where the spectra can have peaks."""

    @property
    def spreads(self) -> Array:
        """[n]: a typical standard deviation of each variable. None is 0."""

    def mean(self, t: Array) -> Array:
        """[point, formula]: the readout on the deterministic solution."""

    def observation(self, t: Array) -> Array:
        """[point, formula, n]: the readout's deviation is this times x, less the terms of `window_starts`."""

    def window_starts(self, t: Array) -> Array:
        """[point, delay, formula, n]: what multiplies x at each of `readout.delays` before `t`."""

    def only(self, chosen: Array) -> Fluctuations:
        """The noise that the `chosen` [channel] make."""

    def transition(self, t0: Array, t1: Array) -> Transition:
        """From each `t0` to its `t1`, which is not earlier. Whatever the frame, x includes any shift of the phase.

        Φ' = J Φ from I, and Q' = J Q + Q Jᵀ + B from 0.
        """

    def covariance(self, t: Array) -> Array:
        """[point, component, component]."""

    def autocorrelation(self, lags: Array, cross: bool, which: Any = slice(None)) -> Array:
        """[lag, component], with a second component if `cross`, for the components `which`. No lag is negative."""

    def spectrum(self, omega: Array, cross: bool = False, which: Any = slice(None)) -> Array:
        """[omega, component], with a second component if `cross`, for the components `which`."""

    def variance_by_channel(self) -> Array:
        """[channel]: the parts of the mean total variance; the transverse one, if there are lines."""

    def interval_cv(self, component: str, level: float | None) -> float:
        """As `LinearNoise.interval_cv`."""

    def points(self) -> Points:
        """Enough points on the attractor to find the terms that the approximation leaves out."""

    def firing_rate(self) -> float:
        """The mean number of firings in unit time."""

    def simulation_start(self) -> Network:
        """The network on the attractor, away from any switch."""

    def summary_rows(self) -> list[tuple[str, str]]:
        """What a summary says of the attractor itself."""


def variance_by_source(theory: Fluctuations, variance: Callable[[Array], float]) -> Array:
    """[channel]: `variance`(chosen channels) for each reaction or parameter in turn, put on its first channel."""
    owners = np.array([channel.reaction for channel in theory.sources.channels])
    terms = np.zeros(len(owners))
    for first in np.unique(owners, return_index=True)[1]:
        terms[first] = max(variance(owners == owners[first]), 0.0)
    return terms


def check_fixed_frame(frame: str | None, kind: str) -> None:
    """For an attractor that has no free phase."""
    if frame not in (None, "species"):
        raise UnsupportedModelError(f'frame="{frame}" needs a free phase, which {kind} lacks. Use frame="species".')


def check_order(t0: Array, t1: Array) -> None:
    if not (t0 <= t1).all():
        raise ValueError("a transition cannot end before it starts")


def typical_spreads(covariances: Array) -> Array:
    """[n]: the largest standard deviations in `covariances` [point, n, n]. A quiet variable takes the noisiest's."""
    spreads = np.sqrt(abs(np.einsum("pii->pi", covariances)).max(axis=0))
    return np.where(spreads > _NO_SPREAD * spreads.max(), spreads, spreads.max() or 1.0)
