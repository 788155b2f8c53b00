import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from oscillators import FORCED, brusselator

import floquet_lna as fl
from floquet_lna.errors import warn
from floquet_lna.studies import grid_scan

pytestmark = pytest.mark.filterwarnings("ignore:system size 10 is below")

MODEL, GRID = brusselator(3), {"b": [1.0, 3.0], "k": [1.0, 2.0, -1.0]}


@pytest.fixture(scope="module")
def scanned():
    return fl.scan(MODEL, GRID, system_size=10, progress=False)


def test_each_point_is_what_a_single_analysis_gives(scanned):
    assert scanned.regime.values[:, :2].tolist() == [["steady"] * 2, ["cycle"] * 2]
    point, noise = scanned.sel(b=3, k=2), fl.lna(brusselator(3, speed=2))
    assert_allclose([point.period, point.leading_multiplier], [noise.cycle.period, abs(noise.cycle.multipliers[1])])
    assert_allclose(point.phase_diffusion, noise.phase_diffusion / 10)
    assert_allclose(point.peak_height.sel(component="X"), noise.peaks("X").height[0] / 10)
    assert_allclose(scanned.variance.sel(b=1, k=1), [0.3, 0.3])


def test_a_bad_point_has_its_reason_and_the_rest_is_saved(scanned, tmp_path):
    bad = scanned.sel(b=3, k=-1)
    assert bad.regime.item() in ("neither", "failed") and bad.reason.item() and np.isnan(bad.period)
    scanned.to_netcdf(tmp_path / "scan.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "scan.nc"), scanned)


def test_processes_and_executors_give_the_same_numbers(scanned):
    cluster = LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client, ThreadPoolExecutor(2) as pool:
        for options in ({"workers": 2}, {"executor": pool}, {"executor": client}):
            xr.testing.assert_allclose(fl.scan(MODEL, GRID, system_size=10, progress=False, **options), scanned)


def test_ctrl_c_keeps_what_was_done(monkeypatch):
    analysed = grid_scan._analysed

    def interrupted(network, size, values):
        if values["k"] == 3:
            raise KeyboardInterrupt
        return analysed(network, size, values)

    monkeypatch.setattr(grid_scan, "_analysed", interrupted)
    with pytest.warns(fl.FloquetLNAWarning, match="2 of its 3"):
        partial = fl.scan(FORCED, {"k": [1, 3, 4]}, workers=1, progress=False)
    assert partial.regime.values.tolist() == ["cycle", "not done", "not done"]


def test_an_unknown_parameter_is_named():
    with pytest.raises(fl.ModelError, match="'bb'"):
        fl.scan(MODEL, {"bb": [1]})


def test_threads_keep_their_warnings_apart(monkeypatch):
    together = threading.Barrier(2, timeout=60)

    def warn_in_step(row, request):
        together.wait()
        warn(f"k is {request.model.parameters[request.model.parameter_index('k')]:g}")
        together.wait()

    monkeypatch.setattr(grid_scan, "_fill", warn_in_step)
    with ThreadPoolExecutor(2) as pool:
        assert fl.scan(MODEL, {"k": [1, 2]}, executor=pool).reason.values.tolist() == ["k is 1", "k is 2"]


def test_the_peak_is_the_highest_of_peaks_and_lies_at_zero_where_the_spectrum_only_falls():
    model = "=> X; 1; X => ; X; X => Y; b*X; 2 X + Y => 3 X; X^2*Y; => Z; 1; Z => ; Z; X = 1; Y = 1; Z = 1; b = 1.8"
    found = fl.scan(model, {"b": [1.8]}).squeeze()
    peaks = fl.lna(model).peaks()
    for name in "XZ":
        highest = peaks.isel(peak=list(peaks.component.values).index(name))
        assert found.peak_frequency.sel(component=name) == highest.frequency.item()
        assert found.peak_height.sel(component=name) == highest.height.item()

    assert found.peak_frequency.sel(component="Z") == 0
    assert found.peak_height.sel(component="Z").item() == pytest.approx(2)  # 2 / (1 + ω²)
    assert found.peak_frequency.sel(component="X").item() == pytest.approx(1, abs=0.02)
