"""Bounds on rates that vary in time. A drive is a part of a rate that depends on time alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from floquet_lna.model.expression import ONE, Expr, apply, variable
from floquet_lna.model.intervals import enclose
from floquet_lna.results import Array
from floquet_lna.simulation.source import walk

_SLACK = 0.1  # the share of a ceiling's area that may be wasted
_AMPLE_WINDOWS = 2**12  # beyond it, only a ceiling that is nearly all waste is worth refining
_MOST_WINDOWS = 2**18


def ceilings(rates: Sequence[Expr], first: int) -> tuple[list[Expr], list[Expr]] | None:
    """Bounds on the rates' magnitudes, and the drives; None if time enters some rate in a way that this cannot bound.

    In the bounds, variable `first + k` stands for the greatest magnitude of drive k.
    """
    drives: dict[Expr, Expr] = {}
    bounds: dict[Expr, Expr] = {}

    def bound(node: Expr) -> Expr:
        if not node.has_time:
            return apply("abs", node)
        return bounds[node] if node.has_state else drives.setdefault(node, variable(first + len(drives)))

    def is_mixed(node: Expr) -> bool:
        return node.has_time and node.has_state

    for node in filter(is_mixed, walk(rates, lambda node: not is_mixed(node))):
        op, a, b = node.op, node.args[0], node.args[-1]
        if op in ("add", "sub"):
            bounds[node] = bound(a) + bound(b)
        elif op == "mul":
            bounds[node] = bound(a) * bound(b)
        elif op == "div" and not is_mixed(b):
            bounds[node] = bound(a) * bound(ONE / b)
        elif op in ("neg", "abs"):
            bounds[node] = bound(a)
        elif op in ("min", "max"):
            bounds[node] = apply("max", bound(a), bound(b))
        elif op == "where" and not a.has_time:
            bounds[node] = apply("where", a, bound(node.args[1]), bound(b))
        elif op == "where" and not a.has_state:
            bounds[node] = apply("max", bound(node.args[1]) * bound(_holds(a)), bound(b) * bound(apply("not", a)))
        else:
            return None
    return [bound(rate) for rate in rates], list(drives)


def _holds(condition: Expr) -> Expr:
    return apply("not", apply("not", condition))


def windows(drives: Sequence[Expr], edges: Array, parameters: Array) -> tuple[Array, Array] | None:
    """More edges, and over each window between them the drives' greatest magnitudes; None if no good bound is found."""
    most = len(edges) + _MOST_WINDOWS // max(len(drives), 1)
    ample = len(edges) + _AMPLE_WINDOWS
    while len(edges) <= most:
        low, high = enclose(drives, edges[:-1], edges[1:], np.empty(0), parameters)
        top, bottom = np.maximum(-low, high), np.maximum(np.maximum(low, -high), 0.0)
        width = np.diff(edges)[:, None]
        if np.isfinite(top).all():
            waste, area = (top - bottom) * width, (top * width).sum(axis=0)
            loose = waste.sum(axis=0) > (_SLACK if len(edges) < ample else 1 - _SLACK) * area
            wanted = (waste[:, loose] >= 0.5 * waste[:, loose].mean(axis=0)).any(axis=1) if loose.any() else None
            if wanted is None:
                return edges, top * (1 + 1e-12)
        else:
            wanted = ~np.isfinite(top).all(axis=1)
        if (width[wanted] < 1e-13 * np.abs(edges).max()).any():
            return None
        edges = np.union1d(edges, (edges[:-1] + width[:, 0] / 2)[wanted])
    return None
