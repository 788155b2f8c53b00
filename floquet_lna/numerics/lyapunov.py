"""The periodic covariance of dx = J(t) x dt + noise, and the transitions of x between any two times.

The covariance solves dΣ/dt = J Σ + Σ Jᵀ + D, where D is the noise's covariance rate. It is that of the paper's
Appendix C, found without Floquet modes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from floquet_lna.errors import ConvergenceError
from floquet_lna.numerics.doubling import POINTS, doubled
from floquet_lna.numerics.floors import TINY
from floquet_lna.numerics.mesh import Mesh
from floquet_lna.numerics.radau import NODES, SLOPES, STAGES, WEIGHTS, chunks, driven_stages
from floquet_lna.numerics.sparse.layout import FEWEST_VARIABLES
from floquet_lna.numerics.sparse.steps import sparse_steps
from floquet_lna.support.activity import doing
from floquet_lna.support.arrays import Array
from floquet_lna.support.progress import shown

Coefficients = Callable[[Array, Array], tuple[Array, Array]]  # (times, segments) -> J and the noise's covariance rate

_LAST_DECAY = 1.5  # the fastest rate × the length of an interval's last sub-step
_GROWTH = 2.5  # of the distance from the interval's end, from one sub-step to the one before
_STRETCH = 1.3  # a sub-step may reach this much further to finish an interval, rather than leave a sliver
_WORK_ARRAYS = 5  # of a matrix at each stage, which a sub-step holds at once
_FORGOTTEN = 1e-20  # a scaled propagator this small carries nothing that rounding would keep
_LOST = 1e-12  # of the spreads: a correlation below this may be dropped
_SILENT = 1e-30  # of its scale: stands in for the spread of an entry that has none
_DOUBLINGS = 50  # over 2**50 periods, any multiplier that can be told from 1 has decayed

# Where a step is taken by doubling.
_STIFF = 20  # the fastest rate × the step's length, from which doubling costs less than sub-steps
_STIFF_IF_LARGE = 1000  # the same where those are solved as sparse matrices
_MOST_AT_ONCE = 2e6  # steps × n², up to which stages that cost little more are found with the steps: 340 MB

# What `PeriodicCovariance` holds at once, in matrices for each step: without its stages, and with them.
MATRICES_PER_STEP = 10
MATRICES_FOR_STAGES = MATRICES_PER_STEP + 4 * STAGES


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2).conj()


def periodic_solution(propagators: Array, added: Array, scales: Array, neutral: int = 0) -> Array:
    """Σ[k + 1] = Φ[k] Σ[k] Φ[k]ᵀ + Q[k] at each step's start, and at the period's end.

    The sum over past periods doubles its length each round. The last `neutral` entries never decay, and their own
    variance is counted from the period's start.
    """

    def one_period(covariance: Array) -> Array:
        values = [covariance]
        for propagator, noise in zip(propagators, added, strict=True):
            values.append(propagator @ values[-1] @ transposed(propagator) + noise)
        return np.array(values)

    decaying = len(scales) - neutral
    start = one_period(np.zeros_like(added[0]))[-1]
    monodromy = np.eye(len(scales))
    for propagator in propagators:
        monodromy = propagator @ monodromy

    for _ in range(_DOUBLINGS):
        memory = abs(monodromy * scales / scales[:, None])[:decaying, :decaying]
        if memory.max(initial=0) < _FORGOTTEN:
            start[decaying:, decaying:] = 0
            return one_period(start)
        start = start + monodromy @ start @ transposed(monodromy)
        monodromy = monodromy @ monodromy
    raise ConvergenceError("the fluctuations do not decay: a multiplier is too near the unit circle.")


def end_responses(matrices: Array, scales: Array) -> Array:
    """[step, stage, n, n]: the response of each step's end to a source at each stage, the last rows of the inverse."""
    if steps := sparse_steps(matrices, scales):
        return np.array([step.end_responses() for step in steps])

    n = scales.shape[1]
    last_stage = np.eye(STAGES * n, n, -(STAGES - 1) * n).reshape(1, STAGES, n, n)
    return np.swapaxes(driven_stages(matrices, last_stage, scales, adjoint=True), -1, -2)


def _runs(mesh: Mesh, chosen: Array) -> Array:
    """[step, 2]: the first and the last of the few `chosen` [step] that each is taken with.

    They lie in one segment, and each is long enough to hold one of the doubling's points, so none goes unseen.
    """
    runs = np.repeat(np.arange(len(mesh))[:, None], 2, axis=1)
    widest_gap = np.diff(POINTS).max()
    for last in 1 + np.flatnonzero(chosen[:-1] & chosen[1:] & (np.diff(mesh.segment) == 0)):
        first = runs[last - 1, 0]
        lengths = mesh.lengths[first : last + 1]
        if lengths.min() > widest_gap * lengths.sum():
            runs[first : last + 1] = first, last
    return runs


class PeriodicCovariance:
    """`jumps` [step, n, n] act at the end of each step; `rates` [step] bound J; `scales` [step, n] are sizes of x."""

    def __init__(
        self, mesh: Mesh, coefficients: Coefficients, jumps: Array, rates: Array, scales: Array, neutral: int = 0
    ) -> None:
        self.mesh = mesh
        self.coefficients = coefficients
        self.jumps = jumps
        self.rates = rates
        self.scales = scales
        self.neutral = neutral
        self.size = jumps.shape[-1]

        stiff = _STIFF if self.size < FEWEST_VARIABLES else _STIFF_IF_LARGE
        self._is_doubled = rates * mesh.lengths > stiff
        self._runs = _runs(mesh, self._is_doubled)

        if self._is_doubled.mean() > 1 / 2 and len(mesh) * self.size**2 <= _MOST_AT_ONCE:
            propagators, added = (each[:, -1] for each in self._pieces[:2])
        else:
            propagators, added = self._integrated(np.arange(len(mesh)), mesh.edges[:-1], mesh.edges[1:], noisy=True)

        self._propagators = propagators
        self.crossings = jumps @ propagators  # [step, n, n]: from each step's start to the next one's
        self._chains = [self.crossings]  # entry j holds the products of 2**j steps
        self.starts = periodic_solution(self.crossings, jumps @ added @ transposed(jumps), scales[0], neutral)

    def _sub_step(self, step: Array, start: Array, stop: Array, noisy: bool) -> tuple[Array, Array]:
        """Φ and Q = ∫ Φ(stop, t) D(t) Φ(stop, t)ᵀ dt, both [interval, n, n], by one Radau step."""
        lengths = (stop - start)[:, None]
        drift, noise = self.coefficients(start[:, None] + lengths * NODES[1:], self.mesh.segment[step, None])
        ends = end_responses(drift * lengths[..., None, None], self.scales[step])

        # With the stages one above the other, one product sums over them.
        stacked = transposed(ends)
        propagator = transposed((-SLOPES[:, 0] @ stacked.reshape(len(step), STAGES, -1)).reshape(drift[:, 0].shape))
        if not noisy:
            return propagator, np.zeros(0)
        driven = noise @ stacked
        driven *= (lengths / WEIGHTS)[..., None, None]
        shape = (len(step), -1, self.size)
        return propagator, transposed(stacked.reshape(shape)) @ driven.reshape(shape)

    def _by_sub_steps(self, step: Array, start: Array, stop: Array, noisy: bool) -> tuple[Array, Array]:
        """Φ and Q. A fast mode remembers only the end of an interval, so the sub-steps shrink towards it."""
        propagators = np.tile(np.eye(self.size), (len(step), 1, 1))
        added = np.zeros_like(propagators)

        # Working backwards, each sub-step lies between `far` and `near` before the interval's end.
        which = np.arange(len(step))
        near = np.zeros(len(step))
        far = _LAST_DECAY / np.maximum(self.rates[step], TINY)
        while len(which):
            whole = stop[which] - start[which]
            done = _STRETCH * far >= whole
            far = np.where(done, whole, far)
            carry, noise = self._sub_step(step[which], stop[which] - far, stop[which] - near, noisy)
            onward = propagators[which]
            if noisy:
                added[which] += onward @ noise @ transposed(onward)
            propagators[which] = onward @ carry

            which = which[~done]
            near = far[~done]
            far = _GROWTH * near
        return propagators, added

    def _by_doubling(self, runs: Array, step: Array, bounds: Array, noisy: bool) -> Iterator[tuple[Array, Array]]:
        """For each of the `runs` of steps [run, 2]: which of the intervals `bounds` [2, interval], and their pairs.

        A run that is not smooth enough is halved, and such a single step is left out.
        """
        mesh = self.mesh
        starts = mesh.edges[runs[:, 0]]
        lengths = mesh.edges[runs[:, 1] + 1] - starts
        drift, noise = self.coefficients(starts[:, None] + lengths[:, None] * POINTS, mesh.segment[runs[:, :1]])

        halves = []
        for k, (first, last) in enumerate(runs.tolist()):
            which = np.flatnonzero((first <= step) & (step <= last))
            if not len(which):
                continue

            rates = lengths[k] * np.stack([drift[k], noise[k]] if noisy else [drift[k]], axis=1)
            fastest = lengths[k] * self.rates[first : last + 1].max()
            fractions = np.clip((bounds[:, which] - starts[k]) / lengths[k], 0, 1)
            pairs = doubled(rates, fastest, self.scales[first : last + 1], *fractions)
            if pairs is not None:
                yield which, pairs
            elif first < last:
                middle = (first + last) // 2
                halves += [(first, middle), (middle + 1, last)]

        if halves:
            yield from self._by_doubling(np.array(halves), step, bounds, noisy)

    def _in_parts(self, items: Array) -> Iterator[Array]:
        parts = list(chunks(len(items), _WORK_ARRAYS * STAGES * self.size**2))
        for part in shown("Covariance", parts, None if self.size >= FEWEST_VARIABLES else False):
            doing(f"the covariance, {part.start / len(items):.0%} of a pass round the cycle")
            yield items[part]

    def _integrated(self, step: Array, start: Array, stop: Array, noisy: bool) -> tuple[Array, Array]:
        """Φ and Q of intervals [interval] that lie within `step`. Q is left at 0 unless `noisy`."""
        propagators = np.tile(np.eye(self.size), (len(step), 1, 1))
        added = np.zeros(propagators.shape)
        waiting = stop > start

        stiff = np.flatnonzero(waiting & self._is_doubled[step])
        bounds = np.array([start[stiff], stop[stiff]])
        for runs in self._in_parts(np.unique(self._runs[step[stiff]], axis=0)):
            for done, pairs in self._by_doubling(runs, step[stiff], bounds, noisy):
                which = stiff[done]
                propagators[which] += pairs[:, 0]
                if noisy:
                    added[which] = pairs[:, 1]
                waiting[which] = False

        for which in self._in_parts(np.flatnonzero(waiting)):
            propagators[which], added[which] = self._by_sub_steps(step[which], start[which], stop[which], noisy)
        return propagators, added

    def within(self, step: Array, start: Array, stop: Array) -> Array:
        """The propagators of intervals [interval] that lie within `step`."""
        whole = (start == self.mesh.edges[step]) & (stop == self.mesh.edges[step + 1])
        propagators = self._integrated(step, start, np.where(whole, start, stop), noisy=False)[0]
        propagators[whole] = self._propagators[step[whole]]
        return propagators

    def at(self, times: Array) -> Array:
        """The covariance at `times` [point], which lie within the mesh."""
        step = self.mesh.locate(times)[0]
        carry, added = self._integrated(step, self.mesh.edges[step], times, noisy=True)
        return carry @ self.starts[step] @ transposed(carry) + added

    @cached_property
    def _pieces(self) -> tuple[Array, Array, Array]:
        """Φ and Q from the step's start to each stage, and `to_end`, from the intervals between the nodes."""
        times = self.mesh.times
        steps = np.repeat(np.arange(len(times)), STAGES)
        pieces = self._integrated(steps, times[:, :-1].ravel(), times[:, 1:].ravel(), noisy=True)
        carry, added = (piece.reshape(-1, STAGES, self.size, self.size) for piece in pieces)

        to_end = np.empty_like(carry)
        to_end[:, -1] = self.jumps
        for i in range(1, STAGES):
            to_end[:, -1 - i] = to_end[:, -i] @ carry[:, -i]

        for i in range(1, STAGES):  # in place, to save memory
            added[:, i] += carry[:, i] @ added[:, i - 1] @ transposed(carry[:, i])
            carry[:, i] = carry[:, i] @ carry[:, i - 1]
        return carry, added, to_end

    @cached_property
    def stages(self) -> Array:
        """[step, stage, n, n]: the covariance."""
        carry, added, _ = self._pieces
        covariances = np.empty_like(added)
        for i in range(STAGES):
            covariances[:, i] = carry[:, i] @ self.starts[:-1] @ transposed(carry[:, i]) + added[:, i]
        return covariances

    @property
    def from_start(self) -> Array:
        """[step, stage, n, n]: the propagator from the step's start."""
        return self._pieces[0]

    @property
    def to_end(self) -> Array:
        """[step, stage, n, n]: the propagator to the next step's start."""
        return self._pieces[2]

    def unwrapped(self, times: Array) -> tuple[Array, Array]:
        """For any times: the step, counted on through the periods, and the same time within the mesh."""
        inside = self.mesh.wrap(times)
        turns = np.round((times - inside) / self.mesh.period).astype(np.int64)
        return turns * len(self.mesh) + self.mesh.locate(inside)[0], inside

    def chain(self, first: Array, count: Array, matrices: Array) -> Array:
        """`matrices` [point, n, ...] carried from the start of step `first` through `count` steps."""
        steps = len(self.mesh)
        result = matrices.copy()

        # Each binary digit of `count` stands for one stored product.
        for level in range(int(count.max(initial=0)).bit_length()):
            if level == len(self._chains):
                half = self._chains[-1]
                self._chains.append(np.roll(half, -(2 ** (level - 1) % steps), axis=0) @ half)
            used = (count >> level) & 1 == 1
            result[used] = self._chains[level][first[used] % steps] @ result[used]
            first = first + used * 2**level
        return result

    @cached_property
    def lasting(self) -> tuple[Array, Array]:
        """U [n, r] and V [r, n], where U V leaves out of x at the period's start only what a whole period forgets.

        They are from the singular vectors of the monodromy matrix, with each entry of x in units of its spread.
        """
        identity = np.eye(self.size)
        monodromy = identity
        for propagator in self.crossings:
            monodromy = propagator @ monodromy

        spreads = np.sqrt(abs(np.diagonal(self.starts[-1])))
        spreads = np.where(spreads > 0, spreads, _SILENT * self.scales[0])
        scaled = monodromy * spreads / spreads[:, None]
        if not abs(scaled).max() < _LOST / np.finfo(float).eps:  # then the vectors' own rounding would matter
            return identity, identity

        _, sizes, vectors = np.linalg.svd(scaled)
        kept = vectors[: max(1, np.count_nonzero(sizes > _LOST))]
        return kept.T * spreads[:, None], kept / spreads

    def between(self, start: Array, stop: Array) -> Array:
        """The propagators between any times [point], `start` <= `stop`."""
        mesh = self.mesh
        first, start = self.unwrapped(start)
        last, stop = self.unwrapped(stop)
        head = first % len(mesh)
        apart = last > first
        tail = last[apart] % len(mesh)

        starts = np.r_[start, mesh.edges[tail]]
        stops = np.r_[np.where(apart, mesh.edges[head + 1], stop), stop[apart]]
        result, tails = np.split(self.within(np.r_[head, tail], starts, stops), [len(head)])

        # Times in different steps: on through the whole steps between them, and then into the last.
        after_head = self.jumps[head[apart]] @ result[apart]
        result[apart] = tails @ self.chain(first[apart] + 1, (last - first)[apart] - 1, after_head)
        return result
