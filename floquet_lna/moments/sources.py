"""Writes the source of the functions that the compiled loop calls. `names` give each leaf's place in `w`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from floquet_lna.dynamics.inputs import outermost
from floquet_lna.expressions.graph import TIME, Expr, apply, ordered
from floquet_lna.simulation.compiling.source import HEADER, Writer, indented
from floquet_lna.support.arrays import Array

Names = Mapping[Expr, str]


def _function(arguments: str, lines: list[str]) -> str:
    return "\n".join([HEADER, "", f"def kernel({arguments}):", *indented(lines), ""])


def _assignments(writer: Writer, outputs: Sequence[Expr], first: int = 0) -> list[str]:
    lines = []
    for k, output in enumerate(outputs, first):
        text = writer.number(output)
        lines += [*writer.take(), f"out[{k}] = {text}"]
    return lines


def table_source(outputs: Sequence[Expr], names: Names) -> str:
    """`kernel(w, out)`, which writes the outputs."""
    return _function("w, out", [*_assignments(Writer(names, outputs), outputs), "return 0.0"])


def flow_source(coefficients: Sequence[Expr], slopes: range, moving: Collection[Expr], names: Names) -> tuple[str, int]:
    """`kernel(w, out)`, which writes the coefficients and returns the sum of the `slopes`; and the length of `out`.

    Parts that read neither time nor a `moving` leaf hold from one switch to the next. They are kept in `out`, after the
    coefficients, and are computed only if its last entry is not 0.
    """
    varying = {TIME, *moving}
    rewritten: dict[Expr, Expr] = {}
    for node in ordered(coefficients):
        args = [rewritten[arg] for arg in node.args]
        if node.op == "div" and args[0] in varying and args[1] not in varying:  # a quotient takes four times as long
            rewritten[node] = args[0] * (1 / args[1])
        else:
            rewritten[node] = apply(node.op, *args) if args else node
        if varying.intersection(rewritten[node].args):
            varying.add(rewritten[node])

    outputs = [rewritten[node] for node in coefficients]
    held = [part for part in outermost(outputs, lambda node: node not in varying) if part.args]
    places = {part: f"out[{k}]" for k, part in enumerate(held, len(outputs))}
    stale = f"out[{len(outputs) + len(held)}]"

    renewal = [*_assignments(Writer(names, held), held, len(outputs)), f"{stale} = 0.0"]
    lines = [f"if {stale} != 0.0:", *indented(renewal), *_assignments(Writer({**names, **places}, outputs), outputs)]
    lines += ["total = 0.0", *(f"total += out[{k}]" for k in slopes), "return total"]
    return _function("w, out", lines), len(outputs) + len(held) + 1


def rates_source(jacobian: Array, diffusion: Array, n: int, m: int) -> str:
    """`kernel(coefficients, moments, rate)`, which does as `moment_rates` for P of shape [n, m].

    `jacobian` and `diffusion` are [entry, row and column], in the order in which they follow f in `coefficients`.
    The source depends on those patterns alone, so many models share it.
    """
    slopes = defaultdict(list)
    lines = [f"rate[{i}] = coefficients[{i}]" for i in range(n)]
    for entry, (i, k) in enumerate(jacobian.tolist(), n):
        slopes[i].append(k)
        lines.append(f"j{i}_{k} = coefficients[{entry}]")
    noise = {(i, j): f"coefficients[{entry}]" for entry, (i, j) in enumerate(diffusion.tolist(), n + len(jacobian))}

    upper = [(i, j) for i in range(n) for j in range(i, m)]
    lines += [f"p{i}_{j} = moments[{n + i * m + j}]" for i, j in upper]

    def product(i: int, j: int, start: str) -> str:
        """start + (J P)[i, j]"""
        for k in slopes[i]:
            start = f"fma(j{i}_{k}, p{min(k, j)}_{max(k, j)}, {start})"
        return start

    for i, j in upper:
        added = noise.get((i, j), "0.0")
        if i == j:
            lines.append(f"rate[{n + i * m + i}] = fma(2.0, {product(i, i, '0.0')}, {added})")
        elif j < n:
            lines.append(f"rate[{n + i * m + j}] = rate[{n + j * m + i}] = {product(j, i, product(i, j, added))}")
        else:
            lines.append(f"rate[{n + i * m + j}] = {product(i, j, added)}")
    return _function("coefficients, moments, rate", [*lines, "return 0.0"])
