"""Runs that end at a pole of a rate, or in the solver's noise."""

import math

import pytest

import floquet_lna as fl


def test_a_run_into_a_pole_is_refused_with_its_cause():
    # X = 1 - 2.5 exp(5 - t) reaches -1 at t = 5 + log(1.25).
    model = "=> X; 1; X => ; X; => Y; 1; loss: Y => ; Y/(1 + X); X = 1; Y = 1; at time > 5: X = -1.5"
    with pytest.raises(fl.NoCycleError, match=r"pole of the rate of reaction loss at t = 5\.2231"):
        fl.lna(model)

    fl.lna(model.replace("-1.5", "-0.5"))  # the halted solver works again


@pytest.mark.parametrize("model", ["2 X => ; X^2; X = 1", "2 X => Y; 3*X^2; X = 50; Y = 0", "X => ; X^4; X = 1"])
def test_a_decay_as_a_power_of_time_is_not_taken_for_growth(model):
    with pytest.raises(fl.NoCycleError, match="neutrally stable"):
        fl.lna(model)


@pytest.mark.parametrize(
    ("model", "time"),
    [
        ("x' = -1/x; x = 1", "0.5"),
        ("x' = 2 - x + 1e-9/(1 - x); x = 0", "0.693"),
        ("x' = -1 - x; y' = 1e-12*x^-2 - y; x = 1; y = 1", "0.693"),
        ("x' = y; y' = (1 - x^2)*y - x + 1e-7/x; x = 1; y = 0", "1.379"),
        ("=> X; 1/(time - 3); X => ; X; X = 1", "3"),
        ("=> X; 1 + 1e-6*tan(time); X => ; X; X = 1", "1.57"),
    ],
)
def test_a_pole_is_named_though_it_is_weak_or_in_time(model, time):
    with pytest.raises(fl.NoCycleError, match=f"runs into a pole of .* at t = {time}"):
        fl.limit_cycle(model)


@pytest.mark.parametrize(
    "reading", ["x/(1 - exp(-x))", "(1/(1 - exp(-x)))*x", "1/(1 + 1/x^2)", "piecewise(1/x, x > 1, 1)"]
)
def test_a_denominator_may_pass_zero_where_the_rate_stays_finite(reading):
    cycle = fl.limit_cycle(f"x' = y; y' = (1 - x^2)*y - x; z' = {reading} - z; x = 1; y = 0; z = 1")
    assert cycle.period == pytest.approx(6.6632868593, rel=1e-8)  # van der Pol's


@pytest.mark.parametrize(("setting", "value"), [("k = 2.5", 2.5), ("k = 22", 22), ("k = 1; at time > 1: k = 3.5", 3.5)])
def test_a_factorial_is_the_gamma_function_in_the_run_too(setting, value):
    noise = fl.lna(f"=> X; factorial(k); X => ; X; X = 1; {setting}")
    assert noise.mean([0.0]).sel(species="X").item() == pytest.approx(math.gamma(value + 1))
