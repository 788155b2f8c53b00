"""A draft in single precision gives, bit for bit, the run that doubles give."""

import ctypes
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import floquet_lna as fl
from floquet_lna.expressions.graph import OPERATIONS, apply, constant, ordered, variable
from floquet_lna.sbml.loading import read
from floquet_lna.simulation.compiling.kernels import generated
from floquet_lna.simulation.compiling.source import HEADER
from floquet_lna.simulation.lanes import draft, method
from floquet_lna.simulation.lanes.rounding import ROUNDING, largest_count, roundings
from floquet_lna.simulation.runs import plan

# No rate reads W, which is too large for a single. With b > d, A outgrows singles too; and with no source it dies out.
NETWORK = """
=> A; source; A => 2 A; b*A; A => ; d*A; 2 A => B + W; p*A*A/(900 + A)
B => C; 7.3*B/(1 + (C/40)^2); C => ; 0.31*C; B + C => ; q*B*C/(K + B)
source = {source}; b = 0.4; d = {d}; p = {p}; q = 0.2; K = {K}; A = {A}; B = 0; C = 0; W = 1e12
"""
USUAL = {"source": 3000, "d": 1.1, "p": 0.7, "K": 3, "A": 0}
X, Y = variable(0), variable(1)


@pytest.fixture(autouse=True)
def always_drafted(monkeypatch):
    monkeypatch.setattr(draft, "_FEWEST_OPERATIONS", 0)


def simulated(monkeypatch, text, times, drafted):
    """The counts, the firings, and whether a draft was called."""
    works = []
    with monkeypatch.context() as patch:
        made = method.Lanes._work

        def kept(self, *args):
            works.append(made(self if drafted else replace(self, draft=None), *args))
            return works[-1]

        patch.setattr(method.Lanes, "_work", kept)
        ensemble = fl.gillespie(text, times, runs=40, seed=3, workers=1)
    return ensemble.counts.values, ensemble.firings, works[-1].singles.any()


@pytest.mark.parametrize(
    ("values", "end"),
    [
        ({}, 60),
        ({"A": 2**24 - 9000, "d": 0.1, "p": 1e-3}, 0.004),
        ({"A": 3000, "source": 0}, 60),
    ],
    ids=["usual", "outgrows singles", "dies out"],
)
def test_drafts_change_no_run(monkeypatch, values, end):
    text = NETWORK.format(**USUAL | values)
    times = np.linspace(0, end, 9)
    counts, firings, used_singles = simulated(monkeypatch, text, times, drafted=True)
    expected, expected_firings, control = simulated(monkeypatch, text, times, drafted=False)

    assert used_singles and not control
    assert firings == expected_firings
    assert np.array_equal(counts, expected)
    assert np.array_equal(counts[:2], fl.gillespie(text, times, runs=2, seed=3).counts)


def test_a_draft_that_ignores_rounding_gives_other_runs(monkeypatch):
    text = NETWORK.format(**USUAL)
    expected = simulated(monkeypatch, text, [60], drafted=True)[0]
    monkeypatch.setattr(draft, "ROUNDING", 0.0)
    assert not np.array_equal(simulated(monkeypatch, text, [60], drafted=True)[0], expected)


def test_a_rate_that_can_be_infinite_or_nan_is_left_to_doubles():
    text = NETWORK.format(**USUAL | {"K": 0, "A": 3000, "source": 0}).replace("B = 0", "B = 900")
    assert plan(read(text), [1.0], 1.0, 0, None).method.draft is None
    with pytest.raises(fl.SimulationError, match="is NaN .* B = 0"):
        fl.gillespie(text, [90], runs=32, seed=1, workers=1)


def test_a_total_raised_to_the_grid_keeps_the_law():
    """The bound is 1.6% above this total, so firing at the bound is the wrong variant."""
    text = "=> X; 128; X = 0"
    assert plan(read(text), [1.0], 1.0, 0, None).method.draft
    counts = fl.gillespie(text, [20], runs=4000, seed=1).counts.values.ravel()
    assert stats.ttest_1samp(counts, 2560).pvalue > 1e-3
    assert stats.ttest_1samp(counts, 2560 * 1.003).pvalue < 1e-6
    assert counts.var() == pytest.approx(2560, rel=0.08)


@pytest.mark.parametrize(
    "law", ["(9 - X)^2", "1/(1 + X^2.5)", "2 + sin(time)", "piecewise(1, X < 3, 2)", "1 + 1e-40*X"]
)
def test_a_law_whose_rounding_has_no_bound_is_not_drafted(law):
    assert plan(read(f"=> X; {law}; X = 0"), [1.0], 1.0, 0, None).method.draft is None


def laws(parts):
    return st.tuples(st.sampled_from(["add", "mul", "div"]), parts, parts).map(lambda choice: apply(*choice))


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.recursive(st.sampled_from([X, Y, *map(constant, [0.1, 7.3, 3e-17, 1e13])]), laws, max_leaves=12))
def test_singles_stay_within_the_bound_up_to_the_largest_count(rate):
    largest = largest_count([rate], {})
    if not largest:
        return
    counts = np.floor(largest ** np.random.default_rng(0).uniform(-0.1, 1.1, (2, 300))).clip(0, largest)

    def value(kind):
        found = {X: counts[0].astype(kind), Y: counts[1].astype(kind)}
        for node in ordered([rate]):
            if node not in found:
                found[node] = OPERATIONS[node.op](*map(found.get, node.args)) if node.args else kind(node.value)
        return found[rate]

    with np.errstate(all="raise"):
        bound = roundings([rate], {X, Y})[rate] * ROUNDING * 1.001
        np.testing.assert_allclose(value(np.float32), value(np.float64), rtol=bound, atol=0)


def test_the_two_numbers_of_a_step_are_uniform_and_independent():
    source = f"""{HEADER}
def kernel(y, c):
    a, b = as_bits(c[0]), as_bits(c[1])
    for k in range(200_000):
        y[3 * k], y[3 * k + 1] = two_uniforms(a, b)
        y[3 * k + 2] = rough_second(a, b)
        a, b = stepped(a, b)
    for k in range(200_000):
        a, b = stepped_back(a, b)
    return where((a == as_bits(c[0])) & (b == as_bits(c[1])), 1.0, 0.0)
"""
    kernel = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p)(generated(source, "float64"))
    drawn = np.empty((200_000, 3))
    state = np.random.default_rng(2).integers(2**64, size=2, dtype=np.uint64)
    assert kernel(drawn.ctypes.data, state.ctypes.data)
    assert np.array_equal(np.floor(drawn[:, 1] * 2**32), drawn[:, 2] * 2**32)

    def worst(numbers):
        """The least p-value of any two hexadecimal digits, in one step or the next, being uniform together."""
        digits = (np.floor(numbers[..., None] * 16.0 ** np.arange(1, 14, 2)) % 16).astype(int).reshape(len(numbers), -1)
        digits = np.hstack([digits[:-1], digits[1:]]).T.copy()
        pairs = zip(*np.triu_indices(len(digits), 1), strict=True)
        return min(stats.chisquare(np.bincount(16 * digits[i] + digits[j], minlength=256)).pvalue for i, j in pairs)

    assert worst(drawn[:, :2]) > 1e-5
    assert worst(np.c_[drawn[:, 0], (drawn[:, 0] * 2**16) % 1][:9000]) < 1e-9
