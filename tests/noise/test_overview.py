"""The few components that an overview computes are those of the whole."""

import numpy as np
import pytest
from large_models import chain
from oscillators import brusselator

import floquet_lna as fl
from floquet_lna.noise.linear import overview_of, theory_of

pytestmark = pytest.mark.filterwarnings("ignore::floquet_lna.FloquetLNAWarning")
CELLS = chain(5, b=lambda i: f"3 + {i}/20")
COUNTED = {"x": "X", "swaps": "firings(swap, 0.7)", "sum": "X + Y"}


@pytest.mark.parametrize(
    ("model", "options", "names"),
    [
        (CELLS, {}, ["Y3", "X1"]),
        (CELLS, {"frame": "species", "system_size": 1e4}, ["Y3", "X1"]),
        (brusselator(2.8), {"observe": COUNTED, "system_size": 1e4}, ["sum", "swaps"]),
        (brusselator(1.6), {"observe": COUNTED, "system_size": 1e4}, ["sum", "swaps"]),
    ],
    ids=["transverse", "lines", "counted", "steady"],
)
def test_a_few_components_and_then_all(model, options, names):
    noise = fl.lna(model, **options)
    theory = theory_of(noise)
    rows = [noise.components.index(name) for name in names]
    omega = np.array([0, 0.9, 4])
    lags = np.array([0, 0.5, 2, 20])

    assert theory.spectrum(omega, False, rows) == pytest.approx(theory.spectrum(omega)[:, rows], rel=1e-10)
    whole = theory.autocorrelation(lags, False)[:, rows]
    assert theory.autocorrelation(lags, False, rows) == pytest.approx(whole, abs=1e-12 * whole.max())


def test_the_plots_show_the_named_components_at_the_system_size():
    noise = fl.lna(brusselator(1.6), system_size=300)
    overview = overview_of(noise)
    assert overview.spectrum(["Y"]) == pytest.approx(noise.spectrum().sel(component=["Y"]).values)
    assert overview.autocorrelation(["Y"]) == pytest.approx(noise.autocorrelation().sel(component=["Y"]).values)
