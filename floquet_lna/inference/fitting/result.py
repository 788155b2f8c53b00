"""What a fit gives."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from floquet_lna.errors import listed
from floquet_lna.inference.fitting.box import Box
from floquet_lna.inference.fitting.function import LikelihoodFunction
from floquet_lna.inference.fitting.profiles import Profiles
from floquet_lna.inference.fitting.searching import Workforce
from floquet_lna.inference.fitting.uncertainty import Uncertainty
from floquet_lna.inference.likelihood import Likelihood
from floquet_lna.inference.problem import Problem
from floquet_lna.model.fluctuations import Fluctuation
from floquet_lna.model.network import Network
from floquet_lna.noise.asking import lna
from floquet_lna.noise.linear import LinearNoise
from floquet_lna.results import Result, labelled, summary_of
from floquet_lna.sbml.writing.exporting import export
from floquet_lna.simulation.ensemble import Ensemble, gillespie
from floquet_lna.support.arrays import Array
from floquet_lna.support.threads import one_thread

if TYPE_CHECKING:
    import xarray as xr

_SAME_TOP = 0.1  # in log-likelihood: starts that end closer than this agree
_MISFIT = 5.0  # standard errors, in a statistic of the residuals, beyond which the model is doubted
_LEAST_MISFIT = 0.2  # in their variance or autocorrelation; less hardly changes a standard error


class Fit(Result):
    """The parameters that make the data most probable. Made by `fit`.

    Attributes:
        names: the parameters that were fitted.
        likelihood: at the fitted values, with the one-step predictions and the residuals.
        model: with the fitted values, for any function that takes a model.
        system_size: as fitted or given.
        converged: whether the best search came to a maximum.
        interrupted: whether Ctrl-C ended the fit, which is then only the best so far.
        seed: as given or drawn.
    """

    names: tuple[str, ...]
    likelihood: Likelihood
    model: Network
    system_size: float
    converged: bool
    interrupted: bool
    seed: int
    _problem: Problem
    _box: Box
    _found: Uncertainty
    _start_logs: Array

    def __init__(
        self, problem: Problem, box: Box, found: Uncertainty, start_logs: Array, seed: int, interrupted: bool
    ) -> None:
        likelihood = Likelihood(problem, box.named(found.top.point))
        vars(self).update(
            names=box.names,
            likelihood=likelihood,
            model=likelihood.network,
            system_size=likelihood.system_size,
            converged=found.top.converged,
            interrupted=interrupted,
            seed=seed,
            _problem=problem,
            _box=box,
            _found=found,
            _start_logs=start_logs,
        )

    @property
    def _attributes(self) -> dict[str, Any]:
        own = {"system_size": self.system_size, "log_likelihood": self.likelihood.log, "seed": str(self.seed)}
        return self.model.provenance() | own | {"converged": int(self.converged)}

    def _by_parameter(self, values: ArrayLike, name: str) -> xr.DataArray:
        return labelled(np.array(values), name, self._attributes, parameter=self.names)

    @property
    def values(self) -> xr.DataArray:
        """[parameter], in the model's own terms."""
        return self._by_parameter(self._box.values(self._found.top.point), "value")

    @property
    def errors(self) -> xr.DataArray:
        """[parameter]: standard errors, from the curvature of the log-likelihood. NaN for those in `reasons`."""
        return self._by_parameter(np.sqrt(self.covariance.values.diagonal()), "error")

    @property
    def covariance(self) -> xr.DataArray:
        """[parameter, parameter2], of the estimates, with any parameter that is on a bound held there."""
        slopes = self._box.slopes(self._found.top.point)
        slopes[[name in self._found.reasons for name in self.names]] = np.nan
        covariance = self._found.covariance * np.outer(slopes, slopes)
        return labelled(covariance, "covariance", self._attributes, parameter=self.names, parameter2=self.names)

    @property
    def reasons(self) -> dict[str, str]:
        """For each parameter that has no standard error: why."""
        return {name: self._found.reasons[name] for name in self.names if name in self._found.reasons}

    @property
    def bounds(self) -> xr.DataArray:
        """[parameter, end], for "low" and "high"."""
        pairs = np.column_stack([self._box.low, self._box.high])
        return labelled(pairs, "bounds", self._attributes, parameter=self.names, end=["low", "high"])

    @property
    def starts(self) -> xr.DataArray:
        """[start]: the log-likelihood that each reached; -inf if it found none, and NaN if it was interrupted."""
        return labelled(self._start_logs.copy(), "starts", self._attributes, start=np.arange(len(self._start_logs)))

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 (parameters - log-likelihood). Of two models for the same data, prefer the lower."""
        return 2 * (len(self.names) - self.likelihood.log)

    @cached_property
    def function(self) -> LikelihoodFunction:
        """The log-likelihood as a function of a vector of the parameters, for a sampler."""
        return LikelihoodFunction(self._problem, self._box)

    @one_thread
    def profile(
        self,
        names: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Profiles:
        """The profile likelihoods of `names`, by default all, and their intervals at the confidence `level`."""
        if isinstance(names, str):
            names = [names]
        chosen = self.names if names is None else tuple(dict.fromkeys(names))
        if not chosen or not set(chosen) <= set(self.names):
            raise ValueError(f"names must be among those fitted, {listed(self.names, 30)}, not {names!r}")
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
        return Profiles(self._problem, self._box, self._found, chosen, level, Workforce(workers, executor, progress))

    @property
    def observe(self) -> dict[str, str]:
        """The formula of each component of the data."""
        return dict(self._problem.recording.formulas)

    @property
    def extrinsic(self) -> dict[str, Fluctuation]:
        """As given. Where it names a parameter, `model` has the fitted value."""
        return dict(self._problem.recording.extrinsic or {})

    def _experiment(self, options: dict[str, Any]) -> dict[str, Any]:
        own = {"system_size": self.system_size, "observe": self.observe, "extrinsic": self.extrinsic or None}
        return own | {"split": self._problem.recording.split} | options

    def lna(self, **options: Any) -> LinearNoise:
        """`lna` of the fitted model, with its `system_size`, `observe` and `extrinsic` unless `options` give others."""
        return lna(self.model, **self._experiment(options))

    def gillespie(self, times: ArrayLike, **options: Any) -> Ensemble:
        """`gillespie` likewise. Runs begin at the model's state, and have no error of measurement."""
        return gillespie(self.model, times, **self._experiment(options))

    def export(self, path: str | os.PathLike[str], **options: Any) -> None:
        """`export` of the fitted model, in molecule counts at its system size. The file has no extrinsic noise."""
        export(self.model, path, **{"system_size": self.system_size, **options})

    def to_xarray(self) -> xr.Dataset:
        """The estimates with their errors, reasons and bounds, and the arrays of `likelihood`."""
        reasons = self._by_parameter([self.reasons.get(name, "") for name in self.names], "reason")
        arrays = (self.values, self.errors, reasons, self.covariance, self.bounds, self.starts)
        return self.likelihood.to_xarray().assign({each.name: each for each in arrays}).assign_attrs(self._attributes)

    @property
    def _agreeing(self) -> int:
        return int((self._start_logs > self._found.top.log - _SAME_TOP).sum())

    @property
    def doubts(self) -> tuple[str, ...]:
        """What `fit` warned of, beside the warnings of `likelihood`."""
        return tuple(self._doubts())

    def _doubts(self) -> Iterator[str]:
        if self.interrupted:
            yield "the fit was interrupted. These are the best values so far, with no standard errors."
            return
        if not self.converged:
            yield "the best search did not converge. Fit again from its values, given in parameters=."
            return

        if self.reasons:
            each = [f"{name} ({reason})" for name, reason in self.reasons.items()]
            yield f"there is no standard error for {listed(each, 5, separator='; ')}."
        if self._agreeing < 2 <= len(self._start_logs):
            yield (
                f"no two of the {len(self._start_logs)} starts reached the best log-likelihood, so there may be a "
                "higher one. Raise starts=."
            )
        if misfit := _misfit(self.likelihood.residuals.values):
            yield f"the residuals have {misfit}. The model misses something in the data, so its errors may mislead."

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = []
        for name, value, error in zip(self.names, self.values.values, self.errors.values, strict=True):
            reason = self.reasons.get(name)
            rows.append((name, f"{value:.5g} ({reason})" if reason else _with_error(value, error)))

        rows += summary_of(self.likelihood)[1]
        search = f"{self._agreeing} of {len(self._start_logs)} starts reached this top, with seed {self.seed}"
        rows.append(("search", "interrupted: the best so far" if self.interrupted else search))
        return f"Fit of {self.model.name}", rows


def _with_error(value: float, error: float) -> str:
    """Two digits of the error, and the value to the same place."""
    place = math.floor(math.log10(error)) - 1
    if -7 <= place <= 4:
        decimals = max(-place, 0)
        return f"{round(value, -place):.{decimals}f} ± {round(error, -place):.{decimals}f}"
    digits = max(math.floor(math.log10(max(abs(value), error))) - place, 1)
    return f"{value:.{digits}e} ± {error:.1e}"


def _misfit(residuals: Array) -> str:
    """How residuals [run, time, component] differ from white noise of variance 1, if they clearly do."""
    for series in np.moveaxis(residuals, -1, 0):
        runs = [run[np.isfinite(run)] for run in series]
        values = np.concatenate(runs)
        products = np.concatenate([run[1:] * run[:-1] for run in runs])
        if not len(products) or not values.any():
            continue

        variance = np.mean(values**2)
        if abs(variance - 1) > max(_MISFIT * math.sqrt(2 / len(values)), _LEAST_MISFIT):
            return f"a mean square of {variance:.3g}, where 1 is expected"
        correlation = products.mean() / variance
        if abs(correlation) > max(_MISFIT / math.sqrt(len(products)), _LEAST_MISFIT):
            return f"a correlation of {correlation:.2f} from one time to the next, where 0 is expected"
    return ""
