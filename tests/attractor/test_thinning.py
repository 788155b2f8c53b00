"""A forced run that reports only some times takes the same course, and is not thinned where that would hide much."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from floquet_lna.attractor.searching.thinning import Thinning
from floquet_lna.dynamics.runner import Runner
from floquet_lna.dynamics.system import System
from floquet_lna.sbml.loading import read

PERIOD = 2 * np.pi / 1.6
TORUS = "x' = 1 - x - b*x + x^2*y; y' = b*x - x^2*y; b := b0*(1 + 0.04*cos(1.6*time)); b0 = 2.1; x = 0.8; y = 1.9"


def second_window(text, thinned=True, most_work=1e6):
    network = read(text)
    runner = Runner(System(network), np.array(network.parameters), 64 * PERIOD)
    thinning = Thinning(runner, PERIOD)
    thinning.record(runner.window(8 * PERIOD, 1e6))
    return runner, runner.window(16 * PERIOD, most_work, thinning.grid if thinned else None)


def test_a_thinned_run_has_scipys_strobes_and_counts_all_its_steps():
    def rates(t, z):
        (x, y), b = z, 2.1 * (1 + 0.04 * np.cos(1.6 * t))
        return [1 - x - b * x + x * x * y, b * x - x * x * y]

    runner, window = second_window(TORUS)
    whole_runner, whole = second_window(TORUS, thinned=False)
    times, strobes = window.strobes(PERIOD)
    expected = solve_ivp(rates, (0, times[-1]), [0.8, 1.9], "DOP853", times, rtol=1e-11, atol=1e-12).y.T

    assert len(window.times) < len(whole.times) / 3
    assert strobes == pytest.approx(expected, rel=2e-5)
    assert window.swings == pytest.approx(whole.swings, rel=0.05)
    assert runner.work == pytest.approx(whole_runner.work, rel=0.05)


def test_a_thinned_run_keeps_to_its_budget_of_steps():
    runner, _ = second_window(TORUS, most_work=300)
    assert 9 * PERIOD < runner.time < 14 * PERIOD


@pytest.mark.parametrize(
    "text",
    [
        TORUS + "; s' = 3000*(exp(3000*(cos(1.6*time) - 1)) + 0.01 - s); s = 0.01",
        TORUS + "; s' = 9*cos(1.6*time)*s + 1e-9 - 1e-3*s; s = 1",
        TORUS + "; at x > 5: x = 1",
    ],
    ids=["spike", "trough", "switch"],
)
def test_every_step_is_kept_where_samples_could_miss_something(text):
    assert len(second_window(text)[1].times) == len(second_window(text, thinned=False)[1].times)
