"""The cycle average of A(t + τ) Φ(t + τ, t) B(t), from which the autocorrelations are made."""

from __future__ import annotations

from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from floquet_lna.numerics.blocks.plan import FEWEST_VARIABLES
from floquet_lna.numerics.lyapunov import PeriodicCovariance, transposed
from floquet_lna.numerics.mesh import Mesh
from floquet_lna.numerics.radau import STAGES, chunks, stage_basis
from floquet_lna.support.activity import doing
from floquet_lna.support.arrays import Array

# Gauss's rule on a cell of length 1, about its middle.
_POINTS, _WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(STAGES - 1))
_CACHED = 30  # times fewer cells than a batch may hold, so that their matrices stay in the processor's cache
_LAG_BATCHES = 2  # taken as one, since each batch multiplies out its own propagators
_SLIVER = 1e-13  # of the period: a cell this short lies between two edges that differ only by rounding


def lagged_mean(process: PeriodicCovariance, later: Array, earlier: Array, lags: Array, cross: bool) -> Array:
    """(1/T) ∫ A(t + τ) Φ(t + τ, t) B(t) dt over a period, as in the paper's eqs. 17 and 31.

    `later` is A [step, stage, m, n] and `earlier` is B [step, stage, n, m]. The result is [lag, m, m], or its
    diagonal unless `cross`.
    """
    m = later.shape[2]
    result = np.zeros((len(lags), m, m) if cross else (len(lags), m))
    if (lags == 0).any():
        result[lags == 0] = process.mesh.mean(later @ earlier if cross else np.einsum("ksin,ksni->ksi", later, earlier))

    rising = np.argsort(lags)[np.count_nonzero(lags == 0) :]
    if not len(rising):
        return result

    integrand = _Integrand(process, later, earlier, cross)
    for part in chunks(len(rising), 2 * len(process.mesh) * (STAGES**2 + result[0].size) // _LAG_BATCHES):
        doing(f"lag {part.start + 1:,} of {len(rising):,}")
        cells = _cells(process, lags, rising[part])
        firsts = np.flatnonzero(np.diff(cells.lag, prepend=-1))
        result[cells.lag[firsts]] = np.add.reduceat(integrand.shares(cells), firsts)
    return result


class _Cells(NamedTuple):
    """Stretches of t on which both t and t + τ stay within one step. Each field has a row for each."""

    lag: Array  # the index of τ
    first: Array  # the step of t
    last: Array  # the step of t + τ, counted on through the periods
    times: Array  # [cell, point]: Gauss's points
    lagged: Array  # [cell, point]: the same, τ later
    leaving: Array  # [cell, point, stage]: interpolates from the stages of `first`
    arriving: Array  # [cell, stage, point]: the same for `last`, times the weights of the mean

    def only(self, chosen: Array) -> _Cells:
        return _Cells(*(field[chosen] for field in self))


def _cells(process: PeriodicCovariance, lags: Array, chosen: Array) -> _Cells:
    """For each of the `chosen` lags, the period is cut wherever t or t + τ starts a step."""
    mesh = process.mesh
    own = np.broadcast_to(mesh.edges, (len(chosen), len(mesh.edges)))
    edges = np.sort(np.hstack([own, mesh.wrap(mesh.edges[:-1] - lags[chosen, None])]))
    lengths = np.diff(edges)
    wide = lengths > _SLIVER * mesh.period
    lag = chosen[np.nonzero(wide)[0]]

    middle = (edges[:, :-1] + lengths / 2)[wide]
    first = mesh.locate(middle)[0]
    last, lagged_middle = process.unwrapped(middle + lags[lag])

    offsets = lengths[wide, None] * _POINTS
    weights = lengths[wide, None] * _WEIGHTS / mesh.period
    times = middle[:, None] + offsets
    arriving = _basis(mesh, last % len(mesh), lagged_middle[:, None] + offsets) * weights[..., None]
    return _Cells(lag, first, last, times, times + lags[lag, None], _basis(mesh, first, times), transposed(arriving))


class _Integrand:
    """A(t + τ) Φ(t + τ, t) B(t), with what all lags share."""

    def __init__(self, process: PeriodicCovariance, later: Array, earlier: Array, cross: bool) -> None:
        self.process = process
        self.later = later
        self.earlier = earlier
        self.cross = cross
        self.arrival = later @ process.from_start  # A(t) Φ(t, the step's start)
        self.departure = transposed(earlier) @ transposed(process.to_end)  # (Φ(the next step's start, t) B(t))ᵀ

    def shares(self, cells: _Cells) -> Array:
        """Each cell's share of its lag's mean: [cell, m], with a second m if `cross`."""
        m, n = self.later.shape[2:]
        shares = np.empty((len(cells.lag), m, m) if self.cross else (len(cells.lag), m))

        # A whole step between t and t + τ damps the fast modes, so the propagators at both ends can be interpolated.
        far = cells.last > cells.first + 1
        near = np.flatnonzero(~far)
        near = near[np.argsort(cells.first[near], kind="stable")]  # the cells of one step share most of their work
        for part in chunks(len(near), 4 * STAGES * max(m, n) * n):
            shares[near[part]] = self._near(cells.only(near[part]))

        steps = len(self.process.mesh)
        late = far & (cells.last >= 2 * steps)
        if late.any():
            shares[late] = self._late(cells.only(late))

        far &= ~late
        anchors, families = _anchors(cells.first + 1, cells.last, steps)
        for family in np.unique(families[far]):
            chosen = far & (families == family)
            shares[chosen] = self._far(cells.only(chosen), anchors[chosen])
        return shares

    def _near(self, cells: _Cells) -> Array:
        n = self.process.size
        propagators = self.process.between(cells.times.ravel(), cells.lagged.ravel())
        carried = propagators.reshape(*cells.times.shape, n, n) @ _mixed(cells.leaving, self.earlier[cells.first])
        later = self.later[cells.last % len(self.later)]
        return _products(later, _mixed(cells.arriving, carried), self.cross)

    def _far(self, cells: _Cells, anchors: Array) -> Array:
        """A Φ(t + τ, anchor) times Φ(anchor, t) B. Each factor is found once for a step, however many cells use it."""
        identity = np.eye(self.process.size)
        sources, one_each, source = np.unique(cells.first, return_index=True, return_inverse=True)
        onward = self._across(sources + 1, anchors[one_each], identity)
        right = _each_stage(self.departure, sources, transposed(onward))

        targets, one_each, target = np.unique(cells.last, return_index=True, return_inverse=True)
        left = _each_stage(self.arrival, targets, self._across(anchors[one_each], targets, identity))
        return self._pair_sums(left, target, right, source, cells)

    @cached_property
    def _lasting(self) -> tuple[Array, Array, Array]:
        """With the monodromy matrix M = M U V, for U [n, r]: A Φ(t, 0) M U, V M U, and (V Φ(T, t) B)ᵀ."""
        modes, amounts = self.process.lasting
        crossings = list(self.process.crossings)
        steps = np.arange(len(crossings))
        forwards = accumulate(crossings + crossings[:-1], lambda so_far, step: step @ so_far, initial=modes)
        carried = np.array(list(forwards)[len(steps) :])
        onward = np.array(list(accumulate(crossings[:0:-1], np.matmul, initial=amounts))[::-1])
        left = _each_stage(self.arrival, steps, carried)
        return left, amounts @ carried[0], _each_stage(self.departure, steps, transposed(onward))

    def _late(self, cells: _Cells) -> Array:
        """As `_far`, where a whole period lies between t and t + τ. Only the few modes that outlast it are summed."""
        arrival, turn, right = self._lasting
        targets, target = np.unique(cells.last, return_inverse=True)
        turns, which = np.unique(targets // len(arrival), return_inverse=True)
        powers = np.array([np.linalg.matrix_power(turn, count - 2) for count in turns.tolist()])
        return self._pair_sums(_each_stage(arrival, targets, powers[which]), target, right, cells.first, cells)

    def _across(self, start: Array, stop: Array, matrix: Array) -> Array:
        """[point, n, r]: `matrix` [n, r], carried from the start of one step to that of another."""
        return self.process.chain(start, stop - start, np.tile(matrix, (len(start), 1, 1)))

    def _pair_sums(self, left: Array, target: Array, right: Array, source: Array, cells: _Cells) -> Array:
        """The mean over each cell of left[target] right[source]ᵀ, or its diagonal. Both are [step, stage, m, r]."""
        m, r = left.shape[2:]
        weights = cells.arriving @ cells.leaving
        if not self.cross and self.process.size >= FEWEST_VARIABLES:
            from floquet_lna.numerics.blocks.pairs import diagonal_sums

            return diagonal_sums(left, target, right, source, weights)

        sums = []
        for part in chunks(len(target), _CACHED * STAGES * m * max(m, r)):
            mixed = _mixed(weights[part], right[source[part]])
            sums.append(_products(left[target[part]], transposed(mixed), self.cross))
        return np.concatenate(sums)


def _anchors(start: Array, stop: Array, steps: int) -> tuple[Array, Array]:
    """A step from `start` to `stop` [cell], and a family in which cells with the same start or stop share that anchor.

    It is the period's end if that lies between them, and otherwise the multiple of the highest power of 2 that does.
    """
    turns = stop // steps
    level = np.maximum(np.frexp(start ^ stop)[1] - 1, 0)  # the highest binary digit in which they differ
    return np.where(turns > 0, steps, stop >> level << level), np.where(turns > 0, -turns, level)


def _each_stage(matrices: Array, steps: Array, factors: Array) -> Array:
    """`matrices` [step, stage, m, n] of `steps` [k], which go on through the periods, times `factors` [k, n, r]."""
    stacked = matrices.reshape(len(matrices), -1, matrices.shape[-1])
    products = np.empty((len(steps), stacked.shape[1], factors.shape[-1]))
    for part in chunks(len(steps), _CACHED * stacked[0].size):
        np.matmul(stacked[steps[part] % len(stacked)], factors[part], out=products[part])
    return products.reshape(len(steps), *matrices.shape[1:3], -1)


def _basis(mesh: Mesh, step: Array, times: Array) -> Array:
    """[cell, point, stage]: the weight of each stage of `step` [cell] at `times` [cell, point]."""
    return stage_basis((times - mesh.edges[step, None]) / mesh.lengths[step, None])


def _mixed(weights: Array, matrices: Array) -> Array:
    """For each cell, the combinations `weights` [cell, i, j] of `matrices` [cell, j, ...]."""
    return (weights @ matrices.reshape(*matrices.shape[:2], -1)).reshape(*weights.shape[:2], *matrices.shape[2:])


def _products(left: Array, right: Array, cross: bool) -> Array:
    """For each cell, Σ left @ right over the stages, or only its diagonal."""
    return (left @ right).sum(axis=1) if cross else np.einsum("csin,csni->ci", left, right)
