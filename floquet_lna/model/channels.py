"""The random events of a network. Noise comes from forward plus backward flux, but SBML stores their difference."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from floquet_lna.errors import ModelError, UnsupportedModelError
from floquet_lna.model.expression import ZERO, Expr, apply, ordered
from floquet_lna.model.network import Network, Terms, net_changes
from floquet_lna.model.signs import find_signs, sign_from_parts

Halves = tuple[Expr, Expr]  # (forward, backward)


@dataclass(frozen=True)
class Channel:
    """A reaction, or one direction of it."""

    id: str  # the reaction's, with " (forward)" or " (backward)" for a half
    reaction: int  # index in the network's reactions
    rate: Expr
    reactants: Terms
    products: Terms
    direction: int  # 1 or -1 for a half, whose rate is never negative; 0 for a whole, whose rate may change sign

    @property
    def changes(self) -> Terms:
        """The net change of each variable in one firing."""
        return net_changes(self.reactants, self.products)


def channels(network: Network, split: Mapping[str, bool] | None = None) -> tuple[Channel, ...]:
    """Two channels for a reversible reaction whose law is a forward less a backward term, and one for any other.

    `split` overrides the file's `reversible` flag, by reaction id. The signs of the parameters' values are used.
    """
    split = _checked(split, network)
    wanted = [r.rate for r in network.reactions if split.get(r.id, r.reversible)]
    halves = _split_laws(wanted, network) if wanted else {}
    found = []
    for i, r in enumerate(network.reactions):
        if split.get(r.id, r.reversible) and r.rate in halves:
            forward, backward = halves[r.rate]
            found.append(Channel(f"{r.id} (forward)", i, forward, r.reactants, r.products, 1))
            found.append(Channel(f"{r.id} (backward)", i, backward, r.products, r.reactants, -1))
        elif split.get(r.id):
            raise UnsupportedModelError(
                f"reaction {r.id} cannot be split: its law is not a forward term less a backward term. "
                "Write it as two irreversible reactions."
            )
        else:
            found.append(Channel(r.id, i, r.rate, r.reactants, r.products, 0))
    return tuple(found)


def _checked(split: Mapping[str, bool] | None, network: Network) -> Mapping[str, bool]:
    if split is None:
        return {}
    if not isinstance(split, Mapping) or any(value not in (True, False) for value in split.values()):
        raise TypeError('split maps reaction ids to True or False, as in split={"J1": False}')
    ids = [reaction.id for reaction in network.reactions]
    if unknown := [name for name in split if name not in ids]:
        known = ", ".join(ids[:12]) + (", ..." if len(ids) > 12 else "")
        raise ModelError(f"split names {unknown[0]!r}, which is not a reaction. The model has {known or 'none'}.")
    return split


def _split_laws(laws: Sequence[Expr], network: Network) -> dict[Expr, Halves]:
    """The halves of those laws that have a backward term."""
    splitter = _Splitter(laws, network)
    found = {law: pair for law in laws if (pair := splitter.halves[law]) and pair[1] is not ZERO}
    signs = find_signs([half for pair in found.values() for half in pair], network)
    for law, (forward, backward) in found.items():
        if signs[forward] <= 0 or signs[backward] <= 0:
            # If a pool is ever overdrawn, its term counts for the other direction, and the difference is still the law.
            found[law] = _above(forward) + _above(-backward), _above(backward) + _above(-forward)
    return found


def _above(x: Expr) -> Expr:
    return apply("max", x, 0)


class _Splitter:
    """Writes every part of a law as a difference, from the leaves up, or finds that it is not one.

    In kf*A*(total - B) - kr*B the bracket is what is left of a pool, not a second pair of fluxes. So a constant less
    something is presumed positive wherever the law has another difference to split.
    """

    def __init__(self, laws: Sequence[Expr], network: Network) -> None:
        self.signs = find_signs(laws, network)
        self.presumed: dict[Expr, int] = {}
        self.halves: dict[Expr, Halves | None] = {}
        self._pools: set[Expr] = set()
        for node in ordered(laws):
            if self._is_pool(node):
                self._pools.add(node)
            self.presumed[node] = self.signs[node] or int(node in self._pools) or sign_from_parts(node, self.presumed)
            self.halves[node] = _whole(node, self.signs[node]) or self._from_parts(node)

    def _is_pool(self, node: Expr) -> bool:
        if node.op not in ("add", "sub") or self.signs[node]:
            return False
        for first, second in [node.args] if node.op == "sub" else [node.args, node.args[::-1]]:
            is_total = first in self._pools or not first.has_state and self.signs[first] > 0
            if is_total and self.signs[second] * (-1 if node.op == "add" else 1) > 0:
                return True
        return False

    def _term(self, node: Expr) -> Halves | None:
        is_sum = node.op in ("add", "sub", "neg")
        return self.halves[node] if is_sum else _whole(node, self.presumed[node]) or self.halves[node]

    def _from_parts(self, node: Expr) -> Halves | None:
        op, args = node.op, node.args
        if op == "neg" and (a := self.halves[args[0]]):
            return a[1], a[0]
        if op in ("add", "sub") and (a := self._term(args[0])) and (b := self._term(args[1])):
            return (a[0] + b[0], a[1] + b[1]) if op == "add" else (a[0] + b[1], a[1] + b[0])
        if op == "where" and (a := self.halves[args[1]]) and (b := self.halves[args[2]]):
            return apply(op, args[0], a[0], b[0]), apply(op, args[0], a[1], b[1])
        if op == "div":
            return self._scaled(op, *args)
        return self._scaled(op, *args) or self._scaled(op, *args[::-1]) if op == "mul" else None

    def _scaled(self, op: str, difference: Expr, factor: Expr) -> Halves | None:
        sign = self.signs[factor] or (0 if self.presumed[difference] else self.presumed[factor])
        if not sign or not (pair := self.halves[difference]):
            return None
        size = factor if sign > 0 else -factor
        forward, backward = pair[::sign]
        return apply(op, forward, size), apply(op, backward, size)


def _whole(node: Expr, sign: int) -> Halves | None:
    return (node, ZERO) if sign > 0 else (ZERO, -node) if sign < 0 else None
