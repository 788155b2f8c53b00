"""Writes expressions as lines of Python for numba. Only operations, numbers and names chosen here reach the text."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from floquet_lna.expressions.graph import RELATIONS, Expr

HEADER = """\
from math import acos, acosh, asin, asinh, atan, atanh, cos, cosh, exp, inf, log, nan, sin, sinh, tan, tanh

from floquet_lna.simulation.compiling.primitives import *
from floquet_lna.simulation.compiling.randomness import *
from floquet_lna.simulation.compiling.singles import *
"""

Calls = Mapping[Expr, str]  # the function to use for a node, in place of its operation's own

_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "**", "lt": "<", "le": "<=", "eq": "=="}
_LOGIC = {"and": "&", "or": "|"}
_FUNCTIONS = {"min": "minimum", "max": "maximum"}
_TRUTHS = (*RELATIONS, "and", "or", "not")
_LONGEST_TERM = 50  # characters; a longer one is named, so that lines can be read


def walk(roots: Sequence[Expr], is_leaf: Callable[[Expr], bool]) -> Iterator[Expr]:
    """Every node once, after its arguments, without looking inside those that count as leaves."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if not is_leaf(node):
                stack.extend((arg, False) for arg in reversed(node.args))


def literal(value: float) -> str:
    return f"({value!r})" if math.copysign(1, value) < 0 else repr(value)


def indented(lines: Sequence[str], levels: int = 1) -> list[str]:
    return ["    " * levels + line if line else "" for line in lines]


class Writer:
    """Collects assignments in `lines`. A part that is shared or long is given a name; the rest is inline."""

    def __init__(self, names: Mapping[Expr, str], roots: Sequence[Expr], calls: Calls | None = None):
        """`names` are the leaves, and `roots` all that will be asked for."""
        self.lines: list[str] = []
        self._text = dict(names)
        self._calls = calls or {}
        self._bracketed: set[Expr] = set()
        self._truths: set[Expr] = set()  # written as booleans
        self._shared: set[Expr] = set()

        used: set[Expr] = set()
        inner = [arg for node in walk(roots, names.__contains__) if node not in names for arg in node.args]
        for node in (*inner, *roots):
            if node in used:
                self._shared.add(node)
            used.add(node)

    def number(self, root: Expr) -> str:
        """The text of a float, once the lines that it needs are written."""
        for node in walk([root], self._text.__contains__):
            if node not in self._text:
                self._text[node] = self._operation(node)
                is_long = len(self._text[node]) > _LONGEST_TERM and node is not root
                if node.args and (node in self._shared or is_long):
                    self._give_name(node)
        return self._float(root, bare=True)

    def added(self, root: Expr, to: str) -> str:
        """The text of a sum, which is rounded only once if `root` is a product."""
        if root.op == "mul" and root not in self._text:
            return f"fma({', '.join(map(self.number, root.args))}, {to})"
        return f"{to} + ({self.number(root)})"

    def define(self, node: Expr, text: str) -> None:
        """Names a node, which is to be computed as `text`."""
        self._text[node] = text
        self._give_name(node)

    def take(self) -> list[str]:
        """The lines written since this was last called."""
        taken = self.lines
        self.lines = []
        return taken

    def _give_name(self, node: Expr) -> None:
        """A name always holds a float, a truth value too, since it may be kept in a row of floats between loops."""
        name = f"v{len(self._text)}"
        self.lines.append(f"{name} = {self._float(node, bare=True)}")
        self._text[node] = name
        self._bracketed.discard(node)
        self._truths.discard(node)

    def _term(self, node: Expr) -> str:
        return f"({self._text[node]})" if node in self._bracketed else self._text[node]

    def _float(self, node: Expr, bare: bool = False) -> str:
        if node in self._truths:
            return f"where({self._text[node]}, 1.0, 0.0)"
        return self._text[node] if bare else self._term(node)

    def _truth(self, node: Expr) -> str:
        return self._term(node) if node in self._truths else f"({self._term(node)} != 0.0)"

    def _operation(self, node: Expr) -> str:
        op = node.op
        args = node.args
        if op == "const":
            return literal(node.value)
        if op == "where":
            return f"where({self._truth(args[0])}, {self._float(args[1], True)}, {self._float(args[2], True)})"
        if node in self._calls or op not in (*_INFIX, *_LOGIC, "not", "neg"):
            function = self._calls.get(node) or _FUNCTIONS.get(op, op)
            return f"{function}({', '.join(self._float(arg, True) for arg in args)})"

        self._bracketed.add(node)
        if op in _TRUTHS:
            self._truths.add(node)
        if op in _INFIX:
            return f" {_INFIX[op]} ".join(map(self._float, args))
        if op in _LOGIC:
            return f" {_LOGIC[op]} ".join(map(self._truth, args))
        return f"not {self._truth(args[0])}" if op == "not" else f"-{self._float(args[0])}"
