"""Writes one step of the direct method twice: across lanes, and for one run. Both do the same arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from floquet_lna.model.expression import TIME, Expr, apply, variable
from floquet_lna.simulation.jumps import Jump, is_constant
from floquet_lna.simulation.lanes import layout
from floquet_lna.simulation.source import HEADER, Writer, indented, literal, walk


@dataclass(frozen=True)
class Sources:
    across: str
    alone: str
    constants: list[Expr]  # what the kernels read from c[1:]; c[0] is the number of steps to take


@dataclass(frozen=True)
class _Outcome:
    """One direction of a jump."""

    propensity: Expr
    changes: dict[int, float]
    reverses: int = 0  # 1 + the jump's number, for a backward firing that calls for a warning


def write(jumps: Sequence[Jump], bounds: Sequence[Expr], variables: int, drives: int) -> Sources:
    """`bounds` are those of the jumps whose rates vary in time, in which the drives follow the variables."""
    outcomes = sorted(_outcomes(jumps), key=lambda outcome: outcome.propensity.has_time)
    roots = [*(outcome.propensity for outcome in outcomes), *bounds]
    constants = [node for node in walk(roots, is_constant) if is_constant(node) and node.op != "const"]
    names = {node: f"k{i}" for i, node in enumerate(constants)} | {TIME: "t"}
    names |= {variable(i): f"x{i}" if i < variables else f"ceiling{i - variables}" for i in range(variables + drives)}
    step = _step(outcomes, bounds, Writer(names, roots), variables)

    changed = {"elapsed": layout.ELAPSED, "firings": layout.FIRINGS}
    changed |= {f"x{i}": layout.COUNTS + i for i in range(variables)}
    changed |= {"reversal": layout.REVERSED} if any(outcome.reverses for outcome in outcomes) else {}
    fixed = {"width": layout.WIDTH} | ({"start": layout.START} if bounds else {})
    fixed |= {f"ceiling{k}": layout.COUNTS + variables + k for k in range(drives)}
    random = {"a": layout.RANDOM_A, "b": layout.RANDOM_B}

    def transfers(lane: str) -> tuple[list[str], list[str]]:
        cell = {name: f"s[{row * layout.LANES}{lane}]" for name, row in (changed | fixed | random).items()}
        loads = [f"{name} = {cell[name]}" for name in changed | fixed] + [f"{r} = as_bits({cell[r]})" for r in random]
        return loads, [f"{cell[name]} = {name}" for name in changed] + [f"{cell[r]} = as_float({r})" for r in random]

    def kernel(body: list[str]) -> str:
        start = [f"k{i} = c[{i + 1}]" for i in range(len(constants))]
        return "\n".join([HEADER, "", "def kernel(s, c):", *indented([*start, *body, "return 0.0"]), ""])

    repeat = "for _ in range(int(c[0])):"
    loads, stores = transfers(" + lane")
    across = [repeat, f"    for lane in range({layout.LANES}):", *indented([*loads, "", *step, "", *stores], 2)]
    loads, stores = transfers("")
    alone = [*loads, repeat, *indented([*step, "if not elapsed < width:", "    break"]), *stores]
    return Sources(kernel(across), kernel(alone), constants)


def _outcomes(jumps: Sequence[Jump]) -> list[_Outcome]:
    found = []
    for number, jump in enumerate(jumps, 1):
        changes = {i: change.value for i, change in jump.changes}
        if jump.backward is None:
            found.append(_Outcome(jump.propensity, changes))
        else:
            found.append(_Outcome(apply("max", jump.rate, 0) * jump.forward, changes))
            backward = apply("max", -jump.rate, 0) * jump.backward
            found.append(_Outcome(backward, {i: -c for i, c in changes.items()}, number))
    return found


def _step(outcomes: Sequence[_Outcome], bounds: Sequence[Expr], writer: Writer, variables: int) -> list[str]:
    lines, steady = writer.lines, sum(not outcome.propensity.has_time for outcome in outcomes)

    def accumulate(span: range) -> None:
        for j in span:
            term = writer.number(outcomes[j].propensity)
            lines.append(f"sum{j} = sum{j - 1} + ({term})" if j else f"sum0 = {term}")

    accumulate(range(steady))
    terms = [f"sum{steady - 1}"] * bool(steady) + [f"({writer.number(bound)})" for bound in bounds]
    lines += [
        f"total = {' + '.join(terms)}",
        "wait, a, b = exponential(a, b)",
        "pick, a, b = uniform(a, b)",
        "elapsed = fma(total, 0.0, elapsed + wait / abs(total))  # NaN unless the total is finite",
    ]
    last = f"sum{len(outcomes) - 1}"
    if bounds:
        lines += [
            "# Thinning: the total was a bound, and a pick beyond the true rates fires nothing.",
            "t = start + elapsed",
        ]
        accumulate(range(steady, len(outcomes)))
        lines.append(f"elapsed = where(elapsed < width, fma({last}, 0.0, elapsed), elapsed)")
    lines.append("pick = where(elapsed < width, pick * total, inf)")
    lines += [f"by{j} = pick < sum{j}" for j in range(len(outcomes))]
    lines.append(f"firings += where(by{len(outcomes) - 1}, 1.0, 0.0)")
    for i in range(variables):
        lines += _choice(f"x{i}", [outcome.changes.get(i, 0.0) for outcome in outcomes])
    for j, outcome in enumerate(outcomes):
        if outcome.reverses:
            lines.append(f"reversal = where(by{j} & (not by{j - 1}), {float(outcome.reverses)}, reversal)")
    return lines


def _choice(name: str, changes: Sequence[float]) -> list[str]:
    """Adds the change of the first outcome whose running sum exceeds the pick."""
    lines, text, following = [], "0.0", 0.0
    for j in reversed(range(len(changes))):
        if changes[j] != following:
            if len(text) > 70:
                lines.append(f"change = {text}")
                text = "change"
            text, following = f"where(by{j}, {literal(changes[j])}, {text})", changes[j]
    return [*lines, f"{name} += {text}"] if text != "0.0" else []
