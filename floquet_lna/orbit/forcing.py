"""What a model's dependence on time becomes as t → ∞: nothing, or a forcing whose period is read from the maths.

Each part of an expression is, in the long run, a straight line plus something periodic. Sines and floors turn a
line into a period; a comparison with a line ends up true or false; anything else must converge.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from math import lcm

import numpy as np

from floquet_lna.errors import NoCycleError
from floquet_lna.model.derivatives import gradients
from floquet_lna.model.expression import (
    ONE,
    RELATIONS,
    ROUNDINGS,
    TIME,
    ZERO,
    Expr,
    Program,
    apply,
    constant,
    indices,
    ordered,
    substitute,
    variable,
    with_values,
)
from floquet_lna.model.intervals import enclose, switches
from floquet_lna.model.network import Event, Network
from floquet_lna.orbit.inputs import outermost, repetitions, resolving_cells
from floquet_lna.results import Array

_LATE_TIMES = (1e100, 1e30, 1e15, 1e9, 1e6, 1e4, 1e3, 300.0, 100.0, 30.0)  # the first that overflows nothing is used
_MOST_HARMONICS = 1000


@dataclass(frozen=True)
class LongRun:
    network: Network  # periodic in time, or free of it, and the same as the model's from `settled` on
    period: Expr | None  # in terms of the parameters
    settled: float
    counters: tuple[tuple[int, Expr], ...]  # variables that count a timetable's events, and their mean rates


@dataclass(frozen=True)
class _Form:
    late: Expr  # what the part becomes
    folded: Expr  # the same with every constant's value put in
    slope: Expr = ZERO
    periods: tuple[Expr, ...] = ()


class _Analysis:
    def __init__(self, network: Network, late_time: float) -> None:
        self.network, self.late_time = network, late_time
        self.lasting = _changed_variables(network)
        self.counters = _counters(network)
        self.forms: dict[Expr, _Form] = {}
        for node in ordered([*network.expressions(), *_flat(_driving(network))]):
            self.forms[node] = self._combined(node) if node.args else self._leaf(node)

    def number(self, expression: Expr) -> float:
        return expression.value if expression.op == "const" else float(_values([expression], self.network)[0])

    def bounded(self, form: _Form) -> _Form:
        """A part that grows for ever is given its value at a late time."""
        if form.slope is ZERO:
            return form
        return _Form(form.slope * self.late_time, constant(self.number(form.slope) * self.late_time))

    def _leaf(self, node: Expr) -> _Form:
        if node is TIME:
            return _Form(node, node, ONE)
        if node.op == "var" and node.index in self.counters:
            step, period = self.counters[node.index]
            return _Form(node, node, step / period, (period,))
        if node.op == "var" and node.index in self.lasting:
            return _Form(node, node)
        return _Form(node, constant(self.number(node)))

    def _sum(self, op: str, slopes: list[Expr]) -> Expr:
        slope = apply(op, *slopes)
        return ZERO if abs(self.number(slope)) <= 1e-12 * abs(self.number(slopes[0])) else slope

    def _combined(self, node: Expr) -> _Form:
        op, args = node.op, [self.forms[a] for a in node.args]
        a, b, slopes = args[0], args[-1], [arg.slope for arg in args]
        if op == "where" and a.folded.op == "const" and node.args[0].has_time:
            return args[1] if a.folded.value else b
        slope, periods = ZERO, tuple(dict.fromkeys(p for arg in args for p in arg.periods))
        if all(s is ZERO for s in slopes):
            pass
        elif op in ("add", "sub", "neg"):
            slope = self._sum(op, slopes)
        elif op in ("mul", "div") and b.folded.op == "const":
            slope = apply(op, a.slope, b.late)
        elif op == "mul" and a.folded.op == "const":
            slope = a.late * b.slope
        elif op in ROUNDINGS:
            slope, periods = a.slope, (*periods, 1 / apply("abs", a.slope))
            rounded = apply("floor", a.late) if op == "floor" or self.number(slope) > 0 else -apply("floor", -a.late)
            return _Form(rounded, apply(op, a.folded), slope, periods)
        elif op == "pow" and a.folded.op == "const" and a.folded.value == -1:
            periods = (*periods, 2 / apply("abs", b.slope))
        elif op in ("sin", "cos", "tan"):
            periods = (*periods, (1 if op == "tan" else 2) * np.pi / apply("abs", a.slope))
        elif op in (*RELATIONS, "min", "max", "where") and self._sum("sub", slopes[-2:]) is ZERO:
            slope = ZERO if op in RELATIONS else b.slope
        elif op in ("min", "max"):
            return a if (self.number(a.slope) < self.number(b.slope)) == (op == "min") else b
        elif op in RELATIONS:
            truth = apply(op, self.number(a.slope), self.number(b.slope))
            return _Form(truth, truth)
        elif op == "abs":
            sign = float(np.sign(self.number(a.slope)))
            return _Form(sign * a.late, sign * a.folded, sign * a.slope, periods)
        else:
            args = [self.bounded(arg) for arg in args]
            periods = tuple(p for arg in args for p in arg.periods)
        late, folded = apply(op, *(arg.late for arg in args)), apply(op, *(arg.folded for arg in args))
        return _Form(late, folded) if folded.op == "const" else _Form(late, folded, slope, periods)

    def late_network(self) -> Network:
        """The rates and triggers in the long run. Counters go on counting."""
        late = self.network.rewritten(lambda old: [self.bounded(self.forms[e]).late for e in old])
        events = []
        for old, new in zip(self.network.events, late.events, strict=True):
            if self.forms[old.trigger].folded.op != "const":
                counts = {i: value for i, value in old.assignments if i in self.counters}
                assignments = tuple((i, counts.get(i, value)) for i, value in new.assignments)
                events.append(replace(new, assignments=assignments, initial_value=True))
        variables = tuple(
            old if i in self.counters else new
            for i, (old, new) in enumerate(zip(self.network.variables, late.variables, strict=True))
        )
        return replace(late, variables=variables, events=tuple(events))


def _values(expressions: list[Expr], network: Network) -> Array:
    return Program(expressions)(network.time, network.state, network.parameters)


def _changed_variables(network: Network) -> set[int]:
    changed = {i for i, _ in network.rate_rules} | {i for r in network.reactions for i, _ in r.changes}
    return changed | {i for event in network.events for i, _ in event.assignments}


def _counters(network: Network) -> dict[int, tuple[Expr, Expr]]:
    """Variables such as n in `at (time > 24 n): n = n + 1`, with their step and the time between steps."""
    found = {}
    moved = _changed_variables(replace(network, events=()))
    targets = [i for event in network.events for i, _ in event.assignments]
    for event in network.events:
        for i, value in event.assignments:
            leaf = variable(i)
            if i in moved or targets.count(i) > 1 or indices([value]) != {i}:
                continue
            if gradients([value], [leaf, TIME])[0] != {0: ONE}:
                continue
            step = substitute([value], {leaf: ZERO})[0]
            for node in ordered([event.trigger]):
                slopes = gradients([node.args[0] - node.args[1]], [TIME, leaf])[0] if node.op in RELATIONS else {}
                if len(slopes) == 2 and not any(s.has_state or s.has_time for s in slopes.values()):
                    period = -step * slopes[1] / slopes[0]
                    if _values([period], network)[0] > 0:
                        found[i] = step, period
    return found


def _driving(network: Network) -> dict[str, list[Expr]]:
    """The expressions that move the state, under the name of the element that holds them."""
    found = {f"reaction {r.id}": [r.rate, *(change for _, change in r.changes)] for r in network.reactions}
    found |= {f"the rate rule for {network.variables[i].id}": [rate] for i, rate in network.rate_rules}
    for event in network.events:
        found.setdefault(f"event {event.id}", []).extend([event.trigger, *(value for _, value in event.assignments)])
    return found


def _flat(driving: dict[str, list[Expr]]) -> list[Expr]:
    return [expression for group in driving.values() for expression in group]


def _converged_analysis(network: Network) -> _Analysis:
    """An analysis whose result does not depend on the late time chosen."""
    rng = np.random.default_rng(0)
    state = np.where(network.state, network.state, 1.0) * rng.uniform(0.9, 1.1, (4, len(network.state)))
    times, culprit = network.time + rng.uniform(0.5, 30, 4), "the model"

    def sampled(sample: Network) -> Array:
        return Program(_flat(_driving(sample)))(times, state, network.parameters)

    for late_time in _LATE_TIMES:
        analysis = _Analysis(network, late_time)
        late = analysis.late_network()
        driving, values, earlier = (
            _driving(late),
            sampled(late),
            sampled(_Analysis(network, 0.37 * late_time).late_network()),
        )
        early = sampled(_Analysis(network, 1.0).late_network())
        if not values.shape == earlier.shape == early.shape:
            continue
        same = np.isclose(values, earlier, rtol=1e-11, atol=1e-12 * np.nan_to_num(abs(early), posinf=0))
        same = (same & np.isfinite(values) | ~np.isfinite(early)).all(axis=0)
        if same.all():
            return analysis
        culprit = [name for name, group in driving.items() for _ in group][int(np.argmin(same))]
    raise NoCycleError(
        f"{culprit} depends on time in a way that neither settles nor repeats (it grows for ever, or is aperiodic), "
        "so there is no steady state or cycle. gillespie() can still simulate the model."
    )


def _common_period(periods: list[Expr], network: Network) -> Expr:
    values = _values(periods, network)
    longest, multiple = int(np.argmax(values)), 1
    for value in values:
        ratio = Fraction(values[longest] / value).limit_denominator(_MOST_HARMONICS)
        multiple = lcm(multiple, ratio.denominator)
        if abs(ratio * value / values[longest] - 1) > 1e-11 or multiple > _MOST_HARMONICS:
            raise NoCycleError(
                f"the forcing is quasi-periodic: its periods {values[longest]:.12g} and {value:.12g} have no common "
                "multiple. If they are meant to match, write both from one parameter, and write pi in full."
            )
    return multiple * periods[longest]


def _settling_time(analysis: _Analysis) -> float:
    """When the last one-off switch is past, and every input that converges has done so."""
    network, forms = analysis.network, analysis.forms
    lines = {
        variable(i): network.state[i] + step / period * (TIME - network.time - 2 * period)
        for i, (step, period) in analysis.counters.items()
    }
    varying = analysis.lasting - set(analysis.counters)

    def passing(node: Expr) -> bool:
        used = indices([node]) if forms[node].folded.op == "const" and node.args else None
        return used is not None and not used & varying and (node.has_time or bool(used & set(analysis.counters)))

    inputs = with_values(substitute(outermost(_flat(_driving(network)), passing), lines), network.parameters)
    inputs = [e for e in inputs if e.has_time]
    if not inputs:
        return network.time
    inputs += [s for node in ordered(inputs) if node.op == "eq" for s in switches([node])]
    edges = network.time + np.r_[0, np.geomspace(1e-9, min(analysis.late_time, 1e15), 250)]
    cells = resolving_cells(inputs, np.column_stack([edges[:-1], edges[1:]]), np.array(network.state), ())
    values = Program(inputs)(cells[:, 0], network.state, ())
    distance = np.nan_to_num(abs(values - values[-1]))
    distance = (distance / np.maximum(distance.max(axis=0), 1e-300)).max(axis=1)
    roughly, fully = (cells[distance > limit, 1].max(initial=network.time) - network.time for limit in (1e-3, 1e-12))
    return network.time + 1.001 * min(fully, 10 * roughly)


def long_run(network: Network) -> LongRun:
    """Raises NoCycleError if the inputs are aperiodic or quasi-periodic."""
    if not any(e.has_time for e in network.expressions()):
        return LongRun(network, None, network.time, ())
    try:
        analysis = _converged_analysis(network)
    except NoCycleError:  # perhaps only until a one-off event has set, say, the forcing's period
        analysis = _Analysis(network, 1e15)
        if len(_recurring(analysis)) == len(network.events):
            raise
    settled = _settling_time(analysis)
    if len(_recurring(analysis)) < len(network.events):  # what only the spent events changed is now constant
        analysis = _converged_analysis(replace(network, events=_recurring(analysis)))
    late = analysis.late_network()
    forms = [analysis.forms[e] for e in _flat(_driving(analysis.network))]
    periods = list(dict.fromkeys(p for form in forms for p in form.periods))
    counters = tuple((i, step / period) for i, (step, period) in analysis.counters.items())
    period = _common_period(periods, network) if periods else None
    if period and not counters:
        period = period / repetitions(_flat(_driving(late)), float(_values([period], network)[0]), late)
    return LongRun(late, period, settled, counters)


def _recurring(analysis: _Analysis) -> tuple[Event, ...]:
    return tuple(e for e in analysis.network.events if analysis.forms[e.trigger].folded.op != "const")


def feels_time(network: Network, period: float, states: Array) -> bool:
    """Whether a rate, a volume or a trigger varies over one period at any of `states`, [sample, variable]."""
    expressions = [e for e in [*_flat(_driving(network)), *(v.value for v in network.variables)] if e.has_time]
    low, high = enclose(expressions, 0.0, period, states, network.parameters)
    return bool((high > low).any()) or bool(_counters(network))


def without_time(network: Network) -> Network:
    return network.rewritten(lambda old: substitute(old, {TIME: ZERO}))
