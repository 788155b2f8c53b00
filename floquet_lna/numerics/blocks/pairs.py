"""Sums over the stages of two steps, for very many pairs of steps, with no copy of their matrices."""

from __future__ import annotations

import numba
import numpy as np

from floquet_lna.numerics.radau import STAGES
from floquet_lna.support.arrays import Array

_CACHED = 1000  # entries of a stage that are taken together, so that those of all steps stay in the cache


@numba.njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def _add_up(left: Array, target: Array, right: Array, source: Array, weights: Array, rows: Array, sums: Array) -> None:
    """For the `rows` from one up to another: `left` and `right` are [step, stage, m × r], and `sums` is [pair, m]."""
    r = left.shape[2] // sums.shape[1]
    first = np.uint64(rows[0] * r)  # an unsigned index needs no test of its sign, so the loop becomes vector code
    count = np.uint64((rows[1] - rows[0]) * r)
    terms = np.empty(count)
    w = np.empty((STAGES, STAGES))

    for pair in range(len(sums)):
        a = left[target[pair]]
        b = right[source[pair]]
        for i in range(STAGES):
            for j in range(STAGES):
                w[i, j] = weights[pair, i, j]

        for k in range(count):
            total = 0.0
            for i in range(STAGES):
                mixed = 0.0
                for j in range(STAGES):
                    mixed += w[i, j] * b[j, first + k]
                total += a[i, first + k] * mixed
            terms[k] = total

        for row in range(rows[1] - rows[0]):
            total = 0.0
            for k in range(r):
                total += terms[np.uint64(row * r + k)]
            sums[pair, rows[0] + row] = total


def diagonal_sums(left: Array, target: Array, right: Array, source: Array, weights: Array) -> Array:
    """[pair, m]: Σ_ijk weights[pair, i, j] left[target, i, row, k] right[source, j, row, k].

    `left` and `right` are [step, stage, m, r].
    """
    m, r = left.shape[2:]
    left, right = (np.ascontiguousarray(each).reshape(-1, STAGES, m * r) for each in (left, right))

    sums = np.empty((len(target), m))
    for rows in np.array_split(np.arange(m), min(m, 1 + m * r // _CACHED)):
        _add_up(left, target, right, source, weights, np.array([rows[0], rows[-1] + 1]), sums)
    return sums
