"""Trajectories of a smooth system of differential equations, by roadrunner's CVODE.

roadrunner is given a flat model written from the expressions, so the user's instance is never touched and the
caller decides when each switch and event takes place.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, cast

import numpy as np

from floquet_lna.expressions.graph import Expr, Program, indices, ordered, parameter, substitute
from floquet_lna.model.network import Terms
from floquet_lna.sbml.writing.mathml import write_mathml
from floquet_lna.support.arrays import Array

_MOST_STEPS = 20_000  # between two outputs: roadrunner's own limit

# The logger's level and the warning filters belong to the process, and a compiled model is shared.
_lock = threading.Lock()


class SolverFailure(Exception):
    """CVODE could not go on from `time` and `state`."""

    def __init__(self, time: float, state: Array) -> None:
        super().__init__(time, state)
        self.time = time
        self.state = state


def _name(leaf: Expr) -> str:
    return f"{leaf.op}{leaf.index}"


def _flat_sbml(rates: Terms, names: list[str]) -> str:
    """A model with a global parameter for each of `names`, and a rate rule for each of `rates`."""
    maths, shared = write_mathml([rate for _, rate in rates], _name, "part")
    declared = "".join(f'<parameter id="{name}" value="1" constant="false"/>' for name in [*names, *shared])
    rules = [f'<assignmentRule variable="{name}">{math}</assignmentRule>' for name, math in shared.items()]
    rules += [f'<rateRule variable="var{i}">{math}</rateRule>' for (i, _), math in zip(rates, maths, strict=True)]
    return (
        '<?xml version="1.0" encoding="UTF-8"?>'
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model id="flat">'
        f"<listOfParameters>{declared}</listOfParameters><listOfRules>{''.join(rules)}</listOfRules></model></sbml>"
    )


class _Compiled:
    """A RoadRunner for some rates.

    `moving` has the indices of the variables with a rate, and `held` and `parameters` those of what else the rates
    read. `slots` has roadrunner's index for each of these, in that order.
    """

    def __init__(self, rates: Terms) -> None:
        import roadrunner

        # roadrunner's factorial is not Γ(x + 1). None that is integrated varies, so each is passed as a constant.
        roots = [rate for _, rate in rates]
        self.factorials = Program([node for node in ordered(roots) if node.op == "factorial"])
        first = 1 + max(indices(roots, "par"), default=0)
        stand_ins = {node: parameter(first + k) for k, node in enumerate(self.factorials.roots)}
        roots = substitute(roots, stand_ins)
        rates = tuple((i, root) for (i, _), root in zip(rates, roots, strict=True))

        nodes = ordered(roots)
        self.has_time = any(root.has_time for root in roots)
        self.moving = [i for i, _ in rates]
        self.held = [node.index for node in nodes if node.op == "var" and node.index not in self.moving]
        self.parameters = [node.index for node in nodes if node.op == "par" and node.index < first]
        names = [f"var{i}" for i in self.moving + self.held] + [f"par{i}" for i in self.parameters]
        names += [_name(leaf) for leaf in stand_ins.values()]

        self.runner = roadrunner.RoadRunner(_flat_sbml(rates, names))
        self.runner.setIntegrator("cvode")
        self.runner.timeCourseSelections = ["time", *names[: len(rates)]]
        self.model = cast(Any, self.runner.model)
        self.solver = self.runner.integrator
        self.solver.stiff = True

        slots = {name: i for i, name in enumerate(self.model.getGlobalParameterIds())}
        self.slots = np.array([slots[name] for name in names], dtype=np.int32)
        self.solver_order = [int(self.model.getStateVectorId(k).removeprefix("var")) for k in range(len(rates))]


_compiled = lru_cache(maxsize=16)(_Compiled)


def integrate(
    rates: Terms,
    span: tuple[float, float],
    state: Array,
    parameters: Any,
    *,
    rtol: float,
    atol: Array,
    max_step: float,
    max_steps: int,
    min_step: float = 0.0,
) -> tuple[Array, Array]:
    """The solver's own steps, as times [step] and states [step, variable]. Variables with no rate are held.

    The last time is short of the span's end if `max_steps` ran out. A `max_step` of 0 sets no limit.
    Steps too short to change the time do not count towards `max_steps`: only `min_step` bounds their number.
    """
    with _prepared(rates, span[0], state, parameters, rtol, atol, (min_step, max_step)) as (flat, origin):
        flat.solver.setValue("variable_step_size", True)
        flat.solver.setValue("maximum_num_steps", _MOST_STEPS)
        flat.solver.setValue("max_output_rows", int(max_steps) + 1)
        table = np.asarray(flat.runner.simulate(span[0] - origin, span[1] - origin))

    times = origin + table[:, 0]
    distinct = _distinct(times)
    if not distinct.all():
        times = times[distinct]
        table = table[distinct]
    return times, _states(flat, table, state)


def sample(
    rates: Terms,
    times: Array,
    state: Array,
    parameters: Any,
    *,
    rtol: float,
    atol: Array,
    max_step: float,
    most_between: int,
    min_step: float,
) -> tuple[Array, int]:
    """The states [time, variable] at `times`, from `state` at the first, and the number of the solver's steps.

    It takes the same steps as `integrate`, at most `most_between` two times. To report one costs as much as to take it.
    """
    with _prepared(rates, times[0], state, parameters, rtol, atol, (min_step, max_step)) as (flat, origin):
        flat.solver.setValue("variable_step_size", False)
        flat.solver.setValue("maximum_num_steps", most_between)
        table = np.asarray(flat.runner.simulate(times=(times - origin).tolist()))
        steps = cast(int, flat.solver.getStatistics()["num_steps"])
    return _states(flat, table, state), steps


@contextmanager
def _prepared(
    rates: Terms, time: float, state: Array, parameters: Any, rtol: float, atol: Array, step_range: tuple[float, float]
) -> Iterator[tuple[_Compiled, float]]:
    """The model, ready to run from `state`, and the time that its clock calls 0. A failed run raises SolverFailure."""
    import roadrunner

    with _lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Simulation requested end time")
        level = roadrunner.Logger.getLevel()
        roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
        try:
            flat = _compiled(rates)
            constants = np.asarray(parameters, dtype=float)[flat.parameters]
            values = np.concatenate(
                [state[flat.moving + flat.held], constants, flat.factorials(time, state, parameters)]
            )
            flat.model.setGlobalParameterValues(flat.slots, values)
            flat.solver.setValue("relative_tolerance", rtol)
            flat.solver.setValue("absolute_tolerance", atol[flat.solver_order].tolist())
            flat.solver.setValue("minimum_time_step", 0.0)  # the last one may exceed the new maximum
            flat.solver.setValue("maximum_time_step", float(step_range[1]))
            flat.solver.setValue("minimum_time_step", float(step_range[0]))

            origin = 0.0 if flat.has_time else time  # a late clock is too coarse for the solver's first steps
            try:
                yield flat, origin
            except RuntimeError:
                last = state.copy()
                last[flat.moving] = flat.model.getGlobalParameterValues(flat.slots[: len(rates)])
                raise SolverFailure(origin + flat.model.getTime(), last) from None
        finally:
            roadrunner.Logger.setLevel(level)


def _states(flat: _Compiled, table: Array, held: Array) -> Array:
    """[time, variable], from roadrunner's `table` of the time and the variables that move."""
    states = np.empty((len(table), len(held)), order="F")  # each variable's extremes are then far quicker to find
    states[:] = held
    states[:, flat.moving] = table[:, 1:]
    return states


def _distinct(times: Array) -> Array:
    """Which steps to keep, where several round to one time: the first at the start, and elsewhere the last."""
    keep = times > times[0]
    keep[:-1] &= np.diff(times) > 0
    keep[0] = True
    return keep
