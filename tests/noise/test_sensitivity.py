"""Sensitivities against formulas, and against differences of whole analyses of the model's edited text."""

import re

import numpy as np
import pytest
from oscillators import INTEGRATE_AND_FIRE, brusselator, ring_oscillator

import floquet_lna as fl
from floquet_lna.noise.linear import brief_sensitivity
from floquet_lna.noise.theory.stationary import StationaryNoise

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(can change sign|goes negative|is below|smears|set other values|Kubo|Lorentz)"
)

FIGURES = ("period", "phase_diffusion", "variance", "peak_frequency", "peak_height")
BIRTH = "birth: => X; k; death: X => ; d*X; k = 50; d = 2; X = 0"
BINDING = "on: A => B; f*A; off: B => A; r*B; f = 1; r = 3; total = 8; A = total; B = 0"
DRIVEN = "make: => X; k*({}); lose: X => ; d*X^2; k = 5; d = 0.3; X = 1; "


def figures(text, **options):
    noise = fl.lna(text, **options)
    cycle = noise.cycle
    overall = [cycle.period if cycle else np.nan, noise.phase_diffusion if cycle and not cycle.forced else np.nan]
    peaks = noise.peaks()
    own = [peaks.isel(peak=peaks.component.values == name) for name in noise.components]
    by_peak = [next(iter(each[key].values), np.nan) for key in ("frequency", "height") for each in own]
    return np.r_[overall, noise.autocorrelation([0.0]).values[0], by_peak]


def check(text, names, step=3e-4, **options):
    """Gives the sensitivities, once they have agreed with central differences."""
    found = fl.lna(text, **options).sensitivity(parameters=names)
    for name in names:
        own = found.sel(parameter=name)
        value = float(own.value)
        edited = [re.sub(rf"\b{name} = [\d.]+", f"{name} = {value * (1 + h)!r}", text) for h in (step, -step)]
        high, low = (figures(each, **options) for each in edited)
        sizes = np.maximum(abs(high), 1e-3)
        slopes = np.hstack([own[key].values for key in FIGURES])
        expected = (high - low) / (2 * step)
        np.testing.assert_allclose(slopes * value / sizes, expected / sizes, rtol=2e-3, atol=3e-4, err_msg=name)
    return found


def test_birth_and_death():
    """The variance is k / (d N), and the spectrum at 0 is 2 k / (d² N)."""
    noise = fl.lna(BIRTH, system_size=10)
    found = noise.sensitivity().sel(component="X", parameter=["k", "d"])
    np.testing.assert_allclose(found["variance"], [0.05, -1.25], rtol=1e-10)
    np.testing.assert_allclose(found["peak_height"], [0.05, -2.5], rtol=1e-10)
    assert not found["peak_frequency"].any()
    assert np.isnan(found["period"]).all() and np.isnan(found["phase_diffusion"]).all()

    scaled = noise.sensitivity(scaled=True, parameters=["k", "d"], components="X")
    np.testing.assert_allclose(scaled["peak_height"][:, 0], [1, -2], rtol=1e-10)


def test_the_ring_oscillator():
    """T = 2π / speed, and D = noise (1 + shear² / pull²) / speed²."""
    found = fl.lna(ring_oscillator()).sensitivity(scaled=True).sel(parameter=["pull", "shear", "speed", "noise"])
    np.testing.assert_allclose(found["period"], [0, 0, -1, 0], atol=1e-7)
    np.testing.assert_allclose(found["phase_diffusion"], [-0.4, 0.4, -2, 1], rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"frame": "frenet"},
        {"frame": "species", "system_size": 300},
        {"frame": "species", "system_size": 1e9},
        {"observe": {"light": "b*X^2 + Y", "flux": "back"}, "system_size": 300},
        {"observe": ["X*Y"], "frame": "transverse"},
        {"observe": ["firings(drain, b)"], "frame": "transverse"},
        {"extrinsic": {"b": fl.Fluctuation(cv=0.02, correlation_time=1)}, "system_size": 300},
    ],
    ids=str,
)
def test_an_autonomous_cycle(options):
    check(brusselator(2.6), ["b"], **options)


def test_spikes_that_move_and_a_rate_that_changes_sign():
    """The adjoint alone must serve, which `brief_sensitivity` shows by giving no NaN."""
    text = brusselator(9.0) + "turn: X => ; g*(X - 2); g = 0.1"
    found = brief_sensitivity(fl.lna(text), []).sel(parameter="b")
    high, low = (fl.lna(text.replace("9.0", repr(9 * factor))).phase_diffusion for factor in (1.001, 0.999))
    assert float(found["phase_diffusion"]) == pytest.approx(np.log(high / low) / 0.002, rel=1e-3)


def test_quasi_cycles_about_a_steady_state():
    fluctuation = fl.Fluctuation(cv="spread", correlation_time=2)
    text = brusselator(1.7) + "spread = 0.03"
    check(text, ["b", "k", "spread"], observe=["X*b", "firings(swap, 0.5)"], extrinsic={"b": fluctuation})


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (DRIVEN.format("1 + a*cos(w*time)") + "a = 0.5; w = 2", ["a", "w"]),
        (DRIVEN.format("piecewise(2, time - P*floor(time/P) < L, 0.2)") + "P = 3; L = 1", ["P", "L"]),
        (DRIVEN.format("1") + "at sin(time) > level: X = X*kept; level = 0.3; kept = 0.5", ["level", "kept"]),
        (DRIVEN.format("u") + "u = 1; at sin(time) > 0: u = high; at sin(time) < 0: u = 1; high = 3", ["high"]),
        (INTEGRATE_AND_FIRE.replace("V = 0;", "V = low;") + "; w' = V - w; w = 0; low = 0.1", ["drive", "low"]),
        (DRIVEN.format("1") + "last = 0; at time - last > P: X = X + dose, last = time; P = 2; dose = 1", ["P"]),
    ],
    ids=["sine", "square wave", "timed event", "set level", "reset", "stamp"],
)
def test_forcing_switches_and_events(text, names):
    check(text, names)


def test_a_total_follows_its_initial_assignment():
    """B is binomial, with the variance total × f r / (f + r)²."""
    found = fl.lna(BINDING).sensitivity().sel(parameter="total", component="B")
    assert float(found["variance"]) == pytest.approx(3 / 16)
    assert "follow" in found.reason.item()

    runner = fl.load(BINDING)
    runner["A"] = 5
    with pytest.warns(fl.FloquetLNAWarning, match="held as they are"):
        found = fl.lna(runner).sensitivity().sel(parameter="total", component="B")
    assert float(found["variance"]) == 0
    assert "held" in found.reason.item()


def test_a_volume_keeps_its_amounts():
    text = "compartment V = 2; species A in V = 4, B in V = 0; on: A => B; V*A^2; off: B => A; V*3*B"
    found = fl.lna(text).sensitivity().sel(parameter="V")
    sides = []
    for volume in (2.001, 1.999):
        runner = fl.load(text)
        runner["V"] = volume
        sides.append(fl.lna(runner).covariance().values[0].diagonal())
    np.testing.assert_allclose(found["variance"], (sides[0] - sides[1]) / 0.002, rtol=1e-5)
    assert "amounts are held" in found.reason.item()


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (BIRTH + "; at time > 3: k = later; later = 20", ["later"]),
        (BINDING + "; at time > 1: A = A + dose*B; dose = 2", ["dose", "f"]),
        (DRIVEN.format("2 + cos(clock) + sin(2*time)") + "clock' = 2; clock = lead; lead = 0.4", ["lead"]),
    ],
    ids=["a level", "a total", "a clock"],
)
def test_what_the_past_leaves(text, names):
    assert check(text, names)["variance"].all()


@pytest.mark.parametrize(
    ("text", "name", "reason"),
    [
        (DRIVEN.format("1 + a*cos(time)") + "a = 0", "a", "switch on a forcing"),
        (DRIVEN.format("3 + cos(v*time) + sin(w*time)") + "v = 1; w = 2", "w", "out of step"),
        (BINDING + "; leak: A => ; slow*A; slow = 0", "slow", "conservation law"),
        (DRIVEN.format("piecewise(2, mode == 1, 1)") + "mode = 1", "mode", "threshold"),
        (DRIVEN.format("1/factorial(n)") + "n = 3", "n", "threshold"),
        (BIRTH + "; dark: => X; 30*(1 - light); light = 1", "light", "corner"),
    ],
)
def test_a_missing_derivative_has_its_reason(text, name, reason):
    with pytest.warns(fl.FloquetLNAWarning, match=reason):
        found = fl.lna(text).sensitivity()
    assert np.isnan(found["variance"].sel(parameter=name)).all()
    assert reason in found.reason.sel(parameter=name).item()
    assert np.isfinite(found["variance"].sel(parameter=found.reason == "")).all()


def test_a_backward_rate_of_zero_adds_noise():
    """With the backward flux g X, the variance is k / (d + g) still. Taken off the forward rate, it would be less."""
    found = fl.lna("birth: -> X; k - g*X; death: X => ; d*X; k = 50; d = 2; g = 0; X = 0").sensitivity()
    assert float(found["variance"].sel(parameter="g", component="X")) == pytest.approx(-12.5, rel=1e-3)


def test_switches_that_coincide_are_told_apart():
    day = "time - 3*floor(time/3)"
    text = DRIVEN.format(f"0.2 + piecewise(2, {day} < one, 0) + piecewise(0.5, {day} < two, 0)") + "one = 1; two = 1"
    slopes = check(text, ["one", "two"])["variance"].values[:, 0]
    assert slopes[0] > 2 * slopes[1] > 0


def test_wrong_names():
    noise = fl.lna(BIRTH)
    with pytest.raises(fl.ModelError, match="no constant parameter 'q'"):
        noise.sensitivity(parameters="q")
    with pytest.raises(ValueError, match="'Y' is not a component"):
        noise.sensitivity(components=["Y"])


def test_a_peak_at_zero_stays_there_when_rounding_makes_the_spectrum_uneven(monkeypatch):
    noise = fl.lna("=> X; k; X => ; d*X; k = 10; d = 2; X = 0")
    exact = StationaryNoise.spectrum

    def rounded(theory, omega, *args):
        power = exact(theory, omega, *args)
        return (power.T * (1 + 1e-15 * np.arange(len(omega)))).T

    monkeypatch.setattr(StationaryNoise, "spectrum", rounded)
    found = noise.sensitivity(scaled=True).sel(parameter=["k", "d"])
    assert not found["peak_frequency"].fillna(0).any()
    np.testing.assert_allclose(found["peak_height"][:, 0], [1, -2], rtol=1e-10)
