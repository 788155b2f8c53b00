"""The likelihood of measured series, by a Kalman filter whose LNA restarts at each measurement."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from floquet_lna.errors import listed, warn
from floquet_lna.inference.petab.posing import from_petab
from floquet_lna.inference.petab.tables import is_petab
from floquet_lna.inference.problem import SIZE, Evaluation, Problem, causes_unwrapped
from floquet_lna.inference.recording import Errors
from floquet_lna.model.fluctuations import Fluctuation
from floquet_lna.model.network import Network
from floquet_lna.moments.doubts import FEW_MOLECULES
from floquet_lna.results import Result, labelled
from floquet_lna.sbml.formulas import Observe
from floquet_lna.sbml.loading import ModelLike
from floquet_lna.support.arrays import Array

if TYPE_CHECKING:
    import xarray as xr

# Residuals. Chance gives one so far out in 1e11 values. If the typical one is large too, the model simply does not fit.
_OUTLYING = 7.0
_FITTING = 1.5  # their median size, which is 0.67 for the true model


def likelihood(
    model: ModelLike,
    data: Any = None,
    *,
    observe: Observe | None = None,
    error: Errors | None = None,
    system_size: float | str | None = None,
    extrinsic: Mapping[str, Fluctuation] | None = None,
    parameters: Mapping[str, float] | None = None,
    start: str | None = None,
    split: Mapping[str, bool] | None = None,
) -> Likelihood:
    """How probable the data are under the model's linear noise approximation. Runs are independent.

    Args:
        model: A RoadRunner, a path, SBML or Antimony text, or a bundled model's name. Or a PEtab problem's YAML file,
            which also stands for `data`, `observe` and `error`; its defaults are "state" and an infinite size.
        data: Anything that `traces` takes. Its components are matched by name to `observe`, or to the model's ids.
        observe: Formulas, or a dict from name to formula.
        error: Each component's standard deviation of measurement, or one for all; by default 0. It is a number, or a
            formula in which a component's name is its predicted mean.
        system_size: As for `lna`. Infinity leaves out the intrinsic noise.
        extrinsic: The parameters that fluctuate.
        parameters: Further names for `observe`, `error` and `extrinsic`, or new values for the model's own.
        start: "attractor", the default, begins from the stationary distribution, with an unknown phase on an
            autonomous cycle. "state" begins at time 0 from the model's state, known exactly.
        split: As for `lna`.
    """
    options: dict[str, Any] = {
        "observe": observe,
        "error": error,
        "system_size": system_size,
        "extrinsic": extrinsic,
        "parameters": parameters,
        "split": split,
    }
    if is_petab(model):
        problem = from_petab(model, data, start=start, **options).at_nominal_values()
    elif data is None:
        raise TypeError("likelihood needs data, unless the model is a PEtab problem's YAML file")
    else:
        problem = Problem(model, data, start=start or "attractor", **options)

    with causes_unwrapped():
        return Likelihood(problem)


class Likelihood(Result):
    """The likelihood of data, with the filter's one-step predictions. Made by `likelihood`.

    Attributes:
        log: the natural logarithm of the data's density, with its constant.
        components: the names of what was measured.
        system_size: as chosen.
        network: the model, at the values that were used.
    """

    log: float
    components: tuple[str, ...]
    system_size: float
    network: Network
    _found: Evaluation
    _measured: Array
    _coordinates: dict[str, Any]
    _errors: dict[str, float | str]

    def __init__(self, problem: Problem, values: Mapping[str, float] | None = None) -> None:
        values = values or {}
        found = problem.evaluate(values, with_warnings=True)
        vars(self).update(
            log=found.log,
            components=problem.components,
            system_size=values.get(SIZE, problem.defaults[SIZE]),
            network=problem.network_at(values),
            _found=found,
            _measured=problem.transformed,
            _coordinates={"run": problem.data.runs, "time": problem.data.times, "component": problem.components},
            _errors=problem.recording.errors,
        )

        for message in dict.fromkeys(found.warnings):
            warn(message)
        if found.scarce:
            warn(
                f"at system size {self.system_size:.3g} the count of {listed(found.scarce)} is often below "
                f"{FEW_MOLECULES}, too low for a Gaussian, so the likelihood may be far out. Check system_size=, or "
                "use a particle filter."
            )
        self._warn_of_outliers()

    def _warn_of_outliers(self) -> None:
        sizes = abs(self._found.residuals)
        count = (sizes > _OUTLYING).sum()
        if not count or np.nanmedian(sizes) > _FITTING:
            return

        worst = np.unravel_index(np.nanargmax(sizes), sizes.shape)
        run, time, component = (axis[k] for axis, k in zip(self._coordinates.values(), worst, strict=True))
        where = f"{component} at t = {time:g}" + (f" in run {run}" if len(sizes) > 1 else "")
        warn(
            f"most of the data fit, but {count} of {np.isfinite(sizes).sum():,} values lie over {_OUTLYING:g} standard "
            f"deviations from their predictions ({where} by {sizes[worst]:.3g}), so the likelihood may be far out. "
            "They may be outliers. Or the filter has mistimed a sharp change, such as a spike, which its straight "
            "lines cannot follow: then allow a larger error=, or use a particle filter."
        )

    @property
    def _attributes(self) -> dict[str, Any]:
        return self.network.provenance() | {"system_size": self.system_size, "log_likelihood": self.log}

    def _labelled(self, values: Array, name: str) -> xr.DataArray:
        return labelled(values.copy(), name, self._attributes, **self._coordinates)

    @property
    def log_by_run(self) -> xr.DataArray:
        """[run]: the terms that sum to `log`."""
        return labelled(self._found.logs.copy(), "log_by_run", self._attributes, run=self._coordinates["run"])

    @property
    def measured(self) -> xr.DataArray:
        """The data, [run, time, component]."""
        return self._labelled(self._measured, "measured")

    @property
    def predicted(self) -> xr.DataArray:
        """[run, time, component]: the mean of each measurement, given the earlier ones. NaN where a run has none."""
        return self._labelled(self._found.mean, "predicted")

    @property
    def predicted_sd(self) -> xr.DataArray:
        """The standard deviation about `predicted`, with the error of measurement."""
        return self._labelled(np.sqrt(self._found.variance), "predicted_sd")

    @property
    def residuals(self) -> xr.DataArray:
        """(measured - predicted) / predicted_sd. If the model is right, they have variance 1 and no autocorrelation."""
        return self._labelled(self._found.residuals, "residuals")

    def to_xarray(self) -> xr.Dataset:
        """The data, the predictions, the residuals and each run's term."""
        import xarray as xr

        arrays = (self.measured, self.predicted, self.predicted_sd, self.residuals, self.log_by_run)
        return xr.Dataset({array.name: array for array in arrays}, attrs=self._attributes)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        found = self._found
        runs = "1 run" if len(found.logs) == 1 else f"{len(found.logs):,} runs"
        rows = [
            ("log-likelihood", f"{self.log:.4f}"),
            ("data", f"{np.isfinite(self._measured).sum():,} values of {listed(self.components)}, in {runs}"),
            ("error", listed([f"{name}: {error}" for name, error in self._errors.items()])),
            ("start", found.attractor or "the model's state"),
            ("system size", f"{self.system_size:g}"),
        ]
        residuals = found.residuals[np.isfinite(found.residuals)]
        if len(residuals):
            rows.append(("residuals", f"mean {residuals.mean():.2f}, sd {residuals.std():.2f} (0 and 1 if it fits)"))
        if found.scarce:
            rows.append(("few molecules", listed(found.scarce)))
        return f"Likelihood of {self.network.name}", rows
