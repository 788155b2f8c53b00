"""The local maxima of a sequence that stand out from their surroundings.

scipy.signal.find_peaks gives the same, but importing it takes longer than a whole analysis, in each new worker.
"""

from __future__ import annotations

import numpy as np

from floquet_lna.support.arrays import Array


def prominent_maxima(values: Array, prominence: float) -> Array:
    """The places of the maxima from which `values` fall by `prominence` on each side before they rise any higher.

    A flat top counts once, at its middle.
    """
    changes = np.flatnonzero(values[1:] != values[:-1])
    rises = values[changes + 1] > values[changes]
    falls = values[changes + 1] < values[changes]
    turns = np.flatnonzero(rises[:-1] & falls[1:])
    tops = (changes[turns] + 1 + changes[turns + 1]) // 2
    return tops[[min(_fall(values[top:]), _fall(values[top::-1])) >= prominence for top in tops.tolist()]]


def _fall(values: Array) -> float:
    """How far `values` fall below the first, before one is above it."""
    beyond = ~(values <= values[0])
    return float(values[0] - values[: beyond.argmax() or None].min())
