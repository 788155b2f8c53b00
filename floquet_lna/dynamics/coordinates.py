"""The independent variables of a system, and the sizes against which their errors are judged."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from floquet_lna.dynamics.siphons import regrowing, staying_at_zero
from floquet_lna.dynamics.sparsity import Sparsity, sparsity_of
from floquet_lna.dynamics.system import System
from floquet_lna.expressions.conservation import link_matrix
from floquet_lna.expressions.graph import Expr
from floquet_lna.model.network import HIDDEN
from floquet_lna.support.arrays import Array

_FLOOR = 1e-5  # of a variable's largest value
_SIPHON_FLOOR = 1e-200  # for one that only regrows from itself, so that its smallest values still set the timing
_NEGLIGIBLE = 1e-20  # of the largest variable, or of its own size for one that is small but not fading
_DIPS = 1e-2  # of its largest value: a variable that falls below this may be in a siphon
_LEAST_SCALE = 1e-300  # keeps a division by a scale finite
_VANISHED_SCALE = 1e8  # times the negligible size: errors in a variable that has vanished are judged against this

# A variable is small but not fading if it lies between these, and repeats or has kept a share of its first value.
_UNDERFLOWING = 1e-100
_SMALL = 1e-12  # of the largest variable
_KEPT = 1e-3


def _least_scales(system: System, states: Array) -> Array:
    """[extended state]: the size below which a variable has vanished, from typical `states`."""
    peak = abs(states).max(axis=0)
    largest = peak[system.moving].max(initial=0) or 1.0
    start = abs(np.pad(system.network.state, (0, len(system.guards))))

    repeats = (states.min(axis=0) > 0) & (states[-1] > 0.5 * states[0])
    as_it_began = (start > 0) & (peak > _KEPT * start)
    stored = np.zeros(len(peak), dtype=bool)  # a value that waits for a delayed event is 0 between firings
    stored[: system.size] = [variable.id.startswith(HIDDEN) for variable in system.network.variables]
    lives = (repeats | as_it_began | stored) & (peak > _UNDERFLOWING) & (peak < _SMALL * largest)
    return _NEGLIGIBLE * np.where(lives, peak, largest)


def _least_solution(matrix: Any, right: Array) -> Array:
    """The shortest x with `matrix` x = `right`. The matrix is sparse, and once scaled is I but for a few laws."""
    from scipy.sparse.linalg import lsqr

    sizes = np.maximum(abs(matrix).max(axis=1).toarray().ravel(), _LEAST_SCALE)
    length = abs(right / sizes).max() or 1.0
    return length * lsqr(matrix.multiply(1 / sizes[:, None]).tocsr(), right / sizes / length, atol=0, btol=0)[0]


class Coordinates:
    """`states` [sample, extended state] are typical. Conservation laws remove the largest variables.

    `jumps` are the changes made by the events that fire there.
    A change δ of the independent variables moves all the moving ones by `link` δ.
    The timer of a delayed event is left out if it never runs.
    """

    def __init__(self, system: System, states: Array, jumps: Sequence[dict[int, Expr]] = ()) -> None:
        self.system = system
        peak = abs(states).max(axis=0)
        low = states.min(axis=0)

        used = [i for i in system.moving if peak[i] or not system.network.variables[i].id.startswith(HIDDEN)]
        self.independent, link = link_matrix(system.terms_on(states, jumps), sorted(used, key=lambda i: abs(low[i])))
        self.link = link[system.moving]  # [moving, independent]
        self.rows = np.searchsorted(system.moving, self.independent)  # of the independent among the moving

        dipping = [i for i in system.moving if 0 < low[i] < _DIPS * peak[i]]
        siphons = staying_at_zero(system, dipping, states[-1]) if dipping else set()
        if deep := [i for i in dipping if low[i] < _FLOOR * peak[i] and i not in siphons]:
            siphons |= regrowing(system, deep, peak, np.array(system.network.parameters))
        self.floors = np.array([_SIPHON_FLOOR if i in siphons else _FLOOR for i in self.independent])
        self.least_scale = _least_scales(system, states)  # [extended state]: smaller values count as 0

    @cached_property
    def sparsity(self) -> Sparsity | None:
        """The Jacobian as a sparse matrix, if the system is large enough and sparse enough to be solved that way."""
        return sparsity_of(self.system, self.link, self.rows)

    @cached_property
    def _widened_link(self) -> Array:
        """With a spare column, for the time."""
        return np.pad(self.link, ((0, 0), (0, 1)))

    def local_scales(self, states: Array) -> Array:
        """[step, independent], from states [step, node, extended state]."""
        sizes = abs(states[..., self.independent]).max(axis=1)
        peak = sizes.max(axis=0)
        least = self.least_scale[self.independent]
        floors = np.maximum(self.floors * peak, _LEAST_SCALE)
        return np.maximum(sizes, np.where(peak > least, floors, _VANISHED_SCALE * least))

    def reduced(self, slopes: Array) -> Array:
        """Derivatives [..., leaf] by the moving variables and time, as those by the independent ones and time."""
        if len(self.rows) == len(self.link):
            return slopes
        flat = slopes.reshape(-1, slopes.shape[-1])  # one large product is far faster than many small ones
        result = flat[:, :-1] @ self._widened_link
        result[:, -1] = flat[:, -1]
        return result.reshape(*slopes.shape[:-1], len(self.rows) + 1)

    def jacobian(self, time: Any, state: Array, parameters: Any) -> Array:
        """[..., independent, independent and time]."""
        slopes = self.system.jacobian(time, state, parameters)
        if not np.isfinite(slopes).all():  # such as that of sqrt(x), where x is 0 and stays so
            values = state.reshape(-1, state.shape[-1])[:, self.system.moving]
            absent = np.append((values <= 0).any(axis=0), False)  # [leaf], of which time is the last
            slopes = np.where(~np.isfinite(slopes) & absent, 0.0, slopes)
        return self.reduced(slopes if len(self.rows) == len(self.link) else slopes.take(self.rows, axis=-2))

    def observation(self, time: Any, state: Array, parameters: Any) -> Array:
        """[..., observed, independent]: a deviation, in the model's own variables."""
        return self.reduced(self.system.observation_slopes(time, state, parameters))[..., :-1]

    def observed_weights(self, times: Array, states: Array, parameters: Any, weights: Array) -> Array:
        """[time, observed]: the least weights on the model's variables that equal `weights` [time, independent].

        The columns of the observation are scaled, so that the pseudo-inverse drops no small variable.
        """
        if self.sparsity:
            pairs = zip(self.sparsity.observations(times, states, parameters), weights, strict=True)
            return np.array([_least_solution(slopes.T.tocsr(), own) for slopes, own in pairs])

        slopes = self.observation(times, states, parameters)
        sizes = np.maximum(abs(slopes).max(axis=1), _LEAST_SCALE)
        return np.einsum("ti,tij->tj", weights / sizes, np.linalg.pinv(slopes / sizes[:, None]))

    def moved(self, states: Array, change: Array) -> Array:
        """`states` [..., extended state] after a change [..., independent]."""
        result = states.copy()
        result[..., self.system.moving] += change if len(self.rows) == len(self.link) else change @ self.link.T
        return result
