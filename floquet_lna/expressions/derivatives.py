"""Exact derivatives of expressions. Steps and truth values have derivative 0: jumps are handled apart."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from floquet_lna.errors import UnsupportedModelError
from floquet_lna.expressions.graph import ONE, ZERO, Expr, Program, apply, ordered

_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {  # of y = op(x)
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "asin": lambda x, y: (1 - x * x) ** -0.5,
    "acos": lambda x, y: -((1 - x * x) ** -0.5),
    "atan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "asinh": lambda x, y: (x * x + 1) ** -0.5,
    "acosh": lambda x, y: (x * x - 1) ** -0.5,
    "atanh": lambda x, y: 1 / (1 - x * x),
    "abs": lambda x, y: apply("where", apply("lt", x, 0), -1, 1),
}


def _chain(node: Expr, d: Sequence[Expr]) -> Expr:
    """The derivative of a node, from those of its arguments."""
    op = node.op
    a = node.args[0]
    b = node.args[-1]
    if op in ("add", "sub", "neg"):
        return apply(op, *d)
    if op == "mul":
        return d[0] * b + a * d[1]
    if op == "div":
        return (d[0] - node * d[1]) / b
    if op == "pow":  # d(aᵇ) = b aᵇ⁻¹ da + aᵇ log(a) db
        by_base = b * a ** (b - 1) if b.op == "const" else apply("where", b, b * a ** (b - 1), 0)
        by_exponent = apply("where", node, node * apply("log", a), 0)  # 0 · log 0 is 0
        return by_base * d[0] + by_exponent * d[1]
    if op == "where":
        return apply("where", a, d[1], d[2])
    if op in ("min", "max"):
        return apply("where", apply("le", a, b), *(d if op == "min" else d[::-1]))
    if op == "factorial":
        raise UnsupportedModelError("factorial() of a quantity that varies continuously has no derivative.")
    return _SLOPES[op](a, node) * d[0] if op in _SLOPES else ZERO


def partial_derivatives(node: Expr) -> list[Expr]:
    """The derivative of a node by each of its arguments."""
    count = len(node.args)
    return [_chain(node, [ONE if i == j else ZERO for j in range(count)]) for i in range(count)]


def gradients(roots: Sequence[Expr], leaves: Sequence[Expr]) -> list[dict[int, Expr]]:
    """For each root, its derivatives that are not identically zero, by position in `leaves`."""
    found: dict[Expr, dict[int, Expr]] = {leaf: {i: ONE} for i, leaf in enumerate(leaves)}
    for node in ordered(roots):
        if node not in found:
            inner = [found[a] for a in node.args]
            found[node] = {}
            for i in sorted(set().union(*inner)):
                slope = _chain(node, [gradient.get(i, ZERO) for gradient in inner])
                if slope is not ZERO:
                    found[node][i] = slope
    return [found[root] for root in roots]


@lru_cache(maxsize=16)
def _entries(roots: tuple[Expr, ...], leaves: tuple[Expr, ...]) -> tuple[tuple[int, int, Expr], ...]:
    """(root, leaf, derivative). They are remembered, since a scan or a fit changes only the constants."""
    return tuple((i, j, slope) for i, row in enumerate(gradients(roots, leaves)) for j, slope in row.items())


class Jacobian:
    """Evaluates the derivatives of expressions with respect to leaves, as [..., expression, leaf]."""

    def __init__(self, roots: Sequence[Expr], leaves: Sequence[Expr]) -> None:
        entries = _entries(tuple(roots), tuple(leaves))
        self.shape = (len(roots), len(leaves))
        self.rows = np.array([i for i, _, _ in entries], dtype=int)
        self.columns = np.array([j for _, j, _ in entries], dtype=int)
        self.entries = Program([slope for _, _, slope in entries])

    def __call__(self, time: Any, state: Any, parameters: Any) -> np.ndarray:
        values = self.entries(time, state, parameters)
        matrix = np.zeros((*values.shape[:-1], *self.shape))
        matrix[..., self.rows, self.columns] = values
        return matrix
