"""Transitions within a stiff step, against a process whose own are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from floquet_lna.numerics.doubling import POINTS, doubled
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
    process = Turning(rng, np.geomspace(0.1, 10**decades, 5), turn=0.6)
    starts, stops = np.sort(
        np.c_[
            rng.random((2, 4)),
            0.3 + rng.random((2, 6)) * np.geomspace(1e-7, 0.1, 6),
            [0, 1],
            [0, 1e-9],
            [0.5, 0.5],
            [1 - 1e-5, 1],
        ],
        axis=0,
    )

    rates = np.stack(process.coefficients(POINTS)[: 1 + noisy], axis=1)
    pairs = doubled(rates, 10**decades, np.ones((1, 5)), starts, stops)
    pairs[:, 0] += np.eye(5)
    expected = np.stack(process.transition(starts, stops)[: 1 + noisy], axis=1)
    assert pairs == pytest.approx(expected, abs=3e-8)


def test_a_step_that_turns_too_far_for_its_points_is_declined():
    process = Turning(np.random.default_rng(0), np.geomspace(0.1, 1e4, 5), turn=4.0)
    assert (
        doubled(np.stack(process.coefficients(POINTS), axis=1), 1e4, np.ones((1, 5)), np.zeros(1), np.ones(1)) is None
    )


def test_the_covariance_on_steps_that_are_smooth_or_hold_a_kink_or_a_brief_pulse():
    """Each entry is fast, so its variance is D / 2λ of a moment before."""
    rates = np.geomspace(1e5, 1e6, 12)

    def variance(times):
        return 2 + np.sin(times) + np.maximum(times - 2.8, 0) + ((times > 0.5) & (times < 0.52))

    def coefficients(times, _):
        drift = np.broadcast_to(-np.diag(rates), (*times.shape, 12, 12))
        return drift, -2 * drift * variance(times)[..., None, None]

    mesh = Mesh(np.array([0, 0.5, 0.52, 1, 1.3, 1.6, 2, 2.5, 3]), np.zeros(8, int))
    process = PeriodicCovariance(mesh, coefficients, np.tile(np.eye(12), (8, 1, 1)), np.full(8, 1e6), np.ones((8, 12)))
    expected = variance(mesh.times[:, 1:, None] - 1 / (2 * rates))
    assert np.einsum("ksii->ksi", process.stages) == pytest.approx(expected, rel=5e-7)
