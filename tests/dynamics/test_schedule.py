"""One period of a wave may stand for all, and nothing else may."""

import numpy as np
import pytest

from floquet_lna.dynamics.schedule import Schedule
from floquet_lna.dynamics.system import System
from floquet_lna.expressions.graph import Program
from floquet_lna.sbml.loading import read


@pytest.mark.parametrize(
    "inflow",
    [
        "2 + cos(w*time)",
        "2 + sin(1 - w*time)*cos(2 - w*time)",
        "exp(400*(cos(w*time) - 1))",
        "2 + cos(w*time) + cos(30*w*time)",
        "2 + cos(time*time/5)",
        "2 + cos(w*time) + 9*exp(-(30*(time - 70))^2)",
        "2 + cos(w*time + 20*exp(-(time - 70)^2))",
    ],
)
@pytest.mark.parametrize("w", [0.7, -3])
def test_no_step_spans_much_of_an_inputs_range(inflow, w):
    network = read(f"=> X; {inflow}; X => ; X; X = 1; w = {w}")
    state = np.array(network.state)
    rate = Program([network.reactions[0].rate])
    whole = np.ptp(rate(np.linspace(0, 100, 20_001), state, network.parameters))

    start = 0.0
    for stretch in Schedule(System(network), np.array(network.parameters)).stretches(0.0, 100.0, state):
        times = np.arange(start, stretch.end, stretch.max_step)[:, None] + np.linspace(0, stretch.max_step, 9)
        values = rate(np.minimum(times, stretch.end), state, network.parameters)
        assert np.ptp(values, axis=1).max() < 0.52 * whole  # a step may lie across two cells
        start = stretch.restart
    assert start == 100
