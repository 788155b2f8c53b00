"""Eigenvalues of a long product of matrices, without forming it: periodic orthogonal iteration.

Each sweep factors every matrix as Q R. Eigenvalues of unlike size separate into diagonal blocks of the R factors,
whose logarithms add up, so none is lost beside a larger one and none underflows.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from floquet_lna.numerics.balancing import balanced
from floquet_lna.numerics.floors import TINY
from floquet_lna.numerics.sparse.layout import FEWEST_VARIABLES
from floquet_lna.support.arrays import Array
from floquet_lna.support.progress import shown

_WORST_CONDITION = 1e5  # of a product that is formed: its least eigenvalue keeps about 11 digits
_SINGULAR = 1e100  # stands in for an infinite condition number
_DECADES = 50  # a product that is formed stays this near 1 in size, far from overflow
_SMALL = 6  # variables, up to which a call to NumPy costs more than its arithmetic
_SWEEPS = 8  # eigenvalues that have not separated by then are near enough in size to share a block
_LEAST_SWEEPS = 4  # before blocks that stay the same are taken as final
_LEAST_DIAGONAL = 1e-100  # of a factor's largest entry: a shift of waiting firings has zeros there
_SEPARATED = 1e-12  # an entry of an orthogonal matrix this small is rounding error


def _paired(matrices: Array) -> Array:
    """Each of `matrices` [factor, n, n] at an odd place, times the one before. A last one is left as it is."""
    even = len(matrices) // 2 * 2
    return np.concatenate([matrices[1:even:2] @ matrices[:even:2], matrices[even:]])


def _harmless(products: Array, conditions: Array) -> Array:
    """[product]: whether forming it has lost little."""
    decades = np.log10(abs(products).max(axis=(1, 2), initial=0))
    return (conditions < _WORST_CONDITION) & (abs(decades) < _DECADES)


def _halved_evenly(matrices: Array) -> Array:
    """Multiplies all neighbours together, as many times over as loses little. One test serves all the rounds."""
    rounds = [matrices]
    with np.errstate(over="ignore"):
        while len(rounds[-1]) > 1:
            rounds.append(_paired(rounds[-1]))

    everything = np.concatenate(rounds)
    good = _harmless(everything, np.linalg.cond(everything, "fro"))
    leading = len(good) if good.all() else good.argmin()
    whole_rounds = np.count_nonzero(np.cumsum([len(factors) for factors in rounds]) <= leading)
    return rounds[max(int(whole_rounds) - 1, 0)]


def _grouped(matrices: Array) -> Array:
    """Multiplies neighbours among `matrices` [factor, n, n] together while that loses little."""
    if matrices.shape[-1] <= _SMALL:
        matrices = _halved_evenly(matrices)
    if len(matrices) == 1:
        return matrices

    conditions = np.linalg.cond(matrices, "fro")  # no less than the usual one, and far cheaper
    idle_levels = 0
    for level in range(2 * len(matrices).bit_length()):
        left = np.arange(level % 2, len(matrices) - 1, 2)
        promising = conditions[left] < _WORST_CONDITION**2 / np.minimum(conditions[left + 1], _SINGULAR)
        left = left[promising]

        products = matrices[left + 1] @ matrices[left]
        merged = np.linalg.cond(products, "fro") if len(left) else np.zeros(0)
        good = _harmless(products, merged)
        idle_levels = 0 if good.any() else idle_levels + 1
        if idle_levels == 2:  # neither neighbour will do
            break

        kept = left[good]
        matrices[kept] = products[good]
        conditions[kept] = merged[good]
        matrices = np.delete(matrices, kept + 1, axis=0)
        conditions = np.delete(conditions, kept + 1)
    return matrices


def _clusters(turn: Array) -> list[slice]:
    """The diagonal blocks below which `turn` [n, n] has vanished."""
    largest_below = np.maximum.accumulate(abs(turn)[::-1])[::-1]
    largest_below_left = np.maximum.accumulate(largest_below, axis=1)
    separated = np.diagonal(largest_below_left, -1) < _SEPARATED
    cuts = [0, *(1 + np.flatnonzero(separated)), len(turn)]
    return [slice(start, stop) for start, stop in zip(cuts, cuts[1:], strict=False)]


def _block_logarithms(turn: Array, triangles: Array) -> Array:
    """log eig(R[-1] ... R[0] Q) for one block, with Q = `turn` [k, k] and R = `triangles` [factor, k, k]."""
    if len(turn) == 1:
        factors = triangles.ravel()
        negative = np.sign(factors).prod() * turn[0, 0] < 0
        return np.array([np.log(abs(factors)).sum() + 1j * np.pi * negative])
    if len(triangles) == 1:
        return np.log(np.linalg.eigvals(triangles[0] @ turn).astype(complex))

    # Multiply in pairs, with the scale taken out.
    sizes = np.maximum(abs(np.diagonal(triangles, axis1=1, axis2=2)).max(axis=1), TINY)
    sizes = np.maximum(sizes, _LEAST_DIAGONAL * abs(triangles).max(axis=(1, 2)))
    return _block_logarithms(turn, _paired(triangles / sizes[:, None, None])) + np.log(sizes).sum()


def product_logarithms(matrices: Array, groups: Sequence[Array] | None = None) -> Array:
    """The logarithms of the eigenvalues of matrices[-1] @ ... @ matrices[0], by falling real part.

    `groups` are sets of indices in which all the matrices are block triangular. Each block is then taken alone.
    """
    groups = groups or [np.arange(matrices.shape[-1])]
    logarithms = np.concatenate([_logarithms(matrices[:, group[:, None], group]) for group in groups])
    return logarithms[np.lexsort((-logarithms.imag, -logarithms.real))]


def _logarithms(matrices: Array) -> Array:
    """Those of the product of `matrices` [factor, n, n], which are overwritten, in no order."""
    from scipy.linalg.lapack import dgeqrf, dorgqr

    is_large = matrices.shape[-1] >= FEWEST_VARIABLES
    with np.errstate(divide="ignore", invalid="ignore"):
        if matrices.shape[-1] == 1:
            return _block_logarithms(np.eye(1), matrices)

        factors = _grouped(balanced(np.ascontiguousarray(matrices)))
        if len(factors) == 1 < len(matrices):  # the whole product has been formed, with little loss
            return np.log(np.linalg.eigvals(factors[0]).astype(complex))

        basis = np.linalg.qr(np.random.default_rng(0).normal(size=factors.shape[1:]))[0]
        triangles = np.empty_like(factors)
        clusters: list[slice] = []

        for sweep in range(1, _SWEEPS + 1):
            start = basis
            for k in shown(f"All multipliers, sweep {sweep}", range(len(factors)), None if is_large else False):
                triangles[k], tau, _, _ = dgeqrf(factors[k] @ basis)
                basis = dorgqr(triangles[k], tau)[0]
            turn = start.T @ basis

            before = clusters
            clusters = _clusters(turn)
            if len(clusters) == len(turn) or (sweep >= _LEAST_SWEEPS and clusters == before):
                break

        triangles = np.triu(triangles)
        return np.concatenate([_block_logarithms(turn[c, c], triangles[:, c, c]) for c in clusters])
