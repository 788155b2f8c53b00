"""The deviation as a linear recursion over the steps of a mesh, and its spectrum.

The noise drives the stages of each collocation step. On step k, with the kick η_i at stage i,

    y_j      = S_j x_k + Σ_i R_ji η_i     the frame's components at stage j
    x_{k+1}  = Φ x_k + Σ_i E_i η_i        ⟨η_i η_iᵀ⟩ = B_i h / w_i, for the step's length h and the stage's weight w_i

There are n independent variables and m components. summed.py adds up the variance of y's Fourier integral.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from floquet_lna.noise.cycle.band import Band, samples_needed
from floquet_lna.noise.cycle.deviation import Deviation
from floquet_lna.noise.cycle.summed import Summed, Term, all_pairs, paired
from floquet_lna.numerics.lyapunov import periodic_solution, transposed
from floquet_lna.numerics.mesh import Mesh
from floquet_lna.numerics.radau import SLOPES, STAGES, WEIGHTS, chunks, driven_stages
from floquet_lna.numerics.sparse.steps import sparse_steps
from floquet_lna.support.arrays import Array
from floquet_lna.support.progress import shown

PhaseFilter = Callable[[Mesh, Array, Any], Array]  # (mesh, omega, components) -> [omega, step, stage, component]

SPARE = 1.06  # steps serve a little more than the highest frequency, as the fit of a peak goes past it


def _side_by_side(responses: Array) -> Array:
    """From [step, kick's stage, row, n] to [step, row, kick's stage × n], so that one product sums over the kicks."""
    steps, _, rows, _ = responses.shape
    return responses.transpose(0, 2, 1, 3).reshape(steps, rows, -1)


def stage_responses(drift: Array, view: Array, jumps: Array, scales: Array) -> Array:
    """R above E, as [step, kick's stage, row, n]. The rows are y at every stage, and then the n of x_{k+1}.

    They are the inverse of the collocation equations' matrix, seen through the `view` or carried over the `jumps`.
    `drift` [step, stage, n, n] has the step as its unit of time.
    """
    steps, n, _ = jumps.shape
    every_kick = np.eye(STAGES * n).reshape(STAGES, n, -1)
    if sparse := sparse_steps(drift, scales):
        inverse = np.array([step.driven(every_kick) for step in sparse])
    else:
        inverse = driven_stages(drift, every_kick[None], scales)

    outputs = (view @ inverse).reshape(steps, -1, STAGES * n)
    ends = jumps @ inverse[:, -1]
    rows = np.concatenate([outputs, ends], axis=1)
    return rows.reshape(steps, -1, STAGES, n).transpose(0, 2, 1, 3)


class Discretised:
    """With a `shift`, the state is turned by exp(i shift t), so that the mesh need not resolve that frequency.

    Attributes:
        rows: the m components that it serves, in rising order.
        propagators: Φ [step, n, n].
        seen: S [step, stage, m, n].
        within: ⟨y_i y_j*⟩ on one step, [step, stage, stage, m], with a second m if `cross`.
        passed: ⟨y_j* x_{k+1}⟩, [step, stage, m, n].
        shared_seen, shared_end, phase_noise: where the frame sees the phase, the covariance of the phase's kick at each
            stage with y [step, kick's stage, stage, m] and with x_{k+1} [step, kick's stage, n], and its own rate.
    """

    def __init__(self, deviation: Deviation, mesh: Mesh, cross: bool, rows: Array, shift: float = 0.0) -> None:
        self.mesh = mesh
        self.rows = rows
        self.cross = cross
        self.shift = shift
        self.scales = deviation.orbit.scales[deviation.parent_steps(mesh)]

        n = deviation.orbit.size
        m = len(rows)
        steps = len(mesh)
        kind = complex if shift else float
        self.propagators = np.empty((steps, n, n), kind)
        self.seen = np.empty((steps, STAGES, m, n), kind)
        self.passed = np.empty_like(self.seen)
        self.within = np.empty((steps, STAGES, STAGES, m, m) if cross else (steps, STAGES, STAGES, m), kind)
        added = np.empty_like(self.propagators)

        sees_phase = deviation.frame.name == "species" and deviation.phase is not None
        if sees_phase:
            self.shared_seen = np.empty((steps, STAGES, STAGES, m), kind)
            self.shared_end = np.empty((steps, STAGES, n), kind)
            self.phase_noise = np.empty((steps, STAGES))

        jumps = deviation.jumps(mesh)
        parts = list(chunks(steps, (STAGES * max(m, n)) ** 2))
        for part in shown("Spectrum, each step", parts, None if deviation.orbit.sparsity else False):
            times = mesh.times[part, 1:]
            segment = mesh.segment[part, None]
            drift, noise = deviation.coefficients(times, segment)
            view = deviation.frame.view(times, segment, rows if m < len(deviation.frame.labels) else slice(None))

            drift = drift[..., :n, :n] + 1j * shift * np.eye(n) if shift else drift[..., :n, :n]
            responses = stage_responses(drift * self._lengths(part), view, jumps[part], self.scales[part])
            self._set_responses_to_start(part, responses)
            added[part] = self._set_own_covariances(part, responses, noise[..., :n, :n])
            if sees_phase:
                self._set_shared_with_phase(part, responses, noise)

        self._add_the_past(periodic_solution(self.propagators, added, self.scales[0]))

        origin = mesh.edges[0]
        nodes = mesh.edges - origin, mesh.times[:, 1:] - origin, mesh.weights * mesh.period
        self._steps = Summed(*nodes, self.propagators, self.seen, self.passed, self.within, self.scales[0], cross)
        self._band: Band | None = None

    def _lengths(self, part: slice) -> Array:
        """h [step, 1, 1, 1], to multiply a matrix at each stage."""
        return self.mesh.lengths[part, None, None, None]

    def _set_responses_to_start(self, part: slice, responses: Array) -> None:
        """S and Φ. The start enters the equation of stage i as the kick -SLOPES[i, 0] x_k."""
        m, n = self.seen.shape[2:]
        to_start = -np.einsum("i,kirn->krn", SLOPES[:, 0], responses)
        self.seen[part] = to_start[:, :-n].reshape(-1, STAGES, m, n)
        self.propagators[part] = to_start[:, -n:]

    def _set_own_covariances(self, part: slice, responses: Array, noise: Array) -> Array:
        """What a step's own kicks put in `within` and `passed`. Returns Σ_i E_i ⟨η_i η_iᵀ⟩ E_i† [step, n, n]."""
        m, n = self.seen.shape[2:]
        kicks = noise * self._lengths(part) / WEIGHTS[:, None, None]
        conjugate = _side_by_side(responses).conj()
        driven = np.empty_like(conjugate)
        np.matmul(responses, kicks, out=np.swapaxes(driven.reshape(len(driven), -1, STAGES, n), 1, 2))

        by_stage = (len(driven), STAGES, m, -1)
        driven_outputs = driven[:, :-n].reshape(by_stage)
        conjugate_outputs = conjugate[:, :-n].reshape(by_stage)
        self.within[part] = all_pairs(driven_outputs, conjugate_outputs, self.cross)

        with_end = conjugate @ np.swapaxes(driven[:, -n:], 1, 2)
        self.passed[part] = with_end[:, :-n].reshape(by_stage)
        return np.swapaxes(with_end[:, -n:], 1, 2)

    def _set_shared_with_phase(self, part: slice, responses: Array, noise: Array) -> None:
        """The responses to that part of the `noise` [step, stage, n + 1, n + 1] which also moves the phase."""
        m, n = self.seen.shape[2:]
        shared = (responses @ (noise[..., :n, n:] * self._lengths(part)))[..., 0]
        self.shared_seen[part] = shared[..., :-n].reshape(-1, STAGES, STAGES, m)
        self.shared_end[part] = shared[..., -n:]
        self.phase_noise[part] = noise[..., n, n]

    def _add_the_past(self, covariances: Array) -> None:
        """Earlier kicks act through the covariance Σ of x_k. They add S Σ S† to `within`, and S* Σᵀ Φᵀ to `passed`."""
        n = self.seen.shape[-1]
        for part in chunks(len(self.seen), self.within[0].size + 4 * self.seen[0].size):
            seen = self.seen[part]
            linked = seen.conj().reshape(len(seen), -1, n) @ np.swapaxes(covariances[part], 1, 2)
            self.within[part] += all_pairs(seen, linked.reshape(seen.shape), self.cross)
            self.passed[part] += (linked @ np.swapaxes(self.propagators[part], 1, 2)).reshape(seen.shape)

    def prepare(self, omega: Array) -> None:
        """Puts as many of the lower frequencies in a band as leaves the fewest to be summed over the steps."""
        rising = np.sort(abs(omega))
        higher = len(rising) - 1 - np.arange(len(rising))
        work = samples_needed(self._steps, SPARE * rising) + higher
        if work.min() < np.count_nonzero(~self._in_band(rising)):
            lowest = 1 / self.mesh.period  # a band must have some width
            self._band = Band(self._steps, max(SPARE * rising[work.argmin()], lowest))

    def _in_band(self, omega: Array) -> Array:
        return abs(omega) <= (self._band.highest if self._band else -1.0)

    def _phase_term(self, omega: Array, which: Any, phase: Array) -> Term:
        """What the phase's kicks add on a step, alone and with the amplitude's. `phase` is from a `PhaseFilter`."""
        mesh = self.mesh
        waves = np.exp(1j * (omega - self.shift)[:, None, None] * self._steps.times)

        def term(k: int, weights: Array, future: Array) -> Array:
            shared = np.einsum("wj,ijm->wmi", weights, self.shared_seen[k][..., which]) + future @ self.shared_end[k].T
            own = np.swapaxes(phase[:, k], 1, 2)
            both = shared / waves[:, k, None] + own * (self.phase_noise[k] * mesh.lengths[k] * WEIGHTS / 2)
            return paired(both, own.conj(), self.cross)

        return term

    def __call__(self, omega: Array, which: Any, phase_filter: PhaseFilter | None) -> Array:
        """P(ω) [omega, component], or [omega, component, component] if `cross`, for the components `which`.

        Those are among the `rows`, and may be a slice only if the `rows` are all that there are.
        """
        own = which if isinstance(which, slice) else np.searchsorted(self.rows, which)
        if phase_filter:
            term = self._phase_term(omega, own, phase_filter(self.mesh, omega, which))
            half = self._steps.half(omega - self.shift, own, term)
        else:
            low = self._in_band(omega)
            ways = [(self._band or self._steps, low), (self._steps, ~low)]
            halves = [way.half(omega[chosen] - self.shift, own) for way, chosen in ways if chosen.any()]
            half = np.concatenate(halves)[np.argsort(np.argsort(~low, kind="stable"))]

        if self.cross:
            return (half + transposed(half)) / self.mesh.period
        return np.maximum(2 * half.real, 0) / self.mesh.period
