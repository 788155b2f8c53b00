"""The linear theory at the stages of a mesh, and the chain rule from there to the parameters.

A figure's derivative is the cycle average of (its gradient by each coefficient) × (that coefficient's derivative).
Arrays are [point, ...], where the points are the stages of each step in turn, and the figures come last.
"""

from __future__ import annotations

import numpy as np

from floquet_lna.noise.sensitivity.coefficients import Coefficients
from floquet_lna.noise.sensitivity.cycle.waves import Waves
from floquet_lna.noise.sensitivity.tangents import CycleTangent
from floquet_lna.noise.theory.cyclic import CyclicNoise
from floquet_lna.numerics.radau import STAGES
from floquet_lna.support.arrays import TINY, Array


def dot(left: Array, right: Array) -> Array:
    """[point, figure], of vectors [point, n, figure]. Neither is conjugated."""
    return np.asarray((left * right).sum(axis=1))


class Stages:
    """The `theory`, on the mesh of the `tangent`'s orbit, for the components `rows`.

    Where the phase is free, a component sees h = s - (s · f) ℓ, for its slopes s. The *lead* ℓ gives the shift in time
    that the frame takes out: to the nearest point of the cycle if it is transverse, and otherwise ℓ = Z.

    Attributes:
        times, weights: [point]. The weights give a cycle average.
        drift, noise: J and B, [point, n, n].
        flow, phase: f and Z, [point, n, 1]. Z is 0 on a forced cycle.
        slopes, views: s and h, [point, n, component].
        jumps: [step, n, n], which cross any switch and remove what lies along f.
    """

    def __init__(self, theory: CyclicNoise, rows: Array, coefficients: Coefficients, tangent: CycleTangent) -> None:
        self.theory = theory
        self.rows = rows
        self.coefficients = coefficients
        self.tangent = tangent
        self.orbit = orbit = tangent.orbit
        self.mesh = mesh = orbit.mesh
        self.times = tangent.motion.times
        self.weights = mesh.weights.ravel()
        self.pulled_back = coefficients.pull_back(tangent.motion, self.weights)

        n = orbit.size
        states = tangent.motion.states
        self.jumps = theory.deviation.jumps(mesh)
        self.waves = Waves(orbit, self.jumps)
        self.drift = self.waves.drift.reshape(-1, n, n)
        self.noise = theory.sources.diffusion(self.times, states)
        self.flow = orbit.tangents[:, 1:].reshape(-1, n, 1)

        self.phase = np.zeros_like(self.flow)
        self.phase_after = np.zeros((len(mesh), n, 1))
        if response := theory.deviation.phase:
            self.phase_after = np.roll(response(mesh.edges[:-1], mesh.segment), -1, axis=0)[..., None]
            at_ends = response(mesh.edges[1:], mesh.segment)[..., None]
            self.phase = self.waves.from_ends(at_ends).reshape(-1, n, 1)

        self.slopes, self.lead, self.views = self._seen(self.times, np.repeat(mesh.segment, STAGES))
        self.switches = [] if orbit.smooth else [tangent.saltation(j) for j in range(len(orbit.endings))]

    def _seen(self, times: Array, segment: Array) -> tuple[Array, Array, Array]:
        """s, ℓ and h at `times` [point]."""
        deviation = self.theory.deviation
        slopes = np.swapaxes(self.theory.signal.slopes(times, segment).by_state[:, self.rows], 1, 2)
        flow = deviation.orbit.flow(times, segment)[..., None]
        if deviation.phase is None:
            lead = np.zeros_like(flow)
        elif self.theory.frame == "species":
            lead = deviation.phase(times, segment)[..., None]
        else:
            lead = deviation.frame.lead(times, segment)[..., None]
        return slopes, lead, slopes - dot(slopes, flow)[:, None] * lead

    def by_step(self, values: Array) -> Array:
        """From [point, ...] to [step, stage, ...]."""
        return values.reshape(len(self.mesh), STAGES, *values.shape[1:])

    def adjoint(self, sources: Array, omega: Array) -> tuple[Array, Array]:
        """As `Waves.adjoint`, with points for the steps and stages."""
        adjoint, after = self.waves.adjoint(self.by_step(sources), omega)
        return adjoint.reshape(sources.shape), after


class Gradient:
    """Gathers the gradients of figures that belong to the components `owners` [figure].

    Attributes:
        drift, noise: [point, entry, figure], by the entries of J and B.
        view, slopes, flow, phase: [point, n, figure], by h, s, f and Z.
        signal: [point, figure], by the component's value.
        stretch: [point, figure], by the relative change in the length of time at a point.
        shift: [point, figure], by the time of a point, apart from what an even stretch of the period does to it.
        period: [figure], by log T.
        saltations: [segment, n, n, figure].
    """

    def __init__(self, stages: Stages, owners: Array) -> None:
        self.stages = stages
        self.owners = owners
        points, n, _ = stages.flow.shape
        self.drift = np.zeros((points, len(stages.coefficients.drift.rows), len(owners)))
        self.noise = np.zeros((points, len(stages.coefficients.noise.rows), len(owners)))
        self.view, self.slopes, self.flow, self.phase = np.zeros((4, points, n, len(owners)))
        self.signal, self.stretch, self.shift = np.zeros((3, points, len(owners)))
        self.period = np.zeros(len(owners))
        self.saltations = np.zeros((len(stages.orbit.endings), n, n, len(owners)))

    def add_mean(self, density: Array) -> Array:
        """The cycle average [figure] of `density` [point, figure]. Adds how it depends on the weights."""
        mean: Array = self.stages.weights @ density
        self.stretch += density
        self.period -= mean
        return mean

    def add_noise(self, left: Array, right: Array) -> Array:
        """The cycle average of Re(left · B right). Adds how it depends on B and the weights."""
        entries = self.stages.coefficients.noise
        self.noise += (entries.of_products(left, right) + entries.of_products(right, left)) / 2
        return self.add_mean(dot(left, self.stages.noise @ right).real)

    def add_adjoint(self, adjoint: Array, after: Array, omega: Array, by_adjoint: Array) -> Array:
        """Adds Re(G · δλ) for G = `by_adjoint`, but for the change in λ's source. Returns μ, the gradient by that.

        λ · f is fixed, so G's part along f gives -(λ · δf)(Z · G). The rest drives μ' = J μ + (I - f Zᵀ) G,
        and gives λ · δJ μ, with λ⁺ · δS μ⁻ at each switch.
        """
        stages = self.stages
        along = dot(stages.phase, by_adjoint)[:, None]
        self.flow -= (adjoint * along).real

        by_step = stages.waves.forward(stages.by_step(by_adjoint - stages.flow * along), omega)
        forward = by_step.reshape(by_adjoint.shape)
        self.drift += stages.coefficients.drift.of_products(adjoint, stages.coefficients.link @ forward)
        self.stretch += dot(adjoint, stages.drift @ forward + 1j * omega * forward).real

        last = stages.mesh.last_steps
        self.saltations += (after[last, :, None] * by_step[last, -1, None]).real
        return forward

    def add_source(self, forward: Array, strength: Array) -> None:
        """Adds Re(μ · δh) c, for an adjoint whose source is the view h times the `strength` c [point, figure]."""
        by_view = (forward * strength[:, None]).real
        self.view += by_view
        self.stretch += dot(by_view, self.stages.views[..., self.owners])

    def slopes_by_direction(self) -> Array:
        """[figure, direction]. This ends the gathering."""
        stages = self.stages
        tangent = stages.tangent

        blocks = self._through_the_view() if len(stages.rows) else {}
        if self.phase.any():
            self.add_adjoint(stages.phase, stages.phase_after, np.zeros(len(self.owners)), self.phase)
        blocks |= {"drift": self.drift, "noise": self.noise, "flow": self.flow}
        slopes = stages.pulled_back(blocks)

        growth = tangent.period / stages.mesh.period
        shifts = tangent.motion.of_points[:, -1] - np.outer(stages.times - stages.mesh.edges[0], growth)
        slopes += (self.stretch.T * stages.weights) @ np.repeat(tangent.stretch, STAGES, axis=0)
        slopes += (self.shift.T * stages.weights) @ shifts + np.outer(self.period, growth)
        for gradient, change in zip(self.saltations, stages.switches, strict=False):
            slopes += np.tensordot(gradient, change, ((0, 1), (0, 1))) / stages.mesh.period
        return slopes

    def _through_the_view(self) -> dict[str, Array]:
        """From h = s - (s · f) ℓ to s, f and ℓ."""
        stages = self.stages
        slopes = stages.slopes[..., self.owners]
        by_speed = -dot(self.view, stages.lead)[:, None]
        by_lead = -dot(slopes, stages.flow)[:, None] * self.view
        self.flow += by_speed * slopes

        own = np.arange(len(stages.rows))[:, None] == self.owners
        by_slopes = self.slopes + self.view + by_speed * stages.flow
        blocks = {
            "readout": stages.coefficients.of_readout(by_slopes, self.owners),
            "signal": self.signal[:, None] * own,
        }
        if stages.theory.frame == "transverse":
            blocks["species"] = self._through_the_lead(by_lead)
        elif stages.theory.free_phase:
            self.phase += by_lead
        return blocks

    def _through_the_lead(self, by_lead: Array) -> Array:
        """From ℓ = Oᵀ v / |v|², where v = O f, to f and to the entries of the species' slopes O."""
        stages = self.stages
        link = stages.coefficients.link
        orbit = stages.orbit
        species = orbit.coordinates.observation(stages.times, stages.tangent.motion.states, orbit.parameters)
        velocity = species @ stages.flow
        square = np.maximum(dot(velocity, velocity), TINY)[:, None]

        by_velocity = (species @ by_lead - 2 * dot(by_lead, stages.lead)[:, None] * velocity) / square
        self.flow += np.swapaxes(species, 1, 2) @ by_velocity

        entries = stages.coefficients.species
        direct = entries.of_products(velocity / square, link @ by_lead)
        return direct + entries.of_products(by_velocity, link @ stages.flow)
