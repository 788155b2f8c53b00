"""The numerics that take many small steps at once, against plain methods."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import find_peaks

from floquet_lna.numerics.maxima import prominent_maxima
from floquet_lna.numerics.mesh import Mesh
from floquet_lna.numerics.shooting import Seam, solve_periodic


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 5), min_size=1, max_size=30), st.sampled_from([0.5, 2, 3.5]))
def test_prominent_maxima_are_scipys(values, prominence):
    values = np.array(values, dtype=float)
    assert prominent_maxima(values, prominence).tolist() == find_peaks(values, prominence=prominence)[0].tolist()


@pytest.mark.parametrize("n", [2, 12])
@pytest.mark.parametrize("growth", [0.99, 3.0])
def test_shooting_solves_each_step_and_seam_however_fast_deviations_grow(n, growth):
    rng = np.random.default_rng(n)
    mesh = Mesh(np.linspace(0, 1, 151), np.repeat([0, 1, 2], [100, 1, 49]))
    steps = rng.normal(size=(150, n, n + 4))
    steps[..., :n] = growth * np.linalg.qr(steps[..., :n])[0]
    seams = [Seam(rng.normal(size=(n + 1, n + 3)), guarded=True) for _ in range(3)]
    pins = rng.normal(size=(1, n + 6))

    starts, knots = solve_periodic(mesh, steps, seams, pins, np.ones((150, n)))
    assert pins @ np.vstack([starts[0], knots, np.eye(2)]) == pytest.approx(0, abs=1e-7)
    for k, j in enumerate(mesh.segment):
        end = steps[k] @ np.vstack([starts[k], knots[j : j + 2], np.eye(2)])
        if k in mesh.last_steps:
            guard, *end = seams[j].rows @ np.vstack([end, knots[j + 1], np.eye(2)])
            assert guard == pytest.approx(0, abs=1e-7)
        assert np.array(end) == pytest.approx(starts[(k + 1) % 150], abs=1e-7)
