"""The cycle average of A(t + τ) Φ(t + τ, t) B(t), from which the autocorrelations are made."""

from __future__ import annotations

import numpy as np

from floquet_lna.noise.lyapunov import PeriodicCovariance
from floquet_lna.orbit.radau import STAGES, chunks, polynomial
from floquet_lna.results import Array

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(STAGES - 1)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2


def lagged_mean(process: PeriodicCovariance, later: Array, earlier: Array, lags: Array, cross: bool) -> Array:
    """[lag, m, m], or its diagonal unless `cross`. `later` is A [step, stage, m, n] and `earlier` is B [..., n, m].

    The period is cut wherever t or t + τ starts a step, so the integrand is smooth in each cell. Where a whole step
    lies between them it has damped the fast modes, and the propagators at both ends can be interpolated.
    """
    mesh, (m, n) = process.mesh, later.shape[2:]
    formula = "p,pin,pnj->ij" if cross else "p,pin,pni->i"
    arrival, departure = later @ process.from_start, process.to_end @ earlier
    result = np.zeros((len(lags), m, m) if cross else (len(lags), m))
    for total, lag in zip(result, lags, strict=True):
        if lag == 0:
            total += np.einsum(
                formula, mesh.weights.ravel(), later.reshape(-1, m, n), earlier.reshape(-1, n, m), optimize=cross
            )
            continue
        edges = np.unique(np.r_[mesh.edges, mesh.wrap(mesh.edges[:-1] - lag)])
        wide = np.diff(edges) > 1e-13 * mesh.period
        for part in chunks(int(wide.sum()), STAGES**2 * max(m, n) * n):
            start, length = edges[:-1][wide][part], np.diff(edges)[wide][part]
            first, (last, end) = mesh.locate(start + length / 2)[0], process.unwrapped(start + length / 2 + lag)
            offsets, far = length[:, None] * _POINTS, np.repeat(last - first > 1, len(_POINTS))
            here, there = (start[:, None] + offsets).ravel(), ((end - length / 2)[:, None] + offsets).ravel()
            k, j = (np.repeat(step % len(mesh), len(_POINTS)) for step in (first, last))
            leaving, arriving = (here - mesh.edges[k]) / mesh.lengths[k], (there - mesh.edges[j]) / mesh.lengths[j]
            weights = (length[:, None] * _WEIGHTS).ravel() / mesh.period
            if far.any():
                cells = last - first > 1
                chains = process.chain(
                    first[cells] + 1, (last - first)[cells] - 1, np.tile(np.eye(n), (cells.sum(), 1, 1))
                )
                carried = np.repeat(chains, len(_POINTS), axis=0) @ polynomial(departure[k[far]], leaving[far])
                total += np.einsum(
                    formula, weights[far], polynomial(arrival[j[far]], arriving[far]), carried, optimize=cross
                )
            if (near := ~far).any():
                carried = process.between(here[near], here[near] + lag) @ polynomial(earlier[k[near]], leaving[near])
                total += np.einsum(
                    formula, weights[near], polynomial(later[j[near]], arriving[near]), carried, optimize=cross
                )
    return result
