"""Transitions within a stiff step, against a process whose own are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from floquet_lna.numerics.doubling import doubled, points
from floquet_lna.numerics.lyapunov import PeriodicCovariance, transposed
from floquet_lna.numerics.mesh import Mesh


class Turning:
    """x = exp(S t) y, where the entries of y are independent Ornstein-Uhlenbeck processes. No two J(t) commute."""

    def __init__(self, rng, rates, turn):
        self.rates = rates
        self.variances = rng.uniform(0.5, 2, len(rates))
        skew = np.triu(rng.normal(size=(len(rates), len(rates))), 1)
        self.spin = turn * (skew - skew.T) / np.linalg.norm(skew - skew.T, 2)

    def _seen(self, later, diagonal, earlier):
        left, right = (expm(times[..., None, None] * self.spin) for times in (later, earlier))
        return left * diagonal[..., None, :] @ transposed(right)

    def coefficients(self, times):
        return self.spin - self._seen(times, self.rates, times), self._seen(
            times, 2 * self.rates * self.variances, times
        )

    def transition(self, starts, stops):
        decays = (stops - starts)[:, None] * self.rates
        return self._seen(stops, np.exp(-decays), starts), self._seen(
            stops, -np.expm1(-2 * decays) * self.variances, stops
        )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0, 8), st.booleans())
def test_any_interval_of_a_step_however_stiff(seed, decades, noisy):
    rng = np.random.default_rng(seed)
    process = Turning(rng, np.geomspace(0.1, 10**decades, 5), turn=0.1)
    starts, stops = np.sort(np.c_[rng.random((2, 4)), [0, 1], [0, 1e-9], [0.5, 0.5], [1 - 1e-5, 1]], axis=0)

    rates = np.stack(process.coefficients(points(7))[: 1 + noisy], axis=1)
    pairs = doubled(rates, 10**decades, np.ones(5), starts, stops)
    pairs[:, 0] += np.eye(5)
    expected = np.stack(process.transition(starts, stops)[: 1 + noisy], axis=1)
    assert pairs == pytest.approx(expected, abs=3e-8)


def test_a_step_with_too_few_points_is_declined():
    process = Turning(np.random.default_rng(0), np.geomspace(0.1, 1e4, 5), turn=1.0)
    whole = np.zeros(1), np.ones(1)
    few, many = (doubled(np.stack(process.coefficients(points(k)), axis=1), 1e4, np.ones(5), *whole) for k in (7, 13))
    assert few is None
    assert many[0, 1] == pytest.approx(process.transition(*whole)[1][0], abs=3e-8)


def test_the_covariance_on_steps_that_are_smooth_and_rough_and_have_a_kink():
    """Each entry is fast, so its variance is that of a moment before: D / 2λ, less its slope / 2λ."""
    rates = np.geomspace(1e5, 1e6, 12)

    def variance(times):
        return 2 + np.sin(times) + np.maximum(times - 2.8, 0)

    def coefficients(times, _):
        drift = np.broadcast_to(-np.diag(rates), (*times.shape, 12, 12))
        return drift, -2 * drift * variance(times)[..., None, None]

    mesh = Mesh(np.array([0, 0.1, 2.5, 3]), np.zeros(3, int))
    process = PeriodicCovariance(mesh, coefficients, np.tile(np.eye(12), (3, 1, 1)), np.full(3, 1e6), np.ones((3, 12)))
    expected = variance(mesh.times[:, 1:, None] - 1 / (2 * rates))
    assert np.einsum("ksii->ksi", process.stages) == pytest.approx(expected, rel=5e-7)
