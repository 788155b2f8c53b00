"""How a frame observes the deviation x from a cycle: its components are H(t) x."""

from __future__ import annotations

from typing import Any

import numpy as np

from floquet_lna.noise.cycle.signal import Signal
from floquet_lna.numerics.lyapunov import transposed
from floquet_lna.periodic.frenet import Frenet
from floquet_lna.support.arrays import TINY, Array

FRAMES = ("species", "transverse", "frenet")


class Frame:
    """Methods take `times` [...] within the orbit's mesh, and the `segment` of each where it may be at a knot."""

    def __init__(self, signal: Signal, name: str) -> None:
        self.signal = signal
        self.orbit = signal.orbit
        self.name = name
        self.frenet = Frenet(self.orbit) if name == "frenet" else None
        self.labels = self.frenet.labels[1:] if self.frenet else signal.readout.labels

    def view(self, times: Array, segment: Array | None = None, which: Any = slice(None)) -> Array:
        """H [..., component, independent], for the components `which`."""
        chosen = self.signal.readout.chosen
        if self.frenet:
            vectors = self.frenet(times, self.orbit.at(times, segment))[0]
            return (vectors[..., 1:, :] @ self.observation(times, segment))[..., which, :]
        if self.orbit.sparsity and not chosen:
            return self._sparse_view(times, segment, which)
        if self.name != "species" and not chosen:
            return self.across(times, segment)[..., which, :]

        slopes = self.signal.slopes(times, segment).by_state
        if self.name != "species":
            slopes = slopes - self.signal.speed(times, segment)[..., None] * self.lead(times, segment)[..., None, :]
        return slopes[..., which, :]

    def _sparse_view(self, times: Array, segment: Array | None, which: Any) -> Array:
        """Rows of O, or of `across`, with no others formed."""
        rows = np.arange(len(self.labels))[which]
        views = np.empty((times.size, len(rows), self.orbit.size))
        for point, slopes in enumerate(self._sparse_observations(times, segment)):
            views[point] = slopes[rows].toarray()

        if self.name != "species":
            velocity = self.velocity(times, segment).reshape(times.size, -1)
            for point, lead in enumerate(self.lead(times, segment).reshape(times.size, -1)):
                views[point] -= np.outer(velocity[point, rows], lead)
        return views.reshape(*times.shape, *views.shape[1:])

    def _sparse_observations(self, times: Array, segment: Array | None) -> list[Any]:
        orbit = self.orbit
        assert orbit.sparsity
        return orbit.sparsity.observations(times, orbit.at(times, segment), orbit.parameters)

    def observed(self, times: Array, segment: Array | None, vectors: Array, adjoint: bool = False) -> Array:
        """O v, or Oᵀ v if `adjoint`, for `vectors` [..., entry] at each time."""
        if not self.orbit.sparsity:
            slopes = self.observation(times, segment)
            return ((transposed(slopes) if adjoint else slopes) @ vectors[..., None])[..., 0]

        pairs = zip(self._sparse_observations(times, segment), vectors.reshape(times.size, -1), strict=True)
        return np.reshape(
            [vector @ slopes if adjoint else slopes @ vector for slopes, vector in pairs], (*times.shape, -1)
        )

    def velocity(self, times: Array, segment: Array | None = None) -> Array:
        """O f [..., species]."""
        return self.observed(times, segment, self.orbit.flow(times, segment))

    def lead(self, times: Array, segment: Array | None = None) -> Array:
        """[..., independent]: times x, how far ahead in time the nearest point of the species' cycle lies."""
        along = self.velocity(times, segment)
        square_speeds = (along**2).sum(axis=-1, keepdims=True)
        return self.observed(times, segment, along, adjoint=True) / np.maximum(square_speeds, TINY)

    def observation(self, times: Array, segment: Array | None = None) -> Array:
        """O [..., species, independent]: the slopes of the species."""
        orbit = self.orbit
        return orbit.coordinates.observation(times, orbit.at(times, segment), orbit.parameters)

    def across(self, times: Array, segment: Array | None = None) -> Array:
        """(I - e eᵀ) O [..., species, independent], where e is the unit vector along the species' flow O f."""
        slopes = self.observation(times, segment)
        along = slopes @ self.orbit.flow(times, segment)[..., None]
        along /= np.maximum(np.linalg.norm(along, axis=-2, keepdims=True), TINY)
        return slopes - along * (transposed(along) @ slopes)
