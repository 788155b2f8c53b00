"""Writes one step of the direct method twice: across lanes, and for one run. Both round alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from floquet_lna.model.expression import TIME, Expr, apply, constant, variable
from floquet_lna.simulation.jumps import Jump, is_constant
from floquet_lna.simulation.lanes import layout
from floquet_lna.simulation.source import HEADER, Writer, indented, literal, walk


@dataclass(frozen=True)
class Sources:
    across: str
    alone: str
    constants: list[Expr]  # what the kernels read from `layout.CONSTANTS` on


@dataclass(frozen=True)
class _Outcome:
    """One direction of a jump."""

    propensity: Expr
    changes: dict[str, float]  # by the name of what changes
    reverses: int = 0  # 1 + the jump's number, if this is its backward direction


def write(jumps: Sequence[Jump], bounds: Sequence[Expr], variables: int, drives: int) -> Sources:
    """`bounds` are those of the jumps whose rates vary in time, in which the drives follow the variables."""
    outcomes = sorted(_outcomes(jumps), key=lambda outcome: outcome.propensity.has_time)
    roots = [*(outcome.propensity for outcome in outcomes), *bounds]
    constants = [node for node in walk(roots, is_constant) if is_constant(node) and node.op != "const"]
    names = {node: f"k{i}" for i, node in enumerate(constants)} | {TIME: "t"}
    names |= {variable(i): f"x{i}" if i < variables else f"ceiling{i - variables}" for i in range(variables + drives)}
    rates = _rates(outcomes, bounds, Writer(names, roots, _vector_functions(roots)))

    counters = {"firings": layout.FIRINGS} | {f"x{i}": layout.COUNTS + i for i in range(variables)}
    changed = {"elapsed": layout.ELAPSED} | counters
    changed |= {"reversal": layout.REVERSED} if any(outcome.reverses for outcome in outcomes) else {}
    rows = changed | {"width": layout.WIDTH} | ({"start": layout.START} if bounds else {})
    rows |= {f"ceiling{k}": layout.COUNTS + variables + k for k in range(drives)}

    def loads(lane: str) -> list[str]:
        return [f"{name} = s[{row * layout.LANES}{lane}]" for name, row in rows.items()]

    def stores(lane: str) -> list[str]:
        return [f"s[{row * layout.LANES}{lane}] = {name}" for name, row in changed.items()]

    def draws(index: str) -> str:
        return f"wait, pick = c[{index}], c[{layout.PICKS} + {index}]"

    def kernel(body: list[str]) -> str:
        start = [f"k{i} = c[{layout.CONSTANTS + i}]" for i in range(len(constants))]
        return "\n".join([HEADER, "", "def kernel(s, c):", *indented([*start, *body, "return 0.0"]), ""])

    repeat = f"for step in range(int(c[{layout.STEPS}])):"
    step = [draws(f"{layout.LANES} * step + lane"), *rates, *_blended(outcomes, list(counters))]
    body = [*loads(" + lane"), "", *step, "", *stores(" + lane")]
    across = [repeat, f"    for lane in range({layout.LANES}):", *indented(body, 2)]

    lookup, table = _looked_up(outcomes, list(counters), layout.CONSTANTS + len(constants))
    alone = [*loads(""), repeat, *indented([draws("step"), *rates, *lookup]), *stores("")]
    return Sources(kernel(across), kernel(alone), constants + table)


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


def _vector_functions(roots: Sequence[Expr]) -> dict[Expr, str]:
    """Waves of a time that varies smoothly. Where an argument can rest on a special value, the last bit could matter."""
    smooth: set[Expr] = set()
    found = {}
    for node in walk(roots, is_constant):
        if is_constant(node) or node is TIME:
            smooth.add(node)
        elif node.op in ("add", "sub", "mul", "div", "neg") and smooth.issuperset(node.args):
            smooth.add(node)
        elif node.op in ("sin", "cos") and node.args[0] in smooth:
            found[node] = f"plain_{node.op}"
    return found


def _rates(outcomes: Sequence[_Outcome], bounds: Sequence[Expr], writer: Writer) -> list[str]:
    """The running sums of the propensities, their `total`, and the time of the next step."""
    lines, steady = writer.lines, sum(not outcome.propensity.has_time for outcome in outcomes)

    def accumulate(span: range) -> None:
        for j in span:
            term = writer.number(outcomes[j].propensity)
            lines.append(f"sum{j} = sum{j - 1} + ({term})" if j else f"sum0 = {term}")

    accumulate(range(steady))
    terms = [f"sum{steady - 1}"] * bool(steady) + [f"({writer.number(bound)})" for bound in bounds]
    lines.append(f"total = {' + '.join(terms)}")
    lines.append("elapsed += fma(total, 0.0, wait) / abs(total)  # NaN unless the total is finite")
    if bounds:
        lines.append("# Thinning: the total was a bound, and a pick beyond the true rates fires nothing.")
        lines.append("t = start + elapsed")
        accumulate(range(steady, len(outcomes)))
        lines.append(f"elapsed = where(elapsed < width, fma(sum{len(outcomes) - 1}, 0.0, elapsed), elapsed)")
    return lines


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
