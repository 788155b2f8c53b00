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
    """A matrix times a complex one, at half the cost if the first is real."""
    if np.iscomplexobj(left):
        return left @ right
    return (left @ np.ascontiguousarray(right).view(float)).view(complex)


def _summed_over_period(values: Array, waves: Array) -> Array:
    """Σ values × waves over all the nodes, as [m, n, omega], from [step, node, m, n] and [step, node, omega]."""
    m, n = values.shape[2:]
    return _times(values.reshape(-1, m * n).T, waves.reshape(-1, waves.shape[-1])).reshape(m, n, -1)


def _by_frequency(values: Array) -> Array:
    return np.moveaxis(values, -1, 0)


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
        """weight × exp(iωt), as [step, node, omega]."""
        angles = self.times[..., None] * omega
        waves = np.empty(angles.shape, complex)
        np.cos(angles, out=waves.real)
        np.sin(angles, out=waves.imag)
        waves *= self.weights[..., None]
        return waves

    def half(self, omega: Array, which: Any, more: Term | None = None) -> Array:
        """The sum over the pairs of times of which the earlier is in this period, so that P T = half + half†.

        It is [omega, component], or [omega, component, component] if `cross`, for the components `which`.
        """
        waves = self._waves(omega)
        first = _by_frequency(_summed_over_period(self._from_zero[0][:, :, which], waves))
        return self._backwards(waves, which, self.later_periods(omega, first), more)[0]

    def parts(self, omega: Array) -> Parts:
        """For every component. `half` is `own`, and F `paired` with G."""
        waves = self._waves(omega)
        nothing = np.zeros((len(omega), *self.seen.shape[2:]), complex)
        last = _by_frequency(_summed_over_period(self._to_end, waves.conj()))
        return Parts(*self._backwards(waves, slice(None), nothing, None), last)

    def _backwards(self, waves: Array, which: Any, future: Array, more: Term | None) -> tuple[Array, Array]:
        """The sum over pairs of times and the response to the period's start, from the `future` one to its end.

        On a step, let z be the response to its end, above the waves at its nodes. The response to its start is
        (Φ; S)ᵀ z. Its pairs add (`passed`, `within`ᵀ / 2) z, weighted at each node by the conjugate wave.
        """
        steps, nodes, count = waves.shape
        m, n = future.shape[1:]
        at_once = max(1, _BLOCK_ENTRIES // (count * m * (n + nodes)))
        stacked = np.empty((at_once + 1, m, n + nodes, count), complex)  # z of each step, after a spare
        stacked[0, :, :n] = np.moveaxis(future, 0, -1)

        half: Any = 0.0
        for first in reversed(range(0, steps, at_once)):
            block = slice(first, first + at_once)
            carrying = self._carrying(block, which)
            z = stacked[1 : 1 + len(carrying)]
            z[-1, :, :n] = stacked[0, :, :n]
            z[:, :, n:] = waves[block, None]

            # A real matrix acts on the real and imaginary parts alike.
            alike = stacked.view(carrying.dtype)
            for k in reversed(range(len(z))):
                if more:
                    half += more(first + k, waves[first + k].T, _by_frequency(z[k, :, :n]))
                np.matmul(carrying[k], alike[k + 1], out=alike[k, :, :n])
            half += self._pairs(block, which, z)
        return np.asarray(half), _by_frequency(stacked[0, :, :n])

    def _carrying(self, block: slice, which: Any) -> Array:
        """(Φ; S)ᵀ [step, m, n, n + node]."""
        seen = self.seen[block][:, :, which].transpose(0, 2, 3, 1)
        propagators = np.swapaxes(self.propagators[block, None], -1, -2)
        return np.concatenate([np.broadcast_to(propagators, (*seen.shape[:-1], seen.shape[-2])), seen], axis=-1)

    def _pairs(self, block: slice, which: Any, z: Array) -> Array:
        """What some steps add to the sum, from their z [step, m, n + node, omega]."""
        passed = self.passed[block][:, :, which]  # [step, node, m, n]
        within = self.within[block][:, :, :, which] / 2
        steps, nodes, m, n = passed.shape
        conjugates = z[:, 0, n:].conj()
        if not self.cross:
            weights = np.concatenate([passed.transpose(0, 2, 1, 3), within.transpose(0, 3, 2, 1)], axis=-1)
            return np.einsum("kmjw,kjw->wm", _times(weights, z), conjugates)

        passed = np.broadcast_to(passed[:, None], (steps, m, nodes, m, n))
        weights = np.concatenate([passed, within.transpose(0, 3, 2, 4, 1)], axis=-1)
        terms = _times(weights.reshape(steps, m, nodes * m, -1), z).reshape(steps, m, nodes, m, -1)
        return np.einsum("kajbw,kjw->wab", terms, conjugates)
