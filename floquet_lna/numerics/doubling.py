"""Transitions of dx = J(t) x dt + noise within a few stiff steps, by doubling the length of an interval.

Over [t - δ, t], let Φ_δ(t) be the propagator and Q_δ(t) the added covariance. However stiff J is, both are as smooth
in t as the coefficients, so long as δ is held. So they are kept at a few points t, and

    Φ_2δ(t) = Φ_δ(t) Φ_δ(t - δ),    Q_2δ(t) = Q_δ(t) + Φ_δ(t) Q_δ(t - δ) Φ_δ(t)ᵀ

The first δ is short enough for a Taylor series. Any interval is then made from the binary digits of its length.
Time runs from 0 to 1 over the steps. A "pair" is [..., 2, n, n]: Φ - I, which keeps a slow mode's digits, and then Q.
Where there is no noise it is [..., 1, n, n].
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from floquet_lna.support.arrays import Array

# With these the series of the fastest variance is right to (2 × 1/4)⁸ / 9! = 1e-8 at worst.
_FIRST_DECAY = 1 / 4  # the most that the fastest rate × the first δ may be
_ORDER = 8

_DIGITS = 6  # of an interval's length. Interpolating the rest errs by 1e-8 at worst, in a mode that decays e⁴ times

_SHORT = 2.0**-7  # up to this δ the points stay where they are, since t - δ hardly leaves the steps
_ROUGHNESS = 1e-6  # the largest relative size of a pair's last Legendre term in t; the error is about 1% of it
_UNCHECKED = 3  # doublings from one check of that to the next: it changes little in so few
_TERM_RATIO = 0.1  # about how fast those terms fall: symmetry may make the very last vanish
_ROUNDING = 1e-12  # of the largest scaled spread: a smaller one may be all rounding

# Gauss's points in [0, 1]. A slow mode integrates the errors of interpolation, and on these they nearly cancel.
_COUNT = 12
POINTS = (legendre.leggauss(_COUNT)[0] + 1) / 2
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * POINTS - 1, _COUNT - 1))  # [degree, point]
_SLOPES = 2 * legendre.legvander(2 * POINTS - 1, _COUNT - 2) @ legendre.legder(_TO_SERIES)  # [point, point]: d/dt


def _earliest(span: Array | float) -> Array:
    """The points of a δ of `span` are spread from this time to 1."""
    return np.where(np.greater(span, _SHORT), span, 0.0)


def _basis(span: Array | float, times: Array) -> Array:
    """[..., point]: interpolates to `times` [...] from the points of a δ of `span`."""
    earliest = _earliest(span)
    return legendre.legvander(2 * (times - earliest) / (1 - earliest) - 1, _COUNT - 1) @ _TO_SERIES


@cache
def _halves(span: float) -> tuple[Array, Array]:
    """Both [point, point]: interpolate to t and to t - δ, at the points t of 2δ."""
    earliest = _earliest(2 * span)
    times = earliest + (1 - earliest) * POINTS
    return _basis(span, times), _basis(span, times - span)


def _mixed(weights: Array, pairs: Array) -> Array:
    """The combinations `weights` [i, j] of `pairs` [j, ...]."""
    return (weights @ pairs.reshape(len(pairs), -1)).reshape(len(weights), *pairs.shape[1:])


def _series(rates: Array, span: float) -> Array:
    """The terms [order, point, pair] of the series in δ, from `rates` [point, pair], which are J and D.

    They follow from (∂_δ + ∂_t) Φ = J Φ, and (∂_δ + ∂_t) Q = J Q + Q Jᵀ + D.
    """
    terms = np.empty((_ORDER, *rates.shape))
    terms[0] = span * rates
    for k in range(1, _ORDER):
        share = span / (k + 1)
        driven = share * rates[:, :1] @ terms[k - 1]
        np.subtract(driven, _mixed(share * _SLOPES, terms[k - 1]), out=terms[k])
        terms[k, :, 1:] += np.swapaxes(driven[:, 1:], -1, -2)
    return terms


def _joined(later: Array, earlier: Array) -> Array:
    """The pairs [interval, pair] of two intervals, of which one ends where the other starts, as those of one."""
    n = later.shape[-1]
    carry = later[:, :1].copy()
    carry.reshape(len(carry), -1)[:, :: n + 1] += 1

    joined = carry @ earlier
    joined[:, 1:] = joined[:, 1:] @ np.swapaxes(carry, -1, -2)
    joined += later
    return joined


def _is_smooth(pairs: Array, scales: Array) -> bool:
    """Whether polynomials follow `pairs` [point, pair], even where they are least.

    Φ is judged by the `scales` [step, n] of x, and Q by its diagonal.
    """
    next_highest, highest = abs(_mixed(_TO_SERIES[-2:], pairs))
    roughness = np.maximum(highest, _TERM_RATIO * next_highest)
    if not (roughness[0] * scales[:, None] <= _ROUGHNESS * scales[..., None]).all():
        return False
    if len(roughness) == 1:
        return True

    spreads = np.sqrt(abs(np.diagonal(pairs[:, 1], axis1=1, axis2=2)).min(axis=0))
    spreads += _ROUNDING * (spreads / scales[0]).max() * scales[0]
    return bool((roughness[1] <= _ROUGHNESS * spreads * spreads[:, None]).all())


def _least_digits(lengths: Array, first: float) -> Array:
    """[interval]: the shortest δ among its digits. That is the `first`, unless a remainder can be interpolated."""
    units = np.minimum(np.ldexp(1.0, np.frexp(lengths)[1] - _DIGITS), _SHORT)
    return np.where((units >= 4 * first) & (lengths > 0), units, first)


def _remainder_shares(spans: Array, units: Array, remainders: Array) -> Array:
    """[span, interval]: Lagrange's weights for a remainder, from the lengths 0, 1/4, 1/2 and 1 times its unit.

    That is wrong for the fast modes, but the rest of the interval damps them.
    """
    x = remainders / units
    weights = {
        1 / 4: x * (x - 1 / 2) * (x - 1) * 64 / 3,
        1 / 2: x * (x - 1 / 4) * (x - 1) * -16,
        1: x * (x - 1 / 4) * (x - 1 / 2) * 8 / 3,
    }
    is_interpolated = units > spans[0]
    return np.sum([weight * is_interpolated * (spans[:, None] == node * units) for node, weight in weights.items()], 0)


def doubled(rates: Array, fastest: float, scales: Array, starts: Array, stops: Array) -> Array | None:
    """The pairs of the intervals from `starts` to `stops` [interval], or None if they are not smooth.

    `rates` [point, pair] are J and D at the `POINTS`, `fastest` bounds J's eigenvalues, and `scales` [step, n] size x.
    """
    doublings = np.ceil(np.log2(max(fastest / _FIRST_DECAY, 1 / _SHORT)))
    spans = 2.0 ** np.arange(-doublings, 0)
    if not _is_smooth(spans[0] * rates, scales):  # the series' first term shows most roughness, at little cost
        return None

    # Each interval starts with a remainder, and after that lie its digits, the shortest first. [span, interval]
    lengths = np.minimum(stops - starts, 1 - np.finfo(float).eps)
    units = _least_digits(lengths, spans[0])
    remainders = lengths % units
    digits = (np.floor(lengths / spans[:, None]) % 2 == 1) & (spans[:, None] >= units)
    ends = _basis(spans[:, None], starts + lengths % (2 * spans[:, None]))
    shares = _remainder_shares(spans, units, remainders)
    after_remainders = _basis(0.0, starts + remainders)

    terms = _series(rates, spans[0])
    result = np.zeros((len(stops), *rates.shape[1:]))
    if (brief := units == spans[0]).any():
        powers = (remainders[brief, None] / spans[0]) ** np.arange(1, _ORDER + 1)
        weights = powers[:, :, None] * after_remainders[brief, None]
        result[brief] = _mixed(weights.reshape(len(weights), -1), terms.reshape(-1, *rates.shape[1:]))

    pairs = terms.sum(axis=0)
    for level, (span, share, used, basis) in enumerate(zip(spans.tolist(), shares, digits, ends, strict=True)):
        is_last = 2 * span > lengths.max()
        if (is_last or level % _UNCHECKED == 0) and not _is_smooth(pairs, scales):
            return None
        if (sharing := share != 0).any():
            result[sharing] += _mixed(share[sharing, None] * after_remainders[sharing], pairs)
        if used.any():
            result[used] = _joined(_mixed(basis[used], pairs), result[used])
        if is_last:
            break
        to_later, to_earlier = _halves(span)
        later = _mixed(to_later, pairs) if 2 * span > _SHORT else pairs
        pairs = _joined(later, _mixed(to_earlier, pairs))
    return result
