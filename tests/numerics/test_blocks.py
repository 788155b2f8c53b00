"""The ways of a mid-sized model, against dense algebra and formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, solve_continuous_lyapunov

from floquet_lna.noise.cycle.band import Band, samples_needed
from floquet_lna.noise.cycle.summed import Summed
from floquet_lna.numerics.blocks.kernel import solve
from floquet_lna.numerics.blocks.plan import FEWEST_VARIABLES, plan_for
from floquet_lna.numerics.correlation import lagged_mean
from floquet_lna.numerics.lyapunov import PeriodicCovariance, transposed
from floquet_lna.numerics.mesh import Mesh
from floquet_lna.numerics.radau import SLOPES, STAGES, driven_stages

N = FEWEST_VARIABLES + 1


def network(rng, n, decades):
    """Conversions among n species, with rates over some decades, and a loss of each."""
    rates = (rng.random((n, n)) < 2.5 / n) * 10 ** rng.uniform(0, decades, (n, n))
    return rates - np.diag(rates.sum(axis=0) + 1)


def dense_stages(matrices, sources, adjoint):
    n = matrices.shape[-1]
    system = np.kron(SLOPES[:, 1:], np.eye(n))
    for i in range(STAGES):
        system[i * n : (i + 1) * n, i * n : (i + 1) * n] -= matrices[i]
    return np.linalg.solve(system.T if adjoint else system, sources.reshape(STAGES * n, -1)).reshape(sources.shape)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(0, 5), st.integers(1, 33), st.booleans())
def test_elimination_along_the_couplings_solves_the_dense_equations_in_any_units(seed, decades, sides, adjoint):
    rng = np.random.default_rng(seed)
    matrices = network(rng, N, decades) * rng.uniform(1, 1.2, (2, STAGES, 1, N))
    sources = rng.normal(size=(2, STAGES, N, sides))
    units = 10 ** rng.uniform(-9, 9, N)
    own = (1 / units if adjoint else units)[:, None]

    assert plan_for(matrices) is not None
    found = driven_stages(matrices * units[:, None] / units, sources * own, np.tile(units, (2, 1)), adjoint) / own
    for k in range(2):
        assert found[k] == pytest.approx(dense_stages(matrices[k], sources[k], adjoint), abs=1e-10)


@pytest.mark.parametrize("miss", [0, 1e-11])
def test_a_step_that_needs_pivoting_is_noticed_and_solved_densely(miss):
    rng = np.random.default_rng(1)
    matrices = np.tile(network(rng, N, 1), (2, STAGES, 1, 1))
    plan = plan_for(matrices)
    matrices[1, 0, plan.order[0], plan.order[0]] = SLOPES[0, 1] + miss
    sources = rng.normal(size=(2, STAGES, N, 3))
    scales = np.ones((2, N))

    assert solve(plan, SLOPES[:, 1:], matrices, sources, scales, np.empty_like(sources)).tolist() == [True, False]
    expected = dense_stages(matrices[1], sources[1], False)
    assert driven_stages(matrices, sources, scales)[1] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(("n", "decades"), [(3, 2.5), (N, 2.5), (N, 6)])
def test_a_stiff_autocorrelation_at_lags_within_a_step_and_over_many_periods(n, decades):
    """J(t) = (1 + cos(t) / 2) A and D(t) likewise only change the clock of a stationary process."""
    rng = np.random.default_rng(2)
    drift = network(rng, n, decades) / 10
    stationary = solve_continuous_lyapunov(drift, -np.eye(n))

    def coefficients(times, _):
        speed = (1 + np.cos(times) / 2)[..., None, None]
        return speed * drift, speed * np.eye(n)

    steps = 37
    even = np.linspace(0, 2 * np.pi, steps + 1)
    mesh = Mesh(even + 0.4 * np.sin(even), np.zeros(steps, int))
    identities = np.tile(np.eye(n), (steps, STAGES, 1, 1))
    rates = np.full(steps, 3 * abs(drift).max())
    process = PeriodicCovariance(mesh, coefficients, identities[:, 0], rates, np.ones((steps, n)))

    assert n < N or len(process.lasting[1]) < n  # so the longest lags are summed over fewer modes

    lags = np.array([20.0, 9, 0, 0.2, 0.7, 3, 6.1, 2 * np.pi, 7, 0.7])
    t = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    elapsed = lags[:, None] + (np.sin(t + lags[:, None]) - np.sin(t)) / 2
    expected = expm(elapsed[..., None, None] * drift).mean(axis=1) @ stationary

    tolerance = 1e-8 * stationary.max()
    assert lagged_mean(process, identities, process.stages, lags, True) == pytest.approx(expected, abs=tolerance)
    diagonal = lagged_mean(process, identities, process.stages, lags, False)
    assert diagonal == pytest.approx(np.einsum("lii->li", expected), abs=tolerance)


@pytest.mark.parametrize("cross", [False, True])
def test_a_band_gives_the_same_sums_up_to_its_frequency_and_not_beyond(cross):
    rng = np.random.default_rng(3)
    steps, m, n = 60, 2, 3
    edges = np.r_[0, np.cumsum(rng.uniform(0.01, 0.2, steps))]
    mesh = Mesh(edges, np.zeros(steps, int))
    propagators = 0.95 * np.eye(n) + 0.02 * rng.normal(size=(steps, n, n))
    seen, passed = rng.normal(size=(2, steps, STAGES, m, n))
    within = np.einsum("kian,kjbn->kijab" if cross else "kian,kjan->kija", passed, passed)
    fine = Summed(edges, mesh.times[:, 1:], mesh.weights, propagators, seen, passed, within, np.ones(n), cross)
    band = Band(fine, 4.0)

    omega = np.array([0, 0.3, -2, 4, 10])
    halves = [summed.half(omega, slice(None)) for summed in (fine, band)]
    expected, found = (half + (transposed(half) if cross else half.conj()) for half in halves)
    assert samples_needed(fine, 4.0) < 25
    assert found[:-1] == pytest.approx(expected[:-1], abs=1e-14)
    assert abs(found[-1] - expected[-1]).max() > 1e-5
