"""The type of arrays, and checks on those that users give and get."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

TINY = 1e-300  # keeps a divisor off zero, and changes no other
_CACHE_LINE = 64  # bytes


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line."""
    size = math.prod(shape)
    spare = np.zeros(size + _CACHE_LINE)
    start = (-spare.ctypes.data % _CACHE_LINE) // spare.itemsize
    return spare[start : start + size].reshape(shape)


def read_only(values: ArrayLike) -> Array:
    array = np.array(values)
    array.flags.writeable = False
    return array


def grid(values: ArrayLike, name: str) -> Array:
    """The user's times, lags or frequencies, as a vector of finite floats."""
    array = np.atleast_1d(np.asarray(values, dtype=float))
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a number or a non-empty, one-dimensional sequence of finite numbers")
    return array
