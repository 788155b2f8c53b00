"""The spectrum of a periodic linear recursion, summed over its steps. docs/methods.md derives the sums.

Step k carries x_k to x_{k+1}, and has outputs y_j at a few nodes. The Fourier integral is Σ weight exp(iωt) y over the
nodes. Its variance is a sum within steps, and a sum over pairs of steps that one backward recursion gives for all
frequencies at once. There are n variables and m components.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from floquet_lna.support.arrays import Array

# (step, the weighted waves [omega, node], the response to the step's end [omega, component, n]) -> a term of the sum
Term = Callable[[int, Array, Array], Array]

_LARGE = 40  # rows, from which two real products cost less than a complex one
_BLOCK_ENTRIES = 30_000  # steps are taken together while their work arrays stay in the processor's cache

# A wave that turns by this many radians is interpolated to 2 (6/4)²⁰ / 20! = 3e-15 from so many Chebyshev points.
_JOINED_TURN = 6.0
_JOINED_NODES = 20
_POINTS = chebyshev.chebpts1(_JOINED_NODES)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_POINTS, _JOINED_NODES - 1))
_GROUP_COST = 2  # in steps: it has more nodes, and the groups are not all full


def paired(a: Array, b: Array, cross: bool) -> Array:
    """Σ over the last axis of a[..., i, :] b[..., j, :], for all i and j, or for i = j."""
    return a @ np.swapaxes(b, -1, -2) if cross else np.einsum("...n,...n->...", a, b)


def all_pairs(a: Array, b: Array, cross: bool) -> Array:
    """`paired` for each node of `a` with each of `b`, which are [..., node, m, n]: [..., node, node, m]."""
    if cross:
        return paired(a[..., :, None, :, :], b[..., None, :, :, :], cross)
    return np.moveaxis(np.swapaxes(a, -3, -2) @ np.moveaxis(b, -3, -1), -3, -1)


def _times(left: Array, right: Array) -> Array:
    """A complex matrix times another, at half the cost if that is real and large."""
    if np.iscomplexobj(right) or len(right) < _LARGE:
        return left @ right
    return np.ascontiguousarray(left.real) @ right + 1j * (np.ascontiguousarray(left.imag) @ right)


def _summed_over_nodes(waves: Array, values: Array, unit: complex) -> Array:
    """Σ (real + `unit` × imaginary part) × values, as [step, omega, m, n].

    `waves` is [step, 2, omega, node] and `values` [step, node, m, n].
    """
    steps, nodes, m, n = values.shape
    parts = waves @ values.reshape(steps, 1, nodes, -1)
    return (parts[:, 0] + unit * parts[:, 1]).reshape(steps, -1, m, n)


@dataclass(frozen=True, eq=False)
class Summed:
    edges: Array  # [step + 1]: the times that bound the steps, from 0 to the period
    times: Array  # [step, node]
    weights: Array  # [step, node]
    propagators: Array  # Φ [step, n, n]
    seen: Array  # [step, node, m, n]: the response of y_j to x_k
    passed: Array  # [step, node, m, n]: ⟨y_j* x_{k+1}⟩
    within: Array  # [step, node, node, m]: ⟨y_i y_j*⟩, with a second m if `cross`
    scales: Array  # [n]: typical sizes of x_0
    cross: bool

    @cached_property
    def _from_zero(self) -> tuple[Array, Array]:
        """The response to x_0 of y [step, node, m, n], and of the period's end [n, n]."""
        turn = np.eye(len(self.scales))
        seen = np.empty_like(self.seen)
        for k, propagator in enumerate(self.propagators):
            seen[k] = self.seen[k] @ turn
            turn = propagator @ turn
        return seen, turn

    def _later_periods(self, omega: Array, waves: Array, which: Any) -> Array:
        """F [omega, component, n]: the response of the Fourier integral over all later periods to the period's end.

        It is a geometric series, F = F₁ (exp(-iωT) - turn)⁻¹, where F₁ is the first period's response to x_0.
        """
        scales = self.scales
        seen, turn = self._from_zero
        seen = seen[:, :, which]
        parts = waves.reshape(2, len(omega), -1) @ seen.reshape(self.times.size, -1)
        first = (parts[0] + 1j * parts[1]).reshape(len(omega), *seen.shape[2:]) * scales
        lag = np.exp(-1j * omega * self.edges[-1])[:, None, None]
        closing = lag * np.eye(len(scales)) - turn * scales / scales[:, None]

        solution = np.linalg.solve(np.swapaxes(closing, 1, 2), np.swapaxes(first, 1, 2))
        return np.swapaxes(solution, 1, 2) / scales

    def _waves(self, omega: Array) -> Array:
        """The real and imaginary parts of weight × exp(iωt), as [2, omega, step, node]."""
        waves = np.empty((2, len(omega), *self.times.shape))
        angles = omega[:, None, None] * self.times
        np.cos(angles, out=waves[0])
        np.sin(angles, out=waves[1])
        waves *= self.weights
        return waves

    def half(self, omega: Array, which: Any, more: Term | None = None) -> Array:
        """The sum over the pairs of times of which the earlier is in this period, so that P T = half + half†.

        It is [omega, component], or [omega, component, component] if `cross`, for the components `which`.
        """
        seen = self.seen[:, :, which]
        passed = self.passed[:, :, which]
        steps, nodes, m, n = seen.shape
        waves = self._waves(omega)
        future = self._later_periods(omega, waves, which)

        half: Any = 0.0
        at_once = max(1, _BLOCK_ENTRIES // (len(omega) * m * max(n, nodes)))
        for first in reversed(range(0, steps, at_once)):
            block = slice(first, first + at_once)
            own = waves[:, :, block].transpose(2, 0, 1, 3)
            from_start = _summed_over_nodes(own, seen[block], 1j)

            futures = np.empty_like(from_start)  # at the end of each step
            for k in reversed(range(len(own))):
                futures[k] = future
                if more:
                    half += more(first + k, own[k, 0] + 1j * own[k, 1], future)
                future = _times(future.reshape(-1, n), self.propagators[first + k]).reshape(future.shape)
                future += from_start[k]

            half += paired(futures, _summed_over_nodes(own, passed[block], -1j), self.cross).sum(axis=0)
            half += self._within_steps(own, self.within[block][:, :, :, which]) / 2
        return np.asarray(half)

    def _within_steps(self, waves: Array, within: Array) -> Array:
        """Σ w_i w_j* ⟨y_i y_j*⟩ over the nodes i and j of some steps, for `waves` [step, 2, omega, node]."""
        steps, _, count, nodes = waves.shape
        by_second = waves[:, None] @ within.reshape(steps, nodes, nodes, -1).transpose(0, 3, 1, 2)[:, :, None].copy()
        total = np.einsum("kmpwj,kpwj->wm", by_second, waves)
        if self.cross or np.iscomplexobj(within):  # otherwise it is symmetric in i and j, and these terms cancel
            mixed = np.einsum("kmpwj,kpwj->pwm", by_second, waves[:, ::-1])
            total = total + 1j * (mixed[1] - mixed[0])
        return total.reshape(count, *within.shape[3:])

    def cost_if_joined(self, highest: Any) -> Any:
        """About what a frequency costs, in steps, once they are `joined`."""
        return _GROUP_COST * (1 + abs(highest) * self.edges[-1] / _JOINED_TURN)

    def joined(self, highest: float) -> Summed:
        """The same sums, to rounding, in fewer steps. They hold up to the `highest` frequency, for a real recursion.

        Across a group of steps exp(iωt) = Σ_p exp(iωt_p) L_p(t), for Lagrange's polynomials L_p on the nodes t_p.
        So the group is one step, with the outputs Y_p = Σ weight L_p(t) y. No single step may turn too far for that.
        """
        bounds = [0]
        longest = _JOINED_TURN / highest if highest else np.inf
        while bounds[-1] < len(self.times):
            reach = np.searchsorted(self.edges, self.edges[bounds[-1]] + longest, side="right") - 1
            bounds.append(max(int(reach), bounds[-1] + 1))

        edges = self.edges[bounds]
        times = edges[:-1, None] + np.diff(edges)[:, None] * (_POINTS + 1) / 2
        sums = self._groups(np.array(bounds))
        return Summed(edges, times, np.ones_like(times), *sums, self.scales, self.cross)

    def _groups(self, bounds: Array) -> tuple[Array, Array, Array, Array]:
        """Φ, `seen`, `passed` and `within` of the steps from each of `bounds` up to the next, taken as one."""
        _, _, m, n = self.seen.shape
        counts = np.diff(bounds)
        edges = self.edges[bounds]
        starts = np.repeat(edges[:-1], counts)[:, None]
        places = 2 * (self.times - starts) / np.repeat(np.diff(edges), counts)[:, None] - 1
        shares = chebyshev.chebvander(places, _JOINED_NODES - 1) @ _TO_CHEBYSHEV * self.weights[:, :, None]
        shares = np.swapaxes(shares, 1, 2)  # [step, group's node, step's node]

        carry = np.tile(np.eye(n), (len(counts), 1, 1))
        seen = np.zeros((len(counts), _JOINED_NODES, m, n))
        passed = np.zeros_like(seen)
        lower = np.zeros((len(counts), _JOINED_NODES, _JOINED_NODES, *self.within.shape[3:]))

        # The groups go side by side, as many at once as keep the work small, each from its first step to its last.
        at_once = max(1, _BLOCK_ENTRIES // max(seen[0].size, lower[0].size))
        for first in range(0, len(counts), at_once):
            for place in range(counts[first : first + at_once].max()):
                active = first + np.flatnonzero(counts[first : first + at_once] > place)
                groups = slice(first, first + 1) if at_once == 1 else active  # a slice copies nothing
                k = bounds[active] + place
                share = shares[k]

                # The pairs whose first output is the later, and half of those within a step.
                own = _mixed(share[:, None], self.within[k], 2) / 2
                lower[groups] += _mixed(share, own + all_pairs(self.seen[k], passed[groups], self.cross), 1)

                seen[groups] += _mixed(share, _carried(self.seen[k], carry[groups]), 1)
                onward = _carried(passed[groups], np.swapaxes(self.propagators[k], 1, 2))
                passed[groups] = onward + _mixed(share, self.passed[k], 1)
                carry[groups] = self.propagators[k] @ carry[groups]

        upper = lower.transpose(0, 2, 1, 4, 3) if self.cross else lower.transpose(0, 2, 1, 3)
        return carry, seen, passed, lower + upper


def _mixed(shares: Array, values: Array, axis: int) -> Array:
    """`values`, with `shares` [..., group's node, step's node] applied along their `axis` of nodes."""
    result = shares @ values.reshape(*values.shape[: axis + 1], -1)
    return result.reshape(*result.shape[:-1], *values.shape[axis + 1 :])


def _carried(values: Array, matrices: Array) -> Array:
    """`values` [group, node, m, n] times `matrices` [group, n, n]."""
    return (values.reshape(len(values), -1, values.shape[-1]) @ matrices).reshape(values.shape)
