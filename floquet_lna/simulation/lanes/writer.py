"""Writes one step of the direct method twice: across lanes, and for one run. Both round alike."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from floquet_lna.model.expression import TIME, Expr, apply, constant, variable
from floquet_lna.simulation.jumps import Jump, is_constant
from floquet_lna.simulation.lanes import layout
from floquet_lna.simulation.source import HEADER, Calls, Writer, indented, literal, walk

_GROUP = 4
_REPEAT = f"for step in range(int(c[{layout.STEPS}])):"
_ROWS = {
    "elapsed": layout.ELAPSED,
    "width": layout.WIDTH,
    "start": layout.START,
    "firings": layout.FIRINGS,
    "reversal": layout.REVERSED,
}


@dataclass(frozen=True)
class Sources:
    across: str
    alone: str
    constants: list[Expr]  # what the kernels read from `layout.CONSTANTS` on
    rows: int


@dataclass(frozen=True)
class _Outcome:
    """One direction of a jump."""

    propensity: Expr
    changes: dict[str, float]  # by the name of what changes
    reverses: int = 0  # 1 + the jump's number, if this is its backward direction


def write(jumps: Sequence[Jump], bounds: Sequence[Expr], variables: int, drives: int, calls: Calls) -> Sources:
    """`bounds` are those of the jumps whose rates vary in time, in which the drives follow the variables."""
    outcomes = sorted(_outcomes(jumps), key=lambda outcome: outcome.propensity.has_time)
    rates = [outcome.propensity for outcome in outcomes]
    constants = [node for node in walk([*rates, *bounds], is_constant) if is_constant(node) and node.op != "const"]
    state = [f"x{i}" for i in range(variables)] + [f"ceiling{k}" for k in range(drives)]
    names = {node: f"k{i}" for i, node in enumerate(constants)} | {variable(i): x for i, x in enumerate(state)}
    stages, counters = _stages(rates, bounds, names, calls), ["firings", *state[:variables]]
    rows = _ROWS | {name: layout.COUNTS + i for i, name in enumerate(state)}

    def kernel(body: list[str]) -> str:
        start = [f"k{i} = c[{layout.CONSTANTS + i}]" for i in range(len(constants))]
        return "\n".join([HEADER, "", "def kernel(s, c):", *indented([*start, *body, "return 0.0"]), ""])

    across, height = _across([*stages[:2], [*itertools.chain(*stages[2:]), *_blended(outcomes, counters)]], rows)
    lookup, table = _looked_up(outcomes, counters, layout.CONSTANTS + len(constants))
    alone = _alone([*itertools.chain(*stages), *lookup], rows)
    return Sources(kernel(across), kernel(alone), constants + table, height)


def _names(lines: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names that the lines read before setting them, and those that they set."""
    read, written = dict[str, None](), dict[str, None]()
    for line in lines:
        target, operator, value = re.fullmatch(r"(?:(\w+) ([+*]?)= )?([^#]*).*", line).groups()  # type: ignore
        used = re.findall(r"\w+", value) + [target] * bool(operator)
        read |= {name: None for name in used if name not in written}
        written |= {target: None} if target else {}
    return list(read), list(written)


def _across(stages: Sequence[list[str]], lasting: dict[str, int]) -> tuple[list[str], int]:
    """A loop over the lanes for each stage, and the number of rows. What a later stage reads goes in a new row.

    One long loop would be a single chain of dependent operations, too long for a processor to overlap with the next.
    """
    rows, lines, uses = dict(lasting), [_REPEAT], [_names(stage) for stage in stages]
    draws = {"wait": f"c[{layout.LANES} * step + lane]", "pick": f"c[{layout.PICKS} + {layout.LANES} * step + lane]"}
    for k, (stage, (read, written)) in enumerate(zip(stages, uses, strict=True)):
        loads = [f"{name} = {draws[name]}" for name in read if name in draws]
        loads += [f"{name} = s[{rows[name] * layout.LANES} + lane]" for name in read if name in rows]
        kept = [name for name in written if name in lasting or any(name in later for later, _ in uses[k + 1 :])]
        stores = [f"s[{rows.setdefault(name, len(rows)) * layout.LANES} + lane] = {name}" for name in kept]
        lines += indented([f"for lane in range({layout.LANES}):", *indented([*loads, *stage, *stores])])
    return lines, len(rows)


def _alone(step: list[str], rows: dict[str, int]) -> list[str]:
    read, written = _names(step)
    loads = [f"{name} = s[{rows[name] * layout.LANES}]" for name in read if name in rows]
    stores = [f"s[{rows[name] * layout.LANES}] = {name}" for name in written if name in rows]
    return [*loads, _REPEAT, *indented([f"wait, pick = c[step], c[{layout.PICKS} + step]", *step]), *stores]


def _outcomes(jumps: Sequence[Jump]) -> list[_Outcome]:
    found = []
    for number, jump in enumerate(jumps, 1):
        forward, backward = ({f"x{i}": s * c.value for i, c in jump.changes} | {"firings": 1.0} for s in (1, -1))
        if jump.backward is None:
            found.append(_Outcome(jump.propensity, forward))
        else:
            found.append(_Outcome(apply("max", jump.rate, 0) * jump.forward, forward))
            found.append(_Outcome(apply("max", -jump.rate, 0) * jump.backward, backward, number))
    return found


def _stages(rates: Sequence[Expr], bounds: Sequence[Expr], names: dict[Expr, str], calls: Calls) -> list[list[str]]:
    """Lines for the running sums of the propensities, their `total`, and the time of the next step."""
    steady, varying = ([rate for rate in rates if rate.has_time == timed] for timed in (False, True))
    first = Writer(names, [*steady, *bounds], calls)
    _running_sums(first, steady, 0)
    terms = [f"sum{len(steady) - 1}"] * bool(steady) + [f"({first.number(bound)})" for bound in bounds]
    first.lines.append(f"total = {' + '.join(terms)}")
    first.lines.append("elapsed += fma(total, 0.0, wait) / abs(total)  # NaN unless the total is finite")
    if not varying:
        return [first.lines]
    drives = [node for node in walk(varying, lambda node: not node.has_state) if node.has_time and not node.has_state]
    second = Writer(names | {TIME: "t"}, drives, calls)
    second.lines.append("t = start + elapsed")
    for k, drive in enumerate(drives):
        value = second.number(drive)
        second.lines.append(f"drive{k} = {value}")
    third = Writer(names | {drive: f"drive{k}" for k, drive in enumerate(drives)}, varying, calls)
    third.lines.append("# Thinning: the total was a bound, and a pick beyond the true rates fires nothing.")
    _running_sums(third, varying, len(steady))
    third.lines.append(f"elapsed = where(elapsed < width, fma(sum{len(rates) - 1}, 0.0, elapsed), elapsed)")
    return [first.lines, second.lines, third.lines]


def _running_sums(writer: Writer, rates: Sequence[Expr], first: int) -> None:
    """Adds within groups, and then the groups, for a shorter chain. A rate of 0 still leaves the sum as it was."""
    for k, rate in enumerate(rates):
        j, term, place = first + k, writer.number(rate), k % _GROUP
        writer.lines.append(f"part {'+=' if place else '='} {term}")
        writer.lines.append(f"sum{j} = sum{j - place - 1} + part" if j > place else f"sum{j} = part")


def _blended(outcomes: Sequence[_Outcome], counters: Sequence[str]) -> list[str]:
    """Fires the first outcome whose running sum exceeds the pick, with no branch and no table."""
    lines = ["pick = where(elapsed < width, pick * total, inf)"]
    lines += [f"by{j} = pick < sum{j}" for j in range(len(outcomes))]
    for name in counters:
        text, following = "0.0", 0.0
        for j in reversed(range(len(outcomes))):
            if (change := outcomes[j].changes.get(name, 0.0)) != following:
                if len(text) > 70:
                    lines.append(f"change = {text}")
                    text = "change"
                text, following = f"where(by{j}, {literal(change)}, {text})", change
        lines += [f"{name} += {text}"] * (text != "0.0")
    for j, outcome in enumerate(outcomes):
        if outcome.reverses:
            lines.append(f"reversal = where(by{j} & (not by{j - 1}), {float(outcome.reverses)}, reversal)")
    return lines


def _looked_up(outcomes: Sequence[_Outcome], counters: Sequence[str], first: int) -> tuple[list[str], list[Expr]]:
    """The same by a table of changes, [counter, outcome or none], since one run would branch and guess wrong."""
    count = len(outcomes)
    lines = ["if not elapsed < width:", "    break", "pick *= total"]
    passed = [f"int(pick >= sum{j})" for j in range(count)]
    lines += [f"fired {'+=' if j else '='} {' + '.join(passed[j : j + 4])}" for j in range(0, count, 4)]
    lines += [f"{name} += c[{first + k * (count + 1)} + fired]" for k, name in enumerate(counters)]
    for j, outcome in enumerate(outcomes):
        if outcome.reverses:
            lines.append(f"reversal = where(fired == {j}, {float(outcome.reverses)}, reversal)")
    return lines, [constant(change) for name in counters for change in (*(o.changes.get(name, 0) for o in outcomes), 0)]
