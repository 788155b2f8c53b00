"""Events that iterate a map on a variable with no rate, and returns that lie on jumps."""

import numpy as np
import pytest

import floquet_lna as fl
from floquet_lna.attractor.searching import search
from floquet_lna.attractor.searching.diagnosis import _growing
from floquet_lna.dynamics.recurrence import Window
from floquet_lna.dynamics.trajectory import Piece

LOGISTIC = "c' = 1 + x; x' = -0.1*x; at c > 1: c = 0, x = r*z*(1 - z), z = r*z*(1 - z); c = 0; x = 0.5; z = 0.5; r = {}"
FILLING = "=> C; 1 + z; C => ; 0.1*C; C = 0; z = 3; at C > 1: C = 0, z = {}"


def filling_time(z):
    return -10 * np.log(1 - 0.1 / (1 + z))


@pytest.mark.parametrize(("r", "multiplier"), [(2.8, 2 - 2.8), (3.2, 4 + 2 * 3.2 - 3.2**2)])
def test_the_logistic_map_gives_a_cycle_its_multiplier(r, multiplier):
    assert fl.limit_cycle(LOGISTIC.format(r)).multipliers == pytest.approx([1, multiplier, 0], abs=1e-8)


def test_a_maps_fixed_point_moves_with_its_parameters():
    model = FILLING.format("a*z + 1") + "; a = 0.5"
    slope = (filling_time(1 / (0.5 - 1e-6)) - filling_time(1 / (0.5 + 1e-6))) / 2e-6
    noise = fl.lna(model)
    assert noise.cycle.period == pytest.approx(filling_time(2))
    assert noise.sensitivity(scaled=False).period.sel(parameter="a").item() == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(
    ("rule", "values"), [("4 - z", [3, 1]), ("1/z", [3, 1 / 3]), ("(2*z) % 7", [3, 6, 5]), ("factorial(z - 1)", [1])]
)
def test_a_variable_that_takes_a_few_exact_values_is_no_coordinate(rule, values):
    cycle = fl.limit_cycle(FILLING.format(rule))
    assert cycle.species == ("C",)
    assert cycle.period == pytest.approx(filling_time(np.array(values)).sum())


def test_a_chaotic_map_is_called_chaotic(monkeypatch):
    monkeypatch.setattr(search, "_MOST_WORK", 5e6)
    with pytest.raises(fl.NoCycleError, match="chaotic"):
        fl.limit_cycle(LOGISTIC.format(3.9))


def test_a_cycle_is_found_though_only_jumps_pass_its_middle():
    cycle = fl.limit_cycle("x' = 1 + 0.1*x; x = 0; at x > 0.3: x = 0.7; at x > 1: x = 0")
    assert cycle.period == pytest.approx(10 * np.log(1.03 * 1.1 / 1.07))


def test_a_swing_that_narrows_is_no_growth():
    t = np.linspace(0, 1, 2000)
    states = np.column_stack([5 + (4 - 3 * t) * np.sin(300 * t), 2 + 5 * t + np.sin(300 * t)])
    assert _growing(Window([Piece(t, states)], [0, 1], np.zeros(2))) == [1]
