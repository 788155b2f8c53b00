"""The linear noise approximation about a cycle or a steady state, as users see it."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from floquet_lna.attractor.cycle import LimitCycle, solved
from floquet_lna.dynamics.steady import SteadyState
from floquet_lna.errors import UnsupportedModelError
from floquet_lna.model.fluctuations import Fluctuation
from floquet_lna.model.network import Network
from floquet_lna.noise.checking.measuring import measure
from floquet_lna.noise.checking.plan import Plan, planned
from floquet_lna.noise.comparison import Comparison
from floquet_lna.noise.driving.request import Request
from floquet_lna.noise.limits.minimum_size import size_limits
from floquet_lna.noise.overview import Overview
from floquet_lna.noise.sampling import sample_paths
from floquet_lna.noise.sensitivity.derivatives import Wanted
from floquet_lna.noise.sensitivity.subject import Subject
from floquet_lna.noise.sensitivity.table import sensitivities
from floquet_lna.noise.summary import summary_rows
from floquet_lna.noise.theory.cyclic import CyclicNoise
from floquet_lna.noise.theory.fluctuations import Fluctuations
from floquet_lna.noise.theory.free_phase import FreePhase
from floquet_lna.noise.theory.stationary import StationaryNoise
from floquet_lna.numerics.lyapunov import transposed
from floquet_lna.periodic.frenet import Frenet
from floquet_lna.results import Result, labelled
from floquet_lna.simulation.runs import check_memory, chosen_seed, run_count
from floquet_lna.support.activity import narrated
from floquet_lna.support.arrays import Array, grid
from floquet_lna.support.threads import one_thread

if TYPE_CHECKING:
    import xarray as xr

_COVARIANCE_TIMES = 201  # in a period, by default


class LinearNoise(Result):
    """Gaussian fluctuations about a stable cycle or steady state. Made by `lna`.

    Attributes:
        cycle: the LimitCycle, or None about a steady state.
        frame, system_size: as chosen.
        scaled: whether no size was chosen, so that `system_size` is 1 and the figures are the scaled ones.
        components: the labels of the frame's components.
        split: the ids of the reactions that were split into two channels.
        observe: a mapping from each component's name to its formula, or None if they are the model's variables.
        extrinsic: a mapping from each fluctuating parameter to its Fluctuation, in numbers. It may be empty.
        network: the model on its attractor, which `gillespie` and `export` read when they are given this result.
    """

    cycle: LimitCycle | None
    frame: str
    system_size: float
    scaled: bool
    components: tuple[str, ...]
    split: tuple[str, ...]
    network: Network
    _about: LimitCycle | SteadyState
    _request: Request
    _theory: Fluctuations
    _overview: Overview

    def __init__(self, about: LimitCycle | SteadyState, request: Request) -> None:
        size = request.size
        theory: Fluctuations
        if isinstance(about, LimitCycle):
            cycle = about
            theory = CyclicNoise(about, request)
        else:
            cycle = None
            theory = StationaryNoise(about, request)

        vars(self).update(
            cycle=cycle,
            frame=theory.frame,
            system_size=size or 1.0,
            scaled=size is None,
            components=theory.labels,
            split=theory.sources.split,
            network=theory.network,
            _about=about,
            _request=replace(request, frame=theory.frame, split=theory.sources.choices),
            _theory=theory,
            _overview=Overview(theory, size or 1.0),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return LinearNoise, (self._about, self._request)

    @property
    def observe(self) -> Mapping[str, str] | None:
        given = self._request.observation
        return None if given is None else dict(zip(given.names, given.texts, strict=True))

    @property
    def extrinsic(self) -> Mapping[str, Fluctuation]:
        given = self._theory.sources.extrinsic
        rows = zip(given.names, given.cvs.tolist(), given.correlation_times.tolist(), strict=True)
        return {name: Fluctuation(cv=cv, correlation_time=time) for name, cv, time in rows}

    @property
    def _attributes(self) -> dict[str, Any]:
        attrs = self.network.provenance() | {"system_size": self.system_size, "frame": self.frame}
        if self.observe:
            attrs["observe"] = json.dumps(self.observe)
        if self.extrinsic:
            attrs["extrinsic"] = json.dumps({name: asdict(given) for name, given in self.extrinsic.items()})
        return attrs

    def _labelled(self, values: Array, name: str, **first: Array) -> xr.DataArray:
        second = {"component2": self.components} if values.ndim > len(first) + 1 else {}
        return labelled(values / self.system_size, name, self._attributes, **first, component=self.components, **second)

    def _checked(self, values: ArrayLike, name: str, cross: bool) -> Array:
        points = grid(values, name)
        each = len(self.components) ** (2 if cross else 1)
        check_memory(2.0 * len(points) * each, f"{len(points):,} {name}", "Ask for fewer.")
        return points

    @property
    def _recorded(self) -> dict[str, Any]:
        """The last dimension of what does not depend on the frame."""
        return {"component" if self.observe else "species": self._theory.readout.labels}

    def mean(self, t: ArrayLike | None = None) -> xr.DataArray:
        """The deterministic solution, [time, species]; or the observed formulas on it, [time, component]."""
        if self.cycle and not self.observe:
            return self.cycle.states(t)
        t = solved(self.cycle).points(t)[0] if self.cycle else grid(0.0 if t is None else t, "t")
        return labelled(self._theory.mean(t), "state", self._attributes, time=t, **self._recorded)

    @one_thread
    def covariance(self, t: ArrayLike | None = None) -> xr.DataArray:
        """⟨δx_i(t) δx_j(t)⟩, [time, component, component2]. The default is one period."""
        default = np.linspace(0, self.cycle.period, _COVARIANCE_TIMES) if self.cycle else 0.0
        t = self._checked(default if t is None else t, "times", True)
        return self._labelled(self._theory.covariance(t), "covariance", time=t)

    @one_thread
    def autocorrelation(self, lags: ArrayLike | None = None, *, cross: bool = False) -> xr.DataArray:
        """C_ij(τ), the cycle average of ⟨δx_i(t + τ) δx_j(t)⟩: [lag, component], with component2 if `cross`."""
        lags = self._checked(self._theory.features.lags() if lags is None else lags, "lags", cross)
        with narrated("Autocorrelation", None):
            values = self._theory.autocorrelation(abs(lags), cross)
        if cross:
            values[lags < 0] = transposed(values[lags < 0])
        return self._labelled(values, "autocorrelation", lag=lags)

    @one_thread
    def spectrum(self, omega: ArrayLike | None = None, *, cross: bool = False) -> xr.DataArray:
        """P(ω) = ∫ C(τ) exp(iωτ) dτ, two-sided: [omega, component], or complex with component2 if `cross`."""
        omega = self._checked(self._theory.features.frequencies() if omega is None else omega, "frequencies", cross)
        values = self._theory.spectrum(omega, cross)
        if lines := self._theory.lines:
            power = np.einsum("wii->wi", values).real if cross else values
            lines.warn_if_smeared(omega, power / self.system_size, self.system_size)
        return self._labelled(values, "spectrum", omega=omega)

    @one_thread
    def peaks(self, components: Sequence[str] | str | None = None) -> xr.Dataset:
        """The local maxima of the spectra, highest first, along the dimension `peak`.

        Each has a `component`, a `frequency`, a `height`, a `width` (in full at half height, of the Lorentzian that
        fits its top) and a `label` such as "2ω0 - Im μ1", where μ1 is `cycle.exponents[1]`.
        """
        import xarray as xr

        names = self._chosen(components)
        found = self._overview.peaks(names)
        columns = {
            "component": np.array([names[peak.component] for peak in found], str),
            "frequency": np.array([peak.frequency for peak in found], float),
            "height": np.array([peak.height for peak in found], float),
            "width": np.array([peak.width for peak in found], float),
            "label": np.array([peak.label for peak in found], str),
        }
        return xr.Dataset({key: ("peak", values) for key, values in columns.items()}, attrs=self._attributes)

    def _chosen(self, components: Sequence[str] | str | None) -> list[str]:
        if isinstance(components, str):
            components = [components]
        names = list(self.components if components is None else components)
        if unknown := [name for name in names if name not in self.components]:
            raise ValueError(f"{unknown[0]!r} is not a component. There are {', '.join(self.components)}.")
        return names

    def sensitivity(
        self,
        scaled: bool = False,
        *,
        parameters: Sequence[str] | str | None = None,
        components: Sequence[str] | str | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """The derivatives of the period and the noise by each parameter. `plot_sensitivity` ranks them.

        The Dataset has `period` and `phase_diffusion` [parameter], and `variance`, `peak_frequency` and `peak_height`
        [parameter, component], of the cycle average and of the highest peak. A figure that does not exist gives NaN.
        So does a derivative that does not, and the coordinate `reason` then says why.
        Initial assignments follow the parameter that they read. The system size is held.

        Args:
            scaled: Whether to give d log(figure) / d log(parameter).
            parameters, components: Those to include; by default all. A local parameter is "reaction.parameter".
            progress: As for `gillespie`. It shows for what needs further analyses, such as counted firings.
        """
        if isinstance(parameters, str):
            parameters = [parameters]
        names = self._request.model.parameter_ids if parameters is None else parameters
        wanted = Wanted(list(dict.fromkeys(names)), list(dict.fromkeys(self._chosen(components))), bool(scaled))
        return self._sensitivity(wanted, progress)

    def _sensitivity(self, wanted: Wanted, progress: bool | None) -> xr.Dataset:
        return sensitivities(Subject(self._about, self._request, self._theory), wanted, self._attributes, progress)

    def _free_phase(self, wanted: str = "phase diffusion") -> FreePhase:
        if self._theory.free_phase:
            return self._theory.free_phase
        cause = "the forcing holds a forced cycle's phase" if self.cycle else "a steady state has no phase"
        raise UnsupportedModelError(f"{wanted} needs a free phase, and {cause}. See spectrum() and peaks() instead.")

    def _by_reaction(self, by_channel: Array, name: str) -> xr.DataArray:
        sources = self._theory.sources
        return labelled(sources.by_reaction(by_channel), name, self._attributes, reaction=sources.reactions)

    @property
    def phase_diffusion_by_reaction(self) -> xr.DataArray:
        """[reaction]: the terms that sum to `phase_diffusion`. Fluctuating parameters follow the reactions."""
        terms = self._free_phase().diffusion_by_channel
        return self._by_reaction(terms / self.system_size, "phase_diffusion")

    @property
    def phase_diffusion(self) -> float:
        """D: the variance of the timing offset grows as D t."""
        return self._free_phase().diffusion(self.system_size)

    @property
    def period_cv(self) -> float:
        """√(D / T), the long-run figure: k periods together vary by √k T times this. For one, see `interval_cv`."""
        return self._free_phase().period_cv(self.system_size)

    @one_thread
    def interval_cv(self, component: str, level: float | None = None) -> float:
        """The standard deviation, over the period, of the time between successive upward crossings of a level.

        This is what an experiment measures. It holds the jitter of the crossings as well as the phase's diffusion,
        and can be larger or smaller than `period_cv`. A forced cycle has one too.

        Args:
            component: The id of a variable, whatever the frame, or the name of an observed formula.
            level: By default the variable's mean. It must be crossed upwards once in a period.
        """
        return float(self._theory.interval_cv(component, level) / np.sqrt(self.system_size))

    @property
    def coherence_time(self) -> float:
        """2 / (ω0² D): the time in which the fundamental's autocorrelation falls by a factor e."""
        return self._free_phase().coherence_time(self.system_size)

    @cached_property
    def _variance_terms(self) -> Array:
        return one_thread(self._theory.variance_by_channel)()

    @property
    def variance_by_reaction(self) -> xr.DataArray:
        """[reaction]: shares, summing to 1, of the total variance (the transverse one, if the phase is free).

        Fluctuating parameters follow the reactions.
        """
        return self._by_reaction(self._variance_terms / (self._variance_terms.sum() or 1.0), "variance_share")

    @cached_property
    def _size_limits(self) -> dict[str, float]:
        return one_thread(size_limits)(self._theory)

    @property
    def size_limits(self) -> dict[str, float]:
        """Each way in which the approximation can fail, with the size below which it does; the largest first."""
        return dict(self._size_limits)

    @property
    def minimum_system_size(self) -> float:
        """The size below which the variances may be out by more than 20%. It is a guide: see `compare`."""
        return max(self._size_limits.values())

    def frenet_matrices(self, t: ArrayLike | None = None) -> xr.Dataset:
        """The Langevin equation dq/dt = K q + g in the Frenet frame, with ⟨g gᵀ⟩ = 2 G δ(t - t'), at system size 1.

        `drift` is K and `diffusion` is G, both [time, vector, vector2], as in the paper's Appendix B.
        """
        import xarray as xr

        deviation = self._free_phase("the Frenet frame").deviation
        if self.extrinsic:
            raise UnsupportedModelError("the Frenet frame's matrices hold no fluctuating parameters. Omit extrinsic=.")
        assert self.cycle is not None
        t, times, states = solved(self.cycle).points(t)

        frenet = Frenet(deviation.orbit)
        rotation = frenet(times, states)[0] @ deviation.frame.observation(times)
        diffusion = rotation @ deviation.sources.diffusion(times, states) @ transposed(rotation) / 2

        matrices = {"drift": frenet.drift(times, states), "diffusion": diffusion}
        coords: dict[str, Any] = {"time": t, "vector": frenet.labels, "vector2": frenet.labels}
        return xr.Dataset({k: labelled(v, k, None, **coords) for k, v in matrices.items()}, attrs=self._attributes)

    @one_thread
    def sample(self, times: ArrayLike, runs: int = 1, seed: int | None = None) -> xr.DataArray:
        """Approximate sample paths [run, time, species], at a cost that does not depend on the system size.

        With `observe`, the last dimension is `component`.
        Runs start on the attractor at time 0, as `gillespie(noise, times)` does. Run i of a seed is the same
        whatever `runs` is.
        """
        times = grid(times, "times")
        runs = run_count(runs)
        seed = chosen_seed(seed)
        if (np.diff(times) < 0).any():
            raise ValueError("times must not decrease")
        numbers = float(runs) * len(times) * len(self._theory.readout.labels)
        check_memory(numbers, f"{runs:,} runs at {len(times):,} times", "Ask for fewer.")

        paths = sample_paths(self._theory, times, self.system_size, seed, runs)
        attrs = self._attributes | {"seed": str(seed)}
        return labelled(paths, "states", attrs, run=np.arange(runs), time=times, **self._recorded)

    def compare(
        self,
        *,
        runs: int | None = None,
        system_size: float | str | None = None,
        duration: float | None = None,
        seed: int | None = None,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Comparison:
        """This theory against exact simulation. What is not given is chosen, and the cost is printed first.

        Args:
            runs: By default as many as take about a quarter of a minute on two cores, from 64 to 1,024.
            system_size: By default this result's, or well above `minimum_system_size` if none was chosen.
            duration: How long each run is recorded, after its transient is dropped.
            seed, workers, executor, progress: As for `gillespie`. `progress=False` also leaves the cost unprinted.
        """
        size = self.system_size if system_size is None and not self.scaled else system_size
        options = {"workers": workers, "executor": executor, "progress": progress}
        plan = planned(self._theory, self.minimum_system_size, size, runs, duration, seed, options)
        if self.scaled or plan.size != self.system_size:
            resized = LinearNoise(self._about, replace(self._request, size=plan.size))
            return resized._compared(plan, options)  # noqa: SLF001
        return self._compared(plan, options)

    def _compared(self, plan: Plan, options: dict[str, Any]) -> Comparison:
        return Comparison(self, self._theory, plan, measure(self._theory, plan, options), self._attributes)

    def to_xarray(self) -> xr.Dataset:
        """The spectrum and autocorrelation on their default grids, and the noise of each reaction."""
        import xarray as xr

        arrays = [self.spectrum(), self.autocorrelation(), self.variance_by_reaction]
        if self._theory.free_phase:
            arrays.append(self.phase_diffusion_by_reaction)
        attrs = self._attributes | {"minimum_system_size": self.minimum_system_size}
        return xr.Dataset({array.name: array for array in arrays}, attrs=attrs)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        limits = vars(self).get("_size_limits") if self._theory.is_large else self._size_limits
        rows = one_thread(summary_rows)(self._overview, self.scaled, limits)
        return f"Linear noise of {self.network.name}, about {self._theory.kind}", rows


def theory_of(noise: LinearNoise) -> Fluctuations:
    """What lies behind the result, for the package's own use."""
    return noise._theory  # noqa: SLF001


def overview_of(noise: LinearNoise) -> Overview:
    """Its summary's figures, which it keeps, for the package's own use."""
    return noise._overview  # noqa: SLF001


def brief_sensitivity(noise: LinearNoise, components: list[str]) -> xr.Dataset:
    """The scaled sensitivities, without the peaks and without whatever needs further analyses."""
    wanted = Wanted(noise.network.parameter_ids, components, scaled=True, brief=True)
    return noise._sensitivity(wanted, progress=False)  # noqa: SLF001
