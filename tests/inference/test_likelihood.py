"""The filter, against Gaussian densities written out, and against exact runs."""

import pickle

import numpy as np
import pytest
import xarray as xr
from scipy.stats import multivariate_normal, norm

import floquet_lna as fl
from floquet_lna.inference.problem import EvaluationError, Problem

TIMES = np.array([0.0, 0.3, 0.4, 1.7, 2.0, 5.0])
BRUSSELATOR = "=> X; 1; X => ; X; X => Y; b*X; 2 X + Y => 3 X; X^2*Y; X = 1; Y = 1.5; b = 2.6"


def series(times, **columns):
    values = np.stack([np.atleast_2d(column) for column in columns.values()], axis=-1).astype(float)
    return xr.DataArray(values, {"time": times, "component": list(columns)}, ("run", "time", "component"))


@pytest.mark.parametrize("error", [0.0, 0.7])
def test_a_gaussian_process_has_its_joint_density_with_gaps_and_several_runs(error):
    """With no intrinsic noise, the fluctuating parameter is exactly an Ornstein-Uhlenbeck process."""
    data = 10 + np.random.default_rng(0).normal(size=(2, len(TIMES)))
    data[1, 2] = np.nan
    covariance = 4 * np.exp(-abs(TIMES[:, None] - TIMES) / 1.5) + error**2 * np.eye(len(TIMES))
    wanted = 0.0
    for run in data:
        seen = np.isfinite(run)
        wanted += multivariate_normal(np.full(seen.sum(), 10), covariance[np.ix_(seen, seen)]).logpdf(run[seen])

    options = {"observe": {"y": "k"}, "error": "sd", "parameters": {"sd": error}, "system_size": np.inf}
    options["extrinsic"] = {"k": fl.Fluctuation(cv=0.2, correlation_time=1.5)}
    problem = Problem("=> X; k; X => ; X; k = 10; X = 1", series(TIMES, y=data), **options)
    assert problem.evaluate().log == pytest.approx(wanted, abs=1e-6)
    assert problem.joint()[1][:, 0, :, 0] == pytest.approx(covariance, abs=1e-6)


def test_overlapping_and_missing_windows_share_only_their_own_firings():
    times = np.array([1.0, 2, 3, 4, 5, 6])
    counts = np.array([81, 77, np.nan, 85, 90, 72])
    seen = np.isfinite(counts)
    covariance = 40 * np.maximum(2 - abs(times[seen, None] - times[seen]), 0)
    found = fl.likelihood("J: => X; 40; X => ; X; X = 0", series(times, y=counts), observe={"y": "firings(J, 2)"})
    assert found.log == pytest.approx(multivariate_normal(np.full(5, 80), covariance).logpdf(counts[seen]), abs=1e-6)


def test_a_stiff_closed_model_measured_exactly_keeps_its_total():
    model = "A => B; k*A; B => A; 3*k*B; k = 1e7; A = 400; B = 0"
    a = np.array([310.0, 290, 305, 299, 288, 301])
    found = fl.likelihood(model, series(TIMES, A=a, B=400 - a))
    assert found.log == pytest.approx(norm(300, np.sqrt(75)).logpdf(a).sum(), abs=1e-5)
    with pytest.raises(fl.DataError, match="B is 91 at t = 0, which is impossible"):
        fl.likelihood(model, series(TIMES, A=a, B=401 - a))


@pytest.mark.parametrize("start", ["attractor", "state"])
@pytest.mark.parametrize("fast", [1e3, 1e7])
def test_rounding_gives_no_variance_to_a_total_that_is_measured_exactly(fast, start):
    model = f"A => B; 1.3*k*A; B => A; 3.1*k*B; B => C; 0.7*k*B; C => B; 1.9*k*C; k = {fast}; A = 400; B = 0; C = 0"
    shares = np.cumprod([1, 1.3 / 3.1, 0.7 / 1.9])
    shares /= shares.sum()
    a, b, c = np.random.default_rng(0).multinomial(400, shares, len(TIMES)).T
    pair = multivariate_normal(400 * shares[:2], 400 * (np.diag(shares) - np.outer(shares, shares))[:2, :2])
    wanted = pytest.approx(pair.logpdf(np.c_[a, b]).sum(), abs=1e-5)

    assert fl.likelihood(model, series(TIMES + 1, A=a, B=b, C=c), start=start).log == wanted
    observe = {"all": "A + B + C", "A": "A", "B": "B"}
    assert fl.likelihood(model, series(TIMES + 1, all=a + b + c, A=a, B=b), observe=observe, start=start).log == wanted


def test_a_forced_cycle_starts_from_its_poisson_distribution():
    model = "=> X; 100*(1 + a*sin(w*time)); X => ; X; X = 0; a = 0.5; w = 2"
    problem = Problem(model, series([-7.3], X=[90]))
    for w in (2, 2.1):
        mean = 100 + 50 * (np.sin(-7.3 * w) - w * np.cos(-7.3 * w)) / (1 + w**2)
        assert problem.evaluate({"w": w}).log == pytest.approx(norm(mean, np.sqrt(mean)).logpdf(90), abs=1e-6)


@pytest.fixture(scope="module")
def cells():
    """Exact runs, each seen from a phase of its own."""
    random = np.random.default_rng(1)
    times = 0.6 * np.arange(100)
    runs = fl.gillespie(BRUSSELATOR, times, runs=40, system_size=1000, seed=2, workers=1).states.sel(species="X").values
    values = np.array([run[first : first + 50] for run, first in zip(runs, random.integers(25, 50, 40), strict=True)])
    return Problem(BRUSSELATOR, series(times[:50], X=random.normal(values, 0.05)), error=0.05, system_size=1000)


def test_residuals_of_exact_runs_are_standard_only_at_the_true_size(cells):
    found = cells.evaluate()
    assert found.attractor == "an autonomous cycle"
    assert found.residuals.std() == pytest.approx(1, abs=0.06)
    assert found.residuals[:, :4].std() == pytest.approx(1, abs=0.2)
    for wrong in ({"system_size": 500}, {"system_size": 2000}, {"b": 2.55}, {"b": 2.65}):
        assert cells.evaluate(wrong).log < found.log - 5


def test_the_likelihood_is_smooth_and_forgets_where_it_has_been(cells):
    first = cells.evaluate().log
    assert cells.evaluate({"b": 1.8}).attractor == "a steady state"
    cells.evaluate({"b": 3.9})
    logs = [cells.evaluate({"b": 2.6 + 1e-6 * k}).log for k in range(6)]
    assert logs[0] == pytest.approx(first, abs=1e-5)
    assert abs(np.diff(logs, 3)).max() < 1e-6
    assert pickle.loads(pickle.dumps(cells)).evaluate().log == pytest.approx(first, abs=1e-5)


def test_a_cycle_with_resets_is_filtered():
    model = "=> X; 1 + Y; => Y; X; Y => ; Y; X = 0; Y = 0.5; at X > 1: X = 0.1"
    times = 20 + 0.25 * np.arange(40)
    runs = fl.gillespie(model, times, runs=20, system_size=2000, seed=3, observe=["Y"], workers=1)
    data = series(times, Y=np.random.default_rng(0).normal(runs.observed.values[..., 0], 0.003))
    assert fl.likelihood(model, data, error=0.003, system_size=2000).residuals.std() == pytest.approx(1, abs=0.08)


def test_a_warm_start_does_not_keep_to_a_state_that_is_no_longer_reached():
    model = "=> X; 0.1 + 4*X^2/(3 + X^2); X => ; X; X = 0.2"
    problem = Problem(model, series([0.0], X=[1]), error=1, system_size=1e4)
    low, high = (problem.evaluate({"X": first}).mean.item() for first in (0.2, 2))
    assert low < 0.2 < 3 < high


def test_initial_assignments_conditions_and_transformations():
    model = "compartment c = 2; species X in c; X => ; c*k*X; X = 3*half; half = whole/2; whole = 4; k = 1"
    data = series([1.0], X=[[2.0], [3.0]])
    options = {"error": 0.1, "start": "state", "system_size": np.inf, "transforms": {"X": "log10"}}
    problem = Problem(model, data, **options, parameters={"other": 7}, conditions=[{}, {"X": "other", "k": 0.5}])
    means = np.log10([15 / np.e, 7 / np.sqrt(np.e)])
    wanted = norm(means, 0.1).logpdf(np.log10([2, 3])) - np.log(np.log(10) * np.array([2, 3]))
    assert problem.evaluate({"whole": 10, "c": 5}).logs == pytest.approx(wanted, abs=1e-6)


def test_failures_have_one_type_for_an_optimiser():
    problem = Problem("=> X; k*X^2; X = 10; k = 0.01", series([1.0], X=[11]), error="k", start="state")
    for values in ({"k": 5}, {"k": -1}, {"system_size": 0}, {"k": np.nan}):
        with pytest.raises(EvaluationError):
            problem.evaluate(values)
    assert np.isfinite(problem.evaluate().log)


def test_users_hear_of_low_counts_and_of_names_that_match_nothing():
    model = "=> X; 2; X => ; X; X = 1"
    with pytest.warns(fl.FloquetLNAWarning, match="count of X is often below"):
        found = fl.likelihood(model, series(TIMES, X=[2, 1, 3, 2, 2, 1]), error=0.5)
    assert len(found.plot(kind="all")) == 3
    with pytest.raises(fl.DataError, match="component 'x1'"):
        fl.likelihood(model, series([1.0], x1=[1]))
    with pytest.raises(fl.DataError, match="error= names 'Y'"):
        fl.likelihood(model, series([1.0], X=[1]), error={"Y": 1})


def test_users_hear_of_a_few_wild_values_but_not_of_a_poor_model(recwarn):
    model = "=> X; k; X => ; X; X = 0; k = 400"
    values = np.array([410.0, 395, 405, 390, 600, 400])
    with pytest.warns(fl.FloquetLNAWarning, match=r"1 of 6 values .*\(X at t = 40 by 10\)"):
        fl.likelihood(model, series(10 * np.arange(6), X=values))
    fl.likelihood(model, series(10 * np.arange(6), X=values), parameters={"k": 100})
    assert not recwarn
