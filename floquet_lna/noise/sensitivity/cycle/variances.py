"""The gradient of a component's mean variance V. With the covariance Σ of the amplitude,

    δV = ⟨tr(W δB) + 2 tr(W δJ Σ) + 2 δh · Σ h - 2 δf · W B Z⟩ + (2 / T) Σ_switches tr(W⁺ δS Σ⁻ Sᵀ)

W is the periodic solution of -W' = Jᵀ W + W J + h hᵀ. The components' W share all their factorisations.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from floquet_lna.noise.sensitivity.cycle.stages import Gradient, Stages, dot
from floquet_lna.numerics.lyapunov import PeriodicCovariance, end_responses, periodic_solution, transposed
from floquet_lna.numerics.radau import NODES, SLOPES, STAGES, WEIGHTS, chunks, stage_basis
from floquet_lna.support.arrays import TINY, Array

# A fast mode of W remembers only the start of an interval, so the sub-steps of an interval grow from there.
_FIRST_DECAY = 2.0  # the fastest rate × the length of the first
_GROWTH = 2.5

_MOST_ENTRIES = 5e7  # of Q, for the components that share one pass of sub-steps: 400 MB


class Variances:
    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self._kept: dict[int, tuple[Array, Array]] = {}  # Φ and Q, by component

    @cached_property
    def _covariance(self) -> Array:
        """Σ [point, n, n]."""
        stages = self._stages
        orbit = stages.orbit
        n = orbit.size

        def amplitude(times: Array, segment: Array) -> tuple[Array, Array]:
            drift, noise = stages.theory.deviation.coefficients(times, segment)
            return drift[..., :n, :n], noise[..., :n, :n]

        process = PeriodicCovariance(stages.mesh, amplitude, stages.jumps, orbit.fastest_rates, orbit.scales)
        return process.stages.reshape(-1, n, n)

    def add_to(self, gradient: Gradient) -> Array:
        """Gives V [figure] as well."""
        stages = self._stages
        coefficients = stages.coefficients
        covariance = self._covariance
        last = stages.mesh.last_steps
        crossed = stages.by_step(covariance)[last, -1] @ transposed(stages.orbit.saltations)

        views = stages.views[..., gradient.owners]
        gradient.view += 2 * covariance @ views
        gradient.stretch += dot(views, covariance @ views)

        densities = np.empty((len(covariance), len(gradient.owners)))
        for k, owner in enumerate(gradient.owners.tolist()):
            weights, after = self._weights(*self._intervals_of(owner))

            by_drift = 2 * weights @ covariance
            gradient.drift[..., k : k + 1] += coefficients.drift.of((by_drift @ coefficients.link.T)[:, None])
            gradient.noise[..., k : k + 1] += coefficients.noise.of(weights[:, None])
            gradient.flow[..., k : k + 1] -= 2 * weights @ (stages.noise @ stages.phase)
            gradient.stretch[:, k] += (by_drift * stages.drift).sum(axis=(1, 2))
            gradient.saltations[..., k] += 2 * after[last] @ transposed(crossed)
            densities[:, k] = (weights * stages.noise).sum(axis=(1, 2))
        return gradient.add_mean(densities)

    def _intervals_of(self, owner: int) -> tuple[Array, Array]:
        """Φ and Q [step, stage, n, n] of a component. Those of the next few are found with it, and kept."""
        stages = self._stages
        if owner not in self._kept:
            self._kept.clear()
            owners = np.arange(owner, len(stages.rows))[: max(1, int(_MOST_ENTRIES // stages.drift.size))]
            carry, added = self._intervals(owners)
            self._kept = {k: (stages.by_step(carry), stages.by_step(own)) for k, own in enumerate(added, owner)}
        return self._kept[owner]

    def _weights(self, carry: Array, added: Array) -> tuple[Array, Array]:
        """W [point, n, n], and W just after each step's jump. The intervals between nodes are [step, stage, n, n]."""
        stages = self._stages
        n = carry.shape[-1]

        # From just after a step's jump, back to each of its nodes.
        carries = [transposed(stages.jumps)]
        sums = [np.zeros_like(carries[0])]
        for i in reversed(range(STAGES)):
            carries.append(carry[:, i] @ carries[-1])
            sums.append(carry[:, i] @ sums[-1] @ transposed(carry[:, i]) + added[:, i])

        after = periodic_solution(carries.pop()[::-1], sums.pop()[::-1], 1 / stages.orbit.scales[0])[-2::-1]
        to_stages = np.stack(carries[::-1], axis=1)
        weights = to_stages @ after[:, None] @ transposed(to_stages) + np.stack(sums[::-1], axis=1)
        return weights.reshape(-1, n, n), after

    def _intervals(self, owners: Array) -> tuple[Array, Array]:
        """Φ [point, n, n] and Q [figure, point, n, n].

        For the interval that ends at each point, W(start) = Φ W(end) Φᵀ + Q. Each sub-step adds Σ e eᵀ to Q.
        """
        stages = self._stages
        n = stages.orbit.size
        starts = stages.mesh.times[:, :-1].ravel()
        lengths = stages.times - starts
        steps = np.arange(len(starts)) // STAGES

        carry = np.tile(np.eye(n), (len(starts), 1, 1))
        added = np.empty((len(owners), len(starts), n, n))
        views = stages.by_step(stages.views[..., owners])
        for part in chunks(len(starts), max(STAGES, len(owners)) * n**2):
            which = np.arange(len(starts))[part]
            near = np.zeros(len(which))
            far = _FIRST_DECAY / np.maximum(stages.orbit.fastest_rates[steps[which]], TINY)
            vectors = []  # e [interval, stage, n, figure] of each sub-step, as seen from the interval's start
            while len(which):
                far = np.minimum(far, lengths[which])
                back, own = self._sub_step(steps[which], starts[which] + far, far - near, views)
                vectors.append(np.zeros((part.stop - part.start, *own.shape[1:])))
                vectors[-1][which - part.start] = carry[which, None] @ own
                carry[which] = carry[which] @ back

                unfinished = far < lengths[which]
                which = which[unfinished]
                near = far[unfinished]
                far = _GROWTH * near

            rows = np.ascontiguousarray(np.concatenate(vectors, axis=1).transpose(3, 0, 1, 2))
            np.matmul(np.swapaxes(rows, 2, 3), rows, out=added[:, part])
        return carry, added

    def _sub_step(self, steps: Array, ends: Array, lengths: Array, views: Array) -> tuple[Array, Array]:
        """Φ [interval, n, n] and e [interval, stage, n, figure], by one Radau step backwards from `ends`.

        `views` are h [step, stage, n, figure].
        """
        orbit = self._stages.orbit
        mesh = orbit.mesh
        times = ends[:, None] - lengths[:, None] * NODES[1:]
        drift = transposed(orbit.jacobian(times, orbit.at(times, mesh.segment[steps, None])))
        basis = stage_basis((times - mesh.edges[steps, None]) / mesh.lengths[steps, None])
        views = (basis @ views[steps].reshape(len(steps), STAGES, -1)).reshape(len(steps), *views.shape[1:])

        responses = end_responses(drift * lengths[:, None, None, None], 1 / orbit.scales[steps])
        back = -np.einsum("i,kiab->kab", SLOPES[:, 0], responses)
        return back, responses @ views * np.sqrt(lengths[:, None] / WEIGHTS)[..., None, None]
