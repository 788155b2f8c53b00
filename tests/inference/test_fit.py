"""Fits, against a birth-death process whose Gaussian likelihood has a closed form, and against exact runs."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import floquet_lna as fl
from floquet_lna.inference.fitting.box import Box
from floquet_lna.inference.problem import EvaluationError, Problem

MODEL = "J0: => X; k*c; J1: X => ; d*X; X = 0; k = 20; c = 1; d = 1; unused = 1"
BOUNDS = {"k": (1, 1000), "d": (0.01, 10)}
STEP = 0.5
QUICK = {"starts": 1, "seed": 1, "progress": False}


def table(times, values, names=("X",)):
    return xr.DataArray(values, {"time": times, "component": list(names)}, ("run", "time", "component"))


@pytest.fixture(scope="module")
def data():
    times = 20 + STEP * np.arange(150)
    counts = fl.gillespie(MODEL.replace("k = 20", "k = 100"), times, seed=3).counts.values
    return table(times, counts.astype(float))


@pytest.fixture(scope="module")
def found(data):
    return fl.fit(MODEL, data, BOUNDS, starts=3, seed=1, workers=1)


def exact_log(data, k, d):
    """Of the molecules that are there, a binomial share survives a step, and a Poisson number is added."""
    x = data.values.ravel()
    kept = np.exp(-d * STEP)
    mean = np.append(k / d, x[:-1] * kept + k / d * (1 - kept))
    variance = np.append(k / d, x[:-1] * kept * (1 - kept) + k / d * (1 - kept))
    return stats.norm.logpdf(x, mean, np.sqrt(variance)).sum()


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fl.FloquetLNAWarning)
        return fl.fit(*arguments, **(QUICK | options))


def test_values_and_covariance_are_those_of_the_closed_form(data, found):
    best = optimize.minimize(lambda x: -exact_log(data, *x), [90, 0.9], method="Nelder-Mead", tol=1e-9)
    assert found.likelihood.log == pytest.approx(-best.fun, abs=1e-3)
    assert (abs(found.values - best.x) < 0.03 * found.errors).all()

    def mixed(a, b):
        return sum(s * t * exact_log(data, *(best.x + s * a + t * b)) for s in (-1, 1) for t in (-1, 1)) / 4

    steps = 1e-4 * best.x
    hessian = np.array([[mixed(a, b) for a in np.diag(steps)] for b in np.diag(steps)]) / np.outer(steps, steps)
    assert found.covariance.values == pytest.approx(np.linalg.inv(-hessian), rel=0.02)
    assert found.converged and not found.reasons and not found.doubts


@pytest.mark.parametrize("level", [0.68, 0.95])
def test_profile_intervals_end_where_the_closed_form_has_fallen_by_the_threshold(data, found, level):
    profiles = found.profile("d", level=level)
    low, high = profiles.intervals.sel(parameter="d").values
    assert low < found.values.sel(parameter="d") < high
    for d in (low, high):
        best = optimize.minimize_scalar(lambda k, d=d: -exact_log(data, k, d), bounds=(1, 1000))
        assert found.likelihood.log + best.fun == pytest.approx(stats.chi2.ppf(level, 1) / 2, abs=0.01)


def test_a_product_is_not_identifiable_and_spoils_no_other_error(data, found):
    with pytest.warns(fl.FloquetLNAWarning, match="no standard error for k"):
        loose = fl.fit(MODEL, data, BOUNDS | {"c": (0.02, 10), "unused": (0, 2)}, **QUICK)
    assert loose.reasons == {
        "k": "not identifiable: it trades off against c",
        "c": "not identifiable: it trades off against k",
        "unused": "not identifiable: the likelihood is flat along it",
    }
    assert np.isnan(loose.errors.values).tolist() == [True, False, True, True]
    assert loose.errors.sel(parameter="d").item() == pytest.approx(found.errors.sel(parameter="d").item(), rel=0.02)
    assert repr(loose).count("±") == 1
    assert "(with k at a bound) to 10 or more (its bound)" in repr(loose.profile("c"))


def test_a_parameter_on_a_bound_is_exactly_there_and_has_no_error(data):
    held = quietly(MODEL, data, {"k": (1, 1000), "d": (0.01, 0.5)})
    assert held.values.sel(parameter="d") == 0.5
    assert held.reasons == {"d": "on its upper bound"}
    best = optimize.minimize_scalar(lambda k: -exact_log(data, k, 0.5), bounds=(1, 1000))
    assert held.likelihood.log == pytest.approx(-best.fun, abs=1e-3)
    assert np.isfinite(held.profile("d").intervals.values).tolist() == [[True, False]]


def test_a_bound_that_the_data_do_not_rule_out_leaves_no_error(data, found):
    d = found.values.sel(parameter="d").item()
    error = found.errors.sel(parameter="d").item()
    near = quietly(MODEL, data, BOUNDS | {"d": (0.01, d + error)})
    assert "do not rule out its upper bound" in near.reasons["d"]
    assert "d" not in quietly(MODEL, data, BOUNDS | {"d": (0.01, d + 3 * error)}).reasons


def test_it_crosses_a_hopf_point_and_recovers_the_size_and_the_error():
    model = "J0: => X; 1; J1: X => Y; b*X; J2: 2 X + Y => 3 X; X^2*Y; J3: X => ; X; X = 1; Y = 1; b = {}"
    times = 30 + 0.7 * np.arange(150)
    states = fl.gillespie(model.format(2.5), times, system_size=2000, seed=2).states.values
    measured = states + np.random.default_rng(1).normal(0, 0.03, states.shape)

    bounds = {"b": (1, 4), "system_size": (100, 1e5), "sd": (0.003, 0.3)}
    found = fl.load(model.format(1.5)).floquet.fit(table(times, measured, "XY"), bounds, error="sd", **QUICK)
    assert (abs(found.values - [2.5, 2000, 0.03]) < 3 * found.errors).all()
    assert (found.errors < 0.2 * found.values).all()


def test_it_starts_elsewhere_if_the_model_cannot_be_integrated(data, found):
    """Below d = 0.3 the rate is the root of a negative number."""
    model = MODEL.replace("d*X;", "d*X*sqrt(d - 0.3)/sqrt(abs(d - 0.3));")
    saved = quietly(model, data, BOUNDS, parameters={"d": 0.1})
    assert saved.likelihood.log == pytest.approx(found.likelihood.log, abs=1e-3)
    with pytest.raises(fl.FloquetLNAError, match="no value at any of the points"):
        quietly(model, data, {"d": (0.01, 0.2)})


def test_steps_that_fail_are_shortened(data, found, monkeypatch):
    evaluate = Problem.evaluate
    failures = []

    def failing(self, values, **options):
        if not 15 < values["k"] / values["d"] < 110:
            failures.append(values)
            raise EvaluationError("out of range")
        return evaluate(self, values, **options)

    monkeypatch.setattr(Problem, "evaluate", failing)
    assert quietly(MODEL, data, BOUNDS).likelihood.log == pytest.approx(found.likelihood.log, abs=1e-3)
    assert failures


def test_ctrl_c_gives_the_best_so_far(data, monkeypatch):
    evaluate = Problem.evaluate
    logs = []

    def interrupted(self, values, **options):
        if len(logs) == 8 and not options:
            raise KeyboardInterrupt
        found = evaluate(self, values, **options)
        logs.append(found.log)
        return found

    monkeypatch.setattr(Problem, "evaluate", interrupted)
    with pytest.warns(fl.FloquetLNAWarning, match="interrupted"):
        partial = fl.fit(MODEL, data, BOUNDS, workers=1)
    assert partial.interrupted and not partial.converged
    assert partial.likelihood.log == pytest.approx(max(logs[:8])) and max(logs) > logs[0]
    assert np.isnan(partial.errors).all()


def test_a_seed_gives_the_same_starts_on_any_workers(data, found):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client, ThreadPoolExecutor(2) as pool:
        for where in ({"workers": 2}, {"executor": pool}, {"executor": client}):
            again = fl.fit(MODEL, data, BOUNDS, starts=2, seed=1, **where)
            assert again.starts.values.tolist() == found.starts.values[:2].tolist()


def test_a_model_that_misses_the_data_is_doubted(data):
    with pytest.warns(fl.FloquetLNAWarning, match="mean square"):
        fl.fit(MODEL, data, {"k": (1, 1000)}, system_size=10, **QUICK)


def test_the_fitted_model_keeps_its_values_size_and_formulas(data, tmp_path):
    scaled = table(data.time.values, data.values / 50, ["light"])
    bounds = BOUNDS | {"k": (0.01, 100), "system_size": (1, 1e4)}
    found = quietly(MODEL, scaled, bounds, observe={"light": "X"})
    k, d, size = found.values.values

    noise = found.lna()
    assert noise.components == ("light",)
    assert noise.covariance().item() == pytest.approx(k / d / size, rel=1e-5)
    runs = found.gillespie([0, 20], runs=400, seed=1).observed.values[:, 1, 0]
    assert runs.var() == pytest.approx(k / d / size, rel=0.25)
    found.export(tmp_path / "fitted.xml")
    assert fl.lna(tmp_path / "fitted.xml").mean().item() == pytest.approx(k / d * size, rel=1e-5)
    assert fl.load(found.model)["k"] == k


def test_results_pickle_and_save(found, tmp_path):
    for result in (found, found.profile()):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
        result.to_xarray().to_netcdf(tmp_path / "saved.nc")
    assert found.to_xarray()["error"].values.tolist() == found.errors.values.tolist()


def test_emcee_samples_the_function(data, found):
    import emcee

    function = pickle.loads(pickle.dumps(fl.likelihood_function(MODEL, data, BOUNDS)))
    assert function([80, 0.9]) == pytest.approx(exact_log(data, 80, 0.9), abs=1e-4)
    assert function([80, -1]) == function([np.nan, 1]) == -np.inf

    random = np.random.RandomState(1)
    first = random.multivariate_normal(found.values, found.covariance / 100, 10)
    sampler = emcee.EnsembleSampler(10, 2, function)
    sampler.run_mcmc(emcee.State(first, random_state=random.get_state()), 100)
    chain = sampler.get_chain(discard=30, flat=True)
    assert (abs(chain.mean(axis=0) - found.values) < found.errors).all()
    assert chain.std(axis=0) == pytest.approx(found.errors.values, rel=0.4)


@pytest.mark.parametrize(
    ("bounds", "kind", "words"),
    [
        ({}, ValueError, "nothing to fit"),
        (["k"], TypeError, "must map names"),
        ({"k": 3}, TypeError, "two numbers"),
        ({"k": (2, 1)}, ValueError, "below the upper"),
        ({"k": (0, np.inf)}, ValueError, "finite"),
        ({"unsued": (1, 2)}, fl.ModelError, "It has unused"),
    ],
)
def test_wrong_bounds_are_named(data, bounds, kind, words):
    with pytest.raises(kind, match=words):
        fl.fit(MODEL, data, bounds)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e9), st.floats(0.01, 0.99))
def test_a_box_maps_both_ways(low, width, place):
    box = Box({"k": (low, low + width)})
    point = np.array([place])
    assert box.point(box.named(point)) == pytest.approx(point, abs=1e-6)
    assert box.values(np.array([[0.0], [1.0]])).ravel().tolist() == [low, low + width]


def test_a_fitted_model_loads_with_its_local_parameters_volumes_and_species(data):
    model = "compartment v = 2; X in v; J0: => X; J0_k; J1: X => ; d*X; X = 3; J0_k = 20; d = 1"
    sbml = fl.load(model).getSBML().replace("J0_k", "k")
    local = '<listOfLocalParameters><localParameter id="k" value="20"/></listOfLocalParameters></kineticLaw>'
    fitted = Problem(sbml.replace("</kineticLaw>", local, 1), data).network_at({"J0.k": 7, "v": 4, "X": 5})
    runner = fl.load(fitted)
    assert (runner["J0"], runner["v"], runner["[X]"]) == (7, 4, 5)
