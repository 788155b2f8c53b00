"""Mathematical expressions as a graph in which equal expressions are the same object.

Leaves refer to variables and parameters by index, so no text from a model is ever part of an expression.
Truth values are the numbers 0 and 1. Nothing here recurses, so depth is no danger.
"""

from __future__ import annotations

import operator
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np


def _factorial(x: Any) -> Any:
    from scipy.special import gamma

    return gamma(x + 1.0)


def _truth(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: function(*args) * 1.0


# Every operation, with its meaning on NumPy floats.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "abs": np.abs,
    "floor": np.floor,
    "trunc": np.trunc,
    "factorial": _factorial,
    "min": np.minimum,
    "max": np.maximum,
    "lt": _truth(np.less),
    "le": _truth(np.less_equal),
    "eq": _truth(np.equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
    "where": np.where,  # (condition, if true, if false)
}
# At one point, Python gives these the same values, never raises, and is ten times as fast.
_AT_ONE_POINT: dict[str, Callable[..., Any]] = OPERATIONS | {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "lt": lambda a, b: float(a < b),
    "le": lambda a, b: float(a <= b),
    "eq": lambda a, b: float(a == b),
    "and": lambda a, b: float(a != 0 and b != 0),
    "or": lambda a, b: float(a != 0 or b != 0),
    "not": lambda a: float(a == 0),
    "where": lambda condition, a, b: a if condition else b,
}
RELATIONS = ("lt", "le", "eq")
ROUNDINGS = ("floor", "trunc")

_REMEMBERED = 128  # sets of expressions: about what one analysis walks, and the next with other constants walks again

_interned: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_lock = threading.RLock()


class Expr:
    """One node. `op` is a key of OPERATIONS, or a leaf: "const" (see `value`), "var" or "par" (`index`), or "time".

    Build nodes with `constant`, `variable`, `parameter`, `TIME`, `apply` and the arithmetic operators.
    """

    __slots__ = ("__weakref__", "args", "has_state", "has_time", "op", "value")
    op: str
    args: tuple[Expr, ...]
    value: float
    has_state: bool
    has_time: bool

    @property
    def index(self) -> int:
        return int(self.value)

    def __reduce__(self) -> tuple[Any, ...]:
        nodes = ordered([self])
        position = {node: i for i, node in enumerate(nodes)}
        return _from_table, ([(node.op, [position[a] for a in node.args], node.value) for node in nodes],)

    def __repr__(self) -> str:
        if self.args:
            return f"{self.op}({', '.join(a.op + '(...)' if a.args else repr(a) for a in self.args)})"
        return {"const": repr(self.value), "time": "t"}.get(self.op, f"{self.op}[{self.value:g}]")

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)


def _node(op: str, args: tuple[Expr, ...] = (), value: float = 0.0) -> Expr:
    """The one node with these parts, made if there is none yet."""
    key = (op, args, value if value == value else "nan")
    with _lock:
        node = _interned.get(key)
        if node is None:
            node = _interned[key] = Expr()
            node.op = op
            node.args = args
            node.value = value
            node.has_state = op == "var" or any(a.has_state for a in args)
            node.has_time = op == "time" or any(a.has_time for a in args)
    return node


def _from_table(table: list[tuple[str, list[int], float]]) -> Expr:
    nodes: list[Expr] = []
    for op, args, value in table:
        nodes.append(_node(op, tuple(nodes[i] for i in args), value))
    return nodes[-1]


def constant(value: float) -> Expr:
    return _node("const", value=float(value) + 0.0)


def variable(index: int) -> Expr:
    return _node("var", value=float(index))


def parameter(index: int) -> Expr:
    return _node("par", value=float(index))


TIME = _node("time")
ZERO = constant(0)
ONE = constant(1)


def apply(op: str, *operands: Expr | float) -> Expr:
    """The node for an operation, with constants folded and the identities of 0 and 1 applied."""
    args = tuple(a if isinstance(a, Expr) else constant(a) for a in operands)
    if all(a.op == "const" for a in args):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[op](*(a.value for a in args)))
    return _simplified(op, args) or _node(op, args)


def _simplified(op: str, args: tuple[Expr, ...]) -> Expr | None:
    """What an identity such as x + 0 = x or x · 0 = 0 makes of the operation, or None."""
    a = args[0]
    b = args[-1]
    if op in ("mul", "and") and ZERO in args or op == "div" and a is ZERO:
        return ZERO
    if op in ("add", "sub") and b is ZERO or op in ("mul", "div", "pow") and b is ONE:
        return a
    if op == "add" and a is ZERO or op == "mul" and a is ONE:
        return b
    if op == "sub" and a is ZERO:
        return -b
    if op == "pow" and b is ZERO or op == "or" and ONE in args:
        return ONE
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "where" and (a.op == "const" or args[1] is b):
        return args[1] if a.value else b
    return None


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def ordered(roots: Iterable[Expr]) -> list[Expr]:
    """Every node under `roots`, once, each after its arguments. The order depends on the structure alone."""
    return list(_ordered(tuple(roots)))


@lru_cache(maxsize=_REMEMBERED)
def _ordered(roots: tuple[Expr, ...]) -> tuple[Expr, ...]:
    seen: set[Expr] = set()
    nodes: list[Expr] = []
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            nodes.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((a, False) for a in reversed(node.args) if a not in seen)
    return tuple(nodes)


def indices(roots: Iterable[Expr], leaf: str = "var") -> set[int]:
    """The variables (or with leaf="par" the parameters) that the expressions mention."""
    return {node.index for node in _ordered(tuple(roots)) if node.op == leaf}


def rewrite(roots: Sequence[Expr], rule: Callable[[Expr, tuple[Expr, ...]], Expr | None]) -> list[Expr]:
    """Rebuilds expressions from the leaves up. `rule(node, its new arguments)` gives a replacement, or None."""
    new: dict[Expr, Expr] = {}
    for node in ordered(roots):
        args = tuple(new[a] for a in node.args)
        new[node] = rule(node, args) or (node if args == node.args else apply(node.op, *args))
    return [new[root] for root in roots]


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    return rewrite(roots, lambda node, _: replacements.get(node))


def with_values(roots: Sequence[Expr], parameters: Any) -> list[Expr]:
    """The expressions with each parameter replaced by its value, and folded."""
    return rewrite(roots, lambda node, _: constant(parameters[node.index]) if node.op == "par" else None)


class _Plan(NamedTuple):
    """How to evaluate some expressions. A place is a position in the list of all their nodes."""

    constants: list[float | None]  # [place]
    variables: list[tuple[int, int]]  # place and index
    parameters: list[tuple[int, int]]
    time: int | None
    steps: list[tuple[int, str, list[int]]]  # place, operation, and the places of its arguments
    outputs: list[int]


@lru_cache(maxsize=_REMEMBERED)
def _plan(roots: tuple[Expr, ...]) -> _Plan:
    nodes = _ordered(roots)
    place = {node: i for i, node in enumerate(nodes)}
    return _Plan(
        constants=[node.value if node.op == "const" else None for node in nodes],
        variables=[(i, node.index) for i, node in enumerate(nodes) if node.op == "var"],
        parameters=[(i, node.index) for i, node in enumerate(nodes) if node.op == "par"],
        time=place.get(TIME),
        steps=[(i, n.op, [place[a] for a in n.args]) for i, n in enumerate(nodes) if n.args],
        outputs=[place[root] for root in roots],
    )


class Program:
    """Evaluates several expressions at once, at many points."""

    def __init__(self, roots: Sequence[Expr]) -> None:
        self.roots = tuple(roots)
        self._plan = _plan(self.roots)

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (self.roots,)

    def __call__(self, time: Any, state: Any, parameters: Any) -> np.ndarray:
        """`time` is [...], `state` [..., variable] and `parameters` [parameter]; the result is [..., expression]."""
        plan = self._plan
        state = np.asarray(state, dtype=float)
        shape = state.shape[:-1]
        if not isinstance(time, float) and np.shape(time) != shape:
            shape = np.broadcast_shapes(np.shape(time), shape)

        values: list[Any] = plan.constants.copy()
        columns = state.transpose(-1, *range(state.ndim - 1))
        for i, index in plan.variables:
            values[i] = columns[index]
        for i, index in plan.parameters:
            values[i] = parameters[index]
        if plan.time is not None:
            values[plan.time] = time

        operations = OPERATIONS if shape else _AT_ONE_POINT
        if plan.steps:
            with np.errstate(all="ignore"):
                for i, op, args in plan.steps:
                    if len(args) == 2:  # nearly all, and worth sparing a list
                        values[i] = operations[op](values[args[0]], values[args[1]])
                    else:
                        values[i] = operations[op](*[values[a] for a in args])

        if not shape:
            return np.array([values[i] for i in plan.outputs], dtype=float)
        result = np.empty((len(plan.outputs), *shape))
        for row, i in enumerate(plan.outputs):
            result[row] = values[i]
        return result.transpose(*range(1, result.ndim), 0)
