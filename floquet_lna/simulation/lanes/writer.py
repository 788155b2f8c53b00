"""Writes one step of the direct method twice: across lanes, and for one run. Both round alike.

In a kernel, `s` is the lanes' rows and `c` the inputs, as `layout` gives them. `a` and `b` are the generator's state.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from floquet_lna.expressions.graph import TIME, Expr, variable
from floquet_lna.simulation.compiling.source import HEADER, Calls, Writer, indented, walk
from floquet_lna.simulation.jumps import Process
from floquet_lna.simulation.lanes import layout
from floquet_lna.simulation.lanes.choice import Choice
from floquet_lna.simulation.lanes.clock import LEFT, SPAN, Watch, plain_clock, watchful_clock, watching
from floquet_lna.simulation.lanes.outcomes import Outcome
from floquet_lna.simulation.lanes.stages import Rows, Stage
from floquet_lna.simulation.rewriting import is_constant
from floquet_lna.support.arrays import Array

REPEAT = f"for step in range(int(c[{layout.STEPS}])):"
_DRAW = ["wait, pick = two_uniforms(a, b)", "a, b = stepped(a, b)"]
_CANDIDATE = ["wait, chance = candidate(wait)", "pick /= chance  # 1 or more fires nothing"]
ROWS = {
    "left": layout.LEFT,
    "stop": layout.STOP,
    "firings": layout.FIRINGS,
    "reversal": layout.REVERSED,
    "a": layout.GENERATOR,
    "b": layout.GENERATOR + 1,
}
_BAND_TERMS = 2  # in one stage


@dataclass(frozen=True)
class Sources:
    across: str
    alone: str
    constants: list[Expr]
    tables: Array
    rows: int
    operations: int  # in a step with no thinning

    def inputs(self, process: Process) -> Array:
        """What the kernels read as `c`."""
        return np.concatenate([np.zeros(layout.CONSTANTS), process.values(self.constants), self.tables])


def write(
    steady: list[Outcome],
    timed: list[Outcome],
    band: list[Expr],
    more_rows: list[str],
    calls: Calls,
    watch: Watch | None = None,
    is_drafted: bool = False,
) -> Sources:
    """The first three are what `outcomes` gives. Only a pick in the band, past the steady ones, needs the time.

    `more_rows` name the rows after the variables. Expressions read them as further variables.
    """
    steady_rates = [term for outcome in steady for term in outcome.terms]
    timed_rates = [term for outcome in timed for term in outcome.terms]
    usual = [*steady_rates, *band, *([watch.alarm, watch.pace, *watch.moves.values()] if watch else [])]
    constants = constants_of([*usual, *timed_rates])

    # Name the constants and the state, and give the state its rows.
    variables = len((steady or timed)[0].changes) - 1
    counts = [f"x{i}" for i in range(variables)]
    state = counts + more_rows
    names = {node: f"k{i}" for i, node in enumerate(constants)}
    names |= {variable(i): name for i, name in enumerate(state)} | {LEFT: "left", SPAN: "span"}
    rows = Rows(ROWS | {name: layout.COUNTS + i for i, name in enumerate(state)})

    # The parts of a step.
    first = Choice(steady, "sum", counts, layout.CONSTANTS + len(constants))
    second = Choice(timed, "excess", counts, layout.CONSTANTS + len(constants) + len(first.table))
    writer = Writer(names, usual, calls)
    sums = [*_powers(writer, usual, calls), *first.sums(writer)]
    if len(band) > _BAND_TERMS:
        sums += _band(writer, band)
        total = " + ".join([*first.totals, "band"])
    else:
        total = " + ".join(first.totals + [f"({writer.number(term)})" for term in band])
    if watch:
        sums += watching(writer, watch)
        clock = watchful_clock(writer, total, watch, bool(band))
    else:
        clock = plain_clock(writer, total, bool(band), is_drafted)
    thinning = _thinning(second, timed_rates, names, calls, watch) if timed else []
    step = _Step(sums, clock, first, thinning, second)

    across = _kernel(_across(step, rows), len(constants))
    alone = _kernel(_alone(step, rows), len(constants))
    tables = np.concatenate([first.table, second.table])
    return Sources(across, alone, constants, tables, rows.height, operations(usual, steady))


def constants_of(expressions: Sequence[Expr]) -> list[Expr]:
    """The parts that a kernel reads from its inputs, in their order there."""
    return [node for node in walk(expressions, is_constant) if is_constant(node) and node.op != "const"]


def operations(expressions: Sequence[Expr], outcomes: Sequence[Outcome]) -> int:
    """Those of the expressions, and for each outcome a sum, a comparison and its changes."""
    in_expressions = sum(1 for node in walk(expressions, is_constant) if node.args and not is_constant(node))
    return in_expressions + sum(1 + sum(map(bool, outcome.changes)) for outcome in outcomes)


@dataclass(frozen=True)
class _Step:
    sums: list[Stage]  # of the steady rates
    clock: Stage
    steady: Choice
    thinning: list[Stage]  # empty if no rate varies in time
    timed: Choice


def _across(step: _Step, rows: Rows) -> list[str]:
    """Loops over the lanes. Those for thinning run only if some lane's pick fell in the band."""
    firing = step.steady.across()
    usual = [*_with_draws(step.sums, step.clock), *firing]
    if step.thinning:
        firing[0].append("doubt |= pick >= 0.0")
        rare = [*step.thinning, *step.timed.across()]
        loops = rows.across([*usual, *rare])
        body = ["doubt = False", *chain(*loops[: len(usual)])]
        body += ["if doubt:", *indented([*chain(*loops[len(usual) :])])]
    else:
        body = [*chain(*rows.across(usual))]
    return [REPEAT, *indented(body), "return 0.0"]


def _with_draws(sums: list[Stage], clock: Stage) -> list[Stage]:
    """The sums mostly load and store, and the draws only compute, so where there are enough stages they share them."""
    draws = [_DRAW, _CANDIDATE[:1], _CANDIDATE[1:]]
    if len(sums) < len(draws):
        return [_DRAW, *sums, [*_CANDIDATE, *clock]]
    shared = [[*draw, *stage] for draw, stage in zip(draws, sums, strict=False)]
    return [*shared, *sums[len(draws) :], clock]


def _alone(step: _Step, rows: Rows) -> list[str]:
    """Steps one run until its window ends, and returns how many steps that took."""
    body = [*_DRAW, *_CANDIDATE, *chain(*step.sums), *step.clock]
    body += ["if not left > 0.0:", "    break"]
    body += step.steady.alone()
    if step.thinning:
        body += ["if pick >= 0.0:", *indented([*chain(*step.thinning), *step.timed.alone()])]
    return ["step = 0", *rows.alone([REPEAT, *indented(body)]), "return float(step)"]


def _kernel(body: list[str], constants: int) -> str:
    loads = [f"k{i} = c[{layout.CONSTANTS + i}]" for i in range(constants)]
    return "\n".join([HEADER, "", "def kernel(s, c):", *indented([*loads, *body]), ""])


def _powers(writer: Writer, roots: Sequence[Expr], calls: Calls) -> list[Stage]:
    """A stage for the logarithm of each base, and one for each power of it. Either is a long chain by itself."""
    stages = []
    logarithms: dict[Expr, str] = {}
    for node in walk(roots, is_constant):
        if node.op != "pow" or node not in calls:
            continue
        base, exponent = node.args
        if base not in logarithms:
            logarithms[base] = f"log{len(logarithms)}"
            line = f"{logarithms[base]} = base_log({writer.number(base)})"
            stages.append([*writer.take(), line])
        writer.define(node, f"raised({logarithms[base]}, {writer.number(exponent)})")
        stages.append(writer.take())
    return stages


def _band(writer: Writer, terms: Sequence[Expr]) -> list[Stage]:
    """Stages that sum the terms."""
    stages = []
    for first in range(0, len(terms), _BAND_TERMS):
        part = " + ".join(f"({writer.number(term)})" for term in terms[first : first + _BAND_TERMS])
        stages.append([*writer.take(), f"band {'+=' if first else '='} {part}"])
    return stages


def _thinning(
    choice: Choice, rates: Sequence[Expr], names: dict[Expr, str], calls: Calls, watch: Watch | None
) -> list[Stage]:
    """Stages that find the rates at the candidate's own time. A pick beyond them all fires nothing."""
    drives = [node for node in walk(rates, lambda node: not node.has_state) if node.has_time and not node.has_state]
    writer = Writer(names | {TIME: "t"}, drives, calls)
    values = [f"drive{k} = {writer.number(drive)}" for k, drive in enumerate(drives)]
    sums = choice.sums(Writer(names | {drive: f"drive{k}" for k, drive in enumerate(drives)}, rates, calls))
    check = f"left = where(pick >= 0.0, fma({' + '.join(choice.totals)}, 0.0, left), left)"
    return [
        ["t = stop - left", *writer.take(), *values],
        *([["spare -= where(pick >= 0.0, 1.0, 0.0)"], *watch.present] if watch else []),
        *sums[:-1],
        [*sums[-1], check, "pick = where((pick >= 0.0) & (left > 0.0), pick, nan)"],
    ]
