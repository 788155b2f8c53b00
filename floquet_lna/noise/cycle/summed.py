"""The spectrum of a periodic linear recursion, summed over its steps. docs/methods.md derives the sums.

Step k carries x_k to x_{k+1}, and has outputs y_j at a few nodes. The Fourier integral is Σ weight exp(iωt) y over the
nodes. Its variance is a sum within steps, and a sum over pairs of steps that one backward recursion gives for all
frequencies at once. There are n variables and m components.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from floquet_lna.support.arrays import Array

# (step, the weighted waves [omega, node], the response to the step's end [omega, component, n]) -> a term of the sum
Term = Callable[[int, Array, Array], Array]

_LARGE = 40  # rows, from which two real products cost less than a complex one
_BLOCK_ENTRIES = 30_000  # steps are taken together while their work arrays stay in the processor's cache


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


def _summed_over_period(waves: Array, values: Array, unit: complex) -> Array:
    """As `_summed_over_nodes`, and over the steps too, for `waves` [2, omega, step, node]."""
    all_nodes = waves.reshape(1, 2, waves.shape[1], -1)
    return np.asarray(_summed_over_nodes(all_nodes, values.reshape(1, -1, *values.shape[2:]), unit)[0])


class Parts(NamedTuple):
    """Sums over one period. Unlike the spectrum, they are smooth in ω however slowly deviations decay."""

    own: Array  # as `half`, but over the pairs of times that are both in the period
    first: Array  # F₁ [omega, component, n]: the response of the period's Fourier integral to its start
    last: Array  # G [omega, component, n]: the covariance of that integral's conjugate with the period's end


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

    @cached_property
    def _to_end(self) -> Array:
        """⟨y_j* x⟩ [step, node, m, n], for x at the period's end."""
        rest = np.eye(len(self.scales))
        passed = np.empty_like(self.passed)
        for k in reversed(range(len(passed))):
            passed[k] = self.passed[k] @ rest.T
            rest = rest @ self.propagators[k]
        return passed

    def later_periods(self, omega: Array, first: Array) -> Array:
        """F [omega, component, n]: the response of the Fourier integral over all later periods to the period's end.

        It is a geometric series, F = F₁ (exp(-iωT) - turn)⁻¹, where F₁ is the `first` period's response to x_0.
        """
        scales = self.scales
        lag = np.exp(-1j * omega * self.edges[-1])[:, None, None]
        closing = lag * np.eye(len(scales)) - self._from_zero[1] * scales / scales[:, None]

        solution = np.linalg.solve(np.swapaxes(closing, 1, 2), np.swapaxes(first * scales, 1, 2))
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
        waves = self._waves(omega)
        first = _summed_over_period(waves, self._from_zero[0][:, :, which], 1j)
        return self._backwards(waves, which, self.later_periods(omega, first), more)[0]

    def parts(self, omega: Array) -> Parts:
        """For every component. `half` is `own`, and F `paired` with G."""
        waves = self._waves(omega)
        nothing = np.zeros((len(omega), *self.seen.shape[2:]), complex)
        return Parts(*self._backwards(waves, slice(None), nothing, None), _summed_over_period(waves, self._to_end, -1j))

    def _backwards(self, waves: Array, which: Any, future: Array, more: Term | None) -> tuple[Array, Array]:
        """The sum over pairs of times and the response to the period's start, from the `future` one to its end."""
        seen = self.seen[:, :, which]
        passed = self.passed[:, :, which]
        steps, nodes, m, n = seen.shape

        half: Any = 0.0
        at_once = max(1, _BLOCK_ENTRIES // (len(future) * m * max(n, nodes)))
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
        return np.asarray(half), future

    def _within_steps(self, waves: Array, within: Array) -> Array:
        """Σ w_i w_j* ⟨y_i y_j*⟩ over the nodes i and j of some steps, for `waves` [step, 2, omega, node]."""
        steps, _, count, nodes = waves.shape
        by_second = waves[:, None] @ within.reshape(steps, nodes, nodes, -1).transpose(0, 3, 1, 2)[:, :, None].copy()
        total = np.einsum("kmpwj,kpwj->wm", by_second, waves)
        if self.cross or np.iscomplexobj(within):  # otherwise it is symmetric in i and j, and these terms cancel
            mixed = np.einsum("kmpwj,kpwj->pwm", by_second, waves[:, ::-1])
            total = total + 1j * (mixed[1] - mixed[0])
        return total.reshape(count, *within.shape[3:])
