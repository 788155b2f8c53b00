"""The theory against exact simulation, with fixed seeds."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oscillators import FORCED, brusselator

import floquet_lna as fl
from floquet_lna.noise.checking import measuring
from floquet_lna.noise.checking.agreement import Agreement
from floquet_lna.noise.driving.sources import Sources
from floquet_lna.noise.linear import theory_of

QUIET = {"seed": 1, "progress": False}
SWITCHED = "=> X; piecewise(1, Y > 1.8, 3)*(1 + 0.9*sin(time)); X => ; X; => Y; X; Y => ; Y; X = 1; Y = 1"


@pytest.fixture
def louder(monkeypatch):
    """Makes the theory's noise matrix too large by a factor. The runs of the first comparison are used again."""
    rates, simulate, kept = Sources.rates, measuring.reduce_runs, []

    def once(*args, **options):
        kept[:] = kept or list(simulate(*args, **options))
        return kept

    monkeypatch.setattr(measuring, "reduce_runs", once)
    return lambda factor: monkeypatch.setattr(Sources, "rates", lambda *args: factor * rates(*args))


def test_forced_brusselator_agrees_and_a_wrong_theory_is_rejected(louder):
    options = {"system_size": 12_000, "runs": 192, **QUIET}
    right = fl.lna("forced_brusselator").compare(**options)
    assert right.agrees and right.rms_deviation < 1.5
    louder(1.2)
    wrong = fl.lna("forced_brusselator").compare(**options)
    assert not wrong.agrees and "too small" not in wrong.verdict.split(":")[0]


@pytest.mark.parametrize(
    ("model", "frame", "size"),
    [
        ("coupled_brusselator", "frenet", 50_000),
        ("predator_prey", None, 20_000),
        (SWITCHED, None, 10_000),
    ],
    ids=["frenet", "steady", "switch"],
)
def test_other_attractors_agree(model, frame, size, louder):
    options = {"system_size": size, "runs": 64, **QUIET}
    assert fl.lna(model, frame=frame).compare(**options).agrees
    louder(1.5)
    assert fl.lna(model, frame=frame).compare(**options).verdict.startswith("They disagree")


@pytest.mark.slow
def test_willamowski_rossler_agrees():
    noise = fl.lna("willamowski_rossler", frame="frenet")
    assert noise.compare(system_size=250_000, runs=32, duration=2.2, **QUIET).agrees


@pytest.mark.parametrize(("b", "size"), [(2.6, 8000), (3.5, 40_000)], ids=["smooth", "relaxation"])
@pytest.mark.filterwarnings("ignore:system size")
def test_observed_spectrum_and_phase_diffusion(b, size, louder):
    options = {"system_size": size, "runs": 64, **QUIET}
    found = fl.lna(brusselator(b), frame="species").compare(**options)
    phase = found.phase_diffusion
    assert found.agrees
    assert abs(phase.simulation - phase.theory) < 3 * phase.error < 0.2 * phase.theory
    louder(1.5)
    assert not fl.lna(brusselator(b), frame="species").compare(**options).agrees


def test_a_system_too_small_is_said_to_be(capsys):
    found = fl.lna("willamowski_rossler").compare(system_size=300, runs=32, seed=1)
    assert not found.agrees and "because the system is too small" in found.verdict
    assert "32 runs at system size 300" in capsys.readouterr().err


def test_wide_error_bars_are_no_agreement():
    found = fl.lna("repressilator").compare(system_size=20, runs=16, duration=400, seed=3, progress=False)
    assert not found.agrees
    assert found.largest_deviation < found.limit
    assert "scatter too widely" in found.verdict


@pytest.mark.parametrize(("ratio", "agrees"), [(0.75, True), (0.44, False)])
def test_a_variance_that_is_plainly_wrong_is_no_agreement_however_many_points_fit(ratio, agrees):
    theory = theory_of(fl.lna(FORCED))
    expected = np.ones((2, 600, 2))
    mean = expected.copy()
    mean[1, 0, 0] = ratio
    plan = SimpleNamespace(runs=16, size=20, minimum_size=300)
    found = Agreement(theory, plan, expected, measuring.Measured(mean, np.full_like(mean, 0.08), None))
    assert found.largest < found.limit
    assert found.agrees == agrees


def test_the_numbers_do_not_depend_on_who_computes_them():
    noise, options = fl.lna(FORCED), {"system_size": 300, "runs": 70, **QUIET}
    alone = noise.compare(workers=1, **options)
    with ThreadPoolExecutor(3) as pool:
        assert_array_equal(noise.compare(executor=pool, **options).spectrum.simulation, alone.spectrum.simulation)
    assert pickle.loads(pickle.dumps(alone)).verdict == alone.verdict


def moment_gaps(a, b):
    """Between the means and between the variances of two sets of runs, in standard errors."""
    gaps = []
    for x, y in ((a, b), ((a - a.mean(axis=0)) ** 2, (b - b.mean(axis=0)) ** 2)):
        gaps.append(abs(x.mean(axis=0) - y.mean(axis=0)) / np.sqrt(x.var(axis=0) / len(x) + y.var(axis=0) / len(y)))
    return np.array(gaps)


@pytest.mark.parametrize("model", [FORCED, brusselator(1.6), brusselator(2.8)], ids=["forced", "steady", "autonomous"])
@pytest.mark.parametrize("times", [[0.5, 3.0, 30.0], np.arange(1, 13) * 1.75], ids=["sparse", "dense"])
@pytest.mark.filterwarnings("ignore:system size")
def test_sample_paths_match_exact_runs(model, times):
    noise = fl.lna(model, system_size=10_000)
    exact = fl.gillespie(noise, times, runs=512, system_size=10_000, **QUIET).states.values
    paths = noise.sample(times, runs=2000, seed=2).values
    assert moment_gaps(paths, exact).max() < 4.5
    assert moment_gaps(np.diff(paths, axis=1), np.diff(exact, axis=1)).max() < 4.5
    assert moment_gaps(fl.lna(model, system_size=6000).sample(times, runs=2000, seed=2).values, exact).max() > 4.5
    assert_allclose(noise.sample(times, runs=3, seed=2), paths[:3], rtol=1e-12)


GENE = "make: => M; 3*(1 + 0.6*cos(2*pi*time)); lose: M => ; d*M; M = 0; d = 2"
CLOCK = "feed: => X; a; out: X => ; X; turn: X => Y; 2.6*X; back: 2 X + Y => 3 X; X^2*Y; X = 1; Y = 2; a = 1"


@pytest.mark.parametrize(
    ("model", "observe", "frame", "options"),
    [
        (GENE, ["firings(lose, 0.3)", "firings(make, 1.4) - M"], None, {"system_size": 300, "runs": 128}),
        (CLOCK, ["firings(out, 0.05)"], "species", {"system_size": 4000, "runs": 64, "duration": 60}),
    ],
    ids=["forced", "autonomous"],
)
def test_counts_agree_and_counts_without_their_own_noise_are_rejected(
    model, observe, frame, options, louder, monkeypatch
):
    assert fl.lna(model, observe=observe, frame=frame).compare(**options, **QUIET).agrees

    steps = Sources.counting_steps

    def without_tallies(self, *where):
        found = steps(self, *where)
        found[..., -len(observe) :] = 0
        return found

    monkeypatch.setattr(Sources, "counting_steps", without_tallies)
    assert not fl.lna(model, observe=observe, frame=frame).compare(**options, **QUIET).agrees


@pytest.mark.parametrize(
    ("model", "name", "cv", "options"),
    [
        (GENE, "d", 0.07, {"system_size": 300, "runs": 128}),
        (CLOCK, "a", 0.025, {"system_size": 6000, "runs": 128, "duration": 60}),
    ],
    ids=["forced", "autonomous"],
)
def test_a_fluctuating_parameter_agrees_and_a_wrong_correlation_time_is_rejected(model, name, cv, options, louder):
    def compared(time):
        extrinsic = {name: fl.Fluctuation(cv=cv, correlation_time=time)}
        return fl.lna(model, frame="species", extrinsic=extrinsic).compare(**options, **QUIET)

    assert compared(0.4).agrees
    assert not compared(0.05).agrees
