"""The moments along a trajectory, against formulas, SciPy and exact simulation."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import floquet_lna as fl


def close(found, wanted, rtol=1e-6, atol=1e-9):
    assert_allclose(found, wanted, rtol=rtol, atol=atol, equal_nan=False)


@pytest.mark.parametrize("fast", [3.0, 1e7])
def test_independent_molecules_are_multinomial_however_stiff(fast):
    model = f"A => B; f*A; B => A; 2*f*B; B => C; B; f = {fast}; A = 500; B = 0; C = 0"
    times = [0, 1e-8, 0.3, 2, 15]
    generator = np.array([[-fast, 2 * fast, 0], [fast, -2 * fast - 1, 0], [0, 1, 0]])
    shares = np.array([expm(generator * t)[:, 0] for t in times])
    found = fl.transient(model, times, system_size=4)
    close(found.mean, 500 * shares, atol=1e-6)
    close(found.covariance, [125 * (np.diag(p) - np.outer(p, p)) for p in shares], rtol=1e-5, atol=1e-6)


def test_a_stiff_forced_nonlinear_model_agrees_with_scipy():
    from scipy.integrate import solve_ivp

    def moments(t, y):
        source = 1e4 * (2 + np.sin(t))
        return [source - 1e4 * y[0] ** 2, -4e4 * y[0] * y[1] + source + 1e4 * y[0] ** 2]

    wanted = solve_ivp(moments, (0, 9), [1, 0], "Radau", [4, 9], rtol=1e-9, atol=1e-12).y
    found = fl.transient("=> X; 1e4*(2 + sin(time)); X => ; 1e4*X^2; X = 1", [4, 9])
    close([found.mean[:, 0], found.covariance[:, 0, 0]], wanted)


def test_overlapping_windows_count_poisson_firings_and_share_them_with_the_state():
    times = np.array([0.5, 1, 1.5, 2.2, 4])
    found = fl.transient("J: => X; 30; X => ; X; X = 0", times, observe=["firings(J, 2)", "X"])
    window = np.minimum(times, 2)
    close(found.mean[:, 0], 30 * window)
    close(found.covariance[:, 0, 0], 30 * window)
    close(found.covariance[:, 0, 1], 30 * (1 - np.exp(-window)))


def test_a_fluctuating_rate_adds_the_variance_of_its_integral():
    extrinsic = {"k": fl.Fluctuation(cv=0.2, correlation_time=3)}
    found = fl.transient("=> X; k; k = 50; X = 0", [4], extrinsic=extrinsic, system_size=10)
    close(found.covariance[0, 0, 0], 20 + 2 * 10**2 * 3 * (4 - 3 * (1 - np.exp(-4 / 3))))


@pytest.mark.parametrize("fast", [3.0, 1e7])
def test_the_loop_for_large_models_agrees_with_the_written_out_sums(fast, monkeypatch):
    model = f"J: => A; 40/(1 + C^2); A => B; f*A; B => A; 2*f*B; 2 B => C; B^2; C => ; C; f = {fast}"
    model += "; A = 5; B = 0; C = 1"
    observe = ["A", "C", "firings(J, 1.5)"]
    written_out = fl.transient(model, [1, 2, 3], observe=observe)
    monkeypatch.setattr("floquet_lna.moments.workspace._MOST_UNROLLED", 0)
    close(fl.transient(model, [1, 2, 3], observe=observe).covariance, written_out.covariance)


def test_what_holds_between_switches_is_renewed_at_each():
    model = "=> X; piecewise(6, time < 1, 12)/k^2; X = 0; k = 1; at time >= 2: k = 2; at X >= 21: k = 0.5"
    close(fl.transient(model, [1, 2, 2.5, 4]).mean.sel(component="X"), [6, 18, 19.5, 69])


def test_a_total_that_only_the_mean_conserves_has_a_variance():
    found = fl.transient("=> A; 5; B => ; 5; A = 0; B = 100", [2], observe=["A + B"])
    close(found.covariance[0], [[20]])


def test_a_narrow_pulse_and_a_dose_at_an_output_time_are_not_missed():
    model = "=> X; piecewise(1e4, time > 70 && time < 70.001, 0); X = 0; at time >= 100: X = 2*X"
    found = fl.transient(model, [99, 100])
    close(found.mean[:, 0], [10, 20])
    close(found.covariance[:, 0, 0], [10, 40])


def test_a_fast_phase_cannot_step_over_its_threshold():
    found = fl.transient("p = 0; p' = 1; => X; piecewise(1, sin(p) > 0.95, 0); X = 0", [40 * np.pi])
    close(found.mean.sel(component="X"), 20 * (np.pi - 2 * np.arcsin(0.95)))


EVENTS = {
    "switch": "=> X; piecewise(1, X < 1, 3); X => Y; 0.2*X; X = 0; Y = 0",
    "reset": "=> X; 1; => Y; X; X = 0; Y = 0; at X > 1: X = 0.2*Y",
    "delay": "=> X; k; => Y; X; X = 0; Y = 0; k = 1; at 0.3 + Y after X > 1: k = 3, X = X/2 + 1",
    "late values": "=> X; 1; => Y; X; X = 0; Y = 0; at 0.4 after X > 1, fromTrigger=false, persistent=false: Y = 2*Y",
}


@pytest.mark.parametrize("model", EVENTS.values(), ids=EVENTS)
def test_noise_shifts_events_as_in_exact_simulation(model):
    runs = fl.gillespie(model, [0, 2.3], runs=2000, system_size=2000, seed=1, observe=["X", "Y"], workers=1)
    exact = runs.observed.values[:, -1]
    found = fl.transient(model, [2.3], system_size=2000, observe=["X", "Y"])
    spreads = np.outer(found.sd[0], found.sd[0])
    close(found.mean[0], exact.mean(axis=0), rtol=0.01)
    close(found.covariance[0] / spreads, np.cov(exact.T) / spreads, atol=0.1)


def test_a_switch_on_the_state_differs_from_one_at_the_same_time():
    by_state = fl.transient("=> X; piecewise(1, X < 1, 3); X = 0", [2])
    by_time = fl.transient("=> X; piecewise(1, time < 1, 3); X = 0", [2])
    close([by_state.covariance[0, 0, 0], by_time.covariance[0, 0, 0]], [9 + 3, 1 + 3])


def test_many_delayed_firings_can_wait():
    found = fl.transient("X => ; X; X = 0; at 5.25 after sin(2*pi*time) < 0: X = X + 1", [6], observe=["X"])
    close(found.mean[0, 0], np.exp(-0.25))


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (
            "=> X; 1; X => ; X/9; X = 0; n = 0; E: at X > 1: n = n + 1",
            fl.UnsupportedModelError,
            "event E has no linear",
        ),
        ("=> X; piecewise(2, X < 1, 0); X => ; X; X = 0", fl.UnsupportedModelError, "slides along a switch on X"),
        ("=> X; X^2; X = 1", fl.ConvergenceError, "past t = 1"),
        ("J: => X; ln(X - 2); X = 1", fl.ModelError, "reaction J is NaN"),
    ],
)
def test_refusals_name_their_cause(model, error, words):
    with pytest.raises(error, match=words):
        fl.transient(model, [3])


def test_the_result_is_saved_and_cannot_change():
    found = pickle.loads(pickle.dumps(fl.load("A => B; A; A = 2; B = 0").floquet.transient([1, 3], system_size=2)))
    assert "few molecules" in repr(found)
    assert set(found.to_xarray()) == {"mean", "sd", "covariance"}
    with pytest.raises(ValueError, match="read-only"):
        found.mean.values[0, 0] = 1


def test_a_model_with_no_attractor_is_sent_here():
    for model in ("=> X; X; X = 1", "A + B => C; A*B; A = 1; B = 1; C = 0"):
        with pytest.raises(fl.NoCycleError, match=r"transient\(\)"):
            fl.lna(model)


@pytest.mark.parametrize(("level", "turns"), [(0.5, 8), (0.99, 33), (0.9999, 16)])
def test_brief_excursions_over_a_threshold_all_count(level, turns):
    model = f"p = 0; p' = 1; => X; piecewise(1, sin(p) > level, 0); X = 0; level = {level}"
    found = fl.transient(model, [2 * np.pi * turns])
    close(found.mean.sel(component="X"), turns * (np.pi - 2 * np.arcsin(level)))
