"""A division of one period into steps. No step holds a switch: those lie at the knots, between segments."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from floquet_lna.numerics.radau import NODES, WEIGHTS, polynomial
from floquet_lna.support.arrays import Array

_FEWEST_STEPS = 8  # so that even a flat orbit is sampled all round
_SHORTEST_STEP = 1e-13  # as a share of the period: the ends of a shorter one differ by little more than rounding
_GRADING = 0.7  # how fast the wanted length of a step may change with time


@dataclass(frozen=True, eq=False)
class Mesh:
    edges: Array  # [step + 1]: the times that bound the steps
    segment: Array  # [step]: the segment that each lies in

    def __len__(self) -> int:
        return len(self.segment)

    @property
    def period(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @cached_property
    def lengths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def times(self) -> Array:
        """[step, node]."""
        return self.edges[:-1, None] + self.lengths[:, None] * NODES

    @cached_property
    def weights(self) -> Array:
        """[step, stage], for the mean over a period."""
        return self.lengths[:, None] * WEIGHTS / self.period

    @cached_property
    def last_steps(self) -> Array:
        """The last step of each segment."""
        return np.flatnonzero(np.concatenate([self.segment[1:] > self.segment[:-1], [True]]))

    @cached_property
    def first_steps(self) -> Array:
        return np.concatenate([[0], self.last_steps[:-1] + 1])

    @cached_property
    def following_steps(self) -> Array:
        """The step after each segment. After the last comes step 0."""
        return (self.last_steps + 1) % len(self)

    @cached_property
    def segment_steps(self) -> list[slice]:
        return [slice(first, last + 1) for first, last in zip(self.first_steps, self.last_steps, strict=True)]

    @cached_property
    def knots(self) -> Array:
        """[segment + 1]: the times that bound the segments."""
        return self.edges[self._knot_edges]

    @property
    def _knot_edges(self) -> Array:
        return np.append(self.first_steps, len(self))

    def mean(self, values: Array) -> Array:
        """The mean over a period of `values` [step, stage, ...]."""
        return np.tensordot(self.weights, values, 2)

    def wrap(self, times: Array) -> Array:
        """The same phases, within the mesh."""
        return self.edges[0] + np.mod(times - self.edges[0], self.period)

    def locate(self, times: Array, segment: Array | None = None) -> tuple[Array, Array]:
        """The step of each time, and the fraction of it. A knot starts a step, unless `segment` says otherwise."""
        first = 0 if segment is None else self.first_steps[segment]
        last = len(self) - 1 if segment is None else self.last_steps[segment]
        step = np.minimum(np.maximum(self.edges.searchsorted(times, side="right") - 1, first), last)
        return step, (times - self.edges[step]) / self.lengths[step]

    def interpolate(self, values: Array, times: Array, segment: Array | None = None) -> Array:
        """`values` [step, node or stage, m] at `times` [...], as [..., m]."""
        step, fraction = self.locate(times, segment)
        return polynomial(values[step.ravel()], fraction.ravel()).reshape(*step.shape, -1)

    def split(self, parts: Array | int) -> Mesh:
        """Each step cut into equal parts."""
        counts = np.full(len(self), parts, dtype=int)
        return Mesh(_subdivided(self.edges, counts), np.repeat(self.segment, counts))

    def reversed(self) -> Mesh:
        """The same steps, in the time -t."""
        return Mesh(-self.edges[::-1], self.segment[-1] - self.segment[::-1])

    def with_knots(self, knots: Array) -> Mesh:
        """Each segment stretched evenly between new knots."""
        if (knots == self.knots).all():
            return self
        return Mesh(np.interp(self.edges, self.knots, knots), self.segment)

    def respaced(self, wanted: Array) -> Mesh:
        """A mesh with the same knots, whose steps are about as long as `wanted` [step] and change length gradually."""
        wanted = self._graded(np.minimum(wanted, self.period / _FEWEST_STEPS))
        wanted = np.maximum(wanted, _SHORTEST_STEP * self.period)

        # The new edges are evenly spaced in ∫ dt / wanted, which counts the steps needed so far.
        needed = np.r_[0, np.cumsum(self.lengths / wanted)]
        at_knots = needed[self._knot_edges]
        counts = np.ceil(np.diff(at_knots)).astype(int)
        edges = np.interp(_subdivided(at_knots, counts), needed, self.edges)
        return Mesh(edges, np.repeat(np.arange(len(counts)), counts))

    def _graded(self, wanted: Array) -> Array:
        """h_k = min over j of (wanted_j + _GRADING |t_k - t_j|), for the middles t of the steps."""
        ramp = _GRADING * self.times[:, [0, -1]].mean(axis=1)
        from_earlier = np.minimum.accumulate(wanted - ramp) + ramp
        wanted = np.minimum(wanted, from_earlier)
        from_later = np.minimum.accumulate((wanted + ramp)[::-1])[::-1] - ramp
        return np.minimum(wanted, from_later)


def _subdivided(bounds: Array, counts: Array) -> Array:
    """`bounds` [interval + 1], with each interval cut into `counts` [interval] equal parts."""
    positions = np.concatenate([[0], np.cumsum(counts)])
    return np.interp(np.arange(positions[-1] + 1), positions, bounds)
