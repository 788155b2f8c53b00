"""The attractor that a model reaches as t → ∞: searched for in the long-run model, and confirmed in the real one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from floquet_lna.attractor.idle import lie_idle, without_idle_timetable
from floquet_lna.attractor.posing import posed
from floquet_lna.attractor.searching.leftovers import Simplified, unfelt
from floquet_lna.attractor.searching.maps import Iterated, as_coordinates
from floquet_lna.attractor.searching.search import NeutralError, Search
from floquet_lna.attractor.targets import CycleTarget, SteadyTarget, Target
from floquet_lna.attractor.witness import Effort, Witness
from floquet_lna.dynamics.coordinates import Coordinates
from floquet_lna.dynamics.runner import GrowthError, Runner
from floquet_lna.dynamics.steady import SteadyState
from floquet_lna.errors import NoCycleError, UnsupportedModelError
from floquet_lna.long_run.delays import with_room_for_delays
from floquet_lna.long_run.records import without_records
from floquet_lna.long_run.settle import LongRun, at, long_run
from floquet_lna.model.network import Network
from floquet_lna.periodic.guess import Problem
from floquet_lna.periodic.orbit import Orbit
from floquet_lna.sbml.limits import ANALYSED_VARIABLES
from floquet_lna.support.arrays import Array

# When the witness goes elsewhere, the search starts again from there. Each time, the witness has run far longer.
_MOST_SEARCHES = 3

_MATRICES = 40  # dense, of the model's size: about what the sparse way holds at once


def find_attractor(model: Network, period: float | None = None) -> tuple[Orbit | SteadyState, Problem]:
    """`period` is a hint. A steady state may be only neutrally stable; a cycle is stable, on a first mesh."""
    check_variables(len(model.variables))
    witness = None
    for attempt in range(_MOST_SEARCHES):
        start = without_records(witness.reached if witness else model)
        hunt = with_room_for_delays(start, lambda plain: _Hunt(long_run(plain, model.time), period))
        solution = hunt.solution
        if isinstance(solution, SteadyState) and not solution.stable:
            return solution, hunt.problem  # which yields no numbers, only a refusal

        target = hunt.target(model)
        witness = witness or Witness(model, hunt.run.horizon, hunt.run_of(model))
        if attempt and hunt.runner.disturbance:  # twice the run has kept to what any noise would take it from
            witness.follow(target, *hunt.runner.disturbance, hunt.forcing_period)
        if witness.confirms(target, hunt.effort()):
            return solution, hunt.problem
        if witness.spent:
            break

    assert witness is not None
    raise _unconfirmed(solution, target, witness)


def check_variables(count: int) -> None:
    """Refuses a model that has so many, or more, if that is too many."""
    if count > ANALYSED_VARIABLES:
        raise UnsupportedModelError(
            f"the model has at least {count:,} variables, and the limit for a cycle or a steady state is "
            f"{ANALYSED_VARIABLES:,}. It would take about {8e-9 * _MATRICES * count**2:,.0f} GB of memory, and time "
            "that grows as the cube of their number. gillespie() can still simulate it."
        )


def _unconfirmed(solution: Orbit | SteadyState, target: Target, witness: Witness) -> NoCycleError:
    kind = "steady state" if isinstance(solution, SteadyState) else "cycle"
    worst = [target.variables[k] for k in np.argsort(-witness.gaps)[:3]]
    return NoCycleError(
        f"the model, run as written, does not go to the {kind} that its equations have in the long run, so that is not "
        f"given. The run has {witness.describe(worst)}. Look for an event, an input or a leak that never dies away. "
        "transient() and gillespie() can follow the model."
    )


class _Hunt:
    """Searches the long-run model, and again with fewer variables whenever some turn out not to matter."""

    runner: Runner  # of the latest search

    def __init__(self, run: LongRun, hint: float | None) -> None:
        self._hint = hint
        if not self._solves_without_timetable(run):
            self._solve(run)

    def _solve(self, run: LongRun) -> None:
        self.run = run
        self.problem = posed(run, frozenset())
        self._settled = run.network.time
        self._excluded = frozenset[int]()
        self._runners: list[Runner] = []
        self.solution = self._solved()

    def _solves_without_timetable(self, run: LongRun) -> bool:
        """Whether there is an attractor with no forcing, on which the timed events change nothing."""
        if run.period is None or (resting := without_idle_timetable(run)) is None:
            return False
        try:
            self._solve(resting)
        except NoCycleError:  # perhaps the timetable acts later on, and makes an attractor
            return False

        found = self.solution
        states = found.state[None] if isinstance(found, SteadyState) else np.concatenate(found.states)
        return lie_idle(resting.network, self.problem.value(run.period), states)

    @property
    def forcing_period(self) -> float | None:
        period = self.problem.forcing_period
        return None if period is None else self.problem.value(period)

    def target(self, model: Network) -> Target:
        system = self.problem.system
        claimed = {*system.moving, *system.discrete, *system.observed} - set(dict(self.problem.counters))
        variables = sorted(i for i in claimed if i < len(model.variables))
        if isinstance(self.solution, SteadyState):
            return SteadyTarget(self.solution, variables)
        return CycleTarget(self.solution, self.forcing_period, variables)

    def effort(self) -> Effort:
        span = sum(runner.time - runner.system.network.time for runner in self._runners)
        work = sum(runner.work for runner in self._runners)
        return Effort(self._settled, span, work, frozenset(self.problem.system.left_out))

    def run_of(self, model: Network) -> Runner | None:
        """A run that has been made anyway, if it was a plain run of the whole of `model`."""
        if self.run.past and self.run.past.system.network == model:
            return self.run.past
        system = self.problem.system
        plain = system.network == model and not system.left_out and not self.runner.disturbance
        return self.runner if plain else None

    def _solved(self) -> Orbit | SteadyState:
        earlier = None
        while True:
            search = Search(self.problem, self._hint)
            if earlier:
                search.resume(earlier)
            elif self.run.past:
                search.runner.tolerances.remember(self.run.past.peak[: len(self.run.network.variables)])
            earlier = search
            self.runner = search.runner
            self._runners.append(search.runner)

            found = self._searched(search)
            if isinstance(found, Orbit):
                if (free := self._without_idle_forcing(found)) is None:
                    return found
                self.problem = free
            elif isinstance(found, SteadyState):
                return found
            elif found >= set(self.problem.system.moving):
                state = self.runner.state
                return SteadyState(Coordinates(self.problem.system, state[None]), self.problem.parameters, state)
            else:
                self._excluded |= found
                self.problem = posed(self.run, self._excluded)

    def _searched(self, search: Search) -> Orbit | SteadyState | set[int]:
        """The solution, or the variables to hold in the next search."""
        system = self.problem.system
        try:
            found = search.run()
        except NeutralError:  # perhaps only towards species that are absent, and that nothing can make
            if not system.absent:
                raise
            return system.absent
        except GrowthError as error:  # harmless if the rest do not feel it
            growing = set(error.variables)
            point = np.array([self.runner.time]), self.runner.state[None]
            if growing >= set(system.moving) or not unfelt(system, self.problem.parameters, *point, growing):
                raise
            self._go_on_from(self.runner.time, self.runner.state)
            return growing
        except Simplified as simpler:
            self._go_on_from(simpler.time, simpler.state)
            return set(simpler.frozen)
        except Iterated as iterated:
            self._go_on_from(self.runner.time, self.runner.state)
            self.run = replace(self.run, network=as_coordinates(self.run.network, iterated.variables))
            return set()

        unstable = isinstance(found, SteadyState) and not found.stable
        return system.absent if unstable and system.absent else found

    def _go_on_from(self, time: float, state: Array) -> None:
        self.run = replace(self.run, network=at(self.run.network, time, state))

    def _without_idle_forcing(self, orbit: Orbit) -> Problem | None:
        """The autonomous problem, if the forcing acts only through what has become zero on the orbit."""
        if not orbit.forced or any(ending.events for ending in orbit.endings):
            return None
        changing = [*orbit.system.moving, *orbit.system.discrete]
        if abs(orbit.states[..., changing]).max(axis=(0, 1)).all():
            return None

        inside = at(self.run.network, orbit.mesh.times[0, 3], orbit.states[0, 3])
        problem = posed(replace(self.run, network=inside), self._excluded, events_may_fire=False)
        return problem if problem.forcing_period is None else None
