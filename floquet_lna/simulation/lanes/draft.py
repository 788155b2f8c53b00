"""Writes a kernel that drafts steps in single precision, of which a vector holds twice as many as of doubles.

A draft changes no run. It keeps the clock in doubles, and uses singles for only two decisions: which cell of a grid
holds the total rate, and which outcome fires. If rounding might have swayed either in any lane, it takes that step back
and stops. docs/simulation.md gives the argument.

The kernel returns how many steps it kept. In it, `n0` is a count as the lanes hold it, and `x0` the same as a single.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from floquet_lna.expressions.graph import Expr, indices, variable
from floquet_lna.simulation.compiling.source import HEADER, Writer, indented
from floquet_lna.simulation.jumps import Process
from floquet_lna.simulation.lanes import layout
from floquet_lna.simulation.lanes.choice import Choice
from floquet_lna.simulation.lanes.outcomes import Outcome
from floquet_lna.simulation.lanes.rounding import ROUNDING, largest_count, roundings
from floquet_lna.simulation.lanes.stages import Rows, Stage
from floquet_lna.simulation.lanes.writer import REPEAT, ROWS, constants_of, operations

_FEWEST_OPERATIONS = 35  # with fewer, the clock is most of a step
_MOST_ROUNDINGS = 100  # in a rate. With more, too many steps are in doubt

# In ROUNDINGs, with room for the terms of second order.
_IN_THE_GRID = 3  # the factor that raises the total, and its product
_IN_THE_PICK = 6  # three operations, and two in the bound, on a pick of at most 32/31 of the bound
_IN_A_JOIN = 32 / 31  # where the pick loses a group's total

_DRAW = ["wait = two_uniforms(a, b)[0]", "share = rough_second(a, b)"]
_CANDIDATE = ["wait, chance = candidate(wait)", "share /= chance"]
_CLOCK = [
    "earlier = left",
    "left -= wait / top_of_cell(float64(highest))",
    "portion = float32(where(left > 0.0, share, inf))",
    "a, b = stepped(a, b)",
    *_DRAW,  # for the next step, while the division is under way
]
_CLOCK_BACK = ["left = earlier", "a, b = stepped_back(a, b)"]
_DOUBLES = ("wait", "share", "earlier")
_LITERAL = re.compile(r"\b\d+(\.\d+)?e[-+]\d+|\b\d+\.\d+")


@dataclass(frozen=True)
class Draft:
    source: str
    rows: int
    ceiling: float  # as in `layout`. It is negative if the constants' values allow no draft


def plan_draft(process: Process, outcomes: Sequence[Outcome]) -> Draft | None:
    """For `outcomes` that do not vary in time. None unless their form bounds their rounding, and a draft pays."""
    rates = [term for outcome in outcomes for term in outcome.terms]
    counts = {variable(i) for i, v in enumerate(process.network.variables) if v.counted}
    errors = roundings(rates, counts)
    if errors is None or max(errors.values()) > _MOST_ROUNDINGS:
        return None
    if operations(rates, outcomes) < _FEWEST_OPERATIONS:
        return None

    constants = constants_of(rates)
    largest = largest_count(rates, dict(zip(constants, process.values(constants).tolist(), strict=True)))
    reach = layout.MOST_STEPS * max(abs(change) for outcome in outcomes for change in outcome.changes)
    source, rows = _kernel(outcomes, rates, constants, max(errors[rate] for rate in rates))
    return Draft(source, rows, largest - reach)


def _kernel(outcomes: Sequence[Outcome], rates: list[Expr], constants: list[Expr], in_rates: int) -> tuple[str, int]:
    """The source, and how many rows it uses. `in_rates` bounds the rates' roundings."""
    variables = range(len(outcomes[0].changes) - 1)
    singles = [f"x{i}" for i in variables]
    names = {node: f"k{i}" for i, node in enumerate(constants)} | {variable(i): singles[i] for i in variables}

    # The lanes' own rows, and after them what lasts for the bout.
    own = {"all_firings" if name == "firings" else name: row for name, row in ROWS.items()}
    own |= {f"n{i}": layout.COUNTS + i for i in variables}
    lasting = {name: row for row, name in enumerate([*_DOUBLES, "firings", *singles], len(own))}
    rows = Rows(own | lasting, [*own, *_DOUBLES])

    # A count that no rate reads may be of any size, so only its change is drafted.
    read = sorted(indices(rates))
    unread = {"all_firings": "firings"} | {f"n{i}": f"x{i}" for i in variables if i not in read}
    taking = [line for i in read for line in (f"x{i} = float32(n{i})", f"is_large |= n{i} > ceiling")]
    taking += [f"{change} = float32(0.0)" for change in unread.values()]
    giving = [f"n{i} = float64(x{i})" for i in read] + [f"{whole} += {change}" for whole, change in unread.items()]
    steps = _steps(Choice(outcomes, "sum", singles, 0), Writer(names, rates), rows, in_rates)

    body = [f"k{i} = float32(c[{layout.CONSTANTS + i}])" for i in range(len(constants))]
    body += [f"ceiling = c[{layout.CEILING}]", "is_large = False", *chain(*rows.across([taking + _DRAW]))]
    body += ["if is_large:", "    return 0.0", *steps, *chain(*rows.across([giving])), "return kept"]
    return "\n".join([HEADER, "", "def kernel(s, c, singles):", *indented(body), ""]), rows.height


def _steps(choice: Choice, writer: Writer, rows: Rows, in_rates: int) -> list[str]:
    """The loop over steps. One that is in doubt makes `room` negative, and is taken back.

    The total and the pick are each raised by the most that rounding can have lowered them. So a pick that still falls
    short of a sum does so in doubles, and one that passes it by twice that margin passes it in doubles.
    """
    joins = len(choice.totals) - 1
    in_sums = in_rates + choice.longest_chain
    error = (in_sums + joins + _IN_THE_GRID) * ROUNDING  # of the total
    margin = (in_sums + joins * _IN_A_JOIN + _IN_THE_PICK) * ROUNDING  # of the bound

    *sums, last = map(_in_singles, choice.sums(writer))
    last.append(f"highest = raised_total({' + '.join(choice.totals)}, {error!r})")

    pick = _in_singles(["bound = last_in_cell(highest)", f"pick = bound * (portion + {margin!r})"])
    checks = [
        f"room = either_negative(room, room_in_cell(highest, {error!r}))",
        f"room = either_negative(room, fma(bound, float32({-2 * margin!r}), abs(nearest)))",
    ]
    firing = [*pick, *choice.drafted(), *checks]
    *step, back = rows.across([*sums, last, _CANDIDATE, _CLOCK, firing, [*pick, *choice.undone(), *_CLOCK_BACK]])

    # Were the amounts literals, LLVM would select 0 by a mask, which takes one more instruction.
    lines = [f"{name} = float32({amount!r} + 0.0 * ceiling)" for amount, name in choice.amounts.items()]
    lines += ["room = float32(0.0)", "kept = 0.0", REPEAT, *indented([*chain(*step)])]
    return [*lines, *indented(["if is_negative(room):", *indented([*back, "break"]), "kept += 1.0"])]


def _in_singles(lines: Stage) -> Stage:
    """A plain literal would turn the arithmetic round it into doubles."""
    return [_LITERAL.sub(r"float32(\g<0>)", line) for line in lines]
