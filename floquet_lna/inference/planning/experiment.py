"""A planned experiment: the problem that its data would pose, and simulated data for it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from floquet_lna.attractor.cycle import LimitCycle
from floquet_lna.attractor.find import find_attractor
from floquet_lna.data.traces import Traces
from floquet_lna.dynamics.steady import SteadyState
from floquet_lna.errors import FloquetLNAError, collected_warnings
from floquet_lna.inference.problem import SIZE, Problem
from floquet_lna.model.network import Network
from floquet_lna.noise.asking import lna
from floquet_lna.periodic.orbit import Orbit
from floquet_lna.sbml.formulas import observation
from floquet_lna.simulation.ensemble import gillespie
from floquet_lna.support.arrays import Array

_PHASES = 16  # at which simulated runs begin, evenly spaced; phase diffusion fills in between
_SETTLING = 5.0  # decay times, after which the noise about the attractor is stationary
_MOST_PERIODS = 200  # of settling
_NOISELESS = 1e18  # a system size that stands for infinity
_FEW_TURNS = 4  # of a mean that has no attractor: with more, it oscillates
_FLAT = 1e-6  # of a mean's range: smaller steps are not counted in its turns


class Experiment:
    """`options` are those of `Problem`. `problem` has placeholders for data, so only its `joint` has a meaning."""

    def __init__(self, model: Network, times: Array, formulas: Mapping[str, str], **options: Any) -> None:
        self.times = times
        self._model = model
        self._formulas = dict(formulas)
        self._options = options
        self.problem = self._posed(np.ones((1, len(times), len(formulas))))

    def _posed(self, values: Array) -> Problem:
        data = Traces(values, self.times.copy(), range(len(values)), list(self._formulas))
        return Problem(self._model, data, observe=self._formulas, **self._options)

    @cached_property
    def _attractor(self) -> object:
        """None if the model has none that can be found."""
        try:
            with collected_warnings():
                return find_attractor(self.problem.network)[0]
        except FloquetLNAError:
            return None

    @property
    def _free_cycle(self) -> Orbit | None:
        found = self._attractor
        return found if isinstance(found, Orbit) and not found.forced else None

    @property
    def phase_wanders(self) -> bool:
        """Whether runs drift apart along their path, so that no one Gaussian describes them for long."""
        problem = self.problem
        if problem.start == "attractor":
            return self._free_cycle is not None
        if problem.defaults[SIZE] == math.inf and not problem.recording.extrinsic:
            return False
        if self._attractor is not None:
            return self._free_cycle is not None

        # With no attractor, as for a family of orbits, go by whether the mean swings.
        means = problem.joint()[0]
        for steps in np.diff(means, axis=0).T:
            signs = np.sign(steps[abs(steps) > _FLAT * abs(steps).sum()])
            if np.count_nonzero(np.diff(signs)) > _FEW_TURNS:
                return True
        return False

    @property
    def unknown_phase(self) -> Array:
        """[time]: whether the filter may still weigh several phases there, which it does for a period."""
        if self.problem.start == "state" or self._free_cycle is None:
            return np.zeros(len(self.times), bool)
        return self.times <= self.times[0] + self._free_cycle.period

    def scarce_on_one_path(self) -> tuple[str, ...]:
        """What has too few molecules. Data that equal their means keep the filter on the deterministic path."""
        return self._posed(self.problem.joint()[0][None].copy()).evaluate().scarce

    def simulated(self, runs: int, seed: int, progress: bool | None) -> Problem:
        """The problem with simulated data, which include the error of measurement."""
        if self.problem.start == "state":
            true = self._from_state(runs, seed, progress)
        else:
            true = self._on_attractor(runs, seed)
        variances = np.array([outcome.errors for outcome in self._posed(true.copy()).evaluate().outcomes])
        return self._posed(true + np.sqrt(variances) * np.random.default_rng(seed).standard_normal(true.shape))

    def _from_state(self, runs: int, seed: int, progress: bool | None) -> Array:
        """[run, time, component], by exact simulation."""
        problem = self.problem
        ensemble = gillespie(
            problem.network,
            np.append(0.0, self.times),
            runs=runs,
            system_size=problem.defaults[SIZE],
            seed=seed,
            split=problem.recording.split,
            observe=self._formulas,
            extrinsic=problem.recording.extrinsic,
            keep_states=False,
            progress=progress,
        )
        assert ensemble.observed is not None
        return ensemble.observed.values[:, 1:]

    def _on_attractor(self, runs: int, seed: int) -> Array:
        """[run, time, component], by the phase-corrected LNA, whose cost does not depend on the system size."""
        problem = self.problem
        with collected_warnings():  # they concern spectra; the filter has its own
            noise = lna(
                problem.network,
                system_size=min(problem.defaults[SIZE], _NOISELESS),
                split=problem.recording.split,
                observe=self._formulas,
                extrinsic=problem.recording.extrinsic,
                progress=False,
            )
        earliest = self._settling(noise.cycle)
        firsts = np.array([earliest])
        if noise.cycle is not None and noise.cycle.forced:
            firsts += (self.times[0] - earliest) % noise.cycle.period
        elif noise.cycle is not None:
            firsts = earliest + noise.cycle.period * np.arange(_PHASES) / _PHASES

        paths = np.empty((runs, len(self.times), len(self._formulas)))
        seeds = np.random.SeedSequence(seed).generate_state(len(firsts))
        for k, first in enumerate(firsts[:runs]):
            share = paths[k :: len(firsts)]
            share[:] = noise.sample(self.times - self.times[0] + first, runs=len(share), seed=int(seeds[k]))
        return paths

    def _settling(self, cycle: LimitCycle | None) -> float:
        """The time after which runs from the attractor have stationary noise, and full windows of firings."""
        counts = observation(self.problem.network, self._formulas).counts
        window = max((count.window for count in counts), default=0.0)
        if cycle is None:
            assert isinstance(self._attractor, SteadyState)
            return window + _SETTLING / -self._attractor.eigenvalues[0].real

        rates = -np.real(cycle.exponents[0 if cycle.forced else 1 :])
        return window + float(
            np.clip(_SETTLING / rates.min(initial=np.inf), cycle.period, _MOST_PERIODS * cycle.period)
        )
