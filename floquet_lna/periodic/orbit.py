"""A periodic solution, as polynomials on a mesh, and the linear equations for small deviations from it.

A deviation has one entry for each independent variable: conservation laws give the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from floquet_lna.dynamics.coordinates import Coordinates
from floquet_lna.dynamics.sparsity import Sparsity
from floquet_lna.dynamics.system import System
from floquet_lna.errors import ConvergenceError, NoCycleError
from floquet_lna.expressions.graph import Expr
from floquet_lna.numerics.floors import TINY
from floquet_lna.numerics.mesh import Mesh
from floquet_lna.numerics.radau import STAGES, chunks, polynomial, solve_stages
from floquet_lna.numerics.sparse.steps import Steps
from floquet_lna.periodic.switching import Ending
from floquet_lna.support.arrays import Array
from floquet_lna.support.progress import shown

_POWER_ITERATIONS = 12  # enough for a rate that only sets the lengths of steps
_GRAZING = 1e-9  # a guard whose rate of change cancels to this share of its terms is touched, not crossed
_NO_LINEARISATION = "a rate has no finite derivative on the cycle, so the cycle has no linearisation."


@dataclass(frozen=True, eq=False)
class Orbit:
    """x(t) over one period, with dx/dt = f(t, x). A deviation obeys dδ/dt = J δ, where J = ∂f/∂x."""

    coordinates: Coordinates
    parameters: Array
    mesh: Mesh
    states: Array  # [step, node, extended state]
    endings: tuple[Ending, ...]  # one for each segment
    forced_period: Expr | None  # the orbit's own period, in terms of the parameters
    counters: tuple[int, ...] = ()  # discrete variables that go on counting from one period to the next

    @property
    def system(self) -> System:
        return self.coordinates.system

    @property
    def period(self) -> float:
        return self.mesh.period

    @property
    def forced(self) -> bool:
        return self.forced_period is not None

    @property
    def smooth(self) -> bool:
        """Whether it meets no switch."""
        return self.endings[0].switch is None

    @property
    def size(self) -> int:
        """n, the number of independent variables."""
        return len(self.coordinates.independent)

    @property
    def sparsity(self) -> Sparsity | None:
        """Whether it is solved the sparse way, with no matrix kept for each step."""
        return self.coordinates.sparsity

    def at(self, times: Array, segment: Array | None = None) -> Array:
        """The extended state at `times` [...], which lie within the mesh."""
        step, fraction = self.mesh.locate(times, segment)
        step = step.ravel()
        fraction = fraction.ravel()
        moving = self.system.moving

        states = self.states[step, 0]
        for part in chunks(len(step), STAGES * self.system.width):
            nodes = self.states[step[part]][..., moving]
            states[part, moving] += polynomial(nodes - nodes[:, :1], fraction[part])
        return states.reshape(*times.shape, -1)

    def on(self, mesh: Mesh) -> Orbit:
        """The same curve on another mesh with the same knots."""
        return replace(self, mesh=mesh, states=self.at(mesh.times, mesh.segment[:, None]))

    def halved(self) -> Orbit:
        """The same curve, with each step cut in two."""
        return self.on(self.mesh.split(2))

    def segment_end(self, segment: int) -> tuple[float, Array, Array]:
        """The time, extended state and parameters just before a segment ends: the arguments of its Ending."""
        last = self.mesh.last_steps[segment]
        return self.mesh.edges[last + 1], self.states[last, -1], self.parameters

    def ending_slopes(self, segment: int) -> Array:
        """[1 + n, n + 1]: the derivatives of a segment's guard and reset, by the state and then by time."""
        ending = self.endings[segment]
        if ending.switch is None and not ending.resets:
            return np.eye(self.size + 1, k=-1)
        slopes = self.coordinates.reduced(ending.slopes(*self.segment_end(segment)))
        return slopes[np.append(0, 1 + self.coordinates.rows)]

    @cached_property
    def scales(self) -> Array:
        """[step, independent]: the size against which an error in each variable is judged."""
        return self.coordinates.local_scales(self.states)

    @cached_property
    def largest_scales(self) -> Array:
        """[independent]: over the whole period."""
        return self.scales.max(axis=0)

    def velocity(self, times: Array, states: Array) -> Array:
        """f as [..., n]."""
        return self.system.velocity(times, states, self.parameters)[..., self.coordinates.independent]

    def jacobian(self, times: Array, states: Array) -> Array:
        """J as [..., n, n]."""
        return self.coordinates.jacobian(times, states, self.parameters)[..., :-1]

    @cached_property
    def tangents(self) -> Array:
        """f as [step, node, n]."""
        return self.velocity(self.mesh.times, self.states)

    def flow(self, times: Array, segment: Array | None = None) -> Array:
        """The tangent at `times` [...]. Stiff rates would magnify the error of a state between the nodes."""
        return self.mesh.interpolate(self.tangents[:, 1:], times, segment)

    def stage_jacobians(self, part: slice | Array = slice(None)) -> Array:
        """J as [step, stage, n, n]."""
        return self.jacobian(self.mesh.times[part, 1:], self.states[part, 1:])

    @cached_property
    def fastest_rates(self) -> Array:
        """[step]: the Perron root of |J|, which bounds J's eigenvalues whatever the variables' units."""
        if sparsity := self.sparsity:
            slopes, _ = sparsity.slopes(self.mesh.times[:, 1::3], self.states[:, 1::3], self.parameters)
            matrices = [sparsity.layout.matrix(values) for values in abs(slopes).max(axis=1)]
            return _perron_roots(partial(_each_times, matrices), sparsity.scales(self.scales)[..., None])

        rates = np.empty(len(self.mesh))
        for part in chunks(len(rates), 3 * self.size**2):
            samples = self.jacobian(self.mesh.times[part, 1::3], self.states[part, 1::3])  # at three stages
            rates[part] = _perron_roots(partial(np.matmul, abs(samples).max(axis=1)), self.scales[part, :, None])
        return rates

    def sparse_steps(self, part: slice | Array = slice(None)) -> Steps:
        """The steps of dδ/dt = J δ, for an orbit that has a `sparsity`."""
        assert self.sparsity
        slopes, _ = self.sparsity.slopes(self.mesh.times[part, 1:], self.states[part, 1:], self.parameters)
        if not np.isfinite(slopes).all():
            raise ConvergenceError(_NO_LINEARISATION)
        return self.sparsity.steps(slopes, self.mesh.lengths[part], self.scales[part])

    def responses(self, part: slice | Array = slice(None)) -> Array:
        """[step, stage, n, n]: carries a deviation from the start of each step to its stages."""
        if self.sparsity:
            steps = self.sparse_steps(part)
            return np.array([steps[k].stages(np.eye(self.size)) for k in range(len(self.mesh.lengths[part]))])

        matrices = self.stage_jacobians(part) * self.mesh.lengths[part, None, None, None]
        return solve_stages(matrices, np.empty((*matrices.shape[:3], 0)), self.scales[part])

    @cached_property
    def saltations(self) -> Array:
        """[segment, n, n]: carries a deviation across the end of each segment, whose time it may shift."""
        return np.array([self._saltation(segment) for segment in range(len(self.endings))])

    def _saltation(self, segment: int) -> Array:
        """S = r_x + (f⁺ - r_x f⁻ - r_t) g_x / (g_x f⁻ + g_t), for the guard g, the reset r, and f before and after."""
        slopes = self.ending_slopes(segment)
        guard = slopes[0]
        reset = slopes[1:]
        if not self.endings[segment].on_state:
            return reset[:, :-1]

        before = np.append(self.tangents[self.mesh.last_steps[segment], -1], 1.0)  # d(x, t)/dt
        after = self.tangents[self.mesh.following_steps[segment], 0]
        approach = guard @ before
        if abs(approach) <= _GRAZING * abs(guard) @ abs(before):
            time = self.mesh.knots[segment + 1]
            raise NoCycleError(f"the cycle only grazes a switch at t = {time:.6g}, so it has no linearisation.")
        return reset[:, :-1] + np.outer(after - reset @ before, guard[:-1]) / approach

    @cached_property
    def feedback_groups(self) -> list[Array]:
        """The sets of independent variables that all act on each other. Every multiplier belongs to one of them.

        Taken whole, a cascade of m like stages has its repeated multiplier split by the m-th root of rounding.
        """
        jacobian = self.system.jacobian
        acts = np.zeros(jacobian.shape, bool)
        for part in chunks(len(self.mesh), STAGES * len(jacobian.rows)):
            entries = jacobian.entries(self.mesh.times[part, 1:], self.states[part, 1:], self.parameters)
            acts[jacobian.rows, jacobian.columns] |= (entries != 0).any(axis=(0, 1))

        coupled = acts[self.coordinates.rows, : len(self.system.moving)] @ abs(self.coordinates.link) != 0
        return _strong_components((coupled | self.saltations.any(axis=0)).tobytes(), self.size)

    def across_knots(self, matrices: Array) -> Array:
        """`matrices` [step, n, m] of deviations at the end of each step, carried to the start of the next."""
        result = matrices.copy()
        result[self.mesh.last_steps] = self.saltations @ matrices[self.mesh.last_steps]
        return result

    @cached_property
    def propagators(self) -> Array:
        """[step, n, n]: carries a deviation from the start of each step to the start of the next."""
        if self.sparsity:
            steps = self.sparse_steps()
            ends = [steps[k].end(np.eye(self.size))[None] for k in shown("Propagators", range(len(self.mesh)))]
        else:
            ends = [self.responses(part)[:, -1].copy() for part in chunks(len(self.mesh), STAGES * self.size**2)]
        matrices = self.across_knots(np.concatenate(ends))
        if not np.isfinite(matrices).all():
            raise ConvergenceError(_NO_LINEARISATION)
        return matrices

    @cached_property
    def monodromy(self) -> Array:
        """[n, n]: carries δ / scales[0] once round an orbit that has a `sparsity`. Fast decays are lost in rounding."""
        steps = self.sparse_steps()
        matrix = np.diag(self.scales[0])
        with np.errstate(over="ignore", invalid="ignore"):
            for k in shown("Leading multipliers", range(len(self.mesh))):
                matrix = steps[k].end(matrix)
                if k == self.mesh.last_steps[segment := self.mesh.segment[k]]:
                    matrix = self._saltation(segment) @ matrix
        if not np.isfinite(matrix).all():
            raise ConvergenceError("deviations from the cycle grow beyond the range of a float within one period.")
        return matrix / self.scales[0, :, None]

    def __getstate__(self) -> dict[str, object]:
        """Without the caches."""
        return {name: vars(self)[name] for name in self.__dataclass_fields__}


@lru_cache(maxsize=4)
def _strong_components(pattern: bytes, n: int) -> list[Array]:
    """Of the graph with the boolean matrix `pattern` [n, n], which seldom differs from one orbit to the next."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(np.frombuffer(pattern, bool).reshape(n, n), connection="strong")
    return [np.flatnonzero(labels == label) for label in range(count)]


def _each_times(matrices: list[Array], vectors: Array) -> Array:
    return np.array([matrix @ vector for matrix, vector in zip(matrices, vectors, strict=True)])


def _perron_roots(times: Callable[[Array], Array], scales: Array) -> Array:
    """The largest eigenvalue of each of k non-negative matrices, by power iteration from `scales` [k, n, 1]."""

    def norm(vector: Array) -> Array:
        return abs(vector / scales).max(axis=(1, 2), keepdims=True)

    vector = scales
    for _ in range(_POWER_ITERATIONS):
        growth = norm(vector)
        vector = times(vector / np.maximum(growth, TINY))
    return np.sqrt(growth * norm(vector)).ravel()  # the mean of two rounds, since the growth may alternate
